"""Follow-up in memory as a study: collapsed to cells where that pays, and otherwise kept as people."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.memory import check_size
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._exposure import has_runs
from poissonrate.followup.person_time._tabulate import Cells
from poissonrate.study._blocks import BLOCK, Block, Blocks
from poissonrate.study._sample import Sample
from poissonrate.study._screening import id_columns, read_weights
from poissonrate.study._study import Rows, digest
from poissonrate.study.cohorts._followup_study import FollowUpStudy, T
from poissonrate.study.cohorts._tabulation import Tabulation, with_times

# Pairs of person and cell in one block, and in all the blocks kept, where the rate does not factor.
BLOCK_PAIRS, KEPT_PAIRS = 2**18, 2**21
SAMPLE = 5000


def collapse_if_few(tabulation: Tabulation, records: Records, keys: Sequence[pd.Series]) -> Cells | None:
    """The table of cells, if it is cheaper to fit than the lines are."""
    grid, rows = tabulation.grid, len(records)
    per_line = 4 if len(grid.shape) == 1 else grid.pieces_per_line(records)
    most = max(per_line * rows, 20_000) / grid.size
    sample = slice(None, None, max(rows // SAMPLE, 1))
    size = len(range(rows)[sample])
    found = len(find_patterns([key.iloc[sample] for key in keys], size)[1])
    if found > most or (size < rows and found >= 0.8 * size):
        return None
    pattern, example = find_patterns(keys, rows)
    return tabulation.collapse(records, pattern, example) if len(example) <= most else None


def split_rows(tabulation: Tabulation, records: Records, width: int) -> Iterator[Rows]:
    """The lines' stretches, in blocks that leave room for `width` numbers to each."""
    size = max(int(2**21 / width / tabulation.grid.pieces_per_line(records)), 1)
    return (tabulation.stretch_rows(records.take(block)) for block in blocks(len(records), size))


def line_frame(records: Records) -> pd.DataFrame:
    """All that a fit uses of each line."""
    times = [*records.start.values(), records.duration, records.cause]
    return with_times(records.data, {f" {k}": values for k, values in enumerate(times)})


@dataclass(frozen=True, eq=False)
class MemoryStudy(FollowUpStudy):
    """The usable lines, with the chosen cause as their event."""

    records: Records
    # The user's table, where the cohort's lines were made of something else.
    table: pd.DataFrame | None = None

    @property
    def length(self) -> int:
        return len(self.records)

    @cached_property
    def _factors(self) -> bool:
        """Whether the covariates that interact with time take few enough values to join the cells."""
        sample = self.records.data.iloc[:: max(self.length // SAMPLE, 1)]
        return len(find_patterns(self.tabulation.keys(sample, joined=True).values(), len(sample))[1]) <= 200

    @cached_property
    def blocks(self) -> Blocks[Block[pd.DataFrame]]:
        if self.cells is not None:
            return Blocks(self.tabulation.cell_block, [self.cells], 1)
        parts, grid = list(blocks(self.length, self.block_size(1))), self.tabulation.grid
        if not self._factors:
            return Blocks(self.row_block, parts, KEPT_PAIRS // BLOCK_PAIRS)
        if not has_runs(grid, 1, self.records):
            pairs = self.length * grid.pieces_per_line(self.records)
            remedy = (
                "Use wider bands, or group the continuous covariates so that the model collapses to cells."
            )
            check_size(14 * pairs, f"The person-time of {pairs:,.0f} pairs of person and cell", remedy)
        return Blocks(self.row_block, parts, len(parts))

    def block_size(self, width: int) -> int:
        grid = self.tabulation.grid
        per_line = grid.pieces_per_line(self.records)
        if not self._factors:
            return max(int(min(BLOCK_PAIRS, 2**23 / width) / per_line), 1)
        return max(
            int(min(BLOCK, 2**22 / width, 2**22 / (1 if has_runs(grid, 1, self.records) else per_line))), 1
        )

    def row_block(self, rows: Ints | slice) -> Block[pd.DataFrame]:
        return self.tabulation.person_block(self.records.take(rows))

    def row_frame(self) -> tuple[pd.DataFrame, Floats]:
        frame = self.records.data.reset_index(drop=True)
        return frame, read_weights(frame, self.tabulation.options) * self.records.duration

    @property
    def recurring(self) -> str | None:
        """Without `id=`, a column named like one will do."""
        name = self.roles.id or next(iter(id_columns(self.cohort.source.table.columns)), None)
        repeats = name is not None and pd.Series(self.people(name)[self.records.cause > 0]).duplicated().any()
        return name if repeats else None

    def people(self, name: str) -> NDArray[Any]:
        person = self.records.person
        return person if self.roles.id else np.asarray(self.cohort.stored(name))[person]

    def subjects(self) -> NDArray[Any]:
        return self.records.person

    def clusters(self) -> NDArray[Any]:
        cluster = self.options.cluster
        return self.subjects() if cluster is None else np.asarray(self.records.data[cluster])

    def subset(self, rows: Bools) -> Self:
        return replace(self, records=self.records.take(rows))._collapsed()

    def _collapsed(self) -> Self:
        keys = list(self.tabulation.keys(self.records.data).values())
        return replace(self, cells=collapse_if_few(self.tabulation, self.records, keys))

    def map_lines(self, function: Callable[[Records], T]) -> list[T]:
        return [function(self.records)]

    def _rows(self, tabulation: Tabulation, more: Sequence[str], width: int) -> Iterator[Rows]:
        records = self.records
        if more:
            records = tabulation.screen(self.cohort.lines(list(dict.fromkeys([*self.columns, *more])))[0])[0]
        return split_rows(tabulation, records, width)

    def outcomes(self) -> pd.DataFrame:
        records = self.records
        weights = read_weights(records.data, self.tabulation.options)
        person, ids = pd.factorize(records.person)
        first = np.unique(person, return_index=True)[1]
        columns = {"events": records.cause, "person_time": records.duration}
        totals = {name: np.bincount(person, values) for name, values in columns.items()}
        labels = records.data.index[first] if self.roles.id is None else pd.Index(ids)
        return pd.DataFrame({**totals, "weight": weights[first]}, index=labels)

    def fingerprint(self) -> str:
        return digest(line_frame(self.records))

    def sample(self) -> Sample:
        roles, records, (cluster, clusters) = self.roles, self.records, pd.factorize(self.clusters())
        outcome, times = [name for name in (roles.entry, roles.exit, roles.event) if name], None
        if roles.id and self.options.cluster in (None, roles.id):
            entry = pd.Series(next(iter(records.start.values())))
            times = np.column_stack(
                [entry.groupby(cluster).min(), (entry + records.duration).groupby(cluster).max()]
            )
        return Sample(
            self.cohort.source.table if self.table is None else self.table,
            outcome,
            self.options.cluster or roles.id,
            pd.Index(clusters),
            times,
        )

    def _same_lines(self, other: Self) -> bool:
        a, b = self.records, other.records
        return super()._same_lines(other) or (
            all(np.array_equal(start, b.start.get(scale, ())) for scale, start in a.start.items())
            and np.array_equal(a.duration, b.duration)
            and a.data.equals(b.data.reindex(columns=a.data.columns))
        )

    def paired_rows(self, other: Self, width: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        both = self, other
        people = [pd.factorize(study.records.person)[0] for study in both]
        orders = [np.argsort(person, kind="stable") for person in people]
        per_person = sum(study.tabulation.grid.pieces_per_line(study.records) for study in both)
        nudge = 2 * max(float(study.records.tolerance.max()) for study in both)
        ranked = [person[order] for person, order in zip(people, orders, strict=True)]
        for block in blocks(int(people[0].max()) + 1, int(2**23 / width / per_person)):
            frames, starts = [], []
            for study, person, order, sorted_people in zip(both, people, orders, ranked, strict=True):
                chosen = order[slice(*np.searchsorted(sorted_people, [block.start, block.stop]))]
                rows = study.tabulation.stretch_rows(
                    replace(study.records.take(chosen), person=person[chosen])
                )
                places = pd.DataFrame(
                    {"person": rows.person, "begin": rows.begin, "row": range(len(rows.frame))}
                )
                frames.append(rows.frame)
                starts.append(places.iloc[np.lexsort((rows.person_time, places.begin))])
            moments = pd.concat(starts)[["person", "begin"]].drop_duplicates().sort_values("begin")
            moments["begin"] += nudge
            left, right = (pd.merge_asof(moments, places, on="begin", by="person").row for places in starts)
            if left.hasnans or right.hasnans:
                raise DataError(
                    "The fits measure entry on different axes. Fit both to one FollowUp to compare them."
                )
            yield frames[0].iloc[left], frames[1].iloc[right]
