"""Life histories drawn from a multi-state model's rates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.integrals.sojourn._rays import Exits
from poissonrate.curves.integrals.sojourn._renewal import Problem
from poissonrate.curves.rates._sojourn import Table
from poissonrate.errors import DataError

# In a cycle of states a life has no set number of stays.
MOST_STAYS = 10_000


class Stays(NamedTuple):
    """A row for each stay in a state. `to` is the state that it leads to, or -1 if it lasts to the end."""

    person: Ints
    state: Ints
    entry: Floats
    exit: Floats
    to: Ints


def draw_lives(
    problem: Problem, tables: Sequence[Table], people: int, generator: np.random.Generator
) -> Iterator[Stays]:
    """Everyone's first stay, then the second of those who have one, and so on."""
    person, state = np.arange(people), np.full(people, problem.first.state)
    now, entered = np.full(people, problem.start), np.full(people, problem.entry)
    living: Sequence[Exits] = [problem.first]
    rates: Mapping[Exits, Floats] = {e: _rates(e, tables) for e in (problem.first, *problem.later)}
    for _ in range(MOST_STAYS):
        end, to = now.copy(), np.full(len(now), -1)
        for exits in living:
            own = state == exits.state
            end[own], to[own] = _leave(exits, rates[exits], now[own], entered[own], generator)
        yield Stays(person, state, now, end, to)
        living = problem.later
        going = np.isin(to, [exits.state for exits in living])
        if not going.any():
            return
        person, state, now, entered = person[going], to[going], end[going], end[going]
    raise DataError(f"A life has more than {MOST_STAYS:,} stays. Check the rates' unit, or lower until=.")


def _rates(exits: Exits, tables: Sequence[Table]) -> Floats:
    """(bands of sojourn, bands of time, ways out), added up over the ways out."""
    shape = (len(exits.stays) - 1, len(exits.moments) - 1)
    return np.stack([np.broadcast_to(tables[move].value, shape) for move in exits.moves], -1).cumsum(-1)


def _leave(
    exits: Exits, rates: Floats, now: Floats, entered: Floats, generator: np.random.Generator
) -> tuple[Floats, Ints]:
    """When each stay ends, and where it leads. It ends as Λ reaches a standard exponential draw.

    The rates are constant between one break, of either time or sojourn, and the next; so this is exact.
    """
    moments, stays = exits.moments, np.append(exits.stays[:-1], np.inf)
    end, to, who = np.full(len(now), moments[-1]), np.full(len(now), -1), np.arange(len(now))
    left: Floats = generator.standard_exponential(len(now))
    way = generator.random(len(now))
    band: Ints = np.searchsorted(moments[1:-1], now, "right")
    if len(rates) == 1:
        now, left, band = _skip_bands(moments, rates[0, :, -1], now, left, band)
    stay = np.searchsorted(stays[1:-1], now - entered, "right")
    while len(who):
        rate, by_time, by_stay = rates[stay, band], moments[band + 1], entered[who] + stays[stay + 1]
        edge = np.minimum(by_time, by_stay)
        after = left - rate[:, -1] * (edge - now)
        gone = after < 0
        end[who[gone]] = now[gone] + left[gone] / rate[gone, -1]
        chosen = (rate[gone, :-1] <= (way[who] * rate[:, -1])[gone, None]).sum(1)
        to[who[gone]] = np.take(exits.targets, chosen)
        band, stay = band + (by_time == edge), stay + (by_stay == edge)
        on = ~gone & (band < len(moments) - 1)
        who, now, left, band, stay = who[on], edge[on], after[on], band[on], stay[on]
    return end, to


def _skip_bands(
    moments: Floats, rate: Floats, now: Floats, left: Floats, band: Ints
) -> tuple[Floats, Floats, Ints]:
    """Where sojourn does not matter, go straight to the band in which the Λ that is `left` runs out."""
    so_far = np.append(0, np.cumsum(rate * np.diff(moments)))[:-1]
    if not so_far[-1] < 1e6:  # Differences of such sums would be too coarse.
        return now, left, band
    target = so_far[band] + rate[band] * (now - moments[band]) + left
    last = np.searchsorted(so_far, target, "right") - 1
    later = last > band
    return (
        np.where(later, moments[last], now),
        np.where(later, target - so_far[last], left),
        np.maximum(last, band),
    )
