"""Events and person-time by covariate pattern and cell, without splitting any row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.memory import check_size
from poissonrate._core.progress import progress
from poissonrate.followup._bands import Grid
from poissonrate.followup._exposure import build_exposure, has_runs
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._rays import Lattice, find_lattice, ray_person_time
from poissonrate.followup._records import GIVE, Records
from poissonrate.followup._walk import all_stretches, walk

BLOCK = 32_768
DENSE_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Cells:
    """The non-empty cells, in order. `key` is ``pattern * grid.size + cell``; `events` is cells × causes."""

    patterns: pd.DataFrame
    key: Ints
    person_time: Floats
    events: Floats


def tabulate(
    records: Records, grid: Grid, pattern: Ints, example: Ints, causes: int, weight: Floats | None = None
) -> Cells:
    """Add up lines by `pattern`; `example` holds a row of each, and `weight` multiplies a line."""
    most = min(len(example) * grid.size, len(records) * grid.pieces_per_line(records))
    check_size(
        most * (64 + 24 * len(grid.shape) + 8 * (causes + records.data.shape[1])),
        f"A table of up to {most:,.0f} cells",
        "Use wider bands, and group continuous variables before tabulating by them.",
    )
    lines = replace(records, data=pd.DataFrame(index=pd.RangeIndex(len(records))), person=pattern)
    key, time = _person_time(lines, grid, len(example), weight)
    ended = np.flatnonzero(records.cause > 0)
    event_key = pattern[ended] * grid.size
    for block in blocks(len(ended), BLOCK):
        event_key[block] += grid.exit_cells(lines.take(ended[block]))
    row = pd.Index(key).get_indexer(event_key)
    if (row < 0).any():
        key, time = _add_by_key([key, event_key], [time, np.zeros(len(ended))])
        row = np.searchsorted(key, event_key)
    events = np.bincount(
        row * causes + records.cause[ended] - 1, None if weight is None else weight[ended], len(key) * causes
    )
    return Cells(records.data.iloc[example], key, time, events.reshape(len(key), causes).astype(float))


def _person_time(lines: Records, grid: Grid, patterns: int, weight: Floats | None) -> tuple[Ints, Floats]:
    """Take the cheapest route to the cells with person-time; `lines.person` holds the pattern."""
    affordable = min(DENSE_CELLS, 8 * len(lines) + 2**16)
    steady = not any(scale in lines.speed for scale in grid.breaks)
    if steady and (lattice := find_lattice(grid, affordable / max(patterns, 1))):
        if any(scale in lines.moved for scale in grid.breaks):
            return _with_slivers(lines, grid, lattice, patterns, weight)
        time, visited = ray_person_time(lines, grid, lattice, patterns, weight)
        return np.flatnonzero(visited), time[visited]
    weight = np.ones(len(lines)) if weight is None else weight
    if has_runs(grid, patterns) or patterns * grid.size <= DENSE_CELLS:
        time = np.zeros(patterns * grid.size)
        size = max(BLOCK, len(time)) if has_runs(grid, patterns) else BLOCK
        for block in progress(list(blocks(len(lines), size)), "Tabulating"):
            _add_lines(time, lines.take(block), grid, patterns, weight[block])
        return np.flatnonzero(time), time[time != 0]
    keys: list[Ints] = [np.zeros(0, dtype=np.int64)]
    times: list[Floats] = [np.zeros(0)]
    for block in progress(list(blocks(len(lines), int(2**22 / grid.pieces_per_line(lines)))), "Tabulating"):
        line, cell, begin, end = all_stretches(lines.take(block), grid)
        keys.append(lines.person[block][line] * grid.size + cell)
        times.append((end - begin) * weight[block][line])
        # Merging only when the new stretches outnumber the old cells keeps the whole cost near linear.
        if sum(map(len, keys[1:])) > len(keys[0]):
            key, time = _add_by_key(keys, times)
            keys, times = [key], [time]
    return _add_by_key(keys, times)


def _with_slivers(
    lines: Records, grid: Grid, lattice: Lattice, patterns: int, weight: Floats | None
) -> tuple[Ints, Floats]:
    """Rays need breaks that stay in place, so the hours beyond those that give way are walked."""
    begin, end = np.zeros(len(lines)), lines.duration
    for scale in grid.breaks:
        for old, new in lines.moved.get(scale, {}).items():
            wait = old - lines.start[scale]
            if new < old:
                begin = np.maximum(begin, np.where(wait < GIVE, wait, 0))
            else:
                end = np.minimum(end, np.where(wait > lines.duration - GIVE, wait, np.inf))
    begin = np.minimum(begin, lines.duration)
    end, weight = np.maximum(begin, end), np.ones(len(lines)) if weight is None else weight
    rows = np.flatnonzero(end > begin)
    core = lines.take(rows).between(begin[rows], end[rows])
    time, visited = ray_person_time(core, grid, lattice, patterns, weight[rows])
    for first, last in ((0 * begin, begin), (end, lines.duration)):
        rows = np.flatnonzero(last - first > lines.tolerance)
        _add_lines(time, lines.take(rows).between(first[rows], last[rows]), grid, patterns, weight[rows])
    visited |= time > 0
    return np.flatnonzero(visited), time[visited]


def _add_lines(time: Floats, lines: Records, grid: Grid, patterns: int, weight: Floats) -> None:
    if has_runs(grid, patterns, lines):
        exposure, keys, _ = build_exposure(lines, grid, lines.person, patterns)
        time[keys] += exposure.transposed_dot(weight)
        return
    base = lines.person * grid.size
    for line, cell, begin, end in walk(lines, grid):
        np.add.at(time, base[line] + cell, (end - begin) * weight[line])


def _add_by_key(keys: Sequence[Ints], values: Sequence[Floats]) -> tuple[Ints, Floats]:
    key, row = np.unique(np.concatenate(keys), return_inverse=True)
    stacked = np.concatenate(values)
    total = np.zeros((len(key), *stacked.shape[1:]))
    np.add.at(total, row, stacked)
    return key, total


def add_tables(parts: Sequence[Cells], grid: Grid) -> Cells:
    """The table of several partitions together."""
    if len(parts) == 1:
        return parts[0]
    stacked = stack_frames([part.patterns for part in parts])
    pattern, example = find_patterns((stacked[name] for name in stacked), len(stacked))
    offsets = np.cumsum([0, *(len(part.patterns) for part in parts[:-1])])
    key, total = _add_by_key(
        [
            pattern[offset + part.key // grid.size] * grid.size + part.key % grid.size
            for offset, part in zip(offsets, parts, strict=True)
        ],
        [np.column_stack([part.person_time, part.events]) for part in parts],
    )
    return Cells(stacked.iloc[example], key, total[:, 0], total[:, 1:])


def stack_frames(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate partitions, which may be empty or know different categories."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    stacked = pd.DataFrame(index=pd.RangeIndex(sum(map(len, frames))))
    for name in frames[0]:
        parts = [frame[name] for frame in frames]
        if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            stacked[name] = _stack_categoricals(parts)
        elif len({part.dtype for part in parts}) == 1:
            stacked[name] = pd.concat(parts, ignore_index=True)
        else:
            stacked[name] = pd.concat(
                [part.astype(object) for part in parts], ignore_index=True
            ).infer_objects()
    return stacked


def _stack_categoricals(parts: Sequence[pd.Series]) -> pd.Categorical:
    """Keep the order of a partition that knows every level; without one, sort the levels."""
    if all(part.cat.categories.equals(parts[0].cat.categories) for part in parts):
        return union_categoricals(parts, ignore_order=True).set_ordered(parts[0].cat.ordered)
    whole = union_categoricals(parts, ignore_order=True, sort_categories=True)
    fullest = max(parts, key=lambda part: len(part.cat.categories)).dtype
    if len(fullest.categories) == len(whole.categories):
        return whole.set_categories(fullest.categories, ordered=fullest.ordered)
    return whole
