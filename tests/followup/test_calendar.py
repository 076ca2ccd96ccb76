"""1 January and birthdays miss whole numbers by hours. Warnings are errors here, so silence is tested too."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import poissonrate as pr


def dated(came, left, born="1980-03-10", died=1):
    people = pd.DataFrame({"came": came, "left": left, "born": born}).apply(pd.to_datetime)
    return people.assign(died=died)


def follow(people):
    return pr.FollowUp(people, entry="came", exit="left", event="died", since={"age": "born"})


def years(people):
    return (people.left - people.came).dt.days.sum() / 365.25


@pytest.mark.parametrize("first", range(2005, 2009))
@pytest.mark.parametrize("margin", [0, 3])
@pytest.mark.parametrize("more", [{}, {"age": range(20, 40)}, {"age": [0, 26.5, 99]}])
def test_whole_calendar_years_make_just_their_own_bands(first, margin, more):
    people = dated(f"{first}-01-01", [f"{first + 2}-01-01", f"{first}-07-01", f"{first}-01-01"])
    with pytest.warns(pr.DataWarning, match="exit equals entry"):
        cohort = follow(people).split(period=range(first - margin, first + 3 + margin), **more)
    for table in (cohort.tabulate(), cohort.to_frame()):
        table = table.groupby("period_from")[["events", "person_time"]].sum()
        assert table.events.to_dict() == {first: 2, first + 1: 1}
        assert table.person_time.sum() == pytest.approx(years(people), rel=1e-12)
        # The break between the two years stays where Epi has it.
        end = 1970 + (people.left[0] - pd.Timestamp("1970-01-01")).days / 365.25
        assert table.person_time.iloc[1] == pytest.approx(end - first - 1, rel=1e-10)


@pytest.mark.parametrize("born", ["1980-03-10", "1981-03-10", "1982-03-10", "1983-03-10", "1880-06-01"])
@pytest.mark.parametrize("breaks", [[18, 20, 21], range(100)])
def test_follow_up_from_birthday_to_birthday(born, breaks):
    came, left = (pd.Timestamp(born) + pd.DateOffset(years=age) for age in (18, 21))
    people = dated([came], [left], born)
    table = follow(people).split(age=breaks).tabulate()
    assert (table.age_from.min(), table.age_to.max(), table.events.iloc[-1]) == (18, 21, 1)
    assert table.person_time.sum() == pytest.approx(years(people), rel=1e-12)


def test_beside_real_follow_up_the_hours_count_as_in_epi():
    people = dated(["2007-01-01", "2006-07-01"], "2007-06-01")
    for data in (people, dd.from_pandas(people, npartitions=2)):
        table = follow(data).split(period=[2006, 2007, 2008]).tabulate()
        assert table.person_time[0] * 365.25 == pytest.approx(0.25 + 184.25)


@pytest.mark.parametrize(("came", "left"), [("2008-12-31", "2009-06-01"), ("2009-06-01", "2012-01-02")])
def test_the_day_next_to_new_year_is_no_sliver(came, left):
    with pytest.warns(pr.DataWarning, match="outside the breaks"):
        follow(dated([came], [left])).split(period=[2009, 2012]).tabulate()


def test_a_sliver_is_found_in_a_large_cohort_and_between_waves():
    people = dated(["2001-03-01"] * 9000 + ["2007-01-01"], ["2002-03-01"] * 9000 + ["2007-05-01"])
    assert follow(people).split(period=range(2000, 2010)).tabulate().period_from.tolist() == [
        2001,
        2002,
        2007,
    ]


def test_no_phantom_level_or_stratum():
    left = [f"{year}-{month}-15" for year in (2007, 2008, 2009) for month in ("04", "09")]
    people = dated("2007-01-01", left).assign(x=[0.3, 0.1, 0.7, 0.2, 0.9, 0.4])
    for formula in ("~ band(period)", "~ band(period) + x"):
        params = pr.fit(formula, follow(people).split(period=range(2000, 2011))).params
        assert len(params) == 3 + ("x" in formula) and np.isfinite(params).all()
    ratio = pr.smr(follow(people), {"period": [2007, 2008, 2009], "rate": 0.02}, rate="rate")
    assert ratio.expected.item() == pytest.approx(0.02 * years(people), rel=1e-12)


def test_two_years_as_a_duration_end_at_two():
    cohort = pr.FollowUp({"t": pd.to_timedelta([731, 100], unit="D"), "d": 1}, exit="t", event="d")
    assert cohort.split(time=[0, 1, 2]).tabulate().events.tolist() == [1, 1]
