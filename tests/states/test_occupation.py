"""Aalen-Johansen for states."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

COLUMNS = ["estimate", "std_error"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("all", {}),
        ("exposed", {"by": "x"}),
        ("later", {"start": 8}),
        ("later_well", {"start": 8, "initial": "well"}),
    ],
)
def test_against_survfit(r, recovering, name, options):
    found = pr.aalen_johansen(recovering, r[name]["times"], **options)
    found = found.query("x == 1") if "by" in options else found
    assert found.state.unique().tolist() == ["well", "ill", "cancer", "other"]
    for column in COLUMNS:
        np.testing.assert_allclose(found[column], r[name][column], rtol=1e-9, atol=1e-13)
    moved = found.estimate.to_numpy() > 0
    for column in ("conf_low", "conf_high"):
        np.testing.assert_allclose(found[column][moved], np.array(r[name][column], float)[moved], rtol=1e-9)


def weighted(lines, weights, first, time):
    """The estimate on paper, from rows of (person, begin, end, state, next state)."""
    p = first
    for step in sorted({end for _, _, end, state, to in lines if to != state and end <= time}):
        change = np.zeros(3, complex)
        for state in range(2):
            there = [
                (weights[i], end, to)
                for i, begin, end, own, to in lines
                if own == state and begin < step <= end
            ]
            for weight, end, to in there:
                share = (end == step) * p[state] * weight / sum(w for w, _, _ in there)
                change[state] -= share
                change[to] += share
        p = p + change
    return p


@pytest.mark.parametrize("seed", range(5))
def test_errors_are_derivatives_by_weight_with_gaps_and_emptied_states(seed):
    rng, rows, lines = np.random.default_rng(seed), [], []
    for person in range(9):
        a, b, c, d = np.sort(rng.choice(12, 4, replace=False)) if person else (0, 29, 30, 31)
        ill, dies = rng.choice([b - 0.5, d - 0.5, np.nan]), rng.random() < 0.7
        rows += [(person, a, b, "alive", ill), (person, c, d, "dead" if dies else "alive", ill)]
        for begin, end, last in ((a, b, False), (c, d, dies)):
            if begin < ill < end:
                lines.append((person, begin, ill, 0, 1))
                begin = ill
            lines.append((person, begin, end, int(ill < end), 2 if last else int(ill < end)))
    data = pd.DataFrame(rows, columns=["id", "begin", "end", "status", "ill"])
    cohort = pr.FollowUp(data, id="id", entry="begin", exit="end", event="status", censored="alive")
    cohort = cohort.states({"ill": "ill"}, initial="well")
    found = pr.aalen_johansen(cohort, 10, initial="well")
    nudged = np.array([weighted(lines, 1 + 1e-20j * own, np.eye(3)[0], 10) for own in np.eye(9)])
    np.testing.assert_allclose(found.estimate, nudged[0].real, atol=1e-13)
    np.testing.assert_allclose(found.std_error, np.linalg.norm(nudged.imag, axis=0) * 1e20, atol=1e-10)


def test_counts_and_the_end_of_follow_up():
    people = {"t": [5, 3, 4], "end": ["dead", "dead", "alive"], "ill": [1, None, 2]}
    cohort = pr.FollowUp(people, exit="t", event="end", censored="alive").states(
        {"ill": "ill"}, initial="well"
    )
    found = pr.aalen_johansen(cohort, [2.5, 9])
    assert found.estimate.tolist() == pytest.approx([1 / 3, 0, 2 / 3, 0, 0, 1])
    assert (found.at_risk.tolist(), found.events.tolist()) == ([1, 0, 2, 0, 0, 0], [0, 0, 2, 2, 0, 2])
    people["end"] = ["alive", "dead", "alive"]
    cohort = pr.FollowUp(people, exit="t", event="end", censored="alive").states(
        {"ill": "ill"}, initial="well"
    )
    with pytest.warns(pr.DataWarning, match="Follow-up ends"):
        assert pr.aalen_johansen(cohort, 9).estimate.isna().all()


def test_a_state_that_is_entered_but_not_followed(recovering):
    with pytest.warns(pr.DataWarning, match="Nobody is followed in 'ill'"):
        pr.aalen_johansen(recovering.where('state == "well"'), 5)


def test_requests_that_make_no_sense(recovering):
    for options, message in [
        ({"along": "sojourn"}, "runs on"),
        ({"initial": "Well"}, "Did you mean 'well'"),
        ({"by": "state"}, "of its own"),
    ]:
        with pytest.raises(pr.DataError, match=message):
            pr.aalen_johansen(recovering, 5, **options)
    with pytest.raises(pr.DataError, match="has none"):
        pr.aalen_johansen(pr.FollowUp({"t": [1, 2], "d": [1, 0]}, exit="t", event="d"), initial="well")
