"""The calendar as a time scale: 1970 + days since 1970-01-01 / 365.25."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats
from poissonrate._core.dates import looks_like_date, parse_dates

DAYS_PER_YEAR = 365.25


def could_be_years(positions: ArrayLike) -> bool:
    """Whether positions on a scale lie where calendar years do, and no age or duration in years."""
    finite = np.extract(np.isfinite(positions), positions)
    return bool(finite.size and finite.min() > 1500 and finite.max() < 2300)


def is_date(value: Any) -> bool:
    return looks_like_date(value) if isinstance(value, str) else isinstance(value, date | np.datetime64)


def calendar_years(dates: pd.Series, name: str) -> Floats:
    """Dates, or their text, as positions on the calendar; NaN where missing."""
    moments = dates if dates.dtype.kind == "M" else parse_dates(dates, name)
    if isinstance(moments.dtype, pd.DatetimeTZDtype):
        moments = moments.dt.tz_convert(None)
    days = (moments.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return np.asarray(1970 + days / DAYS_PER_YEAR)


def within_years(dates: Floats, first: float, last: float) -> Floats:
    """1 January misses the whole year by hours, so a date within a day outside such a limit is on it."""
    inside = dates.clip(first, last)
    return np.where(
        (np.abs(dates - inside) < 0.9 / DAYS_PER_YEAR) & (inside == inside.round()), inside, dates
    )
