"""Which time scales a curve runs on, and their bands."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats, as_breaks
from poissonrate._core.labels import Bands, read_bands
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate._core.pairing import order_in_breaks
from poissonrate.errors import DataError
from poissonrate.followup._bands import midpoints
from poissonrate.formula._values import level_label
from poissonrate.formula._variables import Variable
from poissonrate.model._model import Model
from poissonrate.model.history._clocks import clocks_of
from poissonrate.study._study import Scale

_NUMBER = r"-?[0-9]+(\.[0-9]+)?"


def scales_in_use(model: Model) -> list[str]:
    columns = model.design.columns
    return [name for name, scale in model.scales.items() if any(c in columns for c in scale.values)]


def choose_along(model: Model, along: str | None, breaks: Any = None) -> str:
    """The scale in the formula if there is one, or else the only one that was split, or the axis."""
    if model.spec.kind in ("fine-gray", "cox"):
        own = next(iter(model.scales))
        if along not in (None, own):
            raise DataError(
                f"This {model.spec.kind.title()} model was fitted along {own!r}. Fit it again with "
                f"along={along!r}."
            )
        return own
    if along is None:
        split = [
            name
            for name, scale in model.scales.items()
            if np.isfinite(scale.breaks[-1]) or len(scale.breaks) > 2
        ]
        candidates = _steady(model, scales_in_use(model) or split or list(model.scales)[:1])
        if len(candidates) > 1:
            raise DataError(f"Say with along= which of the time scales {first_few(candidates)} to follow.")
        if not candidates and (breaks is None or model.design.columns):
            raise DataError(
                'For a fit to a table, name the time column and its bands: along="age", breaks=[...].'
            )
        return candidates[0] if candidates else "time"
    known = [*model.scales, *(model.design.columns if model.spec.kind == "table" else ())]
    if along not in known and (breaks is None or suggest(along, known).endswith("?")):
        raise DataError(f"along: there is no time scale {along!r} in this fit. {suggest(along, known)}")
    return along


def _steady(model: Model, names: list[str]) -> list[str]:
    """Clocks are followed only for want of other scales."""
    return [name for name in names if not model.scales[name].clock] or names


def shared_along(models: Sequence[Model], along: str | None, breaks: Any = None) -> str:
    """`choose_along` for the models of several causes or transitions."""
    used = list(dict.fromkeys(name for model in models for name in scales_in_use(model)))
    if along is None and len(models) > 1 and used:
        if len(used := [name for name in used if name not in clocks_of(models[0].scales)] or used) > 1:
            raise DataError(f"Say with along= which of the time scales {first_few(used)} to follow.")
        along = used[0]
    return choose_along(models[0], along, breaks)


def curve_scales(model: Model, along: str, breaks: Any) -> dict[str, Scale]:
    """`along` first, then the other scales that the rate depends on."""
    others = {name: model.scales[name] for name in scales_in_use(model) if name != along}
    if breaks is None:
        if along not in model.scales:
            raise DataError(
                f"Give breaks= for the bands of {along!r}, or add {along}_from and {along}_to to the table."
            )
        return {along: model.scales[along], **others}
    if model.spec.kind != "table":
        raise DataError(
            "A fit to follow-up knows its breaks, so leave out breaks=. Any times can be asked for."
        )
    return {along: _given_scale(model, along, as_breaks(breaks)), **others}


def _given_scale(model: Model, along: str, breaks: Floats) -> Scale:
    """A run of the table's own bands keeps the values that the table gives them."""
    if own := model.scales.get(along):
        first = int(np.searchsorted(own.breaks, breaks[0]))
        if np.array_equal(own.breaks[first : first + len(breaks)], breaks):
            return Scale(breaks, {name: v[first : first + len(breaks) - 1] for name, v in own.values.items()})
    values = _band_values(model, along, breaks)
    return Scale(breaks, {along: values, f"{along}_from": breaks[:-1], f"{along}_to": breaks[1:]})


def _band_values(model: Model, along: str, breaks: Floats) -> Any:
    """A numeric column takes the midpoints, and a categorical one its levels in order."""
    middle = midpoints(breaks)
    factor = next((v for v in model.design.variables if v.levels and _keeps_labels(v, along)), None)
    if factor is None:
        _check_midpoints(model, along, breaks)
    if factor is None or set(map(level_label, middle)) <= set(factor.natural_levels):
        return middle
    levels = factor.natural_levels
    if len(levels) != len(middle):
        raise DataError(
            f"{along!r} has {len(levels)} levels ({first_few(levels)}), but the breaks make {len(middle)} "
            "bands. Give one band for each level."
        )
    levels = _in_order(factor, along, breaks)
    as_numbers = all(re.fullmatch(_NUMBER, level) and level == level_label(float(level)) for level in levels)
    return [float(level) for level in levels] if as_numbers else levels


def _keeps_labels(variable: Variable, column: str) -> bool:
    steps = {part.value for part in variable.node.walk() if part.kind not in ("name", "constant")}
    return variable.columns == (column,) and steps <= {"factor", "as.factor", "C", "relevel", "ordered"}


def _check_midpoints(model: Model, along: str, breaks: Floats) -> None:
    """A column that holds the bands' limits would shift the whole curve by half a band."""
    counts = model.study.counts if model.study else None
    if counts is None or along not in model.design.columns or len(breaks) < 3:
        return
    values = counts.frame[along].unique()
    for side, limits in (("lower", breaks[:-1]), ("upper", breaks[1:])):
        if np.isin(limits, values).all() and not np.isin(midpoints(breaks), values).any():
            warn(
                f"The table's {along!r} holds the {side} limits of these bands, but the curve takes each "
                f"band at its midpoint. Fit to the midpoints, or add {along}_from and {along}_to to the "
                "table."
            )
            return


def _in_order(factor: Variable, along: str, breaks: Floats) -> list[str]:
    """The order that the labels spell, or else the declared one: as text, "10-14" comes before "5-9"."""
    levels = factor.natural_levels
    declared = factor.ordered or levels != sorted(levels)
    bands = read_bands(levels)
    # Numbers in a declared order of their own are codes, such as months from October to March.
    codes = (
        bands and bands.bare and declared and (np.diff(bands.low) < 0).any() and not _inside(bands, breaks)
    )
    if bands and len(set(bands.low)) == len(levels) and not codes:
        remedy = "name the levels for the bands that they stand for"
        return [levels[k] for k in order_in_breaks(levels, bands, breaks, repr(along), remedy)]
    if declared or len(levels) == 1 or max(map(len, levels)) == 1:
        return levels
    # Labels such as "2007-01" or "1: young" still give an order, if they open with different numbers.
    openings = [re.match(r"(\d+)(?:[-:.)] ?[^\W\d]|-\d\d(?:-\d\d)?$)|[(\[](\d{4})-\d\d-", x) for x in levels]
    keys = [int(found[1] or found[2]) for found in openings if found]
    if len(set(keys)) < len(levels):
        raise DataError(
            f"The order in time of the levels of {along!r} ({first_few(levels)}) is not known. Make the "
            "column a pd.Categorical with ordered=True, or list the levels with factor(..., levels=)."
        )
    return [level for _, level in sorted(zip(keys, levels, strict=True))]


def _inside(bands: Bands, breaks: Floats) -> bool:
    """Whether the numbers, once sorted, lie one in each band."""
    values = np.sort(bands.low)
    return bool(
        (values >= breaks[:-1]).all() and (values <= breaks[1:]).all() and (np.diff(values) != 1).any()
    )
