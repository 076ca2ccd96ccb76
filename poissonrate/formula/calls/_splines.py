"""Regression splines with the very columns of R's ns and bs, and of Epi's Ns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_floats
from poissonrate.formula._sample import Sample, State, whole
from poissonrate.formula._values import has_rows, is_float32, is_logical, numeric
from poissonrate.formula.calls._vectors import quantile, sequence, single

MAX_KNOTS = 5000


def _knots(sample: Sample, inner: int | None, knots: Any, boundary: Any) -> State:
    """R's placement: the range as boundary, and equally spaced quantiles of the values within it."""
    if boundary is None:
        boundary = [sample.values().min(), sample.values().max()]
    if np.size(boundary) != 2:
        raise ValueError("Boundary.knots must be two values")
    low, high = np.sort(as_floats(sample.places(boundary), "Boundary.knots"))
    if knots is None and inner:
        x, width = sample.values(), np.float32 if is_float32(sample.column()) else np.float64
        within = x[(x >= width(low)) & (x <= width(high))]
        if not len(within):
            raise ValueError(f"no value lies between the boundary knots {low:g} and {high:g}")
        knots = quantile(within, sequence(0, 1, length_out=inner + 2)[1:-1])
    knots = np.sort(np.atleast_1d(as_floats([] if knots is None else sample.places(knots), "knots")))
    if len(knots) > MAX_KNOTS:
        raise ValueError(f"there are {len(knots):,} knots; the limit is {MAX_KNOTS:,}")
    if not -np.inf < low < high < np.inf or ((knots <= low) | (knots >= high)).any():
        raise ValueError(
            f"the knots {knots.round(6).tolist()} must lie strictly between the boundary knots {low:g} and "
            f"{high:g}. Lower df, or give knots= and Boundary.knots="
        )
    return {"knots": knots.tolist(), "boundary": [float(low), float(high)]}


def learn_ns(
    sample: Sample, df: Any = None, knots: Any = None, intercept: bool = False, boundary_knots: Any = None
) -> State:
    intercept = bool(intercept)
    inner = None if df is None else whole(df, "df", 1 + intercept) - 1 - intercept
    return {**_knots(sample, inner, knots, boundary_knots), "intercept": intercept}


def learn_epi_ns(
    sample: Sample,
    ref: Any = None,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    fixsl: Any = (False, False),
    detrend: Any = False,
) -> State:
    """Epi's Ns. Its `knots` include the boundary unless that is given; `df` goes by the data's range alone.

    `ref` is where the columns are 0, and `fixsl` makes the curve flat beyond the lower or the upper boundary.
    `detrend` takes the line out, and may give the weights. As in Epi, `ref` and `detrend` overrule
    `intercept`, and `detrend` overrules `fixsl`.
    """
    if knots is None and df is None:
        raise ValueError("give knots= or df=; the second unnamed argument of Ns is ref")
    if knots is None:
        boundary_knots = None
    elif boundary_knots is None:
        every = np.unique(as_floats(sample.places(knots), "knots"))
        knots, boundary_knots = every[1:-1], every[[0, -1]]
    if np.shape(fixsl) != (2,) or np.size(ref) != 1:
        raise ValueError("ref is one value, and fixsl is two, such as c(FALSE, TRUE)")
    detrended = has_rows(detrend) or bool(np.any(detrend))
    state = learn_ns(sample, df, knots, intercept and ref is None and not detrended, boundary_knots)
    if detrended:
        return state | _trend(sample, state, detrend)
    if any(fixsl):
        state["flat"] = [bool(end) for end in fixsl]
    if ref is not None:
        at = pd.Series(np.ravel(as_floats(sample.places(single(ref)), "ref")))
        state["level"] = natural_spline(at, **state)[0].tolist()
    return state


def _trend(sample: Sample, state: State, weights: Any) -> State:
    """Each column's weighted least-squares line, and the columns that are independent once it is gone."""
    x = sample.values()
    if np.size(weights) == 1 or is_logical(weights):
        weights = np.ones(len(x))
    else:
        finite, listed = np.isfinite(np.asarray(numeric(sample.column()))), np.asarray(numeric(weights))
        if listed.shape != finite.shape or not (has_rows(weights) or sample.complete):
            raise ValueError("detrend is TRUE, or a column of weights")
        weights = listed[finite]
    if not (np.isfinite(weights).all() and weights.min() >= 0 and len(np.unique(x[weights > 0])) > 1):
        raise ValueError("the weights in detrend must not be negative or missing, nor nearly all 0")
    columns, centre = natural_spline(pd.Series(x), **state), np.average(x, weights=weights)
    slope = (weights * (x - centre)) @ columns / (weights @ (x - centre) ** 2)
    level = np.average(columns, axis=0, weights=weights) - centre * slope
    curved, kept = columns - level - np.outer(x, slope), list[int]()
    for k in range(curved.shape[1]):
        left = np.diag(np.linalg.qr(curved[:, [*kept, k]], mode="r"))[len(kept) :]
        if np.abs(left).sum() > max(1e-6 * np.linalg.norm(curved[:, k]), 1e-10 * np.linalg.norm(columns)):
            kept.append(k)
    if not kept:
        raise ValueError("nothing is left of this spline once its line is taken out; give more knots")
    return {"level": level.tolist(), "slope": slope.tolist(), "kept": kept}


def learn_bs(
    sample: Sample,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> State:
    degree, intercept = whole(degree, "degree", 1, 10), bool(intercept or include_intercept)
    if lower_bound is not None or upper_bound is not None:
        low = sample.values().min() if lower_bound is None else lower_bound
        boundary_knots = [low, sample.values().max() if upper_bound is None else upper_bound]
    inner = None if df is None else whole(df, "df", degree + intercept) - degree - intercept
    return {**_knots(sample, inner, knots, boundary_knots), "degree": degree, "intercept": intercept}


def _basis(knots: list[float], boundary: list[float], degree: int, intercept: bool) -> Any:
    from scipy.interpolate import BSpline

    every = np.sort([*knots, *boundary * (degree + 1)])
    return BSpline(every, np.eye(len(every) - degree - 1)[:, int(not intercept) :], degree)


def b_spline(x: pd.Series, knots: list[float], boundary: list[float], degree: int, intercept: bool) -> Floats:
    """B-splines, whose outer polynomials carry on past the boundary."""
    return np.asarray(_basis(knots, boundary, degree, intercept)(x.to_numpy()))


def natural_spline(
    x: pd.Series,
    knots: list[float],
    boundary: list[float],
    intercept: bool,
    flat: Sequence[bool] = (False, False),
    level: list[float] | None = None,
    slope: list[float] | None = None,
    kept: list[int] | None = None,
) -> Floats:
    """Cubic B-splines restricted to no curvature at the boundary, or no slope where `flat`; linear past it.

    The restriction uses the Householder QR of the two constraints, which gives R's very columns. From these,
    `level` + `slope`·x is subtracted, and those at `kept` remain.
    """
    spline = _basis(knots, boundary, 3, intercept)
    constraints = [spline(end, nu=1 if is_flat else 2) for end, is_flat in zip(boundary, flat, strict=True)]
    free = np.linalg.qr(np.transpose(constraints) + 0.0, mode="complete")[0][:, 2:]
    spline = type(spline)(spline.t, spline.c @ free, 3)
    values = x.to_numpy()
    inside = np.clip(values, boundary[0], boundary[1])
    columns: Floats = spline(inside)
    outside = np.flatnonzero(values != inside)
    columns[outside] += (values - inside)[outside, None] * spline(inside[outside], nu=1)
    if level is not None:
        columns -= level
    if slope is not None:
        columns -= np.outer(values, slope)
    return columns if kept is None else columns[:, kept]
