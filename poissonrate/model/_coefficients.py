"""A fit's statsmodels-style attributes and its tables of coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.results import estimate_table
from poissonrate.errors import DataError
from poissonrate.formula._matrix import matrix_positions
from poissonrate.model._inference import exponentiated, infer, profile_curve, wald_tests
from poissonrate.model._model import Model
from poissonrate.model.smooths._table import smooth_table


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients:
    """The half of `RateFit` that reads the estimates as they are."""

    _model: Model

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._model.spec.formula

    def _by_name(self, values: Floats) -> pd.Series:
        return pd.Series(values, pd.Index(self._model.design.names), copy=False)

    @property
    def params(self) -> pd.Series:
        """Coefficients, on the log scale: ±inf where cells have no events, and NaN where aliased."""
        estimate = self._model.estimate
        return self._by_name(estimate.values(estimate.coefficients()))

    @property
    def bse(self) -> pd.Series:
        """Standard errors of the coefficients, under the chosen variance."""
        estimate = self._model.estimate
        return self._by_name(estimate.std_errors(estimate.coefficients()))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests; under quasi-likelihood they use Student's t, as in R."""
        return self._by_name(wald_tests(self._model)[1])

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance; NaN for those without a finite estimate."""
        estimate, names = self._model.estimate, self._model.design.names
        linear = estimate.coefficients()
        rows = np.where(linear.real_excess.any(axis=1, keepdims=True) | estimate.on_edge, np.nan, 1)
        return pd.DataFrame(linear.free @ estimate.covariance @ linear.free.T * rows * rows.T, names, names)

    @property
    def llf(self) -> float:
        """The log-likelihood: R's on a table (NaN under quasi), and Σ d·log λ − λ·y on follow-up."""
        return self._model.criteria()[0]

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._model.criteria()[1]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; it counts a table's rows, and the events of follow-up."""
        return self._model.criteria()[2]

    @property
    def deviance(self) -> float:
        """A table's deviance; NaN on follow-up, where it would depend on the splitting."""
        return self._model.statistics.deviance

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all the coefficients; without a penalty, their number."""
        return float(self._model.statistics.parameters - (self._model.spec.family == "negbin"))

    @property
    def df_resid(self) -> float:
        """A table's residual degrees of freedom; NaN on follow-up."""
        return self._model.statistics.df_resid

    @property
    def nobs(self) -> int:
        """The rows of a table, or the people of follow-up, that entered the fit."""
        return self._model.statistics.nobs

    @property
    def events(self) -> float:
        """The events that entered the fit, unweighted."""
        return self._model.statistics.events

    @property
    def person_time(self) -> float:
        """The person-time that entered the fit, unweighted."""
        return self._model.statistics.person_time

    @property
    def dispersion(self) -> float:
        """The Pearson dispersion under ``variance="quasi"``, and otherwise 1."""
        return self._model.statistics.dispersion

    @property
    def theta(self) -> float:
        """The θ of a negative binomial's variance μ + μ²/θ; infinite for the Poisson family."""
        return self._model.statistics.theta

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Limits of the coefficients on the log scale, by ``method="wald"`` or ``"profile"``.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.conf_int(method="profile").loc["smoker"].round(4).tolist()
        [0.1492, 0.5705]
        """
        _, _, low, high = infer(self._model, self._model.estimate.coefficients(), method, alpha)
        return pd.DataFrame({"conf_low": low, "conf_high": high}, self._model.design.names)

    def tidy(self, exponentiate: bool = False, method: str = "wald", alpha: float = 0.05) -> pd.DataFrame:
        """One row per coefficient, with limits by ``method="wald"`` or ``"profile"``.

        With `exponentiate`, the estimates are rate ratios and ``std_error`` is on that scale too;
        those of ``err=`` are excess relative rates either way.
        ``statistic`` and ``p_value`` are always the Wald test's.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.tidy(exponentiate=True).iloc[[1], :5].round(3)
             term  estimate  std_error  conf_low  conf_high
        1  smoker     1.426      0.153     1.155      1.759
        """
        model = self._model
        results = np.array(infer(model, model.estimate.coefficients(), method, alpha))
        if exponentiate and model.form.link == "identity":
            raise DataError(
                'With link="identity" the coefficients are rate differences. Leave out exponentiate.'
            )
        if exponentiate:
            ratios = matrix_positions(model.design, model.form.main_terms(model.design.terms))
            results[:, ratios] = exponentiated(*results[:, ratios])
        table = estimate_table(
            {"term": model.design.names},
            *results,
            kind="ratios",
            label="term",
            quantity=model.ratio,
            log=not exponentiate,
            alpha=alpha,
            method=method,
        )
        table["statistic"], table["p_value"] = wald_tests(model)
        return table

    def glance(self) -> pd.DataFrame:
        """The fit in one row: its size, ``df`` (the parameters), likelihood, criteria and dispersion."""
        sizes = {name: getattr(self, name) for name in ("nobs", "events", "person_time")}
        rest = ("llf", "aic", "bic", "deviance", "df_resid", "dispersion", "theta")
        return pd.DataFrame(
            [sizes | {"df": self._model.statistics.parameters} | {n: getattr(self, n) for n in rest}]
        )

    def smooths(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each smooth or random effect, and for each level of its ``by``.

        The columns are ``edf`` and its limit ``max_df``, the ``statistic`` and ``p_value`` of a test of no
        effect, a random effect's ``std_dev``, and the smoothing parameter ``sp``. ``.plot()`` draws every
        one as a rate ratio, with 1 − `alpha` limits.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + s(age, k=5)", pr.datasets.doctors(), person_time="pyears")
        >>> model.smooths()[["term", "edf", "max_df"]].round(1)
                  term  edf  max_df
        0  s(age, k=5)  3.2       4
        """
        return smooth_table(self._model, alpha)

    def profile(self, term: str, *, points: int = 41, alpha: float = 0.05) -> pd.DataFrame:
        """One coefficient's profile: ``log_likelihood_ratio``, 0 at the estimate, against its ``value``.

        The values reach somewhat past the 1 − `alpha` limits. ``.plot()`` draws the curve with its cut-off.

        Examples
        --------
        >>> import poissonrate as pr
        >>> model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
        >>> model.profile("smoker", points=3).log_likelihood_ratio.abs().round(2).tolist()
        [3.84, 0.0, 3.84]
        """
        return profile_curve(self._model, term, points, alpha)


def model_of(fit: Coefficients) -> Model:
    """The one door to what a `RateFit` holds."""
    return fit._model
