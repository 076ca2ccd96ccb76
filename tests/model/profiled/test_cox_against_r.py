"""Cox's model beside coxph and survfit, with ties left in. tests/reference/cox.R wrote the values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

NEW = {"x": 0.5, "z": 1, "g": "b"}
LATE = "Surv(entry, t, died) ~ x + z"
FITS = {
    "plain": ("Surv(t, died) ~ x + z + g", {}),
    "late": (f"{LATE} + strata(g)", {}),
    "weighted": (LATE, {"weights": "w"}),
    "sampled": ("Surv(t, died) ~ x + z", {"weights": "p"}),
    "clustered": (f"{LATE} + strata(g)", {"weights": "w", "cluster": "site"}),
}


def same_fit(fit, r):
    assert_allclose([*fit.params, *fit.bse, fit.llf], np.hstack([r["params"], r["bse"], r["llf"]]), 1e-7)


def same_curve(hazard, r, times):
    found = hazard.survival(times)
    assert_allclose([found.estimate, found.std_error], [r["survival"], r["std_error"]], 1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", FITS)
def test_fits_and_curves(d, r, ties, name, tmp_path):
    formula, options = FITS[name]
    fit = pr.cox(formula, d, ties=ties, **options)
    fit.save(tmp_path / "fit.json")
    for each in (fit, loaded := pr.load(tmp_path / "fit.json")):
        same_fit(each, r[ties][name])
        same_curve(each.hazard(NEW), r[ties][name], r["times"])
    assert str(loaded.summary()) == str(fit.summary())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_everyone_is_at_risk_of_an_event_at_time_zero(d, r, ties):
    with pytest.warns(pr.DataWarning):
        fit = pr.cox("Surv(t0, died) ~ x + z", d, ties=ties)
    same_fit(fit, r[ties]["at_zero"])
    same_curve(fit.hazard(NEW), r[ties]["at_zero"], r["times"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("kind", ["martingale", "score", "dfbeta", "schoenfeld"])
def test_residuals(d, r, ties, kind):
    found = pr.cox(f"{LATE} + strata(g)", d, ties=ties, weights="w").residuals(kind)
    assert_allclose(found, r[ties]["residuals"][kind], atol=1e-8)


def test_tests_and_profiles(d, r):
    fit = pr.cox(FITS["plain"][0], d)
    assert_allclose(fit.residuals(), r["deviance"], atol=1e-8)
    assert_allclose(fit.drop1().lr_statistic, r["drop1"], 1e-7)
    assert_allclose(pr.compare(fit.update("~ . - g"), fit).lr_statistic[1], r["drop1"][2], 1e-7)
    assert_allclose(fit.conf_int(method="profile").loc["x"], r["profile"], 1e-6)
    test = pr.cox(LATE, d).check_proportional("z", breaks=[8, 20])
    assert_allclose([test.statistic, test.df], [r["proportional"], 2], 1e-7)


def test_what_follows_from_a_curve(d, r):
    fit = pr.cox(FITS["plain"][0], d)
    hazard, times = fit.hazard(NEW), r["times"]
    limits, quantiles = hazard.survival(times), hazard.quantile([0.25, 0.5])
    assert_allclose([*limits.conf_low, *limits.conf_high], r["limits"], 1e-7)
    assert [*quantiles.estimate, *quantiles.conf_low, *quantiles.conf_high] == r["quantile"]
    assert_allclose(hazard.survival(40, start=10)[["estimate", "std_error"]].iloc[0], r["from_10"], 1e-7)
    assert_allclose(hazard.life_expectancy(40).estimate, r["restricted_mean"], 1e-7)
    assert_allclose(fit.standardize(d, {"z": 1}).survival(times).estimate, r["standardized"], 1e-7)


def test_no_covariates(d, r):
    fit = pr.cox("Surv(entry, t, died) ~ 1", d)
    same_curve(fit.hazard(), r["null"], r["times"])
    assert fit.params.empty
    assert "Events" in str(fit.summary()) and "Events" in str(pr.table(fit))


def test_an_effect_for_each_stratum(d, r):
    same_fit(pr.cox("Surv(t, died) ~ x * strata(g)", d), r["by_stratum"])


@pytest.mark.parametrize("cells", [2**19, 500])
def test_terms_in_time_are_read_at_the_event_times(d, r, cells, monkeypatch):
    monkeypatch.setattr("poissonrate.study.profiled._risk_sets.BLOCK_CELLS", cells)
    fit = pr.cox(f"{LATE} + x:log(time) + I(z * (time > 10))", d)
    assert_allclose(fit.params.iloc[[0, 1, 3, 2]], r["in_time"]["params"], 1e-7)
    same_curve(fit.hazard(NEW), r["in_time"], r["times"])


def test_other_scales(d, r):
    people = d.assign(born=-d.age0)
    cohort = pr.FollowUp(people, entry="entry", exit="t", event="died", since={"age": "born"})
    fit = pr.cox("~ x + I(age^2 / 1000)", cohort, along="time")
    same_fit(fit, r["other_scale"])
    same_curve(fit.hazard({"x": 0.5, "age": 55}), r["other_scale"], r["times"])
    fit = pr.cox("~ x + band(age, [0, 70, 85, Inf])", cohort, along="time", variance="robust")
    same_fit(fit, r["other_bands"])


def test_cumulative_incidence_from_cause_specific_fits(d, r):
    fits = {c: pr.cox("Surv(t, cause) ~ x + z", d, cause=c, ties="breslow") for c in (1, 2)}
    risks = pr.CompetingRisks({cause: fit.hazard(NEW) for cause, fit in fits.items()})
    assert_allclose(risks.cumulative_incidence(r["times"]).estimate, np.ravel(r["incidence"], "F"), 1e-7)


def test_proportionality_before_and_after_one_break(d):
    fit = pr.cox("Surv(t, died) ~ x + z", d)
    gain = pr.cox("Surv(t, died) ~ x + z + I(z * (time > 8))", d).llf - fit.llf
    assert_allclose(fit.check_proportional("z", breaks=[8]).statistic, 2 * gain)
    rates = pr.fit("Surv(t, died) ~ z", d)
    assert_allclose(*(rates.check_proportional("z", breaks=cuts).statistic for cuts in (8, [0, 8])))
    doctors = pr.datasets.doctors()
    table = pr.fit("deaths ~ smoker + factor(age)", doctors, person_time="pyears")
    gain = table.update("~ . + I(smoker * (age > 55))").llf - table.llf
    assert_allclose(table.check_proportional("smoker", breaks=[55]).statistic, 2 * gain)
