"""An excess rate's likelihood on data listed as rows, which is cheap to work out at many points at once."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate.estimation._products import linear
from poissonrate.study._blocks import Block, Blocks


def log_reference(block: Block[Matrix]) -> Floats:
    assert block.event_reference is not None
    with np.errstate(divide="ignore"):
        return np.log(block.event_reference)


def shares(log_excess: Floats, log_reference: Floats) -> tuple[Floats, Floats, Floats]:
    """At the events: p = exp(xβ)/λ, p·(1 − p), and log(λ/λ*), or log λ where λ* is 0."""
    odds = log_excess - log_reference
    small = np.exp(-np.abs(odds))
    larger = 1 / (1 + small)
    logs = np.where(log_reference > -np.inf, np.maximum(odds, 0), log_excess) + np.log1p(small)
    return np.where(odds > 0, larger, small * larger), small * larger**2, logs


@dataclass(frozen=True, eq=False)
class Listing:
    """Rows `x` of the design with their person-time; and `events`, in the order of their `row`, with λ*.

    The likelihood is less ``point @ penalty @ point / 2 + pull @ point``.
    """

    x: Floats
    log_time: Floats
    row: Ints
    events: Floats
    log_reference: Floats
    penalty: Floats
    pull: Floats | float = 0.0

    def heights(self, points: Floats) -> Floats:
        return self._terms(points)[0]

    def expand(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        heights, means, share, doubt = self._terms(points)
        scores = (self._by_row(share) - means) @ self.x - points @ self.penalty - self.pull
        return heights, scores, (self.x.T * (means - self._by_row(doubt))[:, None]) @ self.x + self.penalty

    def _terms(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The heights, the excess events expected, p, and p·(1 − p)."""
        logs = points @ self.x.T
        share, doubt, gains = shares(logs[:, self.row], self.log_reference)
        logs += self.log_time
        means = np.exp(logs.clip(-600, 300))
        costs = means.sum(axis=1) + ((points @ self.penalty / 2 + self.pull) * points).sum(axis=1)
        return np.where(logs.max(axis=1) < 300, gains @ self.events - costs, -np.inf), means, share, doubt

    @cached_property
    def _firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    def _by_row(self, values: Floats) -> Floats:
        """For each point, the sums over each row's events."""
        sums = np.zeros((len(values), len(self.x)))
        sums[:, self.row[self._firsts]] = np.add.reduceat(values * self.events, self._firsts, axis=1)
        return sums

    def information(self, point: Floats) -> Floats:
        """What each row tells of its log excess, roughly: Σ p² over its events, and a little for its time."""
        _, means, share, _ = self._terms(point[None])
        return np.ravel(self._by_row(share**2) + means * share.sum() / max(share.size, 1) / 10)

    def misfit(self, point: Floats, weight: float) -> float:
        """By about how much the rows' χ² exceeds what chance explains, if one event counts for `weight`."""
        _, means, share, _ = self._terms(point[None])
        gaps, variances, counts = (
            sums / weight
            for sums in (self._by_row(share) - means, self._by_row(share**2), self._by_row(share**0))
        )
        # One more event steadies the variance of a row that has few.
        one = np.where(counts > 0, variances / counts.clip(1e-300), variances.sum() / counts.sum())
        return weight * float(((gaps**2 - variances) / (variances + one + 1e-300)).sum())

    def along(self, origin: Floats, steps: Floats) -> "Listing":
        """At ``origin + steps @ point``, but for a constant; without the rows that the steps leave alone."""
        x, offsets = self.x @ steps, self.x @ origin
        moved = np.abs(x).max(axis=1, initial=0) > 1e-9
        kept = moved[self.row]
        return Listing(
            x[moved],
            (self.log_time + offsets)[moved],
            (np.cumsum(moved) - 1)[self.row[kept]],
            self.events[kept],
            (self.log_reference - offsets[self.row])[kept],
            steps.T @ self.penalty @ steps,
            (origin @ self.penalty + self.pull) @ steps,
        )

    def heaps(self, points: Floats, base: Floats) -> Bools:
        """Whether each point makes some event a likely excess one, with many times the excess at `base`."""
        logs = (points @ self.x.T)[:, self.row]
        return np.asarray((logs > np.maximum(self.log_reference, (self.x @ base)[self.row] + 2)).any(axis=1))

    def signatures(self, points: Floats) -> Floats:
        """Equal for points that agree on which events have an excess to speak of."""
        alive = (points @ self.x.T)[:, self.row] - self.log_reference > -4
        return np.asarray(alive @ np.random.default_rng(0).integers(2**40, size=alive.shape[1]))

    def distinct(self, points: Floats) -> Floats:
        """The first point with each signature."""
        return points[np.sort(np.unique(self.signatures(points), return_index=True)[1])]


def list_rows(blocks: Blocks[Block[Matrix]], to_blocks: Floats, penalty: Floats) -> Listing:
    parts = zip(*blocks.each(partial(_rows, to_blocks)), strict=True)
    x, time, entries, events, logs = map(np.concatenate, parts)
    with np.errstate(divide="ignore"):
        return Listing(x, np.log(time), np.repeat(np.arange(len(x)), entries), events, logs, penalty)


def _rows(to_blocks: Floats, block: Block[Matrix]) -> tuple[Floats, Floats, Ints, Floats, Floats]:
    """Each pair's row, person-time and number of entries among the events; then those entries."""
    (unit, cell, _, time), (by_unit, by_cell) = block.list_pairs(), linear(block, to_blocks)
    cells = np.int64(block.shape[1])
    row = np.searchsorted(unit * cells + cell, block.event_unit * cells + block.event_cell)
    order, entries = np.argsort(row, kind="stable"), np.bincount(row, minlength=len(unit))
    return by_unit[unit] + by_cell[cell], time, entries, block.events[order], log_reference(block)[order]
