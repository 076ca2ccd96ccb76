"""Hazards that are made one at a time and then combined, against each person's own curve."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.model.hazards import _rate_grid

FORMULAS = {
    "sex": "~ sex",
    "grade": "~ grade",
    "age": "~ age",
    "both": "~ age + sex",
    "x": "~ x + sex",
    "none": "~ 1",
}


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(8), 200
    columns = {"t": rng.uniform(0.2, 10, n), "age": rng.uniform(45, 70, n), "x": rng.normal(size=n)}
    return pd.DataFrame(columns).assign(
        died=rng.integers(0, 2, n),
        sex=rng.choice(["F", "M"], n),
        grade=rng.integers(1, 4, n),
        w=rng.random(n),
    )


@pytest.fixture(scope="module")
def cohort(people):
    cohort = pr.FollowUp(people, exit="t", event="died", at_entry={"age": "age"})
    return cohort.split(time=[0, 5, 10], age=range(45, 86, 5))


@pytest.fixture(scope="module")
def fits(cohort):
    return {name: pr.fit(formula, cohort) for name, formula in FORMULAS.items()}


@pytest.fixture
def over(people):
    return people.head(12).drop(columns=["t", "died"])


def combined(fits, overs, **options):
    return pr.CompetingRisks(
        {n: fits[n].standardize(own, along="time", **options) for n, own in overs.items()}
    )


def person_by_person(fits, overs, start=0):
    """The incidences at 8, of those who are left at `start`."""
    hazards = {n: fits[n].hazard(own.set_axis(range(len(own))), along="time") for n, own in overs.items()}
    each, weights = pr.CompetingRisks(hazards), next(iter(overs.values())).w.to_numpy()
    incidence = each.cumulative_incidence(8, start=start).estimate.to_numpy().reshape(len(weights), -1)
    return np.average(incidence, axis=0, weights=weights * each.survival(start).estimate)


@pytest.mark.parametrize(
    "names", [["sex", "grade"], ["sex", "age", "grade"], ["none", "both", "x"], ["x", "sex"]]
)
@pytest.mark.filterwarnings("ignore:The model does not use")
def test_any_covariates_are_paired(fits, over, names, monkeypatch):
    monkeypatch.setattr(_rate_grid, "FEWEST_DEFERRED", 1)
    overs = dict.fromkeys(names, over.assign(w=over.w.mask(over.index == 4, 0)))
    found = combined(fits, overs, weights="w").cumulative_incidence(8, start=2).estimate
    assert np.allclose(found, person_by_person(fits, overs, 2), rtol=1e-12, atol=0)


def test_the_error_is_that_of_the_closed_form(fits, over):
    """With constant rates, S(t) is the mean of exp(−t (λ₁ + λ₂)); the fits are taken as independent."""
    designs = {"sex": (over.sex == "M") * 1.0, "grade": over.grade}
    designs = {name: np.column_stack([np.ones(len(over)), x]) for name, x in designs.items()}
    rates = {name: np.exp(x @ fits[name].params.to_numpy()) for name, x in designs.items()}
    each = np.exp(-4 * sum(rates.values()))
    slopes = {name: 4 * each * rates[name] @ x / len(x) for name, x in designs.items()}
    error = np.sqrt(sum(g @ fits[name].cov_params().to_numpy() @ g for name, g in slopes.items()))
    found = combined(fits, dict.fromkeys(designs, over)).survival(4)
    assert np.allclose(found[["estimate", "std_error"]], [each.mean(), error], rtol=1e-10, atol=0)


@pytest.mark.parametrize("names", [["both", "age"], ["age", "both"]])
def test_the_order_is_immaterial_where_one_model_has_the_others_covariates(fits, over, names):
    overs = dict(zip(names, [over, over.sort_values("x", ignore_index=True)], strict=True))
    found = combined(fits, overs, weights="w").cumulative_incidence(8).estimate
    assert np.allclose(found, person_by_person(fits, dict.fromkeys(names, over)), rtol=1e-12, atol=0)


def test_one_cause_may_give_the_same_people_other_values(fits, over):
    found = combined(
        fits, {"both": over, "age": over.assign(age=110 - over.age / 1.1).set_axis(over.index + 99)}
    )
    own = fits["both"].hazard(over, along="time").survival(3).estimate
    other = fits["age"].hazard({"age": 110 - over.age / 1.1}, along="time").survival(3).estimate
    assert found.survival(3).estimate.item() == pytest.approx((own * other).mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda over: over.sort_values("x"), "another order"),
        (lambda over: over.sort_values("x", ignore_index=True).assign(w=over.w), "differ in 'sex'"),
        (lambda over: over.head(9), "number of rows"),
        (lambda over: over.assign(w=1), "weights differ"),
    ],
)
def test_other_people_are_refused(fits, over, change, message):
    with pytest.raises(pr.DataError, match=message):
        combined(fits, {"both": over, "x": change(over)}, weights="w")


def test_the_extrapolation_warning_goes_by_weight(people):
    """Ten years take those who start at 85 far past the data, which end before 80."""
    cohort = pr.FollowUp(people, exit="t", event="died", at_entry={"age": "age"})
    fit, ages = pr.fit("~ age", cohort.split(age=range(45, 101, 5))), np.arange(45, 65)
    with pytest.warns(pr.FitWarning, match="far past"):
        fit.standardize({"age": [*ages, 85]}, along="time", weights=[1] * 20 + [3]).risk(10)
    rare = fit.standardize({"age": [50, 85]}, along="time", weights=[20, 1])
    assert 0 < rare.risk(10).estimate.item() < 1


def test_curves_of_one_cox_fit_share_its_error_whatever_their_starts(cohort):
    """Twice one hazard has twice its standard error, where independent ones would have √2 times."""
    fit = pr.cox("~ x", cohort, along="age")
    own = fit.hazard({"x": 1, "age": 60})
    expected = 2 * own.cumulative_hazard(66).std_error.item()
    for one, other in [
        (own, fit.hazard({"x": 1, "age": 55})),
        (fit.hazard({"x": 1, "age": [60, 55]}), fit.hazard({"x": [1, None], "age": [60, 55]})),
    ]:
        found = pr.CompetingRisks({1: one, 2: other}).survival(66).iloc[0]
        assert found.std_error / found.estimate == pytest.approx(expected, rel=1e-9)
