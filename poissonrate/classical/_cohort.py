"""The causes that an estimator is asked for, and their events."""

from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._events import choose_causes


def chosen_causes(cohort: Cohort, cause: Any) -> list[Any]:
    """The follow-up's own labels for one cause or several; all of them if `cause` is None."""
    return [cohort.causes[code - 1] for code in choose_causes(cohort.causes, cause)]


def count_events(cohort: Cohort, cells: pd.DataFrame, causes: list[Any]) -> Floats:
    """The events of these causes in each cell of the follow-up's table."""
    columns = [f"events_{label}" for label in causes] if len(cohort.causes) > 1 else ["events"]
    return np.asarray(cells[columns].sum(axis=1), dtype=float)
