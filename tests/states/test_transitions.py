"""fit_transitions, and the multi-state models that fits make."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import poissonrate as pr

ONSET, HEALTHY, SICK = ("well", "ill"), ("well", "dead"), ("ill", "dead")
AGES, STAYS = [40, 55, 62.5, 100], [0, 0.7, 3, 12]
FORMULAS = {ONSET: "~ x", HEALTHY: "~ band(age, AGES)", SICK: "~ band(age, AGES) * band(sojourn, STAYS) + x"}


@pytest.fixture(scope="module")
def people():
    rng, size = np.random.default_rng(0), 3000
    x, age = rng.integers(2, size=size), rng.uniform(45, 65, size)
    ill, dead = 0.5 + rng.exponential(8 - 3 * x), rng.exponential(30, size)
    dead = np.where(ill < dead, ill + 6 * rng.weibull(0.7, size), dead)
    exit = np.minimum(dead, 10)
    end, ill = np.where(dead < 10, "dead", "alive"), np.where(ill < exit, ill, np.nan)
    return pd.DataFrame({"x": x, "age0": age, "ill": ill, "exit": exit, "end": end})


def follow(people, **options):
    return pr.FollowUp(
        people, exit="exit", event="end", censored="alive", at_entry={"age": "age0"}, **options
    )


@pytest.fixture(scope="module")
def cohort(people):
    return follow(people).states({"ill": "ill"}, initial="well")


@pytest.fixture(scope="module")
def fits(cohort):
    return pr.fit_transitions(FORMULAS, cohort)


def test_age_and_sojourn_advance_together(fits):
    middles = {"age": np.repeat([50, 60, 70], 3), "sojourn": np.tile([0.5, 2, 5], 3), "x": 1}
    onset, healthy, sick = (
        fit.predict_rate(middles).estimate.to_numpy().reshape(3, 3) for fit in fits.values()
    )

    def ill(entry):
        well = onset[0, 0] * (entry - 53.3) + np.diff(np.clip(AGES, 53.3, entry)) @ healthy[:, 0]
        ages, stays = np.clip(AGES, entry, 63)[:, None], entry + np.array(STAYS)
        overlap = np.minimum(ages[1:], stays[1:]) - np.maximum(ages[:-1], stays[:-1])
        return onset[0, 0] * np.exp(-well - (overlap.clip(0) * sick).sum())

    corners = np.subtract.outer([55, 62.5, 63], STAYS[:-1]).ravel()
    expected = integrate.quad(ill, 53.3, 63, points=corners[(corners > 53.3) & (corners < 63)])[0]
    by_time = fits.hazards({"age": 53.3, "x": [0, 1]}, along="time").probabilities(9.7)
    by_age = fits.hazards({"x": 1}).probabilities(63, start=53.3)
    assert by_time.estimate[4] == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(by_age.iloc[:, -4:], by_time.iloc[3:, -4:], rtol=1e-7)


def test_a_sojourn_in_newdata_is_the_time_already_spent(fits):
    start = {"age": 60, "x": 0, "sojourn": 0.4}
    found = fits.hazards(start, along="time").probabilities(5, initial="ill").query("state == 'ill'")
    np.testing.assert_allclose(
        found.iloc[:, -4:], fits[SICK].hazard(start, along="time").survival(5).iloc[:, -4:]
    )


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_shared_coefficients_against_glm(r, recovering, variance):
    formulas = {
        move: "~ 1"
        for move in recovering.transitions()[["from", "to"]].itertuples(False, None)
        if move[1] != "cancer"
    }
    fits = pr.fit_transitions(
        formulas | {(("well", "ill"), "cancer"): "~ x + state"}, recovering, variance=variance
    )
    assert fits["well", "cancer"] is fits["ill", "cancer"]
    found = fits.tidy().query("to == 'cancer'")
    assert found["from"].tolist() == ["well or ill"] * 3
    np.testing.assert_allclose(found.estimate, r["shared"]["estimate"], rtol=1e-7)
    np.testing.assert_allclose(
        found.std_error, r["shared"]["std_error" if variance == "model" else variance], rtol=1e-6
    )
    assert str(fits.summary()).count("Transition from well or ill to cancer") == 1
    assert pr.table(fits).to_csv().splitlines()[0].count("to cancer") == 1


def test_a_shared_fit_carries_its_covariance(people, cohort):
    """With one rate of death in both states, the risk of death is that of a model without states."""
    fits = pr.fit_transitions({ONSET: "~ band(sojourn, STAYS)", (("well", "ill"), "dead"): "~ x"}, cohort)
    found = fits.hazards({"x": 1}).probabilities(7).query("state == 'dead'")
    expected = pr.fit("~ x", follow(people)).hazard({"x": 1}, along="time").risk(7)
    np.testing.assert_allclose(found.iloc[:, -4:], expected.iloc[:, -4:], rtol=1e-8)


def test_robust_errors_sum_each_persons_influence_over_the_transitions(people, cohort):
    ill, dead = people.ill.notna(), people.end == "dead"
    well = people.ill.fillna(people.exit)
    events, time = np.array([ill, dead & ~ill, dead & ill]), np.array([well, well, people.exit - well])
    rates = events.sum(1) / time.sum(1)

    def probability(a, b, c):
        return a * (np.exp(-5 * c) - np.exp(-5 * (a + b))) / (a + b - c)

    slopes = [probability(*rates + step).imag * 1e20 for step in 1e-20j * np.eye(3)]
    influence = slopes / time.sum(1) @ (events - rates[:, None] * time)
    found = pr.fit_transitions("~ 1", cohort, variance="robust").hazards().probabilities(5)
    assert found.std_error[1] == pytest.approx(np.linalg.norm(influence), rel=1e-7)


@pytest.mark.parametrize("clocked", [True, False])
def test_standardised_states_are_averages_over_people(fits, cohort, clocked):
    fits = fits if clocked else pr.fit_transitions(FORMULAS | {SICK: "~ x"}, cohort)
    over = pd.DataFrame({"age": [50, 61, 50], "n": [1, 5, 2]})
    model = fits.standardize(over, {"x": [0, 1]}, along="time", weights="n")
    each = fits.hazards({"age": [50, 61] * 2, "x": [0, 0, 1, 1]}, along="time")
    staying = each.probabilities(3).query("state == 'well'").estimate.to_numpy().reshape(2, 2)
    for start, weights in ((0, np.array([[3, 5]])), (3, staying * [3, 5])):
        members = each.time_in_state(8, start=start).estimate.to_numpy().reshape(2, 2, 3)
        expected = (members * (weights / weights.sum(1, keepdims=True))[..., None]).sum(1)
        np.testing.assert_allclose(model.time_in_state(8, start=start).estimate, expected.ravel(), rtol=1e-7)
        gap = model.contrast("time_in_state", 8, start=start)
        np.testing.assert_allclose(gap.estimate, expected[1] - expected[0], rtol=1e-7)
    drawn = model.contrast("time_in_state", 8, start=3, method="simulate", seed=1, draws=250)
    np.testing.assert_allclose(drawn.std_error, gap.std_error, rtol=0.15)
    with pytest.raises(pr.DataError, match="'time' in at"):
        model.probabilities(8, initial="ill", start=3)
    assert len(fits.standardize(over, {"x": 0, "time": 3}, along="time").probabilities(8, initial="ill")) == 3


def test_curves_begin_with_the_cohort_though_a_state_is_empty_at_first(people, cohort):
    assert people.ill.min() > 0.5
    for formula in ("~ 1", "~ time"):
        found = pr.fit_transitions(formula, cohort).hazards().probabilities()
        assert (found.time[0], found.estimate[0]) == (0, 1)


def test_saving_and_pickling(fits, cohort, tmp_path):
    shared = pr.fit_transitions({ONSET: "~ x", (("well", "ill"), "dead"): "~ state + age"}, cohort)
    for own in (fits, shared):
        own.save(tmp_path / "fits.json")
        start = {"age": 58, "x": 1}
        loaded, expected = pr.load(tmp_path / "fits.json"), own.hazards(start).probabilities(66)
        for model in (loaded.hazards(start), pickle.loads(pickle.dumps(own.hazards(start)))):
            pd.testing.assert_frame_equal(model.probabilities(66), expected)
    assert loaded[SICK] is loaded[HEALTHY]


def test_dask_gives_the_same_model(people, fits):
    dd = pytest.importorskip("dask.dataframe")
    lazy = follow(dd.from_pandas(people, npartitions=2)).states({"ill": "ill"}, initial="well")
    found, expected = (
        own.hazards({"age": 58, "x": 1}).probabilities(66)
        for own in (pr.fit_transitions(FORMULAS, lazy), fits)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)


def test_mistakes_in_fitting(cohort):
    for formula, options, message in [
        ({ONSET: "~ 1"}, {}, r"no formula for \('well', 'dead'\), \('ill', 'dead'\)"),
        (FORMULAS | {(("well", "ill"), "dead"): "~ 1"}, {}, "more than once"),
        ({(HEALTHY, SICK): "~ 1"}, {}, "lead to the same state"),
        ({("well", "Ill"): "~ 1"}, {}, "Did you mean 'ill'"),
        ("~ 1", {"cause": "dead"}, "leave out cause="),
        ("~ 1", {"breaks": {("ill", "well"): {"time": [0, 10]}}}, "the fits are of"),
    ]:
        with pytest.raises(pr.DataError, match=message):
            pr.fit_transitions(formula, cohort, **options)
    with pytest.raises(pr.FormulaError, match="concerns the transition from ill to dead"):
        pr.fit_transitions(FORMULAS | {SICK: "~ y"}, cohort)
    with pytest.warns(pr.DataWarning, match="^Transition from ill to dead: Left out"):
        pr.fit_transitions("~ 1", cohort, breaks={SICK: {"sojourn": [0, 2]}})


def test_reference_rates_are_given_by_transition(cohort):
    rates = pr.ReferenceRates(pd.DataFrame({"age": [0, 50, 100], "mx": 0.01}), rate="mx")
    with pytest.raises(pr.DataError, match=r"expected=\{\('well', 'dead'\): rates\}"):
        pr.fit_transitions("~ 1", cohort, expected=rates, excess=True)
    formulas = {ONSET: "~ 1", HEALTHY: "~ 1", SICK: "~ band(sojourn, STAYS)"}
    excess = pr.fit_transitions(formulas, cohort, expected={HEALTHY: rates, SICK: rates}, excess=True)
    found = excess.hazards({"age": 60}, along="time").probabilities(6)
    # Over a constant reference the excess model is the plain one in other parameters.
    expected = pr.fit_transitions(formulas, cohort).hazards().probabilities(6)
    np.testing.assert_allclose(found.iloc[:, -4:], expected.iloc[:, -4:], rtol=1e-6)


def test_a_state_that_nobody_leaves(people):
    survivors = people.assign(end=people.end.where(people.ill.isna(), "alive"))
    with pytest.warns(pr.FitWarning, match="Nobody is seen to leave 'ill'"):
        pr.fit_transitions("~ 1", follow(survivors).states({"ill": "ill"}, initial="well"))


def test_curves_that_cannot_be_right(fits, cohort):
    start = {"age": 58, "x": 1}
    for newdata, options, message in [
        (start | {"state": "ill"}, {}, "initial="),
        (start, {"along": "sojourn"}, "restarts"),
        (start, {"hold": "sojourn"}, "restarts"),
    ]:
        with pytest.raises(pr.DataError, match=message):
            fits.hazards(newdata, **options)
    timed = pr.fit_transitions(FORMULAS | {SICK: "~ tfi"}, cohort.cut("ill", "on", scale="tfi"))
    with pytest.raises(pr.errors.UnavailableError, match="'tfi' starts when a state is entered"):
        timed.hazards(start, along="time")


def by_hand(people, clock, *, late=False):
    """The fits of `FORMULAS`, each from a FollowUp of its own."""
    well = people.assign(exit=people.ill.fillna(people.exit), end=people.end.where(people.ill.isna(), "ill"))
    sick = people.dropna().assign(
        born=lambda d: -d.age0, entry=lambda d: d.ill + late * (d.index % 5 == 0) * (d.exit - d.ill) / 2
    )
    sick = pr.FollowUp(
        sick, entry="entry", exit="exit", event="end", censored="alive", since={"age": "born", clock: "ill"}
    )
    fits = {move: pr.fit(FORMULAS[move], follow(well), cause=move[1]) for move in (ONSET, HEALTHY)}
    fits[SICK] = pr.fit(FORMULAS[SICK].replace("sojourn", clock), sick)
    return {
        move: fit.hazard({"age": 58, "x": 1} | ({clock: 0} if move == SICK else {}), along="age")
        for move, fit in fits.items()
    }


def test_a_clock_that_starts_with_its_state_restarts_in_a_model_made_by_hand(people, fits):
    expected = fits.hazards({"age": 58, "x": 1}).probabilities(66).iloc[:, -4:]
    np.testing.assert_allclose(
        pr.MultiState(by_hand(people, "tfi")).probabilities(66).iloc[:, -4:], expected, rtol=1e-7
    )
    with pytest.raises(pr.DataError, match='name the scale "sojourn"'):
        pr.MultiState(by_hand(people, "tfi", late=True))
    named = pr.MultiState(by_hand(people, "sojourn", late=True)).probabilities(66)
    np.testing.assert_allclose(named.estimate, expected.estimate, atol=0.06)


def test_a_hazard_along_sojourn_restarts(cohort, fits):
    simple = pr.fit_transitions({ONSET: "~ 1", HEALTHY: "~ 1", SICK: "~ band(sojourn, STAYS)"}, cohort)
    model = pr.MultiState({move: fit.hazard() for move, fit in simple.items()})
    pd.testing.assert_frame_equal(model.probabilities(6), simple.hazards().probabilities(6))
    onset = simple[ONSET].hazard()
    with pytest.raises(pr.DataError, match="along= that the other hazards have"):
        pr.MultiState({ONSET: onset, SICK: fits[SICK].hazard({"age": 50, "x": 0}, along="sojourn")})
    with pytest.raises(pr.errors.UnavailableError, match="Cox"):
        pr.MultiState(
            {ONSET: pr.cox("~ x", cohort, along="time").hazard({"x": 0}), SICK: simple[SICK].hazard()}
        )


def test_a_planned_history_changes_every_rate(people):
    treated = follow(people.assign(drug=np.where(people.x == 1, 2.0, np.nan))).cut("drug", "on")
    formulas = dict.fromkeys([ONSET, HEALTHY, SICK], "~ on + band(sojourn, STAYS)") | {HEALTHY: "~ 1"}
    fits = pr.fit_transitions(formulas, treated.states({"ill": "ill"}, initial="well"))
    always = fits.hazards({"on": 1}).probabilities(6).iloc[:, -4:]
    np.testing.assert_allclose(fits.hazards(history={"on": -2}).probabilities(6).iloc[:, -4:], always)
    rates = fits[SICK].predict_rate({"on": [0, 0, 1, 1], "sojourn": [0.5, 2, 2, 5]}).estimate
    found = fits.hazards(history={"on": 1}).probabilities(6, initial="ill")
    assert found.estimate[1] == pytest.approx(np.exp(-rates @ np.array([0.7, 0.3, 2, 3])))
    with pytest.raises(pr.DataError, match="cannot plan 'state'"):
        fits.hazards(history={"state": {2: "ill"}})


def test_a_population_is_laid_out_in_blocks_that_share_their_parameters(people, monkeypatch):
    sick = people.dropna().assign(clinic=lambda d: d.index % 3)
    sick = pr.FollowUp(
        sick, entry="ill", exit="exit", event="end", censored="alive", since={"sojourn": "ill"}
    )

    def average(formula, **options):
        dying = pr.fit(formula, sick, **options).standardize(
            {"clinic": [0, 1, 2], "sojourn": 0}, along="time"
        )
        return pr.MultiState({ONSET: pr.Hazard([0, 10], 0.1), SICK: dying}).probabilities(5)

    expected = average("~ band(sojourn, STAYS) + factor(clinic)")
    monkeypatch.setattr("poissonrate.curves.rates._sojourn._CELLS", 1)
    pd.testing.assert_frame_equal(average("~ band(sojourn, STAYS)", absorb="clinic"), expected, rtol=1e-6)


def test_boxes_and_arrows(recovering):
    table = recovering.transitions()
    ax = table.plot(per=100, labels={("state", "ill"): "In hospital"}, positions={"other": (2, 0)})
    texts = {text.get_text(): text.get_position() for text in ax.texts}
    assert len(ax.patches) == len(table) == 6
    assert texts["other"] == (2, 0)
    assert f"In hospital\n{table.person_time.iloc[-1]:,.0f}" in texts
    assert f"{table.events[0]}\n({100 * table.rate[0]:.2f})" in texts
    assert len(set(texts.values())) == len(texts)
    plt.close(ax.figure)
    with pytest.raises(pr.DataError, match="positions must map states"):
        table.plot(positions={"nowhere": (0, 0)})


def test_a_stay_far_longer_than_any_seen_is_warned_of(people):
    def curves(stay):
        short = people.assign(exit=np.fmin(people.exit, people.ill + stay))
        short = short.assign(end=people.end.where(short.exit == people.exit, "alive"))
        formulas = {ONSET: "~ 1", HEALTHY: "~ 1", SICK: "~ band(sojourn, [0, 0.5, np.inf])"}
        return pr.fit_transitions(formulas, follow(short).states({"ill": "ill"}, initial="well")).hazards()

    assert curves(9).probabilities(10).estimate.sum() == pytest.approx(1)
    with pytest.warns(pr.FitWarning, match="sojourn 2, and this result reaches far past"):
        curves(2).probabilities(10)
    assert curves(2).probabilities(10, extrapolate=True).estimate.sum() == pytest.approx(1)


def test_time_since_an_earlier_state_is_refused_in_a_model_made_by_hand(people):
    hazards = by_hand(people, "tfi")
    later = people.dropna().assign(worse=lambda d: (d.ill + d.exit) / 2, born=lambda d: -d.age0)
    since = {"age": "born", "tfi": "ill"}
    later = pr.FollowUp(later, entry="worse", exit="exit", event="end", censored="alive", since=since)
    dying = pr.fit("~ band(tfi, STAYS)", later).hazard({"age": 58, "tfi": 0}, along="age")
    with pytest.raises(pr.DataError, match="'worse', 'dead'.* depends on 'tfi'"):
        pr.MultiState({ONSET: hazards[ONSET], ("ill", "worse"): hazards[SICK], ("worse", "dead"): dying})


def test_a_clock_is_known_whatever_its_starting_value_and_doubted_under_cox(people):
    sick = people.dropna()
    sick = pr.FollowUp(sick, entry="ill", exit="exit", event="end", censored="alive", since={"tfi": "ill"})
    onset, dying = pr.Hazard([0, 10], 0.1), pr.fit("~ band(tfi, STAYS)", sick)
    expected = pr.MultiState({ONSET: onset, SICK: dying.hazard()}).probabilities(5)
    found = pr.MultiState({ONSET: onset, SICK: dying.hazard({"tfi": 0.01, "time": 0.5}, along="time")})
    np.testing.assert_allclose(found.probabilities(5.5).iloc[:, -4:], expected.iloc[:, -4:])
    with pytest.warns(pr.DataWarning, match="looks like the time since entering"):
        pr.MultiState({ONSET: onset, SICK: pr.cox("~ x", sick, along="tfi").hazard({"x": 1})})
    pr.MultiState({ONSET: onset, SICK: pr.cox("~ x", sick, along="time").hazard({"x": 1})})
