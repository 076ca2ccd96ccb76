"""Observed against expected events in groups, with limits that follow the fit's variance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.intervals import exact_limits, normal_quantile
from poissonrate._core.messages import count, warn
from poissonrate._core.results import estimate_table
from poissonrate.errors import FitWarning
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.model._compare import fitted_rates
from poissonrate.model._model import Model
from poissonrate.study._screening import read_weights
from poissonrate.study._study import Study

# The effective number of clusters below which a group's robust variance is not estimated.
FEWEST_CLUSTERS = 4
CLUSTER = " cluster"


def observed_against_expected(model: Model, by: Sequence[str], alpha: float) -> pd.DataFrame:
    """Events whose variance is φ times their mean get φ times the exact limits of events / φ."""
    study = model.data("goodness_of_fit()")[0]
    robust = model.spec.variance == "robust" and not _single_events(study)
    keys, sums = _totals(model, study, by, clustered=robust)
    if robust:
        keys, sums, dispersion, widening = _robust_dispersion(keys, sums, alpha)
    else:
        # A negative binomial's excess grows with the mean, so it is taken at the larger of the two counts.
        excess = _over(sums[:, 3], sums[:, 2], 0) * _over(sums[:, 1], sums[:, 2], 1).clip(1)
        dispersion = model.statistics.dispersion + excess / model.statistics.theta
        widening = np.ones(len(sums))
    (time, observed, expected), scale, groups = sums.T[:3], dispersion * widening, list(keys.columns)
    divisor = "reference" if model.form.role or model.denominator.kind == "expected" else "person_time"
    keys = keys.reset_index(drop=True).assign(**{divisor: time}, observed=observed, expected=expected)
    limits = (scale * limit for limit in exact_limits(observed / scale, alpha))
    ratios = (_over(x, expected, np.nan) for x in (observed, np.sqrt(dispersion * observed), *limits))
    method = "exact" if (scale == 1).all() else "scaled exact"
    about = {"quantity": "observed / expected", "groups": groups, "alpha": alpha, "method": method}
    return estimate_table(keys, *ratios, kind="estimates", **about)


def _single_events(study: Study) -> bool:
    """Whether the subjects are independent, unweighted people with one event at most."""
    return not (study.counts or study.options.extra_columns) and study.outcomes().events.max() <= 1


def _over(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.full(len(top), float(otherwise)), where=bottom > 0))


def _totals(model: Model, study: Study, by: Sequence[str], *, clustered: bool) -> tuple[pd.DataFrame, Floats]:
    """Person-time, observed, expected, Σ w·μ² and Σ w²·μ, for each group or each cluster within it."""
    limits, parts, done = None if by else _tenths(model), [], 0
    for rows in study.rows(by, model.estimate.rank + 1):
        rates, keys = fitted_rates(model, rows.frame), rows.frame[list(by)]
        if limits is not None:
            tenth = np.searchsorted(limits[1:-1], rates * (1 - 1e-9))
            keys = pd.DataFrame({"rate_from": limits[tenth], "rate_to": limits[tenth + 1]})
        if clustered:
            subject = done + np.arange(len(rates)) if rows.person is None else rows.person
            cluster = study.options.cluster
            keys = keys.assign(**{CLUSTER: subject if cluster is None else rows.frame[cluster].array})
        weights = read_weights(rows.frame, study.options) if clustered or study.counts else 1.0
        expected, done = rates * rows.person_time, done + len(rates)
        values = rows.person_time, rows.events, expected, expected**2 / weights, expected * weights
        parts.append(_add_up(keys, np.column_stack(values)))
    return _add_up(stack_frames([keys for keys, _ in parts]), np.vstack([sums for _, sums in parts]))


def _robust_dispersion(
    keys: pd.DataFrame, by_cluster: Floats, alpha: float
) -> tuple[pd.DataFrame, Floats, Floats, Floats]:
    """The groups, their totals, their φ, and the factor on φ that puts Student's t for the normal.

    φ is Σ (observed − ratio · expected)² over the clusters, divided by the group's events. Few events
    show little of their variance, so it is never taken below that of Poisson counts with these weights.
    """
    keys = keys.drop(columns=CLUSTER)
    group, example = find_patterns((keys[name] for name in keys), len(keys))
    sums = _by_group(group, by_cluster)
    observed, expected = sums[:, 1], sums[:, 2]
    residuals = by_cluster[:, 1] - _over(observed, expected, 0)[group] * by_cluster[:, 2]
    clusters = _over(expected**2, _by_group(group, by_cluster[:, 2:3] ** 2)[:, 0], np.nan)
    if (few := clusters < FEWEST_CLUSTERS * (1 - 1e-9)).any():
        warn(
            f"There are no limits for {count(few.sum(), 'group')}, where the expected events lie in too few "
            "clusters or rows for a robust variance. Use larger groups that cut across the clusters.",
            FitWarning,
        )
    df = np.where(few, np.nan, clusters - 1)
    spread = _over(_by_group(group, residuals[:, None] ** 2)[:, 0], observed, 0) * clusters / df
    dispersion = np.maximum(spread, _over(sums[:, 4], expected, 1))
    widened = spread * (special.stdtrit(df, alpha / 2) / normal_quantile(alpha)) ** 2
    return keys.iloc[example], sums, dispersion, np.maximum(widened / dispersion, 1)


def _add_up(keys: pd.DataFrame, values: Floats) -> tuple[pd.DataFrame, Floats]:
    pattern, example = find_patterns((keys[name] for name in keys), len(keys))
    return keys.iloc[example], _by_group(pattern, values)


def _by_group(group: Ints, values: Floats) -> Floats:
    return np.column_stack([np.bincount(group, part) for part in values.T]).astype(float)


def _tenths(model: Model) -> Floats:
    """Limits on the fitted rate that cut the events into up to ten equal groups."""
    blocks = model.data("goodness_of_fit()")[0].rows((), model.estimate.rank + 1)
    found = [(fitted_rates(model, r.frame[r.events > 0]), r.events[r.events > 0]) for r in blocks]
    rates, events = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(rates)
    at = np.searchsorted(np.cumsum(events[order]), events.sum() * np.arange(1, 10) / 10)
    inner = np.unique(rates[order][at]) if len(rates) else rates
    return np.concatenate([[0], inner[inner < rates.max(initial=0)], [np.inf]])
