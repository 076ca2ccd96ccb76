"""Covariates that are measured now and then, each value holding until the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate._core.frames import column, plain
from poissonrate.errors import DataError
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._step import Step, extended, read_long
from poissonrate.followup.history._timeline import People, Timeline, ends_of_ties, in_order, pick, runs


class Measured(NamedTuple):
    """For each column: its values, and which of them is in force after each moment (-1 for none)."""

    timeline: Timeline
    values: dict[str, tuple[pd.Series, Ints]]


@dataclass(frozen=True, eq=False)
class Measurements(Step[Measured]):
    """`own` are those of the `names` that the people have as a column already."""

    at: str
    names: tuple[str, ...]
    own: tuple[str, ...]
    lag: float

    @property
    def columns(self) -> tuple[str, ...]:
        return self.names

    @property
    def reads(self) -> tuple[str, ...]:
        return self.own

    @property
    def moments(self) -> tuple[str, ...]:
        return (self.at,)

    def describe(self) -> tuple[str, str]:
        lag = f" + {self.lag:.6g}" if self.lag else ""
        return "Measured", f"{', '.join(map(str, self.names))}: from {self.at}{lag}"

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Measured:
        person, moment, usable = read_long(table, self.at, "at", "the measurements", people, found)
        rows = np.flatnonzero(usable)
        rows = rows[in_order(person[rows], moment[rows])]
        person, moment = person[rows], moment[rows] + self.lag
        last = ends_of_ties(person, moment, people.tolerance)
        tie, values = runs(last), {}
        for name in self.names:
            series = column(table, name)
            if name in self.own:
                _check_alike(series, column(people.frame, name))
            given = np.flatnonzero(series.notna().to_numpy()[rows])
            again = np.flatnonzero(tie[given[1:]] == tie[given[:-1]])
            pairs = rows[given[again]], rows[given[again + 1]]
            differ = series.iloc[pairs[0]].to_numpy() != series.iloc[pairs[1]].to_numpy()
            clash = np.zeros(len(table), dtype=bool)
            clash[pairs[0][differ]] = clash[pairs[1][differ]] = True
            twice = f"{name!r} has different values for one person at one moment, in {{rows}} of the "
            found.check(table, clash, twice + "measurements. Keep one of them, or their mean.")
            latest = np.full(len(rows), -1)
            latest[given] = given
            latest = np.maximum.accumulate(latest)[last]
            latest[person[latest] != person[last]] = -1
            values[name] = series, np.where(latest < 0, -1, rows[latest])
        return Measured(Timeline.of(person[last], moment[last], len(people)), values)

    def apply(self, lines: Records, people: People, plan: Measured) -> Records:
        lines, current, _ = plan.timeline.overlay(lines, people.of(lines))
        columns = {}
        for name, (series, in_force) in plan.values.items():
            row: Ints = pick(in_force, current, -1).astype(np.int64)
            if name in self.own:
                series, row = _with_own(series, row, column(lines.data, name))
            columns[name] = plain(pd.Series(series.array.take(row, allow_fill=True))).array
        return extended(lines, columns)


def _with_own(measured: pd.Series, row: Ints, own: pd.Series) -> tuple[pd.Series, Ints]:
    """A pool of values with the line's own where there is no measurement yet, and each line's place in it."""
    parts = [measured.iloc[row[row >= 0]], own[row < 0]]
    if factors := [part for part in parts[::-1] if isinstance(part.dtype, pd.CategoricalDtype)]:
        known = [level for part in factors for level in part.cat.categories]
        others = sorted({value for part in parts for value in part.dropna().unique()} - set(known))
        kind = pd.CategoricalDtype([*dict.fromkeys(known), *others], factors[0].cat.ordered)
        parts = [part.astype(object).astype(kind) for part in parts]
    elif parts[0].dtype != parts[1].dtype and not all(part.dtype.kind in "iuf" for part in parts):
        numeric = any(part.dtype.kind in "iuf" and part.notna().any() for part in (measured, own))
        parts = [part.astype(float if numeric else object) for part in parts]
    place = np.empty(len(row), dtype=np.int64)
    place[np.argsort(row < 0, kind="stable")] = np.arange(len(row))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True), place


def _check_alike(measured: pd.Series, own: pd.Series) -> None:
    def sort(values: pd.Series) -> str:
        kind = (values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values).dtype.kind
        return "numbers" if kind in "biuf" else "times" if kind in "mM" else "text"

    if sort(measured) != sort(own) and measured.notna().any() and own.notna().any():
        raise DataError(
            f"{own.name!r} holds {sort(measured)} in the measurements but {sort(own)} in the follow-up. "
            "Convert one of them, or rename one if they are different things."
        )
