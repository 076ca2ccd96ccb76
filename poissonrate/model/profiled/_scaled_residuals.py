"""Schoenfeld residuals, scaled so that their mean near a time is the coefficient then; and their smooth."""

import numpy as np
import pandas as pd
from scipy import interpolate

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.intervals import wald_limits
from poissonrate._core.results import estimate_table
from poissonrate.followup._patterns import find_patterns
from poissonrate.model._inference import exponentiated
from poissonrate.model.profiled._time_transforms import Transform


def informative(residuals: Floats, stratum: Ints, time: Floats, in_time: Bools) -> Bools:
    """Which events bear on which coefficient: those of the strata and times in which it varies."""
    varies = np.abs(residuals) > 1e-9 * np.abs(residuals).max(axis=0)
    used = np.column_stack([np.bincount(stratum, column)[stratum] > 0 for column in varies.T])
    for k in np.flatnonzero(in_time & varies.any(axis=0)):
        used[:, k] &= (time >= time[varies[:, k]].min()) & (time <= time[varies[:, k]].max())
    return used


def scale_residuals(
    residuals: Floats, weight: Floats, used: Bools, information: Floats
) -> tuple[Floats, Floats]:
    """The residuals over the mean information of an event, and their variance."""
    events = used.T @ (used * weight[:, None])
    mean, scaled = information / np.where(events > 0, events, 1), np.full(residuals.shape, np.nan)
    pattern, examples = find_patterns(used.T, len(used))
    for number, own in enumerate(used[examples]):
        at = np.ix_(pattern == number, own)
        scaled[at] = np.linalg.solve(mean[np.ix_(own, own)], residuals[at].T).T
    return scaled, np.linalg.inv(mean).diagonal().copy()


def smooth_ratios(
    residuals: pd.DataFrame,
    function: Transform,
    g: Floats,
    weight: Floats,
    variance: Floats,
    quantity: str,
    alpha: float,
) -> pd.DataFrame:
    """Each column's least-squares natural spline in g, over the times at which it has residuals."""
    along, parts = residuals.index.name, []
    for (name, column), spread in zip(residuals.items(), variance, strict=True):
        own = column.notna().to_numpy()
        if not own.any():
            continue
        time, steps = column.index.to_numpy()[own], np.linspace(0, 1, 50)
        times = np.union1d(np.quantile(time, steps, method="lower"), time[0] + np.ptp(time) * steps[1:-1])
        design, wanted = _spline_bases(g[own], function(times))
        inverse = np.linalg.pinv(design.T @ (design * weight[own, None]))
        value = wanted @ inverse @ design.T.dot(weight[own] * column.to_numpy()[own])
        with np.errstate(invalid="ignore"):
            error = np.sqrt(spread * np.einsum("ij,ij->i", wanted @ inverse, wanted))
        parts.append((np.full(len(times), name, dtype=object), times, value, error))
    names, times, value, error = map(np.concatenate, zip(*parts, strict=True))
    results = exponentiated(value, error, *wald_limits(value, error, alpha))
    about = {"quantity": quantity, "time": along, "groups": ["term"], "shape": "line", "method": "wald"}
    return estimate_table({"term": names, along: times}, *results, kind="curve", alpha=alpha, **about)


def _spline_bases(g: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """Four knots, at the thirds of the events pooled with 40 even steps, which is where R's plot has them."""
    knots = np.unique(g)
    if len(knots) == 1:
        return np.ones((len(g), 1)), np.ones((len(wanted), 1))
    if len(knots) > 4:
        knots = np.unique(np.quantile(np.append(g, np.linspace(g.min(), g.max(), 40)), np.linspace(0, 1, 4)))
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return spline(g), spline(wanted)
