"""Work on several cores, for functions that spend their time in numpy and scipy."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")

# More threads than this wait for the interpreter and for memory.
MOST_THREADS = 4
_LIMITING = threading.Lock()


def thread_count() -> int:
    """OMP_NUM_THREADS limits it, as it does numpy's own; the workers of Dask and joblib set that."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, MOST_THREADS, int(asked) if asked.isdecimal() else cores), 1)


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _blas_on_one_core() -> Iterator[None]:
    """Its own threads would compete with ours. The setting is the whole process's, so one caller owns it."""
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _LIMITING.release()


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """As `map`, in order, so that sums round alike. The caller's thread draws the items, a few ahead."""
    if (threads := thread_count()) == 1:
        yield from map(function, items)
        return
    with _blas_on_one_core(), ThreadPoolExecutor(threads) as pool:
        running: deque[Future[U]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
