"""The design on new rows: checking them, and placing them among the working parameters."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.calendar import within_years
from poissonrate._core.frames import as_frame, select
from poissonrate._core.messages import first_few, name_rows, suggest
from poissonrate._core.results import ESTIMATE_COLUMNS
from poissonrate.errors import DataError, UnavailableError
from poissonrate.estimation._estimate import Linear
from poissonrate.followup._times import position, read_times
from poissonrate.formula._design import Term, columns_of, evaluate_variables
from poissonrate.formula._matrix import build_matrix, matrix_positions
from poissonrate.formula._values import level_label, unwrap
from poissonrate.formula._variables import Variable
from poissonrate.model._model import Model
from poissonrate.model.smooths._groups import unseen_level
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


def scale_values(values: pd.Series, name: str, breaks: Floats | None = None) -> Floats:
    """Positions on a time scale; dates are positions on the calendar.

    1 January misses the whole year by hours, so a date within a day of the outer `breaks` is on them.
    """
    times = read_times(values, name)
    at = position(times.values, times.kind)
    if breaks is None or times.kind != "dates":
        return at
    return within_years(at, breaks[0], breaks[-1])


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
    if error := unseen_level(variable, rows):
        return error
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


def incomplete_rows(model: Model, frame: pd.DataFrame, terms: Sequence[Term] | None = None) -> Bools:
    """Where a missing value leaves a term undefined. A formula may well give it a meaning, with is.na()."""
    terms = model.design.terms if terms is None else terms
    rows = needed_columns(frame, columns_of(terms))
    gaps, incomplete = rows.isna(), np.zeros(len(frame), dtype=bool)
    if gaps.to_numpy().any():
        for variable, value in evaluate_variables(
            terms, on_scales(model, rows.reset_index(drop=True))
        ).items():
            incomplete |= undefined_rows(variable, value) & gaps[list(variable.columns)].to_numpy().any(
                axis=1
            )
    return incomplete


def log_rates(model: Model, frame: pd.DataFrame) -> Linear:
    """xβ, without the terms of an excess relative rate."""
    rows = on_scales(model, needed_columns(frame, model.design.columns))
    return locate(model, model.form.main_terms(model.design.terms), rows)[0]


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


def on_scales(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """Turn any dates given for the time scales of follow-up into positions."""
    scales = [] if model.spec.kind == "table" else [scale for scale in model.scales if scale in rows]
    return rows.assign(
        **{scale: scale_values(rows[scale], scale, model.scales[scale].breaks) for scale in scales}
    )
