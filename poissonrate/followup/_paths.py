"""The cells that someone passes through from a starting point, with no exit in sight."""

from collections.abc import Collection, Mapping

import numpy as np

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.band_names import shown
from poissonrate._core.memory import check_size
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, count_below
from poissonrate.followup._reading import POSITION_TOLERANCE
from poissonrate.followup._records import CLOCK_TOLERANCE

# Stretches worked on at once: few enough to stay in the processor's cache.
BLOCK = 32_768


def follow_paths(
    starts: Mapping[str, Floats],
    grid: Grid,
    held: Collection[str],
    curves: int,
    speeds: Mapping[str, Floats] | None = None,
) -> tuple[Floats, Ints]:
    """Each path's breaks on the first scale and its cells, until any scale that is not `held` runs out.

    Paths with fewer cells than others are padded with bands of no width. `curves` is the number of copies
    that the caller will make. `speeds` gives some clocks' speed on each path, relative to the first scale. At
    speed 0 a clock stays in the band that ends at its value; a `held` scale, in the one that starts there.
    """
    (along, first), speeds = next(iter(starts.items())), speeds or {}
    if along in speeds and (speeds[along] != 1).any():
        raise DataError(f"A curve cannot run along {along!r} while that clock stands, or follows a dose.")
    moving = {name: limits for name, limits in grid.breaks.items() if name not in held}
    pace = {name: np.broadcast_to(speeds.get(name, 1.0), first.shape)[:, None] for name in grid.breaks}

    def wait(name: str, limits: Floats, rows: slice = slice(None)) -> Floats:
        """How long each path takes to reach a column of values, or several."""
        ahead, speed = limits - starts[name][rows, None], pace[name][rows]
        return np.asarray(np.divide(ahead, speed, out=np.full(ahead.shape, np.inf), where=speed > 0))

    duration = np.min([wait(name, limits[-1:])[:, 0] for name, limits in moving.items()], axis=0)
    size = sum(np.abs(starts[name]) / np.where(pace[name] > 0, pace[name], np.inf)[:, 0] for name in starts)
    slack = POSITION_TOLERANCE * (size + np.nan_to_num(duration, posinf=0))
    if (duration <= slack).any():
        raise DataError("A curve starts on the last break of a time scale, which leaves no time to follow.")

    def band(name: str, elapsed: Floats, rows: slice = slice(None)) -> Ints:
        """For a column of times, or several, since each path's start."""
        start, speed = starts[name][rows, None], pace[name][rows]
        values = start + (np.where(speed > 0, elapsed, 0) * speed if name in speeds else elapsed)
        # Even where there is no slack to add, what runs has left the break on which it starts.
        np.maximum(values, np.nextafter(shown(start), np.inf), out=values)
        if name in speeds:
            values = np.where(speed > 0, values, start - CLOCK_TOLERANCE * np.abs(start))
        return count_below(grid.breaks[name][1:-1], values.ravel(), or_equal=False).reshape(values.shape)

    entered = {name: band(name, slack[:, None]) for name in grid.breaks}
    steps = {
        name: int((band(name, (duration - slack)[:, None]) - entered[name]).max()) + 1 for name in moving
    }
    bands = sum(steps.values())
    check_size(
        64 * curves * bands, f"A grid of {curves:,} curves by {bands:,} bands", "Take fewer rows at a time."
    )
    breaks, cells = np.empty((len(first), bands + 1)), np.zeros((len(first), bands), dtype=np.int64)
    for rows in blocks(len(first), BLOCK // bands):
        begin, room, crossings = first[rows, None], slack[rows, None], []
        for name, count in steps.items():
            limits = moving[name][1:].take(entered[name][rows] + np.arange(count), mode="clip")
            times = limits + (begin - starts[name][rows, None])
            if name in speeds:
                times = np.where(pace[name][rows] == 1, times, begin + wait(name, limits, rows))
            crossings.append(times)
        ends = np.minimum(np.sort(np.hstack(crossings), axis=1), begin + duration[rows, None])
        breaks[rows, :1], breaks[rows, 1:] = begin, _snap(ends, moving[along], room)
        inside = np.maximum(breaks[rows, 1:] - (begin + 2 * room), room)
        for name, stride in zip(grid.breaks, grid.strides, strict=True):
            cells[rows] += stride * (band(name, inside, rows) if name in moving else entered[name][rows])
    return breaks, cells


def _snap(ends: Floats, limits: Floats, slack: Floats) -> Floats:
    """Put ends on the breaks, and on each other, where only rounding error parts them."""
    nearest = limits.take(count_below(limits, (ends - slack).ravel(), or_equal=False), mode="clip").reshape(
        ends.shape
    )
    ends = np.where(nearest <= ends + slack, nearest, ends)
    ends[:, 1:][ends[:, 1:] <= ends[:, :-1] + slack] = -np.inf
    return np.asarray(np.maximum.accumulate(ends, axis=1))
