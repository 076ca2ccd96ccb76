"""Transforms that learn from the data, as pairs: one function settles the state, the other applies it.

The first takes a `Sample` and the user's arguments, and returns the second's arguments, fit for JSON.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_breaks, as_floats
from poissonrate.formula._values import Factor, level_label

State = dict[str, Any]

MAX_COLUMNS = 1000


class Sample(NamedTuple):
    """`values` returns the finite values to learn from; `complete` says that they span all the data."""

    values: Callable[[], Floats]
    complete: bool


def _whole(value: Any, name: str, least: int, most: int = MAX_COLUMNS) -> int:
    if not isinstance(value, int | float) or not least <= value <= most or value != int(value):
        raise ValueError(f"{name} must be a whole number from {least} to {most}")
    return int(value)


def _knots(sample: Sample, inner: int | None, knots: Any, boundary: Any) -> State:
    """R's placement: the range as boundary, and equally spaced quantiles of the values within it."""
    if boundary is None:
        boundary = [sample.values().min(), sample.values().max()]
    low, high = np.sort(as_floats(boundary, "Boundary.knots"))
    if knots is None and inner:
        x = sample.values()
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, inner + 2)[1:-1])
    knots = np.sort(np.atleast_1d(as_floats([] if knots is None else knots, "knots")))
    if not -np.inf < low < high < np.inf or ((knots <= low) | (knots >= high)).any():
        raise ValueError(
            f"the knots {knots.round(6).tolist()} must lie strictly between the boundary knots {low:g} and "
            f"{high:g}. Lower df, or give knots= and Boundary.knots="
        )
    return {"knots": knots.tolist(), "boundary": [float(low), float(high)]}


def _learn_ns(
    sample: Sample, df: Any = None, knots: Any = None, intercept: bool = False, boundary_knots: Any = None
) -> State:
    inner = None if df is None else _whole(df, "df", 1 + intercept) - 1 - intercept
    return {**_knots(sample, inner, knots, boundary_knots), "intercept": bool(intercept)}


def _learn_epi_ns(sample: Sample, *, knots: Any, intercept: bool = False) -> State:
    """Epi's Ns, whose `knots` include the boundary."""
    every = np.unique(as_floats(knots, "knots"))
    return _learn_ns(sample, None, every[1:-1], intercept, every[[0, -1]])


def _learn_bs(
    sample: Sample,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> State:
    degree, intercept = _whole(degree, "degree", 1, 10), bool(intercept or include_intercept)
    if lower_bound is not None or upper_bound is not None:
        low = sample.values().min() if lower_bound is None else lower_bound
        boundary_knots = [low, sample.values().max() if upper_bound is None else upper_bound]
    inner = None if df is None else _whole(df, "df", degree + intercept) - degree - intercept
    return {**_knots(sample, inner, knots, boundary_knots), "degree": degree, "intercept": intercept}


def _basis(knots: list[float], boundary: list[float], degree: int, intercept: bool) -> Any:
    from scipy.interpolate import BSpline

    every = np.sort([*knots, *boundary * (degree + 1)])
    return BSpline(every, np.eye(len(every) - degree - 1)[:, int(not intercept) :], degree)


def b_spline(x: pd.Series, knots: list[float], boundary: list[float], degree: int, intercept: bool) -> Floats:
    """B-splines, whose outer polynomials carry on past the boundary."""
    return np.asarray(_basis(knots, boundary, degree, intercept)(x.to_numpy()))


def natural_spline(x: pd.Series, knots: list[float], boundary: list[float], intercept: bool) -> Floats:
    """Cubic B-splines restricted to no curvature at the boundary, and linear past it.

    The restriction uses the Householder QR of the two constraints, which gives R's very columns.
    """
    spline = _basis(knots, boundary, 3, intercept)
    free = np.linalg.qr(spline(boundary, nu=2).T + 0.0, mode="complete")[0][:, 2:]
    spline = type(spline)(spline.t, spline.c @ free, 3)
    values = x.to_numpy()
    inside = np.clip(values, boundary[0], boundary[1])
    columns: Floats = spline(inside)
    outside = np.flatnonzero(values != inside)
    columns[outside] += (values - inside)[outside, None] * spline(inside[outside], nu=1)
    return columns


def _learn_poly(sample: Sample, degree: Any = 1, *, raw: bool = False) -> State:
    """The three-term recurrence of the polynomials that are orthogonal on the sample."""
    degree = _whole(degree, "degree", 1, 25)
    if raw:
        return {"centres": [0.0] * degree, "ratios": [0.0] * degree, "norms": [1.0] * degree}
    x = sample.values()
    if degree >= len(np.unique(x)):
        raise ValueError(f"degree must be below the number of distinct values, {len(np.unique(x))}")
    before, current, squares = np.zeros_like(x), np.ones_like(x), [1.0, float(len(x))]
    centres, ratios = [], []
    for _ in range(degree):
        centres.append(float(x @ current**2 / squares[-1]))
        ratios.append(squares[-1] / squares[-2])
        before, current = current, (x - centres[-1]) * current - ratios[-1] * before
        squares.append(float(current @ current))
    return {"centres": centres, "ratios": ratios, "norms": np.sqrt(squares[2:]).tolist()}


def polynomial(x: pd.Series, centres: list[float], ratios: list[float], norms: list[float]) -> Floats:
    values = x.to_numpy()
    columns = [np.zeros_like(values), np.ones_like(values)]
    for centre, ratio in zip(centres, ratios, strict=True):
        columns.append((values - centre) * columns[-1] - ratio * columns[-2])
    return np.asarray(np.column_stack(columns[2:]) / norms)


def _learn_scale(sample: Sample, center: Any = True, scale: Any = True, ddof: int = 1) -> State:
    center = sample.values().mean() if center is True else float(center)
    if scale is True:
        scale = np.sqrt(np.sum((sample.values() - center) ** 2) / (len(sample.values()) - ddof))
        if not scale > 0:
            raise ValueError("the values do not vary, so they cannot be scaled")
    return {"center": float(center), "scale": float(scale or 1)}


def _learn_cut(
    sample: Sample,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
) -> State:
    if np.size(breaks) == 1:
        low, high = sample.values().min(), sample.values().max()
        breaks = np.linspace(low, high, _whole(np.ravel(breaks).tolist()[0], "the number of bands", 2) + 1)
        # The events need not reach as far as the other rows do.
        margin = (high - low) / 1000 if sample.complete else np.inf
        breaks[[0, -1]] += [-margin, margin]
    limits = as_breaks(np.sort(as_floats(breaks, "breaks")))
    if labels is None:
        digits = next(
            (d for d in range(dig_lab, 17) if len({f"{b:.{d}g}" for b in limits}) == len(limits)), 17
        )
        texts = [_r_number(limit, digits) for limit in limits]
        labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
        if include_lowest:
            end = 0 if right else -1
            labels[end] = f"[{labels[end][1:-1]}]"
    if labels is not False and len(set(labels)) != len(limits) - 1:
        raise ValueError(f"{len(limits) - 1} bands need as many different labels")
    labels = labels and [level_label(label) for label in labels]
    return {"breaks": limits.tolist(), "labels": labels, "right": bool(right), "closed": bool(include_lowest)}


def _r_number(value: float, digits: int) -> str:
    """As R labels a break, except that a whole number such as a year is written out."""
    return level_label(value) if value.is_integer() else f"{value:.{digits}g}".replace("inf", "Inf")


def band_labels(breaks: Floats) -> list[str]:
    """The levels of band(), with as many digits as it takes to tell the breaks apart."""
    texts = [f"{limit:.10g}" for limit in breaks]
    texts = texts if len(set(texts)) == len(texts) else [repr(float(limit)) for limit in breaks]
    return [f"({a}, {b}]" for a, b in pairwise(texts)]


def _learn_band(sample: Sample, breaks: Any, labels: Any = None) -> State:
    limits = as_breaks(breaks)
    labels = band_labels(limits) if labels is None else [level_label(label) for label in np.ravel(labels)]
    if not len(labels) == len(set(labels)) == len(limits) - 1:
        raise ValueError(f"{len(limits) - 1} bands need as many different labels")
    return {"breaks": limits.tolist(), "labels": labels, "right": True, "closed": True, "slack": 1e-13}


def banded(
    x: pd.Series, breaks: list[float], labels: Any, right: bool, closed: bool, slack: float = 0
) -> Any:
    """The band of each value; `closed` takes in the outermost break, and `slack` is a relative tolerance."""
    values, limits = x.to_numpy(), np.asarray(breaks)
    room = slack * np.abs(np.where(np.isfinite(limits), limits, 0))
    band = np.searchsorted(limits + room, values, side="left" if right else "right") - 1
    if closed and right:
        band[(band < 0) & (values >= limits[0] - room[0])] = 0
    elif closed:
        band[values == limits[-1]] = len(limits) - 2
    band[band >= len(limits) - 1] = -1
    if labels is False:
        return pd.Series(np.where(band < 0, np.nan, band + 1), index=x.index)
    return Factor(pd.Series(pd.Categorical.from_codes(band, labels), index=x.index))


def _shift(x: pd.Series, center: float, scale: float) -> pd.Series:
    return (x - center) / scale


TRANSFORMS: dict[str, tuple[Callable[..., State], Callable[..., Any]]] = {
    "ns": (_learn_ns, natural_spline),
    "Ns": (_learn_epi_ns, natural_spline),
    "bs": (_learn_bs, b_spline),
    "poly": (_learn_poly, polynomial),
    "scale": (_learn_scale, _shift),
    "center": (lambda sample: _learn_scale(sample, scale=False), _shift),
    "standardize": (lambda sample, ddof=0: _learn_scale(sample, ddof=ddof), _shift),
    "cut": (_learn_cut, banded),
    "band": (_learn_band, banded),
}
