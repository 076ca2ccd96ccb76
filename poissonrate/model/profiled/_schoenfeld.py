"""Grambsch and Therneau's test of proportional hazards, with the scaled Schoenfeld residuals behind it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate._core.results import described
from poissonrate.errors import DataError, FitError, FitWarning
from poissonrate.estimation.profiled._trend import Trend, schoenfeld_residuals
from poissonrate.formula._design import Term
from poissonrate.model._proportional import ProportionalityTest
from poissonrate.model.profiled._model import ProfiledModel, line_clusters
from poissonrate.model.profiled._scaled_residuals import informative, scale_residuals, smooth_ratios
from poissonrate.model.profiled._time_transforms import read_transform
from poissonrate.study.profiled._cox_study import CoxStudy
from poissonrate.study.profiled._risk_sets import RiskSets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GLOBAL = "GLOBAL"


@dataclass(frozen=True, eq=False)
class SchoenfeldTest(ProportionalityTest):
    """The score test of a Cox or Fine-Gray fit. `statistic`, `df` and `p_value` are the last row of `tests`.

    Attributes
    ----------
    tests : DataFrame
        A row for each term; then, unless one term was asked for, "GLOBAL" for all at once.
    residuals : DataFrame
        The scaled Schoenfeld residuals plus the coefficient: a row for each event, indexed by its time, and a
        column for each coefficient. Their mean near a time estimates the coefficient then.
    rate_ratios : DataFrame
        A smooth of those, as ratios with limits.
    """

    tests: pd.DataFrame
    residuals: pd.DataFrame
    _positions: Floats = field(repr=False)
    _fitted: pd.Series = field(repr=False)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> Any:
        """A panel for each coefficient: one Axes, or an array. ``residuals=False`` omits the points."""
        from poissonrate.report.plots._residual_plots import plot_residuals

        return plot_residuals(self.rate_ratios, self.residuals, self._positions, self._fitted, ax, options)

    def __repr__(self) -> str:
        table = self.tests.to_string(index=False, float_format="{:.4g}".format)
        return f"{self.method.capitalize()} tests of a trend with {self.residuals.index.name}\n{table}"


def schoenfeld_test(
    model: ProfiledModel, text: str | None, transform: Any, along: str | None, breaks: Any, alpha: float
) -> SchoenfeldTest:
    (study, maximum), alpha = model.data("check_proportional()"), check_alpha(alpha)
    assert isinstance(study, CoxStudy)
    sets, kept = study.risk_sets, np.flatnonzero(~model.estimate.aliased)
    _check(model, sets.along, along, breaks)
    terms = _columns_of_terms(model, text, kept)
    function, g = read_transform("km" if transform is None else transform, sets)
    # Fine and Gray's weights leave the information as the score's variance, so only clusters call for more.
    robust = model.pulls is not None and (model.spec.kind == "cox" or study.options.cluster is not None)
    trend = Trend.of(maximum, g, line_clusters(study, model.origin) if robust else None)
    linear = model.estimate.coefficients().take(kept)
    directions = np.linalg.inv(linear.free)
    tests = _tests(trend, directions, terms if text is not None else {**terms, GLOBAL: np.arange(len(kept))})

    plain, number, weight = schoenfeld_residuals(maximum)
    plain, time = plain @ directions, sets.set_time[number]
    used = informative(plain, sets.set_stratum[number], time, _in_time(model, sets)[kept])
    scaled, variance = scale_residuals(plain, weight, used, directions.T @ trend.information @ directions)
    if robust:
        own = np.einsum("ij,ji->i", linear.free, np.linalg.solve(trend.information, linear.free.T))
        variance *= model.estimate.std_errors(linear) ** 2 / own
    fitted = pd.Series(model.estimate.values(linear), np.array(model.design.names)[kept])
    shown, order = np.concatenate(list(terms.values())), np.argsort(time, kind="stable")
    index = pd.Index(time[order], name=sets.along)
    residuals = pd.DataFrame((scaled + fitted.to_numpy())[order], index, fitted.index).iloc[:, shown]
    positions = g[number[order]]
    ratios = smooth_ratios(residuals, function, positions, weight[order], variance[shown], model.ratio, alpha)
    term, df, statistic, p_value = tests.iloc[-1]
    summary = term, "robust score" if robust else "score", float(statistic), int(df), float(p_value)
    return SchoenfeldTest(*summary, ratios, tests, residuals, positions, fitted.iloc[shown])


def _check(model: ProfiledModel, scale: str, along: str | None, breaks: Any) -> None:
    if breaks is not None:
        raise DataError("breaks= is for the test of one term in bands. Name the term, without transform=.")
    if along not in (None, scale):
        raise DataError(
            f"The risk sets lie along {scale!r}, so the score test does too. Leave out along=; for bands of "
            f"{along!r}, name a term and leave out transform=."
        )
    if (lost := model.estimate.infinite).any():
        names = first_few(np.array(model.design.names)[lost])
        raise FitError(
            f"The score test needs finite coefficients, unlike {names}. Merge those levels with others, or "
            "leave their rows or terms out."
        )


def _columns_of_terms(model: ProfiledModel, text: str | None, kept: Ints) -> dict[str, Ints]:
    """The terms to test, each with its places among the `kept` coefficients."""
    design = model.design
    places = {term: np.flatnonzero(np.isin(kept, design.positions[term])) for term in design.terms}
    found: dict[str, Ints] = {term.label: own for term, own in places.items() if len(own)}
    if not found:
        raise DataError("The fit has no coefficients, so there is nothing to test. Add a covariate.")
    if text is None:
        return found
    term: Term | None = design.find_term(text) if isinstance(text, str) else None
    if term is None or term.label not in found:
        raise DataError(f"{text!r} is not a term with an estimate. {suggest(text, found)}")
    return {term.label: found[term.label]}


def _tests(trend: Trend, directions: Floats, terms: dict[str, Ints]) -> pd.DataFrame:
    rows = [(label, *trend.test(directions[:, own])) for label, own in terms.items()]
    table = pd.DataFrame(rows, columns=["term", "statistic", "df"])[["term", "df", "statistic"]]
    table["p_value"] = special.chdtrc(table["df"], table["statistic"])
    if len(lacking := table["term"][table["statistic"].isna() & (table["df"] > 0)]):
        warn(f"There are too few clusters to test {first_few(lacking)}. Test fewer coefficients.", FitWarning)
    if len(held := table["term"][table["df"] == 0]):
        warn(
            f"There is no test of {first_few(held)}: the model has that trend already, or the events that "
            "bear on it are at one value of the transform. Choose another transform=.",
            FitWarning,
        )
    return described(table, "comparison")


def _in_time(model: ProfiledModel, sets: RiskSets) -> Bools:
    terms = model.design.terms
    return np.repeat([sets.along in term.columns for term in terms], [term.width for term in terms])
