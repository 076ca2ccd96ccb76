"""The parameters in which a fit is made.

*Coefficients* are the user's. The *blocks'* parameters belong to the conditioned columns. The *working*
parameters are orthonormal over all the data and have no aliasing: first the *free* ones, which have a finite
maximum, then the *boundary* ones, which move only rates whose estimate is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate.errors import FitError
from poissonrate.estimation._aliasing import Basis, denoise, learn_basis
from poissonrate.estimation._boundary import Boundary, find_boundary
from poissonrate.estimation._conditioning import Conditioning, learn_conditioning
from poissonrate.estimation._penalty import Penalty, penalised_directions
from poissonrate.estimation._products import at_events, without
from poissonrate.study._blocks import Block, Blocks, ModelMatrix


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """Conditioned `blocks`, and the maps from the working parameters, which are those of `basis`."""

    conditioning: Conditioning
    blocks: Blocks[Block[Matrix]]
    basis: Basis
    boundary: Boundary

    @property
    def free(self) -> int:
        return self.boundary.free

    @property
    def embedding(self) -> Floats:
        """Maps the free parameters to the blocks'."""
        return self.basis.to_blocks[:, : self.free]

    @cached_property
    def live(self) -> Blocks[Block[Matrix]]:
        """The blocks without the rates whose estimate is 0."""
        if not len(self.boundary.recession):
            return self.blocks
        return self.blocks.map(partial(without, direction=self._recession))

    def condition(self, block: Block[Matrix]) -> Block[Matrix]:
        """Other rows of the same data, made like `live`."""
        block = self.conditioning(block)
        return without(block, self._recession) if len(self.boundary.recession) else block

    @property
    def _recession(self) -> Floats:
        return self.basis.to_blocks[:, self.free :] @ self.boundary.recession


def parametrise(
    matrix: ModelMatrix, penalties: Sequence[Penalty] = (), *, log_linear: bool = True
) -> Parametrisation:
    """It serves every family, and these penalties with any weights.

    Only `log_linear` rates reach 0 with a parameter at infinity.
    """
    penalised = penalised_directions(penalties, matrix.coefficients)
    with matrix.blocks.held():
        conditioning = learn_conditioning(matrix)
        blocks = matrix.blocks.map(conditioning)
        basis = learn_basis(conditioning.from_coefficients, blocks, penalised)
    _check_events_have_time(conditioning.from_coefficients, basis.aliasing, blocks)
    size = basis.to_blocks.shape[1]
    if not size:
        raise FitError("Every column of the design is 0, so there is nothing to estimate.")
    boundary = (
        find_boundary(blocks, basis.to_blocks, penalised @ basis.to_coefficients) if log_linear else None
    )
    if boundary is None:
        return Parametrisation(
            conditioning, blocks, basis, Boundary(np.eye(size), size, np.zeros((0, 0)), np.zeros(0))
        )
    change, free = boundary.change, boundary.free
    to_coefficients = basis.to_coefficients @ change
    to_coefficients[:, free:] = denoise(to_coefficients[:, free:], basis.lengths)
    basis = replace(
        basis,
        to_blocks=basis.to_blocks @ change,
        to_coefficients=to_coefficients,
        constant=np.linalg.solve(change, basis.constant),
    )
    return Parametrisation(conditioning, blocks, basis, boundary)


def _check_events_have_time(
    from_coefficients: Floats, aliasing: Floats, blocks: Blocks[Block[Matrix]]
) -> None:
    """A change that is aliased on the person-time must not alter the events' rates either."""
    if aliasing.shape[1]:
        changes = from_coefficients @ aliasing
        sizes = (np.abs(from_coefficients) @ np.abs(aliasing)).max(axis=0)
        if any((np.abs(at_events(block, changes)) > 1e-6 * sizes).any() for block in blocks):
            raise FitError(
                "The likelihood has no maximum: some events have no person-time at their covariate values, "
                'so their rate is infinite. Use zero_length="drop", or merge those bands or levels with '
                "others."
            )
