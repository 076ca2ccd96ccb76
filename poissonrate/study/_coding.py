"""From the columns that a formula reads to the columns of its design."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.formula._design import Design, Term, evaluate_variables
from poissonrate.formula._matrix import build_matrix
from poissonrate.formula._variables import Variable
from poissonrate.study._blocks import Block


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
        return term_columns(units, block.units), term_columns(cells, block.cells)

    coded = block.with_columns(*columns(apart=False))
    return replace(coded, aside=columns(apart=True)) if aside else coded


def term_columns(terms: Sequence[Term], rows: pd.DataFrame) -> Matrix:
    """The terms' own columns on rows of the data, where every value must be defined."""
    values = evaluate_variables(terms, rows)
    for variable, value in values.items():
        if (undefined := undefined_rows(variable, value)).any():
            where = rows.loc[undefined, list(variable.columns)].drop_duplicates()
            shown = first_few(" and ".join(map(str, row)) for row in where.head(6).itertuples(index=False))
            raise DataError(
                f"{variable.label} is undefined or infinite at {', '.join(variable.columns)} = {shown}. A "
                "time scale's value is its band's midpoint, which an open band lacks. Use finite breaks "
                "within the term's range, or band()."
            )
    return build_matrix(terms, values, len(rows))


def undefined_rows(variable: Variable, value: Floats | Ints) -> Bools:
    if variable.levels is not None:
        return np.asarray(value < 0)
    finite = np.isfinite(value)
    return np.asarray(~(finite if finite.ndim == 1 else finite.all(axis=1)))
