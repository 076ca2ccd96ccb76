"""The likelihood region of a fit, and how far a linear function of the parameters ranges over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import normal_quantile
from poissonrate._core.newton import Expansion, Likelihood, maximise, solve, uphill
from poissonrate.errors import FitError


@dataclass(frozen=True, eq=False)
class Region:
    """The parameters whose log-likelihood is within a given fall of its supremum.

    Where cells without events put the supremum at infinity, the parameters come in two parts. The first
    ``len(estimate)`` are *free*: they have a finite maximum. The rest are *boundary* parameters, which move
    only rates whose estimate is 0.

    Attributes
    ----------
    limit
        The log-likelihood of the free parameters, with those rates at exactly 0.
    estimate
        Its maximum.
    full
        The log-likelihood of all the parameters; `limit` itself if none is on the boundary.
    recession
        A direction, in the boundary parameters, along which `full` rises to the supremum: a unit step
        lowers the log rate of every such cell in the data by at least 1. Empty if there is none.
    dispersion
        Divides the log-likelihood, under quasi-likelihood.
    """

    limit: Likelihood
    estimate: Floats
    full: Likelihood
    recession: Floats
    dispersion: float = 1.0

    @cached_property
    def top(self) -> Expansion:
        """`limit` at its maximum."""
        return self.limit.expand(self.estimate)

    def fall(self, alpha: float) -> float:
        """How far the log-likelihood falls at the edge of the 1 − alpha region."""
        return self.dispersion * normal_quantile(alpha) ** 2 / 2

    def receded(self, fall: float) -> Floats:
        """The point on the way to the supremum at which `full` is still `fall` below it."""

        def point(depth: float) -> Floats:
            return np.concatenate([self.estimate, depth * self.recession])

        def excess(depth: float) -> float:
            return min(self.top.value - self.full.value_and_score(point(depth))[0], 1e6) - fall

        low, high = -1.0, 1.0
        while excess(low) < 0 and low > -1e9:
            low *= 2
        while excess(high) > 0 and high < 1e9:
            high *= 2
        return point(optimize.brentq(excess, low, high, xtol=1e-6))

    @cached_property
    def summit(self) -> Floats:
        """A point of `full` that is all but at the supremum."""
        return self.receded(1e-3) if len(self.recession) else self.estimate

    @cached_property
    def is_convex(self) -> bool:
        return True

    def outposts(self, edge: Floats, direction: Floats, fall: float) -> Floats:
        """Points of the region, one in each row, on other peaks or past the plane that touches it at `edge`.

        `direction` is square to that plane, and all are of `full`. A convex region has none.
        """
        return np.zeros((0, len(edge)))

    def reach(self, direction: Floats, fall: float) -> float:
        """The greatest value of ``direction @ point`` in the region."""
        return float(direction @ self.farthest(direction, fall))

    def farthest(self, direction: Floats, fall: float) -> Floats:
        """The point of the region that maximises ``direction @ point``.

        A `direction` over the free parameters gives a point of `limit`. One over all the parameters gives
        a point of `full`, and must be a direction in which the region is bounded, such as that of raising
        a rate whose estimate is 0.
        """
        if len(direction) > len(self.estimate):
            start = self.receded(fall / 2)
            return self._bracket(direction, fall, start, 0.5)
        found = self._iterate(direction, fall)
        if found is not None:
            return found
        std_error = float(np.sqrt(direction @ solve(self.top.information, direction)))
        return self._bracket(direction, fall, self.estimate, min(std_error, 1e3 * np.linalg.norm(direction)))

    def profile(self, direction: Floats, value: float, start: Floats) -> tuple[Floats, float]:
        """The best point with ``direction @ point == value``, sought from `start`, and its fall."""
        on_boundary = len(direction) > len(self.estimate)
        likelihood = self.full if on_boundary else self.limit
        ridge, tolerance = (1e-14, 1e-10) if on_boundary else (0.0, 1e-12)
        # Approach in strides short enough that the likelihood stays near its profile.
        for _ in range(200):
            here = likelihood.expand(start)
            steadied = uphill(here.information)
            steadied = steadied + 1e-9 * steadied.diagonal().max() * np.eye(len(start))
            path = solve(steadied, direction)
            step = path * (value - direction @ start) / (direction @ path)
            share = 1.0
            while share > 1e-9 and not likelihood.value_and_score(start + share * step)[0] > here.value - 200:
                share /= 2
            start, top = maximise(
                likelihood, start + share * step, fixed=direction, ridge=ridge, tolerance=tolerance
            )
            if share == 1:
                return start, self.top.value - top.value
        raise FitError("The profile likelihood could not be followed that far from the estimate.")

    def _iterate(self, direction: Floats, fall: float) -> Floats | None:
        """Jump to the edge of the local quadratic approximation until it holds (Venzon and Moolgavkar)."""
        point, here = self.estimate, self.top
        for _ in range(12):
            climb, along = solve(here.information, np.column_stack([here.score, direction])).T
            room = 2 * (here.value - self.top.value + fall) + here.score @ climb
            variance = direction @ along
            if not (room > 0 and variance > 0):
                return None
            step = climb + np.sqrt(room / variance) * along
            point = point + step
            if step @ here.information @ step < 1e-10 * fall and abs(direction @ step) < 1e-5 * variance**0.5:
                return np.asarray(point)
            here = self.limit.expand(point)
            if (
                not here.value > self.top.value - 50 * fall
                or uphill(here.information) is not here.information
            ):
                return None
        return None

    def _bracket(self, direction: Floats, fall: float, start: Floats, stride: float) -> Floats:
        """Walk along the profile until it has fallen far enough, then find the root."""
        inside = start

        def excess(value: float) -> float:
            nonlocal inside
            point, fallen = self.profile(direction, value, inside)
            if fallen <= fall:
                inside = point
            return fallen - fall

        low, stride = float(direction @ start), stride / 4
        for _ in range(60):
            if excess(low + stride) > 0:
                root = optimize.brentq(excess, low, low + stride, xtol=1e-10 * stride)
                return self.profile(direction, root, inside)[0]
            low, stride = low + stride, 1.5 * stride
        raise FitError("A profile limit could not be found: the likelihood does not fall in that direction.")
