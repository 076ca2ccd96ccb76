"""Starts from which to find the peaks of an excess rate's likelihood.

Rates with fewer events than expected would like no excess, and the rest an excess of their own. Each peak is
a choice of which to please, so starts are made by pleasing a few rates at random and giving up others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Floats
from poissonrate.estimation.additive._listing import Listing

# The arithmetic allowed for one step of all the climbers.
_BUDGET = 3e6
_DEPTHS = np.array([0, 0, 0, 0, 0, 2, 6, 20, 100, 1000])


def moves_of(units: Floats, held: Floats | None) -> Floats:
    """Columns that span the steps which leave ``held @ point`` alone."""
    return units[:, None] * (np.eye(len(units)) if held is None else linalg.null_space([held * units]))


@dataclass(frozen=True, eq=False)
class Starts:
    """Starts on the planes through given points on which ``held @ point`` is fixed, or anywhere.

    A step of `constant` raises every log excess by 1, and one of a parameter's `units` changes it by about 1.
    """

    rows: Listing
    constant: Floats
    units: Floats
    held: Floats | None

    @cached_property
    def moves(self) -> Floats:
        return moves_of(self.units, self.held)

    @cached_property
    def _log_rate(self) -> float:
        return float(np.log(max(self.rows.events.sum(), 1)) - _log_sum(self.rows.log_time))

    def around(self, bases: Floats, effort: float, draw: np.random.Generator) -> Floats:
        """As many as can be afforded, which is fewer as the rows and the parameters grow."""
        rows, size = self.rows, len(self.units)
        cost = 30 * (len(rows.x) + len(rows.events)) + len(rows.x) * size**2 / 4 + size**3
        if cost > 3 * _BUDGET:
            return bases[:0]
        affordable = np.clip(_BUDGET / cost, 4, 48)
        return np.vstack([self._revived(bases[0]), self._scattered(bases, int(effort * affordable), draw)])

    def _revived(self, base: Floats) -> Floats:
        """On the way to an excess that is the same for all, so that rates of 0 get another chance."""
        even = self.constant * (self._log_rate - np.log(5))
        points = even + np.array([0, 0.1, 0.4])[:, None] * (base - even)
        if (held := self.held) is None:
            return np.asarray(points)
        return np.asarray(points + np.outer((base - points) @ held, held) / (held @ held))

    def _scattered(self, bases: Floats, wanted: int, draw: np.random.Generator) -> Floats:
        """The most promising starts that differ in which events have an excess."""
        rows, moves, held, count = self.rows, self.moves, self.held, 16 * wanted
        if not (moves.size and len(rows.events)):
            return bases[:0]
        points = np.vstack([bases, self._revived(bases[0])[:1]])
        points = points[draw.integers(len(points), size=count)]
        x, targets = self._wishes(draw, (count, min(moves.shape[1], 6)))
        # The shortest step that grants the first few wishes of each start.
        granted = np.arange(x.shape[1]) <= draw.integers(2 * x.shape[1], size=(count, 1))
        along, gaps = x @ moves * granted[..., None], (targets - np.einsum("bki,bi->bk", x, points)) * granted
        gram = along @ along.transpose(0, 2, 1) + 1e-8 * np.eye(x.shape[1])
        points = (
            points + np.einsum("bkj,bk->bj", along, np.linalg.solve(gram, gaps[..., None])[..., 0]) @ moves.T
        )
        if held is None or abs(held @ self.constant) < 1e-9 * np.linalg.norm(held * self.units):
            levelled = self._levelled(points, max(rows.events.sum() / 2, 2) ** draw.random(count))
            points = np.where(draw.random((count, 1)) < 0.6, levelled, points)
        points = points[np.abs(points).max(axis=1) < 1e3 * (np.abs(bases).max() + 10 * self.units.max())]
        return rows.distinct(points[np.argsort(-rows.heights(points))])[:wanted]

    def _levelled(self, points: Floats, events: Floats) -> Floats:
        """Raised or lowered to about so many excess events."""
        totals = _log_sum(points @ self.rows.x.T + self.rows.log_time)
        return np.asarray(points + (np.log(events) - totals)[:, None] * self.constant)

    def _wishes(self, draw: np.random.Generator, shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """Rows, the outlying more often, each with a log excess near its reference rate's or far below."""
        rows, events = self.rows, len(self.rows.events)
        x = np.vstack([rows.x[rows.row], rows.x])
        levels = np.full(len(x), self._log_rate - 2)
        levels[:events] = np.where(rows.log_reference > -np.inf, rows.log_reference, self._log_rate)
        odds = x**2 @ self.units**2 + 1e-300
        odds[events:] *= events / len(x)
        chosen = draw.choice(len(x), shape, p=odds / odds.sum())
        depths = draw.choice(_DEPTHS, shape) * draw.uniform(0.5, 2, shape)
        return x[chosen], levels[chosen] + draw.normal(-0.5, 0.7, shape) - depths


def _log_sum(logs: Floats) -> Floats:
    """As scipy's logsumexp over the last axis, which takes several times as long."""
    highest = logs.max(axis=-1, keepdims=True)
    return np.asarray(highest[..., 0] + np.log(np.exp((logs - highest).clip(-50)).sum(axis=-1)))
