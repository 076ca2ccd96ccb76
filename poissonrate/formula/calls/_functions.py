"""The operators and the functions without state that a formula may use, under R's names and numpy's.

A name under `YIELDING` is ours only if the caller has no function of that name.
"""

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import plain
from poissonrate.formula._engines import CONTRASTS
from poissonrate.formula._values import (
    Function,
    has_rows,
    is_factor,
    is_na,
    is_text,
    labels_of,
    missing_rows,
    numeric,
    r_label,
    unwrap,
)
from poissonrate.formula.calls import _arithmetic as arithmetic
from poissonrate.formula.calls import _calendar as calendar
from poissonrate.formula.calls import _conditions as conditions
from poissonrate.formula.calls import _factors as factors
from poissonrate.formula.calls import _vectors as vectors
from poissonrate.formula.calls._arithmetic import as_operands, binary, keeping_unit, scaling, shift, unary
from poissonrate.formula.calls._dates import as_dates
from poissonrate.formula.calls._spans import as_span

# No formula can spell this prefix, so a frozen call never mistakes the caller's function for ours.
YIELDING = "R::"


def _as_numeric(x: Any, *, units: Any = None) -> Any:
    if units is not None:
        return calendar.in_units(x, units)
    if is_factor(x):
        raise TypeError(
            "R would number the factor's levels here; add those scores as a column instead, or write "
            "as.numeric(as.character(x)) for labels that are numbers"
        )
    return numeric(pd.to_numeric(x) if is_text(x) else x)


def _as_character(x: Any) -> Any:
    if isinstance(x, pd.Series) and x.dtype.kind in "bM":
        return replace(factors.make_factor(x), text=True)
    return plain(labels_of(x, r_label)) if has_rows(x) else [r_label(v) for v in vectors.combine(x)]


def _is_missing(x: Any) -> Any:
    return pd.Series(missing_rows(x), index=unwrap(x).index) if has_rows(x) else pd.isna(x)


def _paste(*parts: Any, sep: str = " ") -> Any:
    """As in R, a missing value becomes the text "NA"."""
    if columns := [unwrap(part) for part in parts if has_rows(part)]:
        texts = [
            pd.Series("NA" if is_na(part) else labels_of(vectors.single(part), r_label), columns[0].index)
            for part in parts
        ]
        return reduce(lambda left, right: left + sep + right, (t.astype(object).fillna("NA") for t in texts))
    lists = [["NA" if is_na(v) else r_label(v) for v in vectors.combine(part)] for part in parts]
    return [sep.join(texts[k % len(texts)] for texts in lists) for k in range(max(map(len, lists)))]


def _columns(*parts: Any) -> Any:
    if not all(map(has_rows, parts)):
        raise TypeError("each argument must be a column")
    if any(map(is_factor, parts)):
        raise TypeError("a factor is not a number")
    return np.column_stack([numeric(part) for part in parts])


COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}

OPERATORS: dict[tuple[str, int], Function] = {
    ("+", 1): keeping_unit(numeric),
    ("-", 1): keeping_unit(unary(np.negative)),
    ("!", 1): conditions.negation,
    ("&", 2): conditions.connective(operator.and_),
    ("|", 2): conditions.connective(operator.or_),
    ("%in%", 2): conditions.is_in,
    (":", 2): vectors.sequence,
    ("+", 2): shift(np.add),
    ("-", 2): shift(np.subtract),
    ("*", 2): scaling(np.multiply),
    ("/", 2): scaling(np.divide),
    ("^", 2): binary(np.power),
    ("%%", 2): scaling(np.mod),
    ("%/%", 2): scaling(np.floor_divide),
    **{(symbol, 2): conditions.comparison(getattr(operator, name)) for symbol, name in COMPARISONS.items()},
}

_ELEMENTWISE = "exp expm1 log2 log10 log1p sqrt abs sign floor trunc sin cos tan tanh".split()  # noqa: SIM905

_YIELDING: dict[str, Function] = {
    "Relevel": factors.regroup,
    "relevel": factors.relevel,
    "as.ordered": lambda x: factors.make_ordered(x),
    "droplevels": lambda x: factors.make_factor(x),
    "addNA": lambda x, ifany=False: factors.make_factor(x, exclude=None),
    "contr.SAS": factors.coding("SAS"),
    "xor": lambda x, y: OPERATORS["!=", 2](conditions.truth(x), conditions.truth(y)),
    "as.double": _as_numeric,
    "as.Date": calendar.as_date,
    "difftime": calendar.difference,
    "format": calendar.format_date,
    "signif": arithmetic.signif,
    "timestamp": as_dates,
    "span": as_span,
    "cal.yr": lambda x, format=None: 1970 + numeric(as_dates(unwrap(x), format)) / 365.25,
    "cbind": _columns,
    "paste": _paste,
    "paste0": lambda *parts: _paste(*parts, sep=""),
    "rep": vectors.repeat,
    "rev": lambda x: vectors.combine(x)[::-1],
    "sort": vectors.sort,
    "unique": lambda x: list(dict.fromkeys(vectors.combine(x))),
}

# Each row of the result depends on that row alone.
FUNCTIONS: dict[str, Function] = {
    **{name: unary(getattr(np, name)) for name in _ELEMENTWISE},
    **{name: keeping_unit(unary(getattr(np, name))) for name in ("abs", "floor", "trunc")},
    **{f"np.{name}": unary(getattr(np, name)) for name in (*_ELEMENTWISE, "log", "ceil", "square", "cbrt")},
    **{f"np.{name}": binary(getattr(np, name)) for name in ("power", "minimum", "maximum")},
    **dict.fromkeys(("c", "list", "np.array"), vectors.combine),
    **dict.fromkeys(("range", "np.arange"), vectors.arange),
    **dict.fromkeys(("is.na", "np.isnan"), _is_missing),
    **{name: factors.coding(name) for name in CONTRASTS[1:]},
    **{f"contr.{name.lower()}": factors.coding(name) for name in CONTRASTS[1:]},
    **{YIELDING + name: function for name, function in _YIELDING.items()},
    "I": lambda x: x,
    "log": arithmetic.log,
    "ceiling": keeping_unit(unary(np.ceil)),
    "round": arithmetic.round_decimals,
    "np.round": lambda x, digits=0, *, decimals=0: np.round(numeric(x), int(digits or decimals)),
    "np.clip": lambda x, low, high: np.minimum(*as_operands(np.maximum(*as_operands(x, low)), high)),
    "pmin": arithmetic.parallel(np.minimum, np.fmin),
    "pmax": arithmetic.parallel(np.maximum, np.fmax),
    "seq": vectors.sequence,
    "np.linspace": lambda start, stop, num=50: vectors.sequence(start, stop, length_out=num),
    "np.isin": conditions.is_in,
    "ifelse": conditions.if_else,
    "np.where": conditions.where,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": conditions.truth,
    "as.character": _as_character,
    "factor": factors.make_factor,
    "as.factor": factors.keep_factor,
    "ordered": factors.make_ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "C": factors.coded,
    "Treatment": factors.treatment,
    "contr.treatment": factors.r_treatment,
}

# These reduce a column to a constant, which is frozen at the fit.
SUMMARIES: dict[str, Function] = {
    **{
        f"np.{name}": vectors.numpy_summary(getattr(np, name))
        for name in ("mean", "median", "min", "max", "std", "quantile", "percentile")
    },
    "mean": vectors.mean,
    "median": vectors.median,
    "quantile": vectors.quantile,
    "min": vectors.extreme(np.min),
    "max": vectors.extreme(np.max),
    "range": vectors.extreme(lambda x: [np.min(x), np.max(x)]),
    "sd": lambda x, na_rm=True: np.sqrt(vectors.variance(x, na_rm=na_rm)),
    f"{YIELDING}var": vectors.variance,
    f"{YIELDING}IQR": lambda x, na_rm=True: np.ptp(vectors.quantile(numeric(x), [0.25, 0.75], na_rm)),
}

CONSTANTS: dict[str, Any] = {
    "T": True,
    "F": False,
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_", "np.nan"), np.nan),
    **dict.fromkeys(("pi", "np.pi"), np.pi),
    **dict.fromkeys(("Inf", "inf", "np.inf"), np.inf),
    **{name: {"contrast": name} for name in CONTRASTS},
    **{f"contr.{short}": {"contrast": name} for short, name in factors.CODINGS.items()},
}

# These jump at a threshold, so whatever they are given reads float32 as the decimals that were stored.
STEPS = {
    *COMPARISONS,
    *("%in%", "%%", "%/%", "!", "&", "|", "as.integer", "as.logical", "as.character", "np.isin"),
    *("sign", "floor", "ceiling", "trunc", "round", "np.sign", "np.floor", "np.ceil", "np.trunc", "np.round"),
    *("factor", "as.factor", "ordered", "relevel", "interaction", "C", "cut", "band"),
    *(YIELDING + name for name in ("Relevel", "relevel", "as.ordered", "droplevels", "addNA")),
    *(YIELDING + name for name in ("paste", "paste0", "signif", "findInterval")),
}
