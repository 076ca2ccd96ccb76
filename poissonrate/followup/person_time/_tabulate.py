"""Events and person-time by covariate pattern and cell, without splitting any row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.memory import check_size
from poissonrate._core.progress import progress
from poissonrate.followup._bands import Grid
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import GIVE, Records
from poissonrate.followup.person_time._exposure import build_exposure, has_runs
from poissonrate.followup.person_time._rays import find_lattice, ray_person_time
from poissonrate.followup.person_time._strips import find_strips, strip_person_time
from poissonrate.followup.person_time._walk import all_stretches, walk

BLOCK = 32_768
DENSE_CELLS = 2**24
# Work on this many cells costs no more than setting out on a walk.
SMALL = 2**15

Route: TypeAlias = Callable[[Records, Grid, int, Floats | None], tuple[Floats, Bools]]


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
    bare = pd.DataFrame(index=pd.RangeIndex(len(records)))
    lines = replace(records, data=bare, person=pattern, source_row=None)
    key, time = _person_time(lines, grid, len(example), weight)
    ended = np.flatnonzero(records.cause > 0)
    event_key = pattern[ended] * grid.size + grid.exit_cells(lines, ended)
    row = _positions(key, event_key, len(example) * grid.size)
    if (row < 0).any():
        key, time = _add_by_key([key, event_key], [time, np.zeros(len(ended))])
        row = np.searchsorted(key, event_key)
    events = np.bincount(
        row * causes + records.cause[ended] - 1, None if weight is None else weight[ended], len(key) * causes
    )
    return Cells(records.data.iloc[example], key, time, events.reshape(len(key), causes).astype(float))


def _positions(keys: Ints, sought: Ints, size: int) -> Ints:
    """Where each of `sought` is among `keys`, or -1; all are below `size`."""
    if size > 16 * (len(keys) + len(sought)):
        return np.asarray(pd.Index(keys).get_indexer(sought))
    table = np.full(size, -1)
    table[keys] = np.arange(len(keys))
    return table.take(sought)


def _person_time(lines: Records, grid: Grid, patterns: int, weight: Floats | None) -> tuple[Ints, Floats]:
    """Take the cheapest route to the cells with person-time; `lines.person` holds the pattern."""
    if route := _shortcut(lines, grid, patterns):
        if any(scale in lines.moved for scale in grid.breaks):
            return _with_slivers(lines, grid, route, patterns, weight)
        time, visited = route(lines, grid, patterns, weight)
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


def _shortcut(lines: Records, grid: Grid, patterns: int) -> Route | None:
    """Rays or strips, if all scales advance together and either costs less than the walk."""
    if not len(lines) or patterns * grid.size > DENSE_CELLS or any(s in lines.speed for s in grid.breaks):
        return None
    # One scale is never walked, and costs about as much as a few pieces.
    pieces = len(lines) * (grid.pieces_per_line(lines) if len(grid.shape) > 1 else 4) + SMALL
    reaches = grid.reaches(lines)
    if lattice := find_lattice(reaches, min(DENSE_CELLS, 2 * pieces) / patterns):
        return partial(ray_person_time, lattice=lattice)
    if strips := find_strips(lines, grid, reaches, min(DENSE_CELLS / 4, pieces / 2) / patterns):
        return partial(strip_person_time, strips=strips)
    return None


def _with_slivers(
    lines: Records, grid: Grid, route: Route, patterns: int, weight: Floats | None
) -> tuple[Ints, Floats]:
    """A shortcut needs breaks that stay in place, so the hours beyond those that give way are walked."""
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
    time, visited = route(replace(core, moved={}), grid, patterns, weight[rows])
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
