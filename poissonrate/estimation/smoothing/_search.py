"""Newton's method for the smoothing parameters, which may run to 0 or to infinity."""

from contextlib import suppress

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.progress import progress
from poissonrate.errors import FitError
from poissonrate.estimation.smoothing._criterion import Criterion, Trial

MAX_STEPS = 200
LONGEST = 4.0
# A slope of the criterion that is flat, and one that will do once no step can lower it.
FLAT, NEARLY_FLAT = 2e-6, 1e-2


def lowest(criterion: Criterion, start: Trial, low: Floats, high: Floats) -> Trial:
    """The criterion may have several minima, such as a curve and a straight line. Try those in sight."""
    best, middle = search(criterion, start, low, high), (low + high) / 2
    for k in np.flatnonzero((low < high)[: len(criterion.diagonals)]):
        for at in _other_starts(criterion, best, int(k), middle[k]):
            with suppress(FitError):
                found = search(criterion, criterion.near(best, at), low, high)
                best = found if found.value < best.value - 1e-4 else best
    return best


def _other_starts(criterion: Criterion, best: Trial, k: int, middle: float) -> Floats:
    """Along one weight: low places beyond a ridge; or a middling one that is about as good as infinity."""
    grid = np.sort([*(middle + np.arange(-8, 9, 2)), middle + 20, best.at[k]])
    places = np.where(np.arange(len(best.at)) == k, grid[:, None], best.at)
    rises, own = np.array([criterion.rise(best, at) for at in places]), int(np.searchsorted(grid, best.at[k]))
    sides, near = np.pad(rises, 1, constant_values=np.inf), list(map(int, np.flatnonzero(rises < 0.5)))
    chosen = [
        j
        for j in near
        if rises[j] <= min(sides[j], sides[j + 2])
        and rises[min(j, own) : max(j, own) + 1].max() > max(rises[j], 0) + 1e-3
    ]
    if not chosen and best.at[k] > middle + 8:
        chosen = [j for j in near[:1] if grid[j] < middle + 1]
    return places[chosen]


def search(criterion: Criterion, here: Trial, low: Floats, high: Floats) -> Trial:
    """The minimum between the limits. A parameter whose limits are equal stays put."""
    free = low < high
    low, high, missed = low[free], high[free], np.zeros((free.sum(),) * 2)
    before: tuple[Floats, Floats, Floats] | None = None
    for _ in progress(iter(range(MAX_STEPS)), "Smoothing parameters"):
        at, (gradient, hessian) = here.at[free], criterion.slopes(here, free)
        if before:
            missed = _learnt(missed, at - before[0], gradient - before[1], (hessian + before[2]) / 2)
        before = at, gradient, hessian
        moving = (
            ~((at >= high) & (gradient < 0))
            & ~((at <= low) & (gradient > 0))
            & (np.abs(gradient) > FLAT / 10)
        )
        steepest = np.abs(gradient[moving]).max(initial=0)
        step = np.zeros(len(at))
        step[moving] = _step(gradient[moving], (hessian + missed)[np.ix_(moving, moving)])
        if steepest < FLAT or np.abs(step).max() < 1e-6:
            return here
        for share in 0.4 ** np.arange(12):
            target = here.at.copy()
            target[free] = np.clip(at + share * step, low, high)
            there = _attempt(criterion, here, target)
            if there and there.value < here.value:
                here = there
                break
            if (
                there
                and -gradient @ step * share < 1e-14 * (1e4 + abs(here.value))
                and steepest < NEARLY_FLAT
            ):
                return here  # What is left to gain is lost in rounding.
        else:
            if steepest < NEARLY_FLAT:
                return here
            if not missed.any():
                break
            missed, before = 0 * missed, None
    raise FitError(
        "The search for the smoothing parameters did not converge. Lower k, leave out a smooth, or fix its "
        "smoothness with sp= or fx=TRUE."
    )


def _attempt(criterion: Criterion, here: Trial, at: Floats) -> Trial | None:
    try:
        return criterion.near(here, at)
    except FitError:
        return None


def _step(gradient: Floats, hessian: Floats) -> Floats:
    """Downhill whatever the curvature, and of bounded length."""
    scale = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), np.abs(gradient) / LONGEST))
    sizes, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    step = -scale * (axes @ (axes.T @ (scale * gradient) / np.abs(sizes).clip(1e-3)))
    # Towards infinity V falls as exp(−ρ), where Newton's steps are all of length 1.
    step = np.where((np.abs(step - 1) < 0.1) & (gradient < 0) & (gradient > -0.01), LONGEST, step)
    return np.asarray(step * min(1, LONGEST / np.abs(step).max(initial=1e-300)))


def _learnt(missed: Floats, step: Floats, change: Floats, hessian: Floats) -> Floats:
    """What the Hessian leaves out, by a symmetric update of rank one from a short step."""
    if np.abs(step).max() > 0.5:
        return 0 * missed
    error = change - (hessian + missed) @ step
    if abs(error @ step) <= 0.1 * np.linalg.norm(error) * np.linalg.norm(step):
        return missed
    return missed + np.outer(error, error) / (error @ step)
