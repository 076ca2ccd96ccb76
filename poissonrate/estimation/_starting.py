"""Where Newton's method starts. Any point will do, but a good one saves passes over the data."""

from dataclasses import replace
from functools import partial

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.matrices import Exposure, Matrix
from poissonrate._core.newton import Likelihood, maximise, solve
from poissonrate.errors import FitError
from poissonrate.estimation._parametrisation import Parametrisation
from poissonrate.estimation._penalty import Penalised
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation._products import linear, with_events
from poissonrate.study._blocks import Block

# Up to this many entries of the design, listing the pairs of unit and cell costs next to nothing.
FEW_ENTRIES = 100_000
# A sample pays from this many units or cells. It takes one in THINNING at most, and aims at SAMPLE of them.
MANY_ROWS, THINNING, SAMPLE = 40_000, 10, 100_000
EVENTS_PER_PARAMETER = 50


def starting_point(working: Parametrisation, likelihood: Likelihood) -> Floats:
    """A rough Poisson fit, if `likelihood` prefers that to the crude rate."""
    if not working.free:
        return np.zeros(0)
    crude, events, rows = crude_point(working)
    found = sample_point(working, crude, events, rows) if rows >= MANY_ROWS else _least_squares(working)
    if found is None:
        return crude
    return max(crude, found, key=lambda point: likelihood.value_and_score(point)[0])


def crude_point(working: Parametrisation) -> tuple[Floats, float, int]:
    """The crude rate everywhere; the weighted events; and the number of units or cells."""
    constant = working.basis.constant[: working.free]
    events, person_time, rows = np.sum(list(working.live.each(_size)), axis=0)
    return constant * np.log(max(events, 0.5) / person_time), float(events), int(rows)


def _size(block: Block[Matrix]) -> tuple[float, float, int]:
    time = np.exp(block.unit_offset) @ block.exposure.dot(np.exp(block.cell_offset))
    return float(block.events.sum()), float(time), max(block.shape)


def _least_squares(working: Parametrisation) -> Floats | None:
    """The log rates regressed on the design, with the events as weights: a GLM's first step."""
    if len(working.live) > 1 or (block := working.live[0]).count_pairs() * working.free > FEW_ENTRIES:
        return None
    unit, cell, observed, time = block.list_pairs()
    if not time.all():
        return None
    by_unit, by_cell = linear(block, working.embedding)
    design, means = by_unit[unit] + by_cell[cell], observed + 0.1 * observed.sum() * time / time.sum()
    if not means.all():
        return None
    return solve(design.T * means @ design, design.T @ (means * (np.log(means / time) - 1) + observed))


def sample_point(working: Parametrisation, crude: Floats, events: float, rows: int) -> Floats | None:
    """The Poisson fit to a sample, held back just enough that a level without events there stays finite."""
    share = min(1 / THINNING, SAMPLE / rows)
    constant = working.basis.constant[: working.free]
    if events * share < EVENTS_PER_PARAMETER * working.free or not constant.any():
        return None
    sample = [block for block in working.live.each(partial(_thinned, share=share)) if min(block.shape)]
    # The sample's information is about its events over |constant|² in every direction.
    ridge = 1e-3 * events * share / (constant @ constant) * np.eye(working.free)
    shifted = [_with_offsets(block, working.embedding @ crude) for block in sample]
    try:
        held = Penalised(Poisson().likelihood(shifted, working.embedding), ridge)
        return crude + maximise(held, 0 * crude, tolerance=1.0)[0]
    except FitError:
        return None


def _with_offsets(block: Block[Matrix], parameters: Floats) -> Block[Matrix]:
    by_unit, by_cell = linear(block, parameters)
    return replace(block, unit_offset=block.unit_offset + by_unit, cell_offset=block.cell_offset + by_cell)


def _thinned(block: Block[Matrix], share: float) -> Block[Matrix]:
    """A random share of the units; or of the cells, if they are more."""
    y, (units, cells) = block.exposure, block.shape
    on_cells = cells > units and y.runs is None
    chosen = np.random.default_rng(0).random(cells if on_cells else units) < share
    rows, place = np.flatnonzero(chosen), np.cumsum(chosen) - 1
    block = with_events(block, chosen[block.event_cell if on_cells else block.event_unit])
    if on_cells:
        block = replace(block, cells=block.cells.take(rows), cell_offset=block.cell_offset[rows])
        return replace(block, exposure=Exposure(y.partial[:, rows]), event_cell=place[block.event_cell])
    exposure = replace(y, partial=y.partial[rows], runs=None if y.runs is None else y.runs[rows])
    block = replace(block, units=block.units.take(rows), unit_offset=block.unit_offset[rows])
    return replace(block, exposure=exposure, event_unit=place[block.event_unit])
