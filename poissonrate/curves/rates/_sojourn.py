"""Rates that depend on the time since their state was entered, and so differ for each moment of entry."""

from abc import abstractmethod
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.curves.rates._dual import FAR
from poissonrate.curves.rates._grid import Caveats, Timer
from poissonrate.curves.rates._indexing import along, pick
from poissonrate.curves.rates._some_rows import SomeTimers
from poissonrate.curves.rates._sources import Case, Rates, Source

SOJOURN = "sojourn"
# Rates of a crossed source that are laid out at one time.
_CELLS = 2**19


class Table(NamedTuple):
    """One row's rates, of shape (bands of sojourn | 1, bands of time | 1); `gradient` has one more axis."""

    value: Floats
    gradient: Floats | None
    columns: slice
    unknown: Bools


def band_of(breaks: Floats, edges: Floats) -> Ints:
    """The band of `breaks` in which each stretch between `edges` lies."""
    return np.searchsorted(breaks[1:-1], (edges[:-1] + edges[1:]) / 2)


def table_of(source: Source, case: Case, edges: Floats) -> Table:
    """The rates between `edges` for the rows of `case`, which have the same breaks."""
    band = band_of(pick(source.breaks, case.rows[:1])[0], edges)[None]
    value, design, columns = source.over(case, band, edges[None])
    gradient = None
    if design:
        gradient = design.factor[..., None] * design.unscaled()
        gradient = np.broadcast_to(gradient, (*value.shape, gradient.shape[-1]))
    unknown = np.broadcast_to(along(pick(source.unknown, case.rows), band), value.shape)
    return Table(value, gradient, columns, unknown)


class SojournRates(Source):
    """As a `Source` this gives the range and breaks on the curves' scale; the rates come from `table`.

    Attributes
    ----------
    running
        The rates of someone who is in the state from the starting point on.
    stays
        (rows | 1, any): the breaks of sojourn, of which the last never ends; `longest` is where it does.
    stayed
        (rows | 1,): the sojourn that the starting point gives.
    far
        The sojourn that is far past the data.
    """

    running: Source
    stays: Floats
    longest: float
    far: float
    stayed: Floats = np.zeros(1)

    @abstractmethod
    def table(self, case: Case, moments: Floats, stays: Floats) -> Table:
        """The rates of the one row of `case`, between `stays` of sojourn and `moments` of time."""

    @abstractmethod
    def parts(self, rows: Ints) -> list[tuple[Source, Ints]]:
        """The ordinary sources behind these rows, each with its own rows."""

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        """Nobody need have entered the state, so no loss through this transition can be counted on."""
        return Rates(np.zeros((len(case.rows), band.shape[1])))

    def entered_from(self, moment: Floats, *, outstayed: bool) -> Self:
        """With the range left to those who enter at `moment`. `outstayed`: many stay past the data."""
        limited, end = copy(self), moment + self.longest
        limited.last = np.minimum(self.last, end)
        if (end < self.last).any():
            hint = f" The bands of time in the state end at {self.longest:g}."
            limited.caveats = replace(limited.caveats, end_hint=hint)
        if outstayed and (moment + self.far < self.caveats.reach).any():
            reach, words = np.minimum(self.caveats.reach, moment + self.far), self.running.caveats.data_end
            limited.caveats = replace(limited.caveats, reach=reach, data_end=words)
        return limited


class ResetRates(SojournRates):
    """A source that runs along the time in state, and depends on no other. Its curves begin at `origin`."""

    def __init__(self, source: Source, origin: float) -> None:
        super().__init__(np.array([[origin, np.inf]]), source.size, origin + source.horizon)
        self.parameters, self.zero = source.parameters, np.full((1, 1), source.zero.any())
        self.running, self.stays, self.longest = source, source.breaks, float(source.last.min())
        self.far = float(source.caveats.reach.min())

    def table(self, case: Case, moments: Floats, stays: Floats) -> Table:
        value, gradient, columns, unknown = table_of(self.running, case, stays)
        return Table(value.T, None if gradient is None else gradient.swapaxes(0, 1), columns, unknown.T)

    def parts(self, rows: Ints) -> list[tuple[Source, Ints]]:
        return [(self.running, rows)]

    def take(self, rows: Ints) -> Source:
        return ResetRates(self.running.take(rows), float(self.first[0]))


class CrossedRates(SojournRates):
    """A fit in sojourn and other scales: for each row, a curve with the clock held in each of its bands."""

    def __init__(self, source: Source, clock: Timer) -> None:
        self._clock, breaks = clock, np.unique(clock.breaks.clip(0))
        self._inside = np.minimum((breaks[:-1] + breaks[1:]) / 2, 2 * breaks[:-1] + 1)
        held = clock.hold(np.arange(source.size), self._inside[:1])
        super().__init__(held.breaks, source.size, held.horizon)
        self.parameters, self.running, self.last = source.parameters, source, held.last
        self.caveats = Caveats(
            start_caution=source.caveats.start_caution,
            end_hint=held.caveats.end_hint,
            reach=held.caveats.reach,
            data_end=held.caveats.data_end,
        )
        self.zero = np.full_like(self.zero, clock.has_zero)
        self.stays, self.longest = np.append(breaks[:-1], FAR)[None], float(breaks[-1])
        self.far, self.stayed = clock.far, clock.start
        self._together = max(_CELLS // (len(self._inside) * self.breaks.shape[1]), 1)
        self._laid_out: dict[int, Source] = {}

    def _curves(self, row: int) -> tuple[Source, Ints]:
        """A population's curves would not all fit in memory, so only the latest block is kept."""
        block, place = divmod(row if self.size > 1 else 0, self._together)
        if (source := self._laid_out.get(block)) is None:
            rows = np.arange(block * self._together, min((block + 1) * self._together, self.size))
            source = self._clock.hold(rows, self._inside)
            self._laid_out = {block: source}
        return source, place * len(self._inside) + np.arange(len(self._inside))

    def table(self, case: Case, moments: Floats, stays: Floats) -> Table:
        source, rows = self._curves(int(case.rows[0]))
        return table_of(source, replace(case, rows=rows[band_of(self.stays[0], stays)]), moments)

    def parts(self, rows: Ints) -> list[tuple[Source, Ints]]:
        return [self._curves(int(row)) for row in rows]

    def take(self, rows: Ints) -> Source:
        return CrossedRates(self.running.take(rows), SomeTimers(self._clock, rows))
