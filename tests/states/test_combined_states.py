"""States that remember their past, deaths split by state, and transitions that share a fit."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

pytestmark = pytest.mark.filterwarnings("error")
R = json.loads((Path(__file__).parents[1] / "reference" / "combined_states.json").read_text())
PEOPLE, EVENTS = pd.DataFrame(R["people"]), {"a": "a", "b": "b", "c": "c"}
LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]
FORK = {("well", ("a", "dead")): "~ x + to", ("a", "dead"): "~ x"}


def follow(people=PEOPLE, **options):
    return pr.FollowUp(people, entry="t0", exit="t1", event="end", censored="well", **options)


def ill(people=PEOPLE, **options):
    return follow(people).states({"a": "a"}, initial="well", **options)


def lazy(people):
    return pytest.importorskip("dask.dataframe").from_pandas(people, npartitions=5)


def moves(cohort):
    return {(row[0], row[1]): row[2] for row in cohort.transitions().to_numpy()}


@pytest.mark.parametrize("store", [pd.DataFrame, lazy])
@pytest.mark.parametrize("kind", ["ordered", "unordered", "split"])
def test_against_epi(kind, store):
    if kind == "split":
        found = ill(store(PEOPLE), split_final=True).transitions()
    else:
        found = follow(store(PEOPLE)).states(EVENTS, initial="well", combine=kind).transitions()
    for end, side in enumerate(["first", "last"]):
        counts = {state.replace("(well)", ""): n[end] for state, n in found.attrs["people"].items() if n[end]}
        assert counts == R[kind][side]
    found = pd.DataFrame(found).replace({"to": {"dead(well)": "dead"}}).drop(columns="rate")
    tables = (
        table.set_index(["from", "to"]).sort_index() for table in (found, pd.DataFrame(R[kind]["moves"]))
    )
    pd.testing.assert_frame_equal(*tables, rtol=1e-10)


def test_only_the_combinations_that_occur_are_states():
    people = {"t0": [0, 3], "t1": 5, "end": ["dead", "well"], "a": [1, 2], "b": [9, 1], "c": [np.nan, 4]}
    cohort = follow(people).states(EVENTS, initial="well", combine="ordered")
    assert list(cohort.transitions().attrs["people"]) == ["well", "a", "b-a", "b-a-c", "dead"]
    assert cohort.to_frame().sojourn_start.tolist() == [0, 0, 1, 0]
    nobody = follow(people | dict.fromkeys("abc", np.nan)).states(EVENTS, initial="well", combine="ordered")
    assert moves(nobody) == {("well", "dead"): 1}


def test_events_at_one_moment():
    cohort = follow({"t0": 0, "t1": [5, 6], "end": ["dead", "well"], "a": [2, 9], "b": [2, 9]})
    both = {"b": "b", "a": "a"}
    assert list(moves(cohort.states(both, initial="well", combine="unordered"))) == [
        ("well", "b+a"),
        ("b+a", "dead"),
    ]
    with pytest.warns(pr.DataWarning, match="in the order listed"):
        assert ("well", "b-a") in moves(cohort.states(both, initial="well", combine="ordered"))


def test_a_person_on_several_rows():
    rows = {"id": 1, "t0": [0, 3], "t1": [3, 6], "end": ["well", "dead"], "a": 4, "b": 1, "c": np.nan}
    expected = {("well", "b"): 1, ("b", "b-a"): 1, ("b-a", "dead"): 1}
    assert moves(follow(rows, id="id").states(EVENTS, initial="well", combine="ordered")) == expected
    with pytest.warns(pr.DataWarning, match="count only the first"):
        again = follow(rows | {"b": [1, 5]}, id="id").states(EVENTS, initial="well", combine="ordered")
    assert moves(again) == expected
    assert again.transitions().attrs["people"] == {"well": (1, 0), "b": (0, 0), "b-a": (0, 0), "dead": (0, 1)}


@pytest.mark.parametrize(
    ("moments", "options", "message"),
    [
        (EVENTS, {"combine": True}, "'unordered'"),
        ({"a": ["a", "b"]}, {"combine": "ordered"}, "entered again"),
        ({"a": "a", "well": "b"}, {"combine": "ordered"}, "entered again"),
        (dict.fromkeys(range(16), "a"), {"combine": "unordered"}, "At most 15"),
        ({"a": "a", "b": "b", "a+b": "c"}, {"combine": "unordered"}, "named 'a\\+b'"),
        ({"a": "a", "dead(a)": "b"}, {"split_final": True}, "named 'dead\\(a\\)'"),
        (EVENTS, {"split_final": "dead"}, "True or False"),
    ],
)
def test_states_that_cannot_be(moments, options, message):
    with pytest.raises(pr.DataError, match=message):
        follow().states(moments, initial="well", **options)


def test_split_deaths_add_up(tmp_path):
    formulas = {("well", "a"): "~ x", (("well", "a"), "dead"): "~ x + state"}
    split, groups = ill(split_final=True), {"well": "well", "a": "a", "dead": ["dead(well)", "dead(a)"]}
    pr.fit_transitions(formulas, split).save(tmp_path / "fits.json")
    found = pr.load(tmp_path / "fits.json").hazards({"x": 1}).probabilities(5, groups=groups)
    expected = pr.fit_transitions(formulas, ill()).hazards({"x": 1}).probabilities(5)
    np.testing.assert_allclose(found[LIMITS], expected[LIMITS], rtol=1e-7)
    apart, together = (pr.aalen_johansen(cohort, 5).set_index("state").estimate for cohort in (split, ill()))
    assert apart[groups["dead"]].sum() == pytest.approx(together["dead"])


def test_a_split_death_as_the_cause():
    split = ill(split_final=True)
    assert pr.fit("~ 1", split, cause="dead").events == (PEOPLE.end == "dead").sum()
    expected = pr.fit("~ x", ill().where('state == "a"'))
    np.testing.assert_allclose(pr.fit("~ x", split, cause="dead(a)").params, expected.params)


@pytest.mark.parametrize("cause", ["dead(a)", ["dead(a)"]])
def test_every_estimator_takes_a_split_death(cause):
    """One death in 4 + 3 years of illness, with two at risk at that moment."""
    people = {"t0": 0, "t1": [5, 6, 2], "end": ["dead", "well", "dead"], "a": [1, 3, np.nan], "g": "all"}
    split, rates = ill(people, split_final=True), pr.ReferenceRates({"g": ["all"], "r": [0.1]}, rate="r")
    assert np.exp(pr.fit("~ 1", split, cause=cause).params.item()) == pytest.approx(1 / 7)
    assert pr.rate_table(split, "g", cause=cause).estimate.item() == pytest.approx(1 / 7)
    assert pr.smr(split, rates, cause=cause).estimate.item() == pytest.approx(1 / 0.7)
    assert pr.kaplan_meier(split, 5, cause=cause).estimate.item() == pytest.approx(0.5)
    with pytest.raises(pr.DataError, match="is a state, and no cause"):
        pr.fine_gray("~ 1", split, cause=cause)
    with pytest.raises(pr.DataError, match="Give it alone"):
        pr.fit("~ 1", split, cause=["dead(well)", "dead(a)"])


def test_changes_of_state_are_not_taken_for_no_events():
    cohort = pr.FollowUp({"t": [4, 6], "moved": [1, np.nan]}, exit="t").states(
        {"away": "moved"}, initial="home"
    )
    for estimate in (lambda: pr.fit("~ 1", cohort), lambda: pr.kaplan_meier(cohort, 2)):
        with pytest.raises(pr.DataError, match="cause='away'"):
            estimate()
    assert np.exp(pr.fit("~ 1", cohort, cause="away").params.item()) == pytest.approx(1 / 7)
    assert pr.kaplan_meier(cohort, 2, cause="away").estimate.item() == pytest.approx(0.5)


def test_a_person_is_counted_once_whatever_the_order_of_their_rows():
    rows = pd.DataFrame(
        {"id": np.repeat(range(200), 3), "t0": [5, 6, 7] * 200, "a": 1, "b": 2, "end": "well"}
    )
    cohort = follow(rows.assign(t1=rows.t0 + 1).sample(frac=1, random_state=0), id="id")
    for combine in (None, "ordered"):
        staged = cohort.states({"a": "a", "b": "b"}, initial="well", combine=combine)
        assert "before entry in 200 rows" in str(staged.summary())


@pytest.mark.parametrize("store", [pd.DataFrame, lazy])
@pytest.mark.parametrize(("variance", "errors"), [("model", "std_error"), ("robust", "robust")])
def test_two_ways_out_share_a_fit(variance, errors, store):
    fits = pr.fit_transitions(FORK, ill(store(PEOPLE)), variance=variance)
    assert fits["well", "a"] is fits["well", "dead"]
    found = fits["well", "a"]
    np.testing.assert_allclose(
        [found.params, found.bse], [R["fork"]["estimate"], R["fork"][errors]], rtol=1e-6
    )


@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize(
    ("key", "apart", "rest"),
    [
        (("well", ("a", "dead")), "to", ("a", "dead")),
        ((("well", "a"), ("a", "dead")), "state", ("well", "dead")),
    ],
)
def test_a_shared_fit_with_every_interaction_is_the_separate_fits(key, apart, rest, variance, tmp_path):
    cohort, terms = ill().split(time=[0, 4, 15]), "x + band(time)"
    shared = pr.fit_transitions(
        {key: f"~ {apart} * ({terms})", rest: f"~ {terms}"}, cohort, variance=variance
    )
    shared.save(tmp_path / "fits.json")
    expected = pr.fit_transitions(f"~ {terms}", cohort, variance=variance).hazards({"x": 1}).probabilities(6)
    for fits in (shared, pr.load(tmp_path / "fits.json")):
        np.testing.assert_allclose(
            fits.hazards({"x": 1}).probabilities(6)[LIMITS], expected[LIMITS], rtol=1e-6
        )


def test_whether_two_ways_out_share_a_ratio():
    shared, apart = pr.fit_transitions(FORK, ill())["well", "a"], pr.fit_transitions("~ x", ill())
    test = pr.compare(shared, shared.update("~ x * to")).iloc[1]
    assert test.lr_statistic == pytest.approx(
        2 * (apart["well", "a"].llf + apart["well", "dead"].llf - shared.llf)
    )
    assert "person-time counts for each" in " ".join(str(shared.summary()).split())
    with pytest.raises(pr.DataError, match="no cause 'a'"):
        shared.update(cause="a")


def test_forks_that_cannot_be():
    with pytest.raises(pr.DataError, match="'to' already. Rename"):
        pr.fit_transitions(FORK, ill(PEOPLE.assign(to=1)))
    assert (
        len(pr.fit_transitions("~ to", ill(PEOPLE.assign(to=PEOPLE.x))).hazards({"to": 1}).probabilities(1))
        == 3
    )
    with pytest.raises(pr.DataError, match="which leave one state"):
        pr.fit_transitions(FORK, ill(PEOPLE.assign(rate=0.1)), expected={("well", ("a", "dead")): "rate"})
    rates = pr.ReferenceRates({"time": [0, 50], "rate": 0.1}, rate="rate")
    with pytest.raises(pr.DataError, match="which leave one state"):
        pr.fit_transitions(FORK, ill())["well", "a"].update(expected=rates, excess=True)


def test_the_first_event_alone():
    fits = pr.fit_transitions("~ 1", ill().where('state == "well"'))
    out = ill().transitions().query("`from` == 'well'").rate.to_numpy()
    expected = [np.exp(-2 * out.sum()), *(out / out.sum() * -np.expm1(-2 * out.sum()))]
    np.testing.assert_allclose(fits.hazards().probabilities(3, start=1).estimate, expected)


@pytest.mark.parametrize("store", [pd.DataFrame, lazy])
def test_follow_up_without_an_event_column(store, tmp_path):
    people = store(pd.DataFrame({"id": [1, 2], "years": [4.0, 6.0], "moved": [1, np.nan]}))
    cohort = pr.FollowUp(people, id="id", exit="years")
    assert moves(cohort.states({"away": "moved"}, initial="home")) == {("home", "away"): 1}
    falls = cohort.add_events({"id": [1, 1, 2], "at": [1, 2, 6]}, at="at", name="fall")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Events recur")
        pr.fit("~ 1", falls).save(tmp_path / "fit.json")
    assert pr.load(tmp_path / "fit.json").hazard().rate(1).estimate.item() == pytest.approx(0.3)
    with pytest.raises(pr.DataError, match="event="):
        pr.fit("~ 1", cohort)
    with pytest.raises(pr.DataError, match="event="):
        pr.FollowUp(people, exit="years", censored=0)


def test_a_transition_is_not_refitted_to_plain_follow_up():
    onset = pr.fit_transitions("~ x", ill())["well", "a"]
    assert onset.update("~ 1").events == onset.events
    with pytest.raises(pr.DataError, match="fit_transitions"):
        onset.update(data=ill(PEOPLE.head(100)))
