"""From delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.dates import looks_like_date
from poissonrate._core.messages import first_few, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._layout import Cells, Grid, trim
from poissonrate.io.reading._numbers import is_number
from poissonrate.io.reading._published import EUROSTAT_KEY

_SEPARATORS = ",;\t|"
_SAMPLE_ROWS = 300
_BLOCK_CELLS = 2**19
_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def settle_separator(text: str, separator: str | None) -> str:
    """The separator that is given, declared in Excel's ``sep=;`` line, or evident at the start of a text."""
    if re.match(r'\s*(<(\?xml|!doctype|html|table)|(\[\s*)?\{\s*")', text[:1000], re.IGNORECASE):
        raise DataError("The file holds HTML, XML or JSON. Save the table as CSV or as an Excel workbook.")
    declared = _DECLARATION.match(text)
    return separator or (declared[1] if declared else _find_separator(text))


def csv_rows(text: str, separator: str, *, strict: bool = True) -> Any:
    """A csv reader. Unlike pandas, it tells a short row from one with empty cells, and knows its line."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split_text(text: str, separator: str, line: int = 1) -> Grid:
    """Cut text that starts on `line` of its file into cells."""
    if line == 1 and (declared := _DECLARATION.match(text)):
        text = text[declared.end() :]
    try:
        return _grid(text, separator, line)
    except DataError:
        # Two faults of quoting have a single reading: R's \" inside a value, and spaces after one.
        text = re.sub(r'"(?:[^"\\\n]|\\.)*+"', lambda value: value[0].replace('\\"', '""'), text)
        if separator != " ":
            text = re.sub(rf'(?<![^{re.escape(separator)}\r\n])( *+"(?:[^"]|"")*+") *', r"\1", text)
        return _grid(text, separator, line)


def _sample(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv_rows(text, separator, strict=False)
    # Faults are reported, with their line, when the whole file is read.
    with suppress(csv.Error):
        rows.extend(islice((row for row in reader if trim("".join(row))), _SAMPLE_ROWS))
    return [row for row in rows if not row[0].startswith("#")] or rows


def _find_separator(text: str) -> str:
    """The separator that cuts the most rows into one same number of fields."""
    if eurostat := re.match(rf"\s*{EUROSTAT_KEY.pattern} *([\t;])", text):
        return eurostat[2]
    if re.match(r'"[^"\n]*"( "[^"\n]*")+[\r\n]', text):
        return " "
    agreeing = {}
    for separator in _SEPARATORS:
        widths = Counter(
            len(row) for row in (_sample(text, separator) if separator in text else ()) if row[1:]
        )
        agreeing[separator] = max(widths.values(), default=0)
    most = max(agreeing.values())
    best = [separator for separator, rows in agreeing.items() if rows == most]
    if " " in text and _spaces_divide(text, most):
        return " "
    if most and len(best) > 1:
        raise DataError(f"The columns could be divided by any of {first_few(best)}. Choose with separator=.")
    return best[0]


def _spaces_divide(text: str, rival: int) -> bool:
    """Whether spaces cut most rows alike, and numbers out of them, where `rival` rows agree otherwise."""
    rows = _sample(text, " ")
    width, agreeing = max(Counter(map(len, rows)).items(), key=lambda pair: pair[::-1], default=(0, 0))
    records = [row for row in rows if len(row) == width]
    if width < 2 or 2 * agreeing < len(rows) or agreeing < 2 * rival:
        return False
    # One column may hold 12 345, 5 mg or 31 Dec 2010.
    named = any(len(row) >= max(width - 1, 2) and not any(map(is_number, row)) for row in rows[:20])
    last = " ".join(records[-1])
    whole = looks_like_date(last) or is_number(last)
    return (named or text.startswith('"')) and not whole and any(is_number(c) for row in records for c in row)


def _grid(text: str, separator: str, line: int) -> Grid:
    widths: list[int] = []
    ends: list[int] = [line - 1]
    cells = np.concatenate(list(_blocks(text, separator, widths, ends)))
    grid = Grid.from_flat(cells, np.array(widths, dtype=int), np.array(ends[:-1], dtype=int) + 1)
    _warn_of_swallowed_rows(grid, np.flatnonzero(np.diff(ends) > 1).tolist(), separator)
    return replace(grid, quoted=bool(re.match(r'".*"\r?\n"', text)))


def _blocks(text: str, separator: str, widths: list[int], ends: list[int]) -> Iterator[Cells]:
    """Yield the cells in reading order, and append each row's number of cells and last line."""
    reader = csv_rows(text, separator)
    block: list[str] = []
    try:
        for row in reader:
            block += row
            widths.append(len(row))
            ends.append(ends[0] + reader.line_num)
            if len(block) > _BLOCK_CELLS:
                yield _trimmed(block)
                block = []
    except csv.Error as error:
        raise DataError(
            f"The row that starts on line {ends[-1] + 1} cannot be read ({error}). Look there for a "
            'quotation mark that is not closed; one inside a quoted value must be doubled ("").'
        ) from None
    yield _trimmed(block)


def _trimmed(block: list[str]) -> Cells:
    """Trim each distinct text once; equal cells then share one string, which saves most of the memory."""
    codes, distinct = pd.factorize(np.array(block, dtype=object))
    return np.asarray(np.array([trim(text) for text in distinct.tolist()], dtype=object)[codes])


def _warn_of_swallowed_rows(grid: Grid, multiline: list[int], separator: str) -> None:
    """Two stray quotation marks make the rows between them one value, and that is valid CSV."""
    suspects = [
        grid.lines[row]
        for row in multiline
        if any("\n" in cell and cell.count(separator) >= grid.widths[row] - 1 > 0 for cell in grid.cells[row])
    ]
    if suspects:
        warn(
            f"A quoted value that starts on line {first_few(suspects)} spans several lines and may have "
            "swallowed rows of the table. Look there for a stray quotation mark."
        )
