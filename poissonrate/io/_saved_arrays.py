"""An array in a saved fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats


def encode_array(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "values": array.ravel().tolist()}


def decode_array(saved: Mapping[str, Any]) -> Floats:
    array = np.array(saved["values"], dtype=float).reshape(saved["shape"])
    if not np.isfinite(array).all():
        raise ValueError("an estimate is not a number")
    return array
