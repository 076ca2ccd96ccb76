"""The score test of proportional hazards beside cox.zph. tests/reference/proportional.R wrote the values."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import poissonrate as pr

R = json.loads((Path(__file__).parents[2] / "reference" / "proportional.json").read_text())
PLAIN = "Surv(t, died) ~ x + z + g"
FITS = {
    "plain": (PLAIN, {}),
    "late": ("Surv(entry, t, died) ~ x + z + strata(g)", {}),
    "weighted": ("Surv(entry, t, died) ~ x + z", {"weights": "w"}),
    "crossed": ("Surv(t, died) ~ z + x:strata(g)", {}),
}


def same_tests(fit, expected):
    for name, table in expected.items():
        found = fit.check_proportional(transform=(lambda t: np.log(t + 20)) if name == "own" else name)
        assert_allclose(found.tests[["statistic", "df", "p_value"]], table, 1e-6)
        assert_allclose([found.statistic, found.df, found.p_value], table[-1], 1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", FITS)
def test_as_cox_zph(d, ties, name):
    fit = pr.cox(FITS[name][0], d, ties=ties, **FITS[name][1])
    same_tests(fit, R[ties][name])
    if name != "weighted":
        found = fit.check_proportional().residuals
        ordered = [own.to_numpy()[np.lexsort((own, found.index))] for _, own in found.items()]
        assert_allclose(np.transpose(ordered), np.array(R[ties]["residuals"][name], dtype=float), atol=1e-6)


def test_the_smooth_is_that_of_the_plot_in_r(d):
    expected = pd.DataFrame(R["smooth"], columns=["time", "value", "error"], dtype=float)
    found = pr.cox(PLAIN, d).check_proportional("x", transform="km").rate_ratios.merge(expected)
    assert len(found) > 20
    assert_allclose(
        [np.log(found.estimate), found.std_error / found.estimate], [found.value, found.error], 1e-6
    )


def test_effects_in_bands_and_fine_gray(d):
    banded = pr.cox("Surv(t, died) ~ z + x:band(time, [0, 15, 90])", d)
    same_tests(banded, R["bands"])
    early = banded.check_proportional().residuals.iloc[:, 1]
    assert (early.notna() == (early.index <= 15)).all()
    same_tests(pr.fine_gray("Surv(entry, t, cause) ~ x + z", d, cause=1), R["fine_gray"])


def test_robust_variance_gives_the_robust_test(d):
    found = pr.cox(FITS["late"][0], d, weights="p", cluster="site").check_proportional(transform="log")
    assert found.method == "robust score"
    assert_allclose(found.tests.statistic, R["robust"], 1e-6)
    tenfold = pr.cox(FITS["late"][0], d.assign(p=10 * d.p), weights="p", cluster="site")
    pd.testing.assert_frame_equal(tenfold.check_proportional(transform="log").rate_ratios, found.rate_ratios)


def test_weights_count_as_copies(d):
    copies = pr.cox(PLAIN, d.loc[d.index.repeat(2)].drop(columns="id"), ties="breslow").check_proportional(
        transform="log"
    )
    found = pr.cox(PLAIN, d.assign(w=2), weights="w", ties="breslow").check_proportional(transform="log")
    assert_allclose(found.tests.statistic, copies.tests.statistic, 1e-7)
    assert_allclose(np.sort(found.residuals.x), np.sort(copies.residuals.x)[::2], 1e-7)


@pytest.mark.parametrize("transform", ["km", "rank"])
def test_storage_origin_and_aliases_change_nothing(d, transform):
    cohort = pr.FollowUp(d.assign(moment=7.0, x=2000 + d.x, twin=d.z), exit="t", event="died", id="id")
    with pytest.warns(pr.FitWarning, match="aliased"):
        fit = pr.cox("~ x + z + twin + g", cohort.cut("moment", "after").split(time=[0, 3, 20, 99]))
    same_tests(fit, {transform: R["efron"]["plain"][transform]})


def test_one_term(d):
    found = pr.cox(PLAIN, d).check_proportional("g", transform="km")
    assert (found.term, found.df, list(found.residuals)) == ("g", 2, ["g[T.b]", "g[T.c]"])
    assert_allclose(found.statistic, R["efron"]["plain"]["km"][2][0], 1e-6)
    assert repr(pickle.loads(pickle.dumps(found))).startswith("Score tests of a trend with time")


def test_a_trend_that_the_model_has_is_not_tested(d):
    fit = pr.cox("Surv(t, died) ~ x + x:log(time)", d)
    with pytest.warns(pr.FitWarning, match="no test of 'x': the model has that trend"):
        assert fit.check_proportional(transform="log").tests.df.tolist() == [0, 1, 1]
    assert fit.check_proportional().tests.df.tolist() == [1, 1, 2]


def test_a_first_risk_set_of_one_blinds_km(d):
    lone = pd.concat([d.assign(entry=d.entry + 5, t=d.t + 5), d[:1].assign(entry=0, t=1, died=1)])
    fit = pr.cox("Surv(entry, t, died) ~ x", lone)
    with pytest.warns(pr.FitWarning, match="blind to later"), pytest.warns(pr.FitWarning, match="no test"):
        fit.check_proportional()
    assert fit.check_proportional(transform="rank").df == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "sqrt"}, "transform must be"),
        ({"transform": lambda t: 1.0}, "one number for each"),
        ({"transform": lambda t: np.log(t - 1)}, "not finite at the event times 1"),
        ({"transform": lambda t: t > 999}, "one value at all"),
        ({"breaks": [5]}, "Name the term"),
        ({"along": "age"}, "lie along 'time'"),
        ({"term": "y", "transform": "km"}, "not a term"),
        ({"alpha": 0.95}, "alpha"),
    ],
)
def test_refusals(d, options, message):
    with pytest.raises(pr.DataError, match=message):
        pr.cox(PLAIN, d).check_proportional(**options)


def test_fits_that_have_no_such_test(d, tmp_path):
    with pytest.raises(pr.DataError, match="no coefficients"):
        pr.cox("Surv(t, died) ~ 1", d).check_proportional()
    with pytest.warns(pr.FitWarning), pytest.raises(pr.FitError, match="finite coefficients"):
        pr.cox(PLAIN, d.assign(died=d.died * (d.g != "c"))).check_proportional()
    rates = pr.fit("Surv(t, died) ~ band(time, [0, 10, 90]) + z", d)
    for options in ({}, {"term": "z", "transform": "km"}):
        with pytest.raises(pr.DataError, match=r"check_proportional\('z'\)"):
            rates.check_proportional(**options)
    pr.cox(PLAIN, d).save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="check_proportional"):
        pr.load(tmp_path / "fit.json").check_proportional()


def test_the_plot_reads_in_time_and_is_spaced_by_the_transform(d):
    fit = pr.cox(PLAIN, d)
    found = fit.check_proportional(transform="log")
    axes = found.plot()
    assert [ax.get_title() for ax in axes] == list(fit.params.index)
    assert_allclose(
        axes[0].collections[0].get_offsets(), np.c_[found.residuals.index, np.exp(found.residuals.x)]
    )
    assert_allclose(axes[0].xaxis.get_transform().transform([2, 4]), np.log([2, 4]))
    one = fit.check_proportional("z", transform="identity").plot(residuals=False)
    assert (len(one.collections), one.get_xscale(), one.get_yscale()) == (1, "linear", "log")
    with pytest.raises(pr.DataError, match="4 coefficients and 1 Axes"):
        found.plot(one)
    pyplot.close("all")
