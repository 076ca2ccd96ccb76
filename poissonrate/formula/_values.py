"""The values that expressions take.

A value with one entry per row is a Series, a 2-d array (a basis) or a `Factor`. Anything else is a constant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import numbers, plain
from poissonrate.formula.calls._dates import date_text, days, is_date, is_duration

Function = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Factor:
    """Categorical values, and how they are to be coded once the levels in use are known.

    Attributes
    ----------
    first
        The label or position of a level to move to the front, as R's relevel does.
    base
        The reference of treatment contrasts.
    size
        The number of levels that the contrasts were written for, as in `contr.sum(3)`.
    ranked
        Whether `<` goes by the order of the levels.
    trimmed
        Whether positions count only the levels that occur, as they do after R's factor().
    text
        Whether R would hold this as text. Logical values and dates keep their type, to go by either spelling.
    """

    values: pd.Series
    first: Any = None
    contrast: str = "Treatment"
    base: Any = None
    size: Any = None
    ranked: bool = False
    trimmed: bool = False
    text: bool = False


@dataclass(frozen=True, eq=False)
class Value:
    """A variable's value on some rows, which is made a factor at most once."""

    raw: Any

    @cached_property
    def factor(self) -> Factor:
        return as_factor(self.raw)


def has_rows(value: Any) -> bool:
    return isinstance(value, pd.Series | Factor) or (isinstance(value, np.ndarray) and value.ndim == 2)


def unwrap(value: Any) -> Any:
    return value.values if isinstance(value, Factor) else value


def numeric(value: Any) -> Any:
    """Floats, so that integers neither overflow nor truncate. Missing is NaN; dates are days, as in R."""
    if isinstance(value, Factor):
        raise TypeError("a factor is not a number")
    if is_date(value) or is_duration(value):
        return days(value)
    if isinstance(value, pd.Series):
        return pd.Series(numbers(value, value.name or "This value"), index=value.index, copy=False)
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, str | dict) or item is None:
            raise TypeError(f"{item!r} is not a number")
    return np.asarray(value, dtype=float)


def numeric_array(value: Any) -> Floats:
    if isinstance(value, pd.Series) and value.dtype.kind in "biuf":
        return numbers(value, value.name)
    return np.asarray(numeric(value))


def is_categorical(value: Any) -> bool:
    return isinstance(value, Factor) or (isinstance(value, pd.Series) and value.dtype.kind in "Ob")


def is_factor(value: Any) -> bool:
    """Whether R would hold this as a factor, and not as text or logical values."""
    if isinstance(value, Factor):
        return not value.text
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def is_text(value: Any) -> bool:
    if isinstance(value, Factor) and value.text:
        return True
    value = unwrap(value)
    if not isinstance(value, pd.Series):
        return isinstance(value, str)
    return bool((value.cat.categories if is_factor(value) else value).dtype.kind == "O")


def is_logical(value: Any) -> bool:
    return isinstance(value, bool | np.bool_) or (isinstance(value, pd.Series) and value.dtype.kind == "b")


def is_na(value: Any) -> bool:
    """Whether this is the constant NA."""
    return value is not None and not has_rows(value) and np.ndim(value) == 0 and bool(pd.isna(value))


def as_factor(value: Any) -> Factor:
    """Levels keep a categorical's order, and are otherwise sorted."""
    if isinstance(value, Factor):
        return value
    if not isinstance(value, pd.Series):
        raise TypeError("a factor needs one column")
    if is_factor(value):
        return Factor(value, ranked=bool(value.cat.ordered))
    codes, levels = pd.factorize(value.values if value.dtype in (int, float) else plain(value), sort=True)
    values = pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(levels), validate=False)
    return Factor(pd.Series(values, index=value.index, copy=False))


def level_label(level: Any) -> str:
    """The text by which a level is known, so that 60, 60.0 and "60" are one level."""
    if isinstance(level, float | np.floating):
        return str(int(level)) if float(level).is_integer() else f"{float(str(level)):.15g}"
    return str(level)


def r_label(level: Any) -> str:
    """The text by which R knows a level, which differs for logical values, dates and durations."""
    if is_logical(level):
        return str(level).upper()
    if is_duration(level):
        return level_label(float(days(level)))
    if isinstance(level, float) and np.isinf(level):
        return "Inf" if level > 0 else "-Inf"
    return date_text(level) if is_date(level) else level_label(level)


def labels_of(value: Any, label: Function = level_label) -> Any:
    """Each row's label, or None where it is missing; or the label of a constant."""
    if not has_rows(value):
        return label(value)
    values = as_factor(value).values
    labels = np.array([*map(label, values.cat.categories), None], dtype=object)
    return pd.Series(labels[values.cat.codes], index=values.index, dtype=object)


def missing_rows(value: Any) -> Any:
    value = unwrap(value)
    return value.isna().to_numpy() if isinstance(value, pd.Series) else np.isnan(value).any(axis=1)


def logical(result: Any, *operands: Any) -> Any:
    """A condition that is missing wherever a column among the operands is, as in R."""
    rows = [unwrap(operand) for operand in operands if has_rows(operand)]
    if not rows:
        return result
    unknown = np.logical_or.reduce([missing_rows(operand) for operand in rows])
    return pd.Series(pd.arrays.BooleanArray(np.asarray(result, dtype=bool), unknown), index=rows[0].index)


def is_float32(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype == np.float32


def as_written(values: Any) -> Floats:
    """The shortest decimals that float32 stores as these values: 0.3, and not 0.30000001192.

    Whole numbers, and values that float32 cannot hold, stay as they are.
    """
    result = np.array(values, dtype=float)
    flat = result.reshape(-1)
    with np.errstate(all="ignore"):
        pending = np.flatnonzero((flat.astype(np.float32) == flat) & (flat != np.floor(flat)))
        for digits in range(6, 10):
            stored = flat[pending]
            scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(stored))))
            rounded = np.round(stored * scale) / scale
            fits = rounded.astype(np.float32) == stored
            flat[pending[fits]], pending = rounded[fits], pending[~fits]
    return result
