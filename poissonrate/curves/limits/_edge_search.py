"""The greatest value of a smooth function over a convex region, by Newton's method along its edge.

The region is ``fall(x) <= depth``. Its last coordinate is a slack s that adds s²/2 to the fall, so that
every point of the region proper is on the edge for some s, and a maximum inside needs no code of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate.errors import FitError

# Values at several points, one per row, and their gradients if the flag is set.
Objective = Callable[[Floats, bool], tuple[Floats, Floats]]

# Curvature below this is that of a rate so near 0 that it no longer matters.
RIDGE = 1e-10
_NUDGE = 1e-5
_TOLERANCE = 1e-8
_FAILURE = (
    'A profile limit did not converge. Use method="delta" or "simulate", or wider bands or a simpler model.'
)


class Bowl(Protocol):
    """A convex function in coordinates in which its curvature is of order 1 or less."""

    centre: Floats
    depth: float
    noise: float

    def fall(self, x: Floats) -> tuple[float, Floats]: ...

    def expand(self, x: Floats) -> tuple[Floats, Floats]: ...


class Summit(NamedTuple):
    """A local maximum; `ridge` is a direction in which it is so flat that there may be another."""

    value: float
    point: Floats
    ridge: Floats | None = None


def to_edge(bowl: Bowl, through: Floats) -> Floats:
    """Where the ray from the centre through a point leaves the region."""
    ray, low, high, reach = through - bowl.centre, 0.0, np.inf, 1.0
    for _ in range(200):
        point = bowl.centre + reach * ray
        fall, gradient = bowl.fall(point)
        if abs(fall - bowl.depth) < bowl.noise or high - low < 1e-14 * low:
            return point
        low, high = (reach, high) if fall < bowl.depth else (low, reach)
        # The logarithm tames a fall that grows exponentially.
        reach -= np.log(np.float64(fall) / bowl.depth) * fall / (gradient @ ray)
        if not low < reach < min(high, 4 * low or np.inf):
            reach = (low + high) / 2 if high < np.inf else 4 * low
    raise FitError(_FAILURE)


@dataclass(frozen=True)
class _Model:
    """The objective along the edge, to second order: ``slope @ y − curvature @ y²/2`` at ``axes @ y``."""

    axes: Floats
    slope: Floats
    curvature: Floats
    steepness: float

    def step(self, radius: float) -> Floats:
        """Newton's step, turned uphill where the curvature is wrong and damped to at most `radius`."""
        damping = 1e-7 * self.steepness
        while np.linalg.norm(step := self.slope / (np.abs(self.curvature) + damping)) > radius:
            damping *= 2
        return np.asarray(step)


def _model(bowl: Bowl, objective: Objective, point: Floats) -> _Model | None:
    """None if the objective is flat. Its Hessian comes from differences of its exact gradient."""
    normal, hessian = bowl.expand(point)
    if not np.isfinite(hessian).all():
        raise FitError(_FAILURE)
    sizes, vectors = np.linalg.eigh(hessian)
    lengths = 1 / np.sqrt(np.maximum(sizes, 0) + RIDGE)
    gradients = objective(np.vstack([point, point + _NUDGE * vectors.T]), True)[1]
    if not np.isfinite(gradients[0]).all():
        raise FitError(_FAILURE)
    basis, ray = vectors * lengths, point - bowl.centre
    slope = gradients[0] @ basis
    steepness = float(np.linalg.norm(slope))
    if steepness < 1e-150:
        return None
    bend = (
        np.nan_to_num((gradients[1:] - gradients[0]) @ basis, posinf=0, neginf=0) * lengths[:, None] / _NUDGE
    )
    multiplier = (gradients[0] @ ray) / (normal @ ray)
    unit = normal @ basis / np.linalg.norm(normal @ basis)
    lagrangian = multiplier * np.eye(len(point)) - (bend + bend.T) / 2
    # Project on the tangent plane; the normal gets a curvature that keeps it out of the way.
    pull = lagrangian @ unit
    lagrangian += np.outer(unit, (unit @ pull + steepness) * unit - pull) - np.outer(pull, unit)
    curvature, turn = np.linalg.eigh(lagrangian)
    return _Model(basis @ turn, (slope - unit * (unit @ slope)) @ turn, curvature, steepness)


def climb(bowl: Bowl, objective: Objective, start: Floats, floor: float) -> Summit:
    """Climb from a point of the edge to a local maximum. Gains below `floor` are rounding error."""

    def visit(point: Floats) -> Summit:
        return Summit(float(objective(point[None], False)[0][0]), point)

    here = visit(start)
    for _ in range(300):
        model = _model(bowl, objective, here.point) if np.isfinite(here.value) else None
        if model is None:
            return here
        tolerance = max(floor, model.steepness * max(_TOLERANCE, 10 * bowl.noise))
        promised = float(model.slope @ model.step(1.5))
        for step in _trials(model, promised, tolerance):
            there = visit(to_edge(bowl, here.point + model.axes @ step))
            if there.value > here.value + (tolerance if promised < tolerance else 0) or np.isnan(there.value):
                here = there
                break
        else:
            if promised > 100 * tolerance:
                raise FitError(_FAILURE)
            flat = model.curvature[0] < 0.25 * model.steepness
            return here._replace(ridge=model.axes[:, 0] if flat else None)
    raise FitError(_FAILURE)


def _trials(model: _Model, promised: float, tolerance: float) -> Iterator[Floats]:
    """Ever shorter steps uphill; or, at a level point that is a saddle, ways off it."""
    if promised >= tolerance:
        radius = 1.5
        for _ in range(20):
            yield (step := model.step(radius))
            radius = float(np.linalg.norm(step)) / 3
    elif model.curvature[0] < -1e-3 * model.steepness:
        way = np.eye(len(model.slope))[0]
        for length in 0.5 / 3.0 ** np.arange(10):
            yield from (length * way, -length * way)
