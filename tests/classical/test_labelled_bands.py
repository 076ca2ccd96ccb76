"""Values that carry the labels of their bands are paired by those, wherever they go."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

BREAKS = [0, 5, 15, 45, 65, np.inf]
ROWS = pd.DataFrame(
    {
        "age": ["0-4", "5-14", "15-44", "45-64", "65+"],
        "deaths": [40, 10, 150, 900, 4000],
        "people": [3e4, 6e4, 2e5, 1.2e5, 8e4],
    }
)
ESP = np.array([5, 11, 38, 26.5, 19.5])
RIGHT = ESP @ (ROWS.deaths / ROWS.people) / 100
AS_TEXT = ROWS.groupby("age").sum()
CALLS = {
    "standardized": lambda d, y, b: pr.standardized_rate(d, y, "esp2013", breaks=b),
    "ratio": lambda d, y, b: pr.standardized_rate_ratio(d, y, d + 9, y, "esp2013", breaks=b),
    "life table": lambda d, y, b: pr.life_table(b, d, population=y),
    "counts": lambda d, y, b: pr.Hazard.from_counts(b, d, y).risk(50),
}
INDEXES = [
    pd.Index(ROWS.age),
    pd.Index(["<5", "5 to 14", "15 to 44", "45 to 64", "65 and over"]),
    pd.CategoricalIndex(ROWS.age),
    pd.IntervalIndex.from_breaks(BREAKS),
    pd.Index([0, 5, 15, 45, 65]),
    pd.Index([2.5, 10, 30, 55, 75], name="age"),
    pd.MultiIndex.from_product([["F"], ROWS.age]),
]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("index", INDEXES)
def test_the_order_of_labelled_rows_does_not_matter(call, index):
    rows = ROWS.set_axis(index)
    found = call(rows.deaths.iloc[[3, 0, 4, 2, 1]], rows.people.iloc[::-1], BREAKS)
    assert_allclose(found, call(ROWS.deaths.to_numpy(), ROWS.people.to_numpy(), BREAKS))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_labels_that_contradict_the_breaks_are_refused(call):
    other, rows = [0, 5, 25, 45, 65, np.inf], ROWS.set_index("age")
    with pytest.raises(
        pr.DataError, match=r"label '5-14' where the breaks make the band from 5 to 25.*to_numpy"
    ):
        call(rows.deaths, rows.people, other)
    assert call(rows.deaths.to_numpy(), rows.people.to_numpy(), other).estimate.notna().all()
    with pytest.raises(pr.DataError, match="no such labels"):
        call(AS_TEXT.deaths, AS_TEXT.people.to_numpy(), BREAKS)


def test_row_numbers_codes_and_other_units_are_no_contradiction():
    right = pr.Hazard.from_counts([0, 1, 2, 3], [1, 2, 3], [9, 9, 9]).risk(1.5)
    for index in ([2, 0, 1], pd.Index([1, 2, 3], name="band"), ["0-11", "12-23", "24-35"], [*"abc"]):
        events = pd.Series([1, 2, 3], index)
        assert_allclose(pr.Hazard.from_counts([0, 1, 2, 3], events, 0 * events + 9).risk(1.5), right)


def test_series_in_different_orders():
    events, time = pd.Series([1, 5], [*"ab"]), pd.Series([20, 10], [*"ba"])
    with pytest.raises(pr.DataError, match="sort_index"):
        pr.Hazard.from_counts([0, 1, 2], events, time)
    assert_allclose(pr.Hazard.from_counts([0, 1, 2], events, time.sort_index()).rate(1).estimate, 0.1)
    with pytest.raises(pr.DataError, match="different places"):
        pr.rate(events, time.rename({"a": "c"}))
    found = pr.rate(AS_TEXT.deaths, ROWS.set_index("age").people)
    assert_allclose(found.estimate, AS_TEXT.deaths / AS_TEXT.people)


def test_known_rates_follow_their_labels():
    found = pr.Hazard(BREAKS, AS_TEXT.deaths / AS_TEXT.people).rate(10)
    assert_allclose(found.estimate, 10 / 6e4)
    assert_allclose(pr.Hazard(BREAKS, AS_TEXT.T).rate(10).estimate, [10, 6e4])
    with pytest.raises(pr.DataError, match="Correct the breaks"):
        pr.Hazard([0, 5, 25, 45, 65, np.inf], AS_TEXT.deaths)


def test_labels_serve_as_breaks_and_match_weights():
    weights = pd.Series(ESP, ["<5", "5–14", "15–44", "45–64", "≥65"])
    for standard in ("esp2013", weights, weights.to_dict()):
        assert_allclose(pr.standardized_rate(AS_TEXT.deaths, AS_TEXT.people, standard).estimate, RIGHT)
    with pytest.warns(pr.DataWarning, match="not in order of age"):
        pr.standardized_rate(AS_TEXT.deaths, AS_TEXT.people, ESP)
    with pytest.raises(pr.DataError, match="different bands"):
        pr.standardized_rate(AS_TEXT.deaths, AS_TEXT.people, weights.rename({"15–44": "25–44"}))


def test_unreadable_labels_in_text_order_are_doubted():
    events = pd.Series([1, 2, 3], ["1-4 years", "5-9 years", "<12 months"])
    with pytest.warns(pr.DataWarning, match="sorted as text"):
        pr.Hazard.from_counts([0, 1, 5, 10], events, [9, 9, 9])


@pytest.mark.parametrize(
    ("labels", "breaks"),
    [
        (["0-999", "1,000-1,999", "2,000-9,999", "10,000+"], [0, 1e3, 2e3, 1e4, np.inf]),
        (["-10 to -5", "-5 to 0", "0 to 5", "5 to 10"], [-10, -5, 0, 5, 10]),
        (["1-5", "6-10", "11-15", "16-20"], [0, 5, 10, 15, 20]),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_fits_curve_takes_its_levels_by_their_labels(labels, breaks, dtype):
    table = pd.DataFrame({"band": labels, "d": [1, 2, 3, 4], "y": 10.0}).astype({"band": dtype})
    fit = pr.fit("d ~ band", table, person_time="y")
    found = fit.hazard(along="band", breaks=breaks).rate(np.array(breaks[:-1]) + 1)
    assert_allclose(found.estimate, [0.1, 0.2, 0.3, 0.4])
    with pytest.raises(pr.DataError, match="Correct the breaks"):
        fit.hazard(along="band", breaks=[20, 30, 40, 50, 60])


LONG = pd.concat([ROWS.assign(sex="F"), ROWS.assign(sex="M", deaths=2 * ROWS.deaths)]).sample(
    frac=1, random_state=0
)
STARTS, ENDS = (LONG.age.map(dict(zip(ROWS.age, x, strict=True))) for x in (BREAKS[:-1], BREAKS[1:]))


@pytest.mark.parametrize(
    ("table", "standard", "options"),
    [
        (LONG, "esp2013", {}),
        (LONG, "esp2013", {"breaks": BREAKS}),
        (LONG, ESP, {}),
        (LONG, dict(zip(ROWS.age[::-1], ESP[::-1], strict=True)), {}),
        (pd.concat([LONG, LONG]), "esp2013", {}),
        (LONG.set_index(["sex", "age"]), "esp2013", {}),
        (LONG.assign(age=STARTS), "esp2013", {"breaks": BREAKS}),
        (LONG.assign(age=0, age_from=STARTS, age_to=ENDS), "esp2013", {}),
        (LONG.rename(columns={"age": "group"}), "esp2013", {"age": "group"}),
    ],
)
def test_a_long_table_is_standardised_by_group(table, standard, options):
    found = pr.standardized_rate("deaths", "people", standard, data=table, by="sex", **options)
    assert found.sex.tolist() == ["F", "M"]
    assert_allclose(found.estimate, [RIGHT, 2 * RIGHT])


def test_a_group_with_an_empty_band_gets_nan_and_wider_bands_mend_it():
    table = LONG.query("sex == 'F' or age != '5-14'")
    with pytest.warns(pr.DataWarning, match=r"NaN in 1 group.*sex=M, age \[5"):
        found = pr.standardized_rate("deaths", "people", "esp2013", data=table, by="sex")
    alone = pr.standardized_rate(ROWS.deaths, ROWS.people, ESP)
    assert_allclose(found.loc[:, "estimate":], [alone.iloc[0], [np.nan] * 4])
    wider = pr.standardized_rate("deaths", "people", "esp2013", data=table, by="sex", breaks=[0, 15, np.inf])
    assert_allclose(wider.estimate[1], 0.16 * 80 / 3e4 + 0.84 * 10_100 / 4e5)
