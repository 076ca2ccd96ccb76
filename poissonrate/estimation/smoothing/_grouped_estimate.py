"""An estimate that has the effects of eliminated groups beside its parameters.

A group's effect is its estimate, less loadings · (the parameters' error), plus an error of its own. Those
last errors are independent of the parameters and of each other, so no large covariance is ever formed.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Matrix, Sparse
from poissonrate.estimation._estimate import Estimate, Linear
from poissonrate.estimation.smoothing._groups import groups_in, with_values


@dataclass(frozen=True, eq=False)
class GroupedLinear(Linear):
    """`own` holds each row's multiple of each group's own error."""

    own: Sparse

    def take(self, rows: Ints) -> "GroupedLinear":
        return GroupedLinear(self.free[rows], self.excess[rows], self.size[rows], self.own[rows])

    def plus(self, other: Linear, sign: int = 1) -> "GroupedLinear":
        total = super().plus(other, sign)
        own = self.own + sign * other.own if isinstance(other, GroupedLinear) else self.own
        return GroupedLinear(total.free, total.excess, total.size, own)


@dataclass(frozen=True, eq=False)
class Groups:
    """The coefficient at `position` is the standard deviation, and is taken as known.

    `weights` has a row for each group: its effect as a linear function of the free parameters. `variances`
    are those of the groups' own errors.
    """

    position: int
    weights: Floats
    variances: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedEstimate(Estimate):
    groups: Groups
    named: tuple[int, ...] = ()

    def locate(self, matrix: Matrix, positions: Ints) -> Linear:
        groups, levels = self.groups, len(self.groups.variances)
        if groups.position not in positions:
            return super().locate(matrix, positions)
        column = int(np.flatnonzero(positions == groups.position)[0])
        # Groups are numbered among the indicators. A dense column is a weight on the coefficient itself.
        if column < matrix.dense.shape[1]:
            return super().locate(matrix, positions)
        group, linear = (
            groups_in(matrix, column),
            super().locate(with_values(matrix, column, np.zeros(levels)), positions),
        )
        rows = np.flatnonzero(group >= 0)
        own = sparse.csr_array((np.ones(len(rows)), (rows, group[rows])), shape=(len(matrix), levels))
        return GroupedLinear(np.asarray(linear.free + own @ groups.weights), linear.excess, linear.size, own)

    def std_errors(self, linear: Linear) -> Floats:
        errors = super().std_errors(linear)
        if isinstance(linear, GroupedLinear):
            return np.asarray(np.sqrt(errors**2 + linear.own.power(2) @ self.groups.variances))
        return np.where((errors == 0) & linear.free.any(axis=1), np.nan, errors)

    def scaled(self, dispersion: float) -> "GroupedEstimate":
        groups = replace(self.groups, variances=dispersion * self.groups.variances)
        return replace(self, covariance=dispersion * self.covariance, groups=groups)

    def identify(self, fit: bytes) -> str:
        """A key for the parameters: that of the fit, then that of the groups named."""
        own = self.point[: len(self.point) - len(self.named)]
        return "/".join(
            hashlib.sha256(part).hexdigest() for part in (fit + own.tobytes(), repr(self.named).encode())
        )

    def naming(self, named: Ints) -> "GroupedEstimate":
        """With the own errors of these groups as further free parameters, which is what curves need."""
        groups, free, more = self.groups, len(self.point), len(named)
        rows = sparse.csr_array(
            (np.ones(more), (named, np.arange(more))), shape=(len(groups.variances), more)
        )
        weights = sparse.hstack([sparse.csr_array(groups.weights), rows], format="csr")
        return replace(
            self,
            to_coefficients=np.insert(self.to_coefficients, [free] * more, 0, axis=1),
            named=tuple(named.tolist()),
            point=np.append(self.point, np.zeros(more)),
            covariance=linalg.block_diag(self.covariance, np.diag(groups.variances[named])),
            groups=Groups(groups.position, weights, np.where(rows.sum(axis=1) > 0, 0, groups.variances)),
        )
