"""Whether two fits share people, which makes their robust estimates correlated."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import select
from poissonrate._core.messages import warn
from poissonrate.errors import FitWarning, UnavailableError


@dataclass(frozen=True, eq=False)
class Sample:
    """The clusters of a fit, and the data by which they are recognised in another.

    Attributes
    ----------
    table, outcome
        The user's table with all its rows, and the columns of it that gave the events and the time.
    name, clusters
        The column that names the clusters, and its values; or None, and the positions of rows in `table`.
    times
        If the clusters are people with ids: each one's first entry and last exit.
    """

    table: pd.DataFrame
    outcome: Sequence[str]
    name: str | None
    clusters: pd.Index
    times: Floats | None = None

    def match(self, other: "Sample") -> Ints:
        """For each cluster, its position among the other's, or -1."""
        rows, nowhere = self._same_rows(other), np.full(len(self.clusters), -1)
        if self.name != other.name and rows is not None:
            raise UnavailableError(
                f"The fits share their rows, but one is clustered by {self.name or 'row'} and the other by "
                f"{other.name or 'row'}, so their covariance is not known. Give both the same cluster= or "
                f"id=."
            )
        if self.name is None and rows is not None:
            return np.asarray(other.clusters.get_indexer(pd.Index(rows[self.clusters])))
        if self.name is None or self.name != other.name:
            return nowhere
        match = np.asarray(other.clusters.get_indexer(self.clusters))
        if rows is not None or (match < 0).all() or not (_is_numbering(self) and _is_numbering(other)):
            return match
        if self.times is not None and other.times is not None:
            return match if _times_meet(self.times[match >= 0], other.times[match[match >= 0]]) else nowhere
        if self.table.index.intersection(other.table.index).size:
            warn(
                f"Both fits number their clusters in {self.name!r}, but their tables differ. Equal numbers "
                "are taken for the same cluster. If they are unrelated, give that column another name in "
                "one fit.",
                FitWarning,
            )
        return match

    def _same_rows(self, other: "Sample") -> Ints | None:
        """Each row's position in the other's table, if both are one table, sorted or filtered perhaps.

        Only the columns that gave a fit its events and time bear witness, so others may come and go.
        """
        shared = [
            name for name in (*self.outcome, *other.outcome) if name in self.table and name in other.table
        ]
        if set(self.outcome) <= set(shared) or set(other.outcome) <= set(shared):
            mine, theirs = (row_hashes(select(sample.table, shared)) for sample in (self, other))
            if np.array_equal(mine, theirs):
                return np.arange(len(mine))
            # By the index, or failing that by the values themselves.
            for left, right in ((self.table.index, other.table.index), (pd.Index(mine), pd.Index(theirs))):
                if left.is_unique and right.is_unique:
                    rows = np.asarray(right.get_indexer(left))
                    found = rows >= 0
                    if (
                        found.sum() >= min(10, len(mine), len(theirs))
                        and (mine[found] == theirs[rows[found]]).all()
                    ):
                        return rows
            if (tied := _tied_rows(self.table, other.table, mine, theirs)) is not None:
                return tied
        if not (self.table.index.is_unique and other.table.index.is_unique):
            return None
        edited = self._mostly_in(other) or other._mostly_in(self)
        return np.asarray(other.table.index.get_indexer(self.table.index)) if edited else None

    def _mostly_in(self, other: "Sample") -> bool:
        """Whether the other's table has this outcome under the same index: renamed, rounded or corrected.

        Each column must agree much more often than neighbouring rows do.
        """
        rows = other.table.index.get_indexer(self.table.index)
        found, telling = np.flatnonzero(rows >= 0), False
        for name in self.outcome:
            mine = _rounded_hashes(self.table, name)[found]
            same, by_chance = max(
                (
                    (np.sum(mine == theirs), np.sum(mine == np.roll(theirs, 1)))
                    for twin in (name, *other.outcome)
                    if twin in other.table
                    for theirs in [_rounded_hashes(other.table, twin)[rows[found]]]
                ),
                default=(0, 0),
            )
            if same - by_chance < (len(found) - by_chance) / 2:
                return False
            telling |= bool(same - by_chance > 3 * np.sqrt(by_chance) + 10)
        return telling


def _tied_rows(table: pd.DataFrame, other: pd.DataFrame, mine: Ints, theirs: Ints) -> Ints | None:
    """Positions in `other`, if one table holds all rows of the other. The hashes are those of the outcome.

    Any further column that bears the pairing out tells equal outcomes apart.
    """
    if (rows := _contained(mine, theirs)) is None:
        return None
    names, others = (frame.columns.drop_duplicates(keep=False) for frame in (table, other))
    for name in names.intersection(others):
        with suppress(TypeError):  # A column of lists has no hash.
            finer = 31 * mine + row_hashes(table[[name]]), 31 * theirs + row_hashes(other[[name]])
            if (better := _contained(*finer)) is not None:
                rows, (mine, theirs) = better, finer
    # An unrelated row is new to a table about as often as the table's own rows are unique (Good and Turing).
    fewer, more = sorted((mine, theirs), key=len)
    new = len(fewer) * np.mean(~pd.Index(more).duplicated(keep=False))
    return rows if len(mine) == len(theirs) or new > 10 else None


def _contained(mine: Ints, theirs: Ints) -> Ints | None:
    """Each value's position among `theirs`, repeats in turn, if the shorter lies within the longer."""
    left, right = (
        pd.MultiIndex.from_arrays([hashes, pd.Series(hashes).groupby(hashes).cumcount()])
        for hashes in (mine, theirs)
    )
    rows = np.asarray(right.get_indexer(left))
    return rows if np.sum(rows >= 0) == min(len(mine), len(theirs)) else None


def _rounded_hashes(table: pd.DataFrame, name: str) -> Ints:
    values = select(table, [name])
    return row_hashes(values.astype("float32") if values[name].dtype.kind in "biuf" else values)


def row_hashes(frame: pd.DataFrame) -> Ints:
    """Equal for equal rows, however their numbers are stored."""
    plain = {k: v.astype(float) if v.dtype.kind in "biuf" else v for k, (_, v) in enumerate(frame.items())}
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(plain), index=False))


def _is_numbering(sample: Sample) -> bool:
    """Small whole numbers, which any table may give its own people."""
    labels = sample.clusters
    return labels.dtype.kind in "iuf" and bool(labels.min() >= 0 and labels.max() <= 100 * len(labels))


def _times_meet(mine: Floats, theirs: Floats) -> bool:
    """Whether entries and exits coincide under equal ids much more often than under neighbouring ones."""
    same, by_chance = (
        np.isclose(mine[:, :, None], np.roll(theirs, shift, axis=0)[:, None], rtol=1e-12, atol=0).sum(axis=0)
        for shift in (0, 1)
    )
    return bool((same - by_chance > 3 * np.sqrt(by_chance) + 0.1 * len(mine)).any())
