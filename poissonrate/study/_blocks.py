"""Events and person-time laid out as units × cells, the one shape on which every likelihood works.

A *unit* is a covariate pattern, or a person where nothing collapses. A *cell* is a combination of time
bands, joined by whichever covariates interact with time. A table is the case of a single cell.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Exposure, Matrix, from_entries
from poissonrate._core.progress import progress
from poissonrate._core.threads import in_threads
from poissonrate.formula._values import Value

T = TypeVar("T")
U = TypeVar("U")

# On fewer blocks, threads cost more than they gain.
FEWEST_FOR_THREADS = 8

# Units in a block: few enough for their design to stay in the processor's cache.
BLOCK = 32_768


@dataclass(frozen=True, eq=False)
class Block(Generic[T]):
    """Some of the data. `units` and `cells` are frames of the formula's columns, or design matrices.

    The offsets are log weights on the person-time in `exposure`; `events` is weighted already. For a rate
    that adds to a known one, `event_reference` has that rate at each event. `aside` holds the unit and cell
    columns of an excess relative rate, which are no part of the linear predictor. `known` has, by label, the
    values on the frame of units that are worked out already.
    """

    units: T
    cells: T
    exposure: Exposure
    event_unit: Ints
    event_cell: Ints
    events: Floats
    unit_offset: Floats
    cell_offset: Floats
    event_reference: Floats | None = None
    aside: tuple[Matrix, Matrix] | None = None
    known: Mapping[str, Value] | None = None

    def with_columns(self, units: U, cells: U) -> "Block[U]":
        return cast("Block[U]", replace(self, units=cast(T, units), cells=cast(T, cells), known=None))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.unit_offset), len(self.cell_offset)

    @cached_property
    def events_by_unit(self) -> Floats:
        return np.bincount(self.event_unit, self.events, self.shape[0]).astype(float)

    @cached_property
    def events_by_cell(self) -> Floats:
        return np.bincount(self.event_cell, self.events, self.shape[1]).astype(float)

    def count_pairs(self) -> float:
        """How many pairs of unit and cell have person-time."""
        return float(self.exposure.indicator().dot(np.ones(self.shape[1])).sum())

    def list_pairs(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The unit, cell, events and weighted person-time of each pair that has either."""
        if self.shape[1] == 1:
            time = self.exposure.dot(np.exp(self.cell_offset)) * np.exp(self.unit_offset)
            unit = np.flatnonzero((time != 0) | (self.events_by_unit != 0))
            return unit, 0 * unit, self.events_by_unit[unit], time[unit]
        unit, cell, time = map(np.concatenate, zip(*self.exposure.entries(), strict=True))
        time = time * np.exp(self.unit_offset[unit] + self.cell_offset[cell])
        at = np.concatenate([unit, self.event_unit]), np.concatenate([cell, self.event_cell])
        # One complex matrix adds up person-time and events side by side.
        both = sparse.csr_array((np.concatenate([time, 1j * self.events]), at), shape=self.shape)
        both.sum_duplicates()
        both.eliminate_zeros()
        listed = both.tocoo()
        return listed.row, listed.col, listed.data.imag, listed.data.real


@dataclass(frozen=True, eq=False, kw_only=True)
class SetBlock(Block[T]):
    """A block of whole *sets*, each of which has a rate of its own and some events.

    `sets` gives each cell's set if `on_cells`, and otherwise each unit's, counting from 0. `set_numbers` and
    `line` say which of all the sets and lines these are.
    """

    sets: Ints
    on_cells: bool
    set_numbers: Ints
    line: Ints

    @cached_property
    def event_set(self) -> Ints:
        return self.sets[self.event_cell if self.on_cells else self.event_unit]

    @cached_property
    def tie_shares(self) -> Floats:
        """0, 1/m, 2/m, ... for the m entries that a set has among the events."""
        sets, tied = self.event_set, np.bincount(self.event_set)
        place = np.empty(len(sets))
        place[np.argsort(sets, kind="stable")] = np.arange(len(sets))
        return np.asarray((place - (np.cumsum(tied) - tied)[sets]) / tied[sets])


def single_cell(units: T, cell: T, events: Floats, person_time: Floats, weights: Floats) -> Block[T]:
    """A table's rows, none of which may have a weight of 0."""
    rows, ended = np.arange(len(events)), np.flatnonzero(events)
    exposure = from_entries(rows, 0 * rows, person_time, (len(rows), 1))
    return Block(
        units, cell, exposure, ended, 0 * ended, (weights * events)[ended], np.log(weights), np.zeros(1)
    )


@dataclass(eq=False)
class Blocks(Generic[T]):
    """Blocks made on demand. The first `kept` stay in memory; the rest are made anew on each pass."""

    make: Callable[[Any], T]
    items: Sequence[Any]
    kept: int
    keep: bool = True
    _made: dict[int, T] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, at: int) -> T:
        if at in self._made:
            return self._made[at]
        block = self.make(self.items[at])
        if self.keep and at < self.kept:
            self._made[at] = block
        return block

    def __iter__(self) -> Iterator[T]:
        return (self[at] for at in progress(range(len(self)), "Blocks of people"))

    def map(self, function: Callable[[T], U], *, keep: bool = True) -> "Blocks[U]":
        """Without `keep`, the results are only passed on, and whatever is made of them may stay instead."""
        return Blocks(_Composed(function, self), range(len(self)), self.kept, keep)

    def each(self, function: Callable[[T], U], *, threads: bool = False) -> Iterator[U]:
        """Its results in order, worked out where the blocks are. With `threads`, it runs no user's code."""
        return (
            in_threads(function, self) if threads and len(self) >= FEWEST_FOR_THREADS else map(function, self)
        )

    @contextmanager
    def held(self) -> Iterator[None]:
        """Meanwhile a lone block is made only once: whoever works on it has all of it in memory anyway."""
        if self.keep or len(self) != 1:
            yield
            return
        self._made[0] = self[0]
        try:
            yield
        finally:
            self._made.clear()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_made": {}}


def each(blocks: Iterable[T], function: Callable[[T], U], *, threads: bool = False) -> Iterator[U]:
    """As `Blocks.each`, for blocks in any collection."""
    return blocks.each(function, threads=threads) if isinstance(blocks, Blocks) else map(function, blocks)


def total_events(blocks: Iterable[Block[T]]) -> float:
    return sum(each(blocks, lambda block: float(block.events.sum())))


@dataclass(frozen=True)
class _Composed:
    function: Callable[[Any], Any]
    blocks: Blocks[Any]

    def __call__(self, at: int) -> Any:
        return self.function(self.blocks[at])


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """What estimation is given. `positions` holds the coefficient of each unit and cell column.

    The coefficients of the columns `aside` are the last. `weight` is what one event counts for, where the
    scale of the weights is arbitrary.
    """

    blocks: Blocks[Block[Matrix]]
    positions: tuple[Ints, Ints]
    aside: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    weight: float = 1.0

    @property
    def coefficients(self) -> int:
        return sum(map(len, self.positions))
