"""The rate likelihood with each set's rate profiled out, which is Cox's partial likelihood.

With μ = weight · exp(x'β) for each pair of unit and cell, a set with m entries among the events, of total
weight D, adds

    Σ_events weight · x'β − (D/m) · Σ_l log(S − f_l · E),    l = 0, ..., m − 1,

where S is the sum of μ over the set and E that over its events. Efron has f_l = l/m, and Breslow f_l = 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion
from poissonrate.estimation._family import Family
from poissonrate.estimation._products import first_moment, linear, margins, second_moment
from poissonrate.estimation.profiled._scaling import shifted
from poissonrate.study._blocks import Block, SetBlock


def add_up(group: Ints, values: Floats, groups: int) -> Floats:
    """The sums of the rows of `values` in each group."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(float)
    rows = len(group)
    return np.asarray(sparse.csc_array((np.ones(rows), group, np.arange(rows + 1)), (groups, rows)) @ values)


class SetSums:
    """A block's sums at some parameters. Here μ is `u` times `v`, too small by its set's exp(`shift`)."""

    def __init__(self, block: Block[Matrix], parameters: Floats, *, efron: bool) -> None:
        assert isinstance(block, SetBlock)
        self.block, self.count = block, len(block.set_numbers)
        log_u, log_v, self.shift = shifted(block, *linear(block, parameters))
        self.u, self.v = np.exp(log_u + block.unit_offset), np.exp(log_v + block.cell_offset)
        self.at_events = log_u[block.event_unit] + log_v[block.event_cell]
        self.event_set = sets = block.event_set
        if block.on_cells:
            self.total = self._by_set(block.sets, self.v * block.exposure.transposed_dot(self.u))
        else:
            self.total = self._by_set(block.sets, self.u * block.exposure.dot(self.v))
        self.events = self._by_set(sets, block.events)
        self.weight = (self.events / np.bincount(sets))[sets]
        self.share = block.tie_shares if efron else np.zeros(len(sets))
        self.tied = np.flatnonzero(self._by_set(sets, self.share)[sets])
        self.event_mu = self.u[block.event_unit] * self.v[block.event_cell]
        self.denominator = self.total[sets] - self.share * self._by_set(sets, self.event_mu)[sets]
        # The set's rate, and what Efron takes off it for those who have the event.
        self.rate, self.relief = self.term_sums(0, 1), self.term_sums(1, 1)

    def _by_set(self, sets: Ints, values: Floats) -> Floats:
        return add_up(sets, values, self.count)

    def term_sums(self, shares: int, power: int) -> Floats:
        """For each set, (D/m) · Σ_l f_l^shares / (S − f_l · E)^power."""
        return self._by_set(self.event_set, self.weight * self.share**shares / self.denominator**power)

    @cached_property
    def relative_terms(self) -> tuple[Floats, Floats, Floats]:
        """`term_sums` of the power 2 with 0, 1 and 2 shares, times S², which neither overflows."""
        terms = self.weight * (self.total[self.event_set] / self.denominator) ** 2
        first, second, third = (self._by_set(self.event_set, terms * self.share**k) for k in range(3))
        return first, second, third

    @property
    def value(self) -> float:
        return float(self.block.events @ self.at_events - self.weight @ np.log(self.denominator))

    def factors(self, by_set: Floats) -> tuple[Floats, Floats]:
        """`u` and `v`, with a number for each set multiplied in."""
        scale = by_set[self.block.sets]
        return (self.u, self.v * scale) if self.block.on_cells else (self.u * scale, self.v)

    @cached_property
    def fitted(self) -> tuple[Floats, Floats]:
        """The expected events of each unit and cell, before Efron's relief."""
        return margins(self.block.exposure, *self.factors(self.rate))

    @cached_property
    def relieved(self) -> Floats:
        """What Efron takes off the expected events of each entry among the events."""
        return np.asarray(self.event_mu * self.relief[self.event_set])

    def event_rows(self, chosen: Ints | slice = slice(None)) -> Floats:
        block = self.block
        sides = block.units.take(block.event_unit[chosen]), block.cells.take(block.event_cell[chosen])
        return np.hstack([side.to_array() for side in sides])

    def unit_moments(self, u: Floats, v: Floats) -> Floats:
        """For each unit, Σ u·v·x."""
        block = self.block
        by_cell = u[:, None] * block.exposure.dot(block.cells.to_array(v))
        return np.hstack([block.units.to_array(u * block.exposure.dot(v)), by_cell])

    def set_moments(self, u: Floats, v: Floats) -> Floats:
        """For each set, Σ u·v·x."""
        block, exposure = self.block, self.block.exposure
        if not block.on_cells:
            return self._by_set(block.sets, self.unit_moments(u, v))
        parts = [v[:, None] * exposure.transposed_dot(part) for part in block.units.parts(u)]
        if block.cells.width:
            parts.append(block.cells.to_array(v * exposure.transposed_dot(u)))
        return self._by_set(block.sets, np.hstack(parts))

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        """For each set, Σ μ·x / S over the set, and over its events if they are tied."""
        whole = self.set_moments(self.u, self.v) / self.total[:, None]
        sets = self.event_set[self.tied]
        shares = self.event_mu[self.tied] / self.total[sets]
        return whole, self._by_set(sets, self.event_rows(self.tied) * shares[:, None])

    @cached_property
    def centre(self) -> Floats:
        """For each set, minus the gradient of its log rate: under Breslow, the mean of x weighted by μ."""
        (whole, ended), (first, second, _) = self.means, self.relative_terms
        scaled = whole * first[:, None] - ended * second[:, None]
        return np.asarray(scaled / (self.rate * self.total)[:, None])

    def score(self) -> Floats:
        block, (by_unit, by_cell) = self.block, self.fitted
        observed = block.events + self.relieved
        return first_moment(
            block,
            np.bincount(block.event_unit, observed, len(by_unit)) - by_unit,
            np.bincount(block.event_cell, observed, len(by_cell)) - by_cell,
        )

    def information(self) -> Floats:
        (whole, ended), (first, second, third) = self.means, self.relative_terms
        total = second_moment(self.block, self.block.exposure, *self.factors(self.rate), *self.fitted)
        total -= whole.T @ (whole * first[:, None])
        if len(self.tied):
            rows, mixed = self.event_rows(self.tied), whole.T @ (ended * second[:, None])
            total += mixed + mixed.T - ended.T @ (ended * third[:, None])
            total -= rows.T @ (rows * self.relieved[self.tied, None])
        return total

    def expected(self) -> Floats:
        """Each unit's expected events, weighted."""
        return self.fitted[0] - add_up(self.block.event_unit, self.relieved, len(self.u))

    def over_sets(self, by_set: Floats) -> Floats:
        """For each unit, Σ expected events · the row of `by_set`, before Efron's relief."""
        block = self.block
        if not block.on_cells:
            return np.asarray(self.fitted[0][:, None] * by_set[block.sets])
        u, v = self.factors(self.rate)
        return np.asarray(u[:, None] * block.exposure.dot(v[:, None] * by_set[block.sets]))

    def schoenfeld(self) -> Floats:
        """For each entry among the events, its x less the mean of its set."""
        whole, ended = self.means
        mean = (whole * self.rate[:, None] - ended * self.relief[:, None]) * (self.total / self.events)[
            :, None
        ]
        return np.asarray(self.event_rows() - mean[self.event_set])

    def scores(self) -> Floats:
        """Each unit's part of the score, ∫ (x − mean) dM."""
        block, tied, sets = self.block, self.tied, self.event_set[self.tied]
        at_events = self.schoenfeld() * block.events[:, None]
        (whole, ended), (_, second, third) = self.means, self.relative_terms
        means = whole[sets] * second[sets, None] - ended[sets] * third[sets, None]
        at_events[tied] += self.event_rows(tied) * self.relieved[tied, None]
        at_events[tied] -= means * (self.event_mu[tied] / self.total[sets])[:, None]
        at_risk = self.unit_moments(*self.factors(self.rate)) - self.over_sets(self.centre)
        return add_up(block.event_unit, at_events, len(self.u)) - at_risk


@dataclass(frozen=True)
class Partial(Family):
    """For blocks that each hold whole sets, all of which have events."""

    efron: bool = False

    def sums(self, block: Block[Matrix], parameters: Floats) -> SetSums:
        return SetSums(block, parameters, efron=self.efron)

    def expand(self, block: Block[Matrix], parameters: Floats, *, second: bool) -> Expansion:
        sums = self.sums(block, parameters)
        return Expansion(sums.value, sums.score(), sums.information() if second else np.zeros(0))

    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        return self.sums(block, parameters).scores()
