"""The rows from which smooths learn their bases."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, blocks
from poissonrate.formula._terms import Formula
from poissonrate.formula._variables import Variable
from poissonrate.formula.smooths._learning import check_terms, learn_smooth
from poissonrate.study._blocks import BLOCK, Block

# Beyond this many levels, a random intercept is fitted faster without a column for each.
MANY_GROUPS = 300


def learn_smooths(
    formula: Formula,
    variables: Sequence[Variable],
    data: pd.DataFrame | Iterable[Block[pd.DataFrame]],
    scales: Collection[str],
    *,
    eliminate: bool,
) -> tuple[Variable, ...]:
    """Smooths are centred over a table's rows, as in mgcv; or over person-time, which no split changes."""
    check_terms(formula, variables)
    learnt = []
    for variable, node in zip(variables, formula.variables, strict=True):
        timed = any(name in scales for name in variable.columns)
        passes = (
            partial(_rows, data) if isinstance(data, pd.DataFrame) else partial(_person_time, data, timed)
        )
        learnt.append(learn_smooth(variable, passes, node.value))
    return _eliminate_largest(learnt, scales) if eliminate else tuple(learnt)


def kept_bases(variables: Sequence[Variable], learnt: Sequence[Variable]) -> tuple[Variable, ...]:
    """For narrower bands. A basis stays, unless the bands were too few for the k that was asked for."""
    return tuple(
        old if (smooth := new.smooth) and list(smooth.sizes) != list(smooth.k) else new
        for old, new in zip(variables, learnt, strict=True)
    )


def _rows(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Floats]]:
    for part in blocks(len(table), 4 * BLOCK):
        yield table.iloc[part].reset_index(drop=True), np.ones(part.stop - part.start)


def _person_time(data: Iterable[Block[pd.DataFrame]], timed: bool) -> Iterator[tuple[pd.DataFrame, Floats]]:
    """The cells or the units that have person-time or events."""
    for block in data:
        u, v = np.exp(block.unit_offset), np.exp(block.cell_offset)
        pairs = block.exposure.indicator()
        if timed:
            frame, events = block.cells, block.events_by_cell
            time, met = v * block.exposure.transposed_dot(u), pairs.transposed_dot(np.ones(len(u)))
        else:
            frame, events = block.units, block.events_by_unit
            time, met = u * block.exposure.dot(v), pairs.dot(np.ones(len(v)))
        # The counts are exact, where cumulative sums of person-time leave rounding error in empty bands.
        used = (met > 0) | (events > 0)
        yield frame[used].reset_index(drop=True), np.where(met > 0, time.clip(1e-300), 0)[used]


def _eliminate_largest(variables: list[Variable], scales: Collection[str]) -> tuple[Variable, ...]:
    intercepts = [
        (at, smooth)
        for at, variable in enumerate(variables)
        if (smooth := variable.smooth) and smooth.is_random and not (smooth.has_by or any(smooth.slopes))
        if not any(name in scales for name in variable.columns)
    ]
    if intercepts:
        at, smooth = max(intercepts, key=lambda found: len(found[1].groups))
        if len(smooth.groups) > MANY_GROUPS:
            node = replace(smooth, size=1, penalties=[[1.0]], eliminated=True).within(variables[at].node)
            variables[at] = replace(variables[at], node=node)
    return tuple(variables)
