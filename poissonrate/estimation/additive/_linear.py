"""Rates with a linear factor g that must not fall below 0: λ = xβ, and λ = exp(xβ) · (1 + zγ).

Where there are events, log g keeps g positive. Everywhere else a *barrier* does: a tiny fraction of an event.
An estimate that only the barrier holds back lies on the edge of the valid rates.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion, maximise
from poissonrate.errors import FitError
from poissonrate.estimation._family import Family
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._parametrisation import Parametrisation, parametrise
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation.additive._open_region import OpenRegion
from poissonrate.study._blocks import Block, ModelMatrix


class Pairs(NamedTuple):
    """Pairs of unit and cell with their weighted events and person-time, and their rows of x and z."""

    unit: Ints
    events: Floats
    time: Floats
    x: Floats
    z: Floats


def _pairs(block: Block[Matrix]) -> Iterator[Pairs]:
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
        for pairs in _pairs(block):
            part = self._terms(pairs, parameters, second=second)
            total = Expansion(
                total.value + part.value, total.score + part.score, total.information + part.information
            )
        return total

    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        scores = np.zeros((block.shape[0], len(parameters)))
        for pairs in _pairs(block):
            rates, slopes = self.rates(pairs, parameters)
            np.add.at(scores, pairs.unit, (pairs.events - rates * pairs.time)[:, None] * slopes)
        return scores

    def means(self, block: Block[Matrix], parameters: Floats) -> Floats:
        means = np.zeros(block.shape[0])
        for pairs in _pairs(block):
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
        for pairs in (pairs for block in blocks for pairs in _pairs(block)):
            total += pairs.x.T * (pairs.time / self.factor(pairs, parameters)) @ pairs.x
        return total


class ExcessRelative(_LinearFactor):
    """The parameters of z come after those of x."""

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


def identity_maximum(matrix: ModelMatrix) -> Maximum:
    working = parametrise(matrix, log_linear=False)
    events, time = np.sum(
        [[p.events.sum(), p.time.sum()] for block in working.blocks for p in _pairs(block)], axis=0
    )
    start = working.basis.constant * max(events, 0.5) / time
    if not np.isfinite(
        Identity(1e-3).likelihood(working.blocks, working.embedding).value_and_score(start)[0]
    ):
        raise FitError('link="identity" needs a start at which every rate is positive. Add an intercept.')
    return _within_valid_rates(working, Identity, start, max(events, 0.5) / time)


def err_maximum(matrix: ModelMatrix) -> Maximum:
    plain = parametrise(matrix)
    start, (basis, free), size = (
        find_maximum(plain, Poisson()).estimate.point,
        (plain.basis, plain.free),
        len(matrix.aside),
    )
    z = np.vstack([np.linalg.qr(pairs.z, mode="r") for block in plain.live for pairs in _pairs(block)])
    lengths = np.linalg.norm(z, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(z / lengths, tol=1e-8) < size:
        raise FitError("A column of err= is 0 throughout, or follows from the others. Leave it out.")
    to_z = linalg.inv(np.linalg.qr(z, mode="r"))

    def widened(old: Floats, new: Floats) -> Floats:
        """γ joins the free parameters."""
        both = linalg.block_diag(old, new)
        return np.asarray(both[:, np.r_[:free, old.shape[1] : both.shape[1], free : old.shape[1]]])

    basis = replace(
        basis,
        to_blocks=widened(basis.to_blocks, to_z),
        to_coefficients=widened(basis.to_coefficients, to_z[np.argsort(matrix.aside)]),
        aliased=np.append(basis.aliased, np.zeros(size, dtype=bool)),
        aliasing=np.vstack([basis.aliasing, np.zeros((size, basis.aliasing.shape[1]))]),
    )
    working = replace(plain, basis=basis, boundary=replace(plain.boundary, free=free + size))
    try:
        maximum = _within_valid_rates(working, ExcessRelative, np.append(start, np.zeros(size)), 1.0)
        spread = np.sqrt(maximum.region.top.information.diagonal())
        if (
            np.linalg.cond(maximum.region.top.information / np.outer(spread, spread)) < 1e13
            or maximum.estimate.on_edge
        ):
            return maximum
    except FitError:
        pass
    raise FitError(
        "The excess relative rate has no finite estimate: the unexposed have too few events, or the formula "
        "explains the same differences. Put the dose in the formula instead, or take it out of there."
    )


def _within_valid_rates(
    working: Parametrisation, kind: type[Identity | ExcessRelative], start: Floats, typical: float
) -> Maximum:
    """Lower the barrier by stages, so that Newton's steps are not jammed against the edge."""
    pairs = sum(block.count_pairs() for block in working.live)
    least = min(1e-8, 1e-5 / pairs)
    for barrier in (least * 1e6, least * 1e3):
        start = maximise(
            kind(barrier).likelihood(working.live, working.embedding), start, tolerance=barrier / 10
        )[0]
    family = kind(least)
    maximum = find_maximum(working, family, start=start)
    # The lowest factor among the pairs without events, which nothing but the barrier holds up.
    lowest = min(
        family.factor(part, maximum.parameters).min(initial=np.inf, where=part.events == 0)
        for block in working.live
        for part in _pairs(block)
    )
    estimate, region = replace(maximum.estimate, on_edge=bool(lowest < 1e-6 * typical)), maximum.region
    return replace(
        maximum,
        estimate=estimate,
        region=OpenRegion(region.limit, region.estimate, region.full, region.recession),
    )
