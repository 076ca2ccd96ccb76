"""From life lines to blocks: collapsed to cells, or kept as people."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import from_entries
from poissonrate._core.notes import Note
from poissonrate.followup._bands import Grid
from poissonrate.followup._patterns import find_patterns, number_keys
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._exposure import build_exposure
from poissonrate.followup.person_time._tabulate import Cells, tabulate
from poissonrate.followup.person_time._walk import all_stretches
from poissonrate.formula._values import missing_rows
from poissonrate.formula._variables import Variable
from poissonrate.study._blocks import Block
from poissonrate.study._options import Options
from poissonrate.study._screening import find_missing, pattern_keys, read_weights
from poissonrate.study._study import Rows
from poissonrate.study.time_terms._holding import cut_at_jumps
from poissonrate.study.time_terms._midpoints import Moments


@dataclass(frozen=True, eq=False)
class Tabulation:
    """How life lines become the blocks of one model.

    `joined` holds the variables that share a term with a time scale. `time_weight` names a 0/1 column and a
    scale, and gives for any breaks of it the weight of each band on the rows where that column is 1. `held`
    has, as written, the variables at whose jumps the lines are cut.
    """

    grid: Grid
    variables: tuple[Variable, ...]
    joined: tuple[Variable, ...]
    causes: tuple[int, ...]
    options: Options
    time_weight: tuple[str, str, Callable[[Floats], Floats]] | None = None
    held: tuple[Variable, ...] = ()

    def keys(self, frame: pd.DataFrame, *, joined: bool = False) -> dict[str, pd.Series]:
        keys = pattern_keys(self.joined if joined else self.variables, frame, self.grid.breaks)
        return keys if self.time_weight is None else {**keys, self.time_weight[0]: frame[self.time_weight[0]]}

    def screen(self, records: Records) -> tuple[Records, list[pd.Series], list[Note]]:
        """The usable rows, with the chosen cause as event; their pattern keys; and what was left out."""
        chosen = np.isin(np.arange(records.cause.max(initial=0) + 1), self.causes).astype(np.int32)
        records = replace(records, cause=chosen[records.cause])
        records = cut_at_jumps(records, self.held) if self.held else records
        keys = self.keys(records.data)
        missing, lacking = self.missing(records, keys)
        weightless = (read_weights(records.data, self.options) == 0) & ~missing
        if not (dropped := missing | weightless).any():
            return records, list(keys.values()), []
        notes = [
            Note(f"Left out {{rows}} missing {lacking}, with {{amounts}}.", records.tally(missing)),
            Note("Left out {rows} of weight 0, with {amounts}.", records.tally(weightless)),
        ]
        return records.take(~dropped), [key[~dropped] for key in keys.values()], notes

    def missing(self, records: Records, keys: Mapping[str, pd.Series]) -> tuple[Bools, str]:
        """A missing column matters to a term in time only if it makes the term missing."""
        timed = [v for v in self.variables if any(name in self.grid.breaks for name in v.columns)]
        plain = {variable.label for variable in self.variables}
        needed = {
            name: key
            for name, key in keys.items()
            if name in plain or not any(name in v.columns for v in timed)
        }
        for variable in timed:
            gaps = records.data[[name for name in variable.columns if name in records.data]].isna()
            if len(rows := np.flatnonzero(gaps.any(axis=1))):
                lines, lost = records.take(rows), np.zeros(len(records), dtype=bool)
                for share in (0.0, 0.5, 1.0):
                    lost[rows] |= missing_rows(variable.raw(Moments.of(lines, share).frame))
                for name in gaps:
                    earlier = needed.get(name, pd.Series(np.zeros(len(records))))
                    needed[name] = earlier.mask(lost & gaps[name].to_numpy())
        return find_missing(needed, records.data, self.options)

    def collapse(self, records: Records, pattern: Ints, example: Ints) -> Cells:
        weight = None if self.options.weights is None else read_weights(records.data, self.options)
        return tabulate(records, self.grid, pattern, example, 1, weight)

    def cell_block(self, cells: Cells) -> Block[pd.DataFrame]:
        units, unit = cells.patterns.reset_index(drop=True), cells.key // self.grid.size
        group, example = find_patterns(self.keys(units, joined=True).values(), len(units))
        size = self.grid.size
        cell, pairs = number_keys(cells.key + (group[unit] - unit) * size, len(example) * size)
        exposure = from_entries(unit, cell, cells.person_time, (len(units), len(pairs)))
        frame, offset = self._cell_frame(units.iloc[example], pairs)
        ended = np.flatnonzero(cells.events[:, 0])
        events = unit[ended], cell[ended], cells.events[ended, 0]
        return Block(units, frame, exposure, *events, np.zeros(len(units)), offset)

    def person_block(self, records: Records) -> Block[pd.DataFrame]:
        units = records.data.reset_index(drop=True)
        group, example = find_patterns(self.keys(units, joined=True).values(), len(units))
        exposure, pairs, exit_cell = build_exposure(records, self.grid, group, len(example))
        frame, offset = self._cell_frame(units.iloc[example], pairs)
        weights, ended = read_weights(units, self.options), np.flatnonzero(records.cause)
        return Block(units, frame, exposure, ended, exit_cell[ended], weights[ended], np.log(weights), offset)

    def cell_rows(self, cells: Cells) -> Rows:
        size = self.grid.size
        frame = with_times(cells.patterns.iloc[cells.key // size], self.grid.midpoints(cells.key % size))
        return Rows(frame, cells.events[:, 0], cells.person_time)

    def stretch_rows(self, records: Records) -> Rows:
        line, cell, begin, end = all_stretches(records, self.grid)
        weights = read_weights(records.data, self.options)[line] * self.band_weights(records.data, line, cell)
        events = records.cause[line] * (cell == self.grid.exit_cells(records)[line])
        frame = with_times(records.data.iloc[line], self.grid.midpoints(cell))
        axis = next(iter(records.start.values()))
        return Rows(
            frame, weights * events, weights * (end - begin), records.person[line], axis[line] + begin
        )

    def _cell_frame(self, groups: pd.DataFrame, pairs: Ints) -> tuple[pd.DataFrame, Floats]:
        """The columns and the log weight of each pair of a group and a cell."""
        names = [n for n in groups if any(n in variable.columns for variable in self.joined)]
        group, cell = pairs // self.grid.size, pairs % self.grid.size
        frame = with_times(groups[names].iloc[group], self.grid.midpoints(cell))
        return frame, np.log(self.band_weights(groups, group, cell))

    def band_weights(self, frame: pd.DataFrame, row: Ints, cell: Ints) -> Floats:
        if self.time_weight is None:
            return np.ones(len(cell))
        flag, axis, weigh = self.time_weight
        return np.where(
            frame[flag].to_numpy()[row], weigh(self.grid.breaks[axis])[self.grid.bands(cell)[axis]], 1
        )


def with_times(frame: pd.DataFrame, times: Mapping[str, ArrayLike]) -> pd.DataFrame:
    return (
        pd.concat([frame.reset_index(drop=True), pd.DataFrame(times)], axis=1)
        if times
        else frame.reset_index(drop=True)
    )
