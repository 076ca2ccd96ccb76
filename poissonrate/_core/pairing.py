"""Pairing labelled values with bands, and with each other, so that position never overrules a label."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints, built
from poissonrate._core.labels import Bands, read_bands
from poissonrate._core.messages import first_few, warn
from poissonrate.errors import DataError

_BY_POSITION = "pass .to_numpy() to pair by position"
# Labels may be in days, weeks or months where the breaks are in a longer unit, or the other way round.
_UNITS = (7, 12, 30, 365.25 / 12, 52, 365.25 / 7, 365, 365.25)
_FIRST_CALENDAR_YEAR = 1500


def order_in_breaks(labels: Sequence[Any], bands: Bands, breaks: Floats, name: str, remedy: str) -> Ints:
    """The position among `labels` of each band of `breaks`; labels of other bands are refused.

    Bare numbers may be codes, so they are put in order and draw at most a warning.
    """
    order = np.argsort(bands.low, kind="stable")
    low, high, steps = bands.low[order], bands.high[order], bands.steps[order]
    wrong = _misfits(low, high, steps, breaks, bands.bare)
    readings = [breaks * factor for unit in _UNITS for factor in (unit, 1 / unit)]
    if breaks[0] == 0 and low[0] > _FIRST_CALENDAR_YEAR:
        readings += [breaks + low[0], breaks + low[0] - 1]
    if wrong.any() and any(not _misfits(low, high, steps, x, bands.bare).any() for x in readings):
        return order
    at = int(wrong.argmax()) if wrong.any() else len(order) - 1
    clash = (
        f"{name} has the label {first_few([labels[order[at]]])} where the breaks make the band from "
        f"{breaks[at]:g} to {breaks[at + 1]:g}. Correct the breaks, or {remedy}."
    )
    if wrong.any() and not bands.bare:
        raise DataError(clash)
    codes = bands.bare and (np.diff(low) == 1).all() and low[0] < 20
    if (wrong.any() and not codes) or (np.isfinite(high[-1]) and np.isinf(breaks[-1])):
        warn(clash)
    return order


def _misfits(low: Floats, high: Floats, steps: Floats, breaks: Floats, bare: bool) -> Any:
    """Which of the sorted labels do not describe their band. An open end may be closed anywhere."""
    starts, ends = breaks[:-1], breaks[1:]
    finite = np.diff(breaks[np.isfinite(breaks)])
    # Labels are rounded: cut() keeps three digits.
    slack = 0.02 * finite.min() if len(finite) else 0.0
    if bare:
        return (low < starts - slack) | (low > ends + slack)

    def differs(written: Floats, limits: Floats) -> Any:
        # "1-5" is the band (0, 5] of whole numbers, and [0.5, 5.5) of rounded ones.
        with np.errstate(invalid="ignore"):
            return np.isfinite(written) & ((written < limits - slack) | (written > limits + steps + slack))

    inner = np.arange(len(low)) < len(low) - 1
    opened = (np.isinf(high) & inner) | (np.isinf(low) & inner[::-1])
    return opened | (differs(low, starts) & np.isfinite(starts)) | (differs(high, ends) & np.isfinite(ends))


def varying(index: pd.Index) -> pd.Index:
    """An index without the levels that are the same throughout, as after choosing one sex."""
    if isinstance(index, pd.MultiIndex):
        same = [k for k in range(index.nlevels) if index.get_level_values(k).nunique() == 1]
        return index.droplevel(same[: index.nlevels - 1])
    return index


def index_bands(values: Any) -> Bands | None:
    """The bands in a Series' index, if it has any. Whole numbers may only be those of the rows."""
    if not isinstance(values, pd.Series):
        return None
    index = varying(values.index)
    of_time = re.search(r"age|time|year|period|band|duration|month|week|day", str(index.name), re.IGNORECASE)
    return None if index.dtype.kind in "iu" and not of_time else read_bands(index)


def in_band_order(named: Mapping[str, Any], breaks: Floats) -> dict[str, Any]:
    """The arguments, with each Series that is indexed by bands as an array in the order of `breaks`."""
    named = {name: built(values, name) for name, values in named.items()}
    ordered, moved = dict(named), []
    for name, values in named.items():
        if not isinstance(values, pd.Series) or len(values) != len(breaks) - 1:
            continue
        index = varying(values.index)
        if (bands := index_bands(values) or _limits_as_index(index, breaks)) is not None:
            order = order_in_breaks(list(index), bands, breaks, f"The index of {name}", _BY_POSITION)
            ordered[name] = values.to_numpy()[order]
            moved += [name] * bool((np.diff(order) < 0).any())
        elif index.dtype.kind == "O" and _in_doubtful_order(index):
            warn(
                f"The index of {name} ({first_few(index)}) is sorted as text, and cannot be read as bands in "
                f"one unit. Put the rows in the order of the breaks; if they are, {_BY_POSITION}."
            )
    bare = [name for name, values in named.items() if ordered[name] is values and np.size(values) > 1]
    if moved and bare:
        raise DataError(
            f"The index of {moved[0]} is not in the order of the breaks, and {bare[0]} has no such labels, "
            f"so its order is unknown. Give it the same index, or {_BY_POSITION}."
        )
    return paired(ordered)


def _limits_as_index(index: pd.Index, breaks: Floats) -> Bands | None:
    """Whole numbers are bands if they are the very limits, unless they could number the rows."""
    if index.dtype.kind not in "iu" or index.max() - index.min() < len(index):
        return None
    exact = any(np.array_equal(np.sort(index), limits) for limits in (breaks[:-1], breaks[1:]))
    return read_bands(index) if exact else None


def _in_doubtful_order(index: pd.Index) -> bool:
    """Whether labels are sorted as text although their numbers or signs say otherwise."""
    if not all(isinstance(label, str) for label in index) or not index.is_monotonic_increasing:
        return False
    numbers = [int(found[0]) for label in index if (found := re.match(r"\d+", label))]
    return len(numbers) > len(index) / 2 and (numbers != sorted(numbers) or len(numbers) < len(index))


def paired(named: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with Series of bands in the order of the first; other labels must not disagree."""
    result = dict(named)
    series = [name for name, values in named.items() if isinstance(values, pd.Series)]
    for at, name in enumerate(series):
        for other in series[:at]:
            if len(result[other]) == len(result[name]):
                result[name] = _like(result[name], result[other], f"{other} and {name}")
    return result


def _like(values: pd.Series, model: pd.Series, both: str) -> pd.Series:
    left, right = varying(model.index), varying(values.index)
    if left.equals(right):
        return values
    theirs, own = index_bands(model), index_bands(values)
    if theirs and own and not (theirs.bare or own.bare) and left.is_unique:
        places, order = np.argsort(theirs.low), np.argsort(own.low)
        differ = (theirs.low[places] != own.low[order]) & np.isfinite(theirs.low[places] + own.low[order])
        if not differ.any():
            return values.iloc[order[np.argsort(places)]]
        # Two periods may be compared row by row, but bands that overlap are meant to be the same.
        if theirs.low.max() >= own.low.min() and own.low.max() >= theirs.low.min():
            pair = left[places[differ][0]], right[order[differ][0]]
            raise DataError(
                f"{both} are indexed by different bands, such as {first_few(pair)}. Pool them to the same "
                f"bands, or {_BY_POSITION}."
            )
    numbered = left.dtype.kind in "iu" and right.dtype.kind in "iu"
    if set(left) == set(right) and (left.is_unique or not numbered):
        raise DataError(
            f"{both} have the same index labels in different orders, and values are paired by position. "
            "Sort both with .sort_index(), or pass arrays."
        )
    if theirs and own and (np.argsort(theirs.low) != np.argsort(own.low)).any():
        raise DataError(
            f"{both} are indexed by bands in different orders. Give them one index, or {_BY_POSITION}."
        )
    if not numbered and left.is_unique and right.is_unique:
        place = left.get_indexer(right) if left.nlevels == right.nlevels else np.full(len(left), -1)
        if (astray := (place >= 0) & (place != np.arange(len(place)))).any():
            raise DataError(
                f"{both} have {first_few(right[astray])} at different places in their indexes. Give them one "
                f"index with .reindex(), or {_BY_POSITION}."
            )
    return values
