"""The profile likelihood of linear functions of the coefficients, for any likelihood region."""

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.progress import progress
from poissonrate._core.region import Region
from poissonrate.estimation._estimate import Estimate, Linear


def profile_limits(region: Region, estimate: Estimate, linear: Linear, alpha: float) -> tuple[Floats, Floats]:
    """Lower and upper limits for each row; NaN for what is aliased."""
    values, found = estimate.values(linear), {}
    limits = np.full((len(values), 2), np.nan)
    for row, direction in enumerate(progress(_directions(estimate, linear), "Profile limits")):
        if direction is not None:
            if (key := direction.tobytes()) not in found:
                found[key] = _range(region, direction, values[row], region.fall(alpha))
            limits[row] = found[key]
    return limits[:, 0], limits[:, 1]


def trace_profile(
    region: Region, estimate: Estimate, linear: Linear, points: int, alpha: float
) -> tuple[Floats, Floats] | None:
    """Values of a single row to somewhat beyond its limits, and their log-likelihood ratio; None if flat."""
    (value,), (direction,) = estimate.values(linear), _directions(estimate, linear)
    if direction is None or np.isnan(value):
        return None
    low, high = _range(region, direction, value, 2 * region.fall(alpha))
    top = region.estimate if np.isfinite(value) else region.summit
    if np.isinf([value, low, high]).all():  # From where the profile has all but levelled out, to 0 or past.
        level, sign = float(direction @ top), float(np.sign(value))
        low, high = sorted([level, level - sign * max(20, sign * level)])
    elif np.isfinite(value):  # Towards an open end, go three times as far as to the other.
        nearer = min(value - low, high - value)
        span = 3 * (nearer if nearer < np.inf else np.fmin(2 * estimate.std_errors(linear)[0], 1e3))
        low, high = (value - span if np.isinf(low) else low), (value + span if np.isinf(high) else high)
    grid = np.linspace(high - 6 if low == -np.inf else low, low + 6 if high == np.inf else high, points)
    if np.isfinite(value):
        grid[np.abs(grid - value).argmin()] = value
    falls = np.zeros(points)
    for side in (np.flatnonzero(grid < value)[::-1], np.flatnonzero(grid > value)):
        point = top
        for k in progress(side, "Profile"):
            point, falls[k] = region.profile(direction, grid[k], point)
    return grid, -falls.clip(0) / region.dispersion


def _directions(estimate: Estimate, linear: Linear) -> list[Floats | None]:
    """Over the free parameters alone where that will do, and None for what is aliased."""
    boundary = estimate.boundary
    return [
        None if excess[boundary:].any() else np.concatenate([free, excess[: boundary * excess.any()]])
        for free, excess in zip(linear.free, linear.real_excess, strict=True)
    ]


def _range(region: Region, direction: Floats, value: float, fall: float) -> tuple[float, float]:
    if not direction.any():
        return 0.0, 0.0
    low = -region.reach(-direction, fall) if value > -np.inf else -np.inf
    high = region.reach(direction, fall) if value < np.inf else np.inf
    return low, high
