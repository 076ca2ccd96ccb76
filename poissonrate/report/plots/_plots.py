"""Which plot a result gets. docs/plots.md lists them, with their options."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from poissonrate._core.arrays import as_positive
from poissonrate._core.calendar import calendar_years, is_date
from poissonrate._core.dates import ISO
from poissonrate._core.messages import check_choice, suggest
from poissonrate._core.results import ESTIMATE_COLUMNS
from poissonrate.classical._rates import count_ratio
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels, is_ratio, null_value, quantity_name
from poissonrate.report.plots._boxes import plot_boxes
from poissonrate.report.plots._curve_plots import plot_curves, plot_profile
from poissonrate.report.plots._forest import Forest, coefficient_forest, plot_forest, with_level
from poissonrate.report.plots._grouping import (
    chosen_groups,
    curves_along,
    numeric_axis,
    read_by,
    row_names,
    varying,
)
from poissonrate.report.plots._lexis import choose_scales, drawable, plot_heat_map, plot_lines
from poissonrate.report.plots._smooth_plots import plot_smooths

if TYPE_CHECKING:
    from poissonrate.followup._cohort import Cohort

_VALUES = ["estimate", "conf_low", "conf_high"]


def plot_lexis(cohort: "Cohort", ax: Axes | None, **options: Any) -> Axes:
    return plot_lines(cohort, ax, options, Labels.read(options.pop("labels", None)))


def plot_table(table: pd.DataFrame, ax: Axes | None, **options: Any) -> Axes:
    if options.keys() & {"x", "y", "kind"} or not is_intact(table):
        axes: Axes = pd.DataFrame(table).plot(ax=ax, **options)
        return axes
    if table.empty:
        raise DataError("The table has no rows, so there is nothing to draw.")
    table, labels = table.rename(columns=str), Labels.read(options.pop("labels", None))
    match table.attrs["kind"]:
        case "curve":
            groups, by = _curve_groups(table), options.pop("by", None)
            groups = groups if by is None else chosen_groups(table, by, table.attrs["time"], groups)
            return plot_curves(table, table.attrs | {"groups": groups}, ax, options, labels)
        case "ratios":
            return plot_forest(coefficient_forest(table, labels), ax, options)
        case "profile":
            return plot_profile(table, ax, options, labels)
        case "transitions":
            return plot_boxes(table, ax, options, labels)
        case "smooths":
            return cast(Axes, plot_smooths(table, ax, options, labels))
        case "cells":
            return _plot_cells(table, ax, options, labels)
    return _plot_estimates(table, table.attrs, ax, options, labels)


def is_intact(table: pd.DataFrame) -> bool:
    """Whether the table still has the columns that its kind of plot reads; pandas keeps attrs regardless."""
    about = table.attrs
    bands = [f"{scale}_{end}" for scale in about.get("scales", ()) for end in ("from", "to")]
    numbers = {
        "curve": [about.get("time"), *_VALUES],
        "estimates": _VALUES,
        "ratios": _VALUES,
        "smooths": [] if "term" in table.columns else None,
        "profile": ["value", "log_likelihood_ratio"],
        "cells": [*bands, "events", "person_time"],
        "transitions": ["events", "person_time", "rate"],
    }.get(about.get("kind"))
    names = [*about.get("groups", ()), *([about["label"]] if "label" in about else [])]
    names += ["from", "to"] * ("states" in about)
    return (
        numbers is not None
        and table.columns.is_unique
        and {*numbers, *names} <= {*table.columns, *map(str, table.columns)}
        and all(table[name].dtype.kind in "iuf" for name in numbers)
    )


def _curve_groups(table: pd.DataFrame) -> list[str]:
    """If times repeat within a group, tables were joined, and an added column of text tells them apart."""
    groups: list[str] = table.attrs["groups"]
    keys = [name for name in (*groups, table.attrs["time"]) if name in table.columns]
    added = [name for name in table if name not in (*keys, "interval") and table[name].dtype.kind == "O"]
    return [*added, *groups] if table.duplicated(keys).any() else groups


def _plot_estimates(
    table: pd.DataFrame, about: Mapping[str, Any], ax: Axes | None, options: dict[str, Any], labels: Labels
) -> Axes:
    # A row of newdata with a gap has no place on the plot.
    gaps = table["estimate"].isna() & table[[n for n in about["groups"] if n in table]].isna().any(axis=1)
    table = table if gaps.all() else table[~gaps]
    groups, along, by = varying(table, about["groups"]), options.pop("along", None), options.pop("by", None)
    dated = table.assign(**{n: calendar_years(table[n], n) for n in groups if _holds_dates(table[n])})
    along = along or numeric_axis(dated, groups, None if by is None else read_by(table, by))
    if along is not None:
        table, groups = _as_curves(dated, table, groups, along, by)
        return plot_curves(
            table, {**about, "time": along, "groups": groups, "shape": "line"}, ax, options, labels
        )
    if by is not None:
        raise DataError("by= tells curves apart, but no other numeric column varies for them to run along.")
    names = _row_names(table, groups or about["groups"], labels)
    if (ratios := options.pop("ratios", None)) is not None:
        return plot_forest(_ratio_forest(table, names, ratios), ax, options)
    per = as_positive(options.pop("per", 1), "per")
    quantity = with_level(labels.name("estimate", quantity_name(about, per)), about)
    values = per * table[_VALUES].to_numpy(dtype=float)
    null = null_value(about)
    return plot_forest(Forest(names, values, quantity, null and null * per, is_ratio(about)), ax, options)


def _holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind != "O":
        return bool(values.dtype.kind == "M")
    return all(ISO.fullmatch(x) if isinstance(x, str) else is_date(x) for x in values.dropna().unique())


def _as_curves(
    dated: pd.DataFrame, table: pd.DataFrame, groups: list[str], along: str, by: Any
) -> tuple[pd.DataFrame, list[str]]:
    """`dated` is `table` with its dates as calendar years. Those that name a curve stay dates."""
    numeric = [name for name in dated if dated[name].dtype.kind in "iuf" and name not in ESTIMATE_COLUMNS]
    if along not in numeric:
        raise DataError(f"along must name a numeric column; got {along!r}. {suggest(along, numeric)}")
    if by is not None:
        apart = chosen_groups(dated, by, along, groups)
    else:
        dated, apart = curves_along(dated, along, groups)
        # People's own rows, say, lie on one line and not each on its own.
        if apart and dated[along].is_unique and not dated.duplicated(apart, keep=False).all():
            apart = []
    return dated.assign(**{name: table[name] for name in apart if name in table and name != along}), apart


def _row_names(table: pd.DataFrame, groups: list[str], labels: Labels) -> list[str]:
    if "crude_ratio" in table.columns:
        pairs = zip(table["variable"], table["level"], strict=True)
        return [f"{labels.name(name)}: {labels.level(name, level)}" for name, level in pairs]
    present = [name for name in groups if name in table.columns]
    return row_names(table, present, labels) if present else [str(label) for label in table.index]


def _ratio_forest(table: pd.DataFrame, names: list[str], which: str) -> Forest:
    check_choice(which, "ratios", ("crude", "adjusted"))
    columns = [f"{which}_{part}" for part in ("ratio", "low", "high")]
    if not set(columns) <= set(table.columns):
        raise DataError("ratios= is for the result of rate_table, with its columns of ratios.")
    values = table[columns].to_numpy(dtype=float)
    reference = np.flatnonzero((values[:, 0] == 1) & np.isnan(values[:, 1:]).all(axis=1)).tolist()
    return Forest(names, values, with_level("Rate ratio", table.attrs), 1, True, reference)


def _plot_cells(table: pd.DataFrame, ax: Axes | None, options: dict[str, Any], labels: Labels) -> Axes:
    """Two scales make a heat map of all the groups together; with fewer, each group's rates are drawn."""
    scales, cause = (
        choose_scales(options.pop("scales", None), table.attrs["scales"]),
        options.pop("cause", None),
    )
    events = "events" if cause is None else f"events_{cause}"
    if events not in table.columns:
        causes = [name.removeprefix("events_") for name in table if str(name).startswith("events_")]
        raise DataError(f"cause: the table has no column {events!r}. {suggest(cause, causes)}")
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
        return plot_heat_map(cells, scales, ax, options, labels)
    cells = cells[cells["person_time"] > 0]
    rates = count_ratio(cells["events"].to_numpy(float), cells["person_time"].to_numpy(), "exact", 0.05)
    cells = cells.assign(**dict(zip(ESTIMATE_COLUMNS, rates, strict=True)))
    about = {"quantity": "rate", "groups": groups, "alpha": 0.05, "observed": True}
    if not scales:
        return _plot_estimates(cells, about, ax, options, labels)
    curve = about | {"time": scales[0], "shape": "line"}
    return plot_curves(_outline(cells, scales[0], groups), curve, ax, options, labels)


def _outline(cells: pd.DataFrame, scale: str, groups: list[str]) -> pd.DataFrame:
    """Each band's two ends, and a blank after it wherever the group's next band does not adjoin."""
    begin, end = cells[f"{scale}_from"], cells[f"{scale}_to"]
    edges = drawable(np.union1d(begin, end))
    begin, end = begin.clip(lower=edges[0]), end.clip(upper=edges[-1])
    following = cells.groupby(groups, observed=True, dropna=False) if groups else cells
    gaps = cells[following[f"{scale}_from"].shift(-1) > end].assign(**dict.fromkeys(_VALUES, np.nan))
    parts = [cells.assign(**{scale: begin}), cells.assign(**{scale: end})]
    parts += [gaps.assign(**{scale: gaps[f"{scale}_to"]})] * (not gaps.empty)
    return pd.concat(parts).sort_index(kind="stable")
