"""Which fits share people, and which values update() sees."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr


def total_error(first, second, time=5):
    """The standard error of the two cumulative hazards added."""
    both = pr.CompetingRisks(
        {
            k: fit.hazard(breaks=[0, 50]) if np.isfinite(fit.deviance) else fit.hazard()
            for k, fit in enumerate((first, second))
        }
    )
    found = both.survival(time).iloc[0]
    return found.std_error / found.estimate


def pull(events, time):
    """Each cluster's influence on five times the rate."""
    return 5 * (events - time * events.sum() / time.sum()) / time.sum()


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    time, frailty = rng.uniform(50, 100, 80), rng.gamma(2, 0.5, 80)
    counts = {name: rng.poisson(time * frailty * 0.05) for name in "ab"}
    return pd.DataFrame({"y": time, **counts, "g": np.arange(80) // 2})


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(unused=1.5),
        lambda d: d.drop(columns="a"),
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.sort_values("y", ignore_index=True),
        lambda d: d[d.g > 8],
        lambda d: d[d.g > 8].reset_index(drop=True),
    ],
)
def test_the_same_rows_are_known_however_the_table_has_changed(table, change):
    other = change(table)
    fits = [
        pr.fit(f"{name} ~ 1", d, person_time="y", variance="robust")
        for name, d in (("a", table), ("b", other))
    ]
    same = table[table.y.isin(other.y)]
    exact = np.linalg.norm(pull(table.a, table.y).add(pull(same.b, same.y), fill_value=0))
    assert total_error(*fits) == pytest.approx(exact)


def test_unlike_clusters_on_the_same_rows_are_refused(table):
    fits = (
        pr.fit("a ~ 1", table, person_time="y", cluster="g"),
        pr.fit("b ~ 1", table, person_time="y", variance="robust"),
    )
    with pytest.raises(pr.DataError, match="same cluster="):
        total_error(*fits)


def test_numbered_clusters_in_unlike_tables_are_warned_of(table):
    def fitted(data):
        return pr.fit("a ~ 1", data, person_time="y", cluster="g")

    halves = table.iloc[::2], table.iloc[1::2]
    exact = np.linalg.norm(sum(pull(half.a, half.y).to_numpy() for half in halves))
    assert total_error(*map(fitted, halves)) == pytest.approx(exact)
    with pytest.warns(pr.FitWarning, match="number their clusters"):
        assert total_error(*(fitted(half.reset_index(drop=True)) for half in halves)) == pytest.approx(exact)


def people(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"id": range(200), "t": np.sort(rng.exponential(9, 200)), "d": rng.random(200) < 0.7, "t0": 0.0}
    )


def robust(data):
    return pr.fit("~ 1", pr.FollowUp(data, entry="t0", exit="t", event="d", id="id"), variance="robust")


@pytest.mark.parametrize("rounding", [np.asarray, np.ceil])
def test_two_cohorts_numbered_alike_are_not_the_same_people(rounding):
    one, other = (people(seed).assign(t=lambda d: rounding(d.t)) for seed in (1, 2))
    exact = np.hypot(*(np.linalg.norm(pull(d.d, d.t)) for d in (one, other)))
    assert total_error(robust(one), robust(other)) == pytest.approx(exact)


def test_people_who_go_on_in_a_second_table_are():
    well = people(1)
    ill = well[well.d].assign(t0=lambda d: d.t, t=lambda d: 1.5 * d.t)
    exact = np.linalg.norm(pull(well.d, well.t).add(pull(ill.d, ill.t - ill.t0), fill_value=0))
    assert total_error(robust(well), robust(ill.reset_index(drop=True))) == pytest.approx(exact)


def test_update_takes_present_values_for_what_it_names(doctors):
    def ratio(inside):
        rates = doctors.groupby(np.asarray(inside))[["deaths", "pyears"]].sum().eval("deaths / pyears")
        return rates[True] / rates[False]

    cutoff, flag = 50, (doctors.smoker == 1).to_numpy()
    by_age = pr.fit("deaths ~ I(age > cutoff)", doctors, person_time="pyears")
    by_flag = pr.fit("deaths ~ flag", doctors, person_time="pyears")
    cutoff, flag = 70, (doctors.age == 60).to_numpy()
    assert np.exp(by_age.update("~ I(age > cutoff)").params.iloc[1]) == pytest.approx(
        ratio(doctors.age > cutoff)
    )
    assert np.exp(by_flag.update("~ flag").params.iloc[1]) == pytest.approx(ratio(flag))
    assert np.exp(by_age.update(variance="quasi").params.iloc[1]) == pytest.approx(ratio(doctors.age > 50))
    assert np.exp(by_flag.update(variance="quasi").params.iloc[1]) == pytest.approx(
        ratio(doctors.smoker == 1)
    )


@pytest.fixture
def tied():
    """Whole months, so that many rows have the same outcome."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"t": np.ceil(rng.exponential(9, 400)) / 12, "age": rng.integers(40, 90, 400)})
    return data.assign(d=rng.integers(0, 2, 400), w=data.age / 50, visits=[[1]] * 400)


def weighted(data, time="t"):
    return pr.fit(f"Surv({time}, d) ~ 1", data, weights="w", variance="robust")


def weighted_pull(data, time="t"):
    return pull(data.w * data.d, data.w * data[time].astype(float))


@pytest.mark.parametrize("keep_index", [True, False])
@pytest.mark.parametrize("change", [lambda d: d.sample(frac=1, random_state=0), lambda d: d[d.age > 60]])
def test_rows_with_equal_outcomes_are_told_apart(tied, change, keep_index):
    other = change(tied)
    exact = np.linalg.norm(weighted_pull(tied).add(weighted_pull(other), fill_value=0))
    fits = weighted(tied), weighted(other if keep_index else other.reset_index(drop=True))
    assert (total_error(*fits), total_error(*fits[::-1])) == pytest.approx((exact, exact))


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.rename(columns={"t": "years"}),
        lambda d: d.astype({"t": "float32"}),
        lambda d: d.assign(t=d.t.clip(upper=2), d=d.d * (d.t <= 2)),
    ],
)
def test_rows_are_known_after_an_edit(tied, change):
    other = change(tied)
    time = other.columns[0]
    exact = np.linalg.norm(weighted_pull(tied) + weighted_pull(other, time))
    assert total_error(weighted(tied), weighted(other, time), time=1) == pytest.approx(exact / 5)


@pytest.mark.parametrize("order", [[], ["t"], ["d", "t"]])
@pytest.mark.parametrize("size", [60, 2000])
def test_unrelated_cohorts_with_few_distinct_outcomes_share_nobody(order, size):
    rng = np.random.default_rng(4)
    one, other = (
        pd.DataFrame({"t": rng.integers(1, 6, n), "d": rng.integers(0, 2, n), "w": 1.0}).sort_values(
            order, ignore_index=True
        )
        for n in (2000, size)
    )
    exact = np.hypot(*(np.linalg.norm(weighted_pull(d)) for d in (one, other)))
    assert total_error(weighted(one), weighted(other)) == pytest.approx(exact)


def test_a_few_people_who_outweigh_the_rest_are_warned_of(tied):
    heavy = tied.assign(w=np.where(tied.index < 3, 3000, tied.w))
    with pytest.warns(pr.FitWarning, match="so uneven.*Trim"):
        weighted(heavy)
    weighted(heavy.assign(w=heavy.w.clip(upper=5)))
