"""The search for the peaks of an excess rate's likelihood.

Few rows are searched as they are. Many are merged into a coarse table, whose peaks are then climbed again on
the data themselves, so every height that comes back is a true one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion, Likelihood
from poissonrate.errors import FitError
from poissonrate.estimation.additive._climbing import climb
from poissonrate.estimation.additive._coarsening import coarsen
from poissonrate.estimation.additive._listing import Listing, list_rows
from poissonrate.estimation.additive._parts import Part, find_parts, weak_parts
from poissonrate.estimation.additive._starts import Starts, moves_of
from poissonrate.study._blocks import Block, Blocks

# The most pairs and events that are listed, and that are searched without merging any.
_LISTED, _FEW_ROWS = 30_000, 1000
# The χ² that another peak might gain by chance alone.
_CHANCE = 8
# The leeway below which no other peak is sought (a halving), and below which a rough search will do.
_PLAIN, _FIRM = 0.69, 1.5
# So many peaks of the coarse table are climbed again.
_PROPOSALS = 5
# A rival lies within the 95% region; or it is the peak that was left, for a gain that one event can bring.
_NEAR, _LEFT = 1.92, 10


class Peaks(NamedTuple):
    """A `higher` peak than the one given, and a `rival` that is unlike the highest but nearly as high."""

    higher: Floats | None
    rival: Floats | None


@dataclass(frozen=True, eq=False)
class Landscape:
    """The `likelihood` of `blocks`, whose parameters are ``to_blocks @ point``, at many points at once.

    A step of `constant` raises the log of every excess rate by 1, if any step can. The parameters after the
    `free` ones are on the boundary. The likelihood is less the quadratic form of `penalty`.
    A `fine` search also seeks the steep peaks that a few events can make.
    """

    blocks: Blocks[Block[Matrix]]
    to_blocks: Floats
    constant: Floats
    free: int
    likelihood: Likelihood
    penalty: Floats
    fine: bool = False

    @cached_property
    def _sizes(self) -> Floats:
        """The pairs with person-time, and the entries among the events."""
        return np.asarray(np.sum(list(self.blocks.each(_size)), axis=0))

    @property
    def is_few(self) -> bool:
        return bool(self._sizes.sum() <= _FEW_ROWS)

    @cached_property
    def _listing(self) -> Listing | None:
        if not self.is_few and self._sizes.sum() * max(len(self.constant) / 30, 1) > _LISTED:
            return None
        return list_rows(self.blocks, self.to_blocks, self.penalty)

    @cached_property
    def _searched(self) -> Listing:
        if self.is_few and self._listing:
            return self._listing
        width = len(self.constant)
        size = int(min(max(20 * width, self._sizes[0] / 20, 200) if self.fine else 40 + 4 * width, 1000))
        return coarsen(self.blocks, self.to_blocks, self.penalty, self.units, size)

    @property
    def _finest(self) -> Listing:
        return self._listing or self._searched

    @cached_property
    def units(self) -> Floats:
        """For each parameter, a step that changes the log excess by about 1; less, under a heavy penalty."""
        pairs, entries = self._sizes
        squares = np.where(np.arange(len(self.constant)) < self.free, pairs, 1.0)
        return np.asarray(np.sqrt(squares / (1 + squares * self.penalty.diagonal() / max(entries, 1))))

    def unit(self, direction: Floats) -> float:
        """How far such a step can take ``direction @ point``."""
        return float(np.linalg.norm(direction * self.units))

    def _leeway(self, point: Floats, information: Floats) -> float:
        """How far some event's log excess can move from a peak, for no more than a perfect fit would gain."""
        if len(point) < len(self.constant) or not len((rows := self._searched).row):
            return np.inf
        x = rows.x[np.unique(rows.row)]
        variances = np.abs((x @ np.linalg.pinv(information, 1e-300, hermitian=True) * x).sum(axis=1))
        return float(np.sqrt(variances.max() * max(rows.misfit(point), _CHANCE)))

    def is_plain(self, point: Floats, information: Floats) -> bool:
        """Whether a peak with this information, over the free parameters, can be taken as the only one."""
        return self._leeway(point, information) < _PLAIN

    def suited(self, point: Floats, information: Floats) -> "Landscape":
        """As fine as that peak needs."""
        return (
            self if not self.is_few and self._leeway(point, information) < _FIRM else replace(self, fine=True)
        )

    @property
    def is_listed(self) -> bool:
        """Whether the data are few enough to be held as rows, which makes further points cheap."""
        return self._listing is not None

    def heights(self, points: Floats) -> Floats:
        if self._listing:
            return self._listing.heights(points)
        return np.array([self.likelihood.value_and_score(point)[0] for point in points])

    def expand(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        if self._listing:
            return self._listing.expand(points)
        heights, scores, informations = map(np.array, zip(*map(self.likelihood.expand, points), strict=True))
        sound = heights > -1e130  # As in a listing, so that squares do not overflow.
        scores[~sound], informations[~sound] = 0, 0
        return np.where(sound, heights, -np.inf), scores, informations

    def distinct(self, points: Floats) -> Floats:
        return self._finest.distinct(points)

    def moves(self, held: Floats | None) -> Floats:
        return moves_of(self.units, held)

    def peaks(self, point: Floats, top: Expansion) -> Peaks:
        """What there is besides the peak at `point`."""
        if not self.is_few and self.is_plain(point, top.information):
            return Peaks(None, None)
        best, height = point, top.value
        for turn in range(20 + len(point)):
            points, heights = self.search(best[None], None, height, effort=2, seed=turn)
            if (gain := heights[0] - height) > 1e-7 + 1e-11 * abs(height):
                best, height = points[0], heights[0]
            if not gain > 1e-4:
                near = points[(heights > height - _NEAR) & self._finest.heaps(points, best)]
                left = [point] * bool(1e-4 < height - top.value < _LEFT)
                return Peaks(None if best is point else best, next(iter([*near, *left]), None))
        raise FitError("The search keeps finding higher peaks.")

    def search(
        self, bases: Floats, held: Floats | None, floor: float, *, effort: float = 1, seed: int = 0
    ) -> tuple[Floats, Floats]:
        """Tops and their heights, highest first, from `bases` and from new starts on their planes."""
        draw, rows = np.random.default_rng(seed), self._searched
        weak = weak_parts(rows, bases[0]) if self.fine else []
        found = [self._in_parts(rows, [*self._parts, *weak], bases[0], held, effort, draw)]
        starts = bases[:0]
        if self._listing and self.fine:  # Merging hides a spike on a few rows.
            starts = Starts(self._listing, self.constant, self.units, held).around(bases, effort, draw)
        if not self.is_few:
            whole = Starts(rows, self.constant, self.units, held)
            found.append(_rivals(whole, bases, whole.around(bases, effort, draw)))
            if self._listing:
                found.append(self._in_parts(self._listing, weak, bases[0], held, effort, draw))
        rivals = self.distinct(_ranked(*map(np.concatenate, zip(*found, strict=True)))[0])[:_PROPOSALS]
        return _ranked(*climb(self.expand, np.vstack([bases, starts, rivals]), self.moves(held), floor))

    @cached_property
    def _parts(self) -> list[Part]:
        return find_parts(self._searched)

    def _in_parts(
        self,
        rows: Listing,
        parts: list[Part],
        base: Floats,
        held: Floats | None,
        effort: float,
        draw: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Rivals of `base` and their gains. What one part gains is kept while the next is searched."""
        rivals: Floats = np.zeros((0, len(base)))
        totals, gained = rivals[:, 0], 0.0
        for part in parts:
            if held is None or np.linalg.norm(held @ part.steps) > 1e-9 * self.unit(held):
                points, gains = _within(rows, part, base, held, effort, draw)
                rivals, totals = np.vstack([rivals, points]), np.append(totals, gained + gains)
                if gains.max(initial=0) > 1e-4:
                    base, gained = points[0], gained + gains[0]
        return rivals, totals


def _within(
    rows: Listing, part: Part, base: Floats, held: Floats | None, effort: float, draw: np.random.Generator
) -> tuple[Floats, Floats]:
    """The rivals of `base` that differ from it in one part alone."""
    place = part.places @ base
    origin, own = base - part.steps @ place, None if held is None else held @ part.steps
    starts = Starts(rows.along(origin, part.steps), part.constant, np.ones(len(place)), own)
    points, gains = _rivals(starts, place[None], starts.around(place[None], effort, draw))
    return origin + points @ part.steps.T, gains


def _rivals(maker: Starts, bases: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """The peaks to which `starts` lead and `bases` do not, if they are about as high; and how much higher."""
    if not len(starts):
        return starts, np.zeros(0)
    rows = maker.rows
    own, own_heights = climb(rows.expand, bases, maker.moves)
    level = own_heights.max()
    points, heights = _ranked(*climb(rows.expand, starts, maker.moves, level - 3))
    unlike = ~np.isin(rows.signatures(points), rows.signatures(own))
    new = heights > level + np.where(unlike, -3, 1e-4)
    return points[new], heights[new] - level


def _ranked(points: Floats, heights: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(-heights, kind="stable")
    return points[order], heights[order]


def _size(block: Block[Matrix]) -> tuple[float, int]:
    return block.count_pairs(), len(block.events)
