"""`fit`: from a formula and data to a RateFit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.formula._freeze import caller_namespace
from poissonrate.model._call import Call, record_call
from poissonrate.model._estimating import estimate_model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.profiled._absorbed import fit_absorbed
from poissonrate.reference._reference_rates import ReferenceRates
from poissonrate.study._options import Options


def fit(
    formula: str,
    data: Any,
    *,
    person_time: str | None = None,
    breaks: Mapping[str, Iterable[Any]] | None = None,
    cause: Any = None,
    censored: Any = None,
    weights: Any = None,
    variance: str = "model",
    cluster: str | None = None,
    family: str = "poisson",
    engine: str = "formulaic",
    expected: ReferenceRates | str | None = None,
    excess: bool = False,
    link: str = "log",
    err: str | Sequence[str] | None = None,
    absorb: str | None = None,
) -> RateFit:
    """Fit a model for a rate, by default a log-linear one.

    Parameters
    ----------
    formula : str
        As in R: ``"deaths ~ smoker + factor(age) + offset(log(pyears))"`` for a table,
        ``"Surv(years, died) ~ band(time, [0, 1, 5]) + sex"`` for one row per person, and
        ``"~ ns(age, df=4) + sex"`` for a `FollowUp`. A formula is code: use only formulas that you trust.
    data : table or FollowUp
        A pandas, polars or Arrow table, or a dict of columns.
    person_time : str, optional
        A table's column of person-time, in place of an offset.
    breaks : dict, optional
        Where to split follow-up, as in ``{"time": [0, 1, 5]}``.
    cause : label or list of labels, optional
        Which of several causes count as events; the others end the follow-up.
    censored : label or list of labels, optional
        The values of a ``Surv()`` event that mean no event.
    weights : str or array, optional
        Multiply each row's log-likelihood, as in R's glm. They are frequency weights under the model's
        variance, and sampling weights under robust variance.
    variance : {"model", "quasi", "robust"}
        "quasi" scales by the Pearson dispersion (tables only). "robust" is the HC0 sandwich, by person on
        follow-up.
    cluster : str, optional
        A column whose values are independent clusters; implies robust variance.
    family : {"poisson", "negbin"}
        "negbin" estimates a negative binomial's theta, as R's glm.nb (tables only).
    engine : {"formulaic", "patsy"}
        Which library expands the terms and supplies the contrasts. The numbers are the same.
    expected : ReferenceRates or str, optional
        Reference rates λ*, or a table's column of expected events. The model is of the SMR: λ = λ* · exp(xβ).
    excess : bool
        With `expected`, model the excess rate of relative survival instead: λ = λ* + exp(xβ).
    link : {"log", "identity"}
        "identity" makes the coefficients rate differences: λ = xβ.
    err : str or list of str, optional
        A dose, or terms z, with an excess relative rate: λ = exp(xβ) · (1 + zγ).
    absorb : str, optional
        A column with an intercept for each of its levels, however many. They are estimated but not shown.

    Examples
    --------
    >>> import poissonrate as pr
    >>> doctors = pr.datasets.doctors()
    >>> model = pr.fit("deaths ~ smoker + factor(age)", doctors, person_time="pyears")
    >>> round(float(model.params["smoker"]), 4)
    0.3545
    """
    options = Options(
        person_time,
        breaks,
        cause,
        censored,
        weights,
        variance,
        cluster,
        family,
        engine,
        expected,
        excess,
        link,
        err,
        absorb,
    )
    return fit_call(record_call(fit_call, formula, data, options, caller_namespace()))


def fit_call(call: Call, cohort: Cohort | None = None, *, quiet: bool = False) -> RateFit:
    """`cohort` spares reading the same follow-up again."""
    options = call.options
    if options.along or options.ties or options.censoring_by or options.censoring_variance:
        raise DataError("along=, ties= and the options for censoring are for cox() and fine_gray().")
    if options.absorb is not None:
        return fit_absorbed(call, cohort, quiet=quiet)
    return RateFit(estimate_model(call.study(cohort), call, quiet=quiet))
