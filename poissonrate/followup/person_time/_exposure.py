"""From life lines to Y, the matrix of person-time by line and cell."""

import numpy as np
import pandas as pd
from scipy import sparse

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Exposure, Sparse, from_entries
from poissonrate.followup._bands import Grid
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._walk import all_stretches


def has_runs(grid: Grid, groups: int, lines: Records | None = None) -> bool:
    """Whether Y can be held without listing its entries; not where a clock of `lines` follows a dose."""
    speeds = [] if lines is None else [lines.speed[scale] for scale in grid.breaks if scale in lines.speed]
    if any(((speed != 0) & (speed != 1)).any() for speed in speeds):
        return False
    return len(grid.shape) == 1 and groups * grid.size <= 2**22


def build_exposure(records: Records, grid: Grid, group: Ints, groups: int) -> tuple[Exposure, Ints, Ints]:
    """Y, with a column for each pair of a group and a cell that any line touches.

    Also returns those pairs as ``group * grid.size + cell``, and the column that holds each line's exit.
    """
    base = group.astype(np.int64) * grid.size
    if has_runs(grid, groups, records):
        return _on_one_scale(records, grid, base, groups)
    line, cell, begin, end = all_stretches(records, grid)
    column, pairs = pd.factorize(base[line] + cell)
    exposure = from_entries(line, column, end - begin, (len(records), len(pairs)))
    return exposure, pairs, pd.Index(pairs).get_indexer(base + grid.exit_cells(records))


def _on_one_scale(records: Records, grid: Grid, base: Ints, groups: int) -> tuple[Exposure, Ints, Ints]:
    ((scale, limits),) = grid.breaks.items()
    ((first, last),) = grid.span(records)
    start, several = records.start[scale], last > first
    head = np.where(several, limits[first + 1] - start, records.duration)
    tail = np.where(several, records.duration - (limits[last] - start), 0)
    first, last = base + first, base + last
    whole_from = np.minimum(first + 1, last)

    def covered(begin: Ints, end: Ints) -> Bools:
        size = groups * grid.size + 1
        lines = np.cumsum(np.bincount(begin, minlength=size) - np.bincount(end, minlength=size))
        return np.asarray(lines[:-1] > 0)

    touched = covered(first, last + 1)
    column, pairs = (np.cumsum(touched) - 1).astype(np.int32), np.flatnonzero(touched)
    widths = np.where(covered(whole_from, last)[pairs], np.diff(limits)[pairs % grid.size], 0)
    rows = np.arange(0, 2 * len(records) + 1, 2, dtype=np.int32)

    def two_per_line(values: Floats, left: Ints) -> Sparse:
        columns = np.column_stack([column[left], column[last]]).ravel()
        return sparse.csr_array((values, columns, rows), shape=(len(records), len(pairs)))

    partial = two_per_line(np.column_stack([head, tail]).ravel(), first)
    runs = two_per_line(np.outer(whole_from < last, [-1.0, 1.0]).ravel(), whole_from)
    return Exposure(partial, runs, widths), pairs, column[last]
