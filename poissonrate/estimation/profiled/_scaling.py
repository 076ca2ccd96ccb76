"""Take from the log rates what cancels within each set, so that their sums neither overflow nor lose digits.

A calendar year that is crossed with strata, or with time, can put one set's log rates 1,000 above others.
"""

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate._core.runs import Runs
from poissonrate.study._blocks import SetBlock

# Log rates that span less than this do with one shift for all, which is quicker.
NARROW = 12.0


def shifted(block: SetBlock[Matrix], by_unit: Floats, by_cell: Floats) -> tuple[Floats, Floats, Floats]:
    """Parts of at most 0 for the units and the cells, and what each set's log rates have lost by that."""
    sets, tops = len(block.set_numbers), (by_unit.max(), by_cell.max())
    by_unit, by_cell, shift = by_unit - tops[0], by_cell - tops[1], np.full(sets, sum(tops))
    if by_unit.min() + by_cell.min() > -NARROW:
        return by_unit, by_cell, shift
    if not block.on_cells:
        top = _highest(block.sets, by_unit, sets)
        return by_unit - top[block.sets], by_cell, shift + top
    if isinstance(runs := block.exposure, Runs):
        stretch = _stretches(runs, len(by_cell))
        top = _highest(stretch[runs.begin], by_unit, int(stretch[-1]) + 1)
        by_unit, by_cell = by_unit - top[stretch[runs.begin]], by_cell + top[stretch]
    top = _highest(block.sets, by_cell, sets)
    return by_unit, by_cell - top[block.sets], shift + top


def _highest(group: Ints, values: Floats, groups: int) -> Floats:
    top = np.full(groups, -np.inf)
    np.maximum.at(top, group, values)
    return top


def _stretches(runs: Runs, cells: int) -> Ints:
    """Numbers the cells so that each run keeps to one number. A new stratum, for one, starts a new number."""
    crossing = np.bincount(runs.begin + 1, minlength=cells + 1) - np.bincount(runs.end, minlength=cells + 1)
    return np.asarray(np.cumsum(crossing.cumsum()[:cells] == 0) - 1)
