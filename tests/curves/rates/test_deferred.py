"""A large population's curves, whose paths are followed on demand, against each person's own curve."""

import pickle

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.curves._hazard import curves_of
from poissonrate.curves.rates._deferred import DeferredRates
from poissonrate.model.hazards import _rate_grid

AT = {"sex": ["F", "M"], "time": [0, 0.7]}


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(5), 600
    columns = {"t": rng.uniform(0.2, 10, n), "age": rng.uniform(45, 70, n), "x": rng.normal(size=n)}
    return pd.DataFrame(columns).assign(end=rng.choice(["none", "a", "b"], n), sex=rng.choice(["F", "M"], n))


def follow(people):
    cohort = pr.FollowUp(people, exit="t", event="end", censored="none", at_entry={"age": "age"})
    return cohort.split(time=[0, 1, 2.5, 5, 10], age=range(45, 82, 3))


@pytest.fixture(scope="module")
def fit(people):
    return pr.fit("~ ns(age, df=2) + sex * time + x", follow(people), cause="a")


def both(standardize):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_rate_grid, "FEWEST_DEFERRED", 1)
        deferred = standardize()
        patch.setattr(_rate_grid, "FEWEST_DEFERRED", np.inf)
        return deferred, standardize()


@pytest.fixture(scope="module")
def unasked(fit, people):
    """Pickled, so that each test gets curves whose paths have not been followed."""
    return pickle.dumps(both(lambda: fit.standardize(people[["age", "x"]].head(12), AT, along="time")))


def agree(curves, ask):
    found, expected = (ask(one) for one in curves)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=1e-14)


def test_the_risk_is_the_mean_of_the_peoples(fit, people):
    over = people[["age", "x", "sex"]]
    hazard = fit.standardize(over, along="time")
    assert isinstance(curves_of(hazard, "").sources[0], DeferredRates)
    own = fit.hazard(over, along="time")
    for times in [2.5, 0.3, 0], [7, 10], [4]:
        each = own.risk(times).estimate.to_numpy().reshape(len(over), -1)
        assert np.allclose(hazard.risk(times).estimate, each.mean(axis=0), rtol=1e-12, atol=0)
        hazard = pickle.loads(pickle.dumps(hazard))


@pytest.mark.parametrize(
    "ask",
    [
        lambda h: h.risk([4, 1, 2.5]),
        lambda h: h.risk(0.7),
        lambda h: h.survival([5, 6], start=3),
        lambda h: h.cumulative_hazard([12, 40, np.inf], extrapolate=True),
        lambda h: h.rate([1, 2.5]),
        lambda h: h.rate(2.5, start=2.5),
        lambda h: h.life_expectancy(6),
        lambda h: h.quantile(0.2),
        lambda h: h.life_table(),
        lambda h: h.risk(),
        lambda h: h.contrast("risk", [3, 6], measure="ratio", method="simulate", seed=1, draws=40),
        lambda h: h.risk(3, method="profile"),
        lambda h: pr.CompetingRisks({"a": h, "b": pr.Hazard([2, 9], 0.1)}).survival(4),
        lambda h: pr.MultiState({("well", "dead"): h}).probabilities(4),
        lambda h: pr.lifetime_lost(h, pr.Hazard([0, 10], 0.01), start=1, until=4),
    ],
)
def test_every_question_agrees_with_whole_paths(unasked, ask):
    agree(pickle.loads(unasked), ask)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ age + x:time + sex", {}),
        ("~ band(age, [45, 60, 81]) + sex", {"link": "identity"}),
        ("~ age + x", {"absorb": "sex"}),
    ],
)
def test_other_models(people, formula, options):
    fit = pr.fit(formula, follow(people), cause="a", **options)
    for hold in (), "age":
        curves = both(
            lambda hold=hold: fit.standardize(people[["age", "x"]].head(9), AT, along="time", hold=hold)
        )
        agree(curves, lambda hazard: hazard.risk([2, 6]))


def test_people_on_one_path(fit):
    over = {"age": 50, "sex": "F", "x": [0, 1, 2]}
    each = fit.hazard(over, along="time").risk(4).estimate
    for hazard in both(lambda: fit.standardize(over, along="time")):
        assert hazard.risk(4).estimate.item() == pytest.approx(each.mean(), rel=1e-12)


def test_rates_of_zero_and_unknown_rates(people):
    young = people.assign(end=people.end.where(people.age + people.t > 51, "none"))
    cohort = pr.FollowUp(young, exit="t", event="end", censored="none", at_entry={"age": "age"})
    with pytest.warns(pr.FitWarning):
        fit = pr.fit("~ band(age, [45, 51, 81, 84, 99])", cohort, cause="a")
    curves = both(lambda: fit.standardize({"age": [46, 50, 78]}, along="time"))
    agree(curves, lambda hazard: hazard.risk(2, method="profile", extrapolate=True))
    for hazard in curves:
        with pytest.raises(pr.DataError, match=r"say nothing of the rate for time in \(3, 6\]"):
            hazard.risk(4)


def test_bad_rows_are_refused_at_once(fit, people):
    over = people[["age", "x"]]
    with pytest.raises(pr.DataError, match="has not seen"):
        fit.standardize(over, {"sex": "X"}, along="time")
    with pytest.raises(pr.DataError, match="no time to follow"):
        fit.standardize(over.assign(age=over.age.mask(over.index == 3, 81)), {"sex": "F"}, along="time")
    with pytest.raises(pr.DataError, match="ends at 6"):
        fit.standardize(over.assign(age=over.age.mask(over.index == 3, 75)), {"sex": "F"}, along="time").risk(
            7
        )
