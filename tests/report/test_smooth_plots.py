import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr


@pytest.fixture
def fit(make_people):
    people = make_people().assign(year=lambda rows: 2000 + rows.entry)
    cohort = pr.FollowUp(people, exit="exit", event="died", at_entry={"age": "age0", "period": "year"})
    cohort = cohort.split(age=range(40, 76, 2), period=range(2000, 2017))
    yield pr.fit("~ s(bmi, k=5) + te(age, period, k=3) + (1 | site)", cohort)
    plt.close("all")


def test_one_call_draws_every_smooth_as_a_rate_ratio(fit):
    curve, surface, groups = fit.smooths().plot(labels={"bmi": "BMI"})
    x, y = curve.get_lines()[0].get_data()
    assert_allclose(y / y[0], fit.rate_ratio({"bmi": x}, {"bmi": x[0]}).estimate)
    assert (curve.get_xlabel(), curve.get_yscale(), len(curve.collections)) == ("BMI", "log", 1)
    assert_allclose(groups.get_lines()[0].get_ydata(), np.sort(np.exp(fit.params[-3:])))
    assert (surface.get_xlabel(), surface.get_ylabel(), surface.get_aspect()) == ("period", "age", 1)
    colours = surface.collections[0].get_array().reshape(41, 41)
    # Nobody is old at the start of the calendar, or young at its end.
    assert colours.mask[[-1, 0, 20], [0, -1, 20]].tolist() == [True, True, False]
    ages = fit.smooths().attrs["panels"]["te(age, period, k=3)"]["at"][0]
    ratio = fit.rate_ratio({"age": ages[25], "period": 2007}, {"age": ages[15]}).estimate[0]
    assert colours[25, 20] / colours[15, 20] == pytest.approx(ratio, rel=0.02)


def test_rows_can_be_drawn_on_given_axes(fit):
    ax = plt.subplots()[1]
    assert fit.smooths().iloc[[0]].plot(ax, color="red") is ax
    with pytest.raises(pr.DataError, match="3 smooths and 1 Axes"):
        fit.smooths().plot(ax)


def test_the_report_shows_them(fit, tmp_path):
    pr.report(fit, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == 3
    assert f"curve, {fit.smooths().edf[0]:.1f} edf" in page
    assert "3 groups, SD" in page


def test_age_period_and_cohort_are_drawn_less_their_lines():
    rows = pr.grid(A=range(20, 80, 4), P=range(1950, 2010, 4)).eval("C = P - A").assign(y=1e3)
    rows["d"] = np.random.default_rng(0).poisson(100 * np.exp(np.sin(rows.A / 15) + np.cos(rows.C / 30)))
    with pytest.warns(pr.FitWarning, match="Aliased"):
        fits = [pr.fit(f"d ~ {t}", rows, person_time="y") for t in ("s(A)+s(P)+s(C)", "s(C)+s(P)+s(A)")]
    one, other = fits[0].smooths().plot(), fits[1].smooths().plot()[::-1]
    assert one[0].get_title() == "s(A), less its straight line"
    for a, b in zip(one, other, strict=True):
        assert_allclose(a.get_lines()[0].get_ydata(), b.get_lines()[0].get_ydata(), rtol=1e-4)
    x, y = one[0].get_lines()[0].get_data()
    truth = np.sin(x / 15) - np.polyval(np.polyfit(x, np.sin(x / 15), 1), x)
    assert_allclose(np.log(y), truth, atol=0.06)
    plt.close("all")
