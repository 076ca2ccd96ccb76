"""One stay in a state, from a given moment of entry: who is left, and who goes where in each step of a mesh.

Time and sojourn advance together along a *ray*. It is cut into pieces at the breaks of both and at the mesh,
so every rate is constant on a piece and the integrals are exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate.curves.integrals._bands import moments, running_sum
from poissonrate.curves.rates._sojourn import Table

# Pieces in one block of rays: few enough to stay in the processor's cache.
_PIECES = 2**13


@dataclass(frozen=True, eq=False)
class Exits:
    """The ways out of a state, whose rates are constant between `moments` of time and `stays` of sojourn.

    `powers` is how many moments of the time of leaving are needed, counting the zeroth.
    """

    state: int
    moves: Sequence[int]
    targets: Sequence[int]
    moments: Floats
    stays: Floats
    powers: int


class Stay(NamedTuple):
    """What becomes of a stay, by step of the mesh.

    Attributes
    ----------
    inside
        (any, steps): the probability of being in the state at the step's end, or the time spent there in it.
    leaving
        (any, exits, steps, powers): ∫ uⁿ·λ·S over the step, where u runs from 0 to 1 across it.
    """

    inside: Floats
    leaving: Floats


class _Block:
    """The pieces of some rays, of shape (rays, pieces). Pieces of no width pad the rows."""

    def __init__(self, exits: Exits, mesh: Floats, entry: Floats) -> None:
        begin, end = np.maximum(entry, mesh[0])[:, None], mesh[-1]
        common = np.union1d(mesh, exits.moments)
        common = common[np.searchsorted(common, begin.min(), "right") - 1 :]
        own = entry[:, None] + exits.stays[1:-1][exits.stays[1:-1] < end - entry.min()]
        edges = np.sort(np.hstack([np.maximum(common, begin), np.clip(own, begin, end)]), axis=1)
        low, self.width = edges[:, :-1], np.diff(edges, axis=1)
        self.step = np.searchsorted(mesh[1:-1], low, "right")
        self.moment = np.searchsorted(exits.moments[1:-1], low, "right")
        self.stay = np.searchsorted(exits.stays[1:-1], low + self.width / 2 - entry[:, None], "right")
        self.closes = (edges[:, 1:] == mesh[1:][self.step]) & (self.width > 0)
        self.steps, length = len(mesh) - 1, np.diff(mesh)[self.step]
        self._place = (np.arange(len(entry))[:, None] * self.steps + self.step).ravel()
        self._offset, self._share = (low - mesh[self.step]) / length, self.width / length
        self._cells: dict[tuple[int, ...], Ints] = {}

    def read(self, table: Floats) -> Floats:
        """Each piece's entry in a table by sojourn and time, either of which may have one band for all."""
        shape = stays, times = table.shape[:2]
        if shape not in self._cells:
            self._cells[shape] = self.stay * (times if stays > 1 else 0) + self.moment * (times > 1)
        return np.asarray(table.reshape(stays * times, *table.shape[2:]).take(self._cells[shape], axis=0))

    def by_step(self, values: Floats) -> Floats:
        sums = np.bincount(self._place, values.ravel(), len(values) * self.steps)
        return np.asarray(sums, dtype=float).reshape(-1, self.steps)

    def weighted(self, scale: Floats, within: Sequence[Floats]) -> list[Floats]:
        """`scale` × the moments in a step's own coordinate, from those `within` the piece."""
        terms = [scale * m * self._share**k if k else scale * m for k, m in enumerate(within)]
        return [
            sum((comb(n, k) * self._offset ** (n - k) * terms[k] for k in range(n)), terms[n])
            for n in range(len(terms))
        ]


class Rays:
    """Stays in one state that begin at each `entry`; one that began before the mesh is under way."""

    def __init__(self, exits: Exits, mesh: Floats, entry: Floats, integrated: bool) -> None:
        self.exits, self._integrated, self._steps = exits, integrated, len(mesh) - 1
        size = _PIECES // (len(mesh) + len(exits.moments) + len(exits.stays))
        self._blocks = [(rays, _Block(exits, mesh, entry[rays])) for rays in blocks(len(entry), size)]
        self._rays = len(entry)

    def _walk(self, tables: Sequence[Table]) -> Iterator[tuple[slice, _Block, list[Floats], Floats, Floats]]:
        """Each block, with its pieces' rates, their total hazard and the survival on entering them."""
        for rays, block in self._blocks:
            rates = [block.read(tables[move].value) for move in self.exits.moves]
            hazard = sum(rates[1:], rates[0]) * block.width
            yield rays, block, rates, hazard, np.exp(-running_sum(hazard)[:, :-1])

    def follow(self, tables: Sequence[Table]) -> Stay:
        """What becomes of each ray."""
        inside = np.empty((self._rays, self._steps))
        leaving = np.empty((self._rays, len(self.exits.moves), self._steps, self.exits.powers))
        for rays, block, rates, hazard, entering in self._walk(tables):
            lived = block.weighted(entering * block.width, moments(hazard, self.exits.powers - 1))
            there = lived[0] if self._integrated else block.closes * entering * np.exp(-hazard)
            inside[rays] = block.by_step(there)
            for way, rate in enumerate(rates):
                for power, time in enumerate(lived):
                    leaving[rays, way, :, power] = block.by_step(rate * time)
        return Stay(inside, leaving)

    def gradient(self, tables: Sequence[Table], weights: Floats, parameters: int) -> Stay:
        """The derivatives of Σ weight × `follow`, with a row for each parameter.

        A piece's term changes with its own rates, and by −term × the change in the hazard before it.
        """
        ways, powers = len(self.exits.moves), self.exits.powers
        found = np.zeros((1 + ways * powers, self._steps, parameters))
        for rays, block, rates, hazard, entering in self._walk(tables):
            within, present = moments(hazard, powers), weights[rays, None] * entering
            lived = block.weighted(present * block.width, within[:-1])
            falls = block.weighted(-present * block.width**2, within[1:])
            there = lived[0] if self._integrated else block.closes * present * np.exp(-hazard)
            slope = falls[0] if self._integrated else -there * block.width
            terms = _adder(block, [there, *(rate * time for rate in rates for time in lived)])
            for way, move in enumerate(self.exits.moves):
                if (table := tables[move].gradient) is None:
                    continue
                own = [
                    rate * fall + time if other == way else rate * fall
                    for other, rate in enumerate(rates)
                    for fall, time in zip(falls, lived, strict=True)
                ]
                change = block.read(table)
                before = np.zeros_like(change)
                np.cumsum(change[:, :-1] * block.width[:, :-1, None], axis=1, out=before[:, 1:])
                flat = block.width.size, table.shape[2]
                total = _adder(block, [slope, *own]) @ change.reshape(flat) - terms @ before.reshape(flat)
                found[..., tables[move].columns] += total.reshape(*found.shape[:2], flat[1])
        leaving = found[1:].reshape(ways, powers, self._steps, parameters)
        return Stay(found[0].T, leaving.transpose(3, 0, 2, 1))

    def time_in(self, tables: Sequence[Table], weights: Floats) -> Floats:
        """The expected time in each cell of sojourn and time."""
        found = np.zeros((len(self.exits.stays) - 1, len(self.exits.moments) - 1))
        for rays, block, _, hazard, entering in self._walk(tables):
            time = np.abs(weights[rays, None]) * entering * block.width * moments(hazard, 0)[0]
            np.add.at(found, (block.stay, block.moment), time)
        return found


def _adder(block: _Block, factors: Sequence[Floats]) -> sparse.csc_array:
    """The matrix that multiplies the pieces by each of `factors` and adds them up by step."""
    rows = block.step.reshape(-1, 1) + block.steps * np.arange(len(factors))
    return sparse.csc_array(
        (np.stack(factors, axis=-1).ravel(), rows.ravel(), np.arange(0, rows.size + 1, len(factors))),
        shape=(len(factors) * block.steps, len(rows)),
    )
