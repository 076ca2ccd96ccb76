"""The checks on what a `Hazard` is built from."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats, as_breaks, as_floats
from poissonrate._core.messages import first_few
from poissonrate._core.pairing import in_band_order
from poissonrate.curves.rates._from_function import Function
from poissonrate.errors import DataError


def read_breaks(breaks: ArrayLike) -> Floats:
    limits = as_breaks(breaks)
    if not np.isfinite(limits[0]):
        raise DataError(
            "The first break is where the curve starts, so it must be finite; the last may be inf."
        )
    return limits


def read_rates(rates: ArrayLike, breaks: Floats) -> Floats:
    """The rates of each curve. A DataFrame has a row for each curve, so its columns label the bands."""
    rows: Any = [row for _, row in rates.iterrows()] if isinstance(rates, pd.DataFrame) else rates
    if isinstance(rows, list | tuple) and any(isinstance(row, pd.Series) for row in rows):
        rows = [in_band_order({"rates": row}, breaks)["rates"] for row in rows]
    return _read_amounts(
        in_band_order({"rates": rows}, breaks)["rates"], "rates", len(breaks) - 1, several=True
    )


def _read_amounts(values: ArrayLike, name: str, bands: int, *, several: bool = False) -> Floats:
    """A finite amount, 0 or more, for each band, of shape (curves, bands)."""
    amounts = np.atleast_2d(as_floats(values, name))
    if amounts.shape[1:] != (bands,) or not (len(amounts) == 1 or (several and len(amounts))):
        raise DataError(
            f"{name} must have one value for each band, and the breaks make {bands}; got shape "
            f"{np.shape(amounts[0] if len(amounts) == 1 else amounts)}. Give one more break than bands."
        )
    if (wrong := (amounts < 0) | np.isinf(amounts)).any():
        raise DataError(
            f"{name} must be finite and not negative; got {first_few(amounts[wrong])} at position "
            f"{first_few(np.nonzero(wrong)[1])}."
        )
    return amounts


def read_counts(events: ArrayLike, person_time: ArrayLike, breaks: Floats) -> tuple[Floats, Floats]:
    given = in_band_order({"events": events, "person_time": person_time}, breaks)
    counted, observed = (_read_amounts(values, name, len(breaks) - 1)[0] for name, values in given.items())
    if (wrong := np.flatnonzero((counted > 0) & (observed == 0))).size:
        raise DataError(
            f"The band ({breaks[wrong[0]]:g}, {breaks[wrong[0] + 1]:g}] has events but no person-time, so "
            "its rate would be infinite. Merge it with a neighbour."
        )
    return counted, observed


def read_function(
    start: float, stop: float, hazard: Function | None, survival: Function | None
) -> tuple[float, float, Function, str]:
    """The range, the function and its name."""
    function, name = (hazard, "hazard") if survival is None else (survival, "survival")
    if not callable(function) or (hazard is not None and survival is not None):
        raise DataError("Give one function of time: either hazard= or survival=.")
    ends = as_floats([start, stop], "start and stop")
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise DataError(
            f"start and stop must be finite, with start first; got {start!r} and {stop!r}. For a curve "
            "without end, stop where survival is negligible, and pass extrapolate=True to go beyond."
        )
    return float(ends[0]), float(ends[1]), function, name
