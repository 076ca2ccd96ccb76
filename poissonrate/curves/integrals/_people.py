"""Whom the members of a standardised curve stand for, and how those of two such curves are paired."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.errors import DataError

_SAME_ROWS = "Standardise every cause over the same people, in the same order and with the same weights"


@dataclass(frozen=True, eq=False)
class People:
    """A population, in which rows that are alike are one member.

    Attributes
    ----------
    values
        The covariates of each member.
    member, shares, index
        For each row of the population: its member, or -1 if it has none; its weight; and its label.
    """

    values: pd.DataFrame
    member: Ints
    shares: Floats
    index: pd.Index

    @cached_property
    def weights(self) -> Floats:
        """Each member's share of the whole."""
        totals = np.bincount(self.member + 1, self.shares, len(self.values) + 1)[1:]
        return np.asarray(totals / totals.sum())

    def only(self, kept: Bools) -> "People":
        """Without the other members."""
        if kept.all():
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return replace(self, values=self.values[kept], member=renumbered[self.member])


class Pairing(NamedTuple):
    """`people` with the covariates of two populations, and each of their members' place in either."""

    people: People
    left: Ints
    right: Ints


def pair(left: People, right: People, name: object) -> Pairing:
    """The same people in both. `name` is that of the hazard that `right` belongs to."""
    if (found := _by_values(left, right)) is not None:
        return Pairing(left, np.arange(len(found)), found)
    if (found := _by_values(right, left)) is not None:
        return Pairing(right, found, np.arange(len(found)))
    paired = _by_rows(left, right)
    if isinstance(paired, str):
        raise DataError(
            f"The hazard of {name!r} cannot be combined with another standardised one: {paired}. "
            f"{_SAME_ROWS}, as the standardize() of fit_causes does."
        )
    return paired


def _by_values(fine: People, coarse: People) -> Ints | None:
    """If `fine` has the covariates of `coarse`, in the same shares, the rows may come in any order."""
    names, size = list(coarse.values.columns), len(coarse.values)
    if not set(names) <= set(fine.values.columns):
        return None
    found = _codes(coarse.values, fine.values[names])[1]
    return (
        found
        if found.max() < size and _close(np.bincount(found, fine.weights, size).astype(float), coarse.weights)
        else None
    )


def _by_rows(left: People, right: People) -> Pairing | str:
    """A member for each combination of two members that occurs in a row; or else why there are none."""
    if len(left.member) != len(right.member):
        return "over has another number of rows"
    shared = [name for name in left.values.columns if name in right.values.columns]
    if not _labelled_alike(left.index, right.index):
        return "the rows of over have other labels, or come in another order"
    if ((used := left.member >= 0) != (right.member >= 0)).any():
        return "they leave out different rows of over, so drop from it those that either cannot use"
    keys, member = np.unique(left.member[used] * len(right.values) + right.member[used], return_inverse=True)
    places = np.divmod(keys, len(right.values))
    mine, theirs = (
        own.values.iloc[at].reset_index(drop=True) for own, at in zip((left, right), places, strict=True)
    )
    for name in shared:
        one, other = (codes[member] for codes in _codes(mine[[name]], theirs[[name]]))
        # The same people may be given other values for one cause, if that groups them alike.
        recoded = (
            len(keys) == len(left.values) == len(right.values) and (np.sort(one) != np.sort(other)).any()
        )
        if (one != other).any() and not recoded:
            return f"the rows of over differ in {name!r}"
    rows = np.full(len(used), -1)
    rows[used] = member
    people = replace(left, values=mine.join(theirs.drop(columns=shared)), member=rows)
    if not _close(people.weights, replace(people, shares=right.shares).weights):
        return "their weights differ"
    return Pairing(people, *places)


def _labelled_alike(one: pd.Index, other: pd.Index) -> bool:
    """Labels that merely number the rows go with any others, but for the same numbers in another order."""
    numbered = any(index.equals(pd.RangeIndex(len(index))) for index in (one, other))
    return bool(one.equals(other) or (numbered and set(one) != set(other)))


def _codes(first: pd.DataFrame, second: pd.DataFrame) -> list[Ints]:
    """For each frame, numbers that are equal for equal rows, in the order in which they are first met."""
    codes = np.zeros(len(first) + len(second), dtype=np.int64)
    for name in first.columns:
        values = np.concatenate([frame[name].to_numpy(dtype=object) for frame in (first, second)])
        own, distinct = pd.factorize(values)
        codes = pd.factorize(codes * (len(distinct) + 1) + own + 1)[0]
    return np.split(codes, [len(first)])


def _close(one: Floats, other: Floats) -> bool:
    return bool(np.allclose(one, other, rtol=1e-9, atol=0))
