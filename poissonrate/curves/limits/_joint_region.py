"""The joint likelihood region of independent fits, in coordinates that suit a search."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import normal_quantile
from poissonrate._core.newton import Expansion, Likelihood, maximise
from poissonrate._core.region import Region
from poissonrate.curves.limits._edge_search import RIDGE, to_edge
from poissonrate.curves.rates._joint import side_by_side
from poissonrate.errors import FitError

# The slack at a start: not 0, or the search could never leave the edge for the inside.
SLACK = 0.02


@dataclass(frozen=True, eq=False)
class _Tilted:
    """A log-likelihood with a fraction of an event added to some cells."""

    likelihood: Likelihood
    tilt: Floats

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        value, score = self.likelihood.value_and_score(point)
        return value + float(self.tilt @ point), score + self.tilt

    def expand(self, point: Floats) -> Expansion:
        value, score, information = self.likelihood.expand(point)
        return Expansion(value + float(self.tilt @ point), score + self.tilt, information)


def _near_supremum(region: Region, designs: Floats, fall: float) -> Floats:
    """A point within `fall` of the supremum at which none of these zero rates is negligibly small."""
    tilt = np.concatenate([np.zeros(len(region.estimate)), designs.mean(0)]) * fall / 2
    point = region.receded(fall / 2)
    for _ in range(12):
        point = maximise(_Tilted(region.full, tilt), point, ridge=1e-14, tolerance=1e-10)[0]
        if region.top.value - region.full.value_and_score(point)[0] < fall:
            return point
        tilt = tilt / 10
    raise FitError("The profile likelihood does not bound a rate whose estimate is 0. Use wider bands.")


class Space:
    """The `Bowl` of several fits, whose falls add. Free parameters are in standard errors from the top.

    A fit named in `zeros`, which gives the boundary designs of some rates whose estimate is 0, takes part
    with all its parameters. In the other fits such rates stay at 0.
    """

    def __init__(self, regions: Mapping[str, Region], alpha: float, zeros: Mapping[str, Floats]) -> None:
        self._regions, self._zeros = regions, zeros
        self.depth = normal_quantile(alpha) ** 2 / 2
        self.noise = 1e-10 + 1e-14 * sum(abs(r.top.value) / r.dispersion for r in regions.values())
        self._likelihoods = {key: r.full if key in zeros else r.limit for key, r in regions.items()}
        sizes = {key: len(r.estimate) + (key in zeros) * len(r.recession) for key, r in regions.items()}
        self.columns = side_by_side(sizes)
        size = sum(sizes.values())
        self._origin = np.zeros(size)
        self.centre: Floats = np.zeros(size + 1)
        # Parameters are origin + axes @ x; the last column, the slack's, is 0.
        self.axes = np.eye(size, size + 1)
        self.free = np.zeros(size + 1, dtype=bool)
        for key, region in regions.items():
            place = self.columns[key]
            free = slice(place.start, place.start + len(region.estimate))
            self.free[free], self._origin[free] = True, region.estimate
            if region.estimate.size:
                root = linalg.cholesky(region.top.information / region.dispersion)
                self.axes[free, free] = linalg.solve_triangular(root, np.eye(len(root)))
            if key in zeros:
                near = _near_supremum(region, zeros[key], 0.05 * region.fall(alpha) / len(zeros))
                self.centre[free.stop : place.stop] = near[len(region.estimate) :]

    def points(self, x: Floats) -> dict[str, Floats]:
        """Each fit's parameters at the coordinates in the last axis of `x`."""
        parameters = self._origin + x @ self.axes.T
        return {key: parameters[..., place] for key, place in self.columns.items()}

    def fall(self, x: Floats) -> tuple[float, Floats]:
        """The fall from the supremum, and its gradient."""
        fall, gradient = x[-1] ** 2 / 2, np.empty(len(x) - 1)
        for key, point in self.points(x).items():
            region = self._regions[key]
            value, score = self._likelihoods[key].value_and_score(point)
            fall += (region.top.value - value) / region.dispersion
            gradient[self.columns[key]] = -score / region.dispersion
        slope = gradient @ self.axes
        slope[-1] = x[-1]
        return fall, slope

    def expand(self, x: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of the fall."""
        gradient, hessian = np.empty(len(x)), np.zeros((len(x), len(x)))
        gradient[-1], hessian[-1, -1] = x[-1], 1
        for key, point in self.points(x).items():
            place, dispersion = self.columns[key], self._regions[key].dispersion
            _, score, information = self._likelihoods[key].expand(point)
            axes = self.axes[place, place]
            gradient[place], hessian[place, place] = (
                -score @ axes / dispersion,
                axes.T @ information @ axes / dispersion,
            )
        return gradient, hessian

    def toward(self, direction: Floats) -> Floats:
        """The point of the edge in a direction, which is about one standard error long."""
        through = self.centre + np.sqrt(2 * self.depth) * direction
        through[-1] = SLACK
        return to_edge(self, through)

    def corners(self) -> Floats:
        """For each zero rate, a point of the edge at which it has taken nearly the whole fall."""
        hessian = self.expand(self.centre)[1] + RIDGE * np.eye(len(self.centre))
        pulls = []
        for key, designs in self._zeros.items():
            pull, end = np.zeros((len(designs), len(self.centre))), self.columns[key].stop
            pull[:, end - designs.shape[1] : end] = designs
            pulls.append(pull)
        stacked = np.vstack(pulls)
        ways = np.linalg.solve(hessian, stacked.T).T
        # Each way is scaled to raise its own log rate by 2.
        return np.array(
            [self.toward(2 * way / (way @ pull)) for way, pull in zip(ways, stacked, strict=True)]
        )
