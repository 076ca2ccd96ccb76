"""Each fast route against the plain one: split the rows, then call statsmodels' GLM on patsy's design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import poissonrate as pr
from poissonrate.study import _table_study
from poissonrate.study._screening import FEW_ROWS
from poissonrate.study.cohorts import _memory_study

BREAKS = {"time": [0, 2, 4, 7, 13], "age": range(40, 76, 5)}
FORMULAS = {
    "collapsed, no scale": "sex + site",
    "collapsed, two scales": "C(time) + age + sex + site",
    "people, no scale": "sex + bmi",
    "people, one scale": "C(time) + sex + bmi",
    "people, two scales": "C(time) + age + bmi",
    "a factor joins the cell": "C(time) * sex + bmi",
    "does not factor": "age * bmi + C(time) + I(time * age0)",
    "sparse units": "C(ward) + bmi + C(time)",
    "sparse cells": "C(time) : C(shift) + bmi - 1",
}


def by_name(values):
    """patsy writes the level 1 of a column of floats as 1.0."""
    return {name.replace(".0]", "]"): value for name, value in values.items()}


@pytest.fixture
def cohort(make_people, follow):
    people = make_people(3000, seed=1)
    return follow(
        people.assign(ward=people.index % 30, family=people.index % 101, shift=people.index % 7)
    ).split(**BREAKS)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("blocks", ["one block", "many blocks"])
@pytest.mark.parametrize("route", FORMULAS)
def test_a_route_gives_the_glm_on_split_rows(cohort, monkeypatch, route, blocks):
    if blocks == "many blocks":
        for name, size in {"BLOCK": 700, "BLOCK_PAIRS": 2000, "KEPT_PAIRS": 4000}.items():
            monkeypatch.setattr(_memory_study, name, size)
    rows = cohort.to_frame().rename_axis("person").reset_index()
    model = smf.glm(
        f"events ~ {FORMULAS[route]}",
        rows,
        family=sm.families.Poisson(),
        exposure=rows.person_time,
        var_weights=rows.w,
    )
    plain, fit = model.fit(tol=1e-12), pr.fit(f"~ {FORMULAS[route]}", cohort, weights="w")
    plain = model.fit(start_params=plain.params)
    sandwich = {"cov_type": "cluster", "cov_kwds": {"groups": rows.family, "use_correction": False}}
    pairs = [
        (fit.params, plain.params),
        (fit.bse, plain.bse),
        (fit.update(cluster="family").bse, model.fit(start_params=plain.params, **sandwich).bse),
    ]
    for found, expected in pairs:
        assert by_name(found) == pytest.approx(by_name(expected), rel=1e-8, abs=1e-12)
    rate = plain.mu / rows.person_time
    assert fit.llf == pytest.approx((rows.w * (rows.events * np.log(rate) - plain.mu)).sum(), rel=1e-10)
    np.testing.assert_allclose(
        fit.predict_count().estimate, pd.Series(plain.mu).groupby(rows.person).sum(), rtol=1e-8
    )


def test_follow_up_its_table_and_its_split_rows_give_one_fit(cohort):
    terms = "band(time) + ns(age, knots=55, Boundary.knots=c(45, 65)) + sex"
    tables = [cohort.tabulate("sex"), cohort.to_frame()]
    fits = [
        pr.fit(f"~ {terms}", cohort),
        *(pr.fit(f"events ~ {terms}", t, person_time="person_time") for t in tables),
    ]
    results = [
        [
            *fit.tidy(method="profile").iloc[:, 1:].to_numpy().ravel(),
            *fit.hazard({"sex": "M", "age": [47, 52.5]}, along="time").risk([3, 11]).conf_high,
        ]
        for fit in fits
    ]
    np.testing.assert_allclose(results[1:], [results[0]] * 2, rtol=1e-8)


def test_a_table_in_many_blocks(cohort, monkeypatch):
    whole = pr.fit("events ~ C(time) + site + bmi", cohort.to_frame(), person_time="person_time")
    monkeypatch.setattr(_table_study, "BLOCK", 500)
    parts = whole.update()
    np.testing.assert_allclose(
        *([*f.params, *f.bse, f.deviance, *f.residuals()] for f in (parts, whole)), rtol=1e-8
    )


def test_learnt_transforms_do_not_depend_on_how_rows_are_stored(make_people, follow):
    people = make_people(400).rename_axis("id").reset_index()
    half = (people.exit - people.entry) / 2
    halves = pd.concat(
        [
            people.assign(exit=people.entry + half, died=0),
            people.assign(entry=people.entry + half, age0=people.age0 + half),
        ]
    ).sample(frac=1, random_state=0)
    formula = "~ ns(age, df=3) + poly(bmi, 2) + scale(w) + bs(time, df=4)"
    whole, parts = (pr.fit(formula, follow(d, id="id"), variance="robust") for d in (people, halves))
    np.testing.assert_allclose([parts.params, parts.bse], [whole.params, whole.bse], rtol=1e-8)
    assert "was split into" in str(whole.summary())
    repeated = pr.fit(formula, follow(people.loc[people.index.repeat(people.w)].drop(columns="id")))
    weighted = pr.fit(formula, follow(people), weights="w")
    np.testing.assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse], rtol=1e-8)


def test_the_likelihood_does_not_change_with_splitting(make_people, follow):
    cohort = follow(make_people())
    coarse = pr.fit("~ band(time, [0, 4, 13]) + bmi", cohort)
    fine = pr.fit(
        "~ band(time, [0, 4, 13]) + bmi", cohort.split(time=np.linspace(0, 13, 77), age=range(30, 90))
    )
    assert (fine.llf, fine.bic) == pytest.approx((coarse.llf, coarse.bic), rel=1e-12)


@pytest.mark.parametrize("rows", [12, FEW_ROWS, FEW_ROWS + 1])
@pytest.mark.parametrize("index", ["default", "shuffled"])
def test_small_tables_kept_apart_and_larger_ones_collapsed(rows, index):
    draw = np.random.default_rng(rows)
    table = pd.DataFrame({"site": np.resize(list("cab"), rows), "dose": np.resize([2, 1, 1, 2], rows)})
    table = table.assign(y=draw.uniform(1, 9, rows), w=draw.integers(1, 4, rows), d=draw.poisson(4, rows))
    table = table if index == "default" else table.sample(frac=1, random_state=1)
    ours = pr.fit("d ~ site + C(dose)", table, person_time="y", weights="w")
    options = {"family": sm.families.Poisson(), "exposure": table.y, "var_weights": table.w}
    plain = smf.glm("d ~ site + C(dose)", table, **options).fit(tol=1e-13)
    np.testing.assert_allclose(ours.params[plain.params.index], plain.params, rtol=1e-9)
    np.testing.assert_allclose(ours.bse[plain.params.index], plain.bse, rtol=1e-7)
    np.testing.assert_allclose(ours.residuals("response"), plain.resid_response, atol=1e-8)


@pytest.mark.parametrize("rows", [60, FEW_ROWS + 40])
@pytest.mark.parametrize("formula", ["d ~ factor(dose)", "d ~ factor(dose) + x"])
def test_a_dose_response_that_the_formula_absorbs_is_refused_on_both_routes(formula, rows):
    """Four doses and four parameters for them leave 1 + γ · dose nothing to explain."""
    draw = np.random.default_rng(5)
    table = pd.DataFrame({"dose": np.resize([0, 1, 2, 5], rows), "x": draw.normal(size=rows), "y": 1.0})
    table["d"] = draw.poisson(3 * (1 + table.dose / 4))
    with pytest.raises(pr.FitError, match="explains the same differences"):
        pr.fit(formula, table, person_time="y", err="dose")
    assert np.isfinite(pr.fit("d ~ x", table, person_time="y", err="dose").bse).all()


@pytest.mark.parametrize("offset", ["y", "expected"])
@pytest.mark.parametrize(("terms", "options"), [("z", {"link": "identity"}), ("1", {"err": "z"})])
def test_a_held_out_event_at_a_rate_of_0_on_the_edge(terms, options, offset):
    """Without the one event at z = 1 the rate there is 0, so that event has no probability."""
    table = pd.DataFrame({"z": [0, 0, 0, 1, 1, 1], "d": [4, 6, 5, 1, 0, 0], "y": 100.0, "expected": 3.0})
    fit = pr.fit(f"d ~ {terms} + offset(log({offset}))", table, **options)
    assert fit.cross_validate(folds=6) == -np.inf
