"""Small tables whose likelihood has several peaks or ridges.

The expected values are from `best` in tests/reference/brute_force.py, which climbs the written-out likelihood
with scipy from many starts; a limit is the root of its profile.
"""

from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import poissonrate as pr
from poissonrate.estimation.additive import _landscape
from poissonrate.model._coefficients import model_of
from poissonrate.model._inference import infer

pytestmark = pytest.mark.filterwarnings("ignore::poissonrate.FitWarning")

OPEN = [-inf, inf]
REVIVED = {"d": [5, 8, 12, 7, 2], "y": 10, "e": 4, "x": [-1, 0, 1, -1, 1], "a": [0, 0, 0, 1, 1]}
SECOND_RIDGE = {
    "d": [2, 3, 8, 3, 3, 1, 5, 0, 9, 6],
    "y": [12, 5, 20, 10, 11, 8, 9, 10, 16, 20],
    "e": [2.1, 0.3, 0.7, 0.9, 1.8, 0.7, 1.5, 1, 2.1, 2.9],
    "x": [-0.3, -0.7, -0.1, 0.8, -0.4, -0.8, -0.6, -0.9, -0.6, -0.9],
}
EXCESS = {
    "a group without excess comes alive": (
        "x + a",
        REVIVED,
        -10.66003,
        [[-inf, -0.2979], [-0.1626, inf], [-inf, -0.4050]],
    ),
    "a second ridge goes further": (
        "x + I(x^2)",
        SECOND_RIDGE,
        -21.07537,
        [[-2.1874, -0.5089], [-5.3715, 1.1089], [-6.5168, 0.5955]],
    ),
    "every coefficient is infinite": (
        "x + b + c",
        {
            "d": [1, 0, 1, 2, 2, 0, 1, 2],
            "y": [8, 7, 9, 20, 16, 12, 17, 5],
            "e": [0.9, 0.5, 0.6, 1, 1.1, 1.2, 2.4, 0.3],
            "x": [-0.4, -0.7, -0.3, -0.7, 0.4, 0.2, 1, 0.3],
            "b": [0, 0, 1, 0, 0, 1, 0, 1],
            "c": [1, 0, 0, 0, 1, 0, 0, 0],
        },
        -9.64757,
        [[-inf, -3.2982], [-2.0984, inf], [-0.3216, inf], OPEN],
    ),
    "the highest peak is heaped inside the range": (
        "x + I(x^2)",
        {
            "d": [5, 23, 13, 23, 5, 12, 11, 6, 33, 3],
            "y": [8, 15, 7, 17, 14, 16, 8, 7, 17, 8],
            "e": [5.2, 24.9, 8.7, 18.8, 5.2, 9.1, 10.3, 9.1, 29.7, 2.8],
            "x": [-0.3, 0.5, 0.9, -0.8, 1, -0.1, -0.3, 0.6, 0.1, -0.2],
        },
        -22.70467,
        [OPEN, OPEN, OPEN],
    ),
}
ERR = {
    "a profile dips and then falls": (
        "x",
        "z + v",
        {
            "d": [0, 0, 0, 1, 2, 0, 0, 1],
            "y": [6, 16, 14, 10, 17, 10, 5, 17],
            "x": [0.9, -0.1, -0.6, -0.6, 0.5, -1, -0.6, -0.5],
            "z": [0, 1, 1, 4, 0.5, 0, 4, 0],
            "v": [0, 0, 0, 0, 0, 0.5, 2, 0.2],
        },
        {1: [-1.2773, 6.1838]},
    ),
    "a second ridge has no end": (
        "x",
        "z + v",
        {
            "d": [0, 0, 2, 2, 0, 1],
            "y": [5, 9, 18, 7, 7, 14],
            "x": [0, -0.7, -0.8, 0.8, 1, 0.3],
            "z": [4, 4, 4, 1, 1, 1],
            "v": [0, 1, 1, 0.5, 4, 0],
        },
        {0: [-inf, -0.0575], 3: OPEN},
    ),
    "the other dose runs off to infinity": (
        "x",
        "z + v",
        {
            "d": [2, 0, 15, 0, 0, 0],
            "y": [12, 12, 7, 8, 20, 15],
            "x": [1, 0.1, -1, -0.3, 0.6, 0.1],
            "z": [1, 0, 4, 0, 0, 0.2],
            "v": [0, 0.2, 1, 0.2, 0, 4],
        },
        {3: [-5, inf]},
    ),
    "a second peak in the dose": (
        "x",
        "z",
        {
            "d": [1, 1, 0, 0, 3, 0, 0],
            "y": [16, 13, 8, 17, 14, 5, 18],
            "x": [0.6, -0.9, 2.3, 0.4, 0.7, -0.8, -0.1],
            "z": [0.2, 0, 4, 0.5, 1, 0, 0.2],
        },
        {0: [-6.7470, -2.0518], 2: [-0.25, 261.4]},
    ),
    "the highest dose is in a group without events": (
        "b + c",
        "z",
        {
            "d": [0, 1, 0, 0, 0, 1],
            "y": [14, 20, 5, 6, 12, 5],
            "b": [0, 1, 0, 1, 0, 0],
            "c": [1, 0, 0, 0, 1, 0],
            "z": [4, 0.2, 0, 2, 1, 1],
        },
        {0: [-inf, -0.7016], 2: [-inf, 1.6754], 3: [-0.25, inf]},
    ),
}


def excess_fit(terms, rows):
    return pr.fit(f"d ~ {terms}", pd.DataFrame(rows), person_time="y", expected="e", excess=True)


@pytest.mark.parametrize("case", EXCESS)
def test_excess(case):
    terms, rows, height, limits = EXCESS[case]
    fit = excess_fit(terms, rows)
    assert fit.llf == pytest.approx(height, abs=1e-5)
    np.testing.assert_allclose(fit.conf_int(method="profile"), limits, atol=2e-4)


HEAPED = "the highest peak is heaped inside the range"
TWO_PEAKS = {
    "d": [3, 3, 7, 12, 3, 7, 6],
    "y": [18, 11, 5, 20, 9, 15, 12],
    "e": [5.1, 2.4, 2.7, 11.1, 5.3, 5.8, 6],
    "x": [0.3, 0.2, -0.7, -0.5, 0.8, -0.6, 0.5],
    "w": [0, 1, 0.7, 0.3, 0.1, -0.8, -0.1],
}


def strong(rows):
    x = np.linspace(-1, 1, rows)
    events = np.random.default_rng(0).poisson(8 + 10 * np.exp(x / 5))
    return pd.DataFrame({"x": x, "y": 20, "e": 8, "d": events, "g": "strong"})


def own_height(fit, rows):
    """The log-likelihood of the first rows alone."""
    means = np.array(rows["d"]) - fit.residuals("response")[: len(rows["d"])]
    return stats.poisson.logpmf(rows["d"], means).sum()


@pytest.mark.parametrize("size", [1200, 40_000])
@pytest.mark.parametrize("case", ["a second ridge goes further", HEAPED])
def test_a_weak_group_keeps_its_peak_beside_a_large_one(case, size):
    terms, rows, height, _ = EXCESS[case]
    both = pd.concat([pd.DataFrame(rows).assign(g="weak"), strong(size)], ignore_index=True)
    assert own_height(excess_fit(f"g * ({terms})", both), rows) == pytest.approx(height, abs=1e-5)


def test_a_weak_group_keeps_its_limits_beside_a_large_one():
    terms, rows, _, limits = EXCESS["a second ridge goes further"]
    both = pd.concat([pd.DataFrame(rows).assign(g="a"), strong(20_000)], ignore_index=True)
    found = excess_fit(f"g * ({terms})", both).conf_int(method="profile")
    np.testing.assert_allclose(found.loc[["Intercept", "x", "I(x^2)"]], limits, atol=2e-4)


def test_a_weak_group_keeps_its_peak_beside_a_smooth():
    terms, rows, height, _ = EXCESS[HEAPED]
    large = strong(2000).assign(z=np.random.default_rng(1).random(2000))
    both = pd.concat([pd.DataFrame(rows).assign(g="weak", z=0.5), large], ignore_index=True)
    fit = excess_fit(f"g * ({terms}) + s(z, k=5)", both)
    assert own_height(fit, rows) == pytest.approx(height, abs=1e-5)


def test_each_of_many_weak_groups_reaches_its_own_peak():
    terms, rows, height, _ = EXCESS[HEAPED]
    copies = pd.concat([pd.DataFrame(rows).assign(g=name) for name in "abcdefgh"], ignore_index=True)
    assert excess_fit(f"g * ({terms})", copies).llf == pytest.approx(8 * height, abs=1e-4)


def test_a_sharp_peak_need_not_be_the_highest():
    copies = pd.concat([pd.DataFrame(TWO_PEAKS)] * 3000, ignore_index=True)
    copies["x"] += np.linspace(-1e-9, 1e-9, len(copies))
    fit = excess_fit("x + w", copies)
    assert fit.llf / 3000 == pytest.approx(-13.4626286, abs=1e-6)
    np.testing.assert_allclose(fit.params, [-9.98895, -13.36191, 0.69255], atol=2e-3)


def test_the_follow_up_of_a_weak_group_reaches_the_peak_of_its_table():
    terms, rows, _, _ = EXCESS[HEAPED]
    table, draw = pd.DataFrame(rows), np.random.default_rng(0)
    weak = table.loc[table.index.repeat(table.d)].assign(t=lambda r: r.y / r.d, dead=1, g="weak")
    weak = weak.assign(kind=weak.index)
    large = pd.DataFrame({"x": draw.uniform(-1, 1, 40_000), "t": draw.exponential(0.5, 40_000)})
    people = pd.concat([weak, large.assign(dead=1, g="strong", kind=-1)], ignore_index=True)
    rates = pd.DataFrame({"kind": [*table.index, -1], "rate": [*table.e / table.y, 0.5]})
    cohort = pr.FollowUp(people.assign(entry=0.0), entry="entry", exit="t", event="dead")
    fit = pr.fit(f"~ g * ({terms})", cohort, expected=pr.ReferenceRates(rates, rate="rate"), excess=True)
    means = table.e + table.y * fit.predict_rate(table.assign(g="weak")).estimate
    assert stats.poisson.logpmf(table.d, means).sum() == pytest.approx(EXCESS[HEAPED][2], abs=1e-5)


def test_large_counts_with_a_deficit_have_an_excess_of_0():
    rows = {
        "d": [26, 6, 15, 14, 1, 8],
        "y": [25, 15, 15, 28, 7, 17],
        "e": [6.3, 5.9, 4.5, 10.9, 2.4, 8.3],
        "a": [0, 0, 0, 1, 1, 1],
        "g": list("ACB") * 2,
    }
    small = excess_fit("a + g", rows)
    for times in (1e3, 3e3, 1e4, 1e6):
        large = excess_fit("a + g", {**rows, **{name: times * np.array(rows[name]) for name in "dye"}})
        np.testing.assert_allclose(large.params, small.params, atol=1e-6)
    assert small.params["g[T.C]"] == -inf


def test_a_spike_on_one_event_is_refused_by_its_cause():
    draw = np.random.default_rng(3)
    rows = pd.DataFrame({"x": draw.uniform(-1, 1, 40_000), "y": 1, "e": 1e-3, "d": 0})
    rows.loc[:41, "d"] = 1
    with pytest.raises(pr.FitError, match=r"too little excess for .*I\(x\^2\)"):
        excess_fit("x + I(x^2)", rows)


@pytest.mark.filterwarnings("error::poissonrate.FitWarning")
def test_a_rival_peak_is_warned_of_unless_it_is_far_lower():
    with pytest.warns(pr.FitWarning, match="another peak of about the same height.*'w'"):
        excess_fit("x + w", TWO_PEAKS)
    excess_fit("x + w", {**TWO_PEAKS, **{name: 1000 * np.array(TWO_PEAKS[name]) for name in "dye"}})


@pytest.mark.parametrize("weight", [0.01, 1000])
def test_the_scale_of_sampling_weights_hides_no_rival(weight):
    rows = pd.DataFrame(TWO_PEAKS).assign(weight=weight)
    with pytest.warns(pr.FitWarning, match="another peak"):
        pr.fit(
            "d ~ x + w", rows, person_time="y", expected="e", excess=True, weights="weight", variance="robust"
        )


def test_an_empty_level_hides_no_rival():
    empty = pd.DataFrame({"d": [0], "y": 5, "e": 1, "x": 0, "w": 0, "g": "b"})
    with pytest.warns(pr.FitWarning, match="another peak .*'w'"):
        excess_fit("x + w + g", pd.concat([pd.DataFrame(TWO_PEAKS).assign(g="a"), empty], ignore_index=True))


def test_a_steep_peak_at_the_edge_of_large_data():
    draw = np.random.default_rng(1)
    rows = pd.DataFrame({"x": draw.normal(size=40_000), "z": draw.uniform(-1, 1, 40_000), "y": 1, "e": 0.06})
    rows["d"] = draw.poisson(0.062 + 0.15 * np.exp(80 * (rows.z - 1)))
    design = np.column_stack([np.ones(len(rows)), rows.x, rows.z - 1])

    def loss(b):
        return -stats.poisson.logpmf(rows.d, 0.06 + np.exp(design @ b)).sum()

    best = optimize.minimize(loss, [np.log(0.15), 0, 80], method="Nelder-Mead", tol=1e-6)
    assert excess_fit("x + z", rows).llf == pytest.approx(-best.fun, abs=1e-5)


def test_a_weak_band_reaches_its_peak_in_any_order_of_the_rows():
    """Its slope is its own, but it shares the other terms."""
    terms, rows, height, _ = EXCESS[HEAPED]
    bands = strong(3000).assign(g=np.tile(list("abcde"), 600), a=np.random.default_rng(2).random(3000))
    both = pd.concat([pd.DataFrame(rows).assign(g="weak", a=0.5), bands], ignore_index=True)
    formula = f"g * ({terms}) + bs(a, knots=0.5, Boundary.knots=c(0, 1))"
    for seed in range(3):
        found = excess_fit(formula, both.sample(frac=1, random_state=seed)).llf
        assert found - excess_fit(formula, bands).llf == pytest.approx(height, abs=1e-5)


def test_a_smooth_whose_peaks_undo_each_other_is_still_fitted():
    draw = np.random.default_rng(22)
    rows = pd.DataFrame({"x": draw.uniform(-1, 1, 300), "a": draw.integers(0, 2, 300), "y": 1})
    rows["e"], level, size = draw.uniform(1, 4, 300), draw.choice([0.9, 1]), 2 * draw.choice([0.1, 0.3, 1])
    shape = np.exp(draw.normal() * np.sin(3 * rows.x) + draw.normal(0, 0.5) * rows.a)
    with pytest.warns(pr.FitWarning, match=r"another peak .*s\(x"):
        excess_fit("a + s(x, k=6)", rows.assign(d=draw.poisson(rows.e * level + size * shape)))


CURVES = {
    "another peak": (
        "x + I(x^2)",
        {
            "d": [20, 5, 23, 16, 19, 19, 21, 33, 17],
            "y": [9, 7, 18, 19, 13, 17, 20, 17, 8],
            "e": [13.7, 2.6, 19.3, 15.6, 22.8, 22.1, 18, 22.7, 13.4],
            "x": [-0.6, 0.5, 0.7, 0.6, 0.7, -0.5, 1, 0.9, -0.6],
        },
        (0.5, "conf_high", 0.702708),
    ),
    "a ridge without end": (
        "x",
        {
            "d": [25, 5, 6, 6, 24, 6, 20, 26, 37, 18, 12],
            "y": [15, 7, 11, 11, 19, 9, 14, 20, 19, 19, 14],
            "e": [22.9, 4.9, 7, 4.2, 24.5, 3.4, 23.5, 16.6, 26.2, 19.4, 8.7],
            "x": [0.7, 0.6, -0.8, -0.4, -0.5, -0.4, -0.8, 1, 0.1, -1, 0.1],
        },
        (0.7, "conf_low", 0),
    ),
}


@pytest.mark.parametrize("case", CURVES)
def test_a_curve_has_the_limits_of_the_whole_region(case):
    terms, rows, (x, end, limit) = CURVES[case]
    hazard = excess_fit(terms, {**rows, "t": 0}).hazard({"x": x}, along="t", breaks=[0, 2], part="excess")
    assert hazard.cumulative_hazard(1, method="profile")[end].item() == pytest.approx(limit, abs=1e-5)


def test_a_group_comes_alive_in_data_too_large_to_list(monkeypatch):
    monkeypatch.setattr(_landscape, "_LISTED", 0)
    monkeypatch.setattr(_landscape, "_FEW_ROWS", 0)
    terms, rows, _, limits = EXCESS["a group without excess comes alive"]
    np.testing.assert_allclose(excess_fit(terms, rows).conf_int(method="profile"), limits, atol=2e-4)


@pytest.mark.parametrize("case", ERR)
def test_excess_relative_rate(case):
    terms, doses, rows, limits = ERR[case]
    model = model_of(pr.fit(f"d ~ {terms}", pd.DataFrame(rows), person_time="y", err=doses))
    # Only the coefficients that show the difficulty, since each takes a while.
    found = infer(model, model.estimate.coefficients().take(np.array(list(limits))), "profile", 0.05)[2:]
    np.testing.assert_allclose(np.transpose(found), list(limits.values()), atol=2e-4)


def test_a_profile_that_is_open_at_both_ends_can_be_drawn():
    terms, rows, height, _ = EXCESS[HEAPED]
    curve = excess_fit(terms, rows).profile("x", points=5)
    no_excess = stats.poisson.logpmf(rows["d"], rows["e"]).sum()
    assert np.isfinite(curve.value).all()
    assert curve.log_likelihood_ratio.between(no_excess - height - 1e-4, 0).all()
    assert curve.log_likelihood_ratio.max() > -0.01


@pytest.mark.filterwarnings("ignore::poissonrate.DataWarning")
def test_without_events_the_excess_has_the_limit_of_an_empty_cell():
    limits = excess_fit("1", {**REVIVED, "d": 0}).conf_int(method="profile")
    np.testing.assert_allclose(limits, [[-inf, np.log(stats.chi2.ppf(0.95, 1) / 2 / 50)]], atol=1e-6)


def test_a_lone_rate_has_the_same_limits_under_either_link():
    log, identity = (
        pr.fit("d ~ 1", pd.DataFrame(REVIVED), person_time="y", link=link).conf_int(method="profile")
        for link in ("log", "identity")
    )
    np.testing.assert_allclose(identity, np.exp(log), rtol=1e-6)
