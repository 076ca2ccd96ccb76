"""Simulated lives, draws of the parameters, and the rates of the transitions."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

pytestmark = pytest.mark.filterwarnings("error")
EVER, SIZE = [0, np.inf], 20000


def assert_shares(lives, expected, at):
    """Within four standard errors, state by state."""
    last = lives[lives.entry < at].groupby("id").last()
    state = last.state.where((last.exit > at) | (last.to == "censored"), last.to)
    shares, p = state.value_counts(normalize=True).reindex(expected.index, fill_value=0), expected.clip(0, 1)
    assert (np.abs(shares - p) <= 4 * np.sqrt(p * (1 - p) / len(last)) + 1e-9).all(), (shares, p)


@pytest.fixture(scope="module")
def counted():
    counts = {("well", "ill"): [90, 60], ("well", "dead"): [30, 50], ("ill", "dead"): [80, 70]}
    return pr.MultiState(
        {move: pr.Hazard.from_counts([0, 2, 9], n, [900, 500]) for move, n in counts.items()}
    )


def test_illness_and_death_in_closed_form():
    rates = {("well", "ill"): 0.2, ("well", "dead"): 0.1, ("ill", "dead"): 0.5}
    model = pr.MultiState({move: pr.Hazard(EVER, rate) for move, rate in rates.items()})
    lives = model.simulate(SIZE, until=4, seed=0)
    for at in (1, 4):
        well, ill = np.exp(-0.3 * at), np.exp(-0.3 * at) - np.exp(-0.5 * at)
        assert_shares(lives, pd.Series({"well": well, "ill": ill, "dead": 1 - well - ill}), at)
    cohort = pr.FollowUp(lives, id="id", entry="entry", exit="exit", event="to", censored="censored")
    cells = cohort.tabulate("state").set_index("state")
    assert (cells.events_dead / cells.person_time).to_dict() == pytest.approx({"well": 0.1, "ill": 0.5}, 0.05)
    later = lives[lives.id.duplicated()]
    assert (lives.shift().loc[later.index, ["exit", "to"]].to_numpy() == later[["entry", "state"]]).all(
        axis=None
    )
    pd.testing.assert_frame_equal(lives, model.simulate(SIZE, until=4, seed=0))


def test_a_stay_is_timed_from_its_entry():
    onset, death = pr.Hazard(EVER, 1), pr.Hazard([0, 1, 2, np.inf], [0, 50, 0])
    model = pr.MultiState({("well", "ill"): onset, ("ill", "dead"): death}, sojourn=[("ill", "dead")])
    stays = model.simulate(2000, until=30, seed=0).query("state == 'ill'").eval("exit - entry")
    assert stays.min() > 1
    assert stays.mean() == pytest.approx(1.02, abs=0.002)


@pytest.mark.parametrize(("initial", "given"), [("well", {}), ("ill", {"sojourn": 3})])
def test_lives_follow_the_probabilities_of_a_fit(recovering, initial, given):
    formulas = dict.fromkeys(map(tuple, recovering.transitions()[["from", "to"]].to_numpy()), "~ x")
    formulas |= {("ill", "well"): "~ band(sojourn, [0, 5, 200]) + band(time, [0, 12, 200]) + x"}
    model = pr.fit_transitions(formulas, recovering).hazards({"x": [0, 1], **given}, along="time")
    lives = model.simulate(SIZE, until=25, start=2, initial=initial, seed=1)
    assert lives.groupby("x").id.nunique().tolist() == [SIZE, SIZE]
    for x, rows in model.probabilities(25, start=2, initial=initial).groupby("x"):
        assert_shares(lives[lives.x == x], rows.set_index("state").estimate, 25)


def test_lives_from_cox_curves_and_smooth_rates():
    cox = pr.cox(
        "Surv(t, d) ~ x", {"t": [1, 2, 3, 4, 5, 6], "d": [1, 1, 0, 1, 1, 0], "x": [0, 1, 0, 0, 1, 1]}
    )
    smooth = pr.Hazard.from_function(0, 6, hazard=lambda t: 0.08 * t)
    model = pr.MultiState({("well", "ill"): cox.hazard({"x": 0}), ("well", "dead"): smooth})
    lives = model.simulate(SIZE, until=4, seed=2)
    assert set(lives.query("to == 'ill'").exit.round(6)) == {1, 2, 4}
    for at in (0.4, 2.7, 4):
        assert_shares(lives, model.probabilities(at).set_index("state").estimate, at)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"people": 0}, "whole number"),
        ({"people": 10**13}, "fewer"),
        ({"until": [1, 2]}, "one position"),
        ({"until": 0}, "after the start"),
        ({"until": 10}, "until goes past"),
        ({"until": np.inf, "extrapolate": True}, "finite until"),
        ({"initial": "dead"}, "nobody leaves"),
    ],
)
def test_lives_that_cannot_be(counted, options, message):
    with pytest.raises(pr.DataError, match=message):
        counted.simulate(**{"people": 5, "until": 5} | options)


def test_what_the_data_cannot_give(recovering):
    gap = pr.MultiState({("well", "dead"): pr.Hazard.from_counts([0, 1, 2], [3, 0], [10, 0])})
    average = pr.fit_transitions("~ x", recovering).standardize({"x": [0, 1]})
    for call, message in [
        (lambda: gap.simulate(5, until=2), "say nothing"),
        (lambda: gap.draws("probabilities", 2), "say nothing"),
        (lambda: average.simulate(5, until=2, initial="well"), "to hazards"),
        (lambda: average.rates(2), "predict_rate"),
        (
            lambda: pr.MultiState({("a", "b"): pr.Hazard(EVER, 1)}, sojourn=[("a", "b")]).rates(1),
            "predict_rate",
        ),
        (lambda: pr.MultiState({("a", "b"): pr.Hazard(EVER, 1)}).draws("rates", 1), "known"),
    ]:
        with pytest.raises(pr.DataError, match=message):
            call()
    with pytest.warns(pr.FitWarning, match="0 in every draw"):
        pr.MultiState({("a", "b"): pr.Hazard.from_counts([0, 1, 2], [3, 0], [9, 9])}).draws(
            "probabilities", 2
        )


def test_rates_and_their_draws(counted):
    events = np.array([90, 60, 30, 50, 80, 70])
    found = counted.rates([1, 5])
    assert found.transition.iloc[-1] == "ill to dead"
    np.testing.assert_allclose(found.estimate, events / np.tile([900, 500], 3))
    np.testing.assert_allclose(found.std_error, found.estimate / np.sqrt(events))
    logs = np.log(counted.draws("rates", [1, 5], seed=0, draws=4000).value.to_numpy().reshape(4000, 6))
    np.testing.assert_allclose(logs.mean(0), np.log(found.estimate), atol=0.012)
    np.testing.assert_allclose(logs.std(0), events**-0.5, rtol=0.05)


def test_a_draw_is_one_set_of_parameters_throughout(counted):
    rates = counted.draws("rates", 1, seed=3, draws=50).value.to_numpy().reshape(50, 3)
    well = counted.draws("probabilities", 2, seed=3, draws=50).query("state == 'well'").value
    np.testing.assert_allclose(well, np.exp(-2 * rates[:, :2].sum(1)))


@pytest.mark.parametrize("quantity", ["probabilities", "time_in_state"])
def test_draws_are_those_behind_simulated_limits(recovering, quantity):
    model = pr.fit_transitions("~ x", recovering).hazards({"x": [0, 1]})
    options = {"initial": "well", "seed": 4, "draws": 100}
    drawn = model.draws(quantity, [5, 20], **options).groupby(["x", "state", "time"], sort=False).value
    limits = getattr(model, quantity)([5, 20], method="simulate", **options)
    np.testing.assert_allclose(drawn.quantile(0.025, interpolation="lower"), limits.conf_low)
    np.testing.assert_allclose(drawn.std(), limits.std_error)


def test_the_boxes_and_the_stack(counted):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    legend = counted.probabilities().plot(stacked=["dead", "well"]).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["well", "dead"]
    with pytest.raises(pr.DataError, match="list some of"):
        counted.probabilities().plot(stacked=["dead", "sick"])
    assert len(counted.plot().patches) == 3
    with pytest.raises(pr.DataError, match="arrows must map"):
        counted.plot(arrows={("ill", "well"): "recovery"})
    people = {"t": [5, 3, 4], "end": ["dead", "alive", "alive"]}
    axes = pr.FollowUp(people, exit="t", event="end", censored="alive").transitions().plot(people=True)
    assert {"event-free\n12\n3 → 2", "dead\n0 → 1"} <= {text.get_text() for text in axes.texts}
    pyplot.close("all")


def test_every_state_that_is_followed_has_a_box_with_its_person_time():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    people = {"t": [5, 4, 3], "end": ["dead", "alive", "alive"], "a": [None, 0, None], "b": [None, None, 1]}
    cohort = pr.FollowUp(people, exit="t", event="end", censored="alive")
    axes = cohort.states({"a": "a", "b": "b"}, initial="well").transitions().plot(people=True)
    assert {"well\n6\n2 → 0", "a\n4\n1 → 1", "b\n2\n0 → 1"} <= {text.get_text() for text in axes.texts}
    pyplot.close("all")


@pytest.mark.parametrize("figsize", [(12, 3), (4, 9)])
def test_a_label_lies_on_its_arrow_in_a_figure_of_any_shape(figsize):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = pr.MultiState({("a", "b"): pr.Hazard(EVER, 1), ("b", "a"): pr.Hazard(EVER, 2)})
    axes = model.plot(arrows={("a", "b"): "there"}, figsize=figsize)
    (label,) = (text for text in axes.texts if text.get_text() == "there")
    curve = next(arc for arc, _ in axes.patches[0].get_path().iter_bezier() if arc.degree == 2)
    assert np.hypot(*(curve(np.linspace(0, 1, 500)) - label.get_position()).T).min() < 0.005
    pyplot.close("all")
