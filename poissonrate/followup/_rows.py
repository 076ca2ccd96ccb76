"""Start-stop rows: several to a person, checked against each other."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.notes import Note
from poissonrate.followup._records import Records


class Succession:
    """Each line that follows another of the same person (`later`), and that other (`earlier`)."""

    def __init__(self, records: Records) -> None:
        self.records, self.person, self.entry = records, pd.factorize(records.person)[0], records.entry
        order = np.lexsort((records.duration, self.entry, self.person))
        same = self.person[order[1:]] == self.person[order[:-1]]
        self.earlier, self.later = order[:-1][same], order[1:][same]

    def overlaps(self) -> Bools:
        entry, duration, earlier, later = self.entry, self.records.duration, self.earlier, self.later
        overlaps = np.zeros(len(entry), dtype=bool)
        slack = self.records.tolerance[earlier] + self.records.tolerance[later]
        overlaps[later] = entry[later] < entry[earlier] + duration[earlier] - slack
        repeated = (duration[later] == 0) & (duration[earlier] == 0)
        overlaps[later] |= repeated & (entry[later] <= entry[earlier] + slack)
        return overlaps

    def anyone(self, pairs: Bools) -> Bools:
        """For each person, whether any of their pairs of lines is among `pairs`."""
        return np.bincount(self.person[self.later[pairs]], minlength=self.person.max() + 1) > 0


@dataclass(frozen=True)
class Repeats:
    """Of the people with several entries, how many repeat one `at_entry` value and how many do not."""

    same: int = 0
    varying: int = 0

    def __add__(self, other: "Repeats") -> "Repeats":
        return Repeats(self.same + other.same, self.varying + other.varying)

    @property
    def is_baseline(self) -> bool:
        """Whether the column as a whole holds first values, but for a few slips."""
        return self.same > 0 and self.varying <= max(1, self.same / 10)


def advance_baseline(
    rows: Succession, scale: str, name: str, baselines: Collection[str]
) -> tuple[Floats, Repeats, list[Note]]:
    """A scale's value at each entry, where some people may repeat their first value on every row.

    That is decided person by person. But a repeated 0 may be a clock that restarts, and a whole number that
    is repeated within one unit of time may be an age in completed years: these are advanced only if `scale`
    is among the `baselines`, which takes nearly everyone to repeat their value.
    """
    value, entry, earlier, later = rows.records.start[scale], rows.entry, rows.earlier, rows.later
    elapsed, change = entry[later] - entry[earlier], value[later] - value[earlier]
    several, varies = rows.anyone(elapsed > 0), rows.anyone(change != 0)
    repeats = Repeats(int((several & ~varies).sum()), int((several & varies).sum()))
    if not repeats.same and scale not in baselines:
        return value, repeats, []
    since_first = entry - pd.Series(entry).groupby(rows.person).transform("min").to_numpy()
    advanced = several & ~varies
    if scale not in baselines:
        certain = (value[later] != 0) & ((since_first[later] > 1.01) | (value[later] % 1 != 0))
        advanced &= rows.anyone(certain)
    moved = advanced[rows.person] & (since_first > 0)
    behind = np.zeros(len(value), dtype=bool)
    behind[later] = (
        (scale in baselines) & varies[rows.person[later]] & (np.abs(change - elapsed) > elapsed / 2)
    )
    first = (
        f"{name!r} is the same on all of a person's rows, so it is read as {scale!r} at the first entry and "
        "advanced for {rows}. For a clock that restarts on each row, use since=."
    )
    unlike = (
        f"{name!r} neither stays the same nor keeps pace with time in {{rows}}, where it is read as "
        f"{scale!r} at that row's entry. Give a person either one value, or the value at each entry."
    )
    notes = [Note(first, rows.records.tally(moved)), Note(unlike, rows.records.tally(behind))]
    return np.where(moved, value + since_first, value), repeats, notes
