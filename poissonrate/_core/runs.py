"""Who is at risk when: a matrix of 0s and 1s in which each row has a single run of 1s."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Exposure, Sparse
from poissonrate.errors import FitError

# Listing more pairs than this would take minutes, and gigabytes.
MOST_LISTED = 2**24


@dataclass(frozen=True, eq=False, kw_only=True)
class Runs(Exposure):
    """Line i is at risk in the cells from `begin[i]` up to, and without, `end[i]`.

    A small risk set is the difference of two large running sums. Each number is therefore parted into a
    coarse piece, whose sums are exact, and a rest so small that its rounding does not matter.
    """

    begin: Ints
    end: Ints
    marks: Sparse = field(repr=False)

    @classmethod
    def of(cls, begin: Ints, end: Ints, cells: int) -> "Runs":
        """No run may be empty."""
        lines = len(begin)
        columns = np.column_stack([begin, end]).ravel().astype(np.int32)
        rows = np.arange(0, 2 * lines + 1, 2, dtype=np.int32)
        marks = sparse.csr_array((np.tile([-1.0, 1.0], lines), columns, rows), shape=(lines, cells + 1))
        return cls(sparse.csr_array((lines, cells)), marks, np.ones(cells), begin=begin, end=end, marks=marks)

    def dot(self, by_cell: Floats) -> Floats:
        zero = np.zeros((1, *by_cell.shape[1:]))
        coarse, rest = (self.marks @ np.concatenate([zero, part.cumsum(axis=0)]) for part in _parted(by_cell))
        return np.asarray(coarse + rest)

    def transposed_dot(self, by_line: Floats | Sparse) -> Floats:
        if not isinstance(by_line, np.ndarray):
            return np.asarray(-(self.marks.T @ by_line).toarray().cumsum(axis=0)[:-1])
        if not self.begin.any():  # Going backwards, nobody ever leaves.
            return np.asarray((self.marks.T @ by_line)[:0:-1].cumsum(axis=0)[::-1])
        coarse, rest = (self.marks.T @ part for part in _parted(by_line))
        total = np.cumsum(coarse, axis=0, out=coarse)
        total += np.cumsum(rest, axis=0, out=rest)
        return np.asarray(np.negative(total, out=total)[:-1])

    def indicator(self) -> "Runs":
        return self

    def entries(self, most: int = 2**21) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Each line's last cell comes first, for those pairs are a fair sample of the lines."""
        yield np.arange(len(self.end)), self.end - 1, np.ones(len(self.end))
        earlier, listed = self.marks.copy(), 0
        earlier.indices[1::2] -= 1
        for line, cell, ones in Exposure(self.partial, earlier, self.widths).entries(most):
            if (listed := listed + len(line)) > MOST_LISTED:
                raise FitError(
                    "A covariate seems to rank the events perfectly, so that its coefficient is infinite, "
                    "and the risk sets are too large to say which. Remove any covariate that is made from "
                    "the time of exit or from the outcome."
                )
            if len(line):
                yield line, cell, ones


def _parted(values: Floats) -> tuple[Floats, Floats]:
    bound = 4.0 * len(values) * max(values.max(initial=0), -values.min(initial=0))
    coarse = values + bound
    coarse -= bound
    return coarse, values - coarse
