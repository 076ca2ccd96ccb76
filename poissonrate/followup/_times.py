"""Columns and breaks, given as numbers or dates, as positions on the axis."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, as_breaks, built
from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate._core.dates import parse_dates
from poissonrate._core.frames import numbers, plain
from poissonrate._core.memory import check_size
from poissonrate.errors import DataError

_BYTES_PER_BREAK = 200  # With the work of a table or fit on its band.


class Times(NamedTuple):
    """A column as floats. Dates stay in days since 1970, so that their differences are exact."""

    values: Floats
    kind: str | None  # "numbers", "dates" or "durations"; None if every value is missing
    precision: float = 0.0  # relative, where the column is stored coarser than float64


def read_times(values: pd.Series, name: str) -> Times:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = plain(values.astype(object))
    if values.dtype.kind == "O":
        values = parse_dates(values, name)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    if values.dtype.kind in "mM":
        raw = values.to_numpy()
        elapsed = raw - np.datetime64("1970-01-01") if values.dtype.kind == "M" else raw
        times = Times(elapsed / np.timedelta64(1, "D"), "dates" if values.dtype.kind == "M" else "durations")
    elif values.dtype.kind == "b":
        raise DataError(f"{name!r} holds True and False, but times are needed. Are the arguments in order?")
    else:
        coarse = values.dtype.kind == "f" and values.dtype.itemsize < 8
        times = Times(numbers(values, name), "numbers", float(np.finfo(values.dtype).eps) if coarse else 0.0)
    if not len(values) or (np.isnan(times.values[0]) and np.isnan(times.values).all()):
        return times._replace(kind=None)
    return times


def length(difference: Floats, kind: str | None) -> Floats:
    """A difference of two `Times` in units of person-time."""
    return difference / DAYS_PER_YEAR if kind in ("dates", "durations") else difference


def position(values: Floats, kind: str | None) -> Floats:
    """`Times` on the axis: dates become 1970 + days / 365.25."""
    return 1970 + length(values, kind) if kind == "dates" else length(values, kind)


def days_of(positions: Floats) -> Floats:
    """Positions on the calendar as days since 1970."""
    return (positions - 1970) * DAYS_PER_YEAR


class Breaks(NamedTuple):
    """A scale's breaks, and the text of those that were given as dates."""

    limits: Floats
    dates: dict[float, str]


def read_breaks(values: Any, scale: str, *, calendar: bool) -> Breaks:
    """On the calendar, breaks may be dates, with or without infinite ends."""
    name = f"The breaks of {scale!r}"
    values, dated = built(values, name), None
    if np.ndim(values) == 1 and np.asarray(values).dtype.kind in "OUM":
        given = pd.Series(list(values), dtype=object)
        dated = np.array([not isinstance(value, int | float | np.number) for value in given], dtype=bool)
        if dated.any() and not calendar:
            raise DataError(f"{name} must be numbers: only the calendar axis of dated follow-up takes dates.")
        if dated.any():
            dates = read_times(plain(given[dated]), name)
            given[dated] = position(dates.values, dates.kind)
        values = given.to_numpy()
    limits = as_breaks(values, name)
    check_size(_BYTES_PER_BREAK * len(limits), name, "Use wider bands.")
    if not calendar:
        return Breaks(limits, {})
    return Breaks(limits, _date_texts(limits[_were_dates(limits) if dated is None else dated]))


def _were_dates(limits: Floats) -> Bools:
    """Dates that were read before are known again: all are midnights, and some are no round number."""
    finite = np.abs(limits) < 10_001
    years = limits[finite]
    midnights = (position(np.rint(days_of(years)), "dates") == years).all()
    return np.asarray(finite & midnights & (years.round(6) != years).any())


def _date_texts(limits: Floats) -> dict[float, str]:
    moments = np.rint(days_of(limits) * 86_400).astype(np.int64).astype("datetime64[s]")
    texts = [str(moment).removesuffix("T00:00:00").replace("T", " ") for moment in moments]
    return dict(zip(limits.tolist(), texts, strict=True)) if len(set(texts)) == len(texts) else {}
