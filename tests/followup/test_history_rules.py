"""The stated rules of histories and states, worked on paper, and what is refused."""

import datetime as dt
import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.followup._bands import Grid
from poissonrate.followup._followup import cohort_of
from poissonrate.followup._paths import follow_paths
from poissonrate.followup._transitions import transition, transitions, with_transitions
from poissonrate.followup.history._step import Clock

PEOPLE = pd.DataFrame({"id": [1, 2], "t": [10, 6], "d": [1, 0], "at": [4, None], "sex": ["F", "M"]})
COHORT = pr.FollowUp(PEOPLE, exit="t", event="d", id="id")
SPELL = {"start": "a", "stop": "b", "name": "drug"}


def test_a_clock_that_has_not_started_has_a_band_of_its_own():
    cohort = COHORT.cut("at", "on", scale="tfi").split(tfi=[0, 2, 10])
    assert cohort.tabulate().to_numpy().tolist() == [[0, 0, 0, 0, 10], [1, 0, 2, 0, 2], [6, 2, 10, 1, 4]]
    assert cohort_of(cohort).band_labels("tfi") == ["0", "(0, 2]", "(2, 10]"]
    pieces = cohort.to_frame()[["time_start", "time_end", "tfi_start", "tfi_end"]]
    assert pieces.to_numpy().tolist() == [[0, 4, 0, 0], [4, 6, 0, 2], [6, 10, 2, 6], [0, 6, 0, 0]]
    lines = cohort.plot(scales=["time", "tfi"]).collections[0].get_segments()
    plt.close("all")
    assert [line.tolist() for line in lines] == [[[0, 0], [4, 0]], [[4, 0], [10, 6]], [[0, 0], [6, 0]]]
    along = cohort_of(cohort).complete_lines([], "tfi")
    assert (along.start["tfi"].tolist(), along.duration.tolist()) == ([0], [6])


def test_automatic_bands_of_a_clock_are_stated_from_zero():
    fit = pr.fit("~ tfi", pr.FollowUp(PEOPLE.assign(d=1), exit="t", event="d").cut("at", "on", scale="tfi"))
    assert "from 0 to 6." in " ".join(str(fit.summary()).split())


def test_a_history_too_long_to_hold_can_still_be_tabulated(monkeypatch):
    cohort = COHORT.add_events({"id": 1, "day": np.linspace(1, 9, 10_000)}, at="day", name="fall")
    monkeypatch.setenv("POISSONRATE_MEMORY_GIB", "0.001")
    with pytest.raises(pr.DataError, match="tabulate"):
        pr.fit("~ 1", cohort, cause="fall")
    assert cohort.tabulate().events_fall.item() == 10_000


def test_clocks_are_described_as_data():
    cohort = COHORT.add_spells({"id": 1, "a": 1, "b": 2, "mg": 3}, dose="mg", **SPELL)
    assert cohort_of(cohort).clocks == {
        "drug_total": Clock("drug", 1, dose="mg"),
        "drug_since": Clock("drug", 0, needs="drug_ever", restarts=True),
    }


def test_paths_follow_clocks_that_run_stand_or_hurry():
    dose = cohort_of(COHORT.cut("at", "on", scale="dose")).read_breaks("dose", [0, 4, 100])
    starts = {"age": np.full(5, 50.0), "dose": np.array([0, 0, 0, 4, 4.0])}
    grid, speeds = Grid({"age": np.array([50, 55, 60.0]), "dose": dose}), np.array([0, 1, 2, 0, 12.0])
    breaks, cells = follow_paths(starts, grid, [], 5, {"dose": speeds})
    time = [
        np.bincount(cell, np.diff(limits), 6).tolist() for cell, limits in zip(cells, breaks, strict=True)
    ]
    assert time == [
        [5, 0, 0, 5, 0, 0],
        [0, 4, 1, 0, 0, 5],
        [0, 2, 3, 0, 0, 5],
        [0, 5, 0, 0, 5, 0],
        [0, 0, 5, 0, 0, 3],
    ]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("spells", "options", "message"),
    [
        ({"b": [3, 1]}, {}, r"'b' is before 'a' in 1 row \(1\)"),
        ({"a": [None, 2]}, {}, r"'a' is missing .* 1 row \(0\)"),
        ({"id": [1, None]}, {}, r"'id' is missing .* 1 row \(1\)"),
        ({"id": ["1", "2"]}, {}, "No 'id' of the table"),
        ({"mg": [1, -1]}, {"dose": "mg"}, r"'mg' is negative, .* 1 row \(1\)"),
        ({"a": ["2001-01-01"] * 2}, {}, "'a' holds dates but 't' holds numbers"),
        ({}, {"name": "sex"}, "'sex' already"),
        ({}, {"stop": "B"}, "Did you mean 'b'"),
        ({}, {"lag": -1}, "0 or more"),
        ({}, {"grace": dt.timedelta(days=3)}, "follow-up is in numbers"),
    ],
)
def test_bad_spells_are_refused(spells, options, message, lazy):
    cohort = pr.FollowUp(dd.from_pandas(PEOPLE, 2), exit="t", event="d", id="id") if lazy else COHORT
    with pytest.raises(pr.DataError, match=message):
        cohort.add_spells({"id": [1, 2], "a": [1, 2], "b": [3, 4]} | spells, **SPELL | options)


def test_records_that_play_no_part_are_counted():
    with pytest.warns(pr.DataWarning, match=r"1 row \(2\) .* not in the follow-up"):
        cohort = COHORT.add_events({"id": [1, 2, 3, 1], "day": [2, 7, 1, 0]}, at="day", name="fall")
    text = " ".join(str(cohort.summary()).split())
    assert "1 row (1) of the events 'fall' that come after exit" in text and "entry, 1 row (3)" in text
    assert cohort.tabulate("fall_count").events_fall.tolist() == [0, 1, 0]


def test_an_empty_table_and_a_missing_id_column():
    empty = COHORT.add_spells(pd.DataFrame(columns=["id", "a", "b"]), **SPELL)
    assert empty.tabulate("drug").to_numpy().tolist() == [[0, 1, 16]]
    with pytest.raises(pr.DataError, match="id="):
        pr.FollowUp(PEOPLE, exit="t", event="d").add_events({"id": 1, "day": 2}, at="day", name="fall")


def test_lag_and_grace_as_timedeltas():
    person = {"id": "a", "came": "2001-01-01", "left": "2001-02-01", "d": 0}
    cohort = pr.FollowUp(person, entry="came", exit="left", event="d", id="id")
    periods = {"lag": np.timedelta64(3, "D"), "grace": dt.timedelta(days=2)}
    cohort = cohort.add_spells({"id": "a", "a": "2001-01-02", "b": "2001-01-12"}, **SPELL, **periods)
    assert (cohort.to_frame().person_time * 365.25).tolist() == pytest.approx([4, 12, 15])


@pytest.mark.parametrize(
    ("own", "measured", "expected"),
    [
        (None, [True, False], [None, True, False, None]),
        (["a", "b"], ["c", None], ["a", "c", "c", "b"]),
        (pd.Categorical(["z", "b"], ["z", "b"]), ["b", "c"], ["z", "b", "c", "b"]),
        ([1, None], [2, 3], [1, 2, 3, None]),
        ([None, None], ["x", "y"], [None, "x", "y", None]),
    ],
)
def test_measurements_of_any_type(own, measured, expected):
    cohort = pr.FollowUp(PEOPLE if own is None else PEOPLE.assign(x=own), exit="t", event="d", id="id")
    values = cohort.add_measurements({"id": 1, "day": [2, 5], "x": measured}, at="day").to_frame().x
    assert [None if pd.isna(value) else value for value in values] == expected


def test_two_values_at_one_moment():
    labs = pd.DataFrame({"id": 1, "day": [2, 2, 2], "x": [5, None, 5]})
    assert COHORT.add_measurements(labs, at="day").tabulate("x").person_time.tolist() == [8, 8]
    with pytest.raises(pr.DataError, match=r"different values .* 2 rows \(0, 2\)"):
        COHORT.add_measurements(labs.assign(x=[5, None, 6]), at="day")


def test_where():
    wanted = "M"  # noqa: F841
    for condition in ('sex == "M"', "sex == wanted", "t < median(t)", PEOPLE.sex == "M", [False, True]):
        assert pickle.loads(pickle.dumps(COHORT.where(condition))).tabulate().person_time.item() == 6
    with pytest.warns(pr.DataWarning, match=r"condition of where\(\) is missing, from 1 row \(1\)"):
        assert COHORT.where("at > 1").tabulate().person_time.item() == 10
    for condition, message in (("time > 3", "split"), ("t", "True or False"), ([True], "2 rows")):
        with pytest.raises(pr.DataError, match=message):
            COHORT.where(condition)


def test_an_array_counts_the_rows_that_were_left_out_too():
    with pytest.warns(pr.DataWarning, match="neither person-time"):
        cohort = pr.FollowUp({"t": [0, 2, 3], "d": [0, 1, 1]}, exit="t", event="d")
    assert cohort.where([True, True, False]).tabulate().person_time.item() == 2


def test_an_origin_after_entry_must_be_meant():
    people = {"t": [5.0, 4.0, 9], "d": 1, "lost": [2.0, 3.0, 10]}
    cohort = pr.FollowUp(people, exit="t", event="d", since={"tsb": "lost"})
    for call in (cohort.tabulate, cohort.split(tsb=[0, 5]).tabulate, lambda: pr.fit("~ tsb", cohort)):
        with pytest.raises(pr.DataError, match="after entry in 3 rows"):
            call()
    assert cohort.split(tsb=[-10, 0, 10]).tabulate().person_time.tolist() == [14, 4]
    after = pr.FollowUp(people, exit="t", event="d").cut("lost", "after", scale="tsb")
    ways = {"I(tsb > 0)": cohort, "band(tsb, [-10, 0, 10])": cohort, "after": after}
    for formula, data in (ways | {"band(tsb)": cohort.split(tsb=[-10, 0, 10])}).items():
        assert np.exp(pr.fit(f"~ {formula}", data).params).tolist() == pytest.approx([1 / 14, 7])


def staged(end, ill, worse=None):
    person = {"came": 2, "left": 10, "end": ["alive", end], "ill": [None, ill], "worse": [None, worse]}
    cohort = pr.FollowUp(person, entry="came", exit="left", event="end", censored="alive")
    return cohort.states({"ill": "ill", "worse": "worse"}, initial="well").where([False, True])


@pytest.mark.filterwarnings("ignore::poissonrate.DataWarning")
@pytest.mark.parametrize(
    ("person", "moves", "said"),
    [
        (("dead", 7, 4), [("well", "worse", 2), ("ill", "dead", 3), ("worse", "ill", 3)], "where()"),
        (("dead", 1), [("ill", "dead", 8)], "at or before entry in 1 row"),
        (("dead", 5, 5), [("well", "worse", 3), ("worse", "dead", 5)], "at one moment in 1 row"),
        (("dead", 10), [("well", "dead", 8)], "moment of the event in 1 row"),
        (("alive", 10), [("well", "ill", 8)], "moment of censoring in 1 row"),
        (("dead", 11), [("well", "dead", 8)], "after exit in 1 row"),
    ],
)
def test_the_rules_for_a_states_moment(person, moves, said):
    cohort = staged(*person)
    assert list(cohort.transitions()[["from", "to", "person_time"]].itertuples(index=False)) == moves
    assert said in " ".join(str(cohort.summary()).split())


def test_one_transition_as_follow_up_of_its_own():
    people = {"t": [10, 8], "end": ["dead", "alive"], "ill": [2, 1], "well": [5, None], "again": [6, None]}
    cohort = pr.FollowUp(people, exit="t", event="end", censored="alive")
    cohort = cohort_of(cohort.states({"ill": ["ill", "again"], "well": "well"}, initial="well"))
    assert transitions(cohort) == [("well", "ill"), ("ill", "well"), ("ill", "dead")]
    lines = transition(cohort, "ill", "well").lines([])[0]
    assert (lines.entry.tolist(), lines.duration.tolist()) == ([2, 6, 1], [3, 4, 7])
    assert (lines.cause.tolist(), lines.start["sojourn"].tolist()) == ([1, 0, 0], [0, 0, 0])
    moves = with_transitions(cohort)
    assert moves.causes == ("well", "ill", "dead")
    assert moves.lines(["state"])[0].cause.tolist() == [2, 1, 2, 3, 2, 0]
    with pytest.raises(pr.DataError, match="no transition from 'dead'"):
        transition(cohort, "dead", "ill")
