"""A table or follow-up whose rows have a rate of their own at each level of one column."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.formula._design import Design
from poissonrate.formula._matrix import matrix_positions
from poissonrate.study._blocks import Block, Blocks, ModelMatrix, SetBlock
from poissonrate.study._coding import code_block, split_terms
from poissonrate.study._study import Study
from poissonrate.study._table_study import TableStudy
from poissonrate.study.cohorts._memory_study import MemoryStudy
from poissonrate.study.profiled._cox_study import recast


@dataclass(frozen=True, eq=False)
class Levels:
    """The distinct `values`, each row's `level`, and each level's set: -1 if it has no events."""

    values: pd.Series
    level: Ints
    set: Ints


def row_events(study: Study) -> Floats:
    """Unweighted."""
    if study.counts:
        return study.counts.events
    assert isinstance(study, MemoryStudy)
    return study.records.cause.astype(float)


class Absorbing(Study):
    """What an absorbed factor changes in a study. The design has no intercept."""

    @cached_property
    def design(self) -> Design:
        return Design(super().design.terms[1:])

    @cached_property
    def levels(self) -> Levels:
        values = self.row_frame()[0][self.options.absorb]
        level, example = find_patterns([values], len(values))
        has_events = np.bincount(level, row_events(self)) > 0
        if not has_events.any():
            raise DataError("There are no events, so the absorbed levels leave nothing to estimate.")
        return Levels(values.iloc[example], level, np.where(has_events, np.cumsum(has_events) - 1, -1))

    def model_matrix(self, design: Design, *, apart: bool = True) -> ModelMatrix:
        """The levels without events have a rate of 0, and say nothing of the coefficients."""
        sets = self.levels.set[self.levels.level]
        order = np.argsort(sets, kind="stable")[np.count_nonzero(sets < 0) :]
        starts = np.flatnonzero(np.diff(sets[order], prepend=-1))
        size = self.block_size(len(design.names) + 1)
        limits = np.append(starts[np.diff(starts // size, prepend=-1) > 0], len(order))
        parts = [order[low:high] for low, high in pairwise(limits)]
        by_unit, by_cell = split_terms(design, self.time_columns)
        kept = max(self.blocks.kept * len(parts) // len(self.blocks), 1)
        coded = Blocks(self._set_block, parts, kept, keep=False).map(
            partial(code_block, by_unit=by_unit, by_cell=by_cell), keep=False
        )
        return ModelMatrix(coded, (matrix_positions(design, by_unit), matrix_positions(design, by_cell)))

    def _set_block(self, rows: Ints) -> Block[pd.DataFrame]:
        block, sets = self.row_block(rows), self.levels.set[self.levels.level[rows]]
        if (np.bincount(sets - sets[0], block.exposure.dot(np.ones(block.shape[1]))) <= 0).any():
            raise DataError(
                f"A level of {self.options.absorb!r} has events but no person-time, so its rate is infinite. "
                'Use zero_length="drop".'
            )
        return SetBlock(
            **{field.name: getattr(block, field.name) for field in fields(block)},
            sets=sets - sets[0],
            on_cells=False,
            set_numbers=np.arange(sets[0], sets[-1] + 1),
            line=rows,
        )

    def finer_breaks(
        self, coefficients: Floats, root: Floats, at_boundary: bool
    ) -> tuple[Mapping[str, Floats], bool] | None:
        """Judged at the events alone, as on the boundary, for the coefficients give no rates."""
        return super().finer_breaks(coefficients, root, True)


class AbsorbingTable(Absorbing, TableStudy):
    pass


class AbsorbingFollowUp(Absorbing, MemoryStudy):
    pass


def absorbing(study: Study) -> Absorbing:
    kind = AbsorbingTable if study.counts else AbsorbingFollowUp
    return recast(study, kind, formula=replace(study.formula, intercept=True))
