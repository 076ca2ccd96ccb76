"""Which pairs of columns describe a time scale of a table."""

import numpy as np
import pandas as pd
import pytest

from poissonrate.study._table_bands import find_scales


def test_bands_are_sorted_and_a_gap_has_no_values():
    table = pd.DataFrame(
        {"age_from": [60, 40, 60, 50], "age_to": [70, 50, 70, np.nan], "age": ["old", "young", "old", "?"]}
    )
    scale = find_scales(table)["age"]
    np.testing.assert_array_equal(scale.breaks, [40, 50, 60, 70])
    np.testing.assert_array_equal(scale.values["age_from"], [40, np.nan, 60])
    assert scale.values["age"][::2] == ["young", "old"]
    assert pd.isna(scale.values["age"][1])


@pytest.mark.parametrize(
    "columns",
    [
        {"age_from": [40, 45], "age_to": [50, 55]},
        {"age_from": [40, 40], "age_to": [50, 45]},
        {"age_from": [40, 50], "age_to": [50, 50]},
        {"age_from": [40, 40], "age_to": [50, 50], "age": [42, 47]},
        {"age_from": ["40"], "age_to": ["50"]},
        {"age_from": [40], "age_to": [np.nan]},
    ],
)
def test_limits_that_do_not_give_one_set_of_bands_are_no_scale(columns):
    assert not find_scales(pd.DataFrame(columns))
