"""`cox`: Cox's model, which is the rate model with a rate for each event time, profiled out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import check_choice, first_few, suggest, warn
from poissonrate._core.notes import remark, warn_of
from poissonrate.curves.rates._jumps import JumpRates
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import DataError, FitWarning
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._influence import rate_influence, scores_by_line
from poissonrate.estimation.profiled._likelihood import Partial, add_up
from poissonrate.estimation.profiled._trend import schoenfeld_residuals
from poissonrate.estimation.profiled._within import maximise_within
from poissonrate.followup._cohort import Cohort
from poissonrate.formula._design import Design
from poissonrate.formula._freeze import caller_namespace
from poissonrate.formula._variables import Variable
from poissonrate.model._call import Call, record_call
from poissonrate.model._ratefit import RateFit
from poissonrate.model._statistics import Statistics
from poissonrate.model.forms._population import reference_for
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.profiled._baseline import Baseline, jump_grid
from poissonrate.model.profiled._estimating import assemble, refuse_other_forms, refuse_penalties
from poissonrate.model.profiled._face import ProfiledFit
from poissonrate.model.profiled._model import ProfiledModel, line_clusters, no_profile
from poissonrate.model.profiled._schoenfeld import SchoenfeldTest, schoenfeld_test
from poissonrate.study._options import Options
from poissonrate.study._study import Scale, Study
from poissonrate.study.profiled._cox_study import CoxStudy, cox_study


def cox(formula: str, data: Any, *, along: str | None = None, ties: str = "efron", **options: Any) -> RateFit:
    """Fit Cox's proportional hazards model, as R's ``coxph``.

    Parameters
    ----------
    formula : str
        ``"Surv(years, died) ~ sex + strata(centre)"``, or ``"~ sex"`` with a `FollowUp`. Terms in time, such
        as ``sex:log(time)`` or a spline in another scale, are read at the event times.
    data : table or FollowUp
    along : str, optional
        The time scale of the baseline. Needless where there is only one.
    ties : {"efron", "breslow"}
    **options
        `cause`, `censored`, `weights`, `variance`, `cluster` and `engine`, as in `fit`. As in R, weights
        that are not whole numbers make the variance robust, unless `variance` is given. On follow-up
        with states, `cause` may be a state.

    Returns
    -------
    RateFit
        Its ratios are hazard ratios, its ``llf`` is the partial likelihood, and its curves are steps.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"t": [1, 1, 6, 6, 8, 9], "died": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]}
    >>> pr.cox("Surv(t, died) ~ x", people).params.round(4).tolist()
    [1.6769]
    """
    function = partial(_fit, chosen="variance" in options)
    settings = Options().changed({**options, "along": along, "ties": ties})
    return function(record_call(function, formula, data, settings, caller_namespace()))


def _fit(call: Call, *, chosen: bool, quiet: bool = False) -> RateFit:
    """`chosen` says that the variance is the user's choice."""
    options, cohort = call.options, call.cohort()
    check_choice(options.ties, "ties", ("efron", "breslow"))
    if cohort is None:
        raise DataError(
            "cox needs each person's times: Surv(years, died) on the left, or a FollowUp as the data. For a "
            'table of events and person-time, use fit() with absorb="the column of time bands".'
        )
    check_risk_set_options(call, cohort, "cox")
    if options.censoring_by or options.censoring_variance:
        raise DataError("censoring_by= and censoring_variance= are for fine_gray().")
    study = cox_study(call.formula, cohort, options, call.namespace, _choose_scale(cohort, options.along))
    refuse_penalties(study, "cox")
    weights = np.exp(study.risk_sets.log_weight)
    if not chosen and options.variance_kind == "model" and not np.allclose(weights, weights.round(), 1e-9, 0):
        call = replace(call, function=partial(_fit, chosen=True), options=replace(options, variance="robust"))
        note = remark("The weights are not whole numbers, so they are taken for sampling weights.")
        study = replace(study, options=call.options, notes=(*study.notes, note))
    warn_of(() if quiet else study.notes)
    fitted = maximise_risk_sets(study, study.design)
    return CoxFit(assemble(CoxModel, "cox", call, study, fitted, study.risk_sets.origin, quiet=quiet))


def check_risk_set_options(call: Call, cohort: Cohort, task: str) -> None:
    refuse_other_forms(call.formula, call.options, task)
    if call.options.absorb is not None:
        raise DataError(f"{task} has no absorb=. In cox(), write strata({call.options.absorb}) instead.")
    if call.options.expected is not None or call.formula.offsets:
        raise DataError(
            f"{task} takes no offset() or expected=. Make it a covariate; for reference rates, use fit()."
        )
    cohort.require_memory(task)


def _choose_scale(cohort: Cohort, along: str | None) -> str:
    scales = [scale for scale in cohort.scales if scale not in cohort.clocks]
    if along is None and len(scales) > 1:
        raise DataError(f"Say with along= on which of the time scales {first_few(scales)} the baseline lies.")
    if along is not None and along not in cohort.scales:
        raise DataError(f"along: there is no time scale {along!r}. {suggest(along, cohort.scales)}")
    return along or scales[0]


def maximise_risk_sets(study: Study, design: Design) -> tuple[Maximum, Statistics]:
    assert isinstance(study, CoxStudy)
    family = Partial(efron=study.options.ties == "efron")
    maximum = maximise_within(study.model_matrix(design), family, design.names)
    sets, (people, events, time) = study.risk_sets, study.size
    weighted = float(np.exp(sets.log_weight[sets.lines.cause > 0]).sum())
    sizes = people, float(events), time, max(weighted, 1)
    return maximum, Statistics(*sizes, maximum.value, maximum.estimate.rank, np.inf)


@dataclass(frozen=True, eq=False)
class CoxModel(ProfiledModel):
    """A loaded model has its `saved` baseline and ties in place of the data."""

    saved: tuple[Baseline, str] | None = None

    @property
    def cox_study(self) -> CoxStudy:
        study = self.data("This")[0]
        assert isinstance(study, CoxStudy)
        return study

    @property
    def origin(self) -> Ints:
        return self.cox_study.risk_sets.origin

    @property
    def ties(self) -> str:
        return self.saved[1] if self.saved else str(self.cox_study.options.ties)

    @cached_property
    def baseline(self) -> Baseline:
        if self.saved:
            return self.saved[0]
        baseline = Baseline.of(self.cox_study, self.rates)
        robust = self.spec.kind == "cox" and self.pulls is not None
        return replace(baseline, inflation=self._inflation(baseline.time)) if robust else baseline

    def _inflation(self, time: Floats) -> float:
        """Judged by the cumulative baseline over the first half of the event times."""
        (study, maximum), rates = self.data("A curve"), self.rates
        early, share = time <= np.median(time), np.exp(rates.log_rate - rates.log_rate.max())
        cluster = line_clusters(study, self.origin)
        pulls = rate_influence(replace(maximum, family=Partial()), cluster, np.where(early, 0, -1), share)
        ratio = float(np.sum(pulls**2) / (share[early] ** 2 @ rates.variance[early]))
        return ratio if ratio > 1 + max(0.5, 4 * np.sqrt(2 / len(pulls))) else 1.0

    @property
    def strata(self) -> tuple[Variable, ...]:
        return self.saved[0].strata if self.saved else self.cox_study.strata

    @property
    def profiled(self) -> str:
        strata = self.strata
        within = f" for each {' and '.join(sorted(variable.label for variable in strata))}" * bool(strata)
        return f"any along {next(iter(self.scales))}{within}, with {self.ties.capitalize()}'s ties"

    def maximise(self, study: Study, design: Design) -> tuple[Maximum, Statistics]:
        return maximise_risk_sets(study, design)

    @property
    def curve_variables(self) -> tuple[Variable, ...]:
        return (*self.design.variables, *self.strata)

    def curve_inputs(self, scales: Mapping[str, Scale], part: str) -> list[str]:
        columns = [*self.design.columns, *self.baseline.columns]
        return list(dict.fromkeys(name for name in columns if name != next(iter(scales))))

    def curve_source(self, request: CurveRequest) -> Source:
        reference_for(self, request.part)
        request.plan.refuse("Cox")
        if (inflation := self.baseline.inflation) > 1:
            warn(
                "As in R's survfit, a Cox curve is robust in its coefficients only. Here the clusters or "
                f"weights make the baseline vary {inflation:.1f} times as much as it allows, so the limits "
                "are too narrow. Take the curve from fit(), with a spline in time and the same variance.",
                FitWarning,
            )
        grid = jump_grid(self, self.baseline, request.frame, request.scales, request.hold)
        return JumpRates(replace(grid, parameters=replace(grid.parameters, region=no_profile)))


class CoxFit(ProfiledFit):
    """What `cox` returns."""

    _model: CoxModel
    _instead = (
        "Use hazard() for risks and residuals() for each person, or fit() with a term in time for rates."
    )

    def predict_rate(self, newdata: Any = None, per: float = 1, **options: Any) -> pd.DataFrame:
        self._refuse("predict_rate()")

    def predict_count(self, newdata: Any = None, **options: Any) -> pd.DataFrame:
        self._refuse("predict_count()")

    def _ratio_of_rows(self, newdata: Any, reference: Any, method: str, alpha: float) -> pd.DataFrame:
        """Both sides must be at one time, in one stratum."""
        model, strata = self._model, self._model.strata
        shared = [next(iter(model.scales)), *(name for variable in strata for name in variable.columns)]
        return self._ratio_within(shared, newdata, reference, method, alpha)

    def _score_test(self, *arguments: Any) -> SchoenfeldTest:
        return schoenfeld_test(self._model, *arguments)

    def residuals(self, kind: str = "deviance") -> Any:
        """For each person: "deviance" or "martingale"; or, with a column for each coefficient, "score" or
        "dfbeta". "schoenfeld" has a row for each event, indexed by its time.
        """
        kinds = ("deviance", "martingale", "response", "pearson", "score", "dfbeta", "schoenfeld")
        check_choice(kind, "kind", kinds)
        if kind in kinds[:4]:
            return super().residuals(kind)
        study, maximum = self._model.data("residuals()")
        coefficients = maximum.estimate.coefficients()
        finite = np.asarray(~coefficients.real_excess.any(axis=1))
        if kind == "schoenfeld":
            values, index = self._schoenfeld(maximum)
        else:
            person, outcomes = pd.factorize(study.subjects())[0][self._model.origin], study.outcomes()
            values, index = (
                add_up(person, scores_by_line(maximum, len(person)), len(outcomes)),
                outcomes.index,
            )
            values = values if kind == "dfbeta" else values / outcomes.weight.to_numpy()[:, None]
        found = np.full((len(index), len(finite)), np.nan)
        to_coefficients = coefficients.free[finite]
        through = maximum.estimate.covariance @ to_coefficients.T
        found[:, finite] = values @ (through if kind == "dfbeta" else np.linalg.pinv(to_coefficients, 1e-300))
        return pd.DataFrame(found, index, self._model.design.names)

    def _schoenfeld(self, maximum: Maximum) -> tuple[Floats, pd.Index]:
        sets, (values, number, _) = self._model.cox_study.risk_sets, schoenfeld_residuals(maximum)
        return values, pd.Index(sets.set_time[number], name=sets.along)
