"""A table of events and person-time as a study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.frames import numbered, select
from poissonrate.followup._patterns import find_patterns
from poissonrate.study._blocks import BLOCK, Block, Blocks, single_cell
from poissonrate.study._sample import Sample
from poissonrate.study._study import Counts, Rows, Study, digest
from poissonrate.study._time_groups import MAX_BANDS, band_term, events_along, quartiles

_ONE_CELL = pd.DataFrame(index=pd.RangeIndex(1))


@dataclass(frozen=True, eq=False)
class TableStudy(Study):
    """The rows at `positions` of `source`; the frame of `used` holds the columns that the fit reads.

    `outcome` names those that give the events and the denominator.
    """

    kind = "table"

    source: pd.DataFrame
    outcome: tuple[str, ...]
    positions: Ints
    used: Counts

    @property
    def counts(self) -> Counts:
        return self.used

    @property
    def length(self) -> int:
        return len(self.positions)

    @cached_property
    def blocks(self) -> Blocks[Block[pd.DataFrame]]:
        used = self.used
        if used.known is not None:
            return Blocks(_as_block, [used], 1)
        example = find_patterns([used.unit], self.length)[1]
        weights = used.weights[example]
        # Each unit keeps the weight of one of its rows, so that a unit of one row is that row as it stands.
        events, time = (
            np.bincount(used.unit, used.weights * x) / weights for x in (used.events, used.person_time)
        )
        units = Counts(
            used.frame.iloc[example],
            events,
            time,
            weights,
            example,
            None if used.reference is None else used.reference[example],
        )
        parts = [_take(units, part) for part in blocks(len(example), BLOCK)]
        return Blocks(_as_block, parts, len(parts))

    @property
    def time_columns(self) -> Sequence[str]:
        return ()

    def own_rows(self) -> pd.DataFrame:
        return (
            self.source.iloc[self.positions] if self.comparison and self.comparison.rates else self.used.frame
        )

    def subjects(self) -> Ints:
        return self.positions

    def clusters(self) -> NDArray[Any]:
        cluster = self.options.cluster
        return self.positions if cluster is None else np.asarray(self.used.frame[cluster])

    def row_block(self, rows: Ints | slice) -> Block[pd.DataFrame]:
        return _as_block(_take(self.used, rows))

    def row_frame(self) -> tuple[pd.DataFrame, Floats]:
        return self.used.frame.reset_index(drop=True), self.used.weights * self.used.person_time

    def block_size(self, width: int) -> int:
        return max(2**21 // width, 1)

    def subset(self, rows: Bools) -> Self:
        used = _take(self.used, rows)
        unit = find_patterns([used.unit], len(used.unit))[0]
        return replace(self, positions=self.positions[rows], used=replace(used, unit=unit))

    def rows(self, columns: Sequence[str], width: int) -> Iterator[Rows]:
        frame = select(self.source, [*self.used.frame.columns, *columns]).iloc[self.positions]
        for block in blocks(len(frame), self.block_size(width)):
            part = _take(self.used, block)
            events, time = part.weights * part.events, part.weights * part.person_time
            yield Rows(frame.iloc[block].reset_index(drop=True), events, time)

    def outcomes(self) -> pd.DataFrame:
        used = self.used
        time = used.person_time * (1 if self.denominator.kind == "expected" else self.denominator.per)
        columns = {"events": used.events, "person_time": time, "weight": used.weights}
        return pd.DataFrame(columns, index=used.frame.index)

    def time_factor(self, along: str, breaks: Floats | None) -> str:
        if breaks is not None:
            return band_term(along, breaks)
        events = events_along(self.rows([along], 4), along)
        if len(events) <= MAX_BANDS or events.index.dtype.kind not in "iuf":
            return f"factor(`{along}`)"
        return band_term(along, np.concatenate([[-np.inf], quartiles(events), [np.inf]]))

    def fingerprint(self) -> str:
        return digest(self.used.frame)

    def sample(self) -> Sample:
        return Sample(self.source, self.outcome, self.options.cluster, pd.Index(pd.unique(self.clusters())))

    def paired_rows(self, other: Self, width: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        return ((a.frame, b.frame) for a, b in zip(self.rows((), width), other.rows((), width), strict=True))


def _take(counts: Counts, rows: Ints | Bools | slice) -> Counts:
    events, time, weights = (x[rows] for x in (counts.events, counts.person_time, counts.weights))
    return Counts(
        counts.frame.iloc[rows],
        events,
        time,
        weights,
        counts.unit[rows],
        None if counts.reference is None else counts.reference[rows],
    )


def _as_block(counts: Counts) -> Block[pd.DataFrame]:
    block = single_cell(numbered(counts.frame), _ONE_CELL, counts.events, counts.person_time, counts.weights)
    reference = None if counts.reference is None else counts.reference[block.event_unit]
    return replace(block, event_reference=reference, known=counts.known)
