"""Cases that the random expressions cannot reach. Each expected rate is a count over its person-time."""

import datetime

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.formula._values import as_written

DATA = pd.DataFrame(
    {
        "d": [10, 20, 40, 80],
        "y": 1.0,
        "k": [1, 2, 3, 3],
        "g": ["a", "b", "c", "c"],
        "dose": np.float32([0.1, 0.3, 0.7, 0.9]),
        "day": np.array(["1999-01-01", "2001-01-01", "2003-01-01", "9999-12-31"], dtype="M8[us]"),
    }
)
DOSES = DATA.dose.astype(float).tolist()
STAMP, DATE = pd.Timestamp("2001-01-01"), datetime.date(2001, 1, 1)
NANOSECONDS, YEAR = np.datetime64("2001-01-01", "ns"), pd.Timedelta(days=365)
GROUPS = {"late": ["b", "c"]}


def rates(right, data=DATA):
    """The reference rate, then the rate ratios."""
    return np.exp(pr.fit(f"d ~ {right}", data, person_time="y").params).tolist()


HALVES = [
    "I(dose > 0.3)",
    "I(dose > DOSES[1])",
    "I(dose * 10 > 3)",
    "I(dose - quantile(dose, 1 / 3) > 0)",
    "cut(dose, c(0, 0.3, 1))",
    "cut(dose, c(DOSES[0], DOSES[1], DOSES[3]), include.lowest=TRUE)",
    "band(dose, [0.1, 0.3, 0.9])",
    "I(day > STAMP)",
    "I(day > DATE)",
    "I(day > NANOSECONDS)",
    "I(day - YEAR > '2000-06-01')",
    "I(day - STAMP > YEAR)",
    "I(day > as.Date('01/01/2001', format='%d/%m/%Y'))",
    "cut(day, as.Date(c('1990-01-01', '2003-01-01', '9999-12-31')), include.lowest=TRUE)",
    "band(day, ['1990-01-01', '2001-01-01', '9999-12-31'])",
    "factor(findInterval(dose, 0.3, left.open=TRUE))",
    "findInterval(day, as.Date(c('2003-01-01')))",
    "I(signif(dose, 1) > 0.3)",
    "I(as.numeric(format(day, '%Y')) > 2001)",
    "I(difftime(day, STAMP, units='weeks') > 1)",
    "I(as.numeric(day - STAMP, units='weeks') > 52)",
    "I(as.Date(k, origin='2000-12-30') > STAMP)",
    "I(2 * k % 3 == 0)",
    "I(k + 1 in [4])",
    "Relevel(g, [['a', 'b'], 'c'])",
]


@pytest.mark.parametrize("term", HALVES)
def test_the_last_two_rows_against_the_first_two(term, tmp_path):
    fit = pr.fit(f"d ~ {term}", DATA, person_time="y")
    assert np.exp(fit.params).tolist() == pytest.approx([15, 4])
    fit.save(tmp_path / "fit.json")
    assert pr.load(tmp_path / "fit.json").predict_rate(DATA).estimate.tolist() == pytest.approx(
        [15, 15, 60, 60]
    )


def test_a_float32_level_is_the_decimal_that_was_stored():
    fit = pr.fit("d ~ factor(dose)", DATA, person_time="y")
    assert fit.params.index[1] == "factor(dose)[T.0.3]"
    assert fit.predict_rate({"dose": 0.3}).estimate[0] == pytest.approx(20)


def test_float32_is_read_as_numpy_prints_it():
    rng = np.random.default_rng(1)
    exact = rng.normal(size=2000) * 10.0 ** rng.integers(-6, 5, 2000)
    values = np.float32([*exact, *exact.round(2)])
    np.testing.assert_array_equal(as_written(values), values.astype(str).astype(float))


def test_dates_in_two_time_zones_are_compared_as_moments():
    here = pd.Series(pd.to_datetime(["2001-07-01 12:00"] * 4)).dt.tz_localize("Europe/Oslo")
    there = (here + pd.to_timedelta([-1, 0, 1, 1], unit="min")).dt.tz_convert("Asia/Tokyo")
    data = DATA.assign(here=here, there=there)
    assert rates("I(there > here)", data) == pytest.approx([15, 4])
    assert rates("I(there > '2001-07-01 19:00')", data) == pytest.approx([15, 4])


@pytest.mark.parametrize(
    ("term", "reference"),
    [
        ("C(factor(k), contr.treatment(3))", 10),
        ("C(factor(k), contr.treatment(3, base = 2))", 20),
        ("C(factor(k * 10), contr.treatment(30))", 60),
        ("C(k, Treatment(3))", 60),
        ("C(g, contr.treatment('b'))", 20),
        ("C(g, levels=GROUPS.get('late'))", 20),
        ("np.where(k == 1, None, g)", 20),
        ("Relevel(g, GROUPS)", 140 / 3),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out 1 row")
def test_the_reference_level(term, reference):
    assert rates(term)[0] == pytest.approx(reference)


@pytest.mark.parametrize(
    ("term", "message", "remedy"),
    [
        ("ifelse(k > 2, factor(g), 'x')", "as.character", "ifelse(k > 2, as.character(factor(g)), 'x')"),
        ("as.numeric(factor(k))", "as.numeric.as.character", "as.numeric(as.character(factor(k)))"),
        ("I(1 < k < 3)", "cannot be chained", "I(1 < k & k < 3)"),
        ("I(k == c(1, 2, 1, 2))", "use %in%", "I(k %in% c(1, 2, 1, 2))"),
        ("I(g > 'a')", "ordered.x, levels", "I(ordered(g, levels=c('a', 'b', 'c')) > 'a')"),
        ("I(k + 1999 > STAMP)", "cal.yr", "I(k + 1999 > cal.yr('2001-07-01'))"),
        ("C(g, contr.treatment(4, 2))", "for 4 levels, but there are 3", "C(g, contr.treatment, base=2)"),
        ("bs(dose, d=3)", "df or degree", "bs(dose, df=3)"),
        ("Ns(dose, 2)", "second unnamed argument of Ns is ref", "Ns(dose, df=2)"),
        ("exp(k, dose)", "at most 1 unnamed", "exp(k)"),
        ("I(k > (1:3)[1])", "R counts subscripts from 1", "I(k > 1)"),
    ],
)
def test_a_refusal_names_a_remedy_that_works(term, message, remedy):
    with pytest.raises(pr.FormulaError, match=message):
        rates(term)
    assert np.isfinite(rates(remedy)).all()


HUGE = range(10**10)


@pytest.mark.parametrize(
    "term",
    [
        "cut(k, HUGE)",
        "cut(k, range(10000000000))",
        "cut(k, seq(0, 1e10))",
        "cut(k, 0:1e10)",
        "cut(k, rep(1:9, 1e10))",
        "ns(k, knots=seq(1.1, 2.9, length=90000))",
    ],
)
def test_a_huge_sequence_is_refused(term):
    with pytest.raises(pr.FormulaError, match="1,000,000 values|100,000 values|limit is 5,000"):
        rates(term)


def test_the_callers_function_comes_before_one_of_ours_that_yields(tmp_path):
    def Relevel(x, ref):
        return x == ref

    fit = pr.fit("d ~ Relevel(g, ref='c')", DATA, person_time="y")
    assert np.exp(fit.params).tolist() == pytest.approx([15, 4])
    fit.save(tmp_path / "fit.json")
    assert pr.load(tmp_path / "fit.json", trusted=True).predict_rate({"g": "c"}).estimate[0] == pytest.approx(
        60
    )


PEOPLE = pd.DataFrame({"t": [1.0, 2, 4, 8, 5], "dead": [0, 1, 1, 1, 1], "g": list("abccd")})


def test_on_follow_up_a_level_without_events_cannot_shift_the_positions():
    with pytest.raises(pr.DataError, match=r"'a' occurs too.*factor\(x, levels"):
        pr.fit("Surv(t, dead) ~ Relevel(factor(g), list(1:2))", PEOPLE)
    fit = pr.fit("Surv(t, dead) ~ Relevel(factor(g, levels=c('a', 'b', 'c', 'd')), list(1:2))", PEOPLE)
    assert np.exp(fit.params).tolist() == pytest.approx([1 / 3, 3 / 6, 3 / 5])


def test_on_follow_up_a_position_counts_levels_without_events():
    with pytest.warns(pr.FitWarning):
        fit = pr.fit("Surv(t, dead) ~ C(g, contr.treatment(4, base = 2))", PEOPLE)
    assert np.exp(fit.params.iloc[0]) == pytest.approx(1 / 2)


def test_a_categorical_of_numbers_and_text():
    assert rates("parity", DATA.assign(parity=pd.Categorical([0, 1, "2+", "2+"]))) == pytest.approx(
        [10, 2, 6]
    )


def test_a_basis_keeps_the_rows_where_it_has_a_value():
    data = DATA.assign(x=[np.nan, 0, 1, 1])
    assert rates("poly(ifelse(is.na(x), 0, x), 1, raw=TRUE)", data) == pytest.approx([15, 4])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("difftime(day, STAMP)", "give units="),
        ("difftime(day, STAMP, units='years')", "give units="),
        ("as.numeric(k, units='weeks')", "needs a duration"),
        ("as.numeric(sqrt(difftime(day, STAMP, units='weeks')), units='days')", "needs a duration"),
        ("as.Date(k)", "origin="),
        ("format(day, '%b')", "may hold"),
        ("format(k)", "column of dates"),
        ("cut(k, 'year')", "needs dates"),
        ("cut(day, 'week')", "a period such as"),
        ("cut(day, 'year', right=TRUE)", "give the dates"),
        ("findInterval(k, c(2, 1))", "must increase"),
    ],
)
def test_calendar_calls_without_one_sure_meaning_are_refused(term, message):
    with pytest.raises(pr.FormulaError, match=message):
        rates(term)
