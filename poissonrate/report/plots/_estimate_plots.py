"""A table of estimates: as curves if a numeric column varies enough, and otherwise as a forest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from poissonrate._core.arrays import as_positive
from poissonrate._core.calendar import calendar_years, is_date
from poissonrate._core.dates import ISO
from poissonrate._core.messages import check_choice, suggest
from poissonrate._core.results import ESTIMATE_COLUMNS
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels, is_ratio, null_value, quantity_name
from poissonrate.report.plots._curve_plots import plot_curves
from poissonrate.report.plots._forest import Forest, plot_forest, with_level
from poissonrate.report.plots._grouping import (
    chosen_groups,
    curves_along,
    numeric_axis,
    read_by,
    row_names,
    varying,
)

VALUES = ["estimate", "conf_low", "conf_high"]


def plot_estimates(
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
    values = per * table[VALUES].to_numpy(dtype=float)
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
