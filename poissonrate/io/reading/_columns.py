"""Giving each column of cells its type: numbers, dates, booleans or labels."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from poissonrate._core.dates import looks_like_date, parse_dates
from poissonrate._core.messages import count, first_few, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._distinct import MISSING_UNLESS_LABELS, Column, distinct
from poissonrate.io.reading._number_columns import (
    COMPACT_DATE,
    Marks,
    as_numbers,
    have_attachments,
    without_unit,
)
from poissonrate.io.reading._numbers import PADDED, is_number
from poissonrate.io.reading._options import Options

_PROBLEMS_SHOWN = 5
# More doses than this are measurements, not groups.
_MOST_GROUPS = 20


def convert_columns(
    cells: pd.DataFrame, options: Options, separator: str | None, parsed: Sequence[str] = ()
) -> dict[str, pd.Series]:
    """Type the columns of trimmed cells, which are objects or categories; others have their types already.

    Without a separator the file declares its columns to be text, and they do not become numbers unasked.
    `parsed` has numbers from the other columns as they were written, which may show the decimal mark.
    """
    raw = [name for name, values in cells.items() if values.dtype in (object, "category")]
    columns = [distinct(name, cells[name], options) for name in raw]
    marks = Marks([column for column in columns if column.name not in options.text], parsed, separator)
    converted = {name: _default_text(v) for name, v in cells.items()}
    problems = []
    for column in columns:
        try:
            converted[column.name] = _convert(column, options, marks, declared=separator is None)
        except DataError as error:
            problems.append(str(error))
    if problems:
        # All at once, so that a wide file is not mended one run at a time.
        if (more := len(problems) - _PROBLEMS_SHOWN) > 0:
            problems[_PROBLEMS_SHOWN:] = [f"There are problems in {count(more, 'more column')}."]
        raise DataError("\n".join(problems) + " (Rows are numbered as in the file, from 1.)")
    return converted


def _default_text(values: pd.Series) -> pd.Series:
    """Nullable strings in the dtype that this version of pandas gives to text."""
    nullable = isinstance(values.dtype, pd.StringDtype) and values.dtype.na_value is pd.NA
    return pd.Series(values.to_numpy(dtype=object, na_value=np.nan), values.index) if nullable else values


def _convert(column: Column, options: Options, marks: Marks, *, declared: bool) -> pd.Series:
    if column.name in options.text:
        return column.as_text()
    values = column if options.is_literal(column.name) else column.without(MISSING_UNLESS_LABELS)
    if column.name in options.dates:
        return _dates(values, options)
    if column.name in options.numbers:
        return as_numbers(without_unit(values) or values, options, marks)
    if not column.texts:
        return column.spread(np.array([], dtype=float))
    if values.mostly(looks_like_date) or any(isinstance(v, datetime) for v in values.stored.values()):
        return _dates(values, options)
    if values.mostly(is_number):
        if declared or PADDED.search("\n".join(["", *values.texts, ""])):
            return values.as_text()
        return as_numbers(values, options, marks)
    if not declared and have_attachments(values):
        name, example = column.name, values.show(range(len(values.texts)))
        bare = without_unit(values)
        if bare and len(values.texts) > _MOST_GROUPS:
            warn(f"{name!r} has {example}, read as numbers without the unit. Keep it with text=[{name!r}].")
            return as_numbers(bare, options, marks)
        remedy = f"Get the numbers with numbers=[{name!r}]" if bare else "Correct them to get numbers"
        warn(
            f"{name!r} has numbers with a sign or unit, kept as labels: {example}. {remedy}, or confirm "
            f"the labels with text=[{name!r}]."
        )
    if values.texts and all(text.lower() in ("true", "false") for text in values.texts):
        flags = values.spread(pd.array([text.lower() == "true" for text in values.texts], dtype="boolean"))
        return flags if flags.hasnans else flags.astype(bool)
    return _labels(column, options)


def _dates(column: Column, options: Options) -> pd.Series:
    texts = [f"{t[:4]}-{t[4:6]}-{t[6:]}" if COMPACT_DATE.fullmatch(t) else t for t in column.texts]
    written = column.spread(pd.Categorical(texts))
    try:
        dates = parse_dates(written, column.name, dayfirst=options.dayfirst, latest_year=options.latest_year)
    except DataError as error:
        raise DataError(f"{error} text=[{column.name!r}] leaves the column as it is.") from None
    days = [value.day for value in column.stored.values() if isinstance(value, datetime)]
    as_text = [i for i, t in enumerate(texts) if re.match(r"\d\d?[-/.]\d", t) and i not in column.stored]
    if days and as_text and max(days) <= 12:
        warn(
            f"{column.name!r} mixes date cells, none after the 12th of a month, with dates stored as text: "
            f"{column.show(as_text)}. Excel leaves that pattern when it swaps day and month on import. "
            "Check the date cells against their source."
        )
    return dates


def _labels(column: Column, options: Options) -> pd.Series:
    name, texts = column.name, column.texts
    labels = np.array(texts, dtype=object)
    for group in _lookalikes(texts):
        if not options.merge_labels:
            raise DataError(
                f"{name!r} has labels that differ only in case or spaces: {column.show(group)}. Join them "
                f"with merge_labels=True, or keep them apart with text=[{name!r}]."
            )
        labels[group] = texts[group[column.counts[group].argmax()]]
    doubtful = [i for i, text in enumerate(texts) if text in MISSING_UNLESS_LABELS]
    if doubtful and not options.is_literal(name):
        warn(
            f"{name!r} has {column.show(doubtful)}, kept as a label. Make it missing with "
            f"missing=[{first_few(texts[i] for i in doubtful)}], or confirm it with text=[{name!r}]."
        )
    return column.spread(labels)


def _lookalikes(texts: list[str]) -> list[list[int]]:
    keys = ["".join(text.casefold().split()) for text in texts]
    if len(set(keys)) == len(keys):
        return []
    groups = defaultdict(list)
    for i, key in enumerate(keys):
        groups[key].append(i)
    return [group for group in groups.values() if len(group) > 1]
