"""What the events of a table are divided by."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import name_rows, warn
from poissonrate.errors import DataError
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable


@dataclass(frozen=True, eq=False)
class Denominator:
    """A table's column of person-time or, if `logged`, its offsets, which add. Follow-up brings its own."""

    variables: tuple[Variable, ...] = ()
    logged: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for variable in self._given for name in variable.columns]

    @property
    def _given(self) -> tuple[Variable, ...]:
        return self.variables or (Variable("person_time", Node("name", "person_time"), {}),)

    def read(self, frame: pd.DataFrame) -> Floats:
        """Its value on each row."""
        variables, rows = self._given, frame.reset_index(drop=True)
        values = [variable.numbers(rows) for variable in variables]
        if self.logged and len(variables) == 1 and _looks_unlogged(variables[0], values[0]):
            label = variables[0].label
            warn(f"offset({label}) looks unlogged. An offset is log person-time: write offset(log({label})).")
        with np.errstate(over="ignore"):
            time: Floats = np.exp(np.sum(values, axis=0)) if self.logged else values[0]
        if (wrong := ~((time >= 0) & (time < np.inf))).any():
            source = " + ".join(variable.label for variable in variables)
            raise DataError(
                f"The person-time from {source} is negative, infinite or missing in "
                f"{name_rows(frame.index[wrong])}. Correct or remove them."
                f"{' An offset must be the log of the person-time.' * self.logged}"
            )
        return time


def _looks_unlogged(variable: Variable, values: Floats) -> bool:
    """No person-time reaches exp(35); below that only the name can tell, unless a value is negative."""
    if (values > 35).any():
        return True
    named_as_log = re.search(r"log|ln|off|^l(?!ex|en|i|a)", variable.label, re.IGNORECASE)
    return not named_as_log and not (values < 0).any()
