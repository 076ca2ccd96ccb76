"""The estimate in working parameters, and what it says of any linear function of the coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate.estimation._boundary import NEGLIGIBLE, limit_signs


@dataclass(frozen=True, eq=False)
class Linear:
    """Linear functions of the coefficients, one per row, in terms of the working parameters.

    `excess` is the part along each boundary parameter and then each aliased direction. `size` is the sum
    of the absolute terms that made it, against which it is judged to be 0 or not.
    """

    free: Floats
    excess: Floats
    size: Floats

    def __len__(self) -> int:
        return len(self.free)

    def take(self, rows: Ints) -> "Linear":
        return Linear(self.free[rows], self.excess[rows], self.size[rows])

    def plus(self, other: "Linear", sign: int = 1) -> "Linear":
        return Linear(
            self.free + sign * other.free, self.excess + sign * other.excess, self.size + other.size
        )

    @property
    def real_excess(self) -> Floats:
        return np.where(np.abs(self.excess) > NEGLIGIBLE * self.size, self.excess, 0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that prediction needs.

    Attributes
    ----------
    to_coefficients
        Maps the free parameters, then the boundary parameters, to the coefficients; aliased ones get 0.
    aliased, aliasing
        See `Basis`.
    cone
        See `Boundary`.
    point, covariance
        Of the free parameters.
    on_edge
        The estimate lies on the edge of the valid rates, where its covariance means nothing.
    """

    to_coefficients: Floats
    aliased: Bools
    aliasing: Floats
    cone: Floats
    point: Floats
    covariance: Floats
    on_edge: bool = False

    @property
    def rank(self) -> int:
        return int(self.to_coefficients.shape[1])

    @property
    def boundary(self) -> int:
        return self.rank - len(self.point)

    @property
    def infinite(self) -> Bools:
        """Which coefficients have no finite estimate, though they are not aliased."""
        return np.asarray(~np.isfinite(self.values(self.coefficients())) & ~self.aliased)

    def scaled(self, dispersion: float) -> "Estimate":
        return replace(self, covariance=dispersion * self.covariance)

    def locate(self, matrix: Matrix, positions: Ints) -> Linear:
        """Rows of a design whose columns belong to the coefficients at `positions`."""
        free = len(self.point)
        beyond = np.hstack([self.to_coefficients[positions, free:], self.aliasing[positions]])
        size = (
            matrix.absolute().dot(np.abs(beyond)) if beyond.size else np.zeros((len(matrix), beyond.shape[1]))
        )
        return Linear(matrix.dot(self.to_coefficients[positions, :free]), matrix.dot(beyond), size)

    def coefficients(self) -> Linear:
        """As in R, those that are not aliased are given with the aliased ones taken out of the model."""
        free = len(self.point)
        excess = np.hstack([self.to_coefficients[:, free:], self.aliasing * self.aliased[:, None]])
        return Linear(self.to_coefficients[:, :free], excess, np.abs(excess))

    def working(self, linear: Linear) -> Floats:
        """Its rows over the free parameters, then the boundary parameters."""
        return np.hstack([linear.free, linear.excess[:, : self.boundary]])

    def limits(self, excess: Floats) -> Floats:
        """What a `real_excess` adds to a value: 0, ±inf, or NaN where the data do not determine it."""
        limits = limit_signs(excess[:, : self.boundary], self.cone)
        return np.where(excess[:, self.boundary :].any(axis=1), np.nan, limits)

    def values(self, linear: Linear) -> Floats:
        return np.asarray(linear.free @ self.point + self.limits(linear.real_excess))

    def std_errors(self, linear: Linear) -> Floats:
        variance = np.einsum("ij,ij->i", linear.free @ self.covariance, linear.free)
        # A robust variance can be 0, and the root of its rounding error would pass for a standard error.
        noise = 1e-15 * (np.abs(linear.free) @ np.sqrt(np.abs(self.covariance.diagonal()))) ** 2
        errors = np.sqrt(np.where(variance < noise, 0, variance))
        return np.where(linear.real_excess.any(axis=1) | self.on_edge, np.nan, errors)
