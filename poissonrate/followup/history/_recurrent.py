"""Events that do not end follow-up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._step import Step, count, extended, read_long
from poissonrate.followup.history._timeline import People, Timeline, ends_of_ties, in_order, pick

# The length, in tolerances, of the line that carries a further event at the same moment.
INSTANT = 16


class Occurrences(NamedTuple):
    """How many events there are at each moment, and up to and including it."""

    timeline: Timeline
    number: Ints
    so_far: Ints


@dataclass(frozen=True, eq=False)
class Events(Step[Occurrences]):
    at: str
    name: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (f"{self.name}_count",)

    @property
    def causes(self) -> tuple[Hashable, ...]:
        return (self.name,)

    @property
    def moments(self) -> tuple[str, ...]:
        return (self.at,)

    def describe(self) -> tuple[str, str]:
        return "Recurrent", f"{self.name}: at {self.at}"

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Occurrences:
        what = f"the events {self.name!r}"
        person, moment, usable = read_long(table, self.at, "at", what, people, found)
        rows = np.flatnonzero(usable)
        rows = rows[in_order(person[rows], moment[rows])]
        person, moment = person[rows], moment[rows]
        early, unseen = people.by_entry(person, moment), people.line_at(person, moment) < 0
        history = f"count in {self.columns[0]!r} but not as events."
        count(found, table, rows[early], f"At or before entry, {{rows}} of {what} {history}")
        count(found, table, rows[unseen & ~early], f"In gaps of follow-up, {{rows}} of {what} {history}")
        last = ends_of_ties(person, moment, people.tolerance)
        twice = f"Counted {{rows}} of {what} at the same moment as another. Remove any that are duplicates."
        count(found, table, rows[~last], twice, warn=True)
        ends = np.flatnonzero(last)
        so_far = ends + 1 - np.searchsorted(person, person[ends])
        return Occurrences(
            Timeline.of(person[ends], moment[ends], len(people)), np.diff(ends, prepend=-1), so_far
        )

    def apply(self, lines: Records, people: People, plan: Occurrences) -> Records:
        lines, current, _ = plan.timeline.overlay(lines, people.of(lines))
        return extended(lines, {self.columns[0]: pick(plan.so_far, current, 0).astype(np.int64)})


def place_events(lines: Records, people: People, kinds: Sequence[tuple[int, Occurrences]]) -> Records:
    """Give each event, by the code of its cause, to the line that ends on it, once all cuts are made.

    A line has one event. Where several fall on one moment, the line's last instants carry one each, with
    the event that ends follow-up last. They are too short to hold a break, and so share a cell.
    """
    person, codes = people.of(lines), [code for code, _ in kinds]
    numbers = [pick(plan.number, plan.timeline.at_exit(lines, person), 0) for _, plan in kinds]
    number = np.column_stack([*(n * (lines.duration > 0) for n in numbers), lines.cause > 0]).astype(np.int64)
    causes = np.column_stack([np.broadcast_to(codes, (len(lines), len(codes))), lines.cause])
    events = number.sum(axis=1)
    if events.max(initial=0) > 1:
        counts = np.maximum(events, 1)
        line = np.repeat(np.arange(len(lines)), counts)
        to_come = np.cumsum(counts)[line] - 1 - np.arange(len(line))
        width = np.minimum(INSTANT * lines.tolerance, lines.duration / counts)[line]
        end = lines.duration[line] - to_come * width
        lines = lines.take(line).between(np.where(to_come == counts[line] - 1, 0, end - width), end)
        events = events[line]
    cause = np.zeros(len(lines), dtype=np.int32)
    cause[events > 0] = np.repeat(causes.ravel(), number.ravel())
    return replace(lines, cause=cause)
