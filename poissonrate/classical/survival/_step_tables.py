"""From follow-up to groups of risk sets, and from their step functions to a table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints, as_floats, built
from poissonrate._core.frames import as_names, plain
from poissonrate._core.intervals import check_alpha, normal_quantile, wald_limits
from poissonrate._core.messages import check_choice, count, first_few, suggest, warn
from poissonrate._core.results import ESTIMATE_COLUMNS, estimate_table, with_step_curves
from poissonrate._core.step_curves import StepCurve
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._times import position, read_times
from poissonrate.followup.history._states import STATE


class Curve(NamedTuple):
    """An estimate and its variance at each step, and the lines whose events it counts.

    The curve of a state also has the lines that are `inside` it.
    """

    value: Floats
    variance: Floats
    chosen: Bools
    inside: RiskSets | None = None


@dataclass(frozen=True)
class Request:
    """The arguments that the three estimators share."""

    cohort: Cohort
    times: Any
    by: Any
    along: str | None
    start: Any
    extrapolate: bool
    method: str
    alpha: float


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
    parts, examples, whole, notes = [], [], {}, Doubts(scale, (probability or risk) and not states)
    for example, label, sets in _groups(records, by, scale):
        rows = _read_curves(sets, estimator(sets), times, request.extrapolate, notes, label, probability)
        parts.append(rows)
        examples.append(np.full(len(rows["time"]), example))
        whole[tuple(records.data[name].iloc[example] for name in by)] = StepCurve(
            sets.default_times, sets.head_count
        )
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
    table = with_step_curves(table, whole)
    return _as_risk(table) if risk else table


def check_groups(cohort: Cohort, by: Sequence[str], taken: Sequence[str]) -> None:
    if clash := [name for name in by if name in ("at_risk", "events", *taken)]:
        raise DataError(f"The result has a column {clash[0]!r} of its own. Rename yours to group by it.")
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


def read_moments(cohort: Cohort, scale: str, values: Any, name: str) -> Floats:
    """A time or several on a scale; on the calendar they may be dates."""
    given = np.atleast_1d(built(values, name))
    if given.ndim > 1 or not given.size:
        raise DataError(f"{name} must be a time or a list of times; its shape is {given.shape}.")
    if scale == cohort.calendar and given.dtype.kind in "OUM":
        dates = read_times(plain(pd.Series(given)), name)
        given = position(dates.values, dates.kind)
    return as_floats(given, name)


def _times_and_start(request: Request, scale: str) -> tuple[Floats | None, float | None]:
    times = None if request.times is None else read_moments(request.cohort, scale, request.times, "times")
    if request.start is None:
        return times, None
    start = read_moments(request.cohort, scale, request.start, "start")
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


class Doubts:
    """Collects what is doubtful about each group's curve, to warn once of each kind."""

    def __init__(self, scale: str, probability: bool, later: str = "Use start= to begin") -> None:
        self.scale, self.probability, self.later = scale, probability, later
        self.places: dict[str, list[str]] = {}

    def add(self, sentence: str, place: str, label: str) -> None:
        self.places.setdefault(sentence, []).append(f"{place} ({label})" if label else place)

    def add_end(self, sets: RiskSets, label: str) -> None:
        self.add(
            "Follow-up ends at {}, so later estimates are NaN. extrapolate=True carries the last value on.",
            f"{self.scale} {sets.moments.time[-1]:g}",
            label,
        )

    def emit(self) -> None:
        for sentence, places in self.places.items():
            warn(sentence.format("; ".join(places[:4]) + ("; ..." if len(places) > 4 else "")))

    def inspect(self, sets: RiskSets, rank: Ints, label: str) -> None:
        """Look for trouble in the risk sets up to the last moment that is read."""
        time, last = sets.moments.time, int(rank.max())
        if (gaps := np.flatnonzero(sets.present[1::2][: max(last, 0)] == 0)).size:
            self.add(
                "No one is at risk on {}. The curve stays level there, and is 0 or 1 for good if the last "
                f"one at risk failed. {self.later} where the risk set is large enough.",
                f"{self.scale} {time[gaps[0]]:g} to {time[gaps[0] + 1]:g}",
                label,
            )
        if self.probability:
            failed = sets.cause > 0
            first_event = np.full(len(failed), sets.exit.max())
            np.minimum.at(first_event, sets.people[failed], sets.exit[failed])
            if (later := sets.exit > first_event[sets.people]).any():
                self.add(
                    "Follow-up continues after an event in {}, so this is not the probability of a first "
                    "event. Keep each person's rows up to the first event, or count events with "
                    "nelson_aalen.",
                    count(later.sum(), "row"),
                    label,
                )


def _read_curves(
    sets: RiskSets,
    curves: list[Curve],
    times: Floats | None,
    extrapolate: bool,
    notes: Doubts,
    label: str,
    probability: bool,
) -> dict[str, Any]:
    """One group's rows: each curve at each time."""
    moments = sets.moments
    times = sets.default_times if times is None else times
    rank = moments.locate(times)[0]
    notes.inspect(sets, rank, label)
    step = np.where(rank < 0, 0, sets.step[2 * rank + 1])
    # A probability is known for ever once everyone has failed.
    counted = sets.events(np.any([curve.chosen for curve in curves], axis=0))
    settled = probability and (counted == sets.at_risk).any()
    if sets.state is not None:
        settled = not any(curves[state].value[-1] > 1e-13 for state in np.unique(sets.state))
    unknown = (times > moments.latest[-1]) & (not (extrapolate or settled))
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
