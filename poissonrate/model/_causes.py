"""One rate model for each of several competing causes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from poissonrate._core.frames import as_frame
from poissonrate._core.messages import first_few
from poissonrate._core.results import causes_in
from poissonrate.curves._competing import CompetingRisks
from poissonrate.curves._hazard import Hazard
from poissonrate.errors import DataError
from poissonrate.followup._events import sort_labels
from poissonrate.followup._followup import FollowUp
from poissonrate.formula._freeze import caller_namespace
from poissonrate.model._call import record_call
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit_call
from poissonrate.model._fit_mapping import Fits, joined_tidy
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.hazards._hazards import hazards, standardize
from poissonrate.study._options import Options


class CauseFits(Fits[Any]):
    """What `fit_causes` returns: each cause's `RateFit`, in sorted order."""

    _noun = "Cause"

    def _titled(self) -> dict[str, RateFit]:
        return {str(cause): fit for cause, fit in self.items()}

    def tidy(self, exponentiate: bool = False, method: str = "wald", alpha: float = 0.05) -> pd.DataFrame:
        """Each cause's `RateFit.tidy`, after a column ``cause``.

        Examples
        --------
        >>> import poissonrate as pr
        >>> people = {"years": [1, 2, 3, 4], "cause": ["a", "b", "b", "none"]}
        >>> fits = pr.fit_causes("Surv(years, cause) ~ 1", people, censored="none")
        >>> fits.tidy(exponentiate=True)[["cause", "term", "estimate"]].round(3)
          cause       term  estimate
        0     a  Intercept       0.1
        1     b  Intercept       0.2
        """
        return joined_tidy(
            ["cause"], [([cause], fit) for cause, fit in self.items()], exponentiate, method, alpha
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits to one file, as `RateFit.save` does one. `load` reads it."""
        from poissonrate.io._saving import save_causes

        save_causes(dict(zip(self, self._models, strict=True)), path)

    def hazards(
        self,
        newdata: Any = None,
        *,
        along: str | None = None,
        breaks: Any = None,
        hold: str | Sequence[str] = (),
        history: Mapping[str, Any] | None = None,
    ) -> CompetingRisks:
        """The causes' hazards together, for each row of `newdata`. See `RateFit.hazard`."""
        return self._together(hazards(self._models, newdata, along, breaks, hold, history=history))

    def standardize(
        self,
        over: Any,
        at: Any = None,
        *,
        along: str | None = None,
        weights: Any = None,
        breaks: Any = None,
        hold: str | Sequence[str] = (),
        history: Mapping[str, Any] | None = None,
    ) -> CompetingRisks:
        """Cumulative incidence averaged over the people in `over`. See `RateFit.standardize`."""
        return self._together(
            standardize(self._models, over, at, along, weights, breaks, hold, history=history)
        )

    @property
    def _models(self) -> list[Model]:
        return [model_of(fit) for fit in self.values()]

    def _together(self, curves: Sequence[Hazard]) -> CompetingRisks:
        return CompetingRisks(dict(zip(self, curves, strict=True)))


def fit_causes(formula: str | Mapping[Any, str], data: Any, **options: Any) -> CauseFits:
    """Fit the rate of each cause, with the other causes ending the follow-up.

    The events of `FollowUp.add_events` end nothing, so they are not among the causes; use `fit` for them.

    Parameters
    ----------
    formula : str or dict
        One formula for all the causes, or one for each. On a table each formula names its column of
        events, or the left side is empty and the columns are ``events_<cause>``, as from `tabulate`.
    data : table or FollowUp
    **options
        Those of `fit`. ``breaks`` may also map each cause to breaks of its own.

    Returns
    -------
    mapping of cause to RateFit
        With ``hazards()`` and ``standardize()``, which return `CompetingRisks`; and ``summary()``,
        ``tidy()`` and ``save()``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"years": [1, 2, 3, 4], "cause": ["a", "b", "b", "none"]}
    >>> fits = pr.fit_causes("Surv(years, cause) ~ 1", people, censored="none")
    >>> fits.hazards().cumulative_incidence([5]).estimate.round(4).tolist()
    [0.259, 0.5179]
    """
    if "cause" in options:
        raise DataError("fit_causes fits every cause. For one of them, use fit(..., cause=).")
    shared, namespace = Options().changed(options), caller_namespace()
    texts = list(formula.values()) if isinstance(formula, Mapping) else [formula]
    if not texts:
        raise DataError("Give a formula for each cause.")
    first = record_call(fit_call, texts[0], data, shared, namespace)
    cohort = first.cohort()
    if cohort is not None:
        causes = [cause for cause in cohort.causes if cause not in cohort.recurrent]
    elif isinstance(formula, Mapping):
        causes = sort_labels(list(formula))
    else:
        causes = [*sorted(causes_in(as_frame(first.data)))]
    if not causes:
        raise DataError(
            "There are no causes: follow-up needs events, and a table columns named events_<cause>."
        )
    if shared.excess and len(causes) > 1:
        raise DataError(
            "With excess=True each cause would get the whole reference rate, which would then count several "
            "times. Use fit(..., cause=) with the causes that the reference rates cover, and its hazards()."
        )
    if isinstance(formula, Mapping) and set(formula) != set(causes):
        raise DataError(
            f"The formulas are for {first_few(formula, 8)}, but the causes are {first_few(causes, 8)}. "
            "Cumulative incidence needs them all; list under censored= any that only end the follow-up."
        )
    own_breaks = isinstance(shared.breaks, Mapping) and set(shared.breaks) <= set(causes)
    fits = {}
    for cause in causes:
        text = formula[cause] if isinstance(formula, Mapping) else formula
        breaks = shared.breaks.get(cause) if own_breaks else shared.breaks
        call = record_call(fit_call, text, first.data, replace(first.options, breaks=breaks), namespace)
        if (
            cohort is not None
            and call.formula.response != first.formula.response
            and not isinstance(data, FollowUp)
        ):
            raise DataError("The causes' formulas must have the same Surv() on the left.")
        if cohort is not None or not isinstance(formula, Mapping) or call.formula.response is None:
            call = replace(call, options=replace(call.options, cause=cause))
        fits[cause] = fit_call(call, cohort)
    return CauseFits(fits)
