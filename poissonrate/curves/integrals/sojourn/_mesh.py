"""Choosing the steps within which moments of entry are interpolated."""

from collections.abc import Sequence

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.memory import check_size
from poissonrate.curves.integrals._bands import ROUNDING
from poissonrate.curves.integrals.sojourn._renewal import NODES, Problem, Scheme, Solution
from poissonrate.curves.rates._dual import ENDLESS
from poissonrate.curves.rates._sojourn import Table
from poissonrate.errors import FitError

# For the estimated error, which overstates the real one several times.
TOLERANCE = 1e-5
_CORNERS = 200
_MOST_STEPS = 2500
_REMEDY = "Ask for fewer times at once or a shorter stretch, or use wider bands."


def solve(problem: Problem, tables: Sequence[Table]) -> Solution:
    """The solution on a mesh that is refined until every state at every time is within the tolerance."""
    mesh = _first_mesh(problem)
    for _ in range(60):
        if len(mesh) > _MOST_STEPS:
            break
        check_size(_bytes(problem, len(mesh)), "Following each moment of entry to a state", _REMEDY)
        solution = Solution(Scheme(problem, mesh), tables)
        if not problem.later:
            return solution
        errors = (solution.errors() / _allowed(problem, solution.value)[..., None]).reshape(-1, len(mesh) - 1)
        if not (failing := errors.sum(1) > 1).any():
            return solution
        mesh = _refined(mesh, errors[failing])
    raise FitError(f"The rates change too sharply to integrate to within {TOLERANCE:g}. {_REMEDY}")


def _bytes(problem: Problem, steps: int) -> float:
    sizes = (
        40 * (steps + len(e.moments) + len(e.stays)) + 16 * steps * len(e.moves) * e.powers
        for e in problem.later
    )
    return float((NODES + 1) * steps * sum(sizes))


def _allowed(problem: Problem, value: Floats) -> Floats:
    """The error allowed: less for a rare state, and in proportion for a time."""
    if not problem.integrated:
        return np.asarray(TOLERANCE * np.clip(100 * value, 1e-4, 1))
    whole = np.where(value < ENDLESS, value, 0).sum(0)
    return np.where(value < ENDLESS, TOLERANCE * np.clip(10 * value, 1e-5 * whole, whole / 10), np.inf)


def _first_mesh(problem: Problem) -> Floats:
    """The times, and where V has corners, as far as there are few: the sharper kinds come first.

    It has one at each break of time, and where a break of sojourn is reached at a time that is asked for or
    at a break of time.
    """
    times = problem.times[problem.times < ENDLESS]
    moments = np.unique(np.concatenate([times[:0], *(exits.moments[1:-1] for exits in problem.later)]))
    stays = np.unique(np.concatenate([times[:0], *(exits.stays[1:-1] for exits in problem.later)]))
    end = max([problem.start, *times[-1:], *moments[-1:]])
    mesh = np.unique([problem.start, *times, end])
    for ends, back in ((times, stays), (moments, np.zeros(1)), (moments, stays)):
        few = ends.size * back.size < _CORNERS**2
        if few and len(finer := _with(mesh, np.subtract.outer(ends, back))) <= len(mesh) + _CORNERS:
            mesh = finer
    if len(mesh) < 16:
        mesh = _with(mesh, np.linspace(problem.start, end, 9))
    return np.union1d(mesh, problem.times)


def _with(mesh: Floats, points: Floats) -> Floats:
    """The mesh with those of `points` that lie within it and are new."""
    slack = ROUNDING * np.abs(mesh).max()
    points = np.unique(points[(points > mesh[0]) & (points < mesh[-1])])
    above = np.searchsorted(mesh, points)
    gaps = np.minimum(mesh[above] - points, points - mesh[above - 1])
    return np.union1d(mesh, points[np.minimum(gaps, np.diff(points, prepend=-np.inf)) > slack])


def _refined(mesh: Floats, errors: Floats) -> Floats:
    """Divide the worst steps for each result, leaving those that together use half of its tolerance."""
    ordered = np.sort(errors, axis=1)
    least = np.where(ordered.cumsum(1) > 0.5, ordered, np.inf).min(1, keepdims=True)
    excess = (errors / least).max(0)
    parts = 1 + (excess >= 1) + 2 * (excess >= 16)
    within = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
    return np.union1d(np.repeat(mesh[:-1], parts) + np.repeat(np.diff(mesh) / parts, parts) * within, mesh)
