"""Blocks that stay on Dask's workers. Only what is made of them, such as a score, travels."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

from poissonrate.followup._partitions import current_client, delay_partitions, persist, stream
from poissonrate.study._blocks import Blocks

T = TypeVar("T")
U = TypeVar("U")


class DaskBlocks(Blocks[T]):
    """`shares` gives a delayed `Blocks` for each partition.

    A cluster keeps them between passes, and spills them to its disks if it must. Without one they are kept
    only if they are `small`, and are otherwise made anew on each pass.
    """

    def __init__(self, shares: Callable[[], Sequence[Any]], small: bool, keep: bool = True) -> None:
        self._make_shares, self._small, self.keep = shares, small, keep
        self._held: tuple[Any, Sequence[Any]] | None = None

    def _shares(self) -> Sequence[Any]:
        client = current_client()
        if not self.keep or (client is None and not self._small):
            return self._make_shares()
        # What one cluster held is gone when that has closed.
        if self._held is None or self._held[0] is not client:
            self._held = client, persist(delay_partitions(_filled, self._make_shares()))
        return self._held[1]

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """Each block's partition, and its position there."""
        lengths = stream(delay_partitions(len, self._shares()))
        return [(share, at) for share, length in enumerate(lengths) for at in range(length)]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, at: int) -> T:
        share, position = self._places[at]
        block: T = next(stream([self._shares()[share][position]]))
        return block

    def __iter__(self) -> Iterator[T]:
        """They are fetched a partition at a time, which is far slower than `each`."""
        return (block for share in stream(self._shares(), batch=1) for block in share)

    def each(self, function: Callable[[T], U], *, threads: bool = False) -> Iterator[U]:
        found = stream(delay_partitions(partial(_results, function), self._shares()))
        return (result for results in found for result in results)

    def map(self, function: Callable[[T], U], *, keep: bool = True) -> "DaskBlocks[U]":
        return DaskBlocks(partial(self._mapped, function), self._small, keep)

    def _mapped(self, function: Callable[[T], U]) -> list[Any]:
        return delay_partitions(partial(Blocks.map, function=function, keep=False), self._shares())

    @contextmanager
    def held(self) -> Iterator[None]:
        yield

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_held": None}

    def __repr__(self) -> str:
        return "DaskBlocks(...)"


class _Weighed(Blocks[T]):
    """Dask decides by `sys.getsizeof` what to spill."""

    def __sizeof__(self) -> int:
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self.items, 5, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(array).nbytes for array in arrays)


def _filled(blocks: Blocks[T]) -> Blocks[T]:
    """Made once, unless they are too large to be kept."""
    if blocks.kept < len(blocks):
        return Blocks(blocks.make, blocks.items, blocks.kept, keep=False)
    return _Weighed(lambda block: block, list(blocks), len(blocks), keep=False)


def _results(function: Callable[[T], U], blocks: Blocks[T]) -> list[U]:
    return [function(blocks[at]) for at in range(len(blocks))]
