"""From life lines to risk sets, and to blocks in which a cell is an event time.

Times are held as *ranks*. The r-th distinct moment has the rank 2r, and 2r + 1 is just after it: that is
when a line of no length ends. A line is at risk at the ranks in (entry, exit].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.runs import Runs
from poissonrate.followup._bands import Grid
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._ties import merge_ties
from poissonrate.followup.person_time._walk import all_stretches
from poissonrate.formula._variables import Variable
from poissonrate.study._blocks import Block, Blocks, SetBlock
from poissonrate.study._screening import pattern_keys

# Cells in one block, unless the lines are more; and numbers in the design of all the blocks that are kept.
BLOCK_CELLS, KEPT_NUMBERS = 2**19, 2**26


@dataclass(frozen=True, eq=False)
class Fading:
    """Weights that change with time: `log_weight` gives them for any groups and ranks. Group 0 has none."""

    group: Ints
    log_weight: Callable[[Ints, Ints], Floats]


@dataclass(frozen=True, eq=False)
class RiskSets:
    """A set for each stratum and rank at which there are events, in that order.

    Attributes
    ----------
    lines, origin
        The lines, and the row of the study that each came from.
    entry, exit, moments
        Each line's ranks, and the distinct moments on the scale `along`.
    timed, joined
        The scales that are read at each event time, and the variables that share a term with one.
    width
        About how many columns the design has.
    """

    lines: Records
    origin: Ints
    along: str
    entry: Ints
    exit: Ints
    moments: Floats
    stratum: Ints
    log_weight: Floats
    timed: tuple[str, ...]
    joined: tuple[Variable, ...]
    width: int = 16
    fading: Fading | None = None

    def _keys(self, rank: Ints) -> Ints:
        return self.stratum * (2 * len(self.moments)) + rank

    @cached_property
    def _sets(self) -> Ints:
        return np.unique(self._keys(self.exit)[self.lines.cause > 0])

    @property
    def set_stratum(self) -> Ints:
        return self._sets // (2 * len(self.moments))

    @cached_property
    def set_rank(self) -> Ints:
        return self._sets % (2 * len(self.moments))

    @property
    def set_time(self) -> Floats:
        return self.moments[self.set_rank // 2]

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """Each line's first set, and the one after its last."""
        keys = self._keys(self.entry), self._keys(self.exit)
        if (size := int(keys[1].max()) + 1) > 8 * len(self.lines):
            first, last = (np.searchsorted(self._sets, key, "right") for key in keys)
        else:
            first, last = map(
                partial(np.take, np.bincount(self._sets, minlength=size).cumsum(), mode="clip"), keys
            )
        return first, last

    @cached_property
    def _groups(self) -> tuple[Ints, Ints]:
        """Lines whose terms in time agree at every moment, and one line of each group."""
        lines = self.lines
        keys = [*pattern_keys(self.joined, lines.data, self.timed).values()]
        for scale in (scale for scale in self.timed if scale != self.along):
            pace = lines.pace(scale) + np.zeros(len(lines))
            keys += [pace, (lines.start[scale] - pace * lines.start[self.along]).round(11)]
        return find_patterns(keys + ([self.fading.group] if self.fading else []), len(lines))

    def _extents(self, line: Ints, first: Ints, last: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """Each line's place among the groups that occur; and for those, a line and the range of sets."""
        group, example = find_patterns([self._groups[0][line], self.stratum[line]], len(line))
        low, high = first[example], last[example]
        np.minimum.at(low, group, first)
        np.maximum.at(high, group, last)
        return group, line[example], low, high

    @cached_property
    def blocks(self) -> Blocks[Block[pd.DataFrame]]:
        (first, last), sets = self.spans, len(self._sets)
        line = np.flatnonzero(last > first)
        low, high = self._extents(line, first[line], last[line])[2:]
        cells = np.cumsum(np.bincount(low, minlength=sets + 1) - np.bincount(high, minlength=sets + 1))[:-1]
        most = min(max(BLOCK_CELLS, 2 * len(line)), 2**25 // self.width)
        limits = np.append(np.flatnonzero(np.diff((np.cumsum(cells) - 1) // most, prepend=-1)), sets)
        kept = max(KEPT_NUMBERS // (self.width * max(most, len(line))), 1)
        return Blocks(self._block, list(pairwise(limits)), kept)

    def _block(self, limits: tuple[int, int]) -> Block[pd.DataFrame]:
        first, last = (np.clip(span, *limits) for span in self.spans)
        line = np.flatnonzero(last > first)
        line = line[np.argsort(last[line], kind="stable")]  # So that sums run through memory in order.
        first, last = first[line], last[line]
        group, example, low, high = self._extents(line, first, last)
        shift, owner = np.cumsum(high - low) - high, np.repeat(np.arange(len(low)), high - low)
        sets = np.arange(len(owner)) - shift[owner]
        begin, end = first + shift[group], last + shift[group]
        ended = np.flatnonzero((self.lines.cause[line] > 0) & (last == self.spans[1][line]))
        ranks, fading = self.set_rank[sets], self.fading
        return SetBlock(
            self.lines.data.iloc[line].reset_index(drop=True),
            self._cell_frame(example[owner], self.moments[ranks // 2]),
            Runs.of(begin, end, len(sets)),
            ended,
            end[ended] - 1,
            np.exp(self.log_weight[line[ended]]),
            self.log_weight[line],
            fading.log_weight(fading.group[example[owner]], ranks) if fading else np.zeros(len(sets)),
            sets=sets - limits[0],
            on_cells=True,
            set_numbers=np.arange(*limits),
            line=line,
        )

    def _cell_frame(self, line: Ints, time: Floats) -> pd.DataFrame:
        if not self.timed:
            return pd.DataFrame(index=pd.RangeIndex(len(line)))
        lines = self.lines.take(line)
        elapsed = time - lines.start[self.along]
        start = lines.between(elapsed, elapsed).start
        scales = {scale: time if scale == self.along else tidied(start[scale]) for scale in self.timed}
        names = [name for name in lines.data if any(name in variable.columns for variable in self.joined)]
        return lines.data[names].reset_index(drop=True).assign(**scales)


def tidied(values: Floats) -> Floats:
    """Put 0.1 + 0.2 on 0.3, so that a comparison in a term sees the time that was meant."""
    short = values.round(7)
    return np.where(np.abs(short - values) <= 1e-13 * np.maximum(np.abs(values), 1), short, values)


def rank_lines(lines: Records, along: str, stored: Floats | None) -> tuple[Ints, Ints, Floats]:
    """The ranks of entry and exit, and the distinct moments. `stored` has exits as the user wrote them."""
    start, slack = lines.start[along], lines.slack(along)
    entries = slice(1) if start.min() == start.max() else slice(None)
    times = np.concatenate([lines.end(along), start[entries]])
    moments, rank = merge_ties(times, np.concatenate([slack, slack[entries]]))
    exit, entry = 2 * rank[: len(lines)], np.broadcast_to(2 * rank[len(lines) :], len(lines)).copy()
    time = tidied(moments.time)
    if stored is not None:
        at, same = moments.locate(stored)
        time[at[same]] = stored[same]
    return entry, exit + (exit == entry), time


def cut_at_bands(lines: Records, breaks: dict[str, Floats]) -> tuple[Records, Ints]:
    """Pieces within one band of each scale, with a column that lies in it; and each piece's line."""
    if not breaks:
        return lines, np.arange(len(lines))
    grid = Grid(breaks)
    line, cell, begin, end = all_stretches(lines, grid)
    pieces, columns = lines.take(line).between(begin, end), {}
    for scale, band in grid.bands(cell).items():
        low, high = breaks[scale][band], breaks[scale][band + 1]
        inside = np.where(np.isfinite(low), low + 1, high - 1)
        finite = np.isfinite(low) & np.isfinite(high)
        columns[scale] = np.nan_to_num(
            np.where(finite, (np.where(finite, low, 0) + high) / 2, inside), posinf=0
        )
    return replace(pieces, data=pieces.data.assign(**columns)), line


def joined_variables(
    terms: Sequence[Sequence[int]], variables: Sequence[Variable], timed: Sequence[str]
) -> tuple[Variable, ...]:
    crossed = [term for term in terms if any(name in timed for k in term for name in variables[k].columns)]
    return tuple(variables[k] for k in sorted({k for term in crossed for k in term}))
