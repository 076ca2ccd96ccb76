"""Variables that jump at a time of each person's own, such as ``I(time > onset)``.

No common bands can follow them. So the lines are cut at the jumps, and the variable is *held*: it reads each
scale from a column that gives its value within the piece, which makes it a covariate like any other.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.errors import DataError
from poissonrate.followup._records import Records
from poissonrate.formula._design import Design
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable
from poissonrate.study.time_terms._steps import Lines, find_jumps, is_step, signature, step_parts


def within_piece(scale: str) -> str:
    """The name of the column from which held variables read a scale."""
    return f"({scale} within the piece)"


def hold(variable: Variable, scales: Collection[str]) -> Variable:
    return replace(variable, node=_renamed(variable.node, {scale: within_piece(scale) for scale in scales}))


def release(design: Design, scales: Collection[str]) -> Design:
    """With the held variables as they were written, for rows that give the scales themselves."""
    names = {within_piece(scale): scale for scale in scales}
    if not any(name in names for name in design.columns):
        return design
    written = {
        variable: replace(variable, node=_renamed(variable.node, names)) for variable in design.variables
    }
    return Design(tuple(replace(t, variables=tuple(written[v] for v in t.variables)) for t in design.terms))


def hold_design(design: Design, labels: Collection[str], scales: Collection[str]) -> Design:
    """Undo `release`, for the variables with these labels."""
    if not labels:
        return design
    held = {v: hold(v, scales) if v.label in labels else v for v in design.variables}
    return Design(tuple(replace(t, variables=tuple(held[v] for v in t.variables)) for t in design.terms))


def _renamed(node: Node, names: dict[str, str]) -> Node:
    if node.kind == "name":
        return replace(node, value=names.get(node.value, node.value))
    return replace(node, args=tuple(_renamed(arg, names) for arg in node.args))


def rows_at(records: Records, elapsed: Floats) -> pd.DataFrame:
    """Each line's columns and scales, so long after its start."""
    return records.data.reset_index(drop=True).assign(**records.between(elapsed, elapsed).start)


def lines_of(records: Records) -> Lines:
    def lines(line: Ints) -> Callable[[Floats], pd.DataFrame]:
        chosen = records.take(line)
        return lambda elapsed: rows_at(chosen, elapsed)

    return lines


def own_jumps(
    variables: Sequence[Variable], lines: Lines, lengths: Floats, scales: Collection[str]
) -> tuple[Ints, Floats]:
    """Every jump of the variables on every line, in order."""
    found: list[tuple[Ints, Floats]] = [(np.zeros(0, dtype=np.int64), np.zeros(0))]
    for variable in variables:
        for part in step_parts(variable, lambda names: any(name in scales for name in names)):
            if part.node is variable.node or is_step(part, lines, lengths):
                found.append(find_jumps(part, lines, lengths, _points_needed(part, lines, lengths)))
    line, time = np.concatenate([line for line, _ in found]), np.concatenate([time for _, time in found])
    order = np.lexsort((time, line))
    return line[order], time[order]


def _points_needed(variable: Variable, lines: Lines, lengths: Floats) -> int:
    """How fine a scan must be to show all that a very fine one does, on a sample of the lines."""
    sample = np.unique(np.linspace(0, len(lengths) - 1, 100).astype(np.int64))
    line, share = sample.repeat(4097), np.tile(np.linspace(0, 1, 4097), len(sample))
    values = signature(variable, lines(line)(lengths[line] * share)).reshape(len(sample), -1)

    def changes(points: int) -> int:
        """The distinct values met within the stretches of a scan count too: bisection finds them."""
        seen = values[:, :: 4096 // points]
        hidden = (seen[:, 1:] == seen[:, :-1]).repeat(4096 // points, axis=1)
        return int(np.count_nonzero((values[:, 1:] != values[:, :-1]) & ~hidden))

    points = next(points for points in (1, 8, 64, 512, 4096) if changes(points) == changes(4096))
    if points * len(lengths) > 2**28:
        raise DataError(
            f"{variable.label} changes too briefly to be followed in so many people. Write it with "
            "comparisons of the time scale, as in I(time > start & time <= stop), or use cut()."
        )
    return points if points == 1 else 4 * points


def cut_at_jumps(records: Records, variables: Sequence[Variable]) -> Records:
    """Cut the lines wherever one of the variables jumps, and add the columns that held variables read."""
    scales = [scale for scale in records.start if any(scale in variable.columns for variable in variables)]
    if len(records):
        line, time = own_jumps(variables, lines_of(records), records.duration, scales)
        slack = records.tolerance[line]
        apart = np.append(True, (line[1:] != line[:-1]) | (np.diff(time) > slack[1:]))[: len(line)]
        inside = apart & (time > slack) & (time < records.duration[line] - slack)
        rows = np.concatenate([np.arange(len(records)), line[inside]])
        order = np.argsort(rows, kind="stable")
        rows, begin = rows[order], np.concatenate([np.zeros(len(records)), time[inside]])[order]
        end = np.where(np.append(rows[1:] == rows[:-1], False), np.roll(begin, -1), np.inf)
        pieces = records.take(rows).between(begin, end)
        records = replace(pieces, source_row=rows if pieces.source_row is None else pieces.source_row)
    middle = np.maximum(records.duration / 2, 2 * records.tolerance)
    values = records.between(middle, middle).start
    return replace(records, data=records.data.assign(**{within_piece(s): values[s] for s in scales}))
