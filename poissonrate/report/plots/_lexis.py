"""The Lexis diagram, as life lines and as a heat map of cells."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.frames import as_names
from poissonrate._core.messages import check_choice, first_few, suggest
from poissonrate.errors import DataError
from poissonrate.followup._records import Records
from poissonrate.report._labels import Labels, quantity_name
from poissonrate.report.plots import _axes
from poissonrate.report.plots._axes import COLOURS, DASHES, literal, pick
from poissonrate.report.plots._grouping import each_group

if TYPE_CHECKING:
    from poissonrate.followup._cohort import Cohort

# Breaks are drawn as grid lines only while they leave the life lines visible.
MAX_GRID = 40
# More life lines than this are a crowd.
CROWD = 500


def choose_scales(given: Any, known: Sequence[str]) -> list[str]:
    """One or two scales; calendar time goes across unless the user says otherwise."""
    chosen = as_names(given) or sorted(known, key=lambda scale: scale != "period")[:2]
    if unknown := [scale for scale in chosen if scale not in known]:
        raise DataError(f"scales: there is no time scale {unknown[0]!r}. {suggest(unknown[0], known)}")
    if len(chosen) > 2:
        raise DataError(f"scales takes one or two time scales; got {first_few(chosen)}.")
    return chosen


def plot_lines(cohort: "Cohort", ax: Axes | None, options: dict[str, Any], labels: Labels) -> Axes:
    scales = choose_scales(options.pop("scales", None), cohort.scales)
    sample, seed, by = options.pop("sample", 200), options.pop("seed", 0), as_names(options.pop("by", None))
    if not (sample is None or (isinstance(sample, int) and sample > 0)):
        raise DataError(f"sample must be a number of people, or None for everyone; got {sample!r}.")
    if not isinstance(seed, int) or seed < 0:
        raise DataError(f"seed must be a whole number, 0 or more; got {seed!r}.")
    lines, groups, people = _life_lines(cohort, scales, by, sample, seed)
    # In a crowd the lines and marks are finer, or the last to be drawn would hide all the rest.
    fine = float(np.clip((CROWD / len(lines)) ** 0.5, 0.2, 1))
    with _axes.drawing(ax, options) as ax:
        for k, (name, rows) in enumerate(each_group(groups, by, labels)):
            look = {
                "color": pick(COLOURS, k) if by else "0.55",
                "linestyle": pick(DASHES, k),
                "linewidth": 0.7 * fine,
            }
            ends = lines.loc[rows.index, ["x0", "y0", "x1", "y1"]].to_numpy().reshape(-1, 2, 2)
            ax.add_collection(LineCollection(list(ends), label=literal(name), **look | options))
        for k, cause in enumerate(cohort.causes):
            ended, only = lines[lines["cause"] == k + 1], len(cohort.causes) == 1
            name = labels.level("cause", cause) if not only or isinstance(cause, str) else "event"
            look = {
                "marker": pick("ox^sD+", k),
                "color": "black" if by else pick(COLOURS, k),
                "markersize": 4 * fine,
                "markeredgewidth": fine,
            }
            ax.plot(ended["x1"], ended["y1"], linestyle="none", label=literal(name), **look)
        ax.autoscale_view()
        limits = ax.get_xlim(), ax.get_ylim()
        for scale, rule in zip(scales, (ax.axvline, ax.axhline), strict=False):
            breaks = cohort.breaks.get(scale, np.zeros(0))
            for at in breaks[np.isfinite(breaks)] if len(breaks) <= MAX_GRID else ():
                rule(at, color="0.88", linewidth=0.6, zorder=0)
        names = [literal(labels.name(scale)) for scale in scales] + ["People, in order of entry"]
        ax.set(xlim=limits[0], ylim=limits[1], xlabel=names[0], ylabel=names[1])
        if (shown := lines["person"].nunique()) < people:
            _axes.add_note(ax, f"A random sample of {shown:,} of {people:,} people")
        _axes.add_legend(
            ax, least=1, loc="upper left", bbox_to_anchor=(1, 1), handlelength=2, markerscale=1 / fine
        )
        for key in legend.get_lines() if (legend := ax.get_legend()) else ():
            key.set_linewidth(max(key.get_linewidth(), 0.7))
    return ax


def _life_lines(
    cohort: "Cohort", scales: list[str], by: list[str], sample: int | None, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The sampled people's lines, their `by` columns, and the number of people in all."""
    parts = cohort.map(partial(_draw_people, sample=sample, seed=seed), by, whole=False)[0]
    frames = [
        pd.DataFrame(
            {"ticket": tickets, "part": k, "cause": records.cause}
            | {name: records.start[scale] for name, scale in zip(("x0", "y0"), scales, strict=False)}
            | {name: records.end(scale) for name, scale in zip(("x1", "y1"), scales, strict=False)}
        )
        for k, (records, tickets, _) in enumerate(parts)
    ]
    lines = pd.concat(frames, ignore_index=True)
    if lines.empty:
        raise DataError("No follow-up lies within the breaks, so there is nothing to draw.")
    groups = pd.concat([records.data for records, _, _ in parts if len(records)], ignore_index=True)
    lines["person"] = lines.groupby(["ticket", "part"]).ngroup()
    lines = lines[lines["person"] < (sample or np.inf)].copy()
    if len(scales) == 1:
        spans = lines.groupby("person").agg({"x0": "min", "x1": "max"}).sort_values(["x0", "x1"])
        lines["y0"] = lines["y1"] = lines["person"].map(pd.Series(range(1, len(spans) + 1), spans.index))
    groups = groups.loc[lines.index]
    return lines, groups.sort_values(by) if by else groups, sum(people for _, _, people in parts)


def _draw_people(records: Records, sample: int | None, seed: int) -> tuple[Records, Floats, int]:
    """Give each person a random ticket. The lowest overall are among the lowest of their partitions."""
    person, people = pd.factorize(records.person)
    content = int(pd.util.hash_array(records.duration[:100]).sum())
    tickets = np.random.default_rng([seed, content]).random(len(people))
    kept = tickets[person] <= np.sort(tickets)[:sample].max(initial=0)
    return records.take(kept), tickets[person][kept], len(people)


def plot_heat_map(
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
        edges = [drawable(breaks) for breaks in limits]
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


def drawable(breaks: Floats) -> Floats:
    """Give an open band the usual width."""
    finite = breaks[np.isfinite(breaks)] if np.isfinite(breaks).any() else np.zeros(1)
    width = np.median(np.diff(finite)) if len(finite) > 1 else 1
    return np.asarray(breaks.clip(finite[0] - width, finite[-1] + width))
