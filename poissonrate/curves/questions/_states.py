"""The quantities of a multi-state model, for people who begin in one of its states."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest
from poissonrate.curves.integrals._bands import ROUNDING, Bands
from poissonrate.curves.integrals._combining import combine
from poissonrate.curves.integrals._converters import Converter
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.integrals._markov import Chain
from poissonrate.curves.integrals.sojourn._process import Process
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._posing import Kind
from poissonrate.curves.questions._state_clocks import Move
from poissonrate.curves.questions._times import read_start
from poissonrate.curves.rates._dual import FAR, Dual, join
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._sojourn import SojournRates
from poissonrate.curves.rates._sources import Case, Source
from poissonrate.errors import DataError

Groups = Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class StateCurves(Curves):
    """Curves with a source for each of `moves`, between `states`."""

    moves: tuple[Move, ...] = ()
    states: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, parts: Mapping[Move, Curves]) -> "StateCurves":
        curves, states = combine(parts), tuple(dict.fromkeys(state for move in parts for state in move))
        return cls(curves.sources, curves.roster, curves.scale, curves.weights, tuple(parts), states)

    def rows_of(self, curve: int) -> list[tuple[Source, Ints]]:
        return [
            part
            for source, rows in super().rows_of(curve)
            for part in (source.parts(rows) if isinstance(source, SojournRates) else [(source, rows)])
        ]

    @property
    def has_sojourn(self) -> bool:
        return any(isinstance(source, SojournRates) for source in self.sources)

    def process(self, initial: Hashable | None, request: Request) -> Process:
        """For following people one by one out of `initial`, which must be a state that they can leave."""
        chain, start = self._chain(initial), self._by_member(read_start(self, request)[:, 0])
        if chain.initial not in chain.origins:
            raise DataError(f"initial: nobody leaves {initial!r}. Begin in a state that has a way out.")
        return Process(chain, self.states, self._stayed(chain, start), False)

    def check_rates(self) -> None:
        """Refuse where a transition has no one rate at each time."""
        if self.has_sojourn or self.weights is not None:
            differs = "with the time in its state" if self.has_sojourn else "between the people averaged"
            raise DataError(
                f"A rate differs {differs}, so it has no curve along {self.scale!r}. Use predict_rate() "
                "of each transition's fit."
            )

    def asked(
        self, name: str, initial: Hashable | None, request: Request, groups: Groups | None = None
    ) -> tuple["StateCurves", Kind]:
        """The quantity `name`, and the curves over the range in which it is known."""
        chain, start, curves = self._chain(initial), read_start(self, request), self
        self._check_population(chain, start)
        stayed = None
        if self.has_sojourn:
            begin = self._by_member(start[:, 0])
            stayed = self._stayed(chain, begin)
            curves = self._limited(chain, begin, stayed)

        def converter(integrated: bool) -> Callable[[Converter], Dual]:
            if stayed is None:
                return partial(_average, chain, partial(_markov, chain, integrated))
            return partial(_average, chain, Process(chain, self.states, stayed, integrated).measure)

        curves = replace(curves, alive=partial(_added_up, converter(False), [np.unique(chain.origins)]))
        convert, first = converter(name == "time_in_state"), np.arange(chain.states) == chain.initial
        if groups is not None:
            members = self._members(groups)
            convert, first = partial(_added_up, convert, members), np.array([first[m].any() for m in members])
        if name == "time_in_state":
            return curves, Kind(convert, "until", duration=True, falling=first[:, None])
        return curves, Kind(convert, probability=True, falling=first[:, None])

    def _members(self, groups: Groups) -> list[Ints]:
        listed = list(map(as_names, groups.values())) if isinstance(groups, Mapping) else []
        if not listed or not all(listed):
            raise DataError(f"groups must map names to states, as in {{'either': {list(self.states[:2])}}}.")
        for state in (state for states in listed for state in states if state not in self.states):
            raise DataError(f"groups: there is no state {state!r}. {suggest(state, self.states)}")
        return [np.unique([self.states.index(state) for state in states]) for states in listed]

    def _chain(self, initial: Hashable | None) -> Chain:
        states = self.states
        if initial is None:
            entries = [state for state in states if all(state != to for _, to in self.moves)]
            if len(entries) != 1:
                raise DataError(f"Say where people begin, with initial=: one of {first_few(states, 12)}.")
            initial = entries[0]
        if not isinstance(initial, Hashable) or initial not in states:
            raise DataError(f"initial: there is no state {initial!r}. {suggest(initial, states)}")
        origins, targets = np.array([[states.index(state) for state in move] for move in self.moves]).T
        return Chain(origins, targets, len(states), states.index(initial))

    def _by_member(self, values: Floats) -> Floats:
        return values if len(values) == 1 else values.repeat(self.members)

    def _check_population(self, chain: Chain, start: Floats) -> None:
        later = (start[:, 0] > self.first + ROUNDING * np.abs(self.first)).any()
        restarts = any(isinstance(source, SojournRates) for source in _out_of(self, chain, chain.initial))
        if self.members > 1 and later and (chain.initial in chain.targets or restarts):
            raise DataError(
                f"The population is described where the curves begin, so who is in "
                f"{self.states[chain.initial]!r} at a later start is not known. Standardise over those "
                f"people, with their {self.scale!r} in at."
            )

    def _stayed(self, chain: Chain, start: Floats) -> Floats:
        """(rows | 1,): the sojourn in the initial state at `start`."""
        given = [s.stayed for s in _out_of(self, chain, chain.initial) if isinstance(s, SojournRates)]
        if any((other != given[0]).any() for other in given[1:]):
            raise DataError(
                f"The hazards out of {self.states[chain.initial]!r} start at different times in that state. "
                "Give them the same."
            )
        waited = 0.0 if chain.initial in chain.targets else np.maximum(start - self._by_member(self.first), 0)
        return (given[0] if given else np.zeros(1)) + waited

    def _limited(self, chain: Chain, start: Floats, stayed: Floats) -> "StateCurves":
        """Ending where the longest possible stay in a state runs out of breaks."""
        sources, reachable = list(self.sources), chain.reachable()
        for move, (source, origin) in enumerate(zip(sources, chain.origins, strict=True)):
            if isinstance(source, SojournRates) and reachable[origin]:
                entered = start - stayed if origin == chain.initial else start
                sources[move] = source.entered_from(entered, outstayed=self._outstayed(chain, origin, source))
        return replace(self, sources=tuple(sources))

    def _outstayed(self, chain: Chain, state: int, source: SojournRates) -> bool:
        """Whether more than a few who enter a state stay there until far past the data."""
        exits = [s.running for s in _out_of(self, chain, state) if isinstance(s, SojournRates)]
        rows = Case(np.zeros(1, dtype=int))
        ends = ((own, own.first[:1, None], own.first[:1, None] + min(source.far, FAR)) for own in exits)
        return bool(
            sum(Bands([own], rows, *span).cumulative_hazard().value.item() for own, *span in ends) < 3
        )


def _out_of(curves: Curves, chain: Chain, state: int) -> list[Source]:
    return [source for source, origin in zip(curves.sources, chain.origins, strict=True) if origin == state]


def _markov(chain: Chain, integrated: bool, at: Converter) -> Dual:
    convert = chain.time_in_state if integrated else chain.probabilities
    cost = max(chain.states**2 * len(chain.origins), chain.states * at.case.parameters // 2)
    return at.curves.measure(convert, at.case, at.start, at.times, cost)


def _added_up(convert: Callable[[Converter], Dual], members: Sequence[Ints], at: Converter) -> Dual:
    by_state = convert(at)
    return join([by_state[:, states].sum(1) for states in members], 1)


def _average(chain: Chain, measure: Callable[[Converter], Dual], at: Converter) -> Dual:
    """The mean over a population, each member weighted by their share of those who stay until the start."""
    curves, members = at.curves, measure(at)
    if curves.weights is None:
        return members[:, 0]
    logs = Dual.constant(np.log(curves.weights)[None, :, None, None], at.case.parameters)
    first = pick(curves.first, at.case.rows)[:, None]
    exits = tuple(source for source in _out_of(curves, chain, chain.initial) if source.size > 1)
    if exits and (at.start > first).any():
        logs = logs - replace(curves, sources=exits).measure(
            Bands.cumulative_hazard, at.case, first, at.start
        )
    return (logs.softmax(axis=1) * members).sum(axis=1)[:, 0]
