"""The events and person-time at each level of a variable, from follow-up or a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate.classical._cohort import (
    chosen_causes,
    count_events,
    read_counts,
)
from poissonrate.classical._levels import Levels, levels_of_cells, levels_of_rows
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of


@dataclass(frozen=True, eq=False)
class Margin:
    """One variable's totals. A label is None for the missing values, which come last."""

    name: str
    levels: Levels
    events: Floats
    person_time: Floats
    reference: int
    term: str

    @property
    def labels(self) -> list[str | None]:
        return self.levels.labels

    @property
    def compared(self) -> list[int]:
        """The levels that get a ratio."""
        return [k for k, label in enumerate(self.labels) if label is not None and k != self.reference]


@dataclass(frozen=True, eq=False)
class Source:
    """Rows to add up, the follow-up that they come from if any, and how to fit a model to the same data."""

    rows: pd.DataFrame
    events: Floats
    person_time: Floats
    cohort: Cohort | None
    response: str
    fit_options: dict[str, Any]

    @classmethod
    def read(cls, data: Any, names: list[str], events: str, time: str, cause: Any) -> "Source":
        if not isinstance(data, FollowUp):
            return cls(*read_counts(data, events, time), None, f"`{events}`", {"person_time": time})
        causes, cells = chosen_causes(cohort_of(data), cause), data.tabulate(names)
        observed = count_events(cohort_of(data), cells, causes)
        options = {"data": data, "cause": causes or None}
        return cls(cells, observed, cells["person_time"].to_numpy(), cohort_of(data), "", options)


def margin_of(source: Source, name: str, reference: Any) -> Margin:
    cohort = source.cohort
    found = levels_of_cells(cohort, source.rows, name) if cohort else levels_of_rows(source.rows, name)
    level, levels = found.of_row, found.labels
    if not any(label is not None for label in levels):
        raise DataError(f"{name!r} has no values in the rows that have person-time.")
    first = 0 if reference is None else found.find(reference, name)
    events, time = (np.bincount(level, x).astype(float) for x in (source.events, source.person_time))
    if (instant := time == 0).any():
        raise DataError(
            f"Level {first_few(np.array(levels)[instant])} of {name!r} has events but no person-time. Merge "
            'it with another, or pass zero_length="drop" to FollowUp.'
        )
    term = f"relevel({_factor(cohort, name)}, ref={levels[first]!r})"
    return Margin(name, found, events, time, first, term)


def _factor(cohort: Cohort | None, name: str) -> str:
    """The variable in a formula, with the levels that the table shows."""
    if cohort is None or name not in cohort.breaks:
        return f"factor(`{name}`)"
    if name != cohort.calendar or not cohort.dates:
        return f"band(`{name}`)"
    breaks = str(cohort.breaks[name].tolist()).replace("inf", "Inf")
    return f"band(`{name}`, {breaks}, labels={cohort.band_labels(name)})"
