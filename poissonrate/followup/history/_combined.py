"""States that remember: one for each set, or each sequence, of the events that people have had."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate.followup._reading import Findings
from poissonrate.followup.history._states import Passage, States, count_edges
from poissonrate.followup.history._step import count
from poissonrate.followup.history._timeline import People, Timeline, ends_of_ties, firsts, runs

# A past is one number, with a digit for each event. This many fit into 64 bits.
MOST_EVENTS = 15


@dataclass(frozen=True, eq=False)
class CombinedStates(States):
    """`pasts` are those that occur in the data, in the order of their states."""

    ordered: bool = False
    pasts: tuple[int, ...] = ()

    @property
    def names(self) -> tuple[Hashable, ...]:
        def name(past: int) -> Hashable:
            had = [self.entries[event][0] for event in self._events(past)]
            return had[0] if len(had) == 1 else ("-" if self.ordered else "+").join(map(str, had))

        return (self.initial, *map(name, self.pasts))

    def _events(self, past: int) -> list[int]:
        """The positions in `entries` of the events of a past."""
        if self.ordered:
            return [int(digit, 16) - 1 for digit in f"{past:x}"]
        return [event for event in range(len(self.entries)) if past >> event & 1]

    def describe(self) -> tuple[str, str]:
        heading, line = super().describe()
        return heading, f"{line}; combined{' in order' * self.ordered}"

    def settled(self, found: Findings) -> "CombinedStates":
        pasts = sorted(found.labels, key=lambda past: (len(self._events(past)), self._events(past)))
        return replace(self, pasts=tuple(pasts))

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Passage:
        person, moment, row, event = self.read(people, table, found)
        late = people.after_exit(person, moment)
        count(found, table, np.unique(row[late]), "A state is entered after exit in {rows}, and so never.")
        person, moment, row, event = person[~late], moment[~late], row[~late], event[~late]

        # Events at one moment are taken in the order listed. Each counts only the first time.
        last = ends_of_ties(person, moment, people.tolerance)
        order = np.lexsort((event, tie := runs(last)))
        row, event, moment = row[order], event[order], moment[last][tie]
        _, first, which = np.unique(person * MOST_EVENTS + event, return_index=True, return_inverse=True)
        again = "Passed over a second entry to a state in {rows}: combined states count only the first."
        count(found, table, np.unique(row[tie != tie[first][which]]), again, warn=True)
        first.sort()
        person, moment, row, past = (
            person[first],
            moment[first],
            row[first],
            self._pasts(person[first], event[first]),
        )

        last = ends_of_ties(person, moment, people.tolerance)
        at_once = "Two states are entered at one moment in {rows}, which go straight to their combination"
        at_once += ", in the order listed." if self.ordered else "."
        count(found, table, np.unique(row[~last]), at_once, warn=self.ordered)
        person, moment, row, past = person[last], moment[last], row[last], past[last]
        count_edges(people, table, person, moment, row, found)

        # A state that is left by the time of entry is never seen.
        seen = np.roll(firsts(person) | ~people.by_entry(person, moment), -1)
        found.labels = np.unique(past[seen]).tolist()
        state = pd.Index(self.pasts, dtype=np.int64).get_indexer(past[seen]) + 1
        return Passage(Timeline.of(person[seen], moment[seen], len(people)), state)

    def _pasts(self, person: Ints, event: Ints) -> Ints:
        """What each person has had, up to and including each of their events."""
        rank = np.arange(len(person)) - np.searchsorted(person, person)
        past = (event + 1 if self.ordered else 2**event).astype(np.int64)
        for place in range(1, rank.max(initial=0) + 1):
            at = np.flatnonzero(rank == place)
            past[at] += past[at - 1] * (16 if self.ordered else 1)
        return past
