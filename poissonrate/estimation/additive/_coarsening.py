"""A small table whose likelihood has about the same peaks as that of large data.

Rows that lie close together in the design are merged at their mean, with all their events and person-time.
Distance is in parameters that are orthonormal over the data. There a small group with coefficients of its own
is spread widely, and so keeps its rows, while the bulk is rounded.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.matrices import CACHED_ROWS, Exposure, Matrix, Sparse
from poissonrate.estimation._products import linear
from poissonrate.estimation.additive._listing import Listing
from poissonrate.study._blocks import Block, Blocks

# The most rows that wait to be merged, and the most axes along which distance is measured.
_WAITING, _MOST_AXES = 50_000, 40
# A block's groups of units and of cells may make so many times more pairs than the table will have rows.
_CROSSED = 30


class _Table(NamedTuple):
    """Rows with their person-time and the `pairs` that they stand for; and events with their `row` and λ*."""

    x: Floats
    time: Floats
    pairs: Floats
    row: Ints
    events: Floats
    reference: Floats


def coarsen(
    data: Blocks[Block[Matrix]], to_blocks: Floats, penalty: Floats, scales: Floats, size: int
) -> Listing:
    """At most `size` rows. Distance is taken between rows multiplied by `scales`."""
    waiting: list[_Table] = []
    for table in data.each(partial(_of_block, to_blocks * scales, max(int(size / len(data) ** 0.5), 50))):
        if sum(len(each.x) for each in waiting) > _WAITING:
            waiting = [_merged(waiting, size)]
        waiting.append(table)
    x, time, _, row, events, reference = _merged(waiting, size)
    with np.errstate(divide="ignore"):
        return Listing(x / scales, np.log(time), row, events, np.log(reference), penalty)


def _of_block(to_blocks: Floats, size: int, block: Block[Matrix]) -> _Table:
    """Units are merged, and so are cells, so that their pairs need never be listed."""
    assert block.event_reference is not None
    (by_unit, by_cell), y, met = linear(block, to_blocks), block.exposure, block.exposure.indicator()
    u, v = np.exp(block.unit_offset), np.exp(block.cell_offset)
    live_u, live_v = (u > 0) * 1.0, (v > 0) * 1.0
    units, cells = _shares(block, size)
    unit, unit_x = _groups(by_unit, u * y.dot(v), live_u * met.dot(live_v), units)
    cell, cell_x = _groups(by_cell, v * y.transposed_dot(u), live_v * met.transposed_dot(live_u), cells)
    time, pairs = _summed(y, unit, u, cell, v), _summed(met, unit, live_u, cell, live_v)
    ended = cell[block.event_cell] * len(unit_x) + unit[block.event_unit]
    kept = (pairs > 0) | (np.bincount(ended, minlength=len(pairs)) > 0)
    j, i = np.divmod(np.flatnonzero(kept), len(unit_x))
    events = _joined((np.cumsum(kept) - 1)[ended], block.events, block.event_reference)
    return _Table(unit_x[i] + cell_x[j], time[kept], pairs[kept], *events)


def _shares(block: Block[Matrix], size: int) -> tuple[int, int]:
    """How many groups of units and of cells: by their numbers of columns, so that their pairs stay few."""
    (units, cells), most = block.shape, _CROSSED * size
    share = block.cells.width / max(block.units.width + block.cells.width, 1)
    cells = min(cells, size, int(max(most**share, _CROSSED, most / units)))
    return min(size, most // cells), cells


def _summed(y: Exposure, unit: Ints, u: Floats, cell: Ints, v: Floats) -> Floats:
    """For each group of cells in turn, the total of u · Y · v in each group of units."""
    units, cells = int(unit.max()) + 1, int(cell.max()) + 1
    if len(cell) * units < len(unit) * 30:  # Then the product is smaller than the list of pairs.
        product = _members(cell, v).T @ y.transposed_dot(_members(unit, u))
        return np.asarray(sparse.csr_array(product).toarray().ravel())
    sums = [np.bincount(cell[j] * units + unit[i], u[i] * t * v[j], cells * units) for i, j, t in y.entries()]
    return np.asarray(np.sum(sums, axis=0), dtype=float)


def _merged(tables: Sequence[_Table], size: int) -> _Table:
    firsts = np.cumsum([0, *(len(table.x) for table in tables[:-1])])
    placed = (table._replace(row=table.row + first) for table, first in zip(tables, firsts, strict=True))
    x, time, pairs, row, events, reference = map(np.concatenate, zip(*placed, strict=True))
    group, means = _groups(x, time, pairs, size)
    time, pairs = np.bincount(group, time).astype(float), np.bincount(group, pairs).astype(float)
    return _Table(means, time, pairs, *_joined(group[row], events, reference))


def _joined(row: Ints, events: Floats, reference: Floats) -> tuple[Ints, Floats, Floats]:
    """A row's events whose λ* is within the same power of 4, as one.

    Their λ* is the harmonic mean, which leaves the likelihood of a small excess as it is.
    """
    if not len(row):
        return row, events, reference
    power = np.frexp(reference)[1]
    band = np.where(reference > 0, (power - power.min()) // 2 + 1, 0)
    key = row * (bands := int(band.max()) + 1) + band
    with np.errstate(divide="ignore"):
        total, inverse = (np.bincount(key, each).astype(float) for each in (events, events / reference))
    kept = np.flatnonzero(total)
    return kept // bands, total[kept], total[kept] / inverse[kept]


def _members(group: Ints, weights: Floats) -> Sparse:
    return sparse.csr_array((weights, group, np.arange(len(group) + 1)))


def _groups(x: Floats, time: Floats, pairs: Floats, size: int) -> tuple[Ints, Floats]:
    """Each row's group, of `size` at most, and the groups' means over their person-time."""
    if len(x) <= size:
        return np.arange(len(x)), x
    spread = x - np.average(x, axis=0, weights=pairs + 1e-300)
    if x.shape[1] > _MOST_AXES:  # A random projection keeps distances well enough.
        spread = spread @ np.random.default_rng(0).normal(size=(x.shape[1], _MOST_AXES))
    centres = _centres(spread, pairs * _outwardness(spread, pairs), size)
    half = (centres**2).sum(axis=1) / 2
    nearest = [(spread[rows] @ centres.T - half).argmax(axis=1) for rows in blocks(len(x), CACHED_ROWS // 8)]
    group = np.unique(np.concatenate(nearest), return_inverse=True)[1]
    members = _members(group, time + 1e-100)
    return group, members.T @ x / members.sum(axis=0)[:, None]


def _outwardness(x: Floats, pairs: Floats) -> Floats:
    """Weights that favour the rows near either end of each axis, where steep peaks need fine rows."""
    low, high = x[pairs > 0].min(axis=0, initial=0), x[pairs > 0].max(axis=0, initial=0)
    gaps = (np.minimum(x - low, high - x) / (high - low + 1e-300)).clip(0)
    nearness = (gaps + 0.01) ** -2
    return np.asarray(nearness @ (1 / np.average(nearness, axis=0, weights=pairs + 1e-300)))


def _centres(x: Floats, pairs: Floats, size: int) -> Floats:
    """Rows chosen in turn: the farthest from those before, and one drawn as in k-means++."""
    draw, gaps = np.random.default_rng(0), (x**2).sum(axis=1) * (pairs > 0)
    if len(x) > 5 * size:
        drawn = (gaps + gaps.mean()) * pairs / draw.exponential(size=len(x))
        kept = np.union1d(np.argpartition(-drawn, 4 * size)[: 4 * size], np.argpartition(-gaps, size)[:size])
        # A row that was unlikely to be drawn stands for several.
        least = np.partition(drawn, -4 * size)[-4 * size]
        x, pairs, gaps = x[kept], np.maximum(pairs, least / (gaps + gaps.mean() + 1e-300))[kept], gaps[kept]
    squares, chosen, gaps = (x**2).sum(axis=1), [], (gaps + 4 * gaps.max() + 1) * (pairs > 0)
    for turn, share in enumerate(draw.random(size)):
        sums = np.cumsum(gaps * pairs)
        chosen.append(at := int(np.searchsorted(sums, share * sums[-1]) if turn % 2 else gaps.argmax()))
        gaps = np.minimum(gaps, (squares + squares[at] - 2 * x @ x[at]).clip(0))
        if gaps.max() <= 1e-12 * squares.max():
            break
    return x[chosen]
