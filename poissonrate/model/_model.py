"""What a fit consists of: a part that can be saved, and a part that holds the data."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.memory import check_size
from poissonrate._core.notes import Note
from poissonrate._core.region import Region
from poissonrate.curves.rates._grid import Influence, Parameters
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import UnavailableError
from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation._sandwich import cluster_influence
from poissonrate.estimation.smoothing._grouped_estimate import GroupedEstimate
from poissonrate.formula._design import Design
from poissonrate.formula._variables import Variable
from poissonrate.model._call import Call
from poissonrate.model._statistics import Statistics
from poissonrate.model.forms._form import Form
from poissonrate.model.smooths._summary import SmoothFacts
from poissonrate.study._denominator import Denominator
from poissonrate.study._study import Scale, Study
from poissonrate.study.time_terms._holding import hold_design

if TYPE_CHECKING:
    from poissonrate.model.hazards._request import CurveRequest


@dataclass(frozen=True)
class Specification:
    """What was fitted, in words that are fit for JSON.

    Attributes
    ----------
    kind
        "table", "follow-up", "cox" or "fine-gray".
    raw_columns
        The exit and event columns of follow-up, by which its own records are recognised in `newdata`.
    """

    formula: str
    kind: str
    engine: str
    family: str
    variance: str
    cause: str | None
    weights: str | None
    cluster: str | None
    raw_columns: tuple[str, ...]

    @property
    def without_wald(self) -> str:
        """What to do about an estimate that rests on cells without events."""
        if self.kind == "fine-gray":
            return "merge bands or levels"
        if self.variance == "robust":
            refit = 'a fit with variance="model" and no cluster='
            return f'take method="profile" of {refit}, or merge bands or levels'
        return 'use method="profile", or merge bands or levels'

    @property
    def ratio(self) -> str:
        """What an exponentiated coefficient is."""
        return {"fine-gray": "subdistribution_hazard_ratio", "cox": "hazard_ratio"}.get(
            self.kind, "rate_ratio"
        )


@dataclass(frozen=True, eq=False)
class Model:
    """A loaded model has `saved_digest` in place of `call`, `study` and `maximum`, which hold data."""

    spec: Specification
    statistics: Statistics
    notes: tuple[Note, ...]
    design: Design
    estimate: Estimate
    scales: Mapping[str, Scale]
    denominator: Denominator
    held: tuple[str, ...]
    call: Call | None = None
    study: Study | None = None
    maximum: Maximum | None = None
    saved_digest: str = ""
    form: Form = field(default_factory=Form)
    smooths: tuple[SmoothFacts, ...] = ()
    saved_with: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)

    def data(self, task: str) -> tuple[Study, Maximum]:
        if self.study is None or self.maximum is None:
            raise _needs_data(task)
        return self.study, self.maximum

    def recall(self, task: str) -> Call:
        if self.call is None:
            raise _needs_data(task)
        return self.call

    @cached_property
    def as_fitted(self) -> "Model":
        """For the study's own rows, on which held variables read columns of their own."""
        return replace(self, design=hold_design(self.design, self.held, self.scales), held=())

    @property
    def remedy(self) -> str:
        """`Specification.without_wald`, for a fit that may have been loaded."""
        if isinstance(self.estimate, GroupedEstimate):
            return "merge bands or levels"
        needs_data = self.study is None and self.spec.variance != "robust"
        return "fit the model again and " * needs_data + self.spec.without_wald

    @property
    def ratio(self) -> str:
        """What a coefficient gives: exponentiated, or under the identity link as it is."""
        if self.form.link == "identity":
            return "rate_difference"
        if self.form.role == "ratio" or self.denominator.kind == "expected":
            return "smr_ratio"
        return "excess_rate_ratio" if self.form.role else self.spec.ratio

    @property
    def profiled(self) -> str:
        """In words, the rates that are estimated without being among the coefficients, if any are."""
        return ""

    def maximise(self, study: Study, design: Design) -> tuple[Maximum, Statistics]:
        """The likelihood of this kind of model, for other rows or terms."""
        from poissonrate.model._estimating import maximise_study

        return maximise_study(study, design)

    def refitted(self, study: Study) -> "Model":
        """On the same data in other bands."""
        from poissonrate.model._estimating import estimate_model

        return estimate_model(study, self.recall("A comparison"), quiet=True, refine=False)

    @property
    def curve_variables(self) -> tuple[Variable, ...]:
        """The expressions that are worked out for the starting point of a curve."""
        return tuple(self.design.variables)

    def curve_inputs(self, scales: Mapping[str, Scale], part: str) -> list[str]:
        """What the starting point of a curve must give."""
        from poissonrate.model.hazards._rate_grid import inputs

        return inputs(self, scales, part)

    def curve_source(self, request: "CurveRequest") -> Source:
        """The rates that the rows meet from their starting points."""
        from poissonrate.model.hazards._rate_grid import rate_source

        return rate_source(self, request)

    def criteria(self, statistics: Statistics | None = None) -> tuple[float, float, float]:
        """llf, AIC and BIC, of this fit or a like one. A quasi-likelihood has none, as in R."""
        own = statistics or self.statistics
        llf = np.nan if self.spec.variance == "quasi" else own.log_likelihood
        return llf, -2 * llf + 2 * own.parameters, -2 * llf + float(np.log(own.bic_size)) * own.parameters

    def require_likelihood(self, task: str) -> None:
        if self.spec.variance == "robust":
            raise UnavailableError(
                f"{task} needs a likelihood that can be trusted, and robust variance says that this one "
                "cannot. Use Wald limits and tests, which carry the robust variance. Where cells without "
                f"events leave none, {self.spec.without_wald}."
            )

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the data."""
        return self.saved_digest if self.study is None else self.study.fingerprint()

    def region(self) -> Region:
        self.require_likelihood("A profile")
        if isinstance(self.estimate, GroupedEstimate):
            raise UnavailableError(
                "A random intercept of so many groups is fitted without a parameter for each, so it has no "
                "profile. Use Wald or delta limits."
            )
        return self._region

    @cached_property
    def _region(self) -> Region:
        return replace(self.data("A profile")[1].region, dispersion=self.statistics.dispersion)

    def _curve_region(self) -> Region:
        if self.estimate.on_edge:
            raise UnavailableError(
                "On the edge of the valid rates, only coefficients and rates have profile limits."
            )
        return self.region()

    def influence(self) -> Influence:
        study, maximum = self.data("The covariance between two fits with robust variance")
        sample, size = study.sample(), len(self.estimate.point)
        what = f"The influence of {len(sample.clusters):,} clusters on {size:,} parameters"
        check_size(16 * len(sample.clusters) * size, what, 'Use fewer bands, or variance="model".')
        values = cluster_influence(maximum, study.by_row(study.clusters(), len(maximum.parameters)))
        return Influence(sample, values)

    @cached_property
    def parameters(self) -> Parameters:
        spec, estimate = self.spec, self.estimate
        identity = repr((self.fingerprint, spec.formula, spec.cause, spec.variance, spec.cluster)).encode()
        key = hashlib.sha256(identity + np.ascontiguousarray(estimate.point).tobytes()).hexdigest()
        if isinstance(estimate, GroupedEstimate):
            key = estimate.identify(identity)
        influence = self.influence if spec.variance == "robust" else None
        return Parameters(
            key,
            estimate.point,
            estimate.covariance * (np.nan if estimate.on_edge else 1),
            self._curve_region,
            influence,
            self.remedy,
            self.saved_with,
        )


def _needs_data(task: str) -> UnavailableError:
    return UnavailableError(f"{task} needs the data, which a saved fit does not hold. Fit the model again.")
