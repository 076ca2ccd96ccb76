"""The likelihood region of an excess rate, which has no end where the data need no excess.

As an excess rate falls to 0 the likelihood levels out, at that of the reference rates alone. So a profile can
stay within reach for ever, or come back within it after a dip.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import maximise, solve
from poissonrate._core.region import Region
from poissonrate.errors import FitError

# A profile is followed so many units out, and given up once it is so far below the edge.
_FAR, _HOPELESS = 150.0, 6.0


@dataclass(frozen=True, eq=False)
class ExcessRegion(Region):
    """A step of `constant`, over all the parameters, raises the log of every excess rate by 1 if any can."""

    constant: Floats = field(kw_only=True)

    def reach(self, direction: Floats, fall: float) -> float:
        level = direction @ self.constant[: len(direction)]
        if level < 1e-9 * np.linalg.norm(direction) * self._unit and self._needs_no_excess(fall):
            return np.inf
        if len(direction) > len(self.estimate):
            return super().reach(direction, fall)
        point = self._edge(direction, fall)
        return np.inf if point is None else float(direction @ point)

    def farthest(self, direction: Floats, fall: float) -> Floats:
        if len(direction) > len(self.estimate):
            return super().farthest(direction, fall)
        if (point := self._edge(direction, fall)) is None:
            raise FitError(
                "The data cannot rule out an excess rate of 0 for some or all, so the likelihood region has "
                "no end and this has no profile limits. Simplify the model, or fit the SMR with excess=False."
            )
        return point

    def profile(self, direction: Floats, value: float, start: Floats) -> tuple[Floats, float]:
        if len(direction) > len(self.estimate):
            return super().profile(direction, value, start)
        gap = value - direction @ start
        ways = [start - self.estimate, solve(self.top.information, direction), direction]
        starts = [start + gap * way / (direction @ way) for way in ways if abs(direction @ way) > 0]
        height, best = max((self.limit.value_and_score(found)[0], k) for k, found in enumerate(starts))
        if not height > self.top.value - 1e30:
            return starts[best], 1e30
        point, here = maximise(self.limit, starts[best], fixed=direction, ridge=1e-10, tolerance=1e-9)
        return point, self.top.value - here.value

    @property
    def _unit(self) -> float:
        """The length of a step that changes the log of the excess rate by about 1."""
        return float(np.linalg.norm(self.constant[: len(self.estimate)])) or 1.0

    def _needs_no_excess(self, fall: float) -> bool:
        """Then any ratios at all will do, on an excess that is small enough."""
        with np.errstate(all="ignore"):
            value, score = self.full.value_and_score(-100 * self.constant)
        return bool(np.abs(score).max() * self._unit < 1e-20 and value > self.top.value - fall)

    def _edge(self, direction: Floats, fall: float) -> Floats | None:
        """The farthest point, or None if the profile is still within `fall` far out."""
        std_error = float(np.sqrt(direction @ solve(self.top.information, direction)))
        found, centre = self._iterate(direction, fall), float(direction @ self.estimate)
        # A limit near Wald's is that of a likelihood too sharp to level out.
        if found is not None and abs((direction @ found - centre) / std_error / np.sqrt(2 * fall) - 1) < 0.05:
            return found
        inside = point = self.estimate
        outside, distance, unit = None, 0.0, self._unit * float(np.linalg.norm(direction))
        while distance < _FAR * unit:
            distance += max(min(std_error, unit) / 2, distance / 3)
            point, fallen = self.profile(direction, centre + distance, point)
            if fallen <= fall:
                inside, outside = point, None
            elif outside is None:
                outside = point
            if fallen > fall + _HOPELESS:
                break
        if outside is None:
            return None
        root = optimize.brentq(
            lambda value: self.profile(direction, value, inside)[1] - fall,
            direction @ inside,
            direction @ outside,
            xtol=1e-8 * min(std_error, unit),
        )
        return self.profile(direction, root, inside)[0]
