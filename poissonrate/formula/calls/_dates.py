"""Dates and durations in expressions. As numbers both are days, and dates count from 1970, as R's do."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

_DAY = np.timedelta64(1, "D")
_MICROSECONDS = 86_400e6


def is_date(value: Any) -> bool:
    """Whether this is a date, a list of them or a column of them."""
    if isinstance(value, list):
        return bool(value) and all(map(is_date, value))
    return value.dtype.kind == "M" if isinstance(value, pd.Series) else isinstance(value, datetime.date)


def is_duration(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(map(is_duration, value))
    return value.dtype.kind == "m" if isinstance(value, pd.Series) else isinstance(value, datetime.timedelta)


def days(value: Any) -> Any:
    """Worked in the values' own unit, since nanoseconds overflow after 2262."""
    if not isinstance(value, pd.Series):
        return np.reshape(
            [_days(item) for item in (value if isinstance(value, list) else [value])], np.shape(value)
        )
    if value.dtype.kind == "m":
        return pd.Series(value.to_numpy() / _DAY, index=value.index)
    epoch = pd.Timestamp("1970-01-01", tz=value.dt.tz).to_datetime64().astype("M8[s]")
    moments = value if value.dt.tz is None else value.dt.tz_convert(None)
    return pd.Series((moments.to_numpy() - epoch) / _DAY, index=value.index)


def _days(item: Any) -> float:
    if is_duration(item):
        return float(pd.Timedelta(item).to_timedelta64() / _DAY)
    moment = pd.Timestamp(item)
    epoch = pd.Timestamp("1970-01-01", tz=moment.tz).to_datetime64().astype("M8[s]")
    return float((moment.to_datetime64() - epoch) / _DAY)


def from_days(count: Any) -> Any:
    """The dates that are so many days from 1970."""
    values = np.asarray(count, dtype=float)
    if (np.abs(values) > 1e8).any():
        raise ValueError("this is too far off to be a date; convert the date with as.numeric() first")
    whole = np.round(np.nan_to_num(values) * _MICROSECONDS).astype(np.int64).astype("M8[us]")
    dates = np.where(np.isnan(values), np.datetime64("NaT", "us"), whole)
    return pd.Series(dates, index=count.index) if isinstance(count, pd.Series) else dates.tolist()


def read_date(value: Any, format: str | None = None) -> pd.Timestamp:
    """One date, from itself or from text that starts with the year."""
    if is_date(value):
        return pd.Timestamp(value)
    if not isinstance(value, str):
        raise TypeError(f'{value!r} is not a date; write it as "2001-12-31"')
    try:
        if format is not None:
            return pd.Timestamp(datetime.datetime.strptime(value, format))
        if not value[:4].isdigit() or value[4:5] not in ("-", "/") or len(value) < 8:
            raise ValueError
        return pd.Timestamp(value)
    except ValueError:
        raise ValueError(f"{value!r} is not a date of the form {format or '2001-12-31'}") from None


def as_dates(x: Any, format: str | None = None) -> Any:
    """Dates from a column or a constant that holds dates or text."""
    if isinstance(x, list):
        return [read_date(item, format) for item in x]
    if not isinstance(x, pd.Series):
        return read_date(x, format)
    if is_date(x):
        return x
    codes, texts = pd.factorize(x)
    dates = np.array([*(read_date(text, format).to_datetime64() for text in texts), "NaT"], dtype="M8[us]")
    return pd.Series(dates[codes], index=x.index)


def in_one_zone(left: Any, right: Any) -> tuple[Any, Any]:
    """Two dates in the same time zone. One that has none is read by the other's clock."""
    sides = [side if isinstance(side, pd.Series | list) else pd.Timestamp(side) for side in (left, right)]
    clocks: list[Any] = [side.dt if isinstance(side, pd.Series) else side for side in sides]
    zones = [getattr(clock, "tz", None) for clock in clocks]
    if all(zone is None for zone in zones):
        return left, right
    if any(zone is None for zone in zones):
        first, second = (clock.tz_localize(None) for clock in clocks)
        return first, second
    return clocks[0].tz_convert(None), clocks[1].tz_convert(None)


def date_text(value: Any) -> str:
    """As R prints it: midnight goes without its time."""
    return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
