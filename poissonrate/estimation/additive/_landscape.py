"""The peaks of an excess rate's likelihood, and starts from which to find them.

Rates with fewer events than expected would like no excess, and the rest an excess of their own. Each peak is
a choice of which to please, so starts are made by pleasing a few rates at random and giving up others.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Likelihood
from poissonrate.estimation._products import linear
from poissonrate.estimation.additive._climbing import climb
from poissonrate.study._blocks import Block, Blocks

# The most pairs and events that are listed; and the arithmetic allowed for one step of all the climbers.
_LISTED, _BUDGET = 30_000, 3e6
# So few rows are always searched. More are not if every event's log excess has a smaller error than this.
_FEW_ROWS, _SHARP = 1000, 0.3
_DEPTHS = np.array([0, 0, 0, 0, 0, 2, 6, 20, 100, 1000])


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of the design, with their events or person-time and the log of their reference rate."""

    x: Floats
    amount: Floats
    log_reference: Floats


def log_reference(block: Block[Matrix]) -> Floats:
    assert block.event_reference is not None
    with np.errstate(divide="ignore"):
        return np.log(block.event_reference)


def _event_rows(block: Block[Matrix], to_blocks: Floats) -> Rows:
    by_unit, by_cell = linear(block, to_blocks)
    return Rows(by_unit[block.event_unit] + by_cell[block.event_cell], block.events, log_reference(block))


def _time_rows(block: Block[Matrix], to_blocks: Floats) -> Rows:
    (unit, cell, _, time), (by_unit, by_cell) = block.list_pairs(), linear(block, to_blocks)
    some = time > 0
    return Rows(by_unit[unit[some]] + by_cell[cell[some]], time[some], np.zeros(some.sum()))


def _stacked(parts: list[Rows]) -> Rows:
    return Rows(*(np.concatenate(arrays) for arrays in zip(*(vars(p).values() for p in parts), strict=True)))


def shares(log_excess: Floats, log_reference: Floats) -> tuple[Floats, Floats, Floats]:
    """At the events: p = exp(xβ)/λ, p·(1 − p), and log(λ/λ*), or log λ where λ* is 0."""
    odds = log_excess - log_reference
    small = np.exp(-np.abs(odds))
    larger = 1 / (1 + small)
    logs = np.where(log_reference > -np.inf, np.maximum(odds, 0), log_excess) + np.log1p(small)
    return np.where(odds > 0, larger, small * larger), small * larger**2, logs


@dataclass(frozen=True, eq=False)
class Landscape:
    """The `likelihood` of `blocks`, whose parameters are ``to_blocks @ point``, at many points at once.

    A step of `constant` raises the log of every excess rate by 1, if any step can. The parameters after the
    `free` ones are on the boundary.
    """

    blocks: Blocks[Block[Matrix]]
    to_blocks: Floats
    constant: Floats
    free: int
    likelihood: Likelihood

    @cached_property
    def _sizes(self) -> Floats:
        """The pairs with person-time, the entries among the events, the events, and the person-time."""
        return np.asarray(np.sum(list(self.blocks.each(_size)), axis=0))

    @cached_property
    def _events(self) -> Rows:
        return _stacked(list(self.blocks.each(partial(_event_rows, to_blocks=self.to_blocks))))

    @cached_property
    def _time(self) -> Rows | None:
        if self._sizes[:2].sum() * max(len(self.constant) / 30, 1) > _LISTED:
            return None
        return _stacked(list(self.blocks.each(partial(_time_rows, to_blocks=self.to_blocks))))

    @cached_property
    def units(self) -> Floats:
        """For each parameter, a step that changes the log of the excess rate by about 1."""
        return np.where(np.arange(len(self.constant)) < self.free, np.sqrt(self._sizes[0]), 1.0)

    def unit(self, direction: Floats) -> float:
        """How far such a step can take ``direction @ point``."""
        return float(np.linalg.norm(direction * self.units))

    @cached_property
    def climbers(self) -> int:
        """How many starts can be afforded."""
        return int(np.clip(_BUDGET / self._sizes[:2].sum() / (30 + len(self.constant) ** 2 / 4), 3, 48))

    def is_plain(self, information: Floats) -> bool:
        """Whether a peak with this information, over the free parameters, can be taken as the only one."""
        if len(information) < len(self.constant) or self._sizes[:2].sum() <= _FEW_ROWS:
            return False
        x = self._events.x
        return bool(
            (x @ np.linalg.pinv(information, 1e-300, hermitian=True) * x).sum(axis=1).max() < _SHARP**2
        )

    @property
    def is_listed(self) -> bool:
        """Whether the data are few enough to be held as rows, which makes further points cheap."""
        return self._time is not None

    def heights(self, points: Floats) -> Floats:
        if self._time is None:
            return np.array([self.likelihood.value_and_score(point)[0] for point in points])
        return self._terms(points, self._time)[0]

    def expand(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        if (time := self._time) is None:
            heights, scores, informations = map(
                np.array, zip(*map(self.likelihood.expand, points), strict=True)
            )
            return heights, scores, informations
        (heights, means, share, doubt), events = self._terms(points, time), self._events
        informations = (time.x.T * means[:, None]) @ time.x
        informations -= (events.x.T * (doubt * events.amount)[:, None]) @ events.x
        return heights, (share * events.amount) @ events.x - means @ time.x, informations

    def _terms(self, points: Floats, time: Rows) -> tuple[Floats, Floats, Floats, Floats]:
        """The heights, the excess events expected, p, and p·(1 − p)."""
        logs, events = points @ time.x.T, self._events
        means = np.exp(logs.clip(-600, 300)) * time.amount
        share, doubt, gains = shares(points @ events.x.T, events.log_reference)
        heights = np.where(logs.max(axis=1) < 300, gains @ events.amount - means.sum(axis=1), -np.inf)
        return heights, means, share, doubt

    def moves(self, held: Floats | None) -> Floats:
        """Columns that span the steps which leave ``held @ point`` alone."""
        return self.units[:, None] * (
            np.eye(len(self.units)) if held is None else linalg.null_space([held * self.units])
        )

    def search(
        self, bases: Floats, held: Floats | None, floor: float, *, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        """Tops and their heights, highest first, from `bases` and from new starts on their planes."""
        starts = self._scattered(bases, held, self.climbers * (1 + thorough))
        if self.is_listed:
            starts = np.vstack([bases, self._revived(bases[0], held), starts])
        elif len(starts):  # Each step is a pass over the data, so only the promising may climb.
            starts = np.vstack([bases, starts[self.heights(starts) > floor - 10]])
        else:
            starts = bases
        points, heights = climb(self.expand, starts, self.moves(held), floor)
        order = np.argsort(-heights, kind="stable")
        return points[order], heights[order]

    def _levelled(self, points: Floats, events: Floats) -> Floats:
        """Raised or lowered to about so many excess events."""
        logs = points @ (self._events if self._time is None else self._time).x.T
        highest = logs.max(axis=1)
        time = self._sizes[3] / logs.shape[1] if self._time is None else self._time.amount
        totals = (np.exp(logs - highest[:, None]) * time).sum(axis=1)
        return np.asarray(points + (np.log(events / totals) - highest)[:, None] * self.constant)

    def _revived(self, base: Floats, held: Floats | None) -> Floats:
        """On the way to an excess that is the same for all, so that rates of 0 get another chance."""
        even = self.constant * np.log(max(self._sizes[2], 1) / self._sizes[3] / 5)
        points = even + np.array([0, 0.1, 0.4])[:, None] * (base - even)
        if held is None:
            return np.asarray(points)
        return np.asarray(points + np.outer((base - points) @ held, held) / (held @ held))

    def _scattered(self, bases: Floats, held: Floats | None, climbers: int) -> Floats:
        """The most promising starts that differ in which events have an excess."""
        moves = self.moves(held)
        if not (moves.size and len(self._events.x)):
            return bases[:0]
        draw, count = np.random.default_rng(0), (8 if self._time is None else 16) * climbers
        points = np.vstack([bases, self._revived(bases[0], held)[:1]])
        points = points[draw.integers(len(points), size=count)]
        x, targets = self._wishes(draw, (count, min(moves.shape[1], 6)))
        # The shortest step that grants the first few wishes of each start.
        granted = np.arange(x.shape[1]) <= draw.integers(2 * x.shape[1], size=(count, 1))
        along, gaps = x @ moves * granted[..., None], (targets - np.einsum("bki,bi->bk", x, points)) * granted
        gram = along @ along.transpose(0, 2, 1) + 1e-8 * np.eye(x.shape[1])
        points = (
            points + np.einsum("bkj,bk->bj", along, np.linalg.solve(gram, gaps[..., None])[..., 0]) @ moves.T
        )
        if held is None or abs(held @ self.constant) < 1e-9 * self.unit(held):
            levelled = self._levelled(points, max(self._sizes[2] / 2, 2) ** draw.random(count))
            points = np.where(draw.random((count, 1)) < 0.6, levelled, points)
        points = points[np.abs(points).max(axis=1) < 1e3 * (np.abs(bases).max() + 10 * self.units.max())]
        points = points[np.argsort(-self.heights(points))]
        return self.distinct(points)[:climbers]

    def _wishes(self, draw: np.random.Generator, shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """Rows, the outlying more often, each with a log excess near its reference rate's or far below."""
        events = self._events
        typical = np.log(self._sizes[2] / self._sizes[3])
        x, levels = events.x, np.where(events.log_reference > -np.inf, events.log_reference, typical)
        if self._time is not None:
            x, levels = (
                np.vstack([x, self._time.x]),
                np.append(levels, np.full(len(self._time.x), typical - 2)),
            )
        odds = x**2 @ self.units**2 + 1e-300
        odds[len(events.x) :] *= len(events.x) / len(x)
        chosen = draw.choice(len(x), shape, p=odds / odds.sum())
        depths = draw.choice(_DEPTHS, shape) * draw.uniform(0.5, 2, shape)
        return x[chosen], levels[chosen] + draw.normal(-0.5, 0.7, shape) - depths

    def distinct(self, points: Floats) -> Floats:
        """The first of those that agree on which events have an excess to speak of."""
        alive = points @ self._events.x.T - self._events.log_reference > -4
        signature = alive @ np.random.default_rng(0).integers(2**40, size=alive.shape[1])
        return points[np.sort(np.unique(signature, return_index=True)[1])]


def _size(block: Block[Matrix]) -> tuple[float, int, float, float]:
    time = np.exp(block.unit_offset) @ block.exposure.dot(np.exp(block.cell_offset))
    return block.count_pairs(), len(block.events), float(block.events.sum()), float(time)
