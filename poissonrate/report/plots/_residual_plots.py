"""Scaled Schoenfeld residuals with their smooth: a panel for each coefficient, on the scale of the ratio."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import interpolate

from poissonrate._core.arrays import Floats
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels
from poissonrate.report.plots import _axes
from poissonrate.report.plots._axes import literal
from poissonrate.report.plots._curve_plots import plot_curves
from poissonrate.report.plots._smooth_plots import new_panels


def plot_residuals(
    ratios: pd.DataFrame,
    residuals: pd.DataFrame,
    positions: Floats,
    fitted: pd.Series,
    ax: Any,
    options: dict[str, Any],
) -> Any:
    """`positions` has each event's transformed time. The dashed line is the `fitted` constant ratio."""
    labels, points = Labels.read(options.pop("labels", None)), options.pop("residuals", True)
    axes, time = np.ravel(new_panels(len(fitted), options) if ax is None else ax), residuals.index.to_numpy()
    if len(axes) != len(fitted):
        raise DataError(
            f"There are {len(fitted)} coefficients and {len(axes)} Axes. Give one for each, or test one "
            'term, as in check_proportional("sex", transform="km").'
        )
    for (name, value), own in zip(fitted.items(), axes, strict=True):
        settings = {"title": labels.name(name), "legend": False, "log": True, **options}
        if points:
            dots = {"s": 7, "color": "0.45", "alpha": 0.5, "linewidths": 0, "rasterized": len(time) > 5000}
            with _axes.drawing(own, {}):
                own.scatter(time, np.exp(residuals[name].clip(-200, 200)), **dots)
        if len(rows := ratios[ratios["term"] == name]):
            plot_curves(rows, ratios.attrs | {"groups": []}, own, settings, labels)
        own.title.set_fontsize("medium")
        own.axhline(np.exp(value), color="black", linewidth=0.9, linestyle="--")
        own.set_xlabel(literal(options.get("xlabel", labels.name(residuals.index.name))))
        _stretch(own, time, positions, options.get("xlim"))
    return axes[0] if len(axes) == 1 else axes


def _stretch(ax: Axes, time: Floats, positions: Floats, limits: Any) -> None:
    """Space the axis as the transform does, if that keeps the order. It still reads in plain times."""
    time, first = np.unique(time, return_index=True)
    positions = positions[first]
    if len(time) < 3 or (np.diff(positions) <= 0).any() or np.array_equal(time, positions):
        return
    # Beyond the events the axis goes on at its mean slope.
    wide = [np.r_[x[0] - np.ptp(x), x, x[-1] + np.ptp(x)] for x in (time, positions)]
    line = partial(interpolate.make_interp_spline, k=1)
    forward, back = line(*wide), line(*wide[::-1])
    ax.set_xscale("function", functions=(forward, back))
    ax.set_xlim(limits or back(positions[[0, -1]] + np.ptp(positions) * np.array([-0.03, 0.03])))
    ticks = back(np.linspace(positions[0], positions[-1], 11)[1::2])
    gaps = np.minimum(np.diff(ticks, prepend=time[0]), np.diff(ticks, append=time[-1]))
    rounded = [round(tick, -int(np.floor(np.log10(gap)))) for tick, gap in zip(ticks, gaps, strict=True)]
    ax.xaxis.set_major_locator(ticker.FixedLocator(rounded))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
