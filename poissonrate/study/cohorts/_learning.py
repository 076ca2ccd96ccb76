"""On follow-up, knots and the like are learnt from the events, so that no splitting moves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.notes import Note
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.formula._freeze import Freezer
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._values import missing_rows
from poissonrate.formula._variables import Variable, freeze_variable
from poissonrate.study._options import Options
from poissonrate.study._screening import read_weights
from poissonrate.study.time_terms._holding import rows_at
from poissonrate.study.time_terms._units import check_years_beside_days


@dataclass(frozen=True, eq=False)
class Learner:
    """Freezes a formula's variables on the events of `causes`, which have the data's `columns`."""

    formula: Formula
    namespace: Mapping[str, Any]
    columns: Sequence[str]
    causes: Sequence[int]
    options: Options

    def freezer(self, cohort: Cohort, events: pd.DataFrame | None = None) -> Freezer:
        """It learns from `events`, or else from all the events that miss no column."""

        @cache
        def sample() -> pd.DataFrame:
            rows = self._repeated(self._events(cohort).dropna() if events is None else events)
            # Knots go where a clock has run. One event at 0 stays, to hold the boundary there.
            for name in (name for name, clock in cohort.clocks.items() if clock.can_stand):
                rows[name] = rows[name].mask((rows[name] == 0) & rows[name].duplicated())
            return rows

        labels = {scale: cohort.band_labels(scale) for scale in cohort.breaks}
        known = [*cohort.scales, *cohort.columns]
        return Freezer(self.formula.text, known, self.namespace, sample, False, cohort.breaks, labels=labels)

    def freeze(self, nodes: Sequence[Node], cohort: Cohort) -> tuple[list[Variable], list[Note]]:
        """`nodes` stand for the formula's variables. The notes are doubts about their units."""
        freezer = self.freezer(cohort)
        notes = [] if cohort.kind == "numbers" else check_years_beside_days(nodes, cohort.scales, freezer)
        return self._learnt(nodes, cohort, freezer), notes

    def _learnt(self, nodes: Sequence[Node], cohort: Cohort, freezer: Freezer) -> list[Variable]:
        """They learn from the events that the fit will use."""

        def frozen(freezer: Freezer) -> list[Variable]:
            labels = map(self.formula.label, self.formula.variables)
            return [freeze_variable(node, label, freezer) for node, label in zip(nodes, labels, strict=True)]

        variables = frozen(freezer)
        # A column that is a variable by itself is needed; one inside an expression may be missing harmlessly.
        needed = {node.value for node in nodes if node.kind == "name"} | set(self.options.extra_columns)
        if set(self.columns) <= needed:
            return variables
        events = self._events(cohort).dropna(subset=[name for name in self.columns if name in needed])
        gappy = events.isna().any(axis=1).to_numpy()
        usable = ~gappy
        if gappy.any():
            rows = events[gappy].reset_index(drop=True)
            usable[gappy] = ~np.any([missing_rows(variable.raw(rows)) for variable in variables], axis=0)
        return frozen(self.freezer(cohort, events[usable])) if (usable & gappy).any() else variables

    def _events(self, cohort: Cohort) -> pd.DataFrame:
        def at_events(records: Records) -> pd.DataFrame:
            ended = records.take(np.isin(records.cause, self.causes))
            return rows_at(ended, ended.duration)

        return stack_frames(cohort.map(at_events, self.columns)[0])

    def _repeated(self, events: pd.DataFrame) -> pd.DataFrame:
        """Whole weights repeat a row, as its copies would."""
        weights = read_weights(events, self.options)
        whole = (weights == np.round(weights)).all() and weights.sum() < 2e7
        copies = (weights if whole else weights > 0).astype(int)
        return events.iloc[np.repeat(np.arange(len(events)), copies)].reset_index(drop=True)
