"""The areas under step curves, with their variances.

`width` has the time that a curve spends at each step's value, up to where the area ends.
"""

from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate.classical.survival import _steps
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.classical.survival._state_steps import times_in_states


def survival_areas(chosen: Bools, sets: RiskSets, width: Floats) -> tuple[Floats, Floats]:
    """∫ S. With A the area that is left after a step, the variance is Σ A² h/(n − d), or the jackknife's."""
    events = sets.events(chosen)
    left = np.cumsum((np.cumprod(1 - events / sets.at_risk) * width)[::-1])[::-1]
    weight = left * _steps.over_survivors(sets.at_risk, events)
    if _steps.recurrent(sets, chosen):
        return left[:1], _steps.jackknife(sets, chosen, weight)[-1:]
    return left[:1], np.array([np.sum(left * weight * events / sets.at_risk)])


def incidence_areas(causes: int, sets: RiskSets, width: Floats) -> tuple[Floats, Floats]:
    """∫ F for each cause, as the time in a state that is entered from the first and never left."""
    as_states = replace(sets, cause=sets.cause + (sets.cause > 0), state=np.zeros_like(sets.cause))
    value, variance = times_in_states(causes + 1, 0, as_states, width)
    return value[1:], variance[1:]
