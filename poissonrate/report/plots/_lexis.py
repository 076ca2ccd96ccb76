"""The Lexis diagram of life lines."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest
from poissonrate.errors import DataError
from poissonrate.followup._records import Records
from poissonrate.report._labels import Labels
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
        _mark_events(ax, lines, cohort.causes, labels, fine, coloured=not by)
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


def _mark_events(
    ax: Axes, lines: pd.DataFrame, causes: Sequence[Any], labels: Labels, fine: float, *, coloured: bool
) -> None:
    for k, cause in enumerate(causes):
        ended, only = lines[lines["cause"] == k + 1], len(causes) == 1
        name = labels.level("cause", cause) if not only or isinstance(cause, str) else "event"
        look = {
            "marker": pick("ox^sD+", k),
            "color": pick(COLOURS, k) if coloured else "black",
            "markersize": 4 * fine,
            "markeredgewidth": fine,
        }
        ax.plot(ended["x1"], ended["y1"], linestyle="none", label=literal(name), **look)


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
