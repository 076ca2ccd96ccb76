"""What the table of a step curve remembers beyond its rows, and the times at which it reaches a risk."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from poissonrate._core.arrays import Floats, Ints

# A product of fractions that should be exactly p misses it by less than this.
_TOLERANCE = float(np.sqrt(np.finfo(float).eps))


class StepCurve(NamedTuple):
    """One group's first entry, event times and last exit; and its number at risk at any times."""

    times: Floats
    at_risk: Callable[[Floats], Ints]


StepCurves: TypeAlias = Mapping[tuple[Hashable, ...], StepCurve]


def step_quantiles(times: Floats, risk: Floats, p: Floats) -> Floats:
    """The first time at which `risk` reaches each p, or NaN. Where it stays at p, the middle of that stretch.

    >>> step_quantiles(np.arange(4.0), np.array([0, 0.25, 0.5, 0.5]), np.array([0.1, 0.25, 0.5, 0.6]))
    array([1. , 1.5, 2.5, nan])
    """
    highest = np.maximum.accumulate(np.where(np.isnan(risk), -np.inf, risk))
    reached, passed = (np.searchsorted(highest, p + margin) for margin in (-_TOLERANCE, _TOLERANCE))
    first, last = np.append(times, np.nan)[reached], np.append(times, times[-1])[passed]
    return np.asarray((first + last) / 2)
