"""Fine and Gray's model for the subdistribution hazard, as a weighted Poisson fit."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.formula._freeze import caller_namespace
from poissonrate.formula._terms import Formula, read_formula
from poissonrate.model._call import Call, record_call
from poissonrate.model._estimating import estimate_model
from poissonrate.model._ratefit import RateFit
from poissonrate.study._options import Options
from poissonrate.study._subdistribution import subdistribution_study


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any,
    censored: Any = None,
    breaks: Mapping[str, Iterable[Any]] | Iterable[Any] | None = None,
    along: str | None = None,
) -> RateFit:
    """Fit Fine and Gray's model, whose ``hazard().risk()`` is the cumulative incidence of `cause`.

    Parameters
    ----------
    formula : str
        ``"Surv(years, cause) ~ sex + age"``, or ``"~ sex + age"`` with a `FollowUp`. The baseline
        ``band(time)`` is added, unless the formula has a term in the time axis alone.
    data : table or FollowUp
    cause, censored
        The cause of interest, and the values that mean no event.
    breaks : array, optional
        Bands for the baseline. By default there is one for each event time, which gives the coefficients
        of R's ``cmprsk::crr``. With thousands of distinct event times, give breaks.
    along : str, optional
        The time scale of the incidence. Needless if only one scale exists, is split or is in the formula.

    Notes
    -----
    Censoring must be independent of the covariates. The variance is robust, by person, and treats the
    censoring weights as known. The hazard is a subdistribution hazard: it cannot enter `CompetingRisks` or
    give a lifetime, and ``start=`` conditions only on being free of this cause, alive or not.

    Examples
    --------
    >>> import poissonrate as pr
    >>> register = pr.datasets.simulate_register(300).assign(years=lambda d: d.left - d.diagnosed)
    >>> model = pr.fine_gray("Surv(years, cause) ~ sex", register, cause="cancer", censored="alive")
    >>> list(model.params.index)[-1]
    'sex[T.M]'
    """
    options = Options(breaks=breaks, cause=cause, censored=censored, variance="robust")
    call = record_call(partial(_fit, along=along), formula, data, options, caller_namespace())
    return call.function(call)


def _fit(call: Call, *, along: str | None, quiet: bool = False) -> RateFit:
    cohort, options = call.cohort(), call.options
    if cohort is None or options.cause is None:
        raise DataError(
            "fine_gray needs a cause, and Surv(years, cause) on the left or a FollowUp as the data."
        )
    if options.weights is not None or options.variance != "robust":
        raise DataError("A Fine-Gray fit has its own weights and robust variance; these cannot be changed.")
    cohort.require_memory("fine_gray")
    axis = _choose_scale(cohort, call, along)
    if not isinstance(options.breaks, Mapping | None):
        options = replace(options, breaks={axis: options.breaks})
    formula = _with_baseline(call.formula, axis, options.engine)
    call = replace(call, function=partial(_fit, along=axis), formula=formula)
    study = subdistribution_study(formula, cohort, options, call.namespace, axis)
    return RateFit(estimate_model(study, call, kind="fine-gray", quiet=quiet))


def _choose_scale(cohort: Cohort, call: Call, along: str | None) -> str:
    scales, breaks = cohort.scales, call.options.breaks
    named = [name for node in call.formula.variables for name in node.names()]
    named += [*cohort.breaks, *(breaks if isinstance(breaks, Mapping) else ())]
    candidates = [along] if along else [scale for scale in scales if scale in named] or scales
    if len(candidates) > 1 or candidates[0] not in scales:
        raise DataError(
            f"Say with along= on which of the time scales {first_few(scales)} incidence accumulates."
        )
    return candidates[0]


def _with_baseline(formula: Formula, axis: str, engine: str) -> Formula:
    if any(len(term) == 1 and axis in formula.variables[term[0]].names() for term in formula.terms):
        return formula
    name = axis if axis.isidentifier() else f"`{axis}`"
    return read_formula(formula.rewrite([f"band({name})", *formula.term_sources()]), engine)
