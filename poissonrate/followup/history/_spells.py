"""Spells of exposure, such as prescriptions or jobs, merged into each person's course."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import column, numbers
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._step import Clock, Step, count, extended, read_long, read_moments
from poissonrate.followup.history._timeline import (
    People,
    Timeline,
    ends_of_ties,
    firsts,
    in_order,
    pick,
    runs,
)

# Spells merged at once, which bounds the memory that it takes.
BLOCK = 2**18


class Course(NamedTuple):
    """The level of exposure after each moment, and its integral up to that moment."""

    timeline: Timeline
    level: Floats
    total: Floats


@dataclass(frozen=True, eq=False)
class Spells(Step[Course]):
    start: str
    stop: str
    name: str
    dose: str | None
    lag: float
    grace: float

    @property
    def columns(self) -> tuple[str, ...]:
        return self.name, f"{self.name}_ever"

    @property
    def clocks(self) -> Mapping[str, Clock]:
        return {
            f"{self.name}_total": Clock(self.name, dose=self.dose),
            f"{self.name}_since": Clock(self.name, 0, needs=f"{self.name}_ever", restarts=True),
        }

    @property
    def moments(self) -> tuple[str, ...]:
        return self.start, self.stop

    def describe(self) -> tuple[str, str]:
        text = f"{self.name}: from {self.start} to {self.stop}" + f" + {self.grace:.6g}" * bool(self.grace)
        text += f", lagged by {self.lag:.6g}" * bool(self.lag)
        return "Spells", text + f", at {self.dose}" * bool(self.dose)

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Course:
        what = f"the spells of {self.name!r}"
        person, start, usable = read_long(table, self.start, "start", what, people, found)
        stop = read_moments(table, self.stop, "stop", people, found)
        stop, slack = np.where(np.isnan(stop), np.inf, stop), pick(people.tolerance, person, 0)
        backwards = f"{self.stop!r} is before {self.start!r} in {{rows}} of {what}. Correct or remove them."
        found.check(table, stop < start - slack, backwards)
        stop += self.grace
        empty = usable & (stop <= start + slack)
        brief = f"Left out {{rows}} of {what} that stop as they start. grace= gives them a length."
        count(found, table, empty, brief, warn=True)
        dose = None if self.dose is None else numbers(column(table, self.dose, "dose"), self.dose)
        if dose is not None:
            wrong = f"{self.dose!r} is negative, missing or infinite in {{rows}} of {what}. Correct them."
            found.check(table, ~((dose >= 0) & (dose < np.inf)), wrong)
            count(found, table, usable & (dose == 0), f"A dose of 0 is no exposure: {{rows}} of {what}.")
            usable &= (dose > 0) & (dose < np.inf)
        rows = np.flatnonzero(usable & ~empty)
        rows = rows[np.argsort(person[rows], kind="stable")]
        ranked = person[rows]
        edges = [0, *np.searchsorted(ranked, ranked[BLOCK::BLOCK]), len(rows)]
        parts = [
            _merge(person[own], start[own], stop[own], None if dose is None else dose[own], people.tolerance)
            for own in (rows[first:last] for first, last in pairwise(edges))
        ]
        person, moment, level, total = map(np.concatenate, zip(*parts, strict=True))
        moment += self.lag
        return Course(Timeline.of(person, moment, len(people)), level, total)

    def apply(self, lines: Records, people: People, plan: Course) -> Records:
        lines, current, elapsed = plan.timeline.overlay(lines, people.of(lines))
        level, (total, since) = pick(plan.level, current, 0.0), self.clocks
        on, ever = level > 0, current >= 0
        return extended(
            lines,
            dict(zip(self.columns, (on.astype(np.int64), ever.astype(np.int64)), strict=True)),
            {total: pick(plan.total, current, 0.0) + level * elapsed, since: np.where(on, 0, elapsed)},
            {total: level, since: (ever & ~on).astype(float)},
        )


def _merge(
    person: Ints, start: Floats, stop: Floats, dose: Floats | None, tolerance: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """The moments at which anyone's level changes: person, moment, level and total, as in `Course`."""
    person, moment = np.tile(person.astype(np.int32), 2), np.concatenate([start, stop])
    order = in_order(person, moment)
    person, moment = person[order], moment[order]
    running = np.cumsum(np.where(order < len(start), 1, -1))
    level = (running > 0).astype(float)
    if dose is not None:
        # Sums start afresh after each pause, so that no rounding error is carried on.
        level *= _sums_within(np.concatenate([dose, -dose])[order], runs(running == 0))
    kept = ends_of_ties(person, moment, tolerance) & (moment < np.inf)
    person, moment, level = person[kept], moment[kept], level[kept]
    kept = firsts(person) | (np.abs(np.diff(level, prepend=0)) > 1e-13 * level)
    person, moment, level = person[kept], moment[kept], level[kept]
    gained = np.where(firsts(person), 0, np.diff(moment, prepend=0) * np.roll(level, 1))
    return person, moment, level, _sums_within(gained, person)


def _sums_within(values: Floats, group: Ints) -> Floats:
    return np.asarray(pd.Series(values).groupby(group, sort=False).cumsum())
