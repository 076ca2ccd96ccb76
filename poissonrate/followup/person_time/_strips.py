"""Person-time on any grid of two scales x and y, at a cost of people + strips × path.

Along a line y − x is constant. It decides which of two breaks is crossed first, so the differences between a
break of y and one of x cut the plane into diagonal *strips*, in each of which all lines follow one path of
cells. The cell in bands i and j is step i + j of its path, and a line's time in it is linear in y − x. So the
number of lines that pass right through each step, and their sum of y − x, give the table; both are
cumulative sums of marks. The cells in which a line starts and ends get their time directly.
"""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.progress import progress
from poissonrate.followup._bands import Grid, Reach, count_below
from poissonrate.followup._records import Records

BLOCK = 16_384


@dataclass(frozen=True, eq=False)
class Strips:
    """`edges` has the values of y − x at which the strips begin and end; less than `noise` is rounding."""

    x: Reach
    y: Reach
    edges: Floats
    noise: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges) - 1, len(self.x.inner) + len(self.y.inner) + 1

    def paths(self, grid: Grid) -> tuple[Ints, Floats, Floats]:
        """By strip and inner step: the cell, the time in it along the strip's lower edge, and its slope."""
        lower, middle = self.edges[:-1, None], (self.edges[:-1, None] + self.edges[1:, None]) / 2
        breaks = np.concatenate([self.x.inner, self.y.inner])
        of_y = np.repeat([0, 1], [len(self.x.inner), len(self.y.inner)])
        order = np.argsort(breaks - of_y * middle, axis=1, kind="stable")
        crossed = of_y[order]
        time = np.diff(breaks[order] - crossed * lower, axis=1)
        corner = self.x.first * grid.shape[1] + self.y.first
        cell = corner + np.cumsum(np.where(crossed, 1, grid.shape[1]), axis=1)[:, :-1]
        return cell, np.where(time > self.noise, time, 0), -np.diff(crossed, axis=1).astype(float)


def find_strips(lines: Records, grid: Grid, reaches: list[Reach], most_steps: float) -> Strips | None:
    """The strips in which the lines lie, unless their paths have too many steps in all."""
    if len(reaches) != 2 or len(reaches[0].inner) * len(reaches[1].inner) > most_steps:
        return None
    (x, y), (along_x, along_y) = reaches, (lines.start[scale] for scale in grid.breaks)
    noise = 4e-15 * (max(-x.low, x.high) + max(-y.low, y.high))
    ahead, margin = along_y - along_x, 2 * float(lines.tolerance.max()) + 4 * noise
    low, high = ahead.min() - margin, ahead.max() + margin
    edges = np.unique(y.inner[:, None] - x.inner)
    edges = np.concatenate([[low], edges[(edges > low) & (edges < high)], [high]])
    strips = Strips(x, y, edges[np.diff(edges, append=np.inf) > noise], noise)
    return strips if 0 < strips.shape[0] * strips.shape[1] <= most_steps else None


def strip_person_time(
    lines: Records, grid: Grid, groups: int, weight: Floats | None, strips: Strips
) -> tuple[Floats, Bools]:
    """Person-time by group (`lines.person`) and cell, flattened, and whether any line passes through."""
    time = np.zeros(groups * grid.size)
    # The lines, those of them that are off their strip's edge, Σ weight · distance from it, and Σ weight.
    marks = np.zeros((3 if weight is None else 4, groups, *strips.shape))
    for block in progress(list(blocks(len(lines), BLOCK)), "Tabulating"):
        _mark(lines.take(block), grid, strips, None if weight is None else weight[block], time, marks)
    passing, off_edge, distance, *weighted = np.cumsum(marks, axis=-1, out=marks)[..., 1:-1]
    cell, on_edge, slope = strips.paths(grid)
    # Counts are exact, whereas marks that cancel leave rounding error in empty cells.
    used = np.where(on_edge > 0, passing, off_edge * (slope > 0)) > 0
    amounts = (weighted[0] if weighted else passing) * on_edge + distance * slope
    cells, visited = (np.arange(groups)[:, None, None] * grid.size + cell)[used], time > 0
    np.add.at(time, cells, amounts[used])
    visited[cells] = True
    return time, visited


def _mark(
    lines: Records, grid: Grid, strips: Strips, weight: Floats | None, time: Floats, marks: Floats
) -> None:
    (x, y), (of_x, of_y) = (lines.start[scale] for scale in grid.breaks), grid.breaks.values()
    (i, last_i), (j, last_j) = grid.span(lines)
    ahead = y - x
    strip = count_below(strips.edges[1:-1], ahead + lines.tolerance, or_equal=True)
    distance = ahead - strips.edges.take(strip)
    # Scales that cross within rounding error of each other cross together, so no sliver arises.
    off_edge = distance > lines.tolerance
    y, distance = y - distance * ~off_edge, distance * off_edge
    first, last = i + j, last_i + last_j
    several = last > first
    head = np.where(several, np.minimum(of_x.take(i + 1) - x, of_y.take(j + 1) - y), lines.duration)
    tail = np.where(several, lines.duration - np.maximum(of_x.take(last_i) - x, of_y.take(last_j) - y), 0)
    base = lines.person * grid.size
    for row, column, amount in ((i, j, head), (last_i, last_j, tail)):
        np.add.at(time, base + row * grid.shape[1] + column, amount if weight is None else amount * weight)
    path = (lines.person * strips.shape[0] + strip) * strips.shape[1] - (strips.x.first + strips.y.first)
    begin, end = path + first + several, path + last
    ones = np.ones(len(lines)), off_edge.astype(float)
    amounts = (*ones, distance) if weight is None else (*ones, distance * weight, weight)
    for target, amount in zip(marks, amounts, strict=True):
        np.add.at(target.ravel(), begin, amount)
        np.subtract.at(target.ravel(), end, amount)
