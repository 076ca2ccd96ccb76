import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

# The woman spends 2 years in her 50s and 4 in her 60s; the man 3 in his 60s and 1 in his 70s.
PEOPLE = pd.DataFrame({"sex": ["F", "M"], "age0": [58, 67], "years": [6, 4], "cause": [1, 2]})
RATES = pd.DataFrame({"sex": [*"FFFMMM"], "age": [50, 60, 70] * 2, "rate": [1, 2, 3, 10, 20, 30]})


def follow(people=PEOPLE):
    return pr.FollowUp(people, exit="years", event="cause", censored=[], at_entry={"age": "age0"})


def expected(reference, cohort=None, **options):
    return pr.smr(cohort or follow(), reference, rate="rate", **options).expected.tolist()


def test_two_scales_and_a_covariate_as_epi(r, survival_data):
    rows = survival_data("flchain").query("futime > 0").eval("years = futime / 365.25")
    cohort = pr.FollowUp(rows, exit="years", event="death", at_entry={"age": "age", "period": "sample.yr"})
    strata = itertools.product("MF", range(50, 110, 5), range(1995, 2020, 5))
    rates = pd.DataFrame(strata, columns=["sex", "age", "period"]).sample(frac=1, random_state=0)
    rates["death"] = 1e5 * np.exp(
        -10 + 0.09 * rates.age - 0.01 * (rates.period - 2000) + 0.4 * (rates.sex == "M")
    )
    found = pr.smr(cohort, rates, rate="death", per=1e5, by="sex")
    assert_allclose(found[["observed", "expected", "conf_low", "conf_high"]], r["smr"], rtol=1e-9)


def test_on_paper():
    found = pr.smr(follow(), RATES, rate="rate", per=100, by="sex", cause=2)
    assert_allclose(
        found[["observed", "expected", "person_time", "estimate"]], [[0, 0.1, 6, 0], [1, 0.9, 4, 1 / 0.9]]
    )
    assert_allclose(found.conf_high[0], -np.log(0.025) / 0.1)


def test_groups_by_the_users_own_bands():
    found = pr.smr(follow().split(age=[55, 63, np.inf]), RATES, rate="rate", by="age")
    assert_allclose(found[["age_from", "age_to", "expected"]], [[55, 63, 8], [63, np.inf, 92]])


def test_a_users_window_restricts_the_follow_up():
    with pytest.warns(pr.DataWarning, match="outside the breaks") as caught:
        assert expected(RATES, follow().split(age=[60, 70])) == [68]
    assert len(caught) == 1


def test_dask_polars_and_categories_give_the_same():
    assert expected(pl.DataFrame(RATES.to_dict("list")), follow(dd.from_pandas(PEOPLE, 2))) == [100]
    assert expected(RATES, follow(PEOPLE.astype({"sex": "category"}))) == [100]
    assert expected(RATES.assign(sex=[0.0] * 3 + [1.0] * 3), follow(PEOPLE.assign(sex=[False, True]))) == [
        100
    ]


def test_explicit_bands_may_differ_between_strata():
    bands = {"sex": [*"FMM"], "age_from": [0, 0, 68], "age_to": [np.inf, 68, 71], "rate": [1, 10, 100]}
    assert expected(bands) == [316]


def test_reference_without_time_scales():
    assert expected({"sex": ["M", "F"], "rate": [10, 1]}) == [46]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (RATES.drop(index=4), r"sex='M', age 60 to 70 \(person-time 3\)"),
        (RATES.assign(rate=[1, 2, 3, 10, None, 30]), r"age 60 to 70 \(person-time 3\)"),
        (RATES.query("age > 50"), r"sex='F', age -inf to 60 \(person-time 2\)"),
        (RATES.assign(sex=[1, 1, 1, 2, 2, 2]), "4 strata with 2 events and 10 of person-time"),
        (RATES.assign(age_to=RATES.age + 9), "age 59 to 60"),
        (RATES.rename(columns={"age": "band"}), "several rates.*'band'"),
        (RATES.assign(age_to=RATES.age + 15), "overlapping"),
        (RATES.assign(age_to=RATES.age), "must exceed"),
        (RATES.assign(rate=-1), "negative"),
        ({"rate": [1]}, "Rename"),
        ({"time": [0], "rate": [1]}, "width is unknown"),
        ({"time": [0, 2], "rate": [1, 2]}, r"time 4 to inf \(person-time 2\)"),
    ],
)
def test_refuses_a_faulty_reference(reference, message):
    with pytest.raises(pr.DataError, match=message):
        expected(reference)


def test_last_band_is_open_on_request():
    assert expected({"time": [0, 2], "rate": [1, 2]}, extrapolate="time") == [16]


def test_last_band_of_age_is_open_but_not_silently():
    reference = {"age": [55, 60], "rate": [1, 2]}
    with pytest.warns(pr.DataWarning, match="4 of person-time above 65"):
        assert expected(reference) == [18]
    assert expected(reference, extrapolate="age") == [18]


def test_a_band_missing_from_every_stratum_is_suspected():
    with pytest.warns(pr.DataWarning, match="from 60 is wider"):
        expected({"age": [50, 55, 60, 70, 75], "rate": 1})


def test_age_that_does_not_advance_is_suspected():
    cohort = pr.FollowUp({"age": [50], "years": [20], "died": [1]}, exit="years", event="died")
    with pytest.warns(pr.DataWarning, match="not a time scale"):
        expected({"age": [50, 60], "rate": [1, 2]}, cohort)
    assert expected({"age": [50, 60], "rate": [1, 2]}, cohort, on="age") == [20]
    renamed = {"agegroup": [50, 60], "rate": [1, 2]}
    with pytest.warns(pr.DataWarning, match="not a time scale.*call it 'age' in the reference too"):
        expected(renamed, cohort, on={"age": "agegroup"})
    ageing = pr.FollowUp({"a": [50], "t": [20], "d": [1]}, exit="t", event="d", at_entry={"age": "a"})
    assert expected(renamed, ageing, on={"age": "agegroup"}) == [30]
