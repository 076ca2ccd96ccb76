"""Where rates come from: known numbers, or a fit at any value of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.rates._dual import FAR
from poissonrate.curves.rates._grid import Caveats, Gradient, Parameters, RateGrid
from poissonrate.curves.rates._indexing import along, pick


class Probe(NamedTuple):
    """Gives a positive value to the rates that are `kind`, to learn whether a result depends on them."""

    kind: Literal["zero", "unknown"]
    last_start: float = np.inf
    strength: float = 1.0

    def levels(self, rows: Ints) -> Floats:
        """(rows, 1): a different value for each row, or it would cancel from a mixture's weights."""
        return np.asarray(self.strength * (1 + rows[:, None] * 0.618034 % 1))


@dataclass(frozen=True, eq=False)
class Case:
    """The rows to evaluate, and the parameters to use for each.

    Attributes
    ----------
    points
        By fit, (len(rows) | 1, k): the free parameters, or all. A fit that is absent is at its estimate.
    columns
        By fit, its place in the gradient. Empty if no gradient is wanted.
    """

    rows: Ints
    points: Mapping[str, Floats] = field(default_factory=dict)
    columns: Mapping[str, slice] = field(default_factory=dict)
    probe: Probe | None = None

    @property
    def parameters(self) -> int:
        return max((place.stop for place in self.columns.values()), default=0)

    def take(self, index: Ints | slice, rows: Ints | None = None) -> "Case":
        """Some of the cases, perhaps for other rows."""
        points = {key: pick(point, index) for key, point in self.points.items()}
        return Case(self.rows[index] if rows is None else rows, points, self.columns, self.probe)

    def as_reference(self, rows: Ints) -> "Case":
        """The other side of a comparison, which a probe must move differently or the moves could cancel."""
        return replace(self, rows=rows, probe=self.probe and self.probe._replace(strength=0.37))


class Rates(NamedTuple):
    """Rates of shape (rows, pieces).

    If they are estimates and a gradient is wanted, it comes with its place among all the parameters.
    """

    value: Floats
    gradient: Gradient | None = None
    columns: slice = slice(0)


def never_ending(breaks: Floats) -> Floats:
    """With each row's last band of any width carried on for ever."""
    return np.where((breaks == breaks[:, -1:]) & (breaks > breaks[:, :1]), FAR, breaks)


class Source(ABC):
    """Rates for `size` rows. In `breaks` the last band never ends; `last` is where it really does."""

    parameters: Parameters | None = None
    caveats = Caveats()
    stepwise = True
    # Where the rate turns infinite, so that nobody is left.
    extinction = np.inf
    # Where the cumulative hazard jumps, if it grows in no other way.
    jump_times: Floats | None = None

    def __init__(self, breaks: Floats, size: int, horizon: float) -> None:
        self.size, self.horizon = size, horizon
        self.first, self.last = breaks[:, 0].copy(), breaks[:, -1].copy()
        self.breaks = never_ending(breaks)
        self.zero: Bools = np.zeros((1, breaks.shape[1] - 1), dtype=bool)
        self.unknown: Bools = self.zero

    @abstractmethod
    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        """The rates at `times`, which lie in the bands numbered `band`."""

    def resolved(self, times: Floats, members: int, *, sums_only: bool) -> "Source":
        """The same rates, in the form that suits a question about these `times` and an average of `members`.

        The times are in order, and include the rows' `first`. `sums_only` says that the question needs no
        more than the cumulative hazard at them.
        """
        return self

    def over(self, case: Case, band: Ints, edges: Floats) -> Rates:
        """The mean rates between consecutive `edges`."""
        return self.at(case, band, edges[:, 1:])

    def take(self, rows: Ints) -> "Source":
        """The rates of these rows alone."""
        from poissonrate.curves.rates._some_rows import SomeRows

        return SomeRows(self, rows)

    def boundary_designs(self, rows: Ints, boundary: int) -> Floats:
        """For each rate in these rows whose estimate is 0, how the `boundary` parameters move it."""
        return np.zeros((0, boundary))


def _horizon(breaks: Floats, last_rate: float) -> float:
    """Where to stop drawing an open last band: a quarter further on, or after three mean lifetimes."""
    first, end = float(breaks.min()), float(breaks.max(where=np.isfinite(breaks), initial=-np.inf))
    if np.isfinite(breaks[:, -1]).all() and end > first:
        return end
    if (breaks[:, 1] < np.inf).any() and end > first:
        return end + (end - first) / 4
    return end + (3 / last_rate if last_rate > 0 else 1.0)


class KnownRates(Source):
    """Rates without error, of shape (curves, bands)."""

    def __init__(self, breaks: Floats, rates: Floats) -> None:
        super().__init__(breaks[None], len(rates), _horizon(breaks[None], rates[:, -1].max()))
        self._rates = rates

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        value = along(pick(self._rates, case.rows), band)
        return Rates(np.broadcast_to(value, (len(case.rows), band.shape[1])))


class NoRates(KnownRates):
    """Stands in where every row is missing, so that questions are still checked and have their times."""

    def __init__(self, breaks: Floats, caveats: Caveats) -> None:
        super().__init__(breaks, np.zeros((1, len(breaks) - 1)))
        self.caveats = caveats


class FittedRates(Source):
    """The rates of a `RateGrid`."""

    parameters: Parameters

    def __init__(self, grid: RateGrid) -> None:
        horizon, last_band = grid.horizon, np.full((1, 1), grid.breaks.shape[1] - 2)
        if horizon is None or not horizon > grid.breaks.min():
            last_rate = grid.rates.evaluate(grid.parameters.estimate[None], np.zeros(1, int), last_band)[0]
            horizon = _horizon(grid.breaks, float(np.clip(last_rate.item(), np.exp(-100), np.exp(100))))
        super().__init__(grid.breaks, len(grid.rates), horizon)
        self.parameters, self.caveats = grid.parameters, grid.caveats
        self._rates, self._added = grid.rates, grid.added
        if grid.end is not None:
            self.last = np.minimum(self.last, grid.end)
        if grid.unknown.any() or grid.zero.any():
            real = self.breaks[:, 1:] > self.breaks[:, :-1]
            if grid.unknown.any():
                self.unknown = grid.unknown & real
            if grid.zero.any():
                self.zero = grid.zero & real & ~self.unknown
        self._has_zero, self._has_unknown = bool(self.zero.any()), bool(self.unknown.any())

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        key, estimate = self.parameters.key, self.parameters.estimate
        point = case.points.get(key, estimate[None])
        value, gradient = self._rates.evaluate(point, case.rows, band)
        kinds = ["zero"] * (self._has_zero and point.shape[1] == len(estimate)) + [
            "unknown"
        ] * self._has_unknown
        for kind in kinds:
            marked = along(pick(self.zero if kind == "zero" else self.unknown, case.rows), band)
            value = np.where(marked, self._probe(kind, case, band), value)
            if case.columns:
                gradient = gradient._replace(factor=np.where(marked, 0.0, gradient.factor))
        if self._added is not None:
            value = value + along(pick(self._added, case.rows), band)
        value = np.broadcast_to(value, (len(case.rows), band.shape[1]))
        return Rates(value, gradient, case.columns[key]) if case.columns else Rates(value)

    def _probe(self, kind: str, case: Case, band: Ints) -> Floats | float:
        """What the rates of this kind are set to: 0, or the probe's value."""
        if case.probe is None or case.probe.kind != kind:
            return 0.0
        reached = along(pick(self.breaks, case.rows), band) <= case.probe.last_start
        return np.asarray(reached * case.probe.levels(case.rows) / (self.horizon - self.first.min()))

    def boundary_designs(self, rows: Ints, boundary: int) -> Floats:
        row, band = np.nonzero(np.broadcast_to(pick(self.zero, rows), (len(rows), self.zero.shape[1])))
        if not len(row):
            return np.zeros((0, boundary))
        point = np.append(self.parameters.estimate, np.zeros(boundary))[None]
        designs = self._rates.evaluate(point, rows[row], band[:, None])[1].unscaled()
        return designs[:, 0, len(self.parameters.estimate) :]
