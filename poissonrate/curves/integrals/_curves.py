"""A set of labelled curves: the rates that act on each, and the members that a standardised one averages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.messages import count, first_few, warn
from poissonrate.curves.integrals._bands import ROUNDING, Bands
from poissonrate.curves.integrals._roster import Roster, match_rows
from poissonrate.curves.rates._dual import Dual, join
from poissonrate.curves.rates._grid import Caveats
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._joint import Joint
from poissonrate.curves.rates._sources import Case, NoRates, Source
from poissonrate.errors import DataError

# Numbers in one working array: few enough to stay in the processor's cache.
BLOCK = 2**19


class People(NamedTuple):
    """The members' `values`, and the `member` that stands for each row of the population, or -1."""

    values: pd.DataFrame
    member: Ints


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

    def ordered_like(self, other: "Curves") -> Self | None:
        """With each member in the place of the same people in `other`; None if they are not the same.

        Members are sorted by their values, so models with different covariates put them in different orders.
        """
        if self.people is None or other.people is None or self.weights is None:
            return self
        mine, theirs = self.people.member, other.people.member
        if len(mine) == len(theirs) and ((mine < 0) == (theirs < 0)).all() and self.members == other.members:
            order = np.zeros(self.members, dtype=np.int64)
            order[theirs[theirs >= 0]] = mine[mine >= 0]
            same = (order[theirs] == mine)[mine >= 0].all()
        else:
            same = False
        if self.people.values.equals(other.people.values) or (same and (mine == theirs).all()):
            return self
        if not same:
            return None
        return self._with_rows(np.arange(len(self)), order, weights=self.weights[order], people=other.people)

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
        """See `Source.resolved`."""
        times = np.concatenate([times, self.first])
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


def combine(parts: Mapping[Any, Curves]) -> Curves:
    """Let the rates of several sets of curves act together, row by row."""
    for part in parts.values():
        part.refuse_subdistribution("Combining hazards")
    roster, scale = match_rows({name: part.roster for name, part in parts.items()}), match_scales(parts)
    parts = {name: part.paired(roster) for name, part in parts.items()}
    parts, weights = _over_same_people(parts)
    sources = tuple(source for part in parts.values() for source in part.sources)
    combined = Curves(sources, roster, scale, weights)
    if (combined.first >= combined.last).any():
        raise DataError(
            f"The hazards of {first_few(parts)} have no stretch of {scale} in common. Give them breaks that "
            "overlap."
        )
    return combined


def _over_same_people(parts: Mapping[Any, Curves]) -> tuple[Mapping[Any, Curves], Floats | None]:
    """The parts with their members in one order, and the members' weights."""
    model = next((part for part in parts.values() if part.weights is not None), None)
    if model is None or model.weights is None:
        return parts, None
    ordered = {}
    for name, given in parts.items():
        part = given.ordered_like(model)
        if part is None or part.weights is None:
            fits = part is not None and len(part) == 1
        else:
            fits = (len(part), part.members) == (len(model), model.members)
            fits = (
                fits
                and np.allclose(part.weights, model.weights, 1e-9, 0)
                and (part.first == model.first).all()
            )
        if part is None or not fits:
            raise DataError(
                f"The hazard of {name!r} cannot be combined with a standardised one. Standardise every cause "
                "over the same people, with the same weights, rows of `at` and starting point, as the "
                "standardize() of fit_causes does."
            )
        ordered[name] = part
    return ordered, model.weights


def match_scales(parts: Mapping[Any, Curves]) -> str:
    """The name of the common time scale. `time`, the name of a hand-built curve's, goes with any."""
    names = list(dict.fromkeys(part.scale for part in parts.values() if part.scale != "time"))
    if len(names) > 1:
        warn(
            f"The hazards run along differently named scales ({first_few(names)}), which are taken to be one "
            "and the same. If they are not, build every hazard with the same along=."
        )
    return names[0] if names else "time"
