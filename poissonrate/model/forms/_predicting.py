"""Limits for the logarithm of a rate or ratio that is not linear in the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import wald_limits
from poissonrate._core.messages import check_choice
from poissonrate._core.region import Region
from poissonrate.errors import FitError
from poissonrate.estimation._estimate import Linear
from poissonrate.estimation.additive._linear import EDGE
from poissonrate.estimation.additive._open_region import OpenRegion
from poissonrate.estimation.additive._straightening import Product, straightened
from poissonrate.model._inference import infer
from poissonrate.model._model import Model


@dataclass(frozen=True, eq=False)
class Factor:
    """(constant + linear) to the `power` 1 or −1, for each row."""

    constant: float
    linear: Linear
    power: int = 1

    def value(self, point: Floats) -> Floats:
        return np.asarray(self.constant + self.linear.free @ point)


def infer_product(
    model: Model, exponent: Linear, factors: Sequence[Factor], method: str, alpha: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """As `infer`, for the logarithm of exp(`exponent`) times the factors, which must not be negative."""
    if not factors:
        return infer(model, exponent, method, alpha)
    check_choice(method, "method", ("wald", "profile"))
    point = model.estimate.point
    values, slopes = _logarithm(exponent, factors, point)
    values = values + model.estimate.limits(exponent.real_excess)
    errors = model.estimate.std_errors(Linear(slopes, exponent.excess, exponent.size))
    if method == "wald":
        return values, errors, *wald_limits(values, errors, alpha)
    if not np.isfinite(values).all():
        raise FitError("A rate of 0 has no profile limits under this model. Merge bands or levels.")
    region, limits = model.region(), np.empty((2, len(values)))
    for row in range(len(values)):
        own = (
            exponent.take(np.array([row])),
            [Factor(f.constant, f.linear.take(np.array([row])), f.power) for f in factors],
        )
        limits[:, row] = [_limit(region, *own, sign, region.fall(alpha)) for sign in (-1, 1)]
    return values, errors, limits[0], limits[1]


def _logarithm(exponent: Linear, factors: Sequence[Factor], point: Floats) -> tuple[Floats, Floats]:
    values, slopes = exponent.free @ point, exponent.free
    with np.errstate(all="ignore"):
        for factor in factors:
            value = factor.value(point).clip(0)
            values, slopes = (
                values + factor.power * np.log(value),
                slopes + factor.power * factor.linear.free / value[:, None],
            )
    return values, slopes


def _limit(region: Region, exponent: Linear, factors: Sequence[Factor], sign: int, fall: float) -> float:
    """The extreme of one row over the region."""
    point, rows = region.estimate, np.vstack([exponent.free, *(factor.linear.free for factor in factors)])
    direction = sign * _logarithm(exponent, factors, point)[1][0]
    if not np.abs(direction).max() > 1e-12 * np.abs(rows).max():
        return float(_logarithm(exponent, factors, point)[0][0])
    if np.linalg.matrix_rank(rows / np.abs(rows).max(), tol=1e-10) == 1:
        # A monotone function of one linear function, whose own limit may be infinite.
        distance = min(region.reach(direction, fall) - direction @ point, 1e30)
        value = float(
            _logarithm(exponent, factors, point + distance * direction / (direction @ direction))[0][0]
        )
        return sign * np.inf if np.isnan(value) or abs(value) > 50 else value
    product = Product(
        exponent.free[0],
        np.array([factor.constant for factor in factors]),
        rows[1:],
        np.array([factor.power for factor in factors], dtype=float),
    )
    if _vanishes(region, product, -sign, fall):
        return sign * np.inf
    if np.abs(product.exponent).max() > 1e-12 * np.abs(rows).max():
        assert isinstance(region, OpenRegion)
        return sign * straightened(region, product).reach(sign * product.exponent, fall)
    # A ratio of linear functions is level on planes, so each farthest point betters the last (Dinkelbach).
    value, slope = product.logarithm(point)
    for _ in range(50):
        previous, (value, slope) = value, product.logarithm(region.farthest(sign * slope, fall))
        if not sign * (value - previous) > 1e-8:
            return float(sign * np.inf if np.isnan(value) else value)
    raise FitError('A profile limit did not converge. Use method="wald".')


def _vanishes(region: Region, product: Product, power: int, fall: float) -> bool:
    """Whether a factor of this power comes to 0 within the region."""
    chosen = (product.powers == power) & product.rows.any(axis=1)
    lowest = [product.constants[k] - region.reach(-product.rows[k], fall) for k in np.flatnonzero(chosen)]
    return bool((lowest < EDGE * product.factors(region.estimate)[chosen]).any())
