"""Forest plots: one line for each estimate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import count
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels
from poissonrate.report.plots import _axes
from poissonrate.report.plots._axes import COLOURS, GUIDE, MARKERS, Mark, literal, pick
from poissonrate.report.text._effects import MAX_SHOWN
from poissonrate.report.text._numbers import level

MAX_ROWS = 200

_BASIS = re.compile(r"\b(?:ns|Ns|bs|poly)\(.*\)\[\d+\]")
_LEVEL = re.compile(r"\[(?:T\.)?(.*?)\](?::|$)")
_WRAPPED = re.compile(r"(?:(?:factor|as\.factor|C|relevel|band|cut)\()+`?([\w. ]+)`?[,)]")


@dataclass(frozen=True, eq=False)
class Forest:
    """`values` has a row of estimate and limits for each name. A `reference` row is drawn hollow."""

    names: Sequence[str]
    values: Floats
    quantity: str
    null: float | None
    log: bool
    reference: Sequence[int] = ()
    note: str = ""

    @property
    def size(self) -> tuple[float, float]:
        return 6.4, 1.1 + 0.3 * max(len(self.names), 2)


def with_level(quantity: str, about: Mapping[str, Any]) -> str:
    return f"{quantity} ({level(about['alpha'])} CI)" if "alpha" in about else quantity


def coefficient_forest(table: pd.DataFrame, labels: Labels) -> Forest:
    """Only rate ratios belong on an axis of rate ratios; if there is none, all rows go on a neutral one."""
    about, names = table.attrs, table[table.attrs["label"]].astype(str)
    causes = [table[name] for name in about.get("groups", ())]
    term = names.str.replace(r"\[(T\..*|[^\[]*)\]$", "", regex=True)
    baseline = term.str.startswith("band(") & (term.groupby([*causes, term]).transform("size") > MAX_SHOWN)
    kept = (names.map(_is_ratio) & ~baseline).to_numpy(dtype=bool)
    ratio = about.get("quantity", "rate_ratio").replace("_", " ").replace("smr", "SMR")
    quantity, null = (f"Log {ratio}", 0.0) if about["log"] else (ratio[0].upper() + ratio[1:], 1.0)
    log, doses = not about["log"], names.str.startswith("err[").to_numpy(dtype=bool)
    if ratio == "rate difference":
        quantity, kept = ("Rate difference", kept) if kept.any() else ("Coefficient", ~kept)
    elif doses.any():
        quantity, kept, null, log = "Excess relative rate", doses, 0.0, False
    elif not kept.any():
        quantity, kept = "Coefficient" if about["log"] else "exp(coefficient)", ~kept
    left_out = [name for name in _axes.distinct(term[~kept]) if name != "Intercept"]
    note = f"Not shown: {', '.join(left_out):.80}" if left_out else ""
    values = table.loc[kept, ["estimate", "conf_low", "conf_high"]].to_numpy(dtype=float)
    # A contrast or a spline's column is no level, and keeps its name.
    rows = [_readable(name, labels) if _is_ratio(name) else labels.name(name) for name in names[kept]]
    if len(set(rows)) < names[kept].nunique():
        rows = list(names[kept])
    for cause in reversed(causes):
        rows = [f"{labels.setting(cause.name, x)}, {row}" for x, row in zip(cause[kept], rows, strict=True)]
    return Forest(rows, values, with_level(quantity, about), null, log, note=note)


def _is_ratio(name: str) -> bool:
    """Not so an intercept, a spline's column, a contrast, or a level that has no reference."""
    uncompared = "[T." not in name and all(part.endswith("]") for part in re.split(r":(?![^\[]*\])", name))
    return not (name == "Intercept" or uncompared or _BASIS.search(name))


def _factors(name: str) -> list[tuple[str, str | None]]:
    """The variables of a coefficient, each with its level if it has one."""
    parts: list[tuple[str, str | None]] = []
    depth = start = at = 0
    while at < len(name):
        if not depth and (level := _LEVEL.match(name, at)):
            parts.append((name[start:at], level[1]))
            start = at = level.end()
            continue
        depth += (name[at] == "(") - (name[at] == ")")
        if not depth and name[at] == ":":
            parts.append((name[start:at], None))
            start = at + 1
        at += 1
    return parts + [(name[start:], None)] * (start < len(name))


def _readable(name: str, labels: Labels) -> str:
    """``age: 50 × dose`` for ``factor(age)[T.50]:dose``."""
    words = []
    for variable, value in _factors(name):
        wrapped = _WRAPPED.match(variable) if value is not None else None
        column = wrapped[1] if wrapped else variable.strip("`")
        title = labels.name(variable, labels.name(column))
        words.append(title if value is None else f"{title}: {labels.level(column, value)}")
    return labels.name(name, " × ".join(words))


def plot_forest(forest: Forest, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """A later call on the same Axes shares the rows that have the same names, a little lower."""
    if len(forest.names) > MAX_ROWS:
        raise DataError(
            f"{count(len(forest.names), 'row')} are too many for one line each. Select some rows, or name a "
            "numeric column to plot against with along=."
        )
    log, label = options.pop("log", forest.log), options.pop("label", None)
    with _axes.drawing(ax, options, forest.size) as ax:
        style = _axes.choose_style(ax)
        y = _place_rows(ax, [literal(name) for name in forest.names], fresh=not style) + 0.2 * style
        values = np.where(forest.values <= 0, -np.inf, forest.values) if log else forest.values
        if log:
            ax.set_xscale("log")
            _axes.label_logs(ax.xaxis)
        if forest.null is not None and not style:
            ax.axvline(forest.null, **GUIDE)
        look = {"color": pick(COLOURS, style), "marker": pick(MARKERS, style), "linestyle": "none"}
        look |= cbook.normalize_kwargs(options, Line2D)
        hollow = np.isin(np.arange(len(y)), forest.reference)
        ax.plot(values[hollow, 0], y[hollow], **look)[0].set(markerfacecolor="white", zorder=3)
        points = np.where(np.isfinite(values[:, 0]) & ~hollow, values[:, 0], np.nan)
        (line,) = ax.plot(points, y, **look, label="" if label is None else literal(label))
        _axes.MARKS[line] = Mark(style, f"forest {style}")
        _draw_limits(ax, values, y, look["color"], log)
        ax.set_xlabel(literal(forest.quantity))
        if forest.note and not style:
            _axes.add_note(ax, forest.note)
        # Among the rows, the legend's markers would pass for estimates.
        _axes.add_legend(ax, least=1, inside=False, handlelength=1)
    return ax


def _place_rows(ax: Axes, names: list[str], *, fresh: bool) -> Floats:
    rows = [] if fresh else [tick.get_text() for tick in ax.get_yticklabels()]
    places: list[int] = []
    for name in names:
        free = (k for k, row in enumerate(rows) if row == name and k not in places)
        places.append(next(free, len(rows)))
        rows += [name] * (places[-1] == len(rows))
    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.3, -0.7)
    ax.tick_params(axis="y", length=0)
    return np.array(places, dtype=float)


def _draw_limits(ax: Axes, values: Floats, y: Floats, colour: Any, log: bool) -> None:
    """An unbounded limit runs to an arrow at the edge, wherever later calls move that edge."""
    finite = values[np.isfinite(values)]
    ax.update_datalim(np.column_stack([finite, np.zeros(len(finite))]), updatey=False)
    if np.isinf(values).any():
        ax.set_xmargin(0.15)
    ax.autoscale_view(scaley=False)
    largest, smallest = np.abs(finite).max(initial=1), np.abs(finite).min(initial=1)
    left, right = smallest / 1e4 if log else -1e3 * largest, 1e3 * largest
    edge = ax.get_yaxis_transform()
    for (estimate, low, high), at in zip(values, y, strict=True):
        if low <= high:
            ends = np.clip([low, high], left, right)
            ax.add_artist(Line2D(ends, [at, at], color=colour, linewidth=1.5, solid_capstyle="butt"))
        for side, arrow, infinity in ((0, "<", -np.inf), (1, ">", np.inf)):
            if infinity in (estimate, low, high):
                ax.add_artist(Line2D([side], [at], marker=arrow, color=colour, transform=edge, clip_on=False))
        if not np.isfinite(estimate) and not low <= high:
            words = "not estimable" if np.isnan(estimate) else "no events, so no Wald limits"
            side = int(estimate > 0)
            beside = offset_copy(edge, ax.figure, x=(8, -8)[side], units="points")  # type: ignore[arg-type]
            align = ("left", "right")[side]
            ax.text(side, at, words, transform=beside, ha=align, va="center", fontsize="small", color=colour)
