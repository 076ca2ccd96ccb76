"""The functions of time against which proportional hazards are tested."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import check_choice, first_few, warn
from poissonrate.errors import DataError, FitWarning
from poissonrate.study.profiled._risk_sets import RiskSets

Transform = Callable[[Floats], Floats]


def read_transform(transform: Any, sets: RiskSets) -> tuple[Transform, Floats]:
    """The function, and its value for each risk set."""
    if not callable(transform):
        check_choice(transform, "transform", ("km", "rank", "identity", "log"))
    ranks, place = np.unique(sets.set_rank, return_inverse=True)
    times = sets.moments[ranks // 2]
    if transform in ("km", "rank"):
        values = (_risk_before if transform == "km" else _rank)(sets, ranks)
        function: Transform = partial(_between, times, values)
    else:
        function = partial(_checked, transform if callable(transform) else _PLAIN[transform])
        values = function(times)
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise DataError(
            "The transform has one value at all the event times, so there is no trend to test. It needs "
            'events at several times, and a function that tells them apart, such as transform="rank".'
        )
    return function, values[place]


_PLAIN: dict[str, Transform] = {"identity": np.asarray, "log": np.log}


def _between(known: Floats, values: Floats, times: Floats) -> Floats:
    return np.asarray(np.interp(times, known, values))


def _checked(function: Transform, times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        values = np.asarray(function(times.copy()), dtype=float)
    if values.shape != times.shape:
        raise DataError("transform must give one number for each of an array of times, as np.sqrt does.")
    if (wrong := ~np.isfinite(values)).any():
        raise DataError(
            f"The transform is not finite at the event times {first_few(times[wrong])}. Use "
            'transform="km", or a function that is, such as lambda t: np.log(t + 1).'
        )
    return values


def _risk_before(sets: RiskSets, ranks: Ints) -> Floats:
    """One less Kaplan and Meier's estimate just before each rank, without strata or weights."""
    at_risk = np.searchsorted(np.sort(sets.entry), ranks) - np.searchsorted(np.sort(sets.exit), ranks)
    events = np.bincount(np.searchsorted(ranks, sets.exit[sets.lines.cause > 0]))
    survival = np.append(1, np.cumprod(1 - events / at_risk)[:-1])
    if not survival[-1]:
        time = sets.moments[ranks[np.count_nonzero(survival) - 1] // 2]
        warn(
            f'Everyone at risk at {sets.along} {time:g} has the event, so transform="km" is level from there '
            'on and the test is blind to later changes. Use transform="rank".',
            FitWarning,
        )
    return np.asarray(1 - survival)


def _rank(sets: RiskSets, ranks: Ints) -> Floats:
    """The mean rank among the exits. A line that its person's next one carries on has none."""
    person = pd.factorize(sets.lines.person)[0] * (2 * len(sets.moments))
    exits = np.sort(sets.exit[(sets.lines.cause > 0) | ~np.isin(person + sets.exit, person + sets.entry)])
    return np.asarray((np.searchsorted(exits, ranks) + np.searchsorted(exits, ranks, "right") + 1) / 2)
