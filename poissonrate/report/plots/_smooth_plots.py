"""A panel for each smooth of a fit: a curve with its band, a heat map, or the groups in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes

from poissonrate._core.calendar import could_be_years
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels, in_words
from poissonrate.report.plots import _axes
from poissonrate.report.plots._axes import COLOURS, GUIDE, literal
from poissonrate.report.text._numbers import level

PANEL = (3.6, 2.9)


def new_panels(number: int, options: dict[str, Any]) -> Any:
    """The Axes of a new figure, up to three in a row."""
    from matplotlib import pyplot

    columns = number if number <= 3 else 2 if number == 4 else 3
    rows = -(-number // columns)
    size = options.pop("figsize", (PANEL[0] * columns + 1.2 * (columns == 1), PANEL[1] * rows))
    figure = pyplot.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(number)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return axes


def plot_smooths(table: pd.DataFrame, ax: Any, options: dict[str, Any], labels: Labels) -> Any:
    """One smooth gives its Axes, and several an array of them."""
    terms = list(table["term"])
    axes = np.ravel(new_panels(len(terms), options) if ax is None else ax)
    if len(axes) != len(terms):
        raise DataError(
            f"There are {len(terms)} smooths and {len(axes)} Axes. Give one for each, or choose rows of the "
            "table first, as in .iloc[[0]].plot(ax)."
        )
    for term, own in zip(terms, axes, strict=True):
        plot_smooth(term, table.attrs, own, dict(options), labels)
    return axes[0] if len(axes) == 1 else axes


def plot_smooth(
    term: str, about: Mapping[str, Any], ax: Axes, options: dict[str, Any], labels: Labels
) -> None:
    panel = about["panels"].get(term)
    with _axes.drawing(ax, options) as ax:
        less = f", less {panel['less']}" if panel and panel.get("less") else ""
        ax.set_title(literal(labels.name(term) + less), fontsize="medium")
        values = np.array(panel["values"] if panel else [], dtype=float)
        if not np.isfinite(values).any():
            reason = "has no finite estimate\nof its own" if panel else "has more than\ntwo covariates"
            ax.text(0.5, 0.5, f"This smooth {reason}.", ha="center", va="center", transform=ax.transAxes)
            ax.set_axis_off()
            return
        name = in_words(about["quantity"])
        name += f" per unit of {labels.name(panel['per'])}" if panel["per"] else ""
        if about["quantity"] != "rate_difference":
            values = np.exp(values.clip(-200, 200))
        if panel["shape"] == "surface":
            _surface(ax, panel, values, name, about["quantity"] != "rate_difference", options, labels)
            return
        _line(ax, panel, values, options, labels)
        ax.set_ylabel(literal(f"{name} ({level(about['alpha'])} CI)"))
        ax.axhline(float(about["quantity"] != "rate_difference"), **GUIDE)
        if about["quantity"] != "rate_difference":
            ax.set_yscale("log")
            _axes.label_logs(ax.yaxis)


def _line(ax: Axes, panel: Mapping[str, Any], values: Any, options: dict[str, Any], labels: Labels) -> None:
    (x,), name, band = panel["at"], ":".join(map(labels.name, panel["names"])), options.pop("band", True)
    points = {"linestyle": "none", "marker": "o", "markersize": 2.5} if panel["shape"] == "groups" else {}
    (line,) = ax.plot(x, values[0], **{"color": COLOURS[0], "linewidth": 2, **points, **options})
    ax.set_xlabel(literal(f"{name}, in order of effect" if points else name))
    if band and points:
        ax.vlines(x, values[1], values[2], color=line.get_color(), alpha=0.35, linewidth=0.8)
    elif band:
        ax.fill_between(x, values[1], values[2], color=line.get_color(), alpha=0.18, linewidth=0)


def _surface(
    ax: Axes,
    panel: Mapping[str, Any],
    values: Any,
    name: str,
    log: bool,
    options: dict[str, Any],
    labels: Labels,
) -> None:
    """Blank beyond the data. Two time scales make a Lexis plane, on which lives run at 45 degrees."""
    lexis = None not in panel["scales"]
    places = [
        (not could_be_years((x[0], x[-1])), at) for x, at in zip(panel["at"], panel["scales"], strict=True)
    ]
    order = slice(None, None, -1 if lexis and places[0] > places[1] else 1)
    (x, y), names = panel["at"][order], panel["names"][order]
    values = values if order.step < 0 else values.T
    reach = max(float(np.nanmax(np.abs(np.log(values) if log else values))), 1e-9)
    norm = colors.LogNorm(np.exp(-reach), np.exp(reach)) if log else colors.Normalize(-reach, reach)
    mesh = ax.pcolormesh(x, y, values, **{"cmap": "RdBu_r", "norm": norm, "rasterized": True, **options})
    bar = ax.figure.colorbar(mesh, ax=ax, label=literal(name))
    if log:
        digits = max(2, 2 - int(np.floor(np.log10(reach))))
        ticks = [float(f"{tick:.{digits}g}") for tick in np.exp(reach * np.linspace(-0.9, 0.9, 5))]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()
    ax.set(xlabel=literal(labels.name(names[0])), ylabel=literal(labels.name(names[1])))
    if lexis and 0.2 < np.ptp(x) / np.ptp(y) < 5:
        ax.set_aspect("equal")
