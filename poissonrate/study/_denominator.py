"""What the events of a fit are divided by, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate._core.frames import numbered
from poissonrate._core.messages import name_rows, warn
from poissonrate.errors import DataError
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable
from poissonrate.study._offsets import (
    Factor,
    classify,
    factorise,
    split_constants,
    time_factors,
    turns_days_to_years,
)


@dataclass(frozen=True, eq=False)
class Denominator:
    """A table's column of person-time or, if `logged`, its offsets, which add. Follow-up brings its own.

    Attributes
    ----------
    kind
        "person-time"; "expected" events, which make the rates ratios; or "doubtful", if it may be either.
    per
        The units of person-time in one unit of the denominator: 1000 for ``offset(log(y / 1000))``.
    unit
        "years", if the unit of person-time is known to be that.
    days
        What a duration's days are divided by; None if the unit of person-time is not known in days.
    """

    variables: tuple[Variable, ...] = ()
    logged: bool = False
    kind: str = "person-time"
    per: float = 1.0
    unit: str | None = None
    days: float | None = None

    @classmethod
    def of_followup(cls, *, dated: bool) -> "Denominator":
        return cls(unit="years", days=DAYS_PER_YEAR) if dated else cls()

    @classmethod
    def of_table(cls, variables: Sequence[Variable], logged: bool, frame: pd.DataFrame) -> "Denominator":
        """Its scale and unit. A duration is in years, unless the offset itself converts its days."""
        factors, constants = factorise(variables, logged)
        change, per = split_constants(constants)
        durations = any(_is_duration(factor, frame) for factor in factors)
        days = None if not durations else DAYS_PER_YEAR if np.isclose(change, 1) else 1.0
        in_years = days == DAYS_PER_YEAR or turns_days_to_years(change)
        return cls(tuple(variables), logged, per=per, unit="years" if in_years else None, days=days)

    def classified(self, events: float, total: float) -> "Denominator":
        """With its kind, given the sums of the events and of its own values."""
        return replace(self, kind=classify(self._factors, self.logged, self.per, events / total))

    def in_own_unit(self) -> "Denominator":
        """For a column that is known to be in the unit of the time scales: any constant only rescales."""
        constants = factorise(self._given, self.logged)[1]
        return replace(self, per=1 / float(np.prod(constants)), unit=None) if constants else self

    @property
    def label(self) -> str:
        text = " + ".join(variable.label for variable in self._given)
        return f"offset({text})" if self.logged else text

    @property
    def columns(self) -> list[str]:
        return [name for variable in self._given for name in variable.columns]

    @property
    def _given(self) -> tuple[Variable, ...]:
        return self.variables or (Variable("person_time", Node("name", "person_time"), {}),)

    @property
    def _factors(self) -> list[Factor]:
        return factorise(self._given, self.logged)[0]

    def read(self, frame: pd.DataFrame) -> Floats:
        """Its value on each row."""
        variables, rows = self._given, numbered(frame)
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
        return time / self._duration_divisor(self._factors, rows)

    def person_time(self, frame: pd.DataFrame, values: Floats) -> Floats:
        """Each row's, where `read` gave `values`; NaN if expected events do not show it."""
        if self.kind != "expected":
            return values * self.per
        if not (factors := time_factors(self._factors)):
            return np.full(len(frame), np.nan)
        rows = numbered(frame)
        change = split_constants(factorise(self._given, self.logged)[1])[0]
        return _product(factors, rows) * change / self._duration_divisor(factors, rows)

    def reference_rates(self, frame: pd.DataFrame) -> Floats | None:
        """If expected events are person-time times a rate, and `frame` gives that rate: the rate."""
        timed = [factor.variable.node for factor in time_factors(self._factors)]
        rest = [factor for factor in self._factors if factor.variable.node not in timed]
        if not timed or any(name not in frame.columns for factor in rest for name in factor.variable.columns):
            return None
        return _product(rest, numbered(frame)) / self.per

    def _duration_divisor(self, factors: Sequence[Factor], rows: pd.DataFrame) -> float:
        power = sum(factor.power for factor in factors if _is_duration(factor, rows))
        if power and self.days is None:
            raise DataError(
                f"{self.label} holds durations, but the fit's person-time was in plain numbers, whose unit "
                "is not known. Give it as numbers in that same unit."
            )
        return float((self.days or 1) ** power)


def _product(factors: Sequence[Factor], rows: pd.DataFrame) -> Floats:
    product = np.ones(len(rows))
    for variable, power, logged in factors:
        product *= (np.exp(variable.numbers(rows)) if logged else variable.numbers(rows)) ** power
    return product


def _is_duration(factor: Factor, frame: pd.DataFrame) -> bool:
    """A column of timedeltas, or sums and differences of dates and timedeltas."""
    steps = {part.value for part in factor.variable.node.walk() if part.kind not in ("name", "constant")}
    kinds = (frame[name].dtype.kind for name in factor.variable.columns)
    return not factor.logged and steps <= {"+", "-", "pmin", "pmax"} and any(kind in "mM" for kind in kinds)


def _looks_unlogged(variable: Variable, values: Floats) -> bool:
    """No person-time reaches exp(35); below that only the name can tell, unless a value is negative."""
    if (values > 35).any():
        return True
    named_as_log = re.search(r"log|ln|off|^l(?!ex|en|i|a)", variable.label, re.IGNORECASE)
    return not named_as_log and not (values < 0).any()
