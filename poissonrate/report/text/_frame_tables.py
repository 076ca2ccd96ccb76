"""A DataFrame of results as a table for reading."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import plain
from poissonrate.report._labels import Labels, in_words, is_ratio, quantity_name, value_text
from poissonrate.report.text import _numbers
from poissonrate.report.text._blocks import Block, Grid, Notes, Row

_TOTALS = {
    "events": "Events",
    "person_time": "Person-time",
    "observed": "Observed",
    "expected": "Expected",
    "at_risk": "At risk",
    "deaths": "Deaths",
    "losses": "Losses",
    "population": "Population",
}
_CRITERIA = {
    "llf": "Log-lik.",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "AIC - best",
    "delta_bic": "BIC - best",
    "lr_statistic": "LR",
}
_HEADINGS = _TOTALS | _CRITERIA | {"model": "Model", "term": "Term", "lr_df": "LR df", "p_value": "p"}
_METHODS = {
    "delta": "delta method",
    "f": "F distribution",
    "midp": "mid-p",
    "mover": "MOVER",
    "profile": "profile likelihood",
    "simulate": "simulation",
} | {name: name.title() for name in ("byar", "dobson", "mantel-haenszel", "wald")}
_INTERVALS = {
    "estimate": ("conf_low", "conf_high"),
    "crude_ratio": ("crude_low", "crude_high"),
    "adjusted_ratio": ("adjusted_low", "adjusted_high"),
    "excess_rate": ("excess_low", "excess_high"),
}


def frame_blocks(frame: pd.DataFrame, labels: Labels, digits: int) -> list[Block]:
    about = frame.attrs
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    intervals = {name: ends for name, ends in _INTERVALS.items() if {name, *ends} <= set(frame.columns)}
    merged = [end for ends in intervals.values() for end in ends]
    if "estimate" in intervals:
        merged += ["std_error", "statistic", *["interval"] * (about.get("measure") == "nnt")]
    keys = [*about.get("groups", ()), about.get("time")]
    nested = list(frame.columns[:2]) == ["variable", "level"]
    header, columns, stubs = [], [], 0
    for name, values in list(frame.items())[2 * nested :]:
        if name in intervals:
            header.append(_interval_heading(name, about, labels))
            columns.append(_interval_cells(frame, name, about, digits))
        elif name not in merged:
            stubs += stubs == len(header) and (name in keys or plain(values).dtype.kind not in "iuf")
            header.append(labels.name(name, _HEADINGS.get(name)))
            columns.append(_cells(plain(values), name, labels, digits, key=name in keys))
    rows = [Row(cells) for cells in zip(*columns, strict=True)]
    grid = _nest(frame, header, rows, labels) if nested else Grid(tuple(header), tuple(rows), stubs)
    return [grid, *_limit_notes(about if intervals else {})]


def _interval_heading(name: str, about: Mapping[str, Any], labels: Labels) -> str:
    text = quantity_name(about) if name == "estimate" else in_words(name)
    if name == "excess_rate":
        text = quantity_name({"quantity": name, "per": about.get("excess_per", 1)})
    level = f"{_numbers.level(about['alpha'])} " if "alpha" in about else ""
    return f"{labels.name(name, text)} ({level}CI)"


def _interval_cells(frame: pd.DataFrame, name: str, about: Mapping[str, Any], digits: int) -> list[str]:
    values = frame[[name, *_INTERVALS[name]]].to_numpy(dtype=float, na_value=np.nan)
    if about.get("measure") == "nnt" and "interval" in frame.columns:
        # These limits may enclose infinity, which only the words can say.
        pairs = zip(values[:, 0], frame["interval"], strict=True)
        return [f"{_numbers.number(value, digits)} ({words})" for value, words in pairs]
    ratio = is_ratio(about) if name == "estimate" else name != "excess_rate"
    return [
        "reference"
        if name != "estimate" and value == 1 and np.isnan([low, high]).all()
        else _numbers.interval(value, low, high, digits, ratio=ratio)
        for value, low, high in values
    ]


def _cells(values: pd.Series, name: Any, labels: Labels, digits: int, *, key: bool) -> list[str]:
    if key or values.dtype.kind not in "iuf" or str(name).endswith(("_from", "_to")):
        return [labels.level(name, value) if key or pd.isna(value) is not True else "" for value in values]
    numbers = values.to_numpy(dtype=float)
    write: Callable[[float], str]
    if str(name).endswith("p_value"):
        write = _numbers.p_value
    elif name in _CRITERIA:
        write = "{:,.2f}".format
    elif name in _TOTALS or str(name).startswith("events_"):
        write = _numbers.amount
    elif (np.isnan(numbers) | (numbers == numbers.round())).all():
        write = value_text
    else:
        return [_numbers.number(value, digits) for value in numbers]
    return ["" if np.isnan(value) else write(value) for value in numbers]


def _nest(frame: pd.DataFrame, header: list[str], rows: list[Row], labels: Labels) -> Grid:
    """A rate table's levels, each under its variable."""
    nested, previous = [], None
    for variable, level, row in zip(frame["variable"], frame["level"], rows, strict=True):
        if variable != previous:
            nested.append(Row((labels.name(variable), *[""] * len(header))))
        nested.append(Row((labels.level(variable, level), *row.cells), nested=True))
        previous = variable
    return Grid(("", *header), tuple(nested))


def _limit_notes(about: Mapping[str, Any]) -> list[Block]:
    if "method" not in about:
        return []
    rates, ratios = (_METHODS.get(name, name) for name in (about["method"], about.get("ratio_method", "")))
    return [Notes((f"Limits: {rates} for rates, {ratios} for ratios." if ratios else f"Limits: {rates}.",))]
