"""Aalen and Johansen's probabilities of being in each state, with the infinitesimal jackknife's variance.

At a step, p becomes p·T, where T − I holds the events from each state to each other over the number at risk.
A person's influence U on p becomes U·T + g + e: everyone at risk in state j gets g = −(p_j/n_j)·(T − I)_j,
and one who moves to k also e = (p_j/n_j)·(1_k − 1_j). The variance is Σ U'U over people. Its change at a step
needs only the sum of U in each state and the U of those who move, so the cost is not people × steps.
"""

from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.memory import check_size
from poissonrate.classical.survival._risk_sets import RiskSets


class _Lines(NamedTuple):
    """In order of person and time; each is at risk at the steps in (entry, exit]. Censoring leaves `target`
    equal to `origin`.
    """

    person: Ints
    entry: Ints
    exit: Ints
    origin: Ints
    target: Ints


class _Chain(NamedTuple):
    """By step: the number `at_risk`, T, p and g. By line: e. By person: the `pull` on the first p."""

    lines: _Lines
    at_risk: Floats
    matrices: Floats
    value: Floats
    drift: Floats
    jump: Floats
    pull: Floats


def _chain(sets: RiskSets, states: int, initial: int | None) -> _Chain:
    assert sets.state is not None
    steps, order, unit = len(sets.at_risk), np.lexsort((sets.entry, sets.people)), np.eye(states)
    check_size(80.0 * steps * states**2, "The variance of the states' probabilities", "Round the times.")
    target = np.where(sets.cause > 0, sets.cause - 1, sets.state)
    parts = sets.people, sets.step[sets.entry], sets.step[sets.exit], sets.state, target
    lines = _Lines(*(part[order] for part in parts))
    at_risk = _while_at_risk(lines, steps, states, np.ones(len(order)), np.ones(len(order))).cumsum(0)
    moves, change = np.zeros((steps, states, states)), unit[lines.target] - unit[lines.origin]
    np.add.at(moves, (lines.exit, lines.origin), change)
    increments = moves / np.maximum(at_risk, 1)[..., None]
    first, pull = _at_first(sets, states, initial)
    value = _carried(unit + increments, first[None], np.zeros((steps, 1, states)))[:, 0]
    share = np.vstack([first, value[:-1]]) / np.maximum(at_risk, 1)
    jump = share[lines.exit, lines.origin, None] * change
    return _Chain(lines, at_risk, unit + increments, value, -share[..., None] * increments, jump, pull)


def occupation(sets: RiskSets, states: int, initial: int | None) -> tuple[Floats, Floats]:
    """Each state's probability at each step, and its variance, of shape (steps + 1, states).

    A line's cause is 1 + the state that it leads to. Without `initial`, the curves start from the states of
    those who are at risk at the first step.
    """
    lines, at_risk, matrices, value, drift, jump, pull = _chain(sets, states, initial)
    variance = _variance(lines, matrices, at_risk, drift, jump, pull)
    # Where a probability is 0 or 1, rounding error is all that is left of its variance.
    return value.clip(0, 1), np.where((value > 1e-13) & (value < 1 - 1e-13), variance.clip(0), 0)


def times_in_states(states: int, initial: int | None, sets: RiskSets, width: Floats) -> tuple[Floats, Floats]:
    """Σ width · p over the steps, and its variance.

    What is added to p at a step adds that times V to the sum, where V = width · I + T·V with the next step's
    T and V. So a person's influence is the sum of their g·V and e·V.
    """
    lines, _, matrices, value, drift, jump, pull = _chain(sets, states, initial)
    backwards, stays = (
        np.roll(matrices, -1, axis=0)[::-1].swapaxes(1, 2),
        width[::-1, None, None] * np.eye(states),
    )
    left = _carried(backwards, np.zeros((states, states)), stays)[::-1].swapaxes(1, 2)
    always, influence = np.cumsum(drift @ left, axis=0), pull @ left[0]
    by_line = always[lines.exit, lines.origin] - always[lines.entry, lines.origin]
    np.add.at(influence, lines.person, by_line + np.einsum("ni,nij->nj", jump, left[lines.exit]))
    return width @ value.clip(0, 1), np.sum(influence**2, axis=0)


def _at_first(sets: RiskSets, states: int, initial: int | None) -> tuple[Floats, Floats]:
    """The probabilities before the first step, and each person's influence on them."""
    assert sets.state is not None
    unit, pull = np.eye(states), np.zeros((sets.people.max() + 1, states))
    if initial is not None:
        return unit[initial], pull
    instant = sets.step_instants[0] if len(sets.step_instants) else sets.entry.min() + 1
    there = (sets.entry < instant) & (sets.exit >= instant)
    own = unit[sets.state[there]]
    pull[sets.people[there]] = (own - own.mean(0)) / len(own)
    return own.mean(0), pull


def _while_at_risk(lines: _Lines, steps: int, states: int, coming: Floats, going: Floats) -> Floats:
    """By step and state, the sum of what the lines that have just come bring, less what those gone took."""
    changes = np.zeros((steps + 1, states, *coming.shape[1:]))
    np.add.at(changes, (lines.entry + 1, lines.origin), coming)
    np.add.at(changes, (lines.exit + 1, lines.origin), -going)
    return changes[:-1]


def _carried(matrices: Floats, first: Floats, added: Floats) -> Floats:
    """X ← X·T + added, step by step."""
    found = added.copy()
    for step, matrix in enumerate(matrices):
        found[step] += first @ matrix
        first = found[step]
    return found


def _variance(
    lines: _Lines, matrices: Floats, at_risk: Floats, drift: Floats, jump: Floats, pull: Floats
) -> Floats:
    """`drift` is g by step and state, `jump` is e by line, and `pull` is each person's U at first."""
    steps, states = at_risk.shape
    entering, leaving = _influences(lines, matrices, drift, jump, pull)
    changes = _while_at_risk(lines, steps, states, entering, leaving)
    sums = _carried(matrices, np.zeros((states, states)), changes @ matrices)
    half = (sums + at_risk[..., None] * drift / 2).swapaxes(1, 2) @ drift
    moved = lines.origin != lines.target
    np.add.at(half, lines.exit[moved], (leaving - jump / 2)[moved, :, None] * jump[moved, None])
    covariance, variance = pull.T @ pull, np.empty((steps, states))
    for step, (matrix, added) in enumerate(zip(matrices, half + half.swapaxes(1, 2), strict=True)):
        covariance = matrix.T @ covariance @ matrix + added
        variance[step] = covariance.diagonal()
    return variance


def _influences(
    lines: _Lines, matrices: Floats, drift: Floats, jump: Floats, pull: Floats
) -> tuple[Floats, Floats]:
    """The person's U at each line's entry and exit.

    With G the U of someone who is always at risk in a state and never moves, U − G is merely carried along.
    """
    products, always = _Products(matrices), _carried(matrices, np.zeros_like(drift[0]), drift)
    entering, leaving = np.empty_like(jump), np.empty_like(jump)
    influence, reached = pull.copy(), np.zeros(len(pull), dtype=np.int64)
    rank = np.arange(len(jump)) - np.searchsorted(lines.person, lines.person)
    for own in np.split(np.argsort(rank, kind="stable"), np.bincount(rank).cumsum()[:-1]):
        person, entry, exit, origin, _ = (part[own] for part in lines)
        entering[own] = products.carry(influence[person], reached[person], entry)
        apart = products.carry(entering[own] - always[entry, origin], entry, exit)
        influence[person] = leaving[own] = apart + always[exit, origin] + jump[own]
        reached[person] = exit
    return entering, leaving


class _Products:
    """Products of runs of 1, 2, 4, ... steps, from which any run is made. T need not have an inverse."""

    def __init__(self, matrices: Floats) -> None:
        self._levels = [matrices[1:]]
        while len(last := self._levels[-1]) > 1:
            self._levels.append(last[:-1:2] @ last[1::2])

    def carry(self, vectors: Floats, begin: Ints, end: Ints) -> Floats:
        """Each vector times the matrices of the steps in (begin, end]."""
        vectors, place, levels = vectors.copy(), begin.copy(), list(enumerate(self._levels))
        for turn, (level, products) in enumerate([*levels, *reversed(levels)]):
            aligned = (place >> level) % 2 == 1 if turn < len(levels) else True
            chosen = np.flatnonzero(aligned & (place + 2**level <= end))
            vectors[chosen] = np.einsum("ni,nij->nj", vectors[chosen], products[place[chosen] >> level])
            place[chosen] += 2**level
        return vectors
