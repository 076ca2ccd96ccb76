"""Sums over the pairs of unit and cell, without ever listing them.

The expected events are μ = diag(u) · Y · diag(v), with u = exp(Wβ) over units and v = exp(Zγ) over cells, so
every sum needs only products with Y. A block's parameters are those of its units (W), then of its cells (Z).
"""

from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.matrices import Exposure, Matrix, from_entries
from poissonrate.study._blocks import Block


def linear(block: Block[Matrix], parameters: Floats) -> tuple[Floats, Floats]:
    """Wβ and Zγ."""
    split = block.units.width
    return block.units.dot(parameters[:split]), block.cells.dot(parameters[split : split + block.cells.width])


def at_events(block: Block[Matrix], parameters: Floats) -> Floats:
    """x'θ for each entry among the events."""
    by_unit, by_cell = linear(block, parameters)
    return by_unit[block.event_unit] + by_cell[block.event_cell]


def factors(block: Block[Matrix], by_unit: Floats, by_cell: Floats) -> tuple[Floats, Floats]:
    """u and v from Wβ and Zγ, weights included; a constant moves between them so that neither overflows."""
    by_unit, by_cell = by_unit + block.unit_offset, by_cell + block.cell_offset
    shift = by_cell.max()
    shift = shift if np.isfinite(shift) else 0
    return np.exp(by_unit + shift), np.exp(by_cell - shift)


def margins(exposure: Exposure, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Σ μ for each unit, and for each cell."""
    return u * exposure.dot(v), v * exposure.transposed_dot(u)


def first_moment(block: Block[Matrix], by_unit: Floats, by_cell: Floats) -> Floats:
    """Σ μ·x, from the margins of μ."""
    return np.concatenate([block.units.transposed_dot(by_unit), block.cells.transposed_dot(by_cell)])


def second_moment(
    block: Block[Matrix], exposure: Exposure, u: Floats, v: Floats, by_unit: Floats, by_cell: Floats
) -> Floats:
    """Σ μ·x·x', from the factors and the margins of μ."""
    cross: Floats = np.zeros((0, block.units.width))
    if block.cells.width and block.shape[1] > block.shape[0] and block.cells.indicators is None:
        # Few units meet many cells, so the sums over cells come first.
        cross = block.units.transposed_dot(u[:, None] * exposure.dot_scaled(v, block.cells.dense)).T
    elif block.cells.width:
        reach = (exposure.transposed_dot(part) for part in block.units.parts(u))
        cross = np.hstack([block.cells.transposed_dot(part * v[:, None]) for part in reach])
    split, moment = block.units.width, np.empty((sum(cross.shape),) * 2)
    moment[:split, :split], moment[split:, split:] = block.units.gram(by_unit), block.cells.gram(by_cell)
    moment[split:, :split], moment[:split, split:] = cross, cross.T
    return moment


def gram(block: Block[Matrix], exposure: Exposure) -> tuple[Floats, Floats]:
    """Σ x and Σ x·x' over the pairs at which `exposure` is positive."""
    pairs, u, v = exposure.indicator(), np.ones(block.shape[0]), np.ones(block.shape[1])
    sums = margins(pairs, u, v)
    return first_moment(block, *sums), second_moment(block, pairs, u, v, *sums)


def event_gram(block: Block[Matrix]) -> Floats:
    """Σ x·x' over the events."""
    events = from_entries(block.event_unit, block.event_cell, np.ones(len(block.events)), block.shape)
    return gram(block, events)[1]


def expected(block: Block[Matrix], parameters: Floats) -> tuple[Floats, Floats]:
    """Each unit's expected events, weighted, and their gradient."""
    u, v = factors(block, *linear(block, parameters))
    total = u * block.exposure.dot(v)
    by_cell = u[:, None] * block.exposure.dot(block.cells.to_array(v))
    return total, np.hstack([block.units.to_array(total), by_cell])


def with_events(block: Block[Matrix], kept: Bools) -> Block[Matrix]:
    reference = None if block.event_reference is None else block.event_reference[kept]
    unit, cell = block.event_unit[kept], block.event_cell[kept]
    return replace(
        block, event_unit=unit, event_cell=cell, events=block.events[kept], event_reference=reference
    )


def without(block: Block[Matrix], direction: Floats) -> Block[Matrix]:
    """Remove the person-time whose log rate `direction` lowers, which it does by 1 or more."""
    by_unit, by_cell = linear(block, direction)
    if block.event_reference is not None:
        # Events there are the reference's alone.
        block = with_events(block, by_unit[block.event_unit] + by_cell[block.event_cell] > -0.5)
    if by_unit.max() + by_cell.max() < 0.25:
        # No pair rises, so what stays is whole units crossed with whole cells, and Y keeps its form.
        unit_offset = np.where(by_unit + by_cell.max() > -0.5, block.unit_offset, -np.inf)
        cell_offset = np.where(by_cell + by_unit.max() > -0.5, block.cell_offset, -np.inf)
        return replace(block, unit_offset=unit_offset, cell_offset=cell_offset)
    kept = []
    for unit, cell, time in block.exposure.entries():
        stays = by_unit[unit] + by_cell[cell] > -0.5
        kept.append((unit[stays], cell[stays], time[stays]))
    unit, cell, time = map(np.concatenate, zip(*kept, strict=True))
    return replace(block, exposure=from_entries(unit, cell, time, block.shape))
