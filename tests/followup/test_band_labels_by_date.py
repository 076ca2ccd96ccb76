import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.followup._followup import cohort_of

PEOPLE = {"born": "1950-02-03", "came": "2007-01-01", "left": "2009-05-06", "died": 1}
COHORT = cohort_of(pr.FollowUp(PEOPLE, entry="came", exit="left", event="died", since={"age": "born"}))


@pytest.mark.parametrize(
    ("breaks", "labels"),
    [
        (["2008-01-01", "2009-01-01", np.inf], ["(2008-01-01, 2009-01-01]", "(2009-01-01, inf]"]),
        (pd.to_datetime(["2006-01-01", "2010-01-01"]), ["(2006-01-01, 2010-01-01]"]),
        (["2008-01-01 06:30", "2009-01-01"], ["(2008-01-01 06:30:00, 2009-01-01]"]),
        ([2006, 2010], ["(2006, 2010]"]),
        ([2006.5, 2008], ["(2006.5, 2008]"]),
    ],
)
def test_bands_are_labelled_as_their_breaks_were_given(breaks, labels):
    assert COHORT.split({"period": breaks}).band_labels("period") == labels


def test_dates_stay_dates_when_they_are_read_first_or_split_again():
    limits = COHORT.read_breaks("period", ["2008-01-01", "2009-01-01"])
    split = COHORT.split({"period": limits, "age": [0, 60]}).split({"period": [2000, 2008.5, 2020]})
    assert split.band_labels("period") == ["(2008-01-01, 2008.5]", "(2008.5, 2009-01-01]"]
    assert split.band_labels("age") == ["(0, 60]"]


@pytest.mark.parametrize("breaks", [range(10**10), range(10**30)])
def test_a_huge_range_is_refused_before_it_is_built(breaks):
    with pytest.raises(pr.DataError, match="more than 10,000,000"):
        COHORT.split({"age": breaks})
