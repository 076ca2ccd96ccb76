"""Stays chained together: the renewal equations of a semi-Markov process, by collocation.

V_j(s), the result for someone who enters state j at s, is continuous in s. On each step of a mesh it is
taken to be the parabola through its values at three Gauss nodes. That amounts to sharing everyone who enters
during the step among three rays, with weights that keep the first two moments of the time of entry. Nothing
else is approximate: probabilities sum to 1 on any mesh, and fast rates need no short steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.integrals.sojourn._rays import Exits, Rays, Stay
from poissonrate.curves.rates._dual import ENDLESS, Dual
from poissonrate.curves.rates._sojourn import Table
from poissonrate.errors import DataError

NODES = 3
_GAUSS = (1 + np.polynomial.legendre.leggauss(NODES)[0]) / 2
# Turns the powers of a position in a step into the Lagrange weights of the nodes.
_LAGRANGE = np.linalg.inv(np.vander(_GAUSS, increasing=True))


@dataclass(frozen=True, eq=False)
class Problem:
    """One person, who is in the state of `first` at `start`, having entered it at `entry`.

    `later` has the states that can be entered and left again. `times` are in order, and after `start`.
    """

    first: Exits
    later: Sequence[Exits]
    states: int
    start: float
    entry: float
    times: Floats
    integrated: bool


class Scheme:
    """The rays of a problem on a mesh that includes its times. They serve for any rates."""

    def __init__(self, problem: Problem, mesh: Floats) -> None:
        self.problem, self.mesh, self.steps = problem, mesh, len(mesh) - 1
        # After the last break nothing depends on the moment of entry, so any one stands for all.
        lengths = np.where(mesh[1:] < ENDLESS, np.diff(mesh), 0)
        self.first = Rays(problem.first, mesh, np.array([problem.entry]), problem.integrated)
        self.later = self.rays((mesh[:-1, None] + lengths[:, None] * _GAUSS).ravel())
        self.place = {exits.state: place for place, exits in enumerate(problem.later)}
        self.reached: Ints = np.searchsorted(mesh, problem.times) - 1

    def rays(self, entry: Floats) -> list[Rays]:
        return [Rays(exits, self.mesh, entry, self.problem.integrated) for exits in self.problem.later]

    def direct(self, exits: Exits, stay: Stay) -> Floats:
        """(any, states, times): what a stay itself adds to the result, with any final state that ends it."""
        integrated = self.problem.integrated
        found = np.zeros((len(stay.inside), self.problem.states, len(self.reached)))
        found[:, exits.state] = (stay.inside.cumsum(1) if integrated else stay.inside)[:, self.reached]
        for way, target in enumerate(exits.targets):
            if target not in self.place:
                leaving = stay.leaving[:, way]
                gone = leaving[..., 0].cumsum(1)
                if integrated:
                    gone = ((gone - leaving[..., 1]) * np.diff(self.mesh)).cumsum(1)
                found[:, target] = gone[:, self.reached]
        return found

    def onward(self, exits: Exits, stay: Stay) -> Iterator[tuple[int, Floats]]:
        """Each later state that a stay leads to, with the weights (any, steps × nodes) of its rays."""
        for way, target in enumerate(exits.targets):
            if target in self.place:
                yield self.place[target], (stay.leaving[:, way] @ _LAGRANGE).reshape(len(stay.inside), -1)


class Solution:
    """A scheme at some rates."""

    def __init__(self, scheme: Scheme, tables: Sequence[Table]) -> None:
        self.scheme, self.tables = scheme, tables
        self._direct: list[Floats] = []
        self._links: list[tuple[int, int, Floats]] = []
        for origin, rays in enumerate(scheme.later):
            stay = rays.follow(tables)
            self._direct.append(scheme.direct(rays.exits, stay))
            self._links += [(origin, *link) for link in scheme.onward(rays.exits, stay)]
        value, weights = self._spread([(scheme.first.exits, scheme.first.follow(tables))])
        self.value, self._weights = value[0], weights[:, 0]

    def weighted_rays(self) -> list[tuple[Rays, Floats]]:
        return [(self.scheme.first, np.ones(1)), *zip(self.scheme.later, self._weights, strict=True)]

    def dual(self, parameters: int) -> Dual:
        """(states, times). Those whom a change in the rates sends another way go on like any others."""
        if not parameters:
            return Dual.constant(self.value)
        changes = [(r.exits, r.gradient(self.tables, w, parameters)) for r, w in self.weighted_rays()]
        return Dual(self.value, self._spread(changes)[0].transpose(1, 2, 0))

    def _spread(self, stays: Sequence[tuple[Exits, Stay]]) -> tuple[Floats, Floats]:
        """The result of some stays and of all that follow them; and the weights (later states, any, rays)."""
        scheme, size = self.scheme, len(stays[0][1].inside)
        weights = np.zeros((len(scheme.later), size, scheme.steps * NODES))
        for exits, stay in stays:
            for target, entering in scheme.onward(exits, stay):
                weights[target] += entering
        for step in range(scheme.steps if self._links else 0):
            now, after = slice(step * NODES, (step + 1) * NODES), slice((step + 1) * NODES, None)
            weights[..., now] = _mixed(weights[..., now], self._within[step])
            for origin, target, link in self._links:
                weights[target, :, after] += weights[origin, :, now] @ link[now, after]
        parts = [scheme.direct(exits, stay) for exits, stay in stays]
        parts += [np.tensordot(own, direct, 1) for own, direct in zip(weights, self._direct, strict=True)]
        return sum(parts[1:], parts[0]), weights

    @cached_property
    def _within(self) -> Floats:
        """(I − K)⁻¹ for each step, where K has the moves that follow an entry in the same step."""
        steps, size = self.scheme.steps, len(self.scheme.later) * NODES
        system = np.tile(np.eye(size), (steps, 1, 1))
        for origin, target, link in self._links:
            own = np.einsum("sisj->sij", link.reshape(steps, NODES, steps, NODES))
            system[:, origin * NODES : (origin + 1) * NODES, target * NODES : (target + 1) * NODES] -= own
        if self.scheme.mesh[-1] > ENDLESS and np.abs(np.linalg.eigvals(system[-1])).min() < 1e-10:
            raise DataError("People move among some of the states for ever. Give a finite until=.")
        return np.asarray(np.linalg.inv(system))

    def _prospects(self) -> Floats:
        """V at the nodes, of shape (later states, states × times, rays)."""
        values = np.stack([direct.reshape(len(direct), -1).T for direct in self._direct])
        for step in reversed(range(self.scheme.steps if self._links else 0)):
            now, after = slice(step * NODES, (step + 1) * NODES), slice((step + 1) * NODES, None)
            for origin, target, link in self._links:
                values[origin, :, now] += values[target, :, after] @ link[now, after].T
            values[..., now] = _mixed(values[..., now], self._within[step].T)
        return values

    def errors(self) -> Floats:
        """(states, times, steps): those who enter in a step × how far its parabolas miss V at its ends."""
        scheme, prospects = self.scheme, self._prospects()
        shape = (*self.value.shape, scheme.steps)
        errors, open_steps = np.zeros(shape), np.arange(scheme.steps) <= scheme.reached[:, None]
        for place, rays in enumerate(scheme.rays(scheme.mesh[:-1])):
            stay = rays.follow(self.tables)
            left = scheme.direct(rays.exits, stay).transpose(1, 2, 0)
            for target, entering in scheme.onward(rays.exits, stay):
                left = left + (prospects[target] @ entering.T).reshape(shape)
            right = np.concatenate([left[..., 1:], np.zeros_like(left[..., :1])], axis=2)
            # Whoever enters at the very time that is asked for is there.
            right[rays.exits.state, np.arange(shape[1]), scheme.reached] = not scheme.problem.integrated
            nodes = prospects[place].reshape(*shape, NODES)
            missed = np.abs(nodes @ _LAGRANGE[0] - left) + np.abs(nodes @ _LAGRANGE.sum(0) - right)
            errors += missed / 2 * np.abs(self._weights[place]).reshape(-1, NODES).sum(1)
        return np.asarray(errors * (open_steps & (scheme.mesh[1:] < ENDLESS)))


def _mixed(values: Floats, matrix: Floats) -> Floats:
    """`values` (states, any, nodes) times a matrix over states and nodes."""
    states, size, _ = values.shape
    return (values.swapaxes(0, 1).reshape(size, -1) @ matrix).reshape(size, states, NODES).swapaxes(0, 1)
