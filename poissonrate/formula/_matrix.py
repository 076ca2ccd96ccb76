"""Design matrices, with wide sets of indicators held sparse."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Ints
from poissonrate._core.matrices import Matrix
from poissonrate._core.memory import check_size
from poissonrate.formula._design import Design, Term
from poissonrate.formula._variables import Variable


def build_matrix(terms: Sequence[Term], values: Mapping[Variable, Any], rows: int) -> Matrix:
    """The terms' columns, in the order of `matrix_positions`."""
    narrow, wide = [t for t in terms if not t.is_sparse], [t for t in terms if t.is_sparse]
    width = sum(term.width for term in narrow)
    check_size(
        3 * 8 * rows * width,
        f"A design of {rows:,} rows and {width:,} columns",
        "Use wider bands or fewer terms, or group the continuous covariates.",
    )
    dense = np.concatenate([np.zeros((rows, 0)), *(term.dense(values, rows) for term in narrow)], axis=1)
    indicators = sparse.hstack([term.sparse(values, rows) for term in wide], format="csr") if wide else None
    return Matrix(dense, indicators)


def matrix_positions(design: Design, terms: Sequence[Term]) -> Ints:
    """The coefficient that each column of `build_matrix` belongs to."""
    ordered = sorted(terms, key=lambda term: term.is_sparse)
    return np.array([at for term in ordered for at in design.positions[term]], dtype=np.int64)
