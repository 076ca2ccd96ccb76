"""The deviance and Pearson tests of a table, with a p-value only where one holds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import warn
from poissonrate._core.results import described
from poissonrate.errors import FitWarning
from poissonrate.model._compare import chi_square_tail
from poissonrate.model._diagnostics._null_distribution import Null, null_distributions
from poissonrate.model._model import Model
from poissonrate.model._prediction import locate
from poissonrate.model._statistics import expected_counts
from poissonrate.study._study import Counts

TESTS = ("deviance", "pearson")

# Chi-squared stands while its test at 5% has a size within these limits.
SIZES = (0.03, 0.075)
# Three cumulants do not describe a statistic more skewed than this: a few rare events decide it.
MAX_SKEWNESS = 3.0
# A saved fit with fewer events to a row than this gets no p-values.
FEW_EVENTS = 5

_NOT_SAVED = "which a saved fit does not hold. Fit the model again."
_BY_GROUP = 'goodness_of_fit(by="column") compares observed with expected events in groups.'


def table_tests(model: Model) -> pd.DataFrame:
    whole, spec = model.statistics, model.spec
    counts = None if model.study is None else model.study.counts
    statistics, df = np.array([whole.deviance, whole.pearson]), _degrees_of_freedom(model, counts)
    dispersion = statistics / (df or np.nan)
    if spec.weights is not None and spec.variance == "robust":
        dispersion = np.full(2, np.nan)  # It would grow with the scale of the sampling weights.
    table = pd.DataFrame(
        {"test": TESTS, "statistic": statistics, "df": df, "dispersion": dispersion, "p_value": np.nan}
    )
    if df > 0 and (reason := _why_no_test(model, counts)):
        warn(f"There are no p-values: {reason}", FitWarning)
    elif df > 0 and counts and not model.form.name:
        table = _with_p_values(table, _nulls(model, counts), df)
    elif df > 0:
        table["p_value"] = [chi_square_tail(statistic, df) for statistic in statistics]
        # The more rows, the less bias in each it takes to matter.
        if not counts and _events_per_row(model) < df / 3:
            warn(
                f"These p-values hold unless many counts are small. That depends on the rows, {_NOT_SAVED}",
                FitWarning,
            )
    return described(table, "comparison")


def _events_per_row(model: Model) -> float:
    return model.statistics.events / model.statistics.nobs


def _degrees_of_freedom(model: Model, counts: Counts | None) -> float:
    """A frequency weight counts as that many records. Quasi-likelihood counts rows, as in R."""
    if counts and model.spec.variance == "model" and _whole(counts.weights):
        return (
            round(float(counts.weights.sum())) - model.statistics.parameters + (model.spec.family == "negbin")
        )
    return model.statistics.df_resid if model.design.is_penalised else int(model.statistics.df_resid)


def _whole(values: Floats) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-7))


def _why_no_test(model: Model, counts: Counts | None) -> str | None:
    spec = model.spec
    if spec.variance == "robust" and spec.weights is not None:
        reason = "sums with sampling weights are not Poisson counts."
    elif spec.variance == "robust":
        reason = "the tests need independent Poisson counts, which robust variance does not assume."
    elif spec.variance == "quasi" or spec.family == "negbin":
        estimated = "the dispersion" if spec.variance == "quasi" else "theta"
        reason = f"{estimated} was estimated from these residuals, so their size cannot test the model."
    elif model.design.is_penalised:
        reason = "the smoothness was chosen to suit these residuals, so their size cannot test the model."
    elif (
        model.form.name
        and counts
        and expected_counts(counts, model.data("goodness_of_fit()")[1]).min() < FEW_EVENTS
    ):
        reason = f"some counts are too small for chi-square, and {model.form.name} has no other test."
    elif counts is None:
        doubtful = spec.weights is not None or _events_per_row(model) < FEW_EVENTS
        return f"with weights or small counts they depend on the rows, {_NOT_SAVED}" if doubtful else None
    elif not _whole(counts.weights):
        reason = "the weights are not whole numbers, and so not frequencies."
    elif counts.events.max() <= 1:
        reason = (
            "no row has more than one event, as with one row for each person, whose count is not Poisson."
        )
    else:
        return None
    return f"{reason} {_BY_GROUP}"


def _nulls(model: Model, counts: Counts) -> list[Null]:
    study, maximum = model.data("goodness_of_fit()")

    def designs() -> Iterator[Floats]:
        for rows in study.rows((), model.estimate.rank + 1):
            yield locate(model, model.design.terms, rows.frame)[0].free

    mu = expected_counts(counts, maximum)
    return null_distributions(mu, counts.weights, designs, model.estimate.covariance)


def _with_p_values(table: pd.DataFrame, nulls: list[Null], df: float) -> pd.DataFrame:
    """Where chi-squared will not do for a test, the table gains the null means and standard deviations."""
    critical, lost = float(special.chdtri(df, 0.05)), []
    for row, null in enumerate(nulls):
        statistic = table.statistic[row]
        usable = abs(null.skewness) <= MAX_SKEWNESS + np.sqrt(2 / df)
        if usable and SIZES[0] <= null.tail(critical) <= SIZES[1]:
            table.loc[row, "p_value"] = chi_square_tail(statistic, df)
        elif usable:
            values = null.tail(statistic), null.mean, np.sqrt(null.variance)
            table.loc[row, ["p_value", "null_mean", "null_sd"]] = values
        else:
            lost.append(TESTS[row])
    if lost:
        warn(
            f"There is no p-value for the {' or '.join(lost)} statistic: the expected counts are too small "
            f"for its distribution to be known. {_BY_GROUP}",
            FitWarning,
        )
    if "null_mean" in table:
        plain = table.null_mean.isna() & table.p_value.notna()
        table.loc[plain, ["null_mean", "null_sd"]] = df, np.sqrt(2 * df)
    return table
