"""The arguments of `read_table`, checked once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any

from poissonrate._core.frames import as_names
from poissonrate._core.messages import check_choice, suggest
from poissonrate.errors import DataError

_TYPES = ("text", "dates", "numbers")


@dataclass(frozen=True)
class Options:
    """What the caller has settled; see `read_table` for the meaning of each."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header: int | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    latest_year: int | None = None
    missing: Any = None
    text: Sequence[str] = ()
    dates: Sequence[str] = ()
    numbers: Sequence[str] = ()
    merge_labels: bool = False
    # Columns in which a publisher's "NA" is a code.
    literal: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        self._require("dayfirst", isinstance(self.dayfirst, bool), "True or False")
        self._require("merge_labels", isinstance(self.merge_labels, bool), "True or False")
        self._require("sheet", isinstance(self.sheet, str), "the name of a sheet")
        self._require("header", _is_within(self.header, 1, 2**31), "a line number, counted from 1")
        self._require("latest_year", _is_within(self.latest_year, 1000, 9999), "a four-digit year")
        self._require("encoding", _is_encoding(self.encoding), 'the name of an encoding, such as "cp1252"')
        single = isinstance(self.separator, str) and len(self.separator) == 1
        self._require("separator", single and self.separator not in ('"', "\r", "\n"), "one character")
        for one, other in combinations(_TYPES, 2):
            if both := [name for name in getattr(self, one) if name in getattr(self, other)]:
                raise DataError(f"{both[0]!r} is named in both {one}= and {other}=. Choose one.")

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if (value := getattr(self, name)) is not None and not holds:
            raise DataError(f"{name} must be {expected}; got {value!r:.80}.")

    def check_columns(self, names: Iterable[str]) -> None:
        """Refuse an option that names a column which the file lacks."""
        known = list(names)
        by_column = self.missing if isinstance(self.missing, Mapping) else ()
        for option, wanted in [*((kind, getattr(self, kind)) for kind in _TYPES), ("missing", by_column)]:
            if absent := [name for name in wanted if name not in known]:
                raise DataError(f"{option}: there is no column {absent[0]!r}. {suggest(absent[0], known)}")

    def markers(self, name: str) -> list[str]:
        """The caller's markers of a missing value in one column."""
        given = self.missing.get(name) if isinstance(self.missing, Mapping) else self.missing
        return [str(marker).strip() for marker in as_names(given)]

    def is_literal(self, name: str) -> bool:
        """Whether "NA" is a value in this column, as when the caller gave it an empty list of markers."""
        emptied = isinstance(self.missing, Mapping) and name in self.missing and not self.markers(name)
        return emptied or name in self.literal

    def settles(self, name: str) -> bool:
        """Whether the caller has said how to read this column."""
        return name in (*self.text, *self.dates, *self.numbers) or self.is_literal(name)


def _is_within(value: Any, low: int, high: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True
