"""Cells and split rows as the DataFrames that users see."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.band_names import shown
from poissonrate._core.memory import check_size
from poissonrate._core.results import described
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._tabulate import Cells
from poissonrate.followup.person_time._walk import all_stretches

EVENT_FREE = "event-free"


def _own_columns(
    grid: Grid, cell: Ints, events: Floats, time: Floats, causes: Sequence[Any]
) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    middle = grid.midpoints(cell)
    for scale, band in grid.bands(cell).items():
        limits = shown(grid.breaks[scale])
        columns |= {scale: middle[scale], f"{scale}_from": limits[band], f"{scale}_to": limits[band + 1]}
    counts = events.astype(np.int64)
    columns["events"] = counts.sum(axis=1)
    if len(causes) > 1:
        columns |= {f"events_{cause}": counts[:, k] for k, cause in enumerate(causes)}
    return columns | {"person_time": time}


def cell_frame(cells: Cells, grid: Grid, causes: Sequence[Any]) -> pd.DataFrame:
    own = _own_columns(grid, cells.key % grid.size, cells.events, cells.person_time, causes)
    if clash := [name for name in cells.patterns if name in own]:
        raise DataError(f"The table has a column {clash[0]!r} of its own. Rename yours to tabulate by it.")
    groups = cells.patterns.iloc[cells.key // grid.size].reset_index(drop=True)
    frame = pd.concat([groups, pd.DataFrame(own)], axis=1)
    return described(frame, "cells", scales=list(grid.breaks), groups=list(groups.columns))


def split_frame(records: Records, grid: Grid, causes: Sequence[Any]) -> pd.DataFrame:
    rows = len(records) * grid.pieces_per_line(records)
    check_size(
        rows
        * 8
        * (records.data.shape[1] + 3 * len(grid.shape) + 2 * len(records.start) + 2 * len(causes) + 10),
        f"A frame of about {rows:,.0f} split rows",
        "Use wider bands, or call tabulate() or fit(), which never expand the rows.",
    )
    stretches = all_stretches(records, grid)
    order = np.argsort(stretches.line, kind="stable")
    line, time = stretches.line[order], (stretches.end - stretches.begin)[order]
    last = np.concatenate([line[1:] != line[:-1], [True]])[: len(line)]
    events = (records.cause[line] * last)[:, None] == np.arange(1, len(causes) + 1)
    own = _own_columns(grid, stretches.cell[order], events, time, causes)
    data = records.data.iloc[line].rename(columns=lambda name: f"{name}_data" if name in own else name)
    lines = records.with_data(records.data[[]]).take(line)
    for scale in records.start:
        for side, elapsed in (("start", stretches.begin), ("end", stretches.end)):
            name = f"{scale}_{side}"
            own[f"{name}_piece" if name in data or name in own else name] = lines.at(scale, elapsed[order])
    return pd.concat([data.reset_index(drop=True), pd.DataFrame(own)], axis=1).set_axis(data.index)


def cause_frame(cells: Cells, causes: Sequence[Any], final: Sequence[Any]) -> pd.DataFrame:
    """As `transition_frame`, from the one cell of follow-up without states."""
    events = np.insert(cells.events[:, [causes.index(cause) for cause in final]], 0, 0, axis=1)
    cells = replace(cells, patterns=pd.DataFrame({"state": [EVENT_FREE]}), events=events)
    return transition_frame(cells, (EVENT_FREE, *final))


def transition_frame(cells: Cells, states: Sequence[Any]) -> pd.DataFrame:
    """From cells by `state` alone, whose causes are the `states` that are entered."""
    present = pd.Index(states).get_indexer(cells.patterns.iloc[:, 0].astype(object))[cells.key]
    events, time = np.zeros((len(states), len(states))), np.bincount(present, cells.person_time, len(states))
    np.add.at(events, present, cells.events)
    origin, target = np.nonzero(events)
    frame = pd.DataFrame(
        {"from": [states[k] for k in origin.tolist()], "to": [states[k] for k in target.tolist()]}
    )
    frame["events"], frame["person_time"] = events[origin, target].astype(np.int64), time[origin]
    # No row has the person-time of a state that nobody leaves, nor the name of one that nobody enters either.
    unleft = np.flatnonzero((time > 0) & ~events.any(axis=1)).tolist()
    return described(
        frame.assign(rate=frame["events"] / frame["person_time"]),
        "transitions",
        states=list(states),
        unleft={states[k]: float(time[k]) for k in unleft},
        apart=[states[k] for k in unleft if not events[:, k].any()],
    )
