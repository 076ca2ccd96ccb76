"""statsmodels' GLM and its results, with the fit's frozen design where they would use a formula engine."""

import warnings
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults

from poissonrate._core.arrays import Floats
from poissonrate.errors import UnavailableError
from poissonrate.model._model import Model
from poissonrate.model._to_statsmodels import _terms
from poissonrate.model._to_statsmodels._columns import Columns
from poissonrate.model._to_statsmodels._rows import GlmRows, formula_text


class RateData(PandasData):  # type: ignore[misc]
    columns: Columns

    @property
    def design_info(self) -> Columns:
        """A property, because statsmodels 0.14 would rebuild an attribute with patsy when it is unpickled."""
        return self.columns


class RateGLM(GLM):  # type: ignore[misc]
    """Log person-time is held in `offset`, where programs read it, and is treated as an exposure."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        results = super().fit(*args, **kwargs)
        if isinstance(self.data, RateData):  # Not so in the models that statsmodels derives from this one.
            results._results.__class__ = RateGLMResults
        return results

    def predict(
        self,
        params: Floats,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        if exog is None and exposure is not None and offset is None:
            offset = 0.0
        return super().predict(params, exog, exposure, offset, *args, **kwargs)


class RateGLMResults(GLMResults):  # type: ignore[misc]
    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        return super().predict(self._design(exog) if transform else exog, False, *args, **kwargs)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        design = self._design(exog) if transform else exog
        # statsmodels forgets transform=False when it averages, so it is shown no formula.
        results = self._copy()
        del results.model.formula
        return GLMResults.get_prediction(results, design, exposure, offset, False, *args, **kwargs)

    def get_margeff(self, *args: Any, **kwargs: Any) -> Any:
        if self.model.data.columns.model.estimate.boundary:
            raise UnavailableError(
                "Marginal effects would leave out the rows whose fitted rate is 0. Merge the levels or bands "
                "that have no events with others."
            )
        # statsmodels refuses an offset, but ignores an exposure: the effects are on the rate.
        results = self._copy()
        results.model.offset = None
        return GLMResults.get_margeff(results, *args, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Floats]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        own = _terms.term_constraints(self.model.data.columns, skip_single, combine_terms or ())
        return _terms.wald_table(self, [*own, *(extra_constraints or ())], scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: Any = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        return _terms.pairwise(self, self.model.data.columns, term_name, method, alpha, factor_labels)

    def remove_data(self) -> None:
        # statsmodels 0.14 calls super(self.__class__, self), which never ends in a subclass.
        self.__class__ = GLMResults
        try:
            GLMResults.remove_data(self)
        finally:
            self.__class__ = RateGLMResults

    def _copy(self) -> "RateGLMResults":
        results = copy(self)
        results.model = copy(self.model)
        return results

    def _design(self, exog: Any) -> Any:
        """Named columns go through the formula, unless they are the design's; an array is the design."""
        columns: Columns = self.model.data.columns
        if isinstance(exog, np.ndarray) and exog.dtype.names:
            exog = pd.DataFrame(exog)
        elif isinstance(exog, pd.Series) and exog.name in columns.model.design.columns:
            exog = exog.to_frame()
        elif isinstance(exog, pd.Series):
            exog = exog.to_frame().T.infer_objects()
        if isinstance(exog, pd.DataFrame):
            if set(exog.columns) == set(columns.names):
                return exog[columns.names]
            if list(exog.columns) == list(range(len(columns.names))):
                return exog
        return exog if exog is None or isinstance(exog, np.ndarray | list | tuple) else columns.code(exog)


def build_results(model: Model, rows: GlmRows, columns: Columns) -> Any:
    glm, through = _build_glm(model, rows, columns), columns.from_free
    scale = model.statistics.dispersion if model.spec.variance == "quasi" else None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # Of saturated tables, which are fine.
        wrapped = glm.fit(start_params=through @ model.estimate.point, maxiter=0, scale=scale)
    results, unscaled = wrapped._results, model.data("to_statsmodels()")[1].estimate.covariance
    results.normalized_cov_params = through @ unscaled @ through.T
    results.converged, results.method, results.fit_history["iteration"] = True, "poissonrate", 0
    if model.spec.variance == "robust":
        results.cov_params_default = through @ model.estimate.covariance @ through.T
        results.cov_type = "HC0" if model.spec.kind == "table" and model.spec.cluster is None else "cluster"
        results.cov_kwds = {"description": "Standard errors are robust, with no small-sample factor."}
    return wrapped


def _build_glm(model: Model, rows: GlmRows, columns: Columns) -> RateGLM:
    (exog, live), theta = columns.own(rows.covariates), model.statistics.theta
    glm = RateGLM(
        pd.Series(rows.events[live], exog.index, name=rows.response),
        exog,
        families.Poisson() if np.isinf(theta) else families.NegativeBinomial(alpha=1 / theta),
        offset=np.log(rows.person_time[live]),
        var_weights=None if rows.weights is None else rows.weights[live],
    )
    # statsmodels' numerical rank is too low where columns differ greatly in size.
    glm.df_model, glm.df_resid = exog.shape[1] - 1, exog.shape[0] - exog.shape[1]
    glm.data.__class__ = RateData
    glm.formula = glm.data.formula = formula_text(model.design, rows)
    # The frame keeps the rows whose rate is 0, so that an average over it cannot pass them over unsaid.
    glm.data.columns, glm.data.frame = columns, rows.frame
    glm._data_attr.append("data.frame")
    return glm
