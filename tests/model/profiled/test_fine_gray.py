"""Fine and Gray's model beside crr and finegray, with ties left in, and beside the weighted rate model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr
from poissonrate.model._coefficients import model_of

FORMULA, NEW = "Surv(t, cause) ~ x + z", {"x": 0.5, "z": 1}


def same_fit(fit, r):
    size = len(r["params"])
    assert_allclose([fit.params.iloc[-size:], fit.bse.iloc[-size:]], [r["params"], r["bse"]], 1e-7)


def test_crr(d, r):
    fit = pr.fine_gray(FORMULA, d, cause=1, censoring_variance=True)
    same_fit(fit, r["crr"])
    assert_allclose(fit.hazard(NEW).risk(r["crr"]["times"]).estimate, r["crr"]["risk"], 1e-7)
    same_fit(fit.update(censoring_by="z"), r["crr_groups"])


@pytest.mark.parametrize(
    "terms", ["x + z + x:log(time)", "x + z + I(x * log(time))", "x + z + x * log(time)"]
)
def test_terms_in_time_are_read_at_the_event_times(d, r, terms, tmp_path):
    fit = pr.fine_gray(f"Surv(t, cause) ~ {terms}", d, cause=1, censoring_variance=True)
    same_fit(fit, r["crr_in_time"])
    fit.save(tmp_path / "fit.json")
    live, loaded = (f.hazard(NEW).risk(r["crr"]["times"]) for f in (fit, pr.load(tmp_path / "fit.json")))
    assert_allclose(live.estimate, r["crr_in_time"]["risk"], 1e-7)
    assert_allclose(loaded, live, 1e-7)


def test_late_entry_and_clusters(d, r):
    fit = pr.fine_gray("Surv(entry, t, cause) ~ x + z", d, cause=1)
    same_fit(fit, r["finegray"])
    same_fit(fit.update(cluster="site"), r["finegray_clustered"])
    with pytest.raises(pr.DataError, match="late entry"):
        fit.update(censoring_variance=True)


def test_cutting_a_persons_follow_up_changes_nothing(d, r):
    cohort = pr.FollowUp(d.assign(half=d.t // 2), exit="t", event="cause").cut("half", "after")
    same_fit(pr.fine_gray("~ x + z + after - after", cohort, cause=1, censoring_variance=True), r["crr"])


@pytest.mark.parametrize(
    ("terms", "cluster"), [("x + g", None), ("x + band(time) + z", "site"), ("1", None), ("x - 1", None)]
)
def test_the_baseline_is_that_of_the_weighted_rate_model(d, terms, cluster, tmp_path):
    fit = pr.fine_gray(f"Surv(t, cause) ~ {terms}", d, cause=1, cluster=cluster)
    call = model_of(fit).call
    rates, new = call.function(call, quiet=True, on_rows=True), {**NEW, "g": "b"}
    fit.save(tmp_path / "fit.json")
    for each in (fit, pr.load(tmp_path / "fit.json")):
        assert list(each.params.index) == list(rates.params.index)
        for ask in (
            lambda f: f.tidy(exponentiate=True).drop(columns="term"),
            lambda f: f.conf_int(),
            lambda f: f.cov_params(),
            lambda f: f.glance(),
            lambda f: f.predict_rate({**new, "time": 7.5}).iloc[:, -4:],
            lambda f: f.rate_ratio({"time": 7.5}, {"time": 2}),
            lambda f: f.hazard(new).risk([0.5, 3, 17.5, 40]).iloc[:, -4:],
            lambda f: f.hazard(new).rate([3, 17.5]).iloc[:, -4:],
            lambda f: f.hazard(new).quantile(0.2).iloc[:, -4:],
            lambda f: f.standardize(d).risk([3, 17.5]),
        ):
            assert_allclose(ask(each), ask(rates), 1e-6, 1e-9)
    assert_allclose(fit.goodness_of_fit().observed.sum(), d.died.sum())


def test_a_baseline_of_the_users_own(d):
    assert pr.fine_gray("Surv(t, cause) ~ ns(time, df=2) + x", d, cause=1).params.size == 4
    with pytest.raises(pr.DataError, match="default baseline"):
        pr.fine_gray(FORMULA, d, cause=1, breaks=[0, 10, 90], censoring_by="z")


def test_start_does_not_mean_free_of_every_event(d):
    hazard = pr.fine_gray(FORMULA, d, cause=1).hazard(NEW)
    assert hazard.risk(20, start=0).estimate.item() == hazard.risk(20).estimate.item()
    with pytest.warns(pr.DataWarning, match="other causes"):
        hazard.risk(20, start=5)


def test_heavy_ties_draw_a_warning(d):
    with pytest.warns(pr.FitWarning, match="heavily tied"):
        pr.fine_gray(FORMULA, d.assign(t=np.ceil(d.t / 30)), cause=1)


def test_more_event_times_than_a_design_can_have(tmp_path):
    rng, n = np.random.default_rng(1), 20_000
    people = {"t": rng.exponential(size=n), "cause": rng.integers(0, 3, n)}
    fit = pr.fine_gray("Surv(t, cause) ~ 1", people, cause=1)
    assert fit.bse.size > 6000
    crude = pr.aalen_johansen(pr.FollowUp(people, exit="t", event="cause"), [1.0]).iloc[0]
    assert_allclose(fit.hazard().risk(1).estimate, crude.estimate, 1e-3)
    with pytest.raises(pr.DataError, match="breaks="):
        fit.cov_params()


def test_with_late_entry_the_jumps_multiply_to_aalen_johansens_incidence(d):
    # The last person enters after everyone else has left.
    d = d.assign(entry=d.entry.where(d.t < d.t.max(), d.t - 0.5))
    times = np.unique(d.t[d.cause == 1])
    cumulative = pr.fine_gray("Surv(entry, t, cause) ~ 1", d, cause=1).hazard().cumulative_hazard(times)
    crude = pr.aalen_johansen(pr.FollowUp(d, entry="entry", exit="t", event="cause"), times)
    assert_allclose(1 - np.cumprod(1 - np.diff(cumulative.estimate, prepend=0)), crude.estimate[: len(times)])


@pytest.mark.parametrize("terms", ["x + ns(age, df=2)", "band(age, [0, 60, 200])", "x + x:I(time > 7.5)"])
def test_a_saved_fit_reads_every_scale_at_the_event_times(d, terms, tmp_path):
    cohort = pr.FollowUp(d, exit="t", event="cause", at_entry={"age": "age0"})
    fit = pr.fine_gray(f"~ {terms}", cohort, cause=1, along="time")
    fit.save(path := tmp_path / "fit.json")
    pr.load(path).save(path)
    new = {"x": 0.5, "age": 52.3}
    assert_allclose(pr.load(path).hazard(new).risk([3, 9.5, 30]), fit.hazard(new).risk([3, 9.5, 30]), 1e-9)
