"""Long text files: the layout comes from the two ends, and pandas parses the middle.

The file is cut into blocks of lines. The two ends, and any block that is more than plain records, go the
general way into a grid, which gives the layout and a sample of each column. pandas then reads the records
among those and the plain blocks. A column in which it may have read something otherwise than
`convert_columns` would, is read again as text.
"""

import csv
import io
import re
import string
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate._core.dates import DATETIME, ISO, looks_like_date
from poissonrate.errors import DataError
from poissonrate.io.reading._delimited import split_text
from poissonrate.io.reading._distinct import MISSING, MISSING_UNLESS_LABELS
from poissonrate.io.reading._layout import Grid, Layout, find_layout, is_blank, trim
from poissonrate.io.reading._number_columns import parsed_mark
from poissonrate.io.reading._numbers import is_number, split_attached
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._published import holds_codes
from poissonrate.io.reading._scanning import Block, scan
from poissonrate.io.reading._totals import is_total, names_total, total_note

_IDENTIFIER = re.compile(r"[A-Za-z]+[-_]?\d+[A-Za-z]?|0\d+")
# Before 3.1 its default parser can be wrong in the last digit, and parse_dates= beside dtype= is slow.
_OLD_PANDAS = pd.__version__.startswith(("2.", "3.0."))


def read_long(
    file: IO[bytes], end: int, separator: str, options: Options
) -> tuple[Layout, pd.DataFrame] | None:
    """The layout and the records, as cells or in their final types; None if the general way must decide."""
    blocks, width, padded = scan(file, end, separator)
    for _ in range(2):
        if not any(block.plain for block in blocks):
            return None
        try:
            grid = Grid.joined([split_text(b.text(file), separator, b.line) for b in blocks if not b.plain])
        except DataError:  # A block may end inside a quoted value.
            return None
        layout = find_layout(grid, options.header, separator)
        if not _fits(layout, grid, width, next(block.line for block in blocks if block.plain)):
            return None
        layout, cells = _records(_Body(file, blocks, grid, layout, separator, width), padded, options)
        if cells is None or not is_blank(cells.iloc[:, len(layout.names) :]).all():
            return None
        # What looked plain may be empty rows, or the start of long footnotes.
        lines = np.append(cells.index[_empty_rows(cells)], cells.index[-1])
        starts = [block.line for block in blocks]
        doubtful = [i for i in np.unique(np.searchsorted(starts, lines, "right") - 1) if blocks[i].plain]
        if not doubtful:
            return layout, cells
        for i in doubtful:
            blocks[i] = blocks[i]._replace(plain=False)
    return None


def _fits(layout: Layout, grid: Grid, width: int, first_plain_line: int) -> bool:
    """Whether the records begin before the plain blocks do, and are no wider than those."""
    begun = layout.rows.size > 1 and grid.lines[layout.rows[0]] < first_plain_line
    return bool(begun and not any(layout.names[width:]) and (grid.cells[layout.rows, width:] == "").all())


@dataclass
class _Body:
    """The records of a file, without its title, names and notes."""

    file: IO[bytes]
    blocks: list[Block]
    grid: Grid
    layout: Layout
    separator: str
    width: int

    def _parts(self) -> Iterator[tuple[Block, Ints]]:
        """Each block with its rows of the grid that are records."""
        cuts = np.searchsorted(self.grid.lines[self.layout.rows], [block.line for block in self.blocks[1:]])
        return zip(self.blocks, np.split(self.layout.rows, cuts), strict=True)

    def lines(self) -> pd.Index:
        lines = [
            np.arange(b.line, b.line + b.lines) if b.plain else self.grid.lines[r] for b, r in self._parts()
        ]
        return pd.Index(np.concatenate(lines), copy=False)

    def _pieces(self) -> Iterator[bytes]:
        for block, rows in self._parts():
            if block.plain:
                yield block.read(self.file)
            elif rows.size:
                writer = csv.writer(text := io.StringIO(), delimiter=self.separator, quoting=csv.QUOTE_ALL)
                writer.writerows(self.grid.cells[rows, : self.width].tolist())
                yield text.getvalue().encode()

    def parse(self, **settings: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            # Of mixed types and dates that it cannot read, which are then read again.
            warnings.simplefilter("ignore")
            return pd.read_csv(
                _Stream(self._pieces()),
                sep=self.separator,
                header=None,
                skipinitialspace=self.separator == " "
                or f"{self.separator} " in self.blocks[0].text(self.file),
                keep_default_na=False,
                **settings,
                **({"float_precision": "round_trip"} if _OLD_PANDAS else {}),
            )

    def parse_text(self, positions: list[int]) -> dict[int, pd.Series]:
        texts = self.parse(usecols=positions, dtype=object) if positions else {}
        return {position: _coded(values) for position, values in texts.items()}


class _Stream(io.BufferedIOBase):
    """Pieces of bytes as one file."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, b""

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return self._rest + b"".join(self._pieces)
        piece = self._rest or next(self._pieces, b"")
        self._rest = piece[size:]
        return piece[:size]

    read1 = read


@dataclass(frozen=True)
class _Plan:
    """What pandas is to make of the columns, by position; `numbers` says where floats may be trusted."""

    decimal: str
    numbers: dict[int, bool]
    dates: list[int]
    as_written: list[int]
    markers: list[frozenset[str]]
    samples: dict[int, list[str]]

    def check(self, position: int, values: pd.Series) -> pd.Series | None:
        """A column as parsed, or None if it must be read again."""
        if position in self.numbers:
            return _checked_numbers(values, marked=self.numbers[position])
        if position in self.dates:
            return _checked_dates(values)
        return _text(values, self.samples.get(position, []), self.markers[position])


def _plan(body: _Body, padded: set[int], options: Options) -> _Plan:
    rows, width, cells = body.layout.rows, body.width, body.grid.cells
    names = [" ".join(name.split()) for name in [*body.layout.names, *[""] * width][:width]]
    names = [name or f"column_{i + 1}" for i, name in enumerate(names)]
    markers = [MISSING | MISSING_UNLESS_LABELS | {"", *options.markers(name)} for name in names]
    samples = [[text for text in cells[rows[:400], i] if text not in markers[i]] for i in range(width)]
    decimal, numeric = parsed_mark(samples, body.separator, options)
    # Options name the columns as they will be called, and repeated names are yet to be numbered.
    free = {
        i: samples[i]
        for i, name in enumerate(names)
        if samples[i] and not options.settles(name) and not holds_codes(name) and names.count(name) == 1
    }
    whole = [i for i in free if len(samples[i]) == len(rows[:400])]
    # Floats from a column that seemed all integers are looked into, unless its gaps explain them.
    integers = [i for i in whole if all(map(str.isdigit, samples[i]))]
    numbers = {
        i: marked and i not in integers
        for i, marked in numeric.items()
        if i in (free if marked else whole) and i not in padded
    }
    # pandas takes the spelling from the first date, which must therefore be in the sample.
    first = cells[rows[body.grid.lines[rows] < next(block.line for block in body.blocks if block.plain)]]
    dates = [i for i in free if all(map(ISO.fullmatch, samples[i])) and samples[i][0] in first[:, i]]
    # Left to itself it builds text faster, but only words are sure to stay as they are.
    words = [i for i in range(width) if samples[i] and not is_number(samples[i][0])]
    as_written = [i for i in range(width) if i not in numbers and i not in words]
    return _Plan(decimal, numbers, dates, as_written, markers, free)


def _records(body: _Body, padded: set[int], options: Options) -> tuple[Layout, pd.DataFrame | None]:
    """A closing total is set aside first, since its label would make text of a column of numbers."""
    layout = body.layout
    last, line = body.grid.cells[layout.rows[-1], : body.width], body.grid.lines[layout.rows[-1]]
    if any(map(names_total, last)) and line > max(block.line for block in body.blocks if block.plain):
        above = replace(body, layout=replace(layout, rows=layout.rows[:-1]))
        cells = _parse(above, _plan(above, padded, options))
        if cells is not None and is_total(last, cells):
            return replace(above.layout, notes=[*layout.notes, total_note(line, last)]), cells
    return layout, _parse(body, _plan(body, padded, options))


def _parse(body: _Body, plan: _Plan) -> pd.DataFrame | None:
    try:
        table = body.parse(
            decimal=plan.decimal,
            parse_dates=[] if _OLD_PANDAS else plan.dates,
            na_values={i: list(plan.markers[i]) for i in (*plan.numbers, *plan.dates)},
            dtype=dict.fromkeys(plan.as_written, object),
        )
        columns: dict[int, Any] = {i: plan.check(i, values) for i, values in table.items()}
        again = [i for i, values in columns.items() if values is None]
        columns |= body.parse_text(again)
        # An unforeseen decimal mark is judged by the text of the other columns.
        floats = [i for i in plan.numbers if table[i].dtype.kind == "f"]
        if any(plan.decimal in "".join(columns[i].cat.categories) for i in again if i in floats):
            columns |= body.parse_text([i for i in floats if i not in again])
    except ValueError:
        return None
    cells, lines = pd.DataFrame(columns, copy=False), body.lines()
    if cells.shape != (len(lines), body.width):
        return None
    cells.index = lines
    return cells


def _checked_numbers(values: pd.Series, *, marked: bool) -> pd.Series | None:
    """Floats stand only if their decimal mark is known, and they may not be rounded identifiers."""
    if values.dtype == np.float64 and marked:
        floats = values.to_numpy()
        return None if max(np.fmax.reduce(floats), -np.fmin.reduce(floats)) >= 2**53 else values
    return values if values.dtype == np.int64 else None


def _checked_dates(values: pd.Series) -> pd.Series | None:
    """pandas takes "today" and "now" for dates."""
    if _OLD_PANDAS:
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            values = pd.to_datetime(values) if values.dtype.kind == "O" else values
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind != "M":
        return None
    moments, now = values.to_numpy().astype(DATETIME, copy=False), pd.Timestamp.now().to_datetime64()
    ticks, tick = moments.view(np.int64), now.astype(DATETIME).view(np.int64)
    recent = (tick - 3600 * 10**6 < ticks) & (ticks <= tick)
    return None if (ticks[recent] % 10**6).any() else pd.Series(moments, copy=False)


def _text(values: pd.Series, sample: list[str], markers: frozenset[str]) -> pd.Series | None:
    """Text that needs no more work, as strings; other text as trimmed, coded cells."""
    if values.dtype == bool and sample:
        return values
    if pd.api.types.infer_dtype(values, skipna=False) != "string":
        return None
    if len(set(sample)) > 0.9 * len(sample) and _are_identifiers(values, sample, markers):
        return values.astype("string") if values.dtype == object else values
    if sample and values.dtype != object and all(map(str.isalpha, set(sample))):
        words = values.unique().tolist()
        folded = {word.lower() for word in words if word.isalpha() and word.isascii()}
        if len(folded - {"true", "false", "inf", "infinity"}) == len(words) and markers.isdisjoint(words):
            return values
    return _coded(values)


def _are_identifiers(values: pd.Series, sample: list[str], markers: frozenset[str]) -> bool:
    """Codes with each letter in one case only, so that no two can differ in case alone."""
    spread = values.iloc[:: len(values) // 300 + 1].tolist()
    if not (all(map(_IDENTIFIER.fullmatch, sample)) or _are_codes(spread)) or values.isin(markers).any():
        return False
    lower = set("".join(sample))
    letters = "".join(letter if letter in lower else letter.upper() for letter in string.ascii_lowercase)
    texts = pd.Series(["".join(values.tolist())], dtype=object) if values.dtype == object else values
    return bool(texts.str.fullmatch(f"[-_./0-9{letters}]+").all())


def _are_codes(texts: list[str]) -> bool:
    """Whether texts such as hashes and personal numbers are distinct, and far from passing for a quantity."""
    units = [part[1] for part in map(split_attached, texts) if part]  # A bare number's is empty.
    typed = len(units) - len(set(units)) + sum(map(looks_like_date, texts))
    return len(set(texts)) > 0.95 * len(texts) and typed < 0.1 * len(texts)


def _coded(values: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(values)
    texts = distinct.tolist()
    if (trimmed := list(map(str.strip if "".join(texts).isascii() else trim, texts))) != texts:
        merged, texts = pd.factorize(np.array(trimmed, dtype=object))
        codes = merged[codes]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object), validate=False))


def _empty_rows(cells: pd.DataFrame) -> Ints:
    names = sorted(cells, key=lambda name: cells[name].dtype.kind != "i")
    rows = np.flatnonzero(is_blank(cells[names[0]]))
    for name in names[1:]:
        if rows.size:
            rows = rows[is_blank(cells[name].iloc[rows])]
    return rows
