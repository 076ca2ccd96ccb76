"""Rates that add to known ones: λ = λ* + exp(xβ).

But for a constant, the log-likelihood is Σ d·log(1 + exp(xβ)/λ*) − Σ exp(xβ)·y. Its second sum is the
Poisson one, and the first is over the events alone. With p = exp(xβ)/λ, the chance that an event is an excess
one, the score is Σ d·p·x − Σ μ·x, and the information Σ μ·x·x' − Σ d·p·(1 − p)·x·x'.
"""

from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Matrix, from_entries
from poissonrate._core.newton import Expansion
from poissonrate.estimation._family import Family
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation._products import at_events, first_moment, margins, second_moment, with_events
from poissonrate.estimation.additive._listing import log_reference, shares
from poissonrate.study._blocks import Block


def _shares(block: Block[Matrix], parameters: Floats) -> tuple[Floats, Floats, Floats]:
    return shares(at_events(block, parameters), log_reference(block))


def _events_alone(block: Block[Matrix]) -> Block[Matrix]:
    """For sums over the events, which on several time scales leave nearly every cell out. Y is void."""
    own = np.arange(len(block.events))
    if len(own) < block.shape[0]:
        units = block.units.take(block.event_unit)
        block = replace(block, units=units, event_unit=own, unit_offset=np.zeros(len(own)))
    if len(own) < block.shape[1]:
        cells = block.cells.take(block.event_cell)
        block = replace(block, cells=cells, event_cell=own, cell_offset=np.zeros(len(own)))
    return block


class Excess(Family):
    def expand(self, block: Block[Matrix], parameters: Floats, *, second: bool) -> Expansion:
        time_alone = with_events(block, np.zeros(len(block.events), dtype=bool))
        value, score, information = Poisson().expand(time_alone, parameters, second=second)
        if not len(block.events):
            return Expansion(value, score, information)
        ended = _events_alone(block)
        share, doubt, logs = _shares(ended, parameters)
        unit, cell, excess = ended.event_unit, ended.event_cell, ended.events * share
        thinned = replace(ended, events=excess)
        score += first_moment(ended, thinned.events_by_unit, thinned.events_by_cell)
        if second:
            weights, u, v = (
                from_entries(unit, cell, ended.events * doubt, ended.shape),
                *map(np.ones, ended.shape),
            )
            information -= second_moment(ended, weights, u, v, *margins(weights, u, v))
        return Expansion(value + float(ended.events @ logs), score, information)

    def scores(self, block: Block[Matrix], parameters: Floats) -> Floats:
        share = _shares(block, parameters)[0]
        return Poisson().scores(replace(block, events=block.events * share), parameters)
