"""Every standard error equals the one from finite differences of the estimate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.curves.integrals._people import People
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.rates._sources import FittedRates

FEW = [7.3, 2.0, 10.0]
MANY = np.linspace(1.5, 10, 19)


def plain(grid):
    return pr.Hazard._from_grid(grid)


def mixed(grid):
    people = People(pd.DataFrame({"x": [0, 1]}), np.arange(2), np.array([0.3, 0.7]), pd.RangeIndex(2))
    return pr.Hazard._from_source(FittedRates(grid), Roster.of(pd.DataFrame({"arm": [0, 1]})), "time", people)


def check(grids, ask):
    """Grids with the same key move together."""
    table, variance = ask(*grids), 0
    for fit in {grid.parameters.key: grid.parameters for grid in grids}.values():

        def moved(step, fit=fit):
            there = replace(fit, estimate=fit.estimate + step)
            same = (replace(g, parameters=there) if g.parameters.key == fit.key else g for g in grids)
            return ask(*same).estimate.to_numpy()

        with np.errstate(invalid="ignore"):
            slopes = np.array([(moved(step) - moved(-step)) / 2e-5 for step in 1e-5 * np.eye(4)])
        variance = variance + np.einsum("it,ij,jt->t", slopes, fit.covariance, slopes)
    finite = np.isfinite(table.estimate)
    assert (table.std_error[finite] > 0).any()
    np.testing.assert_allclose(table.std_error[finite], np.sqrt(variance)[finite], rtol=2e-7, atol=1e-10)
    assert ((table.conf_low <= table.estimate) & (table.estimate <= table.conf_high)).all()


@pytest.mark.parametrize(("build", "ragged"), [(plain, False), (mixed, True)])
@pytest.mark.parametrize(
    "name", ["rate", "cumulative_hazard", "survival", "risk", "density", "life_expectancy", "average_rate"]
)
def test_hazard(toy, build, ragged, name):
    grids = [toy.random_grid(1, ragged=ragged)]
    check(grids, lambda grid: getattr(build(grid), name)(FEW))
    check(grids, lambda grid: getattr(build(grid), name)(MANY, start=1.5))
    check(grids, lambda grid: build(grid).contrast(name, FEW, measure="ratio", start=1, reference=1))


@pytest.mark.parametrize(("build", "ragged"), [(plain, False), (mixed, True)])
def test_open_last_band(toy, build, ragged):
    grids = [toy.random_grid(2, ragged=ragged, end=np.inf)]
    check(grids, lambda grid: build(grid).life_expectancy([5, np.inf], start=3))
    check(grids, lambda grid: build(grid).average_rate(np.inf))
    check(grids, lambda grid: build(grid).quantile([0.1, 0.5, 0.95], start=2))
    check(grids, lambda grid: build(grid).contrast("quantile", [0.2, 0.8]))


@pytest.mark.parametrize(("build", "shared"), [(plain, True), (mixed, False)])
@pytest.mark.parametrize("name", ["cumulative_incidence", "survival", "subdistribution_hazard", "time_lost"])
def test_competing_risks(toy, build, shared, name):
    one, other = toy.random_grid(3), toy.random_grid(4, ragged=True)
    grids = [one, replace(other, parameters=one.parameters) if shared else other]

    def risks(a, b):
        return pr.CompetingRisks({"a": build(a), "b": build(b), "known": pr.Hazard([0, 4, 12], [0.01, 0.05])})

    check(grids, lambda a, b: getattr(risks(a, b), name)(MANY, start=1))
    check(grids, lambda a, b: risks(a, b).contrast(name, FEW))


def test_lifetime_risk_by_cause(toy):
    grids = [toy.random_grid(seed, end=np.inf) for seed in (5, 6)]
    check(grids, lambda a, b: pr.CompetingRisks({1: plain(a), 2: plain(b)}).cumulative_incidence(np.inf))


def with_recovery(a, b, c):
    moves = {("well", "ill"): a, ("ill", "well"): b, ("ill", "dead"): c, ("well", "dead"): a}
    return pr.MultiState({move: plain(grid) for move, grid in moves.items()})


@pytest.mark.parametrize(
    "ask",
    [
        lambda *grids: with_recovery(*grids).probabilities(FEW, initial="ill", start=1),
        lambda *grids: with_recovery(*grids).time_in_state([*FEW, np.inf], initial="well"),
        lambda *grids: pr.lifetime_lost(plain(grids[2]), with_recovery(*grids), start=[1, 4], initial="well"),
        lambda a, b, c: pr.lifetime_lost(mixed(a), mixed(b), start=[1, 4], until=9),
        lambda a, b, c: pr.lifetime_lost(
            pr.CompetingRisks({1: plain(a), 2: plain(b)}),
            pr.CompetingRisks({2: plain(c), 1: plain(b)}),
            start=2,
            until=20,
        ),
    ],
)
def test_states_and_lifetime_lost(toy, ask):
    check([toy.random_grid(seed, ragged=seed == 8, end=np.inf) for seed in (7, 8, 9)], ask)
