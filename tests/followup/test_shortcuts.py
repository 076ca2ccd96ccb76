"""Rays and strips against the intersection of every line with every cell, on random grids."""

import itertools

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.followup._bands import Grid
from poissonrate.followup._records import Records
from poissonrate.followup.person_time import _tabulate
from poissonrate.followup.person_time._rays import ray_person_time
from poissonrate.followup.person_time._strips import strip_person_time

ORIGINS = [0, 1990, -3, 40]


def random_lines(rng, scales, rounded):
    """Times in tenths meet the breaks, and each other, only to rounding error."""
    draws = rng.uniform(0, 3, (scales + 1, 150))
    *starts, duration = draws if rounded is None else np.round(draws / rounded) * rounded
    start = {f"s{k}": values + ORIGINS[k] for k, values in enumerate(starts)}
    tolerance = 1e-12 * sum(map(np.abs, start.values())) + 1e-10 * duration
    cause = ((rng.random(150) < 0.5) | (duration == 0)).astype(int)
    return Records(pd.DataFrame(index=range(150)), start, duration, cause, np.arange(150), tolerance)


def random_grid(rng, scales, step):
    breaks = {}
    for k in range(scales):
        inner = rng.uniform(0, 6, 7) if step is None else step * rng.integers(0, 6 / step, 6)
        inner = inner if step is None or k else [*inner, 2 * step, 3 * step]
        ends = [[-np.inf, np.inf], [-0.37, 7.77], [0, 6]][rng.integers(3)]
        breaks[f"s{k}"] = np.unique([*inner, *ends]) + ORIGINS[k]
    return Grid(breaks)


def by_intersection(lines, grid, group, weight):
    time, events = np.zeros((2, 3, grid.size))
    for cell, bands in enumerate(itertools.product(*map(itertools.pairwise, grid.breaks.values()))):
        lows, highs = np.array(bands).T[:, :, None] - np.array(list(lines.start.values()))
        begin, end = lows.max(axis=0).clip(0), highs.min(axis=0)
        length = np.minimum(end, lines.duration) - begin
        instant = (lines.duration == 0) & (begin < 1e-9) & (end > 1e-9)
        ends_here = instant | ((length > 1e-9) & (lines.duration < end + 1e-9))
        time[:, cell] = np.bincount(group, weight * np.where(length > 1e-9, length, 0), 3)
        events[:, cell] = np.bincount(group, weight * lines.cause * ends_here, 3)
    return time.ravel(), events.ravel()


def check(monkeypatch, rng, lines, grid, route):
    monkeypatch.setattr(_tabulate, "SMALL", 2**22)
    assert _tabulate._shortcut(lines, grid, 3).func is route
    group, weight = rng.integers(0, 3, len(lines)), [None, rng.uniform(0.1, 9, len(lines))][rng.integers(2)]
    cells = _tabulate.tabulate(lines, grid, group, np.arange(3), 1, weight)
    time, events = by_intersection(lines, grid, group, 1 if weight is None else weight)
    np.testing.assert_array_equal(cells.key, np.flatnonzero(time + events))
    np.testing.assert_allclose(cells.person_time, time[cells.key], rtol=1e-11, atol=1e-10)
    np.testing.assert_allclose(cells.events[:, 0], events[cells.key], rtol=1e-12)


@pytest.mark.parametrize("rounded", [None, 0.1, 0.5])
@pytest.mark.parametrize(("scales", "step"), [(1, 0.1), (2, 0.1), (2, 1), (3, 0.3), (3, 1), (4, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_rays(monkeypatch, seed, scales, step, rounded):
    monkeypatch.setattr("poissonrate.followup.person_time._rays.FEW_LAYERS", 100 * seed)
    monkeypatch.setattr("poissonrate.followup.person_time._rays.SLAB", 500**seed)
    rng = np.random.default_rng([seed, scales])
    lines, grid = random_lines(rng, scales, rounded), random_grid(rng, scales, step)
    check(monkeypatch, rng, lines, grid, ray_person_time)


@pytest.mark.parametrize("rounded", [None, 0.1, 0.5])
@pytest.mark.parametrize("step", [None, 0.1, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_strips(monkeypatch, seed, step, rounded):
    monkeypatch.setattr(_tabulate, "find_lattice", lambda *_: None)
    rng = np.random.default_rng(seed)
    check(monkeypatch, rng, random_lines(rng, 2, rounded), random_grid(rng, 2, step), strip_person_time)


@pytest.mark.parametrize(
    "breaks",
    [
        {"period": range(2007, 2016), "age": range(30, 80), "since": range(9)},
        {"period": [2000, 2007, 2008.37, 2011, 2015], "age": [0, 47.77, 50, 61.3, np.inf]},
    ],
)
def test_breaks_that_give_way_to_slivers_do_so_as_in_split_rows(breaks):
    rng = np.random.default_rng(0)
    entry = pd.Timestamp("2007-01-01") + pd.to_timedelta(rng.choice([0, 0, 400], 300), "D")
    people = {
        "entry": entry,
        "exit": entry + pd.to_timedelta(rng.integers(1, 2000, 300), "D"),
        "born": pd.to_datetime([f"{year}-01-01" for year in rng.integers(1940, 1970, 300)]),
        "died": rng.integers(0, 2, 300),
    }
    since = {"age": "born", "since": "entry"}
    cohort = pr.FollowUp(people, entry="entry", exit="exit", event="died", since=since).split(**breaks)
    keys, amounts = [f"{scale}_from" for scale in breaks], ["events", "person_time"]
    table, rows = cohort.tabulate(), cohort.to_frame().groupby(keys, as_index=False)[amounts].sum()
    assert table.period_from.min() == 2007
    np.testing.assert_allclose(table[keys + amounts], rows, rtol=1e-9)


@pytest.mark.parametrize("ages", [range(40, 80), [40, 47.3, 50.11, 55, 80]])
def test_times_in_single_precision_keep_their_total(ages):
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.uniform([40, 2000, 0.1], [60, 2010, 9], (20_000, 3)), columns=list("apt"))
    people = people.astype(np.float32).assign(died=1)
    cohort = pr.FollowUp(people, exit="t", event="died", at_entry={"age": "a", "period": "p"})
    table = cohort.split(age=ages, period=range(2000, 2020)).tabulate()
    assert table.person_time.sum() == pytest.approx(cohort.tabulate().person_time.sum(), rel=1e-12)
    assert table.person_time.min() > 0


@pytest.mark.parametrize("by", [[], ["sex", "time"]])
def test_expected_events_from_a_table_are_the_integral_along_each_line(make_people, follow, by):
    people = make_people(1500)
    rates = pd.DataFrame(itertools.product("FM", range(0, 120, 5)), columns=["sex", "age"])
    rates["rate"] = np.exp(-9 + 0.08 * rates.age + (rates.sex == "M"))
    cohort = follow(people).split(time=[0, 2.2, 99])
    rows = cohort.split(age=range(0, 121, 5)).to_frame()
    rows = rows.merge(rates.rename(columns={"age": "age_from"}), on=["sex", "age_from"])
    rows["expected"] = rows.rate * rows.person_time
    expected = rows.groupby(by).expected.sum() if by else rows.expected.sum()
    np.testing.assert_allclose(pr.smr(cohort, rates, rate="rate", by=by).expected, expected, rtol=1e-11)
    with pytest.raises(pr.DataError, match="no rate for .* sex='M', age"):
        pr.smr(cohort, rates[(rates.sex == "F") | (rates.age > 50)], rate="rate", by=by)
