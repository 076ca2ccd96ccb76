"""A hazard given as a function: Λ as piecewise polynomials, and bands fine enough to integrate on."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import interpolate

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import first_few
from poissonrate.curves.rates._dual import FAR
from poissonrate.curves.rates._sources import Case, Rates, Source
from poissonrate.errors import DataError

Function = Callable[[Any], Any]

_DEGREE = 7
# Chebyshev points on [0, 1], ends included; the polynomial through them is checked halfway between.
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
_CHECKS = (_NODES[1:] + _NODES[:-1]) / 2
_FIT = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE))
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
# The share of the range that is too short to divide further. A hazard is never called within it of an end.
_SLIVER = 2.0**-32
_MOST_PANELS = 100_000


def _call(function: Function, name: str, times: Floats) -> Floats:
    """Evaluate the user's function on an array, one number at a time if it takes no arrays."""
    flat = times.ravel()
    try:
        values = np.broadcast_to(np.asarray(function(flat.copy()), dtype=float), flat.shape)
    except (TypeError, ValueError):
        values = np.array([function(float(time)) for time in flat], dtype=float)
    wrong = ~((values >= 0) & (values <= (1 + 1e-12 if name == "survival" else FAR)))
    if wrong.any():
        rule = "between 0 and 1" if name == "survival" else "finite and not negative"
        raise DataError(
            f"{name} must be {rule} from start to stop, but it is {first_few(values[wrong], 3)} at "
            f"{first_few(flat[wrong], 3)}. Correct the function, or narrow the range."
        )
    return values.reshape(times.shape)


def _interpolate(function: Callable[[Floats], Floats], edges: Floats, sliver: float, slope: bool) -> Any:
    """The hazard as piecewise polynomials, from its values; or, if `slope`, from those of its integral."""
    low, high, starts, pieces = edges[:-1], edges[1:], [], []
    while low.size:
        width = (high - low)[:, None]
        values = function(low[:, None] + width * np.concatenate([_NODES, _CHECKS]))
        level = values[:, :1]
        powers = (values[:, : _DEGREE + 1] - level) @ _FIT.T
        powers[:, 0] = 0
        error = np.abs(powers @ polynomial.polyvander(_CHECKS, _DEGREE).T + level - values[:, _DEGREE + 1 :])
        spread, size = np.ptp(values, axis=1), np.abs(values).max(1)
        # The second term is the noise that comes of rounding the times.
        allowed = 1e-11 * (spread if slope else size) + 1e-14 * spread * np.abs(high) / width[:, 0]
        good = error.max(1) <= allowed + (4e-15 * (1 + size) if slope else 1e-30 / (edges[-1] - edges[0]))
        done = good | (width[:, 0] <= sliver)
        if slope:
            powers = np.column_stack([polynomial.polyder(powers, axis=1), np.zeros(len(low))]) / width
        else:
            powers[:, :1] = level
        # Across a jump the polynomial swings, so its mean stands in for it.
        powers[~good, 0] = powers[~good] @ (1 / np.arange(1, _DEGREE + 2))
        powers[~good, 1:] = 0
        starts.append(low[done])
        pieces.append((powers / width ** np.arange(_DEGREE + 1))[done])
        middle = (low + high)[~done] / 2
        low, high = np.append(low[~done], middle), np.append(middle, high[~done])
        if low.size > _MOST_PANELS:
            raise DataError(
                "The function is too rough to integrate. Give its steps as Hazard(breaks, rates)."
            )
    order = np.argsort(begins := np.concatenate(starts))
    return interpolate.PPoly(np.vstack(pieces)[order, ::-1].T, np.append(begins[order], edges[-1]))


def _mean(hazard: Any, low: Floats, high: Floats) -> Floats:
    """The mean over stretches that each lie in one panel; exact, as Gauss's rule is to degree 7."""
    points = low[..., None] + (high - low)[..., None] * (1 + _GAUSS) / 2
    return np.asarray(np.maximum(hazard(points) @ _GAUSS_WEIGHTS / 2, 0))


def _sliver_rate(hazard: Any, end: float, inward: float) -> float:
    """The mean rate on the sliver at an end, taking the hazard there to be a power of the distance to it.

    Then the integrals over distances (4, 2], (2, 1], (1, 1/2], ... slivers form a geometric series.
    """
    here, further = hazard([end + inward, end + 4 * inward])
    if abs(here - further) <= 1e-4 * here:
        return float(here)
    near, far = (abs(float(hazard.integrate(end + n * inward, end + 2 * n * inward))) for n in (1, 2))
    ratio = near / far if far > 0 else 0.5
    return near * ratio / (1 - ratio) / abs(inward) if ratio < 0.999 else np.inf


def _fine_breaks(hazard: Any) -> Floats:
    """Cut the panels until taking the rate as constant errs in Λ, by h²·|λ'|/8, less than 2e-7·√Λ."""
    low, high = hazard.x[:-1], hazard.x[1:]
    width = high - low
    cumulative = np.cumsum(np.minimum(_mean(hazard, low, high) * width, 1e3))
    slope = np.abs(hazard(low[:, None] + width[:, None] * _CHECKS, 1)).max(1)
    allowed = 2e-7 * np.maximum(np.sqrt(cumulative), 1e-4) * np.maximum(cumulative / 30, 1) ** 2
    parts = np.clip(np.ceil(width * np.sqrt(slope / 8 / allowed)), 1, 2000).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.unique(np.append(np.repeat(low, parts) + np.repeat(width / parts, parts) * within, high[-1]))


class SmoothRates(Source):
    """A known hazard that varies within bands. Its mean over any piece is exact."""

    stepwise = False

    def __init__(self, start: float, stop: float, function: Function, name: str) -> None:
        sliver = max((stop - start) * _SLIVER, 1e4 * np.spacing(max(abs(start), abs(stop))))
        if sliver > (stop - start) * 1e-6:
            raise DataError(
                "start and stop are too close together for their size. Move the scale's zero nearer."
            )
        edges = np.linspace(start, stop, 129)
        edges[[0, -1]] += sliver, -sliver
        if name == "hazard":
            inner = _interpolate(lambda times: _call(function, name, times), edges, sliver, slope=False)
            outer = _sliver_rate(inner, start, sliver), _sliver_rate(inner, stop, -sliver)
        else:
            inner, outer = _from_survival(function, start, stop, edges, sliver)
        if outer[0] == np.inf:
            raise DataError(f"The hazard has no finite integral at start={start:g}. Start later.")
        ends = np.zeros((_DEGREE + 1, 2))
        ends[-1] = np.minimum(outer, FAR)
        self._hazard = interpolate.PPoly(
            np.hstack([ends[:, :1], inner.c, ends[:, 1:]]), np.concatenate([[start], inner.x, [stop]])
        )
        super().__init__(_fine_breaks(self._hazard)[None], 1, stop)
        if outer[1] == np.inf:
            # Any closer, and the rounding of times shows in the hazard.
            self.extinction = float(stop - 256 * sliver)

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        value = np.maximum(self._hazard(np.minimum(times, self.last)), 0)
        return Rates(np.broadcast_to(value, (len(case.rows), times.shape[1])))

    def over(self, case: Case, band: Ints, edges: Floats) -> Rates:
        edges = np.minimum(edges, self.last)
        value = _mean(self._hazard, edges[:, :-1], edges[:, 1:])
        return Rates(np.broadcast_to(value, (len(case.rows), value.shape[1])))


def _from_survival(
    survival: Function, start: float, stop: float, edges: Floats, sliver: float
) -> tuple[Any, tuple[float, float]]:
    """The hazard between the slivers, and its mean on each."""

    def cumulative(times: Floats) -> Floats:
        values = _call(survival, "survival", times)
        if (gone := values < 1e-300).any():
            raise DataError(
                f"survival is already 0 at {times[gone].min():.6g}. Set stop where it first reaches 0."
            )
        return -np.log(values)

    inner = _interpolate(cumulative, edges, sliver, slope=True)
    times = np.concatenate([[start], inner.x, [stop]])
    values = _call(survival, "survival", times)
    if (rising := np.diff(values) > 1e-12 * values[1:]).any():
        raise DataError(f"survival must never rise, but it does after {times[:-1][rising][0]:.6g}.")
    with np.errstate(divide="ignore"):
        steps = np.log(values[[0, -2]] / values[[1, -1]])
    # A tiny step in survival is mostly rounding error; the polynomials next to it know better.
    guesses = _sliver_rate(inner, start, sliver), _sliver_rate(inner, stop, -sliver)
    first, last = (
        g if abs(g * sliver - step) < 1e-14 else step / sliver for g, step in zip(guesses, steps, strict=True)
    )
    return inner, (max(first, 0), max(last, 0))
