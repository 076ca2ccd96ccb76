"""The rules on breaks, rounding, dates and causes."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import poissonrate as pr


def simple(exit, event, **options):
    return pr.FollowUp({"t": exit, "d": event}, exit="t", event="d", **options)


@pytest.mark.parametrize("exit", [0.1 + 0.2, np.float32(0.3), 2000.4 - 2000.1])
def test_rounding_error_makes_no_sliver(exit):
    table = simple(np.array([exit]), [1]).split(time=[0, 0.3, 1]).tabulate()
    assert (table.time_to.tolist(), table.events.tolist()) == ([0.3], [1])


def test_breaks_may_be_infinite():
    table = simple([1.0, 7.0], [1, 1]).split(time=[-np.inf, 2, np.inf]).tabulate()
    assert table[["time_to", "events", "person_time"]].to_numpy().tolist() == [[2, 1, 3], [np.inf, 1, 5]]


def test_splitting_again_refines_and_leaves_the_original_alone():
    coarse = simple([4.0], [1]).split(time=[0, 2, 4])
    assert coarse.split(time=[0, 1, 9]).tabulate().time_to.tolist() == [1, 2, 4]
    assert coarse.tabulate().time_to.tolist() == [2, 4]


def test_an_event_on_the_day_of_entry_is_kept_in_the_band_of_entry():
    people = {"a": [2.0, 0.0, 1.0], "t": [2.0, 3.0, 1.0], "d": [1, 0, 0]}
    with pytest.warns(pr.DataWarning) as caught:
        cohort = pr.FollowUp(people, entry="a", exit="t", event="d").split(time=[0, 2, 4])
    assert [str(w.message)[:28] for w in caught] == [
        "Kept the event of 1 row (0) ",
        "Left out 1 row (2) with neit",
    ]
    assert cohort.tabulate().events.tolist() == [0, 1]
    assert pr.fit("~ 1", cohort).params.iloc[0] == pytest.approx(np.log(1 / 3))
    assert "Kept the event" in str(pr.fit("~ 1", cohort).summary())
    with pytest.warns(pr.DataWarning, match="2 rows .* 1 event"):
        assert (
            pr.FollowUp(people, entry="a", exit="t", event="d", zero_length="drop").tabulate().events[0] == 0
        )


DATED = {"born": ["1950-07-01"], "in": ["1999-12-22"], "out": ["2000-01-31"], "d": [True]}


@pytest.mark.parametrize(
    "data",
    [
        DATED,
        pd.DataFrame(DATED).astype({"in": "datetime64[s]", "out": "datetime64[ns]", "born": "category"}),
        pl.DataFrame(DATED).with_columns(pl.col("in", "out").str.to_date()),
        pa.table({**DATED, "in": [datetime.date(1999, 12, 22)]}),
        pa.table({**DATED, "in": [datetime.date(1999, 12, 22)]}).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_dates_in_any_form_are_years_of_365_and_a_quarter_days(data):
    cohort = pr.FollowUp(data, entry="in", exit="out", event="d", since={"age": "born"})
    table = cohort.split(period=["1999-01-01", datetime.date(2000, 1, 1), np.inf], age=[49, 50]).tabulate()
    np.testing.assert_allclose(table.person_time, np.array([10, 30]) / 365.25)
    assert table.period_from[1] == 1970 + 10957 / 365.25


def test_causes_get_a_column_each():
    table = simple([1, 2, 3, 4], ["b", "a", "lost", "alive"], censored=["alive", "lost"]).tabulate()
    assert table.to_dict("records") == [{"events": 2, "events_a": 1, "events_b": 1, "person_time": 10}]


def test_a_missing_group_is_a_group_of_its_own():
    table = pr.FollowUp({"t": [1, 2], "d": [1, 1], "g": [None, "a"]}, exit="t", event="d").tabulate("g")
    assert (table.g.isna().tolist(), table.person_time.tolist()) == ([False, True], [2, 1])


def test_a_scale_hides_a_column_and_the_frame_keeps_both():
    cohort = pr.FollowUp({"time": [3.0], "events": [1]}, exit="time", event="events").split(time=[0, 2, 4])
    assert cohort.to_frame()[["time", "time_data", "events"]].to_numpy().tolist() == [[1, 3, 0], [3, 3, 1]]


def test_a_baseline_age_repeated_on_start_stop_rows_advances(follow):
    rows = {"id": 1, "entry": [0, 4], "exit": [2, 7], "age0": 50, "died": [0, 1]}
    with pytest.warns(pr.DataWarning, match="first entry"):
        repeated = follow(rows, id="id")
    for cohort in (repeated, follow({**rows, "age0": [50, 54]}, id="id")):
        assert cohort.split(age=[50, 55, 60]).tabulate().person_time.tolist() == [3, 2]


def test_ages_in_years_with_follow_up_in_days(follow):
    with pytest.warns(pr.DataWarning, match=r"passes 150 in 1 row \(1\)"):
        follow({"entry": 0, "exit": [30, 900], "age0": [50, 60], "died": 1})


def test_the_callers_data_are_neither_changed_nor_followed():
    people = pd.DataFrame({"t": [1.0, 2.0], "d": [1, 0], "g": [1, 2], "at": [0.5, 1]})
    cohort = pr.FollowUp(people, exit="t", event="d")
    cohort.cut("at", "after").to_frame()
    assert list(people) == ["t", "d", "g", "at"]
    people.loc[0, ["t", "g"]] = 9
    assert cohort.tabulate("g")[["g", "person_time"]].to_numpy().tolist() == [[1, 1], [2, 2]]


GOOD = {"a": [0.0, 1.0], "t": [2.0, 3.0], "d": [1, 0], "born": [0.0, 0.0], "id": [1, 2]}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"t": [2.0, np.nan]}, {}, r"'t' is missing or infinite in 1 row \('y'\)"),
        ({"t": [np.inf, 3.0]}, {}, r"infinite in 1 row \('x'\)"),
        ({"t": [-1.0, 1.0]}, {"entry": None}, r"'t' is negative in 1 row \('x'\)"),
        ({"t": [2.0, 0.5]}, {}, r"'t' is before 'a' in 1 row \('y'\)"),
        ({"born": [0.0, 2.0]}, {"since": {"age": "born"}}, r"after entry in 1 row \('y'\)"),
        ({"d": [1, None]}, {}, r"'d' is missing"),
        ({"d": [1, 2]}, {}, "Which value of 'd' means censored"),
        ({"d": [0.5, 0]}, {}, "must be 0/1"),
        ({"d": ["dead", "Alive"]}, {"censored": "alive"}, "does not occur"),
        ({"id": [1, 1]}, {"id": "id"}, r"overlaps .* 1 row \('y'\)"),
        ({"t": ["2.5", "3"]}, {}, "as text"),
        ({"t": ["2001-01-01"] * 2}, {}, "'a' holds numbers but 't' holds dates"),
        ({"t": ["2001-01-01"] * 2}, {"entry": None}, "entry= must name"),
        ({"t": ["03/04/2010"] * 2}, {}, "dayfirst"),
        ({}, {"id": "Id"}, "Did you mean 'id'"),
        ({}, {"since": {"time": "born"}}, "Two time scales"),
        ({}, {"zero_length": "skip"}, "must be one of"),
    ],
)
def test_bad_records_are_refused_by_row(columns, options, message):
    data = pd.DataFrame(GOOD | columns, index=["x", "y"])
    with pytest.raises(pr.DataError, match=message):
        pr.FollowUp(data, **{"entry": "a", "exit": "t", "event": "d", **options})


@pytest.mark.parametrize(
    ("breaks", "message"),
    [
        ({"tme": [0, 1]}, "Did you mean 'time'"),
        ({"time": [0, 2, 1]}, "must increase"),
        ({"time": 5}, "at least two"),
    ],
)
def test_bad_breaks_are_refused(breaks, message):
    with pytest.raises(pr.DataError, match=message):
        simple([1], [1]).split(**breaks)


def test_a_frame_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setenv("POISSONRATE_MEMORY_GIB", "1")
    cohort = simple(np.full(10_000, 30.0), 1).split(time=np.arange(0, 11_000) / 365.25)
    with pytest.raises(pr.DataError, match=r"109,580,000 split rows would need about .* GiB.*tabulate"):
        cohort.to_frame()
    assert cohort.tabulate().person_time.sum() == pytest.approx(300_000)
