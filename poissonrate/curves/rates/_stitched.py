"""One curve out of several, each of which holds for a stage of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.rates._grid import Gradient, RateFunction, RateGrid


@dataclass(frozen=True, eq=False)
class Stitched:
    """The bands of each of `parts` in turn; `sizes` has their numbers."""

    parts: Sequence[RateFunction]
    sizes: Sequence[int]

    def __len__(self) -> int:
        return len(self.parts[0])

    def evaluate(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Gradient]:
        rates, factor, whole = np.zeros(1), np.zeros(1), np.zeros(1)
        for part, size in zip(self.parts, self.sizes, strict=True):
            own, gradient = part.evaluate(point, rows, band.clip(0, size - 1))
            inside, band = (band >= 0) & (band < size), band - size
            rates, factor = np.where(inside, own, rates), np.where(inside, gradient.factor, factor)
            whole = np.where(inside[..., None], gradient.unscaled(), whole)
        return rates, Gradient(factor, np.zeros((1, whole.shape[-1])), whole)


def next_start(grids: Sequence[RateGrid], starts: Sequence[Floats], moment: Floats, room: Bools) -> Floats:
    """`moment` for the curves that reach it, and infinity for those that have ended by then.

    One that would end at that very moment goes on if it has `room`: its clock stops on the last break.
    """
    last = _of_last_stage([_end(grid) for grid in grids], starts)
    slack = 1e-12 * np.abs(moment.clip(max=1e300))
    return np.where(moment < last + np.where(room, slack, -slack), moment, np.inf)


def stitch(grids: Sequence[RateGrid], starts: Sequence[Floats]) -> RateGrid:
    """Each grid holds from its start until the next. A curve ends with the last stage that it reaches."""
    if len(grids) == 1:
        return grids[0]
    count, sizes = len(starts[0]), [grid.breaks.shape[1] - 1 for grid in grids]
    last = _of_last_stage([grid.breaks[:, -1] for grid in grids], starts)
    edges = [np.minimum(edge, last)[:, None] for edge in (*starts, last)]
    ends = [grid.breaks[:, 1:].clip(edges[k], edges[k + 1]) for k, grid in enumerate(grids)]

    def joined(name: str) -> Any:
        return np.hstack(
            [np.broadcast_to(getattr(g, name), (count, size)) for g, size in zip(grids, sizes, strict=True)]
        )

    # The curve is far past the data in the first stage that it does not leave in time.
    reach = [np.maximum(g.caveats.reach, start) for g, start in zip(grids, starts, strict=True)]
    far = [np.where(r < stop, r, np.inf) for r, stop in zip(reach, [*starts[1:], np.inf], strict=True)]
    first, hint = grids[0], max((grid.caveats.end_hint for grid in grids), key=len)
    return replace(
        first,
        breaks=np.hstack([edges[0], *ends]),
        rates=Stitched([grid.rates for grid in grids], sizes),
        zero=joined("zero"),
        unknown=joined("unknown"),
        added=None if first.added is None else joined("added"),
        end=None if first.end is None else _of_last_stage([_end(grid) for grid in grids], starts),
        caveats=replace(first.caveats, reach=np.min(far, axis=0), end_hint=hint, timers={}),
    )


def _end(grid: RateGrid) -> Floats:
    return grid.breaks[:, -1] if grid.end is None else np.minimum(grid.end, grid.breaks[:, -1])


def _of_last_stage(values: Sequence[Floats], starts: Sequence[Floats]) -> Floats:
    found = values[0]
    for value, start in zip(values, starts, strict=True):
        found = np.where(np.isfinite(start), value, found)
    return found
