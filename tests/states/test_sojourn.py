"""MultiState with rates in the time since entering a state, against closed forms and quadrature."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import poissonrate as pr

EVER = [0, np.inf]
ILLNESS = [("well", "ill"), ("well", "dead"), ("ill", "dead")]


def accumulated(breaks, rates):
    """Λ of a rate in bands."""
    return lambda time: np.diff(np.minimum(breaks, time)) @ rates


def ill_by_quadrature(hazards, time):
    (breaks, rates), _, (stays, _) = hazards
    onset, well, ill = (accumulated(*hazard) for hazard in hazards)

    def entering(s):
        return rates[np.searchsorted(breaks, s) - 1] * np.exp(-onset(s) - well(s) - ill(time - s))

    corners = np.unique(np.clip([*breaks, *hazards[1][0], *(time - np.array(stays))], 0, time))
    return sum(integrate.fixed_quad(np.vectorize(entering), a, b, n=20)[0] for a, b in pairwise(corners))


@pytest.mark.parametrize(("seed", "bands"), [(0, 2), (1, 5), (2, 30), (3, 250)])
def test_illness_and_death_on_random_bands(seed, bands):
    rng = np.random.default_rng(seed)
    hazards = [
        (np.r_[0, np.sort(rng.uniform(0, 20, bands - 1)), 20], level * rng.lognormal(0, 1, bands))
        for level in (0.1, 0.02, 0.3)
    ]
    model = pr.MultiState(
        dict(zip(ILLNESS, (pr.Hazard(*h) for h in hazards), strict=True)), sojourn=ILLNESS[2:]
    )
    times = [13.7, 0, 2.2, 20, 2.2]
    found = model.probabilities(times).estimate.to_numpy().reshape(3, -1)
    np.testing.assert_allclose(found[1], [ill_by_quadrature(hazards, t) for t in times], rtol=0, atol=1e-5)
    np.testing.assert_allclose(found.sum(0), 1, rtol=1e-12)


def erlang(rate):
    """The hazard of a stay that is the sum of two exponential ones."""
    return pr.Hazard.from_function(0, 12, hazard=lambda time: rate**2 * time / (1 + rate * time))


def test_a_cycle_of_erlang_stays_is_a_markov_chain_in_their_phases():
    moves = {("a", "b"): erlang(0.9), ("b", "c"): erlang(0.6), ("c", "a"): pr.Hazard(EVER, 2)}
    model = pr.MultiState(moves | {("b", "dead"): pr.Hazard(EVER, 0.1)}, sojourn=list(moves))
    phases = np.zeros((12, 12))
    phases[[0, 1, 2, 3, 4, 2, 3], [1, 2, 3, 4, 0, 5, 5]] = 0.9, 0.9, 0.6, 0.6, 2, 0.1, 0.1
    phases -= np.diag(phases.sum(1))
    phases[:6, 6:] = np.eye(6)
    both = np.add.reduceat(linalg.expm(9 * phases)[0], [0, 2, 4, 5, 6, 8, 10, 11])
    np.testing.assert_allclose(model.probabilities(9, initial="a").estimate, both[:4], rtol=0, atol=1e-5)
    np.testing.assert_allclose(model.time_in_state(9, initial="a").estimate, both[4:], rtol=0, atol=1e-5)


def test_stays_of_almost_fixed_length():
    """Each stay is a wait, and then a short exponential time, so the sum is a shifted gamma."""
    waits = [1.3, 2.9, 0.7]
    moves = {(k, k + 1): pr.Hazard([0, wait, np.inf], [0, 40]) for k, wait in enumerate(waits)}
    times = np.array([4.9, 4.95, 5.03, 5.2, 30])
    found = pr.MultiState(moves, sojourn=list(moves)).probabilities(times).query("state == 3")
    np.testing.assert_allclose(
        found.estimate, stats.gamma.cdf(times - 4.9, 3, scale=1 / 40), rtol=0, atol=1e-5
    )


def estimated(events):
    """A model with recovery, a stay of days, and rates in time and in sojourn out of one state."""
    moves = [("well", "ill"), ("ill", "well"), ("ill", "dead"), ("ill", "care"), ("care", "dead")]
    breaks = [[0, 3, np.inf], [0, 0.4, np.inf], [0, 5, np.inf], [0, 1.1, np.inf], [0, 0.02, np.inf]]
    time = np.array([[200, 100], [20, 90], [300, 200], [100, 300], [0.5, 2]])
    hazards = [pr.Hazard.from_counts(*own) for own in zip(breaks, events.reshape(5, 2), time, strict=True)]
    known = [pr.Hazard(*own) for own in zip(breaks, events.reshape(5, 2) / time, strict=True)]
    return [
        pr.MultiState(dict(zip(moves, own, strict=True)), sojourn=moves[1::2] + moves[4:])
        for own in (hazards, known)
    ]


@pytest.mark.parametrize(("name", "times"), [("probabilities", [2, 7]), ("time_in_state", [4, np.inf])])
def test_errors_are_those_of_finite_differences(name, times):
    events = np.array([40.0, 30, 25, 20, 30, 35, 22, 18, 15, 21])
    found = getattr(estimated(events)[0], name)(times, initial="well")
    finite = np.isfinite(found.estimate).to_numpy()

    def known(events):
        return getattr(estimated(events)[1], name)(times, initial="well").estimate.to_numpy()[finite]

    slopes = np.array(
        [known(events * np.exp(step)) - known(events / np.exp(step)) for step in 1e-3 * np.eye(10)]
    )
    np.testing.assert_allclose(found.std_error[finite], np.sqrt(1 / events @ (slopes / 2e-3) ** 2), rtol=1e-4)


@pytest.mark.parametrize("initial", ["well", "ill", "dead"])
def test_a_rate_that_ignores_its_clock_gives_the_markov_answer(initial):
    moves = {
        ("well", "ill"): pr.Hazard.from_counts([0, 2, 6, np.inf], [10, 20, 30], [100, 100, 100]),
        ("ill", "well"): pr.Hazard.from_counts(EVER, [40], [10]),
        ("ill", "dead"): pr.Hazard([0, 3, np.inf], [[0.1, 0.3], [0.2, 0.9]]),
    }
    markov, clocked = (
        pr.MultiState(moves),
        pickle.loads(pickle.dumps(pr.MultiState(moves, sojourn=[("ill", "well")]))),
    )
    for ask in (
        lambda model: model.probabilities([9, 1.5, 4], initial=initial, start=[1.5, 1]),
        lambda model: model.time_in_state([5, np.inf], initial=initial),
        lambda model: model.contrast("time_in_state", 5, initial=initial),
        lambda model: model.probabilities(5, initial=initial, method="simulate", seed=1, draws=40),
    ):
        expected, found = (ask(model).iloc[:, -4:] for model in (markov, clocked))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_profile_limits_where_a_band_of_sojourn_has_no_events():
    dying = pr.Hazard.from_counts([0, 1, 9], [0, 5], [20, 50])
    model = pr.MultiState({("ill", "dead"): dying}, sojourn=[("ill", "dead")])
    found = model.probabilities([0.5, 3], method="profile").query("state == 'dead'")
    np.testing.assert_allclose(
        found.iloc[:, -2:], dying.risk([0.5, 3], method="profile").iloc[:, -2:], rtol=1e-6
    )
    with pytest.warns(pr.FitWarning, match="without events"):
        model.probabilities(0.5)


@pytest.fixture
def illness():
    hazards = (
        pr.Hazard([50, np.inf], 0.05),
        pr.Hazard([50, np.inf], 0.01),
        pr.Hazard([0, 1, np.inf], [0.5, 0.1]),
    )
    return pr.MultiState(dict(zip(ILLNESS, hazards, strict=True)), sojourn=ILLNESS[2:])


def test_lifetimes_in_closed_form(illness):
    ill = (1 - np.exp(-0.5)) / 0.5 + np.exp(-0.5) / 0.1
    well = 1 / 0.06 + 0.05 / 0.06 * ill
    assert illness.time_in_state(np.inf).estimate.tolist() == pytest.approx(
        [1 / 0.06, well - 1 / 0.06, np.inf]
    )
    assert pr.lifetime_lost("ill", illness, start=[60, 75]).estimate.tolist() == pytest.approx(
        [well - ill] * 2
    )
    assert pr.lifetime_lost(pr.Hazard([50, np.inf], 0.2), illness, start=60).estimate.item() == pytest.approx(
        well - 5
    )
    with pytest.raises(pr.DataError, match="one of the states 'well', 'ill'; got 'dead'"):
        pr.lifetime_lost("dead", illness, start=60)


def test_the_sojourn_at_a_later_start(illness):
    assert illness.probabilities(62, initial="ill", start=60).estimate[1] == pytest.approx(np.exp(-0.6))
    waiting = pr.MultiState({("new", "old"): pr.Hazard([0, 1, 9], [0.5, 0.1])}, sojourn=[("new", "old")])
    assert waiting.probabilities(4, start=2).estimate[0] == pytest.approx(np.exp(-0.2))


def test_the_bands_of_sojourn_limit_the_time_since_the_start():
    moves = {("well", "ill"): pr.Hazard([40, 90], 0.1), ("ill", "dead"): pr.Hazard([0, 10], 0.1)}
    model = pr.MultiState(moves, sojourn=[("ill", "dead")])
    assert model.probabilities().time.max() == 50
    assert model.probabilities(80, start=70).estimate[1] == pytest.approx(np.exp(-1))
    with pytest.raises(pr.DataError, match="time in the state end at 10"):
        model.probabilities(60)
    assert model.probabilities(60, extrapolate=True).estimate[1] == pytest.approx(2 * np.exp(-2))


def test_what_cannot_be_known_is_refused():
    one, gap = pr.Hazard(EVER, 1), pr.Hazard.from_counts([0, 2, 3, 9], [4, 0, 5], [9, 0, 9])
    model = pr.MultiState({("well", "ill"): one, ("ill", "dead"): gap}, sojourn=[("ill", "dead")])
    assert model.probabilities(2).estimate.sum() == pytest.approx(1)
    with pytest.raises(pr.DataError, match="from 'ill' to 'dead' .* sojourn of 2"):
        model.probabilities(2.5)
    circle = pr.MultiState({(0, 1): one, (1, 0): one}, sojourn=[(0, 1)])
    with pytest.raises(pr.DataError, match="finite until"):
        circle.time_in_state(np.inf, initial=0)
    with pytest.raises(pr.DataError, match="begin at 0"):
        pr.MultiState({(0, 1): one, (1, 2): pr.Hazard([1, 2], 1)}, sojourn=[(1, 2)])
    with pytest.raises(pr.DataError, match="list of some of the transitions"):
        pr.MultiState({(0, 1): one}, sojourn=(0, 1))
