"""What no cohort can be is noticed, its remedy works, and near cases stay quiet."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

DATES = pd.DataFrame(
    {
        "born": ["1950-01-05", "1941-06-07", "1962-03-04"],
        "came": ["2000-01-01", "2001-05-01", "2004-11-01"],
        "left": ["2005-02-01", "2009-12-01", "2012-07-01"],
    }
)
TIMES = DATES[["came", "left"]].apply(pd.to_datetime)


def follow(data, **options):
    return pr.FollowUp(data.assign(died=1), entry="came", exit="left", event="died", **options)


@pytest.mark.parametrize(
    ("name", "date"),
    [("left", "9999-12-31"), ("left", "2099-12-31"), ("born", "1900-01-01"), ("born", "0001-01-01")],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_placeholder_dates(name, date, lazy):
    data = DATES.copy()
    data.loc[1, name] = date
    with pytest.warns(pr.DataWarning) as said:
        follow(dd.from_pandas(data, npartitions=3) if lazy else data, since={"age": "born"})
    assert any(re.search(rf"'{name}' is .* 1 row \(1\)", str(warning.message)) for warning in said)


def test_a_birth_on_1_january_1900_among_others_of_its_time():
    data = DATES.assign(born=["1900-01-01", "1904-03-02", "1921-01-01"])
    for table in (data, dd.from_pandas(data, npartitions=3)):
        assert follow(table, since={"age": "born"}).tabulate().events.item() == 3


def days_since(origin):
    return TIMES.apply(lambda column: (column - pd.Timestamp(origin)).dt.days)


@pytest.mark.parametrize(
    "coded",
    [
        days_since("1899-12-30"),
        days_since("1960-01-01"),
        days_since("1970-01-01") * 86_400,
        days_since("1970-01-01") * 86_400_000,
        TIMES.apply(lambda column: column.dt.strftime("%Y%m%d").astype(int)),
        TIMES.apply(lambda column: column.dt.strftime("%Y%m").astype(int)),
    ],
)
def test_numbers_that_are_dates_and_the_remedies(coded):
    with pytest.warns(pr.DataWarning, match="look like dates") as said:
        follow(coded)
    (call,) = re.findall(r'pd\.to_datetime\(.*?="[^"]*"\)', " ".join(str(w.message) for w in said))
    converted = coded.apply(lambda column: eval(call, {"pd": pd, "column": column}))
    assert (converted == TIMES).all(axis=None)
    assert follow(coded, axis="days").tabulate().person_time.item() == (coded.left - coded.came).sum()


@pytest.mark.parametrize(
    ("came", "left"),
    [
        ([0, 0], [4000, 9000]),
        ([30, 4000], [4500, 9000]),
        ([3653, 3653], [5000, 9000]),
        ([1990, 2001], [2005, 2010]),
    ],
)
def test_days_of_follow_up_and_calendar_years_are_quiet(came, left):
    assert follow(pd.DataFrame({"came": came, "left": left})).tabulate().events.item() == 2


def test_ages_past_150():
    years = pd.DataFrame({"born": [1950, 1940, 0], "came": 2000.5, "left": 2005})
    with pytest.warns(pr.DataWarning, match=r"passes 150 in 1 row \(2\)"):
        follow(years, since={"age": "born"})
    with pytest.warns(pr.DataWarning, match=r"passes 150 in 1 row \(1\)"):
        follow(years.assign(age0=[50, 999, 70]), at_entry={"age": "age0"})
    follow(pd.DataFrame({"born": 0, "came": [30, 60, 90], "left": 365}), since={"age": "born"})


def test_times_before_zero_where_entry_is_given():
    people = {"came": [-7, -7, -3, -7], "left": [-2, 5, 8, 10], "died": [1, 1, 0, 1]}
    cohort = pr.FollowUp(people, entry="came", exit="left", event="died")
    assert pr.kaplan_meier(cohort, [0]).estimate.item() == pytest.approx(0.75)
    assert cohort.split(time=[-7, 0, 10]).tabulate().person_time.tolist() == [22, 23]


def test_both_remedies_for_a_column_without_zero():
    people = {"t": [1, 2, 3], "status": ["dead", "still alive", "cancer"]}
    with pytest.raises(pr.DataError, match=r"censored='still alive'; or censored=\[\]"):
        pr.FollowUp(people, exit="t", event="status")
    for censored, events in (("still alive", 2), ([], 3)):
        assert (
            pr.FollowUp(people, exit="t", event="status", censored=censored).tabulate().events.item()
            == events
        )


def two_rows(first, second, gap=10.0):
    n = len(first)
    times = {"came": np.repeat([0, gap], n), "left": np.repeat([gap, 2 * gap], n)}
    return pd.DataFrame({"id": [*range(n)] * 2, "age0": [*first, *second], **times})


def ages(data, breaks):
    return follow(data, id="id", at_entry={"age": "age0"}).split(age=breaks).tabulate().person_time.tolist()


@pytest.mark.parametrize("updated", [0, 1, 10, 19])
@pytest.mark.parametrize("partitions", [0, 4])
def test_a_baseline_age_is_read_person_by_person(updated, partitions):
    data = two_rows([50] * 20, [60] * updated + [50] * (20 - updated))
    with pytest.warns(pr.DataWarning, match=f"advanced for {20 - updated} row"):
        assert ages(dd.from_pandas(data, partitions) if partitions else data, [50, 60, 70]) == [200, 200]


def test_one_slip_is_named_and_moves_nobody_else():
    with pytest.warns(pr.DataWarning) as said:
        assert ages(two_rows([50] * 9, [50] * 8 + [50.5]), [50, 60, 70]) == [99.5, 80.5]
    assert "keeps pace with time in 1 row (17)" in str(said[-1].message)


def test_completed_years_and_restarts_are_left_alone():
    assert ages(two_rows([50] * 6, [50, 51] * 3, gap=0.5), [50, 50.5, 52]) == [4.5, 1.5]
    assert ages(two_rows([0] * 6, [0, 10] * 3), [0, 10, 20]) == [90, 30]
