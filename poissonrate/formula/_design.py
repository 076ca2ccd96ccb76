"""The frozen design: R's coding of each term, its column names, and its columns on any rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import suggest
from poissonrate.errors import DataError, FormulaError
from poissonrate.formula._engines import contrast_matrix
from poissonrate.formula._values import Value
from poissonrate.formula._variables import Variable
from poissonrate.formula.smooths._smooth import Smooth

MAX_COEFFICIENTS = 5000

# From this many indicator columns on, a term is cheaper to hold as a sparse matrix.
SPARSE_WIDTH = 24


@dataclass(frozen=True, eq=False)
class Term:
    """A product of variables; `full` marks the factors that keep a column for every level."""

    variables: tuple[Variable, ...]
    full: tuple[bool, ...]
    engine: str

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables) or "Intercept"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for variable in self.variables for name in variable.columns))

    @cached_property
    def width(self) -> int:
        return math.prod(map(len, self._names_by_variable))

    @property
    def smooth(self) -> Smooth | None:
        return self.variables[0].smooth if self.variables else None

    @property
    def is_sparse(self) -> bool:
        if self.smooth:
            return self.smooth.is_random
        indicators = all(v.levels is not None and v.contrast == "Treatment" for v in self.variables)
        return indicators and self.width >= SPARSE_WIDTH

    @cached_property
    def _names_by_variable(self) -> list[list[str]]:
        return [_column_names(v, full) for v, full in zip(self.variables, self.full, strict=True)]

    @property
    def names(self) -> list[str]:
        """The first variable's columns vary fastest, as in R."""
        return [":".join(reversed(p)) or "Intercept" for p in product(*reversed(self._names_by_variable))]

    def dense(self, values: Mapping[Variable, Any], rows: int) -> Floats:
        """The term's columns from each variable's codes or numbers."""
        if self.smooth and self.is_sparse:
            return np.asarray(self.sparse(values, rows).toarray())
        columns = None
        for variable, full in zip(self.variables, self.full, strict=True):
            value = values[variable]
            if variable.levels is None:
                block = value.reshape(rows, max(variable.width, 1))
            elif full:
                block = (value[:, None] == np.arange(len(variable.levels))).astype(float)
            else:
                coding = contrast_matrix(variable.contrast, len(variable.levels), variable.base, self.engine)
                block = coding.take(value, axis=0)
            if columns is not None:
                width = block.shape[1] * columns.shape[1]
                block = (block[:, :, None] * columns[:, None, :]).reshape(rows, width)
            columns = block
        return np.ones((rows, 1)) if columns is None else columns

    def sparse(self, values: Mapping[Variable, Any], rows: int) -> Any:
        """The same for a term of indicators, in which a row has a single 1 at most."""
        if self.smooth:
            return self.smooth.indicators(values[self.variables[0]])
        column, present, stride = np.zeros(rows, dtype=np.int64), np.ones(rows, dtype=bool), 1
        for variable, full, names in zip(self.variables, self.full, self._names_by_variable, strict=True):
            code = values[variable]
            present &= (code >= 0) & (full | (code != variable.base))
            column += stride * (code if full else code - (code > variable.base))
            stride *= len(names)
        at = (np.flatnonzero(present).astype(np.int32), column[present].astype(np.int32))
        return sparse.csr_array((np.ones(len(at[0])), at), shape=(rows, self.width))


def _column_names(variable: Variable, full: bool) -> list[str]:
    label, levels = variable.label, variable.levels
    if variable.smooth:
        return list(variable.smooth.names(label))
    if levels is None:
        return [f"{label}[{k + 1}]" for k in range(variable.width)] or [label]
    if full:
        return [f"{label}[{level}]" for level in levels]
    if variable.logical:
        return [label] * (len(levels) - 1)
    suffixes = {
        "Treatment": [f"T.{level}" for k, level in enumerate(levels) if k != variable.base],
        "Sum": [f"S.{level}" for level in levels[:-1]],
        "Helmert": [f"H.{level}" for level in levels[1:]],
        "Diff": [f"D.{level}" for level in levels[1:]],
        "Poly": [{1: ".L", 2: ".Q", 3: ".C"}.get(k, f"^{k}") for k in range(1, len(levels))],
    }[variable.contrast]
    return [f"{label}[{suffix}]" for suffix in suffixes]


@dataclass(frozen=True, eq=False)
class Design:
    """Terms in R's order; the intercept, if any, is the first and has no variables."""

    terms: tuple[Term, ...]

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return variables_of(self.terms)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return columns_of(self.terms)

    @cached_property
    def names(self) -> list[str]:
        return [name for term in self.terms for name in term.names]

    @cached_property
    def positions(self) -> dict[Term, range]:
        ends = np.cumsum([term.width for term in self.terms]).tolist()
        return {term: range(end - term.width, end) for term, end in zip(self.terms, ends, strict=True)}

    @property
    def outermost(self) -> list[Term]:
        """The terms that no interaction contains, the intercept apart."""
        held = [set(term.variables) for term in self.terms]
        return [t for t in self.terms if t.variables and not any(set(t.variables) < other for other in held)]

    @property
    def is_penalised(self) -> bool:
        return any(term.smooth and term.smooth.is_penalised for term in self.terms)

    def find_term(self, text: str) -> Term | None:
        """A term by its label, whatever the spacing."""
        return next((term for term in self.terms if _squeeze(term.label) == _squeeze(text)), None)

    def find_coefficient(self, text: str) -> int:
        """A coefficient by its name, or by the label of a term that has only one."""
        if text in self.names:
            return self.names.index(text)
        if _squeeze(text) in (squeezed := list(map(_squeeze, self.names))):
            return squeezed.index(_squeeze(text))
        term = self.find_term(text)
        if term is None or term.width != 1:
            hint = suggest(text, self.names if term is None else term.names)
            raise DataError(f"{text!r} is not the name of one coefficient. {hint}")
        return self.positions[term][0]


def _squeeze(text: str) -> str:
    return "".join(str(text).replace("`", "").split())


def variables_of(terms: Iterable[Term]) -> tuple[Variable, ...]:
    return tuple(dict.fromkeys(variable for term in terms for variable in term.variables))


def columns_of(terms: Iterable[Term]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for term in terms for name in term.columns))


def evaluate_variables(
    terms: Iterable[Term], rows: pd.DataFrame, known: Mapping[str, Value] | None = None
) -> dict[Variable, Any]:
    """Level codes for the terms' factors, and numbers for the rest."""
    return {
        v: v.numbers(rows, known) if v.levels is None else v.codes(rows, known) for v in variables_of(terms)
    }


def code_terms(
    variables: Sequence[Variable], terms: Sequence[tuple[int, ...]], intercept: bool, engine: str
) -> Design:
    """R's rule: a factor gets contrasts if the rest of its term lies within an earlier term.

    Without an intercept, the first factor of the first term that has one keeps all its levels.
    """
    coded, owed = [Term((), (), engine)] * intercept, not intercept
    for at, term in enumerate(terms):
        full = []
        for k in term:
            rest = set(term) - {k}
            is_factor = variables[k].levels is not None
            contained = not rest or any(rest.issubset(earlier) for earlier in terms[:at])
            full.append(is_factor and (owed or not contained))
            owed &= not is_factor
        coded.append(Term(tuple(variables[k] for k in term), tuple(full), engine))
    width = sum(term.width for term in coded)
    if width > MAX_COEFFICIENTS:
        widest = max(coded, key=lambda term: term.width)
        raise DataError(
            f"The model has {width:,} coefficients, {widest.width:,} of them from {widest.label:.80}; "
            f"the limit is {MAX_COEFFICIENTS:,}. Use wider bands, fewer levels or a spline."
        )
    if not width:
        raise FormulaError("The formula leaves nothing to estimate. A model with no terms is written ~ 1.")
    return Design(tuple(coded))
