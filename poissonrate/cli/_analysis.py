"""From the arguments to the fit, and to its risks."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from poissonrate._core.messages import suggest
from poissonrate.cli._arguments import MODEL, READING
from poissonrate.curves._competing import CompetingRisks
from poissonrate.errors import DataError
from poissonrate.followup._followup import FollowUp
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._reading import read_numbered, read_table
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit
from poissonrate.model._newdata_grid import grid
from poissonrate.model._ratefit import RateFit
from poissonrate.reference._reference_rates import ReferenceRates


def read_data(options: argparse.Namespace) -> pd.DataFrame:
    given = {name: value for name, value in vars(options).items() if value is not None}
    reading = {name: given[name] for name in (*READING, "missing") if name in given}
    if options.separator in ("tab", r"\t"):
        reading["separator"] = "\t"
    for column, *markers in options.missing_in or ():
        reading.setdefault("missing", {}).setdefault(column, []).extend(markers)
    # Messages name rows by their index, which is here their line in the file.
    return read_numbered(options.file, Options(**reading))


def fit_model(options: argparse.Namespace, data: pd.DataFrame) -> RateFit:
    settings = {name: value for name in MODEL if (value := getattr(options, name)) is not None}
    response = options.formula.partition("~")[0]
    named = (name for name in data.columns if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", response))
    outcomes = [options.event] if options.event else list(named)
    for name in settings.keys() & {"censored", "cause"}:
        values = [_label(text, data, outcomes) for text in settings[name]]
        settings[name] = values[0] if len(values) == 1 else values
    if options.reference:
        settings["expected"] = _reference(options, data)
    source: pd.DataFrame | FollowUp = data
    if options.event:
        roles = {name: getattr(options, name) for name in ("entry", "exit", "event", "id")}
        scales: dict[str, Any] = {"since": dict(options.since), "at_entry": dict(options.at_entry)}
        source = FollowUp(data, censored=settings.pop("censored", None), **roles, **scales)
    return fit(options.formula, source, breaks=dict(options.split) or None, excess=options.excess, **settings)


def _label(text: str, data: pd.DataFrame, columns: Sequence[str]) -> Any:
    """Arguments are all text, so look for the value that is written so among the columns' labels."""
    for name in columns:
        if name in data and data[name].dtype.kind in "Ob":
            for label in data[name].dropna().unique().tolist():
                if str(label) == text or (isinstance(label, bool) and str(label).upper() == text.upper()):
                    return label
    if re.fullmatch(r"-?[0-9]+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?([0-9]*\.)?[0-9]+([eE][-+]?[0-9]+)?", text) else text


def _reference(options: argparse.Namespace, data: pd.DataFrame) -> ReferenceRates:
    parts = [text.partition("=") for text in options.rate]
    if all(sign for _, sign, _ in parts):
        rate: Any = {_label(level, data, ["sex"]): column for level, _, column in parts}
    else:
        rate = options.rate[0] if len(parts) == 1 else options.rate
    on = {name: column or name for name, _, column in (text.partition("=") for text in options.on)}
    try:
        table = read_table(options.reference)
    except DataError as error:
        raise DataError(f"{options.reference}: {error} Reading options apply to FILE alone.") from None
    per = 1 if options.per is None else options.per
    return ReferenceRates(table, rate=rate, per=per, on=on or None, extrapolate=options.extrapolate)


def risks(options: argparse.Namespace, data: pd.DataFrame, model: RateFit) -> pd.DataFrame:
    """Where other causes compete they are fitted too, for 1 − exp(−Λ) would overstate the risk."""
    fitted = model_of(model)
    known = [
        *fitted.design.columns,
        *fitted.scales,
        *(fitted.form.reference.covariates if fitted.form.reference else ()),
    ]
    if stray := [name for name, _ in options.at if name not in known]:
        raise DataError(f"--at gives {stray[0]!r}, which the model does not use. {suggest(stray[0], known)}")
    columns = {name: [_label(text, data, [name]) for text in texts] for name, texts in options.at}
    rows, path = grid(**columns) if columns else None, {"along": options.along, "hold": options.hold}
    limits: dict[str, Any] = {"method": "profile" if options.profile else "delta", "alpha": options.alpha}
    call = fitted.recall("--risk")
    cohort, chosen = call.cohort(), call.options.cause
    counted = chosen if isinstance(chosen, list) else [chosen]
    others = [] if cohort is None or chosen is None else [c for c in cohort.causes if c not in counted]
    if not others:
        return model.hazard(rows, **path).risk(options.risk, **limits)
    if options.reference:
        raise DataError(
            "The risk of one cause needs the rates of the others, which the reference does not describe. "
            "Leave out --reference, or count every cause."
        )
    fits = {", ".join(map(str, counted)): model, ", ".join(map(str, others)): model.update(cause=others)}
    hazards = CompetingRisks({name: each.hazard(rows, **path) for name, each in fits.items()})
    return hazards.cumulative_incidence(options.risk, **limits)
