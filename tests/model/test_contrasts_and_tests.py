"""Grids, missing rows, rate differences, ratios between fits, and joint Wald tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr
from poissonrate.estimation.smoothing._grouped_estimate import GroupedEstimate
from poissonrate.model._coefficients import model_of

R = json.loads((Path(__file__).parents[1] / "reference" / "output.json").read_text())["rates"]
VALUES = ["estimate", "std_error", "conf_low", "conf_high"]

pytestmark = pytest.mark.filterwarnings("ignore:Robust variance rests on")


def curved(doctors, **options):
    return pr.fit("deaths ~ smoker * ns(age, df=2)", doctors, person_time="pyears", **options)


def test_a_grid_crosses_columns_and_keeps_a_table_s_rows_together():
    sexes = pd.Categorical(["M", "F"], ["M", "F"])
    rows = pr.grid({"age": [50, 51], "since": [0, 1]}, sex=sexes, dose=iter([1, 2]), place="north")
    assert rows.iloc[[0, 1, 2, 7]].to_numpy().tolist() == [
        [50, 0, "M", 1, "north"],
        [50, 0, "M", 2, "north"],
        [50, 0, "F", 1, "north"],
        [51, 1, "F", 2, "north"],
    ]
    assert len(rows) == 8 and rows.sex.dtype == sexes.dtype
    for match, columns in {
        "twice": {"a": 1},
        "no values": {"b": []},
        "grid": dict.fromkeys("bcdef", range(999)),
    }.items():
        with pytest.raises(pr.DataError, match=match):
            pr.grid({"a": [1]}, **columns)


@pytest.mark.parametrize("method", ["wald", "profile"])
@pytest.mark.parametrize("options", [{}, {"link": "identity"}, {"err": "smoker"}])
def test_a_missing_value_gives_a_missing_result_in_its_row_alone(doctors, options, method):
    formula = "deaths ~ factor(age)" + " + smoker" * ("err" not in options)
    fit = pr.fit(formula, doctors, person_time="pyears", **options)
    rows = pd.DataFrame({"age": [50, None, 60, 70], "smoker": [1, 1, 1, None], "pyears": 9, "note": None})
    for predict in (
        lambda rows: fit.predict_rate(rows, method=method),
        lambda rows: fit.predict_count(rows, method=method),
        lambda rows: fit.rate_ratio(rows, {"smoker": 0, "age": 50}, method),
        lambda rows: fit.rate_difference(rows, {"smoker": 0}),
    ):
        found = predict(rows.convert_dtypes())[VALUES]
        assert found.iloc[1::2].isna().all(axis=None)
        assert_allclose(found.iloc[::2], predict(rows.iloc[::2])[VALUES])
        assert predict(rows.iloc[[1]]).estimate.isna().all()
    assert fit.predict_count({"age": 50, "smoker": 1, "pyears": [1, np.nan]}).estimate.isna().tolist() == [
        0,
        1,
    ]
    with pytest.raises(pr.DataError, match="has not seen"):
        fit.predict_rate({"age": [55, np.nan], "smoker": 1})


def test_a_missing_value_that_the_formula_handles_has_its_rate():
    data = {"d": [2, 4, 9], "y": 10, "x": [0, 1, np.nan]}
    fit = pr.fit("d ~ is.na(x) + ifelse(is.na(x), 0, x)", data, person_time="y")
    assert_allclose(fit.predict_rate({"x": [np.nan, 1]}).estimate, [0.9, 0.4])


def test_missing_rows_are_left_off_the_plot(doctors):
    from matplotlib.figure import Figure

    rows = pd.concat([pr.grid(smoker=s, age=range(40, 81, 5)).reindex(range(10)) for s in (0, 1)])
    lines = curved(doctors).predict_rate(rows).plot(Figure().subplots()).lines
    assert [len(line.get_xdata()) for line in lines] == [9, 9]


@pytest.mark.parametrize(("variance", "key"), [("model", "difference"), ("robust", "robust_difference")])
def test_a_smooth_rate_difference_is_the_delta_method_on_r_s_fit(doctors, variance, key):
    found = curved(doctors, variance=variance).rate_difference(
        {"smoker": 1, "age": R["ages"]}, {"smoker": 0}, 1000
    )
    assert_allclose(found[VALUES[:2]], 1000 * np.array(R[key]), rtol=1e-6)
    assert_allclose(found.conf_high - found.estimate, 1.959964 * found.std_error, rtol=1e-6)
    assert "Rate difference per 1,000" in str(pr.table(found))


@pytest.mark.parametrize(
    ("formula", "options"), [("x", {}), ("x", {"link": "identity"}), ("1", {"err": "x"})]
)
def test_two_groups_differ_as_their_counts_do_in_every_form(formula, options):
    fit = pr.fit(f"d ~ {formula}", {"d": [10, 45], "y": [100, 150], "x": [0, 1]}, person_time="y", **options)
    found = fit.rate_difference({"x": [1, 0]}, {"x": 0})
    assert_allclose(found[VALUES[:2]], [[0.2, np.sqrt(10 / 100**2 + 45 / 150**2)], [0, 0]], rtol=1e-6)


def test_a_rate_of_zero_leaves_a_difference_without_limits():
    with pytest.warns(pr.FitWarning, match="no events"):
        fit = pr.fit("d ~ x", {"d": [10, 0], "y": 100, "x": ["a", "b"]}, person_time="y")
    with pytest.warns(pr.FitWarning, match="no Wald limits"):
        assert_allclose(fit.rate_difference({"x": "b"}, {"x": "a"})[VALUES], [[-0.1, np.nan, np.nan, np.nan]])


def test_the_ratio_between_separate_fits_is_ci_ratio_s(doctors, tmp_path):
    smokers = pr.fit("deaths ~ age + I(age^2)", doctors[doctors.smoker == 1], person_time="pyears")
    others = pr.fit("deaths ~ age + I(age^2) + offset(log(pyears / 1000))", doctors[doctors.smoker == 0])
    others.save(tmp_path / "fit.json")
    for reference in (others, pr.load(tmp_path / "fit.json")):
        found = smokers.rate_ratio({"age": R["ages"]}, reference)
        assert_allclose(found[["estimate", "conf_low", "conf_high"]], R["ratio"], rtol=1e-6)
    joint = pr.fit("deaths ~ smoker * (age + I(age^2))", doctors, person_time="pyears")
    expected = joint.rate_difference({"age": 60, "smoker": 1}, {"smoker": 0})[VALUES]
    assert_allclose(smokers.rate_difference({"age": 60}, others)[VALUES], expected, rtol=1e-6)


def test_fits_that_share_events_need_their_covariance(make_people):
    people = make_people().assign(why=lambda d: d.died * np.where(d.site == "a", 1, 2))

    def fit(cause, formula="1", **options):
        return pr.fit(f"Surv(exit, why) ~ {formula}", people, cause=cause, **options)

    one, two = (people.why == 1).sum(), (people.why == 2).sum()
    found = fit(1).rate_ratio(None, fit(2))
    assert_allclose(found[VALUES[:2]], [one / two * np.array([1, np.sqrt(1 / one + 1 / two)])])
    with pytest.warns(pr.FitWarning, match="share people"):
        fit(1).rate_ratio(None, fit([1, 2]))
    with pytest.raises(pr.DataError, match="same events"):
        fit(1, "band(time, [0, 4, 20])").rate_ratio({"time": 2}, fit(1))
    # One cause's share of the events is a binomial proportion.
    found, share = (
        fit(1, variance="robust").rate_ratio(None, fit([1, 2], variance="robust")),
        one / (one + two),
    )
    assert_allclose(found[VALUES[:2]], [[share, np.sqrt(share * (1 - share) / (one + two))]])


def test_wald_tests_are_epi_s_under_each_variance(doctors):
    assert_allclose(curved(doctors).wald_test()[["statistic", "df", "p_value"]], [R["wald"]], rtol=1e-6)
    robust = curved(doctors, variance="robust")
    for terms in ("smoker:age", "smoker:ns(age, df = 2)", robust.params.index[-2:]):
        assert_allclose(robust.wald_test(terms).statistic, R["robust_wald"], rtol=1e-6)
    quasi = curved(doctors, variance="quasi").wald_test("age:smoker")
    assert_allclose(quasi[["statistic", "p_value"]], [R["quasi_wald"] + R["quasi_p"]], rtol=1e-6)
    assert_allclose(robust.wald_test("smoker").p_value, robust.pvalues["smoker"])
    assert robust.wald_test(["smoker", "smoker:age", "smoker"]).df.item() == 3


def test_wald_tests_of_awkward_terms(doctors):
    def fit(formula, data=doctors, **options):
        return pr.fit(f"deaths ~ {formula}", data, person_time="pyears", **options)

    raw = fit("year + I(year^2)", doctors.assign(year=2000 + doctors.age / 10))
    assert_allclose(
        raw.wald_test(["year", "I(year^2)"]).statistic, fit("poly(age, 2)").wald_test().statistic, 1e-6
    )
    with pytest.raises(pr.DataError, match="Did you mean 'year'"):
        raw.wald_test("yaer")
    with pytest.raises(pr.FitError, match="too few clusters"):
        fit("factor(age)", cluster="smoker").wald_test()
    with pytest.warns(pr.FitWarning, match="Aliased"):
        assert fit("age + factor(age)").wald_test("factor(age)").df.item() == 3
    with pytest.warns(pr.FitWarning, match="no events"):
        empty = fit("factor(age)", doctors.assign(deaths=doctors.deaths * (doctors.age != 50)))
    with pytest.warns(pr.FitWarning, match="3 of 4"):
        assert empty.wald_test().df.item() == 3


def test_an_absorbed_factor_gives_what_the_written_one_does(doctors):
    absorbed = pr.fit("deaths ~ smoker", doctors, person_time="pyears", absorb="age")
    written = pr.fit("deaths ~ smoker + factor(age)", doctors, person_time="pyears")
    rows = {"smoker": [1, 1, np.nan, 1], "age": [50, 70, 50, np.nan], "pyears": 10}
    for ask in (
        lambda fit: fit.predict_rate(rows)[VALUES],
        lambda fit: fit.predict_count(rows)[VALUES],
        lambda fit: fit.rate_ratio(rows, {"smoker": 0, "age": 40})[VALUES],
        lambda fit: fit.rate_difference(rows, {"smoker": 0, "age": 40})[VALUES],
        lambda fit: fit.rate_ratio(rows, pr.fit("d ~ 1", {"d": [5], "y": 900}, person_time="y"))[VALUES],
        lambda fit: fit.wald_test("smoker").statistic,
    ):
        assert_allclose(ask(absorbed), ask(written), rtol=1e-6)


def test_cox_s_model_has_tests_and_ratios_but_no_rates(make_people):
    people = make_people()
    cox, rates = pr.cox("Surv(exit, died) ~ site + bmi", people), pr.fit("Surv(exit, died) ~ 1", people)
    b, v = cox.params[:2], cox.cov_params().iloc[:2, :2]
    assert_allclose(cox.wald_test("site").statistic, b @ np.linalg.solve(v, b))
    assert cox.rate_ratio({"bmi": [30, np.nan]}, {"bmi": 25}).estimate.isna().tolist() == [False, True]
    row = {"site": "a", "bmi": 25}
    for ask in (
        lambda: cox.rate_difference(row, {"bmi": 20}),
        lambda: cox.rate_ratio(row, rates),
        lambda: rates.rate_ratio(row, cox),
    ):
        with pytest.raises(pr.FitError, match="profiled out"):
            ask()


def test_smooths_have_differences_and_leave_their_tests_to_smooths(make_people):
    fit = pr.fit("Surv(exit, died) ~ s(bmi, k=5) + sex + (1 | site)", make_people())
    rows = pr.grid(sex=["M", "F"], bmi=[22, np.nan], site="a")
    rates = fit.predict_rate(rows).estimate.to_numpy()
    assert_allclose(fit.rate_difference(rows[:2], {"sex": "F"}).estimate, [rates[0] - rates[2], np.nan])
    assert fit.wald_test().term.tolist() == ["sex"]
    with pytest.raises(pr.FitError, match="smooths"):
        fit.wald_test("bmi")


def test_a_difference_between_groups_of_a_large_random_effect_carries_their_errors():
    rng = np.random.default_rng(1)
    data = pr.grid(g=range(600), x=[0, 1]).assign(y=10)
    data["d"] = rng.poisson(5 * np.exp(rng.normal(0, 0.5, 600))[data.g])
    fit = pr.fit("d ~ x + (1 | g)", data, person_time="y")
    assert isinstance(model_of(fit).estimate, GroupedEstimate)
    one, other = {"x": 1, "g": [3, np.nan]}, {"x": 0, "g": 7}
    a, b, r = (
        t.iloc[0] for t in (fit.predict_rate(one), fit.predict_rate(other), fit.rate_ratio(one, other))
    )
    va, vb, vr = ((t.std_error / t.estimate) ** 2 for t in (a, b, r))
    variance = a.std_error**2 + b.std_error**2 - a.estimate * b.estimate * (va + vb - vr)
    found = fit.rate_difference(one, other)[VALUES[:2]]
    assert_allclose(found, [[a.estimate - b.estimate, np.sqrt(variance)], [np.nan, np.nan]])
    with pytest.warns(pr.DataWarning, match="typical group"):
        assert fit.rate_difference({"x": 1}, {"x": 0}).std_error.item() > 0
