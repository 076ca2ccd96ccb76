"""Checking, or choosing, `start` and the times."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats, as_floats, built
from poissonrate._core.calendar import calendar_years, could_be_years, is_date, within_years
from poissonrate._core.messages import first_few
from poissonrate.curves.integrals._bands import ROUNDING
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.limits._request import Request
from poissonrate.curves.rates._dual import FAR, with_infinities
from poissonrate.errors import DataError

_PLOTTED_TIMES = 101


def as_row(values: ArrayLike, name: str) -> Floats:
    """A number or a list of numbers, as an array of shape (1, length)."""
    row = as_floats(values, name)
    if row.ndim > 1 or not row.size:
        raise DataError(f"{name} must be a number or a list of one or more; got {values!r:.80}.")
    return row.reshape(1, -1)


def positions(curves: Curves, values: Any, name: str) -> Any:
    """`values`, with any dates among them as positions on the calendar."""
    values = built(values, name)
    if getattr(getattr(values, "dtype", None), "kind", "O") in "biuf":
        return values
    given = pd.Series(list(values) if pd.api.types.is_list_like(values) else [values], dtype=object)
    dated = np.array([is_date(value) for value in given], dtype=bool)
    if not dated.any():
        return values
    if not could_be_years(curves.first):
        raise DataError(
            f"{name} holds dates, but the curve runs along {curves.scale!r}, which starts at "
            f"{curves.first.min():g} and so is not the calendar. Give numbers on that scale, or make the "
            "curve with along= naming the calendar's scale."
        )
    given[dated] = within_years(calendar_years(given[dated], name), curves.first.max(), curves.last.min())
    return given.tolist()


def _before(times: Floats, limit: Floats) -> Any:
    size = np.minimum(np.maximum(np.abs(times), np.abs(limit)), FAR)
    return times < limit - ROUNDING * size


def _first_fault(curves: Curves, wrong: Any, times: Floats, limit: Floats) -> tuple[str, str]:
    """The faulty times of the first row that has any, and its limit, as text."""
    row = int(np.argmax(wrong.any(1)))
    values = np.broadcast_to(times, wrong.shape)[row, wrong[row]]
    place = f" in row {curves.roster.positions[row]}" if len(wrong) > 1 else ""
    return first_few(values), f"{np.broadcast_to(limit, wrong.shape)[row, 0]:.10g}{place}"


def check_reach(curves: Curves, times: Floats, name: str, request: Request) -> None:
    """Refuse times past the last break, unless the last rate may be carried on or nobody is left."""
    ends = [s.last if s.extinction == np.inf else np.full(1, np.inf) for s in curves.sources]
    last = curves.over_members(ends, np.minimum)[:, None]
    if not request.extrapolate and (wrong := _before(last, times)).any():
        values, limit = _first_fault(curves, wrong, times, last)
        raise DataError(
            f"{name} goes past the last break: got {values}, but {curves.scale} ends at {limit}. Ask for "
            "no more than that, or pass extrapolate=True to carry the last rate on."
            + max(source.caveats.end_hint for source in curves.sources)
        )


def _start_of_curves(curves: Curves, start: Any) -> Any:
    """Of a start for each row, those of the complete ones. The others may well be missing."""
    roster = curves.roster
    if roster.complete.all() or not np.ndim(start := built(start, "start")):
        return start
    if len(start) == roster.size:
        return (
            None if roster.blank else [one for one, kept in zip(start, roster.complete, strict=True) if kept]
        )
    if len(start) > 1:
        raise DataError(
            f"start must be one number, or one for each of the {roster.size:,} rows; got {len(start):,}."
        )
    return start


def read_start(curves: Curves, request: Request) -> Floats:
    """Where each curve starts, of shape (curves | 1, 1)."""
    first = curves.first[:, None]
    if (given := _start_of_curves(curves, request.start)) is None:
        return first[:1] if (first == first[0]).all() else first
    start = as_row(positions(curves, given, "start"), "start").T
    if len(start) not in (1, len(curves)) or not np.isfinite(start).all():
        raise DataError(f"start must be one finite number, or one per curve; got {request.start!r:.80}.")
    if (wrong := _before(start, first)).any():
        values, limit = _first_fault(curves, wrong, start, first)
        raise DataError(f"start is {values}, but {curves.scale} begins at {limit}. Start there or later.")
    if (start > min(source.extinction for source in curves.sources)).any():
        raise DataError(f"Nobody is left at start={first_few(start[:, 0])}: survival is 0. Start earlier.")
    check_reach(curves, start, "start", request)
    return start


def read_times(curves: Curves, times: ArrayLike, name: str, start: Floats, request: Request) -> Floats:
    """Check times that the user gave; the result has shape (1, times)."""
    row = as_row(positions(curves, times, name), name)
    if (wrong := _before(row, start)).any():
        values, limit = _first_fault(curves, wrong, row, start)
        raise DataError(
            f"{name} comes before the start: got {values}, but the curve starts at {limit}. Times are "
            f"positions on the scale {curves.scale!r}, not time since the start."
        )
    check_reach(curves, row, name, request)
    return row


def known_end(curves: Curves, start: Floats) -> Floats:
    """(curves | 1, 1): the last break, or the beginning of the first band whose rate is unknown."""
    unknown = curves.first_unknown(start)[:, None]
    # With nothing known after the start, go on, so that the refusal can name the band.
    return np.minimum(curves.last[:, None], np.where(_before(start, unknown), unknown, np.inf))


def break_times(curves: Curves, start: Floats, end: Floats) -> Floats:
    """Every break from `start` to `end` of each curve's first member, in order, perhaps with repeats."""
    parts = [with_infinities(s.breaks[:: curves.members]) for s in curves.sources if s.stepwise]
    parts = [np.clip(part, start, end) for part in (start, end, *parts)]
    rows = max(len(part) for part in parts)
    times = np.sort(np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts]), axis=1)
    return np.asarray(times[:, np.append(True, (times[:, 1:] > times[:, :-1]).any(0))])


def plotting_end(curves: Curves, start: Floats) -> Floats:
    """(curves | 1, 1): as `known_end`, but finite."""
    end, horizon = known_end(curves, start), max(source.horizon for source in curves.sources)
    beyond = start + (horizon - min(source.first.min() for source in curves.sources))
    return np.maximum(np.where(np.isfinite(end), end, np.where(horizon > start, horizon, beyond)), start)


def plotting_times(curves: Curves, start: Floats, end: Floats) -> Floats:
    """An even grid; where the curves share a modest number of breaks those are added, to keep corners."""
    even = start + (end - start) * np.linspace(0, 1, _PLOTTED_TIMES)
    even[:, -1:] = end
    if (even != even[0]).any():
        return even
    breaks = break_times(curves, start[:1], end[:1])
    if len(breaks) > 1 or breaks.size > 2 * _PLOTTED_TIMES:
        return even[:1]
    apart = ~np.isclose(even[0, :, None], breaks, rtol=ROUNDING, atol=0).any(1)
    return np.union1d(even[0, apart], breaks)[None]


def step_times(curves: Curves, start: Floats, end: Floats) -> Floats:
    """The times of the jumps, thinned where there are more than a plot can show."""
    assert curves.jump_times is not None
    jumps, most = curves.jump_times, 10 * _PLOTTED_TIMES if curves.members == 1 else _PLOTTED_TIMES
    jumps = jumps[(jumps > start.min()) & (jumps <= end.max())]
    if len(jumps) > most:
        evenly = np.searchsorted(jumps, np.linspace(jumps[0], jumps[-1], most // 2))
        jumps = jumps[np.union1d(evenly, np.arange(0, len(jumps), 2 * len(jumps) // most))]
    times = np.unique([start.min(), *jumps, end.max()])
    return np.asarray(np.clip(times[None], start, end))
