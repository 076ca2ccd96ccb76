"""The step-function estimators, as values and variances at each step.

With n at risk and d events at a step, h = d/n. Where a closed formula for the variance does not hold, it
is the infinitesimal jackknife: the sum over people of the squared derivative of the estimate with respect
to their weight. Each such derivative is a combination of `Influence`s.
"""

from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate.classical.survival._risk_sets import RiskSets


class Influence(NamedTuple):
    """Per person, the running sum of w (dN − Y h) over the steps, for some weights w.

    Between two of a person's entries and exits this is ``offset − lines · drift[step]``, where `lines` is
    the number of their lines at risk. So sums over people of its products change only at entries and
    exits, and cost as much as the lines, not as people × steps.
    """

    drift: Floats  # per step: Σ w h
    offset: Floats  # per entry or exit, in the order of RiskSets.changes

    def __add__(self, other: "Influence") -> "Influence":  # type: ignore[override]
        return Influence(self.drift + other.drift, self.offset + other.offset)


def _within_people(values: Floats, first: Bools) -> Floats:
    """Cumulative sums that restart at each person."""
    total = np.cumsum(values)
    return np.asarray(total - (total - values)[first][np.cumsum(first) - 1])


def _influence(sets: RiskSets, chosen: Bools, weight: Floats) -> Influence:
    """The influence of the events of the `chosen` lines, with a weight per step."""
    drift = np.cumsum(weight * sets.events(chosen) / sets.at_risk)
    entry, exit = sets.step[sets.entry], sets.step[sets.exit]
    order, _, first = sets.changes
    change = np.column_stack([drift[entry], chosen * weight[exit] - drift[exit]]).ravel()
    return Influence(drift, _within_people(change[order], first))


def _sum_of_products(sets: RiskSets, a: Influence, b: Influence) -> Floats:
    """Σ a · b over people, at each step."""
    order, step, first = sets.changes
    lines = np.cumsum(1.0 - 2 * (order & 1))

    def total(values: Floats) -> Floats:
        change = np.where(first, values, np.diff(values, prepend=0))
        return np.cumsum(np.bincount(step, change, len(a.drift)))

    crossed = a.drift * total(lines * b.offset) + b.drift * total(lines * a.offset)
    return total(a.offset * b.offset) - crossed + a.drift * b.drift * total(lines**2)


def jackknife(sets: RiskSets, chosen: Bools, weight: Floats) -> Floats:
    """The variance of the running sum of w (dN − Y h), at each step."""
    influence = _influence(sets, chosen, weight)
    return np.maximum(_sum_of_products(sets, influence, influence), 0)


def recurrent(sets: RiskSets, chosen: Bools) -> bool:
    return bool(np.bincount(sets.people[chosen]).max(initial=0) > 1)


def over_survivors(at_risk: Floats, events: Floats) -> Floats:
    """1/(n − d); 0 where all fail, since no one's weight can then change h."""
    return np.asarray(np.divide(1, at_risk - events, out=np.zeros(len(events)), where=at_risk > events))


def cumulative_hazard(sets: RiskSets, chosen: Bools) -> tuple[Floats, Floats]:
    """Nelson-Aalen: Λ = Σ h, with variance Σ d/n², or the jackknife's if anyone has several events."""
    hazard = sets.events(chosen) / sets.at_risk
    if recurrent(sets, chosen):
        return np.cumsum(hazard), jackknife(sets, chosen, 1 / sets.at_risk)
    return np.cumsum(hazard), np.cumsum(hazard / sets.at_risk)


def survival(sets: RiskSets, chosen: Bools) -> tuple[Floats, Floats]:
    """Kaplan-Meier: S = Π (1 − h), with Greenwood's variance S² Σ h/(n − d), or the jackknife's likewise."""
    events = sets.events(chosen)
    value, weight = np.cumprod(1 - events / sets.at_risk), over_survivors(sets.at_risk, events)
    if recurrent(sets, chosen):
        relative = jackknife(sets, chosen, weight)
    else:
        relative = np.cumsum(weight * events / sets.at_risk)
    return value, np.where(value > 0, value**2 * relative, np.nan)


def incidences(sets: RiskSets, causes: int) -> list[tuple[Floats, Floats]]:
    """Aalen-Johansen, per cause c: F = Σ S₋ h_c, where S₋ is survival just before the step.

    A person's influence on F(t) is A(t) − F(t) B(t). B weighs events of any cause by 1/(n − d). A weighs
    those by F/(n − d), and adds those of cause c weighed by S₋/n.
    """
    failed = sets.cause > 0
    events = sets.events(failed)
    share = np.append(1.0, np.cumprod(1 - events / sets.at_risk)[:-1]) / sets.at_risk
    weight = over_survivors(sets.at_risk, events)
    b = _influence(sets, failed, weight)
    bb, curves = _sum_of_products(sets, b, b), []
    for code in range(1, causes + 1):
        chosen = sets.cause == code
        value = np.minimum(np.cumsum(share * sets.events(chosen)), 1)
        a = _influence(sets, chosen, share) + _influence(sets, failed, value * weight)
        squares = _sum_of_products(sets, a, a) + value**2 * bb
        variance = squares - 2 * value * _sum_of_products(sets, a, b)
        # The terms cancel where the incidence reaches 1, and rounding error is all that is left.
        curves.append((value, np.where((value > 0) & (variance > 1e-12 * squares), variance, 0.0)))
    return curves
