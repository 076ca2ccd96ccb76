"""Rates and contrasts on rows whose exposure settles their clocks."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

ESTIMATES = ["estimate", "std_error"]


@pytest.fixture(scope="module")
def cohort():
    rng, size = np.random.default_rng(0), 600
    people = pd.DataFrame({"id": range(size), "exit": rng.exponential(6, size), "died": 1})
    people["began"] = rng.exponential(5, size)
    spells = people.assign(start=people.began / 2, stop=people.began / 2 + rng.uniform(1, 3, size))
    return (
        pr.FollowUp(people, id="id", exit="exit", event="died")
        .cut("began", "treated", scale="since")
        .add_spells(spells, start="start", stop="stop", name="drug")
    )


def same(one, other):
    np.testing.assert_allclose(one[ESTIMATES], other[ESTIMATES], rtol=1e-12)


@pytest.mark.parametrize("fitter", [pr.fit, pr.cox])
def test_the_unexposed_do_not_borrow_time_since_exposure(cohort, fitter):
    fit, since = fitter("~ treated + since", cohort), np.array([0, 2, 5])
    expected = np.exp(fit.params["treated"] + since * fit.params["since"])
    treated = {"treated": 1, "since": since}
    np.testing.assert_allclose(fit.rate_ratio(treated, {"treated": 0}).estimate, expected)
    np.testing.assert_allclose(fit.rate_ratio({"treated": 0}, treated).estimate, 1 / expected)
    np.testing.assert_allclose(fit.rate_ratio(treated, {"treated": 1}).estimate, 1)


def test_rates_counts_and_differences_of_the_unexposed_need_no_clock(cohort):
    fit, never = pr.fit("~ treated + since", cohort), {"treated": 0, "since": 0}
    same(fit.predict_rate({"treated": 0}), fit.predict_rate(never))
    same(fit.predict_count({"treated": 0, "person_time": 1}), fit.predict_rate(never))
    treated = {"treated": 1, "since": [1, 4]}
    same(fit.rate_difference(treated, {"treated": 0}), fit.rate_difference(treated, never))
    with pytest.raises(pr.DataError, match="must give 'since'"):
        fit.predict_rate({"treated": [0, 1]})


def test_spells(cohort):
    fit = pr.fit("~ drug + drug_ever + drug_total + drug_since", cohort)
    former = {"drug": 0, "drug_ever": 1, "drug_total": 2, "drug_since": 3}
    current = former | {"drug": 1, "drug_since": 0}
    for reference in ({"drug_ever": 0}, {"drug": 0}):
        same(fit.rate_ratio(former, reference), fit.rate_ratio(former, dict.fromkeys(former, 0)))
    same(fit.rate_ratio(former, {"drug": 1}), fit.rate_ratio(former, current))
    same(fit.rate_ratio(current, {"drug": 0, "drug_since": 3}), fit.rate_ratio(current, former))


def test_rows_that_describe_nobody_are_refused(cohort):
    fit = pr.fit("~ treated + since", cohort)
    with pytest.raises(pr.DataError, match="'since' is above 0 while 'treated' is 0 in 1 row"):
        fit.predict_rate({"treated": [1, 0], "since": 2})
    with pytest.raises(pr.DataError, match="'since' is above 0 while 'treated' is 0"):
        fit.rate_ratio({"since": 2}, {"treated": 0, "since": 0})
    assert fit.predict_rate({"treated": [1, 0], "since": [2, None]}).estimate.isna().tolist() == [False, True]


@pytest.mark.filterwarnings("error")
def test_fits_to_parts_of_one_follow_up_are_independent_unless_they_share_events(cohort):
    before, after = (pr.fit("~ 1", cohort.where(f"treated == {on}")) for on in (0, 1))
    ratio = after.rate_ratio({}, before)
    assert (ratio.std_error / ratio.estimate).item() == pytest.approx(
        np.sqrt(1 / before.events + 1 / after.events)
    )
    moves = pr.fit_transitions("~ 1", cohort.states({"ill": "began"}, initial="well"))
    same(moves["ill", 1].rate_ratio({}, moves["well", 1]), ratio)
    moves["well", "ill"].rate_ratio({}, moves["well", 1])
    with pytest.warns(pr.FitWarning, match="share people"):
        after.rate_ratio({}, pr.fit("~ 1", cohort))
