"""Penalised fits beside mgcv's gam, and beside the restricted likelihood worked out plainly."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import poissonrate as pr

REFERENCE = Path(__file__).parents[1] / "reference"
SCRIPT = runpy.run_path(str(REFERENCE / "smooths.py"))
GAM = json.loads((REFERENCE / "smooths.json").read_text())


@pytest.mark.filterwarnings("ignore:The basis of")
@pytest.mark.parametrize("name", SCRIPT["NAMES"])
def test_a_fit_agrees_with_gam(name):
    case, gam = SCRIPT["case"](name), GAM[name]
    fit = case.fit()
    rates, smooths = fit.predict_rate(case.new), fit.smooths()
    assert_allclose(np.log(rates.estimate), gam["log_rate"], atol=2e-5)
    assert_allclose(rates.std_error / rates.estimate, gam["std_error"], rtol=1e-4)
    assert_allclose([fit.edf, *smooths.edf], [gam["edf"], *gam["term_edf"]], rtol=1e-5, atol=3e-4)
    assert_allclose([fit.dispersion, fit.theta], [gam["dispersion"], gam["theta"] or np.inf], rtol=1e-4)
    assert fit.params["Intercept"] == pytest.approx(gam["intercept"], abs=1e-5)
    assert_allclose(smooths.std_dev.dropna() ** 2, np.square(gam["std_dev"]), atol=1e-5)
    # gam tests a wholly penalised curve as a random effect, and finds small p-values only roughly.
    theirs = np.array(gam["p_value"], dtype=float)
    ours = smooths.p_value[smooths.std_dev.isna()].to_numpy()
    assert_allclose(ours[~np.isnan(theirs)], theirs[~np.isnan(theirs)], rtol=1e-3, atol=3e-5)


def test_an_excess_model_minimises_the_restricted_likelihood():
    rng = np.random.default_rng(0)
    group, known = np.arange(60) % 12, rng.uniform(2, 8, 60)
    events = rng.poisson(known + np.exp(2 + rng.normal(0, 0.5, 12)[group]))
    rows = pd.DataFrame({"d": events, "y": 1.0, "e": known, "g": group})
    fit = pr.fit("d ~ (1 | g)", rows, person_time="y", expected="e", excess=True)
    design = np.column_stack([np.ones(60), np.eye(12)[group]])

    def laplace(log_sd):
        penalty = np.diag([0, *[np.exp(-2 * log_sd)] * 12])
        b = np.append(2.0, np.zeros(12))
        for _ in range(60):
            excess = np.exp(design @ b)
            share = excess / (known + excess)
            information = design.T * (excess - events * share * (1 - share)) @ design + penalty
            b = b + np.linalg.solve(information, (events * share - excess) @ design - penalty @ b) / 2
        misfit = excess.sum() - events @ np.log(known + excess) + b @ penalty @ b / 2
        return misfit + np.linalg.slogdet(information)[1] / 2 + 12 * log_sd, b, information

    best = optimize.minimize_scalar(lambda x: laplace(x)[0], bounds=(-2, 0), options={"xatol": 1e-8})
    _, coefficients, information = laplace(best.x)
    smooth = fit.smooths().iloc[0]
    assert smooth.std_dev == pytest.approx(np.exp(best.x), rel=1e-5)
    assert_allclose(fit.params, coefficients, atol=1e-5)
    assert_allclose(fit.cov_params(), np.linalg.inv(information), atol=1e-6)
    assert smooth.statistic == pytest.approx(2 * (laplace(-12)[0] - best.fun), abs=1e-4)
