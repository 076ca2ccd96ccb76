"""An absorbed factor against the same factor written out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture
def cells():
    rng, n = np.random.default_rng(0), 240
    frame = pd.DataFrame({"who": rng.integers(0, 40, n), "x": rng.normal(size=n), "y": rng.uniform(1, 2, n)})
    frame = frame.assign(g=rng.choice(list("abc"), n), w=rng.uniform(1, 2, n), site=rng.integers(0, 90, n))
    return frame.assign(d=rng.poisson(frame.y * np.exp(0.3 * frame.x + frame.who / 40)) * (frame.who != 7))


def both(formula, data, column, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.FitWarning)
        written = pr.fit(f"{formula} + factor({column})", data, **options)
    return pr.fit(formula, data, absorb=column, **options), written


def same(absorbed, written):
    names = absorbed.params.index
    assert_allclose([absorbed.params, absorbed.bse], [written.params[names], written.bse[names]], 1e-7)
    assert_allclose(absorbed.glance(), written.glance(), 1e-8)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"variance": "quasi"}, {"cluster": "site"}])
@pytest.mark.parametrize("at_once", [256, 7])
def test_a_table(cells, options, at_once, monkeypatch):
    monkeypatch.setattr("poissonrate.model.profiled._absorbed.WRITTEN", at_once)
    monkeypatch.setattr("poissonrate.study._table_study.TableStudy.block_size", lambda *_: 10 * at_once)
    absorbed, written = both("d ~ x + g", cells, "who", person_time="y", **options)
    same(absorbed, written)
    new = cells[cells.who != 7]
    for ask in (
        lambda f: f.predict_rate(new, per=100)[COLUMNS],
        lambda f: f.predict_count(new)[COLUMNS],
        lambda f: f.rate_ratio({"x": 1, "who": 3}, {"x": 0, "who": 3})[COLUMNS],
        lambda f: f.rate_ratio({"x": 1, "who": 3}, {"x": 0, "who": 5})[COLUMNS],
        lambda f: f.residuals("pearson"),
        lambda f: f.residuals(),
    ):
        assert_allclose(ask(absorbed), ask(written), 1e-6, 1e-7)


def test_likelihoods(cells):
    absorbed, written = both("d ~ x + g", cells, "who", person_time="y")
    assert_allclose(absorbed.drop1().iloc[:, 1:], written.drop1().iloc[:2, 1:], 1e-7)
    assert_allclose(*(f.rate_ratio({"x": 1}, {"x": 0}, "profile") for f in (absorbed, written)), 1e-6)
    plain = absorbed.update(absorb=None)
    assert_allclose(*(pr.compare(plain, fit).iloc[:, 1:] for fit in (absorbed, written)), 1e-7)


@pytest.mark.parametrize(
    ("terms", "options"),
    [("x + log(time)", {}), ("z * band(time, [0, 10, 90]) + x", {}), ("x * time", {"variance": "robust"})],
)
def test_follow_up(d, terms, options):
    absorbed, written = both(f"Surv(entry, t, died) ~ {terms}", d, "g", **options)
    same(absorbed, written)
    for ask in (
        lambda f: f.hazard({"x": 1, "z": 0, "g": ["a", "c"]}).contrast("risk", 20)[COLUMNS],
        lambda f: f.standardize(d).risk(20)[COLUMNS],
        lambda f: f.residuals(),
    ):
        assert_allclose(ask(absorbed), ask(written), 1e-6, 1e-7)


def test_expected_events(cells):
    same(*both("d ~ x", cells, "who", expected="y"))


def test_many_matched_pairs_give_the_conditional_estimate():
    rng, pairs = np.random.default_rng(1), 100_000
    events = rng.poisson(rng.gamma(1, size=(pairs, 1)) * [1, 2])
    frame = {"d": events.ravel(), "on": [0, 1] * pairs, "pair": np.arange(pairs).repeat(2), "y": 1.0}
    fit, totals = pr.fit("d ~ on", frame, person_time="y", absorb="pair"), events.sum(axis=0)
    assert_allclose([*fit.params, *fit.bse], [np.log(totals[1] / totals[0]), np.sum(1 / totals) ** 0.5])


def test_what_the_levels_leave_open_is_named(cells):
    cells = cells.assign(fixed=cells.who % 3, rare=(cells.d == 0) & (cells.x > 0))
    with pytest.warns(pr.FitWarning) as said:
        fit = pr.fit("d ~ x + fixed + rare", cells, person_time="y", absorb="who")
    assert ["'fixed'" in str(said[0].message), "'rare'" in str(said[1].message)] == [True, True]
    kept = pr.fit("d ~ x", cells[~cells.rare], person_time="y", absorb="who")
    assert_allclose(fit.params, [kept.params.x, np.nan, -np.inf])
    assert_allclose(*(f.predict_rate(cells[~cells.rare][:3]).estimate for f in (fit, kept)))


def test_a_saved_fit_has_the_ratios_and_no_level(cells, tmp_path):
    fit = pr.fit("d ~ x", cells.assign(who="patient " + cells.who.astype(str)), person_time="y", absorb="who")
    fit.save(path := tmp_path / "fit.json")
    assert "patient" not in path.read_text()
    assert str(pr.load(path).summary()) == str(fit.summary())
    with pytest.raises(pr.DataError, match="saved fit"):
        pr.load(path).predict_rate({"x": 0, "who": "patient 1"})


def test_refusals(cells):
    fit = pr.fit("d ~ x", cells, person_time="y", absorb="who")
    for match, ask in {
        "must give 'who'": lambda: fit.predict_rate({"x": 0}),
        "has not seen": lambda: fit.predict_rate({"x": 0, "who": 99}),
        "negbin": lambda: fit.update(family="negbin"),
        "link=": lambda: fit.update(link="identity"),
        "no column": lambda: fit.update(absorb="whom"),
        "as a factor": fit.to_statsmodels,
    }.items():
        with pytest.raises(pr.DataError, match=match):
            ask()


def test_transitions_need_the_factor_written_out(d):
    cohort = pr.FollowUp(d.assign(ill=(d.t / 2).where(d.z == 1)), exit="t", event="died", id="id")
    cohort = cohort.states({"ill": "ill"}, initial="well")
    with pytest.raises(pr.DataError, match=r"factor\(g\)"):
        pr.fit_transitions("~ x", cohort, absorb="g")
    assert len(pr.fit_transitions("~ x + factor(g)", cohort)) == 3


def test_a_matched_cohort_belongs_to_cox(d):
    pairs = d.assign(pair=d.id // 2)
    with pytest.warns(pr.FitWarning, match=r"strata\(pair\)"):
        pr.fit("Surv(t, died) ~ x", pairs, absorb="pair")
    assert np.isfinite(pr.cox("Surv(t, died) ~ x + strata(pair)", pairs).bse.x)


def test_a_self_controlled_case_series():
    rng, n = np.random.default_rng(0), 300
    people = pd.DataFrame({"id": range(n), "end": 10.0, "died": 0, "on": rng.uniform(1, 7, n)})
    events = pd.DataFrame({"id": range(n), "at": rng.uniform(0, 10, n)})
    cohort = pr.FollowUp(people, id="id", exit="end", event="died").add_events(events, at="at", name="fit")
    cohort = cohort.add_spells(people.assign(off=people.on + 2), start="on", stop="off", name="risk")
    inside = events["at"].between(people.on, people.on + 2).sum()
    fit = pr.fit("~ risk", cohort, cause="fit", absorb="id")
    assert_allclose(fit.params, np.log(inside / 2 / ((n - inside) / 8)))
