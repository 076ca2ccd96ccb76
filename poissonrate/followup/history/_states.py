"""States that people enter during follow-up, and the transitions between them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._step import Clock, Step, count, extended, read_moments
from poissonrate.followup.history._timeline import (
    People,
    Timeline,
    ends_of_ties,
    firsts,
    in_order,
    pick,
    runs,
)

STATE, SOJOURN = "state", "sojourn"


class Passage(NamedTuple):
    """The state that is entered at each moment, by its position in `States.names`."""

    timeline: Timeline
    state: Ints


@dataclass(frozen=True, eq=False)
class States(Step[Passage]):
    """`entries` pairs each column of moments with the state that is entered then.

    With `split_final`, each cause is a final state of its own for each state that it is reached from.
    """

    initial: Hashable
    entries: tuple[tuple[Hashable, str], ...]
    split_final: bool = False

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys([self.initial, *(state for state, _ in self.entries)]))

    def final(self, cause: Hashable, origin: Hashable) -> Hashable:
        return f"{cause}({origin})" if self.split_final else cause

    def finals(self, causes: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        origins = self.names if self.split_final else [self.initial]
        return tuple(self.final(cause, origin) for cause in causes for origin in origins)

    @property
    def columns(self) -> tuple[str, ...]:
        return (STATE,)

    @property
    def clocks(self) -> Mapping[str, Clock]:
        return {SOJOURN: Clock(STATE, None, restarts=True)}

    @property
    def moments(self) -> tuple[str, ...]:
        return tuple(at for _, at in self.entries)

    def describe(self) -> tuple[str, str]:
        return "States", ", ".join([str(self.initial), *(f"{state} from {at}" for state, at in self.entries)])

    def read(self, people: People, table: pd.DataFrame, found: Findings) -> tuple[Ints, Floats, Ints, Ints]:
        """The person, moment, row and position in `entries` of every entry, by person and moment."""
        given = np.array([read_moments(table, at, "states", people, found) for at in self.moments])
        given = given.reshape(len(self.entries), len(table))
        found.check(
            table, (given == -np.inf).any(axis=0), "A state is entered at -inf in {rows}. Give the moment."
        )
        entry, row = np.nonzero(np.isfinite(given))
        person, moment = people.of_row[row], given[entry, row]
        # A person's rows repeat the moments. Only a stable sort has the notes count the same row for each.
        order = in_order(person, moment) if len(people) == len(table) else np.lexsort((moment, person))
        return person[order], moment[order], row[order], entry[order]

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Passage:
        person, moment, row, entry = self.read(people, table, found)
        codes = np.array([self.names.index(state) for state, _ in self.entries], dtype=np.int64)

        last = ends_of_ties(person, moment, people.tolerance)
        tie = runs(last)
        latest, tied = np.zeros(last.sum(), dtype=np.int64), np.zeros(last.sum(), dtype=bool)
        np.maximum.at(latest, tie, entry)
        tied[tie[codes[entry] != codes[latest[tie]]]] = True
        person, moment, row, state = person[last], moment[last], row[last], codes[latest]
        late = people.after_exit(person, moment)
        at_once = "Two states are entered at one moment in {rows}, which go straight to the one listed last."
        count(found, table, np.unique(row[tied & ~late]), at_once, warn=True)
        count(found, table, np.unique(row[late]), "A state is entered after exit in {rows}, and so never.")

        # Entry to the initial state before follow-up is no transition, but it starts the sojourn.
        before = np.where(firsts(person), -people.by_entry(person, moment).astype(int), np.roll(state, 1))
        again = (state == before) & ~late
        count(
            found, table, np.unique(row[again]), "Passed over an entry to the present state in {rows}.", True
        )
        kept = ~late & ~again
        count_edges(people, table, person[kept], moment[kept], row[kept], found)
        return Passage(Timeline.of(person[kept], moment[kept], len(people)), state[kept])

    def apply(self, lines: Records, people: People, plan: Passage) -> Records:
        lines, current, elapsed = plan.timeline.overlay(lines, people.of(lines))
        state = pd.Categorical.from_codes(pick(plan.state, current, 0).astype(np.int64), pd.Index(self.names))
        sojourn = np.where(current < 0, lines.entry - people.entry[people.of(lines)], elapsed)
        return extended(lines, {STATE: state}, {SOJOURN: sojourn})

    def as_transitions(self, lines: Records, people: People, plan: Passage) -> Records:
        """With where each line leads as its cause: 1 + the position in `names` and then in `finals`."""
        entered = np.where(lines.duration > 0, plan.timeline.at_exit(lines, people.of(lines)), -1)
        states, final = len(self.names), lines.cause
        if self.split_final:
            final = (final - 1) * states + lines.data[STATE].cat.codes.to_numpy() + 1
        cause = np.where(lines.cause > 0, final + states, pick(plan.state, entered, -1) + 1)
        return replace(lines, cause=cause.astype(np.int32))


def count_edges(
    people: People, table: pd.DataFrame, person: Ints, moment: Floats, row: Ints, found: Findings
) -> None:
    """Count the moments that are not plainly within follow-up."""
    lines, line, early = people.lines, people.line_at(person, moment), people.by_entry(person, moment)
    reach = moment + people.tolerance[person]
    with_event = (reach >= pick(lines.entry + lines.duration, line, np.inf)) & (
        pick(lines.cause, line, 0) > 0
    )
    at_censoring = (line >= 0) & (reach >= people.exit[person]) & ~with_event
    for chosen, warn, sentence in (
        (early, False, "A state is entered at or before entry in {rows}, whose follow-up starts in it."),
        (
            with_event,
            True,
            "A state is entered at the very moment of the event in {rows}. The event counts from the state "
            "before. To count both transitions, move the moment a little earlier.",
        ),
        (
            at_censoring,
            False,
            "A state is entered at the moment of censoring in {rows}; that transition counts.",
        ),
        (
            (line < 0) & ~early,
            True,
            "A state is entered in a gap of follow-up in {rows}. The state changes with no transition.",
        ),
    ):
        count(found, table, np.unique(row[chosen]), sentence, warn)
