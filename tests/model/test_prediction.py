"""Rates, ratios and curves from a fit, against sums made here from its coefficients."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr


@pytest.fixture
def model(make_people, follow):
    return pr.fit(
        "~ time + age + sex", follow(make_people()).split(time=range(0, 14, 1), age=range(40, 76, 5))
    )


def cumulative(model, until, age, sex, start=0, hold=False):
    """The rate is constant between multiples of a half, for whole or half ages."""
    t = np.arange(start, until, 0.5) + 0.25
    ages = (age + (0.25 if hold else t - start)) // 5 * 5 + 2.5
    b = model.params
    return (
        0.5
        * np.exp(b.iloc[0] + b["time"] * (t // 1 + 0.5) + b["age"] * ages + b.iloc[3] * (sex == "M")).sum()
    )


def test_all_scales_advance_from_each_rows_own_start(model):
    rows = pd.DataFrame({"age": [47.5, 55, 47.5], "sex": ["M", "F", "F"], "time": [0, 1.5, 0]})
    found = model.hazard(rows, along="time").cumulative_hazard([9])
    np.testing.assert_allclose(found.estimate, [cumulative(model, 9, a, s, t) for a, s, t in rows.to_numpy()])
    assert list(found)[:4] == ["age", "sex", "time_start", "time"]
    held = model.hazard(rows, along="time", hold=["age"]).cumulative_hazard([9]).estimate
    np.testing.assert_allclose(
        held, [cumulative(model, 9, a, s, t, hold=True) for a, s, t in rows.to_numpy()]
    )


def test_a_curve_ends_where_any_scale_runs_out(model):
    curve = model.hazard({"age": 70, "sex": "F"}, along="time")
    with pytest.raises(pr.DataError, match="extrapolate"):
        curve.risk([6])
    expected = cumulative(model, 5, 70, "F") + 2 * (
        cumulative(model, 5, 70, "F") - cumulative(model, 4.5, 70, "F")
    )
    assert curve.cumulative_hazard([6], extrapolate=True).estimate[0] == pytest.approx(expected)


def test_standardized_survival_is_the_weighted_average(model):
    over = pd.DataFrame({"age": [45, 50.5, 45], "sex": "F", "n": [1, 2, 3]})
    found = model.standardize(over, {"sex": ["F", "M"]}, along="time", weights="n").survival([8]).estimate
    survival = [[np.exp(-cumulative(model, 8, age, sex)) for age in over.age] for sex in "FM"]
    np.testing.assert_allclose(found, np.average(survival, axis=1, weights=over.n))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.hazard({"age": 50, "sex": "F"}), "along="),
        (lambda m: m.hazard({"age": 50, "sex": "F"}, along="tme"), "Did you mean 'time'"),
        (lambda m: m.hazard({"sex": "F"}, along="time"), "must give 'age'"),
        (lambda m: m.hazard({"age": 20, "sex": "F"}, along="time"), "outside its breaks"),
        (lambda m: m.hazard({"age": 50, "sex": "f"}, along="time"), "has not seen. Its levels are 'F', 'M'"),
        (lambda m: m.predict_count({"age": 50, "time": 1, "sex": "F"}), "must give 'person_time'"),
        (lambda m: m.standardize({"age": 50, "sex": "F"}, {"Sex": "M"}, along="time"), "Did you mean 'sex'"),
        (lambda m: m.rate_ratio({"sex": "M"}, {"sx": "F"}), "Did you mean 'sex'"),
    ],
)
def test_unclear_requests_are_refused(model, call, message):
    with pytest.raises(pr.DataError, match=message):
        call(model)


def test_a_rate_is_taken_at_the_very_value_given(model):
    b = model.params
    rate = np.exp(b.iloc[0] + 1.2 * b["time"] + 51 * b["age"])
    row = {"time": 1.2, "age": 51, "sex": "F"}
    assert model.predict_rate(row, per=100).estimate[0] == pytest.approx(100 * rate)
    assert model.predict_count({**row, "person_time": 7}).estimate[0] == pytest.approx(7 * rate)
    ratios = model.rate_ratio({"age": [50, 60]}, {"age": 50}, method="profile")
    limits = model.conf_int(method="profile").loc["age"]
    np.testing.assert_allclose(ratios[["conf_low", "conf_high"]], [[1, 1], np.exp(10 * limits)])


def test_bands_without_person_time_are_refused_only_when_reached(make_people):
    people = make_people()
    model = pr.fit("Surv(exit, died) ~ band(time, [0, 20, 30])", people)
    assert model.hazard().rate([5]).estimate[0] == pytest.approx(people.died.sum() / people.exit.sum())
    with pytest.raises(ValueError, match="20"):
        model.hazard().risk([25])


def test_the_records_own_exit_column_is_not_a_starting_point(make_people):
    people = make_people().rename(columns={"exit": "time"})
    model = pr.fit("Surv(time, died) ~ band(time, [0, 5, 13]) + bmi", people)
    np.testing.assert_allclose(*(model.hazard(d).risk([1]).estimate for d in (people, people[["bmi"]])))


@pytest.mark.parametrize(
    ("ages", "term"),
    [
        (["<5", "5-9", "10-14"], "age"),
        (["0-4", "5-9", "10+"], "relevel(factor(age), ref='5-9')"),
        (pd.Categorical(["young", "middle", "old"], ["young", "middle", "old"]), "age"),
        (["under 5", "5 to 9 years", "10 or more"], "age"),
        (["9", "10", "11"], "factor(age)"),
        ([0, 5, 10], "factor(age)"),
        ([2.5, 7.5, 12.5], "ns(age, df=2)"),
    ],
)
def test_a_tables_bands_run_in_order_of_time(ages, term):
    model = pr.fit(f"d ~ {term}", {"age": ages, "d": [1, 2, 4], "y": 100}, person_time="y")
    np.testing.assert_allclose(
        model.hazard(along="age", breaks=[0, 5, 10, 15]).rate([1, 6, 11]).estimate, [0.01, 0.02, 0.04]
    )


def test_causes_from_follow_up_and_from_its_table_agree_and_add_up(mgus):
    cohort = pr.FollowUp(mgus, exit="months", event="cause").split(time=[0, 60, 120, 430])
    formulas = {2: "~ band(time) + sex", 1: "~ 1"}
    results = []
    for data, options in ((cohort, {}), (cohort.tabulate("sex"), {"person_time": "person_time"})):
        fits = pr.fit_causes(formulas, data, **options)
        risks = fits.hazards({"sex": "M"})
        results.append(risks.cumulative_incidence([100]))
        assert list(fits) == [1, 2]
        assert results[-1].estimate.sum() + risks.survival([100]).estimate[0] == pytest.approx(1)
    np.testing.assert_allclose(*(r[["estimate", "std_error"]] for r in results))
    each = fits.hazards({"sex": ["F", "M"]}).cumulative_incidence([100]).groupby("cause").estimate.mean()
    np.testing.assert_allclose(
        fits.standardize({"sex": ["F", "M"]}).cumulative_incidence([100]).estimate, each
    )
    with pytest.raises(pr.DataError, match="needs them all"):
        pr.fit_causes({1: "~ sex"}, cohort)


@pytest.mark.parametrize("options", [{"variance": "robust"}, {"cluster": "age"}])
def test_robust_variance_carries_the_covariance_between_causes(mgus, options):
    """With constant rates the causes' sum is the all-cause rate, whose robust variance includes it."""
    causes = pr.fit_causes("Surv(months, cause) ~ 1", mgus, **options).hazards().survival([50])
    together = pr.fit("Surv(months, cause) ~ 1", mgus, cause=[1, 2], **options).hazard().survival([50])
    np.testing.assert_allclose(causes.std_error, together.std_error, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Robust variance rests on")
def test_fine_gray_without_censoring_counts_other_causes_as_at_risk_to_the_end():
    people = {"t": [1, 2, 3, 4], "cause": ["b", "a", "b", "a"]}
    model = pr.fine_gray("Surv(t, cause) ~ 1", people, cause="a", censored=[], breaks=[0, 2, 4])
    np.testing.assert_allclose(model.hazard().rate([1, 3]).estimate, [1 / 8, 1 / 6])


def test_a_conditional_risk_says_where_it_starts(doctors):
    hazard = pr.fit("deaths ~ factor(age)", doctors, person_time="pyears").hazard()
    assert "Risk from age 55" in str(pr.table(hazard.risk([70], start=55)))


@pytest.mark.parametrize("seed", range(6))
def test_a_persons_cumulative_hazard_is_their_expected_count(make_people, follow, seed):
    rng, people = np.random.default_rng(seed), make_people(60, seed, grid=[None, 0.1, 1][seed % 3])
    breaks = {
        s: np.unique([low, low + 50, *(low + rng.integers(1, 300, 30) / 10)])
        for s, low in (("time", 0), ("age", 40))
    }
    model = pr.fit("~ time * sex + age * bmi", follow(people).split(**breaks))
    curves = model.hazard(
        {"time": people.entry, "age": people.age0, "sex": people.sex, "bmi": people.bmi}, along="time"
    )
    found = curves.cumulative_hazard(12, start=3).estimate
    later = people.assign(age0=people.age0 + 3 - people.entry, entry=3.0, exit=12.0)
    rows = follow(later).split(**breaks).to_frame()
    expected = model.predict_count(rows).estimate.groupby(rows.index.to_numpy()).sum()
    np.testing.assert_allclose(found, expected, rtol=1e-10)
