"""The reference rates of a table's rows, each of which holds person-time in some bands."""

from collections.abc import Collection
from itertools import product

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.calendar import could_be_years
from poissonrate._core.frames import select
from poissonrate._core.messages import first_few, name_rows
from poissonrate.errors import DataError
from poissonrate.followup._bands import midpoints
from poissonrate.followup._records import GIVE
from poissonrate.reference._limits import Limits, read_limits
from poissonrate.reference._lookup import Reference
from poissonrate.reference._matching import choose_keys, match
from poissonrate.reference._plausibility import is_age
from poissonrate.reference._published import Published


def rates_of_rows(
    table: Published, frame: pd.DataFrame, events: Floats, person_time: Floats, skip: Collection[str] = ()
) -> tuple[Reference, Floats]:
    """The reference, and each row's rate.

    Its bands must lie within the reference's, and the columns in `skip` are no keys.
    """
    columns = [name for name in frame if name not in skip]
    banded = [name for name in table.names if f"{name}_from" in frame]
    timed = [
        name for name in table.names if name in banded or (name in columns and table.looks_like_scale(name))
    ]
    scales, covariates = choose_keys(table, timed, columns, "table")
    found = match(table, scales, covariates, scales)
    reference, data = found.reference, select(frame, covariates)
    given = {scale: read_limits(frame, scale, "table", dates=True) for scale in scales}
    found.check_units({scale: float(given[scale].low.max()) for scale in scales}, in_years=False)
    spans = {scale: _span(given[scale], reference.breaks[scale], scale) for scale in scales}
    rates = reference.rate_at(data, {scale: span[0] for scale, span in spans.items()}, events, person_time)
    _check_nested(reference, data, spans, rates)
    for scale, end in found.assumed_ends.items():
        if (beyond := spans[scale][0] >= end).any():
            found.warn_of_open_band(scale, float(person_time[beyond].sum()))
    return reference, rates


def _span(limits: Limits, breaks: Floats, scale: str) -> tuple[Floats, Floats]:
    """Points just inside the two ends of each row's band."""
    low, high = limits.low, limits.high
    if np.isnan(high).all():
        low, high = _guess_bands(low, breaks)
    elif np.isnan(high).any():
        starts = np.append(np.unique(low), np.inf)
        high = np.where(np.isnan(high), starts[np.searchsorted(starts, low, side="right")], high)
    if is_age(scale):
        low = np.maximum(low, 0)
    # Calendar years may be given by dates on one side, and by numbers on the other.
    room = GIVE if could_be_years(breaks) else 1e-9 * np.abs(breaks[np.isfinite(breaks)]).max(initial=1)
    room = np.minimum(room, (high - low) / 2)
    return low + room, high - room


def _guess_bands(values: Floats, breaks: Floats) -> tuple[Floats, Floats]:
    """One number for a band is its lower limit, unless the reference's bands show it to be the midpoint."""
    distinct, which = np.unique(values, return_inverse=True)
    band = np.searchsorted(breaks[1:-1], distinct, side="right")
    if len(distinct) == 1:
        return values, values
    gaps = np.diff(distinct)
    widths = np.minimum(np.append(gaps, np.inf), np.median(gaps))
    middle = midpoints(breaks)[band]
    central = np.isinf(middle) | np.isclose(distinct, middle) | np.isclose(distinct + 0.5, middle)
    if central.all() and (np.diff(band) <= 1).all():
        return values, values
    for low in (distinct - widths / 2, distinct + 0.5 - widths / 2) * (not np.isin(distinct, breaks).any()):
        if np.isin(breaks[(breaks > low[0]) & (breaks < low[-1] + widths[-1])], low).all():
            return values, values
    return values, values + widths[which]


def _check_nested(
    reference: Reference, data: pd.DataFrame, spans: dict[str, tuple[Floats, Floats]], rates: Floats
) -> None:
    """Refuse rows within which the rate changes: it is not known how their person-time divides."""
    stratum, grid = reference.stratum_of(data), reference.grid
    first, last = (reference.cell_of({s: ends[k] for s, ends in spans.items()}, len(data)) for k in (0, 1))
    wide = np.flatnonzero(first != last)
    starts, stops = grid.bands(first[wide]), grid.bands(last[wide])
    crossed = [scale for scale in spans if (stops[scale] > starts[scale]).any()]
    changes = np.zeros(len(wide), dtype=bool)
    for steps in product(*(range(int((stops[s] - starts[s]).max(initial=0)) + 1) for s in spans)):
        cell = first[wide]
        for scale, step, stride in zip(spans, steps, grid.strides, strict=True):
            cell = cell + stride * np.minimum(step, stops[scale] - starts[scale])
        changes |= reference.look_up(stratum[wide], cell) != rates[wide]
    if changes.any():
        scale = crossed[0]
        raise DataError(
            f"In {name_rows(data.index[wide[changes]])} of the table, the band of {first_few(crossed)} "
            f"crosses a limit of the reference ({first_few(reference.breaks[scale][1:-1])}), so it has no "
            "one rate. Pass the FollowUp itself, tabulate at the reference's limits, or pool the reference "
            f"to the table's bands. If the bands are narrower than they seem, give '{scale}_from' and "
            f"'{scale}_to'."
        )
