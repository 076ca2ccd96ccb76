"""The records of a text file: the layout comes from its two ends, and a library parses what lies between.

The file is cut into blocks of lines. The ends, and any block that is more than plain records, are cut into a
grid, which gives the layout and a sample of each column. A short file is all ends.
"""

import csv
import io
import threading
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, starmap
from typing import IO

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate._core.memory import check_size
from poissonrate.errors import DataError
from poissonrate.io.reading._archives import TOO_LARGE
from poissonrate.io.reading._delimited import split_text
from poissonrate.io.reading._layout import Grid, Layout, find_layout, is_blank
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._parsing import Part, parse
from poissonrate.io.reading._plan import Plan
from poissonrate.io.reading._scanning import Block, Zeros, scan
from poissonrate.io.reading._totals import is_total, names_total, total_note

PART_BLOCKS = 8


def read_records(file: IO[bytes], end: int, separator: str, options: Options) -> tuple[Layout, pd.DataFrame]:
    """The layout and the records up to byte `end`, as cells or in their final types, indexed by line."""
    blocks, width, zeros = scan(file, end, separator)
    # What looked plain may be part of a long title or footnote. The ends then grow, at worst until they meet.
    plain = [block for block in blocks if block.plain and block.line > (options.header or 0)]
    for middle in filter(None, map(set, (plain, plain[1:-1]))):
        blocks = [block._replace(plain=block in middle) for block in blocks]
        try:
            grid = _ends(file, blocks, separator)
        except DataError:  # The middle may lie inside a quoted value.
            continue
        body = _Body(file, blocks, grid, find_layout(grid, options.header, separator), separator, width)
        if body.is_enclosed() and (found := body.read(zeros, options)):
            return found
    grid = _ends(file, [block._replace(plain=False) for block in blocks], separator)
    layout = find_layout(grid, options.header, separator)
    return layout, grid.records(layout)


def _ends(file: IO[bytes], blocks: list[Block], separator: str) -> Grid:
    runs = [list(run) for plain, run in groupby(blocks, lambda block: block.plain) if not plain]
    sizes = [sum(block.size for block in run) for run in runs]
    check_size(6 * sum(sizes), "Reading a file of this layout", TOO_LARGE)
    parts = {}
    for run, size in zip(runs, sizes, strict=True):
        file.seek(run[0].start)
        parts[run[0].line] = file.read(size).decode("utf-8-sig")
    return split_text(parts, separator)


@dataclass
class _Body:
    """The records of a file, without its title, names and notes."""

    file: IO[bytes]
    blocks: list[Block]
    grid: Grid
    layout: Layout
    separator: str
    width: int

    def is_enclosed(self) -> bool:
        """Whether there are records before and after the plain blocks, and none is wider than those."""
        rows, middle = self.layout.rows, [block.line for block in self.blocks if block.plain]
        lines, beyond = self.grid.lines[rows], self.grid.cells[rows, self.width :]
        narrow = not any(self.layout.names[self.width :]) and (beyond == "").all()
        return bool(narrow and rows.size and lines[0] < middle[0] and middle[-1] < lines[-1])

    def read(self, zeros: Zeros, options: Options) -> tuple[Layout, pd.DataFrame] | None:
        """A closing total is set aside first, since its label would make text of a column of numbers."""
        layout, row = self.layout, self.layout.rows[-1]
        if any(map(names_total, last := self.grid.cells[row, : self.width])):
            notes = [*layout.notes, total_note(self.grid.lines[row], last)]
            above = replace(self, layout=replace(layout, rows=layout.rows[:-1], notes=notes))
            if (found := above._parse(zeros, options)) and is_total(last, found[1]):
                return found
        return self._parse(zeros, options)

    def _parse(self, zeros: Zeros, options: Options) -> tuple[Layout, pd.DataFrame] | None:
        sample = self.grid.cells[self.layout.rows, : self.width]
        plan = Plan.of(sample, self.layout.names, zeros, self.separator, options)
        cells = parse(self._parts(plan), plan, len(lines := self._lines()))
        if cells is None:
            return None
        if any(not is_blank(cells[i]).all() for i in cells.columns[len(self.layout.names) :]):
            return None
        cells.index = lines
        return replace(self.layout, numbers=plan.written_numbers()), cells

    def _lines(self) -> pd.Index:
        ends = self.grid.lines[self.layout.rows]
        if len(ends) + sum(b.lines for b in self.blocks if b.plain) == ends[-1] + 1 - ends[0]:
            return pd.RangeIndex(ends[0], ends[-1] + 1)
        middle = [np.arange(b.line, b.line + b.lines) for b in self.blocks if b.plain]
        return pd.Index(np.sort(np.concatenate([ends, *middle]), kind="stable"), copy=False)

    def _parts(self, plan: Plan) -> list[Part]:
        cuts = np.searchsorted(self.grid.lines[self.layout.rows], [block.line for block in self.blocks[1:]])
        pieces = list(zip(self.blocks, np.split(self.layout.rows, cuts), strict=True))
        lock, model = threading.Lock(), self._written([plan.model_row()])

        def read(block: Block, rows: Ints) -> bytes:
            if not block.plain:
                return self._written(self.grid.cells[rows, : self.width].tolist())
            with lock:
                self.file.seek(block.start)
                return self.file.read(block.size)

        def part(start: int) -> bytes:
            return b"".join([model, *starmap(read, pieces[start : start + PART_BLOCKS])])

        return [partial(part, start) for start in range(0, len(pieces), PART_BLOCKS)]

    def _written(self, rows: list[list[str]]) -> bytes:
        csv.writer(text := io.StringIO(), delimiter=self.separator, quoting=csv.QUOTE_ALL).writerows(rows)
        return text.getvalue().encode()
