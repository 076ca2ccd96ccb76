"""Reading s(), te(), ti() and (1 | g)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from poissonrate._core.messages import first_few, suggest
from poissonrate.formula._freeze import Freezer, look_up
from poissonrate.formula._sample import whole
from poissonrate.formula._syntax import Node, fault
from poissonrate.formula._terms import RANDOM_INTERCEPT
from poissonrate.formula._values import is_na
from poissonrate.formula.calls._vectors import combine
from poissonrate.formula.smooths._margins import BASES
from poissonrate.formula.smooths._smooth import Smooth

MAX_K = 500
_OPTIONS = ("k", "bs", "by", "fx", "sp", "knots")


def is_smooth_call(node: Node, namespace: Mapping[str, Any]) -> bool:
    """The caller's own function of that name comes first."""
    ours = node.kind == "call" and node.value in ("s", "te", "ti", RANDOM_INTERCEPT)
    return ours and not callable(look_up(node.value, namespace))


def freeze_smooth(node: Node, freezer: Freezer) -> Node:
    count = len(node.args) - len(node.keys)
    if unknown := [key for key in node.keys if key not in _OPTIONS]:
        message = f"{node.value}() takes no {unknown[0]}=. {suggest(unknown[0], _OPTIONS)}"
        raise fault(freezer.text, node.span, message)
    frozen = [freezer.freeze(arg) for arg in node.args]
    named = dict(zip(node.keys, frozen[count:], strict=True))
    columns = [*frozen[:count], *([named.pop("by")] if "by" in named else [])]
    if not count or not all(arg.names() for arg in columns) or any(arg.names() for arg in named.values()):
        message = "Give columns first and in by=, and constants by name, as in s(age, k=8, by=sex)."
        raise fault(freezer.text, node.span, message)
    options = {key: combine(arg.value) for key, arg in named.items() if arg.value is not None}
    try:
        smooth = _read(node.value, count, len(columns) > count, options)
    except (TypeError, ValueError) as error:
        raise fault(freezer.text, node.span, f"This smooth cannot be made: {error}.") from None
    written = [arg.value if arg.kind == "name" else freezer.text[slice(*arg.span)] for arg in columns]
    return replace(smooth, written=written).within(
        replace(node, kind="smooth", value=smooth.kind, args=(*columns, node), keys=())
    )


def _read(name: str, count: int, has_by: bool, options: Mapping[str, list[Any]]) -> Smooth:
    default = {"s": "tp", RANDOM_INTERCEPT: "re"}.get(name, "cr")
    bases = _each(options, "bs", default, count)
    if name in ("s", RANDOM_INTERCEPT) and set(bases) == {"re"}:
        if "knots" in options or (sp := _weights(options, 1)) == [0]:
            raise ValueError("a random effect has a penalty and no knots; for fixed effects, write factor(g)")
        return Smooth("re", bases, [], None, sp, has_by)
    if wrong := [basis for basis in bases if basis not in BASES]:
        known = first_few([*BASES, *["re"] * (name == "s")], 8)
        raise ValueError(f"bs={wrong[0]!r} is not among the bases of {name}(), which are {known}")
    if name == "s" and count > 1:
        raise ValueError("s() takes one covariate; for a surface, write te(x, z)")
    usual = 10 if name == "s" else 5
    sizes = [usual if k == -1 or is_na(k) else k for k in _each(options, "k", usual, count)]
    sizes = [whole(k, "k", BASES[basis][1], MAX_K) for k, basis in zip(sizes, bases, strict=True)]
    if np.prod(sizes, dtype=float) > 4 * MAX_K:
        raise ValueError(f"it has more than {4 * MAX_K:,} columns; lower k")
    knots = _knots(options, name, bases[0], sizes[0])
    sizes = [len(knots)] if knots and len(knots) > 2 else sizes
    return Smooth(name, bases, sizes, knots, _weights(options, count), has_by)


def _each(options: Mapping[str, list[Any]], key: str, default: Any, count: int) -> list[Any]:
    given = options.get(key, [default])
    if len(given) not in (1, count):
        raise ValueError(
            f"{key} must be one value" + f", or one for each of {count} covariates" * (count > 1)
        )
    return given * (count // len(given))


def _weights(options: Mapping[str, list[Any]], count: int) -> list[float | None]:
    """As in mgcv, a negative sp is one to estimate."""
    fixed, given = _each(options, "fx", False, count), _each(options, "sp", -1, count)
    if any(value not in (0, 1) for value in fixed):
        raise ValueError("fx is TRUE or FALSE")
    if not all(isinstance(value, int | float) and np.isfinite(value) for value in given):
        raise ValueError("sp must be a finite number")
    return [0.0 if fx else None if sp < 0 else float(sp) for fx, sp in zip(fixed, given, strict=True)]


def _knots(options: Mapping[str, list[Any]], name: str, basis: str, k: int) -> list[float] | None:
    if "knots" not in options:
        return None
    knots = np.unique(np.array(options["knots"], dtype=float))
    if name != "s" or basis == "tp":
        raise ValueError('knots= is for s() with bs="cr", "cc" or "ps"')
    if not np.isfinite(knots).all() or len(knots) < max(len(options["knots"]), 2):
        raise ValueError("the knots must be two or more different, finite numbers")
    if len(knots) > 2 and (
        basis == "ps" or len(knots) < BASES[basis][1] or ("k" in options and len(knots) != k)
    ):
        raise ValueError("knots gives the two ends" + ", or all k knots" * (basis != "ps"))
    return list(map(float, knots))
