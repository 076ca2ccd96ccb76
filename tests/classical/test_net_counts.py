"""Net survival from counts, beside survtab_ag. tests/reference/net_counts.R wrote the values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poissonrate as pr

R = json.loads((Path(__file__).parents[1] / "reference" / "net_counts.json").read_text())
TABLE, BOTH = pd.DataFrame(R["table"]), ["estimate", "std_error"]
PLAIN = {"breaks": [0, 0.5, 2, 5], "by": "sex", "events": "d", "expected": "e", "person_time": "y"}


def estimate(table=TABLE, **options):
    return pr.net_survival_from_counts(table, "fot", **PLAIN | options)


def test_as_survtab_ag():
    assert_allclose(estimate()[BOTH], R["ederer2"], 1e-9)
    weighted = estimate(events="dw", expected="ew", person_time="yw", squares="d2")
    assert_allclose(weighted[BOTH], R["pohar_perme"], 1e-9)
    assert weighted.fot.tolist() == [0.5, 2, 5] * 2


def test_midpoints_limits_order_and_pooling():
    ends = TABLE.fot.map({0: 0.5, 0.5: 2, 2: 5})
    assert_allclose(estimate(TABLE.assign(fot=(TABLE.fot + ends) / 2)[::-1])[BOTH], R["ederer2"], 1e-9)
    assert_allclose(
        estimate(TABLE.assign(fot_from=TABLE.fot, fot_to=ends), breaks=None)[BOTH], R["ederer2"], 1e-9
    )
    pooled = estimate(by=(), breaks=[0, 5]).estimate
    assert_allclose(pooled, np.exp(-5 * (TABLE.d.sum() - TABLE.e.sum()) / TABLE.y.sum()))


def test_labels():
    labelled = TABLE.assign(fot=TABLE.fot.map({0: "<0.5", 0.5: "[0.5, 2)", 2: "[2, 5)"}))
    assert_allclose(estimate(labelled, breaks=None)[BOTH], R["ederer2"], 1e-9)


@pytest.mark.parametrize("values", [[0, 2, 4], [1, 3, 5]])
def test_breaks_may_pool_the_rows_bands_but_not_divide_them(values):
    rows = pd.DataFrame({"fot": values, "d": [30, 12, 8], "e": [10, 8, 6], "y": [200, 160, 100], "sex": 0})
    assert_allclose(estimate(rows, breaks=[0, 2, 6]).estimate, np.exp(-np.cumsum([2 * 0.1, 4 * 6 / 260])))
    for breaks in ([0, 3, 6], [-1, 2, 6]):
        with pytest.raises(pr.DataError, match="neither lower limits nor midpoints"):
            estimate(rows, breaks=breaks)


def test_rounded_months():
    rows = pd.DataFrame({"fot": [0.04, 0.125, 0.21], "d": 3, "e": 1, "y": 10, "sex": 0})
    assert_allclose(estimate(rows, breaks=np.arange(4) / 12).estimate, np.exp(-0.2 * np.arange(1, 4) / 12))


def test_the_ends_of_bands_give_no_quantiles():
    with pytest.raises(pr.DataError, match="moves between the times"):
        estimate().median()


def test_a_band_without_person_time_ends_the_curve():
    with pytest.warns(pr.DataWarning, match=r"no person-time in fot 0.5 to 2 \(sex=0\)"):
        assert estimate(TABLE.drop(1)).estimate.isna().tolist() == [False, True, True, False, False, False]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"events": "dw"}, "give squares="),
        ({}, {"breaks": None}, "Give the limits"),
        ({}, {"breaks": [0, 0.5, 2]}, "not within one band"),
        ({}, {"breaks": [0.5, 2, 5]}, "not within one band"),
        ({}, {"breaks": [0, 0.5, 2, np.inf]}, "open band"),
        ({"fot_from": 0, "fot_to": 1}, {}, "not within one band"),
        ({"e": np.nan}, {}, "'e' is missing"),
        ({"sex": None}, {}, "'sex' is missing"),
        ({"y": 0}, {}, "without person-time"),
        ({"d2": 0}, {"squares": "d2"}, "Check squares="),
        ({}, {"by": "fot"}, "must leave out"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(pr.DataError, match=message):
        estimate(TABLE.assign(**columns), **options)
