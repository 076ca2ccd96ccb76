"""The restricted likelihood of the smoothing parameters, by Laplace's approximation (Wood 2011, JRSS B 73).

With S = Σ exp(ρⱼ)·Sⱼ, β the maximum of ℓ(β) − β'Sβ/2, and H the information there, the criterion is

    V = −ℓ(β) + β'Sβ/2 + log|H + S|/2 − log|S|₊/2.

Its gradient needs the change of H as β follows ρ. That is found by differencing, so any likelihood will do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.newton import Likelihood, maximise, solve
from poissonrate.errors import FitError
from poissonrate.estimation._penalty import Penalised

# The steps of the differences: in a log weight, and in a parameter of the likelihood.
NUDGE, STRIDE = 1e-4, 1e-2


def _no_volume(point: Floats) -> float:
    return 0.0


class Conditional(NamedTuple):
    """The likelihood at given values of its own parameters, such as θ.

    `constant` is what it leaves out of ℓ. `volume` is what any eliminated coefficients add to V at a point.
    """

    likelihood: Likelihood
    constant: float = 0.0
    volume: Callable[[Floats], float] = _no_volume


class Quasi(NamedTuple):
    """With an unknown dispersion, V starts with `residual_df` · log(penalised deviance) / 2."""

    saturated: float
    residual_df: float


@dataclass(frozen=True, eq=False)
class Trial:
    """The fit at the parameters `at`. `drift` holds the derivative of `point` by each log weight."""

    at: Floats
    conditional: Conditional
    point: Floats
    value: float
    dispersion: float
    information: Floats
    covariance: Floats
    volume: float
    weighted: Floats
    drift: Floats


@dataclass(frozen=True, eq=False)
class Criterion:
    """Its parameters are the log weight of each row of `diagonals`, and then those that `given` takes."""

    given: Callable[[Floats], Conditional]
    diagonals: Floats
    quasi: Quasi | None = None

    def trial(self, at: Floats, start: Floats) -> Trial:
        count = len(self.diagonals)
        conditional, weighted = self.given(at[count:]), np.exp(at[:count, None]) * self.diagonals
        total = weighted.sum(axis=0)
        point, top = maximise(Penalised(conditional.likelihood, np.diag(total)), start, tolerance=1e-16)
        try:
            root = linalg.cholesky(top.information, check_finite=False)
        except linalg.LinAlgError:
            raise FitError("The penalised likelihood has no proper maximum. Simplify the model.") from None
        misfit, dispersion = -top.value - conditional.constant, 1.0
        if self.quasi:
            dispersion = max(2 * (self.quasi.saturated + misfit) / self.quasi.residual_df, 1e-12)
            misfit = self.quasi.residual_df * np.log(dispersion) / 2
        volume, covariance = conditional.volume(point), solve(top.information, np.eye(len(point)))
        value = misfit + volume + np.log(root.diagonal()).sum() - np.log(total[total > 0]).sum() / 2
        information, drift = top.information - np.diag(total), -covariance @ (weighted * point).T
        return Trial(
            at, conditional, point, value, dispersion, information, covariance, volume, weighted, drift
        )

    def near(self, here: Trial, at: Floats) -> Trial:
        """Starting from where the point is heading, unless the step is long."""
        step = (at - here.at)[: len(self.diagonals)]
        return self.trial(at, here.point + here.drift @ np.where(step > 0, -np.expm1(-step), step.clip(-1)))

    def rise(self, here: Trial, at: Floats) -> float:
        """About how much higher V is at other weights, with ℓ taken as quadratic. It reads no data."""

        def value(total: Floats) -> float:
            root = linalg.cho_factor(here.information + np.diag(total), check_finite=False)
            fit = target @ linalg.cho_solve(root, target, check_finite=False) / here.dispersion
            return float(np.log(root[0].diagonal()).sum() - (fit + np.log(total[total > 0]).sum()) / 2)

        now = here.weighted.sum(axis=0)
        target = here.information @ here.point + now * here.point
        try:
            return value(np.exp(at[: len(self.diagonals)]) @ self.diagonals) - value(now)
        except linalg.LinAlgError:
            return np.inf

    def slopes(self, here: Trial, free: Bools) -> tuple[Floats, Floats]:
        """The gradient by the `free` parameters, and their Hessian but for the change of H."""
        count = len(self.diagonals)
        gradient, hessian = np.zeros(len(free)), np.zeros((len(free),) * 2)
        gradient[:count], hessian[:count, :count] = self._gradient(here), self._hessian(here)
        for k in np.flatnonzero(free[:count]):
            point = here.point + NUDGE * here.drift[:, k]
            change = here.conditional.likelihood.expand(point).information - here.information
            moved = np.sum(here.covariance * change) / 2 + here.conditional.volume(point) - here.volume
            gradient[k] += moved / NUDGE
        for k in count + np.flatnonzero(free[count:]):
            up, down = (self.near(here, here.at + s * np.eye(len(free))[k]) for s in (STRIDE, -STRIDE))
            gradient[k] = (up.value - down.value) / (2 * STRIDE)
            hessian[k, k] = (up.value - 2 * here.value + down.value) / STRIDE**2
            hessian[k, :count] = hessian[:count, k] = (self._gradient(up) - self._gradient(down)) / (
                2 * STRIDE
            )
        return gradient[free], hessian[np.ix_(free, free)]

    def _gradient(self, here: Trial) -> Floats:
        """With H held as it is."""
        squares = here.point**2 / here.dispersion + here.covariance.diagonal()
        return np.asarray((here.weighted @ squares - _shares(here).sum(axis=1)) / 2)

    def _hessian(self, here: Trial) -> Floats:
        weighted, shares = here.weighted, _shares(here)
        hessian = np.diag(self._gradient(here)) + (weighted * here.point) @ here.drift / here.dispersion
        hessian += (shares @ shares.T - weighted @ here.covariance**2 @ weighted.T) / 2
        if self.quasi:
            sizes = weighted @ here.point**2 / here.dispersion
            hessian -= np.outer(sizes, sizes) / (2 * self.quasi.residual_df)
        return np.asarray(hessian)


def _shares(here: Trial) -> Floats:
    """Each penalty's share of the total on each parameter."""
    total = here.weighted.sum(axis=0)
    return np.asarray(here.weighted / np.where(total > 0, total, 1))
