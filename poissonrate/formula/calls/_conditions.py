"""Comparisons, `%in%` and ifelse, with R's rules for mixed types and missing values."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from poissonrate.formula._values import (
    Function,
    as_factor,
    has_rows,
    is_factor,
    is_logical,
    is_na,
    is_text,
    labels_of,
    level_label,
    logical,
    numeric,
    r_label,
    unwrap,
)
from poissonrate.formula.calls._dates import as_dates, in_one_zone, is_date
from poissonrate.formula.calls._spans import in_one_unit, in_unit, unit_of
from poissonrate.formula.calls._vectors import combine, single


def _condition(result: Any, *operands: Any) -> Any:
    """Missing wherever an operand is, be that a column or the constant NA."""
    if any(isinstance(operand, np.ndarray) and operand.ndim == 2 for operand in operands):
        raise TypeError("a condition needs one column, not a basis")
    value = logical(result, *operands)
    if not any(map(is_na, operands)):
        return value
    return value.mask(np.ones(len(value), dtype=bool)) if has_rows(value) else np.nan


def truth(x: Any) -> Any:
    return _condition(numeric(x) != 0, x)


def negation(x: Any) -> Any:
    return _condition(numeric(x) == 0, x)


def connective(combine_two: Function) -> Function:
    """`&` or `|`, under which FALSE & NA is FALSE and TRUE | NA is TRUE."""

    def apply(x: Any, y: Any) -> Any:
        sides = [truth(x), truth(y)]
        result = combine_two(*(pd.NA if is_na(s) else s if np.ndim(s) else bool(s) for s in sides))
        return np.nan if result is pd.NA else result

    return apply


def comparison(compare: Function) -> Function:
    def apply(left: Any, right: Any) -> Any:
        return _condition(_compare(compare, single(left), single(right)), single(left), single(right))

    return apply


def _compare(compare: Function, left: Any, right: Any) -> Any:
    if is_na(left) or is_na(right):
        return np.zeros(np.shape(unwrap(right if is_na(left) else left)), dtype=bool)
    if is_date(left) or is_date(right):
        return compare(*map(numeric, _comparable_dates(unwrap(left), unwrap(right))))
    (left, right), _ = in_one_unit(left, right)
    if compare not in (operator.eq, operator.ne):
        return compare(*(_ranks(left, right) or _ordered_values(left, right)))
    if not (is_text(left) or is_text(right) or _is_factor_of_dates(left) or _is_factor_of_dates(right)):
        return compare(numeric(unwrap(left)), numeric(unwrap(right)))
    if has_rows(left) != has_rows(right):
        same = is_in(left, right) if has_rows(left) else is_in(right, left)
    else:
        same = labels_of(left, r_label) == labels_of(right, r_label)
    return compare(same, True)


def _is_factor_of_dates(value: Any) -> bool:
    return is_factor(value) and unwrap(value).cat.categories.dtype.kind in "mM"


def _comparable_dates(left: Any, right: Any) -> tuple[Any, Any]:
    """Text beside a date is a date too."""
    left, right = (as_dates(v) if is_text(v) or _is_factor_of_dates(v) else v for v in (left, right))
    if is_date(left) and is_date(right):
        return in_one_zone(left, right)
    if any(has_rows(side) and not is_date(side) for side in (left, right)) and not (
        has_rows(left) and has_rows(right)
    ):
        raise TypeError(
            "a column of numbers is compared with a date. For a calendar time scale write the year, as "
            'in 2001.5 or cal.yr("2001-07-01")'
        )
    return left, right


def _ranks(left: Any, right: Any) -> list[Any]:
    """Each side's place among the levels, if one is a factor whose order was declared."""
    sides = [as_factor(side) if is_factor(side) else None for side in (left, right)]
    declared = [side.values for side in sides if side and side.ranked and side.values.cat.ordered]
    if not declared:
        return []
    levels = declared[0].cat.categories
    place = {label(level): at for at, level in enumerate(levels) for label in (level_label, r_label)}
    if all(is_factor(side) for side in (left, right)):
        if len(declared) == 2 and list(levels) == list(declared[1].cat.categories):
            return [values.cat.codes for values in declared]
    elif has_rows(left) != has_rows(right):
        limit = level_label(right if has_rows(left) else left)
        if limit in place:
            return [declared[0].cat.codes if has_rows(side) else place[limit] for side in (left, right)]
    if levels.dtype.kind == "O" or not levels.is_monotonic_increasing:
        raise TypeError(f"an ordered factor is compared with one of its levels: {', '.join(place):.200}")
    return []


def _ordered_values(left: Any, right: Any) -> list[Any]:
    if is_text(left) or is_text(right):
        raise TypeError(
            "labels have no order; compare them with == or %in%, or declare one with ordered(x, levels=)"
        )
    return [numeric(unwrap(left)), numeric(unwrap(right))]


def is_in(x: Any, table: Any) -> Any:
    """Never missing: a missing value is in the table if NA is."""
    listed = [in_unit(value, unit_of(x)) for value in combine(table) if value is not None]
    wanted = [value for value in listed if not is_na(value)]
    x = unwrap(x)
    if is_date(x):
        found = pd.Series(False, index=x.index)
        for value in wanted:
            found |= _compare(operator.eq, x, value)
    elif is_text(x) or is_factor(x) or any(map(is_text, wanted)):
        texts = {label(value) for value in wanted for label in (level_label, r_label)[not is_text(x) :]}
        values = as_factor(x).values
        listed_levels = [level_label(v) in texts or r_label(v) in texts for v in values.cat.categories]
        found = pd.Series(np.array([*listed_levels, False])[values.cat.codes], index=x.index)
    else:
        if any(map(is_date, wanted)):
            raise TypeError("a column of numbers is compared with a date")
        found = numeric(x).isin(numeric(wanted))
    return found | (x.isna() & (len(wanted) < len(listed)))


def where(test: Any, yes: Any, no: Any) -> Any:
    """Missing where the test is, or the branch that it picks; None is missing too."""
    condition, branches = numeric(test), [np.nan if side is None else single(side) for side in (yes, no)]
    if not isinstance(condition, pd.Series):
        raise TypeError("the condition must vary with one column")
    known = [branch for branch in branches if not is_na(branch)]
    if any(map(is_text, branches)):
        labels = [None if is_na(branch) else labels_of(branch, r_label) for branch in branches]
        chosen = np.where(condition != 0, *(np.asarray(side, dtype=object) for side in labels))
        chosen[condition.isna().to_numpy()] = None
        return pd.Series(chosen, index=condition.index, dtype=object)
    values = [numeric(unwrap(branch)) for branch in branches]
    if any(side.ndim == 2 for side in values):
        raise TypeError("each branch must be one column, not a basis")
    result = pd.Series(np.where(condition != 0, *values), index=condition.index).where(condition.notna())
    return truth(result) if all(map(is_logical, known)) else result


def if_else(test: Any, yes: Any, no: Any) -> Any:
    if is_factor(yes) or is_factor(no):
        raise TypeError(
            "R's ifelse would turn the factor into the numbers of its levels. For its labels, wrap it in "
            "as.character(), or use np.where"
        )
    return where(test, yes, no)
