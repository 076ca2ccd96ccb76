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
