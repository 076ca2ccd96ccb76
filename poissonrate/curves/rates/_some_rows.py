"""Some of a source's rows, for pairing it with one that lacks the others or has them in another order."""

from dataclasses import dataclass, replace

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._grid import Timer
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._sources import Case, Rates, Source


class SomeRows(Source):
    """The `rows` of `whole`, in that order."""

    def __init__(self, whole: Source, rows: Ints) -> None:
        self._whole, self._rows, self.size, self.horizon = whole, rows, len(rows), whole.horizon
        self.first, self.last, self.breaks, self.zero, self.unknown = (
            pick(part, rows) for part in (whole.first, whole.last, whole.breaks, whole.zero, whole.unknown)
        )
        self.parameters, self.jump_times = whole.parameters, whole.jump_times
        timers = {name: SomeTimers(timer, rows) for name, timer in whole.caveats.timers.items()}
        self.caveats = replace(whole.caveats, reach=pick(whole.caveats.reach, rows), timers=timers)

    def resolved(self, times: Floats, members: int, *, sums_only: bool) -> Source:
        whole = self._whole.resolved(times, members, sums_only=sums_only)
        return self if whole is self._whole else SomeRows(whole, self._rows)

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        return self._whole.at(replace(case, rows=self._own(case.rows)), band, times)

    def boundary_designs(self, rows: Ints, boundary: int) -> Floats:
        return self._whole.boundary_designs(self._own(rows), boundary)

    def _own(self, rows: Ints) -> Ints:
        """A single row goes with every curve."""
        return self._rows[rows % self.size]


@dataclass(frozen=True, eq=False)
class SomeTimers:
    """A `Timer` for the `rows` of another."""

    whole: Timer
    rows: Ints

    @property
    def breaks(self) -> Floats:
        return self.whole.breaks

    @property
    def start(self) -> Floats:
        return pick(self.whole.start, self.rows)

    @property
    def far(self) -> float:
        return self.whole.far

    @property
    def has_zero(self) -> bool:
        return self.whole.has_zero

    def hold(self, rows: Ints, values: Floats) -> Source:
        return self.whole.hold(self.rows[rows], values)
