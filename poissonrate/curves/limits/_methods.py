"""From a quantity's value and gradient to its standard error and limits, by any of the three methods."""

from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.intervals import normal_quantile, wald_limits
from poissonrate._core.memory import check_size
from poissonrate._core.messages import count, warn
from poissonrate.curves.limits._profile import profile_limits
from poissonrate.curves.limits._quantity import Quantity
from poissonrate.curves.limits._request import Request
from poissonrate.curves.rates._dual import ENDLESS, Dual, with_infinities
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import FitWarning


class Estimates(NamedTuple):
    """The four columns of a result, each of shape (rows, series, times)."""

    estimate: Floats
    std_error: Floats
    conf_low: Floats
    conf_high: Floats


def estimate(quantity: Quantity, request: Request, scale: str) -> Estimates:
    """Estimates with standard errors and limits, as they are reported."""
    check_size(100.0 * np.prod(quantity.shape, dtype=float), "The result", "Ask for fewer rows or times.")
    # Ratios of zeros and logarithms of 0 are expected here, and are dealt with below.
    with np.errstate(all="ignore"):
        quantity.refuse_unknown(scale)
        value, std_error = _delta(quantity)
        found = _show(quantity, Dual(value, std_error[..., None]))
        spread = np.where(np.isfinite(found.value), np.abs(found.gradient[..., 0]), np.nan)
        if not quantity.joint.fits:
            return Estimates(found.value, np.where(np.isnan(found.value), np.nan, 0), *[found.value] * 2)
        if request.method == "profile":
            low, high = profile_limits(quantity, value, request.alpha)
        else:
            if request.method == "delta":
                low, high = delta_limits(value, std_error, quantity.top, quantity.falling, request.alpha)
            else:
                spread, low, high = _simulate(quantity, request, value, spread)
            low, high = _without_false_limits(quantity, value, std_error, low, high, request.method)
        ends = [_show(quantity, Dual.constant(end)).value for end in (low, high)]
        if quantity.shown and np.diff(quantity.shown(Dual.constant(np.arange(2.0))).value)[0] < 0:
            ends.reverse()
        return Estimates(found.value, spread, *ends)


def _delta(quantity: Quantity) -> tuple[Floats, Floats]:
    joint = quantity.joint
    value, std_error = np.empty(quantity.shape), np.empty(quantity.shape)
    for rows, tile in quantity.tiles(joint.size + 1):
        found = quantity.evaluate(Case(rows, columns=joint.columns if joint.size else {}), tile[2])
        value[tile], std_error[tile] = found.value, joint.std_error(found.gradient)
    return value, std_error


def _show(quantity: Quantity, held: Dual) -> Dual:
    if quantity.shown:
        return quantity.shown(held)
    value = held.value if quantity.top is None else np.clip(held.value, 0, quantity.top)
    return Dual(with_infinities(value + quantity.origin), held.gradient)


def delta_limits(
    value: Floats, std_error: Floats, top: Floats | float | None, falling: Bools | bool, alpha: float
) -> tuple[Floats, Floats]:
    """Wald limits on a scale that keeps them within [0, top].

    That is log(value) without a top; with one, log(−log(1 − value/top)), or log(−log(value/top)) for a
    quantity that falls from it. Each is log Λ when the quantity is a risk or a survival probability.
    """
    if top is None:
        return wald_limits(value, std_error, alpha)
    margin = normal_quantile(alpha) * std_error
    low, high = value * np.exp(-margin / value), value * np.exp(margin / value)
    if np.isfinite(top).any():
        share = value / top
        hazard = -np.where(falling, np.log(share), np.log1p(-share))
        factor = np.exp(margin / top / np.where(falling, share, 1 - share) / hazard)
        less, more = hazard / factor, hazard * factor
        low = np.where(np.isfinite(top), top * np.where(falling, np.exp(-more), -np.expm1(-less)), low)
        high = np.where(np.isfinite(top), top * np.where(falling, np.exp(-less), -np.expm1(-more)), high)
    inside = (value > 0) & (value < top) & (std_error > 0)
    return np.where(inside, low, value), np.where(inside, high, value)


def _simulate(
    quantity: Quantity, request: Request, value: Floats, delta_error: Floats
) -> tuple[Floats, Floats, Floats]:
    """The standard deviation and percentiles of the quantity over draws of the parameters."""
    draws = request.draws
    check_size(24.0 * draws * (quantity.joint.size + 1), f"{draws:,} draws", "Lower draws=.")
    points = quantity.joint.draw(draws, np.random.default_rng(request.seed))
    spread, low, high = (np.empty(quantity.shape) for _ in range(3))
    for rows, tile in quantity.tiles(1, draws * max(1, quantity.joint.size // quantity.shape[2])):
        case = Case(rows.repeat(draws), {key: np.tile(p, (len(rows), 1)) for key, p in points.items()})
        drawn = quantity.evaluate(case, tile[2])
        drawn = drawn.reshape(len(rows), draws, *drawn.value.shape[1:])
        shown = quantity.shown(drawn).value if quantity.shown else with_infinities(drawn.value)
        spread[tile] = (shown - shown[:, :1]).std(axis=1, ddof=1)
        # Order statistics, not interpolation: draws may be infinite.
        low[tile] = np.quantile(drawn.value, request.alpha / 2, axis=1, method="lower")
        high[tile] = np.quantile(drawn.value, 1 - request.alpha / 2, axis=1, method="higher")
    return np.where(np.isnan(delta_error), np.nan, spread), low, high


def _stuck(quantity: Quantity, value: Floats, std_error: Floats) -> Bools:
    """Where only rates without events could move the estimate, so that it seems to have no error."""
    still: Bools = (std_error == 0) | ~(np.abs(value) < ENDLESS)
    if quantity.top is not None:
        still |= (value == 0) | (value >= np.multiply(quantity.top, 1 - 1e-14))
    return still & quantity.moved_by_zeros(value) if still.any() else still


def _without_false_limits(
    quantity: Quantity, value: Floats, std_error: Floats, low: Floats, high: Floats, method: str
) -> tuple[Floats, Floats]:
    """Blank the limits that a normal approximation cannot give, and say so."""
    if not quantity.joint.has_zero:
        return low, high
    stuck = _stuck(quantity, value, std_error)
    remedy = max((fit.remedy for fit in quantity.joint.fits.values()), key=len)
    if stuck.any():
        warn(
            f"Bands without events leave {count(int(stuck.sum()), 'estimate')} at the edge of what is "
            f'possible, where method="{method}" has no limit to give; it is NaN. For one, {remedy}.',
            FitWarning,
        )
    elif any(_stuck(side, *_delta(side)).any() for side in quantity.sides):
        warn(
            f'One side of the comparison rests on bands without events, and method="{method}" takes it as '
            f"known, so the interval is too narrow. For a true one, {remedy}.",
            FitWarning,
        )
    at_bottom = at_top = np.zeros_like(stuck)
    if quantity.top is not None:
        at_bottom, at_top = value <= 0, value >= np.minimum(quantity.top, ENDLESS) * (1 - 1e-14)
    return (
        np.where(stuck, np.where(at_bottom, value, np.nan), low),
        np.where(stuck, np.where(at_top, value, np.nan), high),
    )
