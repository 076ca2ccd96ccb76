"""Profile limits against closed forms, and against a search that shares no code with ours."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import poissonrate as pr

FALL = special.ndtri(0.975) ** 2 / 2

# The reference search oversteps its bounds on older scipy, which then clips them.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


def limits(table):
    return table[["conf_low", "conf_high"]].to_numpy().squeeze()


def rate_limits(events, person_time, fall=FALL):
    """The roots of d·log(μ/d) − μ + d = −fall, by Lambert's W."""
    return -events * special.lambertw(-np.exp(-1 - fall / events), [0, -1]).real / person_time


def brute_force(function, events, person_time):
    """The extremes of function(rates) over the region of independent counts, in expected counts ≥ 0."""
    events, person_time = np.asarray(events, dtype=float), np.asarray(person_time, dtype=float)

    def room(mean):
        return FALL - special.kl_div(events, mean).sum()

    found = []
    for sign in (-1, 1):
        size = abs(function((events + 0.3) / person_time))
        runs = [
            optimize.minimize(
                lambda mean, sign=sign, size=size: -sign * function(mean / person_time) / size,
                events + push,
                method="SLSQP",
                jac="3-point",
                bounds=[(1e-4 * d, None) for d in events],
                constraints={"type": "ineq", "fun": room},
                options={"ftol": 1e-13, "maxiter": 200},
            )
            for push in np.eye(len(events)) + 0.05
        ]
        found.append(sign * size * max(-run.fun for run in runs if room(run.x) > -1e-8))
    return found


def incidence_and_area(rates, widths):
    """Of rates (causes, bands): the first cause's cumulative incidence, and the area under S."""
    x = rates.sum(0) * widths
    lived = np.exp(x - np.cumsum(x)) * widths * special.exprel(-x)
    return rates[0] @ lived, lived.sum()


def test_one_rate():
    hazard, expected = pr.Hazard.from_counts([0, np.inf], 7, 500), rate_limits(7, 500)
    assert limits(hazard.rate(1, method="profile")) == pytest.approx(expected, rel=1e-8)
    assert limits(hazard.average_rate(9, method="profile")) == pytest.approx(expected, rel=1e-8)
    assert limits(hazard.risk(9, method="profile")) == pytest.approx(-np.expm1(-9 * expected), rel=1e-8)
    assert limits(hazard.survival(9e3, method="profile")) == pytest.approx(
        np.exp(-9e3 * expected[::-1]), 1e-6, 0
    )
    assert limits(hazard.life_expectancy(method="profile")) == pytest.approx(1 / expected[::-1], rel=1e-8)
    assert limits(hazard.quantile(0.5, method="profile")) == pytest.approx(
        np.log(2) / expected[::-1], rel=1e-8
    )
    assert limits(hazard.risk(0, method="profile")).tolist() == [0, 0]


@pytest.mark.parametrize("time", [50, 500 / 7, 100])
def test_extreme_inside_the_region(time):
    """λ·exp(−λt) peaks at λ = 1/t, which is a likely rate here."""
    table, ends = pr.Hazard.from_counts([0, 200], 7, 500).density(time, method="profile"), rate_limits(7, 500)
    assert limits(table) == pytest.approx([min(ends * np.exp(-ends * time)), 1 / time / np.e], rel=1e-7)


def test_no_events_at_all():
    hazard = pr.Hazard.from_counts([0, 1, 3, 4], [0, 0, 0], [100, 80, 41])
    table = hazard.cumulative_hazard([0, 0.5, 1.7, 3, 4], method="profile")
    assert (table.conf_low == 0).all()
    assert table.conf_high.tolist() == pytest.approx(
        FALL * np.array([0, 0.005, 0.01, 0.025, 0.025]), rel=1e-7
    )
    assert limits(hazard.quantile(0.01, method="profile", extrapolate=True)) == pytest.approx(
        [-np.log(0.99) * 100 / FALL, np.inf], rel=1e-6
    )


@pytest.mark.parametrize("seed", range(6))
def test_sparse_counts(seed):
    rng = np.random.default_rng(seed)
    events = rng.poisson([0.2, 0.7, 2][seed % 3], 4)
    person_time, widths = rng.uniform(3, 9, 4), rng.uniform(1, 2, 4)
    hazard, end = pr.Hazard.from_counts(np.append(0, widths.cumsum()), events, person_time), widths.sum()
    assert limits(hazard.cumulative_hazard(end, method="profile")) == pytest.approx(
        brute_force(lambda rates: rates @ widths, events, person_time), rel=1e-6, abs=1e-12
    )
    assert limits(hazard.life_expectancy(end, method="profile")) == pytest.approx(
        brute_force(lambda rates: incidence_and_area(rates[None], widths)[1], events, person_time), rel=1e-6
    )


@pytest.mark.parametrize("seed", range(6))
def test_cumulative_incidence_of_independent_fits(seed):
    rng = np.random.default_rng(seed)
    events = rng.poisson([0.3, 1, 6][seed % 3], (2, 3))
    person_time, widths = rng.uniform(4, 12, 3), np.array([1.0, 2, 1])
    risks = pr.CompetingRisks(
        {c: pr.Hazard.from_counts([0, 1, 3, 4], events[c], person_time) for c in (0, 1)}
    )
    expected = brute_force(
        lambda rates: incidence_and_area(rates.reshape(2, 3), widths)[0],
        events.ravel(),
        np.tile(person_time, 2),
    )
    assert limits(risks.cumulative_incidence(4, method="profile"))[0] == pytest.approx(expected, 1e-6, 1e-12)


def test_quantile_limits_invert_those_of_the_risk():
    hazard = pr.Hazard.from_counts([0, 1, 2, 3, 5, np.inf], [3, 0, 4, 0, 2], [30, 22, 18, 20, 9])
    for p in (0.1, 0.2, 0.3, 0.5):
        low, high = limits(hazard.quantile(p, method="profile"))
        risks = limits(hazard.risk([low, high], method="profile"))
        assert [risks[0, 1], risks[1, 0]] == pytest.approx([p, p], rel=1e-6)


def test_dispersion_widens_the_region(toy):
    grid = toy.grid(toy.fit([[1]], [7], [500], dispersion=2.5), [0, 1], [[1]], [[0]])
    found = pr.Hazard._from_grid(grid).rate(1, method="profile")
    assert limits(found) == pytest.approx(rate_limits(7, 500, 2.5 * FALL), rel=1e-8)


@pytest.fixture
def arms(toy):
    """Nine events in 100 years, against none in 80."""
    fit = toy.fit([[1, 0], [1, 1]], [9, 0], [100, 80], recession=[-1])
    return toy.grid(fit, [0, 10], [[1, 0], [1, 1]], [[0, 0]])


def test_contrasts_with_an_arm_without_events(arms):
    hazard = pr.Hazard._from_grid(arms)
    expected = brute_force(lambda r: np.exp(-5 * r[0]) - np.exp(-5 * r[1]), [9, 0], [100, 80])
    assert limits(hazard.contrast("risk", 5, method="profile")) == pytest.approx(expected, rel=1e-6)
    # Given nine events in all, the chance that none is in the second arm is (1 + 0.8·ratio)⁻⁹.
    upper = np.expm1(FALL / 9) / 0.8
    ratio = {"measure": "ratio", "method": "profile"}
    assert limits(hazard.contrast("rate", 5, **ratio)) == pytest.approx([0, upper], rel=1e-6)
    assert limits(hazard.contrast("rate", 5, reference=1, **ratio)) == pytest.approx(
        [1 / upper, np.inf], 1e-6
    )


def test_standardised_curve(toy, arms):
    hazard = toy.standardized(arms, pd.DataFrame(index=[0]), np.array([0.2, 0.8]))
    expected = brute_force(lambda r: 1 - np.exp(-5 * r) @ [0.2, 0.8], [9, 0], [100, 80])
    assert limits(hazard.risk(5, method="profile")) == pytest.approx(expected, rel=1e-6)


def test_two_empty_arms_of_very_different_size(toy):
    fit = toy.fit(np.eye(2), [0, 0], [1e6, 10], recession=[-1, -1])
    hazard = pr.Hazard._from_grid(toy.grid(fit, [0, 1], np.eye(2), [[0, 0]]))
    found = hazard.contrast("rate", 1, method="profile")
    assert limits(found) == pytest.approx([-FALL / 1e6, FALL / 10], rel=1e-6)


@pytest.mark.parametrize("reach", [1.0, 1.6, 2.5, 4.0])
@pytest.mark.parametrize("events", [[1, 1, 1], [1, 2, 2], [2, 5, 1]])
def test_a_trend_can_give_two_summits(toy, reach, events):
    """Λ over bands far to each side of the data is large for a steep slope of either sign."""
    fit = toy.fit([[1, -1], [1, 0], [1, 1]], events, [10, 10, 10])
    cells = np.array([[1, -reach], [1, reach * 1.05]])
    region = fit.region()

    def on_edge(angle):
        ray = np.array([np.cos(angle), np.sin(angle)])
        length = optimize.brentq(
            lambda r: region.top.value - region.limit.expand(fit.estimate + r * ray).value - FALL, 0, 30
        )
        return np.exp(cells @ (fit.estimate + length * ray)).sum()

    angles = np.linspace(0, 2 * np.pi, 60)
    best = angles[np.argmax([on_edge(angle) for angle in angles])]
    expected = -optimize.minimize_scalar(lambda a: -on_edge(a), bounds=(best - 0.11, best + 0.11)).fun
    hazard = pr.Hazard._from_grid(toy.grid(fit, [0, 1, 2], [[0, 0]], cells))
    assert hazard.cumulative_hazard(2, method="profile").conf_high.item() == pytest.approx(expected, rel=1e-6)


def test_two_states_agree_with_the_hazard():
    hazard = pr.Hazard.from_counts([0, 1, 3], [4, 0], [30, 20])
    states = pr.MultiState({("alive", "dead"): hazard}).probabilities(3, method="profile")
    assert limits(states)[0] == pytest.approx(limits(hazard.survival(3, method="profile")), rel=1e-6)
    lost = pr.lifetime_lost(hazard, pr.Hazard([0, 3], 0), start=0, until=3, method="profile")
    assert 3 - limits(lost)[::-1] == pytest.approx(
        limits(hazard.life_expectancy(3, method="profile")), rel=1e-6
    )


def test_a_fit_without_a_region_says_why(toy):
    def refuse():
        raise pr.FitError("robust variance has no likelihood region")

    grid = toy.random_grid(0)
    hazard = pr.Hazard._from_grid(replace(grid, parameters=replace(grid.parameters, region=refuse)))
    with pytest.raises(pr.FitError, match="robust variance"):
        hazard.risk(5, method="profile")
