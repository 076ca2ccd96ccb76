"""Parameters that are orthonormal over all the data, and the columns that are aliased."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate.estimation._conditioning import ALIASED, triangle_of
from poissonrate.estimation._products import gram
from poissonrate.study._blocks import Block, each


@dataclass(frozen=True, eq=False)
class Basis:
    """Maps from the working parameters.

    `aliasing` has a column for each aliased coefficient: a change of the coefficients that alters no rate
    in the data. `constant` is the point closest to a log rate of 1 everywhere, and `lengths` holds the
    length of each coefficient's column.
    """

    to_blocks: Floats
    to_coefficients: Floats
    aliased: Bools
    aliasing: Floats
    constant: Floats
    lengths: Floats


def learn_basis(from_coefficients: Floats, blocks: Iterable[Block[Matrix]], penalised: Floats) -> Basis:
    """The rows of `penalised` count as data: what a penalty pins down is not aliased."""
    size = len(from_coefficients)
    total, squares = np.zeros(size), np.zeros((size, size))
    for first, second in each(blocks, lambda block: gram(block, block.exposure), threads=True):
        total, squares = total + first, squares + second
    scale = np.sqrt(squares.diagonal().clip(0))
    inverse = np.divide(1, scale, out=np.zeros(size), where=scale > 1e-6)
    variances, directions = np.linalg.eigh(squares * np.outer(inverse, inverse))
    real = variances > 1e-12 * variances[-1]
    root = (np.sqrt(variances[real]) * directions[:, real]).T * scale @ from_coefficients
    # The length of a column's parts, so that one which cancels to rounding error counts as aliased.
    lengths = np.linalg.norm(scale[:, None] * from_coefficients, axis=0)
    if len(penalised):
        rows = penalised * (lengths[penalised.any(axis=0)].max() or 1)
        root, lengths = np.vstack([root, rows]), np.hypot(lengths, np.linalg.norm(rows, axis=0))
    kept = _independent_columns(root, lengths)
    orthonormal, triangle = np.linalg.qr(root[:, kept])
    to_coefficients = np.zeros((len(lengths), len(kept)))
    if len(kept):  # LAPACK refuses an empty matrix.
        to_coefficients[kept] = lapack.dtrtri(triangle)[0]
    aliased = np.bincount(kept, minlength=len(lengths)) == 0
    aliasing = np.eye(len(lengths))[:, aliased] - to_coefficients @ (orthonormal.T @ root[:, aliased])
    to_blocks = from_coefficients @ to_coefficients
    return Basis(to_blocks, to_coefficients, aliased, denoise(aliasing, lengths), total @ to_blocks, lengths)


def _independent_columns(root: Floats, lengths: Floats) -> Ints:
    """Going from left to right as R does, the columns that add something to those before them."""
    if root.shape[1] <= len(root):
        unexplained = np.abs(triangle_of(root).diagonal())
        if (unexplained > ALIASED * lengths).all():
            return np.arange(len(lengths))
    basis = np.zeros((len(root), len(root)))
    kept: list[int] = []
    for at, column in enumerate(root.T):
        found = basis[: len(kept)]
        for _ in range(2):
            column = column - (found @ column) @ found
        if len(kept) < len(root) and (length := np.linalg.norm(column)) > ALIASED * lengths[at]:
            basis[len(kept)] = column / length
            kept.append(at)
    return np.array(kept, dtype=np.int64)


def denoise(changes: Floats, lengths: Floats) -> Floats:
    """In changes of the coefficients (one per column), set to 0 what is only rounding error."""
    effect = np.abs(changes) * lengths[:, None]
    return np.where(effect < 1e-9 * effect.max(axis=0, initial=0), changes * (lengths == 0)[:, None], changes)
