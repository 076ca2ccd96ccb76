"""Fine and Gray's model on risk sets. Its baseline is shown as a band for each event time."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.band_names import band_labels
from poissonrate._core.intervals import wald_limits
from poissonrate._core.results import ESTIMATE_COLUMNS
from poissonrate.curves.rates._jumps import JumpRates
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import UnavailableError
from poissonrate.estimation._estimate import Linear
from poissonrate.estimation.profiled._influence import rate_influence, rate_products
from poissonrate.estimation.profiled._likelihood import add_up
from poissonrate.formula._design import MAX_COEFFICIENTS, Design, Term
from poissonrate.formula._freeze import constant
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable
from poissonrate.model import _prediction
from poissonrate.model._coefficients import model_of
from poissonrate.model._diagnostics import NO_EXPECTED
from poissonrate.model._inference import exponentiated
from poissonrate.model._model import Model
from poissonrate.model._predicted_rates import AS_FITTED
from poissonrate.model._ratefit import RateFit
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.profiled._baseline import jump_grid, set_times
from poissonrate.model.profiled._cox import CoxModel
from poissonrate.model.profiled._face import ProfiledFit, differing_column
from poissonrate.model.profiled._intercepts import as_ordinary, with_intercepts
from poissonrate.model.profiled._model import line_clusters
from poissonrate.model.profiled._schoenfeld import SchoenfeldTest, schoenfeld_test


@dataclass(frozen=True, eq=False)
class FineGrayModel(CoxModel):
    """The baseline's term is written as `label`, after `before` of the other terms."""

    label: str = ""
    before: int = 0

    @cached_property
    def breaks(self) -> Floats:
        """A band ends at each event time. The last may have no event, and so a rate of 0."""
        sets, time = self.cox_study.risk_sets, set_times(self.cox_study)
        return np.concatenate([sets.moments[:1], time, sets.moments[-1:][sets.moments[-1:] > time[-1]]])

    @cached_property
    def band_term(self) -> Term:
        along, cohort = self.cox_study.along, self.cox_study.cohort
        labels = band_labels(self.breaks, cohort.dates if along == cohort.calendar else None)
        state = {
            "breaks": self.breaks.tolist(),
            "labels": labels,
            "right": True,
            "closed": True,
            "slack": 1e-13,
        }
        node = Node("transform", "band", (Node("name", along), *map(constant, state.values())), tuple(state))
        factor = Variable(self.label, node, {}, tuple(labels))
        return Term((factor,), (not self.recall("This").formula.intercept,), self.spec.engine)

    @cached_property
    def whole_design(self) -> Design:
        terms, band = self.design.terms, self.band_term
        intercept = [Term((), (), self.spec.engine)] * (not band.full[0])
        return Design((*intercept, *terms[: self.before], band, *terms[self.before :]))

    @cached_property
    def order(self) -> Ints:
        """Puts a value for each band, then one for each other coefficient, in the order of `whole_design`."""
        bands, lead = len(self.breaks) - 1, int(not self.band_term.full[0])
        cut = bands + sum(term.width for term in self.design.terms[: self.before])
        return np.asarray(np.r_[:lead, bands:cut, lead:bands, cut : bands + len(self.design.names)], np.int64)

    def _from_first(self, values: Floats) -> Floats:
        """With an intercept, the bands after the first are differences from it."""
        found = values.copy()
        found[1:] -= values[:1] * (not self.band_term.full[0])
        return found

    @cached_property
    def _band_parts(self) -> Linear:
        """What the other coefficients add to the bands'. As in R, the aliased ones are out of the model."""
        centre, boundary = self.rates.centre, self.estimate.boundary
        excess = centre.excess * (np.arange(centre.excess.shape[1]) < boundary)
        return Linear(
            -self._from_first(centre.free), -self._from_first(excess), centre.size + centre.size[:1]
        )

    def _padded(self, values: Floats, last: float) -> Floats:
        return np.append(values, np.full(len(self.breaks) - 1 - len(values), last))

    @cached_property
    def band_values(self) -> Floats:
        own = self.rates.log_rate - np.log(np.diff(self.breaks)[: len(self.rates.log_rate)])
        return self._padded(self._from_first(own) + self.estimate.values(self._band_parts), -np.inf)

    @cached_property
    def band_errors(self) -> Floats:
        """The diagonal of the sandwich, without the rest of it."""
        (study, maximum), parts = self.data("This"), self._band_parts
        cluster, sets = line_clusters(study, self.origin), np.arange(len(parts))
        assert self.pulls is not None
        first = rate_influence(maximum, cluster, np.where(sets, -1, 0), np.ones(len(sets)))
        others = np.hstack([first, self.pulls])
        squares, products = rate_products(maximum, cluster, others, apart=study.options.cluster is None)
        own = squares + (sets > 0) * (not self.band_term.full[0]) * (squares[0] - 2 * products[:, 0])
        shared = 2 * self._from_first(products[:, 1:]) + parts.free @ self.estimate.covariance
        errors = np.sqrt((own + np.einsum("ij,ij->i", shared, parts.free)).clip(0))
        return self._padded(np.where(parts.real_excess.any(axis=1), np.nan, errors), np.nan)

    @cached_property
    def banded(self) -> RateFit:
        """The same fit with the bands as ordinary coefficients."""
        bands, sets, along = len(self.breaks) - 1, len(self.rates.log_rate), self.cox_study.along
        if bands > MAX_COEFFICIENTS:
            raise UnavailableError(
                f"This needs the covariance of the baseline's {bands:,} bands, and the limit is "
                f"{MAX_COEFFICIENTS:,}. Fit again with breaks=. Coefficients and curves need no breaks."
            )
        numbers = self._padded(np.arange(float(sets)), -1).astype(np.int64)
        estimate = with_intercepts(self, numbers, -np.log(np.diff(self.breaks)))
        to_coefficients, aliasing = (
            np.vstack([self._from_first(x[:bands]), x[bands:]])[self.order]
            for x in (estimate.to_coefficients, estimate.aliasing)
        )
        estimate = replace(
            estimate, to_coefficients=to_coefficients, aliasing=aliasing, aliased=estimate.aliased[self.order]
        )
        # Terms in time are read where the bands end, at the event times.
        scale = replace(self.scales[along], breaks=self.breaks, values={along: self.breaks[1:]})
        whole = as_ordinary(self, self.whole_design, estimate, scales={**self.scales, along: scale})
        return RateFit(BandedModel.of(whole, self))

    def curve_source(self, request: CurveRequest) -> Source:
        request.plan.refuse("Fine-Gray")
        return _jump_rates(self, request, self.breaks, self.joint_covariance)


def _jump_rates(
    model: CoxModel, request: CurveRequest, breaks: Floats, covariance: Callable[[Ints, Floats], Floats]
) -> Source:
    along, scales = request.along, request.scales
    own = {**scales, along: replace(scales[along], breaks=breaks[[0, -1]])}
    grid = jump_grid(model, model.baseline, request.frame, own, request.hold)
    return JumpRates(replace(grid, origin=float(breaks[0]), covariance=covariance))


@dataclass(frozen=True, eq=False)
class BandedModel(Model):
    """The bands as coefficients, which is what is saved. Curves still come from the model `on_risk_sets`."""

    on_risk_sets: CoxModel = field(kw_only=True)

    @classmethod
    def of(cls, whole: Model, on_risk_sets: CoxModel) -> "BandedModel":
        return cls(**{own.name: getattr(whole, own.name) for own in fields(Model)}, on_risk_sets=on_risk_sets)

    def _joint_covariance(self, group: Ints, share: Floats) -> Floats:
        """The free parameters are those on the risk sets, and then a log rate for each set."""
        sums = add_up(group + 1, np.diag(share), int(group.max()) + 2)[1:]
        change = linalg.block_diag(np.eye(len(self.on_risk_sets.estimate.point)), sums)
        return np.asarray(change @ self.estimate.covariance @ change.T)

    def curve_source(self, request: CurveRequest) -> Source:
        request.plan.refuse("Fine-Gray")
        breaks = next(iter(self.scales.values())).breaks
        return _jump_rates(self.on_risk_sets, request, breaks, self._joint_covariance)


class FineGrayFit(ProfiledFit):
    """What `fine_gray` returns with the default baseline. Its coefficients include the baseline's bands."""

    _model: FineGrayModel
    _instead = "Fit again with breaks=."

    def _with_bands(self, bands: Floats, others: Any) -> pd.Series:
        model = self._model
        return pd.Series(np.append(bands, others)[model.order], model.whole_design.names)

    @property
    def params(self) -> pd.Series:
        return self._with_bands(self._model.band_values, super().params)

    @property
    def bse(self) -> pd.Series:
        return self._with_bands(self._model.band_errors, super().bse)

    @property
    def pvalues(self) -> pd.Series:
        return 2 * special.ndtr(-(self.params / self.bse).abs())

    def cov_params(self) -> pd.DataFrame:
        return self._model.banded.cov_params()

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        table = self.tidy(method=method, alpha=alpha)
        return pd.DataFrame(
            table[["conf_low", "conf_high"]].to_numpy(), list(table.term), ESTIMATE_COLUMNS[2:]
        )

    def tidy(self, exponentiate: bool = False, method: str = "wald", alpha: float = 0.05) -> pd.DataFrame:
        others, values, errors = super().tidy(exponentiate, method, alpha), self.params, self.bse
        results = (
            values.to_numpy(),
            errors.to_numpy(),
            *wald_limits(values.to_numpy(), errors.to_numpy(), alpha),
        )
        columns = dict(
            zip(ESTIMATE_COLUMNS, exponentiated(*results) if exponentiate else results, strict=True)
        )
        tests = {"statistic": (values / errors).to_numpy(), "p_value": self.pvalues.to_numpy()}
        table = type(others)({"term": values.index, **columns, **tests})
        table.attrs = others.attrs
        return table

    def predict_rate(self, newdata: Any = None, per: float = AS_FITTED, **options: Any) -> Any:
        return self._model.banded.predict_rate(newdata, per, **options)

    def predict_count(self, newdata: Any = None, **options: Any) -> Any:
        if newdata is None:
            raise UnavailableError(NO_EXPECTED)
        return self._model.banded.predict_count(newdata, **options)

    def _with_rates(self, *tables: Any) -> Model:
        return model_of(self._model.banded)

    def _ratio_of_rows(self, newdata: Any, reference: Any, method: str, alpha: float) -> pd.DataFrame:
        along = [self._model.cox_study.along]
        sides = _prediction.read_newdata(newdata), _prediction.read_newdata(reference, "reference")
        if differing_column(along, *sides):
            return self._model.banded.rate_ratio(*sides, method, alpha=alpha)
        return self._ratio_within(along, *sides, method, alpha)

    def _score_test(self, *arguments: Any) -> SchoenfeldTest:
        return schoenfeld_test(self._model, *arguments)

    def residuals(self, kind: str = "deviance") -> pd.Series:
        raise UnavailableError(NO_EXPECTED)

    def save(self, path: str | os.PathLike[str]) -> None:
        self._model.banded.save(path)

    def _on_rows(self, task: str) -> RateFit:
        """The weighted Poisson fit to people and bands, which is the same model unless a term is in time."""
        call = self._model.recall(task)
        if (
            self._model.cox_study.risk_sets.timed
            or call.options.censoring_by
            or call.options.censoring_variance
        ):
            self._refuse(task)
        return call.function(call, quiet=True, on_rows=True)

    def goodness_of_fit(self, by: Any = (), *, alpha: float = 0.05) -> pd.DataFrame:
        return self._on_rows("goodness_of_fit()").goodness_of_fit(by, alpha=alpha)

    def cross_validate(self, folds: int = 10, *, seed: int = 0) -> float:
        return self._on_rows("Cross-validation").cross_validate(folds, seed=seed)

    def to_statsmodels(self) -> Any:
        return self._on_rows("to_statsmodels()").to_statsmodels()
