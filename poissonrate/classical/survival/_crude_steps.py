"""Crude probabilities of death in continuous time, with the infinitesimal jackknife's variance.

With survival S and n people at risk, the population's share is P = ∫ S Σ λ*/n dt, and the excess is
1 − S − P. A person's influence on log S is −B, where B sums (dN − Y h)/(n − d) over the steps. That on P is
A − P·B, where A = ∫ Y (S λ* dt − dP)/n + Σ P dB. Between the changes of a person's rate r and presence Y,

    A = a + r·C(t) − Y·D(t)   and   B = b − Y·E(t),

with C, D and E the same for everyone. So the sums of squares need only those of (a, r, Y, b), at the changes.
"""

from itertools import combinations_with_replacement

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.classical.survival._steps import over_survivors
from poissonrate.followup._records import Records
from poissonrate.reference._lookup import Reference


def crude_curves(
    lines: Records, sets: RiskSets, reference: Reference, along: str, times: Floats
) -> tuple[Floats, Floats]:
    """The excess and the population's share at `times`, and their variances, each of shape (2, times)."""
    moments, failed = sets.moments.time, sets.cause > 0
    rank, on = sets.moments.locate(times)
    times = np.where(on, moments[rank], times).clip(moments[0], moments[-1])
    points = np.union1d(moments, times)
    instant, place = 2 * np.searchsorted(moments, points, "right") - 1, np.searchsorted(points, moments)
    step, number = sets.step[instant], np.maximum(sets.present[instant][:-1], 1)
    events = sets.events(failed)
    survival, weight = np.cumprod(1 - events / sets.at_risk), over_survivors(sets.at_risk, events)

    line, when, change = _rate_changes(lines, sets, reference, along)
    share = survival[step[:-1]] / number
    rise = share * _expected_between(points, when, change) * (sets.present[instant][:-1] > 0)
    population, c, smooth = (np.append(0, x.cumsum()) for x in (rise, share * np.diff(points), rise / number))
    at_steps = np.append(0, population[place[sets.step_instants // 2]])
    d, e = (np.cumsum(x * weight * events / sets.at_risk) for x in (at_steps, 1))

    def passing(instants: Ints, sign: int, dying: Floats) -> Floats:
        own, zero = sets.step[instants], np.zeros(len(lines))
        a = sign * (smooth[place[instants // 2]] + d[own]) + dying * at_steps[own]
        return np.array([a, zero, zero + sign, sign * e[own] + dying])

    rates = np.array([-change * np.interp(when, points, c), change, 0 * change, 0 * change])
    entries, exits = (
        passing(sets.entry, 1, 0 * weight[:1]),
        passing(sets.exit, -1, failed * weight[sets.step[sets.exit]]),
    )
    read, back = np.unique(np.searchsorted(points, times), return_inverse=True)
    moment = np.concatenate([when, moments[sets.entry // 2], moments[sets.exit // 2]])
    person = np.concatenate([sets.people[line], sets.people, sets.people])
    squares = _sums_of_products(
        person, np.searchsorted(points[read], moment), np.hstack([rates, entries, exits]), len(read)
    )

    p, s, own = population[read], survival[step[read]], step[read]
    loads = np.array([[1 + 0 * p, c[read], k * e[own] - smooth[read] - d[own], -k] for k in (p + s, p)])
    variance = np.einsum("cit,ijt,cjt->ct", loads, squares, loads).clip(0)
    return np.array([1 - s - p, p])[:, back] * (rank >= 0), variance[:, back] * (rank >= 0)


def _rate_changes(
    lines: Records, sets: RiskSets, reference: Reference, along: str
) -> tuple[Ints, Floats, Floats]:
    """Each change in a line's reference rate, which is 0 before entry and after exit: line, time, size."""
    entry, exit = sets.moments.time[sets.entry // 2], sets.moments.time[sets.exit // 2]
    current, parts = np.zeros(len(lines)), []
    for (line, _, begin, _), rate in reference.stretches(lines):
        parts.append((line, np.minimum(entry[line] + begin, exit[line]), rate - current[line]))
        current[line] = rate
    line, when, change = map(
        np.concatenate, zip(*parts, (np.arange(len(lines)), exit, -current), strict=True)
    )
    return line, when, change


def _expected_between(points: Floats, when: Floats, change: Floats) -> Floats:
    """The deaths that the reference expects from each point to the next."""
    after = np.searchsorted(points, when)
    level = np.bincount(after, change, len(points)).cumsum()[:-1]
    within = np.bincount(after, change * (points[after] - when), len(points))[1:]
    return np.asarray((level * np.diff(points) + within).clip(0))


def _sums_of_products(person: Ints, slot: Ints, changes: Floats, slots: int) -> Floats:
    """Σ v·v' over people at each slot, where a person's v sums their columns of `changes` up to that slot."""
    order = np.argsort(person * (slots + 1) + slot, kind="stable")
    slot, changes, first = slot[order], changes[:, order], np.diff(person[order], prepend=-1) != 0
    before = changes.cumsum(axis=1) - changes
    before -= before[:, first][:, first.cumsum() - 1]
    found = np.empty((len(changes), len(changes), slots))
    for i, j in combinations_with_replacement(range(len(changes)), 2):
        growth = changes[i] * (before[j] + changes[j]) + before[i] * changes[j]
        found[i, j] = found[j, i] = np.bincount(slot, growth, slots + 1)[:-1].cumsum()
    return found
