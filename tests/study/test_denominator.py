"""What the events are divided by: person-time on any scale and in any unit, or expected events."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

SATURATED = "deaths ~ smoker * factor(age)"


def smokers_risk_by_75(doctors):
    rows = doctors.query("smoker == 1 and age < 75")
    return 1 - np.exp(-10 * (rows.deaths / rows.pyears).sum())


@pytest.mark.parametrize(
    ("offset", "per"),
    [
        ("log(pyears / 1000)", 1000),
        ("log(pyears) - log(1e5)", 1e5),
        ("np.log(0.01 * pyears)", 100),
        ("log(days / 365.25)", 1),
        ("log(days / 365.25 / 1000)", 1000),
        ("log(days / 36525)", 100),
        ("log(months / 12)", 1),
        ("log(thousands * 1000)", 1),
        ("log(people * width / 1000)", 1000),
    ],
)
def test_the_scale_of_an_offset_changes_no_risk(doctors, offset, per, tmp_path):
    y = doctors.pyears
    data = doctors.assign(days=y * 365.25, months=y * 12, thousands=y / 1000, people=y / 5, width=5)
    fit = pr.fit(f"{SATURATED} + offset({offset})", data)
    fit.save(tmp_path / "fit.json")
    row = doctors.query("smoker == 1 and age == 60")
    rate = (row.deaths / row.pyears).item()
    for model in (fit, pr.load(tmp_path / "fit.json")):
        assert model.hazard({"smoker": 1}).risk(75).estimate.item() == pytest.approx(
            smokers_risk_by_75(doctors)
        )
        assert model.person_time == pytest.approx(y.sum())
        assert model.predict_rate(row, per=1e5).estimate.item() == pytest.approx(1e5 * rate)
        as_fitted = model.predict_rate(row)
        assert (as_fitted.estimate.item(), as_fitted.attrs["per"]) == pytest.approx((per * rate, per))
        assert model.predict_count(data).estimate.tolist() == pytest.approx(data.deaths)
        assert (f"per {per:,.0f}" in str(model.summary())) == (per != 1)
    assert pr.compare(fit, pr.fit(SATURATED, data, person_time="pyears")).delta_aic.max() < 1e-8


def test_a_table_in_days_with_rates_per_year():
    cells = (
        pr.FollowUp({"t": [30, 60, 90], "d": [1, 1, 0]}, exit="t", event="d").split(time=[0, 90]).tabulate()
    )
    fit = pr.fit("events ~ 1 + offset(log(person_time / 365.25))", cells)
    assert fit.hazard().risk(90).estimate.item() == pytest.approx(1 - np.exp(-1))
    own = pd.DataFrame({"d": 2, "days": 1800, "t_from": 0, "t_to": 900}, index=[0])
    with pytest.raises(pr.DataError, match="per year, but 't' runs to 900"):
        pr.fit("d ~ 1 + offset(log(days / 365.25))", own).hazard()


@pytest.mark.parametrize(
    "offset", ["log(pyears) + log(ref)", "log(pyears * per_1000_rate / 1000)", "log(E)", "log_expected"]
)
def test_expected_events_give_ratios_and_no_risk(doctors, offset):
    data = doctors.assign(ref=np.exp(-12 + 0.11 * doctors.age))
    data = data.assign(E=data.ref * data.pyears, per_1000_rate=1000 * data.ref)
    fit = pr.fit(f"deaths ~ smoker + offset({offset})", data.assign(log_expected=np.log(data.E)))
    smr = data.query("smoker == 1").pipe(lambda rows: rows.deaths.sum() / rows.E.sum())
    with pytest.raises(pr.DataError, match="expected events"):
        fit.hazard({"smoker": 1})
    with pytest.warns(pr.FitWarning, match="not rates"):
        assert fit.predict_rate({"smoker": 1}).estimate.item() == pytest.approx(smr)
    assert "SMR ratio" in str(fit.summary())
    if "pyears" in offset:
        rate = fit.predict_rate({"smoker": 1, "ref": 0.002, "per_1000_rate": 2}, per=1000)
        assert (rate.estimate.item(), fit.person_time) == pytest.approx((2 * smr, data.pyears.sum()))


def test_a_denominator_that_may_be_either_is_warned_of_until_it_is_named():
    data = {"d": [4, 7], "base": [5.0, 6.0], "years": [5.0, 6.0], "E": [500.0, 600.0]}
    with pytest.warns(pr.FitWarning, match="person_time="):
        pr.fit("d ~ 1 + offset(log(base))", data).hazard(breaks=[0, 1])
    for fit in (pr.fit("d ~ 1", data, person_time="base"), pr.fit("d ~ offset(log(years))", data)):
        assert fit.hazard(breaks=[0, 1]).risk(1).estimate.item() == pytest.approx(1 - np.exp(-1))
    # Actuaries call the exposure E.
    assert pr.fit("d ~ offset(log(E))", data).predict_rate().estimate.item() == pytest.approx(0.01)


@pytest.mark.parametrize(
    "offset", [None, "log(fu)", "log(left - came)", "log(fu / 365.25)", "log(as.numeric(fu) / 365.25)"]
)
def test_a_duration_is_in_years(offset):
    data = pd.DataFrame({"came": "2000-01-01", "left": ["2004-01-01", "2008-01-01"]}).apply(pd.to_datetime)
    data = data.assign(fu=data.left - data.came, d=[1, 2])
    fit = pr.fit(f"d ~ offset({offset})", data) if offset else pr.fit("d ~ 1", data, person_time="fu")
    assert (fit.person_time, fit.predict_rate().estimate.item()) == pytest.approx((12, 0.25))
    assert fit.predict_count().estimate.tolist() == pytest.approx([1, 2])
    assert "in years" in str(fit.summary())


def test_durations_in_newdata_need_a_known_unit():
    fit = pr.fit("d ~ 1", {"d": 3, "y": 10}, person_time="y")
    with pytest.raises(pr.DataError, match="unit is not known"):
        fit.predict_count({"y": pd.to_timedelta([10], unit="D")})


@pytest.mark.parametrize("age", ["age_from", "age_to", "label", "code", None])
def test_from_and_to_decide_a_rows_band(doctors, age):
    data = doctors.assign(label=doctors.age_from.map("{}+".format), code=doctors.age // 10)
    data = data.assign(age=data[age]) if age else data.drop(columns="age")
    fit = pr.fit("deaths ~ smoker * band(age)", data, person_time="pyears")
    assert fit.predict_count().estimate.tolist() == pytest.approx(data.deaths)
    assert fit.hazard({"smoker": 1}).risk(75).estimate.item() == pytest.approx(smokers_risk_by_75(doctors))
    young = doctors.query("age < 55")
    merged = pr.fit("deaths ~ band(age, [35, 55, 85])", data, person_time="pyears")
    assert np.exp(merged.params.iloc[0]) == pytest.approx(young.deaths.sum() / young.pyears.sum())
    with pytest.raises(pr.DataError, match="at 50, inside the bands"):
        pr.fit("deaths ~ band(age, [35, 50, 85])", data, person_time="pyears")


@pytest.mark.parametrize(
    "name", ["refugees", "reference_pop", "incidence_population", "unexpected_death_pop"]
)
def test_people_times_years_is_person_time_whoever_they_are(doctors, name):
    fit = pr.fit(
        f"{SATURATED} + offset(log({name} * 5 * k))", doctors.assign(**{name: doctors.pyears / 5}, k=1)
    )
    assert fit.hazard({"smoker": 1}).risk(75).estimate.item() == pytest.approx(smokers_risk_by_75(doctors))


def test_person_time_that_is_named_and_sized_like_expected_events_is_doubted():
    table = pr.datasets.doctors().assign(E=lambda t: t.deaths.sum() * t.pyears / t.pyears.sum())
    with pytest.warns(pr.FitWarning, match="as expected events would"):
        pr.fit("deaths ~ 1", table, person_time="E").hazard().risk(60)
    pr.fit("deaths ~ 1", table.assign(E=table.pyears), person_time="E").hazard().risk(60)
    pr.fit("deaths ~ 1", table.assign(person_time=table.E), person_time="person_time").hazard().risk(60)
