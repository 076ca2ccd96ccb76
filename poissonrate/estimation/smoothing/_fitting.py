"""The maximum at the weights that REML chooses, with its effective degrees of freedom."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.newton import solve
from poissonrate._core.region import Region
from poissonrate.errors import FitError
from poissonrate.estimation._family import Family
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._negative_binomial import MAX_THETA, NegativeBinomial, log_probability, table_rows
from poissonrate.estimation._parametrisation import Parametrisation, parametrise
from poissonrate.estimation._penalty import Penalty
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation.smoothing._criterion import Conditional, Criterion, Quasi, Trial
from poissonrate.estimation.smoothing._grouped_estimate import GroupedEstimate, Groups
from poissonrate.estimation.smoothing._groups import Grouping, Profiled
from poissonrate.estimation.smoothing._search import lowest, search
from poissonrate.estimation.smoothing._separating import separated
from poissonrate.study._blocks import ModelMatrix

# How far a log weight may go from where it starts, which is as good as 0 or infinity; and nearly as good.
REACH, MODERATE = 30.0, 12.0


class Diagonal(NamedTuple):
    """A penalty Σ `values` · β² / 2 on the coefficients at `positions`. A `weight` of None is estimated.

    With `levels`, it is on the effects of so many groups, which the one column at `positions` numbers.
    """

    positions: Ints
    values: Floats
    weight: float | None
    levels: int = 0


class Dispersed(NamedTuple):
    """What a quasi-likelihood needs: the likelihood of a perfect fit, and the number of rows."""

    saturated: float
    rows: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Smoothed(Maximum):
    """A maximum under penalties, which have the `weights`. `dispersion` is REML's, under quasi-likelihood.

    `shrinkage` is the total penalty on each coefficient, and `edf` each one's effective degrees of freedom.
    """

    theta: float
    dispersion: float
    weights: Floats
    shrinkage: Floats
    edf: Floats
    problem: "_Problem"
    best: Trial

    @property
    def degrees_of_freedom(self) -> float:
        return float(self.edf.sum())

    @property
    def smoothing_variance(self) -> Floats:
        through = self.estimate.coefficients().free @ self.estimate.covariance
        return np.asarray(through.T * self.shrinkage @ through)

    def penalties(self, *, moderate: bool = False) -> list[Penalty]:
        """Any but the groups'. A `moderate` weight is small enough for parameters that are not separated."""
        logs = np.minimum(self.best.at, self.problem.first[0] + (MODERATE if moderate else np.inf))
        rows = zip(self.problem.by_coefficient, np.exp(logs), strict=False)
        return [Penalty(np.diag(np.sqrt(row))[row > 0], weight) for row, weight in rows]

    def evidence(self, penalty: int) -> float:
        """Twice the log restricted likelihood ratio against an infinite weight on one penalty."""
        problem, at = self.problem, self.best.at.copy()
        k, (low, high) = problem.order.index(penalty), (limit.copy() for limit in problem.limits)
        low[k] = at[k] = high[k]
        without = search(problem.criterion, problem.criterion.trial(at, problem.first[1]), low, high)
        return max(2 * (without.value - self.best.value), 0)


def fit_smoothed(
    matrix: ModelMatrix,
    penalties: Sequence[Diagonal],
    *,
    first: Callable[[ModelMatrix, Sequence[Penalty]], Maximum] | None = None,
    negative_binomial: bool = False,
    dispersed: Dispersed | None = None,
    weights: Floats | None = None,
) -> Smoothed:
    """For a family other than the Poisson, `first` finds a maximum under fixed penalties.

    That settles the family, the rates whose estimate is 0, and a start at which the likelihood is concave.
    The search begins at any `weights`.
    """
    order = sorted(range(len(penalties)), key=lambda k: penalties[k].levels)
    ordered = [penalties[k] for k in order]
    penalised = np.array(list(dict.fromkeys(at for p in ordered for at in p.positions[p.values > 0])))
    ridge, levels = [Penalty(np.eye(matrix.coefficients)[penalised], 100.0)], ordered[-1].levels
    begun = first(matrix, ridge) if first else None
    working = separated(
        begun.parametrisation if begun else parametrise(matrix, ridge), penalised, last_alone=levels > 0
    )
    if begun:
        family, start = begun.family, np.linalg.lstsq(working.embedding, begun.parameters, rcond=None)[0]
    else:
        plain = find_maximum(_leading(working, working.free - len(penalised)), Poisson())
        family, start = plain.family, np.append(plain.estimate.point, np.zeros(len(penalised) - (levels > 0)))
    grouping = Grouping(working, int(np.abs(working.embedding[:, -1]).argmax()), levels) if levels else None
    problem = _Problem(working, family, start, ordered, order, grouping, dispersed)
    at = problem.first[0] if weights is None else np.log(weights[order]).clip(*problem.limits)
    best = lowest(problem.criterion, problem.criterion.trial(at, start), *problem.limits)
    if negative_binomial:
        problem, best = _with_theta(problem, best)
    try:
        return problem.finish(best)
    except FitError as error:
        raise FitError(
            "A smooth runs off towards a rate of 0, since its events are too few to hold it. Fix its "
            "smoothness with sp=, or lower k."
        ) from error


def _with_theta(poisson: "_Problem", best: Trial) -> tuple["_Problem", Trial]:
    """As mgcv's nb(), θ is one more parameter of the restricted likelihood."""
    problem = replace(poisson, has_theta=True)
    criterion, start = problem.criterion, problem.first[0]
    # Overdispersion makes the Poisson fit too rough, so its weights are no place to start.
    trials = [criterion.trial(np.append(start[:-1], t), best.point) for t in np.log([0.1, 1, 10, 100, 1e4])]
    found = lowest(criterion, min(trials, key=lambda trial: trial.value), *problem.limits)
    limit = criterion.trial(np.append(best.at, np.log(100 * MAX_THETA)), best.point)
    return (problem, found) if found.value < limit.value - 1e-6 else (poisson, best)


@dataclass(frozen=True, eq=False)
class _Problem:
    """The parameters are the log weights of `penalties`, which have any groups' last; and then any log θ.

    `order` has the place of each penalty among those that were given.
    """

    working: Parametrisation
    family: Family
    start: Floats
    penalties: Sequence[Diagonal]
    order: list[int]
    grouping: Grouping | None
    dispersed: Dispersed | None
    has_theta: bool = False

    @property
    def size(self) -> int:
        """The free parameters, without the groups'."""
        return self.working.free - bool(self.grouping)

    @cached_property
    def by_coefficient(self) -> Floats:
        """The diagonal of each penalty but the groups'."""
        plain = [penalty for penalty in self.penalties if not penalty.levels]
        rows = np.zeros((len(plain), len(self.working.basis.aliased)))
        for row, penalty in zip(rows, plain, strict=True):
            row[penalty.positions] = penalty.values
        return rows

    @cached_property
    def criterion(self) -> Criterion:
        diagonals = self.by_coefficient @ self.working.basis.to_coefficients[:, : self.size] ** 2
        if self.dispersed is None:
            return Criterion(self._given, diagonals)
        unpenalised = (
            len(self.working.basis.constant) - bool(self.grouping) - int(diagonals.any(axis=0).sum())
        )
        quasi = Quasi(self.dispersed.saturated, max(self.dispersed.rows - unpenalised, 1))
        return Criterion(self._given, diagonals, quasi)

    def _given(self, own: Floats) -> Conditional:
        theta, constant = np.exp(own[-1]) if self.has_theta else np.inf, 0.0
        if self.has_theta:
            weights, d = self._counts
            constant = float(
                weights @ (log_probability(d, np.ones(len(d)), theta) + (d + theta) * np.log1p(1 / theta))
            )
        if self.grouping:
            profiled = Profiled(self.grouping, theta, float(np.exp(own[0])))
            return Conditional(profiled, constant, profiled.volume)
        return Conditional(
            self._family(theta).likelihood(self.working.live, self.working.embedding), constant
        )

    def _family(self, theta: float) -> Family:
        return self.family if np.isinf(theta) else NegativeBinomial(theta)

    @cached_property
    def _counts(self) -> tuple[Floats, Floats]:
        """The distinct counts of a table's rows, after the total weight of each."""
        nothing = np.zeros(len(self.working.embedding))
        weights, d, _ = np.hstack([table_rows(block, nothing) for block in self.working.live])
        distinct, which = np.unique(d, return_inverse=True)
        return np.bincount(which, weights).astype(float), distinct

    @cached_property
    def first(self) -> tuple[Floats, Floats]:
        """Weights that leave each smooth some of its freedom, and the point to start from."""
        working, diagonals, size = self.working, self.criterion.diagonals, self.size
        plain = size - int(diagonals.any(axis=0).sum())
        point = self.start
        information = (
            Poisson().likelihood(working.live, working.embedding[:, :size]).expand(point).information
        )
        left = information[plain:, :plain] @ solve(information[:plain, :plain], information[:plain, plain:])
        known = np.abs(information.diagonal()[plain:] - left.diagonal())
        # Where the data say nothing, any weight will do that stands clear of rounding error.
        most = information.diagonal().max(initial=0) or 1.0
        known = np.where(known > 1e-13 * most, known, most)
        logs = [np.quantile(np.log(known[row > 0] / row[row > 0]), 0.6) for row in diagonals[:, plain:]]
        logs += [np.log(4.0)] * bool(self.grouping)
        logs = [
            log if p.weight is None else np.log(p.weight) for p, log in zip(self.penalties, logs, strict=True)
        ]
        return np.array(logs + [0.0] * self.has_theta), point

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        reach = np.array(
            [REACH * (penalty.weight is None) for penalty in self.penalties] + [0] * self.has_theta
        )
        low, high = self.first[0] - reach, self.first[0] + reach
        if self.has_theta:
            low[-1], high[-1] = np.log(1e-5), np.log(MAX_THETA)
        return low, high

    def finish(self, best: Trial) -> Smoothed:
        weights = np.exp(best.at[: len(self.penalties)])
        theta = float(np.exp(best.at[-1])) if self.has_theta else np.inf
        shrinkage = weights[: len(self.by_coefficient)] @ self.by_coefficient
        total = Penalty(np.diag(np.sqrt(shrinkage))[shrinkage > 0])
        if self.grouping:
            maximum, groups_edf = self._with_groups(best, self.grouping, theta)
        else:
            maximum = find_maximum(self.working, self._family(theta), [total], best.point)
        estimate = maximum.estimate
        free = estimate.coefficients().free
        edf = ~estimate.aliased - shrinkage * np.einsum("ij,ij->i", free @ estimate.covariance, free)
        if self.grouping:
            edf[self.penalties[-1].positions] = groups_edf
        return Smoothed(
            **vars(maximum),
            theta=theta,
            dispersion=best.dispersion,
            weights=weights[np.argsort(self.order).astype(int)],
            shrinkage=shrinkage,
            edf=edf,
            problem=self,
            best=best,
        )

    def _with_groups(self, best: Trial, grouping: Grouping, theta: float) -> tuple[Maximum, float]:
        """The groups' column comes to hold their effects in standard deviations, which is its coefficient."""
        profiled, basis = best.conditional.likelihood, self.working.basis
        assert isinstance(profiled, Profiled)
        solved, spread = (
            replace(profiled, as_expected=True).solve(best.point),
            np.sqrt(best.dispersion / profiled.weight),
        )
        point, loadings = np.append(best.point, spread), solved.loadings
        covariance = solve(
            solved.expansion.information + np.diag(best.weighted.sum(axis=0)), np.eye(self.size)
        )
        weights = np.column_stack([-loadings, (solved.effects + loadings @ best.point) / spread])
        estimate = GroupedEstimate(
            np.ascontiguousarray(basis.to_coefficients),
            basis.aliased,
            basis.aliasing,
            self.working.boundary.cone,
            point,
            np.pad(covariance, (0, 1)),
            groups=Groups(int(self.penalties[-1].positions[0]), weights, 1 / solved.precision),
        )
        variances = 1 / solved.precision + np.einsum("ij,ij->i", loadings @ covariance, loadings)
        value = solved.expansion.value + profiled.weight * float(solved.effects @ solved.effects) / 2
        region = Region(profiled, best.point, profiled, self.working.boundary.recession)
        maximum = Maximum(
            grouping.filled(solved.effects / spread), self._family(theta), region, estimate, value
        )
        return maximum, float(np.sum(1 - profiled.weight * variances))


def _leading(working: Parametrisation, count: int) -> Parametrisation:
    """With only the first few of the free parameters."""
    basis = working.basis
    kept = np.r_[:count, working.free : len(basis.constant)]
    basis = replace(
        basis,
        to_blocks=basis.to_blocks[:, kept],
        to_coefficients=basis.to_coefficients[:, kept],
        constant=basis.constant[kept],
    )
    return replace(working, basis=basis, boundary=replace(working.boundary, free=count))
