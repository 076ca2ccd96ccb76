"""Cumulative hazards that jump at the event times, as rates that the converters can integrate.

A jump is a band so narrow that no time asked for falls inside it. Each jump has an error of its own, but
there is no parameter for each: a question sees the jumps between two of its times only through their sum, or
nearly so, and such a *group* of jumps shares one parameter.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.rates._dual import FAR
from poissonrate.curves.rates._grid import Caveats, Gradient, Parameters
from poissonrate.curves.rates._indexing import along, pick
from poissonrate.curves.rates._sources import Case, Rates, Source

# Numbers in the gradient of an average's members, beyond which neighbouring jumps share a parameter.
GRADIENT_NUMBERS = 2**22
FEWEST_GROUPS, MOST_CORRELATED = 256, 1024


def jump_width(times: Floats, span: float) -> Floats:
    return 1e-9 * np.abs(times) + 1e-12 * span


@dataclass(frozen=True, eq=False)
class Jumps:
    """In order of stratum and time. At a row x, a jump is exp(`log_size` + (x − `centre`)'θ).

    `variance` is that of `log_size`.
    """

    stratum: Ints
    time: Floats
    log_size: Floats
    centre: Floats
    variance: Floats

    def shares(self, group: Ints, point: Floats) -> tuple[Floats, Floats]:
        """Each jump's share of its group's sum, and the log of those sums at x = 0."""
        logs, starts = self.log_size - self.centre @ point, np.flatnonzero(np.diff(group, prepend=-1))
        top = np.maximum.reduceat(logs, starts)
        sizes = np.exp(logs - top[group])
        sums = np.add.reduceat(sizes, starts)
        return sizes / sums[group], top + np.log(sums)

    def merged(self, group: Ints, point: Floats) -> "Jumps":
        """Each group as one jump, at the time of its last."""
        (share, logs), starts = self.shares(group, point), np.flatnonzero(np.diff(group, prepend=-1))
        centre = np.add.reduceat(self.centre * share[:, None], starts)
        last, variance = (
            np.append(starts[1:], len(group)) - 1,
            np.add.reduceat(self.variance * share**2, starts),
        )
        return Jumps(self.stratum[last], self.time[last], logs + centre @ point, centre, variance)


@dataclass(frozen=True, eq=False)
class JumpGrid:
    """The jumps that n curves meet.

    Attributes
    ----------
    stratum, first, last, row_design
        For each curve: its stratum, where it starts and ends, and the part of its x that stays.
    changing
        Gives the rest of x for some curves (r,) at some jumps (r | 1, b), if there are terms in time.
    zero, unknown
        (n | 1, jumps | 1), as in `RateGrid`.
    origin
        If given, each jump is spread evenly over the time since the one before; the first, since this.
    covariance
        Where the jumps' errors are not independent: given each one's group and share, returns the covariance
        of the fit's parameters followed by the logs of the groups' sums.
    """

    jumps: Jumps
    parameters: Parameters
    stratum: Ints
    first: Floats
    last: Floats
    row_design: Floats
    changing: Callable[[Ints, Ints], Floats] | None
    zero: Bools
    unknown: Bools
    caveats: Caveats
    origin: float | None = None
    covariance: Callable[[Ints, Floats], Floats] | None = None


class JumpGradient(NamedTuple):
    """A `Gradient` followed by the groups' parameters: a band moves by `load` with that of its `group`."""

    factor: Floats
    row: Floats
    cell: Floats
    group: Ints
    load: Floats
    groups: int

    def unscaled(self) -> Floats:
        shared = Gradient(*self[:3]).unscaled()
        own = (self.group[..., None] == np.arange(self.groups)) * self.load[..., None]
        return np.concatenate([shared, np.broadcast_to(own, (*shared.shape[:2], self.groups))], axis=2)

    def summed(self, weight: Floats, reached: Ints) -> Floats:
        shared, pieces = Gradient(*self[:3]).summed(weight, reached), weight.shape[1]
        found = np.zeros((*shared.shape[:2], shared.shape[2] + self.groups))
        found[..., : shared.shape[2]] = shared
        alike = len(self.group) == len(reached) == 1
        for rows in [slice(None)] if alike else [slice(r, r + 1) for r in range(len(weight))]:
            group, ends = pick(self.group, rows)[0], pick(reached, rows)[0]
            order = np.argsort(group, kind="stable")
            keys, present = group[order] * (pieces + 1) + order, np.unique(group[group >= 0])
            sums = np.zeros((len(weight[rows]), pieces + 1))
            np.cumsum((weight[rows] * pick(self.load, rows))[:, order], axis=1, out=sums[:, 1:])
            low, high = (
                np.searchsorted(keys, present * (pieces + 1) + e[:, None]) for e in (0 * ends[:1], ends)
            )
            found[rows, :, shared.shape[2] + present] = sums[:, high] - sums[:, low]
        return found


class JumpRates(Source):
    """`group` numbers the jumps that share a parameter. With `merge`, each group is a single jump too."""

    def __init__(self, grid: JumpGrid, group: Ints | None = None, *, merge: bool = False) -> None:
        jumps, point = grid.jumps, grid.parameters.estimate
        if group is None:
            group = np.arange(len(jumps.time)) * (grid.covariance is None)
        self._grid, self._groups, self._share = grid, group, jumps.shares(group, point)[0]
        if merge:
            jumps, group = jumps.merged(group, point), np.arange(group[-1] + 1)
        self._jumps, self._group = jumps, group
        share = jumps.shares(group, point)[0]
        spread = np.sqrt(np.bincount(group, jumps.variance * share**2))[group]
        self._load = np.ones(len(group)) if grid.covariance else jumps.variance * share / spread
        self._times = np.unique(jumps.time[np.isin(jumps.stratum, grid.stratum)])
        breaks = self._breaks()
        super().__init__(breaks[None], len(grid.stratum), float(grid.last.max()))
        self.first, self.last, self.caveats = _once(grid.first), _once(grid.last), grid.caveats
        self._widths, self._stratum = np.diff(breaks), _once(grid.stratum)
        self.jump_times = None if grid.origin is not None else self._times
        self.zero, self.unknown = (self._marked(mask) for mask in (grid.zero, grid.unknown))

    def _breaks(self) -> Floats:
        """The jump at `_times[k]` is band 2k + 1; there is nothing in the even bands."""
        grid, times = self._grid, self._times
        first, last = min(grid.first.min(), times.min(initial=np.inf)), grid.last.max()
        width = jump_width(np.append(times, last), last - first)
        begin = min(first, (times[:1] - width[0]).min(initial=first)) if grid.origin is None else grid.origin
        before = np.append(begin, times[:-1])[: len(times)]
        low = before if grid.origin is not None else np.maximum(times - width[:-1], before)
        end = max(last, times.max(initial=last)) + width[-1]
        return np.concatenate([[begin], np.column_stack([low, times]).ravel(), [end]])

    @cached_property
    def _keys(self) -> Ints:
        """Of the jumps, in order; those of strata that no curve is in may be wrong, and are never sought."""
        rank = np.searchsorted(self._times, self._jumps.time)
        return np.asarray(self._jumps.stratum * (len(self._times) + 1) + rank)

    def _jump_in(self, stratum: Ints, band: Ints) -> tuple[Ints, Bools]:
        """For some rows and bands: the jump, and whether there is one."""
        keys = stratum[:, None] * (len(self._times) + 1) + band // 2
        jump = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return jump, (self._keys[jump] == keys) & (band % 2 == 1)

    def _marked(self, mask: Bools) -> Bools:
        if not mask.any():
            return np.zeros((1, len(self._widths)), dtype=bool)
        jump, real = self._jump_in(self._stratum, np.arange(len(self._widths))[None])
        return np.asarray((mask if mask.shape[1] == 1 else along(mask, jump)) & real)

    @cached_property
    def parameters(self) -> Parameters:  # type: ignore[override]
        own, groups, correlated = self._grid.parameters, int(self._groups[-1]) + 1, self._grid.covariance
        return replace(
            own,
            key=own.key + hashlib.sha256(self._groups.tobytes()).hexdigest(),
            estimate=np.append(own.estimate, np.zeros(groups)),
            covariance=correlated(self._groups, self._share) if correlated else own.covariance,
        )

    def resolved(self, times: Floats, members: int, *, sums_only: bool) -> Source:
        grid, jumps = self._grid, self._grid.jumps
        # A jump belongs to the first time that is not before it, but for rounding.
        stretch = np.searchsorted(times + 1e-11 * np.abs(times), jumps.time)
        new = (np.diff(stretch, prepend=-1) != 0) | (np.diff(jumps.stratum, prepend=-1) != 0)
        if grid.origin is not None:
            new[1:] |= new[:-1].copy()  # A time may lie inside the first band of a stretch.
        merge = sums_only and not grid.changing and grid.zero.shape[1] == grid.unknown.shape[1] == 1
        if not merge:
            most = MOST_CORRELATED if grid.covariance else max(GRADIENT_NUMBERS // members, FEWEST_GROUPS)
            new[:: -(-len(new) // most)] = True
        return JumpRates(grid, np.cumsum(new) - 1, merge=merge)

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        grid, jumps, key = self._grid, self._jumps, self.parameters.key
        point, size = case.points.get(key, self.parameters.estimate[None]), grid.row_design.shape[1]
        jump, real = self._jump_in(pick(self._stratum, case.rows), band)
        row, cell = pick(grid.row_design, case.rows), -jumps.centre[jump]
        if grid.changing:
            cell = cell + grid.changing(case.rows, jump)
        theta = point[:, :size]
        by_cell = theta @ cell[0].T if len(cell) == 1 else (cell @ theta[..., None])[..., 0]
        logs = jumps.log_size[jump] + by_cell + (row * theta).sum(1, keepdims=True)
        factor = np.exp(np.minimum(logs, np.log(FAR) / 2)) * real / np.where(real, self._widths[band], 1)
        group, load = self._group[jump], self._load[jump]
        value = factor * (1 + load * along(point[:, size:], group)) if key in case.points else factor
        for kind, mask in (("zero", self.zero), ("unknown", self.unknown)):
            if mask.any():
                marked = along(pick(mask, case.rows), band)
                value = np.where(marked, self._probe(kind, case, band), value)
                factor = np.where(marked, 0.0, factor)
        value = np.broadcast_to(value, (len(case.rows), band.shape[1]))
        if not case.columns:
            return Rates(value)
        gradient = JumpGradient(factor, row, cell, np.where(real, group, -1), load, int(self._group[-1]) + 1)
        return Rates(value, gradient, case.columns[key])  # type: ignore[arg-type]

    def _probe(self, kind: str, case: Case, band: Ints) -> Floats | float:
        """What the jumps of this kind are set to, as rates: 0, or a `Probe`'s, which differs by row."""
        if case.probe is None or case.probe.kind != kind:
            return 0.0
        level = case.probe.levels(case.rows) / len(self._times)
        return np.asarray(
            (self.breaks[0, band] <= case.probe.last_start) * level / self._widths[band].clip(1e-300)
        )


def _once(values: NDArray[Any]) -> NDArray[Any]:
    """A single value if all are the same."""
    return np.asarray(values[:1] if (values == values[0]).all() else values)
