"""The identities of survival analysis, on random curves: plain, and standardised."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

TIMES = np.array([1.37, 4.913, 9.5])
WEIGHTS = np.array([0.1, 0.4, 0.5])


def mixture(toy, grid):
    return toy.standardized(grid, pd.DataFrame(index=[0]), WEIGHTS)


@pytest.fixture(params=range(6))
def hazards(toy, request):
    """Three independent curves."""
    seed = request.param
    if seed % 2:
        return [mixture(toy, toy.random_grid(10 * seed + n, rows=3, ragged=n == 1)) for n in range(3)]
    return [pr.Hazard._from_grid(toy.random_grid(10 * seed + n, rows=1, ragged=n == 1)) for n in range(3)]


def values(table):
    return table.estimate.to_numpy()


def close(found, expected, rtol=1e-11):
    np.testing.assert_allclose(found, expected, rtol=rtol)


def integral(function, low, high):
    """Gauss's rule on hundredths, which hold all the breaks."""
    edges = np.linspace(low, high, round((high - low) * 100) + 1)
    points = (edges[:-1, None] + 0.005 * (1 + np.array([-1, 1]) / np.sqrt(3))).ravel()
    return 0.005 * function(points).reshape(-1, len(points)).sum(1)


def test_one_cause(hazards):
    curve = hazards[0]
    survival = values(curve.survival(TIMES))
    close(survival, np.exp(-values(curve.cumulative_hazard(TIMES))))
    close(values(curve.risk(TIMES)), 1 - survival)
    close(values(curve.density(TIMES)), values(curve.rate(TIMES)) * survival)
    close(values(curve.survival(TIMES[1:], start=TIMES[0])), survival[1:] / survival[0])
    close(values(curve.cumulative_hazard(9)), integral(lambda t: values(curve.rate(t)), 0, 9), 1e-8)
    area = integral(lambda t: values(curve.survival(t)), 2, 9)
    close(values(curve.life_expectancy(9, start=2)), area / values(curve.survival(2)), 1e-8)
    close(values(curve.average_rate(9, start=2)), -np.diff(values(curve.survival([2, 9]))) / area, 1e-8)
    close(values(curve.quantile(1 - survival)), TIMES, 1e-9)


def test_competing_risks(hazards):
    risks = pr.CompetingRisks(dict(enumerate(hazards)))

    def incidence(times):
        return values(risks.cumulative_incidence(times)).reshape(3, -1)

    close(values(risks.survival(TIMES)) + incidence(TIMES).sum(0), 1)
    assert (incidence(TIMES) < [values(curve.risk(TIMES)) for curve in hazards]).all()
    slope = (np.log1p(-incidence(TIMES - 2e-5)) - np.log1p(-incidence(TIMES))) / 2e-5
    close(values(risks.subdistribution_hazard(TIMES - 1e-5)), slope.ravel(), 1e-7)
    close(values(risks.time_lost(9)), integral(incidence, 0, 9), 1e-8)
    later = np.diff(incidence([2, 9]))[:, 0] / values(risks.survival(2))
    close(values(risks.cumulative_incidence(9, start=2)), later)


def test_incidence_is_the_integral_of_rate_times_survival(toy):
    one, other = (pr.Hazard._from_grid(toy.random_grid(seed, ragged=seed)) for seed in (0, 1))
    risks = pr.CompetingRisks({"one": one, "other": other})
    expected = integral(lambda t: values(one.rate(t)) * values(risks.survival(t)), 0, 9)
    close(values(risks.cumulative_incidence(9).query("cause == 'one'")), expected, 1e-8)


def test_a_single_cause_is_the_hazard(hazards):
    curve, risks = hazards[0], pr.CompetingRisks({"only": hazards[0]})
    columns = ["estimate", "std_error", "conf_low", "conf_high"]
    close(risks.subdistribution_hazard(TIMES)[columns], curve.rate(TIMES)[columns])
    close(risks.cumulative_incidence(TIMES)[columns], curve.risk(TIMES)[columns], 1e-9)


def test_lifetime_lost(hazards):
    ill = pr.CompetingRisks({"a": hazards[0], "b": hazards[1]})
    well = pr.CompetingRisks({"b": pr.Hazard([0, 10], 0.01), "a": hazards[2]})
    alive = [integral(lambda t, m=model: values(m.survival(t, start=2)), 2, 9) for model in (ill, well)]
    parts = pr.lifetime_lost(ill, well, start=2, until=9)
    close(parts.estimate.sum(), alive[1] - alive[0], 1e-7)
    close(values(parts), values(ill.time_lost(9, start=2)) - values(well.time_lost(9, start=2))[::-1])
    each = [values(curve.life_expectancy(9, start=2)) for curve in hazards]
    close(values(pr.lifetime_lost(hazards[0], hazards[1], start=2, until=9)), each[1] - each[0])


def test_standardising_averages_the_members(toy):
    grids = [toy.random_grid(seed, rows=3, ragged=True) for seed in (0, 1)]
    members, average = (
        pr.CompetingRisks(dict(enumerate(map(f, grids))))
        for f in (pr.Hazard._from_grid, partial(mixture, toy))
    )
    for name in ("survival", "cumulative_incidence", "time_lost"):
        each = values(getattr(members, name)(TIMES)).reshape(3, -1)
        close(values(getattr(average, name)(TIMES)), WEIGHTS @ each)


@pytest.mark.parametrize("name", ["rate", "risk", "life_expectancy", "average_rate"])
def test_cutting_a_band_changes_nothing(toy, name):
    grid = toy.random_grid(3)
    breaks = np.append([np.linspace(*ends, 4)[:3] for ends in pairwise(grid.breaks[0])], 10)
    flags = np.zeros((1, 15), dtype=bool)
    finer = replace(
        grid,
        breaks=breaks[None],
        rates=replace(grid.rates, cell=grid.rates.cell.repeat(3, axis=1)),
        zero=flags,
        unknown=flags,
    )
    close(*(getattr(pr.Hazard._from_grid(g), name)(TIMES) for g in (grid, finer)))


@pytest.mark.parametrize("rate", [1e-18, 1e-9, 0.049, 0.051, 3, 600, 1e9])
def test_tiny_and_huge_rates(rate):
    curve = pr.Hazard.from_counts([0, 1], 25, 25 / rate)
    risks = pr.CompetingRisks({"a": curve, "b": pr.Hazard([0, 1], rate)})
    close(curve.risk(1)[["estimate", "std_error"]], [[-np.expm1(-rate), rate * np.exp(-rate) / 5]])
    close(values(curve.survival(1)), np.exp(-rate))
    close(values(curve.life_expectancy(1)), -np.expm1(-rate) / rate)
    close(values(risks.cumulative_incidence(1)), -np.expm1(-2 * rate) / 2)
    lost = rate / 2 - rate**2 / 3 if rate < 1e-6 else (1 + np.expm1(-2 * rate) / (2 * rate)) / 2
    close(values(risks.time_lost(1)), lost)
    close(values(pr.CompetingRisks({"a": curve}).subdistribution_hazard(1)), rate)
    if rate > 100:
        close(curve.life_expectancy(1).std_error, 1 / rate / 5)
        close(risks.cumulative_incidence(1).std_error, 1 / 4 / 5)


def test_a_mixture_far_in_its_tail(toy):
    grid = toy.grid(toy.fit([[1]], [1], [np.exp(-1)]), [0, np.inf], [[1], [2], [3]], [[0]])
    close(
        values(mixture(toy, grid).cumulative_hazard([1e-15, 1e3])),
        [1e-15 * WEIGHTS @ np.exp([1, 2, 3]), 1e3 * np.e - np.log(0.1)],
    )
    close(values(mixture(toy, grid).life_expectancy(start=1e3)), 1 / np.e)
    close(values(mixture(toy, grid).rate([1e3, np.inf])), np.e)
