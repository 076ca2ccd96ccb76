"""Newton's method from many starts at once, for a likelihood with several peaks, some of them at infinity."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from poissonrate._core.arrays import Floats

# From points, one in each row: their log-likelihoods (-inf for overflow), scores and informations.
Expand: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]

_STEPS, _PATIENCE = 120, 6


def climb(
    expand: Expand, starts: Floats, moves: Floats, floor: float = -np.inf, tolerance: float = 1e-9
) -> tuple[Floats, Floats]:
    """The tops reached by combining the columns of `moves`, each a modest step, and their heights.

    Each climber trusts its quadratic only so far, and gives up if `floor` is clearly out of its reach.
    """
    points = starts.copy()
    heights, scores, informations = expand(points)
    radius, going = np.full(len(points), 2.0), np.isfinite(heights) & bool(moves.size)
    for turn in range(_STEPS):
        if not len(at := np.flatnonzero(going)):
            break
        sizes, axes = np.linalg.eigh(moves.T @ informations[at] @ moves)
        slopes = np.einsum("bi,bij->bj", scores[at] @ moves, axes)
        sizes = np.abs(sizes) + 1e-14 * np.abs(sizes).max(axis=1, keepdims=True) + 1e-13
        promise = (slopes**2 / sizes).sum(axis=1)
        steps = slopes / np.maximum(sizes, np.abs(slopes) / radius[at, None])
        hopeless = (heights[at] + 10 * promise + 1 < floor) & (turn >= _PATIENCE)
        going[at] = stay = (
            (promise > tolerance + 1e-14 * np.abs(heights[at])) & (radius[at] > 1e-7) & ~hopeless
        )
        if not len(at := at[stay]):
            break
        trials, lengths = (
            points[at] + np.einsum("bij,bj->bi", axes[stay], steps[stay]) @ moves.T,
            abs(steps[stay]),
        )
        found = expand(trials)
        better = found[0] > heights[at]
        radius[at] = np.where(
            better, np.maximum(radius[at], 2 * lengths.max(axis=1)), lengths.max(axis=1) / 4
        )
        for kept, new in zip((points, heights, scores, informations), (trials, *found), strict=True):
            kept[at[better]] = new[better]
    return points, heights
