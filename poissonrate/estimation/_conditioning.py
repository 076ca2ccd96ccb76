"""Unit and cell columns made orthonormal by QR, so that calendar year and its square do no harm."""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.matrices import CACHED_ROWS, Matrix
from poissonrate.study._blocks import Block, ModelMatrix

# A column is aliased if the earlier ones explain all but this share of its length.
ALIASED = 1e-10


@dataclass(frozen=True, eq=False)
class _Rotation:
    """Dense columns become [1, (X − centre) · rotation]; indicators stay as they are."""

    centre: Floats
    rotation: Floats
    from_coefficients: Floats

    def __call__(self, raw: Matrix) -> Matrix:
        if not raw.width:
            return raw
        dense = np.ones((len(raw), 1 + self.rotation.shape[1]))
        for part in blocks(len(raw), CACHED_ROWS):
            dense[part, 1:] = (raw.dense[part] - self.centre) @ self.rotation
        return Matrix(dense, raw.indicators)


@dataclass(frozen=True, eq=False)
class Conditioning:
    """Turns a block of the design's columns into one of well-conditioned columns."""

    units: _Rotation
    cells: _Rotation

    @property
    def from_coefficients(self) -> Floats:
        """Maps the coefficients to the parameters of a conditioned block."""
        return np.vstack([self.units.from_coefficients, self.cells.from_coefficients])

    def __call__(self, block: Block[Matrix]) -> Block[Matrix]:
        return block.with_columns(self.units(block.units), self.cells(block.cells))


def learn_conditioning(matrix: ModelMatrix) -> Conditioning:
    roots: list[Floats] = []
    for found in matrix.blocks.each(_triangles, threads=True):
        roots = [triangle_of(np.vstack(both)) for both in zip(roots, found, strict=True)] if roots else found
    sides = zip(roots, matrix.positions, strict=True)
    return Conditioning(*(_rotation(root, positions, matrix.coefficients) for root, positions in sides))


def _triangles(block: Block[Matrix]) -> list[Floats]:
    """Of [1, X] for the units, and for the cells."""
    roots = []
    for dense in (block.units.dense, block.cells.dense):
        root: Floats = np.zeros((0, 1 + dense.shape[1]))
        for part in blocks(len(dense), max(2048, 8 * dense.shape[1])):
            rows = np.empty((len(root) + part.stop - part.start, root.shape[1]), order="F")
            rows[: len(root)], rows[len(root) :, 0], rows[len(root) :, 1:] = root, 1, dense[part]
            root = triangle_of(rows)
        roots.append(root)
    return roots


def triangle_of(rows: Floats) -> Floats:
    """The R of QR: a few rows with the same cross-products as `rows`."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) else rows


def _rotation(root: Floats, positions: Ints, coefficients: int) -> _Rotation:
    """`root` is the triangle of the QR of [1, X]."""
    root = root / root[0, 0]
    centre, lengths = root[0, 1:], np.linalg.norm(root[:, 1:], axis=0)
    # A column of zeros must stay exactly zero, or its rounding error would pass for a direction of its own.
    inverse = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    _, sizes, directions = np.linalg.svd(root[1:, 1:] * inverse, full_matrices=False)
    sizes, directions = sizes[sizes > ALIASED / 100], directions[sizes > ALIASED / 100]
    dense = np.vstack([centre, sizes[:, None] * directions * lengths])[: len(positions) and None]
    wide = len(positions) - len(centre)
    from_coefficients = np.zeros((len(dense) + wide, coefficients))
    from_coefficients[: len(dense), positions[: len(centre)]] = dense
    from_coefficients[len(dense) + np.arange(wide), positions[len(centre) :]] = 1
    return _Rotation(centre, (directions * inverse).T / sizes, from_coefficients)
