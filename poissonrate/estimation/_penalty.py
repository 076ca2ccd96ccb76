"""Quadratic penalties, which turn a likelihood into another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion, Likelihood


@dataclass(frozen=True, eq=False)
class Penalty:
    """Takes weight · |root · β|² / 2 off the log-likelihood of the coefficients β. The weight is positive."""

    root: Floats
    weight: float = 1.0


def penalty_matrix(penalties: Sequence[Penalty], to_coefficients: Floats) -> Floats:
    """Σ weight · root' · root, in the parameters that `to_coefficients` maps."""
    total = np.zeros((to_coefficients.shape[1],) * 2)
    for penalty in penalties:
        root = penalty.root @ to_coefficients
        total += penalty.weight * root.T @ root
    return total


def penalised_directions(penalties: Sequence[Penalty], coefficients: int) -> Floats:
    """Rows that span what is penalised, each penalty's of length 1 at most, whatever its weight."""
    roots = [penalty.root / np.linalg.norm(penalty.root, 2) for penalty in penalties]
    return np.vstack([np.zeros((0, coefficients)), *roots])


@dataclass(frozen=True, eq=False)
class Penalised:
    """A log-likelihood less point' · matrix · point / 2."""

    likelihood: Likelihood
    matrix: Floats

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        (value, score), pull = self.likelihood.value_and_score(point), self.matrix @ point
        return value - float(point @ pull) / 2, score - pull

    def expand(self, point: Floats) -> Expansion:
        (value, score, information), pull = self.likelihood.expand(point), self.matrix @ point
        return Expansion(value - float(point @ pull) / 2, score - pull, information + self.matrix)
