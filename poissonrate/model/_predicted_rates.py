"""Rates, counts and rate ratios on new rows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, as_positive
from poissonrate._core.frames import numbers
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate._core.results import estimate_table
from poissonrate.errors import DataError, FitWarning, UnavailableError
from poissonrate.estimation._estimate import Linear
from poissonrate.formula._design import Term, columns_of
from poissonrate.model._inference import exponentiated
from poissonrate.model._model import Model
from poissonrate.model._prediction import (
    check_estimable,
    incomplete_rows,
    labels_of,
    locate,
    needed_columns,
    on_scales,
    read_newdata,
    scale_values,
)
from poissonrate.model.forms._predicting import Factor, infer_product
from poissonrate.model.hazards._curve_scales import choose_along
from poissonrate.model.history._clocks import check_possible, implied, with_implied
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
    rows = on_scales(model, needed_columns(frame, columns_of(terms)))
    main = locate(model, form.main_terms(terms), rows)[0]
    if form.link == "identity":
        check_estimable(model, main, frame.index)
        main, factors = main.plus(main, -1), [Factor(0, main)]
    else:
        factors = [Factor(1, locate(model, dose, rows)[0])] if (dose := form.err_terms(terms)) else []
    if factors and (negative := factors[0].value(model.estimate.point) < 0).any():
        raise UnavailableError(
            f"The rate would be negative in {name_rows(frame.index[negative])}, so the model does not hold "
            "there. Ask for values that the data cover."
        )
    return main, factors


def with_gaps(frame: pd.DataFrame, known: Bools, columns: Iterable[Floats], **about: Any) -> pd.DataFrame:
    """The results of the `known` rows, with missing ones for the rest."""
    keys, values = labels_of(frame), np.full((4, len(frame)), np.nan)
    values[:, known] = list(columns)
    return estimate_table(keys, *values, kind="estimates", groups=list(map(str, keys.columns)), **about)


def _estimates(
    model: Model,
    rows: pd.Index,
    parts: tuple[Linear, list[Factor]],
    method: str,
    alpha: float,
    *,
    ratios: bool,
) -> tuple[Floats, ...]:
    check_estimable(model, parts[0], rows, ratios=ratios)
    results = infer_product(model, *parts, method, alpha)
    if method == "wald" and (lacking := np.isinf(results[0]) | model.estimate.on_edge).any():
        warn(
            f"The estimate for {name_rows(rows[lacking])} rests on cells whose rate is 0, so "
            f"it has no Wald limits. For those, {model.remedy}.",
            FitWarning,
        )
    return exponentiated(*results)


def rate_unit(model: Model, frame: pd.DataFrame, per: float) -> tuple[str, float | Floats, float]:
    """What the fit predicts, the factor that turns `rate_parts` into that, and the person-time it is for."""
    denominator = model.denominator
    own = 1 if model.form.role == "ratio" else denominator.per
    per = own if isinstance(per, _Unstated) else as_positive(per, "per")
    if denominator.kind != "expected" or model.form.role:
        return model.ratio.rpartition("_")[0], per / own, per
    if (reference := denominator.reference_rates(frame)) is not None:
        return "rate", reference * per, per
    warn(
        f"{denominator.label} holds expected events, so these are ratios of observed to expected events, "
        "and not rates. Multiply them by the reference rate for a rate.",
        FitWarning,
    )
    return "smr", per / own, per / own


def _after_history(model: Model, frame: pd.DataFrame, history: Any, along: str | None) -> pd.DataFrame:
    if history is None:
        if along is not None:
            raise DataError(
                "along= says on which time scale the moments of history= lie. Give both or neither."
            )
        return with_implied(frame, model.scales, model.design.columns)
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
    frame = with_typical_groups([model], read_newdata(newdata))
    rows = _after_history(model, frame, history, along)
    known = ~incomplete_rows(model, rows)
    if history is not None:
        known &= frame[choose_along(model, along)].notna().to_numpy()
    rows = rows[known]
    quantity, times, per = rate_unit(model, rows, per)
    columns = (
        times * x for x in _estimates(model, rows.index, rate_parts(model, rows), method, alpha, ratios=False)
    )
    return with_gaps(frame, known, columns, per=per, quantity=quantity, alpha=alpha, method=method)


def predict_count(model: Model, newdata: Any, method: str, alpha: float) -> pd.DataFrame:
    frame = with_typical_groups([model], read_newdata(newdata))
    form, denominator = model.form, model.denominator
    amounts = [*denominator.columns, form.column, *(form.reference.covariates if form.reference else ())]
    amounts += list(form.reference.breaks if form.reference else ())
    gaps = frame.loc[:, frame.columns.isin(amounts)].isna().to_numpy().any(axis=1)
    rows = with_implied(frame, model.scales, model.design.columns)
    rows = rows[known := ~(incomplete_rows(model, rows) | gaps)]
    found = _estimates(model, rows.index, rate_parts(model, rows), method, alpha, ratios=False)
    times = (
        _expected(model, rows)
        if form.role == "ratio"
        else denominator.read(needed_columns(rows, denominator.columns))
    )
    plus = _expected(model, rows) if form.role == "excess" else 0.0
    value, error, low, high = (times * part for part in found)
    columns = value + plus, error, low + plus, high + plus
    return with_gaps(frame, known, columns, quantity="count", alpha=alpha, method=method)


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


def paired_rows(
    model: Model, newdata: Any, reference: Any
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, list[str]]:
    """The result's rows; both sides, which share what only one gives; and the columns that both give."""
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
    (top, changed), (bottom, others) = _borrowing(model, frame, base), _borrowing(model, base, frame)
    return frame, top, bottom, [*differing, *changed, *others]


def _borrowing(model: Model, own: pd.DataFrame, other: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """`own` with the other side's further columns, and the names of those that its own exposures overrule.

    Someone who was never exposed does not take on the other side's time since exposure.
    """
    side = pd.concat([own, other.drop(columns=own.columns, errors="ignore")], axis=1)
    overruled = {
        name: np.where(np.isnan(settled), numbers(other[name], name), settled)
        for name, settled in implied(own, model.scales, model.design.columns).items()
        if name in other.columns and not np.isnan(settled).all()
    }
    side = side.assign(**overruled)
    check_possible(side, model.scales, model.design.columns)
    return side, list(overruled)


def rate_ratio(model: Model, newdata: Any, reference: Any, method: str, alpha: float) -> pd.DataFrame:
    """Terms that neither side gives cancel."""
    frame, first, second, differing = paired_rows(model, newdata, reference)
    terms = [term for term in model.design.terms if any(name in differing for name in term.columns)]
    # Nothing cancels from a sum.
    summed = model.design.terms if model.form.link == "identity" else model.form.err_terms(model.design.terms)
    terms = [
        term for term in model.design.terms if term in terms or (term in summed and set(summed) & set(terms))
    ]
    known = ~(incomplete_rows(model, first, terms) | incomplete_rows(model, second, terms))
    (top, above), (bottom, below) = (rate_parts(model, side[known], terms) for side in (first, second))
    parts = top.plus(bottom, -1), [*above, *(Factor(f.constant, f.linear, -1) for f in below)]
    columns = _estimates(model, frame.index[known], parts, method, alpha, ratios=True)
    quantity = model.ratio.replace("difference", "ratio")
    return with_gaps(frame, known, columns, quantity=quantity, alpha=alpha, method=method)
