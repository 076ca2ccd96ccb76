"""A likelihood, given as what one block adds to it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion, Likelihood
from poissonrate.estimation._products import factors, linear
from poissonrate.study._blocks import Block, each


class Family(ABC):
    """How the likelihood depends on each pair's linear predictor.

    The search for rates of 0 relies on one property: as a predictor falls without end, the likelihood of a
    pair without events rises, and that of a pair with events falls without end.
    """

    @abstractmethod
    def expand(self, block: Block[Matrix], parameters: Floats, *, second: bool) -> Expansion:
        """The block's log-likelihood, its score and, if `second`, its information; otherwise an empty one."""

    @abstractmethod
    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        """Each unit's score, in a block of rows."""

    def likelihood(self, blocks: Iterable[Block[Matrix]], embedding: Floats) -> Likelihood:
        """Of a point whose image under `embedding` is the blocks' parameters."""
        return _Sum(self, blocks, embedding)

    def means(self, block: Block[Matrix], parameters: Floats) -> Floats:
        """Each unit's weighted expected events, but for any that a reference rate adds."""
        u, v = factors(block, *linear(block, parameters))
        return u * block.exposure.dot(v)

    def information(self, blocks: Iterable[Block[Matrix]], parameters: Floats) -> Floats | None:
        """What standard errors rest on, if that is not the observed information."""
        return None


@dataclass(frozen=True, eq=False)
class _Sum:
    family: Family
    blocks: Iterable[Block[Matrix]]
    embedding: Floats

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        return self._add_up(point, second=False)[:2]

    def expand(self, point: Floats) -> Expansion:
        return self._add_up(point, second=True)

    def _add_up(self, point: Floats, *, second: bool) -> Expansion:
        parameters = self.embedding @ point
        value, score = 0.0, np.zeros(len(parameters))
        information = np.zeros((len(parameters),) * 2 if second else 0)
        with np.errstate(all="ignore"):
            for part in each(self.blocks, partial(_expand, self.family, parameters, second), threads=True):
                value, score = value + part.value, score + part.score
                information += part.information
            if second:
                information = self.embedding.T @ information @ self.embedding
            score = score @ self.embedding
        finite = np.isfinite(value) and np.isfinite(score).all() and np.isfinite(information).all()
        return Expansion(value if finite else -np.inf, score, information)


def _expand(family: Family, parameters: Floats, second: bool, block: Block[Matrix]) -> Expansion:
    with np.errstate(all="ignore"):  # Each thread has a setting of its own.
        return family.expand(block, parameters, second=second)
