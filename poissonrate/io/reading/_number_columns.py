"""Columns of numbers: their decimal mark, their units, and the codes that pass for them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import warn
from poissonrate.errors import DataError
from poissonrate.io.reading._distinct import Column
from poissonrate.io.reading._numbers import (
    is_number,
    look_grouped,
    plain_form,
    proves_decimals,
    shown_marks,
    split_attached,
    to_floats,
)
from poissonrate.io.reading._options import Options

EXACT_IN_FLOAT = 2**53
# The decimal mark that goes with a separator.
_USUAL_MARKS = {",": ".", " ": ".", ";": ","}
_SHAPES = str.maketrans("23456789", "1" * 8)
COMPACT_DATE = re.compile(r"(1[89]\d\d|20\d\d|9999)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


@dataclass(frozen=True)
class Marks:
    """The decimal marks that a file's numbers show, those that cannot be from codes, and its separator's."""

    columns: list[Column]
    parsed: Sequence[str]
    separator: str | None

    @cached_property
    def _written(self) -> list[str]:
        numeric = [column for column in self.columns if column.mostly(is_number)]
        return [*self.parsed, *(text for column in numeric for text in column.written(column.sample))]

    @cached_property
    def shown(self) -> set[str]:
        return set(shown_marks(self._written))

    @cached_property
    def proven(self) -> set[str]:
        return set(shown_marks(filter(proves_decimals, self._written)))

    @property
    def usual(self) -> str | None:
        return _USUAL_MARKS.get(self.separator or "")


def as_numbers(column: Column, options: Options, marks: Marks) -> pd.Series:
    """Integers where all are written as such and none is missing; otherwise floats."""
    name, texts = column.name, column.texts
    joined, asked = "\n".join(texts), name in options.numbers
    if not asked and _are_compact_dates([texts[i] for i in column.sample]):
        raise DataError(
            f"{name!r} could hold dates or identifiers: {column.show(range(len(texts)))}. Give "
            f"dates=[{name!r}] to read them as year, month and day, or text=[{name!r}] to keep them."
        )
    has_marks = "." in joined or "," in joined
    decimal = options.decimal or (_decimal_mark(column, marks) if has_marks else ".")
    numbers = to_floats(texts, decimal)
    numbers[list(column.stored)] = list(column.stored.values())
    if (stray := np.flatnonzero(np.isnan(numbers))).size:
        raise _not_numbers(column, stray.tolist(), decimal)
    if not asked and decimal in joined and (twins := _merged(texts, decimal)):
        warn(
            f"{name!r} has {column.show(twins)}, which are equal as numbers. If they are distinct codes, "
            f"give text=[{name!r}]; if not, confirm that with numbers=[{name!r}]."
        )
    whole = decimal not in joined and np.isfinite(numbers).all() and (numbers == numbers.round()).all()
    if (marked := np.flatnonzero(np.isin(numbers, numeric_markers(name, options)))).size:
        column, numbers = column.without(frozenset(texts[i] for i in marked)), np.delete(numbers, marked)
    if whole and np.abs(numbers).max(initial=0) < EXACT_IN_FLOAT:
        return column.spread(numbers.astype(np.int64))
    if whole and "e" not in joined.lower():
        return _long_integers(column, numbers, decimal)
    return column.spread(numbers)


def numeric_markers(name: str, options: Options) -> Floats:
    """The caller's missing markers as numbers, so that -99 also matches -99.0."""
    return to_floats(options.markers(name), ".")


def _are_compact_dates(texts: list[str]) -> bool:
    return sum(bool(COMPACT_DATE.fullmatch(text)) for text in texts) > 0.7 * len(texts)


def _merged(texts: list[str], decimal: str) -> list[int]:
    """Distinct texts such as 2.1 and 2.10, which would be one number."""
    longer = [
        text for text in texts if text.endswith("0") and decimal in text[:-2] and "e" not in text.lower()
    ]
    twins = {text[:-1] for text in longer}.intersection(texts) if longer else set()
    return [i for i, text in enumerate(texts) if twins and (text in twins or text.removesuffix("0") in twins)]


def _long_integers(column: Column, numbers: Floats, decimal: str) -> pd.Series:
    """Identifiers that floats would round into one another: int64 where it can hold them, else text."""
    if np.abs(numbers).max() < 2**63 and (column.codes >= 0).all():
        return column.spread(np.array([plain_form(text, decimal) for text in column.texts]).astype(np.int64))
    return column.as_text()


def _decimal_mark(column: Column, marks: Marks) -> str:
    """The mark that the column shows. Other columns may vouch for decimals, but never for thousands."""
    for which in (column.sample, range(len(column.texts))):
        if shown := shown_marks(column.written(which)):
            return Counter(shown).most_common(1)[0][0]
    written = [i for i, t in enumerate(column.texts) if ("." in t or "," in t) and i not in column.stored]
    either = [i for i in written if is_number(column.texts[i])]
    own = {"," if "," in column.texts[i] else "." for i in either}
    if not own:
        return "."
    doubt = f"{column.name!r} has numbers whose mark could be a decimal mark or a thousands separator"
    remedy = 'the file\'s decimal mark, decimal="." or decimal=",".'
    mark, grouped = min(own), look_grouped(column.texts)
    by_custom = mark == marks.usual and (mark == "." or not any(map(str.isdigit, column.texts)))
    vouched = len(own) == 1 and own == (marks.shown or ({"."} if marks.usual == "." else set()))
    if not vouched or (grouped and mark != marks.usual and mark not in marks.proven):
        raise DataError(f"{doubt}: {column.show(either)}. Give {remedy}")
    if mark not in marks.proven and (grouped or not by_custom):
        warn(
            f"{doubt}: {column.show(either)}. They were read as decimals. Confirm or correct that "
            f"with {remedy}"
        )
    return mark


def _not_numbers(column: Column, stray: list[int], decimal: str) -> DataError:
    name, first = column.name, column.texts[stray[0]][:40]
    if is_number(first):
        return DataError(
            f"{name!r} is read with the decimal mark {decimal!r}, which does not fit {column.show(stray)}. "
            f"Correct those values or decimal=, or keep the column as text with text=[{name!r}]."
        )
    at_top = len(stray) == 1 and np.flatnonzero(column.codes == stray[0]).tolist() == [0]
    return DataError(
        f"{name!r} holds mostly numbers, but also {column.show(stray)}. Correct them, make them missing "
        f"with missing=[{first!r}], or keep the column as text with text=[{name!r}]."
        + (" If that row belongs to the heading, delete it or give header=." if at_top else "")
    )


def have_attachments(column: Column) -> bool:
    """Whether most values are numbers with the same few signs or units, unlike "<50", "50+" or "1 Male"."""
    parts = [part for i in column.sample if (part := split_attached(column.texts[i]))]
    return len(parts) > 0.7 * len(column.sample) and 2 * len({unit for _, unit in parts} - {""}) <= len(parts)


def without_unit(column: Column) -> Column | None:
    """The bare numbers, if there is one unit and it does not change their value as < or a minus does."""
    parts = [split_attached(text) or (text, "?") for text in column.texts]
    units = {unit for _, unit in parts} - {""}
    if len(units) != 1 or re.search(r"[-+±<>≤≥(?]|^ca?\.|^ ?[x×] ?\d", units.pop()):
        return None
    return replace(column, texts=[number for number, _ in parts])


def parsed_mark(samples: list[list[str]], separator: str, options: Options) -> tuple[str, dict[int, bool]]:
    """The decimal mark for a parser, and the columns whose samples it would read as we do.

    With each comes whether the mark is settled for that column, or only its whole numbers may be trusted.
    """
    numeric = {i: texts for i, texts in enumerate(samples) if texts and all(map(is_number, texts))}
    # Numbers of one shape show the same mark.
    shown = {
        i: set(shown_marks(set("\n".join(t).translate(_SHAPES).split("\n")))) for i, t in numeric.items()
    }
    mark = options.decimal or ("," if set().union(*shown.values()) == {","} != {separator} else ".")
    plain = re.compile(rf"[-+]?(?:[1-9]\d*|0)?(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", re.ASCII).fullmatch
    by_custom = _USUAL_MARKS.get(separator) == "." == mark and {","} not in shown.values()
    settled = {
        i: bool(options.decimal or shown[i] == {mark} or (by_custom and not look_grouped(texts)))
        for i, texts in numeric.items()
    }
    return "." if mark == separator else mark, {
        i: settled[i] and mark != separator
        for i, texts in numeric.items()
        if all(map(plain, texts)) and not _are_compact_dates(texts) and not _merged(texts, mark)
    }
