"""Splitting follow-up as a formula needs it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note, remark
from poissonrate.followup._bands import round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._sources import Totals
from poissonrate.formula._freeze import Freezer, constant
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable


def split_at_bands(nodes: Sequence[Node], cohort: Cohort, freezer: Freezer) -> tuple[list[Node], Cohort]:
    """Split wherever `band(scale, breaks)` says, and put those breaks into the expression as numbers."""

    def visit(node: Node) -> Node:
        nonlocal cohort
        if node.is_call("band") and len(node.args) == 2:
            scale, given = node.args
            if scale.kind == "name" and scale.value in cohort.scales:
                breaks = cohort.read_breaks(scale.value, freezer.freeze(given).value)
                cohort = cohort.split({scale.value: breaks})
                return replace(node, args=(scale, constant(breaks)))
        return replace(node, args=tuple(map(visit, node.args)))

    return [visit(node) for node in nodes], cohort


def split_roundly(cohort: Cohort, scales: Sequence[str], totals: Totals) -> tuple[Cohort, list[Note]]:
    """Split into about 100 bands, and say so."""
    breaks = {scale: round_breaks(*totals.ranges[scale]) for scale in scales}
    remarks = [
        f"{scale!r} was split into {len(b) - 1} bands of width {b[1] - b[0]:.6g}, from {b[0]:g} to {b[-1]:g}."
        for scale, b in breaks.items()
    ]
    return cohort.split(breaks), list(map(remark, remarks))


def split_at_thresholds(
    cohort: Cohort, variables: Iterable[Variable], automatic: Sequence[str]
) -> tuple[Cohort, list[Note]]:
    """A band goes whole to the side of a threshold that its midpoint is on.

    So our own bands are split at the thresholds too, and the user's, which stand, earn a warning.
    """
    notes = []
    for variable in variables:
        for scale in (name for name in variable.columns if name in cohort.breaks):
            breaks, limits = cohort.breaks[scale], _thresholds(variable.node, scale)
            inside = limits[(limits > breaks[0]) & (limits < breaks[-1])]
            inside = inside[~np.isclose(inside[:, None], breaks, rtol=1e-12, atol=0).any(axis=1)]
            if len(inside) and scale in automatic:
                cohort = cohort.split({scale: np.union1d(breaks, inside)})
            elif len(inside):
                notes.append(
                    f"{variable.label} changes at {scale} = {first_few(inside)}, inside a band, but each "
                    f"band counts whole at its midpoint. Split there too, or use band({scale}, [...])."
                )
    return cohort, list(map(Note, notes))


def _thresholds(node: Node, scale: str) -> Floats:
    """Where a frozen expression cuts the scale, or compares it with a number."""
    found: list[float] = []
    for part in (part for part in node.walk() if Node("name", scale) in part.args):
        if part.kind == "transform" and part.value == "cut":
            found += part.args[1 + part.keys.index("breaks")].value
        elif part.kind == "operator" and part.value in ("<", "<=", ">", ">="):
            found += [arg.value for arg in part.args if isinstance(arg.value, int | float)]
    return np.array(found, dtype=float)
