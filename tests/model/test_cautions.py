"""Limits that would not hold are warned of, near cases are not, and the remedies work."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr


def hospitals(many, seed=0):
    rng, hospital = np.random.default_rng(seed), np.repeat(range(many), 5)
    rate = 0.2 * np.exp(rng.normal(0, 0.3, many))[hospital]
    return pd.DataFrame({"h": hospital, "x": hospital % 2, "y": 100.0, "d": rng.poisson(100 * rate)})


def test_few_clusters_and_a_remedy_that_holds_its_level():
    with pytest.warns(pr.FitWarning, match='6 clusters.*variance="quasi"'):
        pr.fit("d ~ x", hospitals(6), person_time="y", cluster="h")
    pr.fit("d ~ x", hospitals(40), person_time="y", cluster="h")
    summed = (hospitals(6, seed).groupby(["h", "x"], as_index=False).sum() for seed in range(100))
    assert (
        np.mean([pr.fit("d ~ x", t, person_time="y", variance="quasi").pvalues["x"] < 0.05 for t in summed])
        < 0.1
    )


def test_one_cluster_that_outweighs_the_rest():
    data = hospitals(40).assign(h=lambda d: d.h.where(d.index % 5 < 2, 0))
    with pytest.warns(pr.FitWarning, match="count as 3"):
        pr.fit("d ~ x", data, person_time="y", cluster="h")


@pytest.mark.parametrize(
    "term", ["rare", "factor(rare)", "relevel(factor(rare), ref='1')", "factor(x):factor(rare)"]
)
@pytest.mark.filterwarnings("ignore:Aliased")
def test_a_level_in_one_cluster(term):
    data = hospitals(60)
    with pytest.warns(pr.FitWarning, match="on 1 cluster where"):
        pr.fit(f"d ~ {term}", data.assign(rare=(data.h == 7) * 1), person_time="y", cluster="h")
    pr.fit(f"d ~ {term}", data.assign(rare=(data.h < 12) * 1), person_time="y", cluster="h")


def episodes(frailty):
    rng, rows = np.random.default_rng(1), []
    for person in range(200):
        times = np.r_[0, np.sort(rng.uniform(0, 5, rng.poisson(3 * frailty(rng)))), 5]
        rows += [(person, person % 2, a, b, int(b < 5)) for a, b in pairwise(times)]
    return pd.DataFrame(rows, columns=["id", "x", "t0", "t1", "d"])


def test_recurrent_events_that_cluster_in_people():
    data = episodes(lambda rng: rng.gamma(1))
    cohort = pr.FollowUp(data, entry="t0", exit="t1", event="d", id="id")
    with pytest.warns(pr.FitWarning, match='Use variance="robust"'):
        pr.fit("~ x", cohort)
    with pytest.warns(pr.FitWarning, match="Use cluster='id'"):
        pr.fit("Surv(t0, t1, d) ~ x", data)
    for name in ("patid", "USUBJID", "woman_id"):
        with pytest.warns(pr.FitWarning, match=f"Use cluster='{name}'"):
            pr.fit("Surv(t0, t1, d) ~ x", data.rename(columns={"id": name}))
    exact = np.sqrt(
        sum(k.var(ddof=0) * len(k) / k.sum() ** 2 for _, k in data.groupby(["x", "id"]).d.sum().groupby("x"))
    )
    assert pr.fit("~ x", cohort, variance="robust").bse["x"] == pytest.approx(exact)
    assert pr.fit("Surv(t0, t1, d) ~ x", data, cluster="id").bse["x"] == pytest.approx(exact)
    pr.fit("Surv(t0, t1, d) ~ x", episodes(lambda rng: 1))


def test_the_remedy_for_an_empty_level_under_robust_variance():
    data = hospitals(40).assign(d=lambda d: d.d * d.x)
    with pytest.warns(pr.FitWarning, match='of a fit with variance="model" and no cluster='):
        fit = pr.fit("d ~ x", data, person_time="y", cluster="h")
    with pytest.warns(pr.FitWarning, match='variance="model"'):
        fit.hazard({"x": 0}, along="time", breaks=[0, 1]).risk(1)
    with pytest.warns(pr.FitWarning, match='limits; use method="profile"'):
        plain = fit.update(variance="model", cluster=None)
    assert plain.predict_rate({"x": 0}, method="profile").conf_high[0] == pytest.approx(1.920729 / 10_000)


@pytest.mark.parametrize("terms", ["ns(time, df=2)", "band(time, [0, 1, 40])", "1"])
def test_a_curve_far_past_the_follow_up(terms):
    time = np.random.default_rng(2).exponential(20, 2000)
    data = {"t": np.minimum(time, 3), "d": time < 3}
    hazard = pr.fit(
        f"Surv(t, d) ~ {terms}", data, breaks=np.arange(161) / 4 if "ns" in terms else None
    ).hazard()
    for ask in (lambda **more: hazard.risk(30, **more), lambda **more: hazard.life_expectancy(30, **more)):
        with pytest.warns(pr.FitWarning, match="data end at time 3"):
            ask()
        ask(extrapolate=True)
    hazard.risk(3.5)


def test_a_curve_on_which_another_scale_outruns_the_data(make_people, follow):
    fit = pr.fit("~ age + time", follow(make_people()).split(age=range(40, 101), time=range(13)))
    fit.hazard({"age": 55}, along="time").risk(10)
    with pytest.warns(pr.FitWarning, match="age 6"):
        fit.hazard({"age": 85}, along="time").risk(10)


def test_frequency_weights_under_quasi_likelihood():
    data = hospitals(8).assign(n=lambda d: 1 + d.index % 3)
    with pytest.warns(pr.FitWarning, match="counts once"):
        pr.fit("d ~ x", data, person_time="y", weights="n", variance="quasi")
    pr.fit("d ~ x", data.assign(n=data.n / 2), person_time="y", weights="n", variance="quasi")
