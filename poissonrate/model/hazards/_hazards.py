"""Hazards for the rows of `newdata`, or averaged over a population."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate.curves._hazard import Hazard
from poissonrate.curves.integrals._roster import Roster
from poissonrate.errors import DataError
from poissonrate.model._model import Model
from poissonrate.model._prediction import labels_of, read_newdata
from poissonrate.model.hazards._curve_checks import refuse_ratios
from poissonrate.model.hazards._curve_scales import curve_scales, shared_along
from poissonrate.model.hazards._members import blame, read_people, under, without
from poissonrate.model.hazards._missing import lacking, source_of_rows
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.history._plan import Plan
from poissonrate.model.smooths._groups import with_typical_groups
from poissonrate.study._study import Scale


def hazards(
    models: Sequence[Model],
    newdata: Any,
    along: str | None,
    breaks: Any,
    hold: Any,
    part: str = "total",
    history: Any = None,
) -> list[Hazard]:
    """A hazard for each model, from the same starting points."""
    refuse_ratios(models)
    frame, along = with_typical_groups(models, read_newdata(newdata)), shared_along(models, along, breaks)
    if _are_records(models[0], frame) and models[0].spec.raw_columns[0] == along:
        # In the records themselves this column is the exit, and not a starting point.
        frame = frame.drop(columns=along, errors="ignore")
    scales = [curve_scales(model, along, breaks) for model in models]
    needed = [along, *_all_inputs(models, scales, part)]
    plan = Plan.read(history, {**models[0].scales, **scales[0]}, needed)
    used = [
        name
        for name in dict.fromkeys([*needed, *plan.optional(models[0].scales, needed)])
        if name in frame.columns
    ]
    unused = [name for name in frame.columns if name not in used]
    if along not in used and (
        slips := [name for name in unused if str(name).strip().casefold() == along.casefold()]
    ):
        raise DataError(f"newdata gives {slips[0]!r}, which the model does not use. Did you mean {along!r}?")
    requests = [CurveRequest(frame, own, as_names(hold), part, plan) for own in scales]
    complete = ~lacking(models, requests).to_numpy().any(axis=1)
    sources = [
        source_of_rows(model, request, complete) for model, request in zip(models, requests, strict=True)
    ]
    if (
        complete.sum() > 1
        and unused
        and not _are_records(models[0], frame)
        and (frame.loc[complete, used].nunique(dropna=False) == 1).all()
    ):
        warn(f"The model does not use {first_few(unused)}, so the curves of newdata's rows are all the same.")
    return [Hazard._from_source(source, Roster.of(labels_of(frame), complete), along) for source in sources]


def _are_records(model: Model, frame: pd.DataFrame) -> bool:
    return bool(model.spec.raw_columns) and model.spec.raw_columns[1] in frame.columns


def _all_inputs(models: Sequence[Model], scales: Sequence[Mapping[str, Scale]], part: str) -> list[str]:
    return list(
        dict.fromkeys(name for m, s in zip(models, scales, strict=True) for name in m.curve_inputs(s, part))
    )


def standardize(
    models: Sequence[Model],
    over: Any,
    at: Any,
    along: str | None,
    weights: Any,
    breaks: Any,
    hold: Any,
    part: str = "total",
    history: Any = None,
) -> list[Hazard]:
    """A hazard for each model, all averaged over the same distinct members of the population."""
    refuse_ratios(models)
    population, settings = read_newdata(over, "over"), read_newdata(at, "at")
    settings = with_typical_groups(models, settings, population.columns)
    along = shared_along(models, along, breaks)
    scales = [curve_scales(model, along, breaks) for model in models]
    needed = _all_inputs(models, scales, part)
    plan = Plan.read(history, {**models[0].scales, **scales[0]}, [along, *needed])
    optional = plan.optional(models[0].scales, [along, *needed])
    own_starts = (
        along in population.columns and along not in settings.columns and models[0].spec.kind != "table"
    )
    if own_starts and not _are_records(models[0], population):
        warn(f"Averaged curves share one start, so over's {along!r} plays no part. Give the start in at.")
    if stray := [name for name in settings.columns if name not in (*needed, *optional, along)]:
        raise DataError(f"at gives {stray[0]!r}, which the model does not use. {suggest(stray[0], needed)}")
    if part == "excess" and models[0].form.reference is not None:
        # The same members as for the population's part, so that the two can compete.
        optional += [name for name in _all_inputs(models, scales, "total") if name not in needed + optional]
    names = [
        *(n for n in needed if n not in optional),
        *(n for n in optional if n in population and n != along),
    ]
    people = read_people(population, [name for name in names if name not in settings.columns], weights)
    frame = under(people, settings)
    requests = [CurveRequest(frame, own, as_names(hold), part, plan, averaged=True) for own in scales]
    complete, at_fault = blame(lacking(models, requests), settings)
    rows = np.outer(complete, ~at_fault.to_numpy().any(axis=1)).ravel()
    roster, people = Roster.of(labels_of(settings), complete), without(people, at_fault)
    return [
        Hazard._from_source(source_of_rows(model, request, rows), roster, along, people)
        for model, request in zip(models, requests, strict=True)
    ]
