"""R's functions that know the calendar or a unit of time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.dates import SECONDS
from poissonrate.formula._values import numeric, unwrap
from poissonrate.formula.calls._dates import as_dates, days, from_days, in_one_zone, is_date
from poissonrate.formula.calls._spans import DAY, as_span, in_unit, unit_of

_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def unit_seconds(units: Any) -> int | None:
    """The seconds in the one unit whose name starts so, if there is one."""
    fitting = [size for name, size in SECONDS.items() if isinstance(units, str) and name.startswith(units)]
    return fitting[0] if len(fitting) == 1 else None


def _required_seconds(units: Any) -> int:
    if (seconds := unit_seconds(units)) is None:
        raise ValueError(f'give units= as one of {", ".join(SECONDS)}, such as units="days"')
    return seconds


def difference(time1: Any, time2: Any, *, units: Any = None) -> Any:
    """R's difftime. Its automatic unit goes by the least difference in the data, so one must be given."""
    later, earlier = in_one_zone(as_dates(unwrap(time1)), as_dates(unwrap(time2)))
    seconds = _required_seconds(units)
    result = (days(later) - days(earlier)) * DAY / seconds
    return as_span(result, seconds)


def in_units(x: Any, units: Any) -> Any:
    """A duration or a difference of dates as a number of `units`."""
    if unit_of(x) is None:
        raise TypeError("units= needs a duration or a difference of two dates; divide anything else yourself")
    return numeric(in_unit(x, _required_seconds(units)))


def as_date(x: Any, format: Any = None, *, origin: Any = None) -> Any:
    """Dates from dates, from text, or from days since an origin, which R also takes in second place."""
    start, x = format if origin is None else origin, in_unit(unwrap(x), DAY)
    counted = x.dtype.kind in "iuf" if isinstance(x, pd.Series) else isinstance(x, int | float)
    if counted and start is not None:
        return from_days(numeric(x) + days(as_dates(start)))
    if counted and isinstance(x, pd.Series) and x.notna().any():
        raise TypeError('numbers need the day from which they count, such as origin="1970-01-01"')
    dates = as_dates(x, format)
    return dates.dt.tz_localize(None).dt.floor("D") if isinstance(dates, pd.Series) else dates


def format_date(x: Any, format: Any = "%Y-%m-%d") -> pd.Series:
    """A column of dates as text. Names of months and days depend on R's locale, and are refused."""
    if not (isinstance(x, pd.Series) and is_date(x)):
        raise TypeError("only a column of dates can be formatted")
    if not (isinstance(format, str) and re.fullmatch(r"(%[Yymdj]|[-/. ])+", format)):
        raise ValueError('the format may hold %Y, %y, %m, %d and %j, with "-", "/", "." or spaces')
    codes, dates = pd.factorize(x)
    return pd.Series(np.array([*dates.strftime(format), None], dtype=object)[codes], x.index, dtype=object)


def calendar_breaks(dates: pd.Series, period: str) -> Floats:
    """The first days of periods such as "year" or "6 months" that cover the dates, in days from 1970."""
    found = re.fullmatch(rf"(?:([1-9]\d{{0,3}}) )?({'|'.join(_MONTHS)})s?", period)
    if not found or not is_date(dates) or dates.dt.tz is not None:
        raise ValueError('a period such as "year", "quarter" or "6 months" needs dates without a time zone')
    first, last = (day.to_datetime64().astype("M8[M]").astype(int) for day in (dates.min(), dates.max()))
    step = int(found[1] or 1) * _MONTHS[found[2]]
    months = np.arange(first - first % _MONTHS[found[2]], last + step + 1, step)
    return months.astype("M8[M]").astype("M8[D]").astype(float)
