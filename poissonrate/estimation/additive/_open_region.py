"""A likelihood region that the valid rates may cut short, and that may have no end."""

import numpy as np
from scipy import optimize

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import maximise, solve, uphill
from poissonrate._core.region import Region
from poissonrate.errors import FitError


class OpenRegion(Region):
    """Its profiles are followed step by step, since a quadratic approximation can leap past a limit."""

    def reach(self, direction: Floats, fall: float) -> float:
        if len(direction) > len(self.estimate):
            return float(direction @ super().farthest(direction, fall))
        point = self._walk(direction, fall)
        return np.inf if point is None else float(direction @ point)

    def farthest(self, direction: Floats, fall: float) -> Floats:
        if len(direction) > len(self.estimate):
            return super().farthest(direction, fall)
        if (point := self._walk(direction, fall)) is None:
            raise FitError(
                "The likelihood region has no end, so this has no profile limits. Use Wald limits."
            )
        return point

    def profile(self, direction: Floats, value: float, start: Floats) -> tuple[Floats, float]:
        if len(direction) > len(self.estimate):
            return super().profile(direction, value, start)
        return self._move(direction, value, start)

    def _move(self, direction: Floats, value: float, point: Floats) -> tuple[Floats, float]:
        """The best point at `value`, or as near it as the rates stay valid; and its fall."""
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
            point, here = maximise(self.limit, point + step, fixed=direction, tolerance=1e-12)
            if min(abs(value - direction @ point), abs(direction @ step)) <= 1e-10 * remaining:
                break
        return point, self.top.value - here.value

    def _walk(self, direction: Floats, fall: float) -> Floats | None:
        """The farthest point, or None if the profile levels out before it has fallen that far."""
        inside, fallen, gain = self.estimate, 0.0, 0.0
        stride = float(np.sqrt(direction @ solve(self.top.information, direction))) / 2
        for _ in range(200):
            low = float(direction @ inside)
            point, now = self._move(direction, low + stride, inside)
            reached = float(direction @ point)
            if now > fall:

                def excess(value: float, start: Floats = inside) -> float:
                    return self._move(direction, value, start)[1] - fall

                return self._move(
                    direction, optimize.brentq(excess, low, reached, xtol=1e-10 * stride), inside
                )[0]
            if reached - low < 0.99 * stride:
                return point
            if (now - fallen < min(1e-5, gain) and now > 1e-4) or stride > 1e9:
                return None
            inside, fallen, gain, stride = point, now, now - fallen, 2 * stride
        raise FitError("A profile limit could not be found.")
