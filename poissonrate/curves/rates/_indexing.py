"""Indexing arrays that have a row for each curve, or a single row for all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from poissonrate._core.arrays import Ints


def pick(array: NDArray[Any], rows: Ints | slice) -> NDArray[Any]:
    """Rows of an (n | 1, ...) array, as a single row if they are all the same one."""
    if len(array) == 1:
        return array
    if not isinstance(rows, slice) and rows[0] == rows[-1] and (rows == rows[0]).all():
        return array[rows[:1]]
    return array[rows]


def along(array: NDArray[Any], index: Ints) -> NDArray[Any]:
    """``array[r, index[r, j]]``, where either may have a single row for all."""
    if len(index) == 1:
        return np.asarray(array.take(index[0], axis=1))
    if len(array) == 1:
        return np.asarray(array[0].take(index, axis=0))
    flat = array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
    return np.asarray(flat.take(index + array.shape[1] * np.arange(len(array))[:, None], axis=0))
