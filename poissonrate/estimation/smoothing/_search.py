"""Newton's method for the smoothing parameters, which may run to 0 or to infinity."""

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.progress import progress
from poissonrate.errors import FitError
from poissonrate.estimation.smoothing._criterion import Criterion, Trial

MAX_STEPS = 200
LONGEST = 4.0
# A slope of the criterion that is flat, and one that will do once no step can lower it.
FLAT, NEARLY_FLAT = 2e-6, 1e-2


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
