"""The table of `tabulate`: a heat map on two scales, and observed rates on fewer."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.messages import check_choice, suggest
from poissonrate._core.results import ESTIMATE_COLUMNS, causes_in
from poissonrate.classical._rates import count_ratio
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels, quantity_name
from poissonrate.report.plots import _axes
from poissonrate.report.plots._axes import literal
from poissonrate.report.plots._curve_plots import plot_curves
from poissonrate.report.plots._estimate_plots import VALUES, plot_estimates
from poissonrate.report.plots._grouping import (
    read_by,
)
from poissonrate.report.plots._lexis import choose_scales


def plot_cells(table: pd.DataFrame, ax: Axes | None, options: dict[str, Any], labels: Labels) -> Axes:
    """Two scales make a heat map of all the groups together; with fewer, each group's rates are drawn."""
    scales, cause = (
        choose_scales(options.pop("scales", None), table.attrs["scales"]),
        options.pop("cause", None),
    )
    events = "events" if cause is None else f"events_{cause}"
    if events not in table.columns:
        raise DataError(f"cause: the table has no column {events!r}. {suggest(cause, causes_in(table))}")
    if len(scales) == 2 and "by" in options:
        raise DataError(
            "A heat map adds up all groups. Select the rows of one, or choose one scale with scales=."
        )
    groups = [] if len(scales) == 2 else read_by(table, options.pop("by", table.attrs["groups"]))
    keys = [*groups, *(f"{scale}_{end}" for scale in scales for end in ("from", "to"))]
    cells = pd.DataFrame(table).assign(events=table[events])
    if keys:
        cells = (
            cells.groupby(keys, observed=True, dropna=False)[["events", "person_time"]].sum().reset_index()
        )
    if len(scales) == 2:
        return _heat_map(cells, scales, ax, options, labels)
    cells = cells[cells["person_time"] > 0]
    rates = count_ratio(cells["events"].to_numpy(float), cells["person_time"].to_numpy(), "exact", 0.05)
    cells = cells.assign(**dict(zip(ESTIMATE_COLUMNS, rates, strict=True)))
    about = {"quantity": "rate", "groups": groups, "alpha": 0.05, "observed": True}
    if not scales:
        return plot_estimates(cells, about, ax, options, labels)
    curve = about | {"time": scales[0], "shape": "line"}
    return plot_curves(_outline(cells, scales[0], groups), curve, ax, options, labels)


def _outline(cells: pd.DataFrame, scale: str, groups: list[str]) -> pd.DataFrame:
    """Each band's two ends, and a blank after it wherever the group's next band does not adjoin."""
    begin, end = cells[f"{scale}_from"], cells[f"{scale}_to"]
    edges = _drawable(np.union1d(begin, end))
    begin, end = begin.clip(lower=edges[0]), end.clip(upper=edges[-1])
    following = cells.groupby(groups, observed=True, dropna=False) if groups else cells
    gaps = cells[following[f"{scale}_from"].shift(-1) > end].assign(**dict.fromkeys(VALUES, np.nan))
    parts = [cells.assign(**{scale: begin}), cells.assign(**{scale: end})]
    parts += [gaps.assign(**{scale: gaps[f"{scale}_to"]})] * (not gaps.empty)
    return pd.concat(parts).sort_index(kind="stable")


def _heat_map(
    cells: pd.DataFrame, scales: list[str], ax: Axes | None, options: dict[str, Any], labels: Labels
) -> Axes:
    """`cells` has one row for each pair of bands. Cells without person-time stay blank."""
    value, per = options.pop("value", "rate"), as_positive(options.pop("per", 1), "per")
    check_choice(value, "value", ("rate", "events", "person_time"))
    time = cells["person_time"].where(cells["person_time"] > 0)
    heights = per * cells["events"] / time if value == "rate" else cells[value]
    # A clock that stands at 0 has a band of no width, which is drawn as one just below 0.
    for name in scales:
        low, high = cells[f"{name}_from"], cells[f"{name}_to"]
        width = (high - low)[(high > low) & np.isfinite(high - low)]
        cells = cells.assign(**{f"{name}_from": low.where(high > low, -width.min() if len(width) else -1)})
    limits = [np.union1d(cells[f"{scale}_from"], cells[f"{scale}_to"]) for scale in scales]
    grid = np.full((len(limits[1]) - 1, len(limits[0]) - 1), np.nan)
    across, up = (np.searchsorted(b, cells[f"{s}_from"]) for b, s in zip(limits, scales, strict=True))
    grid[up, across] = heights
    log = options.pop("log", value == "rate") and (grid > 0).any()
    with _axes.drawing(ax, options) as ax:
        edges = [_drawable(breaks) for breaks in limits]
        scale = (colors.LogNorm if log else colors.Normalize)(
            options.pop("vmin", None), options.pop("vmax", None)
        )
        zero = (grid == 0) & log
        look: dict[str, Any] = {"cmap": "viridis_r", "norm": scale, **options}
        mesh = ax.pcolormesh(*edges, np.where(zero, np.nan, grid), **look)
        name = (
            quantity_name({"quantity": "rate"}, per)
            if value == "rate"
            else value.replace("_", "-").capitalize()
        )
        bar = ax.figure.colorbar(mesh, ax=ax, label=name)
        if log:
            _axes.label_logs(bar.ax.yaxis)
        up, across = np.nonzero(zero)
        middles = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
        ax.plot(middles[0][across], middles[1][up], ".", color="0.4", markersize=2)
        notes = ["Dots: no events"] * bool(zero.any())
        notes += ["Open bands are cut short"] * any(np.isinf(breaks).any() for breaks in limits)
        if notes:
            _axes.add_note(ax, ". ".join(notes))
        ax.set(xlabel=literal(labels.name(scales[0])), ylabel=literal(labels.name(scales[1])))
    return ax


def _drawable(breaks: Floats) -> Floats:
    """Give an open band the usual width."""
    finite = breaks[np.isfinite(breaks)] if np.isfinite(breaks).any() else np.zeros(1)
    width = np.median(np.diff(finite)) if len(finite) > 1 else 1
    return np.asarray(breaks.clip(finite[0] - width, finite[-1] + width))
