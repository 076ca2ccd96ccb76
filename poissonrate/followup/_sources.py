"""Where follow-up lives: in memory, or in the partitions of a Dask DataFrame."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd

from poissonrate._core.frames import as_frame
from poissonrate._core.notes import Note, merge_notes
from poissonrate._core.progress import progress
from poissonrate.errors import DataError
from poissonrate.followup._events import find_causes
from poissonrate.followup._reading import Findings, Roles, finish_lines, read_lines
from poissonrate.followup._records import Records

T = TypeVar("T")

# Partitions handed to Dask at once, between two updates of the progress bar.
BATCH = 256


@dataclass(frozen=True)
class Totals:
    """The size and extent of follow-up. `ranges` holds each scale's least and greatest value."""

    rows: int
    people: int
    events: tuple[int, ...]
    person_time: float
    ranges: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, records: Records, causes: int) -> "Totals":
        counts = pd.Series(records.cause[records.cause > 0]).value_counts()
        return cls(
            len(records),
            records.people(),
            tuple(int(counts.get(code + 1, 0)) for code in range(causes)),
            float(records.duration.sum()),
            {
                scale: (float(start.min()), float((start + records.duration).max()))
                for scale, start in records.start.items()
                if len(records)
            },
        )

    def __add__(self, other: "Totals") -> "Totals":
        ranges = dict(other.ranges)
        for scale, (low, high) in self.ranges.items():
            lowest, highest = ranges.get(scale, (low, high))
            ranges[scale] = min(low, lowest), max(high, highest)
        events = tuple(a + b for a, b in zip(self.events, other.events, strict=True))
        time = self.person_time + other.person_time
        return Totals(self.rows + other.rows, self.people + other.people, events, time, ranges)


@dataclass(frozen=True, eq=False)
class Source:
    """Checked follow-up. `records` holds it if it is in memory; otherwise it is read anew from `table`."""

    table: Any
    roles: Roles
    kind: str
    axis: str
    causes: tuple[Any, ...]
    zero_length: str
    notes: tuple[Note, ...] = ()
    records: Records | None = None

    def map(self, function: Callable[[Records], T], columns: Sequence[str]) -> list[T]:
        """Apply `function` to each partition's records, whose data hold at least `columns`."""
        if self.records is not None:
            return [function(self.records)]
        bare = replace(self, table=None)
        narrow = self.table[list(dict.fromkeys([*self.roles.columns, *columns]))]
        return _map_partitions(
            narrow, lambda frame: function(bare.finish(read_lines(frame, bare.roles)[0])[0])
        )

    def finish(self, lines: Records) -> tuple[Records, list[Note]]:
        return finish_lines(lines, self.roles, self.causes, self.axis, self.zero_length)


def is_dask(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def snapshot(data: Any) -> pd.DataFrame:
    """The table as it is now, whatever its owner does to it later; pandas 3 copies on write."""
    return as_frame(data).copy(deep=int(pd.__version__.split(".")[0]) < 3)


def open_source(data: Any, roles: Roles, censored: Any, axis: str | None, zero_length: str) -> Source:
    """Read and check every row once."""
    if not is_dask(data):
        table = snapshot(data)
        lines, found = read_lines(table, roles)
        source = _settle(table, roles, found, censored, axis, zero_length)
        records, notes = source.finish(lines)
        return replace(source, records=records, notes=tuple(merge_notes(found.notes + notes)))
    read_lines(pd.DataFrame(columns=data.columns, dtype=float), roles)
    if roles.id is not None:
        # Overlaps can be seen, and people counted, only where all of a person's rows are together.
        data = data.shuffle(on=roles.id, shuffle_method="tasks")
    narrow = data[roles.columns]
    found = Findings.merge(_map_partitions(narrow, lambda frame: read_lines(frame, roles)[1]))
    bare = _settle(None, roles, found, censored, axis, zero_length)
    for notes in _map_partitions(narrow, lambda frame: bare.finish(read_lines(frame, roles)[0])[1]):
        found.notes += notes
    return replace(bare, table=data, notes=tuple(merge_notes(found.notes)))


def _settle(
    table: Any, roles: Roles, found: Findings, censored: Any, axis: str | None, zero_length: str
) -> Source:
    if found.faults:
        raise DataError("\n".join(map(str, merge_notes(found.faults))))
    if not found.rows:
        raise DataError("The data have no rows.")
    if len(found.kinds) > 1:
        raise DataError(f"{roles.exit!r} holds {' and '.join(sorted(found.kinds))} in different partitions.")
    (kind,) = found.kinds
    axis = axis or ("period" if kind == "dates" else "time")
    scales = [axis, *roles.since, *roles.at_entry]
    if twice := [scale for scale in scales if scales.count(scale) > 1]:
        raise DataError(f"Two time scales are named {twice[0]!r}. Rename one; axis= names the axis.")
    return Source(table, roles, kind, axis, find_causes(found.labels, censored, roles.event), zero_length)


def _map_partitions(table: Any, function: Callable[[pd.DataFrame], T]) -> list[T]:
    import dask

    tasks = [dask.delayed(function)(partition) for partition in table.to_delayed()]
    batches = [tasks[first : first + BATCH] for first in range(0, len(tasks), BATCH)]
    return [result for batch in progress(batches, "Partitions") for result in dask.compute(*batch)]
