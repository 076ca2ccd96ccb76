"""A family that the package lacks, and penalties, go through the same maximum, variance and profile."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import poissonrate as pr
from poissonrate._core.matrices import Matrix
from poissonrate._core.newton import Expansion
from poissonrate.estimation._family import Family
from poissonrate.estimation._maximum import find_maximum
from poissonrate.estimation._parametrisation import parametrise
from poissonrate.estimation._penalty import Penalty
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation._profile import profile_limits
from poissonrate.estimation._sandwich import robust_covariance
from poissonrate.estimation._statsmodels import RateModel
from poissonrate.study._blocks import Blocks, ModelMatrix, single_cell


class Binomial(Family):
    """The person-time is taken as the number of trials."""

    def parts(self, block, parameters):
        trials = block.exposure.dot(np.ones(1)) * np.exp(block.unit_offset)
        log_odds = block.units.dot(parameters)
        return trials, log_odds, block.events_by_unit - trials * special.expit(log_odds)

    def expand(self, block, parameters, *, second):
        trials, log_odds, residuals = self.parts(block, parameters)
        value = block.events_by_unit @ log_odds - trials @ np.logaddexp(0, log_odds)
        information = block.units.gram(trials * special.expit(log_odds) * special.expit(-log_odds))
        return Expansion(value, block.units.transposed_dot(residuals), information if second else np.zeros(0))

    def scores(self, block, parameters):
        return block.units.to_array(self.parts(block, parameters)[2])


def fit(design, events, time, family, penalties=()):
    design, events, time = (np.asarray(x, dtype=float) for x in (design, events, time))
    block = single_cell(Matrix(design), Matrix(np.zeros((1, 0))), events, time, np.ones(len(time)))
    matrix = ModelMatrix(Blocks(lambda b: b, [block], 1), (np.arange(design.shape[1]), np.arange(0)))
    maximum = find_maximum(parametrise(matrix, penalties), family, penalties)
    return maximum, maximum.estimate, maximum.estimate.coefficients(), block


def test_another_family_gets_estimates_and_both_variances():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(60), rng.normal(size=(60, 2))])
    events = rng.binomial(1, special.expit(design @ [-0.5, 0.8, 0]))
    maximum, estimate, linear, block = fit(design, events, np.ones(60), Binomial())
    theirs = sm.Logit(events, design)
    np.testing.assert_allclose(estimate.values(linear), theirs.fit(disp=0).params, rtol=1e-8)
    np.testing.assert_allclose(estimate.std_errors(linear), theirs.fit(disp=0).bse, rtol=1e-8)
    robust = linear.free @ robust_covariance(maximum, [(block, np.arange(60))]) @ linear.free.T
    np.testing.assert_allclose(robust, theirs.fit(disp=0, cov_type="HC0").cov_params(), rtol=1e-7)


def test_another_family_gets_the_boundary_and_its_profile_limit():
    maximum, estimate, linear, _ = fit(np.eye(2), [3, 0], [10, 20], Binomial())
    assert estimate.values(linear).tolist() == [pytest.approx(np.log(3 / 7)), -np.inf]
    high = profile_limits(maximum.region, estimate, linear, 0.05)[1][1]
    assert 20 * np.logaddexp(0, high) == pytest.approx(stats.chi2.ppf(0.95, 1) / 2)


def test_a_penalty_settles_what_would_be_aliased_or_infinite():
    design, events, time = (
        np.column_stack([np.ones(3), np.eye(3)]),
        np.array([4, 0, 9]),
        np.array([10, 5, 12]),
    )
    ridge = np.eye(4)[1:]
    maximum, estimate, linear, _ = fit(design, events, time, Poisson(), [Penalty(ridge, 2.0)])

    def loss(b):
        return time @ np.exp(design @ b) - events @ design @ b + np.sum(b[1:] ** 2)

    best = optimize.root(
        lambda b: (time * np.exp(design @ b) - events) @ design + 2 * ridge.T @ b[1:], np.zeros(4)
    ).x
    information = design.T * (time * np.exp(design @ best)) @ design + 2 * ridge.T @ ridge
    np.testing.assert_allclose(estimate.values(linear), best, rtol=1e-7)
    np.testing.assert_allclose(
        estimate.std_errors(linear) ** 2, np.linalg.inv(information).diagonal(), rtol=1e-7
    )
    assert maximum.value == pytest.approx(np.sum(best[1:] ** 2) - loss(best))
    high = profile_limits(maximum.region, estimate, linear, 0.05)[1][0]
    there = optimize.minimize(lambda b: loss(np.append(high, b)), best[1:]).fun
    assert there - loss(best) == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-6)


def test_what_no_penalty_touches_still_reaches_the_boundary():
    _, estimate, linear, _ = fit(np.eye(3), [4, 0, 0], [10, 5, 12], Poisson(), [Penalty(np.eye(3)[1:2])])
    # The penalised rate solves 5·exp(b) = −b.
    np.testing.assert_allclose(estimate.values(linear), [np.log(0.4), -special.lambertw(5).real, -np.inf])


def test_the_fit_climbs_what_the_statsmodels_model_says(monkeypatch):
    """With one more event in its loglike and score, the estimate is that of the changed data."""
    loglike, score = RateModel.loglike, RateModel.score
    monkeypatch.setattr(RateModel, "loglike", lambda self, p: loglike(self, p) + sign * p[0])
    monkeypatch.setattr(RateModel, "score", lambda self, p: score(self, p) + sign)
    monkeypatch.setattr("poissonrate.estimation._maximum._check_maximum", lambda top: None)
    rates = set()
    for sign in (1, -1):  # noqa: B007 (the working parameter is the log rate or minus it)
        rates.add(round(np.exp(pr.fit("d ~ 1", {"d": 7, "y": 10}, person_time="y").params.item()), 9))
    assert rates == {0.6, 0.8}
