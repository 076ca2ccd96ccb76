"""A semi-Markov model's result for each row of some curves, at any value of the parameters."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.progress import progress
from poissonrate.curves.integrals._bands import ROUNDING
from poissonrate.curves.integrals._converters import Converter
from poissonrate.curves.integrals._markov import Chain
from poissonrate.curves.integrals.sojourn._mesh import solve
from poissonrate.curves.integrals.sojourn._rays import Exits
from poissonrate.curves.integrals.sojourn._renewal import NODES, Problem, Scheme, Solution
from poissonrate.curves.rates._dual import ENDLESS, Dual
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._sojourn import SojournRates, Table, table_of
from poissonrate.curves.rates._sources import Case, Source
from poissonrate.errors import DataError

_UNUSED = Table(np.zeros((1, 1)), None, slice(0), np.zeros((1, 1), dtype=bool))


class Process:
    """Probabilities of the states of `chain`, or times in them if `integrated`.

    `stayed` (rows | 1,) is the sojourn in the initial state at the start. The mesh is chosen at the estimate
    and kept, so that the result is a smooth function of the parameters.
    """

    def __init__(self, chain: Chain, names: Sequence[Hashable], stayed: Floats, integrated: bool) -> None:
        self._chain, self._names, self._stayed, self._integrated = chain, names, stayed, integrated
        self._meshes: dict[tuple[int, float, bytes], Floats] = {}

    def measure(self, at: Converter) -> Dual:
        """(cases, members, states, times), as from `Curves.measure`."""
        curves, case = at.curves, at.case
        shape = (len(case.rows), curves.members, self._chain.states, at.times.shape[1])
        found = Dual.constant(np.zeros(shape), case.parameters)
        for index in _alike(at):
            start, times = float(pick(at.start, index[:1])[0, 0]), pick(at.times, index[:1])[0]
            later = times > start + ROUNDING * abs(start)
            distinct, back = np.unique(times[later], return_inverse=True)
            found.value[index[:, None], :, self._chain.initial, ~later] = not self._integrated
            for member in progress(range(curves.members if later.any() else 0), "People"):
                row = int(case.rows[index[0]] if len(curves) > 1 else 0) * curves.members + member
                cases = [case.take(slice(one, one + 1), np.array([row])) for one in index]
                for one, part in zip(index, self._person(at, cases, start, distinct), strict=True):
                    found.value[one, member][:, later] = part.value[:, back]
                    found.gradient[one, member][:, later] = part.gradient[:, back]
        return found

    def laid_out(
        self, sources: Sequence[Source], row: int, start: float, times: Floats
    ) -> tuple[Problem, list[Table]]:
        """One row's states and their breaks, with the estimated rates between them."""
        problem = self._problem(sources, row, start, times)
        return problem, _tables(problem, sources, Case(np.array([row])))

    def _person(self, at: Converter, cases: Sequence[Case], start: float, times: Floats) -> list[Dual]:
        sources, row = at.curves.sources, int(cases[0].rows[0])
        if self._chain.initial not in self._chain.origins:
            value = np.zeros((self._chain.states, len(times)))
            value[self._chain.initial] = times - start if self._integrated else 1
            return [Dual.constant(value, case.parameters) for case in cases]
        problem, key = self._problem(sources, row, start, times), (row, start, times.tobytes())
        if key in self._meshes:
            scheme = Scheme(problem, self._meshes[key])
        else:
            case = replace(
                cases[0], points={}, probe=None, columns={} if cases[0].points else cases[0].columns
            )
            solution = solve(problem, _tables(problem, sources, case))
            self._refuse_unknown(solution, at.curves.scale)
            scheme, self._meshes[key] = solution.scheme, solution.scheme.mesh
            if not cases[0].points and cases[0].probe is None:
                return [solution.dual(case.parameters)] * len(cases)
        return [Solution(scheme, _tables(problem, sources, case)).dual(case.parameters) for case in cases]

    def _problem(self, sources: Sequence[Source], row: int, start: float, times: Floats) -> Problem:
        chain, rows = self._chain, np.array([row])
        entry = start - float(pick(self._stayed, rows)[0])
        entered = set(chain.targets[chain.reachable()[chain.origins]]) & set(chain.origins)

        def exits(state: int, longest: float) -> Exits:
            moves = np.flatnonzero(chain.origins == state).tolist()
            targets, own = chain.targets[moves].tolist(), [sources[move] for move in moves]
            stays = [pick(source.stays, rows)[0] for source in own if isinstance(source, SojournRates)]
            moments = _between([pick(source.breaks, rows)[0] for source in own], start, times[-1])
            powers = NODES if entered.intersection(targets) else 1 + self._integrated
            return Exits(state, moves, targets, moments, _between(stays, 0, longest), powers)

        made = {
            state: exits(state, times[-1] - (entry if state == chain.initial else start))
            for state in {chain.initial, *map(int, entered)}
        }
        later = [made[state] for state in sorted(entered)]
        return Problem(made[chain.initial], later, chain.states, start, entry, times, self._integrated)

    def _refuse_unknown(self, solution: Solution, scale: str) -> None:
        """Refuse a result for which anyone spends time where the data say nothing of a rate."""
        for rays, weights in solution.weighted_rays():
            exits = rays.exits
            for move, target in zip(exits.moves, exits.targets, strict=True):
                if not (unknown := solution.tables[move].unknown).any():
                    continue
                time = rays.time_in(solution.tables, weights)
                if (met := np.argwhere((unknown & (time > 1e-9 * time[time < ENDLESS].sum())).T)).size:
                    moment, stay = met[0]
                    raise DataError(
                        f"The data say nothing of the rate from {self._names[exits.state]!r} to "
                        f"{self._names[target]!r} just after {scale} {exits.moments[moment]:g} and a sojourn "
                        f"of {exits.stays[stay]:g}, and the result depends on it. Ask for times that keep "
                        "clear of that, or use wider bands or a simpler model."
                    )


def _alike(at: Converter) -> list[Ints]:
    """The cases, in groups that differ in their parameters alone."""
    size = len(at.case.rows)
    keys = [
        np.broadcast_to(part, (size, part.shape[1])) for part in (at.case.rows[:, None], at.start, at.times)
    ]
    group = np.unique(np.hstack(keys), axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])


def _between(breaks: Sequence[Floats], low: float, high: float) -> Floats:
    inner = np.unique(np.concatenate([np.zeros(0), *breaks]))
    return np.concatenate([[low], inner[(inner > low) & (inner < high)], [high]])


def _tables(problem: Problem, sources: Sequence[Source], case: Case) -> list[Table]:
    """The rates of each transition that can be made."""
    tables = [_UNUSED] * len(sources)
    for exits in {problem.first, *problem.later}:
        for move in exits.moves:
            if isinstance(source := sources[move], SojournRates):
                tables[move] = source.table(case, exits.moments, exits.stays)
            else:
                tables[move] = table_of(source, case, exits.moments)
    return tables
