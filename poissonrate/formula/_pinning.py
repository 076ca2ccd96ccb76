"""Freezing the calls whose meaning rests on a factor's whole list of levels."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from poissonrate.formula._syntax import Node
from poissonrate.formula._values import as_factor, is_factor, is_na, is_text
from poissonrate.formula.calls._arguments import Parameters, arguments_of, parameters_of, with_arguments
from poissonrate.formula.calls._factors import level_order, make_factor
from poissonrate.formula.calls._functions import FUNCTIONS, YIELDING
from poissonrate.formula.calls._references import base_level, first_level, read_groups
from poissonrate.formula.calls._vectors import combine

RELEVEL = f"{YIELDING}Relevel"
RELEVEL_PARAMETERS = Parameters(("x", "ref", "first", "collapse"))


class Context(NamedTuple):
    """`value` evaluates on the sample, which is all the data if `complete`; `term` is the call's text."""

    value: Callable[[Node], Any]
    complete: bool
    term: str


def _pin_labels(node: Node, context: Context) -> Node:
    """factor(x, labels=) gives the labels to the levels that occur."""
    parameters = parameters_of(FUNCTIONS[node.value])
    given = arguments_of(node, parameters)
    if "labels" not in given or given["labels"].value is None or "levels" in given:
        return node
    options = {"exclude": given["exclude"].value} if "exclude" in given else {}
    source = as_factor(context.value(given["x"]))
    known: list[Any] = list(level_order(make_factor(source)))
    known = [level for level in known if level in level_order(make_factor(source, **options))]
    if options and not any(map(is_na, combine(options["exclude"]))) and source.values.hasnans:
        known.append(float("nan"))
    return with_arguments(node, parameters, given | {"known": Node("constant", known)})


def _pin_reference(node: Node, context: Context) -> Node:
    """A position becomes a label before any row is left out. On follow-up it waits for `settle`."""
    if any(part.kind == "call" and part.value == "relevel" for part in node.args[0].walk()):
        # A variable records one move, from which curves restore the levels' order; this name keeps them off.
        node = replace(node, value=f"{YIELDING}relevel")
    if not context.complete or len(node.args) != 2:
        return node
    factor = context.value(node)
    first = first_level(context.term, factor)
    # The first position moves nothing, even if that level is unused.
    stays = factor.first == 1 and not isinstance(factor.first, bool)
    return replace(node, args=(node.args[0], Node("constant", None if stays else first)))


def _pin_contrasts(node: Node, context: Context) -> Node:
    """Likewise for contr.treatment(3, base=2)."""
    parameters = parameters_of(FUNCTIONS["C"])
    given = arguments_of(node, parameters)
    counts = any(isinstance(arg.value, dict) and arg.value.get("size") is not None for arg in node.args)
    if not context.complete or not (counts or "base" in given):
        return node
    factor = context.value(node)
    coding = {"contrast": factor.contrast, "base": base_level(context.term, factor)}
    kept = {name: given[name] for name in ("x", "levels") if name in given}
    return with_arguments(node, parameters, kept | {"contrasts": Node("constant", coding)})


def _pin_groups(node: Node, context: Context) -> Node:
    """Relevel(x, ref) moves levels to the front, and merges those that a list puts together."""
    given = arguments_of(node, RELEVEL_PARAMETERS)
    if not {"x", "ref"} <= set(given) <= set(RELEVEL_PARAMETERS.positional) or any(
        arg.names() for arg in node.args[1:]
    ):
        raise ValueError("write Relevel(x, ref, first=, collapse=), with a column first and then constants")
    ref, first, collapse = (
        given[name].value if name in given else default
        for name, default in (("ref", None), ("first", True), ("collapse", "+"))
    )
    if isinstance(ref, Mapping):
        groups = [(str(name), members) for name, members in ref.items()]
    elif isinstance(ref, list) and any(isinstance(item, list | Mapping) for item in ref):
        groups = [next(iter(g.items())) if isinstance(g, Mapping) else ("", g) for g in ref]
    else:
        listed, first = combine(ref), True
        by_label = any(map(is_text, listed))
        groups = [("", str(item) if by_label else item) for item in listed]
    value = context.value(given["x"])
    factor = as_factor(value) if is_factor(value) else make_factor(value)
    state = {"groups": read_groups(context.term, groups, factor, str(collapse)), "first": first}
    if any(not any(map(is_text, combine(members))) for _, members in groups):
        state["known"] = list(level_order(factor))
    return replace(node, args=(given["x"], *(Node("constant", v) for v in state.values())), keys=tuple(state))


PINNED: dict[str, Callable[[Node, Context], Node]] = {
    **dict.fromkeys(("factor", "as.factor", "ordered"), _pin_labels),
    "relevel": _pin_reference,
    "C": _pin_contrasts,
    RELEVEL: _pin_groups,
}
