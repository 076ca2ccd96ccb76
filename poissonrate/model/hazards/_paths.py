"""The stretches that people pass through from their starting points, as all their time scales advance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.frames import column, plain
from poissonrate._core.messages import first_few, name_rows
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._paths import follow_paths
from poissonrate.followup._patterns import find_patterns, number_keys
from poissonrate.followup._reading import POSITION_TOLERANCE
from poissonrate.formula._variables import Variable
from poissonrate.model._prediction import scale_values
from poissonrate.study._study import Scale
from poissonrate.study.cohorts._tabulation import with_times
from poissonrate.study.time_terms._holding import own_jumps, within_piece


class Paths(NamedTuple):
    """The stretches of each path.

    Attributes
    ----------
    breaks, cell
        For each path, the limits of its stretches on the first scale, and each stretch's row of `cells`.
    cells
        The columns that terms in time read.
    """

    breaks: Floats
    cell: Ints
    cells: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Departures:
    """Rows that start together, and agree on what interacts with time, share one path.

    Attributes
    ----------
    starts, speeds
        Each scale's value at each row's start, and how fast the clocks run. The first scale is the one that
        the curve runs along.
    joined
        The covariates that interact with time.
    path, example
        Each row's path, and a row of each path.
    """

    starts: Mapping[str, Floats]
    speeds: Mapping[str, Floats]
    joined: pd.DataFrame
    path: Ints
    example: Ints

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        joined: pd.DataFrame,
        scales: Mapping[str, Scale],
        speeds: Mapping[str, Floats],
    ) -> "Departures":
        starts = {name: starting_points(frame, name, scale) for name, scale in scales.items()}
        keys = [*starts.values(), *speeds.values(), *(joined[name] for name in joined)]
        return cls(starts, speeds, joined, *find_patterns(keys, len(frame)))

    @property
    def by_row(self) -> Ints:
        """`path`, or a single 0 if all rows share it."""
        return self.path if len(self.example) > 1 else self.path[:1]

    def by_path(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: by_row[self.example] for name, by_row in values.items()}

    def ends(self, scales: Mapping[str, Scale], frozen: Sequence[str]) -> Floats:
        """Where each row's path ends, without following it there."""
        outer = Grid({name: scale.breaks[[0, -1]] for name, scale in scales.items()})
        breaks = follow_paths(self.by_path(self.starts), outer, frozen, 1, self.by_path(self.speeds))[0]
        return np.asarray(breaks[:, -1][self.path])


def cut_short(scales: Mapping[str, Scale], until: float) -> Mapping[str, Scale]:
    """With the first scale ending just after `until`, so that the rate ahead is known there too."""
    along, scale = next(iter(scales.items()))
    end = until + 1e-6 * (abs(until) + abs(scale.horizon or 1.0))
    if (kept := int(np.searchsorted(scale.breaks, end))) == len(scale.breaks):
        return scales
    values = {name: by_band[:kept] for name, by_band in scale.values.items()}
    return {**scales, along: replace(scale, breaks=np.append(scale.breaks[:kept], end), values=values)}


def trace_paths(
    departures: Departures, scales: Mapping[str, Scale], frozen: Sequence[str], held: Sequence[Variable]
) -> Paths:
    """`frozen` has the scales that stand still."""
    example, grid = departures.example, Grid({name: scale.breaks for name, scale in scales.items()})
    first, speeds = departures.by_path(departures.starts), departures.by_path(departures.speeds)
    joined = departures.joined.iloc[example]
    breaks, cell = follow_paths(first, grid, frozen, len(departures.by_row), speeds)
    exact: dict[str, Floats] = {}
    index: Ints
    row: Ints
    if held:
        pace = {name: speeds.get(name, np.ones(len(example))) * (name not in frozen) for name in scales}
        breaks, cell, exact = _cut_at_jumps(held, joined, first, pace, breaks, cell)
        index, row, at = np.arange(cell.size), np.arange(len(cell)).repeat(cell.shape[1]), cell.ravel()
    else:
        group, groups = find_patterns((joined[name] for name in joined), len(example))
        cell += group[:, None] * grid.size
        index, pairs = number_keys(cell, len(groups) * grid.size)
        row, at = groups[pairs // grid.size], pairs % grid.size
    cells = cell_frame(joined.iloc[row], scales, grid.bands(at), exact)
    return Paths(breaks, index.reshape(cell.shape), cells)


def cell_frame(
    joined: pd.DataFrame, scales: Mapping[str, Scale], bands: Mapping[str, Ints], exact: Mapping[str, Floats]
) -> pd.DataFrame:
    """These covariates, with the columns that stand for each scale in `bands`."""
    times = {
        name: plain(pd.Series(values, dtype=object)).array.take(bands[on])
        for on, scale in scales.items()
        for name, values in scale.values.items()
    }
    return with_times(joined, times | dict(exact)).set_axis(joined.index)


def _cut_at_jumps(
    variables: Sequence[Variable],
    covariates: pd.DataFrame,
    starts: Mapping[str, Floats],
    pace: Mapping[str, Floats],
    breaks: Floats,
    cell: Ints,
) -> tuple[Floats, Ints, dict[str, Floats]]:
    """The paths' breaks and cells with the variables' jumps added, and what held variables read."""

    def positions(line: Ints, elapsed: Floats) -> dict[str, Floats]:
        return {name: start[line] + elapsed * pace[name][line] for name, start in starts.items()}

    def lines(line: Ints) -> Callable[[Floats], pd.DataFrame]:
        return lambda elapsed: with_times(covariates.iloc[line], positions(line, elapsed))

    line, time = own_jumps(variables, lines, breaks[:, -1] - breaks[:, 0], starts)
    rank = np.arange(len(line)) - np.searchsorted(line, line)
    jumps = np.repeat(breaks[:, -1:], rank.max(initial=-1) + 1, axis=1)
    jumps[line, rank] = breaks[line, 0] + time
    merged = np.hstack([breaks, jumps])
    order = np.argsort(merged, axis=1, kind="stable")
    band = (np.cumsum(order < breaks.shape[1], axis=1)[:, :-1] - 1).clip(0, cell.shape[1] - 1)
    merged, cell = np.take_along_axis(merged, order, axis=1), np.take_along_axis(cell, band, axis=1)
    middle = (merged[:, 1:] + merged[:, :-1]) / 2 - merged[:, :1]
    exact = positions(np.arange(len(cell)).repeat(cell.shape[1]), middle.ravel())
    return merged, cell, {within_piece(name): values for name, values in exact.items()}


def has_room(
    frame: pd.DataFrame, scales: Mapping[str, Scale], speeds: Mapping[str, Floats], frozen: Sequence[str]
) -> Bools:
    """Whether every scale that moves is short of its last break."""
    room = np.ones(len(frame), dtype=bool)
    for name in (name for name in scales if name in frame.columns and name not in frozen):
        at = scale_values(column(frame, name), name)
        room &= (at + 1e-9 * np.abs(at) < scales[name].breaks[-1]) | (speeds.get(name, 1.0) == 0)
    return room


def starting_points(frame: pd.DataFrame, name: str, scale: Scale) -> Floats:
    low, high = scale.breaks[[0, -1]]
    if name not in frame.columns:
        if np.isinf(low):
            raise DataError(
                f"The first break of {name!r} is infinite, so give its starting value in newdata."
            )
        return np.full(len(frame), low)
    start = scale_values(column(frame, name), name, scale.breaks)
    within = (start >= low - POSITION_TOLERANCE * abs(low)) & (start <= high + POSITION_TOLERANCE * abs(high))
    if (outside := ~(within & np.isfinite(start))).any():
        raise DataError(
            f"{name!r} starts at {first_few(start[outside])} in {name_rows(frame.index[outside])}, outside "
            f"its breaks, {low:g} to {high:g}. Give a starting point within them."
        )
    return start
