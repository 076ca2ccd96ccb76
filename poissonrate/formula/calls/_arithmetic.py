"""Arithmetic and rounding as R does them, on numbers, dates and lengths of time."""

from functools import reduce, wraps
from typing import Any

import numpy as np
import pandas as pd

from poissonrate.formula._values import (
    Function,
    has_rows,
    numeric,
)
from poissonrate.formula.calls import _vectors as vectors
from poissonrate.formula.calls._dates import as_dates, from_days, in_one_zone, is_date
from poissonrate.formula.calls._spans import DAY, as_span, first_unit, in_one_unit, in_unit, unit_of


def as_operands(*args: Any) -> list[Any]:
    """Beside a basis, a column applies to each of its columns. Spans take the unit of the first."""
    values = [numeric(in_unit(vectors.single(arg), first_unit(*args))) for arg in args]
    if any(value.ndim == 2 for value in values):
        return [value.to_numpy()[:, None] if isinstance(value, pd.Series) else value for value in values]
    return values


def unary(function: Function) -> Function:
    return lambda x: function(numeric(x))


def binary(function: Function) -> Function:
    return lambda x, y: function(*as_operands(x, y))


def shift(function: Function) -> Function:
    """`+` or `-`. A date that is moved is a date still, and two dates differ by days."""

    def apply(x: Any, y: Any) -> Any:
        if is_date(x) and is_date(y):
            result = function(*as_operands(*in_one_zone(x, y)))
            return as_span(result, DAY) if function is np.subtract else result
        if is_date(x) or is_date(y):
            result = function(*as_operands(in_unit(x, DAY), in_unit(y, DAY)))
            return _dates_like(result, x if is_date(x) else y if function is np.add else None)
        sides, seconds = in_one_unit(x, y)
        return as_span(function(*as_operands(*sides)), seconds)

    return apply


def scaling(function: Function) -> Function:
    """`*`, `/` or a remainder. A span that is scaled keeps its unit, and a ratio of two has none."""

    def apply(x: Any, y: Any) -> Any:
        if function is np.multiply and not unit_of(x):
            x, y = y, x
        return as_span(
            function(*as_operands(x, y)), None if unit_of(y) and function is not np.mod else unit_of(x)
        )

    return apply


def keeping_unit(function: Function) -> Function:
    @wraps(function)
    def apply(x: Any, *args: Any, **options: Any) -> Any:
        return as_span(function(x, *args, **options), unit_of(x))

    return apply


def _dates_like(result: Any, *sources: Any) -> Any:
    zoned = any(isinstance(getattr(source, "dtype", None), pd.DatetimeTZDtype) for source in sources)
    return from_days(result) if all(map(is_date, sources)) and not zoned and result.ndim < 2 else result


def parallel(keeping_missing: Function, skipping_missing: Function) -> Function:
    def apply(x: Any, *others: Any, na_rm: Any = False) -> Any:
        if is_date(x):
            others = tuple(as_dates(other) if isinstance(other, str) else other for other in others)
        result = reduce(skipping_missing if na_rm else keeping_missing, as_operands(x, *others))
        return _dates_like(as_span(result, first_unit(x, *others)), x, *others)

    return apply


def log(x: Any, base: Any = None) -> Any:
    if base is None:
        return np.log(numeric(x))
    # log(1000) / log(10) falls short of 3.
    if not has_rows(base) and base in (2, 10):
        return (np.log2 if base == 2 else np.log10)(numeric(x))
    return np.divide(*map(np.log, as_operands(x, base)))


@keeping_unit
def round_decimals(x: Any, digits: Any = 0) -> Any:
    """The nearer of the two decimals around x as they are stored, and the even one on a tie."""
    values, scale = numeric(x), 10.0 ** np.floor(digits + 0.5)
    steps = np.floor(values * scale)
    down, up = steps / scale, np.ceil(values * scale) / scale
    lower = (values - down < up - values) | ((values - down == up - values) & (steps % 2 == 0))
    rounded = np.where(np.abs(steps) < 1e15, np.where(lower, down, up), values)
    return pd.Series(rounded, index=values.index) if isinstance(values, pd.Series) else rounded


@keeping_unit
def signif(x: Any, digits: Any = 6) -> Any:
    """R scales by a power of ten and rounds to even, unlike its round()."""
    values = numeric(x)
    with np.errstate(all="ignore"):
        size = np.nan_to_num(np.floor(np.log10(np.abs(values))), posinf=0, neginf=0)
        places = np.clip(np.floor(digits + 0.5), 1, 22) - 1 - size
        up, down = 10.0 ** np.clip(places, 0, 308), 10.0 ** np.maximum(-places, 0)
        return np.rint(values * up / down) / up * down
