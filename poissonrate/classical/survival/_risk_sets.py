"""Life lines as risk sets: who is at risk, and who fails, at each step of a curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.errors import DataError
from poissonrate.followup._records import Records
from poissonrate.followup._ties import Moments, merge_ties


@dataclass(frozen=True, eq=False)
class HeadCount:
    """The number at risk `on` each moment and `after` it; on the first moment, those who enter."""

    moments: Moments
    on: Ints
    after: Ints

    def __call__(self, times: Floats) -> Ints:
        rank, on = self.moments.locate(times)
        return np.where(rank < 0, 0, np.where(on, self.on[rank], self.after[rank]))


@dataclass(frozen=True, eq=False)
class RiskSets:
    """One group's lines. A step is an instant with events; steps count from 1, and 0 is before them all.

    Each moment has two instants. At the first, lines exit and then others enter. At the second, the lines
    of no length that have just entered exit. Instants are numbered 2 · rank and 2 · rank + 1, and a line
    is at risk at those in (entry, exit]. `state` numbers the lines' states, where those matter.
    """

    moments: Moments
    entry: Ints
    exit: Ints
    cause: Ints
    person: Any
    state: Ints | None = None

    @classmethod
    def along(cls, lines: Records, scale: str) -> "RiskSets":
        if scale in lines.speed:
            raise DataError(f"{scale!r} can stand still, so it gives no risk sets. Choose another along=.")
        entry, cause, person = lines.start[scale], lines.cause, lines.person
        moments, rank = merge_ties(
            np.concatenate([entry, entry + lines.duration]), np.tile(lines.tolerance, 2)
        )
        first, last = rank.reshape(2, -1)
        return cls(moments, 2 * first, 2 * last + (first == last), cause, person)

    def in_state(self, state: int) -> "RiskSets":
        """Some of the lines, on the same moments."""
        own = np.flatnonzero(self.state == state)
        parts = {name: getattr(self, name)[own] for name in ("entry", "exit", "cause", "person", "state")}
        return replace(self, **parts)

    def bare(self) -> "RiskSets":
        """A copy to keep, without the people's ids or anything that can be worked out again."""
        return replace(self, person=self.people)

    def _per_instant(self, instants: Ints) -> Ints:
        return np.bincount(instants, minlength=2 * len(self.moments.time))

    @cached_property
    def present(self) -> Ints:
        """The number of lines that continue beyond each instant."""
        return np.cumsum(self._per_instant(self.entry) - self._per_instant(self.exit))

    @cached_property
    def step(self) -> Ints:
        """The number of steps up to and including each instant."""
        return np.cumsum(self._per_instant(self.exit[self.cause > 0]) > 0)

    def step_at(self, times: Floats) -> Ints:
        """The last step that is not after each time."""
        rank = self.moments.locate(times)[0]
        return np.where(rank < 0, 0, self.step[2 * rank + 1])

    @cached_property
    def step_instants(self) -> Ints:
        return np.flatnonzero(np.diff(self.step, prepend=0))

    @property
    def default_times(self) -> Floats:
        """The first entry, every event time and the last exit."""
        time = self.moments.time
        return np.asarray(time[np.unique(np.concatenate([[0, len(time) - 1], self.step_instants // 2]))])

    @cached_property
    def at_risk(self) -> Floats:
        """The number at risk at each step; 1 at step 0, so that it can divide."""
        return np.append(1.0, self.present[self.step_instants - 1])

    def events(self, chosen: Bools) -> Floats:
        """The number of the `chosen` lines, which all end in an event, that end at each step."""
        return np.bincount(self.step[self.exit[chosen]], minlength=len(self.at_risk)).astype(float)

    @cached_property
    def head_count(self) -> "HeadCount":
        after = self.present[1::2]
        before = np.append(after[0], after[:-1])
        return HeadCount(self.moments, before + self.present[::2] - after, after)

    @cached_property
    def people(self) -> Ints:
        """Each line's person, numbered from 0."""
        return np.asarray(pd.factorize(self.person)[0])

    @cached_property
    def changes(self) -> tuple[Ints, Ints, Bools]:
        """Entries and exits, interleaved by line and then sorted by person and time.

        Returns that order, each change's step, and whether it is its person's first.
        """
        instants, people = np.column_stack([self.entry, self.exit]).ravel(), np.repeat(self.people, 2)
        order = np.argsort(people * len(self.step) + instants, kind="stable")
        return order, self.step[instants[order]], np.diff(people[order], prepend=-1) != 0
