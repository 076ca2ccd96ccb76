"""Cells without events. With none in person-time y, the 95% profile limit of the rate is 1.9207 / y."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import poissonrate as pr

FALL = stats.chi2.ppf(0.95, 1) / 2
pytestmark = pytest.mark.filterwarnings("ignore:Some cells have no events")


def table(formula, **columns):
    return pr.fit(formula, columns, person_time="y")


def ratio_limit(events, y_empty, y_other):
    """Given the total, the events in the empty group are binomial: n · log(1 + ratio · y₀ / y₁) = FALL."""
    return np.expm1(FALL / events) * y_other / y_empty


def test_an_empty_level():
    with pytest.warns(pr.FitWarning, match=r"no events.*g\[T.b\]"):
        fit = table("d ~ g", g=list("abc"), d=[4, 0, 9], y=[10, 20, 30])
    np.testing.assert_allclose(fit.params, [np.log(0.4), -np.inf, np.log(0.75)])
    np.testing.assert_allclose(fit.bse, [0.5, np.nan, np.sqrt(1 / 4 + 1 / 9)])
    assert fit.conf_int().loc["g[T.b]"].isna().all()
    limits = fit.conf_int(method="profile").loc["g[T.b]"]
    np.testing.assert_allclose(np.exp(limits), [0, ratio_limit(4, 20, 10)], rtol=1e-8)
    rate = fit.predict_rate({"g": "b"}, method="profile").iloc[0]
    assert (rate.estimate, rate.conf_low, rate.conf_high) == pytest.approx((0, 0, FALL / 20), rel=1e-8)
    with pytest.warns(pr.FitWarning, match="no Wald limits"):
        assert np.isnan(fit.predict_rate({"g": "b"}).conf_high[0])
    assert (fit.deviance, fit.df_resid) == pytest.approx((0, 0), abs=1e-10)
    assert fit.llf == pytest.approx(stats.poisson.logpmf([4, 9], [4, 9]).sum())
    np.testing.assert_allclose(fit.to_statsmodels().fittedvalues, [4, 9])
    curve = fit.profile("g[T.b]")
    np.testing.assert_allclose(curve.log_likelihood_ratio, -4 * np.log1p(2 * np.exp(curve.value)), atol=1e-8)


def test_an_empty_reference_level():
    with pytest.warns(pr.FitWarning, match="reference level 'a'"):
        fit = table("d ~ g", g=list("abc"), d=[0, 4, 9], y=[20, 10, 30])
    assert fit.params.tolist() == [-np.inf, np.inf, np.inf]
    expected = [[0, FALL / 20], [1 / ratio_limit(4, 20, 10), np.inf], [1 / ratio_limit(9, 20, 30), np.inf]]
    np.testing.assert_allclose(np.exp(fit.conf_int(method="profile")), expected, rtol=1e-8)
    ratio = fit.rate_ratio({"g": "c"}, {"g": "b"}).iloc[0]
    assert (ratio.estimate, ratio.std_error) == pytest.approx((0.75, 0.75 * np.sqrt(1 / 4 + 1 / 9)))


def test_two_empty_levels_have_no_ratio_but_each_a_limit():
    fit = table("d ~ g", g=list("abc"), d=[0, 0, 9], y=[20, 10, 30])
    assert np.isnan(fit.params["g[T.b]"])
    assert fit.conf_int(method="profile").loc["g[T.b]"].tolist() == [-np.inf, np.inf]
    np.testing.assert_allclose(
        fit.predict_rate({"g": ["a", "b"]}, method="profile").conf_high, FALL / np.array([20, 10]), rtol=1e-8
    )
    with pytest.raises(pr.FitError, match="cannot be estimated"):
        fit.rate_ratio({"g": "b"}, {"g": "a"})


def test_no_events_at_all():
    fit = pr.fit("Surv(t, d) ~ 1", {"t": [3.0, 5.0], "d": [0, 0]})
    assert (fit.params.iloc[0], fit.llf) == (-np.inf, 0)
    assert np.exp(fit.conf_int(method="profile").iloc[0, 1]) == pytest.approx(FALL / 8)
    assert fit.hazard().risk([2], method="profile").conf_high[0] == pytest.approx(-np.expm1(-FALL / 4))


def test_events_only_at_the_end_of_a_continuous_covariate():
    fit = table("d ~ x", x=[1.0, 2.0, 3.0], d=[0, 0, 6], y=[1, 1, 2])
    assert fit.params.tolist() == [-np.inf, np.inf]
    np.testing.assert_allclose(fit.predict_rate({"x": [0, 2.5, 3]}, method="profile").estimate, [0, 0, 3])
    slope = optimize.brentq(lambda b: 6 * np.log1p((np.exp(-b) + np.exp(-2 * b)) / 2) - FALL, -5, 5)
    assert fit.conf_int(method="profile").loc["x", "conf_low"] == pytest.approx(slope)
    with pytest.raises(pr.FitError, match="cannot be estimated"):
        fit.predict_rate({"x": 4})
    assert np.isfinite(table("d ~ x", x=[1.0, 2.0, 3.0], d=[0, 6, 0], y=[1, 1, 2]).params).all()


@pytest.mark.parametrize("seed", range(25))
def test_sparse_three_way_tables_give_the_limit_of_iterative_scaling(seed):
    """Without the three-way term, cells can go to 0 although no margin is empty."""
    rng = np.random.default_rng(seed)
    d, y = rng.poisson(0.9, (3, 3, 2)), rng.uniform(1, 3, (3, 3, 2))
    cells = pd.MultiIndex.from_product([list("abc"), list("klm"), list("uv")], names=list("ABC")).to_frame(
        index=False
    )
    fit = pr.fit("d ~ (A + B + C)^2", cells.assign(d=d.ravel(), y=y.ravel()), person_time="y")
    scaled = y.copy()
    for axis in [0, 1, 2] * 3000:
        scaled *= d.sum(axis, keepdims=True) / scaled.sum(axis, keepdims=True).clip(1e-300)
    counts = fit.predict_count(method="profile")
    np.testing.assert_allclose(counts.estimate, scaled.ravel(), atol=2e-3)
    assert ((counts.estimate == 0) == (scaled.ravel() < 2e-3)).all()
    assert ((counts.conf_low <= counts.estimate) & (counts.estimate < counts.conf_high)).all()
    assert (counts.conf_high[counts.estimate == 0] <= FALL * (1 + 1e-7)).all()


@pytest.mark.parametrize(
    "formula", ["band(time) + sex + bmi", "band(time) * sex + bmi", "band(time) + sex * bmi"]
)
def test_people_with_a_continuous_covariate_give_the_fit_without_the_empty_cells(
    make_people, follow, formula
):
    people = make_people(6000)
    empty = (
        (lambda d: d.time_from == 4)
        if "* sex" not in formula
        else lambda d: (d.time_from == 4) & (d.sex == "F")
    )
    people.loc[empty(people.assign(time_from=people.exit // 4 * 4)), "died"] = 0
    cohort = follow(people).split(time=[0, 4, 8, 13])
    fit, rows = (
        pr.fit(f"~ {formula}", cohort, variance="robust"),
        cohort.to_frame().rename_axis("person").reset_index(),
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Aliased")
        rest = pr.fit(f"events ~ {formula}", rows[~empty(rows)], person_time="person_time", cluster="person")
    assert (fit.params["bmi"], fit.bse["bmi"]) == pytest.approx(
        (rest.params["bmi"], rest.bse["bmi"]), rel=1e-8
    )
    with pytest.warns(pr.FitWarning):
        assert (fit.hazard({"sex": "F", "bmi": [20, 30]}).rate([2, 6]).estimate > 0).tolist() == [
            True,
            False,
        ] * 2


def test_the_cervical_cancer_life_table():
    at_risk = np.array([110, 100, 86, 72, 61, 54, 42, 33, 28, 24])
    deaths, losses = np.array([5, 7, 7, 3, 0, 2, 3, 0, 0, 1]), np.array([5, 7, 7, 8, 7, 10, 6, 5, 4, 8])
    fit = table("d ~ factor(year)", year=range(1, 11), d=deaths, y=at_risk - (deaths + losses) / 2)
    hazard = fit.hazard(along="year", breaks=range(11))
    survival = [0.9535, 0.8844, 0.8094, 0.7737, 0.7737, 0.7421, 0.6850, 0.6850, 0.6850, 0.6508]
    assert hazard.survival(range(1, 11)).estimate.round(4).tolist() == survival
    assert round(hazard.survival([10], start=5).estimate[0], 4) == 0.8412
    assert hazard.cumulative_hazard([5], start=4, method="profile").conf_high[0] == pytest.approx(FALL / 57.5)


def test_an_event_whose_level_has_no_person_time_is_refused():
    people = {"t": [0.0, 2.0, 3.0], "d": [1, 1, 0], "g": ["a", "b", "b"], "x": [9.0, 1.0, 2.0]}
    for term in ("g", "x"):
        with pytest.warns(pr.DataWarning), pytest.raises(pr.FitError, match="person-time"):
            pr.fit(f"Surv(t, d) ~ {term}", people)


def test_a_cell_that_never_occurs_is_aliased_and_cannot_be_predicted():
    with pytest.warns(pr.FitWarning, match=r"Aliased.*a\[T.q\]:b\[T.v\]"):
        fit = table("d ~ a * b", a=list("pqp"), b=list("uuv"), d=[2, 3, 4], y=1.0)
    np.testing.assert_allclose(fit.predict_rate({"a": "q", "b": "u"}).estimate, 3)
    with pytest.raises(pr.FitError, match=r"depends on the aliased 'a\[T.q\]:b\[T.v\]'"):
        fit.predict_rate({"a": "q", "b": "v"})
