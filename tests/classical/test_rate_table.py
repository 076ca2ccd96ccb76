import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

CRUDE = ["crude_ratio", "crude_low", "crude_high"]
ADJUSTED = ["adjusted_ratio", "adjusted_low", "adjusted_high"]
DOCTORS = pr.datasets.doctors().rename(columns={"deaths": "events", "pyears": "person_time"})


def test_table_as_glm(r):
    table = pr.rate_table(DOCTORS, ["smoker", "age"], per=1000)
    assert table.level.tolist() == ["0", "1", "40", "50", "60", "70", "80"]
    assert_allclose(table[CRUDE].dropna(), r["table"]["crude"], rtol=1e-6)
    assert_allclose(table[ADJUSTED].dropna(), r["table"]["adjusted"], rtol=1e-6)
    assert_allclose(table.iloc[:2, 2:8], pr.rate([101, 630], [39220, 142247], per=1000))
    assert table.adjusted_ratio[[0, 2]].tolist() == [1, 1]


def test_followup_with_a_time_scale_and_a_continuous_confounder(r, survival_data):
    rows = survival_data("flchain").query("futime > 0").eval("years = futime / 365.25")
    cohort = pr.FollowUp(rows, exit="years", event="death").split(time=[0, 2, 15])
    table = pr.rate_table(cohort, ["sex", "time"], adjust="age")
    assert table.level.tolist() == ["F", "M", "(0, 2]", "(2, 15]"]
    assert_allclose(table[ADJUSTED].dropna(), r["table"]["followup"], rtol=1e-6)


def test_followup_and_its_cells_give_one_table():
    register = pr.datasets.simulate_register(500, seed=1)
    cohort = pr.FollowUp(
        register, entry="diagnosed", exit="left", event="cause", censored="alive", since={"age": "born"}
    )
    cohort = cohort.cut("treatment", "treated").split(age=[0, 60.5, 75, np.inf])
    direct = pr.rate_table(cohort, ["treated", "age"], cause="other", reference={"age": 75})
    cells = cohort.tabulate("treated")
    added = pr.rate_table(cells, ["treated", "age_from"], events="events_other", reference={"age_from": 75})
    assert_allclose(direct.iloc[:, 2:], added.iloc[:, 2:], rtol=1e-7)
    every_cause = pr.rate_table(cohort, ["treated", "age"])
    assert_allclose(
        every_cause.iloc[:, 2:], pr.rate_table(cells, ["treated", "age_from"]).iloc[:, 2:], rtol=1e-7
    )


def test_profile_limits_and_another_reference(r):
    table = pr.rate_table(DOCTORS, "smoker", adjust="factor(age)", reference={"smoker": 1}, method="profile")
    ratio, _, low, high, _ = r["strata"]["profile"]
    assert_allclose(table[ADJUSTED].iloc[0], [1 / ratio, 1 / high, 1 / low], rtol=1e-6)


@pytest.mark.parametrize("values", [[False, True], ["doesn't", 'does "smoke"'], [0.5, 1.5]])
def test_awkward_names_and_levels(values):
    rows = DOCTORS.assign(**{"fumé ou non": np.repeat(values, 5)})
    table = pr.rate_table(
        pl.DataFrame(rows.to_dict("list")), ["fumé ou non", "age"], reference={"fumé ou non": values[0]}
    )
    assert_allclose(table.adjusted_ratio.iloc[:2].prod(), 1.4255, rtol=1e-4)


def test_categories_keep_their_order_and_unused_ones_go():
    smoker = pd.Categorical(np.repeat(["no", "yes"], 5), ["ex", "yes", "no"])
    table = pr.rate_table(DOCTORS.assign(smoker=smoker), ["smoker", "age"])
    assert table.level.tolist()[:3] == ["yes", "no", "40"]
    assert_allclose(table.adjusted_ratio[1], 1 / 1.4255, rtol=1e-4)


def test_a_level_without_events_gets_a_finite_upper_limit():
    rows = DOCTORS.assign(events=DOCTORS.events.mask(DOCTORS.age == 50, 0))
    with pytest.warns((pr.DataWarning, pr.FitWarning)) as caught:
        level = pr.rate_table(rows, ["age", "smoker"]).iloc[1]
    assert "'age' is '50'" in str(caught[0].message)
    assert level[["crude_ratio", "crude_low", "adjusted_ratio", "adjusted_low"]].tolist() == [0] * 4
    assert_allclose(level.adjusted_high, level.crude_high, rtol=0.1)


def test_a_reference_without_events():
    rows = DOCTORS.assign(events=DOCTORS.events.mask(DOCTORS.age == 40, 0))
    with pytest.warns((pr.DataWarning, pr.FitWarning)):
        level = pr.rate_table(rows, ["age", "smoker"]).iloc[1]
    assert level.crude_ratio == level.adjusted_ratio == np.inf
    assert_allclose(level.adjusted_low, level.crude_low, rtol=0.1)


def test_missing_values_have_a_row_and_leave_the_model():
    rows = DOCTORS.assign(smoker=DOCTORS.smoker.mask(DOCTORS.age == 60))
    with pytest.warns(pr.DataWarning, match="2 rows"):
        table = pr.rate_table(rows, ["smoker", "age"])
    assert table.groupby("variable").events.sum().tolist() == [731, 731]
    complete = pr.rate_table(rows.dropna(), ["smoker", "age"])
    assert_allclose(table[ADJUSTED].dropna(), complete[ADJUSTED].dropna())


def test_nested_variables_get_no_adjusted_ratio():
    with pytest.warns(pr.FitWarning, match="Aliased"):
        table = pr.rate_table(DOCTORS.assign(old=DOCTORS.age > 60), ["old", "age", "smoker"])
    assert np.isnan(table.adjusted_ratio[1])
    assert_allclose(table.adjusted_ratio.iloc[-1], 1.4255, rtol=1e-4)


def test_empty_rows_are_counted():
    rows = {"group": [*"aab"], "events": [1, 0, 4], "person_time": [10, 0, 20]}
    with pytest.warns(pr.DataWarning, match=r"1 row \(1\)"):
        assert_allclose(pr.rate_table(rows, "group").adjusted_ratio, [1, 2])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (DOCTORS, {"by": "smokr"}, "'smoker'"),
        (DOCTORS, {"by": []}, "at least one"),
        (DOCTORS, {"reference": {"age": 45}}, "no level 45"),
        (DOCTORS, {"reference": {"smoker": 1}}, "not in by"),
        (DOCTORS, {"adjust": ["smoker"]}, "formula"),
        (DOCTORS, {"cause": 1}, "FollowUp"),
        (DOCTORS.assign(events=0.5), {}, "not a count"),
        (DOCTORS.assign(person_time=DOCTORS.smoker), {}, "5 rows"),
    ],
)
def test_refuses(rows, options, message):
    with pytest.raises(pr.DataError, match=message):
        pr.rate_table(rows, **{"by": "age"} | options)


def test_bands_whose_breaks_print_alike_keep_their_adjusted_ratios():
    zero = 1.7e12
    cohort = pr.FollowUp(
        {"a": zero, "t": [zero + t for t in (50, 150, 180, 200)], "d": 1}, entry="a", exit="t", event="d"
    )
    table = pr.rate_table(cohort.split(time=[zero, zero + 100, zero + 200]), "time", adjust="1")
    assert table.adjusted_ratio.tolist() == pytest.approx([1, (3 / 230) / (1 / 350)])


@pytest.mark.parametrize("adjust", ["age + smoker:age", "age + I(smoker * age)"])
def test_a_ratio_that_depends_on_another_term_is_not_called_adjusted(adjust):
    with pytest.warns(pr.DataWarning, match="no one ratio"):
        found = pr.rate_table(DOCTORS, "smoker", adjust=adjust)
    assert np.isnan(found.adjusted_ratio[1])
    assert found.crude_ratio[1] == pytest.approx(630 / 142_247 / (101 / 39_220))


def test_from_and_to_decide_a_rows_band():
    rows = {"age": np.inf, "age_from": [80, 90, 90], "age_to": np.inf, "events": [2, 3, 5], "person_time": 10}
    found = pr.rate_table(rows | {"x": 0}, ["age", "x"], reference={"age": 90})
    assert found.level.tolist()[:2] == ["(80, inf]", "(90, inf]"]
    assert found.adjusted_ratio.tolist()[:2] == pytest.approx([0.5, 1])
