"""Rates, counts and rate ratios on new rows."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, as_positive
from poissonrate._core.frames import as_frame, select
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate._core.results import ESTIMATE_COLUMNS, estimate_table
from poissonrate.errors import DataError, FitWarning, UnavailableError
from poissonrate.estimation._estimate import Linear
from poissonrate.followup._times import position, read_times
from poissonrate.formula._design import Term, evaluate_variables
from poissonrate.formula._matrix import build_matrix, matrix_positions
from poissonrate.formula._values import level_label, unwrap
from poissonrate.formula._variables import Variable
from poissonrate.model._inference import exponentiated, infer
from poissonrate.model._model import Model
from poissonrate.study._coding import undefined_rows


def read_newdata(newdata: Any, name: str = "newdata") -> pd.DataFrame:
    frame = as_frame({} if newdata is None else newdata, name)
    if not len(frame):
        raise DataError(f"{name} has no rows.")
    return frame


def needed_columns(frame: pd.DataFrame, names: Sequence[str], name: str = "newdata") -> pd.DataFrame:
    if absent := [needed for needed in names if needed not in frame.columns]:
        unused = [given for given in frame.columns if given not in names]
        hint = suggest(absent[0], unused) if unused else ""
        raise DataError(
            f"{name} must give {first_few(absent, 12)}, which the model uses. {hint * hint.endswith('?')}"
        )
    return select(frame, names, name)


def scale_values(values: pd.Series, name: str) -> Floats:
    """Positions on a time scale; dates are positions on the calendar."""
    times = read_times(values, name)
    return position(times.values, times.kind)


def labels_of(frame: pd.DataFrame) -> pd.DataFrame:
    """The caller's columns, which identify the rows of a result."""
    return frame.loc[:, ~frame.columns.isin(ESTIMATE_COLUMNS)].reset_index(drop=True)


def locate(
    model: Model, terms: Sequence[Term], rows: pd.DataFrame, lenient: Collection[str] = ()
) -> tuple[Linear, Bools]:
    """The terms' part of each row's log rate.

    A value that the fit cannot place is an error, unless it comes from a `lenient` column: then its row is
    marked in the second result.
    """
    numbered = rows.reset_index(drop=True)
    values, unknown = evaluate_variables(terms, numbered), np.zeros(len(rows), dtype=bool)
    for variable, value in values.items():
        if (undefined := undefined_rows(variable, value)).any():
            if not any(name in lenient for name in variable.columns):
                raise _undefined(variable, rows[undefined])
            values[variable] = np.where(undefined if value.ndim == 1 else undefined[:, None], 0, value)
            unknown |= undefined
    matrix = build_matrix(terms, values, len(rows))
    return model.estimate.locate(matrix, matrix_positions(model.design, terms)), unknown


def _undefined(variable: Variable, rows: pd.DataFrame) -> DataError:
    where = name_rows(rows.index.unique())
    if variable.levels is not None:
        seen = unwrap(variable.raw(rows.reset_index(drop=True))).dropna().unique()
        if len(seen):
            return DataError(
                f"{variable.label} is {first_few(map(level_label, seen))} in {where}, a level that the fit "
                f"has not seen. Its levels are {first_few(variable.levels, 12)}."
            )
    given = first_few(rows[variable.columns[0]].unique())
    return DataError(
        f"{variable.label} is missing or out of range in {where}, where {variable.columns[0]} is {given}."
    )


def log_rates(model: Model, frame: pd.DataFrame) -> Linear:
    return locate(model, model.design.terms, on_scales(model, needed_columns(frame, model.design.columns)))[0]


def check_estimable(model: Model, linear: Linear, labels: pd.Index, *, ratios: bool = False) -> None:
    """Ratios may be infinite; a rate that would be lies outside what the data cover."""
    limits = model.estimate.limits(linear.real_excess)
    if (wrong := np.isnan(limits) | ((limits == np.inf) & (not ratios))).any():
        aliased = linear.real_excess[wrong][:, model.estimate.boundary :].any(axis=0)
        names = np.array(model.design.names, dtype=object)[model.estimate.aliased][aliased]
        reason = f"the aliased {first_few(names)}" if len(names) else "cells that have no events"
        raise UnavailableError(
            f"The result for {name_rows(labels[wrong])} cannot be estimated: it depends on {reason}. Ask for "
            "combinations that the data cover, or simplify the model."
        )


def _table(
    model: Model,
    frame: pd.DataFrame,
    linear: Linear,
    times: float | Floats,
    quantity: str,
    method: str,
    alpha: float,
    **about: Any,
) -> pd.DataFrame:
    check_estimable(model, linear, frame.index, ratios=quantity == model.spec.ratio)
    results = infer(model, linear, method, alpha)
    if method == "wald" and (infinite := np.isinf(results[0])).any():
        warn(
            f"The estimate for {name_rows(frame.index[infinite])} rests on cells without events, so "
            f"it has no Wald limits. For those, {model.remedy}.",
            FitWarning,
        )
    keys, scaled = labels_of(frame), (times * part for part in exponentiated(*results))
    groups = [str(name) for name in keys.columns]
    return estimate_table(
        keys, *scaled, kind="estimates", quantity=quantity, groups=groups, alpha=alpha, method=method, **about
    )


class _Unstated(int):
    """The default of `per`, which is 1 unless the offset was written per 1,000 or the like."""


AS_FITTED = _Unstated(1)


def predict_rate(model: Model, newdata: Any, per: float, method: str, alpha: float) -> pd.DataFrame:
    frame, denominator = read_newdata(newdata), model.denominator
    per = denominator.per if isinstance(per, _Unstated) else as_positive(per, "per")
    linear, times = log_rates(model, frame), per / denominator.per
    if denominator.kind == "expected":
        if (reference := denominator.reference_rates(frame)) is not None:
            return _table(model, frame, linear, reference * per, "rate", method, alpha, per=per)
        warn(
            f"{denominator.label} holds expected events, so these are ratios of observed to expected events, "
            "and not rates. Multiply them by the reference rate for a rate.",
            FitWarning,
        )
        return _table(model, frame, linear, times, "smr", method, alpha, per=times)
    return _table(
        model, frame, linear, times, model.spec.ratio.removesuffix("_ratio"), method, alpha, per=per
    )


def predict_count(model: Model, newdata: Any, method: str, alpha: float) -> pd.DataFrame:
    frame = read_newdata(newdata)
    time = model.denominator.read(needed_columns(frame, model.denominator.columns))
    return _table(model, frame, log_rates(model, frame), time, "count", method, alpha)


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
    names = list(dict.fromkeys(name for term in terms for name in term.columns))
    sides = []
    for own, other in ((frame, base), (base, frame)):
        whole = pd.concat([own, other.drop(columns=own.columns, errors="ignore")], axis=1)
        sides.append(locate(model, terms, on_scales(model, needed_columns(whole, names)))[0])
    return _table(model, frame, sides[0].plus(sides[1], -1), 1, model.spec.ratio, method, alpha)


def on_scales(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """Turn any dates given for the time scales of follow-up into positions."""
    scales = [] if model.spec.kind == "table" else [scale for scale in model.scales if scale in rows]
    return rows.assign(**{scale: scale_values(rows[scale], scale) for scale in scales})
