"""Splines in one covariate, with their penalties (Wood 2017, Generalized Additive Models, chapter 5)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats

MAX_THIN_PLATE_KNOTS = 2000


@dataclass(frozen=True, eq=False)
class Spline:
    """Cubic splines, one for each column of `coefficients`.

    A "natural" or "cyclic" one is given by its values at the knots, and a "b-spline" by its coefficients.
    """

    form: str
    knots: Floats
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        """A cyclic spline wraps around, and the others go on straight."""
        curve = self.curve()
        if self.form == "cyclic":
            return np.asarray(curve(x))
        inside = np.clip(x, *self.ends)
        columns: Floats = curve(inside)
        outside = np.flatnonzero(x != inside)
        columns[outside] += (x - inside)[outside, None] * curve(inside[outside], 1)
        return columns

    @property
    def ends(self) -> tuple[float, float]:
        outer = 3 * (self.form == "b-spline")
        return float(self.knots[outer]), float(self.knots[-1 - outer])

    def curve(self) -> Any:
        from scipy.interpolate import BSpline, CubicSpline

        if self.form == "b-spline":
            return BSpline(self.knots, self.coefficients, 3)
        if self.form == "cyclic":
            return CubicSpline(
                self.knots, np.vstack([self.coefficients, self.coefficients[0]]), 0, "periodic"
            )
        return CubicSpline(self.knots, self.coefficients, 0, "natural")


@dataclass(frozen=True, eq=False)
class Margin:
    """A basis, with the penalty β'·`penalty`·β. That leaves `unpenalised` directions free."""

    spline: Spline
    penalty: Floats
    unpenalised: int

    def changed(self, change: Floats) -> "Margin":
        """With the columns X·change."""
        spline = replace(self.spline, coefficients=self.spline.coefficients @ change)
        return Margin(spline, change.T @ self.penalty @ change, self.unpenalised)


def _curvature(spline: Spline) -> Floats:
    """The integral of the squared second derivative, which is linear between the knots."""
    second, widths = spline.curve()(spline.knots, 2), np.diff(spline.knots)[:, None]
    middle, change = (second[1:] + second[:-1]) / 2, np.diff(second, axis=0)
    return np.asarray(middle.T @ (widths * middle) + change.T @ (widths * change) / 12)


def _spread(values: Floats, k: int, knots: Floats | None) -> Floats:
    """Knots at even ranks of the distinct values. Two given knots are the ends."""
    if knots is not None and len(knots) > 2:
        return knots
    return np.asarray(
        np.quantile(values if knots is None else np.union1d(values, knots), np.linspace(0, 1, k))
    )


def cubic(values: Floats, weights: Floats, k: int, knots: Floats | None) -> Margin:
    places = _spread(values, k, knots)
    spline = Spline("natural", places, np.eye(len(places)))
    return Margin(spline, _curvature(spline), 2)


def cyclic(values: Floats, weights: Floats, k: int, knots: Floats | None) -> Margin:
    places = _spread(values, k, knots)
    spline = Spline("cyclic", places, np.eye(len(places) - 1))
    return Margin(spline, _curvature(spline), 1)


def p_spline(values: Floats, weights: Floats, k: int, knots: Floats | None) -> Margin:
    """Eilers and Marx's: even knots over a slightly widened range, and squared second differences."""
    low, high = (values if knots is None else knots)[[0, -1]]
    low, high = low - 0.001 * (high - low), high + 0.001 * (high - low)
    differences = np.diff(np.eye(k), 2, axis=0)
    places = low + (high - low) / (k - 3) * np.arange(-3, k + 1)
    return Margin(Spline("b-spline", places, np.eye(k)), differences.T @ differences, 2)


def thin_plate(values: Floats, weights: Floats, k: int, knots: Floats | None) -> Margin:
    """Wood's (2003): the k leading eigenvectors of |xᵢ − xⱼ|³ / 12, clear of the line, and then the line.

    In one covariate these are natural cubic splines with a knot at each value.
    """
    if k == 2:
        return cubic(values, weights, k, None)
    ranks = np.linspace(0, len(values) - 1, min(len(values), MAX_THIN_PLATE_KNOTS))
    places = values[ranks.round().astype(int)]
    width = places[-1] - places[0]
    x = (places - np.average(values, weights=weights)) / width
    sizes, vectors = _leading(np.abs(x[:, None] - x) ** 3 / 12, k)
    line = np.column_stack([np.ones(len(x)), x])
    clear = np.linalg.qr((vectors.T @ line)[::-1], mode="complete")[0][::-1, :1:-1]
    penalty = np.zeros((k, k))
    penalty[:-2, :-2] = clear.T * sizes @ clear / width**3
    # Interpolation through knots that all but coincide would magnify rounding error.
    apart = np.diff(x, prepend=-np.inf) > 1e-7
    spline = Spline("natural", places[apart], np.hstack([vectors * sizes @ clear, line])[apart])
    lengths = np.sqrt(np.average(spline(values) ** 2, axis=0, weights=weights))
    return Margin(spline, penalty, 2).changed(np.diag(1 / lengths))


def _leading(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """The k eigenvalues that are largest in size, in descending order, and their vectors."""
    from scipy.sparse.linalg import eigsh

    if len(matrix) > max(200, 6 * k):
        sizes, vectors = eigsh(matrix, k, v0=np.random.default_rng(0).normal(size=len(matrix)))
    else:
        sizes, vectors = np.linalg.eigh(matrix)
    chosen = np.sort(np.argsort(-np.abs(sizes))[:k])
    chosen = chosen[np.argsort(-sizes[chosen])]
    return sizes[chosen], vectors[:, chosen]


# Each takes the distinct values, their weights, k and any knots. The number is the least k.
BASES: dict[str, tuple[Callable[[Floats, Floats, int, Floats | None], Margin], int]] = {
    "tp": (thin_plate, 3),
    "cr": (cubic, 3),
    "cc": (cyclic, 4),
    "ps": (p_spline, 4),
}
