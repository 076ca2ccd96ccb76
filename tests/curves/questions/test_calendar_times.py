"""Times that are dates, and the time free of all causes."""

import datetime

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

DAYS = ["2001-03-01", "2004-12-31"]
YEARS = 1970 + np.array([11382, 12783]) / 365.25


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        pd.to_datetime(DAYS),
        pd.to_datetime(DAYS, utc=True),
        pd.Series(pd.to_datetime(DAYS), index=[7, 3]),
        np.array(DAYS, dtype="datetime64[D]"),
        [datetime.date(2001, 3, 1), YEARS[1]],
    ],
)
def test_times_on_the_calendar_may_be_dates(dates):
    hazard = pr.Hazard([2000, 2010], [0.1])
    np.testing.assert_allclose(hazard.cumulative_hazard(dates).estimate, 0.1 * (YEARS - 2000))
    np.testing.assert_allclose(hazard.life_table(breaks=dates).cumulative_hazard, 0.1 * np.diff(YEARS))
    risks = pr.CompetingRisks({"a": hazard, "b": hazard})
    found = risks.survival(DAYS[1], start=next(iter(dates)))
    np.testing.assert_allclose(found.estimate, np.exp(-0.2 * np.diff(YEARS)))


def test_lifetime_lost_takes_dates():
    ill, well, span = pr.Hazard([2000, 2010], 0.1), pr.Hazard([2000, 2010], 0), np.diff(YEARS).item()
    found = pr.lifetime_lost(ill, well, start=DAYS[0], until=DAYS[1])
    assert found.estimate.item() == pytest.approx(span + np.expm1(-0.1 * span) / 0.1)


def test_new_year_s_day_is_on_a_whole_year_that_ends_the_curve():
    found = pr.Hazard([2000, 2005], [0.1]).cumulative_hazard("2005-01-01", start="2000-01-01")
    assert found.estimate.item() == pytest.approx(0.5)


def test_dates_are_refused_on_another_scale_and_when_missing():
    with pytest.raises(pr.DataError, match="not the calendar"):
        pr.Hazard([0, 3650], [0.001]).risk(DAYS)
    with pytest.raises(pr.DataError, match="missing"):
        pr.Hazard([2000, 2010], [0.1]).risk(pd.to_datetime([DAYS[0], None]))


def test_time_free_of_all_causes_is_that_of_their_total_rate():
    causes = {"a": [3, 5], "b": [7, 2]}
    risks = pr.CompetingRisks({c: pr.Hazard.from_counts([0, 2, 9], d, [50, 80]) for c, d in causes.items()})
    found, total = risks.life_expectancy([1, 8]), pr.Hazard.from_counts([0, 2, 9], [10, 7], [50, 80])
    np.testing.assert_allclose(found, total.life_expectancy([1, 8]))
    assert found.estimate[0] == pytest.approx(-np.expm1(-0.2) / 0.2)
    assert found.estimate[1] + risks.time_lost(8).estimate.sum() == pytest.approx(8)
    arms = pr.CompetingRisks({"a": pr.Hazard([0, np.inf], [[0.1], [0.4]]), "b": pr.Hazard([0, np.inf], 0.1)})
    assert arms.life_expectancy().estimate.tolist() == pytest.approx([5, 2])
    assert arms.contrast("life_expectancy", np.inf).estimate.item() == pytest.approx(-3)
