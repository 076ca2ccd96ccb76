"""A smooth term as it is held in a frozen expression, and its columns on any rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Sparse
from poissonrate.formula._syntax import Node
from poissonrate.formula._values import (
    as_factor,
    is_categorical,
    is_logical,
    level_label,
    missing_rows,
    numeric,
)
from poissonrate.formula.smooths._margins import Spline

# The group whose random effect is 0.
TYPICAL = "(typical)"


class Piece(NamedTuple):
    """A smooth for one level of `by`, or the only one; `columns` count within the term."""

    level: str | None
    columns: range


@dataclass(frozen=True, eq=False)
class Smooth:
    """All are fit for JSON. The node's arguments are the covariates, then any `by`, then these.

    Attributes
    ----------
    kind
        "s", "te", "ti", or "re" for a random effect.
    bs, k, knots
        For each covariate, as asked for.
    sp
        For each penalty its weight: 0 if there is none, and None if it is to be estimated.
    written
        The text of each covariate, and of `by`.
    size
        The columns of one piece; 0 until the basis is learnt, as are those below.
    splines, ranges, sizes, distinct
        Each covariate's basis, its least and greatest value, the k in use, and its number of values.
    outline
        For two covariates, how far the data `reach`.
    centre
        If given, the first column is left out, since it is constant, and these means come off the others.
    penalties
        The diagonal of each, for one piece.
    levels, skipped
        Those of a factor in `by`, and how many at the front have no smooth.
    groups, slopes
        A random effect's levels, and which of its covariates are numbers that multiply it.
    eliminated
        The groups are too many for a column each. The one column holds the group's number, from 1.
    """

    kind: str
    bs: Sequence[str]
    k: Sequence[int]
    knots: Sequence[float] | None
    sp: Sequence[float | None]
    has_by: bool
    written: Sequence[str] = ()
    size: int = 0
    splines: Sequence[Mapping[str, Any]] = ()
    ranges: Sequence[Sequence[float]] = ()
    sizes: Sequence[int] = ()
    distinct: Sequence[int] = ()
    outline: Sequence[float] = ()
    centre: Sequence[float] | None = None
    penalties: Sequence[Sequence[float]] = ()
    levels: Sequence[str] | None = None
    skipped: int = 0
    groups: Sequence[str] = field(default=(), repr=False)
    slopes: Sequence[bool] = ()
    eliminated: bool = False

    def within(self, node: Node) -> Node:
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        return replace(node, args=(*node.args[:-1], Node("constant", state)))

    @property
    def is_random(self) -> bool:
        return self.kind == "re"

    @property
    def is_penalised(self) -> bool:
        return any(w != 0 and any(p) for w, p in zip(self.sp, self.penalties, strict=True))

    @property
    def pieces(self) -> list[Piece]:
        levels: Sequence[str | None] = [None] if self.levels is None else self.levels[self.skipped :]
        return [Piece(level, range(k * self.size, (k + 1) * self.size)) for k, level in enumerate(levels)]

    def names(self, label: str) -> Iterator[str]:
        if self.eliminated:
            yield label
            return
        for level, _ in self.pieces:
            for name in self.groups or range(1, self.size + 1):
                yield f"{label}[{name}]" if level is None else f"{label}[{level}.{name}]"

    def columns(self, values: Sequence[Any]) -> Floats:
        """From the value of each argument; NaN where one is missing or a level unknown.

        A random effect gives each row's column and its entry, for `indicators`. Until the basis is learnt the
        result is the arguments themselves, which is enough to screen the rows.
        """
        if not self.size:
            return np.column_stack([_stand_in(value) for value in values])
        piece, weight = self.by(values)
        own = values[: len(self.bs)]
        if self.is_random:
            group, entry = self._groups(own)
            return np.column_stack([piece * self.size + group, weight * entry])
        basis = self.basis([np.asarray(numeric(value)) for value in own])
        if self.levels is None:
            return basis * weight[:, None] if self.has_by else basis
        return row_products(np.eye(len(self.pieces))[piece] * weight[:, None], basis)

    def basis(self, covariates: Sequence[Floats]) -> Floats:
        """The columns of one piece."""
        splines = (Spline(s["form"], np.array(s["knots"]), np.array(s["coefficients"])) for s in self.splines)
        with np.errstate(all="ignore"):
            columns = reduce(row_products, (spline(x) for spline, x in zip(splines, covariates, strict=True)))
        return columns if self.centre is None else columns[:, 1:] - np.array(self.centre)

    def reach(self, covariates: Sequence[Floats]) -> Floats:
        """How far each point lies in each of some directions, with the two ranges as the unit square."""
        x, y = ((v - low) / (high - low) for v, (low, high) in zip(covariates, self.ranges, strict=True))
        angles = np.arange(24) * np.pi / 12
        return np.asarray(np.outer(x, np.cos(angles)) + np.outer(y, np.sin(angles)))

    def indicators(self, columns: Floats) -> Sparse:
        """A random effect's design, from its `columns`."""
        rows = np.flatnonzero(columns[:, 1])
        at, entries = columns[rows, 0].astype(np.int32), columns[rows, 1]
        if self.eliminated:
            at, entries = 0 * at, at + 1.0
        shape = len(columns), self.size * len(self.pieces)
        return sparse.csr_array((entries, (rows.astype(np.int32), at)), shape=shape)

    def by(self, values: Sequence[Any]) -> tuple[Ints, Floats]:
        """Each row's piece, and what multiplies it."""
        if self.levels is None:
            rows = len(missing_rows(values[0]))
            weight = np.asarray(numeric(values[-1])) if self.has_by else np.ones(rows)
            return np.zeros(rows, dtype=np.int64), weight
        code, labels = labelled([values[-1]])
        level = np.append(pd.Index(self.levels).get_indexer(labels), -1)[code]
        return (level - self.skipped).clip(0), np.where(level < 0, np.nan, level >= self.skipped)

    def _groups(self, values: Sequence[Any]) -> tuple[Ints, Floats]:
        code, labels = labelled([v for v, slope in zip(values, self.slopes, strict=True) if not slope])
        number = _numbered(tuple(self.groups))
        group = np.array([*(number.get(label, -1) for label in labels), -1])[code]
        typical = np.array([*(TYPICAL in label for label in labels), False])[code]
        entry = np.where(group >= 0, 1.0, np.where(typical, 0, np.nan))
        for value, slope in zip(values, self.slopes, strict=True):
            entry = entry * np.asarray(numeric(value)) if slope else entry
        return group.clip(0), entry


@lru_cache(maxsize=2)
def _numbered(groups: tuple[str, ...]) -> dict[str, int]:
    """Kept from one block of rows to the next, so that the time stays linear in the groups."""
    return {label: at for at, label in enumerate(groups)}


def smooth_of(node: Node) -> Smooth | None:
    return Smooth(**node.args[-1].value) if node.kind == "smooth" else None


def labelled(values: Sequence[Any]) -> tuple[Ints, list[str]]:
    """Each row's combination of levels, or -1 if one is missing; and the labels of those that occur."""
    factors = [as_factor(value).values.cat for value in values]
    codes = np.column_stack([factor.codes for factor in factors])
    known, shape = (codes >= 0).all(axis=1), [max(len(factor.categories), 1) for factor in factors]
    code = np.full(len(codes), -1)
    code[known], found = pd.factorize(np.ravel_multi_index(tuple(codes[known].T), shape), sort=True)
    parts = zip(factors, np.unravel_index(found, shape), strict=True)
    names = [map(level_label, factor.categories[at].tolist()) for factor, at in parts]
    return code, [":".join(name) for name in zip(*names, strict=True)]


def row_products(left: Floats, right: Floats) -> Floats:
    """Each row's Kronecker product."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def _stand_in(value: Any) -> Floats:
    if is_categorical(value) and not is_logical(value):
        return np.where(missing_rows(value), np.nan, 0.0)
    if np.ndim(value) != 1:
        raise TypeError("a smooth needs single columns, not a basis")
    return np.asarray(numeric(value))
