"""Lengths of time that know their unit, as R's difftime does.

Beside a plain number a span counts in its own unit. Beside a date or another span it must be converted.
"""

from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.dates import SECONDS
from poissonrate.formula._values import numeric
from poissonrate.formula.calls._dates import is_duration

DAY = SECONDS["days"]


class _Column(pd.Series):  # type: ignore[misc]
    """Whatever pandas works out from it is a plain Series."""

    seconds = DAY


class _Constant(float):
    seconds = DAY


def unit_of(x: Any) -> int | None:
    """The seconds in the unit of a span, of a duration or of a list of them; None for anything else."""
    if isinstance(x, list):
        units = set(map(unit_of, x)) if x and unit_of(x[0]) else set()
        return units.pop() if len(units) == 1 else None
    return x.seconds if isinstance(x, _Column | _Constant) else DAY if is_duration(x) else None


def as_span(values: Any, seconds: int | None) -> Any:
    """Mark numbers as lengths of time in a unit of so many seconds, if there is one."""
    if seconds is None or np.ndim(values) > 1:
        return values
    if np.ndim(values) and not isinstance(values, pd.Series):
        return [as_span(value, seconds) for value in values]
    span = _Column(values, copy=False) if np.ndim(values) else _Constant(values)
    span.seconds = seconds
    return span


def in_unit(x: Any, seconds: int | None) -> Any:
    """A span in another unit; anything else as it is."""
    own = unit_of(x)
    if own is None or seconds is None or own == seconds:
        return x
    return as_span(numeric(x) * own / seconds, seconds)


def first_unit(*values: Any) -> int | None:
    """The unit of the first span among the values."""
    return next(filter(None, map(unit_of, values)), None)


def in_one_unit(*values: Any) -> tuple[list[Any], int | None]:
    """The values and the unit that their spans share, which as in R is seconds if they had several."""
    units = set(map(unit_of, values)) - {None}
    seconds = SECONDS["secs"] if len(units) > 1 else next(iter(units), None)
    return [in_unit(value, seconds) for value in values], seconds
