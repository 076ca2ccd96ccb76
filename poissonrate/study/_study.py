"""What a fit asks of its data, whether they are a table or follow-up."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools, Floats, Ints, blocks
from poissonrate._core.matrices import Matrix
from poissonrate._core.notes import Note, Tally
from poissonrate._core.progress import progress
from poissonrate.followup._reading import Roles
from poissonrate.followup._records import MapLines, Records
from poissonrate.followup.history._step import Clock
from poissonrate.followup.person_time._walk import Stretch
from poissonrate.formula._design import Design
from poissonrate.formula._matrix import matrix_positions
from poissonrate.formula._terms import Formula
from poissonrate.formula._values import Value
from poissonrate.formula._variables import Variable
from poissonrate.study._blocks import Block, Blocks, ModelMatrix, total_events
from poissonrate.study._coding import code_block, split_terms
from poissonrate.study._denominator import Denominator
from poissonrate.study._err import err_labels
from poissonrate.study._options import Options
from poissonrate.study._sample import Sample, row_hashes
from poissonrate.study._screening import settle_design
from poissonrate.study._smooth_bases import learn_smooths


@dataclass(frozen=True, eq=False)
class Scale:
    """A time scale's bands, and the value in each band of the columns that stand for it.

    Follow-up runs from `earliest` to `horizon`, and the share `entering_at_zero` of its lines start at 0.
    A scale of the history has the `clock` that says when it runs.
    """

    breaks: Floats
    values: Mapping[str, Any]
    horizon: float | None = None
    earliest: float | None = None
    entering_at_zero: float | None = None
    clock: Clock | None = None


class Rows(NamedTuple):
    """Stretches of constant rate. `person` and `begin` place them in follow-up that is in memory."""

    frame: pd.DataFrame
    events: Floats
    person_time: Floats
    person: NDArray[Any] | None = None
    begin: Floats | None = None


class Size(NamedTuple):
    """What entered a fit, unweighted."""

    subjects: int
    events: float
    person_time: float


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows whose events are counts with a distribution of their own. `unit` is each one's in the blocks."""

    frame: pd.DataFrame
    events: Floats
    person_time: Floats
    weights: Floats
    unit: Ints
    # The known rate that the fitted one adds to.
    reference: Floats | None = None
    # Values on `frame`, by label, that are worked out already. Each row is then a unit of its own.
    known: Mapping[str, Value] | None = None


class KnownRates(Protocol):
    """Reference rates, by the values of some `covariates` and by time scales."""

    @property
    def covariates(self) -> tuple[str, ...]: ...

    def rate_at_exit(self, lines: Records) -> Floats: ...

    def total(self, lines: Records, weights: Floats) -> float: ...

    def stretches(self, lines: Records) -> Iterator[tuple[Stretch, Floats]]: ...


class MatchedRates(Protocol):
    """Reference rates for follow-up, with what is to be said of the lines that use them."""

    @property
    def reference(self) -> KnownRates: ...

    def check(self, map_lines: MapLines) -> None: ...


class Comparison(NamedTuple):
    """The weighted events that reference rates predict, and Σ log λ* over the events where λ* is not 0."""

    rates: KnownRates | None
    expected: float
    log_rates: float = 0.0


@dataclass(frozen=True, eq=False)
class Study(ABC):
    """The rows that a formula can use, and what is to be said of them.

    A *subject* is a table's row or a person. A *cluster* is a value of `cluster=`, or else a subject.
    """

    kind: ClassVar[str]

    formula: Formula
    variables: tuple[Variable, ...]
    options: Options
    scales: Mapping[str, Scale]
    denominator: Denominator
    size: Size
    notes: tuple[Note, ...]
    comparison: Comparison | None = field(default=None, kw_only=True)

    @cached_property
    def learnt(self) -> tuple[Variable, ...]:
        """The variables, with the bases of the smooths among them."""
        data = self.counts.frame if self.counts else self.blocks
        return learn_smooths(
            self.formula, self.variables, data, self.time_columns, eliminate=not self.options.excess
        )

    @cached_property
    def design(self) -> Design:
        known = self.counts.known if self.counts else None
        return settle_design(
            self.formula, self.learnt, self.blocks, self.time_columns, self.length, self.options.engine, known
        )

    def model_matrix(self, design: Design, *, apart: bool = True) -> ModelMatrix:
        """Of the study's own design, or of some of its terms; those of ``err=`` are set `apart`."""
        by_unit, by_cell = split_terms(design, self.time_columns)
        aside = [term.label for term in design.terms if apart and term.label in err_labels(self.formula)]
        coded = self.blocks.map(
            partial(code_block, by_unit=by_unit, by_cell=by_cell, aside=aside), keep=False
        )
        units, cells, *others = (
            matrix_positions(design, [term for term in terms if (term.label in aside) == wanted])
            for wanted in (False, True)
            for terms in (by_unit, by_cell)
        )
        return ModelMatrix(coded, (units, cells), np.concatenate(others), self._weight_of_an_event())

    def _weight_of_an_event(self) -> float:
        """Under robust variance, weights need not count anything. Only the search for peaks asks."""
        options = self.options
        if options.excess and options.weights and options.variance_kind == "robust" and self.size.events:
            return total_events(self.blocks) / self.size.events
        return 1.0

    def by_row(self, labels: NDArray[Any], width: int) -> Iterator[tuple[Block[Matrix], Ints]]:
        """The rows as units of their own, sorted by `labels`, with those numbered in order of appearance.

        A block leaves room for `width` numbers to a row.
        """
        # Row numbers, the usual case, are in order already, and hashing millions of them is slow.
        if labels.dtype.kind == "i" and (labels[1:] >= labels[:-1]).all():
            number = np.cumsum(np.diff(labels, prepend=labels[0]) > 0, dtype=np.int64)
        else:
            number = pd.factorize(labels)[0]
        order, terms = np.argsort(number, kind="stable"), split_terms(self.design, self.time_columns)
        for part in progress(list(blocks(len(order), self.block_size(width))), "Rows"):
            yield (
                code_block(self.row_block(order[part]), *terms, err_labels(self.formula)),
                number[order[part]],
            )

    @property
    def written_design(self) -> Design:
        """The design for new rows, which give the time scales as the formula names them."""
        return self.design

    @property
    def held(self) -> tuple[str, ...]:
        """The labels of the variables that are followed from jump to jump, and not read at midpoints."""
        return ()

    @property
    def automatic_scales(self) -> tuple[str, ...]:
        """The formula's time scales whose bands were not the user's choice."""
        return ()

    @property
    def automatic_breaks(self) -> Mapping[str, Floats]:
        """The breaks of those among them that are read at midpoints."""
        return {}

    @property
    def band_notes(self) -> list[Note]:
        return []

    def finer_breaks(
        self, coefficients: Floats, root: Floats, at_boundary: bool
    ) -> tuple[Mapping[str, Floats], bool] | None:
        """Narrower bands if an estimate of covariance root · root' needs them, and whether they suffice."""
        return None

    def split_at(self, breaks: Mapping[str, Floats]) -> Self:
        """With more breaks on the scales whose bands are automatic."""
        return self

    @property
    def counts(self) -> Counts | None:
        """None for follow-up, whose counts are not Poisson and depend on the splitting."""
        return None

    @property
    def roles(self) -> Roles | None:
        """Which columns of follow-up play which part."""
        return None

    @property
    @abstractmethod
    def length(self) -> int:
        """The number of rows."""

    @property
    @abstractmethod
    def blocks(self) -> Blocks[Block[pd.DataFrame]]:
        """As collapsed as they can be."""

    @property
    @abstractmethod
    def time_columns(self) -> Sequence[str]:
        """The columns that belong to cells."""

    @abstractmethod
    def subjects(self) -> NDArray[Any]:
        """Each row's subject."""

    @abstractmethod
    def clusters(self) -> NDArray[Any]:
        """Each row's cluster."""

    @abstractmethod
    def row_block(self, rows: Ints | slice) -> Block[pd.DataFrame]:
        """Some of the rows, each a unit of its own."""

    @abstractmethod
    def row_frame(self) -> tuple[pd.DataFrame, Floats]:
        """The formula's columns on every row, and the weighted person-time."""

    @abstractmethod
    def block_size(self, width: int) -> int:
        """How many rows to take at once, if each needs `width` numbers."""

    @abstractmethod
    def subset(self, rows: Bools) -> Self:
        """Some of the rows, to be fitted with the design of the whole."""

    @abstractmethod
    def rows(self, columns: Sequence[str], width: int) -> Iterator[Rows]:
        """The weighted data in blocks, with further `columns`."""

    @abstractmethod
    def outcomes(self) -> pd.DataFrame:
        """Each subject's `events`, `person_time` and `weight`, indexed by the user's labels."""

    @abstractmethod
    def time_factor(self, along: str, breaks: Floats | None) -> str:
        """The text of a term with a level for each of a few stretches of `along`."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Identifies the values that the fit used."""

    @abstractmethod
    def sample(self) -> Sample:
        """The clusters, in order of appearance, with what identifies them."""

    @abstractmethod
    def paired_rows(self, other: Self, width: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Both studies' columns on every stretch within which neither's change; they have the same data."""

    @property
    def recurring(self) -> str | None:
        """The column that identifies people, if any of them has several events."""
        return None

    def people(self, name: str) -> NDArray[Any]:
        """Each row's value of `recurring`."""
        return self.subjects()

    def own_rows(self) -> pd.DataFrame:
        """Of `counts`: the columns that a prediction on them needs."""
        raise NotImplementedError

    def lies_within(self, other: Self) -> bool:
        """Whether `other` has all these terms on the same columns, as far as needs no pass over the data."""
        return False

    @property
    def has_subjects(self) -> bool:
        """Whether the subjects can be gone through one by one."""
        return True

    def difference(self, other: Self) -> Note | None:
        """How the data of two studies differ, if they do."""
        left, right = self.outcomes(), other.outcomes()
        if left.shape == right.shape:
            differing = left.index[~np.isclose(left, right, rtol=1e-9, atol=0).all(axis=1)]
            if not len(differing):
                return None
        if len(alone := left.index.symmetric_difference(right.index, sort=False)):
            by_id = f" by {self.roles.id!r}" if self.roles and self.roles.id else ""
            return Note(f"{{rows}}{by_id} entered only one of them.", Tally.named(alone))
        if left.shape != right.shape:
            return Note(f"{len(left):,} rows and {len(right):,} rows.")
        return Note("the events, person-time, weights or order differ in {rows}.", Tally.named(differing))


def digest(frame: pd.DataFrame) -> str:
    """Identifies a table's values, whatever the order of its rows."""
    return hashlib.sha256(np.sort(row_hashes(frame)).astype("<u8").tobytes()).hexdigest()[:16]
