"""Where an expression that is constant between jumps does jump, along lines in time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.formula._values import as_factor, is_categorical, level_label, numeric
from poissonrate.formula._variables import Variable

# Given some lines, a function from the time since each one's start to its columns at that time.
Lines: TypeAlias = Callable[[Ints], Callable[[Floats], pd.DataFrame]]

_PROBES = 512
_HALVINGS = 56


def signature(variable: Variable, rows: pd.DataFrame) -> Floats:
    """One number for each row, equal where the values are, missing ones included."""
    value = variable.raw(rows)
    if is_categorical(value):
        values = as_factor(value).values
        labels = np.array([level_label(level) for level in values.cat.categories], dtype=object)
        return np.asarray(np.append(pd.util.hash_array(labels).astype(float), -1.0)[values.cat.codes])
    numbers = np.nan_to_num(np.asarray(numeric(value)), nan=-1.2345e150, posinf=1e150, neginf=-1e150)
    return np.asarray(
        numbers if numbers.ndim == 1 else (numbers * np.sqrt(np.arange(numbers.shape[1]) + 2)).sum(1)
    )


def is_step(variable: Variable, lines: Lines, lengths: Floats) -> bool:
    """Whether the value stays put over short stretches, all but a few that happen to hold a jump."""
    line = np.linspace(0, len(lengths) - 1, _PROBES).astype(np.int64)
    at, elapsed = lines(line), lengths[line] * (0.001 + 0.998 * (np.arange(_PROBES) * 0.6180339887 % 1))
    here, next_to = (signature(variable, at(elapsed + step * lengths[line])) for step in (0, 1e-7))
    return int(np.count_nonzero(here != next_to)) <= 1


def step_parts(variable: Variable, wanted: Callable[[tuple[str, ...]], bool]) -> Iterator[Variable]:
    """The expression and those within it, if their columns are `wanted`.

    A narrow window shows in the comparisons that make it, however far apart the points of a scan are.
    """
    for node in variable.node.walk():
        if node.args and node.names() and wanted(node.names()):
            yield replace(variable, node=node)


def find_jumps(variable: Variable, lines: Lines, lengths: Floats, points: int) -> tuple[Ints, Floats]:
    """The line and time of each jump that a scan of each line at `points` + 1 points shows."""
    found: list[tuple[Ints, Floats]] = [(np.zeros(0, dtype=np.int64), np.zeros(0))]
    rows = max(2**20 // points, 1)
    for first in range(0, len(lengths), rows):
        line = np.arange(first, min(first + rows, len(lengths))).repeat(points + 1)
        times = lengths[line] * np.tile(np.linspace(0, 1, points + 1), len(line) // (points + 1))
        values = signature(variable, lines(line)(times))
        at = np.flatnonzero((values[1:] != values[:-1]) & (line[1:] == line[:-1]))
        found += _bisect(variable, lines, line[at], times[at], times[at + 1], values[at], values[at + 1])
    return np.concatenate([line for line, _ in found]), np.concatenate([time for _, time in found])


def _bisect(
    variable: Variable, lines: Lines, line: Ints, low: Floats, end: Floats, before: Floats, last: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Find a jump in each stretch, then go on from there in those that have more."""
    for _ in range(1000):
        if not len(line):
            return
        at, high, after = lines(line), end, last
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            values = signature(variable, at(middle))
            same = values == before
            low, high, after = (
                np.where(same, middle, low),
                np.where(same, high, middle),
                np.where(same, after, values),
            )
        yield line, low
        more = after != last
        line, low, end, before, last = line[more], high[more], end[more], after[more], last[more]


def fixed_jumps(variable: Variable, scale: str, low: float, high: float) -> Floats:
    """Where the parts of a variable that depend on `scale` alone jump, between `low` and `high`."""

    def lines(_: Ints) -> Callable[[Floats], pd.DataFrame]:
        return lambda elapsed: pd.DataFrame({scale: low + elapsed})

    found: list[Floats] = [np.zeros(0)]
    length = np.array([high - low])
    for part in step_parts(variable, lambda names: names == (scale,)):
        if is_step(part, lines, length):
            jumps = find_jumps(part, lines, length, 2**12)[1]
            found.append(jumps if len(jumps) < 2**7 else find_jumps(part, lines, length, 2**18)[1])
    jumps = low + np.concatenate(found)
    short = np.array([float(f"{jump:.12g}") for jump in jumps])
    jumps = np.unique(np.where(np.abs(short - jumps) <= 1e-14 * max(abs(low), abs(high)), short, jumps))
    room = 1e-12 * max(abs(low), abs(high))
    return np.asarray(jumps[(np.diff(jumps, prepend=low) > room) & (jumps < high - room)])
