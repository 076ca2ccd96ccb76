"""Log-linear rates averaged between the times asked for, which is all that a cumulative hazard needs.

The rate is a person's part times a cell's part. With y[p, c] the time that path p spends in cell c between
two times, the hazard there is exp(xβ) · Σ y[p, c] · exp(z[c]γ). So the cells' rates and designs are worked
out once, and reach the people through a sparse product.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._dual import FAR
from poissonrate.curves.rates._grid import Gradient, Parameters
from poissonrate.curves.rates._indexing import along, pick
from poissonrate.curves.rates._log_linear import LogLinear
from poissonrate.curves.rates._sources import Case, Rates, Source, never_ending


def time_shares(breaks: Floats, cell: Ints, cells: int, edges: Floats) -> list[sparse.csr_array]:
    """For each stretch between `edges`, (paths, cells): the share of it that is spent in each cell."""
    earliest, latest, found = breaks.min(axis=0), breaks.max(axis=0), []
    for low, high in pairwise(edges):
        begin = max(int(np.searchsorted(latest, low, side="right")) - 1, 0)
        end = max(int(np.searchsorted(earliest, high)), begin + 1)
        shares = np.diff(breaks[:, begin : end + 1].clip(low, high), axis=1) / (high - low)
        parts = shares.ravel(), cell[:, begin:end].ravel(), np.arange(len(breaks) + 1) * shares.shape[1]
        found.append(sparse.csr_array(parts, shape=(len(breaks), cells)))
    return found


class SummedRates(Source):
    """The means of `rates` between `edges`. `breaks` has a row for each path, and `path` each row's."""

    parameters: Parameters

    def __init__(self, rates: LogLinear, breaks: Floats, path: Ints, edges: Floats) -> None:
        super().__init__(edges[None], len(rates), float(edges[-1]))
        self._rates, self._path = rates, path
        self._shares = time_shares(never_ending(breaks), rates.cell, len(rates.cell_design), edges)

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        key, bands = self.parameters.key, int(band.max()) + 1
        points = case.points.get(key, self.parameters.estimate[None])
        size, rows = points.shape[1], case.rows
        row, cells = self._rates.row_design[:, :size].take(rows, axis=0), self._rates.cell_design[:, :size]
        value, cell = np.empty((len(rows), bands)), np.empty((len(rows), bands, size * bool(case.columns)))
        # The members of a curve come together, and have the same parameters.
        changes = np.flatnonzero((points[1:] != points[:-1]).any(axis=1)) + 1
        for begin, end in pairwise([0, *changes, len(rows)]):
            run, point = slice(begin, end), points[begin]
            logs, path = cells @ point, pick(self._path, rows[run])
            by_cell = np.exp(logs - logs.max())
            by_row = np.exp(np.minimum(row[run] @ point + self._rates.offset + logs.max(), np.log(FAR)))
            for k, shares in enumerate(self._shares[:bands]):
                own = shares[path]
                mean = own @ by_cell
                value[run, k] = by_row * mean
                if case.columns:
                    np.divide(own @ (by_cell[:, None] * cells), mean.clip(1e-300)[:, None], out=cell[run, k])
        value = along(value, band)
        if not case.columns:
            return Rates(value)
        return Rates(value, Gradient(value, row, along(cell, band)), case.columns[key])
