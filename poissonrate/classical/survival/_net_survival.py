"""Net survival and crude probabilities: deaths parted into the population's and those in excess of them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from poissonrate._core.messages import check_choice
from poissonrate.classical.survival._against_reference import reference_table
from poissonrate.classical.survival._crude_steps import crude_curves
from poissonrate.classical.survival._net_steps import net_curve
from poissonrate.classical.survival._request import Request
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.reference._reference_rates import ReferenceRates


def net_survival(
    followup: FollowUp,
    rates: ReferenceRates,
    times: Any = None,
    by: str | Sequence[str] = (),
    *,
    along: str | None = None,
    method: str = "pohar-perme",
    standard: Any = None,
    extrapolate: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Survival from the deaths in excess of the population's, as ``rs.surv`` in R's relsurv.

    Parameters
    ----------
    followup
        Every cause that ends it counts as a death. Late entry, gaps and start-stop rows are honoured. If it
        is split, only the part within the breaks is used, so a window of the calendar gives a period
        estimate.
    rates
        The population's death rates.
    times, by, extrapolate, alpha
        As in `kaplan_meier`.
    along
        The time since diagnosis. By default, the one time scale that is not the calendar or the reference's.
    method
        ``"pohar-perme"`` weights people by one over their expected survival. ``"ederer2"`` does not, so it is
        steadier, but biased towards those who live longest.
    standard
        Average over bands of age at diagnosis, with the weights ``"icss1"``, ``"icss2"`` or ``"icss3"``, or
        your own: ``{"15-64": 0.4, "65+": 0.6}``. For another column, ``{"stage": {1: 0.3, 2: 0.7}}``.

    Returns
    -------
    DataFrame
        The columns of `kaplan_meier`, with limits formed on the log scale. Estimates can exceed 1.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"age0": [62, 65, 71, 78], "years": [5, 1, 4, 2], "died": [0, 1, 0, 1]}
    >>> cohort = pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})
    >>> rates = pr.ReferenceRates({"age": ["60-69", "70+"], "mx": [0.02, 0.05]}, rate="mx")
    >>> pr.net_survival(cohort, rates, [1])[["time", "estimate", "at_risk", "events"]].round(4)
       time  estimate  at_risk  events
    0   1.0    0.7807        4       1
    """
    check_choice(method, "method", ["pohar-perme", "ederer2"])
    request = Request(cohort_of(followup), times, by, along, None, extrapolate, "log", alpha)
    request.cohort.require_memory("net_survival")
    curve = partial(net_curve, weighted=method == "pohar-perme")
    return reference_table(request, rates, standard, curve, quantity="net_survival", estimator=method)


def crude_probabilities(
    followup: FollowUp,
    rates: ReferenceRates,
    times: Any = None,
    by: str | Sequence[str] = (),
    *,
    along: str | None = None,
    standard: Any = None,
    extrapolate: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The actual risks of dying of the disease and of anything else, as ``cmp.rel`` in R's relsurv.

    No causes of death are needed: the population's `rates` part the deaths. The two risks add up to that of
    `kaplan_meier`. The arguments are those of `net_survival`.

    Returns
    -------
    DataFrame
        The columns of `aalen_johansen`, with the causes "excess" and "population"; ``events`` counts all
        deaths. Limits are the estimate ± z standard errors. The excess can fall, and be negative.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"age0": [62, 65, 71, 78], "years": [5, 1, 4, 2], "died": [0, 1, 0, 1]}
    >>> cohort = pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})
    >>> rates = pr.ReferenceRates({"age": ["60-69", "70+"], "mx": [0.02, 0.05]}, rate="mx")
    >>> pr.crude_probabilities(cohort, rates, [1])[["cause", "time", "estimate"]].round(4)
            cause  time  estimate
    0      excess   1.0     0.215
    1  population   1.0     0.035
    """
    request = Request(cohort_of(followup), times, by, along, None, extrapolate, "plain", alpha)
    request.cohort.require_memory("crude_probabilities")
    causes, about = ("excess", "population"), {"quantity": "cumulative_incidence", "continuous": True}
    return reference_table(request, rates, standard, crude_curves, causes, **about)
