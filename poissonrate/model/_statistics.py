"""The statistics of a fit: its size, its likelihood and, on a table, its deviance and dispersion."""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation._negative_binomial import log_probability, unit_deviance
from poissonrate.study._blocks import total_events
from poissonrate.study._study import Counts, Study


@dataclass(frozen=True)
class Statistics:
    """All are fit for JSON.

    Attributes
    ----------
    bic_size
        A table's rows, or the events of follow-up with their weights.
    log_likelihood
        R's on a table, and the rate likelihood on follow-up. Also under quasi, where the fit shows none.
    parameters
        The number estimated, a negative binomial's θ included. Under penalties, the effective number.
    """

    nobs: int
    events: float
    person_time: float
    bic_size: float
    log_likelihood: float
    parameters: float
    theta: float
    deviance: float = np.nan
    pearson: float = np.nan
    df_resid: float = np.nan
    dispersion: float = 1.0


def fit_statistics(study: Study, maximum: Maximum, theta: float) -> Statistics:
    (subjects, events, time), counts, rank = study.size, study.counts, maximum.degrees_of_freedom
    if counts is None:
        weighted = total_events(maximum.parametrisation.blocks)
        value, compared = maximum.value, study.comparison
        if compared:  # So that it is the same rate likelihood as that of any other fit.
            value += compared.log_rates - compared.expected * study.options.excess
        return Statistics(subjects, float(events), time, max(weighted, 1), value, rank, theta)
    return count_statistics(study, expected_counts(counts, maximum), rank, theta)


def count_statistics(study: Study, expected: Floats, rank: float, theta: float) -> Statistics:
    """Of a table whose rows have these `expected` events."""
    (subjects, events, time), counts = study.size, study.counts
    assert counts is not None
    size, parameters = (subjects, float(events), time), rank + (study.options.family == "negbin")
    value = float(counts.weights @ log_probability(counts.events, expected, theta))
    deviance = float(counts.weights @ unit_deviance(counts.events, expected, theta))
    pearson = float(np.sum(pearson_residuals(counts, expected, theta) ** 2))
    return Statistics(*size, subjects, value, parameters, theta, deviance, pearson, float(subjects - rank))


def expected_counts(counts: Counts, maximum: Maximum) -> Floats:
    """Each row's expected events, through the rate of its unit."""
    rates = []
    for block in maximum.parametrisation.live:
        time = np.exp(block.unit_offset) * block.exposure.dot(np.ones(1))
        with np.errstate(over="ignore", invalid="ignore"):
            means = maximum.family.means(block, maximum.parameters)
        rates.append(np.divide(means, time, out=np.zeros(len(time)), where=time > 0))
    known = 0 if counts.reference is None else counts.reference
    return np.asarray((np.concatenate(rates)[counts.unit] + known) * counts.person_time)


def pearson_residuals(counts: Counts, expected: Floats, theta: float) -> Floats:
    spread = np.sqrt(expected * (1 + expected / theta) / counts.weights)
    return np.asarray(
        np.divide(counts.events - expected, spread, out=np.zeros(len(spread)), where=spread > 0)
    )
