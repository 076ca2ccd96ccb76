"""The time scales of a table, which pairs of columns such as `age_from` and `age_to` describe."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.frames import numbers, select
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.formula._freeze import constant
from poissonrate.formula._syntax import Node
from poissonrate.study._study import Scale


def find_scales(table: pd.DataFrame) -> dict[str, Scale]:
    scales = {}
    for name in (c[: -len("_from")] for c in table.columns if isinstance(c, str) and c.endswith("_from")):
        if f"{name}_to" not in table.columns:
            continue
        bands = select(table, [c for c in (f"{name}_from", f"{name}_to", name) if c in table.columns])
        if any(dtype.kind not in "iuf" for dtype in bands.dtypes.iloc[:2]):
            continue
        bands = bands.dropna().drop_duplicates().sort_values(f"{name}_from")
        low, high = (numbers(bands.iloc[:, k], name) for k in (0, 1))
        if len(bands) and (low < high).all() and (high[:-1] <= low[1:]).all():
            breaks = np.union1d(low, high)
            # A gap between two bands becomes a band whose values are missing.
            by_band = bands.set_axis(np.searchsorted(breaks, low)).reindex(range(len(breaks) - 1))
            scales[name] = Scale(breaks, {c: by_band[c].astype(object).tolist() for c in by_band})
    return scales


def by_own_bands(node: Node, scales: Mapping[str, Scale]) -> Node:
    """Make ``band(age)`` read `age_from` where `age` is absent, or is no position within the row's band."""
    node = replace(node, args=tuple(by_own_bands(arg, scales) for arg in node.args))
    name = node.args[0].value if node.is_call("band") and node.args and node.args[0].kind == "name" else ""
    if name not in scales:
        return node
    low, high, own = (
        pd.to_numeric(pd.Series(scales[name].values.get(column, [np.nan]), dtype=object), errors="coerce")
        for column in (f"{name}_from", f"{name}_to", name)
    )
    if own.reindex(low.index).between(low, high)[low.notna()].all():
        return node
    breaks = node.args[1:] or (constant(scales[name].breaks),)
    return replace(node, args=(replace(node.args[0], value=f"{name}_from"), *breaks))


def close_bands(node: Node, scales: Mapping[str, Scale]) -> Node:
    """In a frozen expression, let a band hold its lower limit wherever the column holds lower limits."""
    node = replace(node, args=tuple(close_bands(arg, scales) for arg in node.args))
    if node.kind != "transform" or node.value != "band" or node.args[0].kind != "name":
        return node
    column, state = str(node.args[0].value), dict(zip(node.keys, node.args[1:], strict=True))
    name = column if column in scales else column.removesuffix("_from")
    if name not in scales:
        return node
    scale, breaks = scales[name], np.array(state["breaks"].value)
    inner = breaks[(breaks > scale.breaks[0]) & (breaks < scale.breaks[-1])]
    if len(stray := inner[~np.isclose(inner[:, None], scale.breaks, rtol=1e-12, atol=0).any(axis=1)]):
        raise DataError(
            f"band() divides {name!r} at {first_few(stray)}, inside the bands that {name}_from and {name}_to "
            f"give the rows. Choose among the table's own breaks, {first_few(scale.breaks, 12)}."
        )
    values, lows = (np.array(scale.values[c], dtype=float) for c in (column, f"{name}_from"))
    if (values == lows).any() and not (values == np.array(scale.values[f"{name}_to"], dtype=float))[
        :-1
    ].any():
        state |= {"right": constant(False), "slack": constant(-state["slack"].value)}
    return replace(node, args=(node.args[0], *state.values()))
