"""What the interval methods need to know of a quantity, and its evaluation in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.progress import progress
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.rates._dual import Dual, join, with_infinities
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._joint import Joint
from poissonrate.curves.rates._sources import Case, Probe, Source
from poissonrate.errors import DataError

_NUMBERS = 2**21
_TIMES = 512


@dataclass(frozen=True, eq=False)
class Quantity:
    """An array of `shape` (rows, series, times) that is a function of the parameters.

    Attributes
    ----------
    function
        Gives value and gradient for some cases and a slice of the times.
    rows_of
        Gives the rates behind one row.
    members
        How many rows of rates one row averages.
    top, falling
        The quantity lies in [0, top], and if `falling` it starts at `top`, as survival does. Both broadcast
        to `shape`. `top` is None for a quantity that can take either sign.
    origin
        Added to the quantity when it is reported.
    shown
        A monotone function that gives what is reported. Survival is held as Λ, which does not underflow.
    sides
        The quantities that this one compares.
    roster
        The user's rows, for naming one.
    """

    function: Callable[[Case, slice], Dual]
    shape: tuple[int, int, int]
    joint: Joint
    rows_of: Callable[[int], list[tuple[Source, Ints]]]
    members: int = 1
    top: Floats | float | None = np.inf
    falling: Bools | bool = False
    origin: Floats | float = 0.0
    shown: Callable[[Dual], Dual] | None = None
    sides: tuple["Quantity", ...] = ()
    roster: Roster | None = None

    def evaluate(self, case: Case, times: slice) -> Dual:
        """`function`, on as many cases at a time as fit in memory."""
        size = self.members * self.shape[1] * (times.stop - times.start) * (case.parameters + 1)
        parts = blocks(len(case.rows), _NUMBERS // size)
        return join([self.function(case.take(part), times) for part in parts], axis=0)

    def reported(self, case: Case, times: slice) -> Dual:
        """The quantity as the user sees it."""
        found = self.evaluate(case, times)
        if self.shown:
            return self.shown(found)
        origin = np.broadcast_to(self.origin, (self.shape[0], 1, 1))[case.rows % self.shape[0]]
        return Dual(with_infinities(found.value + origin), found.gradient)

    def tiles(self, depth: int, copies: int = 1) -> Iterator[tuple[Ints, tuple[slice, slice, slice]]]:
        """Cover `shape` with tiles, given the numbers held per member and time, and per row and time.

        Yields the rows of each tile and its index.
        """
        rows, series, times = self.shape
        size = series * max(self.members * depth, copies)
        # Rates are worked out anew for each slice of the times, so those slices get more room.
        across = min(max(4 * _NUMBERS // size, 1), _TIMES, times)
        tiles = [(r, t) for r in blocks(rows, _NUMBERS // (size * across)) for t in blocks(times, across)]
        for some, when in progress(tiles, "Curves"):
            yield np.arange(some.start, some.stop), (some, slice(None), when)

    def values(self, probe: Probe | None = None) -> Floats:
        """The whole array at the estimate."""
        found = np.empty(self.shape)
        for rows, tile in self.tiles(1):
            found[tile] = self.evaluate(Case(rows, probe=probe), tile[2]).value
        return found

    def moved_by_zeros(self, values: Floats) -> Bools:
        """Which of `values` depend on a rate whose estimate is 0."""
        if not self.joint.has_zero:
            return np.zeros(self.shape, dtype=bool)
        return _differ(values, self.values(Probe("zero")))

    def refuse_unknown(self, scale: str) -> None:
        """Refuse the quantity if it depends on a rate of which the data say nothing."""
        for side in self.sides:
            side.refuse_unknown(scale)
        if self.sides or not self.joint.has_unknown:
            return
        values = self.values()
        moved = np.argwhere(_differ(values, self.values(Probe("unknown"))))
        if not moved.size:
            return
        row, _, time = map(int, moved[0])
        place, rows = (self.roster.positions[row], self.roster.size) if self.roster else (row, self.shape[0])
        case, when = Case(np.array([row])), slice(time, time + 1)
        for low, high in self._unknown_bands(row):
            probed = self.evaluate(replace(case, probe=Probe("unknown", low)), when).value
            if _differ(values[row, :, when], probed[0]).any():
                curve = f" of row {place}" if rows > 1 else ""
                raise DataError(
                    f"The data say nothing of the rate{curve} for {scale} in ({low:g}, {high:g}], and the "
                    "result depends on it. Begin after that band with start=, ask for earlier times, or use "
                    "wider bands or a simpler model."
                )
        raise DataError(f"The result for row {place} depends on a rate of which the data say nothing.")

    def _unknown_bands(self, row: int) -> Any:
        found = []
        for source, rows in self.rows_of(row):
            breaks, last = pick(source.breaks, rows), pick(source.last, rows)[:, None]
            low, high, unknown = np.broadcast_arrays(
                breaks[:, :-1], np.minimum(breaks[:, 1:], last), pick(source.unknown, rows)
            )
            found.append(np.column_stack([low[unknown], high[unknown]]))
        return np.unique(np.concatenate(found), axis=0)


def _differ(one: Floats, other: Floats) -> Bools:
    return ~np.isclose(one, other, rtol=1e-11, atol=0, equal_nan=True)
