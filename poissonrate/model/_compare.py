"""Comparing models by likelihood: side by side, term by term, and out of sample."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Floats
from poissonrate._core.progress import progress
from poissonrate._core.results import described
from poissonrate.errors import DataError, UnavailableError
from poissonrate.estimation._negative_binomial import log_probability
from poissonrate.estimation.additive._linear import EDGE
from poissonrate.formula._design import Design
from poissonrate.model._coefficients import Coefficients, model_of
from poissonrate.model._estimating import maximise_study
from poissonrate.model._model import Model
from poissonrate.model._nesting import check_same_data, check_same_likelihood, is_nested
from poissonrate.model._prediction import locate
from poissonrate.model.smooths._summary import term_test
from poissonrate.study._study import Study

if TYPE_CHECKING:
    from poissonrate.model._ratefit import RateFit


def chi_square_tail(statistic: float, df: float) -> float:
    return float(special.chdtrc(df, max(statistic, 0))) if df > 0 else np.nan


def compare(*fits: "RateFit", **named_fits: "RateFit") -> pd.DataFrame:
    """Compare fits to the same data.

    Each fit is tested against the one before it if either lies within the other, judged by their column
    spaces on the data, so different breaks or spellings are no obstacle. Under ``variance="quasi"`` the
    statistic is divided by the dispersion of the largest model, as in R.

    Returns
    -------
    DataFrame
        ``model`` (the name given, or the formula), ``llf``, ``df`` (parameters), ``aic``, ``bic``, their
        excess over the best as ``delta_aic`` and ``delta_bic``, Akaike's ``weight``, and ``lr_statistic``,
        ``lr_df`` and ``p_value``, which are NaN where the fits are not nested, or either has a penalty.

    Examples
    --------
    >>> import poissonrate as pr
    >>> age = pr.fit("deaths ~ factor(age)", pr.datasets.doctors(), person_time="pyears")
    >>> pr.compare(age=age, smoking=age.update("~ . + smoker")).lr_statistic.round(2).tolist()
    [nan, 11.86]
    """
    given = [*fits, *named_fits.values()]
    if not given or not all(isinstance(fit, Coefficients) for fit in given):
        raise DataError("compare takes fits, each as an argument of its own: compare(small, large).")
    models = [model_of(fit) for fit in given]
    names = [*(fit.formula for fit in fits), *named_fits]
    for model, name in zip(models, names, strict=True):
        check_same_likelihood(models[0], model, (names[0], name))
        model.require_likelihood("Comparing likelihoods")
        check_same_data(models[0], model, (names[0], name))
    if len({model.spec.variance for model in models}) > 1:
        raise DataError('Some of the fits have variance="quasi" and some have not. Fit them all alike.')
    models = on_common_bands(models)
    dispersion = max(models, key=lambda model: model.statistics.parameters).statistics.dispersion
    llf, aic, bic = np.transpose([model.criteria() for model in models])
    tests = [(np.nan,) * 3, *(likelihood_ratio(a, b, dispersion) for a, b in pairwise(models))]
    support = np.exp((aic.min() - aic) / 2)
    columns = {
        "model": names,
        "llf": llf,
        "df": [model.statistics.parameters for model in models],
        "aic": aic,
        "bic": bic,
    }
    columns |= {"delta_aic": aic - aic.min(), "delta_bic": bic - bic.min(), "weight": support / support.sum()}
    columns |= dict(zip(("lr_statistic", "lr_df", "p_value"), np.transpose(tests), strict=True))
    return described(pd.DataFrame(columns), "comparison")


def on_common_bands(models: Sequence[Model]) -> list[Model]:
    """Fitted again where their automatic bands differ, which would move their likelihoods apart."""
    studies, breaks = [model.data("A comparison")[0] for model in models], dict[str, Floats]()
    for study in studies:
        breaks |= {s: np.union1d(b, breaks.get(s, b)) for s, b in study.automatic_breaks.items()}
    return [
        model if (finer := study.split_at(breaks)) is study else model.refitted(finer)
        for model, study in zip(models, studies, strict=True)
    ]


def likelihood_ratio(first: Model, second: Model, dispersion: float) -> tuple[float, float, float]:
    if first.design.is_penalised or second.design.is_penalised:
        return np.nan, np.nan, np.nan
    small, large = sorted((first, second), key=lambda model: model.statistics.parameters)
    families, df = (
        (small.spec.family, large.spec.family),
        large.statistics.parameters - small.statistics.parameters,
    )
    if not df or families == ("negbin", "poisson") or not is_nested(small, large):
        return np.nan, np.nan, np.nan
    statistic = max(2 * (large.statistics.log_likelihood - small.statistics.log_likelihood) / dispersion, 0)
    p_value = chi_square_tail(statistic, df)
    if families == ("poisson", "negbin"):
        # Poisson lies on the edge of the negative binomial family, so the null distribution is a mixture.
        p_value = (p_value + (chi_square_tail(statistic, df - 1) if df > 1 else statistic == 0)) / 2
    return statistic, df, p_value


def drop1(model: Model) -> pd.DataFrame:
    model.require_likelihood("drop1()")
    study, whole, terms = model.data("drop1()")[0], model.statistics, model.as_fitted.design.terms
    rows, design = [], model.as_fitted.design
    for term in progress(design.outermost if len(terms) > 1 or model.profiled else [], "Dropping terms"):
        reduced = model.maximise(study, Design(tuple(other for other in terms if other is not term)))[1]
        df = whole.parameters - reduced.parameters
        statistic = max(2 * (whole.log_likelihood - reduced.log_likelihood) / whole.dispersion, 0)
        test = statistic, chi_square_tail(statistic, df)
        if design.is_penalised:
            residual = whole.df_resid if model.spec.variance == "quasi" else np.inf
            df, p_value = term_test(design, model.estimate, model.smooths, term, residual)
            test = np.nan, p_value
        rows.append((term.label, df, *model.criteria(reduced), *test))
    frame = pd.DataFrame(rows, columns=["term", "df", "llf", "aic", "bic", "lr_statistic", "p_value"])
    return described(frame, "comparison")


def cross_validate(model: Model, folds: int, seed: Any) -> float:
    study = model.data("Cross-validation")[0]
    cluster, distinct = pd.factorize(study.clusters(), sort=True)
    if not isinstance(folds, int) or not 2 <= folds <= len(distinct):
        raise DataError(f"folds must be a whole number from 2 to {len(distinct):,}; got {folds!r}.")
    fold, total = (np.random.default_rng(seed).permutation(len(distinct)) % folds)[cluster], 0.0
    for k in progress(range(folds), "Cross-validation"):
        maximum, statistics = maximise_study(study.subset(fold != k), study.design)
        total += _held_out(
            replace(model, estimate=maximum.estimate), study.subset(fold == k), statistics.theta
        )
    return total


def _held_out(model: Model, study: Study, theta: float) -> float:
    blocks = study.rows((), model.estimate.rank)
    if counts := study.counts:
        rates = np.concatenate([fitted_rates(model, rows.frame) for rows in blocks])
        return float(counts.weights @ log_probability(counts.events, rates * counts.person_time, theta))
    total = 0.0
    for rows in blocks:
        rates = fitted_rates(model, rows.frame)
        total += float(np.sum(special.xlogy(rows.events, rates) - rates * rows.person_time))
    return total


def fitted_rates(model: Model, frame: pd.DataFrame) -> Floats:
    if model.form.role == "excess":
        raise UnavailableError(
            "This needs each row's total rate, which an excess fit never lists. Use compare()."
        )
    fitted, form = model.as_fitted, model.form
    values = model.estimate.values(locate(fitted, form.main_terms(fitted.design.terms), frame)[0])
    least = EDGE * model.estimate.on_edge
    if form.link == "identity":
        counts, totals = model.data("This")[0].counts, model.statistics
        time = counts.person_time.sum() if counts else totals.person_time
        return np.where(values < least * totals.events / time, 0, values)
    if not (values < np.inf).all():
        raise UnavailableError(
            "Some held-out rates cannot be estimated from the other folds, because a level or band occurs in "
            "one fold only. Merge rare levels, or use wider bands."
        )
    dose = (
        model.estimate.values(locate(fitted, form.err_terms(fitted.design.terms), frame)[0])
        if form.err
        else 0
    )
    return np.asarray(np.exp(values) * np.where(1 + dose < least, 0, 1 + dose))
