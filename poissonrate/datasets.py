"""Small published tables, and a simulated register whose true rates are known.

Every function returns a new pandas DataFrame, and none needs a network.
"""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_floats
from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate._core.frames import as_frame, column
from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError

__all__ = [
    "annual_deaths",
    "cervical_cancer",
    "doctors",
    "iud",
    "rates_by_age",
    "register_rates",
    "risk_groups",
    "simulate_register",
    "years_to_disease",
]


def doctors() -> pd.DataFrame:
    """Coronary deaths among British male doctors, by age and smoking (Doll and Hill).

    Returns
    -------
    DataFrame
        ``age`` (the middle of the band), ``age_from``, ``age_to``, ``smoker`` (0 or 1), ``deaths`` and
        ``pyears``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.datasets.doctors().head(2)
       age  age_from  age_to  smoker  deaths  pyears
    0   40        35      45       0       2   18790
    1   50        45      55       0      12   10673
    """
    age = np.tile([40, 50, 60, 70, 80], 2)
    return pd.DataFrame(
        {
            "age": age,
            "age_from": age - 5,
            "age_to": age + 5,
            "smoker": np.repeat([0, 1], 5),
            "deaths": [2, 12, 28, 28, 31, 32, 104, 206, 186, 102],
            "pyears": [18790, 10673, 5710, 2585, 1462, 52407, 43248, 28612, 12663, 5317],
        }
    )


def cervical_cancer() -> pd.DataFrame:
    """Ten years of follow-up of 110 women with stage I cervical cancer (Clayton and Hills, chapter 5).

    The chapter prints the counts of years 1 to 3; the later ones are those that give its printed rates.

    Returns
    -------
    DataFrame
        ``year`` (1 to 10), ``year_from``, ``year_to``, ``at_risk`` (when the year starts), ``deaths``,
        ``losses`` and ``pyears``, which is at_risk − deaths/2 − losses/2.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.datasets.cervical_cancer().head(2)
       year  year_from  year_to  at_risk  deaths  losses  pyears
    0     1          0        1      110       5       5   105.0
    1     2          1        2      100       7       7    93.0
    """
    year = np.arange(1, 11)
    table = pd.DataFrame(
        {
            "year": year,
            "year_from": year - 1,
            "year_to": year,
            "at_risk": [110, 100, 86, 72, 61, 54, 42, 33, 28, 24],
            "deaths": [5, 7, 7, 3, 0, 2, 3, 0, 0, 1],
            "losses": [5, 7, 7, 8, 7, 10, 6, 5, 4, 8],
        }
    )
    return table.assign(pyears=table.at_risk - (table.deaths + table.losses) / 2)


def years_to_disease() -> pd.DataFrame:
    """Years until disease in 30 subjects, none censored (Clayton and Hills, chapter 5).

    Returns
    -------
    DataFrame
        ``years`` and ``diseased`` (always 1).

    Examples
    --------
    >>> import poissonrate as pr
    >>> print(pr.datasets.years_to_disease().years.sum().round(1))
    261.9
    """
    years = [
        19.6, 10.8, 14.1, 3.5, 4.8, 4.6, 12.2, 14.0, 3.8, 12.6, 12.8, 12.1, 4.7, 3.2, 7.3,
        0.6, 2.1, 0.8, 8.9, 11.6, 1.3, 3.4, 15.3, 8.5, 21.5, 8.3, 0.4, 36.5, 1.1, 1.5,
    ]  # fmt: skip
    return pd.DataFrame({"years": years, "diseased": 1})


def iud() -> pd.DataFrame:
    """Weeks until 18 women stopped using an intrauterine device (the example in Hanley, 2012).

    Returns
    -------
    DataFrame
        ``weeks`` and ``discontinued`` (0 if censored).

    Examples
    --------
    >>> import poissonrate as pr
    >>> print(pr.datasets.iud().discontinued.sum())
    9
    """
    return pd.DataFrame(
        {
            "weeks": [10, 13, 18, 19, 23, 30, 36, 38, 54, 56, 59, 75, 93, 97, 104, 107, 107, 107],
            "discontinued": [1, 0, 0, 1, 0, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0, 1, 0, 0],
        }
    )


def annual_deaths() -> pd.DataFrame:
    """Deaths and person-years of one population in three successive years (Selvin).

    Returns
    -------
    DataFrame
        ``year`` (1 to 3), ``deaths`` and ``pyears``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.datasets.annual_deaths().deaths.tolist()
    [387437, 376986, 367128]
    """
    return pd.DataFrame(
        {"year": [1, 2, 3], "deaths": [387437, 376986, 367128], "pyears": [16167771, 16100428, 15969452]}
    )


def rates_by_age() -> pd.DataFrame:
    """Rates in five bands of age from birth to 85, to turn into a lifetime risk (Hanley, 2012).

    Returns
    -------
    DataFrame
        ``age_from``, ``age_to`` and ``rate``, per 100,000 person-years.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.datasets.rates_by_age().rate.tolist()
    [4.7, 35.9, 20.1, 18.4, 21.7]
    """
    ages = [0, 15, 25, 45, 65, 85]
    return pd.DataFrame({"age_from": ages[:-1], "age_to": ages[1:], "rate": [4.7, 35.9, 20.1, 18.4, 21.7]})


def risk_groups() -> pd.DataFrame:
    """Four groups with different probabilities of death (Selvin).

    Returns
    -------
    DataFrame
        ``group`` (1 to 4), ``at_risk`` and ``deaths``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.datasets.risk_groups().at_risk.tolist()
    [60, 50, 30, 20]
    """
    return pd.DataFrame({"group": [1, 2, 3, 4], "at_risk": [60, 50, 30, 20], "deaths": [2, 4, 6, 8]})


class _Law(NamedTuple):
    """A rate at age 60, duration 0 and BMI 26 in an untreated woman, and its log rate ratios."""

    baseline: float
    age: float
    duration: float
    male: float
    bmi: float
    treated: float

    def rate(self, age: Any, duration: Any, male: Any, bmi: Any, treated: Any) -> Floats:
        over_time = self.age * (age - 60) + self.duration * duration
        of_person = self.male * male + self.bmi * (bmi - 26) + self.treated * treated
        return np.asarray(self.baseline * np.exp(over_time + of_person))

    def wait(self, rate: Floats, rng: np.random.Generator) -> Floats:
        """Years to an event from a moment with this rate: solves rate · (exp(bt) − 1)/b = Exp(1)."""
        slope = self.age + self.duration
        growth = slope * rng.exponential(size=len(rate)) / rate
        # A falling rate has a finite integral, so the event may never come.
        return np.asarray(np.log1p(growth, out=np.full(len(rate), -np.inf), where=growth > -1) / slope)


_LAWS = {
    "cancer": _Law(baseline=0.04, age=0.02, duration=-0.12, male=0.2, bmi=0.0, treated=-0.4),
    "other": _Law(baseline=0.008, age=0.09, duration=0.0, male=0.4, bmi=0.03, treated=0.0),
}
_FIRST_DAY, _CLOSING_DAY = np.datetime64("1995-01-01"), np.datetime64("2024-12-31")


def simulate_register(n: int = 5000, *, seed: int = 0) -> pd.DataFrame:
    """Simulate a cancer register with dates, a treatment that starts late, and two causes of death.

    People are diagnosed at ages 35 to 80 during 1995 to 2019 and followed to the end of 2024. They start
    treatment at a rate of 0.1 a year and emigrate at 0.01 a year, whatever their prognosis. They die at
    the rates of `register_rates`. Times are rounded up to whole days, so no one leaves on the day of
    diagnosis.

    Parameters
    ----------
    n
        The number of people.
    seed
        The same seed gives the same register.

    Returns
    -------
    DataFrame
        ``id``, ``sex`` ("F" or "M"), ``bmi``, the dates ``born``, ``diagnosed``, ``treatment`` (missing
        if it never started) and ``left``, and ``cause`` ("alive", "cancer" or "other").

    Examples
    --------
    >>> import poissonrate as pr
    >>> register = pr.datasets.simulate_register(1000, seed=1)
    >>> list(register.columns)
    ['id', 'sex', 'bmi', 'born', 'diagnosed', 'treatment', 'left', 'cause']
    >>> sorted(set(register.cause))
    ['alive', 'cancer', 'other']
    """
    if not isinstance(n, Integral) or n < 1:
        raise DataError(f"n must be a whole number of people, at least 1; got {n!r:.80}.")
    check_size(100 * int(n), "The register", "Give a smaller n.")
    rng = np.random.default_rng(seed)
    male, bmi = rng.integers(0, 2, n), np.clip(rng.normal(26, 4, n), 14, 45).round(1)
    diagnosed = _FIRST_DAY + rng.integers(0, int(25 * DAYS_PER_YEAR), n)
    days_old = rng.integers(int(35 * DAYS_PER_YEAR) + 1, int(80 * DAYS_PER_YEAR), n)
    days_untreated = np.ceil(rng.exponential(10 * DAYS_PER_YEAR, n)).astype(np.int64)
    censoring = np.minimum((_CLOSING_DAY - diagnosed).astype(float), rng.exponential(100 * DAYS_PER_YEAR, n))

    age, untreated, ends = days_old / DAYS_PER_YEAR, days_untreated / DAYS_PER_YEAR, [censoring]
    for law in _LAWS.values():
        before = law.wait(law.rate(age, 0, male, bmi, 0), rng)
        after = untreated + law.wait(law.rate(age + untreated, untreated, male, bmi, 1), rng)
        ends.append(DAYS_PER_YEAR * np.where(before <= untreated, before, after))
    days = np.maximum(np.ceil(np.min(ends, axis=0)), 1).astype(np.int64)
    dates = {
        "born": diagnosed - days_old,
        "diagnosed": diagnosed,
        "treatment": np.where(days_untreated < days, diagnosed + days_untreated, np.datetime64("NaT", "D")),
        "left": diagnosed + days,
    }
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "sex": np.array(["F", "M"], dtype=object)[male],
            "bmi": bmi,
            **{name: values.astype("datetime64[ns]") for name, values in dates.items()},
            "cause": np.array(["alive", *_LAWS], dtype=object)[np.argmin(ends, axis=0)],
        }
    )


def register_rates(newdata: Any) -> pd.DataFrame:
    """The true death rates, per year, behind `simulate_register`.

    ::

        cancer = 0.04  · exp(0.02 (age − 60) − 0.12 duration + 0.2 male − 0.4 treated)
        other  = 0.008 · exp(0.09 (age − 60) + 0.4 male + 0.03 (bmi − 26))

    Parameters
    ----------
    newdata
        A table or dict with ``age`` (attained), ``duration`` (years since diagnosis), ``sex``, ``bmi``
        and ``treated`` (1 once treatment has started, else 0).

    Returns
    -------
    DataFrame
        ``cancer`` and ``other``, with the rows of `newdata`.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.datasets.register_rates({"age": 60, "duration": [0, 5], "sex": "F", "bmi": 26, "treated": 0})
         cancer  other
    0  0.040000  0.008
    1  0.021952  0.008
    """
    frame = as_frame(newdata, "newdata")
    sex = column(frame, "sex", "newdata")
    if len(odd := sex[~sex.isin(["F", "M"])]):
        raise DataError(f"sex must be 'F' or 'M'; got {first_few(odd.unique())}.")
    values = {n: as_floats(column(frame, n, "newdata"), n) for n in ("age", "duration", "bmi", "treated")}
    male = (sex == "M").to_numpy(dtype=float)
    return pd.DataFrame({cause: law.rate(male=male, **values) for cause, law in _LAWS.items()}, frame.index)
