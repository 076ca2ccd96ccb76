"""RateFit: a fitted rate model and all that can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from poissonrate._core.messages import count
from poissonrate.curves._competing import CompetingRisks
from poissonrate.curves._hazard import Hazard
from poissonrate.errors import DataError
from poissonrate.formula._freeze import caller_namespace
from poissonrate.model import (
    _compare,
    _diagnostics,
    _predicted_rates,
    _proportional,
    _rate_contrasts,
    _to_statsmodels,
    _wald,
)
from poissonrate.model._coefficients import Coefficients
from poissonrate.model._model import Model
from poissonrate.model.hazards import _hazards

if TYPE_CHECKING:
    from poissonrate.report._summary import Summary


class RateFit(Coefficients):
    """A fitted rate model. `fit`, `cox`, `fine_gray` and `load` make one.

    Examples
    --------
    >>> import poissonrate as pr
    >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
    >>> model.drop1().lr_statistic.round(1).tolist()
    [11.9, 893.8]
    """

    def summary(self, *, method: str = "wald", alpha: float = 0.05) -> "Summary":
        """People, events, person-time, what was left out, and the rate ratios, ready to print."""
        from poissonrate.report._summary import summarize_fit

        return summarize_fit(self._model, method=method, alpha=alpha)

    def predict_rate(
        self,
        newdata: Any = None,
        per: float = _predicted_rates.AS_FITTED,
        *,
        method: str = "wald",
        alpha: float = 0.05,
        history: Mapping[str, Any] | None = None,
        along: str | None = None,
    ) -> pd.DataFrame:
        """The rate on each row of `newdata`, per `per` units of person-time; no person-time is needed.

        A time scale is taken at the value given, so a spline gives a smooth curve. `method` is "wald" or
        "profile". With ``expected=`` the result is the SMR, or the excess rate. With `per` left out, a fit
        with ``offset(log(pyears / 1000))`` gives rates per 1,000. A `history`, as in `hazard`, sets the
        exposures and their clocks from each row's value of `along`.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.predict_rate({"smoker": [0, 1], "age": 60}, per=1000).estimate.round(2).tolist()
        [5.03, 7.17]
        """
        return _predicted_rates.predict_rate(self._model, newdata, per, method, alpha, history, along)

    def predict_count(
        self, newdata: Any = None, *, method: str = "wald", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Expected events, with limits for that expectation and not for a future count.

        `newdata` gives person-time as the fitted table did, or for a fit to follow-up in a column
        ``person_time``. Without it, the result is for each row or person of the fit.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.predict_count({"smoker": 1, "age": 60, "pyears": 2000}).estimate.round(1).tolist()
        [14.3]
        """
        if newdata is None:
            return _diagnostics.own_counts(self._model, method, alpha)
        return _predicted_rates.predict_count(self._model, newdata, method, alpha)

    def rate_ratio(
        self, newdata: Any, reference: Any, method: str = "wald", *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The rate on each row of `newdata` over the rate at `reference` (one row, or one for each).

        A column that only one of them gives holds for both, and covariates that cancel may be left out.
        `reference` may instead be another fit, with the same unit of time, which is read on the same rows.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.rate_ratio({"smoker": 1}, {"smoker": 0}).estimate.round(3).tolist()
        [1.426]
        """
        if not isinstance(reference, RateFit):
            return self._ratio_of_rows(newdata, reference, method, alpha)
        if method != "wald":
            raise DataError(
                "Two fits have only Wald limits. For a profile, fit one model with an interaction."
            )
        return self._contrast(newdata, reference, ratio=True, per=1, alpha=alpha)

    def rate_difference(
        self, newdata: Any, reference: Any, per: float = _predicted_rates.AS_FITTED, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The rate on each row of `newdata` less the rate at `reference`, with Wald limits on that scale.

        `reference` is as in `rate_ratio`, and `per` as in `predict_rate`. No covariate cancels here.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.rate_difference({"smoker": 1, "age": 60}, {"smoker": 0}, 1000).estimate.round(2).tolist()
        [2.14]
        """
        return self._contrast(newdata, reference, ratio=False, per=per, alpha=alpha)

    def _ratio_of_rows(self, newdata: Any, reference: Any, method: str, alpha: float) -> pd.DataFrame:
        return _predicted_rates.rate_ratio(self._model, newdata, reference, method, alpha)

    def _contrast(
        self, newdata: Any, reference: Any, *, ratio: bool, per: float, alpha: float
    ) -> pd.DataFrame:
        if isinstance(reference, RateFit):
            model, reference = self._with_rates(newdata), reference._with_rates(newdata)
        else:
            model = self._with_rates(newdata, reference)
        return _rate_contrasts.rate_contrast(model, newdata, reference, ratio=ratio, per=per, alpha=alpha)

    def _with_rates(self, *tables: Any) -> Model:
        """A model whose coefficients give the whole rate on the rows of these tables."""
        return self._model

    def hazard(
        self,
        newdata: Any = None,
        *,
        along: str | None = None,
        breaks: Any = None,
        hold: str | Sequence[str] = (),
        part: str = "total",
        history: Mapping[str, Any] | None = None,
    ) -> Hazard:
        """One hazard curve for each row of `newdata`, to be turned into risks and lifetimes.

        Parameters
        ----------
        newdata : table or dict
            Starting points: the covariates, the other time scales' values and, if it is not the first
            break, the value of `along`. All scales advance together from there. A row with a missing
            value gets missing results.
        along : str, optional
            The time scale of the curve; for a fit to a table, a column. Needless where there is only one.
        breaks : array, optional
            For a fit to a table, the bands of `along`, unless it has ``_from`` and ``_to`` columns.
        hold : str or list of str
            Time scales that stay in their starting band.
        part : {"total", "excess", "population"}
            Of a fit with ``excess=True``. The survival of "excess" is net survival.
        history : dict, optional
            Planned changes of columns, at moments on `along`: ``{"on": 55}`` turns a column from 0 to 1,
            ``{"statin": (2, 5)}`` also back, and ``{"bmi": {2: 28, 5: 25}}`` gives it new values. A moment
            may be the name of a column of `newdata`, where a missing value means never. Clocks follow.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.hazard({"smoker": 1}).risk([70]).estimate.round(4).tolist()
        [0.1595]
        """
        return _hazards.hazards([self._model], newdata, along, breaks, hold, part, history)[0]

    def hazards(
        self,
        newdata: Any = None,
        *,
        along: str | None = None,
        breaks: Any = None,
        hold: str | Sequence[str] = (),
        history: Mapping[str, Any] | None = None,
    ) -> CompetingRisks:
        """Of a fit with ``excess=True``: the causes "excess" and "population", for crude probabilities.

        The arguments are those of `hazard`.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"t": [2, 3, 5], "d": 1, "a": 60}
        >>> cohort = pr.FollowUp(people, exit="t", event="d", at_entry={"age": "a"})
        >>> rates = pr.ReferenceRates({"age": ["0+"], "rate": [0.1]}, rate="rate")
        >>> model = pr.fit("~ 1", cohort, expected=rates, excess=True)
        >>> model.hazards({"age": 60}).cumulative_incidence(5).estimate.round(3).tolist()
        [0.518, 0.259]
        """
        if self._model.form.role != "excess":
            raise DataError(
                "hazards() is for a fit with excess=True. For one rate, use hazard(); for causes, fit_causes."
            )
        parts = ("excess", "population")
        return CompetingRisks(
            {
                p: self.hazard(newdata, along=along, breaks=breaks, hold=hold, part=p, history=history)
                for p in parts
            }
        )

    def standardize(
        self,
        over: Any,
        at: Any = None,
        *,
        along: str | None = None,
        weights: Any = None,
        breaks: Any = None,
        hold: str | Sequence[str] = (),
        part: str = "total",
        history: Mapping[str, Any] | None = None,
    ) -> Hazard:
        """One curve for each row of `at`: the survival of the people in `over`, given those values, averaged.

        `weights` is a column of `over` or an array. The curves start where `at` says, or at the first
        break; a column of `over` named like `along` plays no part. Limits treat `over` as fixed. Its rows
        with a missing value are left out, with a warning. The other arguments are those of `hazard`.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.standardize({"smoker": [0, 1]}).risk([70]).estimate.round(4).tolist()
        [0.1371]
        """
        return _hazards.standardize([self._model], over, at, along, weights, breaks, hold, part, history)[0]

    def update(self, formula: str = "~ .", **options: Any) -> "RateFit":
        """Fit again with a changed formula or options of `fit`; ``.`` stands for the old side.

        Your variables that `formula` names take their present values; the others keep those of this fit.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + offset(log(pyears))", pr.datasets.doctors())
        >>> model.update("~ . + age").formula
        'deaths ~ smoker + age + offset(log(pyears))'
        """
        call = self._model.recall("update()").changed(formula, options, caller_namespace())
        return call.function(call)

    def drop1(self) -> pd.DataFrame:
        """A likelihood-ratio test for each term that no interaction contains, on the same rows and knots."""
        return _compare.drop1(self._model)

    def wald_test(self, terms: str | Sequence[str] | None = None) -> pd.DataFrame:
        """One joint test that all the coefficients of `terms` are 0, under this fit's variance.

        A term goes by its label or its columns, as "age" for ``ns(age, df=3)``; a coefficient by its name.
        Without `terms`, each term that no interaction contains is tested. ``statistic`` is chi-square on
        ``df``; under quasi-likelihood the p-value refers ``statistic / df`` to the F distribution.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.wald_test("age").round(1)
                  term  df  statistic  p_value
        0  factor(age)   4      643.2      0.0
        """
        return _wald.wald_test(self._model, terms)

    def cross_validate(self, folds: int = 10, *, seed: int = 0) -> float:
        """The log-likelihood of each fold under the fit to the others, added up; higher is better.

        Folds hold whole people, or whole clusters, or a table's rows; the same `seed` gives the same folds
        to every model of the same data. Knots and levels are those of this fit. The result is -inf if an
        event falls where the other folds have none and so estimate a rate of 0.
        """
        return _compare.cross_validate(self._model, folds, seed)

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """For each row of a table, or each person: "deviance", "pearson" (tables) or "response".

        "martingale" is the survival analyst's name for "response": observed minus expected events.
        """
        return _diagnostics.residuals(self._model, kind)

    def goodness_of_fit(self, by: str | Sequence[str] = (), *, alpha: float = 0.05) -> pd.DataFrame:
        """On a table, the deviance and Pearson tests with their dispersion; or observed against expected.

        The counts of follow-up are not Poisson, so there, and whenever `by` names columns or split scales,
        the result is the ratio of observed to expected events in each group. Without `by` the groups are
        tenths of the events by fitted rate. Its limits treat the expected events as known, and carry the
        fit's variance.

        Where counts are too small for chi-square, a test uses the statistic's own distribution, shown by
        ``null_mean`` and ``null_sd``. Where no test holds there is no p-value, and a warning says why.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.goodness_of_fit().statistic.round(2).tolist()
        [12.13, 11.16]
        """
        return _diagnostics.goodness_of_fit(self._model, by, alpha)

    def check_proportional(
        self,
        term: str | None = None,
        *,
        along: str | None = None,
        breaks: Any = None,
        alpha: float = 0.05,
        transform: Any = None,
    ) -> _proportional.ProportionalityTest:
        """Test whether a term's rate ratio changes with time, and estimate it in each band.

        The bands are the fit's if there are six at most, and otherwise four with about equal events, unless
        `breaks` gives them. The test is by likelihood ratio, or by Wald under robust variance. The result
        has ``statistic``, ``df``, ``p_value``, ``rate_ratios`` and ``plot()``. Where the term interacts with
        other covariates, the ratios hold at their reference levels, or at 0.

        Without a `term`, or with a `transform`, a Cox or Fine-Gray fit gets the score test of R's ``cox.zph``
        instead, for a trend with that function of time: "km" (the default), "rank", "identity", "log" or your
        own. The result then also has ``tests``, by term and global, and the scaled Schoenfeld ``residuals``.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> round(model.check_proportional("smoker").p_value, 3)
        0.016
        >>> people = {"t": [1, 1, 6, 6, 8, 9], "died": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]}
        >>> pr.cox("Surv(t, died) ~ x", people).check_proportional().tests.term.tolist()
        ['x', 'GLOBAL']
        """
        if term is None or transform is not None:
            return self._score_test(term, transform, along, breaks, alpha)
        return _proportional.check_proportional(self._model, term, along, breaks, alpha)

    def _score_test(self, *arguments: Any) -> _proportional.ProportionalityTest:
        raise _proportional.needs_risk_sets(self._model)

    def to_statsmodels(self) -> Any:
        """statsmodels' ``GLMResults`` with this fit's estimates, covariance and formula.

        It answers as ``smf.glm(..., exposure=)`` on the same rows does; docs/statsmodels.md has the details.
        """
        return _to_statsmodels.to_statsmodels(self._model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, without any row of the data. `load` reads it."""
        from poissonrate.io._saving import save

        save(self._model, path)

    def __repr__(self) -> str:
        return f"<RateFit: {self.formula}; {count(self.events, 'event')}>"

    def _repr_html_(self) -> str:
        return self.summary().to_html()
