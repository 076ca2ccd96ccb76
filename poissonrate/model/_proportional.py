"""Does a term's rate ratio change with time?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_breaks, as_floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.messages import suggest
from poissonrate._core.results import estimate_table
from poissonrate.errors import DataError
from poissonrate.formula._design import Term
from poissonrate.formula._terms import read_formula
from poissonrate.model._coefficients import model_of
from poissonrate.model._compare import chi_square_tail, on_common_bands
from poissonrate.model._inference import exponentiated, infer
from poissonrate.model._model import Model
from poissonrate.model._wald import wald_statistic
from poissonrate.model.hazards._curve_scales import choose_along
from poissonrate.study._study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class ProportionalityTest:
    """The result of `RateFit.check_proportional`.

    Attributes
    ----------
    term, method : str
        What was tested, and whether by "likelihood ratio" or "Wald".
    statistic, df, p_value
        The chi-square test of the term's interaction with time.
    rate_ratios : DataFrame
        The term's rate ratios in each band of time.
    """

    term: str
    method: str
    statistic: float
    df: int
    p_value: float
    rate_ratios: pd.DataFrame

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the rate ratios over time."""
        axes: Axes = self.rate_ratios.plot(ax, **options)
        return axes

    def __repr__(self) -> str:
        test = f"{self.method} test {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"
        return f"Interaction of {self.term} with {self.rate_ratios.columns[1]}: {test}\n{self.rate_ratios}"


def needs_risk_sets(model: Model) -> DataError:
    """Why a fit of rates has no score test."""
    plain = (t.label for t in model.design.terms if t.variables and not set(t.columns) & set(model.scales))
    return DataError(
        "The test of all terms, and transform=, need the risk sets of cox(), or of fine_gray() without "
        f"breaks. Test this fit's terms one by one, as in check_proportional({next(plain, 'sex')!r})."
    )


def check_proportional(
    model: Model, text: str, along: str | None, breaks: Any, alpha: float
) -> ProportionalityTest:
    call, term = model.recall("check_proportional()"), model.design.find_term(text)
    if model.form.link == "identity":
        raise DataError(
            'link="identity" has no rate ratios. Add the term\'s interaction with time, and compare().'
        )
    along = choose_along(model, along)
    candidates = [
        t for t in model.design.terms if len(t.variables) == 1 and along not in t.columns and not t.full[0]
    ]
    if term is None or term not in candidates:
        raise DataError(
            f"{text!r} is not a covariate's main effect. {suggest(text, (t.label for t in candidates))}"
        )
    timed = model.scales[along].values if along in model.scales else [along]
    if any(term.variables[0] in t.variables and set(timed) & set(t.columns) for t in model.design.terms):
        raise DataError(f"{term.label} varies with {along!r} in this model already. Test that with drop1().")
    formula = call.formula
    source = next(formula.source(node) for node in formula.variables if formula.label(node) == term.label)
    study = model.data("check_proportional()")[0]
    bands = study.time_factor(along, None if breaks is None else _read_breaks(breaks, study))
    terms = formula.term_sources()
    options = replace(call.options, automatic=study.automatic_scales)

    def with_terms(*more: str) -> Model:
        longer = read_formula(formula.rewrite([*terms, *more]), model.spec.engine)
        return model_of(call.function(replace(call, formula=longer, options=options), quiet=True))

    null, varying = on_common_bands([with_terms(bands), with_terms(bands, f"{source}:{bands}")])
    earlier = [t.label for t in null.design.terms]
    interaction = next((t for t in varying.design.terms if t.label not in earlier), None)
    df = varying.estimate.rank - null.estimate.rank
    if interaction is None or not df:
        raise DataError(f"The data cannot tell the effect of {term.label} apart in two bands of {along!r}.")
    if model.spec.variance == "robust" or model.design.is_penalised:
        method, at = "Wald", varying.design.positions[interaction]
        statistic, df = wald_statistic(varying, at, f"{term.label} by {along}", "Give fewer breaks.")
    else:
        gain = varying.statistics.log_likelihood - null.statistics.log_likelihood
        method, statistic = "likelihood ratio", max(2 * gain / varying.statistics.dispersion, 0)
    ratios = _rate_ratios(varying, term, interaction, along, alpha)
    return ProportionalityTest(term.label, method, statistic, df, chi_square_tail(statistic, df), ratios)


def _read_breaks(breaks: Any, study: Study) -> Floats:
    """One break parts the time before it from that after. Follow-up adds its own ends, and a table none."""
    if (cut := as_floats(breaks, "breaks").ravel()).size != 1:
        return as_breaks(breaks)
    return as_breaks([-np.inf, *cut, np.inf]) if study.counts else cut


def _rate_ratios(model: Model, term: Term, interaction: Term, along: str, alpha: float) -> pd.DataFrame:
    names = model.design.names
    time = next(variable for variable in interaction.variables if variable.label != term.label)
    assert time.levels is not None
    keys = pd.MultiIndex.from_product([term.names, time.levels], names=["term", along]).to_frame(index=False)
    contrasts = np.zeros((len(keys), len(names)))
    for row, (name, level) in enumerate(keys.itertuples(index=False)):
        band = f"{time.label}[T.{level}]"
        contrasts[row] = np.isin(names, [name, f"{name}:{band}", f"{band}:{name}"])
    linear = model.estimate.locate(Matrix(contrasts), np.arange(len(names)))
    results = exponentiated(*infer(model, linear, "wald", alpha))
    about = {"quantity": model.ratio, "groups": list(keys.columns), "alpha": alpha, "method": "wald"}
    return estimate_table(keys, *results, kind="estimates", **about)
