"""Life tables of a cohort and of a period."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Floats, as_breaks, built
from poissonrate._core.intervals import check_alpha, normal_quantile, wald_limits
from poissonrate._core.messages import check_choice, first_few, warn
from poissonrate._core.pairing import in_band_order
from poissonrate._core.results import estimate_table
from poissonrate.classical._counts import amount, amounts
from poissonrate.errors import DataError

# Coale and Demeny's years lived by those who die at age 0 and at ages 1 to 4: intercept and slope in the
# infant death rate, and the constant that takes over once that rate reaches _HIGH_INFANT_RATE.
_COALE_DEMENY = {
    "female": ((0.053, 2.800, 0.350), (1.522, -1.518, 1.361)),
    "male": ((0.045, 2.684, 0.330), (1.651, -2.816, 1.352)),
}
_HIGH_INFANT_RATE = 0.107
_INFANT_SHARE = 0.1


def life_table(
    breaks: Any,
    deaths: Any,
    *,
    at_risk: Any = None,
    losses: Any = None,
    population: Any = None,
    method: str = "actuarial",
    infant: float | str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """A cohort's life table, from `at_risk` and `losses`; or a period's, from `population`.

    Parameters
    ----------
    breaks
        The limits of the bands, one more than there are bands. A period table ends with ``inf``: in that
        open band, life expectancy is 1/rate.
    deaths
        The deaths in each band. Series indexed by bands, such as "5-14", are matched to `breaks` by label.
    at_risk
        Cohort: the number at the start of each band, or one number, for the first.
    losses
        Cohort: the number censored in each band, who count as at risk for half of it. By default none.
    population
        Period: the person-years in each band; for one year's deaths, the mid-year population.
    method
        ``"actuarial"``: those who die live half the band. ``"exponential"``: the rate is constant in it.
    infant
        Actuarial period table with a band from 0 to 1: the fraction of that year lived by those who die
        in it (by default 0.1); or ``"female"`` or ``"male"`` for Coale and Demeny's rule, which also
        covers a band from 1 to 5.
    alpha
        0.05 gives 95% limits.

    Returns
    -------
    DataFrame
        One row per band, in which ``risk`` is the probability of dying in it for those who reach it.

        Cohort: ``time_from``, ``time_to``, ``at_risk``, ``deaths``, ``losses``, ``person_time``, ``rate``,
        ``risk``, ``cumulative_hazard``; ``estimate`` is **survival** to ``time_to``.

        Period: ``age_from``, ``age_to``, ``deaths``, ``population``, ``rate``, ``risk``, ``survival`` (to
        ``age_from``), ``years_lived`` (in the band, per person at the first age); ``estimate`` is **life
        expectancy** at ``age_from``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> cohort = pr.life_table([0, 1, 2], [5, 7], at_risk=110, losses=[5, 7])
    >>> cohort[["time_to", "at_risk", "rate", "estimate", "std_error"]].round(4)
       time_to  at_risk    rate  estimate  std_error
    0      1.0    110.0  0.0476    0.9535     0.0203
    1      2.0    100.0  0.0753    0.8843     0.0314
    """
    check_choice(method, "method", ["actuarial", "exponential"])
    limits, alpha = as_breaks(breaks), check_alpha(alpha)
    if (at_risk is None) == (population is None) or (population is not None and losses is not None):
        raise DataError("Give at_risk and losses for a cohort's table, or population for a period's.")
    deaths = built(deaths, "deaths")
    if np.size(deaths) != len(limits) - 1:
        raise DataError(
            f"breaks gives {len(limits) - 1} bands, but deaths has {np.size(deaths)} values. Give one more "
            "break than bands; a period table ends with inf."
        )
    if infant is not None and (population is None or method != "actuarial" or list(limits[:2]) != [0, 1]):
        raise DataError("infant applies only to an actuarial period table whose first band is 0 to 1.")
    if population is not None:
        dead, time = amounts(**in_band_order({"deaths": deaths, "population": population}, limits))
        return _period_table(limits, dead, time, method, infant, alpha)
    given = {"deaths": deaths, "at_risk": at_risk, "losses": 0 if losses is None else losses}
    dead, people, lost = amounts(**in_band_order(given, limits))
    if np.ndim(at_risk) == 0:
        people = people - np.cumsum(np.append(0, (dead + lost)[:-1]))
    return _cohort_table(limits, people, dead, lost, method, alpha)


def _cohort_table(
    breaks: Floats, at_risk: Floats, deaths: Floats, losses: Floats, method: str, alpha: float
) -> pd.DataFrame:
    _check_cohort(breaks, at_risk, deaths, losses)
    exposed, bands_lived = at_risk - losses / 2, at_risk - (deaths + losses) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        if method == "actuarial":
            steps, variances = -np.log1p(-deaths / exposed), deaths / (exposed * (exposed - deaths))
        else:
            steps, variances = deaths / bands_lived, deaths / bands_lived**2
        hazard, error = np.cumsum(steps), np.sqrt(np.cumsum(variances))
        factor = np.exp(normal_quantile(alpha) * error / hazard)
        # Before the first death log Λ does not exist; this is the gamma limit for no events.
        most = np.where(hazard > 0, hazard * factor, -np.log(alpha / 2) / np.minimum.accumulate(bands_lived))
        least = np.where(hazard > 0, hazard / factor, 0.0)
        survival = np.exp(-hazard)
        values = survival, survival * error, np.exp(-most), np.exp(-least)
    person_time = bands_lived * np.diff(breaks)
    columns = {"time_from": breaks[:-1], "time_to": breaks[1:]}
    columns |= {"at_risk": at_risk, "deaths": deaths, "losses": losses, "person_time": person_time}
    columns |= {"rate": deaths / person_time, "risk": -np.expm1(-steps), "cumulative_hazard": hazard}
    about = {"quantity": "survival", "time": "time_to", "groups": [], "shape": "line"}
    return estimate_table(columns, *values, kind="curve", method=method, alpha=alpha, **about)


def _check_cohort(breaks: Floats, at_risk: Floats, deaths: Floats, losses: Floats) -> None:
    if np.isinf(breaks).any():
        raise DataError("The bands of a cohort's life table must be finite. Leave out the open one.")
    starts, remaining = breaks[:-1], at_risk - deaths - losses
    if (wrong := remaining < -1e-9).any():
        raise DataError(f"deaths and losses exceed at_risk in the band from {first_few(starts[wrong])}.")
    if (empty := at_risk <= 0).any():
        raise DataError(
            f"No one is at risk in the band from {first_few(starts[empty])}. End the table before."
        )
    if (jumps := ~np.isclose(remaining[:-1], at_risk[1:], rtol=1e-9)).any():
        warn(
            f"at_risk at {first_few(starts[1:][jumps])} is not the previous band's at_risk - deaths - "
            "losses. The difference is taken to have entered or left exactly there; check the counts."
        )


def _period_table(
    breaks: Floats, deaths: Floats, population: Floats, method: str, infant: float | str | None, alpha: float
) -> pd.DataFrame:
    _check_period(breaks, deaths, population)
    rates, width = deaths / population, np.diff(breaks[:-1])
    bands = _exponential_bands(deaths[:-1], population[:-1], width)
    if method == "actuarial":
        share = _shares_lived(breaks, float(rates[0]), infant)
        if (certain := share * width * rates[:-1] >= 1).any():
            warn(
                f"The actuarial risk would reach 1 in the band from {first_few(breaks[:-2][certain])}, so a "
                'constant rate is assumed there. Use narrower bands, or method="exponential".'
            )
        actuarial = _actuarial_bands(deaths[:-1], population[:-1], width, share)
        bands = np.where(certain, bands, actuarial)
    risk, lived, lived_error, risk_error = bands
    # From the oldest age down: e = lived + (1 − q) e', where only e' depends on the later bands.
    expectancy, variance = (
        np.full(len(rates), 1 / rates[-1]),
        np.full(len(rates), rates[-1] ** -2 / deaths[-1]),
    )
    for i in reversed(range(len(width))):
        expectancy[i] = lived[i] + (1 - risk[i]) * expectancy[i + 1]
        own_error = lived_error[i] + risk_error[i] * expectancy[i + 1]
        variance[i] = own_error**2 + (1 - risk[i]) ** 2 * variance[i + 1]
    survival = np.cumprod(np.append(1.0, 1 - risk))
    columns = {"age_from": breaks[:-1], "age_to": breaks[1:], "deaths": deaths, "population": population}
    columns |= {"rate": rates, "risk": np.append(risk, 1.0), "survival": survival}
    columns["years_lived"] = survival * np.append(lived, expectancy[-1])
    low, high = wald_limits(expectancy, np.sqrt(variance), alpha)
    values = expectancy, np.sqrt(variance), np.maximum(low, 0), high
    about = {"quantity": "life_expectancy", "time": "age_from", "groups": [], "shape": "line"}
    return estimate_table(columns, *values, kind="curve", method=method, alpha=alpha, **about)


def _check_period(breaks: Floats, deaths: Floats, population: Floats) -> None:
    if np.isinf(breaks[0]) or np.isfinite(breaks[-1]):
        raise DataError(
            "A period life table starts at a finite age and ends with an open band: make the last break inf. "
            "For years lived up to an age, use Hazard.from_counts(...).life_expectancy(until)."
        )
    if (empty := population == 0).any():
        raise DataError(
            f"population is 0 in the band from {first_few(breaks[:-1][empty])}. Pool it with a neighbour."
        )
    if deaths[-1] == 0:
        raise DataError(
            f"The open band, from {breaks[-2]:g}, has no deaths, so life expectancy would be infinite. "
            "Pool it with the band before."
        )


def _actuarial_bands(deaths: Floats, population: Floats, width: Floats, share: Floats) -> Floats:
    """Per band: q = nm/(1 + (1 − a)nm), the years lived n(1 − (1 − a)q), and the two's standard errors.

    The variance of q is Chiang's, q²(1 − q)/D, written so that it holds at D = 0.
    """
    per_death = width / (population + (1 - share) * width * deaths)
    risk = deaths * per_death
    error = per_death * np.sqrt(deaths * np.maximum(1 - risk, 0))
    return np.array([risk, width * (1 - (1 - share) * risk), width * (1 - share) * error, error])


def _exponential_bands(deaths: Floats, population: Floats, width: Floats) -> Floats:
    """Per band: q = 1 − exp(−nm), the years lived q/m, and the two's standard errors for Poisson deaths."""
    hazard, error = width * deaths / population, width * np.sqrt(deaths) / population
    slope = special.gammainc(2, hazard) / np.where(hazard > 0, hazard, 1) ** 2
    lived = width * special.exprel(-hazard)
    return np.array([-np.expm1(-hazard), lived, width * slope * error, np.exp(-hazard) * error])


def _shares_lived(breaks: Floats, infant_rate: float, infant: float | str | None) -> Floats:
    """The fraction of each closed band lived by those who die in it."""
    share = np.full(len(breaks) - 2, 0.5)
    if list(breaks[:2]) != [0, 1]:
        return share
    if isinstance(infant, str):
        check_choice(infant, "infant", list(_COALE_DEMENY))
        high = infant_rate >= _HIGH_INFANT_RATE
        years = [top if high else base + slope * infant_rate for base, slope, top in _COALE_DEMENY[infant]]
        share[0] = years[0]
        if breaks[2] == 5:
            share[1] = years[1] / 4
        return share
    given = amount(_INFANT_SHARE if infant is None else infant, "infant")
    if given.ndim or given > 1:
        raise DataError(f"infant must be one fraction of a year, 'female' or 'male'; got {infant!r:.80}.")
    share[0] = given
    return share
