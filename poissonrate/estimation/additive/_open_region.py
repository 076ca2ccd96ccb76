"""A likelihood region that the valid rates may cut short, and that may have no end."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion, Likelihood, maximise, solve, uphill
from poissonrate._core.region import Region
from poissonrate.errors import FitError
from poissonrate.estimation.additive._dose_rays import Survey


@dataclass(frozen=True, eq=False)
class _Plane:
    """The likelihood at ``origin + moves @ point``.

    Curvature across the plane is often upward. Reversing that too would reduce Newton's steps to a crawl.
    """

    likelihood: Likelihood
    origin: Floats
    moves: Floats

    @classmethod
    def through(cls, likelihood: Likelihood, origin: Floats, normal: Floats) -> "_Plane":
        """One parameter follows the others. A rotation would mix β with a γ that may be huge."""
        moves, pivot = np.eye(len(origin)), int(np.abs(normal).argmax())
        moves[pivot] -= normal / normal[pivot]
        return cls(likelihood, origin, np.delete(moves, pivot, axis=1))

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        value, score = self.likelihood.value_and_score(self.origin + self.moves @ point)
        return value, score @ self.moves

    def expand(self, point: Floats) -> Expansion:
        value, score, information = self.likelihood.expand(self.origin + self.moves @ point)
        with np.errstate(all="ignore"):
            return Expansion(value, score @ self.moves, self.moves.T @ information @ self.moves)


@dataclass(frozen=True, eq=False)
class OpenRegion(Region):
    """Its profiles are followed step by step, since a quadratic approximation can leap past a limit.

    If the likelihood is not concave, other ridges are sought from the `survey`.
    """

    survey: Survey | None = field(default=None, kw_only=True)

    def reach(self, direction: Floats, fall: float) -> float:
        if len(direction) > len(self.estimate):
            return float(direction @ super().farthest(direction, fall))
        point = self._edge(direction, fall)
        return np.inf if point is None else float(direction @ point)

    def farthest(self, direction: Floats, fall: float) -> Floats:
        if len(direction) > len(self.estimate):
            return super().farthest(direction, fall)
        if (point := self._edge(direction, fall)) is None:
            raise FitError(
                "The likelihood region has no end, so this has no profile limits. Use Wald limits."
            )
        return point

    def profile(self, direction: Floats, value: float, start: Floats) -> tuple[Floats, float]:
        if len(direction) > len(self.estimate):
            return super().profile(direction, value, start)
        starts = start, *(hill.point for hill in (self.survey.hills if self.survey else ()))
        found = [self._move(direction, value, point) for point in starts]
        return min(found, key=lambda pair: (abs(direction @ pair[0] - value) > 1e-6 * abs(value), pair[1]))

    @cached_property
    def is_convex(self) -> bool:
        return self.survey is None

    def outposts(self, edge: Floats, direction: Floats, fall: float) -> Floats:
        """With `edge` itself, since a search along it can stall where a ridge runs off to an infinite γ."""
        if self.survey is None:
            return super().outposts(edge, direction, fall)
        floor, boundary = self.top.value - fall, self.summit[len(self.estimate) :]
        hills = [hill for hill in self.survey.hills if hill.height > floor]
        points = [np.append(at.point, boundary) for at in (*hills, *self.survey.outposts(floor))]
        return np.array([edge, *points])

    def _edge(self, direction: Floats, fall: float) -> Floats | None:
        """The farthest end of any ridge, or None if one has no end."""
        edge, floor = self._walk(direction, fall, self.estimate), self.top.value - fall
        if self.survey is None:
            return edge
        hills = [hill for hill in self.survey.hills if hill.height > floor - 2]
        for k, station in enumerate([*hills, *self.survey.outposts(floor)]):
            if edge is None:
                break
            beyond = float(direction @ edge + 1e-3 * abs(direction @ (edge - self.estimate)))
            with suppress(FitError):
                start = self._best(station.point, direction)[0]
                if k < len(hills):
                    start = maximise(self.limit, start, tolerance=1e-3)[0]
                point, fallen = self._move(direction, max(beyond, float(direction @ start)), start, fall + 1)
                if fallen < fall and direction @ point > (direction @ edge + beyond) / 2 + 1e-9:
                    edge = self._walk(direction, fall, point)
        return edge

    def _move(
        self, direction: Floats, value: float, point: Floats, enough: float = np.inf
    ) -> tuple[Floats, float]:
        """The best point at `value`, and its fall. It stops short at the edge, or past a fall of `enough`."""
        here, remaining = self.limit.expand(point), abs(value - direction @ point)
        for _ in range(200):
            path = solve(uphill(here.information), direction)
            gap = value - direction @ point
            # Along the profile's tangent, or else straight on; as far as the likelihood stays near.
            steps = (
                gap * share * way / (direction @ way)
                for share in 0.5 ** np.arange(40)
                for way in (path, direction)
            )
            step = next(
                (s for s in steps if self.limit.value_and_score(point + s)[0] > here.value - 5), 0 * path
            )
            point, here = self._best(point + step, direction)
            if self.top.value - here.value > enough:
                break
            if min(abs(value - direction @ point), abs(direction @ step)) <= 1e-10 * remaining:
                break
        return point, self.top.value - here.value

    def _best(self, start: Floats, direction: Floats) -> tuple[Floats, Expansion]:
        """The other parameters may be best at infinity, as γ often is. Their top is then only approached."""
        plane = _Plane.through(self.limit, start, direction)
        shift = maximise(plane, np.zeros(len(start) - 1), tolerance=1e-4)[0]
        with suppress(FitError):
            for tolerance in (1e-6, 1e-12):
                shift = maximise(plane, shift, tolerance=tolerance)[0]
        point = start + plane.moves @ shift
        return point, self.limit.expand(point)

    def _walk(self, direction: Floats, fall: float, inside: Floats) -> Floats | None:
        """The end of the ridge through `inside`, or None if it levels out before it has fallen that far."""
        fallen, gain = self.top.value - self.limit.value_and_score(inside)[0], 0.0
        stride = float(np.sqrt(direction @ solve(self.top.information, direction))) / 2
        for _ in range(200):
            low = float(direction @ inside)
            point, now = self._move(direction, low + stride, inside, fall + 1)
            reached = float(direction @ point)
            if now <= fall and self.survey and self.survey.is_endless(point, direction):
                return None
            if now > fall:

                def excess(value: float, start: Floats = inside) -> float:
                    return self._move(direction, value, start)[1] - fall

                root = optimize.brentq(excess, low, reached, xtol=1e-10 * stride)
                point = self._move(direction, root, inside)[0]
                # Far enough out, rounding error makes a fall of its own.
                lost = self.survey and self.survey.is_endless(point, direction)
                return None if lost else point
            if reached - low < 0.99 * stride:
                return point
            if (abs(now - fallen) < min(1e-5, gain) and now > 1e-4) or stride > 1e9:
                return None
            inside, fallen, gain, stride = point, now, abs(now - fallen), 2 * stride
        raise FitError("A profile limit could not be found.")
