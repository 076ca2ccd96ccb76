"""A condition in the formula language, as the follow-up that meets it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import pandas as pd

from poissonrate._core.frames import select
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup.history._selection import Selection
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.formula._freeze import Freezer, caller_namespace, columns_in
from poissonrate.formula._syntax import parse
from poissonrate.formula._values import unwrap
from poissonrate.formula._variables import Variable, freeze_variable


def where(cohort: Cohort, condition: str) -> Cohort:
    text, known = f"~ {condition}", [*cohort.scales, *cohort.columns]
    namespace: Mapping[str, Any] = caller_namespace()
    node = parse(text)[1]
    names = list(columns_in(node, known))
    if timed := [name for name in names if name in cohort.scales]:
        raise DataError(
            f"{timed[0]!r} is a time scale, and where() takes columns. To keep a range of it, give its "
            f"limits as breaks: .split({timed[0]}=[low, high])."
        )

    @cache
    def rows() -> pd.DataFrame:
        """What median(bmi) and its like are taken from: the rows so far, whatever their breaks."""
        plain = replace(cohort, breaks={}).admitting(cohort.scales)
        varying = any(name in cohort.history.columns for name in names)
        parts = plain.map(lambda lines: (lines if varying else lines.one_per_row()).data, names)[0]
        return select(stack_frames(parts), names)

    variable = freeze_variable(node, condition, Freezer(text, known, namespace, rows))
    chosen = cohort.adding(Selection.by_values(condition, variable.columns, partial(_value, variable)))
    if cohort.in_memory:
        # A condition that cannot be worked out is refused now, and not at the first table.
        replace(chosen, breaks={}).admitting(cohort.scales).map(len, [], whole=False)
    return chosen


def _value(variable: Variable, data: pd.DataFrame) -> object:
    return unwrap(variable.raw(data))
