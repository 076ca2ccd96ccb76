"""Dates written as text: every spelling that has one reading, and no guess at the others."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Ints
from poissonrate._core.messages import first_few, name_rows
from poissonrate.errors import DataError

# Microseconds hold every four-digit year; nanoseconds would overflow on 9999-12-31, a common "still alive".
DATETIME = "datetime64[us]"

_BLANKS = frozenset({"", ".", "NA", "NaT", "nan"})
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:letters]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for letters in (3, 9)
} | {"sept": 9}

# In each unit of R's difftime.
SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
ISO = re.compile(r"(?!0000)\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d*[.,])?\d+(?:[eE][-+]?\d+)?")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:[t:]|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?P<zone>z|utc|gmt|[-+][01]\d(?::?[0-5]\d)?))?)?"
)
_SPELLINGS = tuple(
    re.compile(_WEEKDAY + date + _CLOCK, re.ASCII)
    for date in (
        # Only this spelling has a `mark`: its day and month may be the other way round.
        rf"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?{_YEAR}",
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"{_MONTH}[-/ ]?{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]?{_MONTH}[-/ ]?{_DAY}",
    )
)


class _Written(NamedTuple):
    """The fields of one date, as they were written. A field that was left out is empty."""

    year: str
    month: str
    day: str
    hour: str
    minute: str
    second: str
    fraction: str
    half: str
    zone: str
    mark: str = ""


@dataclass(frozen=True)
class TextColumn:
    """A column as its distinct texts; `codes` gives each row's text, or -1."""

    name: str
    texts: list[str]
    codes: Ints
    rows: pd.Index

    def show(self, which: Sequence[int]) -> str:
        """Name some of the texts, given by position, and the rows that hold them."""
        rows = self.rows[np.isin(self.codes, which)]
        return f"{first_few(self.texts[i][:40] for i in which)} in {name_rows(rows)}"


def parse_dates(
    values: pd.Series, name: str, *, dayfirst: bool | None = None, latest_year: int | None = None
) -> pd.Series:
    """Read a column of text as naive datetime64, with the same index.

    Missing values, blanks, "NA" and "." become NaT. Times with a UTC offset are converted to UTC.
    `dayfirst` gives the order in 03/04/2010; without it the column itself must settle that. A two-digit
    year is refused unless `latest_year` is given, and is then the last such year that is not after it.

    Examples
    --------
    >>> parse_dates(pd.Series(["03/04/2010", "31/12/2010", "5jan2011"]), "exit").dt.month.tolist()
    [4, 12, 1]
    """
    codes, distinct = pd.factorize(values)
    column = TextColumn(name, [str(value).strip() for value in distinct.tolist()], codes, values.index)
    moments = _iso_moments(column.texts)
    if moments is None:
        moments = _spelled_moments(column, dayfirst, latest_year)
    with_missing = np.append(moments, np.datetime64("NaT", "us"))
    return pd.Series(with_missing[codes], index=values.index, name=values.name)


def looks_like_date(text: str) -> bool:
    """Whether `text` is spelled as a date, be it an ambiguous or impossible one."""
    return bool(ISO.fullmatch(text) or _split(text))


def _iso_moments(texts: list[str]) -> NDArray[Any] | None:
    """The common case at numpy's speed, or None. The pattern keeps out "today" and "2010", which it takes."""
    if all(ISO.fullmatch(text) or text in _BLANKS for text in texts):
        with suppress(ValueError):
            return np.array(["NaT" if text in _BLANKS else text for text in texts], dtype=DATETIME)
    return None


def _split(text: str) -> _Written | None:
    folded = " ".join(text.lower().split())
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(folded):
            return _Written(**found.groupdict(""))
    return None


def _spelled_moments(column: TextColumn, dayfirst: bool | None, latest_year: int | None) -> NDArray[Any]:
    fields = {i: _split(text) for i, text in enumerate(column.texts) if text not in _BLANKS}
    dates = {i: date for i, date in fields.items() if date}
    if unread := [i for i in fields if i not in dates]:
        raise _not_dates(column, unread, alone=not dates)
    _check_complete(column, dates, latest_year)
    # Dates with another separator came from another hand, so they say nothing about the order of these.
    orders = {
        mark: _day_is_first(column, {i: date for i, date in dates.items() if date.mark == mark}, dayfirst)
        for mark in sorted({date.mark for date in dates.values()} - {""})
    }
    moments: list[datetime | None] = [None] * len(column.texts)
    for i, date in dates.items():
        moments[i] = _moment(date, orders.get(date.mark, True), latest_year)
    if impossible := [i for i in dates if moments[i] is None]:
        raise DataError(
            f"{column.name!r} has dates or times that do not exist: {column.show(impossible)}. Correct "
            "them, or make them missing (for a file, with read_table(missing=[...]))."
        )
    return np.asarray(pd.array(moments, dtype=DATETIME))


def _not_dates(column: TextColumn, unread: list[int], *, alone: bool) -> DataError:
    if alone and all(_NUMBER.fullmatch(column.texts[i]) for i in unread):
        return DataError(
            f"{column.name!r} holds numbers stored as text: {column.show(unread)}. Convert it with "
            'pd.to_numeric or, if they are dates such as 20101231, with pd.to_datetime(..., format="%Y%m%d").'
        )
    return DataError(
        f"{column.name!r} has values that cannot be read as dates: {column.show(unread)}. Write them as "
        "2010-12-31, make them missing (for a file, with read_table(missing=[...])), or convert the column "
        "with pd.to_datetime(..., format=...)."
    )


def _check_complete(column: TextColumn, dates: dict[int, _Written], latest_year: int | None) -> None:
    """Refuse dates that lack their century, or a time zone that other dates have."""
    if latest_year is None and (short := [i for i, date in dates.items() if len(date.year) == 2]):
        raise DataError(
            f"{column.name!r} has two-digit years: {column.show(short)}. The century is unknown, and a "
            "wrong one moves a birth by 100 years. Write the years in full or, if the year comes last, give "
            "the latest that can occur, as in read_table(latest_year=2020)."
        )
    local = [i for i, date in dates.items() if not date.zone]
    if local and len(local) < len(dates):
        raise DataError(
            f"{column.name!r} has times with a time zone, but also without one: {column.show(local)}. "
            "Give a zone for all of them or for none."
        )


def _day_is_first(column: TextColumn, dates: dict[int, _Written], dayfirst: bool | None) -> bool:
    """Settle the order of all-number dates, whose `day` is so far just the first number."""
    pairs = {i: (int(date.day), int(date.month)) for i, date in dates.items()}
    day_first = [i for i, (first, second) in pairs.items() if second <= 12 < first <= 31]
    month_first = [i for i, (first, second) in pairs.items() if first <= 12 < second <= 31]
    if day_first and month_first:
        raise DataError(
            f"{column.name!r} mixes two orders: the day is first in {column.show(day_first)}, but the month "
            f"in {column.show(month_first)}. Correct them, best by writing all dates as 2010-12-31."
        )
    if dayfirst is not None:
        if against := month_first if dayfirst else day_first:
            raise DataError(
                f"{column.name!r} has dates that contradict dayfirst={dayfirst}: {column.show(against)}. "
                "Correct them or the option. If columns differ in order, keep this one as text with "
                f"read_table(text=[{column.name!r}]) and convert it with pd.to_datetime."
            )
        return dayfirst
    either = [i for i, (first, second) in pairs.items() if first != second and max(first, second) <= 12]
    if either and not (day_first or month_first):
        raise DataError(
            f"{column.name!r} has ambiguous dates, day/month or month/day: {column.show(either)}. Say "
            "which with read_table(dayfirst=True) or pd.to_datetime(..., dayfirst=True); False puts the "
            "month first."
        )
    return not month_first


def _moment(date: _Written, day_first: bool, latest_year: int | None) -> datetime | None:
    """The moment that the fields spell, or None if the calendar or the clock has no such."""
    day, month = int(date.day), _MONTHS.get(date.month) or int(date.month)
    if not day_first:
        day, month = month, day
    year, hour = int(date.year), int(date.hour or 0)
    if len(date.year) == 2 and latest_year is not None:
        year = latest_year - (latest_year - year) % 100
    if date.half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (date.half == "p")
    microsecond = int(date.fraction[:6].ljust(6, "0"))
    try:
        moment = datetime(year, month, day, hour, int(date.minute or 0), int(date.second or 0), microsecond)
        return moment - _utc_offset(date.zone) if date.zone else moment
    except (ValueError, OverflowError):
        return None


def _utc_offset(zone: str) -> timedelta:
    if zone.isalpha():
        return timedelta()
    size = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    return -size if zone[0] == "-" else size


def dates_from_counts(counts: pd.Series, origin: str, seconds: float) -> pd.Series:
    """Dates that a file stores as numbers of units since an origin."""
    if (far := counts.abs() > 10_000 * 366 * 86_400 / seconds).any():
        rows = name_rows(counts.index[far] + 1)
        raise DataError(f"{counts.name!r} has dates past any calendar in {rows}. Correct them.")
    milliseconds = (counts.to_numpy(dtype=float) * (seconds * 1000)).round().astype("timedelta64[ms]")
    return pd.Series((np.datetime64(origin) + milliseconds).astype(DATETIME))
