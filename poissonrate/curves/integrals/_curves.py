"""A set of labelled curves: the rates that act on each, and the members that a standardised one averages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.messages import count
from poissonrate.curves.integrals._bands import ROUNDING, Bands
from poissonrate.curves.integrals._people import People
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.rates._dual import Dual, join
from poissonrate.curves.rates._grid import Caveats
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._joint import Joint
from poissonrate.curves.rates._sources import Case, NoRates, Source
from poissonrate.errors import DataError

# Numbers in one working array: few enough to stay in the processor's cache.
BLOCK = 2**19


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve per complete row of `roster`.

    A source has a row for each member of each curve, or one row for all. Without `weights`, a curve is its
    own single member. Where people outlive their first event, `alive` converts to the share who are left.
    `people` says whom the members stand for.
    """

    sources: tuple[Source, ...]
    roster: Roster
    scale: str
    weights: Floats | None = None
    alive: Callable[[Any], Dual] | None = field(default=None, kw_only=True)
    people: People | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.roster.positions)

    def describe(self) -> str:
        if self.roster.blank:
            return f"{count(self.roster.size, 'missing curve')} along {self.scale}"
        kind = "known" if not self.joint.fits else "estimated" if self.weights is None else "standardised"
        missing = f" ({self.roster.size - len(self):,} missing)" * (self.roster.size > len(self))
        span = f"{self.scale} {self.first.min():g} to {self.last.max():g}"
        return f"{count(self.roster.size, kind + ' curve')}{missing}, {span}"

    def paired(self, roster: Roster) -> Self:
        """Without the curves whose partners in `roster` are missing."""
        if roster.blank and not self.roster.blank:
            blank = NoRates(np.array([self.first.min(), self.last.max()]), Caveats())
            own = Roster(self.roster.frame, np.zeros(self.roster.size, dtype=bool))
            return replace(self, sources=(blank,) * len(self.sources), roster=own, weights=None, people=None)
        if len(self) == 1 or len(self) == len(roster.positions):
            return self
        kept = np.flatnonzero(roster.complete[self.roster.positions])
        return self._with_rows(
            kept, np.arange(self.members), roster=Roster(self.roster.frame, roster.complete)
        )

    def with_members(self, members: Ints, weights: Floats) -> Self:
        """With these of its members, of whom any may come several times."""
        if np.array_equal(members, np.arange(self.members)):
            return self
        return self._with_rows(np.arange(len(self)), members, weights=weights, people=None)

    def _with_rows(self, curves: Ints, members: Ints, **changes: Any) -> Self:
        rows = (curves[:, None] * self.members + members).ravel()
        sources = tuple(source if source.size == 1 else source.take(rows) for source in self.sources)
        return replace(self, sources=sources, **changes)

    def refuse_subdistribution(self, task: str) -> None:
        if any(source.caveats.subdistribution for source in self.sources):
            raise DataError(
                f"{task} needs rates among the living, but a Fine-Gray hazard keeps those who failed from "
                "other causes at risk. Use its risk(), or fit_causes."
            )

    @cached_property
    def jump_times(self) -> Floats | None:
        """Where any of the cumulative hazards jumps, if one does."""
        found = [source.jump_times for source in self.sources if source.jump_times is not None]
        return np.unique(np.concatenate(found)) if found else None

    def resolved(self, times: Floats, *, sums_only: bool) -> "Curves":
        """See `Source.resolved`. All get the same times, so that those of one fit share its parameters."""
        times = np.unique(np.concatenate([times, *(source.first for source in self.sources)]))
        sources = tuple(source.resolved(times, self.members, sums_only=sums_only) for source in self.sources)
        return self if sources == self.sources else replace(self, sources=sources)

    @property
    def members(self) -> int:
        return 1 if self.weights is None else len(self.weights)

    @cached_property
    def joint(self) -> Joint:
        return Joint(self.sources)

    @cached_property
    def first(self) -> Floats:
        """(curves | 1,): from here on every rate is given."""
        return self.over_members([source.first for source in self.sources], np.maximum)

    @cached_property
    def last(self) -> Floats:
        """(curves | 1,): up to here every rate is given."""
        return self.over_members([source.last for source in self.sources], np.minimum)

    @cached_property
    def reach(self) -> Floats:
        """(curves | 1,): from here on a curve is far past the data; an average, once a tenth of it is."""
        each = np.minimum.reduce(np.broadcast_arrays(*(source.caveats.reach for source in self.sources)))
        if self.weights is None or len(each) == 1:
            return np.asarray(each)
        each = each.reshape(-1, self.members)
        order = np.argsort(each, axis=1)
        gone = self.weights[order].cumsum(axis=1) >= (0.1 - 1e-9) * self.weights.sum()
        return np.asarray(np.where(gone, np.take_along_axis(each, order, axis=1), np.inf).min(axis=1))

    def over_members(self, by_source: Sequence[Floats], extreme: np.ufunc) -> Floats:
        """The least or greatest, for each curve, of a number given for each row of each source."""
        found = extreme.reduce(np.broadcast_arrays(*by_source))
        return np.asarray(extreme.reduce(found.reshape(-1, min(self.members, len(found))), axis=1))

    def first_unknown(self, start: Floats) -> Floats:
        """(curves | 1,): where the first band after `start` whose rate is unknown begins."""
        after = start if len(start) == 1 else start.repeat(self.members, axis=0)
        found = [np.full(1, np.inf)]
        for source in self.sources:
            if source.unknown.any():
                ahead = source.unknown & (source.breaks[:, 1:] > after + ROUNDING * np.abs(after))
                found.append(np.where(ahead, source.breaks[:, :-1], np.inf).min(1))
        return self.over_members(found, np.minimum)

    def rows_of(self, curve: int) -> list[tuple[Source, Ints]]:
        """Each source, with its rows that belong to this curve."""
        rows = (curve if len(self) > 1 else 0) * self.members + np.arange(self.members)
        return [(source, rows if source.size > 1 else np.zeros(1, dtype=int)) for source in self.sources]

    def measure(
        self, convert: Callable[[Bands], Dual], case: Case, start: Floats, times: Floats, cost: int = 1
    ) -> Dual:
        """Convert every member's rates, a block at a time, to (cases, members, series, times).

        `start` and `times` have a row for each case, or one for all. `cost` says how much more memory
        `convert` needs than a cumulative hazard does.
        """
        cases = len(case.rows)
        pieces = times.shape[1] + sum(source.breaks.shape[1] for source in self.sources)
        shared = all(len(source.breaks) == 1 for source in self.sources) and len(start) == len(times) == 1
        depth = max((len(s.parameters.estimate) for s in self.sources if s.parameters), default=0)
        if shared:
            depth = min(case.parameters, times.shape[1])
        parts = []
        for block in blocks(cases * self.members, BLOCK // (pieces * max(depth, 4) * cost)):
            index, member = np.divmod(np.arange(block.start, block.stop), self.members)
            rows = (case.rows[index] if len(self) > 1 else 0) * self.members + member
            bands = Bands(self.sources, case.take(index, rows), pick(start, index), pick(times, index))
            parts.append(convert(bands))
        found = join(parts, axis=0)
        return found.reshape(cases, self.members, *found.value.shape[1:])
