"""The rate likelihood, Σ d·log λ − λ·y, which is the Poisson likelihood of counts but for a constant."""

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion
from poissonrate.estimation._family import Family
from poissonrate.estimation._products import expected, factors, first_moment, linear, margins, second_moment
from poissonrate.study._blocks import Block


class Poisson(Family):
    def expand(self, block: Block[Matrix], parameters: Floats, *, second: bool) -> Expansion:
        log_u, log_v = linear(block, parameters)
        u, v = factors(block, log_u, log_v)
        by_unit, by_cell = margins(block.exposure, u, v)
        value = float(block.events_by_unit @ log_u + block.events_by_cell @ log_v - by_unit.sum())
        score = first_moment(block, block.events_by_unit - by_unit, block.events_by_cell - by_cell)
        information = second_moment(block, block.exposure, u, v, by_unit, by_cell) if second else np.zeros(0)
        return Expansion(value, score, information)

    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        scores = -expected(block, parameters)[1]
        sides = block.units.take(block.event_unit), block.cells.take(block.event_cell)
        scores[block.event_unit] += np.hstack([side.to_array(block.events) for side in sides])
        return scores
