"""to_statsmodels() against statsmodels' own formula interface on the same rows."""

import pickle
import warnings
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import poissonrate as pr

OLD_EFFECTS = tuple(map(int, metadata.version("marginaleffects").split(".")[:2])) < (0, 6)
# Under polars 2, marginaleffects 0.6 fails on float covariates and on contrasts of factors, in any model.
OLD_POLARS = metadata.version("polars").startswith("1.")
NEW = pd.DataFrame({"x": [0.5, -1, 2], "g": ["c", "a", "b"], "k": [3, 1, 2]}, index=[7, 5, 9])


@pytest.fixture
def table():
    random, n = np.random.default_rng(3), 120
    columns = {"x": random.integers(-3, 4, n), "g": pd.Categorical(random.choice(list("abc"), n))}
    columns |= {"k": random.integers(1, 4, n), "t": random.uniform(1, 5, n), "w": random.integers(1, 4, n)}
    frame = pd.DataFrame({**columns, "site": np.arange(n) % 40}, index=1000 - np.arange(n))
    return frame.assign(y=random.poisson(frame.t * np.exp(0.3 * frame.x) * random.gamma(3, 0.5, n)))


@pytest.fixture
def effects():
    if OLD_EFFECTS:
        pytest.skip("Needs marginaleffects 0.6")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Its own use of polars.
        yield pytest.importorskip("marginaleffects")


def both(table, ours="y ~ x + g", theirs=None, **options):
    fit, family, how = pr.fit(ours, table, person_time="t", **options), sm.families.Poisson(), {}
    if options.get("family") == "negbin":
        family = sm.families.NegativeBinomial(alpha=1 / fit.theta)
    if "cluster" in options:
        how = {"cov_type": "cluster", "cov_kwds": {"groups": table.site, "use_correction": False}}
    how |= {"quasi": {"scale": "X2"}, "robust": {"cov_type": "HC0"}}.get(options.get("variance"), {})
    weights = {"var_weights": table.w} if "weights" in options else {}
    glm = smf.glm(theirs or ours, table, family=family, exposure=table.t, **weights)
    return fit.to_statsmodels(), glm.fit(tol=1e-13, **how)


def close(ours, theirs, rtol=1e-6):
    assert_allclose(np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float), rtol=rtol, atol=1e-10)


@pytest.mark.filterwarnings("ignore:weights are not taken into account")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"engine": "patsy"},
        {"variance": "quasi"},
        {"variance": "robust"},
        {"cluster": "site"},
        {"family": "negbin"},
        {"weights": "w"},
    ],
    ids=str,
)
def test_every_variance(table, options):
    ours, theirs = both(table, **options)
    names = theirs.params.index
    close(ours.cov_params().loc[names, names], theirs.cov_params())
    for name in ("llf", "aic", "deviance", "null_deviance", "df_resid", "scale", "resid_pearson"):
        close(getattr(ours, name), getattr(theirs, name))
    for ask in (
        lambda r: r.params[names],
        lambda r: r.fittedvalues[table.index],
        lambda r: r.predict(NEW)[NEW.index],
        lambda r: r.predict(NEW, exposure=[1, 2, 3]),
        lambda r: r.predict(exposure=2 * table.t),
        lambda r: r.get_prediction().summary_frame(),
        lambda r: r.get_prediction(NEW, exposure=np.array([1, 2, 3])).summary_frame(),
        lambda r: r.get_prediction(NEW, which="mean", average=True).summary_frame(),
        lambda r: r.get_margeff().summary_frame().sort_index(),
        lambda r: r.get_margeff(at="mean", dummy=True).summary_frame().sort_index(),
        lambda r: r.t_test_pairwise("g").result_frame.loc[["b-a", "c-a", "c-b"]],
        lambda r: r.wald_test_terms(scalar=True).table.loc[["g", "x"]],
        lambda r: r.get_influence().cooks_distance[0],
    ):
        close(ask(ours), ask(theirs))
    assert "g[T.b]" in str(ours.summary())
    assert ours.model.formula == ("y ~ terms(x, g)" if OLD_EFFECTS else "y ~ x + g")


@pytest.mark.parametrize(
    "options", [{"family": "negbin"}, {"weights": "w"}, {"weights": "w", "cluster": "site"}]
)
def test_the_robust_covariance_is_the_fits_own(table, options):
    fit = pr.fit("y ~ x + g", table, person_time="t", variance="robust", **options)
    close(fit.to_statsmodels().cov_params(), fit.cov_params())


def test_spellings_of_r(table, effects):
    table = table.assign(**{"x.1": table.x})
    ours, theirs = both(table, "y ~ factor(k) + x.1 * g + I(x.1^2)", "y ~ C(k) + x * g + I(x**2)")
    close(ours.predict(NEW.rename(columns={"x": "x.1"})), theirs.predict(NEW))
    close(ours.t_test_pairwise("factor(k)").result_frame, theirs.t_test_pairwise("C(k)").result_frame)
    tests = [r.wald_test_terms(combine_terms=["g"], scalar=True).table.iloc[-1] for r in (ours, theirs)]
    close(*tests)
    close(effects.predictions(ours)["estimate"], theirs.predict(table))


@pytest.mark.parametrize("options", [{"cluster": "site"}, {"family": "negbin"}])
def test_marginaleffects(table, effects, options):
    pair = both(table, "y ~ x * g + I(x^2)", "y ~ x * g + I(x**2)", **options)
    for ask in (
        effects.predictions,
        lambda r: effects.avg_comparisons(r, variables=None if OLD_POLARS else "x"),
        lambda r: effects.avg_predictions(r, by="g"),
        lambda r: effects.avg_slopes(r, variables="x", by="k", eps=0.01),
    ):
        ours, theirs = map(ask, pair)
        close(ours["estimate"], theirs["estimate"])
        close(ours["std_error"], theirs["std_error"], 1e-3)  # Its derivatives are finite differences.


def test_knots_stay_frozen_and_an_offset_is_no_covariate(table, effects):
    fit = pr.fit("y ~ ns(x, df=3) + factor(k) + offset(log(t))", table)
    results, rates = pickle.loads(pickle.dumps(fit.to_statsmodels())), fit.predict_rate(table[:3])
    close(results.get_prediction(table[:3]).summary_frame(), rates.iloc[:, -4:])
    close(effects.predictions(results, newdata=table[["x", "k"]][:3])["estimate"], rates.estimate)
    assert results.model.formula == "y ~ ns(x, df=3) + factor(k)"


def test_the_forms_of_new_data(table):
    ours, theirs = both(table)
    right, design = theirs.predict(NEW), np.array([[1, 0.5, 0, 1], [1, -1, 0, 0], [1, 2, 1, 0]])
    named = pd.DataFrame(design, columns=ours.params.index).iloc[:, ::-1]
    for given in (
        NEW.to_dict("list"),
        NEW.to_records(),
        design,
        design.tolist(),
        named,
        pd.DataFrame(design),
    ):
        close(ours.predict(given), right)
    close(ours.predict(NEW.iloc[0]), right[:1])
    close(ours.predict(NEW.assign(x=[0.5, np.nan, 2])), right.mask(NEW.g == "a"))
    close(ours.model.offset, np.log(table.t))
    with pytest.raises(pr.DataError, match="level that the fit has not seen"):
        ours.predict(NEW.assign(g="z"))
    with pytest.raises(pr.DataError, match="must give 'g'"):
        ours.predict(NEW[["x", "k"]])


def test_fitting_again_and_saving_without_data(table, tmp_path):
    ours, theirs = both(table)
    close(*(r.model.fit(cov_type="HC0").get_prediction(NEW).se for r in (ours, theirs)))
    close(*(r.model.fit_constrained("x = 0.2").predict(NEW) for r in (ours, theirs)))
    ours.save(tmp_path / "glm.pickle", remove_data=True)
    loaded = sm.load(tmp_path / "glm.pickle")
    close(loaded.predict(NEW), theirs.predict(NEW))
    assert loaded.model.data.frame is None


def test_aliased_columns(table):
    with pytest.warns(pr.FitWarning, match="Aliased"):
        fit = pr.fit("y ~ x + g + z", table.assign(z=2 * table.x), person_time="t")
    ours, theirs = fit.to_statsmodels(), both(table)[1]
    close(ours.predict(NEW.assign(z=2 * NEW.x)), theirs.predict(NEW))
    close(ours.t_test_pairwise("g").result_frame, theirs.t_test_pairwise("g").result_frame)
    with pytest.raises(pr.FitError, match="aliased 'z'"):
        ours.predict(NEW.assign(z=0))
    with pytest.warns(pr.FitWarning, match="no Wald test of 'z'"):
        assert ours.wald_test_terms().table.pvalue.isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("empty", ["a", "b"])
def test_a_rate_of_zero(table, empty, effects):
    with pytest.warns(pr.FitWarning, match="no events"):
        fit = pr.fit("y ~ x + g", table.assign(y=table.y * (table.g != empty)), person_time="t")
    rest, new = table[table.g != empty].astype({"g": str}), NEW[NEW.g != empty]
    ours, theirs = fit.to_statsmodels(), both(rest)[1]
    close(ours.get_prediction(new).summary_frame(), theirs.get_prediction(new).summary_frame())
    for name, value in ours.params.items():
        # A name is that of a finite coefficient, or spells out a contrast of infinite ones.
        close(value, fit.params[name]) if name in fit.params else close(
            abs(value), abs(contrast(theirs, name))
        )
    for ask in (
        lambda: ours.predict(NEW),
        ours.get_margeff,
        lambda: ours.t_test_pairwise("g"),
        lambda: effects.avg_predictions(ours),
    ):
        with pytest.raises(pr.FitError, match="of 0|is 0"):
            ask()


def contrast(results, name):
    intercept, ratio = results.params[["Intercept", "g[T.c]"]]
    known = {"Intercept + g[T.b]": intercept, "Intercept + g[T.c]": intercept + ratio}
    known |= {"g[T.c] - g[T.b]": ratio, "g[T.b] - g[T.c]": ratio}
    known |= {"g[T.b] + Intercept": intercept, "g[T.c] + Intercept": intercept + ratio}
    return known[name]


@pytest.mark.parametrize("options", [{}, {"variance": "robust"}, {"weights": "w"}])
def test_follow_up(make_people, follow, options):
    cohort = follow(make_people()).split(time=[0, 2, 5, np.inf])
    fit = pr.fit("~ band(time) * sex + ns(bmi, df=2)", cohort, **options)
    results, new = fit.to_statsmodels(), make_people()[["sex", "bmi"]][:4].assign(time=[1, 3, 4, 9])
    close(results.get_prediction(new).summary_frame(), fit.predict_rate(new).iloc[:, -4:])
    close(results.cov_params(), fit.cov_params())
    rows = results.model.data.frame
    close(results.predict(rows, exposure=rows.person_time), results.fittedvalues)


def test_follow_up_is_the_glm_of_its_cells(make_people, follow):
    cohort = follow(make_people()).split(time=[0, 2, 4, 6, 9, 13])
    ours, cells = pr.fit("~ time + sex", cohort).to_statsmodels(), pd.DataFrame(cohort.tabulate("sex"))
    glm = smf.glm("events ~ time + sex", cells, family=sm.families.Poisson(), exposure=cells.person_time)
    close(*(r.get_margeff().summary_frame().sort_index() for r in (ours, glm.fit(tol=1e-13))))
