"""The hours by which 1 January and birthdays miss whole numbers, when a year is 365.25 days.

Someone who enters on 1 January 2007 enters at 2006.9993. Where others are followed in 2006, those six hours
count there, as in R's Epi. But a band, or the outside of the breaks, that would hold nothing else is a
phantom: its break then gives way, and the hours count in the band beside it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate.followup._bands import Grid
from poissonrate.followup._records import GIVE, Records, clip
from poissonrate.followup._times import days_of

SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Survey:
    """For one scale. `real` marks the bands with more than slivers, with the outside at either end.

    `below` and `above` mark the breaks that have a sliver on that side.
    """

    real: Bools
    below: Bools
    above: Bools

    def __or__(self, other: "Survey") -> "Survey":
        return Survey(self.real | other.real, self.below | other.below, self.above | other.above)


def whole_years(limits: Floats, calendar: bool) -> Bools:
    """The breaks that are New Years or anniversaries, between bands of a week or more."""
    wide = np.concatenate([[True], np.diff(limits) > 3.4 * GIVE, [True]])
    return np.asarray(
        np.isfinite(limits) & (limits == np.rint(limits)) & (calendar | (limits != 0)) & wide[1:] & wide[:-1]
    )


def moved_breaks(
    parts: Sequence[Mapping[str, Survey]], breaks: Mapping[str, Floats]
) -> dict[str, dict[float, float]]:
    """For each scale, where the breaks that give way are to be, from the surveys of all partitions."""
    moved = {}
    for scale, whole in parts[0].items():
        for part in parts[1:]:
            whole |= part[scale]
        limits, down, up = breaks[scale], whole.below & ~whole.real[:-1], whole.above & ~whole.real[1:]
        places = limits + GIVE * (up.astype(float) - down)
        if changed := {float(old): float(new) for old, new in zip(limits, places, strict=True) if old != new}:
            moved[scale] = changed
    return moved


def survey(
    records: Records, breaks: Mapping[str, Floats], calendar: str | None, since: Sequence[str]
) -> dict[str, Survey]:
    """`calendar` and the scales in `since` count from known dates."""
    bare = replace(records, data=records.data[[]])
    found = {}
    for scale, limits in breaks.items():
        if not (whole := whole_years(limits, scale == calendar)).any():
            continue
        origin = "calendar" if scale == calendar else "date" if calendar and scale in since else None
        part = bare.take(slice(None, None, max(len(bare) // SAMPLE, 1)))
        found[scale] = _survey_inside(part, breaks, scale, whole, origin)
        if len(part) < len(bare):
            rest = bare.take(_beyond(bare, scale, limits, found[scale].real))
            found[scale] |= _survey_inside(rest, breaks, scale, whole, origin)
    return found


def _survey_inside(
    lines: Records, breaks: Mapping[str, Floats], scale: str, whole: Bools, origin: str | None
) -> Survey:
    """A band is real only by follow-up that the other scales' breaks keep; the outside is so by any."""
    limits = breaks[scale]
    found = _survey(lines, scale, limits, whole, origin)
    kept = clip(lines, {name: other for name, other in breaks.items() if name != scale})[0]
    if kept is not lines:
        found.real[1:-1] = _survey(kept, scale, limits, whole, origin).real[1:-1]
    return found


def _beyond(records: Records, scale: str, limits: Floats, real: Bools) -> Bools:
    """The lines that may have something to add to what a sample showed."""
    edges, seen = np.concatenate([[-np.inf], limits, [np.inf]]), np.flatnonzero(real)
    if not len(seen):
        return np.ones(len(records), dtype=bool)
    run = max(np.split(seen, np.flatnonzero(np.diff(seen) > 1) + 1), key=len)
    return np.asarray((records.start[scale] <= edges[run[0]]) | (records.end(scale) >= edges[run[-1] + 1]))


def _survey(lines: Records, scale: str, limits: Floats, whole: Bools, origin: str | None) -> Survey:
    ((first, last),) = Grid({scale: np.concatenate([[-np.inf], limits, [np.inf]])}).span(lines)
    start, end, count = lines.start[scale], lines.end(scale), len(limits)
    ahead, behind = first.clip(max=count - 1), (last - 1).clip(0)
    instant = lines.duration == 0
    # A line within one band is a sliver only if it has no length: an event on the day of entry.
    below = (first < count) & whole[ahead] & (limits[ahead] - start < GIVE) & ((last > first) | instant)
    above = (last > 0) & whole[behind] & (end - limits[behind] < GIVE)
    above &= (last > first) | (instant & (last == count))
    for near, at, band, side in ((below, start, ahead, -1), (above, end, behind, 1)):
        rows = np.flatnonzero(near)
        reach = _anniversary(lines.take(rows), scale, limits[band[rows]], origin, side)
        near[rows] = side * (at[rows] - reach) <= lines.tolerance[rows]
    first, last = first + below - (above & instant), last - above + (below & instant)
    covered = _marks(first, count + 2) - _marks(last + 1, count + 2)
    return Survey(
        np.cumsum(covered)[:-1] > 0, _marks(ahead[below], count) > 0, _marks(behind[above], count) > 0
    )


def _marks(places: Ints, size: int) -> Ints:
    return np.bincount(places, minlength=size)


def _anniversary(lines: Records, scale: str, years: Floats, origin: str | None, side: int) -> Floats:
    """Where the day falls that people would call `years`; at the farthest, if that is unknown."""
    if origin is None:
        return years + side * 0.75 / DAYS_PER_YEAR * (lines.pace(scale) == 1)
    zero = 1970 if origin == "calendar" else 0
    began = np.rint(days_of(lines.entry - lines.start[scale] + zero)).astype(np.int64).astype("datetime64[D]")
    month = began.astype("datetime64[M]")
    day = (month + (12 * (years - zero)).astype("timedelta64[M]")).astype("datetime64[D]") + (began - month)
    if side < 0:
        # Someone born on 29 February may be said to have a birthday on the 28th.
        day -= (day.astype("datetime64[M]") - month).astype(np.int64) % 12 != 0
    return np.asarray(zero + (day - began).astype(np.int64) / DAYS_PER_YEAR)
