"""Profile limits in a region that is not convex, whose peaks and ridges may reach past a local limit."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import optimize

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import normal_quantile
from poissonrate._core.region import Region
from poissonrate.curves.rates._joint import side_by_side

# From each fit's points, one per row, and its place in the gradient: the values, and their gradients.
Measure: TypeAlias = Callable[[Mapping[str, Floats], Mapping[str, slice]], tuple[Floats, Floats]]


class Outskirts:
    """The joint region of independent fits, over all their parameters."""

    def __init__(self, regions: Mapping[str, Region], alpha: float) -> None:
        self._regions, self._alpha, self._depth = regions, alpha, normal_quantile(alpha) ** 2 / 2
        self._columns = side_by_side({key: len(r.estimate) + len(r.recession) for key, r in regions.items()})

    def greatest(self, measure: Measure, local: Mapping[str, Floats]) -> float:
        """The greatest value met in the region apart from the `local` maximum; -inf if there is no more."""
        if all(region.is_convex for region in self._regions.values()):
            return -np.inf
        point = np.concatenate(
            [np.append(local[k], r.summit[len(local[k]) :]) for k, r in self._regions.items()]
        )
        slope, best = self._measured(measure, point)[1], -np.inf
        for key, region in self._regions.items():
            place, start = self._columns[key], np.concatenate([r.summit for r in self._regions.values()])
            for outpost in region.outposts(point[place], slope[place], region.fall(self._alpha)):
                start[place] = outpost
                best = max(best, self._climb(measure, start))
        return best

    def _measured(self, measure: Measure, point: Floats) -> tuple[float, Floats]:
        (value,), (slope,) = measure({k: point[None, at] for k, at in self._columns.items()}, self._columns)
        return value, slope

    def _room(self, point: Floats) -> tuple[float, Floats]:
        """How far within the region, and its gradient."""
        room, gradient = self._depth, np.empty(len(point))
        for key, region in self._regions.items():
            value, score = region.full.value_and_score(point[self._columns[key]])
            room -= (region.top.value - value) / region.dispersion
            gradient[self._columns[key]] = score / region.dispersion
        return room, gradient

    def _axes(self, point: Floats) -> Floats:
        """Steps of about one standard error; where the likelihood is flat, about as long as the point."""
        axes = np.zeros((len(point),) * 2)
        for key, region in self._regions.items():
            own = point[place := self._columns[key]]
            sizes, vectors = np.linalg.eigh(region.full.expand(own).information / region.dispersion)
            axes[place, place] = vectors / np.sqrt(np.abs(sizes) + 1 / (10 + np.abs(own).max()) ** 2)
        return axes

    def _climb(self, measure: Measure, point: Floats) -> float:
        """In stages, since the scales change on the way out along a ridge."""
        value = self._measured(measure, point)[0]
        for _ in range(20):
            before, (value, point) = value, self._stage(measure, point)
            if not 1e-6 * (1 + abs(value)) < value - before:
                break
        return value

    def _stage(self, measure: Measure, start: Floats) -> tuple[float, Floats]:
        """Only values at points of the region count, so a climb that goes astray does no harm."""
        axes, origin, met = self._axes(start), np.zeros(len(start)), [(-np.inf, start.copy())]

        @lru_cache(maxsize=2)
        def visit(step: bytes) -> tuple[float, Floats, float, Floats]:
            point = start + axes @ np.frombuffer(step)
            (value, slope), (room, rise) = self._measured(measure, point), self._room(point)
            if room > -1e-6 and not np.isnan(value):
                met.append((value, point))
            if not np.isfinite([value, room, *slope, *rise]).all():
                return 1e10, origin, -1e10, origin
            steep = 1 + max(-room, 0)  # Its logarithm tames a fall that grows exponentially.
            return -value, -slope @ axes, max(room, 0) - np.log(steep), rise @ axes / steep

        def part(at: int, scale: float = 1) -> Callable[[Floats], Floats]:
            return lambda step: np.divide(visit(step.tobytes())[at], scale)

        scale = max(float(np.linalg.norm(part(1)(origin))), 1e-12)
        within = {"type": "ineq", "fun": part(2), "jac": part(3)}
        optimize.minimize(part(0, scale), origin, (), "SLSQP", part(1, scale), constraints=within, tol=1e-9)
        return max(met, key=lambda pair: pair[0])
