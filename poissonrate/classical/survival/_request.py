"""What is asked of a curve without a model: its scale, times, start and groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints, as_floats, built
from poissonrate._core.frames import plain
from poissonrate._core.messages import first_few, suggest
from poissonrate._core.results import check_names
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._times import position, read_times


@dataclass(frozen=True)
class Request:
    """The arguments that the estimators share. With `only`, other causes count as no event at all."""

    cohort: Cohort
    times: Any
    by: Any
    along: str | None
    start: Any
    extrapolate: bool
    method: str
    alpha: float
    only: Sequence[int] | None = None


def check_groups(cohort: Cohort, by: Sequence[str], taken: Sequence[str]) -> None:
    check_names(by, ("at_risk", "events", *taken))
    if scales := [name for name in by if name in cohort.scales]:
        raise DataError(f"{scales[0]!r} is a time scale. Group by a column, such as its band at entry.")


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


def times_and_start(request: Request, scale: str) -> tuple[Floats | None, float | None]:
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


def from_start(records: Records, scale: str, start: float | None) -> Records:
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
