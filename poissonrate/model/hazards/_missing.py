"""Which starting points lack a value that their curve needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import column, numbers, select
from poissonrate.curves.rates._grid import Caveats
from poissonrate.curves.rates._sources import NoRates, Source
from poissonrate.formula._values import unwrap
from poissonrate.formula._variables import Variable
from poissonrate.model._model import Model
from poissonrate.model._prediction import needed_columns, scale_values
from poissonrate.model.forms._population import reference_for
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.hazards._timers import timed_source
from poissonrate.model.history._clocks import clocks_of, optional_columns
from poissonrate.study._coding import undefined_rows


def lacking(models: Sequence[Model], requests: Sequence[CurveRequest]) -> pd.DataFrame:
    """For each column that has any, where a missing value leaves one of the models without a curve."""
    found: dict[str, Bools] = {}
    for model, request in zip(models, requests, strict=True):
        for name, rows in _lacking(model, request):
            found[name] = found.get(name, False) | rows
    found = {name: rows for name, rows in found.items() if rows.any()}
    return pd.DataFrame(found, index=pd.RangeIndex(len(requests[0].frame)), dtype=bool)


def _lacking(model: Model, request: CurveRequest) -> Iterator[tuple[str, Bools]]:
    frame, reference = request.frame, reference_for(model, request.part)
    inputs = [request.along, *model.curve_inputs(request.scales, request.part)]
    timed = [*request.scales, *(reference.breaks if reference else ())]
    of_clocks = optional_columns(model.scales, inputs)
    gaps = {name: _gaps(frame, name, name in timed) for name in (*inputs, *of_clocks) if name in frame}
    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    doses = {clock.dose: clock.column for clock in clocks_of(model.scales).values() if clock.dose}
    essential = {*timed, *(reference.covariates if reference else ()), *of_clocks} - doses.keys()
    in_formula = {name for variable in model.curve_variables for name in variable.columns}
    for name in list(gaps):
        if name in doses and name in of_clocks:
            yield name, gaps[name] & _needs_dose(request, name, doses[name])
        elif name in essential or name not in in_formula:
            yield name, gaps[name]
        gaps[name] = gaps[name] & (_first_change(request, name) > _start(request))
    for variable in model.curve_variables:
        if own := [name for name in variable.columns if name in gaps and name not in essential]:
            undefined = _undefined(variable, request, np.any([gaps[name] for name in own], axis=0))
            yield from ((name, gaps[name] & undefined) for name in own)


def _gaps(frame: pd.DataFrame, name: str, is_time: bool) -> Bools:
    """Among dates that are given as text, an empty one is missing too."""
    values = column(frame, name, "newdata")
    gaps = np.asarray(values.isna())
    return np.isnan(scale_values(values, name)) if is_time and not gaps.all() else gaps


def _undefined(variable: Variable, request: CurveRequest, suspect: Bools) -> Bools:
    """Which of the `suspect` rows have no value of it. A formula may give a gap a meaning, with is.na()."""
    frame, found = request.frame, suspect.copy()
    rows = select(frame, [n for n in variable.columns if n in frame.columns], "newdata")
    for name, scale in request.scales.items():
        band = np.searchsorted(scale.breaks[1:-1], _start(request, name), side="right")
        # On follow-up a term may read the scale itself, and not a value for its band.
        times = {name: _start(request, name)} | {n: np.asarray(v)[band] for n, v in scale.values.items()}
        rows = rows.assign(**{n: values for n, values in times.items() if n in variable.columns})
    if suspect.any() and all(name in rows for name in variable.columns):
        rows = rows[suspect].reset_index(drop=True)
        if variable.levels is None and variable.smooth:
            found[suspect] = undefined_rows(variable, variable.numbers(rows))
        else:
            found[suspect] = (
                np.asarray(pd.isna(unwrap(variable.raw(rows)))).reshape(len(rows), -1).any(axis=1)
            )
    return found


def _start(request: CurveRequest, name: str | None = None) -> Floats:
    frame, name = request.frame, name or request.along
    first = np.full(len(frame), request.scales[name].breaks[0])
    return scale_values(column(frame, name), name) if name in frame.columns else first


def _first_change(request: CurveRequest, name: str) -> Floats:
    """When the plan first gives a column a value; infinite if it never does."""
    own = [change.column == name for change in request.plan.changes]
    if not any(own):
        return np.full(len(request.frame), np.inf)
    return np.asarray(request.plan.moments(request.frame, request.along, _start(request))[:, own].min(axis=1))


def _needs_dose(request: CurveRequest, dose: str, exposure: str) -> Bools:
    """Whether someone is exposed before the plan gives a dose. Nobody else needs one."""
    frame, start = request.frame, _start(request)
    begins = _first_change(request, exposure)
    if exposure in frame.columns:
        begins = np.where(numbers(column(frame, exposure), exposure) == 1, np.minimum(start, begins), begins)
    return np.asarray(begins < _first_change(request, dose))


def source_of_rows(model: Model, request: CurveRequest, complete: Bools) -> Source:
    """The rates of the `complete` rows, or a blank if there are none."""
    if complete.any():
        return timed_source(
            model, request if complete.all() else replace(request, frame=request.frame[complete])
        )
    inputs = model.curve_inputs(request.scales, request.part)
    optional = request.plan.optional(model.scales, [request.along, *inputs])
    needed_columns(request.frame, [name for name in inputs if name not in optional])
    scale = request.scales[request.along]
    breaks = scale.breaks.copy()
    if np.isinf(breaks[0]):
        breaks[0] = min(scale.earliest or 0.0, breaks[1] - 1)
    if request.part == "population":
        breaks[-1] = np.inf
    return NoRates(breaks, Caveats(model.spec.kind == "fine-gray", scales=frozenset(model.scales)))
