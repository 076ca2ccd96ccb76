"""Restricted means, and states as causes. tests/reference/restricted_means.R wrote the values."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

FOLDER = Path(__file__).parents[1] / "reference"
R = json.loads((FOLDER / "restricted_means.json").read_text())
PEOPLE = pd.DataFrame(json.loads((FOLDER / "cox.json").read_text())["data"]).assign(
    ill=np.array(R["ill"], dtype=float), dead=lambda d: d.cause > 0
)
UNTIL, BOTH = R["until"], ["estimate", "std_error"]
LATE = pr.FollowUp(PEOPLE, entry="entry", exit="t", event="cause", id="id")
STATES = pr.FollowUp(PEOPLE, entry="entry", exit="t", event="dead", id="id").states(
    {"ill": "ill"}, initial="well"
)


def test_survival_as_survfit():
    found = pr.kaplan_meier(LATE, [3], by="z").restricted_mean(UNTIL)
    assert list(found.columns[:3]) == ["z", "time_from", "time"]
    assert_allclose(found[BOTH], np.swapaxes(R["survival"], 0, 1).reshape(-1, 2), 1e-9)
    assert_allclose(found.conf_high - found.estimate, 1.959964 * found.std_error, 1e-6)
    lost = pr.kaplan_meier(LATE, by="z", risk=True).restricted_mean(UNTIL)
    assert_allclose(
        [lost.estimate, lost.conf_low], [found.time - found.estimate, found.time - found.conf_high]
    )
    later = pr.kaplan_meier(pr.FollowUp(PEOPLE, exit="t", event="cause"), by="z", start=5.5)
    # R counts the time before the start too.
    assert_allclose(
        later.restricted_mean(UNTIL)[BOTH] + [5.5, 0], np.swapaxes(R["from_5"], 0, 1).reshape(-1, 2), 1e-9
    )


@pytest.mark.parametrize(
    ("cohort", "name", "first"),
    [(LATE, "causes", 1), (LATE.states({}, initial="well"), "causes", 0), (STATES, "states", 0)],
)
def test_time_lost_and_in_states_as_survfit(cohort, name, first):
    found = pr.aalen_johansen(cohort, by="z").restricted_mean(UNTIL)
    assert_allclose(found[BOTH], np.swapaxes(R[name], 1, 2)[:, first:].reshape(-1, 2), 1e-8)


def test_a_lone_state_is_no_event():
    with pytest.raises(pr.DataError, match="has no events"):
        pr.aalen_johansen(pr.FollowUp(PEOPLE, exit="t").states({}, initial="well"))


def test_without_censoring_it_is_the_mean_of_the_capped_times():
    times = np.random.default_rng(0).exponential(size=50).round(1) + 0.1
    curve = pr.kaplan_meier(pr.FollowUp({"t": times, "d": 1}, exit="t", event="d"))
    capped = np.minimum(times[:, None], [0, 0.75, 99])
    assert_allclose(curve.restricted_mean([0, 0.75, 99])[BOTH].T, [capped.mean(0), capped.std(0) / 50**0.5])


def test_people_who_start_in_several_states_add_their_variance():
    people = pd.DataFrame(
        {"ill": [0, 0, 1, 2, 4, None, 3], "t": [2, 9, 3, 9, 6, 4, 9], "dead": [1, 0, 1, 0, 1, 1, 0]}
    )
    cohort = pr.FollowUp(people, exit="t", event="dead").states({"ill": "ill"}, initial="well")
    spent = (people.t.clip(upper=8) - people.ill).fillna(0)
    found = pr.aalen_johansen(cohort).query("state == 'ill'").restricted_mean(8)
    assert_allclose(found[BOTH], [[spent.mean(), spent.std(ddof=0) / 7**0.5]])


def test_past_the_end_of_follow_up():
    cohort = pr.FollowUp({"t": [1, 2], "d": [1, 0]}, exit="t", event="d")
    with pytest.warns(pr.DataWarning, match="Follow-up ends at time 2"):
        assert_allclose(pr.kaplan_meier(cohort).restricted_mean([2, 4]).estimate, [1.5, np.nan])
    assert pr.kaplan_meier(cohort, extrapolate=True).restricted_mean(4).estimate.item() == 2.5


def test_dates_and_pickles():
    people = {"in": "2000-01-01", "out": ["2001-01-01", "2004-01-01"], "d": [1, 0]}
    curve = pickle.loads(
        pickle.dumps(pr.kaplan_meier(pr.FollowUp(people, entry="in", exit="out", event="d")))
    )
    assert_allclose(curve.restricted_mean("2003-01-01").estimate, (366 + 1096) / 2 / 365.25)


def test_tables_that_have_no_restricted_mean():
    curve = pr.kaplan_meier(LATE, by="z")
    for changed in (curve.assign(z=1 - curve.z), curve.round(2), curve.drop(columns="z"), curve[:0]):
        with pytest.raises(pr.DataError, match="no longer shows"):
            changed.restricted_mean(10)
    for until in (-1, np.inf):
        with pytest.raises(pr.DataError, match="until must be finite"):
            curve.restricted_mean(until)
    for other in (pr.nelson_aalen(LATE), pr.Hazard([0, 9], 0.1).survival(), curve.restricted_mean(5)):
        with pytest.raises(pr.DataError, match="is for the table of kaplan_meier"):
            other.restricted_mean(5)


def test_a_state_as_the_cause():
    with pytest.warns(pr.DataWarning, match="world without them"):
        assert_allclose(pr.kaplan_meier(STATES, UNTIL, by="z", cause="ill")[BOTH], R["to_ill"], 1e-9)
    events, time = np.transpose(R["ill_rates"])
    table = pr.rate_table(STATES, ["z", "g"], cause="ill")
    assert_allclose([table.events[:2], table.person_time[:2]], [events, time])
    assert_allclose(table.adjusted_ratio[1], np.exp(pr.fit("~ z + g", STATES, cause="ill").params["z"]))
    ratio = pr.smr(STATES, {"z": [0, 1], "mx": 0.1}, rate="mx", by="z", cause=["ill"])
    assert_allclose(ratio.estimate, events / time / 0.1)
    with pytest.raises(pr.DataError, match="Give it alone"):
        pr.rate_table(STATES, "z", cause=["ill", True])


def test_moves_between_the_states_at_risk_are_no_events():
    people = {"mild": [1, None, 2, None], "severe": [3, 2, None, None], "t": 5, "dead": [1, 0, 0, 0]}
    cohort = pr.FollowUp(people, exit="t", event="dead").states(
        {"mild": "mild", "severe": "severe"}, initial="well"
    )
    assert_allclose(pr.kaplan_meier(cohort, [2, 3], cause="severe").estimate, [3 / 4, 1 / 2])
    assert_allclose(pr.nelson_aalen(cohort, [3], cause="severe").estimate, 1 / 4 + 1 / 3)
    assert_allclose(pr.rate_table(cohort, "dead", cause="severe").person_time, [12, 3])


def test_a_death_in_one_state_as_the_cause():
    people = {"ill": [1, None, 2, 1], "t": [3, 2, 5, 4], "end": ["dead", "dead", "alive", "dead"], "z": 0}
    cohort = pr.FollowUp(people, exit="t", event="end", censored="alive").states(
        {"ill": "ill"}, initial="well", split_final=True
    )
    assert_allclose(pr.kaplan_meier(cohort, [3, 4], cause="dead(ill)").estimate, [2 / 3, 1 / 3])
    assert_allclose(pr.rate_table(cohort, "z", cause="dead(ill)").estimate, 2 / 8)
    assert_allclose(pr.smr(cohort, {"z": [0], "mx": [0.1]}, rate="mx", cause="dead(ill)").expected, 0.8)
    assert_allclose(pr.rate_table(cohort, "z", cause="dead").estimate, 3 / 14)
