"""`table`: fits and results laid out for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import suggest
from poissonrate.errors import DataError
from poissonrate.model._coefficients import model_of
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.transitions._fits import TransitionFits, by_title
from poissonrate.report._labels import Labels
from poissonrate.report._summary import Summary
from poissonrate.report.text._effects import names_of
from poissonrate.report.text._fit_tables import Style, side_by_side
from poissonrate.report.text._frame_tables import frame_blocks


def table(
    results: RateFit | Sequence[RateFit] | Mapping[Any, RateFit] | pd.DataFrame,
    *,
    labels: Mapping[Any, str] | None = None,
    terms: str | Iterable[str] | None = None,
    method: str | None = None,
    alpha: float | None = None,
    digits: int = 3,
) -> Summary:
    """Lay out a fit, several fits side by side, or any table of results, to print or to export.

    Parameters
    ----------
    results : RateFit, list or dict of RateFit, or DataFrame
        A dict's keys head the columns. The DataFrame may come from `compare`, `rate_table` or a curve.
    labels : dict, optional
        Words for variables and for levels: ``{"sex": "Sex", ("sex", "F"): "Women"}``.
    terms : str or list of str, optional
        For fits, the only terms to show; these are shown in full, however many levels they have.
    method : {"wald", "profile"}, optional
        For fits, the kind of limits; Wald by default.
    alpha : float, optional
        For fits; 0.05, the default, gives 95% limits.
    digits : int
        Significant digits. More are shown where the limits would look alike.

    Returns
    -------
    Summary
        It prints as text, and has ``to_html()``, ``to_markdown()``, ``to_latex()`` and ``to_csv()``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> crude = pr.fit("deaths ~ factor(smoker)", pr.datasets.doctors(), person_time="pyears")
    >>> fits = {"Crude": crude, "Adjusted": crude.update("~ . + factor(age)")}
    >>> pr.table(fits, terms="smoker", labels={("smoker", 0): "no", ("smoker", 1): "yes"})
    Rate ratio (95% CI)                Crude             Adjusted
    -------------------------------------------------------------
    smoker
      no                           reference            reference
      yes                1.72 (1.39 to 2.12)  1.43 (1.15 to 1.76)
    ...
    """
    if not isinstance(digits, int) or not 1 <= digits <= 15:
        raise DataError(f"digits must be a whole number from 1 to 15; got {digits!r}.")
    words = Labels.read(labels)
    if isinstance(results, pd.DataFrame):
        if not (terms is None and method is None and alpha is None):
            raise DataError(
                "terms=, method= and alpha= apply to fits. A DataFrame has its rows and limits already: "
                "choose them in the call that made it."
            )
        if results.empty:
            raise DataError("The table is empty, so there is nothing to lay out.")
        return Summary(tuple(frame_blocks(results, words, digits)))
    models = named_models(results)
    chosen = None if terms is None else _check_terms(as_names(terms), models)
    style = Style(
        "wald" if method is None else method, 0.05 if alpha is None else alpha, words, digits, chosen
    )
    return Summary(tuple(side_by_side(models, {name: style.effects(m) for name, m in models.items()}, style)))


def named_models(fits: Any) -> dict[str, Model]:
    """A lone fit has the empty name."""
    pairs: list[tuple[str, Any]] = [("", fits)]
    if isinstance(fits, TransitionFits):
        pairs = list(by_title(fits).items())
    elif isinstance(fits, Mapping):
        pairs = [(str(name), fit) for name, fit in fits.items()]
    elif isinstance(fits, list | tuple):
        pairs = [(f"Model {k}", fit) for k, fit in enumerate(fits, 1)]
    if not pairs or not all(isinstance(fit, RateFit) for _, fit in pairs):
        raise DataError(f"Give a fit, or a list or dict of one or more fits; got {fits!r:.80}.")
    if len(dict(pairs)) < len(pairs):
        raise DataError("Two of the fits have names that print alike. Rename one.")
    return {name: model_of(fit) for name, fit in pairs}


def _check_terms(terms: list[str], models: Mapping[str, Model]) -> list[str]:
    known = sorted({name for model in models.values() for t in model.design.terms for name in names_of(t)})
    if not terms:
        raise DataError("terms is empty. Leave it out to show every term.")
    if unknown := [term for term in terms if term not in known]:
        raise DataError(f"terms: no fit has a term {unknown[0]!r}. {suggest(unknown[0], known)}")
    return terms
