import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import poissonrate as pr


def lines(summary):
    return [" ".join(line.split()) for line in str(summary).splitlines()]


def test_a_fit_shows_totals_references_and_the_published_ratio(model):
    shown = lines(model.summary())
    assert {"Rows 10", "Events 731", "Person-time 181,467", "0 reference", "40 reference"} <= set(shown)
    assert "1 1.43 (1.15 to 1.76) <0.001" in shown
    assert "1 1.43 (1.16 to 1.77) <0.001" in lines(model.summary(method="profile"))
    assert repr(model.summary()) == str(model.summary())
    assert "1.43 (1.15 to 1.76)" in model._repr_html_()


def test_the_intercept_is_a_rate(doctors):
    text = str(pr.fit("deaths ~ 1", doctors, person_time="pyears").summary(alpha=0.1))
    assert "Rate (90% CI)" in text
    assert "ratio" not in text
    assert f"{731 / 181_467:.5f}" in text


def test_levels_are_rates_without_an_intercept(doctors):
    shown = lines(pr.fit("deaths ~ factor(smoker) - 1", doctors, person_time="pyears").summary())
    assert "Rate (95% CI)" in shown
    assert not any("ratio" in line for line in shown)
    assert any(line.startswith(f"1 {630 / 142_247:.5f}") for line in shown)


@pytest.mark.parametrize("term", ["relevel(factor(age), ref='60')", "C(age, Treatment(60))"])
def test_each_level_keeps_its_own_ratio_under_any_reference(doctors, term):
    shown = lines(pr.fit(f"deaths ~ {term}", doctors, person_time="pyears").summary())
    totals = doctors.groupby("age").sum()
    rates = totals.deaths / totals.pyears
    assert "60 reference" in shown
    for age in (40, 50, 70, 80):
        printed = next(line for line in shown if line.startswith(f"{age} ")).split()[1]
        assert float(printed) == pytest.approx(rates[age] / rates[60], abs=0.005)


def test_the_rows_of_an_interaction_are_its_coefficients(make_people):
    fit = pr.fit("Surv(exit, died) ~ site * factor(w)", make_people())
    shown, ratios = lines(fit.summary()), np.exp(fit.params)
    for site, w in ("b2", "b3", "c2", "c3"):
        printed = next(line for line in shown if line.startswith(f"{site} x {w} ")).split()[3]
        assert float(printed) == pytest.approx(ratios[f"site[T.{site}]:factor(w)[T.{w}]"], abs=0.005)
    assert "holds only with" in " ".join(shown)


def test_infinite_estimates_are_not_dressed_up(empty_level):
    assert "50 0 (no Wald limits)" in lines(empty_level.summary())
    assert any(
        re.fullmatch(r"50 0 \(0 to 0\.0\d+\)", s) for s in lines(empty_level.summary(method="profile"))
    )


def test_aliased_columns_mark_the_estimates_tied_to_them(doctors):
    with pytest.warns(pr.FitWarning, match="Aliased"):
        fit = pr.fit("deaths ~ age + smoker + twin", doctors.eval("twin = 2 * smoker"), person_time="pyears")
    rows = {line.split()[0]: line for line in lines(fit.summary()) if line}
    assert rows["twin"] == "twin aliased"
    assert "*" in rows["smoker"]
    assert "*" not in rows["age"]


def test_splines_and_long_baselines_are_folded(make_people):
    people = make_people(3000)
    summary = pr.fit("Surv(entry, exit, died) ~ band(time, c(0, seq(2, 9, 0.1), 12)) + ns(bmi, df=3)", people)
    shown = lines(summary.summary())
    assert {"time 71 not shown", "bmi curve, 3 df"} <= set(shown)
    assert "The 71 coefficients of band(" in " ".join(shown)
    assert len(shown) < 30
    assert sum(line.startswith("(") for line in lines(pr.table(summary, terms="time"))) == 72


@pytest.mark.parametrize(
    ("formula", "caution"),
    [("age + I(age^2)", "cannot be read one at a time"), ("C(age, Sum)", "A contrast is not a comparison")],
)
def test_numbers_that_are_not_plain_ratios_come_with_a_caution(doctors, formula, caution):
    assert caution in " ".join(lines(pr.fit(f"deaths ~ {formula}", doctors, person_time="pyears").summary()))


@pytest.mark.filterwarnings("ignore:Robust variance rests on")
def test_variance_and_exclusions_are_stated(make_people):
    people = make_people()
    people.loc[:2, "bmi"] = np.nan
    with pytest.warns(pr.DataWarning) as caught:
        fit = pr.fit("Surv(exit, died) ~ bmi", people, cluster="site")
    text = " ".join(lines(fit.summary()))
    assert "People 297" in text
    assert "clustered by site" in text
    assert str(caught[0].message) in text
    assert "AIC" not in text


def test_fine_gray_ratios_are_not_called_rate_ratios(mgus):
    text = str(pr.fine_gray("Surv(months, cause) ~ sex", mgus[:300], cause=1).summary())
    assert "Subdistribution hazard ratio" in text
    assert "Rate ratio" not in text


def test_a_loaded_fit_has_the_same_summary(model, tmp_path):
    model.save(tmp_path / "fit.json")
    assert str(pr.load(tmp_path / "fit.json").summary()) == str(model.summary())


def test_follow_up_in_memory_and_in_dask():
    people = pd.DataFrame({"years": [1.0, 2.5, 6.0, 3.0], "cause": ["a", "b", "a", "none"]})
    memory, dask = (
        pr.FollowUp(data, exit="years", event="cause", censored="none").split(time=[0, 2, 5]).summary()
        for data in (people, dd.from_pandas(people, npartitions=2))
    )
    assert {"People 4", "Events 2", "a 1", "b 1", "Person-time 11.5", "time 0 5 2 from 0 to 5"} <= set(
        lines(memory)
    )
    assert "Left out 1 event" in str(memory)
    assert str(dask) == str(memory)
