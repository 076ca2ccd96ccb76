"""Evaluating a frozen expression on rows. Nothing here calls `eval`."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import plain
from poissonrate.formula._format_1 import MARK, MEANINGS
from poissonrate.formula._syntax import Node
from poissonrate.formula._values import (
    Function,
    as_written,
    has_rows,
    is_float32,
    missing_rows,
    numeric,
    unwrap,
)
from poissonrate.formula.calls._arguments import python_name
from poissonrate.formula.calls._functions import FUNCTIONS, OPERATORS, STEPS
from poissonrate.formula.calls._transforms import TRANSFORMS
from poissonrate.formula.smooths._smooth import Smooth

_HANDLE_MISSING = ("isna", "isnull", "notna", "notnull", "fillna", "nan_to_num")


def is_foreign(node: Node) -> bool:
    """Whether this step runs code that is not the package's own."""
    return node.kind in ("method", "index") or (node.kind == "call" and node.value not in FUNCTIONS)


def split_arguments(node: Node, values: Sequence[Any], *, own: bool) -> tuple[list[Any], dict[str, Any]]:
    """Positional and named arguments; for our own functions `Boundary.knots` becomes `boundary_knots`."""
    cut = len(values) - len(node.keys)
    keys = [python_name(k) if own else k for k in node.keys]
    return list(values[:cut]), dict(zip(keys, values[cut:], strict=True))


def evaluate(
    node: Node, rows: pd.DataFrame, functions: Mapping[str, Function], *, written: bool = False
) -> Any:
    """`rows` has plain columns and a unique index; `functions` holds the caller's own.

    `written` reads float32 as the decimals that were stored, as is always done on the way to a threshold.
    """
    value = _evaluate(node, rows, functions, written)
    return _decimals(value) if written and is_float32(value) else value


def _evaluate(node: Node, rows: pd.DataFrame, functions: Mapping[str, Function], written: bool) -> Any:
    if node.kind == "constant":
        return node.value
    if node.kind == "name":
        return rows[node.value]
    if old := node.keys[-1:] == (MARK,):
        node = replace(node, args=node.args[:-1], keys=node.keys[:-1])
    own = not is_foreign(node)
    step = own and not old and node.value in STEPS
    written = own and (written or step)
    values = [_evaluate(arg, rows, functions, written) for arg in node.args]
    if written and any(map(is_float32, values)):
        # A threshold that was taken from the column itself must move with it.
        values = [_decimals(value) if step or is_float32(value) else value for value in values]
    args, options = split_arguments(node, values, own=own)
    with np.errstate(all="ignore"):
        if old and node.value in MEANINGS:
            return MEANINGS[node.value](*args, **options)
        if node.kind == "operator":
            return OPERATORS[node.value, len(args)](*args)
        if node.kind == "smooth":
            return Smooth(**args[-1]).columns(args[:-1])
        if node.kind == "transform":
            return TRANSFORMS[node.value][1](one_column(args[0]), **options)
        if own:
            return FUNCTIONS[node.value](*args, **options)
        result = _run_foreign(node, [unwrap(arg) for arg in args], options, functions)
    return _as_rows(result, [value for value in values if has_rows(value)], str(node.value), rows.index)


def one_column(value: Any) -> pd.Series:
    """What a transform works on."""
    numbers = numeric(value)
    if not isinstance(numbers, pd.Series):
        raise TypeError("it needs one column, not a basis")
    return numbers


def _decimals(value: Any) -> Any:
    if isinstance(value, pd.Series) and value.dtype.kind == "f":
        return pd.Series(as_written(value), index=value.index, name=value.name)
    if isinstance(value, list):
        return [_decimals(item) for item in value]
    return float(as_written(value)) if isinstance(value, float) else value


def _run_foreign(
    node: Node, args: list[Any], options: dict[str, Any], functions: Mapping[str, Function]
) -> Any:
    if node.kind == "call":
        return functions[node.value](*args, **{key: unwrap(value) for key, value in options.items()})
    if node.kind == "method":
        return operator.attrgetter(node.value)(args[0])(*args[1:], **options)
    if isinstance(args[1], pd.Series):
        return np.asarray(args[0])[args[1].fillna(False).to_numpy(dtype=bool)].tolist()
    where = [int(part) if isinstance(part, float) and part.is_integer() else part for part in args[1:]]
    target = args[0].to_numpy() if isinstance(args[0], pd.Series) else args[0]
    return target[slice(*where) if len(where) > 1 else where[0]]


def _as_rows(result: Any, inputs: list[Any], name: str, index: pd.Index) -> Any:
    """Bring a foreign result into our types. A missing input gives a missing result, as in R."""
    if not inputs or np.ndim(result) == 0 or len(result) != len(index):
        return np.asarray(result) if isinstance(result, pd.Series) else result
    unknown = np.logical_or.reduce([missing_rows(value) for value in inputs])
    unknown &= name.rpartition(".")[2] not in _HANDLE_MISSING
    if np.ndim(result) == 2:
        return np.where(unknown[:, None], np.nan, np.asarray(result, dtype=float))
    series = pd.Series(result).set_axis(index)
    if unknown.any():
        series = series.astype("boolean" if series.dtype.kind == "b" else series.dtype).mask(unknown)
    return plain(series)
