"""Profile likelihood limits: the least and greatest value of a quantity over the likelihood region."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.progress import progress
from poissonrate._core.region import Region
from poissonrate.curves.limits._edge_search import Objective, Summit, climb, to_edge
from poissonrate.curves.limits._joint_region import SLACK, Space
from poissonrate.curves.limits._outskirts import Outskirts
from poissonrate.curves.limits._quantity import Quantity
from poissonrate.curves.rates._dual import with_infinities
from poissonrate.curves.rates._sources import Case

# Of the zero rates of a row, at most so many are tried as starts, and the best few are climbed from.
_CORNERS = 200
_CLIMBS = 3


def profile_limits(quantity: Quantity, values: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Lower and upper limits for the quantity, whose estimates are `values`."""
    regions = {key: fit.region() for key, fit in quantity.joint.fits.items()}
    space, moved = Space(regions, alpha, {}), quantity.moved_by_zeros(values)
    outskirts = Outskirts(regions, alpha)
    limits, boundary = np.full((2, *quantity.shape), np.nan), None
    for row, series, time in progress(np.ndindex(quantity.shape), "Profile limits", values.size):
        if boundary is None or boundary.row != row:
            boundary = _Boundary(quantity, row, regions, alpha)
        if np.isnan(values[row, series, time]):
            continue
        for end, sign in enumerate((-1, 1)):
            search = _Search(quantity, row, series, time, sign)
            best = search.with_zeros_held(space)
            value, local = best.value, space.points(best.point)
            if moved[row, series, time] and value < np.inf:
                raised = search.with_zeros_raised(boundary, value, best.point[space.free])
                if not raised.value <= value:
                    value, local = raised.value, boundary.space.points(raised.point)
            if value < np.inf:
                value = max(value, outskirts.greatest(search.measure, local))
            limits[end, row, series, time] = sign * value
    low, high = limits if quantity.top is None else np.exp(limits)
    return np.minimum(low, values), np.maximum(high, values)


@dataclass(frozen=True, eq=False)
class _Boundary:
    """The region in which the zero rates of one row may rise; built when first needed."""

    quantity: Quantity
    row: int
    regions: Mapping[str, Region]
    alpha: float

    @cached_property
    def space(self) -> Space:
        found: dict[str, list[Floats]] = {}
        for source, rows in self.quantity.rows_of(self.row):
            if source.parameters:
                key = source.parameters.key
                if (designs := source.boundary_designs(rows, len(self.regions[key].recession))).size:
                    found.setdefault(key, []).append(designs)
        zeros = {}
        for key, parts in found.items():
            designs = np.vstack(parts)
            distinct = designs[np.unique(designs.round(9) + 0.0, axis=0, return_index=True)[1]]
            zeros[key] = distinct[:: -(-len(distinct) // _CORNERS)]
        return Space(self.regions, self.alpha, zeros)

    @cached_property
    def corners(self) -> Floats:
        return self.space.corners()


@dataclass(frozen=True, eq=False)
class _Search:
    """One limit of one element, as the maximum of sign × the quantity, or × its logarithm if positive."""

    quantity: Quantity
    row: int
    series: int
    time: int
    sign: int

    def measure(self, points: Mapping[str, Floats], columns: Mapping[str, slice]) -> tuple[Floats, Floats]:
        """What is maximised, at each fit's `points`; and its gradient, if there are `columns` for it."""
        case = Case(np.full(max(map(len, points.values()), default=1), self.row), points, columns)
        found = self.quantity.evaluate(case, slice(self.time, self.time + 1))[:, self.series, 0]
        value = with_infinities(found.value)
        if self.quantity.top is not None:
            found = found.chain(np.log(np.maximum(value, 0)), 1 / value)
            value = found.value
        return self.sign * value, self.sign * found.gradient

    def objective(self, space: Space) -> Objective:
        def evaluate(x: Floats, gradient: bool) -> tuple[Floats, Floats]:
            values, slopes = self.measure(space.points(x), space.columns if gradient else {})
            return values, slopes @ space.axes[: slopes.shape[-1]]

        return evaluate

    def with_zeros_held(self, space: Space) -> Summit:
        """The maximum with every zero rate left at 0."""
        objective = self.objective(space)
        (value,), (gradient,) = objective(space.centre[None], bool(space.free.any()))
        if not (np.isfinite(value) and space.free.any()):
            return Summit(value, space.centre)
        direction = gradient / np.abs(gradient).max() if gradient.any() else space.free * 1.0
        best = self._climb(space, space.toward(direction / np.linalg.norm(direction)), value)
        if best.ridge is not None:
            # Sparse data: the quantity curves almost as much as the region, so look on either side too.
            for side in (-4, 4):
                through = best.point + side * best.ridge
                through[-1] = SLACK
                other = self._climb(space, to_edge(space, through), value)
                best = (
                    best._replace(value=other.value, point=other.point) if other.value > best.value else best
                )
        return best

    def with_zeros_raised(self, boundary: _Boundary, held: float, free: Floats) -> Summit:
        """The maximum over the whole region, given that with the zero rates held, and where it is."""
        space, corners = boundary.space, boundary.corners
        objective = self.objective(space)
        trials = np.vstack([space.centre, corners])
        trials[:, space.free] = free
        values = objective(np.vstack([trials, corners]), False)[0]
        centre, raised, at_corners = values[0], values[1 : len(trials)], values[len(trials) :]
        # A rate that does not help even when it costs nothing is no place to start.
        helps = np.flatnonzero((raised > held) | (raised > centre + 1e-12 * abs(centre)))
        best = Summit(held, space.centre)
        for corner in helps[np.argsort(-at_corners[helps], kind="stable")[:_CLIMBS]]:
            other = self._climb(space, corners[corner], at_corners[corner])
            best = best if other.value <= best.value else other
        return best

    def _climb(self, space: Space, start: Floats, size: float) -> Summit:
        floor = 1e-14 * (abs(size) + (self.quantity.top is not None))
        return climb(space, self.objective(space), start, floor)
