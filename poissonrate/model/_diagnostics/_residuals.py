"""Each row's or person's expected events, and the residuals from them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import wald_limits
from poissonrate._core.messages import check_choice
from poissonrate._core.results import estimate_table
from poissonrate.errors import UnavailableError
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation._negative_binomial import unit_deviance
from poissonrate.estimation._products import expected as expected_events
from poissonrate.model._model import Model
from poissonrate.model._predicted_rates import predict_count
from poissonrate.model._statistics import expected_counts, pearson_residuals
from poissonrate.model.smooths._groups import through_groups
from poissonrate.study._study import Study

NO_EXPECTED = "A Fine-Gray model has no expected events per person. Use goodness_of_fit()."


def _expected_by_person(model: Model, *, gradient: bool) -> Floats:
    """Each person's expected events, unweighted, in the first column; then their gradient, if asked."""
    if model.spec.kind == "fine-gray":
        raise UnavailableError(NO_EXPECTED)
    model.form.require_log_linear("Working person by person", "Fit the table from tabulate() for this.")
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
        return predict_count(model, study.own_rows(), method, alpha)
    check_choice(method, "For the people of the fit, method", ("wald",))
    totals = _expected_by_person(model, gradient=True)
    more, own = through_groups(model)
    expected, slopes = totals[:, 0], totals[:, 1:] + more
    errors = np.sqrt(np.einsum("ij,ij->i", slopes @ model.estimate.covariance, slopes).clip(0) + own)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.exp(wald_limits(np.log(expected), errors / expected, alpha))
    keys = {(study.roles and study.roles.id) or "row": study.outcomes().index}
    about = {"quantity": "count", "groups": list(keys), "alpha": alpha, "method": "wald"}
    return estimate_table(keys, expected, errors, low, high, kind="estimates", **about)


def residuals(model: Model, kind: str) -> pd.Series:
    def expected(study: Study, maximum: Maximum) -> Floats:
        if study.counts:
            return expected_counts(study.counts, maximum)
        return _expected_by_person(model, gradient=False)[:, 0]

    return residuals_from(model, kind, expected)


def residuals_from(model: Model, kind: str, expect: Callable[[Study, Maximum], Floats]) -> pd.Series:
    """`expect` gives each row's or person's expected events, unweighted."""
    check_choice(kind, "kind", ("deviance", "pearson", "response", "martingale"))
    (study, maximum), theta = model.data("residuals()"), model.statistics.theta
    counts, outcomes = study.counts, study.outcomes()
    if kind == "pearson" and not counts:
        raise UnavailableError(
            "There are no Pearson residuals: the counts in follow-up are not Poisson, and the result would "
            'depend on the splitting. Use kind="martingale".'
        )
    events, expected = outcomes.events.to_numpy(), expect(study, maximum)
    values = events - expected
    if kind == "deviance":
        with np.errstate(divide="ignore"):
            deviance = outcomes.weight.to_numpy() * unit_deviance(events, expected, theta)
        values = np.sign(values) * np.sqrt(deviance)
    elif counts and kind == "pearson":
        values = pearson_residuals(counts, expected, theta)
    return pd.Series(values, index=outcomes.index, name=kind)
