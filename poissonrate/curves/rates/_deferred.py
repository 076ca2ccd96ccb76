"""The rates of a large population, laid out only as far, and as finely, as each question needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.rates._grid import Caveats, Parameters, RateGrid
from poissonrate.curves.rates._log_linear import LogLinear
from poissonrate.curves.rates._sources import Case, FittedRates, Rates, Source
from poissonrate.curves.rates._summed import SummedRates

# With more times than this, summing between them saves nothing.
MOST_SUMMED = 32


class PathGrid(NamedTuple):
    """A grid whose `breaks` have a row for each path, and each curve's `path` (n | 1,)."""

    grid: RateGrid
    path: Ints

    def by_row(self) -> RateGrid:
        return replace(self.grid, breaks=self.grid.breaks[self.path])


class DeferredRates(Source):
    """`lay_out(until)` gives the rates from each row's `first` until at least that time, or its `last`."""

    parameters: Parameters

    def __init__(
        self,
        lay_out: Callable[[float], PathGrid],
        first: Floats,
        last: Floats,
        horizon: float,
        parameters: Parameters,
        caveats: Caveats,
    ) -> None:
        self._lay_out, self.first, self.last, self.size = lay_out, first, last, len(first)
        self.horizon, self.parameters, self.caveats = horizon, parameters, caveats
        self._longest: tuple[float, PathGrid] | None = None

    def _until(self, time: float) -> PathGrid:
        """The longest is kept, since one question is often followed by others."""
        longest = self._longest
        if longest is None or longest[0] < time:
            time = time if time < min(self.horizon, self.last.max()) else np.inf
            longest = self._longest = time, self._lay_out(time)
        return longest[1]

    def _standing_in(self, source: Source) -> Source:
        source.first, source.last, source.horizon = self.first, self.last, self.horizon
        source.parameters, source.caveats = self.parameters, self.caveats
        return source

    @cached_property
    def _whole(self) -> Source:
        return self._standing_in(FittedRates(self._until(np.inf).by_row()))

    @property
    def breaks(self) -> Floats:  # type: ignore[override]
        return self._whole.breaks

    @property
    def zero(self) -> Bools:  # type: ignore[override]
        return self._whole.zero

    @property
    def unknown(self) -> Bools:  # type: ignore[override]
        return self._whole.unknown

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        return self._whole.at(case, band, times)

    def boundary_designs(self, rows: Ints, boundary: int) -> Floats:
        return self._whole.boundary_designs(rows, boundary)

    def resolved(self, times: Floats, members: int, *, sums_only: bool) -> Source:
        paths = self._until(float(times[-1]))
        grid = paths.grid
        if grid.unknown.any():
            return self._whole  # A refusal names the band, so it must know where that ends.
        factors = isinstance(grid.rates, LogLinear) and not grid.zero.any()
        if sums_only and factors and 1 < len(times) <= MOST_SUMMED:
            assert isinstance(grid.rates, LogLinear)
            return self._standing_in(SummedRates(grid.rates, grid.breaks, paths.path, times))
        return self._whole if "_whole" in vars(self) else self._standing_in(FittedRates(paths.by_row()))
