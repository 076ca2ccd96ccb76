"""Where follow-up lives: in memory, or in the partitions of a Dask DataFrame."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import as_frame, is_dask
from poissonrate._core.notes import Note, Tally, merge_notes
from poissonrate.errors import DataError
from poissonrate.followup._doubts import upheld
from poissonrate.followup._events import find_causes
from poissonrate.followup._partitions import Partitions, by_person, map_partitions
from poissonrate.followup._reading import Findings, Roles, finish_lines, read_lines
from poissonrate.followup._records import Records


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
        counts = [int(np.count_nonzero(records.cause == code + 1)) for code in range(causes)]
        return cls(
            len(records),
            records.people(),
            tuple(counts),
            float(records.duration.sum()),
            {
                scale: (float(start.min()), float(records.end(scale).max()))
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
    baselines: tuple[str, ...] = ()
    late: Mapping[str, Tally] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    records: Records | None = None

    def read(self, frame: pd.DataFrame) -> tuple[Records, list[Note]]:
        """A partition's lines, and what is to be said of them."""
        return self.finish(*read_lines(frame, self.roles, self.baselines))

    def finish(self, lines: Records, found: Findings) -> tuple[Records, list[Note]]:
        records, notes = finish_lines(lines, self.roles, self.causes, self.axis, self.zero_length)
        return records, found.notes + notes


def snapshot(data: Any) -> Any:
    """The table as it is now, whatever its owner does to it later; pandas 3 copies on write."""
    if is_dask(data):
        return data.copy()
    return as_frame(data).copy(deep=int(pd.__version__.split(".")[0]) < 3)


def open_source(data: Any, roles: Roles, censored: Any, zero_length: str) -> Source:
    """Read and check every row."""
    table = snapshot(data)
    if not is_dask(table):
        lines, found = read_lines(table, roles)
        source = _settle(table, roles, found, censored, zero_length)
        records, notes = source.read(table) if source.baselines else source.finish(lines, found)
        return replace(source, records=records, notes=(*upheld(found.doubts), *merge_notes(notes)))
    read_lines(pd.DataFrame(columns=table.columns, dtype=float), roles)
    # Overlaps can be seen, and people counted, only where all of a person's rows are together.
    table = Partitions(table) if roles.id is None else by_person(table, roles.id, table.npartitions)
    table = table.with_dates(roles.times)
    parts = table.delayed(roles.columns)
    found = Findings.merge(map_partitions(lambda frame: read_lines(frame, roles)[1], parts))
    bare = _settle(None, roles, found, censored, zero_length)
    notes = [note for said in map_partitions(lambda frame: bare.read(frame)[1], parts) for note in said]
    return replace(bare, table=table, notes=(*upheld(found.doubts), *merge_notes(notes)))


def _settle(table: Any, roles: Roles, found: Findings, censored: Any, zero_length: str) -> Source:
    found.refuse_faults()
    if not found.rows:
        raise DataError("The data have no rows.")
    if len(found.kinds) > 1:
        raise DataError(f"{roles.exit!r} holds {' and '.join(sorted(found.kinds))} in different partitions.")
    (kind,) = found.kinds
    axis = roles.axis or ("period" if kind == "dates" else "time")
    scales = [axis, *roles.since, *roles.at_entry]
    if twice := [scale for scale in scales if scales.count(scale) > 1]:
        raise DataError(f"Two time scales are named {twice[0]!r}. Rename one; axis= names the axis.")
    baselines = tuple(scale for scale, repeats in found.repeats.items() if repeats.is_baseline)
    if roles.event is None and censored is not None:
        raise DataError("censored= lists values of the event column. Name that column with event=.")
    causes = () if roles.event is None else find_causes(found.labels, censored, roles.event)
    return Source(table, roles, kind, axis, causes, zero_length, baselines, found.late)
