"""Freezing an expression: whatever it takes from the caller or learns from the data becomes a constant.

What is left is a function of one row at a time, so it gives the same answer on collapsed cells, on blocks
of people and on new data.
"""

import builtins
import operator
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import suggest
from poissonrate.errors import DataError, FormulaError
from poissonrate.formula._evaluate import evaluate, is_foreign, split_arguments
from poissonrate.formula._functions import CONSTANTS, FUNCTIONS, SUMMARIES, Function
from poissonrate.formula._syntax import Node, fault
from poissonrate.formula._transforms import TRANSFORMS, Sample
from poissonrate.formula._values import as_factor, has_rows, level_label, numeric, unwrap

_NO_ROWS = pd.DataFrame()
_ABSENT = object()
_R_VECTORS = ("c", "seq", "quantile", "range")


def caller_namespace() -> dict[str, Any]:
    """The variables of the innermost frame outside the package."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("poissonrate."):
        frame = frame.f_back
    return {**frame.f_globals, **frame.f_locals}


def look_up(name: str, namespace: Mapping[str, Any]) -> Any:
    """The caller's value of a dotted name, or None."""
    if name in namespace:
        return namespace[name]
    head, _, rest = name.partition(".")
    value = namespace.get(head, {"np": np, "pd": pd}.get(head, _ABSENT))
    try:
        return None if value is _ABSENT else operator.attrgetter(rest)(value) if rest else value
    except AttributeError:
        return None


def columns_in(node: Node, columns: Collection[Any]) -> list[str]:
    """The columns that an expression reads, also through a method as in `x.abs()`."""
    found = [name for name in node.names() if name in columns]
    for call in (part for part in node.walk() if part.kind == "call" and not is_own(part.value)):
        found += [name for name in [_owner(call.value, columns)] if name]
    return found


def is_own(name: str) -> bool:
    name = name.replace("numpy.", "np.", 1)
    return name in FUNCTIONS or name in SUMMARIES or name in TRANSFORMS


def _owner(name: str, columns: Collection[Any]) -> str | None:
    """The column whose method a dotted name is."""
    heads = (name[:at] for at in range(len(name) - 1, 0, -1) if name[at] == ".")
    return next((head for head in heads if head in columns), None)


def constant(value: Any) -> Node:
    """Arrays become lists, which can be saved and which the caller cannot change afterwards."""
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        value = [constant(item).value for item in value]
    return Node("constant", value.copy() if isinstance(value, dict) else value)


@dataclass(eq=False)
class Freezer:
    """Freezes the expressions of one formula.

    Attributes
    ----------
    columns
        The names that have a value on each row.
    sample
        Returns the rows to learn from.
    complete
        Whether those rows are all the data, and not only the events.
    breaks
        What `band(name)` means without breaks of its own.
    labels
        The levels of `band(name)`, one for each band of `breaks[name]`, where numbers would not do.
    """

    text: str
    columns: Collection[str]
    namespace: Mapping[str, Any]
    sample: Callable[[], pd.DataFrame]
    complete: bool = True
    breaks: Mapping[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)

    def freeze(self, node: Node) -> Node:
        if node.kind == "group":
            return self.freeze(node.args[0])
        if node.kind == "name":
            return node if node.value in self.columns else self._outside(node)
        if node.kind == "constant":
            return node
        if node.kind == "index" and node.args[0].kind == "call" and node.args[0].value in _R_VECTORS:
            message = (
                "R counts subscripts from 1 and Python from 0, so this is ambiguous. Write out the values."
            )
            raise fault(self.text, node.span, message)
        node = self._resolve(node) if node.kind == "call" else node
        node = replace(node, args=tuple(map(self.freeze, node.args)))
        try:
            with np.errstate(all="ignore"):
                return replace(self._settle(node), span=node.span)
        except FormulaError:
            raise
        except Exception as error:
            raise explain(error, self.text, node.span) from error

    def _outside(self, node: Node) -> Node:
        value = look_up(node.value, self.namespace)
        if node.value in CONSTANTS and (value is None or callable(value)):
            value = CONSTANTS[node.value]
        if value is None or callable(value) or isinstance(value, type(sys) | pd.DataFrame):
            message = f"There is no column {node.value!r}. {suggest(node.value, self.columns)}"
            raise fault(self.text, node.span, message)
        return replace(constant(value), span=node.span)

    def _resolve(self, node: Node) -> Node:
        name = node.value
        if is_own(name):
            return replace(node, value=name.replace("numpy.", "np.", 1))
        if owner := _owner(name, self.columns):
            args = (Node("name", owner), *node.args)
            return replace(node, kind="method", value=name[len(owner) + 1 :], args=args)
        function = look_up(node.value, self.namespace)
        if function is None and name in ("sorted", "set", "len", "tuple", "sum", "int", "float"):
            function = getattr(builtins, name)
        if not callable(function):
            known = suggest(name, [*TRANSFORMS, *FUNCTIONS, *SUMMARIES, "offset"])
            raise fault(self.text, node.span, f"There is no function {name!r} here. {known}")
        self.functions[node.value] = function
        return node

    def _settle(self, node: Node) -> Node:
        names = node.names()
        if node.kind == "call" and node.value in TRANSFORMS:
            return self._learn(node)
        if node.kind == "call" and node.value in SUMMARIES and (names or node.value not in FUNCTIONS):
            rows = self._rows(names) if names else _NO_ROWS
            args, options = split_arguments(
                node, [evaluate(a, rows, self.functions) for a in node.args], own=True
            )
            return constant(SUMMARIES[node.value](*args, **options))
        if node.is_call("factor") and node.keys == ("labels",) and len(node.args) == 2 and names:
            values = as_factor(evaluate(node.args[0], self._rows(names), self.functions)).values
            levels = constant(list(map(level_label, values.cat.remove_unused_categories().cat.categories)))
            return replace(node, args=(node.args[0], levels, node.args[1]))
        if not names:
            return constant(evaluate(node, _NO_ROWS, self.functions))
        return self._probe(node, self._rows(names)) if is_foreign(node) else node

    def _rows(self, names: tuple[str, ...]) -> pd.DataFrame:
        rows = self.sample()[list(names)]
        if not len(rows):
            raise ValueError("there are no events to learn from")
        return rows

    def _learn(self, node: Node) -> Node:
        if "x" in node.keys:
            at = len(node.args) - len(node.keys) + node.keys.index("x")
            ordered = (node.args[at], *node.args[:at], *node.args[at + 1 :])
            node = replace(node, args=ordered, keys=tuple(key for key in node.keys if key != "x"))
        if (
            len(node.args) == len(node.keys)
            or not node.args[0].names()
            or any(a.names() for a in node.args[1:])
        ):
            raise ValueError("give one column first, and constants after it")
        x = node.args[0]
        args, options = split_arguments(node, [arg.value for arg in node.args], own=True)
        if node.value == "band" and len(args) == 1 and "breaks" not in options:
            if x.kind != "name" or x.value not in self.breaks:
                raise ValueError("this is not a time scale, so give its breaks: band(x, [0, 5, 10])")
            args.append(self.breaks[x.value])
            if x.value in self.labels:
                options.setdefault("labels", self.labels[x.value])
        sample = Sample(cache(partial(self._finite_values, x)), self.complete)
        state = TRANSFORMS[node.value][0](sample, *args[1:], **options)
        return Node("transform", node.value, (x, *map(constant, state.values())), tuple(state))

    def _finite_values(self, node: Node) -> Floats:
        values = np.asarray(numeric(evaluate(node, self._rows(node.names()), self.functions)))
        if not np.isfinite(values).any():
            raise ValueError("there are no finite values to learn from")
        return np.asarray(values[np.isfinite(values)])

    def _probe(self, node: Node, rows: pd.DataFrame) -> Node:
        """Freeze a foreign summary; refuse a foreign transform whose rows depend on each other."""
        whole = evaluate(node, rows, self.functions)
        if not has_rows(whole):
            return constant(whole)
        order = np.argsort(pd.factorize(rows.iloc[:, 0], sort=True)[0], kind="stable")
        for part in (order[: len(order) // 2 + 1][::-1], order[len(order) // 2 :]):
            alone = evaluate(node, rows.iloc[part], self.functions)
            if not (has_rows(alone) and _same(np.asarray(unwrap(whole))[part], np.asarray(unwrap(alone)))):
                raise ValueError(
                    "its value on one row depends on the other rows, so it cannot be reused on cells or new "
                    "data. Compute it as a column first"
                )
        return node


def _same(left: Any, right: Any) -> bool:
    if left.shape != right.shape:
        return False
    if left.dtype.kind == right.dtype.kind == "f":
        return bool(np.allclose(left, right, rtol=1e-10, atol=0, equal_nan=True))
    return list(map(level_label, left.ravel())) == list(map(level_label, right.ravel()))


def explain(error: Exception, text: str, span: tuple[int, int]) -> ValueError:
    """Turn what went wrong inside an expression into our own error, pointing at the expression."""
    if isinstance(error, DataError):
        return DataError(str(fault(text, span, str(error))))
    reason = str(error).rstrip(".") or type(error).__name__
    if isinstance(error, TypeError) and "() " in reason and "argument" in reason:
        reason = "it " + reason.partition("() ")[2]
    return fault(text, span, f"This cannot be evaluated: {reason}.")
