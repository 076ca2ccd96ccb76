"""The timed jobs. Each starts from raw rows, or from the fit that it names, and returns numbers to check."""

import itertools

import numpy as np
import pandas as pd

import poissonrate as pr

YEARLY = {"age": range(40, 111), "period": range(1995, 2026)}
IRREGULAR = {
    "age": [40, 42.5, 47, 50, 56.3, 60, 65, 72, 80, 85, 110],
    "period": [1995, 1997.5, 2002, 2005, 2011.7, 2018, 2025],
}
THREE_SCALES = {**YEARLY, "time": range(31)}
MANY_IRREGULAR = {
    "age": [40, 42.5, *range(45, 90, 2), 90, 95, 110],
    "period": [1995, 1997.3, *range(2000, 2026)],
}
GRIDS = {"yearly": YEARLY, "three": THREE_SCALES, "irregular": IRREGULAR, "strips": MANY_IRREGULAR}
FACTORS = ["sex", "smoke", "region"]
AGE = "ns(age, knots = c(60, 70, 78, 85), Boundary.knots = c(50, 95))"
PERIOD = "ns(period, knots = c(2008, 2016), Boundary.knots = c(2000, 2023))"
ON_CELLS = f"{AGE} + {PERIOD} + sex + smoke + region"
ON_PEOPLE = f"{AGE} + sex + smoke + region + bmi"
B_SPLINE = "bs(age, knots = c(60, 70, 78, 85), Boundary.knots = c(40, 110)) + sex + smoke + region + bmi"
SINCE_ENTRY = "ns(time, knots = c(5, 12), Boundary.knots = c(1, 25)) + sex + smoke + region"
MONTHS = np.arange(361) / 12
BY_CAUSE = "ns(time, knots = c(8, 16), Boundary.knots = c(2, 25)) + sex"


def follow(data, **breaks):
    return pr.FollowUp(data, exit="t", event="dead", at_entry={"age": "age0", "period": "per0"}).split(
        **breaks
    )


def tabulate(data, breaks):
    table = follow(data, **breaks).tabulate(FACTORS)
    return np.concatenate([table.events, table.person_time])


def fit_cells(data):
    return pr.fit(f"~ {ON_CELLS}", follow(data, **YEARLY))


def fit_people(data, terms=ON_PEOPLE, **options):
    return pr.fit(f"~ {terms}", follow(data, age=YEARLY["age"]), **options)


def fit_bands(data):
    return pr.fit("~ band(time) + sex + bmi", follow(data, time=np.linspace(0, 30, 1001)))


def with_causes(data):
    return data.assign(cause=data.dead * (1 + (np.arange(len(data)) % 3 == 0)))


def fit_causes(data):
    return pr.fit_causes(f"Surv(t, cause) ~ {BY_CAUSE}", with_causes(data), breaks={"time": MONTHS})


def incidence(fits):
    return fits.hazards({"sex": "M"}).cumulative_incidence(MONTHS).estimate.to_numpy()


def fit_automatic(data):
    return pr.fit("~ ns(age, df=4) + ns(period, df=3) + ns(time, df=3) + sex", follow(data))


def fit_two_scales(data):
    cohort = follow(data, age=YEARLY["age"], time=range(31))
    return pr.fit("~ ns(age, df=4) + ns(time, df=3) + sex + smoke + bmi", cohort)


def standardize(fit, data):
    over = data[["age0", "smoke", "bmi"]].rename(columns={"age0": "age"})
    return fit.standardize(over, {"sex": ["F", "M"]}, along="time").risk([5, 10]).estimate.to_numpy()


def population_rates():
    """By sex, year of age and calendar year; lower than the register's own."""
    rates = pd.DataFrame(itertools.product("FM", *YEARLY.values()), columns=["sex", *YEARLY])
    return rates.assign(rate=np.exp(-10.6 + 0.09 * rates.age))


def smr(data, rates):
    return pr.smr(follow(data), rates, rate="rate", by="smoke").expected.to_numpy()


def fit_since_entry(data, **options):
    return pr.fit(f"~ {SINCE_ENTRY}", follow(data, time=range(31)), **options).params


def fit_excess(data, rates):
    return fit_since_entry(data, expected=pr.ReferenceRates(rates, rate="rate"), excess=True)


def fit_ten_rows(table, times=20):
    fits = [pr.fit("deaths ~ factor(age) + smoker + offset(log(pyears))", table) for _ in range(times)]
    return fits[-1].params


def glm_ten_rows(table, times=20):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    def once():
        family, offset = sm.families.Poisson(), np.log(table.pyears)
        return smf.glm("deaths ~ C(age) + smoker", table, family=family, offset=offset).fit()

    return [once() for _ in range(times)][-1].params
