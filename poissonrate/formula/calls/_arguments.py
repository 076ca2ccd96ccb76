"""Matching a call's arguments to a function's parameters, by R's rules.

Names are matched first, whole and then by their beginning. The other arguments fill what is left in order,
and an empty one leaves its parameter at the default. A keyword-only parameter needs its whole name.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from poissonrate.formula._syntax import Node
from poissonrate.formula._values import Function


class Parameters(NamedTuple):
    """`variadic` says that any number of unnamed arguments may follow the `positional` ones."""

    positional: tuple[str, ...]
    named_only: tuple[str, ...] = ()
    variadic: bool = False


@cache
def parameters_of(function: Function) -> Parameters:
    found = inspect.signature(function).parameters.values()
    return Parameters(
        tuple(p.name for p in found if p.kind == p.POSITIONAL_OR_KEYWORD),
        tuple(p.name for p in found if p.kind == p.KEYWORD_ONLY),
        any(p.kind == p.VAR_POSITIONAL for p in found),
    )


def python_name(key: str) -> str:
    """`Boundary.knots` becomes `boundary_knots`."""
    return "from_" if key == "from" else key.replace(".", "_").lower()


def match_arguments(node: Node, parameters: Parameters) -> Node:
    """The same call with whole names, its arguments in the parameters' order, and none of them empty."""
    cut = len(node.args) - len(node.keys)
    keys = _complete([python_name(key) for key in node.keys], parameters)
    given = dict(zip(keys, node.args[cut:], strict=True))
    if len(given) < len(keys):
        raise ValueError("an argument is given twice")
    free = [name for name in parameters.positional if name not in given]
    given |= dict(zip(free, node.args[:cut], strict=False))
    extra = node.args[len(free) : cut]
    if extra and not parameters.variadic:
        raise ValueError(f"it takes at most {len(parameters.positional)} unnamed arguments; name the others")
    if any(arg.kind == "empty" for arg in extra):
        raise ValueError("an argument is empty")
    return with_arguments(node, parameters, {k: v for k, v in given.items() if v.kind != "empty"}, extra)


def _complete(keys: list[str], parameters: Parameters) -> list[str]:
    """An unknown name is kept, for the function to refuse."""
    free, whole = [name for name in parameters.positional if name not in keys], []
    for key in keys:
        exact = key in parameters.positional or key in parameters.named_only
        fitting = [] if exact or parameters.variadic else [name for name in free if name.startswith(key)]
        if len(fitting) > 1:
            raise ValueError(f"{key}= could mean {' or '.join(fitting)}; write the name in full")
        whole.append(fitting[0] if fitting else key)
    return whole


def arguments_of(node: Node, parameters: Parameters) -> dict[str, Node]:
    """The arguments of a matched call, by parameter."""
    cut = len(node.args) - len(node.keys)
    return dict(zip((*parameters.positional[:cut], *node.keys), node.args, strict=True))


def with_arguments(
    node: Node, parameters: Parameters, given: Mapping[str, Node], extra: Sequence[Node] = ()
) -> Node:
    """The call with these arguments, which go unnamed up to the first parameter that is left out."""
    rest, leading = dict(given), []
    for name in parameters.positional:
        if name not in rest:
            break
        leading.append(rest.pop(name))
    return replace(node, args=(*leading, *extra, *rest.values()), keys=tuple(rest))
