"""Quantiles of a curve that jumps, with the limits that its pointwise limits imply, as in R's survfit."""

from collections.abc import Callable

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.limits._methods import Estimates

# Of more jumps than this, only so many are looked at first, and then those around each crossing.
COARSE = 400


def step_quantiles(cumulative: Callable[[Floats], Estimates], jumps: Floats, p: Floats) -> Estimates:
    """The first of `jumps` at which Λ, or a limit of it, reaches −log(1 − p); NaN if none does."""
    target, stride = -np.log1p(-p) * (1 - 1e-12), -(-len(jumps) // COARSE)

    def crossings(chosen: Ints) -> tuple[Ints, Bools]:
        found = cumulative(jumps[chosen][None])
        reached = np.stack([found.estimate, found.conf_high, found.conf_low])[..., None] >= target
        return chosen[reached.argmax(axis=3)], np.asarray(reached.any(axis=3))

    first, reached = crossings(np.union1d(np.arange(0, len(jumps), stride), len(jumps) - 1))
    if stride > 1 and reached.any():
        first, reached = crossings(np.unique((first[reached][:, None] - np.arange(stride)).clip(0)))
    estimate, low, high = np.where(reached, jumps[first], np.nan)
    return Estimates(estimate, np.full(estimate.shape, np.nan), low, high)
