"""Profile limits of log(exp(a·θ) · Π (c + f·θ)^±1), which is a rate or a rate ratio under ``err=``.

The factors hold only γ, and `a` only β. So in parameters φ = θ + a/|a|² · Σ ±log(c + f·θ) the factors are as
they were, the whole is the linear function a·φ, and its profile is followed as a coefficient's is.
"""

from dataclasses import dataclass, replace

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion, Likelihood
from poissonrate.estimation.additive._open_region import OpenRegion


@dataclass(frozen=True, eq=False)
class Product:
    """`exponent` is a; the others have c, f and the power of each factor."""

    exponent: Floats
    constants: Floats
    rows: Floats
    powers: Floats

    def factors(self, point: Floats) -> Floats:
        return self.constants + self.rows @ point

    def logarithm(self, point: Floats) -> tuple[float, Floats]:
        """Of the factors alone, with its gradient."""
        factors = self.factors(point).clip(0)
        with np.errstate(all="ignore"):
            return float(self.powers @ np.log(factors)), self.powers / factors @ self.rows

    @property
    def way(self) -> Floats:
        return np.asarray(self.exponent / (self.exponent @ self.exponent))

    def straightened(self, point: Floats) -> Floats:
        return point + self.way * self.logarithm(point)[0]


@dataclass(frozen=True, eq=False)
class _Straightened:
    """A likelihood of θ, as one of φ."""

    likelihood: Likelihood
    product: Product

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        (shift, slope), way = self.product.logarithm(point), self.product.way
        if not np.isfinite(shift):
            return -np.inf, 0 * point
        value, score = self.likelihood.value_and_score(point - way * shift)
        return (value, score - slope * (way @ score)) if value > -np.inf else (value, 0 * point)

    def expand(self, point: Floats) -> Expansion:
        product, same = self.product, np.eye(len(point))
        shift, slope = product.logarithm(point)
        there = self.likelihood.expand(point - product.way * shift) if np.isfinite(shift) else None
        if there is None or there.value == -np.inf:
            return Expansion(-np.inf, 0 * point, same)
        change = same - np.outer(product.way, slope)
        bend = product.rows.T * (product.powers / product.factors(point) ** 2) @ product.rows
        information = change.T @ there.information @ change - (product.way @ there.score) * bend
        return Expansion(there.value, there.score @ change, information)


def straightened(region: OpenRegion, product: Product) -> OpenRegion:
    """The region of the free parameters, in φ."""
    likelihood, survey = _Straightened(region.limit, product), region.survey
    if survey:
        valid = ([at for at in ray if (product.factors(at.point) > 0).all()] for ray in survey.rays)
        rays = [[at._replace(point=product.straightened(at.point)) for at in ray] for ray in valid]
        # In φ, a growing γ need not lower any constant.
        survey = replace(survey, constant=0 * survey.constant, rays=rays)
    estimate = product.straightened(region.estimate)
    return OpenRegion(likelihood, estimate, likelihood, np.zeros(0), region.dispersion, survey=survey)
