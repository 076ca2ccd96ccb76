"""An excess rate's likelihood at many points at once, and the table on which its peaks are sought."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Likelihood
from poissonrate.estimation.additive._coarsening import coarsen
from poissonrate.estimation.additive._listing import Listing, list_rows
from poissonrate.estimation.additive._parts import Part, find_parts
from poissonrate.estimation.additive._starts import moves_of
from poissonrate.study._blocks import Block, Blocks

# The most pairs and events that are listed, and that are searched without merging any.
_LISTED, _FEW_ROWS = 30_000, 1000
# The χ² that another peak might gain by chance alone.
_CHANCE = 8
# The leeway below which no other peak is sought (a halving), and below which a rough search will do.
_PLAIN, _FIRM = 0.69, 1.5


@dataclass(frozen=True, eq=False)
class Landscape:
    """The `likelihood` of `blocks`, whose parameters are ``to_blocks @ point``, at many points at once.

    A step of `constant` raises the log of every excess rate by 1, if any step can. The parameters after the
    `free` ones are on the boundary. The likelihood is less the quadratic form of `penalty`.
    One event counts for `weight`. A `fine` search also seeks the steep peaks that a few events can make.
    """

    blocks: Blocks[Block[Matrix]]
    to_blocks: Floats
    constant: Floats
    free: int
    likelihood: Likelihood
    penalty: Floats
    weight: float = 1.0
    fine: bool = False

    @cached_property
    def _sizes(self) -> Floats:
        """The pairs with person-time, and the entries among the events."""
        return np.asarray(np.sum(list(self.blocks.each(_size)), axis=0))

    @property
    def is_few(self) -> bool:
        return bool(self._sizes.sum() <= _FEW_ROWS)

    @cached_property
    def listing(self) -> Listing | None:
        """The data, if they are few enough to be held as rows, which makes further points cheap."""
        if not self.is_few and self._sizes.sum() * max(len(self.constant) / 30, 1) > _LISTED:
            return None
        return list_rows(self.blocks, self.to_blocks, self.penalty)

    @cached_property
    def searched(self) -> Listing:
        if self.is_few and self.listing:
            return self.listing
        width = len(self.constant)
        size = int(min(max(20 * width, self._sizes[0] / 20, 200) if self.fine else 40 + 4 * width, 1000))
        return coarsen(self.blocks, self.to_blocks, self.penalty, self.units, size)

    @property
    def finest(self) -> Listing:
        return self.listing or self.searched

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
        if len(point) < len(self.constant) or not len((rows := self.searched).row):
            return np.inf
        x = rows.x[np.unique(rows.row)]
        variances = np.abs((x @ np.linalg.pinv(information, 1e-300, hermitian=True) * x).sum(axis=1))
        return float(np.sqrt(variances.max() * max(rows.misfit(point, self.weight), _CHANCE * self.weight)))

    def is_plain(self, point: Floats, information: Floats) -> bool:
        """Whether a peak with this information, over the free parameters, can be taken as the only one."""
        return self._leeway(point, information) < _PLAIN

    def suited(self, point: Floats, information: Floats) -> "Landscape":
        """As fine as that peak needs."""
        return (
            self if not self.is_few and self._leeway(point, information) < _FIRM else replace(self, fine=True)
        )

    def heights(self, points: Floats) -> Floats:
        if self.listing:
            return self.listing.heights(points)
        return np.array([self.likelihood.value_and_score(point)[0] for point in points])

    def expand(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        if self.listing:
            return self.listing.expand(points)
        heights, scores, informations = map(np.array, zip(*map(self.likelihood.expand, points), strict=True))
        sound = heights > -1e130  # As in a listing, so that squares do not overflow.
        scores[~sound], informations[~sound] = 0, 0
        return np.where(sound, heights, -np.inf), scores, informations

    def distinct(self, points: Floats) -> Floats:
        return self.finest.distinct(points)

    def moves(self, held: Floats | None) -> Floats:
        return moves_of(self.units, held)

    @cached_property
    def parts(self) -> list[Part]:
        return find_parts(self.searched)


def _size(block: Block[Matrix]) -> tuple[float, int]:
    return block.count_pairs(), len(block.events)
