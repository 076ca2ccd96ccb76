"""Groups in predictions, and the fit without a column for each group beside the one with."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr
from poissonrate.study import _smooth_bases

FORMULA = "~ sex + bmi + band(time) + (1 | clinic)"
NEW = {"sex": "F", "bmi": 25, "time": 1, "clinic": [0, 1, "(typical)"]}
LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture
def people(make_people):
    people, rng = make_people(500), np.random.default_rng(3)
    clinic = np.arange(500) % 20
    return people.assign(clinic=clinic, died=1 * (rng.random(500) < np.linspace(0, 0.9, 20)[clinic]))


@pytest.fixture
def both(people, follow, monkeypatch):
    """With a column for each clinic, and without. One band has no events."""
    cohort = follow(people.assign(died=people.died * (people.exit <= 10))).split(time=[0, 3, 10, 13])

    def fit():
        with pytest.warns(pr.FitWarning, match="no events"):
            return pr.fit(FORMULA, cohort, weights="w")

    dense = fit()
    monkeypatch.setattr(_smooth_bases, "MANY_GROUPS", 5)
    return dense, fit()


def test_eliminating_the_groups_changes_no_answer(both, people):
    questions = [
        lambda fit: fit.predict_rate(NEW)[LIMITS],
        lambda fit: fit.rate_ratio({"clinic": [0, 1, 2]}, {"clinic": 2})[LIMITS],
        lambda fit: fit.hazard(NEW, along="time").contrast("risk", [5])[LIMITS],
        lambda fit: fit.standardize(people[["sex", "bmi", "clinic"]], along="time").risk(5)[LIMITS],
        lambda fit: fit.predict_count()[LIMITS],
        lambda fit: fit.residuals(),
        lambda fit: fit.goodness_of_fit("clinic").expected,
        lambda fit: fit.smooths()[["edf", "max_df", "statistic", "std_dev", "sp"]],
        lambda fit: [*fit.params[:5], *fit.bse[:5], fit.aic, fit.cross_validate(2)],
        lambda fit: fit.smooths().attrs["panels"]["(1 | clinic)"]["values"],
    ]
    assert [len(fit.params) for fit in both] == [25, 6]
    assert both[1].params["(1 | clinic)"] == both[1].smooths().std_dev[0]
    for ask in questions:
        assert_allclose(ask(both[1]), ask(both[0]), rtol=2e-4, atol=2e-5)


def test_eliminated_groups_are_saved_and_have_no_profile(both, tmp_path):
    fit = both[1]
    fit.save(tmp_path / "fit.json")
    for other in (pr.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert other.predict_rate(NEW).equals(fit.predict_rate(NEW))
    with pytest.raises(pr.DataError, match="no profile"):
        fit.conf_int(method="profile")
    one, other = (fit.hazard(NEW | {"clinic": k}, along="time") for k in (0, 1))
    with pytest.raises(pr.DataError, match="different groups"):
        pr.lifetime_lost(one, other, start=1, until=8)


def test_a_group_left_out_is_typical_and_an_unseen_one_is_refused(both):
    without = {name: value for name, value in NEW.items() if name != "clinic"}
    for fit in both:
        with pytest.warns(pr.DataWarning, match="typical group"):
            rate = fit.predict_rate(without)
        assert rate.clinic[0] == "(typical)"
        assert rate.estimate[0] == pytest.approx(np.exp(fit.params["Intercept"] + 25 * fit.params["bmi"]))
        with pytest.warns(pr.DataWarning, match="typical group"):
            assert fit.hazard(without, along="time").rate(2).estimate[0] == pytest.approx(rate.estimate[0])
        with pytest.raises(pr.DataError, match=r"not seen the group '77'.*\(typical\)"):
            fit.predict_rate(without | {"clinic": 77})


def test_more_groups_than_could_have_columns_show_their_spread():
    rng, group = np.random.default_rng(0), np.arange(6000).repeat(2)
    rows = pd.DataFrame(
        {"g": group, "y": 10.0, "d": rng.poisson(10 * np.exp(rng.normal(0, 0.5, 6000)[group]))}
    )
    fit = pr.fit("d ~ (1 | g)", rows, person_time="y")
    assert fit.smooths().std_dev[0] == pytest.approx(0.5, abs=0.02)
    with pytest.raises(pr.DataError, match="Only one random intercept"):
        pr.fit("d ~ (1 | g) + (1 | h)", rows.assign(h=group % 2000), person_time="y")


def test_nested_groups_are_those_of_the_joined_labels(people, follow):
    cohort = follow(people.assign(both=people.site + people.clinic.astype(str)))
    nested, joined = (pr.fit(f"~ (1 | site) + (1 | {inner})", cohort) for inner in ("site:clinic", "both"))
    assert_allclose(nested.smooths().edf, joined.smooths().edf, atol=1e-4)


def test_a_random_effect_of_time_bands_is_followed_and_never_taken_as_typical(people, follow):
    fit = pr.fit("~ (1 | band(time))", follow(people).split(time=[0, 3, 6, 13]))
    assert_allclose(
        fit.hazard(along="time").rate([1, 4, 7]).estimate, np.exp(fit.params.iloc[0] + fit.params[1:])
    )


def test_many_groups_beside_a_scale_that_was_not_split(people, follow, monkeypatch):
    def answers():
        fit = pr.fit("~ sex + ns(time, df=2) + (1 | clinic)", follow(people))
        tested = fit.check_proportional("sex")
        return [*fit.params[:4], *fit.bse[:4], tested.p_value, *tested.rate_ratios.conf_low]

    dense = answers()
    monkeypatch.setattr(_smooth_bases, "MANY_GROUPS", 5)
    assert_allclose(answers(), dense, rtol=0.01, atol=0.005)


def test_a_curve_has_the_same_test_beside_many_groups(monkeypatch):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(120) // 2, "y": 3.0}).eval("x = g / 60")
    rows["d"] = rng.poisson(3 * np.exp(0.5 * np.sin(6 * rows.x) + rng.normal(0, 0.6, 60)[rows.g]))
    dense = pr.fit("d ~ s(x) + (1 | g)", rows, person_time="y").smooths()
    monkeypatch.setattr(_smooth_bases, "MANY_GROUPS", 5)
    found = pr.fit("d ~ s(x) + (1 | g)", rows, person_time="y").smooths()
    assert_allclose(found[["statistic", "p_value"]], dense[["statistic", "p_value"]], rtol=2e-3)
