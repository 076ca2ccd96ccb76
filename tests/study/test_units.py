"""Time scales in years beside dates and durations in days."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

DAY, YEAR = np.timedelta64(1, "D"), pd.Timedelta(days=365.25)
LIMITS, PER_YEAR, HALF = [0 * YEAR, YEAR, 9 * YEAR], 365.25, 0.5
ENTRY = pd.Timestamp("2001-03-01") + pd.to_timedelta([0, 40, 90, 200, 300], "D")
PEOPLE = pd.DataFrame(
    {
        "id": range(5),
        "entry": ENTRY,
        "exit": ENTRY + pd.to_timedelta([100, 700, 50, 900, 400], "D"),
        "dur": pd.to_timedelta([400, 600, 60, 1000, 200], "D"),
        "share": 0.5,
        "d": 1,
    }
).assign(visit=lambda rows: rows.entry + rows.dur)


def in_years(duration):
    return duration / YEAR


def followed(people=PEOPLE):
    return pr.FollowUp(
        people, id="id", entry="entry", exit="exit", event="d", axis="per", since={"t": "entry"}
    )


def refused():
    return pytest.raises(pr.FormulaError, match="is in years, but dates and durations count in days")


@pytest.mark.parametrize(
    "term",
    [
        "I(t > dur / 2)",
        "I(t > HALF * dur)",
        "I(2 * t > dur)",
        "I((t) > dur)",
        "I(t + 1 > dur)",
        "I(t > (visit - entry) / 2)",
        "I(t > dur / 7)",
        "I(t > dur / 30.4375)",
        "I(t * 12 > dur)",
        "I(t > dur * 365.25)",
        "I(t * 365.25 > dur / 365.25)",
        "I(t > dur / 365.25 + dur)",
        "I(t > as.numeric(dur))",
        "I(t > as.numeric(dur, units='weeks') / 365.25)",
        "I(t > difftime(visit, entry, units='days'))",
        "I(t * 365.25 > difftime(visit, entry, u='weeks'))",
        "I(t > dur / DAY)",
        "I(t > dur / 365.25 + difftime(visit, entry, units='weeks') / 52)",
        "I(t > dur.dt.total_seconds() / 86400)",
        "I(t > round(dur))",
        "I(t > median(dur))",
        "I(t > YEAR / 2)",
        "cal.yr(entry + t)",
        "I(t > dur.abs())",
        "I(t > pd.to_timedelta(id, 'D'))",
        "I(per > pd.to_datetime(visit))",
        "I(t^2 > dur^2)",
        "I(log(t) > log(dur))",
        "I(t %% dur)",
        "I(t %/% dur)",
        "I(pmax(t, 0) > dur)",
        "ifelse(id > 2, t, dur)",
        "np.clip(t, 0, dur)",
        "ns(t - dur / 2, df=2)",
        "cut(t, LIMITS)",
        "band(t / 2, LIMITS)",
        "findInterval(t, LIMITS)",
        "I(per > entry + dur / 2)",
        "I(per > cal.yr(entry) + dur / 2)",
        "I(per - 1970 > as.numeric(visit))",
    ],
)
def test_years_beside_days_are_refused(term):
    with refused():
        pr.fit(f"~ {term}", followed())


@pytest.mark.filterwarnings("ignore::poissonrate.FitWarning")
@pytest.mark.parametrize(
    "term",
    [
        "I(t > dur * share)",
        "I(t > share * YEAR)",
        "I(YEAR / t > 2)",
        "I(t / YEAR > 1)",
        "I(t / dur > 0.5)",
        "I(t / dur)",
        "exp(-t / dur)",
        "I(2^(-t / dur))",
    ],
)
def test_a_mixture_of_years_and_days_may_be_meant(term):
    with pytest.warns(pr.DataWarning, match="may mix units. The time scale 't' is in years"):
        pr.fit(f"~ {term}", followed())


@pytest.mark.parametrize("term", ["t * 24 > dur / 30.4375", "t * 4 > dur / 182.625", "t > dur / two_years"])
def test_a_factor_may_both_convert_and_scale(term):
    with pytest.warns(pr.DataWarning, match="may mix units"):
        rates = np.exp(pr.fit(f"~ I({term})", followed(PEOPLE.assign(two_years=730.5))).params)
    assert rates.iloc[0] == pytest.approx(365.25 / 1030)


@pytest.mark.parametrize(
    "condition",
    [
        "t > dur / 2 / 365.25",
        "t > dur / 730.5",
        "t > dur / (2 * PER_YEAR)",
        "t > dur * (HALF / 365.25)",
        "t > share * dur / 365.25",
        "2 * t > dur / 365.25",
        "t * 365.25 > dur / 2",
        "t * 12 > dur / 2 / 30.4375",
        "t > dur / 730.5 / DAY",
        "t > as.numeric(dur / 730.5, units='days')",
        "t > as.numeric(dur + difftime(visit, entry, units='weeks'), units='days') / 1461",
        "t > dur / 730.5 * (dur / difftime(visit, entry, units='weeks'))",
        "t > as.numeric(dur) / 2 / 365.25",
        "t > as.numeric(dur, units='weeks') * 7 / 730.5",
        "t * 365.25 / 7 > difftime(visit, entry, units='weeks') / 2",
        "t > difftime(visit, entry, units='weeks') / YEAR / 2",
        "t > dur / YEAR / 2",
        "t > dur / (2 * YEAR)",
        "t > dur / DAY / 730.5",
        "t * YEAR > dur / 2",
        "t * (YEAR / DAY) > dur / 2",
        "t * YEAR / DAY > dur / 2",
        "t > dur.dt.total_seconds() / 86400 / 730.5",
        "t > in_years(dur) / 2",
        "t / dur * 365.25 > 0.5",
        "t / (dur / 365.25) > 0.5",
        "t^2 > (dur / 730.5)^2",
        "log(t) > log(dur / 730.5)",
        "t > ifelse(dur > 10, dur / 730.5, 0)",
        "t > dur / 730.5 & dur > 10",
        "per > cal.yr(entry + dur / 2)",
        "per > cal.yr(entry) + dur / 730.5",
        "per > 1970 + as.numeric(entry + dur / 2) / 365.25",
    ],
)
def test_one_unit_cuts_at_half_the_duration(condition):
    # One event in the 100 + 300 + 30 + 500 + 100 days before the cuts, and four in the 1,120 after them.
    rates = np.exp(pr.fit(f"~ I({condition})", followed()).params)
    assert rates.tolist() == pytest.approx([365.25 / 1030, 4 / 1120 * 1030])


def test_a_year_may_have_365_days():
    before = 100 + 930 * 365.25 / 365
    rates = np.exp(pr.fit("~ I(t > dur / 2 / 365)", followed()).params)
    assert rates.iloc[0] == pytest.approx(365.25 / before)


def test_a_duration_that_is_measured_during_follow_up():
    cohort = followed(PEOPLE.drop(columns="dur")).add_measurements(PEOPLE[["id", "entry", "dur"]], at="entry")
    with refused():
        pr.fit("~ I(t > dur)", cohort)


def test_on_dask_and_in_a_cox_model():
    with refused():
        pr.cox("~ I(t > dur / 2)", followed(), along="t")
    with refused():
        pr.fit("~ I(t > dur / 2)", followed(pytest.importorskip("dask.dataframe").from_pandas(PEOPLE, 2)))
