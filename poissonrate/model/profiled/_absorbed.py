"""`fit(absorb=)`: an intercept for each level of a column, estimated but not shown."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Ints
from poissonrate._core.messages import count, first_few, name_rows
from poissonrate._core.notes import remark, warn_of
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import DataError, UnavailableError
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._influence import set_totals
from poissonrate.estimation.profiled._likelihood import Partial
from poissonrate.estimation.profiled._within import maximise_within
from poissonrate.followup._cohort import Cohort
from poissonrate.formula._design import MAX_COEFFICIENTS, Design, Term
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import read_formula
from poissonrate.formula._values import level_label
from poissonrate.formula._variables import Variable
from poissonrate.model import _prediction
from poissonrate.model._call import Call
from poissonrate.model._estimating import maximise_study, on_fine_enough_bands
from poissonrate.model._model import Model
from poissonrate.model._predicted_rates import AS_FITTED
from poissonrate.model._ratefit import RateFit
from poissonrate.model._statistics import Statistics, count_statistics
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.profiled._estimating import (
    assemble,
    expected_by_row,
    refuse_other_forms,
    refuse_penalties,
)
from poissonrate.model.profiled._face import ProfiledFit, differing_column
from poissonrate.model.profiled._intercepts import as_ordinary, with_intercepts
from poissonrate.model.profiled._model import ProfiledModel, no_profile
from poissonrate.study._study import Scale, Study
from poissonrate.study.profiled._absorbing import Absorbing, AbsorbingFollowUp, absorbing

# So many levels are written out at a time.
WRITTEN = 256
# With so few levels, the time bands are chosen as if they were written out, which gives the very same fit.
FEW_LEVELS = 200


def fit_absorbed(call: Call, cohort: Cohort | None, *, quiet: bool) -> RateFit:
    refuse_other_forms(call.formula, call.options, "absorb=")
    if cohort := cohort or call.cohort():
        cohort.require_memory("absorb=")
    study = absorbing(call.study(cohort))
    refuse_penalties(study, "absorb=")
    warn_of(() if quiet else study.notes)
    return AbsorbedFit(_estimate(study, call, quiet=quiet, refine=True))


def _estimate(study: Study, call: Call, *, quiet: bool, refine: bool) -> "AbsorbedModel":
    assert isinstance(study, Absorbing)
    cautions, sets = list[str](), study.levels.set
    if refine and study.automatic_breaks and len(sets) <= FEW_LEVELS:
        written, refine = _written_out(call).study(), False
        written, _, _, cautions = on_fine_enough_bands(written, *maximise_study(written, written.design))
        study = study.split_at(written.automatic_breaks)
    fitted = _maximise(study, study.design)
    if refine:
        study, maximum, statistics, cautions = on_fine_enough_bands(study, *fitted, _maximise)
        fitted = maximum, statistics
    cautions += _ended_by_events(study)
    model = assemble(
        AbsorbedModel, study.kind, call, study, fitted, slice(None), quiet=quiet, cautions=cautions
    )
    sentence = f"{call.options.absorb!r} has {count(len(sets), 'level')}, each with a rate of its own."
    if empty := int((sets < 0).sum()):
        sentence += f" The {empty:,} without events say nothing of the ratios."
    return replace(model, notes=(remark(sentence), *model.notes), column=str(call.options.absorb))


def _ended_by_events(study: Study) -> list[str]:
    """Where an event ends follow-up, a level's few events are no Poisson counts given its person-time."""
    if not isinstance(study, AbsorbingFollowUp) or study.size.events >= 5 * (study.levels.set.max() + 1):
        return []
    records, level, ended = study.records, study.levels.level, study.records.cause > 0
    entries = pd.MultiIndex.from_arrays([level, records.entry.round(8)])
    exits = pd.MultiIndex.from_arrays([level[ended], (records.entry + records.duration)[ended].round(8)])
    if study.levels.set.max() < 10 or study.cohort.recurrent or exits.isin(entries).mean() > 0.3:
        return []
    return [
        f"Events end the follow-up, and each level of {study.options.absorb!r} has few, so a rate for each "
        f"pushes the ratios away from 1. For a matched cohort, use cox() with strata({study.options.absorb})."
    ]


def _written_out(call: Call) -> Call:
    terms = [*call.formula.term_sources(), f"factor(`{call.options.absorb}`)"]
    formula = read_formula(call.formula.rewrite(terms), call.options.engine)
    return replace(call, formula=formula, options=replace(call.options, absorb=None))


def _maximise(study: Study, design: Design) -> tuple[Maximum, Statistics]:
    """The statistics are those of the factor written out."""
    assert isinstance(study, Absorbing)
    maximum = maximise_within(study.model_matrix(design), Partial(), design.names)
    rank = maximum.estimate.rank + len(study.levels.set)
    if study.counts:
        return maximum, count_statistics(study, expected_by_row(study, maximum, slice(None)), rank, np.inf)
    (people, events, time), totals = study.size, set_totals(maximum)
    value = maximum.value + float(np.sum(special.xlogy(totals, totals) - totals))
    value += study.comparison.log_rates if study.comparison else 0
    return maximum, Statistics(people, float(events), time, max(totals.sum(), 1), value, rank, np.inf)


@dataclass(frozen=True, eq=False)
class AbsorbedModel(ProfiledModel):
    """The levels may be people, so they are not saved."""

    column: str = ""

    @property
    def profiled(self) -> str:
        return f"a rate for each level of {self.column}"

    def maximise(self, study: Study, design: Design) -> tuple[Maximum, Statistics]:
        return _maximise(study, design)

    def refitted(self, study: Study) -> Model:
        return _estimate(study, self.recall("A comparison"), quiet=True, refine=False)

    @cached_property
    def _levels(self) -> tuple[pd.Index, Ints]:
        study = self.data(f"The rate at a level of {self.column!r}")[0]
        assert isinstance(study, Absorbing)
        return pd.Index([level_label(value) for value in study.levels.values]), study.levels.set

    def find_levels(self, frame: pd.DataFrame) -> Ints:
        """A missing level goes with the first; whatever then reads the column finds that it is missing."""
        values = _prediction.needed_columns(frame, [self.column])[self.column]
        found = self._levels[0].get_indexer([level_label(value) for value in values])
        found = np.where(values.isna(), 0, found)
        if (unseen := found < 0).any():
            raise DataError(
                f"{self.column} is {first_few(values[unseen].unique())} in {name_rows(frame.index[unseen])}, "
                "a level that the fit has not seen, and so has no rate for."
            )
        return np.asarray(found)

    def written_out(self, levels: Ints) -> Model:
        """With these levels as a factor; or with all if they are few, so that any two curves are joint."""
        labels, sets = self._levels
        levels = np.arange(len(sets)) if len(sets) <= WRITTEN else np.unique(levels)
        if len(levels) > MAX_COEFFICIENTS:
            raise DataError(
                f"These rows have {len(levels):,} levels of {self.column!r}, and the limit for one set of "
                f"curves is {MAX_COEFFICIENTS:,}. Take fewer rows."
            )
        factor = Variable(self.column, Node("name", self.column), {}, tuple(labels[levels]))
        design = Design((Term((factor,), (True,), self.spec.engine), *self.design.terms))
        return as_ordinary(self, design, with_intercepts(self, sets[levels]))

    def curve_inputs(self, scales: Mapping[str, Scale], part: str) -> list[str]:
        return [*super().curve_inputs(scales, part), self.column]

    def curve_source(self, request: CurveRequest) -> Source:
        if any(self.column in scale.values for scale in request.scales.values()):
            raise UnavailableError(
                f"The curve runs along {self.column!r}, which is absorbed. Write it in the formula instead."
            )
        source = self.written_out(self.find_levels(request.frame)).curve_source(request)
        assert source.parameters is not None
        source.parameters = replace(source.parameters, region=no_profile)
        return source


class AbsorbedFit(ProfiledFit):
    """What `fit` returns when a column is absorbed."""

    _model: AbsorbedModel
    _instead = "Write the column in the formula as a factor, in place of absorb=."

    def _by_levels(
        self, predict: Callable[[RateFit, Ints], pd.DataFrame], frame: pd.DataFrame, method: str
    ) -> pd.DataFrame:
        """Put together the predictions for the rows of a few levels at a time."""
        if method == "profile":
            self._refuse("The profile of a level's rate")
        level = self._model.find_levels(frame)
        part = np.unique(level, return_inverse=True)[1] // WRITTEN
        order = np.argsort(part, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(part[order])) + 1)
        tables = [predict(RateFit(self._model.written_out(level[rows])), rows) for rows in parts]
        return pd.concat(tables).iloc[np.argsort(order)].reset_index(drop=True)

    def predict_rate(
        self, newdata: Any = None, per: float = AS_FITTED, *, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """See `RateFit.predict_rate`. `newdata` gives the absorbed column too."""
        frame = _prediction.read_newdata(newdata)
        return self._by_levels(
            lambda fit, rows: fit.predict_rate(frame.iloc[rows], per, method=method, **options), frame, method
        )

    def predict_count(
        self, newdata: Any = None, *, method: str = "wald", alpha: float = 0.05
    ) -> pd.DataFrame:
        """See `RateFit.predict_count`. `newdata` gives the absorbed column too."""
        if newdata is None:
            counts = self._model.data("predict_count() without newdata")[0].counts
            newdata = counts.frame if counts else self._refuse("predict_count() without newdata")
        frame = _prediction.read_newdata(newdata)
        return self._by_levels(
            lambda fit, rows: fit.predict_count(frame.iloc[rows], method=method, alpha=alpha), frame, method
        )

    def _with_rates(self, *tables: Any) -> Model:
        model, frames = self._model, [_prediction.read_newdata(table) for table in tables]
        giving = [frame for frame in frames if model.column in frame] or frames
        return model.written_out(np.concatenate([model.find_levels(frame) for frame in giving]))

    def _ratio_of_rows(self, newdata: Any, reference: Any, method: str, alpha: float) -> pd.DataFrame:
        model = self._model
        sides = _prediction.read_newdata(newdata), _prediction.read_newdata(reference, "reference")
        if not differing_column([model.column], *sides):
            return self._ratio_within([model.column], *sides, method, alpha)
        if method == "profile":
            self._refuse("The profile of a ratio between levels")
        return RateFit(self._with_rates(*sides)).rate_ratio(*sides, method, alpha=alpha)
