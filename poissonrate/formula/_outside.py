"""What a formula takes from the caller's variables."""

import sys
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import built
from poissonrate.errors import DataError
from poissonrate.formula._freeze import is_own, look_up
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula.calls._functions import SUMMARIES

_ALL_ARGUMENTS_HAVE_ROWS = ("Surv", "ifelse", "np.where", "pmin", "pmax", "interaction", "xor", "cbind")


def _nodes(formula: Formula) -> list[Node]:
    return [*formula.variables, *formula.offsets, *([formula.response] if formula.response else [])]


def outside_values(
    formula: Formula, columns: Collection[Any], namespace: Mapping[str, Any]
) -> dict[str, Any]:
    """The caller's values and functions that the formula names, so that a fit holds on to no others."""
    parts = [part for node in _nodes(formula) for part in node.walk()]
    names = [p.value for p in parts if p.kind == "name" and p.value not in columns]
    names += [p.value for p in parts if p.kind == "call" and not is_own(p.value)]
    found = {name: look_up(name, namespace) for name in names}
    return {k: v for k, v in found.items() if v is not None and not isinstance(v, type(sys))}


def _row_names(node: Node) -> Iterator[str]:
    """The names that stand where a column would, and not where knots or levels would."""
    if node.kind == "name":
        yield node.value
    elif node.kind == "call" and (
        node.value in ("c", "list", "seq", "sorted", "set") or node.value in SUMMARIES
    ):
        return
    elif node.kind in ("operator", "group", "call"):
        whole = node.value in _ALL_ARGUMENTS_HAVE_ROWS or (node.kind != "call" and node.value != "%in%")
        for arg in node.args if whole else node.args[:1]:
            yield from _row_names(arg)


def borrow_columns(formula: Formula, table: pd.DataFrame, namespace: Mapping[str, Any]) -> pd.DataFrame:
    """Add the caller's arrays that the formula uses as columns, as R and patsy allow."""
    for name in (name for node in _nodes(formula) for name in _row_names(node)):
        value = None if name in table.columns else look_up(name, namespace)
        if isinstance(value, np.ndarray | pd.Series | pd.Categorical | list) and np.shape(value) == (
            len(table),
        ):
            table = borrow_values(table, name, value)
    return table


def borrow_values(table: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    values = built(values, name, most=sys.maxsize // 8) if isinstance(values, range) else values
    if np.shape(values) != (len(table),):
        raise DataError(f"{name} must have one value for each of the {len(table):,} rows.")
    if isinstance(values, pd.Series) and not values.index.equals(table.index):
        raise DataError(
            f"{name} is a Series whose index differs from the data's. Add it to the data as a column."
        )
    table = table.copy(deep=False)
    table[name] = pd.Series(values).array.copy()
    return table
