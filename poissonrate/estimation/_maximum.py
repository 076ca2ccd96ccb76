"""The maximum of any family's likelihood, with or without penalties."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion, Likelihood, solve, uphill
from poissonrate._core.region import Region
from poissonrate.errors import FitError
from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation._family import Family
from poissonrate.estimation._parametrisation import Parametrisation
from poissonrate.estimation._penalty import Penalised, Penalty, penalty_matrix
from poissonrate.estimation._starting import starting_point


@dataclass(frozen=True, eq=False)
class Maximum:
    """A maximised likelihood.

    Attributes
    ----------
    region
        Of the likelihood less the penalties.
    estimate
        Its covariance is the inverse of the information plus the penalties.
    value
        The log-likelihood itself, without the penalties.
    disputed
        The coefficients in which another peak, of about the same height, differs most.
    """

    parametrisation: Parametrisation
    family: Family
    region: Region
    estimate: Estimate
    value: float
    disputed: tuple[int, ...] = field(default=(), kw_only=True)

    @property
    def degrees_of_freedom(self) -> float:
        return self.estimate.rank

    @property
    def smoothing_variance(self) -> Floats | float:
        """The part V·S·V of the covariance, which allows for the penalties' bias."""
        return 0.0

    @property
    def parameters(self) -> Floats:
        """The blocks' parameters at the estimate."""
        return self.parametrisation.embedding @ self.estimate.point


def find_maximum(
    working: Parametrisation,
    family: Family,
    penalties: Sequence[Penalty] = (),
    start: Floats | None = None,
    there: Expansion | None = None,
) -> Maximum:
    """`there` is the penalised likelihood at `start`, if a search has just ended on it."""
    from poissonrate.estimation._statsmodels import fit_likelihood

    basis, free = working.basis, working.free
    penalty = penalty_matrix(penalties, basis.to_coefficients)
    limit: Likelihood = family.likelihood(working.live, working.embedding)
    full: Likelihood = family.likelihood(working.blocks, basis.to_blocks)
    if penalties:
        limit, full = Penalised(limit, penalty[:free, :free]), Penalised(full, penalty)
    point, top = fit_likelihood(limit, starting_point(working, limit) if start is None else start, there)
    _check_maximum(top)
    penalty, information = penalty[:free, :free], top.information
    if (own := family.information(working.live, working.embedding @ point)) is not None:
        information = working.embedding.T @ own @ working.embedding + penalty
    # In one memory order, sums round alike before and after saving.
    to_coefficients, covariance = map(
        np.ascontiguousarray, (basis.to_coefficients, solve(information, np.eye(free)))
    )
    estimate = Estimate(
        to_coefficients, basis.aliased, basis.aliasing, working.boundary.cone, point, covariance
    )
    region = Region(limit, point, full if estimate.boundary else limit, working.boundary.recession)
    return Maximum(working, family, region, estimate, top.value + float(point @ penalty @ point) / 2)


def _check_maximum(top: Expansion) -> None:
    """Near a top at infinity the score is tiny, but Newton's step is still long."""
    if uphill(top.information) is not top.information:
        raise FitError("The fit stopped at a point that is no maximum. Simplify the model.")
    if np.linalg.norm(solve(top.information, top.score)) > 1e-2:
        raise FitError(
            "The fit did not converge: an estimate runs off to infinity. Simplify the model, and look for "
            "extreme covariate values and for events without person-time."
        )
