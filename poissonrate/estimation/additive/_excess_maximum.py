"""The highest peak of an excess rate's likelihood, at which some of the excess may be 0."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TypeVar

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion, Likelihood, maximise, solve, uphill
from poissonrate.errors import FitError
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._parametrisation import Parametrisation, parametrise
from poissonrate.estimation._penalty import Penalised, Penalty, penalty_matrix
from poissonrate.estimation._products import at_events, with_events
from poissonrate.estimation._starting import crude_point
from poissonrate.estimation.additive._excess import Excess
from poissonrate.estimation.additive._excess_region import ExcessRegion
from poissonrate.estimation.additive._landscape import Landscape
from poissonrate.estimation.additive._listing import log_reference
from poissonrate.estimation.additive._search import Peaks, find_peaks
from poissonrate.estimation.smoothing._fitting import Diagonal, Dispersed, Smoothed, fit_smoothed
from poissonrate.study._blocks import Block, ModelMatrix

M = TypeVar("M", bound=Maximum)

# At a finite maximum Newton's next step is all but 0; towards a rate of 0 it lowers its logarithm by 1. Once
# the log of an excess over its reference rate is very low, the step no longer shows it.
_FALLING, _FALLEN = -0.01, -18.0
_MOST_TURNS = 3


class HeapedError(FitError):
    """The highest peak cannot be followed to its top. `columns` are the coefficients that run off."""

    def __init__(self, columns: Sequence[int]) -> None:
        super().__init__("The excess runs off towards 0 for all but a few events.")
        self.columns = list(columns)


def excess_maximum(
    matrix: ModelMatrix, penalties: Sequence[Penalty] = (), start: Floats | None = None
) -> Maximum:
    """With coefficients to `start` from, it is their own peak."""
    working = parametrise(matrix, penalties)
    likelihood = _penalised(working, penalties)
    # From the crude rate, since steps from below overshoot.
    crude = crude_point(working)[0] if working.free else np.zeros(0)
    point, rival = crude if start is None else _point_of(working, start), None
    try:
        point, top = maximise(likelihood, point, tolerance=1e-11)
        if start is None:
            higher, rival = _peaks(working, penalties, point, top, matrix.weight)
            if higher is not None:
                point, top = maximise(likelihood, point := higher, ridge=1e-14, tolerance=1e-11)
        maximum = _with_region(_with_zeros(matrix, working, penalties, point, top), penalties)
    except FitError as error:
        raise HeapedError(_differences(working, point, crude)) from error
    return replace(maximum, disputed=_differences(working, point, rival))


def smoothed_excess(
    matrix: ModelMatrix, penalties: Sequence[Diagonal], dispersed: Dispersed | None
) -> Smoothed:
    """REML follows one peak as the weights change. If another is higher in the end, it tries that too."""
    fit = partial(fit_smoothed, matrix, penalties, dispersed=dispersed)
    found = fit(first=excess_maximum)
    for turn in count():
        working, region = found.parametrisation, found.region
        higher, rival = _peaks(working, found.penalties(), region.estimate, region.top, matrix.weight)
        if higher is None or turn == _MOST_TURNS:
            break
        first = partial(_resumed, found.penalties(moderate=True), _coefficients(working, higher))
        try:
            other = fit(first=first, weights=found.weights)
        except FitError:
            break
        if not _is_better(other, found):
            break
        found = other
    disputed = _differences(working, region.estimate, rival if higher is None else higher)
    return replace(_with_region(found, found.penalties()), disputed=disputed)


def _is_better(new: Smoothed, old: Smoothed) -> bool:
    """By REML; but by height where the smoothness stays, since REML would then only favour a flat peak."""
    if new.parametrisation.free != old.parametrisation.free or abs(new.edf.sum() - old.edf.sum()) < 0.05:
        return new.region.top.value > old.region.top.value + 1e-4
    return new.best.value < old.best.value - 1e-4


def _differences(working: Parametrisation, point: Floats, other: Floats | None) -> tuple[int, ...]:
    """The coefficients whose change does most to the rates."""
    if other is None:
        return ()
    effects = np.abs(_coefficients(working, other - point)) * working.basis.lengths
    return tuple(np.flatnonzero(effects > effects.max() / 10).tolist())


def _resumed(penalties: Sequence[Penalty], start: Floats, matrix: ModelMatrix, _: object) -> Maximum:
    return excess_maximum(matrix, penalties, start)


def _with_zeros(
    matrix: ModelMatrix, first: Parametrisation, penalties: Sequence[Penalty], point: Floats, top: Expansion
) -> Maximum:
    """Where there are no more events than expected, the excess is 0, as a rate without events is.

    That shows only in the fit: Newton's steps keep lowering the excess at those events. They are then left
    out while the directions of rates of 0 are sought.
    """
    working = first
    signs: list[Floats] = []
    for _ in range(10):
        sign = working.embedding @ np.column_stack([solve(uphill(top.information), top.score), point])
        falling, fallen = np.any(list(working.live.each(partial(_any_going, sign))), axis=0)
        if falling or fallen:
            signs.append(sign)
            remaining = matrix.blocks.map(partial(_without_events, first, tuple(signs)), keep=False)
            fewer = replace(parametrise(replace(matrix, blocks=remaining), penalties), blocks=first.blocks)
        if not (falling or (fallen and fewer.free < working.free)):
            return find_maximum(working, Excess(), penalties, point, top)
        working, point = fewer, _point_of(fewer, _coefficients(working, point))
        point, top = maximise(_penalised(working, penalties), point, tolerance=1e-11)
    raise FitError("The excess rate runs off towards 0 in a way that cannot be followed.")


def _coefficients(working: Parametrisation, point: Floats) -> Floats:
    return working.basis.to_coefficients[:, : working.free] @ point


def _point_of(working: Parametrisation, coefficients: Floats) -> Floats:
    return np.linalg.lstsq(working.basis.to_coefficients, coefficients, rcond=None)[0][: working.free]


def _peaks(
    working: Parametrisation,
    penalties: Sequence[Penalty],
    point: Floats,
    top: Expansion,
    weight: float,
) -> Peaks:
    """A few events at one end can make a higher peak than all of them together."""
    if (free := working.free) < 2:
        return Peaks(None, None)
    penalty = penalty_matrix(penalties, working.basis.to_coefficients[:, :free])
    constant, likelihood = working.basis.constant[:free], _penalised(working, penalties)
    landscape = Landscape(working.live, working.embedding, constant, free, likelihood, penalty, weight)
    return find_peaks(landscape.suited(point, top.information), point, top)


def _with_region(maximum: M, penalties: Sequence[Penalty]) -> M:
    old, working, basis = maximum.region, maximum.parametrisation, maximum.parametrisation.basis
    penalty = penalty_matrix(penalties, basis.to_coefficients)
    landscape = Landscape(working.blocks, basis.to_blocks, basis.constant, working.free, old.full, penalty)
    region = ExcessRegion(old.limit, old.estimate, old.full, old.recession, rough=landscape)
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
