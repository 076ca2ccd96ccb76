"""From the arguments to the fit."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from poissonrate.cli._arguments import MODEL
from poissonrate.cli._files import read_reference
from poissonrate.errors import DataError
from poissonrate.followup._followup import FollowUp
from poissonrate.model._fit import fit
from poissonrate.model._ratefit import RateFit
from poissonrate.reference._reference_rates import ReferenceRates


def fit_model(options: argparse.Namespace, data: pd.DataFrame) -> RateFit:
    settings = {name: value for name in MODEL if (value := getattr(options, name)) is not None}
    response = options.formula.partition("~")[0]
    named = (name for name in data.columns if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", response))
    outcomes = [options.event] if options.event else list(named)
    for name in settings.keys() & {"censored", "cause"}:
        values = [label(text, data, outcomes) for text in settings[name]]
        settings[name] = values[0] if len(values) == 1 else values
    if options.reference:
        settings["expected"] = _reference(options, data)
    source: pd.DataFrame | FollowUp = data
    if options.event:
        roles = {name: getattr(options, name) for name in ("entry", "exit", "event", "id", "axis")}
        roles |= {"since": dict(options.since), "at_entry": dict(options.at_entry)}
        roles |= {"censored": settings.pop("censored", None), "zero_length": options.zero_length or "keep"}
        source = FollowUp(data, **roles)
    # A table is banded already, so its breaks can only be those of the risks.
    if is_follow_up(options) or not options.risk:
        settings["breaks"] = breaks_by_scale(options, options.axis or "time") or None
    return fit(options.formula, source, excess=options.excess, **settings)


def is_follow_up(options: argparse.Namespace) -> bool:
    return bool(options.event or re.search(r"\bSurv\s*\(", options.formula.partition("~")[0]))


def breaks_by_scale(options: argparse.Namespace, axis: str) -> dict[str, list[float | str]]:
    """Those of --split, and those of --breaks, which lie on `axis`."""
    breaks = dict(options.split)
    if options.breaks:
        if axis in breaks:
            raise DataError(f"--breaks and --split both give the breaks of {axis}. Leave one out.")
        breaks[axis] = options.breaks
    return breaks


def label(text: str, data: pd.DataFrame, columns: Sequence[str]) -> Any:
    """Arguments are all text, so look for the value that is written so among the columns' labels."""
    for name in columns:
        if name in data and data[name].dtype.kind in "Ob":
            for value in data[name].dropna().unique().tolist():
                if str(value) == text or (isinstance(value, bool) and str(value).upper() == text.upper()):
                    return value
    if re.fullmatch(r"-?[0-9]+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?([0-9]*\.)?[0-9]+([eE][-+]?[0-9]+)?", text) else text


def _reference(options: argparse.Namespace, data: pd.DataFrame) -> ReferenceRates:
    parts = [text.partition("=") for text in options.rate]
    if all(sign for _, sign, _ in parts):
        rate: Any = {label(level, data, ["sex"]): column for level, _, column in parts}
    else:
        rate = options.rate[0] if len(parts) == 1 else options.rate
    on = {name: column or name for name, _, column in (text.partition("=") for text in options.on)}
    table, per = read_reference(options.reference), 1 if options.per is None else options.per
    return ReferenceRates(table, rate=rate, per=per, on=on or None, extrapolate=options.extrapolate)
