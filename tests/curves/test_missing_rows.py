"""A row with a missing value gets missing results, and the other rows get what they would without it."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import poissonrate as pr

VALUES = ["estimate", "std_error", "conf_low", "conf_high"]
ROWS = pd.DataFrame(
    {
        "id": range(6),
        "x": [np.nan, 0.5, 1, -1, 0, 2],
        "sex": ["F", "M", None, "F", "M", "M"],
        "age": [50, 61.5, 55, 58, np.nan, 52],
    }
).set_axis([7, 7, 3, 9, 1, 0])
WHOLE = [1, 3, 5]
TERMS = "x + sex + band(age, [40, 60, 90])"
RATES = pr.ReferenceRates(
    pr.grid(sex=["F", "M"], age=[0, 60, 80]).assign(rate=np.arange(1, 7) / 500), rate="rate"
)


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(3), 250
    return pd.DataFrame(
        {
            "t": rng.uniform(0.2, 10, n),
            "end": rng.choice(["none", "a", "b"], n),
            "age0": rng.uniform(45, 70, n),
            "x": rng.normal(size=n),
            "z": rng.normal(size=n),
            "sex": rng.choice(["F", "M"], n),
            "ill": rng.exponential(8, n),
        }
    )


def follow(people):
    cohort = pr.FollowUp(people, exit="t", event="end", censored="none", at_entry={"age": "age0"})
    return cohort.split(time=[0, 2, 5, 10])


@pytest.fixture(scope="module")
def fit(people):
    return pr.fit(f"~ band(time) + {TERMS}", follow(people), cause="a")


@pytest.fixture(scope="module")
def states(people):
    cohort = follow(
        people.assign(ill=people.ill.where(people.ill < people.t), end=people.end.replace("b", "a"))
    )
    formulas = {
        ("well", "ill"): "~ x",
        ("well", "a"): "~ sex",
        ("ill", "a"): "~ band(age, [40, 60, 90]) + band(sojourn, [0, 1, 10])",
    }
    return pr.fit_transitions(formulas, cohort.states({"ill": "ill"}, initial="well"))


@pytest.fixture(scope="module")
def curves(fit):
    """The hazard of some of `ROWS`, made once."""
    made = cache(lambda ids: fit.hazard(ROWS.iloc[list(ids)], along="time"))
    return lambda rows: made(tuple(rows.id))


def check(ask, rows=ROWS, whole=WHOLE):
    found, expected = ask(rows), ask(rows.iloc[whole])
    known = found.id.isin(whole)
    assert_frame_equal(found[known].reset_index(drop=True), expected, check_exact=True, check_dtype=False)
    assert found.loc[~known, VALUES].isna().all(axis=None)
    assert set(found.id[~known]) == set(rows.id) - set(whole)
    assert found.id.is_monotonic_increasing
    return found


@pytest.mark.parametrize(
    "name", ["rate", "cumulative_hazard", "survival", "risk", "density", "life_expectancy", "average_rate"]
)
def test_every_question(curves, name):
    assert len(check(lambda rows: getattr(curves(rows), name)([3, 8]))) == 12
    check(lambda rows: getattr(curves(rows), name)(None))


@pytest.mark.parametrize("method", ["delta", "profile", "simulate"])
def test_every_method(curves, method):
    options = {"method": method, "seed": 1, "draws": 50}
    check(lambda rows: curves(rows).risk(4, **options))
    check(lambda rows: curves(rows).quantile(0.1, **options))


@pytest.mark.parametrize("along", ["time", "age"])
def test_life_tables(fit, along):
    table = check(lambda rows: fit.hazard(rows.assign(time=0), along=along).life_table())
    assert table.loc[~table.id.isin(WHOLE), ["rate", "risk", "life_expectancy"]].isna().all(axis=None)


def test_a_start_for_each_row_may_be_missing_with_its_row(fit):
    check(lambda rows: fit.hazard(rows.assign(time=0), along="age", hold="time").risk(70, start=rows.age + 1))
    with pytest.raises(pr.DataError, match="each of the 6 rows"):
        fit.hazard(ROWS, along="time").risk(5, start=[1, 2, 3])


def test_a_missing_row_does_not_hide_that_the_others_are_alike(fit):
    with pytest.warns(pr.DataWarning, match="does not use 'dose'"):
        fit.hazard({"x": [1, 1, None], "sex": "F", "age": 50, "dose": [1, 2, 3]}, along="time")


def test_a_refusal_counts_the_missing_rows(fit):
    with pytest.raises(pr.DataError, match=r"starts at 61.5 in row 1\b"):
        fit.hazard(ROWS.assign(time=0), along="age").risk(60)


@pytest.mark.parametrize("measure", ["difference", "ratio", "nnt"])
def test_contrasts(curves, measure):
    hazard = curves(ROWS)
    found = hazard.contrast("risk", 5, reference=3, measure=measure).set_index("id")
    expected = curves(ROWS.iloc[WHOLE]).contrast("risk", 5, reference=1, measure=measure)
    assert np.array_equal(found.loc[[1, 5], VALUES], expected[VALUES])
    assert found.loc[[0, 2, 4], VALUES].isna().all(axis=None)
    for own, reference in (hazard, 0), (curves(ROWS.iloc[:3]), 1):
        found = own.contrast("risk", [2, 5], reference=reference, measure=measure)
        assert found[VALUES].isna().all(axis=None)
        assert reference not in set(found.id)


def test_other_kinds_of_fit(people):
    cohort, rows = follow(people), ROWS.assign(age=ROWS.age.round())
    for model in (
        pr.cox("~ x + strata(sex) + age", cohort, cause="a", along="time"),
        pr.fine_gray(
            "Surv(t, end) ~ x + sex + age", people.assign(age=people.age0), cause="a", censored="none"
        ),
        pr.fit("~ x + ns(age, df=2)", cohort, cause="a", absorb="sex"),
        pr.fit("~ s(x) + sex + band(age, [40, 60, 90])", cohort, cause="a"),
    ):
        made = {len(own): model.hazard(own, along="time") for own in (rows, rows.iloc[WHOLE])}
        check(lambda rows, made=made: made[len(rows)].risk([2, 6]))
        check(lambda rows, made=made: made[len(rows)].survival())
        assert model.hazard(rows.iloc[[0, 2, 4]], along="time").risk(2).estimate.isna().all()


def test_a_table_of_counts():
    fit = pr.fit("deaths ~ I(smoker * age) + factor(age)", pr.datasets.doctors(), person_time="pyears")
    check(lambda rows: fit.hazard(rows).risk(70), pd.DataFrame({"id": [0, 1], "smoker": [pd.NA, 1]}), [1])


def test_excess_and_reference_curves(people):
    fit = pr.fit("~ x + band(time)", follow(people), cause="a", expected=RATES, excess=True)
    check(lambda rows: fit.hazard(rows).risk(5))
    check(lambda rows: fit.hazards(rows).cumulative_incidence(5))
    check(lambda rows: fit.hazard(rows, part="excess").survival(5), whole=[1, 2, 3, 4, 5])
    check(lambda rows: RATES.hazard(rows, along="age").risk(70), whole=[0, 1, 3, 5])
    assert RATES.hazard(ROWS.iloc[[2, 4]], along="age").risk(70).estimate.isna().all()


def test_causes_that_need_different_columns(people):
    fits = pr.fit_causes({"a": "~ x + band(time)", "b": "~ sex + band(age, [40, 60, 90])"}, follow(people))

    def by_hand(rows):
        return pr.CompetingRisks({cause: fit.hazard(rows, along="time") for cause, fit in fits.items()})

    for make in lambda rows: fits.hazards(rows, along="time"), by_hand:
        check(lambda rows, make=make: make(rows).cumulative_incidence([2, 7]))
        check(lambda rows, make=make: make(rows).time_lost(7, method="profile"), ROWS.iloc[:3], [1])
        assert make(ROWS.iloc[[0, 2]]).survival(3).estimate.isna().all()


def test_known_and_cox_partners_lose_the_same_rows(fit, people):
    cox = pr.cox("~ z", follow(people), cause="b", along="time")

    def ask(rows):
        known = pr.Hazard([0, 10], 0.01 * rows[["id"]].to_numpy() + 0.01)
        parts = {
            "a": fit.hazard(rows, along="time"),
            "b": cox.hazard({"z": rows.id.to_numpy() / 5}),
            "c": known,
        }
        return pr.CompetingRisks(parts).cumulative_incidence(6).drop(columns="row")

    check(ask)


def test_states(states, fit):
    check(lambda rows: states.hazards(rows, along="time").probabilities([2, 5]))
    assert states.hazards(ROWS.iloc[[0]], along="time").time_in_state(5).estimate.isna().all()

    def by_hand(rows):
        rows = rows.assign(sojourn=0)
        return pr.MultiState({move: own.hazard(rows, along="time") for move, own in states.items()})

    check(lambda rows: by_hand(rows).time_in_state(5))
    assert by_hand(ROWS.iloc[[4]]).probabilities(5).estimate.isna().all()


def test_draws_are_missing_and_no_lives_are_simulated(states):
    model, rest, none = (states.hazards(ROWS.iloc[rows], along="time") for rows in ([0, 1], [1], [0]))
    found, expected, blank = (m.draws("probabilities", 2, draws=3, seed=1) for m in (model, rest, none))
    assert found.value[found.id == 1].tolist() == expected.value.tolist()
    assert found.value[found.id == 0].isna().sum() == blank.value.isna().sum() == 9
    with pytest.warns(pr.DataWarning, match=r"No lives are drawn for 1 row \(0\)"):
        assert_frame_equal(model.simulate(5, until=3, seed=1), rest.simulate(5, until=3, seed=1))
    with pytest.raises(pr.DataError, match="no lives"):
        none.simulate(5, until=3)


def test_lifetime_lost(states, fit):
    def ask(rows):
        well = states.hazards(rows.fillna({"x": 0}).drop(columns="id").assign(x=0), along="time")
        return pr.lifetime_lost(fit.hazard(rows, along="time"), well, start=[0, 1], until=5)

    check(ask)
    check(lambda rows: pr.lifetime_lost("ill", states.hazards(rows, along="time"), start=1, until=5))
    assert ask(ROWS.iloc[[0]]).estimate.isna().all()


def test_no_row_is_complete(fit):
    hazard = fit.hazard(ROWS.iloc[[0, 2, 4]], along="time")
    assert repr(hazard) == "<Hazard: 3 missing curves along time>"
    for table in (
        hazard.risk(),
        hazard.rate(),
        hazard.quantile(),
        hazard.life_table(),
        hazard.contrast("risk"),
    ):
        assert table[VALUES].isna().all(axis=None)
        assert {2, 4} <= set(table.id)
    with pytest.raises(pr.DataError, match="must give 'sex'"):
        fit.hazard({"x": np.nan, "age": 50}, along="time")


def test_a_gap_that_the_formula_fills_or_never_reads_is_no_gap(people):
    data = people.assign(x=people.x.where(people.z < 1))
    fit = pr.fit("~ is.na(x) + ifelse(is.na(x), 0, x)", follow(data), cause="a")
    rows = {"x": [np.nan, 1], "z": np.nan}
    assert np.allclose(fit.hazard(rows).rate(1).estimate, fit.predict_rate(rows).estimate)


def test_missing_dates_and_exposures():
    rng, n = np.random.default_rng(0), 400
    people = pd.DataFrame({"id": range(n), "t": rng.uniform(1, 10, n), "d": rng.integers(0, 2, n), "p": 2000})
    spells = pd.DataFrame({"id": range(0, n, 2), "first": 0.5, "last": 6.0, "mg": 2})
    cohort = pr.FollowUp(people, id="id", exit="t", event="d", at_entry={"period": "p"})
    cohort = cohort.add_spells(spells, start="first", stop="last", name="drug", dose="mg")
    fit = pr.fit("~ band(drug_total, [0, 2, 50]) + band(period, [2000, 2005, 2020])", cohort)
    rows = pd.DataFrame({"id": range(5), "drug": [1, 0, 1, None, 0], "mg": [2, None, None, 2, 2]})
    rows["period"] = pd.to_datetime(["2001-05-01"] * 4 + [None])
    check(lambda rows: fit.hazard(rows, along="time").risk(3), rows, [0, 1])
    plan = {"drug": 1}
    check(lambda rows: fit.hazard(rows, along="time", history=plan).risk(3), rows.iloc[:2], [0])
    plan["mg"] = {1: 2}
    assert fit.hazard(rows.iloc[[1]], along="time", history=plan).risk(3).estimate.notna().all()


def test_printing_plotting_and_pickling(fit):
    hazard = pickle.loads(pickle.dumps(fit.hazard(ROWS, along="time")))
    assert repr(hazard) == "<Hazard: 6 estimated curves (3 missing), time 0 to 10>"
    for table in hazard.risk(), hazard.rate(), fit.hazard(ROWS.assign(time=0), along="age").risk():
        assert "NaN" in repr(table)
        assert sum(np.isfinite(line.get_ydata()).any() for line in table.plot().lines) == 3
    plt.close("all")


def test_standardising_leaves_out_and_counts_the_incomplete(fit):
    over, at = ROWS.assign(w=[1, 2, 3, 4, 0, 10]), {"sex": ["F", None, "M"]}
    with pytest.warns(pr.DataWarning, match=r"Left out 1 row \(7\) of over with missing 'x', 5% of the"):
        found = fit.standardize(over, at, along="time", weights="w").risk(5)
    rest = over.iloc[[1, 2, 3, 5]]
    for sex, estimate in zip("FM", found.estimate[[0, 2]], strict=True):
        each = fit.hazard(rest.assign(sex=sex), along="time").risk(5).estimate
        assert estimate == pytest.approx(np.average(each, weights=rest.w), rel=1e-12)
    assert found.loc[1, VALUES].isna().all()
    assert fit.standardize(over, {"sex": [None]}, along="time").risk(5).estimate.isna().all()
    with pytest.raises(pr.DataError, match="nobody to average over"):
        fit.standardize(ROWS.iloc[[0, 2]], along="time")


def test_all_causes_are_standardised_over_the_same_people(people):
    fits, over = pr.fit_causes({"a": "~ x", "b": "~ z"}, follow(people)), people[["x", "z"]].head(20)
    each = fits.hazards(over).cumulative_incidence(8).groupby("cause").estimate.mean()

    def by_hand(over):
        return pr.CompetingRisks({cause: fit.standardize(over) for cause, fit in fits.items()})

    assert np.allclose(by_hand(over).cumulative_incidence(8).estimate, each, rtol=1e-12, atol=0)
    over = pd.concat([over, pd.DataFrame({"x": [np.nan, 1], "z": [1, np.nan]})], ignore_index=True)
    with pytest.warns(pr.DataWarning, match=r"2 rows \(20, 21\)"):
        assert np.allclose(fits.standardize(over).cumulative_incidence(8).estimate, each, rtol=1e-12, atol=0)
    with pytest.warns(pr.DataWarning, match="1 row"), pytest.raises(pr.DataError, match="the same people"):
        by_hand(over)
