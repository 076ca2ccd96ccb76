"""Each message's remedy, followed to the letter, gives a result without another word."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

INF = np.inf
PEOPLE = pd.DataFrame({"age": [58, 67, 61], "years": [6, 4, 2], "cause": [1, 2, 0], "sex": [*"FMF"]})
PLAIN = pr.FollowUp(PEOPLE, exit="years", event="cause")
AGED = pr.FollowUp(PEOPLE, exit="years", event="cause", at_entry={"age": "age"})
EPISODES = pd.DataFrame({"id": [1, 1, 2], "t0": [0, 1, 0], "t1": [1, 2, 3], "d": [1, 1, 0]})
LATE = pd.DataFrame({"id": [1, 2, 3], "t0": [0, 2, 2], "t1": [1, 3, 4], "d": [1, 1, 0]})
INSTANT = {"t": [0, 2, 3], "d": [1, 1, 1], "x": [*"abc"]}
RATES = pd.DataFrame({"age": [50, 60, 70], "r": [0.01, 0.02, 0.03]})
TABLE = pr.datasets.doctors().rename(columns={"deaths": "events", "pyears": "person_time"})


def rows(frame):
    return pr.FollowUp(frame, id="id", entry="t0", exit="t1", event="d")


def quietly(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make()


def instant(**options):
    return pr.rate_table(quietly(lambda: pr.FollowUp(INSTANT, exit="t", event="d", **options)), "x")


def smr(reference=RATES, followup=AGED, **options):
    return pr.smr(followup, reference, **{"rate": "r"} | options)


# The call, words of its message, and what the message says to change: arguments, or another call.
CASES = [
    (partial(pr.rate, 1.5, 10), 'method="profile"', {"method": "profile"}),
    (partial(pr.rate, 0, 10, method="wald"), 'method="exact"', {"method": "exact"}),
    (partial(pr.rate_ratio, 1.5, 10, 2, 10), 'method="profile"', {"method": "profile"}),
    (partial(pr.rate_ratio, 0, 10, 2, 10, method="wald"), 'method="profile"', {"method": "profile"}),
    (partial(pr.rate_ratio, [1, 2], 9, [3, 4], 9, method="exact"), "mantel", {"method": "mantel-haenszel"}),
    (partial(pr.rate_difference, 0, 10, 2, 10), 'method="mover"', {"method": "mover"}),
    (partial(pr.binomial.risk, 1.5, 10), 'method="logit"', {"method": "logit"}),
    (partial(pr.convert.rate_to_risk, 2, 1, method="linear"), "exponential", {"method": "exponential"}),
    (partial(pr.convert.pooled_rate, [1, 2], [9, 9], method="middle_year"), "total", {"method": "total"}),
    (partial(pr.standardized_rate, [1, 2, 3], 9, "who"), "breaks=", {"breaks": [35, 45, 55, 65]}),
    (partial(pr.standardized_rate, [1] * 21, 9, "who"), "to confirm", {"breaks": [*range(0, 101, 5), INF]}),
    (partial(pr.standardized_rate, [1, 2], 9, [1, 1], breaks=[0, 5, 9]), "leave it out", {"breaks": None}),
    (partial(pr.standardized_rate, "events", "person_time", "who"), "data=", {"data": TABLE, "by": "smoker"}),
    (partial(pr.life_table, [0, 50, INF], [9, 9], population=99), "exponential", {"method": "exponential"}),
    (
        partial(pr.life_table, [0, 5, 9], [1, 2], population=[99, 99]),
        "Hazard.from_counts",
        lambda: pr.Hazard.from_counts([0, 5, 9], [1, 2], [99, 99]).life_expectancy(9),
    ),
    (partial(pr.kaplan_meier, AGED), "along=", {"along": "time"}),
    (partial(pr.kaplan_meier, PLAIN, cause=1), "aalen_johansen", partial(pr.aalen_johansen, PLAIN)),
    (partial(pr.kaplan_meier, rows(EPISODES.iloc[[0, 2]]), 9), "extrapolate=True", {"extrapolate": True}),
    (partial(pr.kaplan_meier, rows(LATE)), "start=", {"start": 2}),
    (partial(pr.kaplan_meier, rows(EPISODES)), "nelson_aalen", partial(pr.nelson_aalen, rows(EPISODES))),
    (
        partial(pr.nelson_aalen, rows(EPISODES), risk=True),
        "up to the first event",
        partial(pr.nelson_aalen, rows(EPISODES.iloc[[0, 2]]), risk=True),
    ),
    (instant, 'zero_length="drop"', {"zero_length": "drop"}),
    (
        partial(pr.rate_table, AGED, "age"),
        r"split\(age=",
        partial(pr.rate_table, AGED.split(age=[0, 65, 99]), "age"),
    ),
    (partial(pr.rate_table, TABLE, "smoker", adjust="smoker:age"), "out of adjust", {"adjust": "age"}),
    (partial(smr, followup=PLAIN, reference={"age": [58, 61, 67], "r": 0.1}), "on=", {"on": "age"}),
    (partial(smr, followup=PLAIN), "at_entry=", {"followup": AGED}),
    (partial(smr, by="age"), r"split\(age=", {"followup": AGED.split(age=[0, 65, 99])}),
    (partial(smr, rate=None), "rate=", {"rate": "r"}),
    (partial(smr, RATES.rename(columns={"age": "Age"})), "pair the", {"on": {"age": "Age"}}),
    (partial(smr, {"age": ["50-59", "60-69"], "r": 0.1}), "extrapolate='age'", {"extrapolate": "age"}),
    (partial(smr, {"age": [50, 60], "r": 0.1}), "extrapolate='age'", {"extrapolate": "age"}),
    (partial(smr, {"time": [0], "r": 0.1}), "extrapolate='time'", {"extrapolate": "time"}),
    (
        partial(smr, RATES.assign(age_to=RATES.age + 9)),
        "add 1",
        partial(smr, RATES.assign(age_to=RATES.age + 10)),
    ),
    (
        partial(smr, {"age": [50, 55, 60, 70, 75], "r": 0.1}),
        "'age_to'",
        partial(smr, {"age": [50, 55, 60, 70, 75], "age_to": [55, 60, 70, 75, 80], "r": 0.1}),
    ),
    (
        partial(smr, RATES.assign(qx=0.1), rate="qx"),
        "risk_to_rate",
        partial(smr, RATES.assign(r=pr.convert.risk_to_rate(0.1, 10))),
    ),
]


@pytest.mark.parametrize(("call", "message", "remedy"), CASES, ids=[case[1] for case in CASES])
def test_the_remedy_works(call, message, remedy):
    # Warnings are errors in these tests.
    with pytest.raises((pr.DataError, pr.DataWarning), match=message):
        call()
    found = remedy() if callable(remedy) else call(**remedy)
    assert np.isfinite(np.asarray(getattr(found, "estimate", found))).all()
