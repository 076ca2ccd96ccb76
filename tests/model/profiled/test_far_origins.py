"""What is constant in a risk set cancels, so a covariate's origin is no matter however far off it lies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

BOTH = ["estimate", "std_error"]


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(t, cause == to) ~ z + x:strata(to)",
        "Surv(entry, t, cause == to) ~ z + x * strata(to)",
        "Surv(t, cause == to) ~ z + x:strata(to) + x:log(time)",
        "Surv(entry, t, cause == to) ~ z + x:band(time, [0, 3, 100]) + strata(to)",
    ],
)
def test_cox(d, formula):
    def results(shift):
        fit = pr.cox(formula, pr.grid(d.assign(x=d.x + shift), to=[1, 2]), cluster="id")
        risk = fit.hazard({"x": shift + 0.5, "z": 1, "to": 1}).risk(40)
        parts = fit.tidy()[BOTH], fit.llf, fit.check_proportional().tests.statistic, risk[BOTH]
        return np.concatenate([np.ravel(part) for part in parts])

    assert_allclose(results(2000), results(0), 1e-5)


def test_strata_with_their_own_slopes_are_separate_fits(d):
    d = d.assign(year=2000 + d.x / 3)
    fit = pr.cox("Surv(entry, t, died) ~ year:strata(g)", d)
    alone = [pr.cox("Surv(entry, t, died) ~ x", rows).tidy()[BOTH] for _, rows in d.groupby("g")]
    assert_allclose(fit.tidy()[BOTH], 3 * np.vstack(alone), 1e-6)


def test_fine_gray_in_bands_of_time(d):
    far, near = (
        pr.fine_gray("Surv(t, cause) ~ x", d.assign(x=d.x / 10 + shift), cause=1).check_proportional("x")
        for shift in (2000, 0)
    )
    assert_allclose(far.statistic, near.statistic, 1e-4)
    assert_allclose(far.rate_ratios[BOTH], near.rate_ratios[BOTH], 1e-4)


def test_absorbed_levels(d):
    far, near = (
        pr.fit("died ~ x:g", d.assign(x=d.x / 10 + shift), person_time="t", absorb="g") for shift in (2000, 0)
    )
    assert_allclose(far.tidy()[BOTH], near.tidy()[BOTH], 1e-5)


def test_an_infinite_coefficient_leaves_the_others_finite(d):
    d = d.assign(year=20_000 + d.x * 3, spared=(d.died == 0) & (d.z == 1))
    with pytest.warns(pr.FitWarning, match="no finite estimate: 'spared'. Within"):
        fit = pr.cox("Surv(entry, t, died) ~ spared + year:strata(g)", d)
    without = pr.cox("Surv(entry, t, died) ~ x:strata(g)", d[~d.spared])
    assert_allclose(fit.params, [-np.inf, *without.params / 3], 1e-5)
