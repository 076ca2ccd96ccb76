"""What a fit says of its reference rates concerns the person-time that it uses."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

# The last band would end at 70. People are followed over the ages 55-65, 62-74, 66-72 and 52-58.
RATES = pr.ReferenceRates({"age": [50, 60], "rate": [0.01, 0.02]}, rate="rate")
PEOPLE = pd.DataFrame({"age0": [55, 62, 66, 52], "years": [10, 12, 6, 6], "died": [1, 0, 1, 1], "w": 1})


@pytest.fixture(params=["pandas", "dask"])
def followed(request):
    def build(people=PEOPLE):
        if request.param == "dask":
            people = pytest.importorskip("dask.dataframe").from_pandas(people, npartitions=2)
        return pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})

    return build


@pytest.mark.parametrize(
    ("formula", "breaks", "ratio"),
    [
        ("~ 1", {"age": [50, 70]}, 2 / (11 * 0.01 + 17 * 0.02)),
        ("~ band(age, [50, 60, 70])", None, 1 / (11 * 0.01)),
        ("~ 1", {"age": [50, 60]}, 1 / (11 * 0.01)),
    ],
)
def test_time_outside_the_breaks_does_not_rely_on_the_open_band(followed, formula, breaks, ratio):
    with pytest.warns(pr.DataWarning, match="outside the breaks") as said:
        fit = pr.fit(formula, followed(), expected=RATES, breaks=breaks)
    assert len(said) == 1
    assert np.exp(fit.params.iloc[0]) == pytest.approx(ratio)


@pytest.mark.parametrize("excess", [False, True])
@pytest.mark.parametrize(("breaks", "time"), [({"age": [50, 71]}, 2), ({"time": [0, 9]}, 3)])
def test_the_open_band_counts_time_within_the_breaks(followed, breaks, time, excess):
    with (
        pytest.warns(pr.DataWarning, match="outside the breaks"),
        pytest.warns(pr.DataWarning, match=f"covers {time} of person-time above 70"),
    ):
        pr.fit("~ 1", followed(), expected=RATES, breaks=breaks, excess=excess)


def test_the_open_band_does_not_count_rows_that_are_left_out(followed):
    with (
        pytest.warns(pr.DataWarning, match="of weight 0"),
        pytest.warns(pr.DataWarning, match="covers 2 of person-time above 70"),
    ):
        pr.fit("~ 1", followed(PEOPLE.assign(w=[1, 0, 1, 1])), expected=RATES, weights="w")
    with pytest.warns(pr.DataWarning, match="missing 'x'") as said:
        pr.fit("~ x", followed(PEOPLE.assign(x=[0, None, None, 1])), expected=RATES)
    assert len(said) == 1


def test_ages_outside_the_breaks_need_no_rate_and_raise_no_doubt_of_the_unit(followed):
    with pytest.warns(pr.DataWarning, match="passes 150"):
        cohort = followed(PEOPLE.assign(age0=[55, 999, 20, 52]))
    with pytest.warns(pr.DataWarning, match="outside the breaks") as said:
        fit = pr.fit("~ 1", cohort, expected=RATES, breaks={"age": [50, 70]})
    assert len(said) == 1
    assert np.exp(fit.params.iloc[0]) == pytest.approx(2 / (11 * 0.01 + 5 * 0.02))


def test_a_missing_rate_is_refused_with_the_time_within_the_breaks(followed):
    with pytest.raises(pr.DataError, match="no rate for 1 stratum with 0 events and 2 of person-time"):
        pr.fit(
            "~ 1", followed(PEOPLE.assign(age0=[45, 62, 66, 52])), expected=RATES, breaks={"age": [48, 70]}
        )


def test_a_doubt_of_the_unit_comes_before_the_missing_rates_that_it_explains(followed):
    in_days = pr.ReferenceRates({"age": [18_000, 22_000], "rate": [1e-5, 2e-5]}, rate="rate")
    with pytest.warns(pr.DataWarning, match="as if in days"), pytest.raises(pr.DataError, match="no rate"):
        pr.fit("~ 1", followed(), expected=in_days)


def test_net_survival_relies_on_the_open_band_up_to_its_last_time():
    cohort = pr.FollowUp(PEOPLE, exit="years", event="died", at_entry={"age": "age0"})
    pr.net_survival(cohort, RATES, [3])
    with pytest.warns(pr.DataWarning, match=r"covers 1(\.0000\d)? of person-time above 70"):
        pr.net_survival(cohort, RATES, [5])
