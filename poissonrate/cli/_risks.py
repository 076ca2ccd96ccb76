"""From a fit to the risks that --risk asks for."""

import argparse
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from poissonrate._core.dates import ISO
from poissonrate._core.messages import suggest
from poissonrate._core.results import causes_in
from poissonrate.cli._analysis import breaks_by_scale, is_follow_up, label
from poissonrate.cli._arguments import times
from poissonrate.curves._competing import CompetingRisks
from poissonrate.curves._hazard import curves_of
from poissonrate.errors import DataError
from poissonrate.model._coefficients import model_of
from poissonrate.model._newdata_grid import grid
from poissonrate.model._ratefit import RateFit


def fit_competing(options: argparse.Namespace, data: pd.DataFrame, model: RateFit) -> dict[str, RateFit]:
    """The model, and one for any causes that it leaves out, without which 1 − exp(−Λ) overstates the risk."""
    call = model_of(model).recall("--risk")
    cohort, chosen = call.cohort(), call.options.cause
    counted = chosen if isinstance(chosen, list) else [chosen]
    if cohort is None:
        others: list[Hashable] = [cause for cause in causes_in(data) if cause != str(chosen)]
    else:
        others = [cause for cause in cohort.causes if cause not in counted]
    own, rest = (", ".join(map(str, group)) for group in (counted, others))
    if chosen is None or not others:
        return {own: model}
    if options.reference:
        raise DataError(
            "The risk of one cause needs the rates of the others, which the reference does not describe. "
            "Leave out --reference, or count every cause."
        )
    if cohort is not None:
        return {own: model, rest: model.update(cause=others)}
    events = data[[f"events_{cause}" for cause in others]].apply(pd.to_numeric, errors="coerce")
    pooled = data.assign(**{f"events_{rest}": events.sum(axis=1, skipna=False)})
    return {own: model, rest: model.update(data=pooled, cause=rest)}


def risks(options: argparse.Namespace, data: pd.DataFrame, fits: Mapping[str, RateFit]) -> pd.DataFrame:
    first = next(iter(fits.values()))
    rows, path = _starting_points(options, data, first), _path(options)
    hazards = {name: model.hazard(rows, **path) for name, model in fits.items()}
    asked: dict[str, Any] = {"method": "profile" if options.profile else "delta", "alpha": options.alpha}
    curves = [curves_of(hazard, name) for name, hazard in hazards.items()]
    start = max(float(each.first.max()) for each in curves)
    if start and curves[0].scale not in dict(options.at):
        # A start that is given is named in the heading, and one other than 0 does not go without saying.
        asked["start"] = start
    if len(hazards) == 1:
        return next(iter(hazards.values())).risk(options.risk, **asked)
    return CompetingRisks(hazards).cumulative_incidence(options.risk, **asked)


def _path(options: argparse.Namespace) -> dict[str, Any]:
    path = {"along": options.along, "hold": options.hold, "part": options.part or "total"}
    if is_follow_up(options) or not (breaks := breaks_by_scale(options, options.along or "time")):
        return path
    along = options.along or next(iter(breaks))
    if list(breaks) != [along]:
        raise DataError(f"A table is banded already. Its risks take the breaks of {along} alone.")
    return path | {"along": along, "breaks": breaks[along]}


def _starting_points(options: argparse.Namespace, data: pd.DataFrame, model: RateFit) -> pd.DataFrame | None:
    if not options.at:
        return None
    fitted = model_of(model)
    matched = fitted.form.reference.covariates if fitted.form.reference else ()
    known = [*fitted.design.columns, *fitted.scales, *matched, *filter(None, [_path(options)["along"]])]
    if stray := [name for name, _ in options.at if name not in known]:
        raise DataError(f"--at gives {stray[0]!r}, which the model does not use. {suggest(stray[0], known)}")
    rows = grid(**{name: list(_values(name, texts, data)) for name, texts in options.at})
    # Messages name rows by their index, and these are no lines of the file.
    words = (
        " ".join(f"--at {name}={value}" for name, value in row.items()) for row in rows.to_dict("records")
    )
    return rows.set_axis(list(words))


def _values(name: str, texts: list[str], data: pd.DataFrame) -> Iterator[Any]:
    kind = data[name].dtype.kind if name in data else "f"
    for text in texts:
        try:
            if kind == "M" and ISO.fullmatch(text):
                yield pd.Timestamp(text)
            elif kind in "iuf" and re.fullmatch(r"[-.\d]+:[-.\d]+:[-.\d]+", text):
                yield from times(text)
            else:
                yield label(text, data, [name])
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise DataError(f"--at {name}: {error}.") from None
