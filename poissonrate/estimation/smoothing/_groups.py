"""A random intercept of many levels, taken out of the parameters.

Its block of the information is diagonal, so at any value of the other parameters each group's effect is
maximised by itself. What is left is a likelihood of the others, whose information is a Schur complement.
The design has one column for all the groups, which holds each unit's group, counted from 1.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion
from poissonrate.estimation._conditioning import Conditioning
from poissonrate.estimation._negative_binomial import NegativeBinomial, table_rows
from poissonrate.estimation._parametrisation import Parametrisation
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation._products import expected, factors, linear
from poissonrate.study._blocks import Block


def with_values(matrix: Matrix, column: int, values: Floats) -> Matrix:
    """Each group's value in place of its number, in a column that is among the indicators."""
    assert matrix.indicators is not None
    indicators = matrix.indicators.copy()
    at = indicators.indices == column - matrix.dense.shape[1]
    indicators.data[at] = values[indicators.data[at].astype(np.int64) - 1]
    return Matrix(matrix.dense, indicators)


def groups_in(matrix: Matrix, column: int) -> Ints:
    """Each row's group, or -1 if it has none."""
    assert matrix.indicators is not None
    chosen = np.arange(matrix.dense.shape[1], matrix.width) == column
    return np.asarray(matrix.indicators @ chosen.astype(float)).astype(np.int64) - 1


def _filled(block: Block[Matrix], column: int, values: Floats) -> Block[Matrix]:
    return replace(block, units=with_values(block.units, column, values))


@dataclass(frozen=True, eq=False)
class _Filling(Conditioning):
    column: int
    values: Floats

    def __call__(self, block: Block[Matrix]) -> Block[Matrix]:
        return _filled(super().__call__(block), self.column, self.values)


@dataclass(frozen=True, eq=False)
class Grouping:
    """`column` is that of the blocks which numbers the groups. Its parameter is the last of the free ones."""

    working: Parametrisation
    column: int
    levels: int

    def filled(self, values: Floats) -> Parametrisation:
        """With a value for each group in that column, which makes it a covariate like any other."""
        old = self.working
        conditioning = _Filling(old.conditioning.units, old.conditioning.cells, self.column, values)
        blocks = old.blocks.map(partial(_filled, column=self.column, values=values))
        return replace(old, conditioning=conditioning, blocks=blocks)


@dataclass(frozen=True, eq=False)
class Solved:
    """The groups' effects, their `precision` given the parameters, and how they fall as those rise."""

    expansion: Expansion
    effects: Floats
    precision: Floats
    loadings: Floats


@dataclass(eq=False)
class Profiled:
    """The likelihood less `weight` · Σ u² / 2, at its maximum over the effects u. θ may be infinite.

    With `as_expected`, the information is the expected one, on which a negative binomial's errors rest.
    """

    grouping: Grouping
    theta: float
    weight: float
    as_expected: bool = False
    _last: dict[bytes, Solved] = field(default_factory=dict, init=False)

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        return self.expand(point)[:2]

    def expand(self, point: Floats) -> Expansion:
        return self.solve(point).expansion

    def volume(self, point: Floats) -> float:
        """The groups' part of log|H + S|/2 − log|S|/2."""
        return float(np.log(self.solve(point).precision / self.weight).sum() / 2)

    def solve(self, point: Floats) -> Solved:
        if point.tobytes() not in self._last:
            with np.errstate(all="ignore"):
                self._last = {point.tobytes(): self._solve(point)}
        return self._last[point.tobytes()]

    @cached_property
    def _family(self) -> Poisson | NegativeBinomial:
        return Poisson() if np.isinf(self.theta) else NegativeBinomial(self.theta)

    def _solve(self, point: Floats) -> Solved:
        working, column, levels = self.grouping.working, self.grouping.column, self.grouping.levels
        embedding = working.embedding[:, :-1]
        parameters = embedding @ point
        effects = self._effects(parameters)
        parameters[column], size = 1, len(parameters)
        value, score, information = (
            -self.weight * float(effects @ effects) / 2,
            np.zeros(size),
            np.zeros((size, size)),
        )
        precision, cross = np.full(levels, self.weight), np.zeros((levels, len(point)))
        for numbered in working.live:
            group, block = groups_in(numbered.units, column), _filled(numbered, column, effects)
            part = self._family.expand(block, parameters, second=True)
            if self.as_expected and (own := self._family.information([block], parameters)) is not None:
                part = part._replace(information=own)
            value, score, information = value + part.value, score + part.score, information + part.information
            curvature, rows = self._curvature(block, parameters)
            met, member = np.unique(group, return_inverse=True)
            members = sparse.csc_array((np.ones(len(group)), member, np.arange(len(group) + 1)))
            precision[met] += members @ curvature
            cross[met] += members @ rows @ embedding
        loadings = cross / precision[:, None]
        information = embedding.T @ information @ embedding - cross.T @ loadings
        value = value if np.isfinite(value) and np.isfinite(information).all() else -np.inf
        return Solved(Expansion(value, score @ embedding, information), effects, precision, loadings)

    def _curvature(self, block: Block[Matrix], parameters: Floats) -> tuple[Floats, Floats]:
        """Each unit's information on its own log rate, and between that and the parameters."""
        if np.isinf(self.theta):
            return expected(block, parameters)
        weights, d, mu = table_rows(block, parameters)
        curvature = (
            weights * mu * (1 + (mu if self.as_expected else d) / self.theta) / (1 + mu / self.theta) ** 2
        )
        return curvature, block.units.to_array(curvature)

    def _effects(self, parameters: Floats) -> Floats:
        """Newton's method in every group at once, kept within a bracket."""
        levels, (group, weights, d, mu) = self.grouping.levels, self._counts(parameters)
        events, mean = (np.bincount(group, weights * x, levels) for x in (d, mu))
        effects = np.log((events + self.weight) / (mean + self.weight))
        low, high = -mean / self.weight - 1, events / self.weight + 1
        for _ in range(200):
            now = mu * np.exp(effects)[group]
            damping = 1 + now / self.theta
            slope = np.bincount(group, weights * (d - now) / damping, levels) - self.weight * effects
            step = slope / (
                np.bincount(group, weights * now * (1 + d / self.theta) / damping**2, levels) + self.weight
            )
            if not np.abs(step).max() > 1e-9:
                return np.asarray(effects + step)
            low, high = np.where(slope > 0, effects, low), np.where(slope < 0, effects, high)
            effects = effects + step.clip(-2, 2)
            effects = np.where((effects < low) | (effects > high), (low + high) / 2, effects)
        return np.full(levels, np.nan)

    def _counts(self, parameters: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The group, weight, events and expected events of each row; Poisson rows add up by group."""
        groups, parts = [], []
        for block in self.grouping.working.live:
            groups.append(groups_in(block.units, self.grouping.column))
            if np.isinf(self.theta):
                u, v = factors(block, *linear(block, parameters))
                parts.append(np.array([block.events_by_unit, u * block.exposure.dot(v)]))
            else:
                parts.append(np.array(table_rows(block, parameters)))
        group, rows, levels = np.concatenate(groups), np.hstack(parts), self.grouping.levels
        if np.isfinite(self.theta):
            return group, rows[0], rows[1], rows[2]
        events, mean = (np.bincount(group, row, levels).astype(float) for row in rows)
        return np.arange(levels), np.ones(levels), events, mean.clip(0)
