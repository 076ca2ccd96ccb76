"""Cox's model on paper, at its edges, and among the package's other results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

NEW = {"x": [0.5, -1], "z": 1, "g": ["b", "c"]}


def test_two_risk_sets_on_paper():
    # L = r/(2r + 1) · 1/(r + 1), whose maximum is at r = 1/√2.
    fit = pr.cox("Surv(t, died) ~ x", {"t": [1, 2, 3], "died": [1, 1, 0], "x": [1, 0, 1]})
    r = 2**-0.5
    assert_allclose([*fit.params, fit.llf], np.log([r, r / (2 * r + 1) / (r + 1)]))
    steps = fit.hazard({"x": 0}).cumulative_hazard([0.999, 1, 1.999, 2, 3]).estimate
    assert_allclose(steps, np.cumsum([0, 1 / (2 * r + 1), 0, 1 / (r + 1), 0]))


@pytest.mark.parametrize("seed", range(4))
def test_breslow_is_the_rate_model_with_a_band_for_each_time(seed):
    rng, n = np.random.default_rng(seed), 150
    people = pd.DataFrame(
        {"t": rng.integers(1, 9, n), "x": rng.normal(size=n), "g": rng.choice(["a", "b"], n)}
    )
    people = people.assign(entry=rng.integers(0, people.t), c=rng.choice(3, n, p=[0.2, 0.4, 0.4]))
    new, columns = {"x": [0, 1], "g": ["a", "b"]}, ["estimate", "std_error"]
    cox = {c: pr.cox("Surv(entry, t, c) ~ x + g", people, cause=c, ties="breslow") for c in (1, 2)}
    bands = {c: pr.fit("Surv(entry, t, c) ~ x + g + band(time, 0:8)", people, cause=c) for c in (1, 2)}
    for ask in (
        lambda f: f[1].hazard(new).contrast("risk", [2, 7], measure="ratio", start=1),
        lambda f: f[1].standardize(people, {"g": ["a", "b"]}).contrast("risk", [2, 7], start=1),
        lambda f: pr.CompetingRisks({c: f[c].hazard(new) for c in f}).cumulative_incidence([2, 7]),
        lambda f: pr.CompetingRisks({c: f[c].standardize(people) for c in f}).cumulative_incidence(
            7, start=2
        ),
        lambda f: pr.MultiState({("well", c): f[c].hazard(new) for c in f}).probabilities([2, 7]),
    ):
        assert_allclose(ask(cox)[columns], ask(bands)[columns], 1e-6)


def test_curves_of_different_strata_share_only_the_coefficients(d):
    fit = pr.cox("Surv(t, died) ~ strata(g)", d)
    hazard = fit.hazard({"g": ["a", "b"]})
    assert_allclose(hazard.contrast("risk", 20).std_error, np.hypot(*hazard.risk(20).std_error))
    alone = pr.cox("Surv(t, died) ~ 1", d[d.g == "b"]).hazard().life_expectancy(30)
    assert_allclose(hazard.life_expectancy(30).iloc[1:, -4:], alone.iloc[:, -4:], 1e-7)


def test_many_event_times(monkeypatch):
    rng, n = np.random.default_rng(0), 30_000
    people = pd.DataFrame({"t": rng.exponential(size=n), "died": 1, "x": rng.normal(size=n).round(1)})
    at_risk = np.arange(n, 0, -1.0)[: (people.t <= 2).sum()]
    found = pr.cox("Surv(t, died) ~ 1", people).hazard().cumulative_hazard(2)
    assert_allclose([*found.estimate, *found.std_error], [np.sum(1 / at_risk), np.sum(at_risk**-2) ** 0.5])
    average = pr.cox("Surv(t, died) ~ x", people).standardize(people[:20])
    exact = average.life_expectancy(2)
    monkeypatch.setattr("poissonrate.curves.rates._jumps.GRADIENT_NUMBERS", 1)
    assert_allclose(average.life_expectancy(2), exact, 1e-3)
    assert_allclose(average.quantile().estimate, people.t.median(), 0.01)


def test_simulated_limits_are_near_the_delta_method(d):
    hazard = pr.cox("Surv(t, died) ~ x + z + strata(g)", d).hazard(NEW)
    assert_allclose(hazard.risk(20, method="simulate", seed=0).std_error, hazard.risk(20).std_error, 0.1)


def test_origins_and_units_do_not_matter(d):
    plain = pr.cox("Surv(entry, t, died) ~ x + I(x^2) + z:I(time > 12)", d)
    moved = d.assign(x=d.x + 2000, entry=d.entry / 10, t=d.t / 10)
    fit = pr.cox("Surv(entry, t, died) ~ x + I(x^2) + z:I(time > 1.2)", moved)
    assert_allclose(
        [*fit.params[1:], *fit.bse[1:], fit.llf], [*plain.params[1:], *plain.bse[1:], plain.llf], 1e-6
    )
    assert_allclose(
        fit.hazard({"x": 2000, "z": 1}).risk(2).iloc[:, -4:],
        plain.hazard({"x": 0, "z": 1}).risk(20).iloc[:, -4:],
        1e-6,
    )


def test_a_stratum_of_huge_hazards_does_not_swamp_the_next(d):
    formula = "Surv(entry, t, died) ~ x + strata(g)"
    assert_allclose(
        pr.cox(formula, d.assign(x=d.x + 60 * (d.g == "a"))).params, pr.cox(formula, d).params, 1e-7
    )


def test_a_level_without_events(d):
    d = d.assign(rare=(d.died == 0) & (d.id < 40))
    with pytest.warns(pr.FitWarning, match="no finite estimate: 'rare'"):
        fit = pr.cox("Surv(t, died) ~ x + rare", d)
    kept = pr.cox("Surv(t, died) ~ x", d[~d.rare])
    assert_allclose([*fit.params, fit.bse.x, fit.llf], [kept.params.x, -np.inf, kept.bse.x, kept.llf])
    low, high = fit.conf_int(method="profile").loc["rare"]
    assert low == -np.inf and -5 < high < 0
    assert_allclose(
        fit.hazard({"x": 0, "rare": False}).risk(9).iloc[:, -4:], kept.hazard({"x": 0}).risk(9).iloc[:, -4:]
    )
    with pytest.warns(pr.FitWarning, match="without events"):
        assert fit.hazard({"x": 0, "rare": True}).risk(9).estimate.item() == 0


def test_a_group_that_all_fail_first(d):
    d = d.assign(early=d.t <= 5)
    with pytest.warns(pr.FitWarning, match="no finite estimate: 'early'"):
        fit = pr.cox("Surv(t, died) ~ x + early", d)
    assert_allclose(fit.params, [pr.cox("Surv(t, died) ~ x + strata(early)", d).params.x, np.inf])


def test_a_covariate_that_ranks_the_events(d):
    with pytest.warns(pr.FitWarning, match="no finite estimate: 't'"):
        assert pr.cox("Surv(t, died) ~ t", d).params.t == -np.inf


@pytest.mark.parametrize("terms", ["x + z", "z"])
def test_a_covariate_that_the_strata_fix(d, terms):
    with pytest.warns(pr.FitWarning, match="Constant within each risk set.*'z'"):
        fit = pr.cox(f"Surv(t, died) ~ {terms} + strata(z)", d)
    kept = fit.update("~ . - z")
    assert np.isnan(fit.params.z)
    assert_allclose(*(f.hazard({"x": 1, "z": 1}).risk(9) for f in (fit, kept)))


def test_a_wide_factor(d):
    d = d.assign(site=d.groupby("died").cumcount())
    columns = {f"s{k}": 1.0 * (d.site % 25 == k) for k in range(1, 25)}
    wide = pr.cox("Surv(t, died) ~ x + factor(site %% 25)", d)
    dense = pr.cox(f"Surv(t, died) ~ x + {' + '.join(columns)}", d.assign(**columns))
    assert_allclose([wide.params, wide.bse], [dense.params, dense.bse], 1e-8)


def test_histories_and_their_clocks(d):
    people = d.assign(start=np.where(d.z == 1, d.id % 15, np.nan))
    cohort = pr.FollowUp(people, exit="t", event="died", id="id").cut("start", "on", scale="since")
    long = people.loc[people.index.repeat(people.t)].assign(stop=lambda f: f.groupby("id").cumcount() + 1)
    long = long.assign(
        since=(long.stop - long.start).clip(lower=0).fillna(0), d=long.died * (long.stop == long.t)
    )
    long = long.assign(on=(long.since > 0) * 1)
    for terms in ("on + since", "band(since, [-1, 0, 5, 90])"):
        rows = pr.cox(f"Surv(stop - 1, stop, d) ~ x + {terms}", long.drop(columns="id"))
        assert_allclose(pr.cox(f"~ x + {terms}", cohort).params, rows.params, 1e-8)
    with pytest.raises(pr.DataError, match="stands still"):
        pr.cox("~ x", cohort, along="since")


def test_comparisons(d):
    fit = pr.cox("Surv(t, died) ~ x", d)
    poisson = pr.fit("Surv(t, died) ~ x", d)
    assert pr.compare(fit.update("~ 1"), fit, fit.update("~ ns(x, df=3)")).lr_df.tolist()[1:] == [1, 2]
    for other in (poisson, fit.update(ties="breslow"), fit.update("~ . + strata(g)")):
        with pytest.raises(pr.DataError, match="do not compare"):
            pr.compare(fit, other)
    text = str(pr.table({"Cox": fit, "Poisson": poisson}))
    assert "Cox: hazard ratio" in text and "Poisson: rate ratio" in text


def test_output_says_hazard_ratio(d, tmp_path):
    fit = pr.cox("Surv(t, died) ~ z + ns(x, df=2) + strata(g)", d)
    pr.report(fit, tmp_path / "page.html", results={"Risk": fit.hazard(NEW).risk()})
    for text in (str(fit.summary()), (tmp_path / "page.html").read_text()):
        assert "Cox model" in text and "Hazard ratio" in text and "rate ratio" not in text.lower()
    assert fit.hazard(NEW).risk().attrs["shape"] == "jumps"
    assert_allclose(fit.rate_ratio({"z": 1, "g": "a"}, {"z": 0, "g": "a"}).estimate, np.exp(fit.params.z))
    assert pickle.loads(pickle.dumps(fit.hazard(NEW))).risk(9).equals(fit.hazard(NEW).risk(9))


def test_recurrent_events_want_robust_variance():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.arange(60).repeat(10), "stop": np.tile(np.arange(1, 11), 60)})
    rows = rows.assign(x=rows.id % 2, d=rng.random(600) < np.where(rows.id % 3, 0.05, 0.7))
    with pytest.warns(pr.FitWarning, match="cluster='id'"):
        fit = pr.cox("Surv(stop - 1, stop, d) ~ x", rows)
    assert fit.update(cluster="id").bse.x > 1.5 * fit.bse.x


def test_refusals(d):
    fit = pr.cox("Surv(t, died) ~ x + z + strata(g)", d)
    hazard = fit.hazard(NEW)
    for match, ask in {
        "must give 'g'": lambda: fit.hazard({"x": 0, "z": 0}),
        "stratum that the fit has not seen": lambda: fit.hazard({**NEW, "g": "e"}),
        "differ in 'g'": lambda: fit.rate_ratio({"z": 1, "g": "a"}, {"z": 0, "g": "b"}),
        "profiled out": lambda: fit.predict_rate(NEW),
        'no method="profile"': lambda: hazard.risk(9, method="profile"),
        "no smooth rate": lambda: hazard.rate(9),
        "breaks=": hazard.life_table,
        "stay flat": lambda: hazard.risk(500),
        "ties": lambda: fit.update(ties="exact"),
        "smoothness": lambda: fit.update("~ s(x)"),
        "no events": lambda: fit.update(data=d.assign(w=1 - d.died), weights="w"),
        "is a time scale": lambda: fit.update("~ x + strata(time > 5)"),
        "except in cox": lambda: pr.fit("Surv(t, died) ~ strata(g)", d),
        "each person's times": lambda: pr.cox("died ~ x", d),
    }.items():
        with pytest.raises((pr.DataError, pr.FormulaError), match=match):
            ask()
    assert (
        hazard.life_table(breaks=[0, 10, 20]).estimate.tolist() == hazard.survival([10, 20]).estimate.tolist()
    )


def test_curves_say_when_their_baseline_is_not_robust(d):
    fit = pr.cox("Surv(t, died) ~ x", d.assign(p=d.p * 20), weights="p")
    with pytest.warns(pr.FitWarning, match="coefficients only"):
        fit.hazard({"x": 0})
    assert fit.update(data=d.assign(p=d.p / d.p.mean())).hazard({"x": 0}).risk(9).std_error.item() > 0


def test_a_factor_that_changes_with_time_gets_contrasts(d):
    fit = pr.cox("Surv(t, died) ~ g + g:log(time)", d)
    assert fit.params.equals(pr.cox("Surv(t, died) ~ g * log(time)", d).params)
    assert list(fit.params.index[2:]) == ["g[T.b]:log(time)", "g[T.c]:log(time)"]


def test_a_first_band_without_exposed_events_needs_no_list_of_pairs(d, monkeypatch):
    d = d[(d.t > 8) | (d.z == 0) | (d.died == 0)]
    monkeypatch.setattr("poissonrate.estimation.profiled._within.without", None)
    with pytest.warns(pr.FitWarning, match="no finite estimate"):
        fit = pr.cox("Surv(t, died) ~ x + z * band(time, [0, 8, 90])", d)
    later = d[(d.t > 8) | (d.z == 0)].assign(entry=lambda f: 8 * f.z)
    kept = pr.cox("Surv(entry, t, died) ~ x + z", later)
    assert_allclose(fit.params, [kept.params.x, -np.inf, np.inf])
    assert_allclose(fit.rate_ratio({"z": 1, "time": 20}, {"z": 0}).estimate, np.exp(kept.params.z))
    assert_allclose(*(f.hazard({"x": 0, "z": 1}).risk(30, start=8).iloc[:, -4:] for f in (fit, kept)), 1e-7)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_covariate_that_ranks_a_large_cohort_is_named(noise):
    rng, n = np.random.default_rng(1), 20_000
    t, z = rng.exponential(size=n), rng.normal(size=n)
    people = {"t": t, "died": rng.integers(0, 2, n), "z": z, "stay": t + noise * rng.normal(size=n)}
    with pytest.raises(pr.FitError, match="coefficient of 'stay' runs off"):
        pr.cox("Surv(t, died) ~ z + stay", people)
    with pytest.warns(pr.FitWarning, match="no finite estimate: 'spared'"):
        fit = pr.cox("Surv(t, died) ~ z + spared", {**people, "spared": (1 - people["died"]) * (z > 2)})
    assert fit.params["spared"] == -np.inf


def test_a_transition_as_the_cause(d):
    d = d.assign(onset=(d.t / 2).where(d.z == 1))
    cohort = pr.FollowUp(d, exit="t", event="died").states({"ill": "onset"}, initial="well")
    fit = pr.cox("~ x", cohort, cause="ill")
    by_hand = pr.cox("Surv(left, z) ~ x", d.assign(left=d.onset.fillna(d.t)))
    assert_allclose([fit.params, fit.bse], [by_hand.params, by_hand.bse])
    assert_allclose(fit.hazard({"x": 1}).risk(9).estimate, by_hand.hazard({"x": 1}).risk(9).estimate)
    later = pr.cox("~ x", cohort.where('state == "ill"'), cause=1, along="sojourn")
    assert_allclose(later.params, pr.cox("Surv(onset, died) ~ x", d[d.z == 1]).params)


def test_compare_refuses_other_risk_sets_under_the_same_names(d):
    small = pr.cox("Surv(t, died) ~ x + strata(g)", d)
    assert pr.compare(small, small.update("~ . + z")).lr_df.iloc[1] == 1
    with pytest.raises(pr.DataError, match="different risk sets"):
        pr.compare(small, pr.cox("Surv(t, died) ~ x + z + strata(g)", d.assign(g=d.g == "a")))
    late = pr.cox("Surv(entry, t, died) ~ x", d)
    with pytest.raises(pr.DataError, match="different risk sets"):
        pr.compare(late, pr.cox("Surv(t - entry, died) ~ x + z", d))
