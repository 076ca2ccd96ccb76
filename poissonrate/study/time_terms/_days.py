"""A difference of dates in Surv() is in years. R, and release 0.1.0, count it in days."""

from collections.abc import Iterator, Sequence

import numpy as np

from poissonrate._core.notes import Note
from poissonrate.followup._cohort import Cohort
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._variables import Variable


def meant_as_days(
    formula: Formula, cohort: Cohort, variables: Sequence[Variable], horizon: float
) -> list[Note]:
    """Say so if a break, knot or threshold makes sense only in days. `horizon` is the last exit."""
    times, axis = formula.response.args if formula.response else (), cohort.scales[0]
    computed = any(node.kind != "name" and formula.label(node) == cohort.roles.exit for node in times)
    if cohort.kind != "durations" or not computed:
        return []
    written = [x for variable in variables if variable.columns == (axis,) for x in _numbers(variable.node)]
    largest = max((x for x in (*cohort.breaks.get(axis, ()), *written) if np.isfinite(x)), default=0)
    if largest < max(28, 5 * horizon):
        return []
    label = cohort.roles.exit
    sentence = (
        f"{label} is a duration, and so in years: it ends at {horizon:.4g}, far short of the {largest:g} "
        f"that the model uses. For days, write as.numeric({label}). For years, write ({label}) / 365.25."
    )
    return [Note(sentence)]


def _numbers(node: Node) -> Iterator[float]:
    """Of what a transform has learnt, only knots and breaks are times."""
    if node.kind == "constant" and np.asarray(node.value).dtype.kind in "iuf":
        yield from np.ravel(node.value)
    keys = [""] * (len(node.args) - len(node.keys)) + list(node.keys)
    for key, arg in zip(keys, node.args, strict=True):
        if node.kind != "transform" or key in ("", "knots", "breaks"):
            yield from _numbers(arg)
