"""Person-time on a regular grid of any number of scales, at a cost of people + cells.

Measure time in band widths. A line's *pass* begins when the scale that is furthest behind crosses a break,
and lasts 1. Each other scale crosses once in it, the earlier the further it leads, so that a pass has one
piece for each scale. The next pass has the same pieces, one cell further along the main diagonal. So a line
is a ray from its entry minus a ray from its exit: mark the pieces at both, and add up along the diagonals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.progress import progress
from poissonrate.followup._bands import Grid, Reach
from poissonrate.followup._records import Records

BLOCK = 16_384
# The narrowest band may hold this many steps of the lattice: widths of 2 and 5 need two.
DIVISIONS = 5
FEW_LAYERS = 2000
# Cubes that are added into bands at once, and the most in a band that counts as narrow.
SLAB, NARROW = 2**18, 4


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cubes that cover the lines, with every break that they cross on a face.

    Per scale, `origins` has where the cubes begin, and `steps` the cube at which each band that the lines
    reach begins, and then the number of cubes.
    """

    width: float
    origins: list[float]
    steps: list[Ints]
    reaches: list[Reach]

    @property
    def shape(self) -> tuple[int, ...]:
        # A spare layer takes the marks that end a ray just past the last cube.
        return tuple(int(steps[-1]) + 1 for steps in self.steps)


def find_lattice(reaches: list[Reach], most_cells: float) -> Lattice | None:
    """The widest lattice on which the breaks lie, if there is one that is small enough."""
    if not (banded := [reach for reach in reaches if len(reach.inner) > 1]):
        return None
    narrowest = min(np.diff(reach.inner).min() for reach in banded)
    # The width is measured where rounding matters least: on ages, say, and not on calendar years.
    longest = np.ptp(max(banded, key=lambda r: np.ptp(r.inner) / np.abs(r.inner).max()).inner)
    for parts in range(1, DIVISIONS + 1):
        if math.prod((r.high - r.low) * parts / narrowest + 3 for r in reaches) > most_cells:
            break
        if lattice := _lattice(reaches, float(longest / round(longest * parts / narrowest))):
            return lattice
    return None


def _lattice(reaches: list[Reach], width: float) -> Lattice | None:
    origins: list[float] = []
    steps: list[Ints] = []
    for reach in reaches:
        anchor = reach.inner[0] if len(reach.inner) else reach.low
        places = np.rint((reach.inner - anchor) / width)
        if (np.abs(anchor + places * width - reach.inner) > 1e-14 * max(-reach.low, reach.high)).any():
            return None
        before, after = math.ceil((anchor - reach.low) / width), math.floor((reach.high - anchor) / width) + 1
        before, after = max(before, 1), max(after, int(places.max(initial=0)) + 1)
        origins.append(float(anchor - before * width))
        steps.append(np.concatenate([[0], before + places, [before + after]]).astype(np.int64))
    return Lattice(width, origins, steps, reaches)


def ray_person_time(
    lines: Records, grid: Grid, groups: int, weight: Floats | None, lattice: Lattice
) -> tuple[Floats, Bools]:
    """Person-time by group (`lines.person`) and cell, flattened, and whether any line passes through."""
    shape = (groups, *lattice.shape)
    # Visits are counted in integers, because rays that cancel leave rounding error in empty cells.
    rays, visits = np.zeros(shape), np.zeros(shape, dtype=np.int32)
    for block in progress(list(blocks(len(lines), BLOCK)), "Tabulating"):
        _mark(lines.take(block), grid, lattice, None if weight is None else weight[block], rays, visits)
    _add_up_diagonals(rays)
    _add_up_diagonals(visits)
    time, seen = np.zeros((groups, *grid.shape)), np.zeros((groups, *grid.shape), dtype=bool)
    (first, *others), reached = lattice.steps, (slice(None), *(reach.bands for reach in lattice.reaches))
    for bands in blocks(len(first) - 1, max(SLAB * (len(first) - 1) // rays.size, 1)):
        edges = first[bands.start : bands.stop + 1]
        slab, steps = np.s_[:, edges[0] : edges[-1] + 1], [edges - edges[0], *others]
        seen[reached][:, bands] = met = _in_bands(visits[slab] > 0, steps)
        time[reached][:, bands] = np.where(met, _in_bands(rays[slab], steps) * lattice.width, 0)
    return time.ravel(), seen.ravel()


def _add_up_diagonals(marks: NDArray[Any]) -> None:
    """In place, for each group; a layer at a time, across the first scale unless that has very many."""
    if marks.ndim == 2:
        np.cumsum(marks, axis=1, out=marks)
        return
    layers = np.moveaxis(marks, 1 if marks.shape[1] <= FEW_LAYERS else 1 + int(np.argmin(marks.shape[1:])), 0)
    later, earlier = ((slice(None), *[part] * (marks.ndim - 2)) for part in (slice(1, None), slice(-1)))
    for before, layer in pairwise(layers):
        layer[later] += before[earlier]


def _mark(
    lines: Records, grid: Grid, lattice: Lattice, weight: Floats | None, rays: Floats, visits: Ints
) -> None:
    def add(cells: Ints, amounts: Floats | float) -> None:
        np.add.at(rays.ravel(), cells, amounts if weight is None else amounts * weight)

    strides = [math.prod(lattice.shape[k + 1 :]) for k in range(len(lattice.shape))]
    slack, diagonal = lines.tolerance / lattice.width, sum(strides)
    cube, fractions = lines.person * float(math.prod(lattice.shape)), []
    for scale, origin, stride in zip(grid.breaks, lattice.origins, strides, strict=True):
        place = (lines.start[scale] - origin) / lattice.width
        whole = np.floor(place + slack)
        cube += whole * stride
        fractions.append(place - whole)
    entry, crossings = _crossings(fractions, strides, slack)
    exit = entry + lines.duration / lattice.width
    passes = np.maximum(np.ceil(exit - slack) - 1, 0)
    exit -= passes
    first, through = cube.astype(np.int64), (passes * diagonal).astype(np.int64)
    moving = lines.duration > 0
    add(first + diagonal, entry)
    for k, (offset, length, final, reached) in enumerate(_pieces(crossings, exit, slack)):
        cell = first + offset
        last = cell + through
        beyond = last + reached * diagonal
        add(cell, length if k else length - entry)
        add(last, final - length)
        add(beyond, -final)
        present = (moving & (length > 0)).astype(np.int32)
        np.add.at(visits.ravel(), cell, present)
        np.add.at(visits.ravel(), beyond, -present)


def _crossings(
    fractions: list[Floats], strides: list[int], slack: Floats
) -> tuple[Floats, list[tuple[Floats, Ints | int]]]:
    """How far into its pass each line enters; and in order, when a scale crosses, with its stride."""
    moves: list[Ints | int] = list(strides)
    for top in range(len(fractions) - 1, 0, -1):
        for k in range(top):
            a, b = fractions[k : k + 2]
            swap = (a < b) * (moves[k + 1] - moves[k])
            fractions[k : k + 2] = np.maximum(a, b), np.minimum(a, b)
            moves[k : k + 2] = moves[k] + swap, moves[k + 1] - swap
    # Scales that cross within rounding error of each other cross together, so no sliver arises.
    for k in range(len(fractions) - 2, -1, -1):
        np.copyto(fractions[k], fractions[k + 1], where=fractions[k] - fractions[k + 1] <= slack)
    entry = fractions[-1]
    return entry, [(1 - (f - entry), move) for f, move in zip(fractions[:-1], moves, strict=False)]


def _pieces(
    crossings: list[tuple[Floats, Ints | int]], exit: Floats, slack: Floats
) -> Iterator[tuple[Ints | int, Floats | float, Floats, Bools | bool]]:
    """Each piece's cell less the first's, its length, that in the last pass, and whether this has it."""
    offset: Ints | int = 0
    begin: Floats | float = 0.0
    reached: Bools | bool = True
    left = exit
    for end, move in crossings:
        goes_on = exit > end + slack
        rest = (exit - end) * goes_on
        yield offset, end - begin, left - rest, reached
        offset, begin, left, reached = offset + move, end, rest, goes_on
    yield offset, 1 - begin, left, reached


def _in_bands(cubes: NDArray[Any], steps_by_scale: list[Ints]) -> NDArray[Any]:
    """The sums of the cubes in each cell. numpy's reduceat is fast only on wide bands of the last axis."""
    for axis, steps in enumerate(steps_by_scale, 1):
        widths = np.diff(steps)
        if widths.max() > NARROW and axis == cubes.ndim - 1:
            return np.asarray(np.add.reduceat(cubes[..., :-1], steps[:-1], axis=-1, dtype=cubes.dtype))
        layers, cubes = np.moveaxis(cubes, axis, 0), cubes.take(steps[:-1], axis=axis)
        sums = np.moveaxis(cubes, axis, 0)
        for k in range(1, NARROW):
            longer = np.flatnonzero((widths > k) & (widths <= NARROW))
            sums[longer] += layers[steps[longer] + k]
        for band in np.flatnonzero(widths > NARROW):
            np.add.reduce(layers[steps[band] : steps[band + 1]], dtype=cubes.dtype, out=sums[band])
    return cubes
