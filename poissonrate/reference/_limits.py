"""The limits of a table's bands, from numbers, dates or labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.dates import looks_like_date
from poissonrate._core.frames import column, plain
from poissonrate._core.labels import read_bands
from poissonrate._core.messages import first_few, name_rows, warn
from poissonrate.errors import DataError
from poissonrate.followup._times import position, read_times


class Limits(NamedTuple):
    """Where each row's band starts and ends. `high` is NaN where the table does not say."""

    low: Floats
    high: Floats
    unit: str = ""


def read_limits(frame: pd.DataFrame, scale: str, owner: str, *, dates: bool) -> Limits:
    """The columns ``_from`` and ``_to`` decide; without them, the one that has the scale's own name."""
    limits = _read_column(frame, f"{scale}_from" if f"{scale}_from" in frame else scale, owner, dates)
    if f"{scale}_to" in frame:
        limits = limits._replace(high=_read_column(frame, f"{scale}_to", owner, dates).low)
    if (empty := limits.high <= limits.low).any():
        raise DataError(
            f"'{scale}_to' must exceed the lower limit, but does not in {name_rows(frame.index[empty])}. "
            "Ages 0 to 4 in completed years are the band from 0 to 5."
        )
    return limits


def _read_column(frame: pd.DataFrame, name: str, owner: str, dates: bool) -> Limits:
    values = column(frame, name, owner)
    if (missing := values.isna().to_numpy()).any():
        raise DataError(
            f"The {owner}'s {name!r} is missing in {name_rows(frame.index[missing])}. Fill it in; an open "
            "band ends at inf."
        )
    if values.dtype.kind == "O":
        values = plain(values.astype(object))
    if values.dtype.kind == "O":
        code, labels = pd.factorize(values)
        if bands := read_bands(labels):
            return Limits(bands.low[code], bands.high[code], bands.unit)
        if not all(looks_like_date(str(label)) for label in labels):
            odd = [label for label in labels if read_bands([label]) is None]
            raise DataError(
                f"The {owner}'s {name!r} has labels that "
                f"{'cannot be read as bands' if odd else 'differ in unit'}: {first_few(odd or labels)}. "
                'Remove totals, and write bands in one unit, as "60-64" and "85+" or as their lower limits.'
            )
    times = read_times(values, name)
    if times.kind == "dates" and not dates:
        raise DataError(f"The {owner}'s {name!r} holds dates, but that time scale is in numbers.")
    return Limits(position(times.values, times.kind), np.full(len(values), np.nan))


def upper_limits(limits: Limits, scale: str, *, is_open: bool) -> Floats:
    """Where it is not said, a band ends where the next starts, and the last is as wide as the one before."""
    high = limits.high
    if (unsaid := np.isnan(high)).any():
        high = np.where(unsaid, _next_limits(limits.low, unsaid, scale, is_open), high)
    return np.where(is_open & (high == high.max()), np.inf, high)


def _next_limits(low: Floats, unsaid: Bools, scale: str, is_open: bool) -> Floats:
    starts, band = np.unique(low, return_inverse=True)
    widths = np.diff(starts)
    if not (len(widths) or is_open):
        raise DataError(
            f"The reference has one band of {scale!r}, so its width is unknown. Add a column '{scale}_to', "
            f"or pass extrapolate={scale!r} if it has no end."
        )
    before, own, after = widths[:-2], widths[1:-1], widths[2:]
    skipped = np.isclose(before, after, rtol=0.01) & (own > 1.9 * before) & np.isin(starts[1:-2], low[unsaid])
    if skipped.any():
        warn(
            f"The reference's band of {scale!r} from {first_few(starts[1:-2][skipped])} is wider than its "
            f"neighbours. Rows may be missing; if not, add a column '{scale}_to' to confirm the widths."
        )
    return np.append(starts[1:], np.inf if is_open else starts[-1] + widths[-1])[band]
