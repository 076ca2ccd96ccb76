"""Finding the table in a grid of cells: its header, and the rows that are not records."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Ints
from poissonrate._core.dates import looks_like_date
from poissonrate._core.memory import check_size
from poissonrate._core.messages import count, first_few, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._numbers import is_number
from poissonrate.io.reading._published import EUROSTAT_KEY

# Trimmed text, "" where empty; a workbook's cells may also be numbers and datetimes.
Cells: TypeAlias = NDArray[np.object_]

_SAMPLE_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad\0"))
_NOTE = re.compile(r"[#*†‡©(]|[-=_]{3}|\S+:|\S+\s+\S+\s+\S")


@dataclass(frozen=True)
class Grid:
    """Rows of cells padded to one width, with the number of cells each had and its line in the file.

    `quoted` says that the first two lines open with a quotation mark, as R writes them.
    """

    cells: Cells
    widths: Ints
    lines: Ints
    quoted: bool = False

    @classmethod
    def from_flat(
        cls, cells: list[Any], widths: list[int], lines: Sequence[int], *, quoted: bool = False
    ) -> "Grid":
        """Lay out cells that are given in reading order."""
        sizes, width = np.array(widths, dtype=int), max(widths, default=0) or 1
        check_size(10 * len(widths) * width, "The table", "Look for an overlong row, or use Parquet.")
        padded = np.full((len(widths), width), "", dtype=object)
        padded[np.arange(width) < sizes[:, None]] = np.array(cells, dtype=object)
        return cls(padded, sizes, np.array(lines, dtype=int), quoted)

    def records(self, layout: "Layout") -> pd.DataFrame:
        """The records as cells, indexed by their lines in the file."""
        return pd.DataFrame(self.cells[layout.rows], index=self.lines[layout.rows], dtype=object)

    def quote(self, rows: Any) -> str:
        return quote_rows(self.lines[rows], self.cells[rows[0]])


@dataclass(frozen=True)
class Layout:
    """The names as written and their line, the rows of a grid that are records, and warnings to give.

    `numbers` shows how the columns that come already parsed were written.
    """

    names: list[str]
    line: int
    rows: Ints
    notes: list[str]
    numbers: Sequence[str] = ()


def quote_rows(lines: Any, first: Iterable[Any]) -> str:
    """Name rows by their lines and show the first, as in ``2 lines (1, 2: 'Table 1')``."""
    text = ", ".join(str(cell) for cell in first if not pd.isna(cell) and cell != "")
    return f"{count(len(lines), 'line')} ({first_few(lines)}: {text[:60]!r})"


def is_blank(cells: pd.Series) -> Bools:
    """Which cells are empty, be they text or already numbers."""
    return np.asarray(cells.isna() | cells.isin([""]) if cells.dtype.kind == "O" else cells.isna())


def trim(text: str) -> str:
    """Remove what cannot be seen: outer spaces, zero-width marks, and the two ways to encode an accent."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()


def find_layout(grid: Grid, header: int | None, separator: str = "") -> Layout:
    """Tell the names and the records from what surrounds them."""
    filled: Bools = grid.cells != ""
    rows: Ints = np.flatnonzero(filled.any(axis=1))
    notes: list[str] = []
    if not rows.size:
        raise DataError("There is no table: the file or sheet is empty.")
    top = int(rows[0]) if header is None else _given_header(grid, rows, header)
    if _has_row_names(grid, top, rows[rows > top], separator):
        if not grid.quoted:
            notes.append(
                f"Line {grid.lines[top]} has a name fewer than the rows have values, so the first values "
                "were taken for row names, as R writes them, and called 'column_1'. Name every column."
            )
        grid = replace(grid, cells=grid.cells.copy(), widths=grid.widths.copy())
        grid.cells[top], filled[top] = np.roll(grid.cells[top], 1), np.roll(filled[top], 1)
        grid.widths[top] += 1
    elif header is None:
        top = _find_header(grid, filled, rows, separator, notes)
    rows = _without_notes(grid, filled, top, rows[rows > top], notes)
    _check_widths(grid, filled, top, rows)
    return Layout([str(name) for name in grid.cells[top, : grid.widths[top]]], grid.lines[top], rows, notes)


def name_columns(layout: Layout, cells: pd.DataFrame) -> pd.DataFrame:
    """The columns in use under their names, without the rows where the names are repeated."""
    for note in layout.notes:
        warn(note)
    repeats = cells
    for position, name in sorted(enumerate(layout.names), key=lambda pair: not pair[1]):
        if position in cells and len(repeats):
            same = _equal(repeats[position], name)
            repeats = repeats[same] if same.any() else repeats[:0]
    if len(repeats) and sum(map(bool, layout.names)) > 1:
        lines = quote_rows(repeats.index, layout.names)
        warn(f"Left out {lines} where the column names are repeated, as in joined files.")
        cells = cells.drop(repeats.index)
    names = dict(enumerate(layout.names))
    used = [i for i in cells.columns if names.get(i) or not is_blank(cells[i]).all()]
    if unnamed := [i + 1 for i in used[1:] if not names.get(i)]:
        warn(
            f"Column {first_few(unnamed)} has values but no name on line {layout.line}, and is called "
            f"'column_{unnamed[0]}'. Check that no row is shifted; if the names are elsewhere, give header=."
        )
    unique = unique_names([names.get(i) or f"column_{i + 1}" for i in used])
    return pd.DataFrame({name: cells[i] for name, i in zip(unique, used, strict=True)}, copy=False)


def _equal(cells: pd.Series, name: str) -> Bools:
    if not name:
        return is_blank(cells)
    if cells.dtype.kind != "O" and not is_number(name):
        return np.zeros(len(cells), dtype=bool)
    return np.asarray((cells.astype(str) if is_number(name) else cells).isin([name]))


def unique_names(names: list[str]) -> list[str]:
    """Put names on one line, and number the second and later uses of a name."""
    names = [" ".join(name.split()) for name in names]
    taken, uses, unique = set(names), Counter[str](), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}_{uses[name]}" in taken:
            uses[name] += 1
        unique.append(name if uses[name] == 1 else f"{name}_{uses[name]}")
    if renamed := [new for old, new in zip(names, unique, strict=True) if old != new]:
        warn(
            f"Several columns have the same name. The first keeps it, and the others are now "
            f"{first_few(renamed)}. Check which one you need, or rename them in the file."
        )
    return unique


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or (is_number(cell) and not cell.isalpha()) or looks_like_date(cell)


def _given_header(grid: Grid, rows: Ints, header: int) -> int:
    found = rows[grid.lines[rows] == header]
    if not found.size:
        raise DataError(f"header={header}, but no row starts on that line. Lines are counted from 1.")
    return int(found[0])


def _has_row_names(grid: Grid, top: int, rows: Ints, separator: str) -> bool:
    """Whether each record starts with a name of its own that has no heading, as from R's write.table."""
    rows, width = rows[:_SAMPLE_ROWS], grid.widths[top]
    # Unquoted, a value too many between commas is more likely a decimal comma.
    if not rows.size or not (grid.quoted or (separator in (" ", "\t") and width > 1)):
        return False
    # A few faulty rows are refused later, by their own lines.
    fitting = grid.widths[rows] == width + 1
    if not fitting[0] or fitting.mean() < 0.9 or not _only_words(grid.cells[top]):
        return False
    rows = rows[fitting]
    first, last = grid.cells[rows, 0], grid.cells[rows, width]
    under_title = _only_words(grid.cells[rows[0]]) and not _only_words(grid.cells[rows[-1]])
    return len(set(first) - {""}) == len(rows) and any(last) and not under_title


def _find_header(grid: Grid, filled: Bools, rows: Ints, separator: str, notes: list[str]) -> int:
    """The first row that is as full as the records are; titles and comments fall short of that."""
    if EUROSTAT_KEY.fullmatch(str(grid.cells[rows[0], 0])):
        return int(rows[0])
    sample = rows[:_SAMPLE_ROWS]
    sizes = filled[sample].sum(axis=1)
    several = np.sort(sizes[sizes > 1])
    typical = several[len(several) // 2] if several.size else 1
    if separator == " ":
        sizes[sizes > np.median(grid.widths[sample])] = 1  # Spaces cut a title into its words.
    # R and pandas give no name to their first column, of row names.
    lacks_first = ~filled[sample, filled[sample].any(axis=0).argmax()] & (sizes > 1)
    first = int(np.argmax(sizes + lacks_first >= typical))
    if first and sizes[first - 1] > max(1, typical / 2) and not _only_words(grid.cells[sample[first]]):
        first -= 1
    top = int(sample[first])
    below = sample[first + 1 : first + 2]
    if str(grid.cells[top, 0]).startswith("# ") and below.size and _only_words(grid.cells[below[0]]):
        first, top = first + 1, int(below[0])
    if not _only_words(grid.cells[top]):
        raise DataError(
            f"The column names should be on {grid.quote([top])}, but it holds numbers or dates. If these "
            f"are the names, give header={grid.lines[top]}. Otherwise add a line of names, or give its "
            "number as header=, or the right separator=."
        )
    if first:
        notes.append(
            f"Left out {grid.quote(sample[:first])} above the column names. Confirm with "
            f"header={grid.lines[top]}, or give the line that holds the names."
        )
    return top


def _only_words(cells: Cells) -> bool:
    return not any(map(_is_value, cells))


def _without_notes(grid: Grid, filled: Bools, top: int, rows: Ints, said: list[str]) -> Ints:
    """Leave out comments, and footnotes: closing rows of one cell that reads as prose or follows a gap."""
    if filled[top].sum() < 2 or not rows.size:
        return rows
    start = int(filled[[top, rows[0]]].any(axis=0).argmax())
    lone = (filled[rows].sum(axis=1) == 1) & filled[rows, start]
    footer = int(np.flatnonzero(~lone).max(initial=-1)) + 1
    notes = np.zeros(len(rows), dtype=bool)
    for i in np.flatnonzero(lone).tolist():
        cell = grid.cells[rows[i], start]
        if i > footer and notes[i - 1] and isinstance(cell, str):
            notes[i] = True
        elif not _is_value(cell):
            set_apart = i > 0 and (notes[i - 1] or rows[i] > rows[i - 1] + 1)
            notes[i] = cell[0] == "#" or (i >= footer and bool(set_apart or _NOTE.match(cell)))
    # A comment may hold separators, and so several cells.
    for i in np.flatnonzero(grid.widths[rows] != grid.widths[top]).tolist():
        notes[i] |= str(grid.cells[rows[i], 0]).startswith("# ")
    if notes.any():
        said.append(
            f"Left out {grid.quote(rows[notes])} as notes. Delete them from the file if that is right."
        )
    return rows[~notes]


def _check_widths(grid: Grid, filled: Bools, top: int, rows: Ints) -> None:
    """Refuse rows whose values may have slid into the wrong columns."""
    named = int(np.flatnonzero(filled[top])[-1]) + 1
    if (long := rows[filled[rows, grid.widths[top] :].any(axis=1)]).size:
        raise DataError(
            f"There are {named} column names, but more values on {grid.quote(long)}. Put quotation marks "
            "round values that hold the separator, name every column, or correct separator= or header=."
        )
    if (short := rows[grid.widths[rows] < named]).size:
        raise DataError(
            f"There are {named} column names, but fewer values on {grid.quote(short)}, so it is unknown "
            "which are missing. Add a separator for each empty value, or delete lines that are not records."
        )
