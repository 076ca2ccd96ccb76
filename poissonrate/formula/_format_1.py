"""What expressions meant in the fits that were saved in format 1.

Their coefficients and levels rest on those meanings, also where R's differ: ifelse made the level "nan" of
NA, `%in%` and `==` went by Python's labels, a moved date was a number, and float32 was widened as it is.
"""

import operator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import plain
from poissonrate.formula._syntax import Node
from poissonrate.formula._values import (
    Factor,
    Function,
    as_factor,
    is_logical,
    is_text,
    labels_of,
    level_label,
    logical,
    numeric,
    unwrap,
)
from poissonrate.formula.calls._functions import COMPARISONS, STEPS
from poissonrate.formula.calls._vectors import combine

# The name of a last, empty argument that marks such a step. It is saved again with the expression.
MARK = "format 1"


def from_format_1(node: Node) -> Node:
    """A saved expression, with a mark on each step whose meaning is now another."""
    node = replace(node, args=tuple(map(from_format_1, node.args)))
    if node.kind in ("call", "operator", "transform") and (node.value in MEANINGS or node.value in STEPS):
        return replace(node, args=(*node.args, Node("constant")), keys=(*node.keys, MARK))
    return node


def _number(value: Any) -> Any:
    return numeric(unwrap(value))


def _comparison(compare: Function) -> Function:
    def apply(left: Any, right: Any) -> Any:
        convert: Function = labels_of if is_text(left) or is_text(right) else _number
        return logical(compare(convert(left), convert(right)), left, right)

    return apply


def _truth(value: Any) -> Any:
    return logical(numeric(value) != 0, value)


def _is_in(x: Any, table: Any) -> Any:
    return labels_of(x).isin([level_label(value) for value in combine(table)])


def _if_else(test: Any, yes: Any, no: Any) -> Any:
    condition = numeric(test)
    convert: Function = labels_of if is_text(yes) or is_text(no) else _number
    chosen = pd.Series(np.where(condition != 0, convert(yes), convert(no)), index=condition.index)
    chosen = chosen.where(condition.notna())
    return _truth(chosen) if is_logical(yes) and is_logical(no) else chosen


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Factor:
    """Only the labels matter, since the order and the coding are saved."""
    if levels is None:
        return as_factor(x)
    old, new = (map(level_label, combine(part)) for part in (levels, levels if labels is None else labels))
    return as_factor(labels_of(x).map(dict(zip(old, new, strict=True))).astype(object))


def _on_numbers(function: Function) -> Function:
    return lambda *args: function(*map(numeric, args))


MEANINGS: dict[str, Function] = {
    **{symbol: _comparison(getattr(operator, name)) for symbol, name in COMPARISONS.items()},
    **dict.fromkeys(("%in%", "np.isin"), _is_in),
    **dict.fromkeys(("ifelse", "np.where"), _if_else),
    **dict.fromkeys(("factor", "as.factor", "ordered"), _factor),
    "C": lambda x, contrasts=None, levels=None, contrast=None, base=None: _factor(x, levels),
    "as.character": lambda x: plain(labels_of(x)),
    "round": lambda x, digits=0: np.round(numeric(x), int(digits)),
    "log": lambda x, base=None: np.log(numeric(x)) / (1 if base is None else np.log(numeric(base))),
    "&": lambda left, right: _truth(left) & _truth(right),
    "|": lambda left, right: _truth(left) | _truth(right),
    "+": _on_numbers(lambda *sides: sides[0] + sides[1] if len(sides) == 2 else sides[0]),
    "-": _on_numbers(lambda *sides: sides[0] - sides[1] if len(sides) == 2 else -sides[0]),
    "pmin": _on_numbers(np.minimum),
    "pmax": _on_numbers(np.maximum),
}
