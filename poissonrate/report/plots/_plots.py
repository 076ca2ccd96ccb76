"""Which plot a result gets. docs/plots.md lists them, with their options."""

from typing import TYPE_CHECKING, Any, cast

import pandas as pd
from matplotlib.axes import Axes

from poissonrate.errors import DataError
from poissonrate.report._labels import Labels
from poissonrate.report.plots._boxes import plot_boxes
from poissonrate.report.plots._cell_plots import plot_cells
from poissonrate.report.plots._curve_plots import plot_curves
from poissonrate.report.plots._estimate_plots import VALUES, plot_estimates
from poissonrate.report.plots._forest import coefficient_forest, plot_forest
from poissonrate.report.plots._grouping import (
    chosen_groups,
)
from poissonrate.report.plots._lexis import plot_lines
from poissonrate.report.plots._profile_plot import plot_profile
from poissonrate.report.plots._smooth_plots import plot_smooths

if TYPE_CHECKING:
    from poissonrate.followup._cohort import Cohort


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
            return plot_cells(table, ax, options, labels)
    return plot_estimates(table, table.attrs, ax, options, labels)


def is_intact(table: pd.DataFrame) -> bool:
    """Whether the table still has the columns that its kind of plot reads; pandas keeps attrs regardless."""
    about = table.attrs
    bands = [f"{scale}_{end}" for scale in about.get("scales", ()) for end in ("from", "to")]
    numbers = {
        "curve": [about.get("time"), *VALUES],
        "estimates": VALUES,
        "ratios": VALUES,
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
