"""Hazards for the rows of `newdata`, or averaged over a population."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_floats
from poissonrate._core.frames import as_names, column, numbers
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate.curves._hazard import Hazard
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.model._model import Model
from poissonrate.model._prediction import labels_of, needed_columns, read_newdata
from poissonrate.model.hazards._curve_checks import refuse_ratios
from poissonrate.model.hazards._curve_scales import curve_scales, shared_along
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.hazards._timers import timed_source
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
    sources = list(map(timed_source, models, requests))
    if (
        len(frame) > 1
        and unused
        and not _are_records(models[0], frame)
        and (frame[used].nunique() == 1).all()
    ):
        warn(f"The model does not use {first_few(unused)}, so the curves of newdata's rows are all the same.")
    return [Hazard._from_source(source, labels_of(frame), along) for source in sources]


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
    frame, shares = crossed(population, settings, needed, [n for n in optional if n != along], weights)
    labels = labels_of(settings)
    return [
        Hazard._from_source(
            timed_source(model, CurveRequest(frame, own, as_names(hold), part, plan)), labels, along, shares
        )
        for model, own in zip(models, scales, strict=True)
    ]


def crossed(
    population: pd.DataFrame,
    settings: pd.DataFrame,
    needed: Sequence[str],
    optional: Sequence[str],
    weights: Any,
) -> tuple[pd.DataFrame, Floats]:
    """The population's distinct members under each of the settings in turn, and each member's share."""
    names = [*(n for n in needed if n not in optional), *(n for n in optional if n in population.columns)]
    members = needed_columns(population, [name for name in names if name not in settings.columns], "over")
    pattern, example = find_patterns((members[name] for name in members), len(members))
    shares = np.bincount(pattern, _read_shares(population, weights))
    members, shares = members.iloc[example[shares > 0]], shares[shares > 0] / shares.sum()
    repeated = members.iloc[np.tile(np.arange(len(members)), len(settings))]
    fixed = settings.iloc[np.repeat(np.arange(len(settings)), len(members))].set_axis(repeated.index)
    return pd.concat([repeated, fixed], axis=1), shares


def _read_shares(population: pd.DataFrame, weights: Any) -> Floats:
    if weights is None:
        return np.ones(len(population))
    given = numbers(column(population, weights, "weights"), weights) if isinstance(weights, str) else weights
    shares = as_floats(given, "weights")
    if shares.shape != (len(population),) or (shares < 0).any() or not 0 < shares.sum() < np.inf:
        raise DataError(
            f"weights must be {len(population):,} numbers, one per row of over: none negative, not all 0."
        )
    return shares
