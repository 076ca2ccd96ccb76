"""The numbers at risk, in rows under a step curve's axis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.results import step_curves_of
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels
from poissonrate.report.plots._axes import literal
from poissonrate.report.plots._grouping import each_group

# More rows than this appear only on request.
_MOST_UNASKED = 6

_GID = "at risk"


class _SameTicks(ticker.Locator):
    """Follows an axis, whatever limits and ticks it is given later."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> Any:
        return self._ax.get_xticks()


def head_counts(
    table: pd.DataFrame, wanted: bool | None, labels: Labels, *, fresh: bool
) -> list[tuple[str, Callable[[Floats], Ints]]]:
    """Each group's name and numbers at risk. Unasked, only for a few step curves in a new figure."""
    about = table.attrs
    if wanted not in (None, True, False):
        raise DataError(
            "at_risk must be True or False. The numbers stand at the ticks: use axes.set_xticks()."
        )
    if not (fresh and about.get("shape") == "jumps" if wanted is None else wanted):
        return []
    by = about["groups"][: -1 if about.get("quantity") == "cumulative_incidence" else None]
    groups = [(name, _head_count(table, rows, by)) for name, rows in each_group(table, by, labels)]
    known = [(name, count) for name, count in groups if count is not None]
    if wanted and len(known) < len(groups):
        raise DataError(
            "at_risk=True is for the table of kaplan_meier, nelson_aalen, aalen_johansen (of causes) or "
            "net_survival, before it is rounded, relabelled or joined to another. Rename groups with labels=."
        )
    return known if wanted or len(known) == len(groups) <= _MOST_UNASKED else []


def add_counts(
    ax: Axes,
    counts: Sequence[tuple[str, Callable[[Floats], Ints]]],
    colours: Sequence[Any],
    label: Any = None,
) -> None:
    """A row has its curve's colour, unless several curves share it."""
    for k, (name, count) in enumerate(counts):
        colour = colours[k] if len(colours) == len(counts) else "black"
        _add_row(ax, ", ".join(str(part) for part in (label, name) if part), count, colour)


def _head_count(
    table: pd.DataFrame, rows: pd.DataFrame, by: Sequence[str]
) -> Callable[[Floats], Ints] | None:
    """The count for the group of `rows`, if the table remembers one that agrees with them."""
    curve = step_curves_of(table).get(tuple(rows[name].iloc[0] for name in by if name in rows))
    if curve is None or "at_risk" not in rows:
        return None
    times = rows[table.attrs["time"]].to_numpy(dtype=float)
    return curve.at_risk if np.array_equal(curve.at_risk(times), rows["at_risk"]) else None


def _add_row(ax: Axes, name: str, count_at: Callable[[Floats], Ints], colour: Any) -> None:
    """The numbers stand under the axis's ticks. Rows from later calls go below."""
    size = FontProperties(size="small").get_size_in_points()
    row = sum(child.get_gid() == _GID for child in ax.child_axes)
    heading = 3.2 * rcParams["font.size"]
    drop = heading + 1.4 * size * (row + 1)
    beside: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
    if not row:
        ax.annotate("At risk", (0, 0), (-2 * size, -heading), ha="right", size=size, weight="bold", **beside)
    if name:
        ax.annotate(
            literal(name), (0, 0), (-2.5 * size, -drop), ha="right", size=size, color=colour, **beside
        )
    numbers = ax.secondary_xaxis("bottom", gid=_GID)
    numbers.spines["bottom"].set(position=("outward", drop), visible=False)
    numbers.xaxis.set_major_locator(_SameTicks(ax))
    numbers.xaxis.set_major_formatter(ticker.FuncFormatter(partial(_written, count_at)))
    numbers.tick_params(which="both", length=0, pad=0, labelsize=size, labelcolor=colour)


def _written(count_at: Callable[[Floats], Ints], time: float, _: int) -> str:
    return f"{count_at(np.array([time]))[0]:,}"
