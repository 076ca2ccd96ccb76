"""Rates that add to known ones: λ = λ* + exp(xβ).

But for a constant, the log-likelihood is Σ d·log(1 + exp(xβ)/λ*) − Σ exp(xβ)·y. Its second sum is the
Poisson one, and the first is over the events alone. With p = exp(xβ)/λ, the chance that an event is an excess
one, the score is Σ d·p·x − Σ μ·x, and the information Σ μ·x·x' − Σ d·p·(1 − p)·x·x'.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from poissonrate._core.arrays import Floats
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
from poissonrate.study._blocks import Block, ModelMatrix

# With more events than this, the likelihood is too sharp for a second start to find anything else.
_MANY_EVENTS = 20_000
# With fewer, other peaks are sought in so many directions, with these ranges of the events' log excess.
_FEW_EVENTS, _DIRECTIONS, _TILTS = 5000, 4, np.array([-80.0, -20, -5, 5, 20, 80])
# At a finite maximum Newton's next step is all but 0; towards a rate of 0 it lowers its logarithm by 1.
_FALLING = -0.01


def _shares(block: Block[Matrix], parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """At the events: p, p·(1 − p), and log(λ/λ*), or log λ where λ* is 0."""
    assert block.event_reference is not None
    log_excess, known = at_events(block, parameters), block.event_reference > 0
    odds = log_excess - np.log(block.event_reference, out=np.full(len(known), -np.inf), where=known)
    small = np.exp(-np.abs(odds))
    larger = 1 / (1 + small)
    logs = np.where(known, np.maximum(odds, 0), log_excess) + np.log1p(small)
    return np.where(odds > 0, larger, small * larger), small * larger**2, logs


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
    gone: list[Floats] = []
    for _ in range(10):
        likelihood = _penalised(working, penalties)
        point, top = _highest(likelihood, _starts(working))
        if not penalties:
            point, top = _highest(likelihood, _tilted(working, top), (point, top))
        step = working.embedding @ solve(uphill(top.information), top.score)
        if not any(working.live.each(partial(_falls, step))):
            return _open_ended(find_maximum(working, Excess(), penalties, point, top))
        gone.append(step)
        remaining = matrix.blocks.map(partial(_without_events, first, tuple(gone)), keep=False)
        working = replace(parametrise(replace(matrix, blocks=remaining), penalties), blocks=first.blocks)
    raise FitError("The excess rate runs off towards 0 in a way that cannot be followed. Simplify the model.")


def _open_ended(maximum: Maximum) -> Maximum:
    old, constant = maximum.region, maximum.parametrisation.basis.constant
    region = ExcessRegion(old.limit, old.estimate, old.full, old.recession, constant=constant)
    return replace(maximum, region=region)


def _falls(step: Floats, block: Block[Matrix]) -> bool:
    return bool((at_events(block, step) < _FALLING).any())


def _without_events(first: Parametrisation, steps: Sequence[Floats], block: Block[Matrix]) -> Block[Matrix]:
    falling = at_events(first.conditioning(block), np.transpose(steps)) < _FALLING
    return with_events(block, np.asarray(~falling.any(axis=1)))


def _penalised(working: Parametrisation, penalties: Sequence[Penalty]) -> Likelihood:
    penalty = penalty_matrix(penalties, working.basis.to_coefficients[:, : working.free])
    return Penalised(Excess().likelihood(working.live, working.embedding), penalty)


def _highest(
    likelihood: Likelihood, starts: Iterable[Floats], best: tuple[Floats, Expansion] | None = None
) -> tuple[Floats, Expansion]:
    """Once there is a top, a start that leads nowhere does no harm."""
    for start in starts:
        try:
            found = maximise(likelihood, start, tolerance=1e-11)
        except FitError:
            if best is None:
                raise
            continue
        if best is None or found[1].value > best[1].value + 1e-7:
            best = found
    assert best is not None
    return best


def _tilted(working: Parametrisation, top: Expansion) -> Iterator[Floats]:
    """Starts with the excess heaped at one end of the data, in the directions that the data leave loose.

    Where the excess is weak, a few events at one end can make a higher peak than all of them together.
    """
    if working.free < 2 or crude_point(working)[1] > _FEW_EVENTS:
        return
    sizes, axes = np.linalg.eigh(uphill(top.information))
    constant, blocks = working.basis.constant[: working.free], working.live
    likelihood = Excess().likelihood(blocks, working.embedding)
    moves = np.vstack([at_events(block, working.embedding @ axes) for block in blocks])
    ranges = np.ptp(moves, axis=0) if len(moves) else np.zeros(len(sizes))
    looseness = ranges / np.sqrt(sizes.clip(1e-300))
    for k in np.argsort(-looseness)[:_DIRECTIONS]:
        if looseness[k] < 1 or ranges[k] < 1e-6 * np.abs(moves).max():
            continue
        for tilt in _TILTS / ranges[k]:
            start = tilt * axes[:, k] - (tilt * moves[:, k]).max() * constant
            # Scaled to one excess event, and then to as many as suit it best, which may be none.
            total = -Poisson().likelihood(blocks.map(_no_events), working.embedding).value_and_score(start)[0]
            if 0 < total < np.inf:
                levels = [start + (level - np.log(total)) * constant for level in (-4, -2, 0, 2)]
                value, best = max((likelihood.value_and_score(at)[0], j) for j, at in enumerate(levels))
                if value > top.value - 3:
                    yield levels[best]


def _no_events(block: Block[Matrix]) -> Block[Matrix]:
    return with_events(block, np.zeros(len(block.events), dtype=bool))


def _starts(working: Parametrisation) -> list[Floats]:
    """The crude rate, since steps from below overshoot; and a third of the rates as if all were excess."""
    constant, blocks = working.basis.constant[: working.free], working.live
    if not working.free:
        return [constant]
    (crude, events, _), poisson = crude_point(working), Poisson().likelihood(blocks, working.embedding)
    if events > _MANY_EVENTS:
        return [crude]
    return [crude, maximise(poisson, crude, ridge=1e-9, tolerance=1e-3)[0] - np.log(3) * constant]
