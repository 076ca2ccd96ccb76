"""Rates whose logarithm is linear in the parameters."""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._dual import FAR
from poissonrate.curves.rates._grid import Gradient
from poissonrate.curves.rates._indexing import along, pick


@dataclass(frozen=True, eq=False)
class LogLinear:
    """The log rate of curve r in band b is ``(row_design[r] + cell_design[cell[r, b]]) @ point + offset``.

    The designs have a column for each free parameter, then one for each boundary parameter. `cell` may have a
    single row for all curves; or, with `path`, a row for each path, which then says which each curve takes.
    """

    row_design: Floats
    cell_design: Floats
    cell: Ints
    offset: float = 0.0
    path: Ints | None = None

    def __len__(self) -> int:
        return len(self.row_design)

    def linear(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Floats, Floats]:
        """The linear predictor, and the row and cell parts of its gradient."""
        size = point.shape[1]
        row = pick(self.row_design, rows)[:, :size]
        cells = pick(self.cell, rows if self.path is None else pick(self.path, rows))
        cell = self.cell_design.take(along(cells, band), axis=0)[..., :size]
        by_cell = point @ cell[0].T if len(cell) == 1 else (cell @ point[..., None])[..., 0]
        return by_cell + ((row * point).sum(1, keepdims=True) + self.offset), row, cell

    def evaluate(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Gradient]:
        value, row, cell = self.linear(point, rows, band)
        rates = np.exp(np.minimum(value, np.log(FAR)))
        return rates, Gradient(rates, row, cell)
