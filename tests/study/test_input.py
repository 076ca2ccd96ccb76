"""Tables as people really have them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import poissonrate as pr
from poissonrate._core import newton

FORMULA = "deaths ~ smoker + factor(age)"
SMOKING = 0.354535637253  # R's coefficient


def fit(data, formula=FORMULA, **options):
    return pr.fit(formula, data, **{"person_time": "pyears", **options})


@pytest.mark.parametrize(("offset", "column"), [("", None), (" + offset(log(pyears))", "pyears")])
def test_person_time_must_be_given_once(doctors, offset, column):
    with pytest.raises(pr.DataError, match=r"person_time=.*offset\(log"):
        fit(doctors, FORMULA + offset, person_time=column)


def test_an_unlogged_offset(doctors):
    with pytest.warns(pr.DataWarning, match="looks unlogged"):
        pr.fit(f"{FORMULA} + offset(pyears)", doctors.assign(pyears=doctors.pyears / 1e4))
    with pytest.warns(pr.DataWarning, match="looks unlogged"), pytest.raises(pr.DataError, match="log of"):
        pr.fit(f"{FORMULA} + offset(pyears)", doctors)
    logged = pr.fit(f"{FORMULA} + offset(lpy)", doctors.assign(lpy=np.log(doctors.pyears)))
    assert logged.params["smoker"] == pytest.approx(SMOKING)


def test_a_rate_as_the_response(doctors):
    with pytest.raises(pr.DataError, match="count of events, not a rate.*person_time="):
        fit(doctors, "I(deaths / pyears) ~ smoker")


def test_rows_without_person_time(doctors):
    extra = pd.concat([doctors, doctors.iloc[[0]].assign(pyears=0, deaths=0, age=90)], ignore_index=True)
    with pytest.warns(pr.DataWarning, match=r"1 row \(10\) without person-time"):
        model = pr.fit(f"{FORMULA} + offset(log(pyears))", extra)
    assert (model.nobs, len(model.params)) == (10, 6)
    with pytest.raises(pr.DataError, match=r"events without person-time in 1 row \(10\)"):
        fit(extra.assign(deaths=1))


@pytest.mark.parametrize("value", [-1, np.inf, np.nan])
def test_impossible_person_time_names_the_row(doctors, value):
    with pytest.raises(pr.DataError, match=r"1 row \(3\)"):
        fit(doctors.assign(pyears=doctors.pyears.astype(float).mask(doctors.index == 3, value)))


def test_one_mask_serves_covariates_weights_and_clusters(make_people, follow):
    people = make_people().assign(
        w=lambda d: d.w.astype(float), family=lambda d: (d.index // 3).astype(float)
    )
    people.loc[0, "bmi"] = people.loc[1, "w"] = people.loc[2, "family"] = people.loc[3, "site"] = np.nan
    events = people.died[:4].sum()
    for make, left in ((follow, ""), (lambda d: d.assign(y=d.exit - d.entry), "died")):
        options = {"weights": "w", "cluster": "family", "person_time": "y" if left else None}
        with pytest.warns(pr.DataWarning, match=rf"4 rows \(0, 1, 2, 3\) missing .* {events} event"):
            model = pr.fit(f"{left} ~ bmi + site", make(people), **options)
        complete = pr.fit(f"{left} ~ bmi + site", make(people[4:]), **options)
        np.testing.assert_allclose([model.params, model.bse], [complete.params, complete.bse], rtol=1e-10)
        assert "4 rows" in str(model.summary())


def test_a_saturated_table_is_fitted_quietly(doctors):
    model = fit(doctors, "deaths ~ smoker * factor(age)")
    np.testing.assert_allclose(model.predict_rate(doctors).estimate, doctors.deaths / doctors.pyears)
    for variance in ("quasi", "robust"):
        with pytest.raises(pr.FitError, match="exactly"):
            model.update(variance=variance)


@pytest.mark.parametrize("name", ["C", "I", "time", "events", "lex.dur", "`two words`", "âge", "T", "log"])
def test_awkward_column_names(doctors, name):
    model = fit(doctors.rename(columns={"smoker": name.strip("`")}), f"deaths ~ I({name}) + C(age)")
    assert model.params.iloc[1] == pytest.approx(SMOKING)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"smoker": bool, "deaths": "uint8", "age": "float32"}),
        lambda d: d.astype({"smoker": "boolean", "age": pd.CategoricalDtype([30, 40, 50, 60, 70, 80])}),
        lambda d: d.assign(smoker=d.smoker.map({0: "no", 1: "yes"}).astype(pd.ArrowDtype(pa.string()))),
        lambda d: d.sample(frac=1, random_state=1).set_axis([7] * 10),
        lambda d: d.set_index(["age", "smoker"], drop=False),
        lambda d: d.to_dict("list"),
        lambda d: pl.from_pandas(d).with_columns(
            pl.col("smoker").replace_strict({0: "z", 1: "a"}).cast(pl.Enum(["z", "a"]))
        ),
        pa.Table.from_pandas,
    ],
)
def test_any_kind_of_column_or_table(doctors, convert):
    model = fit(convert(doctors))
    assert (len(model.params), model.params.iloc[1]) == (6, pytest.approx(SMOKING))


def test_a_power_of_small_integers_does_not_overflow(doctors):
    small, plain = (fit(doctors.astype({"age": kind}), "deaths ~ age + I(age^2)") for kind in ("int8", float))
    np.testing.assert_allclose(small.params, plain.params)


def test_numbers_as_text_and_identifiers_are_caught_before_the_design(make_people, follow):
    people = make_people(3000).assign(
        text=lambda d: d.bmi.round(1).astype(str), code=lambda d: d.w.astype(str)
    )
    with pytest.raises(pr.DataError, match="numbers stored as text.*to_numeric"):
        pr.fit("~ text", follow(people))
    with pytest.raises(pr.DataError, match="numbers stored as text"):
        pr.fit("~ log(text)", follow(people))
    with pytest.warns(pr.DataWarning, match=r"factor\(code\)"):
        pr.fit("~ code", follow(people))
    with pytest.raises(pr.DataError, match="3,000 levels.*identifier"):
        pr.fit("~ factor(id)", follow(people.assign(id=people.index)))


def test_too_wide_or_too_large_a_design_is_refused(make_people, follow, monkeypatch):
    cohort = follow(make_people(3000)).split(time=np.linspace(0, 13, 4000))
    with pytest.raises(pr.DataError, match="coefficients.*limit is 5,000"):
        pr.fit("~ band(time) * site", cohort)
    model = pr.fit("~ time + bmi", cohort)
    monkeypatch.setenv("POISSONRATE_MEMORY_GIB", "0.1")
    with pytest.raises(pr.DataError, match="rows and 3 columns would need about"):
        model.to_statsmodels()


def test_surv_takes_expressions_and_asks_about_status_1_2(make_people):
    people = make_people().assign(status=lambda d: d.died + 1, days=lambda d: d.exit * 365.25)
    with pytest.raises(pr.DataError, match="means censored"):
        pr.fit("Surv(exit, status) ~ sex", people)
    expected = np.log(people.died.sum() / people.exit.sum())
    assert pr.fit("Surv(exit, status) ~ 1", people, censored=1).params.iloc[0] == pytest.approx(expected)
    assert pr.fit("Surv(time=days / 365.25, event=status == 2) ~ 1", people).params.iloc[0] == pytest.approx(
        expected
    )


def test_surv_with_dates_says_that_time_is_the_calendar():
    with pytest.warns(pr.DataWarning, match="calendar year"):
        pr.fit("Surv(diagnosed, left, cause != 'alive') ~ time", pr.datasets.simulate_register(200))


def test_several_causes_count_together_only_with_a_warning(mgus):
    with pytest.warns(pr.DataWarning, match="All of the causes 1, 2"):
        together = pr.fit("Surv(months, cause) ~ 1", mgus)
    assert together.events == together.update(cause=[1, 2]).events == (mgus.cause > 0).sum()
    assert "other causes: 2" in str(together.update(cause=1).summary())
    with pytest.raises(pr.DataError, match="no cause 3"):
        together.update(cause=3)
    with pytest.raises(pr.DataError, match="no cause"):
        together.update(cause=[])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ sex", {"variance": "quasi"}, "not Poisson"),
        ("~ sex", {"family": "negbin"}, "not Poisson"),
        ("~ sex + offset(log(w))", {}, "own person-time"),
        ("w ~ sex", {}, "empty or 'died'"),
        ("~ time", {"breaks": {"time": [0, 5, np.inf]}}, "open band"),
        ("~ sex", {"breaks": {"time": [50, 60]}}, "No person-time is left"),
        ("~ sex", {"weights": "W"}, "Did you mean 'w'"),
    ],
)
def test_what_follow_up_refuses(make_people, follow, formula, options, message):
    with pytest.raises(ValueError, match=message):
        pr.fit(formula, follow(make_people()), **options)


def test_frequency_weights_count_in_bic_and_sampling_weights_do_not_count_as_events(make_people, follow):
    people = make_people()
    weighted = pr.fit("~ sex", follow(people), weights="w")
    assert weighted.bic == pytest.approx(
        pr.fit("~ sex", follow(people.loc[people.index.repeat(people.w)])).bic
    )
    sampled = weighted.update(variance="robust").goodness_of_fit("site")
    assert (sampled.conf_low < weighted.goodness_of_fit("site").conf_low).all()


def test_a_confidence_level_given_as_alpha(doctors):
    with pytest.raises(pr.DataError, match="0.05 gives 95%"):
        fit(doctors).conf_int(0.95)


def test_non_convergence_is_an_error(make_people, follow, monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with pytest.raises(pr.FitError, match="did not converge"):
        pr.fit("~ ns(age, df=3) + bmi", follow(make_people(3000)))


def test_fits_pickle_whole(make_people, follow):
    model = pr.fit("~ ns(age, df=3) + np.log(bmi)", follow(make_people()))
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(copy.tidy(method="profile"), model.tidy(method="profile"))
    assert copy.update("~ . + sex").llf == pytest.approx(model.update("~ . + sex").llf)
