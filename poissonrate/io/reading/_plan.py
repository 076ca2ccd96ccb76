"""What to ask of a library's parser for each column, and whether to trust what comes back.

A column in which the parser may have read something otherwise than `convert_columns` would, is left to that.
"""

import re
import string
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from poissonrate._core.dates import ISO, looks_like_date
from poissonrate.io.reading._distinct import MISSING, MISSING_UNLESS_LABELS
from poissonrate.io.reading._layout import Cells, trim
from poissonrate.io.reading._number_columns import EXACT_IN_FLOAT, parsed_mark
from poissonrate.io.reading._numbers import split_attached
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._published import holds_codes
from poissonrate.io.reading._scanning import Zeros

_FLAGS = {"true", "false"}
_WORDS = re.compile(r"[A-Za-z]+(?:[-_ ][A-Za-z]+)*")
_IDENTIFIER = re.compile(r"[A-Za-z]+[-_]?\d+[A-Za-z]?|0\d+")
# Before 3.1 its default parser can be wrong in the last digit, and parse_dates= beside dtype= is slow.
OLD_PANDAS = pd.__version__.startswith(("2.", "3.0."))


@dataclass(frozen=True)
class Plan:
    """What the parser is to make of the columns, by position; `numbers` says where floats may be trusted.

    `labels` is text that may need no more work. The columns that are not named become cells.
    """

    separator: str
    decimal: str
    numbers: dict[int, bool]
    dates: list[int]
    labels: list[int]
    markers: list[frozenset[str]]
    samples: list[list[str]]

    @classmethod
    def of(cls, rows: Cells, names: list[str], zeros: Zeros, separator: str, options: Options) -> "Plan":
        """The plan for records that are `rows`, and others that have been scanned for `zeros`."""
        width = rows.shape[1]
        names = [
            " ".join(n.split()) or f"column_{i + 1}" for i, n in enumerate([*names, *[""] * width][:width])
        ]
        markers = [MISSING | MISSING_UNLESS_LABELS | {"", *options.markers(name)} for name in names]
        samples = [
            [text for text in dict.fromkeys(rows[:, i]) if text not in markers[i]] for i in range(width)
        ]
        decimal, numeric = parsed_mark(samples, separator, options)
        # Options name the columns as they will be called, and repeated names are yet to be numbered.
        free = [
            i
            for i, name in enumerate(names)
            if samples[i]
            and not options.settles(name)
            and not holds_codes(name, names)
            and names.count(name) == 1
        ]
        whole = [i for i in free if markers[i].isdisjoint(rows[:, i])]
        coded = zeros.leading | {i for i in zeros.trailing if not _are_measured(samples[i], len(rows))}
        # Floats from a column that seemed all integers are looked into, unless its gaps explain them.
        numbers = {
            i: marked and not (i in whole and all(map(str.isdigit, samples[i])))
            for i, marked in numeric.items()
            if i in (free if marked else whole) and i not in coded
        }
        dates = [i for i in free if all(map(ISO.fullmatch, samples[i])) and _shows_format(samples[i][0])]
        labels = [i for i in free if i not in numbers and i not in dates]
        return cls(separator, decimal, numbers, dates, labels, markers, samples)

    def model_row(self) -> list[str]:
        """A row from which the parser takes the number of columns, their types and the spelling of dates.

        A letter keeps a column as text, which pandas then builds faster than when it is given a dtype.
        """
        return [
            sample[0] if i in (*self.numbers, *self.dates) else "x" for i, sample in enumerate(self.samples)
        ]

    def written_numbers(self) -> list[str]:
        """Some of the numbers that the parser reads, as they are written."""
        return [text for i in self.numbers for text in self.samples[i]]

    def check(self, position: int, values: pd.Series) -> pd.Series | None:
        """A column in its final type or as cells, or None if it must be read again."""
        if position in self.numbers:
            return _checked_numbers(values, marked=self.numbers[position])
        if position in self.dates:
            return _checked_dates(values)
        if position not in self.labels:
            return as_cells(values)
        sample, markers = self.samples[position], self.markers[position]
        if _are_words(values, sample, markers) or _are_identifiers(values, sample, markers):
            return values.astype("string") if values.dtype == object else values
        return as_cells(values.fillna(""))


def _are_measured(texts: list[str], rows: int) -> bool:
    """Whether distinct numbers are so many, and so evenly written, that a closing zero only fills a place."""
    places = {len(text.replace(",", ".").partition(".")[2]) for text in texts}
    return len(places) == 1 and min(places) > 1 and len(texts) > rows / 10


def _shows_format(date: str) -> bool:
    """Whether pandas takes the right format from a first date. From 2010-13-01 it would put the day first.

    If it finds none it warns, and to silence that would silence the warnings of other threads too.
    """
    return date[5:7] <= "12" and (guess_datetime_format(date) or "").startswith("%Y-%m-%d")


def _checked_numbers(values: pd.Series, *, marked: bool) -> pd.Series | None:
    """Floats stand only if their decimal mark is known, and they may not be rounded identifiers."""
    if values.dtype == np.float64 and marked:
        floats = values.to_numpy()
        return None if max(np.fmax.reduce(floats), -np.fmin.reduce(floats)) >= EXACT_IN_FLOAT else values
    return values if values.dtype == np.int64 else None


def _checked_dates(values: pd.Series) -> pd.Series | None:
    """pandas takes "today" and "now" for dates."""
    if OLD_PANDAS:
        with suppress(ValueError, TypeError):
            values = pd.to_datetime(values, cache=False) if values.dtype.kind == "O" else values
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind != "M":
        return None
    moments, now = values.dt.as_unit("us"), pd.Timestamp.now().as_unit("us").asm8.view(np.int64)
    ticks = moments.to_numpy().view(np.int64)
    return None if (ticks[(now - 3600 * 10**6 < ticks) & (ticks <= now)] % 10**6).any() else moments


def _are_words(values: pd.Series, sample: list[str], markers: frozenset[str]) -> bool:
    """Labels that differ in more than case. Objects are no faster checked than made anew."""
    if values.dtype == object or not all(map(_WORDS.fullmatch, sample)):
        return False
    words = values.unique().dropna().tolist()
    folded = {word.lower().replace(" ", "") for word in words if _WORDS.fullmatch(word)}
    return len(folded - _FLAGS - {"inf", "infinity"}) == len(words) and markers.isdisjoint(words)


def _are_identifiers(values: pd.Series, sample: list[str], markers: frozenset[str]) -> bool:
    """Codes with each letter in one case only, so that no two can differ in case alone."""
    spread = values.iloc[:: len(values) // 300 + 1].dropna().tolist()
    if len(set(spread)) < len(spread) / 2 or not (
        all(map(_IDENTIFIER.fullmatch, sample)) or _are_codes(spread)
    ):
        return False
    if getattr(values.dtype, "storage", "") == "pyarrow":
        joined = b"".join(chunk.buffers()[2] or b"" for chunk in values.array.__arrow_array__().chunks)
    else:
        joined = "".join(values.dropna().tolist()).encode()
    others = joined.translate(None, b"-_./0123456789")
    letters = {letter for letter in string.ascii_letters if letter.encode() in others}
    if (others and not others.isalpha()) or any(letter.swapcase() in letters for letter in letters):
        return False
    possible = [text for text in markers - MISSING if text and letters >= set(filter(str.isalpha, text))]
    return not (possible and values.isin(possible).any())


def _are_codes(texts: list[str]) -> bool:
    """Whether texts such as hashes and personal numbers are distinct, and far from passing for a quantity."""
    units = [part[1] for part in map(split_attached, texts) if part]  # A bare number's is empty.
    typed = len(units) - len(set(units)) + sum(map(looks_like_date, texts))
    return len(set(texts)) > 0.95 * len(texts) and typed < 0.1 * len(texts)


def as_cells(values: pd.Series) -> pd.Series:
    """Trimmed text, as a categorical."""
    codes, distinct = pd.factorize(values)
    texts = distinct.tolist()
    if (trimmed := list(map(str.strip if "".join(texts).isascii() else trim, texts))) != texts:
        merged, texts = pd.factorize(np.array(trimmed, dtype=object))
        codes = merged[codes]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object), validate=False))
