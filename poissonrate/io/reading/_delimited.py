"""From delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from statistics import multimode
from typing import Any

from poissonrate._core.dates import looks_like_date
from poissonrate._core.messages import first_few, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._layout import Grid, trim
from poissonrate.io.reading._numbers import is_number
from poissonrate.io.reading._published import EUROSTAT_KEY

_SEPARATORS = ",;\t|"
_SAMPLE_ROWS = 300
_DECLARATION = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def settle_separator(text: str, separator: str | None) -> str:
    """The separator that is given, declared in Excel's ``sep=;`` line, or evident at the start of a text."""
    if re.match(r'\s*(<(\?xml|!doctype|html|table)|(\[\s*)?\{\s*")', text[:1000], re.IGNORECASE):
        raise DataError("The file holds HTML, XML or JSON. Save the table as CSV or as an Excel workbook.")
    declared = _DECLARATION.match(text)
    return separator or (declared[1] if declared else _find_separator(text))


def _csv_rows(text: str, separator: str, *, strict: bool = True) -> Any:
    """A csv reader. Unlike pandas, it tells a short row from one with empty cells, and knows its line."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split_text(parts: dict[int, str], separator: str) -> Grid:
    """Cut parts of a file, given by their first lines, into cells."""
    if declared := _DECLARATION.match(parts[1]):
        parts = parts | {1: parts[1][declared.end() :]}
    try:
        return _grid(parts, separator)
    except DataError:
        return _grid({line: _requoted(text, separator) for line, text in parts.items()}, separator)


def _requoted(text: str, separator: str) -> str:
    r"""Mend the two faults of quoting that have a single reading: R's \" in a value, and spaces after one."""
    text = re.sub(r'"(?:[^"\\\n]|\\.)*+"', lambda value: value[0].replace('\\"', '""'), text)
    if separator == " ":
        return text
    return re.sub(rf'(?<![^{re.escape(separator)}\r\n])( *+"(?:[^"]|"")*+") *', r"\1", text)


def _grid(parts: dict[int, str], separator: str) -> Grid:
    trimmed = lru_cache(2**16)(trim)  # Equal cells then share one string, which saves most of the memory.
    cells: list[str] = []
    widths, lines, suspects = [], [], []
    for first, text in parts.items():
        reader, line = _csv_rows(text, separator), first
        try:
            for row in reader:
                cells += map(trimmed, row)
                widths.append(len(row))
                lines.append(line)
                if first + reader.line_num > line + 1 and _may_hold_rows(row, separator):
                    suspects.append(line)
                line = first + reader.line_num
        except csv.Error as error:
            raise DataError(
                f"The row that starts on line {line} cannot be read ({error}). Look there for a "
                'quotation mark that is not closed; one inside a quoted value must be doubled ("").'
            ) from None
    if suspects:
        warn(
            f"A quoted value that starts on line {first_few(suspects)} spans several lines and may have "
            "swallowed rows of the table. Look there for a stray quotation mark."
        )
    return Grid.from_flat(cells, widths, lines, quoted=bool(re.match(r'".*"\r?\n"', parts[1])))


def _may_hold_rows(row: list[str], separator: str) -> bool:
    """Two stray quotation marks make the rows between them one value, and that is valid CSV."""
    return any("\n" in cell and cell.count(separator) >= len(row) - 1 > 0 for cell in map(trim, row))


def usual_width(text: str, separator: str) -> int:
    """The commonest number of fields in the first rows of a text."""
    return max(multimode(map(len, _sample(text, separator))), default=0)


def _sample(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = _csv_rows(text, separator, strict=False)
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
    rows, width = _sample(text, " "), usual_width(text, " ")
    records = [row for row in rows if len(row) == width]
    if width < 2 or 2 * len(records) < len(rows) or len(records) < 2 * rival:
        return False
    # One column may hold 12 345, 5 mg or 31 Dec 2010.
    named = any(len(row) >= max(width - 1, 2) and not any(map(is_number, row)) for row in rows[:20])
    last = " ".join(records[-1])
    whole = looks_like_date(last) or is_number(last)
    return (named or text.startswith('"')) and not whole and any(is_number(c) for row in records for c in row)
