"""Follow-up as arrays: one life line per row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.notes import LABELS, Tally


@dataclass(frozen=True, eq=False)
class Records:
    """Life lines. All time scales advance together, so one duration serves them all.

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
        After a cut, the row that each line came from.
    """

    data: pd.DataFrame
    start: Mapping[str, Floats]
    duration: Floats
    cause: Ints
    person: NDArray[Any]
    tolerance: Floats
    source_row: Ints | None = None

    def __len__(self) -> int:
        return len(self.duration)

    def take(self, rows: Ints | Bools | slice) -> "Records":
        return Records(
            self.data.iloc[rows],
            {scale: values[rows] for scale, values in self.start.items()},
            self.duration[rows],
            self.cause[rows],
            self.person[rows],
            self.tolerance[rows],
            None if self.source_row is None else self.source_row[rows],
        )

    def between(self, begin: Floats, end: Floats) -> "Records":
        """Each line from `begin` to `end` after its entry; the event stays only if the exit does."""
        whole = end >= self.duration - self.tolerance
        return replace(
            self,
            start={scale: values + begin for scale, values in self.start.items()},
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
            once[chosen] = np.diff(self.source_row[chosen], prepend=-1) > 0
        return Tally(
            int(once.sum()),
            int(np.count_nonzero(self.cause[chosen])),
            float(self.duration[chosen].sum()),
            first_labels(self.data, once),
        )


def first_labels(frame: pd.DataFrame, chosen: Bools) -> tuple[Any, ...]:
    """Enough index labels of the chosen rows for a message."""
    return tuple(frame.index[np.flatnonzero(chosen)[:LABELS]])


def cut(records: Records, moment: Floats, name: str) -> Records:
    """Split each line at a moment on the axis, and add a column that is 1 after it."""
    elapsed = np.nan_to_num(moment - next(iter(records.start.values())), nan=np.inf, posinf=np.inf)
    reached = elapsed < records.duration - records.tolerance
    inside = reached & (elapsed > records.tolerance)
    rows = np.repeat(np.arange(len(records)), 1 + inside)
    second = np.concatenate([[False], rows[1:] == rows[:-1]])[: len(rows)]
    first = inside[rows] & ~second
    parts = records.take(rows)
    parts = parts.between(np.where(second, elapsed[rows], 0), np.where(first, elapsed[rows], np.inf))
    data = parts.data.copy(deep=False)
    data[name] = (reached[rows] & ~first).astype(np.int64)
    return replace(parts, data=data, source_row=rows if parts.source_row is None else parts.source_row)


def clip(records: Records, breaks: Mapping[str, Floats]) -> tuple[Records, Tally]:
    """Keep the follow-up that lies within every scale's breaks, and count the rest."""
    crossed = [
        (records.start[scale], limits)
        for scale, limits in breaks.items()
        if len(records)
        and (
            records.start[scale].min() < limits[0]
            or (records.start[scale] + records.duration).max() > limits[-1]
        )
    ]
    if not crossed:
        return records, Tally()
    begin = np.max([limits[0] - start for start, limits in crossed], axis=0)
    end = np.min([limits[-1] - start for start, limits in crossed], axis=0)
    begin = np.where(begin > records.tolerance, begin, 0)
    inside = records.between(begin, end)
    instant = (records.duration == 0) & (begin == 0) & (end >= -records.tolerance)
    kept = instant | (inside.duration > records.tolerance)
    lost_time = records.duration - np.where(kept, inside.duration, 0)
    touched = ~kept | (lost_time > 0)
    lost = Tally(
        int(touched.sum()),
        int(np.count_nonzero(records.cause) - np.count_nonzero(inside.cause[kept])),
        float(lost_time.sum()),
        first_labels(records.data, touched),
    )
    return (inside if kept.all() else inside.take(kept)), lost
