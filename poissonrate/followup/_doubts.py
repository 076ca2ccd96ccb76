"""Times that no cohort can have: placeholders, ages past 150, and numbers that are really dates."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate._core.notes import Note, Tally, merge_notes
from poissonrate.followup._times import Times

OLDEST = 150

# Dates that databases and spreadsheets put in place of "unknown" or "not yet", yet could be real.
_PLACEHOLDERS = (
    "1582-10-14 1753-01-01 1800-01-01 1899-12-30 1899-12-31 1900-01-01 1901-01-01 1904-01-01 2049-12-31 "
    "2050-12-31 2079-06-06 2099-01-01 2099-09-09 2099-12-31 2100-01-01 2100-12-31 2199-12-31"
)
# Day 0 of SAS and Stata, and of Unix, are ordinary dates too, so it takes more rows to single them out.
_ZEROS = ("1960-01-01", "1970-01-01")
_UNIT = re.compile(r"(?<![a-z])age|day|week|month|hour|minute|second|(?<![a-z])(secs?|ms)(?![a-z])", re.I)
_DATE = re.compile(r"date|(?<![a-z])(dt|do[ebdx])(?![a-z])", re.I)
_AGE = re.compile(r"(?<![a-z])age(?![a-z])", re.I)


@dataclass(frozen=True)
class Doubt:
    """A note that is due if all partitions' `support` reaches `least`, and `odds` times `against`."""

    note: Note
    support: float
    against: float = 0
    odds: float = 19
    least: int = 1


def upheld(doubts: Iterable[Doubt]) -> list[Note]:
    """The notes that the whole table bears out."""
    alike: dict[str, list[Doubt]] = {}
    for doubt in doubts:
        alike.setdefault(doubt.note.sentence, []).append(doubt)
    notes = []
    for parts in alike.values():
        support, against = sum(part.support for part in parts), sum(part.against for part in parts)
        if support >= parts[0].least and (not against or support >= parts[0].odds * against):
            notes += merge_notes(part.note for part in parts)
    return notes


def is_age(scale: str) -> bool:
    return _AGE.search(scale) is not None


def _rows(sentence: str, index: pd.Index, chosen: Bools) -> Note:
    return Note(sentence, Tally.named(index[chosen]))


def _count(chosen: Bools) -> int:
    return int(np.count_nonzero(chosen))


def _day(text: str) -> float:
    return float(np.datetime64(text).astype(np.int64))


def placeholder_dates(days: Floats, name: str, index: pd.Index) -> Iterator[Doubt]:
    """Dates far from our time, and well-known placeholders that lie far from the column's other dates."""
    remedy = 'If that stands for "unknown" or "not yet", put in the real date, such as the end of the study.'
    if not (known := days[~np.isnan(days)] if np.isnan(days.sum()) else days).size:
        return
    low, high, first, last = known.min(), known.max(), _day("1200-01-01"), _day("2200-01-01")
    if low < first or high >= last:
        far = (days < first) | (days >= last)
        yield Doubt(_rows(f"{name!r} is before 1200 or after 2199 in {{rows}}. {remedy}", index, far), 1)
    for text in (*_PLACEHOLDERS.split(), *_ZEROS):
        day, sentence = _day(text), f"{name!r} is {text}, far from its other dates, in {{rows}}. {remedy}"
        reach = (10 if text in _ZEROS else 15) * DAYS_PER_YEAR
        if not low - reach < day < high + reach:
            yield Doubt(Note(sentence, Tally()), len(known), 0, np.inf, 50 if text in _ZEROS else 1)
        elif any(((np.abs(some - day) < reach) & (some != day)).any() for some in (known[:1000], known)):
            yield Doubt(Note(sentence, Tally()), 0, 1, np.inf)
        else:
            note = _rows(sentence, index, days == day)
            yield Doubt(note, _count(known != day), 0, np.inf, 50 if text in _ZEROS else 1)


def long_lives(
    start: Mapping[str, Floats], duration: Floats, in_years: bool, index: pd.Index
) -> Iterator[Doubt]:
    """`start` has the scales other than the axis; `in_years` says that the unit is known to be a year."""
    check = "Check those rows' times for placeholders and slips."
    ages = {scale: values for scale, values in start.items() if is_age(scale)}
    if in_years and not ages:
        yield Doubt(
            _rows(f"Follow-up passes {OLDEST} years in {{rows}}. {check}", index, duration > OLDEST), 1
        )
    for scale, age in ages.items():
        sentence, ancient = f"{scale!r} passes {OLDEST} in {{rows}}.", age + duration > OLDEST
        if in_years:
            yield Doubt(_rows(f"{sentence} {check}", index, ancient), 1)
            continue
        # Ages in years are mostly adults', and hardly any are just above 120, unlike months or days.
        sentence += f" If the ages are in years, give entry and exit in years too. {check}"
        adults, total = _count((age > 18) & (age < 120)), len(age)
        against = total - adults + 20 * _count((age >= 120) & (age <= OLDEST))
        yield Doubt(_rows(sentence, index, ancient), adults, against, odds=1)


def coded_dates(columns: Mapping[str, Times], axis: str | None, index: pd.Index) -> Iterator[Doubt]:
    """`columns` holds the numbers of entry, if it was given, and of exit."""
    names, times = " and ".join(map(repr, columns)), [column.values for column in columns.values()]
    if len(times) == 2:
        years = (times[0] >= 1800) & (times[0] <= 2200)
        never = (times[1] >= 9999) & (times[1] <= 10_000)
        sentence = f"{list(columns)[1]!r} is the year 9999 in {{rows}}. Put in the end of the study."
        yield Doubt(_rows(sentence, index, never), _count(years), _count(~years))
    if any(_UNIT.search(str(name)) for name in (*columns, axis or "")):
        return
    called_dates = any(_DATE.search(str(name)) for name in columns)
    # No coding has small numbers, so ordinary follow-up is dismissed at once.
    large = times[0] > (366 if called_dates else 3700)
    if _count(large):
        large &= times[0] == np.rint(times[0])
    for what, call, fits in _codings([values[large] for values in times], called_dates):
        sentence = (
            f"The numbers in {names} look like dates coded as {what}, so person-time is not in years. "
            f"Convert each with {call}. If they are meant as they are, put their unit in a column's name, "
            'or in FollowUp(..., axis="days").'
        )
        yield Doubt(Note(sentence), _count(fits), len(large) - _count(fits))


def _codings(times: list[Floats], called_dates: bool) -> Iterator[tuple[str, str, Bools]]:
    """Each coding of dates, the call that converts it, and the rows that fit it."""
    first, last, paired = times[0], times[-1], len(times) == 2

    def digits(values: Floats) -> Bools:
        month, day = values // 100 % 100, values % 100
        return (values > 18e6) & (values < 1e8) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)

    yield (
        "YYYYMMDD",
        'pd.to_datetime(column.astype("Int64").astype(str), format="%Y%m%d")',
        digits(first) & digits(last),
    )
    monthly = digits(100 * first + 1) & digits(100 * last + 1) & (last < 210_000)
    yield "YYYYMM", 'pd.to_datetime(column.astype("Int64").astype(str), format="%Y%m")', monthly
    # Day 27,000 is in 1973 for a spreadsheet and in 2033 for SAS. Day 51,000 is in 2039 for the former.
    sheet = (first > (18_000 if paired or called_dates else 33_000)) & (last > 27_000) & (last < 51_000)
    yield "a spreadsheet's days", 'pd.to_datetime(column, unit="D", origin="1899-12-30")', sheet
    sas = (first > (0 if paired else 3700)) & (last <= 27_000) & (paired or called_dates)
    call = 'pd.to_datetime(column, unit="D", origin="1960-01-01"), or "1970-01-01" for R'
    yield "the days of SAS, Stata or R", call, sas
    for unit, name, size in (("s", "", 1), ("ms", "milli", 1e3), ("us", "micro", 1e6), ("ns", "nano", 1e9)):
        epoch = (first > 3e8 * size) & (last < 4.2e9 * size) & (paired or called_dates or first > 9e8 * size)
        epoch &= (last == first) | (last - first >= 60 * size)
        yield f"{name}seconds since 1970", f'pd.to_datetime(column, unit="{unit}")', epoch
