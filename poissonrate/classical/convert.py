"""Arithmetic between rates, risks and person-time.

These functions take known values and give no limits. Numbers give a float; arrays broadcast and give an
array. Three assumptions about an interval recur as `method`:

``"exponential"``
    The rate is constant: risk = 1 − exp(−rate · time).
``"actuarial"``
    Survival falls in a straight line: risk = rate · time / (1 + rate · time / 2).
``"linear"``
    Those who fail stay in the denominator: risk = rate · time.
"""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Bools, Floats, as_positive
from poissonrate._core.memory import check_size
from poissonrate._core.messages import check_choice, first_few
from poissonrate._core.pairing import paired
from poissonrate.classical._counts import amount, amounts, check_person_time
from poissonrate.errors import DataError

__all__ = [
    "average_rate",
    "generations",
    "linear_error",
    "person_time_from_counts",
    "person_time_from_population",
    "person_time_from_survivors",
    "pooled_rate",
    "rate_to_risk",
    "risk_to_rate",
]

_LINKS = ["exponential", "actuarial", "linear"]


def rate_to_risk(rate: Any, time: Any = 1, *, per: float = 1, method: str = "exponential") -> float | Floats:
    """The probability of an event within `time`, at a given rate and with no competing event.

    Parameters
    ----------
    rate
        Events in `per` units of person-time.
    time
        The length of the interval.
    method
        ``"exponential"``, ``"actuarial"`` or ``"linear"``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> round(pr.convert.rate_to_risk(0.011, 20), 4)
    0.1975
    """
    check_choice(method, "method", _LINKS)
    rates, times = _together(rate=rate, time=time)
    hazard = rates * times / as_positive(per, "per")
    if method == "exponential":
        return _result(-np.expm1(-hazard))
    risk = hazard / (1 + hazard / 2) if method == "actuarial" else hazard
    _refuse(risk > 1, hazard, f'The {method} risk exceeds 1. Use method="exponential" where rate * time is')
    return _result(risk)


def risk_to_rate(risk: Any, time: Any = 1, *, per: float = 1, method: str = "exponential") -> float | Floats:
    """The rate that gives a probability `risk` of an event within `time`: the inverse of `rate_to_risk`.

    Examples
    --------
    >>> import poissonrate as pr
    >>> round(pr.convert.risk_to_rate(0.8, method="actuarial"), 3)
    1.333
    """
    check_choice(method, "method", _LINKS)
    risks, times = _together(risk=risk, time=time)
    _refuse(risks > 1, risks, "risk must be a probability, not a percentage; got")
    _refuse(times == 0, times, "time must be positive; got")
    if method == "exponential":
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-risks)
    else:
        hazard = risks / (1 - risks / 2) if method == "actuarial" else risks
    return _result(hazard / times * as_positive(per, "per"))


def linear_error(cumulative_hazard: Any) -> float | Floats:
    """The fraction by which Λ = rate × time overstates the risk: Λ / (1 − exp(−Λ)) − 1.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.convert.linear_error([0.1, 1]).round(3)
    array([0.051, 0.582])
    """
    return _result(1 / special.exprel(-amount(cumulative_hazard, "cumulative_hazard")) - 1)


def average_rate(
    at_start: Any, at_end: Any, time: Any = 1, *, per: float = 1, method: str = "exponential"
) -> float | Floats:
    """The fall in survival over an interval, divided by the area under it.

    Parameters
    ----------
    at_start, at_end
        Survival probabilities, or numbers alive in a closed cohort.
    time
        The length of the interval.
    per
        The amount of person-time that the rate is stated for.
    method
        ``"exponential"``, or ``"actuarial"`` for a straight line between the two values.

    Examples
    --------
    >>> import poissonrate as pr
    >>> round(pr.convert.average_rate(100, 80, 2, method="actuarial"), 3)
    0.111
    """
    risk, _, times = _decline(at_start, at_end, time, method)
    return risk_to_rate(risk, times, per=per, method=method)


def person_time_from_survivors(
    at_start: Any, at_end: Any, time: Any = 1, *, method: str = "exponential"
) -> float | Floats:
    """The area under survival over an interval; the arguments are those of `average_rate`.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.convert.person_time_from_survivors(100, 80, 2, method="actuarial")
    180.0
    """
    risk, start, times = _decline(at_start, at_end, time, method)
    with np.errstate(divide="ignore"):
        share = special.exprel(np.log1p(-risk)) if method == "exponential" else 1 - risk / 2
    return _result(start * times * share)


def person_time_from_population(population: Any, time: Any = 1) -> float | Floats:
    """The population in the middle of an interval, times its length.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.convert.person_time_from_population(247_653, 2)
    495306.0
    """
    people, times = _together(population=population, time=time)
    return _result(people * times)


def person_time_from_counts(at_risk: Any, deaths: Any, losses: Any = 0, time: Any = 1) -> float | Floats:
    """(at_risk − deaths/2 − losses/2) · time: those who die or are lost count for half the interval.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.convert.person_time_from_counts(110, 5, 5)
    105.0
    """
    people, dead, lost, times = _together(at_risk=at_risk, deaths=deaths, losses=losses, time=time)
    _refuse(dead + lost > people, people, "deaths and losses together exceed at_risk where that is")
    return _result((people - (dead + lost) / 2) * times)


def pooled_rate(events: Any, person_time: Any, *, per: float = 1, method: str = "total") -> float:
    """One rate for several successive years.

    Parameters
    ----------
    events, person_time
        One element per year, in order.
    per
        The amount of person-time that the rate is stated for.
    method
        ``"total"``: all events over all person-time. ``"middle_year"``: that year's rate alone.
        ``"middle_population"``: all events over the middle year's person-time times the number of years.

    Examples
    --------
    >>> import poissonrate as pr
    >>> years = pr.datasets.annual_deaths()
    >>> round(pr.convert.pooled_rate(years.deaths, years.pyears, per=100_000), 1)
    2345.8
    """
    check_choice(method, "method", ["total", "middle_year", "middle_population"])
    observed, time = amounts(events=events, person_time=person_time)
    check_person_time(observed, time)
    middle, odd = divmod(len(time), 2)
    if method != "total" and not odd:
        raise DataError(f'{len(time)} years have no middle one. Give an odd number, or use method="total".')
    numerator = observed[middle] if method == "middle_year" else observed.mean()
    denominator = as_positive(time.mean() if method == "total" else time[middle], "person_time")
    return float(numerator / denominator * as_positive(per, "per"))


def generations(cumulative_hazard: float, number: int | None = None) -> pd.DataFrame:
    """How often a place changes hands if everyone who fails is replaced at once.

    The number of replacements is Poisson with mean Λ, and the risk is the chance that it is not 0.

    Parameters
    ----------
    cumulative_hazard
        Λ over the whole period.
    number
        How many generations to list. By default, enough to hold 99.99% of the probability.

    Returns
    -------
    DataFrame
        ``generation`` (0 is the first holder), the ``probability`` that it holds the place at the end,
        and ``time_share``: the fraction of the period that it serves on average if the rate is constant,
        P(more than that many replacements)/Λ.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.convert.generations(1.17, 3).round(3)
       generation  probability  time_share
    0           0        0.310       0.589
    1           1        0.363       0.279
    2           2        0.212       0.097
    """
    mean = amount(cumulative_hazard, "cumulative_hazard")
    if mean.ndim:
        raise DataError("cumulative_hazard must be one number. Take several in turn.")
    if number is None:
        number = int(np.ceil(special.pdtrik(0.9999, mean))) + 1 if mean else 1
    elif not isinstance(number, Integral) or number < 1:
        raise DataError(f"number must be a whole number of generations, at least 1; got {number!r:.80}.")
    check_size(64 * int(number), "The table of generations", "Give a smaller number.")
    generation = np.arange(number)
    probability = np.exp(special.xlogy(generation, mean) - mean - special.gammaln(generation + 1))
    share = special.pdtrc(generation, mean) / mean if mean else probability
    return pd.DataFrame({"generation": generation, "probability": probability, "time_share": share})


def _decline(at_start: Any, at_end: Any, time: Any, method: str) -> tuple[Floats, Floats, Floats]:
    """The conditional risk over an interval, with its checked start and length."""
    check_choice(method, "method", _LINKS[:2])
    start, end, times = _together(at_start=at_start, at_end=at_end, time=time)
    _refuse(start == 0, start, "at_start must be positive; got")
    _refuse(end > start, end, "Survival cannot rise, but at_end exceeds at_start where it is")
    return (start - end) / start, start, times


def _together(**named: Any) -> list[Floats]:
    arrays = {name: amount(values, name) for name, values in paired(named).items()}
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise DataError(f"The arguments do not pair up: {shapes}.") from None


def _refuse(wrong: Bools, values: Floats, opening: str) -> None:
    if wrong.any():
        raise DataError(f"{opening} {first_few(np.asarray(values)[wrong])}.")


def _result(values: Floats) -> float | Floats:
    return values if np.ndim(values) else float(values)
