"""Working parameters in which diagonal penalties stay diagonal, so that no weight is too large for them."""

from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Ints
from poissonrate.estimation._parametrisation import Parametrisation


def separated(working: Parametrisation, penalised: Ints, *, last_alone: bool) -> Parametrisation:
    """The last free parameters move one of the `penalised` coefficients each, and the others move none.

    With `last_alone`, the very last is its coefficient, and moves nothing else.
    """
    basis, free, count = working.basis, working.free, len(penalised)
    orthonormal, triangle = np.linalg.qr(basis.to_coefficients[penalised, :free].T, mode="complete")
    moving = np.linalg.solve(triangle[:count], orthonormal[:, :count].T).T
    sizes = 1 / np.linalg.norm(moving, axis=0)
    change = np.eye(len(basis.constant))
    change[:free, :free] = np.hstack([orthonormal[:, count:], moving * sizes])
    to_coefficients = basis.to_coefficients @ change
    to_coefficients[penalised] = 0
    to_coefficients[penalised, np.arange(free - count, free)] = sizes
    if last_alone:
        to_coefficients[:, free - 1] = np.arange(len(basis.aliased)) == penalised[-1]
    constant = np.linalg.solve(change, basis.constant)
    constant[free - count : free] = 0
    to_blocks = working.conditioning.from_coefficients @ to_coefficients
    return replace(
        working, basis=replace(basis, to_coefficients=to_coefficients, to_blocks=to_blocks, constant=constant)
    )
