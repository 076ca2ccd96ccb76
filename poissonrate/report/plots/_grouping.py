"""Which rows of a table make one curve, and what to call them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.report._labels import Labels, value_text

# Estimates make a curve, and not a forest, if each group has this many values of a numeric column.
_LEAST_ON_CURVE = 5


def varying(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in table.columns and table[name].nunique(dropna=False) > 1]


def _band_columns(scale: str) -> tuple[str, ...]:
    return scale, f"{scale}_from", f"{scale}_to", f"{scale}_band"


def _band_name(low: float, high: float) -> str:
    if np.isinf(low) == np.isinf(high):
        return value_text(low) if low == high else f"{value_text(low)} to {value_text(high)}"
    return f"up to {value_text(high)}" if np.isinf(low) else f"over {value_text(low)}"


def _scale_of(table: pd.DataFrame, name: str) -> str | None:
    """The scale whose bands this column stands for, if the table has their limits."""
    for scale in (name, name.rpartition("_")[0]):
        limits = [f"{scale}_from", f"{scale}_to"]
        if name in _band_columns(scale) and all(n in table and table[n].dtype.kind in "iuf" for n in limits):
            bands = len(table[limits].drop_duplicates())
            # Exact ages beside their bands' limits are not midpoints.
            if name in limits or bands == table[name].nunique() == len(
                table[[name, *limits]].drop_duplicates()
            ):
                return scale
    return None


def row_names(
    table: pd.DataFrame, names: Sequence[str], labels: Labels, rows: Any = slice(None)
) -> list[str]:
    """The settings of `names` in each of `rows`. A band goes by its limits, and not by its midpoint."""
    parts, chosen = {}, table.iloc[rows]
    for name in names:
        scale = _scale_of(table, name)
        if scale is None or (scale in table and any(labels.has_level(scale, x) for x in chosen[scale])):
            parts[scale or name, scale is None] = [
                labels.setting(scale or name, x) for x in chosen[scale or name]
            ]
            continue
        bands = chosen.get(f"{scale}_band", map(_band_name, chosen[f"{scale}_from"], chosen[f"{scale}_to"]))
        parts[scale, False] = [f"{labels.name(scale)} {band}" for band in bands]
    return [", ".join(row) for row in zip(*parts.values(), strict=True)] or [""] * len(chosen)


def each_group(
    table: pd.DataFrame, groups: Sequence[str], labels: Labels
) -> Iterator[tuple[str, pd.DataFrame]]:
    """In the table's order, each named by what sets it apart, or else by the little that describes it."""
    present = [name for name in groups if name in table.columns]
    names = varying(table, present) or (present if len(present) <= 3 else [])
    pattern = find_patterns((table[name] for name in names), len(table))[0]
    first = np.sort(np.unique(pattern, return_index=True)[1])
    parts = (rows for _, rows in table.groupby(pattern, sort=False))
    return zip(row_names(table, names, labels, first), parts, strict=True)


def chosen_groups(table: pd.DataFrame, by: Any, along: str, groups: Sequence[str]) -> list[str]:
    """The columns that the user says tell the curves apart, which must leave one estimate at each place."""
    names = read_by(table, by)
    points = table[list(dict.fromkeys([*names, along, "estimate"]))].dropna().drop_duplicates()
    if points.duplicated([*names, along]).any():
        others = [name for name in varying(table, groups) if name not in (*names, along)]
        raise DataError(
            f"With by={by!r}, a curve has several estimates at one {along}. Add to by= what tells them apart"
            f"{f', among {first_few(others)}' * bool(others)}, or select rows."
        )
    return names


def read_by(table: pd.DataFrame, by: Any) -> list[str]:
    names = as_names(by)
    if absent := [name for name in names if name not in table.columns]:
        raise DataError(f"by: the table has no column {absent[0]!r}. {suggest(absent[0], table.columns)}")
    return names


def _least_points(table: pd.DataFrame, along: str, groups: Sequence[str]) -> int:
    pattern = find_patterns((table[name] for name in groups), len(table))[0]
    return int(table[along].groupby(pattern).nunique().min())


def curves_along(table: pd.DataFrame, along: str, groups: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The columns that tell curves apart: not those that restate `along`, or that advance with it.

    If nothing else tells apart the lines on which a second scale advances, the difference between the two
    scales does, and the table gains it as a column.
    """
    others = [name for name in groups if name not in _band_columns(along)]
    gaps = {name: (table[along] - table[name]).round(8) for name in others if table[name].dtype.kind in "iuf"}
    gaps = {name: gap for name, gap in gaps.items() if gap.nunique() < table[name].nunique()}
    kept = [name for name in others if not any(name in _band_columns(scale) for scale in gaps)]
    for name, gap in gaps.items():
        pattern = find_patterns((table[column] for column in kept), len(table))[0]
        if gap.groupby(pattern).nunique().max() > 1:
            ahead = gap.mean() >= 0
            kept.append(f"{along} - {name}" if ahead else f"{name} - {along}")
            table = table.assign(**{kept[-1]: gap if ahead else -gap})
    return table, kept


def numeric_axis(table: pd.DataFrame, groups: Sequence[str], by: Sequence[str] | None) -> str | None:
    """The column along which the estimates make curves, if any does."""
    numeric = [n for n in groups if table[n].dtype.kind in "iuf" and not n.endswith(("_from", "_to"))]
    for name in sorted(numeric, key=lambda name: -table[name].nunique()):
        if by is None:
            grown, others = curves_along(table, name, groups)
            if _least_points(grown, name, others) >= _LEAST_ON_CURVE:
                return name
        elif name not in by:
            return name
    return None
