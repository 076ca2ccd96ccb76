"""Each level's rate ratio against the reference: crude, and adjusted by a model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import normal_quantile
from poissonrate._core.messages import first_few, warn
from poissonrate.classical import _strata
from poissonrate.classical._margins import Margin, Source
from poissonrate.classical._recurrence import Sandwich
from poissonrate.formula._design import Term
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit

_REFERENCE_ROW = (1.0, np.nan, np.nan)


def _blank(margin: Margin) -> Floats:
    ratios = np.full((len(margin.labels), 3), np.nan)
    ratios[margin.reference] = _REFERENCE_ROW
    return ratios


def crude_ratios(margin: Margin, method: str, alpha: float, robust: Sandwich | None) -> Floats:
    """Each level's ratio and limits against the reference."""
    ratios, base, d, y = _blank(margin), [margin.reference], margin.events, margin.person_time
    for k in margin.compared:
        pair = _strata.Strata(d[[k]], y[[k]], d[base], y[base])
        if pair.d1.any() or pair.d0.any():
            wald = method == "wald" and pair.d1.any() and pair.d0.any()
            found = (_strata.wald if wald else _strata.profile)(pair, alpha)
            ratios[k] = found.estimate, found.low, found.high
            if robust and wald:
                reach = normal_quantile(alpha) * robust.log_ratio_error(k, margin.reference)
                ratios[k, 1:] = found.estimate * np.exp([-reach, reach])
        else:
            ratios[k] = np.nan, 0, np.inf
    empty = [
        label for label, events in zip(margin.labels, d, strict=True) if label is not None and not events
    ]
    if empty and margin.compared and method == "wald":
        warn(f"No events where {margin.name!r} is {first_few(empty)}, so those ratios get profile limits.")
    return ratios


def adjusted_ratios(
    source: Source,
    margins: list[Margin],
    adjust: str | None,
    method: str,
    alpha: float,
    variance: str | None,
) -> Floats:
    """The same from one model with all the variables."""
    terms = [margin.term for margin in margins if margin.compared]
    blocks = [_blank(margin) for margin in margins]
    if not terms:
        return np.vstack(blocks)
    formula = f"{source.response} ~ {' + '.join([*terms, adjust.lstrip(' ~')] if adjust else terms)}"
    options = dict(source.fit_options)
    if source.cohort is None:
        banded = {margin.name: margin.levels.as_column() for margin in margins if margin.levels.relabelled}
        options["data"] = source.rows.assign(**banded)
    model = fit(formula, **options, variance=variance or "model")
    limits = np.array(model.conf_int(alpha=alpha, method=method))
    if (infinite := ~np.isfinite(model.params.to_numpy())).any() and method == "wald":
        # A rate of 0 has no residuals to form a sandwich from, so its one limit is the likelihood's.
        poisson = fit(formula, **options) if variance == "robust" else model
        limits[infinite] = np.asarray(poisson.conf_int(alpha=alpha, method="profile"))[infinite]
    with np.errstate(over="ignore"):
        found = pd.DataFrame(np.exp(np.column_stack([model.params, limits])), model.params.index)
    # Dropping an aliased column leaves numbers on the columns it was tied to, but they are not adjusted.
    found.loc[model_of(model).estimate.aliasing.any(axis=1)] = np.nan
    for margin, ratios in zip(margins, blocks, strict=True):
        # A level is absent from the model if all its rows miss another variable.
        ratios[margin.compared] = found.reindex(
            [f"{margin.term}[T.{margin.labels[k]}]" for k in margin.compared]
        )
        if not np.isnan(ratios[margin.compared]).all() and _is_modified(margin, model_of(model).design.terms):
            ratios[margin.compared] = np.nan
    return np.vstack(blocks)


def _is_modified(margin: Margin, terms: Sequence[Term]) -> bool:
    """Whether other terms use the variable, so that its coefficients are ratios only where those are 0."""
    own = {margin.name, f"{margin.name}_from", f"{margin.name}_to"}
    others = [term.label for term in terms if own & set(term.columns) and term.label != margin.term]
    if others:
        warn(
            f"adjust uses {margin.name!r} in {first_few(others)}, so there is no one ratio for each "
            "level, and the adjusted ratios are NaN. Take that out of adjust; or fit() the interaction, and "
            "ask its rate_ratio() for the ratios at values of your choice."
        )
    return bool(others)
