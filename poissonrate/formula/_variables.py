"""A formula's variables: frozen expressions, and the levels of those that are factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate.errors import DataError
from poissonrate.formula._evaluate import evaluate, is_foreign
from poissonrate.formula._freeze import Freezer, explain
from poissonrate.formula._syntax import Node, fault
from poissonrate.formula._values import (
    Factor,
    Function,
    Value,
    has_rows,
    is_categorical,
    level_label,
    numeric_array,
)
from poissonrate.formula.calls._references import base_level, find_level, first_level
from poissonrate.formula.smooths._calls import freeze_smooth, is_smooth_call
from poissonrate.formula.smooths._smooth import Smooth, smooth_of

MAX_LEVELS = 1500


@dataclass(frozen=True, eq=False)
class Variable:
    """One factor of a term. `levels` and `width` are settled from the rows in use.

    A factor has `levels`; a number has a `width` of 0, and a basis one of its column count. `moved_from` is
    the position from which relevel() took the first level, and `ordered` says that the user declared the
    order of the levels.
    """

    label: str
    node: Node
    functions: Mapping[str, Function]
    levels: tuple[str, ...] | None = None
    contrast: str = "Treatment"
    base: int = 0
    logical: bool = False
    width: int = 0
    moved_from: int = 0
    ordered: bool = False

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return self.node.names()

    @cached_property
    def smooth(self) -> Smooth | None:
        return smooth_of(self.node)

    @property
    def arguments(self) -> list["Variable"]:
        """A smooth's covariates, and then its `by`."""
        return [Variable(self.label, node, self.functions) for node in self.node.args[:-1]]

    @property
    def natural_levels(self) -> list[str]:
        levels = list(self.levels or ())
        levels.insert(self.moved_from, levels.pop(0))
        return levels

    def raw(self, rows: pd.DataFrame) -> Any:
        """The expression's value, whatever it is."""
        try:
            value = evaluate(self.node, rows, self.functions)
            if not has_rows(value):
                raise ValueError("it does not give one value per row")
            return value
        except Exception as error:
            raise explain(error, self.label, (0, len(self.label))) from error

    def value(self, rows: pd.DataFrame, known: Mapping[str, Value] | None = None) -> Value:
        """`known` has, by label, the values on these rows that are worked out already."""
        return known[self.label] if known and self.label in known else Value(self.raw(rows))

    def numbers(self, rows: pd.DataFrame, known: Mapping[str, Value] | None = None) -> Any:
        """A 1-d array, or a 2-d one for a basis."""
        value = self.value(rows, known).raw
        try:
            return numeric_array(value)
        except (TypeError, DataError) as error:
            raise explain(error, self.label, (0, len(self.label))) from error

    def codes(self, rows: pd.DataFrame, known: Mapping[str, Value] | None = None) -> Ints:
        """Each row's level, or -1 if it is missing or was not in the fit."""
        values = self.value(rows, known).factor.values.array
        labels = [level_label(level) for level in values.categories]
        if self.logical:
            labels = [{"0": "False", "1": "True"}.get(label, label) for label in labels]
        place = {level: k for k, level in enumerate(self.levels or ())}
        return np.asarray(np.take([*(place.get(label, -1) for label in labels), -1], values.codes))


def freeze_variable(node: Node, label: str, freezer: Freezer) -> Variable:
    frozen = freeze_smooth(node, freezer) if is_smooth_call(node, freezer.namespace) else freezer.freeze(node)
    if not frozen.names():
        unknown = [name for name in node.names() if name not in freezer.columns]
        hint = f"There is no column {unknown[0]!r}. {suggest(unknown[0], freezer.columns)}" if unknown else ""
        raise fault(freezer.text, node.span, f"This does not vary with any column of the data. {hint}")
    calls = {part.value for part in frozen.walk() if part.kind == "call" and is_foreign(part)}
    return Variable(label, frozen, {name: freezer.functions[name] for name in calls})


def settle(
    variable: Variable, rows: pd.DataFrame, data_rows: int, known: Mapping[str, Value] | None = None
) -> Variable:
    """Fix a variable's kind and levels from `rows`, which hold each of its values in use."""
    if variable.smooth:
        if not variable.smooth.size:
            raise DataError(f"{variable.label} is not available in this kind of model. Use ns() or factor().")
        return replace(variable, width=variable.smooth.size * len(variable.smooth.pieces))
    found = variable.value(rows, known)
    if not is_categorical(value := found.raw):
        return replace(variable, width=value.shape[1] if value.ndim == 2 else 0)
    factor = found.factor
    values = factor.values.array
    in_use = compress(values.categories, np.bincount(values.codes[values.codes >= 0]))
    levels = list(dict.fromkeys(map(level_label, in_use)))
    _check_levels(
        variable, levels, data_rows, bare_text=variable.node.kind == "name" and _is_plain_text(value)
    )
    named = {level: level for level in levels}
    first, base = first_level(variable.label, factor), base_level(variable.label, factor)
    moved_from = 0 if first is None else levels.index(find_level(variable.label, first, named))
    levels = [*levels[moved_from : moved_from + 1], *levels[:moved_from], *levels[moved_from + 1 :]]
    if factor.contrast == "SAS" and levels:
        base = levels[-1]
    is_logical = not isinstance(value, Factor) and value.dtype.kind == "b"
    return replace(
        variable,
        levels=tuple(levels),
        contrast="Treatment" if factor.contrast == "SAS" else factor.contrast,
        base=0 if base is None else levels.index(find_level(variable.label, base, named)),
        logical=is_logical,
        moved_from=moved_from,
        ordered=bool(values.ordered),
    )


def _is_plain_text(value: pd.Series) -> bool:
    return value.dtype.kind == "O" and not isinstance(value.dtype, pd.CategoricalDtype)


def _check_levels(variable: Variable, levels: list[str], rows: int, *, bare_text: bool) -> None:
    label, many = variable.label, len(levels)
    if bare_text:
        parsed = pd.notna(pd.to_numeric([level.replace(",", ".") for level in levels], errors="coerce"))
        message = (
            f"{label!r} holds numbers stored as text ({first_few(levels)}), which make a factor of {many:,} "
            f"levels. Convert it with pd.to_numeric, or write factor({label}) if that is meant."
        )
        if many > 20 and parsed.mean() > 0.8:
            raise DataError(message)
        if parsed.all():
            warn(message)
    banded = any(part.kind == "transform" for part in variable.node.walk())
    if not banded and (many > MAX_LEVELS or many > max(200, 0.9 * rows)):
        raise DataError(
            f"{label!r} is a factor with {many:,} levels ({first_few(levels, 3)}), which looks like an "
            "identifier. Group the levels, or use cluster= to allow for correlation within them."
        )
