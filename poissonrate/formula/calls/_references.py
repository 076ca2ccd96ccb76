"""Which level a formula means, when it names one by its label or its position.

R counts positions among all of a factor's levels, also those that are unused or whose rows are left out.
"""

import re
from collections.abc import Mapping
from typing import Any

from poissonrate._core.messages import first_few, suggest, warn
from poissonrate.errors import FormulaError
from poissonrate.formula._values import Factor, level_label, r_label
from poissonrate.formula.calls._factors import declared_levels, is_position, level_order
from poissonrate.formula.calls._vectors import combine


def find_level(term: str, level: Any, levels: Mapping[str, Any]) -> str:
    """The label of a level, which may be spelt as R spells it, or with other spacing."""
    text = level_label(level)
    if text in levels:
        return text
    loose = {_loose(name): label for label, value in levels.items() for name in (r_label(value), label)}
    for spelling in (text, r_label(level)):
        if _loose(spelling) in loose:
            return loose[_loose(spelling)]
    if re.fullmatch(r"\d{4}-\d\d-\d\d", day := r_label(level)):
        # A band of the calendar also goes by its first date.
        for label in levels:
            if label[1:].startswith(f"{day},"):
                return label
    raise FormulaError(f"In {term}, the reference {level!r} is not a level in use. {suggest(level, levels)}")


def _loose(text: str) -> str:
    return text.replace(" ", "").replace("TRUE", "True").replace("FALSE", "False")


def first_level(term: str, factor: Factor) -> str | None:
    """The level that relevel() moves, if any. As in R, a number is a position and text is a label."""
    if factor.first is None:
        return None
    levels = declared_levels(factor)
    if not is_position(factor.first, len(levels)):
        return find_level(term, factor.first, levels)
    found, text = list(levels)[int(factor.first) - 1], level_label(factor.first)
    if text in levels and found != text:
        warn(
            f"In {term}, ref={text} is read as in R: the level in position {text}, which is {found!r}. "
            f'Write ref="{text}" for the level with that label.'
        )
    return found


def base_level(term: str, factor: Factor) -> str | None:
    """The reference of the contrasts, or None for the first level in use."""
    if factor.size is None and factor.base is None:
        return None
    levels = level_order(factor)
    if factor.size is None or factor.size in ("any", len(levels)):
        if factor.size is not None and is_position(factor.base, len(levels)):
            return None if factor.base == 1 else list(levels)[int(factor.base) - 1]
        return None if factor.base is None else find_level(term, factor.base, levels)
    if factor.contrast == "Treatment" and factor.base is None and level_label(factor.size) in levels:
        return level_label(factor.size)  # No count that R would take, so formulaic's label.
    raise FormulaError(
        f"In {term}, the contrasts are for {level_label(factor.size)} levels, but there are {len(levels)} "
        f"({first_few(levels)}). Leave the number out, as in C(x, contr.treatment, base=2)."
    )


def read_groups(term: str, groups: list[tuple[str, Any]], factor: Factor, collapse: str) -> list[Any]:
    """The groups of Relevel() as a new label and old ones; a group without a name joins the old ones."""
    levels = level_order(factor)
    labels, found = list(levels), []
    for name, listed in groups:
        members = combine(listed)
        by_label = any(isinstance(member, str) for member in members)
        if not by_label and not all(is_position(member, len(levels)) for member in members):
            raise ValueError(
                f"numbers are positions among the {len(levels)} levels ({first_few(labels)}); put labels in "
                "quotes, and on follow-up list levels without events in factor(x, levels=c(...))"
            )
        old = [find_level(term, m, levels) if by_label else labels[int(m) - 1] for m in members]
        found.append([name or collapse.join(old), old])
    taken = [member for _, old in found for member in old]
    if len(set(taken)) < len(taken):
        raise ValueError("a level is listed twice")
    return found
