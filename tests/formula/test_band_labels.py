import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.formula._freeze import Freezer
from poissonrate.formula._syntax import parse
from poissonrate.formula._variables import freeze_variable, settle

YEARS = ["(2007-01-01, 2008-01-01]", "(2008-01-01, 2009-01-01]"]
DATA = pd.DataFrame({"d": [10, 30], "y": 1.0, "period": [2007.5, 2008.5]})


def test_a_scale_brings_the_labels_of_its_bands():
    freezer = Freezer("", ["period"], {}, DATA.copy, breaks={"period": [2007, 2008, 2009]})
    freezer.labels = {"period": YEARS}
    variable = freeze_variable(parse("~ band(period)")[1], "band(period)", freezer)
    assert list(settle(variable, DATA, 2).levels) == YEARS


@pytest.mark.parametrize("ref", [YEARS[1], "2008-01-01", pd.Timestamp("2008-01-01")])
def test_a_band_of_dates_is_chosen_by_its_label_or_its_first_date(ref):
    fit = pr.fit("d ~ relevel(band(period, 2007:2009, labels=YEARS), ref=ref)", DATA, person_time="y")
    assert fit.tidy(exponentiate=True).estimate.tolist() == pytest.approx([30, 1 / 3])


def test_each_band_needs_a_label():
    with pytest.raises(pr.FormulaError, match="3 bands need as many different labels"):
        pr.fit("d ~ band(period, 2007:2010, labels=YEARS)", DATA, person_time="y")
