"""What all plots share: the Axes, literal labels, and styles that stay apart from call to call."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from poissonrate._core.calendar import could_be_years
from poissonrate.errors import DataError
from poissonrate.report.plots._legends import place_legend
from poissonrate.report.text._writers import one_line

# Okabe and Ito's colours, which people with colour-blindness can tell apart. In greyscale the dashes,
# markers and hatches do that job.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.2)), (0, (5, 1.3, 1, 1.3)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)))
MARKERS = "os^DvP"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
MAX_LEGEND = 16

_SETTINGS = ("title", "xlabel", "ylabel", "xlim", "ylim")
# Legends that await their place, and whether that may be inside the plot.
_UNPLACED: "WeakKeyDictionary[Artist, bool]" = WeakKeyDictionary()


class Mark(NamedTuple):
    """What a line shows. `style` indexes the colours and dashes; `own_label` says the user named it."""

    style: int
    group: str
    quantity: str = ""
    source: str = ""
    own_label: bool = False


# Kept by line and not by Axes, so that clearing an Axes forgets them.
MARKS: "WeakKeyDictionary[Artist, Mark]" = WeakKeyDictionary()


def marks_on(ax: Axes) -> dict[Artist, Mark]:
    return {line: MARKS[line] for line in ax.get_lines() if line in MARKS}


def choose_style(ax: Axes, group: str = "", source: str = "") -> int:
    """A new style, except that a group's fitted and non-parametric curves share theirs."""
    marks = marks_on(ax).values()
    taken = {mark.style for mark in marks if mark.source == source}
    partners = (mark.style for mark in marks if mark.group == group and mark.style not in taken)
    used = {mark.style for mark in marks}
    return next(partners, next(style for style in count() if style not in used))


def pick(choices: Any, style: int) -> Any:
    return choices[style % len(choices)]


def literal(text: object) -> str:
    """Text that matplotlib neither typesets as mathematics nor hides from a legend."""
    escaped = "\n".join(map(one_line, str(text).split("\n"))).replace("$", r"\$")
    return " " * escaped.startswith("_") + escaped


@contextmanager
def drawing(
    ax: Axes | None, options: dict[str, Any], size: tuple[float, float] | None = None
) -> Iterator[Axes]:
    """Take the options of every plot out of `options`, and apply them once the plot is drawn."""
    figsize, legend = options.pop("figsize", size), options.pop("legend", True)
    settings = {name: options.pop(name) for name in _SETTINGS if name in options}
    own = ax is None
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(figsize=figsize, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes; got {type(ax).__name__}. Give options by name.")
    try:
        yield ax
    except Exception:
        if own:
            pyplot.close(figure)
        raise
    ax.set(**{name: value if name.endswith("lim") else literal(value) for name, value in settings.items()})
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_locator()) is ticker.AutoLocator and could_be_years(axis.get_view_interval()):
            axis.set_major_locator(_WholeYears("auto", steps=[1, 2, 5, 10]))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
    if "title" in settings and any(text.get_gid() == "note" for text in ax.texts):
        # Leave room for a note.
        ax.set_title(ax.get_title(), pad=14)
    if (shown := ax.get_legend()) and not legend:
        shown.remove()
    elif shown and shown in _UNPLACED:
        place_legend(ax, shown, inside=_UNPLACED.pop(shown))


def add_legend(ax: Axes, *, least: int = 2, inside: bool = True, **options: Any) -> None:
    """Without a `loc`, the legend finds its place once the plot is complete."""
    if least <= len(ax.get_legend_handles_labels()[1]) <= MAX_LEGEND:
        legend = ax.legend(**{"frameon": False, "handlelength": 3, "fontsize": "small", **options})
        if "loc" not in options:
            _UNPLACED[legend] = inside


def add_note(ax: Axes, text: str) -> None:
    """Say above the plot what it leaves out."""
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right"}
    ax.annotate(
        literal(text), (1, 1), (0, 2), va="bottom", fontsize="x-small", color="0.3", gid="note", **place
    )


class _WholeYears(ticker.MaxNLocator):
    """Ticks at whole years; where fewer than two are in view, at a few fractions, whose labels are wide."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks = np.asarray(super().tick_values(vmin, vmax))
        if np.floor(max(vmin, vmax)) - np.ceil(min(vmin, vmax)) < 1:
            return ticker.MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        return ticks[np.abs(ticks - ticks.round()) < 1e-6]


class _RoundLogs(ticker.LogLocator):
    """Ticks at round numbers, however narrow or wide the range."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if low <= 0 or high / low > 1000:
            return super().tick_values(vmin, vmax)
        if high / low < 5:
            return [
                tick for tick in ticker.MaxNLocator(6, steps=[1, 2, 5]).tick_values(low, high) if tick > 0
            ]
        decades = 10 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        return np.outer(decades, [1, 2, 3, 5] if high / low < 12 else [1, 2, 5]).ravel()


def label_logs(axis: Axis) -> None:
    """Write a log axis as 0.5, 1, 2 and not in powers of ten."""
    axis.set_major_locator(_RoundLogs(numticks=8))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))
