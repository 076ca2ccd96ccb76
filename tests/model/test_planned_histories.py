"""Curves that follow a history, against rates looked up step by step in the fit's own coefficients."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

STEP = 0.125
SINCE = "band(since, [0, 1, 3, 40])"


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(1), 3000
    people = pd.DataFrame({"id": range(n), "t": rng.uniform(0.5, 20, n), "age0": rng.uniform(40, 70, n)})
    people = people.assign(
        cause=rng.choice(["none", "a", "b"], n), x=rng.normal(size=n), start=rng.exponential(12, n)
    )
    spells = pd.DataFrame({"id": rng.integers(0, n, 2500), "first": rng.uniform(0, 15, 2500)})
    spells = spells.assign(last=spells["first"] + rng.uniform(0.2, 4, 2500), mg=rng.choice([1, 2], 2500))
    return (
        pr.FollowUp(people, id="id", exit="t", event="cause", censored="none", at_entry={"age": "age0"})
        .cut("start", "on", scale="since")
        .add_spells(spells, start="first", stop="last", name="drug", dose="mg")
    )


@pytest.fixture(scope="module")
def started(cohort):
    return pr.fit(f"~ {SINCE} + band(age, [40, 55, 65, 95]) + x", cohort, cause="a")


@pytest.fixture(scope="module")
def dosed(cohort):
    terms = "band(drug_total, [0, 2, 5, 100]) + band(drug_since, [0, 1, 30]) + band(time, [0, 5, 20])"
    return pr.fit(f"~ {terms} + x", cohort, cause="a")


def added_up(fit, **columns):
    return STEP * fit.predict_rate(pd.DataFrame(columns)).estimate.sum()


def middles(stop):
    return np.arange(STEP / 2, stop, STEP)


def test_a_clock_stands_for_the_unexposed_and_runs_for_the_exposed(started):
    t = middles(10)
    found = started.hazard({"age": 50, "x": 1, "on": [0, 1]}).cumulative_hazard(60).estimate
    assert found.tolist() == pytest.approx([added_up(started, age=50 + t, x=1, since=k * t) for k in (0, 1)])
    assert started.hazard({"age": 50, "x": 1}).cumulative_hazard(60).estimate[0] == found[0]
    later = started.hazard({"age": 50, "x": 1, "since": 2}).cumulative_hazard(60).estimate[0]
    assert later == pytest.approx(added_up(started, age=50 + t, x=1, since=2 + t))


def test_an_exposure_may_start_before_during_or_after_the_curve_or_never(started):
    starts, age = [48, 50, 54.5, 75, 200, np.nan], 50 + middles(20)
    hazard = started.hazard({"age": 50, "x": 1, "from_age": starts}, history={"on": "from_age"})
    expected = [added_up(started, age=age, x=1, since=np.fmax(age - start, 0)) for start in starts]
    assert hazard.cumulative_hazard(70).estimate.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("method", ["delta", "profile"])
def test_after_a_change_the_curve_is_that_of_someone_who_starts_there(cohort, method):
    fit = pr.fit(f"~ {SINCE} + x", cohort, cause="a")
    planned = fit.hazard({"x": 1}, along="time", history={"on": 4}).risk(9, start=4, method=method)
    direct = fit.hazard({"x": 1, "on": 1, "time": 4}, along="time").risk(9, method=method)
    columns = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(planned[columns], direct[columns], rtol=1e-6)


def test_the_error_of_a_whole_life_adds_the_stages_with_their_covariance(cohort):
    fit = pr.fit("~ on + x", cohort, cause="a")
    found = fit.hazard({"x": 1}, along="time", history={"on": 4, "x": {6: 2}}).cumulative_hazard(9)
    design = np.array([[1, 0, 1], [1, 1, 1], [1, 1, 2]])
    parts = np.array([4, 2, 3]) * np.exp(design @ fit.params)
    assert found.estimate[0] == pytest.approx(parts.sum())
    assert found.std_error[0] ** 2 == pytest.approx(parts @ design @ fit.cov_params() @ (parts @ design))


def test_doses_add_up_and_the_time_since_restarts(dosed):
    t = middles(15)
    dose = np.select([t < 1, t < 2, t < 3.5, t < 7, t < 8], [0, 1, 2, 0, 2], 0)
    since = np.select([t < 3.5, t < 7, t < 8], [0, t - 3.5, 0], t - 8)
    expected = added_up(dosed, time=t, x=0, drug_total=STEP * (dose.cumsum() - dose / 2), drug_since=since)
    history = {"drug": {1: 1, 3.5: 0, 7: 1, 8: 0}, "mg": {2: 2}}
    found = dosed.hazard({"x": 0, "mg": 1}, history=history).cumulative_hazard(15)
    assert found.estimate[0] == pytest.approx(expected)


def test_rates_by_age_follow_the_age_at_which_exposure_starts(cohort):
    fit = pr.fit("~ on + ns(since, df=2) + age", cohort, cause="a")
    rows = pr.grid(age=[50, 55, 62.5], start=[55, 60])
    since = (rows.age - rows.start).clip(lower=0)
    expected = fit.predict_rate(rows.assign(since=since, on=(since > 0) * 1))
    found = fit.predict_rate(rows, history={"on": "start"})
    assert list(found.columns[:3]) == ["age", "start", "estimate"]
    np.testing.assert_allclose(found[["estimate", "conf_low"]], expected[["estimate", "conf_low"]])


def test_causes_averages_and_saved_fits_follow_a_history(cohort, tmp_path):
    fits = pr.fit_causes(f"~ {SINCE} + x", cohort)
    fits.save(tmp_path / "fits.json")
    fits, t, expected = pr.load(tmp_path / "fits.json"), middles(8), []
    for x in (0, 2):
        a, b = (fits[c].predict_rate({"x": x, "since": (t - 2).clip(0)}).estimate.to_numpy() for c in "ab")
        alive = np.exp(-STEP * (np.cumsum(a + b) - a - b))
        expected.append(alive @ (a / (a + b) * -np.expm1(-STEP * (a + b))))
    average = fits.standardize({"x": [0, 2]}, {"when": 2}, along="time", history={"on": "when"})
    assert average.cumulative_incidence(8).estimate[0] == pytest.approx(np.mean(expected))


def test_the_population_goes_on_ageing_through_the_stages(cohort):
    rates = pr.ReferenceRates({"age": ["0-54", "55+"], "rate": [0.002, 0.004]}, rate="rate")
    fit = pr.fit("~ on", cohort, cause="a", expected=rates, excess=True)
    found = fit.hazard({"age": 50}, along="time", history={"on": 3}).cumulative_hazard(8).estimate[0]
    assert found == pytest.approx(5 * 0.002 + 3 * 0.004 + np.exp(fit.params.cumsum()) @ [3, 5])


def test_a_curve_ends_where_its_clock_runs_out(cohort):
    fit = pr.fit("~ band(since, [0, 5, 20]) + band(time, [0, 10, 40])", cohort, cause="a")
    hazard = fit.hazard({"from": [1, np.nan]}, history={"on": "from"})
    assert hazard.risk(21).estimate.notna().all()
    with pytest.raises(pr.DataError, match="since"):
        hazard.risk(22)


@pytest.mark.parametrize(
    ("row", "history", "message"),
    [
        ({"since": 0}, None, "Give 'on' too"),
        ({"since": 2, "on": 0}, None, "'since' is above 0 while 'on' is 0"),
        ({"on": 2}, None, "neither 0 nor 1"),
        ({}, {"onn": 55}, "Did you mean 'on'"),
        ({}, {"since": 55}, "follows from time"),
        ({}, {"on": "start"}, "no column 'start'"),
        ({}, {"on": [55, 60]}, "tuple"),
        ({}, {"on": (60, 55)}, "stops before it has started"),
        ({}, {"on": (55, 60)}, "cannot end"),
        ({"since": 1}, {"on": 45}, "Give the whole past in history"),
    ],
)
def test_lives_that_cannot_be_are_refused(started, row, history, message):
    with pytest.raises(pr.DataError, match=message):
        started.hazard({"age": 50, "x": 0} | row, history=history)


def test_what_is_left_open_of_a_dose_is_asked_for(dosed):
    with pytest.raises(pr.DataError, match="give 'mg'"):
        dosed.hazard({"x": 0, "drug": 1})
    with pytest.raises(pr.DataError, match="'drug_total' is not given"):
        dosed.hazard({"x": 0, "drug_since": 2})


def test_a_recurrent_event_is_no_competing_cause(cohort):
    falls = cohort.add_events({"id": [0, 1, 1], "at": [0.1, 0.2, 0.3]}, at="at", name="fall")
    assert list(pr.fit_causes("~ x", falls)) == ["a", "b"]


def test_a_date_is_a_moment_on_the_calendar_alone():
    people = {"t": [4, 6, 8, 9], "d": 1, "a": 60, "year": 2000, "start": [1, 2, None, None]}
    cohort = pr.FollowUp(people, exit="t", event="d", at_entry={"age": "a", "period": "year"})
    fit, person = pr.fit("~ on", cohort.cut("start", "on")), {"age": 60, "period": 2000}
    for ask in (fit.hazard, fit.predict_rate):
        with pytest.raises(pr.DataError, match="not the calendar"):
            ask(person, along="age", history={"on": "2002-01-01"})
    by_date = fit.hazard(person, along="period", history={"on": "2002-01-01"}).cumulative_hazard(2005)
    by_age = fit.hazard(person, along="age", history={"on": 62}).cumulative_hazard(65)
    assert by_age.estimate[0] == pytest.approx(2 * 2 / 20 + 3 * 2 / 7)
    assert by_date.estimate[0] == pytest.approx(by_age.estimate[0], abs=1e-3)
