"""Follow-up on Dask as a study: only the sum of its partitions' tables is held."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, midpoints
from poissonrate.followup._cohort import needs_memory
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._sources import Totals
from poissonrate.followup._tabulate import Cells, add_tables
from poissonrate.study._blocks import Block, Blocks
from poissonrate.study._followup_study import FollowUpStudy, T
from poissonrate.study._study import Rows, digest
from poissonrate.study._tabulation import Tabulation, with_times


def collapse_partition(
    records: Records, tabulation: Tabulation, also: Sequence[str] = ()
) -> tuple[Cells, Totals, list[Note]]:
    """A partition's cells, its totals and what it left out."""
    records, keys, notes = tabulation.screen(records)
    pattern, example = find_patterns([*keys, *(records.data[name] for name in also)], len(records))
    if len(example) > max(200, 0.8 * len(records)) or len(example) > 100_000:
        varied = max(records.data, key=lambda name: records.data[name].nunique())
        raise DataError(
            f"The model does not collapse to cells: one partition has {len(example):,} covariate patterns in "
            f"{len(records):,} rows, most of them from {varied!r}. On Dask, round or band it, as in "
            f"round({varied}) or cut({varied}, ...); or call .compute() on the columns that you need."
        )
    return tabulation.collapse(records, pattern, example), Totals.of(records, 1), notes


@dataclass(frozen=True, eq=False)
class DaskStudy(FollowUpStudy):
    cells: Cells
    lines: int

    @property
    def length(self) -> int:
        return self.lines

    @property
    def has_subjects(self) -> bool:
        return False

    @cached_property
    def blocks(self) -> Blocks[Block[pd.DataFrame]]:
        return Blocks(self.tabulation.cell_block, [self.cells], 1)

    def _refuse(self, *_: object) -> NoReturn:
        raise needs_memory("Working person by person (robust variance, residuals, cross-validation)")

    subjects = clusters = row_block = row_frame = block_size = subset = outcomes = sample = _refuse  # type: ignore[assignment]

    def _map_lines(self, function: Callable[[Records], T]) -> list[T]:
        screen = self.tabulation.screen
        return self.cohort.map(lambda records: function(screen(records)[0]), self.columns)[0]

    @property
    def recurring(self) -> str | None:
        def repeats(lines: Records) -> bool:
            return bool(pd.Series(lines.person[lines.cause > 0]).duplicated().any())

        return self.roles.id if self.roles.id and any(self._map_lines(repeats)) else None

    def _collapsed(self) -> Self:
        return replace(self, cells=self._table(self.tabulation, ()))

    def _rows(self, tabulation: Tabulation, more: Sequence[str], width: int) -> Iterator[Rows]:
        yield tabulation.cell_rows(self._table(tabulation, more))

    def _table(self, tabulation: Tabulation, more: Sequence[str]) -> Cells:
        collapse = partial(collapse_partition, tabulation=tabulation, also=more)
        parts = self.cohort.map(collapse, list(dict.fromkeys([*self.columns, *more])))[0]
        return add_tables([cells for cells, _, _ in parts], tabulation.grid)

    def fingerprint(self) -> str:
        rows = self.tabulation.cell_rows(self.cells)
        rounded = rows.person_time.astype(np.float32)  # The partitioning must not matter.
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
