"""The likelihood region of an excess rate, which may come in several parts, and may have no end.

As an excess rate falls to 0 the likelihood levels out, at that of the reference rates alone. So a profile can
stay within reach for ever, or come back within it after a dip. A rate whose estimate is 0 may come alive
along it, so profiles are over all the parameters.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize

from poissonrate._core.arrays import Floats
from poissonrate._core.region import Region
from poissonrate.errors import FitError
from poissonrate.estimation.additive._climbing import climb
from poissonrate.estimation.additive._landscape import Landscape
from poissonrate.estimation.additive._search import search

# In units of the log excess: a profile that lasts this far has no end; and where others are sought beyond it.
_FAR, _BEYOND = 1e5, np.array([1e-4, 1e-4, 1, 10])


@dataclass(frozen=True, eq=False)
class ExcessRegion(Region):
    rough: Landscape = field(kw_only=True)

    @cached_property
    def landscape(self) -> Landscape:
        return self.rough.suited(self.estimate, self.top.information)

    def reach(self, direction: Floats, fall: float) -> float:
        point = self._edge(self._padded(direction), fall)
        return np.inf if point is None else float(self._padded(direction) @ point)

    def farthest(self, direction: Floats, fall: float) -> Floats:
        """A point of `full`."""
        if (point := self._edge(self._padded(direction), fall)) is None:
            raise FitError(
                "The data cannot rule out an excess rate of 0 for some or all, so the likelihood region has "
                "no end and this has no profile limits. Simplify the model, or fit the SMR with excess=False."
            )
        return point

    def profile(self, direction: Floats, value: float, start: Floats) -> tuple[Floats, float]:
        """The point is one of `full`."""
        direction = self._padded(direction)
        bases = np.vstack([start if len(start) == len(direction) else self.summit, self._peaks[0][:3]])
        bases = self._onto(bases, direction, value)
        if self.is_convex:
            points, heights = climb(self.landscape.expand, bases[:1], self.landscape.moves(direction))
        else:
            points, heights = search(self.landscape, bases, direction, -np.inf)
        return points[0], min(self.top.value - heights[0], 1e30)

    @cached_property
    def is_convex(self) -> bool:
        return self.landscape.is_plain(self.estimate, self.top.information)

    def outposts(self, edge: Floats, direction: Floats, fall: float) -> Floats:
        land, floor, (peaks, heights) = self.landscape, self.top.value - fall, self._peaks
        found = peaks[1:][heights[1:] > floor][:6]
        if self.is_convex or not 0 < (length := np.linalg.norm(direction)) < np.inf:
            return found
        direction = direction / length
        points, heights = search(land, self._beyond(edge, direction), direction, floor, effort=0.25)
        return np.vstack([found, land.distinct(points[heights > floor])[:3]])

    def _padded(self, direction: Floats) -> Floats:
        return np.append(direction, np.zeros(len(self.landscape.constant) - len(direction)))

    @cached_property
    def _woken(self) -> Floats:
        return np.asarray(self.summit - np.append(0 * self.estimate, 4 * self.recession))

    @cached_property
    def _peaks(self) -> tuple[Floats, Floats]:
        """The summit and the other peaks, with their heights."""
        points = self.summit[None]
        if not self.is_convex:
            found, heights = search(self.landscape, points, None, self.top.value - 8)
            points = self.landscape.distinct(np.vstack([points, found[heights > self.top.value - 20]]))
        return points, self.landscape.heights(points)

    def _needs_no_excess(self, floor: float) -> bool:
        """Then any ratios at all will do, on an excess that is small enough."""
        with np.errstate(all="ignore"):
            value, score = self.full.value_and_score(-100 * self.landscape.constant)
        return bool(np.abs(score) @ self.landscape.units < 1e-20 and value > floor)

    def _edge(self, direction: Floats, fall: float) -> Floats | None:
        """The farthest point, or None if there is none. Walk out from each peak, and look beyond the end."""
        land, floor = self.landscape, self.top.value - fall
        lowers = direction @ land.constant < 1e-9 * land.unit(direction)
        if lowers and not land.penalty.any() and self._needs_no_excess(floor):
            return None
        inside = self._peaks[0][self._peaks[1] > floor]
        edge = self._iterate(direction, fall) if len(inside) == 1 and not len(self.recession) else None
        for _ in range(20):
            if edge is None and (edge := self._walk(inside[:8], direction, floor)) is None:
                return None
            if self.is_convex:
                return edge
            points, heights = search(land, self._beyond(edge, direction), direction, floor)
            if not heights[0] > floor:
                return edge
            inside, edge = land.distinct(points[heights > floor]), None
        raise FitError("A profile limit could not be found among the likelihood's peaks. Simplify the model.")

    def _beyond(self, edge: Floats, direction: Floats) -> Floats:
        """Starts past the end of a ridge: just past it, with any rates of 0 given a little; and far past."""
        revived = np.append(edge[: len(self.estimate)], self._woken[len(self.estimate) :])
        points = np.array([edge, revived, edge, edge][: 4 if self.landscape.listing else 2])
        return self._onto(
            points, direction, direction @ edge + self.landscape.unit(direction) * _BEYOND[: len(points)]
        )

    def _tangents(self, points: Floats, direction: Floats) -> Floats:
        """For each point, a step along its ridge that raises ``direction @ point`` by 1."""
        units = self.landscape.units
        sizes, axes = np.linalg.eigh(np.nan_to_num(self.landscape.expand(points)[2]) * np.outer(units, units))
        sizes = np.abs(sizes) + 1e-10 * np.abs(sizes).max(axis=1, keepdims=True) + 1e-9
        ways = units * np.einsum("bij,bj->bi", axes, direction * units @ axes / sizes)
        return np.asarray(ways / (ways @ direction)[:, None])

    def _onto(self, points: Floats, direction: Floats, values: Floats | float) -> Floats:
        """Moved to these values of ``direction @ point``: along their ridges, or straight if better."""
        gaps = (values - points @ direction)[:, None]
        ways = self._tangents(points, direction), direction / (direction @ direction)
        along, straight = (points + gaps * way for way in ways)
        first, second = (self.landscape.heights(moved) for moved in (along, straight))
        return np.where((first >= second)[:, None], along, straight)

    def _walk(self, points: Floats, direction: Floats, floor: float) -> Floats | None:
        """Follow the ridge of each point while it stays above `floor`, and return the farthest end."""
        land, moves = self.landscape, self.landscape.moves(direction)
        unit, points = land.unit(direction), points.copy()
        ways, strides = self._tangents(points, direction), np.full(len(points), unit / 4)
        far, growth = (points @ direction).max() + _FAR * unit, np.full(len(points), 3.0)
        for _ in range(400):
            if (points @ direction).max() > far:
                return None
            # Those behind need only be seen to stop; the leader's end is bracketed.
            lead = int((points @ direction).argmax())
            if not len(at := np.flatnonzero(strides > 1e-3 * unit)):
                if (
                    edge := self._root(points[lead], ways[lead], 8 * strides[lead], direction, floor)
                ) is not None:
                    return edge
                strides[lead] = 4e-3 * unit
                continue
            found, heights = climb(land.expand, points[at] + strides[at, None] * ways[at], moves, floor, 1e-7)
            good, bad = at[heights > floor], at[~(heights > floor)]
            ways[good] = (found[heights > floor] - points[good]) / strides[good, None]
            points[good] = found[heights > floor]
            if len(bad):
                ways[bad] = self._tangents(points[bad], direction)
            strides[good] *= growth[good]
            strides[bad] /= 4
            growth[good], growth[bad] = (2 * growth[good]).clip(max=3), 0.5
        raise FitError("A profile limit could not be found. Simplify the model.")

    def _root(
        self, point: Floats, way: Floats, stride: float, direction: Floats, floor: float
    ) -> Floats | None:
        """Where the ridge meets `floor`, if it does within `stride`."""
        moves = self.landscape.moves(direction)

        def top(distance: float) -> tuple[Floats, Floats]:
            return climb(self.landscape.expand, (point + distance * way)[None], moves)

        def room(distance: float) -> float:
            return max(float(top(distance)[1][0]) - floor, -1e6)

        if room(stride) > 0:
            return None
        return np.asarray(top(optimize.brentq(room, 0, stride, xtol=1e-7 * stride))[0][0])
