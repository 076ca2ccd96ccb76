"""The time scales of a table, which pairs of columns such as `age_from` and `age_to` describe."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.frames import column, numbers
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.formula._freeze import constant
from poissonrate.formula._syntax import Node
from poissonrate.study._study import Scale


def find_scales(table: pd.DataFrame) -> dict[str, Scale]:
    scales = {}
    for name in (c[: -len("_from")] for c in table.columns if isinstance(c, str) and c.endswith("_from")):
        if f"{name}_to" in table.columns and (scale := _scale(table, name)) is not None:
            scales[name] = scale
    return scales


def _scale(table: pd.DataFrame, name: str) -> Scale | None:
    """None unless the complete rows describe bands that do not overlap, each in one way only."""
    given = {c: column(table, c, "data") for c in (f"{name}_from", f"{name}_to", name) if c in table.columns}
    limits = list(given.values())[:2]
    if any(limit.dtype.kind not in "iuf" for limit in limits):
        return None
    arrays = {c: v.array if v.dtype.kind in "mM" else v.values for c, v in given.items()}
    codes = np.array([pd.factorize(values)[0] for values in arrays.values()])
    if not len(rows := np.flatnonzero((codes >= 0).all(axis=0))):
        return None
    codes, example = codes[:, rows], np.full(len(table), -1)
    example[codes[0]] = np.arange(len(rows))
    if (codes != codes[:, example[codes[0]]]).any():
        return None
    low, high = (numbers(limit, name) for limit in limits)
    rows = rows[example[example >= 0]]
    rows = rows[np.argsort(low[rows])]
    low, high = low[rows], high[rows]
    if not ((low < high).all() and (high[:-1] <= low[1:]).all()):
        return None
    # A gap between two bands becomes a band whose values are missing.
    breaks = np.union1d(low, high)
    by_band = np.full(len(breaks) - 1, -1)
    by_band[np.searchsorted(breaks, low)] = rows
    taken = {c: pd.api.extensions.take(values, by_band, allow_fill=True) for c, values in arrays.items()}
    return Scale(breaks, {c: values.astype(object).tolist() for c, values in taken.items()})


def by_own_bands(node: Node, scales: Mapping[str, Scale]) -> Node:
    """Make ``band(age)`` read `age_from` where `age` is absent, or is no position within the row's band."""
    node = replace(node, args=tuple(by_own_bands(arg, scales) for arg in node.args))
    name = node.args[0].value if node.is_call("band") and node.args and node.args[0].kind == "name" else ""
    if name not in scales:
        return node
    low, high, own = (
        pd.to_numeric(pd.Series(scales[name].values.get(label, [np.nan]), dtype=object), errors="coerce")
        for label in (f"{name}_from", f"{name}_to", name)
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
    label, state = str(node.args[0].value), dict(zip(node.keys, node.args[1:], strict=True))
    name = label if label in scales else label.removesuffix("_from")
    if name not in scales:
        return node
    scale, breaks = scales[name], np.array(state["breaks"].value)
    inner = breaks[(breaks > scale.breaks[0]) & (breaks < scale.breaks[-1])]
    if len(stray := inner[~np.isclose(inner[:, None], scale.breaks, rtol=1e-12, atol=0).any(axis=1)]):
        raise DataError(
            f"band() divides {name!r} at {first_few(stray)}, inside the bands that {name}_from and {name}_to "
            f"give the rows. Choose among the table's own breaks, {first_few(scale.breaks, 12)}."
        )
    values, lows = (np.array(scale.values[c], dtype=float) for c in (label, f"{name}_from"))
    if (values == lows).any() and not (values == np.array(scale.values[f"{name}_to"], dtype=float))[
        :-1
    ].any():
        state |= {"right": constant(False), "slack": constant(-state["slack"].value)}
    return replace(node, args=(node.args[0], *state.values()))
