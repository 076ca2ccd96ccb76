"""Profile limits of rates and ratios under ``err=`` and the identity link, by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats

import poissonrate as pr

FALL = stats.chi2.ppf(0.95, 1) / 2
ROWS = pd.DataFrame(
    {
        "d": [1, 2, 0, 4, 3, 9, 6, 2],
        "y": [12, 15, 9, 14, 11, 16, 10, 13],
        "x": [-1, 0.5, 0, 1, -0.5, 0.3, -0.2, 0.8],
        "z": [0, 0, 0.5, 1, 2, 4, 4, 0.2],
    }
)


def fall(fit, coefficients):
    """The least fall over the two parameters that `coefficients` turns into all three."""

    def loss(free):
        intercept, slope, gamma = coefficients(*free)
        means = ROWS.y.values * np.exp(intercept + slope * ROWS.x.values) * (1 + gamma * ROWS.z.values)
        return -stats.poisson.logpmf(ROWS.d.values, means).sum() if (means > 0).all() else 1e9

    return fit.llf + optimize.minimize(loss, [0, 0.5], method="Nelder-Mead", tol=1e-9).fun


@pytest.fixture(scope="module")
def fit():
    return pr.fit("d ~ x", ROWS, person_time="y", err="z")


@pytest.mark.parametrize("end", ["conf_low", "conf_high"])
@pytest.mark.parametrize(("x", "z"), [(0, 1), (0.5, 4), (-1, 0.2)])
def test_rates(fit, x, z, end):
    limit = fit.predict_rate({"x": x, "z": z}, method="profile")[end].item()
    found = fall(fit, lambda b, g: (np.log(limit / max(1 + g * z, 1e-9)) - b * x, b, g))
    assert found == pytest.approx(FALL, abs=1e-5)


@pytest.mark.parametrize("end", ["conf_low", "conf_high"])
def test_a_ratio_of_both_dose_and_covariate(fit, end):
    limit = fit.rate_ratio({"x": 1, "z": 3}, {"x": 0, "z": 1}, method="profile")[end].item()
    found = fall(fit, lambda a, g: (a, np.log(limit * max(1 + g, 1e-9) / max(1 + 3 * g, 1e-9)), g))
    assert found == pytest.approx(FALL, abs=1e-5)


def test_a_rate_that_may_be_0_beyond_the_data_has_that_limit():
    rows = pd.DataFrame({"d": [20, 22, 19], "y": 100, "z": [0, 1, 2]})
    found = pr.fit("d ~ 1", rows, person_time="y", err="z").predict_rate({"z": 10}, method="profile")
    line = pr.fit("d ~ z", rows, person_time="y", link="identity").predict_rate({"z": 10}, method="profile")
    assert found.conf_low.item() == 0
    assert found.conf_high.item() == pytest.approx(line.conf_high.item(), rel=1e-6)


def test_a_curve_follows_a_ridge_to_an_infinite_excess():
    rows = pd.DataFrame(
        {
            "d": [16, 0, 14, 1, 0, 2, 16, 0],
            "y": [15, 7, 18, 18, 17, 13, 11, 8],
            "z": [2, 0.2, 4, 2, 0, 0.2, 4, 2],
        }
    )
    fit = pr.fit("d ~ 1", rows.assign(t=0), person_time="y", err="z + I(z^2)")
    found = fit.hazard({"z": 2}, along="t", breaks=[0, 2]).cumulative_hazard(1, method="profile")
    # The same rates, as a parabola in the dose.
    parabola = pr.fit("d ~ z + I(z^2)", rows, person_time="y", link="identity")
    limit = parabola.predict_rate({"z": 2}, method="profile").conf_high.item()
    assert found.conf_high.item() == pytest.approx(limit, rel=1e-3)


@pytest.mark.filterwarnings("ignore::poissonrate.FitWarning")
def test_a_ratio_of_added_rates_reaches_along_the_edge_of_the_valid_ones():
    rows = pd.DataFrame(
        {
            "d": [1, 0, 0, 2, 0, 1, 2, 1, 0, 0, 0, 0],
            "y": [10, 13, 19, 15, 19, 13, 16, 18, 5, 19, 20, 6],
            "x": [-0.3, 0.9, -0.9, 0.7, -0.2, 0.2, 0.4, 1, 0, -0.9, 0.5, -0.9],
            "b": [0, 1, 1, 0, 1, 0, 0, 0, 0, 0, 1, 0],
            "c": [0, 0, 0, 1, 0, 1, 0, 0, 1, 0, 0, 1],
        }
    )
    x = np.column_stack([np.ones(len(rows)), rows[["x", "b", "c"]]])
    fit = pr.fit("d ~ x + b + c", rows, person_time="y", link="identity")
    first, second = (rows.loc[[at], ["x", "b", "c"]] for at in (0, 1))
    limit = fit.rate_ratio(first, second, method="profile").conf_low.item()
    # Rates per 100, in the coefficients that leave the ratio at the limit.
    free = x @ linalg.null_space([x[0] - limit * x[1]]) / 100

    def loss(b):
        """Smooth across the edge, where a row without events has a rate of 0."""
        means = free @ b * rows.y
        return (means - rows.d * np.log(means.clip(1e-12)) + special.gammaln(rows.d + 1)).sum()

    best = optimize.minimize(
        loss,
        np.linalg.lstsq(free, np.full(len(x), 0.05), rcond=None)[0],
        method="SLSQP",
        tol=1e-10,
        constraints=optimize.LinearConstraint(100 * free, 0),
    )
    assert best.success
    assert fit.llf + best.fun == pytest.approx(FALL, abs=1e-4)
