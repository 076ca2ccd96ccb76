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
from poissonrate.formula._evaluate import evaluate, is_foreign, one_column, split_arguments
from poissonrate.formula._pinning import PINNED, RELEVEL, RELEVEL_PARAMETERS, Context
from poissonrate.formula._syntax import Node, fault
from poissonrate.formula._values import Function, has_rows, level_label, numeric, unwrap
from poissonrate.formula.calls._arguments import Parameters, arguments_of, match_arguments, parameters_of
from poissonrate.formula.calls._dates import is_date
from poissonrate.formula.calls._factors import CODINGS
from poissonrate.formula.calls._functions import CONSTANTS, FUNCTIONS, STEPS, SUMMARIES, YIELDING
from poissonrate.formula.calls._spans import DAY, unit_of
from poissonrate.formula.calls._transforms import TRANSFORMS, Sample

_NO_ROWS = pd.DataFrame()
_ABSENT = object()
_R_VECTORS = ("c", "seq", "quantile", "range", ":", *(YIELDING + n for n in ("rep", "rev", "sort", "unique")))
_LISTS = ("c", "list", "np.array")
# These take a vector beside a column; elsewhere R would recycle it down the rows.
_TAKE_VECTORS = ("%in%", "np.isin", *PINNED)

MAX_RANGE = 1_000_000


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
    if isinstance(value, range) and value[MAX_RANGE:]:
        raise FormulaError(f"{value} has more than {MAX_RANGE:,} values; check the size of its step.")
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "mM":
        value = value.astype(f"{value.dtype.kind}8[us]")  # Nanoseconds would become integers.
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        value = [item if type(item) in (float, int, str) else constant(item).value for item in value]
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

    def freeze(self, node: Node, written: bool = False) -> Node:
        """`written` says that the node is on the way to a threshold; see `evaluate`."""
        if node.kind == "group":
            return self.freeze(node.args[0], written)
        if node.kind == "name":
            return node if node.value in self.columns else self._outside(node)
        if node.kind == "constant":
            return node
        if node.kind == "empty":
            raise fault(self.text, node.span, "Expected a name or a number here.")
        if node.kind == "index":
            self._check_subscript(node)
        node = self._resolve(node) if node.kind == "call" else node
        own = node.kind == "operator" or (node.kind == "call" and is_own(node.value))
        written = own and (written or node.value in STEPS)
        try:
            with np.errstate(all="ignore"):
                return replace(self._settle(self._freeze_arguments(node, written), written), span=node.span)
        except FormulaError:
            raise
        except Exception as error:
            raise explain(error, self.text, node.span) from error

    def _check_subscript(self, node: Node) -> None:
        target = node.args[0]
        while target.kind == "group":
            target = target.args[0]
        target = self._resolve(target) if target.kind == "call" else target
        if target.kind in ("call", "operator") and target.value in _R_VECTORS:
            message = (
                "R counts subscripts from 1 and Python from 0, so this is ambiguous. Write out the values."
            )
            raise fault(self.text, node.span, message)

    def _freeze_arguments(self, node: Node, written: bool) -> Node:
        if node.kind == "call" and node.value in _LISTS:
            node = replace(node, args=tuple(sorted(node.args, key=lambda arg: arg.span)), keys=())
        elif node.kind == "call" and is_own(node.value):
            node = match_arguments(node, _parameters(node.value))
        args = list(node.args)
        if node.is_call(RELEVEL) and len(args) > 1:
            args[1] = self._groups(args[1])
        if node.is_call("C") and len(args) > 1 and args[1].kind == "name" and args[1].value in CODINGS:
            bare = args[1].value  # R's C(x, sum).
            args[1] = args[1] if isinstance(look_up(bare, self.namespace), dict) else constant(bare)
        return replace(node, args=tuple(self.freeze(arg, written) for arg in args))

    def _groups(self, node: Node) -> Node:
        """Keep the parts and the names of R's list(), or of a list of lists; elsewhere they flatten."""
        nested = self.text[node.span[0] :].startswith("[") and any(arg.is_call("c") for arg in node.args)
        if not (node.is_call("list") or (node.is_call("c") and nested)):
            return node
        names = [""] * (len(node.args) - len(node.keys)) + list(node.keys)
        parts = sorted(zip(names, map(self.freeze, node.args), strict=True), key=lambda part: part[1].span)
        if any(part.names() for _, part in parts):
            raise TypeError("only constants can be listed here, not columns")
        return Node("constant", [{name: part.value} for name, part in parts])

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
        if not callable(function) and is_own(YIELDING + name):
            return replace(node, value=YIELDING + name)
        if function is None and name in ("sorted", "set", "len", "tuple", "sum", "int", "float"):
            function = getattr(builtins, name)
        if not callable(function):
            known = suggest(
                name, [n.removeprefix(YIELDING) for n in (*TRANSFORMS, *FUNCTIONS, *SUMMARIES, "offset")]
            )
            raise fault(self.text, node.span, f"There is no function {name!r} here. {known}")
        self.functions[node.value] = function
        return node

    def _settle(self, node: Node, written: bool) -> Node:
        names = node.names()
        if node.kind == "call" and node.value in TRANSFORMS:
            return self._learn(node, written)
        if node.kind == "call" and node.value in SUMMARIES and (names or not _is_pythons_range(node)):
            args, options = split_arguments(node, [self._value(arg, written) for arg in node.args], own=True)
            return constant(SUMMARIES[node.value](*args, **options))
        if not names:
            return constant(evaluate(node, _NO_ROWS, self.functions))
        if is_foreign(node):
            return self._probe(node, self._rows(names))
        if node.value not in _TAKE_VECTORS and any(np.size(arg.value) > 1 for arg in node.args):
            raise ValueError("a list of values stands where one is needed. To ask for any of them, use %in%")
        if node.kind == "call" and node.value in PINNED:
            term = self.text[node.span[0] : node.span[1]]
            node = PINNED[node.value](node, Context(self._value, self.complete, term))
        with_units = any(map(_leaves_days, node.walk()))
        return replace(node, args=tuple(_fit_for_json(arg, with_units) for arg in node.args))

    def _value(self, node: Node, written: bool = True) -> Any:
        """On the rows to learn from."""
        rows = self._rows(node.names()) if node.names() else _NO_ROWS
        return evaluate(node, rows, self.functions, written=written)

    def _rows(self, names: tuple[str, ...]) -> pd.DataFrame:
        rows = self.sample()[list(names)]
        if not len(rows):
            raise ValueError("there are no events to learn from")
        return rows

    def _learn(self, node: Node, written: bool) -> Node:
        given = arguments_of(node, _parameters(node.value))
        x = given.pop("x", Node("constant"))
        # Only the weights of Ns(detrend=) may be a second column.
        if not x.names() or any(arg.names() for name, arg in given.items() if name != "detrend"):
            raise ValueError("give one column first, and constants after it")
        options = {name: self._value(arg) for name, arg in given.items()}
        if node.value == "band" and "breaks" not in options:
            if x.kind != "name" or x.value not in self.breaks:
                raise ValueError("this is not a time scale, so give its breaks: band(x, [0, 5, 10])")
            options["breaks"] = self.breaks[x.value]
            if x.value in self.labels:
                options.setdefault("labels", self.labels[x.value])
        column = cache(partial(self._value, x, written))
        sample = Sample(cache(lambda: _finite_values(column())), self.complete, column)
        state = TRANSFORMS[node.value][0](sample, **options)
        return Node("transform", node.value, (x, *map(constant, state.values())), tuple(state))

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


def _parameters(name: str) -> Parameters:
    if name == RELEVEL:
        return RELEVEL_PARAMETERS
    if name in TRANSFORMS:
        found = parameters_of(TRANSFORMS[name][0])
        return found._replace(positional=("x", *found.positional[1:]))
    return parameters_of(SUMMARIES.get(name) or FUNCTIONS[name])


def _is_pythons_range(node: Node) -> bool:
    return node.value == "range" and not any(isinstance(arg.value, list) for arg in node.args)


def _finite_values(column: Any) -> Floats:
    values = one_column(column).to_numpy()
    if not np.isfinite(values).any():
        raise ValueError("there are no finite values to learn from")
    return np.asarray(values[np.isfinite(values)])


def _leaves_days(node: Node) -> bool:
    """Whether a length of time may have another unit than days from here on."""
    if node.kind == "constant":
        return unit_of(node.value) not in (None, DAY)
    return node.is_call(f"{YIELDING}difftime") or node.is_call(f"{YIELDING}span")


def _fit_for_json(node: Node, with_units: bool) -> Node:
    """A date becomes a call on its text, and a length of time a number or, `with_units`, a call on that."""
    if node.kind == "constant" and (seconds := unit_of(node.value)):
        number = constant(numeric(node.value))
        return Node("call", f"{YIELDING}span", (number, constant(seconds))) if with_units else number
    if node.kind == "constant" and is_date(node.value):
        text = list(map(str, node.value)) if isinstance(node.value, list) else str(node.value)
        return Node("call", f"{YIELDING}timestamp", (constant(text),))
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
