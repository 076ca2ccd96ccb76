"""Distinct combinations of covariate values."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate.errors import DataError


def find_patterns(keys: Iterable[Any], rows: int) -> tuple[Ints, Ints]:
    """Number the distinct combinations of `keys` in sorted order, missing values last.

    Returns each row's pattern, and one row of each pattern.
    """
    pattern: Ints = np.zeros(rows, dtype=np.int64)
    patterns = 1
    for key in keys:
        codes, levels = _codes(key)
        if patterns * levels > 2**62:
            pattern, patterns = _renumber(pattern, patterns)
        pattern *= levels
        pattern += codes
        patterns *= levels
    pattern, patterns = _renumber(pattern, patterns)
    example = np.empty(patterns, dtype=np.int64)
    example[pattern] = np.arange(rows)
    return pattern, example


def _codes(key: Any) -> tuple[Ints, int]:
    if isinstance(key.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(key)
        codes, levels = categorical.codes, len(categorical.categories)
    else:
        try:
            codes, distinct = pd.factorize(key, sort=True)
        except TypeError as error:
            name = getattr(key, "name", None)
            raise DataError(f"The values of {name!r} cannot be sorted into groups: {error}.") from None
        levels = len(distinct)
    if codes.min(initial=0) < 0:
        return np.where(codes < 0, levels, codes.astype(np.int64)), levels + 1
    return codes, max(levels, 1)


def number_keys(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """As pandas' factorize with sorting, for keys from 0 to below `size`."""
    if size > 4 * keys.size + 1024:
        numbers, distinct = pd.factorize(keys.ravel(), sort=True)
        return numbers.reshape(keys.shape), distinct
    occurs = np.zeros(size, dtype=bool)
    occurs[keys] = True
    return (np.cumsum(occurs) - 1).take(keys), np.flatnonzero(occurs)


def _renumber(pattern: Ints, patterns: int) -> tuple[Ints, int]:
    """Close the gaps left by combinations that do not occur."""
    if patterns > 4 * len(pattern) + 1024:
        distinct, renumbered = np.unique(pattern, return_inverse=True)
        return renumbered, len(distinct)
    occurs = np.bincount(pattern, minlength=patterns) > 0
    return (pattern if occurs.all() else (np.cumsum(occurs) - 1)[pattern]), int(occurs.sum())
