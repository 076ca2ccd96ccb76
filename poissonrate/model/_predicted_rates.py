"""Rates, counts and rate ratios on new rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.frames import numbers
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate._core.results import estimate_table
from poissonrate.errors import DataError, FitWarning, UnavailableError
from poissonrate.estimation._estimate import Linear
from poissonrate.formula._design import Term
from poissonrate.model._curve_scales import choose_along
from poissonrate.model._inference import exponentiated
from poissonrate.model._model import Model
from poissonrate.model._prediction import (
    check_estimable,
    labels_of,
    locate,
    needed_columns,
    on_scales,
    read_newdata,
    scale_values,
)
from poissonrate.model.forms._predicting import Factor, infer_product
from poissonrate.model.history._plan import Life, Plan
from poissonrate.model.smooths._groups import with_typical_groups


class _Unstated(int):
    """The default of `per`, which is 1 unless the offset was written per 1,000 or the like."""


AS_FITTED = _Unstated(1)


def rate_parts(
    model: Model, frame: pd.DataFrame, terms: Sequence[Term] | None = None
) -> tuple[Linear, list[Factor]]:
    """What the terms, by default all, give on each row: exp of the first result, times the factors."""
    form, terms = model.form, model.design.terms if terms is None else terms
    rows = on_scales(
        model, needed_columns(frame, list(dict.fromkeys(n for term in terms for n in term.columns)))
    )
    main = locate(model, form.main_terms(terms), rows)[0]
    if form.link == "identity":
        check_estimable(model, main, frame.index)
        main, factors = main.plus(main, -1), [Factor(0, main)]
    else:
        factors = [Factor(1, locate(model, dose, rows)[0])] if (dose := form.err_terms(terms)) else []
    if factors and (negative := factors[0].value(model.estimate.point) < 0).any():
        raise UnavailableError(
            f"The rate would be negative in {name_rows(frame.index[negative])}, so the model does not hold "
            f"there. "
            "Ask for values that the data cover."
        )
    return main, factors


def _table(
    model: Model,
    frame: pd.DataFrame,
    parts: tuple[Linear, list[Factor]],
    quantity: str,
    method: str,
    alpha: float,
    times: float | Floats = 1.0,
    plus: float | Floats = 0.0,
    **about: Any,
) -> pd.DataFrame:
    check_estimable(model, parts[0], frame.index, ratios=quantity.endswith("_ratio"))
    results = infer_product(model, *parts, method, alpha)
    if method == "wald" and (lacking := np.isinf(results[0]) | model.estimate.on_edge).any():
        warn(
            f"The estimate for {name_rows(frame.index[lacking])} rests on cells whose rate is 0, so "
            f"it has no Wald limits. For those, {model.remedy}.",
            FitWarning,
        )
    keys, (value, error, low, high) = labels_of(frame), (times * part for part in exponentiated(*results))
    about |= {
        "quantity": quantity,
        "groups": [str(name) for name in keys.columns],
        "alpha": alpha,
        "method": method,
    }
    return estimate_table(keys, value + plus, error, low + plus, high + plus, kind="estimates", **about)


def _after_history(model: Model, frame: pd.DataFrame, history: Any, along: str | None) -> pd.DataFrame:
    if history is None:
        if along is not None:
            raise DataError(
                "along= says on which time scale the moments of history= lie. Give both or neither."
            )
        return frame
    along, used = choose_along(model, along), model.design.columns
    time = scale_values(needed_columns(frame, [along])[along], along)
    life = Life(Plan.read(history, model.scales, used), model.scales, used, along)
    return life.at(frame, time, inclusive=False)


def predict_rate(
    model: Model,
    newdata: Any,
    per: float,
    method: str,
    alpha: float,
    history: Any = None,
    along: str | None = None,
) -> pd.DataFrame:
    frame, denominator = with_typical_groups([model], read_newdata(newdata)), model.denominator
    own = 1 if model.form.role == "ratio" else denominator.per
    per = own if isinstance(per, _Unstated) else as_positive(per, "per")
    parts = rate_parts(model, _after_history(model, frame, history, along))
    if denominator.kind == "expected" and not model.form.role:
        if (reference := denominator.reference_rates(frame)) is not None:
            return _table(model, frame, parts, "rate", method, alpha, reference * per, per=per)
        warn(
            f"{denominator.label} holds expected events, so these are ratios of observed to expected events, "
            "and not rates. Multiply them by the reference rate for a rate.",
            FitWarning,
        )
        return _table(model, frame, parts, "smr", method, alpha, per / own, per=per / own)
    return _table(model, frame, parts, model.ratio.rpartition("_")[0], method, alpha, per / own, per=per)


def predict_count(model: Model, newdata: Any, method: str, alpha: float) -> pd.DataFrame:
    frame, role = with_typical_groups([model], read_newdata(newdata)), model.form.role
    parts = rate_parts(model, frame)
    if role == "ratio":
        return _table(model, frame, parts, "count", method, alpha, _expected(model, frame))
    time = model.denominator.read(needed_columns(frame, model.denominator.columns))
    return _table(model, frame, parts, "count", method, alpha, time, _expected(model, frame) if role else 0.0)


def _expected(model: Model, frame: pd.DataFrame) -> Floats:
    """The events that the reference predicts on each row."""
    reference, name, denominator = model.form.reference, model.form.column, model.denominator
    if reference is None:
        return numbers(needed_columns(frame, [str(name)])[name], name)
    time = denominator.read(needed_columns(frame, denominator.columns)) * denominator.per
    keys = [f"{scale}_from" if f"{scale}_from" in frame else scale for scale in reference.breaks]
    rows = needed_columns(frame, [*reference.covariates, *keys])
    positions = {
        scale: scale_values(rows[key], key) for scale, key in zip(reference.breaks, keys, strict=True)
    }
    return reference.rate_at(rows, positions, 0 * time, time) * time


def rate_ratio(model: Model, newdata: Any, reference: Any, method: str, alpha: float) -> pd.DataFrame:
    """Columns that only one side gives are shared; terms that neither side gives cancel."""
    frame, base = read_newdata(newdata), read_newdata(reference, "reference")
    if len(base) != 1 and len(frame) == 1:
        frame = frame.iloc[[0] * len(base)].reset_index(drop=True)
    if len(base) not in (1, len(frame)):
        raise DataError(
            f"reference has {len(base)} rows. Give one, or one for each of newdata's {len(frame)}."
        )
    base = base.iloc[np.arange(len(frame)) % len(base)].set_axis(frame.index)
    columns = model.design.columns
    unused = [name for name in base.columns if name not in columns]
    absent = [name for name in columns if name not in frame.columns and name not in base.columns]
    # A misspelt column would cancel unseen; whole rows of the data may bring any others along.
    if stray := [n for n in unused if n not in frame.columns or (absent and not frame[n].equals(base[n]))]:
        raise DataError(
            f"reference gives {stray[0]!r}, which the model does not use. {suggest(stray[0], columns)}"
        )
    differing = [name for name in columns if name in frame.columns and name in base.columns]
    if not differing:
        raise DataError(
            f"newdata and reference must both give a column to compare, among {first_few(columns, 12)}."
        )
    terms = [term for term in model.design.terms if any(name in differing for name in term.columns)]
    # Nothing cancels from a sum.
    summed = model.design.terms if model.form.link == "identity" else model.form.err_terms(model.design.terms)
    terms = [
        term for term in model.design.terms if term in terms or (term in summed and set(summed) & set(terms))
    ]
    (top, above), (bottom, below) = (
        rate_parts(model, pd.concat([own, other.drop(columns=own.columns, errors="ignore")], axis=1), terms)
        for own, other in ((frame, base), (base, frame))
    )
    parts = top.plus(bottom, -1), [*above, *(Factor(f.constant, f.linear, -1) for f in below)]
    return _table(model, frame, parts, model.ratio.replace("difference", "ratio"), method, alpha)
