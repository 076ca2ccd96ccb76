"""Each person's moments in order, and life lines cut at them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.frames import column
from poissonrate.followup._records import Records


def in_order(person: Ints, moment: Floats) -> Ints:
    """The order by person and then moment; two plain sorts are several times faster than lexsort."""
    step = np.diff(person)
    if (step >= 0).all() and ((step > 0) | (moment[1:] >= moment[:-1])).all():
        return np.arange(len(person))
    by_moment = np.argsort(moment)
    key = (person[by_moment].astype(np.int64) << 32) | np.arange(len(person))
    key.sort()
    return np.asarray(by_moment[key & (2**32 - 1)])


def firsts(person: Ints) -> Bools:
    """In sorted rows, each person's first."""
    return np.asarray(np.diff(person, prepend=-1) != 0)


def ends_of_ties(person: Ints, moment: Floats, tolerance: Floats) -> Bools:
    """In sorted rows, the last of each run at one moment; `tolerance` is by person."""
    last = np.ones(len(person), dtype=bool)
    last[:-1] = (person[1:] != person[:-1]) | (moment[1:] > moment[:-1] + tolerance[person[1:]])
    return last


def runs(last: Bools) -> Ints:
    """Number the runs of rows from 0, given the last row of each."""
    return np.asarray(np.cumsum(last) - last)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Person p's moments are ``moment[offset[p] : offset[p + 1]]``, in order."""

    offset: Ints
    moment: Floats

    @classmethod
    def of(cls, person: Ints, moment: Floats, people: int) -> "Timeline":
        """From rows that are sorted."""
        return cls(np.append(0, np.cumsum(np.bincount(person, minlength=people))), moment)

    def following(self, person: Ints, times: Floats) -> Ints:
        """The position of each person's first moment after a time: a binary search in all at once."""
        low, high = self.offset[person], self.offset[person + 1]
        for _ in range(int((high - low).max(initial=0)).bit_length()):
            middle = (low + high) >> 1
            passed = (self.moment.take(middle, mode="clip") <= times) & (low < high)
            low, high = np.where(passed, middle + 1, low), np.where(passed, high, middle)
        return low

    def at_exit(self, lines: Records, person: Ints) -> Ints:
        """The position of the moment on which each line ends, or -1."""
        exit = lines.entry + lines.duration
        last = self.following(person, exit + lines.tolerance) - 1
        on = (last >= self.offset[person]) & (pick(self.moment, last, -np.inf) >= exit - lines.tolerance)
        return np.where(on, last, -1)

    def overlay(self, lines: Records, person: Ints) -> "Pieces":
        """Cut lines at their person's moments. What a moment brings holds from just after it."""
        entry, tolerance = lines.entry, lines.tolerance
        low = self.following(person, entry + np.where(lines.duration > 0, tolerance, -tolerance))
        high = np.maximum(low, self.following(person, entry + lines.duration - tolerance))
        counts = high - low + 1
        line = np.repeat(np.arange(len(lines)), counts)
        ahead = np.arange(len(line)) + (low + counts - np.cumsum(counts))[line]
        if len(line) > len(lines):
            begin = np.where(ahead > low[line], pick(self.moment, ahead - 1, 0) - entry[line], 0)
            end = np.where(ahead < high[line], self.moment.take(ahead, mode="clip") - entry[line], np.inf)
            lines = lines.take(line).between(begin, end)
        current = np.where(ahead > self.offset[person][line], ahead - 1, -1)
        elapsed = lines.entry - pick(self.moment, current, np.inf)
        return Pieces(lines, current, np.where(elapsed > lines.tolerance, elapsed, 0))


class Pieces(NamedTuple):
    """Lines, the position of the last moment before each (-1 if none), and the time since that (or 0)."""

    lines: Records
    current: Ints
    elapsed: Floats


def pick(values: Floats | Ints | Bools, positions: Ints, otherwise: float) -> Floats:
    """The values at some positions, and `otherwise` at -1."""
    if not len(values):
        return np.full(len(positions), otherwise)
    return np.where(positions < 0, otherwise, values[positions])


@dataclass(frozen=True, eq=False)
class People:
    """The people of one partition, numbered from 0: its rows as the user gave them, and its lines."""

    frame: pd.DataFrame
    lines: Records
    id: str | None
    exit_name: str
    kind: str

    @cached_property
    def _numbered(self) -> tuple[Ints, pd.Index]:
        if self.id is None:
            return np.arange(len(self.frame)), pd.RangeIndex(len(self.frame))
        codes, ids = pd.factorize(column(self.frame, self.id).to_numpy())
        return codes, pd.Index(ids)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def ids(self) -> pd.Index:
        return self._numbered[1]

    @property
    def of_row(self) -> Ints:
        return self._numbered[0]

    def of(self, lines: Records) -> Ints:
        return self.of_row[lines.rows]

    def _most(self, values: Floats, otherwise: float) -> Floats:
        most = np.full(len(self), otherwise)
        np.maximum.at(most, self.of(self.lines), values)
        return most

    @cached_property
    def entry(self) -> Floats:
        return -self._most(-self.lines.entry, -np.inf)

    @cached_property
    def exit(self) -> Floats:
        return self._most(self.lines.entry + self.lines.duration, -np.inf)

    @cached_property
    def tolerance(self) -> Floats:
        return self._most(self.lines.tolerance, 0.0)

    def after_exit(self, person: Ints, moment: Floats) -> Bools:
        return np.asarray(moment > (self.exit + self.tolerance)[person])

    def by_entry(self, person: Ints, moment: Floats) -> Bools:
        """Whether each moment is at or before its person's first entry."""
        return np.asarray(moment <= (self.entry + self.tolerance)[person]) & ~self.after_exit(person, moment)

    def line_at(self, person: Ints, moment: Floats) -> Ints:
        """The line in whose (entry, exit] each moment lies, or -1."""
        lines, own = self.lines, self.of(self.lines)
        order = np.flatnonzero(lines.duration > 0)
        order = order[in_order(own[order], lines.entry[order])]
        entries, early = (
            Timeline.of(own[order], lines.entry[order], len(self)),
            moment - self.tolerance[person],
        )
        last = entries.following(person, early) - 1
        last[last < entries.offset[person]] = -1
        inside = early <= pick((lines.entry + lines.duration)[order], last, -np.inf)
        return np.where(inside, pick(order, last, -1), -1).astype(np.int64)
