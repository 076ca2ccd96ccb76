"""The two kinds of matrix that a fit multiplies by: designs, and person-time by unit and cell."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints, blocks

Sparse: TypeAlias = sparse.csr_array

# Rows of a design whose temporary copies stay in the processor's cache.
CACHED_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Matrix:
    """The columns of `dense`, then those of the sparse `indicators`, if any."""

    dense: Floats
    indicators: Sparse | None = None

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def width(self) -> int:
        return int(self.dense.shape[1] + (0 if self.indicators is None else self.indicators.shape[1]))

    def take(self, rows: Ints) -> "Matrix":
        return Matrix(self.dense[rows], None if self.indicators is None else self.indicators[rows])

    def dot(self, right: Floats) -> Floats:
        """X · right."""
        split = self.dense.shape[1]
        product = self.dense @ right[:split]
        return product if self.indicators is None else np.asarray(product + self.indicators @ right[split:])

    def transposed_dot(self, right: Floats | Sparse) -> Floats:
        """X' · right, which may be sparse."""
        if self.indicators is None:
            return _dense(self.dense.T @ right)
        return np.concatenate([_dense(part.T @ right) for part in self.parts()])

    def parts(self, weights: Floats | None = None) -> list[Floats | Sparse]:
        """The dense and the sparse columns, each row multiplied by its weight."""
        if weights is None:
            return [self.dense] if self.indicators is None else [self.dense, self.indicators]
        scaled: list[Floats | Sparse] = [self.dense * weights[:, None]]
        return scaled if self.indicators is None else [*scaled, sparse.diags_array(weights) @ self.indicators]

    def gram(self, weights: Floats) -> Floats:
        """X' · diag(weights) · X."""
        if self.indicators is not None:
            return np.hstack([self.transposed_dot(part) for part in self.parts(weights)])
        product = np.zeros((self.width, self.width))
        for rows in blocks(len(self), max(CACHED_ROWS, 8 * self.width)) if self.width else ():
            product += (self.dense[rows].T * weights[rows]) @ self.dense[rows]
        return product

    def to_array(self, weights: Floats | None = None) -> Floats:
        return np.hstack([_dense(part) for part in self.parts(weights)])

    def absolute(self) -> "Matrix":
        return Matrix(np.abs(self.dense), self.indicators)


def _dense(values: Floats | Sparse) -> Floats:
    return np.asarray(values if isinstance(values, np.ndarray) else values.toarray())


@dataclass(frozen=True, eq=False)
class Exposure:
    """Y = `partial` + runs of whole bands.

    On one scale a line covers a run of whole bands between the two in which it starts and ends. `runs`
    has -1 in the column where a line's run begins and +1 where it has ended, so that products with Y need
    only cumulative sums. On several scales `partial` holds all of Y.
    """

    partial: Sparse
    runs: Sparse | None = None
    widths: Floats | None = None

    def dot(self, by_cell: Floats) -> Floats:
        """Y · by_cell."""
        product: Floats = self.partial @ by_cell
        if self.runs is not None and self.widths is not None:
            whole = (by_cell.T * self.widths).T
            before = np.zeros_like(whole)
            np.cumsum(whole[:-1], axis=0, out=before[1:])
            product += self.runs @ before
        return product

    def dot_scaled(self, scale: Floats, columns: Floats) -> Floats:
        """Y · diag(scale) · columns."""
        if self.runs is not None:
            return self.dot(scale[:, None] * columns)
        scaled = copy(self.partial)
        scaled.data = scaled.data * scale.take(scaled.indices)
        return np.asarray(scaled @ columns)

    @cached_property
    def _transposed(self) -> tuple[Sparse, Sparse]:
        """They share their entries with the originals, but take longer to make than a small product does."""
        return self.partial.T, None if self.runs is None else self.runs.T

    def transposed_dot(self, by_line: Floats | Sparse) -> Floats | Sparse:
        """Y' · by_line, which may be sparse."""
        product = self._transposed[0] @ by_line
        if self.runs is None or self.widths is None:
            return product
        marks = self._transposed[1] @ by_line
        if sparse.issparse(marks):
            product, marks = product.toarray(), marks.toarray()
        return product - (np.cumsum(marks, axis=0).T * self.widths).T

    def indicator(self) -> "Exposure":
        """The matrix that is 1 where Y is positive."""
        ones = self.partial.copy()
        ones.data = (ones.data > 0).astype(float)
        return Exposure(ones, self.runs, None if self.widths is None else (self.widths > 0).astype(float))

    def entries(self, most: int = 2**21) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The line, cell and value of every positive entry, about `most` at a time."""
        partial = self.partial.tocoo()
        positive = partial.data > 0
        yield partial.row[positive], partial.col[positive], partial.data[positive]
        if self.runs is None or self.widths is None:
            return
        begin = self.runs.indices[0::2]
        lengths = self.runs.indices[1::2] - begin
        for block in blocks(len(begin), most // max(int(lengths.max(initial=1)), 1)):
            counts = lengths[block]
            line = np.repeat(np.arange(block.start, block.stop), counts)
            cell = np.arange(len(line)) + np.repeat(begin[block] - np.cumsum(counts) + counts, counts)
            yield line, cell, self.widths[cell]


class OneCell(Exposure):
    """Y as a dense column, which costs less to make and to multiply than a sparse one."""

    def dot_scaled(self, scale: Floats, columns: Floats) -> Floats:
        return self.dot(scale[:, None] * columns)

    def indicator(self) -> Exposure:
        return OneCell((self.partial > 0).astype(float))

    def entries(self, most: int = 2**21) -> Iterator[tuple[Ints, Ints, Floats]]:
        line = np.flatnonzero(self.partial > 0)
        yield line, 0 * line, self.partial[line, 0]


def from_entries(line: Ints, cell: Ints, time: Floats, shape: tuple[int, int]) -> Exposure:
    if shape[1] == 1:
        return OneCell(np.bincount(line, time, shape[0]).astype(float)[:, None])
    if (np.diff(line.astype(np.int64) * shape[1] + cell) > 0).all():  # In order already, and each once.
        starts = np.append(0, np.cumsum(np.bincount(line, minlength=shape[0]))).astype(np.int32)
        return Exposure(sparse.csr_array((time, cell.astype(np.int32), starts), shape=shape))
    return Exposure(sparse.csr_array((time, (line.astype(np.int32), cell.astype(np.int32))), shape=shape))
