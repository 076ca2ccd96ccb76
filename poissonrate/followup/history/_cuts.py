"""An exposure that begins at a moment given on the person's own row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._step import Clock, Step, extended, read_moments
from poissonrate.followup.history._timeline import People, Timeline


@dataclass(frozen=True)
class Cut(Step[Timeline]):
    """Its timeline is by row, not by person."""

    at: str
    name: str
    scale: str | None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def clocks(self) -> Mapping[str, Clock]:
        return {} if self.scale is None else {self.scale: Clock(self.name)}

    @property
    def moments(self) -> tuple[str, ...]:
        return (self.at,)

    def describe(self) -> tuple[str, str]:
        return "Time-varying", f"{self.name}: 1 after {self.at}"

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Timeline:
        moment = read_moments(table, self.at, "at", people, found)
        if self.scale is not None:
            endless = f"{self.at!r} is -inf in {{rows}}, where {self.scale!r} has no value. Give the moment."
            found.check(table, moment == -np.inf, endless)
        rows = np.flatnonzero(moment < np.inf)
        return Timeline.of(rows, moment[rows], len(table))

    def apply(self, lines: Records, people: People, plan: Timeline) -> Records:
        lines, current, elapsed = plan.overlay(lines, lines.rows)
        column = {self.name: (on := current >= 0).astype(np.int64)}
        if self.scale is None:
            return extended(lines, column)
        return extended(lines, column, {self.scale: elapsed}, {self.scale: on.astype(float)})
