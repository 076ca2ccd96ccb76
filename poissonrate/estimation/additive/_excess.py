"""Rates that add to known ones: λ = λ* + exp(xβ).

But for a constant, the log-likelihood is Σ d·log(1 + exp(xβ)/λ*) − Σ exp(xβ)·y. Its second sum is the
Poisson one, and the first is over the events alone. With p = exp(xβ)/λ, the chance that an event is an excess
one, the score is Σ d·p·x − Σ μ·x, and the information Σ μ·x·x' − Σ d·p·(1 − p)·x·x'.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.matrices import Matrix, from_entries
from poissonrate._core.newton import Expansion, Likelihood, maximise, solve, uphill
from poissonrate.errors import FitError
from poissonrate.estimation._family import Family
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._parametrisation import Parametrisation, parametrise
from poissonrate.estimation._penalty import Penalised, Penalty, penalty_matrix
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation._products import at_events, first_moment, margins, second_moment, with_events
from poissonrate.estimation._starting import crude_point
from poissonrate.estimation.additive._excess_region import ExcessRegion
from poissonrate.estimation.additive._landscape import Landscape, log_reference, shares
from poissonrate.study._blocks import Block, ModelMatrix

# At a finite maximum Newton's next step is all but 0; towards a rate of 0 it lowers its logarithm by 1. Once
# the log of an excess over its reference rate is very low, the step no longer shows it.
_FALLING, _FALLEN = -0.01, -18.0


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
        value, score, information = Poisson().expand(_no_events(block), parameters, second=second)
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


def excess_maximum(matrix: ModelMatrix, penalties: Sequence[Penalty] = ()) -> Maximum:
    """Where there are no more events than expected, the excess is 0, as a rate without events is.

    That shows only in the fit: Newton's steps keep lowering the excess at those events. They are then left
    out while the directions of rates of 0 are sought.
    """
    working = first = parametrise(matrix, penalties)
    likelihood = _penalised(working, penalties)
    # From the crude rate, since steps from below overshoot.
    point, top = maximise(
        likelihood, crude_point(working)[0] if working.free else np.zeros(0), tolerance=1e-11
    )
    if not penalties and (higher := _higher_peak(working, point, top)) is not None:
        point, top = maximise(likelihood, higher, ridge=1e-14, tolerance=1e-11)
    signs: list[Floats] = []
    for _ in range(10):
        sign = working.embedding @ np.column_stack([solve(uphill(top.information), top.score), point])
        falling, fallen = np.any(list(working.live.each(partial(_any_going, sign))), axis=0)
        if falling or fallen:
            signs.append(sign)
            remaining = matrix.blocks.map(partial(_without_events, first, tuple(signs)), keep=False)
            fewer = replace(parametrise(replace(matrix, blocks=remaining), penalties), blocks=first.blocks)
        if not (falling or (fallen and fewer.free < working.free)):
            return _with_region(find_maximum(working, Excess(), penalties, point, top), penalties)
        change = np.linalg.lstsq(fewer.basis.to_coefficients, _coefficients(working, point), rcond=None)[0]
        working = fewer
        point, top = maximise(_penalised(working, penalties), change[: working.free], tolerance=1e-11)
    raise FitError("The excess rate runs off towards 0 in a way that cannot be followed. Simplify the model.")


def _coefficients(working: Parametrisation, point: Floats) -> Floats:
    return working.basis.to_coefficients[:, : working.free] @ point


def _higher_peak(working: Parametrisation, point: Floats, top: Expansion) -> Floats | None:
    """Where the excess is weak, a few events at one end can make a higher peak than all of them together."""
    if working.free < 2:
        return None
    basis, free = working.basis, working.free
    likelihood = Excess().likelihood(working.live, working.embedding)
    landscape = Landscape(working.live, working.embedding, basis.constant[:free], free, likelihood)
    if landscape.is_plain(top.information):
        return None
    points, heights = landscape.search(point[None], None, top.value, thorough=True)
    return points[0] if heights[0] > top.value + 1e-7 else None


def _with_region(maximum: Maximum, penalties: Sequence[Penalty]) -> Maximum:
    if penalties:
        return maximum
    old, working = maximum.region, maximum.parametrisation
    landscape = Landscape(
        working.blocks, working.basis.to_blocks, working.basis.constant, working.free, old.full
    )
    region = ExcessRegion(old.limit, old.estimate, old.full, old.recession, landscape=landscape)
    return replace(maximum, region=region)


def _going(sign: Floats, block: Block[Matrix]) -> tuple[Bools, Bools]:
    """The events whose excess is falling, and has fallen. `sign` holds Newton's step and the point."""
    step, log_excess = at_events(block, sign).T
    return step < _FALLING, log_excess - log_reference(block) < _FALLEN


def _any_going(sign: Floats, block: Block[Matrix]) -> list[bool]:
    return [bool(events.any()) for events in _going(sign, block)]


def _without_events(first: Parametrisation, signs: Sequence[Floats], block: Block[Matrix]) -> Block[Matrix]:
    conditioned = first.conditioning(block)
    return with_events(block, ~np.any([_going(sign, conditioned) for sign in signs], axis=(0, 1)))


def _penalised(working: Parametrisation, penalties: Sequence[Penalty]) -> Likelihood:
    penalty = penalty_matrix(penalties, working.basis.to_coefficients[:, : working.free])
    return Penalised(Excess().likelihood(working.live, working.embedding), penalty)


def _no_events(block: Block[Matrix]) -> Block[Matrix]:
    return with_events(block, np.zeros(len(block.events), dtype=bool))
