"""Rates with a linear factor g that must not fall below 0: λ = xβ, and λ = exp(xβ) · (1 + zγ).

Where there are events, log g keeps g positive. Everywhere else a *barrier* does: a tiny fraction of an event.
An estimate that only the barrier holds back lies on the edge of the valid rates.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion, Likelihood
from poissonrate.estimation._family import Family
from poissonrate.study._blocks import Block


class Pairs(NamedTuple):
    """Pairs of unit and cell with their weighted events and person-time, and their rows of x and z."""

    unit: Ints
    events: Floats
    time: Floats
    x: Floats
    z: Floats


# Listing the pairs of a small block costs more than all the sums over them.
_FEW_ENTRIES = 2**16
_LISTED: WeakKeyDictionary[Block[Matrix], list[Pairs]] = WeakKeyDictionary()


def pairs_of(block: Block[Matrix]) -> Iterable[Pairs]:
    if (
        block not in _LISTED
        and math.prod(block.shape) * (block.units.width + block.cells.width) < _FEW_ENTRIES
    ):
        _LISTED[block] = list(_list(block))
    return _LISTED.get(block) or _list(block)


def _list(block: Block[Matrix]) -> Iterator[Pairs]:
    unit, cell, events, time = block.list_pairs()
    for part in blocks(len(unit), 2**21 // (block.units.width + block.cells.width + 1)):
        x, z = (
            np.hstack(
                [
                    np.zeros((len(unit[part]), 0)),
                    *(side.take(at[part]).to_array() for side, at in zip(sides, (unit, cell), strict=False)),
                ]
            )
            for sides in ((block.units, block.cells), block.aside or ())
        )
        yield Pairs(unit[part], events[part], time[part], x, z)


@dataclass(frozen=True)
class _LinearFactor(Family):
    barrier: float

    @abstractmethod
    def factor(self, pairs: Pairs, parameters: Floats) -> Floats:
        """g."""

    @abstractmethod
    def rates(self, pairs: Pairs, parameters: Floats) -> tuple[Floats, Floats]:
        """λ, and the gradient of log λ."""

    @abstractmethod
    def _terms(self, pairs: Pairs, parameters: Floats, *, second: bool) -> Expansion: ...

    def expand(self, block: Block[Matrix], parameters: Floats, *, second: bool) -> Expansion:
        size = len(parameters)
        total = Expansion(0.0, np.zeros(size), np.zeros((size, size) if second else 0))
        for pairs in pairs_of(block):
            part = self._terms(pairs, parameters, second=second)
            total = Expansion(
                total.value + part.value, total.score + part.score, total.information + part.information
            )
        return total

    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        scores = np.zeros((block.shape[0], len(parameters)))
        for pairs in pairs_of(block):
            rates, slopes = self.rates(pairs, parameters)
            np.add.at(scores, pairs.unit, (pairs.events - rates * pairs.time)[:, None] * slopes)
        return scores

    def means(self, block: Block[Matrix], parameters: Floats) -> Floats:
        means = np.zeros(block.shape[0])
        for pairs in pairs_of(block):
            np.add.at(means, pairs.unit, self.rates(pairs, parameters)[0] * pairs.time)
        return means


class Identity(_LinearFactor):
    def factor(self, pairs: Pairs, parameters: Floats) -> Floats:
        return pairs.x @ parameters

    def rates(self, pairs: Pairs, parameters: Floats) -> tuple[Floats, Floats]:
        rates = self.factor(pairs, parameters)
        return rates, pairs.x / rates[:, None]

    def _terms(self, pairs: Pairs, parameters: Floats, *, second: bool) -> Expansion:
        (rates, slopes), events = self.rates(pairs, parameters), np.maximum(pairs.events, self.barrier)
        information = slopes.T * events @ slopes if second else np.zeros(0)
        return Expansion(
            float(events @ np.log(rates) - rates @ pairs.time),
            (events - rates * pairs.time) @ slopes,
            information,
        )

    def information(self, blocks: Iterable[Block[Matrix]], parameters: Floats) -> Floats:
        """The expected information, as in R's glm."""
        total = np.zeros((len(parameters),) * 2)
        for pairs in (pairs for block in blocks for pairs in pairs_of(block)):
            total += pairs.x.T * (pairs.time / self.factor(pairs, parameters)) @ pairs.x
        return total


@dataclass(frozen=True, eq=False)
class ExcessRelative(_LinearFactor):
    """The parameters of z come after those of x. The factor must also hold at the rows `guarded` of z, whose
    rate is 0 for want of events."""

    guarded: Floats | None = None

    def likelihood(self, blocks: Iterable[Block[Matrix]], embedding: Floats) -> Likelihood:
        likelihood = super().likelihood(blocks, embedding)
        if self.guarded is None:
            return likelihood
        return _Guarded(likelihood, self.guarded @ embedding[-self.guarded.shape[1] :], self.barrier)

    def factor(self, pairs: Pairs, parameters: Floats) -> Floats:
        return 1 + pairs.z @ parameters[pairs.x.shape[1] :]

    def rates(self, pairs: Pairs, parameters: Floats) -> tuple[Floats, Floats]:
        factor = self.factor(pairs, parameters)
        return np.exp(pairs.x @ parameters[: pairs.x.shape[1]]) * factor, np.hstack(
            [pairs.x, pairs.z / factor[:, None]]
        )

    def _terms(self, pairs: Pairs, parameters: Floats, *, second: bool) -> Expansion:
        split, factor, (rates, slopes) = (
            pairs.x.shape[1],
            self.factor(pairs, parameters),
            self.rates(pairs, parameters),
        )
        means, tilt = rates * pairs.time, np.where(pairs.events > 0, 0, self.barrier)
        # The barrier is bounded above, or it alone would carry γ off to infinity.
        value = (
            pairs.events @ np.log(np.where(pairs.events > 0, rates, 1))
            - means.sum()
            + tilt @ np.log(factor / (1 + factor))
        )
        score = (pairs.events - means) @ slopes
        score[split:] += tilt / (1 + factor) @ slopes[:, split:]
        information = np.zeros(0)
        if second:
            information, own = slopes.T * means @ slopes, slopes[:, split:]
            information[split:, split:] = (
                own.T * (pairs.events + tilt * (1 - (factor / (1 + factor)) ** 2)) @ own
            )
        return Expansion(float(value) if (factor > 0).all() else -np.inf, score, information)


@dataclass(frozen=True, eq=False)
class _Guarded:
    """With a barrier on ``1 + z @ point``."""

    likelihood: Likelihood
    z: Floats
    barrier: float

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        return self.expand(point)[:2]

    def expand(self, point: Floats) -> Expansion:
        (value, score, information), factor = self.likelihood.expand(point), 1 + self.z @ point
        if not (factor > 0).all():
            return Expansion(-np.inf, score, information)
        return Expansion(
            value + self.barrier * float(np.log(factor / (1 + factor)).sum()),
            score + self.barrier / (factor * (1 + factor)) @ self.z,
            information + self.z.T * (self.barrier * (factor**-2 - (1 + factor) ** -2)) @ self.z,
        )
