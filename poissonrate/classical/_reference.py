"""A table of reference rates, read as bands of time scales and values of covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import as_frame, as_names, column, numbers
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._times import position, read_times

_FAR = np.finfo(float).max


@dataclass(frozen=True, eq=False)
class Reference:
    """Rates indexed by the covariates' values, then by the number of the band on each scale.

    `breaks` run from -inf to inf, so that all follow-up falls in some band, with a rate or without.
    `assumed_ends` holds, for a scale whose last band is open by custom alone, where it would otherwise end.
    """

    covariates: list[str]
    breaks: dict[str, Floats]
    rates: pd.Series
    assumed_ends: dict[str, float]

    def bands(self, cells: pd.DataFrame) -> dict[str, Ints]:
        """The band of the reference in which each cell lies, on each scale."""
        return {scale: band_of(cells, scale, limits) for scale, limits in self.breaks.items()}

    def look_up(self, cells: pd.DataFrame) -> Floats:
        """Each cell's rate; NaN where the reference has none."""
        keys = _index([*(cells[name] for name in self.covariates), *self.bands(cells).values()])
        return np.asarray(self.rates.reindex(keys))


def band_of(cells: pd.DataFrame, scale: str, breaks: Floats) -> Ints:
    """The band of `breaks` that holds each cell of a finer table."""
    low, high = cells[f"{scale}_from"].to_numpy(), cells[f"{scale}_to"].to_numpy()
    # A point inside the cell, since its limits may differ from `breaks` by rounding.
    inside = np.maximum(low, -_FAR) / 2 + np.minimum(high, _FAR) / 2
    return np.asarray(np.searchsorted(breaks[1:-1], inside))


def _index(keys: Sequence[Any]) -> pd.MultiIndex:
    """Keys that match by value, whatever their dtypes: 1 matches 1.0 and True."""
    series = [pd.Series(np.asarray(key, dtype=object)).infer_objects() for key in keys]
    return pd.MultiIndex.from_arrays([s.astype(int) if s.dtype == bool else s for s in series])


def read_reference(cohort: Cohort, reference: Any, rate: str, on: Any, extrapolate: Any) -> Reference:
    """Check the table, and spread each of its rows over the bands that it covers."""
    frame = as_frame(reference, "reference")
    rates = numbers(column(frame, rate, "rate"), rate)
    if (wrong := (rates < 0) | np.isinf(rates)).any():
        raise DataError(f"The rate {rate!r} is negative or infinite in {name_rows(frame.index[wrong])}.")
    if frame.empty:
        raise DataError("The reference has no rows.")
    keys = _keys(cohort, frame, rate, on)
    scales, opened = [key for key in keys if key in cohort.scales], as_names(extrapolate)
    if unknown := [name for name in opened if name not in scales]:
        raise DataError(f"extrapolate names time scales of the reference. {suggest(unknown[0], scales)}")
    assumed = [s for s in scales if s.casefold() == "age" and s not in opened and f"{s}_to" not in frame]
    rows, breaks, bands = np.arange(len(frame)), {}, list[Ints]()
    for scale in scales:
        low, high = _band_limits(cohort, frame, scale, scale in (*opened, *assumed))
        breaks[scale] = np.unique(np.concatenate([[-np.inf, np.inf], low, high]))
        first, last = np.searchsorted(breaks[scale], [low[rows], high[rows]])
        copies = np.repeat(np.arange(len(rows)), last - first)
        within = np.arange(len(copies)) - np.searchsorted(copies, copies)
        rows, bands = rows[copies], [*(band[copies] for band in bands), first[copies] + within]
    covariates = [key for key in keys if key not in scales]
    index = _index([*(column(frame, name, "reference").iloc[rows] for name in covariates), *bands])
    if (repeated := index.duplicated(keep=False)).any():
        spare = [name for name in frame if name != rate and _stem(name) not in keys]
        raise DataError(
            f"The reference has several rates for one stratum of {first_few(keys)}, in "
            f"{name_rows(frame.index[np.unique(rows[repeated])])}. Remove repeated or overlapping rows"
            + (
                f", or give {first_few(spare)} the name of a time scale or column of the follow-up."
                if spare
                else "."
            )
        )
    ends = {s: float(2 * breaks[s][-2] - breaks[s][-3]) for s in assumed if len(breaks[s]) > 3}
    return Reference(covariates, breaks, pd.Series(rates[rows], index), ends)


def _stem(name: Any) -> str:
    return str(name).removesuffix("_from").removesuffix("_to")


def _keys(cohort: Cohort, frame: pd.DataFrame, rate: str, on: Any) -> list[str]:
    """The time scales and covariates by which the reference is keyed."""
    scales = [s for s in cohort.scales if s in frame or f"{s}_from" in frame]
    roles = cohort.roles
    shared = [
        name
        for name in frame
        if name in cohort.columns
        and name not in (rate, roles.event, roles.exit)
        and _stem(name) not in cohort.scales
    ]
    keys = [*shared, *scales] if on is None else as_names(on)
    if unknown := [key for key in keys if key not in (*shared, *scales)]:
        hint = suggest(unknown[0], [*shared, *scales])
        raise DataError(f"on: {unknown[0]!r} is not in both the reference and the follow-up. {hint}")
    if not keys:
        raise DataError(
            f"The reference's columns ({first_few(frame.columns, 8)}) name no column of the follow-up, nor "
            f"any of its time scales ({first_few(cohort.scales)}). Rename them to match."
        )
    if on is None and (fixed := [k for k in shared if str(k).casefold() in ("age", "period", "year")]):
        warn(
            f"{first_few(fixed)} is a column of the follow-up, not a time scale, so people keep one value of "
            "it throughout. Make it a scale with since= or at_entry=, or confirm the keys with on=."
        )
    return keys


def _band_limits(cohort: Cohort, frame: pd.DataFrame, scale: str, is_open: bool) -> tuple[Floats, Floats]:
    """Where each row's band starts and ends."""

    def read(name: str) -> Floats:
        times = read_times(column(frame, name, "reference"), name)
        if times.kind == "dates" and scale != cohort.calendar:
            raise DataError(f"The reference's {name!r} holds dates, but that time scale is in numbers.")
        if (missing := np.isnan(times.values)).any():
            raise DataError(
                f"The reference's {name!r} is missing in {name_rows(frame.index[missing])}. Fill it in; an "
                "open band ends at inf."
            )
        return position(times.values, times.kind)

    low = read(f"{scale}_from" if f"{scale}_from" in frame else scale)
    high = read(f"{scale}_to") if f"{scale}_to" in frame else _next_limits(low, scale, is_open)
    if is_open:
        high = np.where(high == high.max(), np.inf, high)
    if (empty := high <= low).any():
        raise DataError(
            f"'{scale}_to' must exceed the lower limit, but does not in {name_rows(frame.index[empty])}. "
            "Ages 0 to 4 in completed years are the band from 0 to 5."
        )
    return low, high


def _next_limits(low: Floats, scale: str, is_open: bool) -> Floats:
    """Each band ends where the next starts, and the last is as wide as the one before."""
    limits, band = np.unique(low, return_inverse=True)
    widths = np.diff(limits)
    if not (len(widths) or is_open):
        raise DataError(
            f"The reference has one band of {scale!r}, so its width is unknown. Add a column '{scale}_to', "
            f"or pass extrapolate={scale!r} if it has no end."
        )
    before, own, after = widths[:-2], widths[1:-1], widths[2:]
    if (skipped := np.isclose(before, after, rtol=0.01) & (own > 1.9 * before)).any():
        warn(
            f"The reference's band of {scale!r} from {first_few(limits[1:-2][skipped])} is wider than its "
            f"neighbours. Rows may be missing; if not, add a column '{scale}_to' to confirm the widths."
        )
    return np.append(limits[1:], np.inf if is_open else limits[-1] + widths[-1])[band]
