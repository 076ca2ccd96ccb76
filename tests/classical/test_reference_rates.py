import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr
from poissonrate.followup._followup import cohort_of
from poissonrate.reference._lookup import Reference
from poissonrate.reference._matching import match_cohort
from poissonrate.reference._reference_rates import published_of

# The woman spends 2 years in her 50s and 4 in her 60s; the man 3 in his 60s and 1 in his 70s.
PEOPLE = pd.DataFrame({"sex": ["F", "M"], "age0": [58, 67], "years": [6, 4], "died": [1, 1]})
COHORT = pr.FollowUp(PEOPLE, exit="years", event="died", at_entry={"age": "age0"})
WIDE = pd.DataFrame({"age": ["50-59", "60-69", "70+"], "F": [0, 20, 30], "M": [100, 200, 300]})
RATES = pr.ReferenceRates(WIDE, rate=["F", "M"], per=1000)
GRID = pd.DataFrame(itertools.product("FM", range(111), range(1990, 2021)), columns=["sex", "age", "period"])
GRID["mx"] = np.exp(-10 + 0.09 * GRID.age - 0.02 * (GRID.period - 2000) + 0.4 * (GRID.sex == "M"))
NATIONAL = pr.ReferenceRates(GRID, rate="mx")


def dated(came="2001-03-01", left="2008-03-01", born="1940-03-03"):
    people = {"born": born, "came": came, "left": [left] * 2, "died": [1, 0]}
    return pr.FollowUp(people, entry="came", exit="left", event="died", since={"age": "born"})


def register(n=200):
    g = np.random.default_rng(0)
    people = {"sex": g.choice([*"FM"], n), "a": g.uniform(60, 90, n), "p": g.uniform(1995, 2005, n)}
    people |= {"years": g.uniform(0, 9, n), "died": g.integers(0, 2, n)}
    return pr.FollowUp(people, exit="years", event="died", at_entry={"age": "a", "period": "p"})


def test_tables_as_published():
    renamed = WIDE.set_axis(["Age", "Female", "Male"], axis=1).assign(Total=1)
    for rates in (
        RATES,
        pr.ReferenceRates(renamed, rate={"F": "Female", "M": "Male"}, per=1000, on={"age": "Age"}),
        pr.ReferenceRates(WIDE.iloc[::-1], rate={"sex": {"M": "M", "F": "F"}}, per=1000),
        pr.ReferenceRates(
            WIDE.melt("age", var_name="sex").astype({"age": "category"}), rate="value", per=1000
        ),
    ):
        assert_allclose(pr.smr(COHORT, rates, by="sex").expected, [0.08, 0.9])


def test_the_excess_rate_has_the_limits_of_the_count():
    found, count = pr.smr(COHORT, RATES).iloc[0], pr.rate(2, 1).iloc[0]
    right = (count[["estimate", "conf_low", "conf_high"]] - 0.98) / 10 * 1000
    assert_allclose(found[["excess_rate", "excess_low", "excess_high"]], right)


def test_a_table_gives_what_its_follow_up_gives():
    cohort = register().split(age=range(60, 101), period=range(1995, 2016), time=[0, 2, 9])
    cells, right = cohort.tabulate("sex"), pr.smr(cohort, NATIONAL, by=["sex", "time"])
    pd.testing.assert_frame_equal(pr.smr(cells, NATIONAL, by=["sex", "time"]), right)
    bare = cells.drop(columns=["age_from", "age_to", "period_from", "period_to"])
    labels = cells.age_from.astype(int).astype(str)
    for table in (bare, bare.assign(age=cells.age_from), bare.assign(age=labels), cells.assign(age=0)):
        table = table.rename(columns={"events": "d", "person_time": "y"})
        assert_allclose(pr.smr(table, NATIONAL, events="d", person_time="y").expected, right.expected.sum())


def test_a_tables_band_must_have_one_rate():
    cells = register().split(age=range(60, 101, 5), period=range(1995, 2016)).tabulate("sex")
    bare = cells.drop(columns=["age_from", "age_to"])
    for table in (cells, bare, bare.assign(age=cells.age_from)):
        with pytest.raises(pr.DataError, match="band of 'age' crosses a limit"):
            pr.smr(table, NATIONAL)
    pooled = GRID.assign(age=GRID.age // 5 * 5).groupby(["sex", "age", "period"], as_index=False).mean()
    for table in (cells, bare):
        assert_allclose(
            pr.smr(table, pooled, rate="mx").expected, pr.smr(register(), pooled, rate="mx").expected
        )


@pytest.mark.parametrize("year", [2005, 2006, 2007, 2008])
def test_new_year_and_birthdays_are_within_the_reference(year):
    cohort = dated(f"{year}-01-01", f"{year + 2}-01-01", f"{year - 18}-01-01")
    years = 2 * (pd.Timestamp(f"{year + 2}") - pd.Timestamp(f"{year}")).days / 365.25
    for table in ({"period": [year, year + 1]}, {"age": ["18-18", "19-19"]}, {"age": [18, 19]}):
        assert_allclose(pr.smr(cohort, table | {"r": 0.02}, rate="r").expected, 0.02 * years)
    with pytest.raises(pr.DataError, match=f"period -inf to {year} "):
        pr.smr(dated(f"{year - 1}-12-29", f"{year}-06-01"), {"period": [year, year + 1], "r": 0.02}, rate="r")


@pytest.mark.parametrize("first", [2000, 2007])
def test_the_hours_before_new_year_make_no_group(first):
    cohort = dated("2007-01-01", "2009-01-01").split(period=range(first, 2012))
    found = pr.smr(cohort, {"period": [2007, 2008], "r": 0.02}, rate="r", by="period")
    assert found.period_from.tolist() == [2007, 2008]
    assert_allclose(found.expected.sum(), 0.02 * 2 * 731 / 365.25)
    assert pr.rate_table(cohort, "period", method="profile").level.tolist() == [
        "(2007, 2008]",
        "(2008, 2009]",
    ]


def test_bands_of_dates_are_labelled_and_chosen_by_dates():
    days = pd.to_datetime(["2001-01-01", "2003-01-01", "2009-01-01"])
    people = {"came": "2001-01-01", "left": ["2002-05-05", "2008-03-01"], "died": 1, "x": 0}
    cohort = pr.FollowUp(people, entry="came", exit="left", event="died").split(period=days)
    labels = ["(2001-01-01, 2003-01-01]", "(2003-01-01, 2009-01-01]"]
    for data in (cohort, cohort.tabulate("x")):
        found = pr.smr(data, {"period": [2001, 2003], "r": 0.1}, rate="r", by="period", extrapolate="period")
        assert found.period_band.tolist() == labels
        for level in (days[1], days[1].date(), "2003-01-01", 2003, labels[1]):
            table = pr.rate_table(data, ["period", "x"], reference={"period": level})
            assert table.level.tolist()[:2] == labels
            assert_allclose(table.adjusted_ratio[:2], [table.estimate[0] / table.estimate[1], 1])


AGES = np.arange(100)
MX = 1e-4 * np.exp(0.08 * AGES)


@pytest.mark.parametrize(
    ("table", "rate", "message"),
    [
        ({"age": AGES * 365.25, "r": MX}, "r", "as if in days"),
        ({"age": AGES * 12, "r": MX}, "r", "as if in days or months"),
        ({"age": ["0-59 months", "60+ months"], "r": 0.1}, "r", "in months"),
        ({"age": [57.5, 62.5, 67.5], "r": 0.1}, "r", "midpoints"),
        ({"age": AGES + 0.5, "r": MX}, "r", "midpoints"),
        ({"age": AGES, "qx": MX}, "qx", "not a rate"),
        ({"age": ["60+", "Total"], "r": 0.1}, "r", "'Total'"),
    ],
)
def test_refuses_what_cannot_be_rates_by_years_of_age(table, rate, message):
    with pytest.raises(pr.DataError, match=message):
        pr.smr(dated(), table, rate=rate)


@pytest.mark.parametrize(
    ("table", "message", "mended", "options"),
    [
        ({"age": [60, 65, 70], "r": [9, 15, 24]}, "per=", {}, {"per": 1000}),
        ({"age": [59, 64, 69], "r": 0.1}, "last years", {"age_from": [59, 64, 69]}, {}),
        ({"age": [57, 62, 67], "r": 0.1}, "midpoints", {"age": [55, 60, 65]}, {}),
        ({"age": [60, 70, 80], "r": [0.09, 0.3, 1]}, "exactly 1", {"r": [0.01, 0.03, 0.1]}, {}),
        ({"age": [60, 70, 80], "r": [0.99, 0.97, 0.9]}, "surviving", {"r": [0.01, 0.03, 0.1]}, {}),
    ],
)
def test_doubts_what_may_not_be(table, message, mended, options):
    with pytest.warns(pr.DataWarning, match=message):
        pr.smr(dated(), table, rate="r")
    assert pr.smr(dated(), table | mended, rate="r", **options).expected.item() < 2


def test_doubts_rates_per_day_and_ages_in_another_unit():
    daily = GRID.assign(mx=GRID.mx / 365.25)
    with pytest.warns(pr.DataWarning, match="per=1 / 365.25"):
        pr.smr(register(), daily, rate="mx")
    assert_allclose(
        pr.smr(register(), daily, rate="mx", per=1 / 365.25).expected, pr.smr(register(), NATIONAL).expected
    )
    with pytest.warns(pr.DataWarning, match="as if in days"):
        pr.smr(COHORT, {"age": AGES * 365.25, "r": 0.1}, rate="r")
    in_days = pr.FollowUp({"a": [25_000], "t": [900], "d": [1]}, exit="t", event="d", at_entry={"age": "a"})
    with pytest.warns(pr.DataWarning, match="as if in days"):
        pr.smr(in_days, {"age": ["0-59", "60+"], "r": 0.001}, rate="r")
    assert_allclose(pr.smr(in_days, {"age": AGES * 365.25, "r": 0.001}, rate="r").expected, 0.9)


def test_a_curve_crosses_both_scales():
    starts = pd.DataFrame({"sex": ["F", "M"], "age": [60.25, 70], "period": [2000.5, 2010]})
    found = NATIONAL.hazard(starts, along="age").cumulative_hazard([80]).estimate
    steps = (np.arange(79) + 0.5) / 4
    woman = np.exp(-10 + 0.09 * (60.25 + steps).astype(int) - 0.02 * (0.5 + steps).astype(int)).sum() / 4
    man = np.exp(-9.6 + 0.09 * np.arange(70, 80) - 0.02 * np.arange(10, 20)).sum()
    assert_allclose(found, [woman, man])
    assert_allclose(NATIONAL.hazard(starts, along="time").cumulative_hazard([10]).estimate[1], man)


def test_life_expectancy_needs_rates_for_the_future():
    start, rates = {"sex": "F", "age": 60, "period": 2020}, GRID.query("sex == 'F' and period == 2020").mx
    right = pr.Hazard([*range(111), np.inf], rates.to_numpy()).life_expectancy(start=60).estimate
    with pytest.raises(pr.DataError, match="carries a scale's last rates on"):
        NATIONAL.hazard(start, along="age").survival(80)
    carried = pr.ReferenceRates(GRID, rate="mx", extrapolate="period").hazard(start, along="age")
    for curve in (carried, NATIONAL.hazard(start, along="age", hold="period")):
        assert_allclose(curve.life_expectancy().estimate, right)


def test_a_curve_does_not_guess():
    start = {"sex": "F", "age": 60, "yr": 2000}
    odd = pr.ReferenceRates(GRID.rename(columns={"period": "yr"}), rate="mx")
    with pytest.raises(pr.DataError, match="advance="):
        odd.hazard(start, along="age")
    right = NATIONAL.hazard(start | {"period": "2000-01-01"}, along="age").risk(70).estimate
    assert_allclose(odd.hazard(start, along="age", advance="yr").risk(70).estimate, right, rtol=1e-4)
    with pytest.raises(pr.DataError, match="must give 'period'"):
        NATIONAL.hazard(start, along="age")
    with pytest.raises(pr.DataError, match="no rate where 1 row"):
        RATES.hazard({"sex": "F", "age": 40}, along="age")
    with pytest.raises(pr.DataError, match="70"):
        pr.ReferenceRates({"age": [50, 60], "r": 0.1}, rate="r").hazard({"age": 50}, along="age").risk(90)
    with pytest.warns(pr.DataWarning, match="per="):
        pr.ReferenceRates(WIDE, rate="M").hazard({"age": 50}, along="age")


def test_life_lines_meet_the_rates_of_their_split_rows():
    cohort = register()
    reference = match_cohort(published_of(NATIONAL), cohort_of(cohort)).reference
    copy = Reference.from_plain(json.loads(json.dumps(reference.to_plain(), allow_nan=False)))
    rows = cohort.split(age=range(111), period=range(1990, 2021)).to_frame()
    mx = GRID.set_index(["sex", "age", "period"]).mx
    rows["mx"] = mx.loc[pd.MultiIndex.from_frame(rows[["sex", "age_from", "period_from"]])].to_numpy()
    lines = cohort_of(cohort).complete_lines(reference.covariates)
    for rates in (reference, copy):
        assert_allclose(rates.expected(lines), (rows.mx * rows.person_time).groupby(level=0).sum())
        assert_allclose(rates.rate_at_exit(lines), rows.mx.groupby(level=0).last())


def test_curves_with_different_starts_combine_and_tabulate():
    curves = RATES.hazard({"sex": ["F", "M"], "age": [55, 65]}, along="age")
    assert curves.life_table().age_from.tolist() == [55, 60, 70, 65, 70]
    lost = pr.lifetime_lost(pr.Hazard([0, np.inf], [0.5]), curves, start=75)
    assert_allclose(lost.estimate, [1 / 0.03 - 2, 1 / 0.3 - 2])
