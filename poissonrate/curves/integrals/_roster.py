"""The rows that the user asked about, of which those with a missing value have no curve.

Curves are computed for the complete rows alone, so a missing row cannot touch another's numbers, warnings or
refusals. It gets its place back when the table is made.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError


@dataclass(frozen=True, eq=False)
class Roster:
    """`frame` has the columns that identify every row. If none is `complete`, one blank curve stands in."""

    frame: pd.DataFrame
    complete: Bools

    @classmethod
    def of(cls, frame: pd.DataFrame, complete: Bools | None = None) -> "Roster":
        """Rows that have no labels to tell them apart are numbered."""
        frame = frame.reset_index(drop=True)
        if len(frame) > 1 and not frame.shape[1]:
            frame = pd.DataFrame({"row": np.arange(len(frame))})
        return cls(frame, np.ones(len(frame), dtype=bool) if complete is None else complete)

    @property
    def size(self) -> int:
        return len(self.frame)

    @property
    def blank(self) -> bool:
        return not self.complete.any()

    @cached_property
    def positions(self) -> Ints:
        """Each curve's row."""
        return np.zeros(1, dtype=np.int64) if self.blank else np.flatnonzero(self.complete)

    def spread(self, values: Floats) -> Floats:
        """Values by curve along the first axis, as values by row."""
        if self.complete.all():
            return values
        found = np.full((self.size, *values.shape[1:]), np.nan)
        found[self.complete] = values
        return found

    def spread_times(self, times: Floats) -> Floats:
        """A missing row has the times that the curves share; where each has its own, NaN."""
        return np.broadcast_to(times, (self.size, times.shape[1])) if len(times) == 1 else self.spread(times)

    def compared_with(self, reference: int) -> "Roster":
        """The other rows, which are all missing if the reference is."""
        others = np.arange(self.size) != reference
        return Roster(self.frame.iloc[others], self.complete[others] & self.complete[reference])


def match_rows(parts: Mapping[Any, Roster]) -> Roster:
    """Rows that are paired in order. A pair is missing if any of its parts is."""
    size = max(part.size for part in parts.values())
    if any(part.size not in (1, size) for part in parts.values()):
        sizes = ", ".join(f"{name!r} has {part.size}" for name, part in parts.items())
        raise DataError(f"The numbers of curves differ: {sizes}. Give each the same rows, or a single one.")
    complete = np.all([np.broadcast_to(part.complete, size) for part in parts.values()], axis=0)
    return Roster(_match_labels({name: part.frame for name, part in parts.items()}, size), complete)


def _match_labels(parts: Mapping[Any, pd.DataFrame], size: int) -> pd.DataFrame:
    """A column on which the parts differ is kept for each."""
    versions: dict[object, dict[Any, pd.Series]] = {}
    for name, part in parts.items():
        for label, values in part.iloc[np.arange(size) % len(part)].reset_index(drop=True).items():
            versions.setdefault(label, {})[name] = values
    columns = {}
    for label, found in versions.items():
        if _agree(list(found.values())):
            columns[label] = next(iter(found.values()))
        elif _agree([values for values in found.values() if values.nunique(dropna=False) > 1]):
            columns |= {_suffixed(label, name): values for name, values in found.items()}
        else:
            raise DataError(
                f"The curves of {first_few(found)} are paired row by row, but their {label!r} differs. Build "
                "them from the same rows, in the same order."
            )
    return pd.DataFrame(columns, index=pd.RangeIndex(size))


def _suffixed(label: object, name: object) -> str:
    return "_".join(map(str, [label, *(name if isinstance(name, tuple) else [name])]))


def _agree(columns: Sequence[pd.Series]) -> bool:
    return all(c.equals(columns[0]) or c.astype(object).equals(columns[0].astype(object)) for c in columns)
