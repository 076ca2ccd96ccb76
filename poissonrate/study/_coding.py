"""From the columns that a formula reads to the columns of its design."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.formula._design import Design, Term, evaluate_variables, variables_of
from poissonrate.formula._matrix import build_matrix
from poissonrate.formula._values import Value
from poissonrate.formula._variables import Variable
from poissonrate.study._blocks import Block

MANY_CELLS = 1000


def split_terms(design: Design, time_columns: Collection[str]) -> tuple[list[Term], list[Term]]:
    """The terms that belong to units, and those that belong to cells."""
    timed = [term for term in design.terms if any(name in time_columns for name in term.columns)]
    return [term for term in design.terms if term not in timed], timed


def code_block(
    block: Block[pd.DataFrame], by_unit: Sequence[Term], by_cell: Sequence[Term], aside: Collection[str] = ()
) -> Block[Matrix]:
    """`aside` holds the labels of the terms of an excess relative rate."""

    def columns(*, apart: bool) -> tuple[Matrix, Matrix]:
        units, cells = (
            [term for term in terms if (term.label in aside) == apart] for terms in (by_unit, by_cell)
        )
        return term_columns(units, block.units, block.known), _cell_columns(cells, block.cells)

    coded = block.with_columns(*columns(apart=False))
    return replace(coded, aside=columns(apart=True)) if aside else coded


def _cell_columns(terms: Sequence[Term], cells: pd.DataFrame) -> Matrix:
    """Many cells share few midpoints, so a function of one scale is worked out once for each of them."""
    if len(cells) < MANY_CELLS:
        return term_columns(terms, cells)
    values = {}
    for variable in variables_of(terms):
        rows, place = cells, None
        if len(variable.columns) == 1 and cells[variable.columns[0]].dtype == float:
            place, distinct = pd.factorize(cells[variable.columns[0]].to_numpy(), use_na_sentinel=False)
            rows = pd.DataFrame({variable.columns[0]: distinct})
        value = variable.numbers(rows) if variable.levels is None else variable.codes(rows)
        _check_defined(variable, value, rows)
        values[variable] = value if place is None else value.take(place, axis=0)
    return build_matrix(terms, values, len(cells))


def term_columns(
    terms: Sequence[Term], rows: pd.DataFrame, known: Mapping[str, Value] | None = None
) -> Matrix:
    """The terms' own columns on rows of the data, where every value must be defined."""
    values = evaluate_variables(terms, rows, known)
    for variable, value in values.items():
        _check_defined(variable, value, rows)
    return build_matrix(terms, values, len(rows))


def _check_defined(variable: Variable, value: Floats | Ints, rows: pd.DataFrame) -> None:
    if (undefined := undefined_rows(variable, value)).any():
        where = rows.loc[undefined, list(variable.columns)].drop_duplicates()
        shown = first_few(" and ".join(map(str, row)) for row in where.head(6).itertuples(index=False))
        raise DataError(
            f"{variable.label} is undefined or infinite at {', '.join(variable.columns)} = {shown}. A "
            "time scale's value is its band's midpoint, which an open band lacks. Use finite breaks "
            "within the term's range, or band()."
        )


def undefined_rows(variable: Variable, value: Floats | Ints) -> Bools:
    if variable.levels is not None:
        return np.asarray(value < 0)
    finite = np.isfinite(value)
    return np.asarray(~(finite if finite.ndim == 1 else finite.all(axis=1)))
