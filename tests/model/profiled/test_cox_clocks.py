"""Cox curves with clocks that can stand, beside Breslow's sum written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(3), 300
    return pd.DataFrame(
        {
            "id": range(n),
            "t": rng.exponential(5, n),
            "died": rng.integers(0, 2, n),
            "at": rng.exponential(3, n),
        }
    ).assign(stop=lambda d: d["at"] + 2, mg=rng.uniform(1, 3, n))


def breslow(people, of_cohort, of_row, until):
    """The two functions give the linear predictor at a time."""
    times = people.t[(people.died == 1) & (people.t <= until)]
    return sum(np.exp(of_row(t)) / np.exp(of_cohort(t))[people.t >= t].sum() for t in times)


def test_a_clock_runs_for_the_exposed_and_otherwise_stands(people, tmp_path):
    fit = pr.cox("~ on + since", pr.FollowUp(people, exit="t", event="died").cut("at", "on", scale="since"))
    on, slope = fit.params

    def total(of_row):
        return breslow(people, lambda t: (t > people["at"]) * (on + slope * (t - people["at"])), of_row, 4)

    fit.save(tmp_path / "fit.json")
    for each in (fit, pr.load(tmp_path / "fit.json")):
        found = each.hazard({"on": [0, 1]}).cumulative_hazard(4).estimate
        assert_allclose(found, [total(lambda t: 0), total(lambda t: on + slope * t)])
    assert_allclose(fit.standardize({"on": [0, 1]}).survival(4).estimate, np.exp(-found).mean())
    held = fit.hazard({"on": 1, "since": 2}, hold="since").cumulative_hazard(4).estimate
    assert_allclose(held, total(lambda t: on + slope * 2))
    with pytest.raises(pr.DataError, match="above 0"):
        fit.hazard({"on": 0, "since": 2})


def test_bands_of_a_clock(people):
    cohort = pr.FollowUp(people, exit="t", event="died").cut("at", "on", scale="since")
    fit = pr.cox("~ band(since, [0, 1, 50])", cohort)

    def effect(since):
        return np.r_[0, fit.params][np.searchsorted([0, 1], since)]

    def total(start, until):
        return breslow(people, lambda t: effect(t - people["at"]), lambda t: effect(t - start), until)

    assert_allclose(fit.hazard().cumulative_hazard(4).estimate, total(np.inf, 4))
    assert_allclose(fit.hazard({"on": 1, "time": 2}).cumulative_hazard(4).estimate, total(2, 4) - total(2, 2))


def test_a_dose_sets_the_pace(people):
    cohort = pr.FollowUp(people[["id", "t", "died"]], id="id", exit="t", event="died")
    spells = people[["id", "at", "stop", "mg"]]
    fit = pr.cox("~ drug_total", cohort.add_spells(spells, start="at", stop="stop", name="drug", dose="mg"))
    slope = fit.params.item()

    def total(mg):
        return breslow(
            people, lambda t: slope * people.mg * (t - people["at"]).clip(0, 2), lambda t: slope * mg * t, 2
        )

    found = fit.hazard({"drug": 1, "mg": [1, 2.5]}).cumulative_hazard(2).estimate
    assert_allclose(found, [total(1), total(2.5)])
