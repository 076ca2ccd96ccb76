import numpy as np
import pandas as pd
import pytest

from poissonrate._core.labels import read_bands

INF = np.inf


@pytest.mark.parametrize(
    ("labels", "breaks"),
    [
        (["0-4", "5-14", "15+"], [0, 5, 15, INF]),
        (["0", "1-4", "5–109", "110+"], [0, 1, 5, 110, INF]),
        (["0-1", "1-2", "2-3"], [0, 1, 2, 3]),
        (["<1", "1 to 4 years", "5 and over"], [-INF, 1, 5, INF]),
        (["Under 5", "Age 5-9 (yrs)", "10 years or older"], [-INF, 5, 10, INF]),
        (["Y_LT1", "Y1-84", "Y_GE85"], [-INF, 1, 85, INF]),
        (["≤4", "5-9", ">9"], [-INF, 5, 10, INF]),
        (["-4", "5-9", ">10"], [-INF, 5, 10, INF]),
        (["(-inf, 0.5]", "(0.5,100]", "[100,200)", "(2e+02,Inf]"], [-INF, 0.5, 100, 200, INF]),
        (["[0, 4]", "[5, 9]"], [0, 5, 10]),
        (["0-999", "1,000-1,999", "2 000+"], [0, 1000, 2000, INF]),
        (["(0, 1,000]", "(1,000, 2,000]"], [0, 1000, 2000]),
        (["-10--6", "-5 to -1", "0-4"], [-10, -5, 0, 5]),
        (["−10 to −5", "−5 to 0"], [-10, -5, 0]),
        (["5-<10", "10 to under 15"], [5, 10, 15]),
        (["<18.5", "18.5-24.9", "25+"], [-INF, 18.5, 25, INF]),
        (["1995-99", "2000-04", "2005-2009"], [1995, 2000, 2005, 2010]),
        (["95_99", "100_104"], [95, 100, 105]),
        (["60-", "65-", "70+"], [60, 65, 70, INF]),
        (["60-64"], [60, 65]),
        (["60-65"], [60, 65]),
        (list(pd.interval_range(0, 2)), [0, 1, 2]),
    ],
)
def test_spellings_in_any_order(labels, breaks):
    order = np.random.default_rng(0).permutation(len(labels))
    bands = read_bands([labels[k] for k in order])
    assert bands.low.tolist() == [breaks[k] for k in order]
    assert bands.ends().tolist() == [breaks[k + 1] for k in order]


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "Total"],
        ["6 months", "2 years"],
        ["6 months-9 years"],
        ["2007-01-01"],
        ["9-5"],
        [None],
        [True],
        [],
    ],
)
def test_what_is_not_a_set_of_bands(labels):
    assert read_bands(labels) is None
