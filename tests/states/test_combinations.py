"""States beside the rest: as causes, in sums, with their own kinds of death, and past the data."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

pytestmark = pytest.mark.filterwarnings("error")
LIMITS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def people():
    rng, size = np.random.default_rng(0), 800
    x, ill, dead = rng.integers(2, size=size), rng.exponential(4, size), rng.exponential(15, size)
    dead = np.where(ill < dead, ill + rng.exponential(6 - 2 * x), dead)
    exit = np.minimum(dead, 10)
    frame = pd.DataFrame({"x": x, "exit": exit, "ill": np.where(ill < exit, ill, np.nan)})
    frame["worse"] = (frame.ill + rng.exponential(4, size)).where(lambda at: at < exit)
    frame["end"] = np.where(dead < 10, "dead", "alive")
    return frame.assign(kind=frame.end.mask((dead < 10) & frame.ill.notna(), "dead ill"))


def staged(people, event="end"):
    return pr.FollowUp(people, exit="exit", event=event, censored="alive").states(
        {"ill": "ill"}, initial="well"
    )


@pytest.mark.parametrize("fitter", [pr.fit, pr.cox])
def test_a_state_as_the_cause(people, fitter):
    cohort = pr.FollowUp(people, exit="exit", event="end", censored="alive")
    cohort = cohort.states({"ill": "ill", "worse": "worse"}, initial="well")
    first = people.assign(until=people.ill.fillna(people.exit), fell=people.ill.notna())
    found, expected = fitter("~ x", cohort, cause="ill"), fitter("Surv(until, fell) ~ x", first)
    np.testing.assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-7)
    assert found.drop1().p_value.iloc[-1] == pytest.approx(expected.drop1().p_value.iloc[-1])
    assert found.update(cause="dead").events == (people.end == "dead").sum()
    with pytest.raises(pr.DataError, match="Nobody enters 'well'"):
        fitter("~ x", cohort, cause="well")


def test_a_state_that_is_entered_from_several(people):
    early = people.assign(worse=people.worse.fillna((people.exit / 2).where(people.ill.isna() & people.x)))
    cohort = pr.FollowUp(early, exit="exit", event="end", censored="alive")
    cohort = cohort.states({"ill": "ill", "worse": "worse"}, initial="well")
    small, large = (pr.fit(formula, cohort, cause="worse") for formula in ("~ 1", "~ state"))
    assert np.exp(small.params.item()) == pytest.approx(
        early.worse.count() / early.worse.fillna(early.exit).sum()
    )
    assert pr.compare(small, large).lr_statistic.iloc[1] == pytest.approx(2 * (large.llf - small.llf))


def test_a_shared_fit_may_lead_to_two_kinds_of_death(people, tmp_path):
    onset, both = {("well", "ill"): "~ x"}, ("well", "ill")
    one = pr.fit_transitions(onset | {(both, "dead"): "~ x + state"}, staged(people))
    two = pr.fit_transitions(onset | {(both, ("dead", "dead ill")): "~ x + state"}, staged(people, "kind"))
    assert two.tidy()["to"].iloc[-1] == "dead or dead ill"
    two.save(tmp_path / "fits.json")
    groups = {"well": "well", "ill": "ill", "dead": ["dead", "dead ill"]}
    found = pr.load(tmp_path / "fits.json").hazards({"x": 1}).probabilities(5, groups=groups)
    np.testing.assert_allclose(found[LIMITS], one.hazards({"x": 1}).probabilities(5)[LIMITS], rtol=1e-7)


@pytest.mark.parametrize("formula", ["~ x", "~ x + band(sojourn, [0, 1, 10])"])
def test_the_living_are_those_who_are_not_dead(people, formula):
    model, alive = (
        pr.fit_transitions(formula, staged(people)).hazards({"x": [0, 1]}),
        {"alive": ["well", "ill"]},
    )
    for method, whole in ((model.probabilities, 1), (model.time_in_state, 6)):
        found, dead = method(6, groups=alive), method(6).query("state == 'dead'")
        assert found.state.tolist() == ["alive"] * 2
        expected = [whole - dead.estimate, dead.std_error, whole - dead.conf_high, whole - dead.conf_low]
        np.testing.assert_allclose(found[LIMITS].T, expected, rtol=1e-6)
    gained, lost = model.contrast("time_in_state", 6, groups=alive), model.contrast("time_in_state", 6)
    assert gained.conf_low.item() == pytest.approx(-lost.conf_high.iloc[-1])
    with pytest.raises(pr.DataError, match="Did you mean 'ill'"):
        model.probabilities(6, groups={"alive": ["well", "Ill"]})
    with pytest.raises(pr.DataError, match="groups must map"):
        model.probabilities(6, groups=["well", "ill"])


def test_those_alive_in_a_later_state_count_as_left_past_the_data(people):
    formulas = {("well", "ill"): "~ time", ("well", "dead"): "~ 1", ("ill", "dead"): "~ time"}
    model = pr.fit_transitions(formulas, staged(people).split(time=range(31))).hazards()
    assert model.probabilities(12).estimate[1] > 0.1
    with pytest.warns(pr.FitWarning, match="far past"):
        model.probabilities(25)
    swift = pr.MultiState(
        {
            ("well", "ill"): pr.fit("~ time", staged(people).split(time=range(31)), cause="ill").hazard(),
            ("ill", "dead"): pr.Hazard([0, 30], 5),
            ("well", "dead"): pr.Hazard([0, 30], 1),
        }
    )
    assert swift.probabilities(25).estimate.iloc[-1] == pytest.approx(1)


def test_causes_alone_have_boxes(people):
    table = pr.FollowUp(people, exit="exit", event="kind", censored="alive").transitions()
    assert table["from"].tolist() == ["event-free"] * 2
    assert (
        dict(zip(table["to"], table.events, strict=True))
        == people.kind.value_counts().drop("alive").to_dict()
    )
    assert table.person_time.tolist() == pytest.approx([people.exit.sum()] * 2)
    assert len(table.plot().patches) == 2


def test_a_curve_goes_on_when_its_clock_stops_on_the_last_break(people):
    people = people.assign(id=people.index)
    course = people.assign(start=people.x + 1.0, stop=people.x + 4.0)
    cohort = pr.FollowUp(people, id="id", exit="exit", event="end", censored="alive")
    cohort = cohort.add_spells(course, start="start", stop="stop", name="drug").split(drug_total=[0, 3])
    fit = pr.fit("~ band(drug_total)", cohort.split(time=[0, 10]))
    before, after = np.exp(fit.params.cumsum())
    for start in (2, 1.1, 7):
        found = fit.hazard(along="time", history={"drug": (start, start + 3)}).cumulative_hazard(10)
        assert found.estimate.item() == pytest.approx(start * before + (10 - start) * after)


def test_a_state_has_no_subdistribution_hazard(people):
    with pytest.raises(pr.DataError, match="ends at the first event"):
        pr.fine_gray("~ x", staged(people), cause="ill", along="time")


def test_saved_robust_fits_keep_their_covariance(people, tmp_path):
    cohort, row, path = (
        staged(people.assign(clinic=people.index % 40), "kind"),
        {"x": 1},
        tmp_path / "fits.json",
    )
    states = pr.fit_transitions("~ x + time", cohort, cluster="clinic")
    causes = pr.fit_causes({"dead": "~ x", "dead ill": "~ x + time"}, cohort, cluster="clinic")
    for fits, ask in (
        (states, lambda fits: fits.hazards(row).probabilities(5)),
        (states, lambda fits: fits["well", "ill"].rate_ratio(row | {"time": 2}, fits["well", "dead"])),
        (causes, lambda fits: fits.hazards(row).cumulative_incidence(5)),
    ):
        fits.save(path)
        pr.load(path).save(path)
        np.testing.assert_allclose(ask(pr.load(path))[LIMITS], ask(fits)[LIMITS], rtol=1e-10)
