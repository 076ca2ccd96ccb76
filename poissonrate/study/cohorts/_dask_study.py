"""Follow-up on Dask as a study: the sum of its partitions' tables, or else people who stay on the workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from poissonrate._core.notes import Note
from poissonrate.followup._bands import Grid, midpoints
from poissonrate.followup._cohort import Cohort, needs_memory
from poissonrate.followup._partitions import stream
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._sources import Totals
from poissonrate.followup.person_time._tabulate import Cells, add_tables
from poissonrate.formula._design import Design
from poissonrate.study._blocks import Block, Blocks
from poissonrate.study._sample import row_hashes
from poissonrate.study._study import Rows, Study, digest
from poissonrate.study.cohorts._dask_blocks import DaskBlocks
from poissonrate.study.cohorts._followup_study import FollowUpStudy, T
from poissonrate.study.cohorts._memory_study import MemoryStudy, line_frame, split_rows
from poissonrate.study.cohorts._tabulation import Tabulation, with_times

# Without a cluster, the blocks of up to so many lines, or stretches of them, are kept between passes.
KEPT_LINES = 2**22


def collapse_partition(
    records: Records, tabulation: Tabulation, also: Sequence[str] = ()
) -> tuple[Cells | None, Totals, list[Note]]:
    """A partition's cells, if it collapses to any; its totals; and what it left out."""
    records, keys, notes = tabulation.screen(records)
    keys, most = [*keys, *(records.data[name] for name in also)], min(max(200, 0.8 * len(records)), 100_000)
    cells = None
    if all(key.dtype.kind != "f" or key.nunique() <= most for key in keys):
        pattern, example = find_patterns(keys, len(records))
        cells = tabulation.collapse(records, pattern, example) if len(example) <= most else None
    return cells, Totals.of(records, 1), notes


def map_usable(
    cohort: Cohort, tabulation: Tabulation, columns: Sequence[str], function: Callable[[Records], T]
) -> list[T]:
    """Apply `function` to the lines of each partition that the fit can use."""
    return cohort.map(lambda records: function(tabulation.screen(records)[0]), columns)[0]


def whole_table(parts: Sequence[tuple[Cells | None, Totals, list[Note]]], grid: Grid) -> Cells | None:
    """From each partition's `collapse_partition`."""
    tables = [cells for cells, _, _ in parts if cells is not None]
    return add_tables(tables, grid) if len(tables) == len(parts) else None


@dataclass(frozen=True, eq=False)
class DaskStudy(FollowUpStudy):
    lines: int

    @property
    def length(self) -> int:
        return self.lines

    @property
    def has_subjects(self) -> bool:
        return False

    @cached_property
    def blocks(self) -> Blocks[Block[pd.DataFrame]]:
        if self.cells is not None:
            return Blocks(self.tabulation.cell_block, [self.cells], 1)
        grid, joined = self.tabulation.grid, self.tabulation.joined
        in_runs = len(grid.shape) <= 1 and all(name in grid.breaks for v in joined for name in v.columns)
        entries = self.lines * (1 if in_runs else sum(grid.shape) / 4)
        return DaskBlocks(partial(self._tasks, _blocks_of, None), entries <= KEPT_LINES)

    def in_parts(self, function: Callable[[Study], T]) -> Iterator[T]:
        """Apply `function` to each partition that has lines, as a study in memory with this design."""
        tasks = self._tasks(lambda part: [function(part)] if part.length else [], self.design)
        return (result for found in stream(tasks) for result in found)

    def _tasks(self, function: Callable[[MemoryStudy], Any], design: Design | None) -> list[Any]:
        # The cohort holds the whole table, and the reference rates travel in the tabulation.
        common = {field.name: getattr(self, field.name) for field in fields(FollowUpStudy)}
        common |= {"cohort": None, "comparison": None, "cells": None}
        return self.cohort.tasks(partial(_as_study, function, common, design), self.columns)

    def _refuse(self, *_: object) -> NoReturn:
        raise needs_memory(
            "Working person by person (residuals, cross-validation, the joint robust variance of two fits)"
        )

    subjects = clusters = row_block = row_frame = block_size = subset = outcomes = sample = _refuse  # type: ignore[assignment]

    def map_lines(self, function: Callable[[Records], T]) -> list[T]:
        return map_usable(self.cohort, self.tabulation, self.columns, function)

    @property
    def recurring(self) -> str | None:
        def repeats(lines: Records) -> bool:
            return bool(pd.Series(lines.person[lines.cause > 0]).duplicated().any())

        return self.roles.id if self.roles.id and any(self.map_lines(repeats)) else None

    def _collapsed(self) -> Self:
        return replace(self, cells=self.cells and self._table(self.tabulation, ()))

    def _rows(self, tabulation: Tabulation, more: Sequence[str], width: int) -> Iterator[Rows]:
        if self.cells is not None and (cells := self._table(tabulation, more)) is not None:
            yield tabulation.cell_rows(cells)
            return
        tasks = self.cohort.tasks(lambda lines: tabulation.screen(lines)[0], self._with(more))
        for lines in stream(tasks, batch=1):
            yield from split_rows(tabulation, lines, width)

    def _with(self, more: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*self.columns, *more]))

    def _table(self, tabulation: Tabulation, more: Sequence[str]) -> Cells | None:
        collapse = partial(collapse_partition, tabulation=tabulation, also=more)
        return whole_table(self.cohort.map(collapse, self._with(more))[0], tabulation.grid)

    def fingerprint(self) -> str:
        """The partitioning does not matter, as long as it leaves the model collapsed, or not."""
        if self.cells is None:
            sums = self.map_lines(lambda lines: int(row_hashes(line_frame(lines)).sum()))
            return f"{sum(sums) % 2**64:016x}"
        rows = self.tabulation.cell_rows(self.cells)
        rounded = rows.person_time.astype(np.float32)
        return digest(with_times(rows.frame, {" d": rows.events, " y": rounded}))

    def paired_rows(self, other: Self, width: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """From one table on the breaks and columns of both."""
        cohort = self.cohort.joined(other.cohort)
        grid = Grid({scale: cohort.breaks[scale] for scale in (*other.time_columns, *self.time_columns)})
        tabulation = replace(
            other.tabulation,
            variables=(*self.variables, *other.variables),
            held=(*self.tabulation.held, *other.tabulation.held),
            grid=grid,
        )
        columns = tuple(dict.fromkeys([*self.columns, *other.columns]))
        for rows in replace(other, cohort=cohort, tabulation=tabulation, columns=columns).rows((), 1):
            yield self._at_own_midpoints(rows.frame), other._at_own_midpoints(rows.frame)

    def _at_own_midpoints(self, frame: pd.DataFrame) -> pd.DataFrame:
        own = self.tabulation.grid.breaks.items()
        return frame.assign(**{s: midpoints(b)[np.searchsorted(b[1:-1], frame[s])] for s, b in own})


def _as_study(
    function: Callable[[MemoryStudy], T], common: dict[str, Any], design: Design | None, lines: Records
) -> T:
    study = MemoryStudy(**common, records=common["tabulation"].screen(lines)[0])
    if design is not None:
        vars(study)["design"] = design  # That of the whole, since a partition may lack levels.
    return function(study)


def _blocks_of(study: MemoryStudy) -> Blocks[Block[pd.DataFrame]]:
    return study.blocks if study.length else Blocks(study.row_block, [], 0)
