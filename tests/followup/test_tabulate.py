"""Every route to a table against plain interval arithmetic."""

import itertools
import warnings

import numpy as np
import pytest

import poissonrate as pr
from poissonrate.followup._bands import count_below
from poissonrate.followup.person_time import _tabulate

GRIDS = {
    "one scale": {"time": [0, 0.5, 2, 7, np.inf]},
    "square": {"time": range(14), "age": range(40, 75)},
    "lattice": {"age": range(40, 80, 5), "time": [0, 1, 2, 5, 13]},
    "tenths": {"time": np.arange(0, 131, 5) / 10, "age": np.arange(400, 731, 5) / 10},
    "irregular": {"time": [0, 1.3, 2, 13], "age": [-np.inf, 47.5, 50, 61.1, 80]},
    "window": {"time": [2, 3, 4, 5], "age": [50, 51, 52, 53, 55]},
}


def by_intersection(people, breaks):
    starts, length = (
        {"time": people.entry.values, "age": people.age0.values},
        (people.exit - people.entry).values,
    )
    died, sexes = people.died.to_numpy(), people.sex.to_numpy()
    rows = []
    for sex, *bands in itertools.product("FM", *(itertools.pairwise(b) for b in breaks.values())):
        begin = np.max([low - starts[s] for s, (low, _) in zip(breaks, bands, strict=True)], axis=0).clip(0)
        end = np.min([high - starts[s] for s, (_, high) in zip(breaks, bands, strict=True)], axis=0)
        time = (np.minimum(end, length) - begin) * (sexes == sex)
        inside = time > 1e-9
        if inside.any():
            rows.append(
                [*(low for low, _ in bands), died[inside & (length <= end + 1e-9)].sum(), time[inside].sum()]
            )
    return rows


@pytest.mark.parametrize("grid", [None, 1, 0.1])
@pytest.mark.parametrize("name", GRIDS)
def test_tables_and_split_rows_agree_with_interval_arithmetic(make_people, follow, monkeypatch, name, grid):
    people, breaks = make_people(120, seed=3, grid=grid), GRIDS[name]
    cohort, expected = follow(people).split(**breaks), by_intersection(people, breaks)
    keys, amounts = [f"{scale}_from" for scale in breaks], ["events", "person_time"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore" if name == "window" else "error", "Left out")
        tables = [
            cohort.tabulate("sex"),
            cohort.to_frame().groupby(["sex", *keys], as_index=False)[amounts].sum(),
        ]
        monkeypatch.setattr(_tabulate, "DENSE_CELLS", 0)
        tables.append(cohort.tabulate("sex"))
    for table in tables:
        np.testing.assert_allclose(table[keys + amounts], expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_splitting_conserves_events_and_time_on_three_scales(make_people, seed):
    rng, people = np.random.default_rng(seed), make_people(seed=seed, grid=[None, 0.25][seed % 2])
    cohort = pr.FollowUp(
        people, entry="entry", exit="exit", event="died", at_entry={"age": "age0"}, since={"since": "entry"}
    )
    breaks = {s: np.unique([0, 99, *rng.integers(1, 280, 25) / 4]) for s in ("time", "age", "since")}
    table = cohort.split(**breaks).tabulate(["site", "w"])
    assert table.events.sum() == people.died.sum()
    assert table.person_time.sum() == pytest.approx((people.exit - people.entry).sum(), rel=1e-12)
    assert table.person_time.min() > 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_the_fast_search_for_bands_is_numpys(seed):
    rng = np.random.default_rng(seed)
    limits = np.cumsum(rng.choice([0.1, 0.3, 5], 20))
    values = np.concatenate(
        [rng.uniform(-9, 99, 9000), limits, *(np.nextafter(limits, x) for x in (0, 999)), [np.inf]]
    )
    for side in ("left", "right"):
        assert (
            count_below(limits, values, or_equal=side == "right") == np.searchsorted(limits, values, side)
        ).all()
