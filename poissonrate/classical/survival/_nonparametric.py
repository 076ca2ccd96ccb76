"""Nelson-Aalen, Kaplan-Meier and Aalen-Johansen estimates from follow-up."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate.classical.survival import _steps
from poissonrate.classical.survival._areas import incidence_areas, survival_areas
from poissonrate.classical.survival._request import Request
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.classical.survival._state_steps import occupation, times_in_states
from poissonrate.classical.survival._step_tables import Curve, step_table
from poissonrate.errors import DataError
from poissonrate.followup._events import choose_causes
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.followup._transitions import at_risk_of, transitions, with_transitions


def nelson_aalen(
    followup: FollowUp,
    times: Any = None,
    by: str | Sequence[str] = (),
    *,
    along: str | None = None,
    start: Any = None,
    cause: Any = None,
    risk: bool = False,
    extrapolate: bool = False,
    method: str = "log",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The cumulative hazard Λ: the sum of events divided by the number at risk.

    Parameters
    ----------
    followup, times, by, along, start, cause, extrapolate, alpha
        As in `kaplan_meier`.
    risk
        Return the risk 1 − exp(−Λ) instead.
    method
        Form the limits on ``"log"`` Λ, or on ``"plain"`` Λ.

    Returns
    -------
    DataFrame
        The columns of `kaplan_meier`.

    Examples
    --------
    >>> import poissonrate as pr
    >>> women = pr.FollowUp(pr.datasets.iud(), exit="weeks", event="discontinued")
    >>> pr.nelson_aalen(women, [107]).round(4)
        time  estimate  std_error  conf_low  conf_high  at_risk  events
    0  107.0    1.2503     0.4851    0.5845     2.6747        3       9
    """
    request = Request(cohort_of(followup), times, by, along, start, extrapolate, method, alpha)
    request, codes = _of_cause(request, cause, as_probability=risk)

    def estimator(sets: RiskSets) -> list[Curve]:
        chosen = np.isin(sets.cause, codes)
        return [Curve(*_steps.cumulative_hazard(sets, chosen), chosen)]

    return step_table(request, estimator, "cumulative_hazard", risk=risk)


def kaplan_meier(
    followup: FollowUp,
    times: Any = None,
    by: str | Sequence[str] = (),
    *,
    along: str | None = None,
    start: Any = None,
    cause: Any = None,
    risk: bool = False,
    extrapolate: bool = False,
    method: str = "log",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The product-limit estimate of survival, as R's ``survfit``.

    Parameters
    ----------
    followup
        Late entry, gaps and start-stop rows are honoured. If it is split, only the follow-up within the
        breaks is used.
    times
        Where to read the curve. By default: the first entry, every event time and the last exit.
    by
        Columns that define groups, each with a curve of its own.
    along
        The time scale; needed if there are several.
    start
        Estimate for those who are event-free at this time.
    cause
        Count only this cause, or these, and censor the others. By default every cause counts. It may be
        one of the follow-up's states: those at risk are then in the states from which people enter it.
    risk
        Return the risk 1 − S instead.
    extrapolate
        Carry the last value on past the end of follow-up, where estimates are otherwise NaN.
    method
        Form the limits on ``"log"`` S, ``"log-log"`` or ``"plain"``, as ``conf.type`` does in R.
    alpha
        0.05 gives 95% limits.

    Returns
    -------
    DataFrame
        `by`, the time scale, ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, the number
        ``at_risk`` at that time, and the ``events`` up to and including it. Its ``quantile(q)`` and
        ``restricted_mean(until)`` give the median and the mean.

    Examples
    --------
    >>> import poissonrate as pr
    >>> women = pr.FollowUp(pr.datasets.iud(), exit="weeks", event="discontinued")
    >>> pr.kaplan_meier(women, [52, 107]).round(4)
        time  estimate  std_error  conf_low  conf_high  at_risk  events
    0   52.0    0.7459     0.1107    0.5577     0.9976       10       4
    1  107.0    0.2486     0.1392    0.0829     0.7452        3       9
    """
    request = Request(cohort_of(followup), times, by, along, start, extrapolate, method, alpha)
    request, codes = _of_cause(request, cause, as_probability=True)

    def estimator(sets: RiskSets) -> list[Curve]:
        chosen = np.isin(sets.cause, codes)
        return [Curve(*_steps.survival(sets, chosen), chosen, areas=partial(survival_areas, chosen))]

    return step_table(request, estimator, "survival", risk=risk)


def aalen_johansen(
    followup: FollowUp,
    times: Any = None,
    by: str | Sequence[str] = (),
    *,
    along: str | None = None,
    start: Any = None,
    extrapolate: bool = False,
    method: str = "log",
    alpha: float = 0.05,
    initial: Hashable | None = None,
) -> pd.DataFrame:
    """The cumulative incidence of each competing cause, or the probability of each state, as R's ``survfit``.

    The arguments are those of `kaplan_meier`. Standard errors are the infinitesimal jackknife's, by person.
    On follow-up with states, the curves start from the states of those at risk at the first transition, or
    with everyone in the state `initial`.

    Returns
    -------
    DataFrame
        The columns of `kaplan_meier`, with ``cause`` or ``state`` after `by`. For a state, ``at_risk`` is the
        number in it and ``events`` the number of entries.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"years": [1, 2, 2, 3, 4], "cause": ["a", "b", "a", "none", "b"]}
    >>> cohort = pr.FollowUp(people, exit="years", event="cause", censored="none")
    >>> pr.aalen_johansen(cohort, [2])[["cause", "time", "estimate", "std_error"]].round(3)
      cause  time  estimate  std_error
    0     a   2.0       0.4      0.219
    1     b   2.0       0.2      0.179
    """
    request = Request(cohort_of(followup), times, by, along, start, extrapolate, method, alpha)
    if request.cohort.states:
        return _in_states(request, initial)
    if initial is not None:
        raise DataError("initial names a state, but the follow-up has none. Add them with .states().")
    if not (causes := request.cohort.causes):
        raise DataError("The follow-up has no events, so there is no cause to estimate the incidence of.")

    def estimator(sets: RiskSets) -> list[Curve]:
        curves, areas = _steps.incidences(sets, len(causes)), partial(incidence_areas, len(causes))
        return [Curve(*curve, sets.cause == code, areas=areas) for code, curve in enumerate(curves, 1)]

    return step_table(request, estimator, "cumulative_incidence", causes)


def _in_states(request: Request, initial: Hashable | None) -> pd.DataFrame:
    cohort = with_transitions(request.cohort)
    if request.along in cohort.clocks:
        raise DataError(
            f"The probabilities of states need a scale that runs on through them, and {request.along!r} does "
            f"not. Use along={cohort.scales[0]!r}."
        )
    if initial is not None and initial not in cohort.states:
        raise DataError(f"initial: nobody is followed in {initial!r}. {suggest(initial, cohort.states)}")
    first = None if initial is None else cohort.states.index(initial)

    def estimator(sets: RiskSets) -> list[Curve]:
        value, variance = occupation(sets, len(cohort.causes), first)
        unseen = [s for k, s in enumerate(cohort.states) if value[-1, k] > 0 and not np.any(sets.state == k)]
        if unseen:
            warn(
                f"Nobody is followed in {first_few(unseen)}, so those who get there seem to stay for good. "
                "Keep the follow-up in every state."
            )
        areas = partial(times_in_states, len(cohort.causes), first)
        return [
            Curve(value[:, state], variance[:, state], sets.cause == state + 1, sets.in_state(state), areas)
            for state in range(len(cohort.causes))
        ]

    return step_table(replace(request, cohort=cohort), estimator, "probabilities", cohort.causes)


def _of_cause(request: Request, cause: Any, *, as_probability: bool) -> tuple[Request, Sequence[int]]:
    """The request for the follow-up that is at risk of `cause`, and the codes of its events."""
    whole, cohort = request.cohort, at_risk_of(request.cohort, cause)
    codes = choose_causes(cohort.causes, cause)
    competing = len(codes) < len(cohort.causes)
    if cohort is not whole:
        moves, request = transitions(whole), replace(request, cohort=cohort, only=codes)
        origins = {origin for origin, target in moves if target in as_names(cause)}
        competing = any(
            origin in origins and target not in {*origins, *as_names(cause)} for origin, target in moves
        )
    if as_probability and competing:
        warn(
            f"Censoring the other causes gives the probability in a world without them, which overstates "
            f"the risk of {cause!r}. For the actual risk, use aalen_johansen."
        )
    return request, codes
