"""From follow-up to groups of risk sets, and from their step functions to a table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha, normal_quantile, wald_limits
from poissonrate._core.messages import check_choice
from poissonrate._core.results import ESTIMATE_COLUMNS, estimate_table, with_step_curves
from poissonrate._core.step_curves import StepCurve
from poissonrate.classical.survival._doubts import Doubts
from poissonrate.classical.survival._request import (
    Request,
    check_groups,
    choose_scale,
    from_start,
    groups_of,
    read_moments,
    times_and_start,
)
from poissonrate.classical.survival._restricted_mean import Areas, Group, RestrictedMeans
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.followup._records import Records
from poissonrate.followup.history._states import STATE


class Curve(NamedTuple):
    """An estimate and its variance at each step, and the lines whose events it counts.

    The curve of a state also has the lines that are `inside` it. `areas` is for all of a group's curves.
    """

    value: Floats
    variance: Floats
    chosen: Bools
    inside: RiskSets | None = None
    areas: Areas | None = None


def step_table(
    request: Request,
    estimator: Callable[[RiskSets], list[Curve]],
    quantity: str,
    causes: Sequence[Any] | None = None,
    *,
    risk: bool = False,
) -> pd.DataFrame:
    """Apply `estimator` to each group, and read its curves, one per cause or state, at the times asked for.

    With `risk`, survival or the cumulative hazard is turned into that.
    """
    probability = quantity != "cumulative_hazard"
    check_choice(request.method, "method", ["log", "log-log", "plain"] if probability else ["log", "plain"])
    alpha, by, scale = (
        check_alpha(request.alpha),
        as_names(request.by),
        choose_scale(request.cohort, request.along),
    )
    states = [STATE] * (quantity == "probabilities")
    groups = by if causes is None else [*by, *(states or ["cause"])]
    check_groups(request.cohort, by, groups[len(by) :])
    times, start = times_and_start(request, scale)
    records = from_start(request.cohort.complete_lines([*by, *states], scale), scale, start)
    if request.only is not None:
        records = replace(records, cause=records.cause * np.isin(records.cause, request.only))
    parts, examples, whole, kept = [], [], {}, {}
    notes = Doubts(scale, (probability or risk) and not states)
    for example, label, sets in _groups(records, by, scale):
        curves, key = estimator(sets), tuple(records.data[name].iloc[example] for name in by)
        lasting = request.extrapolate or (probability and _settled(sets, curves))
        parts.append(_read_curves(sets, curves, times, lasting, notes, label))
        examples.append(np.full(len(parts[-1]["time"]), example))
        whole[key] = StepCurve(sets.default_times, sets.head_count)
        if areas := curves[0].areas:
            kept[key] = Group(label, sets.bare(), [curve.value for curve in curves], areas, lasting)
    notes.emit()
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    keys = records.data[list(by)].iloc[np.concatenate(examples)].reset_index(drop=True)
    if causes is not None:
        keys[groups[-1]] = pd.Series(causes).to_numpy()[found["curve"]]
    keys[scale] = found["time"]
    estimate, error = found["value"], np.sqrt(found["variance"])
    low, high = limits_of(estimate, error, request.method, alpha)
    values = estimate, error, np.maximum(low, 0), np.minimum(high, 1 if probability else np.inf)
    about: dict[str, Any] = {"quantity": quantity, "time": scale, "groups": groups, "observed": True}
    about["shape"] = "jumps" if times is None else "line"  # Between chosen times the steps are not known.
    table = estimate_table(keys, *values, kind="curve", method=request.method, alpha=alpha, **about)
    table["at_risk"], table["events"] = found["at_risk"], found["events"]
    origin = float(records.start[scale].min()) if start is None else start
    read = partial(read_moments, dated=scale == request.cohort.calendar)
    table = with_step_curves(table, whole, RestrictedMeans(kept, by, causes, origin, read) if kept else None)
    return _as_risk(table) if risk else table


def _as_risk(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a new table of survival, or of the cumulative hazard, into one of risk."""
    estimate, error, low, high = (table[name].to_numpy() for name in ESTIMATE_COLUMNS)
    if table.attrs["quantity"] == "survival":
        values = [1 - estimate, error, 1 - high, 1 - low]
    else:
        values = [-np.expm1(-estimate), np.exp(-estimate) * error, -np.expm1(-low), -np.expm1(-high)]
    table[list(ESTIMATE_COLUMNS)] = np.column_stack(values)
    table.attrs["quantity"] = "risk"
    return table


def limits_of(estimate: Floats, error: Floats, method: str, alpha: float) -> tuple[Floats, Floats]:
    if method == "plain":
        return wald_limits(estimate, error, alpha)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        margin = normal_quantile(alpha) * error / estimate
        if method == "log":
            low, high = estimate * np.exp(-margin), estimate * np.exp(margin)
        else:
            power = np.exp(margin / np.log(estimate))
            low, high = estimate ** (1 / power), estimate**power
    return np.where(error == 0, estimate, low), np.where(error == 0, estimate, high)


def _groups(records: Records, by: Sequence[str], scale: str) -> Iterator[tuple[int, str, RiskSets]]:
    bare = replace(records, data=records.data[[]], start={scale: records.start[scale]})
    for example, label, rows in groups_of(records.data[list(by)]):
        sets = RiskSets.along(bare.take(rows), scale)
        if STATE in records.data and STATE not in by:
            sets = replace(sets, state=records.data[STATE].cat.codes.to_numpy(np.int64)[rows])
        yield example, label, sets


def _settled(sets: RiskSets, curves: list[Curve]) -> bool:
    """A probability is known for ever once everyone has failed."""
    if sets.state is not None:
        return not any(curves[state].value[-1] > 1e-13 for state in np.unique(sets.state))
    return bool((sets.events(np.any([curve.chosen for curve in curves], axis=0)) == sets.at_risk).any())


def _read_curves(
    sets: RiskSets, curves: list[Curve], times: Floats | None, lasting: bool, notes: Doubts, label: str
) -> dict[str, Any]:
    """One group's rows: each curve at each time. If `lasting`, the last value holds for ever."""
    times = sets.default_times if times is None else times
    notes.inspect(sets, sets.moments.locate(times)[0], label)
    step, unknown = sets.step_at(times), (times > sets.moments.latest[-1]) & (not lasting)
    if unknown.any():
        notes.add_end(sets, label)
    return {
        "curve": np.repeat(np.arange(len(curves)), len(times)),
        "time": np.tile(times, len(curves)),
        "value": np.concatenate([np.where(unknown, np.nan, curve.value[step]) for curve in curves]),
        "variance": np.concatenate([np.where(unknown, np.nan, curve.variance[step]) for curve in curves]),
        "at_risk": np.concatenate([(curve.inside or sets).head_count(times) for curve in curves]),
        "events": np.concatenate([np.cumsum(sets.events(c.chosen))[step] for c in curves]).astype(np.int64),
    }
