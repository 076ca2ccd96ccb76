"""CompetingRisks, MultiState and lifetime_lost: how hazards are put together."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.curves.rates._grid import Influence

R = json.loads((Path(__file__).parents[1] / "reference" / "curves.json").read_text())
EVER = [0, np.inf]


def labelled(toy, seed, scale="time", **labels):
    rows = len(next(iter(labels.values())))
    return pr.Hazard._from_grid(
        replace(toy.random_grid(seed, rows), labels=pd.DataFrame(labels), scale=scale)
    )


def test_rows_run_by_curve_cause_and_time(toy):
    one = labelled(toy, 0, sex=["M", "F"], cause=["x", "x"], dose=[1, 1])
    risks = pr.CompetingRisks({"z": one, "a": labelled(toy, 1, sex=["M", "F"], dose=[2, 2])})
    table = pickle.loads(pickle.dumps(pr.CompetingRisks({1: pr.Hazard(EVER, 1)}))).time_lost(1)
    assert table.estimate.item() == pytest.approx(np.exp(-1))
    table = risks.cumulative_incidence([5, 1])
    assert list(table.columns[:6]) == ["sex", "cause_covariate", "dose_z", "dose_a", "cause", "time"]
    expected = [[sex, cause, time] for sex in "MF" for cause in "za" for time in (5, 1)]
    assert table[["sex", "cause", "time"]].to_numpy().tolist() == expected


def test_the_common_stretch_is_used():
    risks = pr.CompetingRisks({"a": pr.Hazard([0, 50], 0.1), "b": pr.Hazard([10, 20, 30], [0.1, 0.2])})
    assert risks.survival().time.agg(["min", "max"]).tolist() == [10, 30]
    assert risks.survival(40, extrapolate=True).estimate.item() == pytest.approx(np.exp(-8))


def test_hazards_that_do_not_belong_together(toy):
    def standardized(weights):
        return toy.standardized(toy.random_grid(0), pd.DataFrame(index=[0, 1]), np.array(weights))

    pair = labelled(toy, 0, sex=["M", "F"])
    for one, other, message in [
        (pair, labelled(toy, 1, sex=["F", "M"]), "same order"),
        (pair, labelled(toy, 1, age=[1, 2, 3]), "numbers of curves differ"),
        (pair, pr.Hazard([10, 20], 1), "in common"),
        (pair, 0.1, "must be a Hazard"),
        (pair, standardized([0.5, 0.5]), "Standardise every cause"),
        (standardized([0.4, 0.6]), standardized([0.5, 0.5]), "same weights"),
    ]:
        with pytest.raises(pr.DataError, match=message):
            pr.CompetingRisks({"one": one, "other": other})
        with pytest.raises(pr.DataError, match=message):
            pr.MultiState({(0, 1): one, (1, 2): other})
    with pytest.warns(pr.DataWarning, match="'age', 'duration'"):
        pr.CompetingRisks({1: labelled(toy, 0, "age", x=[0]), 2: labelled(toy, 0, "duration", x=[0])})


class Named(list):
    def match(self, other):
        return pd.Index(other).get_indexer(self)


@pytest.mark.parametrize(("sample", "cross"), [("same", 0.1 * 0.5 - 0.2 * 0.3), ("other", 0)])
def test_robust_fits_to_the_same_clusters_are_correlated(toy, sample, cross):
    def robust(sample, clusters, pulls):
        influence = Influence(Named(f"{sample} {cluster}" for cluster in clusters), np.array(pulls)[:, None])
        fit = replace(toy.fit([[1]], [5], [5]), covariance=influence.values.T @ influence.values)
        return pr.Hazard._from_grid(toy.grid(replace(fit, influence=lambda: influence), [0, 1], [[1]], [[0]]))

    risks = pr.CompetingRisks(
        {1: robust("same", [7, 8, 9], [0.1, 0.2, 0.4]), 2: robust(sample, [8, 7], [-0.3, 0.5])}
    )
    assert risks.survival(1).std_error.item() == pytest.approx(np.exp(-2) * np.sqrt(0.21 + 0.34 + 2 * cross))


def test_one_robust_fit_needs_no_data(toy):
    grid = toy.random_grid(0)
    hazard = pr.Hazard._from_grid(replace(grid, parameters=replace(grid.parameters, influence=pytest.fail)))
    assert (pr.CompetingRisks({1: hazard, 2: hazard}).survival(5).std_error > 0).all()


def test_illness_death_against_r():
    r = R["illness_death"]
    moves = {("well", "ill"): "onset", ("well", "dead"): "well", ("ill", "dead"): "ill"}
    model = pr.MultiState(
        {m: pr.Hazard.from_counts(r["breaks"], r["events"][k], r["person_time"][k]) for m, k in moves.items()}
    )
    for table, expected in [
        (model.probabilities(7), r["probabilities"]),
        (model.time_in_state(10), r["time_in_state"]),
    ]:
        assert table.state.tolist() == ["well", "ill", "dead"]
        np.testing.assert_allclose(table[list(expected)].T, list(expected.values()), rtol=1e-7)


def test_states_agree_with_competing_risks(toy):
    one, other = (pr.Hazard._from_grid(toy.random_grid(seed, ragged=seed)) for seed in (0, 1))
    model, risks = pr.MultiState({(0, 1): one, (0, 2): other}), pr.CompetingRisks({1: one, 2: other})
    times = [9, 2, 3.3]
    states = model.probabilities(times, start=2)
    np.testing.assert_allclose(states.query("state > 0"), risks.cumulative_incidence(times, start=2), 1e-9)
    np.testing.assert_allclose(
        states.query("state == 0").drop(columns="state"), risks.survival(times, start=2), 1e-9
    )
    np.testing.assert_allclose(model.time_in_state(times).query("state > 0"), risks.time_lost(times), 1e-9)


@pytest.mark.parametrize("time", [1e-9, 5, 1500])
def test_equal_rates_out_of_two_states(time):
    rates = {("well", "ill"): 0.1, ("well", "dead"): 0.2, ("ill", "dead"): 0.3}
    found = pr.MultiState({move: pr.Hazard(EVER, rate) for move, rate in rates.items()}).probabilities(time)
    np.testing.assert_allclose(
        found.estimate[:2], np.exp(-0.3 * time) * np.array([1, 0.1 * time]), rtol=1e-11
    )


def test_time_in_state_for_ever():
    rates = {
        ("well", "ill"): 0.2,
        ("ill", "well"): 0.3,
        ("ill", "dead"): 0.1,
        ("unborn", "well"): 1,
        ("unborn", "lost"): 1,
    }
    model = pr.MultiState({move: pr.Hazard([0, 3, np.inf], [rate, rate]) for move, rate in rates.items()})
    assert model.time_in_state(np.inf, initial="well").estimate.tolist() == pytest.approx(
        [20, 10, np.inf, 0, 0]
    )
    with pytest.raises(pr.DataError, match="finite"):
        model.probabilities(np.inf)


def test_a_rate_out_of_a_state_that_nobody_is_in_may_be_unknown():
    onset, dying = pr.Hazard([0, 1, 2], [0, 0.1]), pr.Hazard.from_counts([0, 1, 2], [0, 5], [0, 10])
    model = pr.MultiState({("well", "ill"): onset, ("ill", "dead"): dying})
    assert model.probabilities(2).estimate.sum() == pytest.approx(1)
    with pytest.raises(pr.DataError, match=r"\(0, 1\]"):
        model.probabilities(2, initial="ill")


def test_lifetime_lost_against_epi():
    r = R["lifetime"]
    well, ill, onset = (
        pr.Hazard.from_function(40, 110, hazard=lambda age, a=a, b=b: np.exp(a + b * age))
        for a, b in [(-10, 0.09), (-7.5, 0.068), (-7, 0.04)]
    )
    model = pr.MultiState({("well", "ill"): onset, ("well", "dead"): well, ("ill", "dead"): ill})
    found = {
        "well": pd.concat([well.life_expectancy(110, start=start) for start in r["start"]]),
        "ill": pd.concat([ill.life_expectancy(110, start=start) for start in r["start"]]),
        "immune": pr.lifetime_lost(ill, well, start=r["start"], until=110),
        "susceptible": pr.lifetime_lost(ill, model, start=r["start"], until=110),
    }
    for name, table in found.items():
        np.testing.assert_allclose(table.estimate, r[name], rtol=2e-6)


def test_lifetime_lost_by_cause_when_the_well_may_fall_ill():
    rates = {("well", "ill"): 0.05, ("well", "b"): 0.01, ("ill", "a"): 0.1, ("ill", "b"): 0.02}
    model = pr.MultiState({move: pr.Hazard(EVER, rate) for move, rate in rates.items()})
    ill = pr.CompetingRisks({"a": pr.Hazard(EVER, 0.1), "b": pr.Hazard(EVER, 0.02)})
    parts = pr.lifetime_lost(ill, model, start=0, until=30)
    assert parts.cause.tolist() == ["a", "b"]
    total = pr.lifetime_lost(pr.Hazard(EVER, 0.12), model, start=0, until=30)
    assert parts.estimate.sum() == pytest.approx(total.estimate.item())
    for_ever = pr.lifetime_lost(pr.Hazard(EVER, 0.12), model, start=0)
    assert for_ever.estimate.item() == pytest.approx((1 + 0.05 / 0.12) / 0.06 - 1 / 0.12)
    with pytest.raises(pr.DataError, match="finite until"):
        pr.lifetime_lost(ill, model, start=0)
    with pytest.raises(pr.DataError, match="Give both the same"):
        pr.lifetime_lost(ill, pr.CompetingRisks({"a": pr.Hazard(EVER, 1)}), start=0, until=1)


def test_states_must_make_sense():
    one = pr.Hazard(EVER, 1)
    with pytest.raises(pr.DataError, match="two different states"):
        pr.MultiState({("a", "a"): one})
    circle = pr.MultiState({("well", "ill"): one, ("ill", "well"): one})
    with pytest.raises(pr.DataError, match="initial="):
        circle.probabilities(1)
    with pytest.raises(pr.DataError, match="Did you mean 'well'"):
        circle.probabilities(1, initial="Well")
    with pytest.raises(pr.DataError, match="none is death"):
        pr.lifetime_lost(one, circle, start=0, initial="well")
