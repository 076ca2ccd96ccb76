"""From follow-up to groups of risk sets, and from their step functions to a table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints, as_floats, built
from poissonrate._core.frames import as_names, plain
from poissonrate._core.intervals import check_alpha, normal_quantile, wald_limits
from poissonrate._core.messages import check_choice, first_few, suggest
from poissonrate._core.results import ESTIMATE_COLUMNS, check_names, estimate_table, with_step_curves
from poissonrate._core.step_curves import StepCurve
from poissonrate.classical.survival._doubts import Doubts
from poissonrate.classical.survival._restricted_mean import Areas, Group, RestrictedMeans
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._times import position, read_times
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


@dataclass(frozen=True)
class Request:
    """The arguments that the three estimators share. With `only`, other causes count as no event at all."""

    cohort: Cohort
    times: Any
    by: Any
    along: str | None
    start: Any
    extrapolate: bool
    method: str
    alpha: float
    only: Sequence[int] | None = None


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
    times, start = _times_and_start(request, scale)
    records = _from_start(request.cohort.complete_lines([*by, *states], scale), scale, start)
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


def check_groups(cohort: Cohort, by: Sequence[str], taken: Sequence[str]) -> None:
    check_names(by, ("at_risk", "events", *taken))
    if scales := [name for name in by if name in cohort.scales]:
        raise DataError(f"{scales[0]!r} is a time scale. Group by a column, such as its band at entry.")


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


def choose_scale(cohort: Cohort, along: str | None) -> str:
    scales = cohort.scales
    if along is None and len(scales) > 1 + bool(cohort.states):
        raise DataError(f"There are several time scales: {first_few(scales)}. Choose one with along=.")
    if along is not None and along not in scales:
        raise DataError(f"along: there is no time scale {along!r}. {suggest(along, scales)}")
    return along or scales[0]


def read_moments(values: Any, name: str, *, dated: bool) -> Floats:
    """A time or several on a scale; if it is `dated`, they may be dates."""
    given = np.atleast_1d(built(values, name))
    if given.ndim > 1 or not given.size:
        raise DataError(f"{name} must be a time or a list of times; its shape is {given.shape}.")
    if dated and given.dtype.kind in "OUM":
        dates = read_times(plain(pd.Series(given)), name)
        given = position(dates.values, dates.kind)
    return as_floats(given, name)


def _times_and_start(request: Request, scale: str) -> tuple[Floats | None, float | None]:
    dated = scale == request.cohort.calendar
    times = None if request.times is None else read_moments(request.times, "times", dated=dated)
    if request.start is None:
        return times, None
    start = read_moments(request.start, "start", dated=dated)
    if len(start) > 1 or np.isinf(start[0]):
        raise DataError(f"start must be one finite time; got {first_few(start)}.")
    if times is not None and (early := times < start[0]).any():
        raise DataError(f"times must not be before start={start[0]:g}; got {first_few(times[early])}.")
    return times, float(start[0])


def _from_start(records: Records, scale: str, start: float | None) -> Records:
    """The follow-up after `start`."""
    if start is not None:
        wait = start - records.start[scale]
        wait = np.where(wait > records.tolerance, wait, 0)
        kept = (wait == 0) | (records.duration - wait > records.tolerance)
        records = records.between(wait, np.full(len(wait), np.inf)).take(kept)
    if not len(records):
        raise DataError("No follow-up is left to estimate from. Check start=, the breaks and missing values.")
    return records


def groups_of(keys: pd.DataFrame) -> Iterator[tuple[int, str, Ints]]:
    """Per group, in sorted order: one of its rows, words that name it, and all of its rows."""
    pattern, examples = find_patterns((keys[name] for name in keys), len(keys))
    members = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])
    for example, rows in zip(examples, members, strict=True):
        yield example, ", ".join(f"{name}={keys[name].iloc[example]}" for name in keys), rows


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
