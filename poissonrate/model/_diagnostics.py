"""Observed against expected: residuals, expected counts and goodness of fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha, exact_limits, wald_limits
from poissonrate._core.messages import check_choice
from poissonrate._core.results import described, estimate_table
from poissonrate.errors import UnavailableError
from poissonrate.estimation._negative_binomial import unit_deviance
from poissonrate.estimation._products import expected as expected_events
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._tabulate import stack_frames
from poissonrate.model._compare import chi_square_tail, fitted_rates
from poissonrate.model._model import Model
from poissonrate.model._prediction import predict_count
from poissonrate.model._statistics import expected_counts, pearson_residuals

NOT_POISSON = "the counts in follow-up are not Poisson, and the result would depend on the splitting"


def _expected_by_person(model: Model, *, gradient: bool) -> Floats:
    """Each person's expected events, unweighted, in the first column; then their gradient, if asked."""
    if model.spec.kind == "fine-gray":
        raise UnavailableError("A Fine-Gray model has no expected events per person. Use goodness_of_fit().")
    study, maximum = model.data("This")
    working = maximum.parametrisation
    totals = np.zeros((study.size.subjects, 1 + gradient * working.free))
    for block, person in study.by_row(study.subjects(), len(maximum.parameters)):
        events, slopes = expected_events(working.condition(block), maximum.parameters)
        both = np.column_stack([events, slopes @ working.embedding]) if gradient else events[:, None]
        np.add.at(totals, person, both / np.exp(block.unit_offset)[:, None])
    return totals


def own_counts(model: Model, method: str, alpha: float) -> pd.DataFrame:
    """For each row of a table, or each person over their own follow-up, with limits on the log scale."""
    study = model.data("predict_count() without newdata")[0]
    if study.counts:
        return predict_count(model, study.counts.frame, method, alpha)
    check_choice(method, "For the people of the fit, method", ("wald",))
    totals = _expected_by_person(model, gradient=True)
    expected, slopes = totals[:, 0], totals[:, 1:]
    errors = np.sqrt(np.einsum("ij,ij->i", slopes @ model.estimate.covariance, slopes).clip(0))
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.exp(wald_limits(np.log(expected), errors / expected, alpha))
    keys = {(study.roles and study.roles.id) or "row": study.outcomes().index}
    about = {"quantity": "count", "groups": list(keys), "alpha": alpha, "method": "wald"}
    return estimate_table(keys, expected, errors, low, high, kind="estimates", **about)


def residuals(model: Model, kind: str) -> pd.Series:
    check_choice(kind, "kind", ("deviance", "pearson", "response", "martingale"))
    (study, maximum), theta = model.data("residuals()"), model.statistics.theta
    counts, outcomes = study.counts, study.outcomes()
    events = outcomes.events.to_numpy()
    if counts:
        expected = expected_counts(counts, maximum)
    elif kind == "pearson":
        raise UnavailableError(f'There are no Pearson residuals: {NOT_POISSON}. Use kind="martingale".')
    else:
        expected = _expected_by_person(model, gradient=False)[:, 0]
    values = events - expected
    if kind == "deviance":
        with np.errstate(divide="ignore"):
            values = np.sign(values) * np.sqrt(
                outcomes.weight.to_numpy() * unit_deviance(events, expected, theta)
            )
    elif counts and kind == "pearson":
        values = pearson_residuals(counts, expected, theta)
    return pd.Series(values, index=outcomes.index, name=kind)


def goodness_of_fit(model: Model, by: Any, alpha: float) -> pd.DataFrame:
    whole, names = model.statistics, as_names(by)
    if names or model.spec.kind != "table":
        return _observed_against_expected(model, names, check_alpha(alpha))
    statistics, df = np.array([whole.deviance, whole.pearson]), whole.df_resid
    columns = {"test": ["deviance", "pearson"], "statistic": statistics, "df": int(df)}
    columns |= {
        "dispersion": statistics / (df or np.nan),
        "p_value": [chi_square_tail(s, df) for s in statistics],
    }
    return described(pd.DataFrame(columns), "comparison")


def _observed_against_expected(model: Model, by: Sequence[str], alpha: float) -> pd.DataFrame:
    study, width = model.data("goodness_of_fit()")[0], model.estimate.rank + 1
    limits = None if by else _tenths(model)
    parts = []
    for rows in study.rows(by, width):
        rates = fitted_rates(model, rows.frame)
        keys = rows.frame[list(by)]
        if limits is not None:
            tenth = np.searchsorted(limits[1:-1], rates * (1 - 1e-9))
            keys = pd.DataFrame({"rate_from": limits[tenth], "rate_to": limits[tenth + 1]})
        parts.append(
            _add_up(keys, np.column_stack([rows.person_time, rows.events, rates * rows.person_time]))
        )
    keys, sums = _add_up(stack_frames([keys for keys, _ in parts]), np.vstack([sums for _, sums in parts]))
    time, observed, expected = sums.T
    groups = list(keys.columns)
    keys = keys.reset_index(drop=True).assign(person_time=time, observed=observed, expected=expected)
    counts: tuple[Floats, ...] = observed, np.sqrt(observed), *exact_limits(observed, alpha)
    if model.spec.weights is not None and model.spec.variance == "robust":
        # Sampling weights make sums that are not counts, for which these limits would be far too narrow.
        counts = observed, *np.full((3, len(observed)), np.nan)
    ratios = (np.divide(x, expected, out=np.full(len(x), np.nan), where=expected > 0) for x in counts)
    about = {"quantity": "observed / expected", "groups": groups, "alpha": alpha, "method": "exact"}
    return estimate_table(keys, *ratios, kind="estimates", **about)


def _add_up(keys: pd.DataFrame, values: Floats) -> tuple[pd.DataFrame, Floats]:
    pattern, example = find_patterns((keys[name] for name in keys), len(keys))
    return keys.iloc[example], np.column_stack([np.bincount(pattern, part) for part in values.T])


def _tenths(model: Model) -> Floats:
    """Limits on the fitted rate that cut the events into up to ten equal groups."""
    blocks = model.data("goodness_of_fit()")[0].rows((), model.estimate.rank + 1)
    found = [(fitted_rates(model, r.frame[r.events > 0]), r.events[r.events > 0]) for r in blocks]
    rates, events = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(rates)
    at = np.searchsorted(np.cumsum(events[order]), events.sum() * np.arange(1, 10) / 10)
    inner = np.unique(rates[order][at]) if len(rates) else rates
    return np.concatenate([[0], inner[inner < rates.max(initial=0)], [np.inf]])
