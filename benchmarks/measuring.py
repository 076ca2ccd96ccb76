"""How every benchmark takes time and memory."""

import gc
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def timed(job, repeats):
    """The median seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        value = None  # The last result must not count towards this one's memory.
        gc.collect()
        start = time.perf_counter()
        value = job()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), value


def peak_gib():
    """The most memory that this process has held. On Linux, getrusage would count the parent's."""
    status = Path("/proc/self/status").read_text().splitlines()
    return int(next(line for line in status if line.startswith("VmHWM")).split()[1]) / 2**20


def in_fresh_process(function, *arguments):
    """So that no earlier job counts towards the peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
