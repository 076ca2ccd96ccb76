import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import poissonrate as pr

R = json.loads((Path(__file__).parents[1] / "reference" / "net_survival.json").read_text())
YEAR = 365.241
AGES, LEVELS = np.array([0, 60, 70, 80, 90]), np.array([0.0, 0.03, 0.1, 0.3, 0.9])
RATES = pr.ReferenceRates({"age": AGES, "mx": LEVELS}, rate="mx", extrapolate="age")


def follow(people, **options):
    return pr.FollowUp(people, exit="exit", event="died", at_entry={"age": "age0"}, **options)


def simulate(seed, n=60, late=False):
    g = np.random.default_rng(seed)
    people = pd.DataFrame({"diagnosed": g.uniform(50, 92, n), "died": g.integers(0, 2, n)})
    people["entry"] = late * g.integers(0, 2, n) * g.uniform(0, 2, n).round(1)
    people["exit"] = (people.entry + g.uniform(0.1, 7, n)).round(1)
    return people.assign(age0=people.diagnosed + people.entry, group=g.integers(0, 2, n))


def by_definition(people, time, weighted):
    """The estimate and its error, with the population's part integrated numerically."""
    age, entry, exit, died = (people[x].to_numpy() for x in ("diagnosed", "entry", "exit", "died"))

    def weights(t):
        lived = (np.minimum((age + t)[:, None], [*AGES[1:], 999]) - np.maximum(age[:, None], AGES)).clip(0)
        return np.exp(weighted * lived @ LEVELS) * (entry < t) * (t <= exit)

    def population(ts):
        return [np.average(LEVELS[np.searchsorted(AGES, age + t) - 1], weights=weights(t)) for t in ts]

    knots = np.unique(np.r_[entry, exit, (AGES - age[:, None]).ravel(), time].clip(0, time))
    value = np.exp(sum(integrate.fixed_quad(population, a, b)[0] for a, b in itertools.pairwise(knots)))
    relative = 0
    for t in np.unique(exit[(died == 1) & (exit <= time)]):
        shares = (weights(t) / weights(t).sum())[(exit == t) & (died == 1)]
        value, relative = value * (1 - shares.sum()), relative + (shares**2).sum()
    return value, value * np.sqrt(relative)


def as_in_r():
    people = pd.DataFrame(R["people"]).assign(age0=lambda d: d.age / YEAR, exit=lambda d: d.days / YEAR)
    people["year"] = 1970 + (pd.to_datetime(people.diagnosed) - pd.Timestamp("1970")).dt.days / YEAR
    table = pd.DataFrame(
        itertools.product([1, 2], range(110), range(1990, 2016)), columns=["sex", "age", "period"]
    )
    table["mx"] = np.exp(-10 + 0.095 * table.age - 0.02 * (table.period - 2000) + 0.4 * (table.sex == 1))
    cohort = pr.FollowUp(people, exit="exit", event="died", at_entry={"age": "age0", "period": "year"})
    return cohort, pr.ReferenceRates(table, rate="mx")


@pytest.mark.parametrize("method", ["pohar-perme", "ederer2"])
def test_as_relsurv(method):
    for sex, rows in enumerate(np.array(R[method]), 1):
        found = pr.net_survival(*as_in_r(), rows[:, 0] / YEAR, "sex", method=method)
        # relsurv steps by whole days.
        assert_allclose(found[found.sex == sex].loc[:, "estimate":"conf_high"], rows[:, 1:], rtol=3e-4)


@pytest.mark.parametrize("method", ["pohar-perme", "ederer2"])
@pytest.mark.parametrize(("seed", "late"), [(0, False), (1, True), (2, True)])
def test_is_its_definition_with_ties_and_late_entry(method, seed, late):
    people, times = simulate(seed, late=late), [4.0, 0.73, 5.55]
    found = pr.net_survival(follow(people, entry="entry"), RATES, times, method=method)
    right = [by_definition(people, time, method == "pohar-perme") for time in times]
    assert_allclose(found[["estimate", "std_error"]], right, rtol=1e-8)


def test_how_rows_are_stored_and_which_times_are_asked_do_not_matter():
    people = simulate(3, late=True).reset_index()
    middle = (people.entry + people.exit) / 2
    halves = [people.assign(exit=middle, died=0), people.assign(entry=middle, age0=people.diagnosed + middle)]
    split = follow(pd.concat(halves).sample(frac=1, random_state=0), entry="entry", id="index")
    whole = pr.net_survival(follow(people, entry="entry"), RATES)
    chosen = whole.iloc[[9, 3]].reset_index(drop=True)
    assert_allclose(pr.net_survival(split, RATES, chosen.time), chosen, rtol=1e-9)


@pytest.mark.parametrize("method", ["pohar-perme", "ederer2"])
def test_at_one_rate_it_is_kaplan_meier_over_expected_survival(method):
    people = simulate(4)
    people.loc[:3, ["exit", "died"]] = 0, 1
    with pytest.warns(pr.DataWarning):
        cohort = follow(people)
    flat = pr.ReferenceRates({"age": ["0+"], "mx": 0.2}, rate="mx")
    found = pr.net_survival(cohort, flat, [0, 2, 5], "group", method=method)
    plain = pr.kaplan_meier(cohort, [0, 2, 5], "group", along="time")
    assert_allclose(found.estimate, plain.estimate * np.exp(0.2 * plain.time), rtol=1e-9)
    assert found[["at_risk", "events"]].equals(plain[["at_risk", "events"]])


def test_standardised_is_the_weighted_mean_of_the_bands():
    people = simulate(5, 400).eval("age0 = 1.2 * (age0 - 25)")
    people["band"] = np.searchsorted([45, 55, 65, 75], people.age0)
    cohort = follow(people)
    bands = pr.net_survival(cohort, RATES, [3], "band")
    for name, weights in zip(["icss1", "icss2", "icss3"], np.array(R["icss"]) / 1e5, strict=True):
        right = [weights @ bands.estimate, np.sqrt(weights**2 @ bands.std_error**2)]
        own = dict(zip(["75+", "65-74", "55-64", "45-54", "<45"], weights[::-1], strict=True))
        for standard in (name, own, pd.Series(own), {"band": dict(enumerate(weights))}):
            found = pr.net_survival(cohort, RATES, [3], standard=standard)
            assert_allclose(found[["estimate", "std_error"]].iloc[0], right)


def test_a_birthday_decides_the_band_of_age():
    born = pd.date_range("1940-01-01", periods=48, freq="MS").repeat(2)
    diagnosed = born + pd.DateOffset(years=65) - pd.to_timedelta([0, 1] * 48, "D")
    people = pd.DataFrame({"born": born, "came": diagnosed, "died": [1, 0] * 48})
    people["left"] = diagnosed + pd.to_timedelta([100, 900] * 48, "D")
    cohort = pr.FollowUp(people, entry="came", exit="left", event="died", since={"age": "born", "t": "came"})
    none = pr.ReferenceRates({"age": ["0+"], "mx": 0}, rate="mx")
    assert_allclose(pr.net_survival(cohort, none, [1], standard={"<65": 3, "65+": 1}).estimate, 0.75)


def test_empty_strata_and_people_outside_the_standard_are_told_of():
    cohort = follow(simulate(6))
    with pytest.warns(pr.DataWarning, match="No one is in age 15-44"):
        assert pr.net_survival(cohort, RATES, [1], standard="icss1").estimate.isna().all()
    with pytest.warns(pr.DataWarning, match="in no stratum"):
        assert pr.net_survival(cohort, RATES, [1], standard={"60-74": 1, "75+": 1}).estimate.notna().all()


def test_after_the_end_of_follow_up():
    cohort = follow({"age0": [61, 62], "exit": [1, 2], "died": [1, 0]})
    with pytest.warns(pr.DataWarning, match="Follow-up ends at time 2"):
        assert pr.net_survival(cohort, RATES, [3]).estimate.isna().all()
    assert_allclose(pr.net_survival(cohort, RATES, [3], extrapolate=True).estimate, np.exp(0.06) / 2)


def test_rates_are_needed_from_diagnosis_to_the_last_time_only():
    rates = pr.ReferenceRates({"age": ["60-64"], "mx": 0.1}, rate="mx")
    assert_allclose(
        pr.net_survival(follow({"age0": [61], "exit": 9, "died": 1}), rates, 2).estimate, np.exp(0.2)
    )
    late = follow({"age0": [61], "entry": 3, "exit": 5, "died": 0}, entry="entry")
    with pytest.raises(pr.DataError, match=r"before a late entry.*age -inf to 60"):
        pr.net_survival(late, rates, 4)
    assert_allclose(pr.net_survival(late, rates, 4, method="ederer2").estimate, np.exp(0.1))


def test_an_empty_risk_set_has_a_remedy():
    cohort = follow({"age0": 61, "entry": [0, 2, 2], "exit": [1, 3, 4], "died": [1, 1, 0]}, entry="entry")
    with pytest.warns(pr.DataWarning, match=r"split\(time=\[start, inf\]\)"):
        assert pr.net_survival(cohort, RATES, 3).estimate.item() == 0
    with pytest.warns(pr.DataWarning, match="outside the breaks"):
        found = pr.net_survival(cohort.split(time=[2, np.inf]), RATES, 3)
    assert_allclose(found.estimate, np.exp(0.03) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": {"age": [0], "mx": [1]}}, "pr.ReferenceRates"),
        ({"method": "hakulinen"}, "ederer2"),
        ({"standard": [1, 2]}, "bands of age"),
        ({"standard": {"15-44": 1, "55+": 1}}, "gap"),
        ({"by": "age"}, "time scale"),
        ({"followup": follow({"age0": [95], "exit": [40], "died": [1]})}, "expected survival"),
    ],
)
def test_refuses(options, message):
    with pytest.raises(pr.DataError, match=message):
        pr.net_survival(**{"followup": follow(simulate(0)), "rates": RATES} | options)


def test_crude_probabilities_as_cmp_rel():
    found = pr.crude_probabilities(*as_in_r(), np.array(R["days"]) / YEAR, "sex")
    assert found.cause.tolist() == (["excess"] * 4 + ["population"] * 4) * 2
    assert_allclose(found.estimate, np.ravel(R["crude"]), rtol=1e-4)


def crude_by_definition(people, time, weight):
    age, entry, exit, died = (people[x].to_numpy() for x in ("diagnosed", "entry", "exit", "died"))
    knots = np.unique(np.r_[0, entry, exit, (AGES - age[:, None]).ravel(), time].clip(0, time))[:, None]
    middle = (knots[1:] + knots[:-1]) / 2
    share = weight * (entry < middle) * (middle < exit)
    share /= share.sum(1, keepdims=True)
    survival = np.cumprod(np.append(1, 1 - (share * (exit == knots[1:])) @ died))
    rate = (share * LEVELS[np.searchsorted(AGES, age + middle) - 1]).sum(1)
    population = np.sum(survival[:-1] * rate * np.diff(knots[:, 0]))
    return np.array([1 - survival[-1] - population, population])


@pytest.mark.parametrize(("seed", "late"), [(0, False), (1, True)])
def test_crude_errors_are_the_jackknifes_however_rows_are_stored(seed, late):
    people, times = simulate(seed, late=late), [4.0, 0.73, 5.55, 4.0]
    right = np.array([crude_by_definition(people, time, np.ones(60)) for time in times])
    pulls = [[crude_by_definition(people, t, 1 + 1e-20j * e).imag / 1e-20 for t in times] for e in np.eye(60)]
    whole = follow(people.assign(moment=2.5), entry="entry")
    for cohort in (whole, whole.cut("moment", "after")):
        found = pr.crude_probabilities(cohort, RATES, times)
        assert_allclose(found.estimate, right.T.ravel(), rtol=1e-9)
        assert_allclose(found.std_error, np.linalg.norm(pulls, axis=0).T.ravel(), rtol=1e-8)


def test_crude_probabilities_without_population_deaths_are_kaplan_meier():
    people = simulate(3)
    people.loc[:2, ["exit", "died"]] = 0, 1
    with pytest.warns(pr.DataWarning):
        cohort = follow(people)
    with pytest.warns(pr.DataWarning, match="reference predicts"):
        found = pr.crude_probabilities(
            cohort, pr.ReferenceRates({"age": ["0+"], "mx": [1e-12]}, rate="mx"), [-1, 0, 3]
        )
    expected = pr.kaplan_meier(cohort, [-1, 0, 3], along="time", risk=True)
    assert_allclose(found.loc[:2, ["estimate", "std_error"]], expected[["estimate", "std_error"]], atol=1e-9)


def test_crude_probabilities_standardised_whole_and_past_the_end():
    people = simulate(4)
    cohort = follow(people)
    apart = pr.crude_probabilities(cohort, RATES, [3], "group")
    found = pr.crude_probabilities(cohort, RATES, [3], standard={"group": {0: 1, 1: 3}})
    assert_allclose(found.estimate, [0.25, 0.75] @ apart.estimate.to_numpy().reshape(2, 2))
    assert_allclose(found.std_error**2, [1 / 16, 9 / 16] @ apart.std_error.to_numpy().reshape(2, 2) ** 2)
    whole = pr.crude_probabilities(cohort, RATES)
    assert_allclose(
        whole.groupby("time").estimate.sum(), pr.kaplan_meier(cohort, along="time", risk=True).estimate
    )
    with pytest.warns(pr.DataWarning, match="Follow-up ends"):
        late = pr.crude_probabilities(
            follow(people.assign(died=people.died * (people.exit < 5))), RATES, [50]
        )
    assert late.estimate.isna().all()
    with pytest.raises(pr.DataError, match="'cause' of its own"):
        pr.crude_probabilities(follow(people.assign(cause=1)), RATES, by="cause")


def test_recurrent_events_and_states_leave_the_deaths_alone():
    people = simulate(3).assign(id=range(60), ill=lambda d: (d.exit / 2).where(d.group == 1))
    plain = follow(people, id="id")
    falls = plain.add_events(people.assign(at=people.exit / 3), at="at", name="fall")
    for cohort in (falls, plain.states({"ill": "ill"}, initial="well")):
        found = pr.net_survival(cohort, RATES, [3])[["estimate", "std_error"]]
        assert_allclose(found, [by_definition(people, 3, True)], 1e-8)
        assert_allclose(*(pr.crude_probabilities(c, RATES, [3]).iloc[:, 1:] for c in (cohort, plain)))


def test_sojourn_is_not_taken_for_the_time_since_diagnosis():
    people = {"born": "1930-01-01", "in": "2000-01-01", "ill": "2001-01-01", "out": ["2003-01-01"], "died": 1}
    cohort = pr.FollowUp(people, entry="in", exit="out", event="died", since={"age": "born"})
    with pytest.raises(pr.DataError, match="several time scales"):
        pr.net_survival(cohort.states({"ill": "ill"}, initial="well"), RATES, [1])


def test_crude_probabilities_have_no_quantiles():
    with pytest.raises(pr.DataError, match="moves between the times"):
        pr.crude_probabilities(follow(simulate(3)), RATES).quantile(0.1)
