"""The negative binomial family, with variance μ + μ²/θ, as R's glm.nb."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion
from poissonrate.errors import FitError
from poissonrate.estimation._family import Family
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._products import linear
from poissonrate.study._blocks import Block

# Beyond this the counts are Poisson to all purposes, and the score of θ is lost in rounding.
MAX_THETA = 1e8


def log_probability(events: Floats, expected: Floats, theta: float) -> Floats:
    """Of each count; an infinite `theta` gives the Poisson."""
    kernel = special.xlogy(events, expected) - special.gammaln(events + 1)
    if np.isinf(theta):
        return np.asarray(kernel - expected)
    some = np.maximum(events, 1e-300)
    rising = np.where(events > 0, special.gammaln(some) - special.betaln(theta, some), 0)
    return np.asarray(
        kernel + rising - events * np.log(theta) - (events + theta) * np.log1p(expected / theta)
    )


def unit_deviance(events: Floats, expected: Floats, theta: float) -> Floats:
    ratio = special.xlogy(events, np.divide(events, expected, out=np.ones(len(events)), where=events > 0))
    if np.isinf(theta):
        return np.asarray(2 * (ratio - (events - expected))).clip(0)
    return np.asarray(
        2 * (ratio - (events + theta) * np.log1p((events - expected) / (expected + theta)))
    ).clip(0)


def table_rows(block: Block[Matrix], parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's weight, events and expected events. A row whose rate is 0 may have the weight 0."""
    weights, (by_unit, by_cell) = np.exp(block.unit_offset), linear(block, parameters)
    events = np.divide(block.events_by_unit, weights, out=np.zeros(len(weights)), where=weights > 0)
    time = block.exposure.dot(np.ones(1)) * (weights > 0)
    return weights, events, np.exp(by_unit + by_cell, out=np.zeros(len(time)), where=time > 0) * time


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """At a fixed θ, on blocks that have a unit for each row of a table."""

    theta: float

    def expand(self, block: Block[Matrix], parameters: Floats, *, second: bool) -> Expansion:
        (weights, d, mu), theta = table_rows(block, parameters), self.theta
        value = float(weights @ (special.xlogy(d, mu) - (d + theta) * np.log1p(mu / theta)))
        damping = 1 + mu / theta
        score = block.units.transposed_dot(weights * (d - mu) / damping)
        curvature = weights * mu * (1 + d / theta) / damping**2
        return Expansion(value, score, block.units.gram(curvature) if second else np.zeros(0))

    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        weights, d, mu = table_rows(block, parameters)
        return block.units.to_array(weights * (d - mu) / (1 + mu / self.theta))

    def information(self, blocks: Iterable[Block[Matrix]], parameters: Floats) -> Floats:
        """The expected information, as in R."""
        total = np.zeros((len(parameters),) * 2)
        for block in blocks:
            weights, _, mu = table_rows(block, parameters)
            total += block.units.gram(weights * mu / (1 + mu / self.theta))
        return total


def estimate_theta(poisson: Maximum) -> tuple[Maximum, float]:
    """The maximum at the best θ; the Poisson one, with an infinite θ, if there is no overdispersion."""
    working = poisson.parametrisation

    def at(log_theta: float) -> tuple[Maximum, float]:
        theta = float(np.exp(log_theta))
        return find_maximum(working, NegativeBinomial(theta), start=poisson.estimate.point), theta

    def rows(maximum: Maximum) -> Floats:
        return np.hstack([table_rows(block, maximum.parameters) for block in working.live])

    def height(maximum: Maximum, theta: float) -> float:
        weights, d, mu = rows(maximum)
        return float(weights @ log_probability(d, mu, theta))

    def slope(log_theta: float) -> float:
        maximum, theta = at(log_theta)
        weights, d, mu = rows(maximum)
        each = special.psi(theta + d) - special.psi(theta) - np.log1p(mu / theta) + (mu - d) / (mu + theta)
        return float(weights @ each)

    # The profile of θ can have a maximum of its own even where the Poisson fit is a local one.
    grid = np.linspace(np.log(1e-5), np.log(MAX_THETA), 27)
    heights = [height(*at(value)) for value in grid]
    best = int(np.argmax(heights))
    if best == len(grid) - 1 or heights[best] < height(poisson, np.inf) + 1e-6:
        return poisson, np.inf
    if best == 0 or not slope(grid[best - 1]) > 0 > slope(grid[best + 1]):
        raise FitError('The dispersion of the negative binomial did not converge. Use variance="quasi".')
    return at(optimize.brentq(slope, grid[best - 1], grid[best + 1], xtol=1e-11))
