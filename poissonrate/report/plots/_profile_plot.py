"""A profile likelihood with its cut-off."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from poissonrate._core.intervals import check_alpha
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels
from poissonrate.report.plots import _axes
from poissonrate.report.plots._axes import COLOURS, DASHES, GUIDE, Mark, literal, pick
from poissonrate.report.text._numbers import level


def plot_profile(table: pd.DataFrame, ax: Axes | None, options: dict[str, Any], labels: Labels) -> Axes:
    """The limits are where the curve crosses the cut-off."""
    about, rows = table.attrs, table.sort_values("value")
    exponentiate = options.pop("exponentiate", False)
    # The profile of a single rate, which also gives its log-likelihood, is not on the log scale.
    of_rate, name = "log_likelihood" in table.columns, labels.name(about["term"])
    if exponentiate and of_rate:
        raise DataError("This profile is of the rate itself, so exponentiate= does not apply.")
    with _axes.drawing(ax, options) as ax:
        style = _axes.choose_style(ax)
        look = {"color": pick(COLOURS, style), "linestyle": pick(DASHES, style), "linewidth": 2}
        look |= cbook.normalize_kwargs(options, Line2D) | {"label": literal(options.get("label", name))}
        values, heights = (rows[column].to_numpy() for column in ("value", "log_likelihood_ratio"))
        (line,) = ax.plot(np.exp(values) if exponentiate else values, heights, **look)
        _axes.MARKS[line] = Mark(style, name)
        cutoff = f"{level(check_alpha(about['alpha']))} limits: {about['cutoff']:.2f}"
        if cutoff not in ax.get_legend_handles_labels()[1]:
            ax.axhline(about["cutoff"], label=cutoff, linestyle="--", **GUIDE)
        if exponentiate:
            ax.set_xscale("log")
            _axes.label_logs(ax.xaxis)
        scale = "Rate" if of_rate else "exp(coefficient)" if exponentiate else "Coefficient"
        ax.set(xlabel=scale, ylabel="Log-likelihood ratio")
        _axes.add_legend(ax)
    return ax
