"""SMR, excess, identity and err models against their likelihoods, written out on rows split by hand."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import poissonrate as pr

FALL = stats.chi2.ppf(0.95, 1) / 2
AGES = np.arange(50, 100, 5)
TABLE = pd.DataFrame(
    [(a, s, 0.01 * np.exp(0.08 * (a - 50) + 0.3 * (s == "M"))) for a in AGES for s in "FM"],
    columns=["age", "sex", "rate"],
)
RATES = pr.ReferenceRates(TABLE, rate="rate", extrapolate="age")
BASELINE = "band(time, [0, 2, 6])"


def population(age, sex):
    return 0.01 * np.exp(0.08 * (np.minimum(age // 5 * 5, 95) - 50) + 0.3 * (np.asarray(sex) == "M"))


@pytest.fixture(scope="module")
def people():
    """In whole quarters of a year, so that quarters are rows of constant rate."""
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame(
        {"age0": rng.integers(200, 320, n) / 4, "sex": rng.choice(["F", "M"], n), "x": rng.normal(size=n)}
    )
    data = data.assign(g=rng.integers(0, 2, n), w=rng.integers(1, 3, n), dose=rng.choice([0, 1, 3], n))
    rate = population(data.age0, data.sex) + 0.08 * np.exp(0.4 * data.g + 0.2 * data.x) * (
        1 + 0.3 * data.dose
    )
    time = np.ceil(4 * rng.exponential(1 / rate)) / 4
    return data.assign(t=np.minimum(time, 6), d=(time <= 6) * 1)


def follow(people):
    return pr.FollowUp(people, exit="t", event="d", at_entry={"age": "age0"})


@pytest.fixture(scope="module")
def rows(people):
    split = people.loc[people.index.repeat((4 * people.t).astype(int))]
    time = split.groupby(level=0).cumcount() / 4
    split = split.assign(late=time >= 2, D=split.d * (time + 0.25 == split.t), y=0.25, one=1.0)
    return split.assign(ref=population(split.age0 + time, split.sex))


def brute_force(rate, rows, start, weights=1):
    """The maximum, its errors from the observed information, and the log-likelihood function."""

    def each(b):
        return weights * (rows.D * np.log(rate(b).clip(1e-300)) - rows.y * rate(b))

    def loglik(b):
        return each(b).sum()

    best = optimize.minimize(lambda b: -loglik(b), start, method="BFGS").x
    for _ in range(2):
        best = best - np.linalg.solve(approx_hess(best, loglik), approx_fprime(best, loglik, centered=True))
    covariance = np.linalg.inv(-approx_hess(best, loglik))
    scores = approx_fprime(best, lambda b: each(b).groupby(level=0).sum().to_numpy(), centered=True)
    return best, covariance, loglik, covariance @ scores.T @ scores @ covariance


def agree(fit, best, covariance, loglik, robust):
    np.testing.assert_allclose(fit.params, best, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(fit.bse, np.sqrt(covariance.diagonal()), rtol=1e-4)
    np.testing.assert_allclose(fit.update(variance="robust").bse, np.sqrt(robust.diagonal()), rtol=1e-4)
    assert fit.llf == pytest.approx(loglik(best))


def fall_at(loglik, best, k, value):
    others = optimize.minimize(lambda b: -loglik(np.insert(b, k, value)), np.delete(best, k), method="BFGS")
    return loglik(best) + others.fun


@pytest.mark.parametrize("covariate", ["g", "x"])
@pytest.mark.parametrize("excess", [False, True])
def test_ratios_and_excess_against_a_reference(people, rows, covariate, excess):
    fit = pr.fit(f"~ {BASELINE} + {covariate}", follow(people), expected=RATES, excess=excess, weights="w")
    design = rows[["one", "late", covariate]].to_numpy(float)
    join = np.add if excess else np.multiply
    best, _, loglik, _ = found = brute_force(
        lambda b: join(rows.ref, np.exp(design @ b)), rows, [-2, 0, 0], rows.w
    )
    agree(fit, *found)
    assert fall_at(loglik, best, 2, fit.conf_int(method="profile").iloc[2, 1]) == pytest.approx(
        FALL, rel=1e-5
    )
    assert pr.compare(fit.update(f"~ {BASELINE}"), fit).lr_statistic[1] == pytest.approx(
        fit.drop1().lr_statistic[1]
    )
    assert np.isnan(pr.compare(fit.update("~ 1", expected=None, excess=False), fit).p_value[1])
    assert ("Excess rate ratio" if excess else "SMR ratio") in str(fit.summary())
    if not excess:
        assert fit.goodness_of_fit().expected.sum() == pytest.approx(people.w @ people.d)


@pytest.mark.parametrize("excess", [False, True])
def test_dask_and_a_table_give_the_same(people, rows, excess):
    options = {"expected": RATES, "excess": excess}
    fit = pr.fit(f"~ {BASELINE} + g", follow(people), **options)
    lazy = pr.fit(f"~ {BASELINE} + g", follow(dd.from_pandas(people, npartitions=3)), **options)
    np.testing.assert_allclose([*lazy.params, lazy.llf], [*fit.params, fit.llf])
    cells = follow(people).split(time=[0, 2, 6], age=AGES).tabulate(["g", "sex"])
    cells["E"] = cells.person_time * population(cells.age_from, cells.sex)
    for expected in (RATES, "E"):
        table = pr.fit(
            "events ~ band(time) + g", cells, person_time="person_time", expected=expected, excess=excess
        )
        np.testing.assert_allclose([table.params, table.bse], [fit.params, fit.bse], rtol=1e-7)
        counts = table.predict_count().estimate
        assert table.llf == pytest.approx(stats.poisson.logpmf(cells.events, counts).sum())


def test_the_curves_of_an_excess_fit(people, tmp_path):
    fit = pr.fit(f"~ {BASELINE} + g", follow(people), expected=RATES, excess=True)
    fit.save(tmp_path / "fit.json")
    new, edges = {"g": [0, 1], "sex": "M", "age": 62}, np.array([0, 2, 3, 5])
    known = population(62 + edges[:-1], "M")

    def crude(b):
        own = np.exp(b[0] + b[1] * (edges[:-1] >= 2) + b[2])
        total = (own + known) * np.diff(edges)
        return np.sum(own / (own + known) * np.exp(total - np.cumsum(total)) * -np.expm1(-total))

    b, slope = fit.params.to_numpy(), approx_fprime(fit.params.to_numpy(), crude, centered=True)
    net = np.exp(-np.exp(b[0] + b[2]) * (2 + 3 * np.exp(b[1])))
    for model in (fit, pr.load(tmp_path / "fit.json")):
        assert model.hazard({"g": 1}, part="excess").survival(5).estimate.item() == pytest.approx(net)
        assert model.hazard(new).survival(5).estimate[1] == pytest.approx(
            net * np.exp(-known @ np.diff(edges))
        )
        found = model.hazards(new).cumulative_incidence(5).iloc[2]
        assert (found.estimate, found.std_error) == pytest.approx(
            (crude(b), np.sqrt(slope @ fit.cov_params() @ slope))
        )
    averaged = fit.standardize(new).survival(5).estimate.item()
    assert averaged == pytest.approx(fit.hazard(new).survival(5).estimate.mean())
    with pytest.raises(pr.DataError, match="past the last break"):
        fit.hazard(new).survival(20)
    # The population goes on ageing.
    assert fit.hazard(new).rate(20, extrapolate=True).estimate[0] == pytest.approx(
        np.exp(b[0] + b[1]) + population(82, "M")
    )
    lost = [
        pr.lifetime_lost(fit.hazard(new), other, start=0, until=5)
        for other in (RATES.hazard(new, along="time"), fit.hazard(new, part="population"))
    ]
    np.testing.assert_allclose(lost[0].estimate, lost[1].estimate)


def test_the_curve_of_an_smr_fit(people):
    fit = pr.fit("~ 1", follow(people), expected=RATES)
    smr = pr.smr(follow(people), RATES).estimate.item()
    assert fit.predict_rate().estimate.item() == pytest.approx(smr)
    found = fit.hazard({"sex": "F", "age": 62}, along="time").cumulative_hazard(5).estimate.item()
    assert found == pytest.approx(smr * (3 * population(62, "F") + 2 * population(65, "F")))


@pytest.mark.parametrize("terms", ["g", "relevel(factor(g), ref='b')"])
def test_no_excess_is_an_excess_of_0_with_a_profile_limit(terms):
    table = {"g": list("abc"), "d": [30, 8, 20], "E": 10.0, "y": 100}
    with pytest.warns(pr.FitWarning, match="no more events than expected"):
        fit = pr.fit(f"d ~ {terms}", table, person_time="y", expected="E", excess=True)
    found = fit.predict_rate({"g": list("abc")}, method="profile")
    assert found.estimate.tolist() == pytest.approx([0.2, 0, 0.1])
    high = optimize.brentq(lambda r: 8 * np.log(1 + 10 * r) - 100 * r + FALL, 0, 1)
    assert (found.conf_low[1], found.conf_high[1]) == pytest.approx((0, high))
    assert fit.llf == pytest.approx(stats.poisson.logpmf([30, 8, 20], [30, 10, 20]).sum())


@pytest.mark.filterwarnings("ignore:The Identity link")
@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_identity_link_is_the_glm(doctors, unit):
    data = doctors.assign(pyears=doctors.pyears * unit)
    fit = pr.fit("deaths ~ factor(age) + smoker", data, person_time="pyears", link="identity")
    design = np.column_stack([np.ones(10), pd.get_dummies(data.age).iloc[:, 1:], data.smoker]).astype(float)
    family = sm.families.Poisson(sm.families.links.Identity())
    glm = sm.GLM(data.deaths, design * doctors.pyears.to_numpy()[:, None], family).fit(tol=1e-13, maxiter=500)
    np.testing.assert_allclose([fit.params * unit, fit.bse * unit], [glm.params, glm.bse], rtol=1e-5)
    assert (fit.llf, fit.deviance) == pytest.approx((glm.llf, glm.deviance))
    assert "Rate difference" in str(fit.summary())
    slope = 10 * np.array([2, 1, 0, 0, 0, 2])
    found = fit.hazard({"smoker": 1}).cumulative_hazard(55).iloc[0]
    expected = slope @ glm.params, np.sqrt(slope @ glm.cov_params() @ slope)
    assert (found.estimate * unit, found.std_error * unit) == pytest.approx(expected, rel=1e-5)
    ratio = fit.rate_ratio({"smoker": 1, "age": 40}, {"smoker": 0}).estimate.item()
    assert ratio == pytest.approx(1 + glm.params.iloc[-1] / glm.params.iloc[0], rel=1e-5)


def test_a_rate_difference_on_the_edge():
    """The line through 0 at x = 0 fits best: its slope is Σ d / Σ x·y."""
    table = {"x": [0, 1, 2], "d": [0, 2, 12], "y": 10}
    with pytest.warns(pr.FitWarning, match="edge of the valid rates"):
        fit = pr.fit("d ~ x", table, person_time="y", link="identity")
    assert fit.params.tolist() == pytest.approx([0, 14 / 30], abs=1e-7) and fit.bse.isna().all()

    def loglik(a, b):
        return 2 * np.log(a + b) + 12 * np.log(a + 2 * b) - 30 * a - 30 * b

    limits = fit.conf_int(method="profile").to_numpy()
    assert limits[0, 0] == pytest.approx(0, abs=1e-7)
    at_limits = [(lambda b: -loglik(limits[0, 1], b)), *((lambda a, b=b: -loglik(a, b)) for b in limits[1])]
    for loss in at_limits:
        least = optimize.minimize_scalar(loss, bounds=(0, 2), options={"xatol": 1e-10}).fun
        assert loglik(0, 14 / 30) + least == pytest.approx(FALL, rel=1e-5)


def test_an_excess_relative_rate_on_follow_up(people, rows, tmp_path):
    fit = pr.fit(f"~ {BASELINE} + x", follow(people), err="dose + I(dose^2)")
    design, dose = rows[["one", "late", "x"]].to_numpy(float), rows.dose
    agree(
        fit,
        *brute_force(
            lambda b: np.exp(design @ b[:3]) * (1 + b[3] * dose + b[4] * dose**2), rows, [-2, 0, 0, 0, 0]
        ),
    )
    assert list(fit.params.index[-2:]) == ["err[dose]", "err[I(dose^2)]"]
    assert pr.compare(fit.update(err="dose"), fit).lr_df[1] == 1
    fit.save(tmp_path / "fit.json")
    b, new = fit.params.to_numpy(), {"x": 0, "dose": 2}
    for model in (fit, pr.load(tmp_path / "fit.json")):
        rate, curve = model.predict_rate(new | {"time": 1}), model.hazard(new).rate(1)
        assert rate.estimate.item() == pytest.approx(np.exp(b[0]) * (1 + 2 * b[3] + 4 * b[4]))
        np.testing.assert_allclose(rate[["estimate", "std_error"]], curve[["estimate", "std_error"]])
    profiled = (
        fit.predict_rate(new | {"time": 1}, method="profile"),
        fit.hazard(new).rate(1, method="profile"),
    )
    np.testing.assert_allclose(*(table[["conf_low", "conf_high"]] for table in profiled), rtol=1e-5)


@pytest.mark.parametrize(("unexposed", "exposed"), [(20, 45), (1, 30), (12, 0)])
def test_profile_limits_of_an_err_are_those_of_the_rate_ratio(unexposed, exposed, recwarn):
    table = {"dose": [0, 2], "d": [unexposed, exposed], "y": [10, 15]}
    fit, plain = (
        pr.fit("d ~ 1", table, person_time="y", err="dose"),
        pr.fit("d ~ dose", table, person_time="y"),
    )
    assert any("edge of the valid" in str(w.message) for w in recwarn) == (not exposed)
    ratio = np.exp(2 * plain.conf_int(method="profile").loc["dose"].to_numpy())
    np.testing.assert_allclose(fit.conf_int(method="profile").loc["err[dose]"], (ratio - 1) / 2, rtol=1e-6)
    found = fit.rate_ratio({"dose": 2}, {"dose": 0}, method="profile")
    np.testing.assert_allclose(found[["conf_low", "conf_high"]].iloc[0], ratio, rtol=1e-6, atol=1e-7)


def test_an_err_without_an_upper_limit():
    table = pd.DataFrame({"dose": [1, 2, 3], "d": [4, 6, 8], "y": 10})
    fit = pr.fit("d ~ 1", table, person_time="y", err="dose")
    low, high = fit.conf_int(method="profile").loc["err[dose]"]

    def profile(gamma):
        shares = 1 + gamma * table.dose
        return table.d @ np.log(shares / shares.sum())

    assert (fit.params["err[dose]"], high) == (pytest.approx(1), np.inf)
    assert profile(1) - profile(low) == pytest.approx(FALL)
    assert fit.rate_ratio({"dose": 1}, {"dose": 0}, method="profile").conf_high.item() == np.inf
    with pytest.raises(pr.FitError, match="no finite estimate"):
        fit.update(data=table.assign(d=[1, 6, 20]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"excess": True}, "as expected="),
        ({"link": "identity", "err": "smoker"}, "cannot be combined"),
        ({"err": "smoker", "family": "negbin"}, 'variance="quasi"'),
        ({"expected": TABLE}, "must be a ReferenceRates"),
    ],
)
def test_what_cannot_be_combined(doctors, options, message):
    with pytest.raises(pr.DataError, match=message):
        pr.fit("deaths ~ age", doctors, person_time="pyears", **options)


@pytest.mark.parametrize(
    ("options", "formula", "label", "term"),
    [
        ({"link": "identity"}, "deaths ~ factor(age) + smoker", "Rate difference", "smoker"),
        ({"err": "smoker"}, "deaths ~ factor(age)", "Excess relative rate", "err[smoker]"),
    ],
)
def test_forest_plots_show_what_adds_on_a_plain_axis(options, formula, label, term, tmp_path):
    fit = pr.fit(formula, pr.datasets.doctors(), person_time="pyears", **options)
    axes = fit.tidy().plot(ax=Figure().subplots())
    assert (axes.get_xlabel(), axes.get_xscale()) == (f"{label} (95% CI)", "linear")
    assert any(fit.params[term] in np.asarray(line.get_xdata(), dtype=float) for line in axes.lines)
    pr.report(fit, path=tmp_path / "fit.html")
    assert f"{label}s with 95% Wald limits" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_limits_of_other_terms_where_the_err_is_best_at_infinity():
    cells = pd.DataFrame({"g": [0, 1, 0, 1, 0], "z": [0.7, 0.65, 0.44, 3.4, 8.15], "d": [6, 4, 3, 4, 41]})
    cells["y"] = [7.188, 8.966, 5.025, 1.804, 8.13]
    fit = pr.fit("d ~ g", cells, person_time="y", err="z")
    limits = fit.conf_int(method="profile")

    def profile(ratio):
        """Rates in proportion to z + shift, where the shift 1/γ may be 0."""
        means = (cells.y * np.exp(ratio * cells.g)).to_numpy() * np.add.outer(
            np.linspace(0, 5, 5001), cells.z.to_numpy()
        )
        means *= cells.d.sum() / means.sum(axis=1, keepdims=True)
        return stats.poisson.logpmf(cells.d.to_numpy(), means).sum(axis=1).max()

    assert limits.loc["err[z]"].iloc[1] == np.inf
    assert [fit.llf - profile(limit) for limit in limits.loc["g"]] == pytest.approx([FALL, FALL], abs=1e-3)
