"""Smooths on follow-up, their odd cases, and what the rest of the package makes of a penalty."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import poissonrate as pr
from poissonrate.estimation.smoothing import _search
from poissonrate.model._coefficients import model_of
from poissonrate.study._coding import term_columns

BREAKS = {"time": range(13), "age": range(40, 76, 2)}
NEW = {"time": [1, 7], "age": [50, 63], "sex": ["F", "M"], "site": "a", "bmi": 25}


@pytest.fixture
def cohort(make_people, follow):
    return follow(make_people(600)).split(**BREAKS)


def wave(frequency, n=300, size=0.8, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"x": rng.uniform(0, 1, n), "y": 10.0, "z": rng.normal(size=n), "g": np.arange(n) % 10}
    )
    return rows.assign(d=rng.poisson(rows.y * np.exp(size * np.sin(frequency * rows.x))))


def fit_table(terms, rows, **options):
    return pr.fit(f"d ~ {terms}", rows, person_time="y", **options)


def answers(fit, new=NEW):
    rates = fit.predict_rate(new)
    return [*rates.estimate, *rates.std_error, fit.edf]


def test_follow_up_gives_what_its_table_does(cohort):
    terms = "sex + s(age, by=sex, k=5) + s(time, bs='cr', k=6)"
    table = pr.fit(f"events ~ {terms}", cohort.tabulate(["sex"]), person_time="person_time")
    assert_allclose(answers(pr.fit(f"~ {terms}", cohort)), answers(table), rtol=1e-4)


def test_neither_storage_nor_weights_for_copies_change_a_fit(make_people, follow):
    people, formula = make_people(), "~ s(bmi, k=5) + s(time, k=5) + ti(time, bmi, k=3)"
    middle = (people.entry + people.exit) / 2
    later = people.assign(entry=middle, age0=people.age0 + middle - people.entry)
    halves, copies = (
        pd.concat([people.assign(exit=middle, died=0), later]),
        people.loc[people.index.repeat(people.w)],
    )
    fits = [
        pr.fit(formula, follow(rows).split(**BREAKS), weights=w)
        for rows, w in ((halves, "w"), (copies, None))
    ]
    assert_allclose(answers(fits[0]), answers(fits[1]), rtol=1e-4)


def test_dask_gives_the_same(make_people, follow, cohort):
    parts = follow(dd.from_pandas(make_people(600), npartitions=3)).split(**BREAKS)
    formula = "~ te(time, age, k=3) + (1 | site)"
    assert_allclose(answers(pr.fit(formula, parts)), answers(pr.fit(formula, cohort)), rtol=1e-5)


def test_each_cause_has_its_own_smooth(mgus):
    formula, breaks = "Surv(months, cause) ~ s(age)", {"time": [0, 500]}
    fits = pr.fit_causes(formula, mgus, breaks=breaks)
    assert [fits[k].edf for k in (1, 2)] == [
        pr.fit(formula, mgus, breaks=breaks, cause=k).edf for k in (1, 2)
    ]


def test_the_extreme_weights_give_a_line_and_a_regression_spline():
    rows, new = wave(6), {"x": [0.1, 0.5, 1.2]}
    knots = np.quantile(rows.x, [0.25, 0.5, 0.75]).tolist()
    pairs = {"sp=1e14": "x", "fx=TRUE": f"ns(x, knots={knots})", "sp=1e-12": f"ns(x, knots={knots})"}
    for option, plain in pairs.items():
        ours, theirs = fit_table(f"s(x, bs='cr', k=5, {option})", rows), fit_table(plain, rows)
        assert_allclose([*answers(ours, new), ours.aic], [*answers(theirs, new), theirs.aic], rtol=1e-7)


def test_a_straight_line_and_no_spread_are_found_quietly():
    rows = pd.DataFrame({"x": np.arange(40) // 4, "g": np.arange(40) % 4, "d": 20})
    fit = fit_table("s(x) + (1 | g)", rows.assign(y=np.exp(-0.1 * rows.x)))
    assert_allclose(fit.smooths().edf, [1, 0], atol=1e-4)
    assert fit.smooths().p_value[1] == 1
    assert fit.rate_ratio({"x": 5}, {"x": 4}).estimate[0] == pytest.approx(np.exp(0.1))


@pytest.mark.parametrize("values", [2, 3, 5])
def test_few_distinct_values_lower_k(values):
    rows = wave(2).assign(x=lambda rows: (rows.x * values).astype(int))
    fit = fit_table("s(x)", rows)
    assert f"has k = {values}, not 10" in str(fit.summary())
    assert_allclose(fit_table("s(x, fx=TRUE)", rows).llf, fit_table("factor(x)", rows).llf)


def test_a_basis_cut_short_by_the_first_bands_is_built_again(make_people, follow):
    people = make_people(1500).assign(died=lambda rows: 1 * (np.sin(2 * np.pi * rows.exit) > 0.3))
    people.loc[0, "exit"] = 24
    fit = pr.fit(
        "~ s(time %% 1, bs='cr', k=6, fx=TRUE)", follow(people.assign(died=people.died | (people.w == 1)))
    )
    assert fit.edf == 6


def test_a_level_without_events_has_the_rate_0_and_an_unused_one_is_dropped():
    rows = wave(4).assign(f=pd.Categorical(["a", "b"] * 150, ["a", "b", "c"]))
    with pytest.warns(pr.FitWarning, match="no events"):
        fit = fit_table("f + s(x, by=f, bs='ps')", rows.assign(d=rows.d * (rows.f == "a")))
    assert list(fit.smooths().term.str[-3:]) == ["[a]", "[b]"]
    assert np.isnan(fit.smooths().p_value[1])
    with pytest.warns(pr.FitWarning, match="no Wald limits"):
        assert fit.predict_rate({"x": 0.5, "f": "b"}).estimate[0] == 0


def test_a_line_that_is_there_twice_leaves_the_test_of_curvature():
    rows = wave(1, size=2)
    with pytest.warns(pr.FitWarning, match="Aliased"):
        fits = [fit_table(terms, rows) for terms in ("x + s(x)", "s(x) + x")]
    assert_allclose(answers(fits[0], {"x": 0.3}), answers(fit_table("s(x)", rows), {"x": 0.3}), rtol=1e-5)
    assert fits[0].smooths().p_value[0] == pytest.approx(fits[1].smooths().p_value[0], rel=1e-3)
    assert fits[0].smooths().p_value[0] > 1e-4


@pytest.mark.parametrize(("frequency", "k", "enough"), [(14, 4, 16), (60, 10, 40)])
def test_a_small_basis_draws_a_warning_that_a_larger_one_ends(frequency, k, enough):
    rows = wave(frequency)
    with pytest.warns(pr.FitWarning, match=f"looks too small.*k={2 * k}"):
        fit_table(f"s(x, k={k})", rows)
    assert fit_table(f"s(x, k={enough})", rows).edf > k


def test_neither_many_events_nor_overdispersion_alone_draw_it():
    rows, rng = wave(3, size=1), np.random.default_rng(1)
    assert fit_table("s(x)", rows.assign(d=rng.poisson(300 * np.exp(np.sin(3 * rows.x))))).edf > 8
    fit_table("s(x)", rows.assign(d=rng.poisson(10 * rng.gamma(5, 1 / 5, 300))))


def test_a_search_that_does_not_end_is_an_error_with_a_remedy(monkeypatch):
    monkeypatch.setattr(_search, "MAX_STEPS", 1)
    with pytest.raises(pr.FitError, match=r"did not converge.*sp="):
        fit_table("s(x)", wave(6))
    assert fit_table("s(x, sp=1)", wave(6)).edf > 2


def test_events_at_one_place_give_a_spike_whose_limits_say_how_little_is_known():
    rows = pd.DataFrame({"x": range(40), "y": 1.0, "d": np.bincount([17, 18], minlength=40)})
    rates = fit_table("s(x)", rows).predict_rate({"x": [3, 17]})
    assert_allclose(rates.estimate, [0, 1], atol=0.02)
    assert rates.conf_high[0] > 1


def test_the_callers_own_functions_come_first():
    def s(x):
        return x**2

    def te(x, z):
        return x * z

    rows = wave(2)
    own = pr.fit("d ~ s(x) + te(x, z)", rows, person_time="y")
    assert_allclose(own.params, fit_table("I(x^2) + I(x * z)", rows).params)
    assert len(pr.fit("d ~ s(x) + (1 | g)", rows, person_time="y").smooths()) == 1


def test_criteria_count_edf_and_likelihood_ratios_are_withheld():
    rows = wave(6)
    small, large = fit_table("s(x)", rows), fit_table("s(x) + z", rows)
    assert (large.aic, large.df_resid) == pytest.approx((2 * large.edf - 2 * large.llf, 300 - large.edf))
    assert large.llf == pytest.approx(stats.poisson.logpmf(rows.d, large.predict_count().estimate).sum())
    assert pr.compare(small, large).p_value.isna().all()
    dropped = large.drop1()
    assert_allclose(dropped.p_value, [large.smooths().p_value[0], large.pvalues["z"]], rtol=1e-8)
    assert_allclose([*dropped.df, dropped.aic[1]], [large.edf - 2, 1, small.aic], rtol=1e-6)
    assert small.cross_validate(3) > fit_table("x", rows).cross_validate(3)
    with pytest.warns(pr.FitWarning, match="smoothness was chosen"):
        assert small.goodness_of_fit().p_value.isna().all()
    with pytest.raises(pr.DataError, match="fx=TRUE"):
        small.to_statsmodels()
    assert fit_table("s(x, k=5, fx=TRUE)", rows).to_statsmodels().df_model == 4


def test_profile_limits_are_near_the_bayesian_ones_and_robust_ones_add_the_penalty():
    rows = wave(6)
    fit, robust = fit_table("z + s(x)", rows), fit_table("z + s(x)", rows, variance="robust")
    assert_allclose(
        *(fit.predict_rate({"x": 0.3, "z": 1}, method=m).conf_low for m in ("wald", "profile")), rtol=1e-3
    )
    design = term_columns(model_of(fit).design.terms, rows).dense
    covariance, mean = fit.cov_params().to_numpy(), fit.predict_count().estimate.to_numpy()
    middle = design.T * ((rows.d.to_numpy() - mean) ** 2 - mean) @ design + np.linalg.inv(covariance)
    assert_allclose(robust.cov_params(), covariance @ middle @ covariance, rtol=1e-6, atol=1e-10)


def test_a_fit_survives_saving_and_pickling(cohort, tmp_path):
    fit = pr.fit(
        "~ sex + s(bmi, by=sex, bs='cc', k=5) + te(time, age, bs=c('ps', 'tp'), k=4) + (1 | site)", cohort
    )
    fit.save(tmp_path / "fit.json")
    for other in (pr.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert answers(other) == answers(fit)
        assert other.smooths().equals(fit.smooths())
        assert str(other.summary()) == str(fit.summary())
        assert other.hazard(NEW, along="time").risk(9).equals(fit.hazard(NEW, along="time").risk(9))


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("s(x):z", {}, "by=z"),
        ("s(x, z)", {}, r"te\(x, z\)"),
        ("s(x) + te(x, z)", {}, r"ti\(x, z\)"),
        ("s(x, 5)", {}, "by name"),
        ("s(x, k=2)", {}, "from 3"),
        ("s(x, bs='ts')", {}, "not among the bases"),
        ("s(x, m=1)", {}, "takes no m="),
        ("te(x, z, k=c(3, 4, 5))", {}, "one for each"),
        ("s(factor(g))", {}, "needs numbers"),
        ("s(y)", {}, "to vary"),
        ("s(x, bs='re')", {}, "needs groups"),
        ("(1 | y)", {}, "single group"),
        ("(1 | g / y)", {}, r"\(1 \| a:b\)"),
        ("s(x, bs='cc', knots=c(0, 0.5))", {}, "beyond the outer knots"),
        ("s(x)", {"link": "identity"}, "fx=TRUE"),
        ("(1 | g)", {"variance": "robust"}, "each allow"),
    ],
)
def test_what_cannot_be_right_is_refused(terms, options, message):
    with pytest.raises((pr.DataError, pr.FormulaError), match=message):
        fit_table(terms, wave(2), **options)
