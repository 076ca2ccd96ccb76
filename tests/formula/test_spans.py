"""Lengths of time keep their unit beside dates and each other. The values are from reference/spans.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

R = json.loads((Path(__file__).parents[1] / "reference" / "spans.json").read_text())
DATA = pd.DataFrame(R["data"]).apply(pd.to_datetime).assign(d=[3, 9, 4, 12, 7, 5], y=1.0)
YEAR, LIMITS = pd.Timedelta(days=365), [pd.Timedelta(days=days) for days in (0, 56, 700)]
WEEKS = "difftime(exit, entry, units='weeks')"
# Follow-up lasts 2, 100, 4, 60, 20 and 8 weeks, and the visits come after 30, 200, 10, 500, 141 and 50 days.
BY_HAND = {
    f"{WEEKS} / (visit - entry)": [14 / 30, 700 / 200, 28 / 10, 420 / 500, 140 / 141, 56 / 50],
    f"np.minimum({WEEKS}, visit - entry)": [2, 200 / 7, 10 / 7, 60, 20, 50 / 7],
    f"{WEEKS} %in% LIMITS": [0, 1, 0, 0, 0, 1],
    f"cut({WEEKS}, LIMITS, labels=FALSE)": [1, 2, 1, 2, 2, 1],
    f"findInterval(visit - entry, range({WEEKS}))": [1, 1, 0, 1, 1, 1],
    f"as.Date({WEEKS}, origin='1970-01-01')": [14, 700, 28, 420, 140, 56],
}


@pytest.mark.parametrize(("term", "values"), (R["values"] | BY_HAND).items())
def test_a_term_has_these_values_also_once_saved(term, values, tmp_path):
    expected = pr.fit("d ~ x", DATA.assign(x=values), person_time="y")
    fit = pr.fit(f"d ~ as.numeric({term})", DATA, person_time="y")
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-8)
    fit.save(tmp_path / "fit.json")
    rates = pr.load(tmp_path / "fit.json").predict_rate(DATA).estimate
    np.testing.assert_allclose(rates, expected.predict_rate(DATA.assign(x=values)).estimate, rtol=1e-8)


def test_an_exit_that_is_so_many_weeks_after_entry():
    fit = pr.fit(f"Surv(entry, entry + {WEEKS}, d > 4) ~ 1", DATA)
    assert np.exp(fit.params.iloc[0]) == pytest.approx(4 / (194 * 7 / 365.25))


def followed(data=DATA):
    return pr.FollowUp(
        data.assign(d=1), entry="entry", exit="exit", event="d", axis="per", since={"t": "entry"}
    )


@pytest.mark.parametrize(
    "term", ["I(per > visit)", "I(per - entry)", "I(t > visit - entry)", "pmin(t, YEAR)", "I(entry + t)"]
)
def test_a_scale_in_years_is_not_mixed_with_days(term):
    with pytest.raises(pr.FormulaError, match="is in years, but dates and durations count in days"):
        pr.fit(f"~ {term}", followed())


@pytest.mark.parametrize(
    "term", ["I(per > cal.yr(visit))", "I(t > (visit - entry) / 365.25)", "I(t * 365.25 > visit - entry)"]
)
def test_the_remedies_cut_at_the_visit(term):
    # Three events in the 834 days before the visits, and three in the 524 after them.
    rates = np.exp(pr.fit(f"~ {term}", followed()).params)
    assert rates.tolist() == pytest.approx([3 / 834 * 365.25, 834 / 524])
