"""Excess models where the data hardly need an excess, against a search of the written-out likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import poissonrate as pr

FALL = stats.chi2.ppf(0.95, 1) / 2
RATES = pr.ReferenceRates({"age": ["0-69", "70+"], "rate": [0.02, 0.08]}, rate="rate")


def table(deaths):
    return pd.DataFrame({"d": deaths, "x": np.linspace(-1, 1, len(deaths)), "y": 10.0, "e": 4.0})


def fitted(cells):
    return pr.fit("d ~ x", cells, person_time="y", expected="e", excess=True)


def profile(cells, slope):
    """At a given slope the likelihood is concave in the number of excess events."""
    shares = special.softmax(slope * cells.x.to_numpy())
    found = optimize.minimize_scalar(
        lambda total: -stats.poisson.logpmf(cells.d, cells.e + total * shares).sum(),
        bounds=(0, 100),
        options={"xatol": 1e-9},
    )
    return -found.fun


def test_limits_are_infinite_where_no_excess_is_needed():
    cells = table([4, 6, 6, 5, 4])
    fit = fitted(cells)
    assert fit.llf - stats.poisson.logpmf(cells.d, cells.e).sum() < FALL
    limits = fit.conf_int(method="profile")
    assert limits.loc["x"].tolist() == [-np.inf, np.inf]
    assert limits.loc["Intercept"].iloc[0] == -np.inf
    assert np.isfinite(limits.loc["Intercept"].iloc[1])


def test_one_limit_can_be_open_and_the_other_not():
    cells = table([5, 4, 6, 7, 11])
    fit = fitted(cells)
    low, high = fit.conf_int(method="profile").loc["x"]
    assert fit.llf - profile(cells, low) == pytest.approx(FALL, abs=1e-5)
    assert fit.llf - profile(cells, 1000) < FALL
    assert high == np.inf


@pytest.mark.parametrize("deaths", [[8, 1, 2, 4, 5, 6, 7, 6, 5], [1, 1, 1, 1, 1, 1, 1, 1, 6]])
def test_the_highest_peak_may_lie_at_one_end(deaths):
    cells = table(deaths)
    with pytest.warns(pr.FitWarning, match="no finite estimate"):
        fit = fitted(cells)
    assert fit.llf == pytest.approx(max(profile(cells, b) for b in np.sinh(np.linspace(-7, 7, 29))), abs=1e-5)


def test_a_heaped_excess_that_is_not_needed_rules_out_no_slope():
    with pytest.warns(pr.FitWarning, match="no finite estimate"):
        fit = fitted(table([1, 1, 1, 1, 6]))
    assert fit.conf_int(method="profile").loc["x"].tolist() == [-np.inf, np.inf]


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(0), 400
    time = rng.exponential(5, n)
    return pd.DataFrame(
        {
            "g": rng.integers(0, 2, n),
            "age0": rng.uniform(55, 80, n),
            "t": time.clip(max=8),
            "cause": np.where(time < 8, rng.choice(["a", "b"], n), "alive"),
            "ill": np.where(rng.random(n) < 0.5, rng.uniform(0, 8, n), np.nan),
        }
    )


def follow(people):
    return pr.FollowUp(people, exit="t", event="cause", censored="alive", at_entry={"age": "age0"})


def test_standardised_crude_probabilities_are_the_mean_of_the_patients(people):
    fit = pr.fit("~ g", follow(people), cause=["a", "b"], expected=RATES, excess=True)
    over = people[["g"]].assign(age=people.age0).head(20)
    parts = {part: fit.standardize(over, part=part) for part in ("excess", "population")}
    each = fit.hazards(over).cumulative_incidence(5).groupby("cause").estimate.mean()
    np.testing.assert_allclose(pr.CompetingRisks(parts).cumulative_incidence(5).estimate, each, rtol=1e-10)
    without_age = fit.standardize(over[["g"]], part="excess").survival(5)
    np.testing.assert_allclose(without_age.estimate, parts["excess"].survival(5).estimate)


def test_the_reference_rate_is_not_counted_for_each_cause(people):
    options, staged = (
        {"expected": RATES, "excess": True},
        follow(people).states({"ill": "ill"}, initial="well"),
    )
    with pytest.raises(pr.DataError, match="several times"):
        pr.fit_causes("~ g", follow(people), **options)
    with pytest.raises(pr.DataError, match="Say which it is for"):
        pr.fit_transitions("~ g", staged, **options)
    with pytest.raises(pr.DataError, match="several times for those in 'well'"):
        pr.fit_transitions("~ g", staged, expected={("well", "a"): RATES, ("well", "b"): RATES}, excess=True)
    assert np.isfinite(pr.fit("~ g + state", staged, cause=["a", "b"], **options).params).all()


def test_absorbing_names_a_remedy(people):
    with pytest.raises(pr.DataError, match=r"Write factor\(g\)"):
        pr.fit("~ age0", follow(people), cause=["a", "b"], expected=RATES, excess=True, absorb="g")
