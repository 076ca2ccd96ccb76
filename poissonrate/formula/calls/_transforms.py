"""Transforms that learn from the data, as pairs: one function settles the state, the other applies it.

The first takes a `Sample` and the user's arguments, and returns the second's arguments, fit for JSON.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate.formula._sample import Sample as Sample
from poissonrate.formula._sample import State, whole
from poissonrate.formula._values import numeric
from poissonrate.formula.calls._bands import banded, interval, learn_band, learn_cut, learn_interval
from poissonrate.formula.calls._functions import YIELDING
from poissonrate.formula.calls._splines import b_spline, learn_bs, learn_epi_ns, learn_ns, natural_spline
from poissonrate.formula.calls._vectors import mean, single


def _learn_poly(sample: Sample, degree: Any = 1, *, raw: bool = False) -> State:
    """The three-term recurrence of the polynomials that are orthogonal on the sample."""
    degree = whole(degree, "degree", 1, 25)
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
    center, scale = single(center), single(scale)
    center = mean(sample.values()) if center is True else float(numeric(center))
    if scale is True:
        scale = np.sqrt(np.sum((sample.values() - center) ** 2) / (len(sample.values()) - ddof))
        if not scale > 0:
            raise ValueError("the values do not vary, so they cannot be scaled")
    if scale == 0 and scale is not False:
        raise ValueError("the scale cannot be 0; write scale=FALSE for none")
    return {"center": float(center), "scale": float(scale or 1)}


def _shift(x: pd.Series, center: float, scale: float) -> pd.Series:
    return (x - center) / scale


TRANSFORMS: dict[str, tuple[Callable[..., State], Callable[..., Any]]] = {
    "ns": (learn_ns, natural_spline),
    "Ns": (learn_epi_ns, natural_spline),
    "bs": (learn_bs, b_spline),
    "poly": (_learn_poly, polynomial),
    "scale": (_learn_scale, _shift),
    "center": (lambda sample: _learn_scale(sample, scale=False), _shift),
    "standardize": (lambda sample, ddof=0: _learn_scale(sample, ddof=ddof), _shift),
    "cut": (learn_cut, banded),
    "band": (learn_band, banded),
    f"{YIELDING}findInterval": (learn_interval, interval),
}
