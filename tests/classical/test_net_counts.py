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
