"""Goodness of fit on sparse counts, with weights and under each variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import poissonrate as pr

LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]


def counts(mean, n, seed=0, shape=None):
    random = np.random.default_rng(seed)
    x, frailty = random.integers(0, 2, n), 1 if shape is None else random.gamma(shape, 1 / shape, n)
    return pd.DataFrame(
        {"x": x, "t": 1.0, "d": random.poisson(mean * np.exp(0.3 * x) * frailty), "site": np.arange(n) % 4}
    )


def fit(table, **options):
    return pr.fit("d ~ x", table, person_time="t", **options)


def test_large_counts_keep_chi_squared_also_when_saved(tmp_path):
    model = pr.fit("deaths ~ smoker + factor(age)", pr.datasets.doctors(), person_time="pyears")
    model.save(tmp_path / "fit.json")
    for table in (model.goodness_of_fit(), pr.load(tmp_path / "fit.json").goodness_of_fit()):
        assert_allclose(table.p_value, stats.chi2.sf(table.statistic, 4))
        assert "null_mean" not in table


@pytest.mark.parametrize("mean", [0.2, 1, 4])
def test_sparse_counts_against_the_exact_conditional_distribution(mean):
    """Given their total, counts with one mean are multinomial."""
    table, draws = counts(mean, 600), 4000
    tests, total = pr.fit("d ~ 1", table, person_time="t").goodness_of_fit(), table.d.sum()
    y, mu = np.random.default_rng(1).multinomial(total, np.full(600, 1 / 600), draws), total / 600
    deviance = 2 * (y * np.log(y.clip(1) / mu)).sum(axis=1)
    assert tests.null_mean[0] == pytest.approx(deviance.mean(), abs=4 * deviance.std() / draws**0.5)
    assert tests.null_sd[0] == pytest.approx(deviance.std(), rel=0.05)
    assert tests.p_value[0] == pytest.approx((deviance >= tests.statistic[0]).mean(), abs=0.04)


def test_many_parameters_on_few_events_each_leave_no_test():
    pairs = pd.DataFrame({"d": np.tile([0, 2, 1, 1, 1, 0], 30), "pair": np.arange(180) // 2, "t": 1.0})
    with pytest.warns(pr.FitWarning, match="deviance or pearson statistic"):
        assert pr.fit("d ~ factor(pair)", pairs, person_time="t").goodness_of_fit().p_value.isna().all()


def test_overdispersion_is_found_in_sparse_counts():
    assert (fit(counts(0.3, 2000, shape=1)).goodness_of_fit().p_value < 1e-4).all()


def test_frequency_weights_are_the_records_written_out():
    records = counts(2, 3000)
    weighted = fit(records.value_counts().rename("n").reset_index(), weights="n")
    pd.testing.assert_frame_equal(weighted.goodness_of_fit(), fit(records).goodness_of_fit())
    assert_allclose(*(m.goodness_of_fit("site")[LIMITS] for m in (weighted, fit(records))))


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"variance": "quasi"}, "dispersion was estimated"),
        ({"family": "negbin"}, "theta was estimated"),
        ({"variance": "robust"}, "robust variance"),
        ({"variance": "robust", "weights": "w"}, "sampling weights"),
        ({"weights": "w"}, "not whole numbers"),
    ],
)
def test_no_p_value_where_no_test_holds(options, why):
    model = fit(counts(5, 200, shape=2).assign(w=1.5), **options)
    with pytest.warns(pr.FitWarning, match=why):
        assert model.goodness_of_fit().p_value.isna().all()
    assert model.goodness_of_fit(by="site")[LIMITS].notna().all(axis=None)


def test_no_p_value_for_deaths_rare_events_or_a_saved_sparse_fit(tmp_path):
    table = counts(0.5, 400)
    fit(table).save(tmp_path / "fit.json")
    for model, why in (
        (fit(table.assign(d=table.d.clip(0, 1))), "one event"),
        (pr.load(tmp_path / "fit.json"), "saved"),
    ):
        with pytest.warns(pr.FitWarning, match=why):
            assert model.goodness_of_fit().p_value.isna().all()
    table = counts(20, 30)
    table.loc[0, ["t", "d"]] = 1e-6, 0
    with pytest.warns(pr.FitWarning, match="pearson statistic.*too small"):
        assert fit(table).goodness_of_fit().p_value.isna().tolist() == [False, True]


@pytest.mark.parametrize("options", [{"variance": "quasi"}, {"family": "negbin"}, {"variance": "robust"}])
def test_limits_follow_the_variance(options):
    table = counts(10, 4000, shape=1).assign(site=np.arange(4000) % 200)
    ratios = fit(table, **options).goodness_of_fit("site")
    assert 0.89 < ((ratios.conf_low < 1) & (ratios.conf_high > 1)).mean() < 0.99


def test_robust_errors_are_those_of_a_ratio_of_cluster_totals():
    table = counts(10, 400, shape=1).assign(family=np.arange(400) // 8)
    model = pr.fit("d ~ 1", table, person_time="t", cluster="family")
    totals = table.groupby(["site", "family"]).d.sum().groupby("site")
    assert_allclose(model.goodness_of_fit("site").std_error, totals.sem() / (2 * table.d.mean()))
    with pytest.warns(pr.FitWarning, match="no limits for 50 groups"):
        assert model.goodness_of_fit("family").conf_low.isna().all()


def test_recurrent_events_widen_the_limits_and_single_events_do_not(make_people, follow):
    people = make_people()
    once = pr.fit("~ sex", follow(people))
    exact = once.goodness_of_fit("site")
    assert_allclose(once.update(variance="robust").goodness_of_fit("site")[LIMITS], exact[LIMITS])
    table = counts(3, 400, shape=0.5).rename_axis("id").reset_index()
    rows = table.loc[table.index.repeat(table.d + 1)]
    spell = rows.groupby("id").cumcount()
    rows = rows.assign(start=spell / (rows.d + 1), stop=(spell + 1) / (rows.d + 1), ill=spell < rows.d)
    cohort = pr.FollowUp(rows, entry="start", exit="stop", event="ill", id="id")
    by_person = pr.fit("~ x", cohort, variance="robust").goodness_of_fit("site")
    assert_allclose(by_person[LIMITS], fit(table, variance="robust").goodness_of_fit("site")[LIMITS])
