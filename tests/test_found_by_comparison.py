"""Faults that came to light in comparisons with R and with brute force, each in its smallest form."""

import itertools
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr
from poissonrate.estimation._boundary import limit_signs

DOUBLING = {"d": [5, 10, 20, 40], "y": [1000] * 4}
FIVES = [0, 5, 10, 15, 20]


@pytest.fixture
def competing():
    rng = np.random.default_rng(5)
    return pd.DataFrame({"t": rng.exponential(4, 150), "c": rng.choice(3, 150), "x": rng.normal(size=150)})


@pytest.mark.parametrize("absent", [4, 5, 7, 8])
def test_a_combination_without_person_time_is_the_one_that_is_aliased(absent):
    cells = pd.DataFrame(itertools.product("pqr", "wxy"), columns=["a", "b"]).assign(d=range(1, 10), y=10)
    table = cells.drop(absent)
    with pytest.warns(pr.FitWarning, match="Aliased"):
        fit = pr.fit("d ~ a * b", table, person_time="y")
    assert fit.params.index[fit.params.isna()].tolist() == [f"a[T.{cells.a[absent]}]:b[T.{cells.b[absent]}]"]
    assert_allclose(np.exp(fit.params.iloc[:5]), [0.1, 4, 7, 2, 3])
    assert_allclose(fit.predict_rate(table).estimate, table.d / 10)


def test_a_scale_may_have_its_zero_before_that_of_the_axis():
    person = {"years": [3.0], "died": [1], "born": [-59.0]}
    cohort = pr.FollowUp(person, exit="years", event="died", since={"age": "born"})
    assert cohort.split(age=[50, 60, 70]).tabulate().person_time.tolist() == [1, 2]


@pytest.mark.parametrize(
    "labels",
    [["0-6 months", "6-12 months", "1-2 years", "2-5 years"], ["young", "middle", "old", "very old"]],
)
def test_the_order_of_text_bands_is_not_guessed(labels):
    def rates(bands):
        fit = pr.fit("d ~ g", {**DOUBLING, "g": bands}, person_time="y")
        return 1000 * fit.hazard(along="g", breaks=[0, 0.5, 1, 2, 5]).rate([0.5, 1, 2, 5]).estimate

    assert_allclose(rates(pd.Categorical(labels, labels)), DOUBLING["d"])
    with pytest.raises(pr.DataError, match="order"):
        rates(labels)


def test_repeating_a_tables_own_breaks_keeps_its_coding_of_the_bands():
    table = {**DOUBLING, "g": FIVES[:-1], "g_from": FIVES[:-1], "g_to": FIVES[1:]}
    hazard = pr.fit("d ~ g", table, person_time="y").hazard(breaks=FIVES)
    assert_allclose(1000 * hazard.rate(FIVES[1:]).estimate, DOUBLING["d"])


def test_bands_coded_by_their_lower_limits_are_not_moved_to_midpoints_unsaid():
    fit = pr.fit("d ~ g", {**DOUBLING, "g": FIVES[:-1]}, person_time="y")
    with pytest.warns(pr.DataWarning, match="midpoint"):
        fit.hazard(along="g", breaks=FIVES)


def test_a_ratio_over_a_column_that_the_model_lacks_is_refused(doctors):
    fit = pr.fit("deaths ~ smoker + age", doctors, person_time="pyears")
    with pytest.raises(pr.DataError, match="'Age'"):
        fit.rate_ratio({"smoker": 1, "Age": 60}, {"smoker": 0, "Age": 50})


def test_a_term_that_varies_with_time_already_gets_no_ratios_by_band(make_people, follow):
    fit = pr.fit("~ time * sex", follow(make_people()).split(time=range(13)))
    with pytest.raises(pr.DataError, match="already"):
        fit.check_proportional("sex")


def test_an_empty_cell_in_the_first_band_leaves_the_robust_test_of_the_others(make_people, follow):
    people = make_people()
    people.loc[(people.exit <= 3) & (people.sex == "F"), "died"] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.FitWarning)
        warnings.simplefilter("ignore", pr.DataWarning)
        every, later = (
            pr.fit("~ band(time) + sex", follow(people).split(time=breaks), variance="robust")
            for breaks in ([0, 3, 5, 8, 12], [3, 5, 8, 12])
        )
        found, expected = every.check_proportional("sex"), later.check_proportional("sex")
    assert_allclose([found.statistic, found.df], [expected.statistic, 2], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Robust variance from")
@pytest.mark.filterwarnings("ignore:Robust variance rests on 4")
def test_a_wald_test_needs_more_clusters_than_it_has_degrees_of_freedom(make_people, follow):
    cohort = follow(make_people().assign(clinic=np.arange(300) % 4)).split(time=[0, 4, 6, 8, 12])
    with pytest.raises(pr.FitError, match="clusters"):
        pr.fit("~ band(time) + site", cohort, cluster="clinic").check_proportional("site")


@pytest.mark.filterwarnings("ignore:Robust variance rests on 4")
def test_fine_gray_weighs_only_the_part_of_a_band_after_the_competing_event():
    # Whoever meets cause 2 at time 2 is carried on in full until the censoring at 3, and then by half.
    fit = pr.fine_gray("Surv(t, c) ~ 1", {"t": [1, 2, 3, 4], "c": [1, 2, 0, 1]}, cause=1, breaks=[0, 4])
    assert_allclose(np.exp(fit.params), 2 / (10 + 1 + 0.5))


def test_subdistribution_hazards_do_not_compete(competing):
    fits = {c: pr.fine_gray("Surv(t, c) ~ x", competing, cause=c, breaks=[0, 3, 40]) for c in (1, 2)}
    with pytest.raises(pr.DataError, match="Fine"):
        pr.CompetingRisks({cause: fit.hazard({"x": 0}) for cause, fit in fits.items()})


def test_fine_gray_with_a_missing_covariate_is_the_fit_to_the_complete_rows(competing):
    options = {"cause": 1, "breaks": [0, 3, 40]}
    complete = pr.fine_gray("Surv(t, c) ~ x", competing[30:], **options)
    with pytest.warns(pr.DataWarning, match="Left out 30 rows"):
        fit = pr.fine_gray("Surv(t, c) ~ x", competing.assign(x=competing.x[30:]), **options)
    assert_allclose([*fit.params, fit.person_time], [*complete.params, competing.t[30:].sum()])


def test_sampling_weights_do_not_narrow_the_limits_of_observed_against_expected(make_people):
    def limits(weight):
        fit = pr.fit("Surv(exit, died) ~ bmi", make_people().assign(w=weight), weights="w", variance="robust")
        return fit.goodness_of_fit("site")[["estimate", "conf_low", "conf_high"]]

    assert_allclose(limits(100), limits(2))


def test_two_bands_without_events_have_no_ratio_however_degenerate_the_boundary():
    # On this table, as rounding falls, scipy's nnls can report a residual of 0 where there is no solution.
    script = runpy.run_path(str(Path(__file__).parent / "reference" / "random_comparison.py"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.FitWarning)
        warnings.simplefilter("ignore", pr.DataWarning)
        cells, fit = script["analyse"](*script["draw_case"](1))
    assert cells.groupby("age").events.sum().iloc[:3].to_dict() == {50.5: 0, 51.5: 1, 52.5: 0}
    assert np.isnan(fit.params["band(age)[T.(52, 53]]"])
    estimate, rng = fit._model.estimate, np.random.default_rng(0)
    exact = estimate.coefficients().real_excess, estimate.cone
    for _ in range(15):
        jittered = (part * (1 + 1e-15 * rng.normal(size=part.shape)) for part in exact)
        np.testing.assert_array_equal(limit_signs(*jittered), limit_signs(*exact))


def test_a_profile_whose_other_parameters_run_into_overflow():
    script = runpy.run_path(str(Path(__file__).parent / "reference" / "random_comparison.py"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.FitWarning)
        warnings.simplefilter("ignore", pr.DataWarning)
        limits = script["analyse"](*script["draw_case"](211))[1].conf_int(method="profile")
    # That script checks these against R.
    assert_allclose(limits.loc["band(since)[T.(4, 6]]"], [0.821380111, 7.299440509], rtol=1e-6)
    assert_allclose(limits.conf_high["Intercept"], 1866.52878, rtol=1e-6)
