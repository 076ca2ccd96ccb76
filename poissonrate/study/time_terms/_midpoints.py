"""What is lost of a variable by reading it at the midpoints of bands."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.followup._bands import midpoints
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.formula._values import is_categorical
from poissonrate.formula._variables import Variable
from poissonrate.study.time_terms._holding import rows_at


@dataclass(frozen=True, eq=False)
class Moments:
    """Moments of follow-up, with the columns and the exact value of each scale there."""

    frame: pd.DataFrame

    @classmethod
    def of(cls, records: Records, share: Floats | float = 1.0) -> "Moments":
        """At a share of each line; by default just before its end, which belongs to the band that ends."""
        elapsed = np.maximum(records.duration * share - 2 * records.tolerance, 2 * records.tolerance)
        return cls(rows_at(records, elapsed))

    @classmethod
    def spread(cls, records: Records, count: int) -> tuple["Moments", Floats]:
        """Evenly over the person-time, with the person-time that each stands for."""
        ends = np.cumsum(records.duration)
        at = (np.arange(count) + np.arange(1, count + 1) * 0.6180339887 % 1) * ends[-1] / count
        line = np.searchsorted(ends, at).clip(0, len(ends) - 1)
        elapsed = records.duration[line] - (ends[line] - at)
        return cls(rows_at(records.take(line), elapsed)), np.full(count, ends[-1] / count)

    @classmethod
    def stack(cls, parts: Sequence["Moments"]) -> "Moments":
        return parts[0] if len(parts) == 1 else cls(stack_frames([part.frame for part in parts]))

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: slice) -> "Moments":
        return Moments(self.frame.iloc[rows].reset_index(drop=True))

    def thinned(self, most: int) -> "Moments":
        return self.take(slice(None, None, -(-max(len(self), 1) // most)))

    def bands(self, scale: str, breaks: Floats) -> Ints:
        return np.searchsorted(breaks[1:-1], np.asarray(self.frame[scale], dtype=float))

    def ties(self, scale: str) -> Floats:
        """The values of a scale that several moments share, but for rounding error."""
        values = np.sort(np.asarray(self.frame[scale], dtype=float))
        return np.unique(values[1:][np.diff(values) <= 1e-11 * np.abs(values).max(initial=0)])

    def moved(self, breaks: Mapping[str, Floats], by: float = 1.0) -> pd.DataFrame:
        """With these scales moved to the midpoints of their bands; or, `by` 2, as far beyond them."""
        middle = {scale: midpoints(limits)[self.bands(scale, limits)] for scale, limits in breaks.items()}
        if by == 1:
            return self.frame.assign(**middle)
        return self.frame.assign(**{s: self.frame[s] + by * (m - self.frame[s]) for s, m in middle.items()})


class Hidden(NamedTuple):
    """Shares of a variable's variance at the events: all that lies within bands, and its curved part."""

    within: float
    curved: float


def hidden_share(
    variable: Variable, events: Moments, others: Moments, breaks: Mapping[str, Floats]
) -> Hidden:
    """`others` are moments spread over the follow-up, which steady the variance where events are few."""
    if not len(events) or is_categorical(variable.raw(events.frame.iloc[:2])):
        return Hidden(0, 0)
    exact, middle, mirrored, elsewhere = (
        variable.numbers(frame).reshape(len(frame), -1)
        for frame in (events.frame, events.moved(breaks), events.moved(breaks, 2), others.frame)
    )
    with np.errstate(all="ignore"):
        values = np.vstack([exact, elsewhere])
        values = values[np.isfinite(values).all(axis=1)]
        variance = float(values.var(axis=0).sum()) if len(values) else 0.0
        errors = [(part**2).sum(axis=1) for part in (exact - middle, (exact + mirrored) / 2 - middle)]
    if not variance > 1e-20 * float((values**2).sum()) / max(len(values), 1):
        return Hidden(0, 0)
    return Hidden(*(float(error[np.isfinite(error)].sum()) / len(events) / variance for error in errors))


def scales_of(variable: Variable, scales: Collection[str]) -> list[str]:
    return [name for name in variable.columns if name in scales]
