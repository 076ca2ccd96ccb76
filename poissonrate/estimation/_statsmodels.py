"""The fit as statsmodels runs it. Import it only when it is needed: it is slow to load."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from statsmodels.base.model import LikelihoodModel

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion, Likelihood, maximise


class RateModel(LikelihoodModel):  # type: ignore[misc]
    """A likelihood that is never expanded to rows, as a statsmodels model.

    A pass over the data gives the Hessian with the score and the value, so the last one is remembered.
    """

    def __init__(
        self, likelihood: Likelihood, parameters: int, last: tuple[bytes, Expansion] | None = None
    ) -> None:
        # With one row of `endog`, statsmodels does not rescale the functions that it hands the optimiser.
        super().__init__(np.zeros(1), np.ones((1, parameters)), hasconst=False)
        self.likelihood = likelihood
        self._last = last

    def loglike(self, params: Floats) -> float:
        return self.expansion(params, second=False).value

    def score(self, params: Floats) -> Floats:
        return self.expansion(params, second=False).score

    def hessian(self, params: Floats) -> Floats:
        return -self.expansion(params, second=True).information

    def expansion(self, params: Floats, *, second: bool) -> Expansion:
        key = params.tobytes()
        if self._last is None or self._last[0] != key or (second and not self._last[1].information.size):
            if second:
                self._last = key, self.likelihood.expand(params)
            else:
                self._last = key, Expansion(*self.likelihood.value_and_score(params), np.zeros(0))
        return self._last[1]


@dataclass(frozen=True)
class _Objective:
    """The functions that statsmodels hands an optimiser, which are minus the model's, as a likelihood."""

    fun: Callable[[Floats], float]
    jac: Callable[[Floats], Floats]
    hess: Callable[[Floats], Floats]

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        return -self.fun(point), -self.jac(point)

    def expand(self, point: Floats) -> Expansion:
        information = self.hess(point)
        return Expansion(*self.value_and_score(point), information)


def _damped_newton(fun: Callable[[Floats], float], start: Floats, **given: Any) -> OptimizeResult:
    """A method for scipy's minimize. statsmodels' own Newton never shortens a step, and so overflows."""
    point, top = maximise(_Objective(fun, given["jac"], given["hess"]), start)
    return OptimizeResult(x=point, fun=-top.value, success=True, status=0, nfev=np.nan)


def fit_likelihood(
    likelihood: Likelihood, start: Floats, there: Expansion | None = None
) -> tuple[Floats, Expansion]:
    """The maximum, and the likelihood at it. `there` is the likelihood at `start`, if that is known."""
    if not len(start):
        return start, likelihood.expand(start)
    model = RateModel(likelihood, len(start), None if there is None else (start.tobytes(), there))
    results = model.fit(start, method="minimize", min_method=_damped_newton, disp=False, skip_hessian=True)
    point = np.asarray(results.params)
    return point, model.expansion(point, second=True)
