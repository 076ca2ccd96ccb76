"""Follow-up as arrays: one life line per row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.notes import LABELS, Tally
from poissonrate.errors import DataError

# How far a break gives way to slivers: two days, since 1900 was no leap year.
GIVE = 2 / 365.25
# A clock's value is a sum over many spells, each with its rounding error.
CLOCK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Records:
    """Life lines. Along a line every time scale advances evenly, so one duration serves them all.

    Attributes
    ----------
    data
        Covariates, with the user's index.
    start
        Each scale's value at entry; the axis comes first.
    cause
        0 for no event, otherwise 1 + the position of the cause.
    person
        Tells people apart: their ids, or the positions of the rows that they came from.
    tolerance
        Times closer than this differ by rounding error alone.
    source_row
        The position of the row that each line came from; None if that is the line's own.
    speed
        For each clock, how fast it runs on each line; 0 where it stands. Other scales run at 1.
    moved
        For a scale, the breaks that give way to these lines' slivers, and where to (see `_slivers`).
    """

    data: pd.DataFrame
    start: Mapping[str, Floats]
    duration: Floats
    cause: Ints
    person: NDArray[Any]
    tolerance: Floats
    source_row: Ints | None = None
    speed: Mapping[str, Floats] = field(default_factory=dict)
    moved: Mapping[str, Mapping[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (axis := next(iter(self.start), None)) in self.speed:
            raise DataError(
                f"{axis!r} is a clock that can stand still, so this estimate cannot run along it."
            )

    def __len__(self) -> int:
        return len(self.duration)

    @property
    def entry(self) -> Floats:
        """Where each line starts on the axis."""
        return next(iter(self.start.values()))

    @property
    def rows(self) -> Ints:
        return np.arange(len(self)) if self.source_row is None else self.source_row

    def with_data(self, data: pd.DataFrame) -> "Records":
        return replace(self, data=data)

    def one_per_row(self) -> "Records":
        return self.take(np.diff(self.rows, prepend=-1) != 0)

    def pace(self, scale: str) -> Floats | float:
        return self.speed.get(scale, 1.0)

    def at(self, scale: str, elapsed: Floats) -> Floats:
        """A scale's value when so much time has passed on each line."""
        return self.start[scale] + (elapsed * self.speed[scale] if scale in self.speed else elapsed)

    def end(self, scale: str) -> Floats:
        return self.at(scale, self.duration)

    def slack(self, scale: str) -> Floats:
        """`tolerance` in the unit of a scale."""
        if scale not in self.speed:
            return self.tolerance
        return self.tolerance * self.speed[scale] + CLOCK_TOLERANCE * self.start[scale]

    def limits(self, scale: str, breaks: Floats) -> Floats:
        """The breaks as these lines meet them."""
        for old, new in self.moved.get(scale, {}).items():
            breaks = np.where(breaks == old, new, breaks)
        return breaks

    def take(self, rows: Ints | Bools | slice) -> "Records":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)  # Once, and not for each array.
        return Records(
            self.data.iloc[rows],
            {scale: values[rows] for scale, values in self.start.items()},
            self.duration[rows],
            self.cause[rows],
            self.person[rows],
            self.tolerance[rows],
            None if self.source_row is None else self.source_row[rows],
            {scale: values[rows] for scale, values in self.speed.items()},
            self.moved,
        )

    def between(self, begin: Floats, end: Floats) -> "Records":
        """Each line from `begin` to `end` after its entry; the event stays only if the exit does."""
        whole = end >= self.duration - self.tolerance
        return replace(
            self,
            start={scale: self.at(scale, begin) for scale in self.start},
            duration=np.where(whole, self.duration, end) - begin,
            cause=np.where(whole, self.cause, 0),
        )

    def people(self) -> int:
        """The number of distinct people."""
        ids = self.person
        if ids.dtype.kind in "iu" and (ids[1:] >= ids[:-1]).all():
            return int(np.count_nonzero(ids[1:] != ids[:-1])) + bool(len(ids))
        return len(pd.unique(ids))

    def tally(self, chosen: Bools) -> Tally:
        """The chosen lines, of which those that were cut from one row count as one."""
        once = chosen.copy()
        if self.source_row is not None:
            once[chosen] = np.diff(self.source_row[chosen], prepend=-1) != 0
        return Tally(
            int(once.sum()),
            int(np.count_nonzero(self.cause[chosen])),
            float(self.duration[chosen].sum()),
            first_labels(self.data, once),
        )


# Applies a function to the lines of each partition, and lists the results.
MapLines: TypeAlias = Callable[[Callable[[Records], Any]], list[Any]]


def first_labels(frame: pd.DataFrame, chosen: Bools) -> tuple[Any, ...]:
    """Enough index labels of the chosen rows for a message."""
    return tuple(frame.index[np.flatnonzero(chosen)[:LABELS]])


def clip(records: Records, breaks: Mapping[str, Floats]) -> tuple[Records, Tally]:
    """Keep the follow-up that lies within every scale's breaks, and count the rest."""
    windows = [
        _window(records, scale, low, high)
        for scale, limits in breaks.items()
        for low, high in [records.limits(scale, limits[[0, -1]])]
        if len(records) and (records.start[scale].min() < low or records.end(scale).max() > high)
    ]
    if not windows:
        return records, Tally()
    begin, end = np.max([w[0] for w in windows], axis=0), np.min([w[1] for w in windows], axis=0)
    begin = np.minimum(begin, records.duration + 1)  # Finite, and still past the exit.
    begin = np.where(begin > records.tolerance, begin, 0)
    inside = records.between(begin, end)
    instant = (records.duration == 0) & (begin == 0) & (end >= -records.tolerance)
    kept = instant | (inside.duration > records.tolerance)
    lost_time = records.duration - np.where(kept, inside.duration, 0)
    touched = ~kept | (lost_time > 0)
    lost = replace(
        records.tally(touched),
        events=int(np.count_nonzero(records.cause) - np.count_nonzero(inside.cause[kept])),
        person_time=float(lost_time.sum()),
    )
    return (inside if kept.all() else inside.take(kept)), lost


def _window(records: Records, scale: str, low: float, high: float) -> tuple[Floats, Floats]:
    """How long after its entry each line reaches `low` and `high`."""
    start = records.start[scale]
    if scale not in records.speed:
        return low - start, high - start
    speed, slack, end = records.speed[scale], records.slack(scale), records.end(scale)
    stands, pace = speed == 0, np.where(speed == 0, 1, speed)
    # A clock that stands on a break is in the band that ends there.
    below = np.where(stands, start - slack <= low, (end - slack <= low) & (start + slack < low))
    begin = np.where(below, np.inf, np.where(start + slack >= low, 0, (low - start) / pace))
    leave = np.where(stands | (start + slack >= high), -np.inf, (high - start) / pace)
    return begin, np.where(end - slack <= high, np.inf, leave)
