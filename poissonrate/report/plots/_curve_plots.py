"""Curves with their bands, and stacks of probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook, colors
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels, is_ratio, null_value, quantity_name
from poissonrate.report.plots import _at_risk, _axes
from poissonrate.report.plots._axes import COLOURS, DASHES, GUIDE, MARKERS, Mark, literal, pick
from poissonrate.report.plots._grouping import each_group, varying

# A line through so few points gets markers, to show that what lies between them was not computed.
FEW_POINTS = 12
_STEPS = {"line": "default", "bands": "steps-pre", "jumps": "steps-post"}
_HATCHES = ("", "///", "...", "\\\\\\", "xx", "--")
_ADDITIVE = ("cumulative_incidence", "probabilities", "time_lost", "time_in_state")


def plot_curves(
    table: pd.DataFrame,
    about: Mapping[str, Any],
    ax: Axes | None,
    options: dict[str, Any],
    labels: Labels,
) -> Axes:
    """`about` is as for a table of the kind "curve"."""
    if not np.isfinite(table[about["time"]]).any():
        raise DataError(f"No value of {about['time']!r} is finite, so there is no curve to draw.")
    per, label = as_positive(options.pop("per", 1), "per"), options.pop("label", None)
    band, stacked, log = options.pop("band", True), options.pop("stacked", False), options.pop("log", None)
    quantity, shape = labels.name("estimate", quantity_name(about, per)), about["shape"]
    counts = _at_risk.head_counts(table, options.pop("at_risk", None), labels, fresh=ax is None)
    with _axes.drawing(ax, options) as ax:
        ax.set_xlabel(literal(labels.name(about["time"])))
        if pd.api.types.is_list_like(stacked) or stacked:
            _stack(ax, _in_order(table, about, stacked), about, per, labels, options)
            ax.set_ylabel(literal(f"{quantity}, stacked"))
            _at_risk.add_counts(ax, counts, [])
            return ax
        # A log axis needs something positive to show.
        if (is_ratio(about) if log is None else log) and table["estimate"].between(
            0, np.inf, "neither"
        ).any():
            ax.set_yscale("log")
            _axes.label_logs(ax.yaxis)
        if (null := null_value(about)) is not None:
            ax.axhline(null * per, **GUIDE)
        source = "non-parametric" if shape == "jumps" or about.get("observed") else "fitted"
        colours = []
        for group, rows in each_group(table, about["groups"], labels):
            mark = Mark(_axes.choose_style(ax, group, source), group, quantity, source, label is not None)
            line = _draw(ax, _points(rows, about["time"], per), mark, shape, band, options)
            colours.append(line.get_color())
            if label is not None:
                several = bool(varying(table, about["groups"]))
                line.set_label(literal(f"{label}, {group}" if several else label))
        _name_curves(ax)
        _at_risk.add_counts(ax, counts, colours, label)
        if null is None and ax.get_yscale() == "linear" and ax.get_autoscaley_on() and ax.dataLim.y0 >= 0:
            ax.update_datalim([(ax.dataLim.x0, 0)])
            line.sticky_edges.y.append(0)
            ax.autoscale_view()
    return ax


def _points(rows: pd.DataFrame, time: str, per: float) -> Floats:
    """Rows of time, estimate and limits, in order of time."""
    points = rows[[time, "estimate", "conf_low", "conf_high"]].to_numpy(dtype=float, na_value=np.nan)
    points = points[np.isfinite(points[:, 0])] * [1, per, per, per]
    return np.asarray(points[np.argsort(points[:, 0], kind="stable")].T)


def _draw(ax: Axes, points: Floats, mark: Mark, shape: str, band: bool, options: dict[str, Any]) -> Line2D:
    time, estimate, low, high = points
    thin, alone = mark.source == "non-parametric", len(time) == 1
    style = {
        "color": pick(COLOURS, mark.style),
        "linestyle": pick(DASHES, mark.style),
        "linewidth": 1.1 if thin else 2,
        "drawstyle": _STEPS[shape],
    }
    if alone or (shape == "line" and len(np.unique(time)) == len(time) <= FEW_POINTS):
        style |= {"marker": pick(MARKERS, mark.style), "markersize": 4.5}
    shown = np.isfinite(estimate) & ((estimate > 0) | (ax.get_yscale() != "log"))
    (line,) = ax.plot(
        time, np.where(shown, estimate, np.nan), **style | cbook.normalize_kwargs(options, Line2D)
    )
    _axes.MARKS[line] = mark
    if band and alone:
        ax.vlines(time, low, high, color=line.get_color(), linewidth=1)
    elif band:
        _shade(ax, time, low, high, shape, line.get_color())
    return line


def _shade(ax: Axes, time: Floats, low: Floats, high: Floats, shape: str, colour: Any) -> None:
    """An infinite limit runs off the plot. Crossed limits, as of a number needed to treat, leave a gap."""
    if shape != "line":
        keep = slice(1, None) if shape == "bands" else slice(None, -1)
        time, low, high = np.repeat(time, 2)[1:-1], np.repeat(low[keep], 2), np.repeat(high[keep], 2)
    known = np.flatnonzero(low <= high)
    corners = np.column_stack([np.tile(time[known], 2), np.concatenate([low[known], high[known]])])
    visible = corners[np.isfinite(corners[:, 1]) & ((corners[:, 1] > 0) | (ax.get_yscale() != "log"))]
    far = 1e3 * np.abs(visible[:, 1]).max(initial=1e-300)
    outlines = [
        np.column_stack([time[np.r_[run, run[::-1]]], np.r_[low[run], high[run[::-1]]].clip(-far, far)])
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        if run.size
    ]
    ax.add_collection(PolyCollection(outlines, facecolor=colour, alpha=0.15, linewidth=0), autolim=False)
    ax.update_datalim(visible)
    ax.autoscale_view()


def _name_curves(ax: Axes) -> None:
    """Name each curve by whatever differs on the Axes, so that no quantity passes for another."""
    marks = _axes.marks_on(ax)
    fields = [f for f in ("quantity", "group", "source") if len({getattr(m, f) for m in marks.values()}) > 1]
    for line, mark in marks.items():
        if not mark.own_label:
            line.set_label(literal(", ".join(filter(None, (getattr(mark, field) for field in fields)))))
    names = " / ".join(_axes.distinct(mark.quantity for mark in marks.values()))
    ax.set_ylabel(literal(names + " (log scale)" * (ax.get_yscale() == "log")))
    _axes.add_legend(ax, least=1)


def _in_order(table: pd.DataFrame, about: Mapping[str, Any], stacked: Any) -> pd.DataFrame:
    """The rows of the causes or states that `stacked` lists, from the bottom up."""
    if not pd.api.types.is_list_like(stacked) or not about["groups"]:
        return table
    order, series = list(stacked), table[about["groups"][-1]]
    if not order or len(set(order)) < len(order) or set(order) - set(series):
        raise DataError(f"stacked must be True, or list some of {first_few(series.unique(), 12)}, each once.")
    return table.iloc[np.concatenate([np.flatnonzero(series == name) for name in order])]


def _stack(
    ax: Axes,
    table: pd.DataFrame,
    about: Mapping[str, Any],
    per: float,
    labels: Labels,
    options: dict[str, Any],
) -> None:
    if about.get("quantity") not in _ADDITIVE or about.get("measure"):
        raise DataError(
            "stacked=True is for quantities that add up over causes or states, such as cumulative incidence."
        )
    *covariates, series = about["groups"]
    if others := varying(table, covariates):
        raise DataError(
            f"A stack shows one group, but {others[0]!r} varies. Select the rows of one, as in "
            f"table[table[{others[0]!r}] == ...].plot(stacked=True)."
        )
    layers = [(name, _points(rows, about["time"], per)) for name, rows in each_group(table, [series], labels)]
    time, floor = layers[0][1][0], np.zeros(layers[0][1].shape[1])
    if not all(np.array_equal(points[0], time) for _, points in layers):
        raise DataError(
            f"A stack needs each {series} at the same times. Select whole times, not single rows."
        )
    for k, (name, points) in enumerate(layers):
        colour, step = pick(COLOURS, k), "post" if about["shape"] == "jumps" else None
        tint = 1 - (0.3, 0.55)[k % 2] * (1 - np.array(colors.to_rgb(colour)))
        style = {"facecolor": tint, "edgecolor": colour, "hatch": pick(_HATCHES, k), "step": step}
        layer = ax.fill_between(time, floor, floor + points[1], label=literal(name), **style | options)
        layer.sticky_edges.y.append(0)
        layer.sticky_edges.x.extend(time[[0, -1]])
        floor = floor + points[1]
    _axes.add_legend(ax, least=1, reverse=True, handleheight=1.6)
