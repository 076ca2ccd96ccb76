"""Parameters for a likelihood that sees only the differences within sets, and its maximum.

Take one event of each set as its *anchor*, and subtract the anchor's row from all the set's rows. A change of
the coefficients is then aliased if it moves none of the differences. It raises the likelihood for ever if it
leaves the events' differences alone, raises none and lowers some. Those are the very questions that
`_aliasing` and `_boundary` answer for a rate model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.messages import first_few
from poissonrate._core.newton import Expansion, Likelihood, maximise, solve
from poissonrate._core.runs import Runs
from poissonrate.errors import FitError
from poissonrate.estimation._aliasing import Basis, denoise, learn_basis
from poissonrate.estimation._boundary import Boundary, boundary_within, suspect_directions
from poissonrate.estimation._conditioning import learn_conditioning
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._parametrisation import Parametrisation
from poissonrate.estimation._products import linear, without
from poissonrate.estimation.profiled._likelihood import Partial
from poissonrate.study._blocks import Block, Blocks, ModelMatrix, SetBlock

# On the way to infinity the information vanishes. Below this share of its first value, the search begins.
VANISHING = 1e-4
# The search is given up if it would take more distinct pairs of a line and a set than this.
MOST_PAIRS = 2**21
# A step may overshoot into rates that no float holds. After so many that do, the maximum lies there.
MOST_OVERFLOWS = 60


def anchors(block: Block[Matrix]) -> tuple[Matrix, Matrix]:
    """The unit and cell columns of each set's anchor."""
    assert isinstance(block, SetBlock)
    event = np.unique(block.event_set, return_index=True)[1]
    return block.units.take(block.event_unit[event]), block.cells.take(block.event_cell[event])


def _anchored(block: Block[Matrix]) -> Block[Matrix]:
    """The side that holds the sets loses the anchor's own columns, and gains minus its others."""
    assert isinstance(block, SetBlock)
    units, cells = (side.take(block.sets) for side in anchors(block))
    if block.on_cells:
        return block.with_columns(block.units, _less(block.cells, cells, units))
    return block.with_columns(_less(block.units, units, cells), block.cells)


def _less(side: Matrix, own: Matrix, other: Matrix) -> Matrix:
    wide = [] if side.indicators is None else [side.indicators - own.indicators]
    wide += [] if other.indicators is None else [-other.indicators]
    dense = np.hstack([side.dense - own.dense, -other.dense])
    return Matrix(dense, sparse.hstack(wide, format="csr") if wide else None)


def _repeats(block: Block[Matrix]) -> Floats:
    """Maps a block's parameters to those of the anchored block."""
    assert isinstance(block, SetBlock)
    split, size = block.units.width, block.units.width + block.cells.width
    ends = [block.units.dense.shape[1], split, split + block.cells.dense.shape[1]]
    unit, wide_unit, cell, wide_cell = np.split(np.arange(size), ends)
    on_cells = [unit, wide_unit, cell, unit, wide_cell, wide_unit]
    on_units = [unit, cell, wide_unit, wide_cell, cell, wide_cell]
    return np.asarray(np.eye(size)[np.concatenate(on_cells if block.on_cells else on_units)])


def _without(block: Block[Matrix], direction: Floats) -> Block[Matrix]:
    """Risk sets keep their runs, if need be with a copy of the cells for each kind of unit."""
    assert isinstance(block, SetBlock)
    anchored, direction = _anchored(block), _repeats(block) @ direction
    by_unit, by_cell = linear(anchored, direction)
    (values, kind), runs, cells = (
        np.unique(by_unit.round(6), return_inverse=True),
        block.exposure,
        len(by_cell),
    )
    if not isinstance(runs, Runs) or by_unit.max() + by_cell.max() < 0.25 or len(values) * cells > 2**23:
        return without(anchored, direction).with_columns(block.units, block.cells)
    copies, shift = np.tile(np.arange(cells), len(values)), kind * cells
    return replace(
        block,
        cells=block.cells.take(copies),
        exposure=Runs.of(runs.begin + shift, runs.end + shift, len(copies)),
        event_cell=block.event_cell + shift[block.event_unit],
        cell_offset=np.where(values[:, None] + by_cell > -0.5, block.cell_offset, -np.inf).ravel(),
        sets=block.sets[copies],
    )


class _Within(Parametrisation):
    @cached_property
    def live(self) -> Blocks[Block[Matrix]]:
        if not len(self.boundary.recession):
            return self.blocks
        return self.blocks.map(partial(_without, direction=self._recession))


def _parametrise(matrix: ModelMatrix) -> Parametrisation:
    """As if no coefficient were infinite."""
    conditioning = learn_conditioning(matrix)
    blocks, size = matrix.blocks.map(conditioning), matrix.coefficients
    from_coefficients, first = conditioning.from_coefficients, blocks[0]
    if size:
        anchored = blocks.map(_anchored, keep=False)
        basis = learn_basis(_repeats(first) @ from_coefficients, anchored, np.zeros((0, size)))
    else:
        empty = np.zeros((0, 0))
        basis = Basis(empty, empty, np.zeros(0, dtype=bool), empty, np.zeros(0), np.zeros(0))
    to_blocks = from_coefficients @ basis.to_coefficients
    # Each side starts with a constant, which cancels; left in, it would magnify rounding error.
    to_blocks[[at for at, side in ((0, first.units), (first.units.width, first.cells)) if side.width]] = 0
    rank = to_blocks.shape[1]
    boundary = Boundary(np.eye(rank), rank, np.zeros((0, 0)), np.zeros(0))
    return _Within(conditioning, blocks, replace(basis, to_blocks=to_blocks), boundary)


def _pairs(block: Block[Matrix], directions: Floats) -> float:
    """At most so many pairs of a unit and a cell differ along the `directions`."""
    mixture = directions @ np.random.default_rng(0).uniform(1, 2, directions.shape[1])
    by_unit, by_cell = linear(block, mixture)
    kinds = len(np.unique(by_unit.round(12))) * len(np.unique(by_cell.round(12)))
    return min(kinds, float(block.exposure.indicator().dot(np.ones(len(by_cell))).sum()))


def _with_boundary(working: Parametrisation) -> Parametrisation:
    basis, anchored = working.basis, working.blocks.map(_anchored, keep=False)
    to_blocks = _repeats(working.blocks[0]) @ basis.to_blocks
    suspects = suspect_directions(anchored, to_blocks, np.zeros((0, 0)))
    if suspects.shape[1] and sum(_pairs(block, to_blocks @ suspects) for block in anchored) > MOST_PAIRS:
        raise FitError("There are too many pairs to search.")
    boundary = boundary_within(anchored, to_blocks, suspects)
    if boundary is None:
        return working
    to_coefficients = basis.to_coefficients @ boundary.change
    # `basis.lengths` includes what cancels within the sets, by which rounding error would pass for an effect.
    spread = np.linalg.norm(basis.to_coefficients, axis=1)
    lengths = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    to_coefficients[:, boundary.free :] = denoise(to_coefficients[:, boundary.free :], lengths)
    basis = replace(basis, to_blocks=basis.to_blocks @ boundary.change, to_coefficients=to_coefficients)
    return replace(working, basis=basis, boundary=boundary)


@dataclass(eq=False)
class _Watched:
    """A likelihood that gives up as soon as an estimate seems to run off."""

    likelihood: Likelihood
    last: Floats
    first: Floats | None = None
    overflows: int = 0

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        value, score = self.likelihood.value_and_score(point)
        self.overflows += not (np.isfinite(value) and np.isfinite(score).all())
        if self.overflows > MOST_OVERFLOWS:
            raise FitError("The rates overflow.")
        return value, score

    def expand(self, point: Floats) -> Expansion:
        here = self.likelihood.expand(point)
        self.first = here.information if self.first is None else self.first
        if np.isfinite(here.value) and len(point):
            self.last = point
            left = np.linalg.eigvals(solve(self.first, here.information)).real.min()
            if left < VANISHING:
                raise FitError("An estimate runs off to infinity.")
        return here


def maximise_within(matrix: ModelMatrix, family: Partial, names: Sequence[str]) -> Maximum:
    """The search for infinite coefficients may visit every pair of a line and a set, so a fit comes first."""
    working = _parametrise(matrix)
    watched = _Watched(family.likelihood(working.live, working.embedding), np.zeros(working.free))
    try:
        return find_maximum(working, family, (), *maximise(watched, watched.last))
    except FitError:
        pass
    try:
        bounded = _with_boundary(working)
        if bounded is working and watched.overflows > MOST_OVERFLOWS:
            raise FitError("The rates overflow.")
        return find_maximum(bounded, family, start=np.zeros(bounded.free))
    except FitError as error:
        reach = np.abs(working.basis.to_coefficients @ watched.last) * working.basis.lengths
        culprits = first_few(np.array(names, dtype=object)[reach >= reach.max() / 4], 8)
        raise FitError(
            f"The coefficient of {culprits} runs off to infinity, or further than can be computed. Either it "
            "ranks the events almost perfectly, as one made from the time of exit does: remove it, or group "
            "its values. Or it has an extreme value, such as 999 for unknown: correct that."
        ) from error
