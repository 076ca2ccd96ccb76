"""Walking life lines through any grid, a band at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate.followup._bands import Grid
from poissonrate.followup._records import Records


class Stretch(NamedTuple):
    """Parts of life lines that each lie within one cell; `begin` and `end` count from entry."""

    line: Ints
    cell: Ints
    begin: Floats
    end: Floats


def walk(records: Records, grid: Grid) -> Iterator[Stretch]:
    """Yield every line's first stretch, then the second of those that go on, and so forth."""
    spans = grid.span(records)
    bands, lasts = [first for first, _ in spans], [last for _, last in spans]
    starts = [records.start[scale] for scale in grid.breaks]
    # A clock that stands crosses nothing, so any speed will do for it.
    speeds = [
        None if (v := records.speed.get(scale)) is None else np.where(v > 0, v, 1) for scale in grid.breaks
    ]
    line, begin = np.arange(len(records)), np.zeros(len(records))
    duration, tolerance = records.duration, records.tolerance
    while len(line):
        cell, nearest, crossings = np.zeros(len(line), dtype=np.int64), np.full(len(line), np.inf), []
        for limits, stride, band, last, start, speed in zip(
            grid.breaks.values(), grid.strides, bands, lasts, starts, speeds, strict=True
        ):
            cell += band * stride
            ahead = limits[1:][band] - start
            crossings.append(np.where(band < last, ahead if speed is None else ahead / speed[line], np.inf))
            np.minimum(nearest, crossings[-1], out=nearest)
        yield Stretch(line, cell, begin, np.minimum(nearest, duration))
        # Scales that cross within rounding error of each other cross together, so no sliver arises.
        together, on = nearest + tolerance, np.flatnonzero(nearest < np.inf)
        bands = [(band + (at <= together))[on] for band, at in zip(bands, crossings, strict=True)]
        lasts, starts = [last[on] for last in lasts], [start[on] for start in starts]
        line, begin, duration, tolerance = line[on], nearest[on], duration[on], tolerance[on]


def all_stretches(records: Records, grid: Grid) -> Stretch:
    """The whole walk at once, step after step."""
    nothing = Stretch(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    return Stretch(*map(np.concatenate, zip(nothing, *walk(records, grid), strict=True)))
