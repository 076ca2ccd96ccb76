import math

import numpy as np
import pytest
from scipy import integrate, stats

import poissonrate as pr

LAWS = {
    "gompertz": (stats.gompertz(5e-4, scale=10), 0, 110),
    "falling weibull": (stats.weibull_min(0.5, scale=4), 0, 30),
    "rising weibull": (stats.weibull_min(3, scale=4), 0, 12),
    "lognormal": (stats.lognorm(0.6, scale=3), 0, 40),
    "uniform": (stats.uniform(90, 10), 90, 100),
    "root": (stats.beta(1, 0.5, 50, 30), 50, 80),
    "rare": (stats.weibull_min(2, scale=1e3), 0, 10),
}


@pytest.mark.parametrize("given", ["hazard", "survival"])
@pytest.mark.parametrize("name", LAWS)
def test_every_quantity_to_a_millionth(name, given):
    law, first, last = LAWS[name]
    function = law.sf if given == "survival" else lambda t: np.exp(law.logpdf(t) - law.logsf(t))
    curve = pr.Hazard.from_function(first, last, **{given: function})
    times = first + (last - first) * np.array([0.04, 0.3, 0.77, 0.999])

    def close(table, expected):
        np.testing.assert_allclose(table.estimate, expected, rtol=1e-6, atol=1e-12)

    close(curve.cumulative_hazard(times), -law.logsf(times))
    close(curve.survival([*times, last]), law.sf([*times, last]))
    close(curve.rate(times), law.pdf(times) / law.sf(times))
    close(curve.density(times), law.pdf(times))
    close(curve.quantile(law.cdf(times[:2])), times[:2])
    for start in (first, times[2]):
        area = integrate.quad(lambda t, start=start: law.sf(t) / law.sf(start), start, last, epsrel=1e-10)[0]
        close(curve.life_expectancy(last, start=start), area)
        close(curve.average_rate(last, start=start), (1 - law.sf(last) / law.sf(start)) / area)


@pytest.mark.parametrize(
    "function", [{"hazard": lambda t: 1 / (100 - t)}, {"survival": lambda t: 10 - t / 10}]
)
def test_where_nobody_is_left(function):
    curve = pr.Hazard.from_function(90, 100, **function)
    assert curve.cumulative_hazard([100, 105]).estimate.tolist() == [np.inf, np.inf]
    assert curve.rate([90, 100]).estimate.tolist() == pytest.approx([0.1, np.inf], rel=1e-6)
    assert curve.density([100, 101]).estimate.tolist() == pytest.approx([0.1, 0], rel=1e-4)
    assert curve.life_table().life_expectancy.tolist() == pytest.approx(np.arange(10, 0, -1) / 2, rel=1e-6)
    assert not curve.risk().isna().any().any()
    with pytest.raises(pr.DataError, match="Nobody is left"):
        curve.risk(100, start=100)


def test_functions_of_one_number_constants_and_jumps():
    risks = [
        pr.Hazard.from_function(0, 10, hazard=function).cumulative_hazard(10).estimate.item()
        for function in (
            lambda t: math.exp(-t),
            lambda t: 0.3,
            lambda t: 0.1 if t < 3.3 else 0.2,
            lambda t: 0,
        )
    ]
    assert risks == pytest.approx([1 - math.exp(-10), 3, 1.67, 0], rel=1e-8)


def test_with_other_hazards():
    uniform, constant = pr.Hazard.from_function(0, 10, hazard=lambda t: 1 / (10 - t)), pr.Hazard([0, 20], 0.1)
    expected = 1 - np.exp(-np.array([0.4, 1]))
    found = pr.CompetingRisks({"old age": uniform, "other": constant}).cumulative_incidence([4, 10])
    assert found.estimate[:2].tolist() == pytest.approx(expected, rel=1e-6)
    states = pr.MultiState({("alive", "old age"): uniform, ("alive", "other"): constant}).probabilities(
        [4, 10]
    )
    assert states.estimate[2:4].tolist() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("stop", "functions", "message"),
    [
        (1, {}, "either hazard= or survival="),
        (1, {"hazard": np.exp, "survival": np.cos}, "either hazard= or survival="),
        (np.inf, {"hazard": np.exp}, "must be finite"),
        (3, {"hazard": np.cos}, "not negative"),
        (1, {"hazard": lambda t: 1 / t}, "no finite integral"),
        (1, {"survival": np.exp}, "between 0 and 1"),
        (1, {"survival": lambda t: (1 + t) / 2}, "never rise"),
        (2, {"survival": lambda t: np.maximum(1 - t, 0)}, "already 0 at 1"),
    ],
)
def test_refusals(stop, functions, message):
    with pytest.raises(pr.DataError, match=message):
        pr.Hazard.from_function(0, stop, **functions)
