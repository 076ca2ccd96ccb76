"""Automatic bands give the estimate of continuous time; the user's own are warned of where they cannot."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import poissonrate as pr


def weibull(shape, n=3000, seed=1):
    time = 3 * np.random.default_rng(seed).weibull(shape, n)
    return pd.DataFrame({"t": np.minimum(time, 20), "d": (time < 20) * 1, "x": np.arange(n) % 2})


def weibull_maximum(data):
    """The intercept, slope and log-likelihood of log λ = a + b·log t, by the closed form of its integral."""
    t, d = data.t.to_numpy(), data.d.to_numpy()
    k = optimize.brentq(
        lambda k: d.sum() / k + d @ np.log(t) - d.sum() * (t**k @ np.log(t)) / (t**k).sum(), 0.1, 9
    )
    return np.array([np.log(k * d.sum() / (t**k).sum()), k - 1])


def within_a_tenth(fit, exact):
    assert (np.abs(fit.params - exact) < 0.1 * fit.bse).all(), (fit.params - exact) / fit.bse


@pytest.mark.parametrize(("shape", "n"), [(0.5, 3000), (0.8, 50), (1.0, 20_000), (3.0, 3000)])
@pytest.mark.parametrize("term", ["log(time)", "I(2 * log(sqrt(time)))"])
def test_log_time_is_the_weibull_model(shape, n, term):
    data = weibull(shape, n)
    fit, (a, b) = pr.fit(f"Surv(t, d) ~ {term}", data), weibull_maximum(data)
    within_a_tenth(fit, [a, b])
    time = data.t.quantile(0.1)
    risk = fit.hazard().risk(time).iloc[0]
    assert abs(risk.estimate + np.expm1(-np.exp(a) * time ** (b + 1) / (b + 1))) < 0.1 * risk.std_error


def test_tied_times_count_where_they_are():
    data = weibull(1.5).assign(t=lambda d: np.ceil(d.t))
    within_a_tenth(pr.fit("Surv(t, d) ~ log(time)", data), weibull_maximum(data))


def test_bands_that_do_are_left_alone():
    data = weibull(1.0).assign(t=lambda d: d.t.clip(upper=10))
    fit = pr.fit("Surv(t, d) ~ time + x", data)
    assert "100 bands of width 0.1," in str(fit.summary())
    np.testing.assert_allclose(
        fit.params, pr.fit("Surv(t, d) ~ time + x", data, breaks=np.arange(101) / 10).params
    )


def test_a_season_that_the_round_bands_would_hide():
    rng = np.random.default_rng(0)
    time = rng.uniform(0, 100, 4000)
    data = pd.DataFrame({"t": time, "d": rng.random(4000) < 0.5 + 0.3 * np.sin(2 * np.pi * time)})
    grid = np.arange(0.0005, 100, 0.001)
    at_risk, wave = (len(time) - np.searchsorted(np.sort(time), grid)) * 0.001, np.sin(2 * np.pi * grid)
    observed = np.sin(2 * np.pi * time[data.d]).mean()
    slope = optimize.brentq(lambda b: np.average(wave, weights=at_risk * np.exp(b * wave)) - observed, -3, 3)
    exact = [np.log(data.d.sum() / (at_risk @ np.exp(slope * wave))), slope]
    within_a_tenth(pr.fit("Surv(t, d) ~ sin(2 * pi * time)", data), exact)
    with pytest.warns(pr.DataWarning, match="changes too fast"):
        pr.fit("Surv(t, d) ~ sin(2 * pi * time)", data, breaks=np.arange(0, 100.1, 0.5))
    pr.fit("Surv(t, d) ~ sin(2 * pi * time)", data, breaks=np.arange(1201) / 12)


def late(time):
    return (time > 3.33) * 1.0


def two_rates(data, inside, time_inside):
    rates = data.d[~inside].sum() / (data.t - time_inside).sum(), data.d[inside].sum() / time_inside.sum()
    return np.log([rates[0], rates[1] / rates[0]])


@pytest.mark.parametrize(
    "term", ["I(time > 3.33)", "I(time * 2 - 6.66 > 0)", "ifelse(log(time) > log(3.33), 1, 0)", "late(time)"]
)
def test_any_threshold_is_exact(term):
    data = weibull(1.0)
    exact = two_rates(data, data.t > 3.33, (data.t - 3.33).clip(0))
    np.testing.assert_allclose(pr.fit(f"Surv(t, d) ~ {term}", data).params, exact, rtol=1e-9)
    with pytest.warns(pr.DataWarning, match="changes at time = 3.33"):
        pr.fit(f"Surv(t, d) ~ {term}", data, breaks=range(21))
    pr.fit(f"Surv(t, d) ~ {term}", data, breaks=[0, 3.33, 20])


def test_a_threshold_that_recurs():
    data = weibull(1.0)
    exact = two_rates(data, data.t % 1 > 11 / 12, data.t // 1 / 12 + (data.t % 1 - 11 / 12).clip(0))
    np.testing.assert_allclose(pr.fit("Surv(t, d) ~ I(time %% 1 > 11 / 12)", data).params, exact, rtol=1e-8)


@pytest.fixture
def onsets():
    rng = np.random.default_rng(2)
    return weibull(1.0).assign(onset=rng.uniform(0, 6, 3000))


@pytest.mark.parametrize(
    ("term", "window"),
    [
        ("I(time > onset)", np.inf),
        ("I(time > onset & time <= onset + 0.03)", 0.03),
        ("I(abs(time - onset - 0.1) < 0.1)", 0.2),
    ],
)
def test_a_threshold_of_each_persons_own(onsets, term, window, tmp_path):
    since = onsets.t - onsets.onset
    exact = two_rates(onsets, (since > 0) & (since <= window), since.clip(0, window))
    fit = pr.fit(f"Surv(t, d) ~ {term}", onsets)
    np.testing.assert_allclose(fit.params, exact, rtol=1e-8)
    fit.save(tmp_path / "fit.json")
    inside = np.minimum(5 - np.array([1.234, 4.99]), window)
    for model in (fit, pr.load(tmp_path / "fit.json")):
        found = model.hazard({"onset": [1.234, 4.99]}).cumulative_hazard(5).estimate
        np.testing.assert_allclose(found, np.exp(exact[0]) * (5 - inside) + np.exp(exact.sum()) * inside)
    assert fit.to_statsmodels().fittedvalues.sum() == pytest.approx(fit.events)
    assert fit.goodness_of_fit().expected.sum() == pytest.approx(fit.events)
    assert pr.compare(fit.update("~ 1"), fit).lr_statistic[1] == pytest.approx(fit.drop1().lr_statistic[0])
    with pytest.warns(pr.DataWarning, match="each person's own"):
        fit.update(breaks=range(21))


def test_a_missing_column_that_the_term_does_not_need(onsets):
    onsets.loc[::2, "onset"] = np.nan
    terms = "ns(time, df=2) + ifelse(is.na(onset), 0, pmax(time - onset, 0))"
    fit = pr.fit(f"Surv(t, d) ~ {terms}", onsets, breaks=np.arange(81) / 4)
    filled = pr.fit(f"Surv(t, d) ~ {terms}", onsets.fillna(99), breaks=np.arange(81) / 4)
    pd.testing.assert_series_equal(fit.params, filled.params)
    with pytest.warns(pr.DataWarning, match="1,500 rows .* missing 'onset'"):
        pr.fit("Surv(t, d) ~ pmax(time - onset, 0)", onsets, breaks=np.arange(81) / 4)


def test_the_users_bands_are_warned_of_only_where_they_hide_the_term():
    data = weibull(0.5)
    with pytest.warns(pr.DataWarning, match=r"log\(time\) changes too fast"):
        pr.fit("Surv(t, d) ~ log(time)", data, breaks=range(21))
    narrower = pr.fit("Surv(t, d) ~ log(time)", data, breaks=[0, *np.geomspace(1e-9, 20, 400)])
    within_a_tenth(narrower, weibull_maximum(data))
    pr.fit("Surv(t, d) ~ ns(time, df=3) + x:time", weibull(2.0), breaks=np.arange(0, 20, 0.5))


def test_fits_whose_automatic_bands_differ_compare_on_common_ones():
    data = weibull(0.7)
    small, large = (pr.fit(f"Surv(t, d) ~ log(time){more}", data) for more in ("", " + I(log(time)^2)"))
    tested = pr.compare(small, large).iloc[1]
    assert (tested.lr_df, tested.lr_statistic) == (1, pytest.approx(large.drop1().lr_statistic[1], abs=0.02))
    # With no effect of x, its interaction with time explains nothing of the baseline's shape.
    assert small.update("~ . + x").check_proportional("x").p_value > 0.01


@pytest.mark.parametrize("seed", range(6))
def test_the_standard_error_is_that_of_continuous_time_too(seed):
    data = weibull(0.8, 100, seed)
    a, b = weibull_maximum(data)
    # The information is ∫ x·x'·λ, with x = (1, log t).
    k, log, total = b + 1, np.log(data.t), np.exp(a) * data.t ** (b + 1) / (b + 1)
    first, second = total @ (log - 1 / k), total @ ((log - 1 / k) ** 2 + 1 / k**2)
    exact = np.sqrt(np.diag(np.linalg.inv([[total.sum(), first], [first, second]])))
    np.testing.assert_allclose(pr.fit("Surv(t, d) ~ log(time)", data).bse, exact, rtol=0.05)


@pytest.mark.parametrize("term", ["time", "I(time)"])
def test_a_straight_line_in_wide_bands_is_warned_of_however_it_is_spelt(term):
    data = weibull(1.0)
    with pytest.warns(pr.DataWarning, match="changes too fast"):
        pr.fit(f"Surv(t, d) ~ {term}", data, breaks=[0, 0.5, 20])
    pr.fit(f"Surv(t, d) ~ {term}", data, breaks=[0, 1, 2, 5, 10, 20])


def test_an_effect_that_starts_at_a_time_of_ones_own_and_wanes():
    data = weibull(1.0, 400).assign(onset=np.linspace(0.01, 6, 400))
    with pytest.warns(pr.DataWarning, match="variable of its own"):
        pr.fit("Surv(t, d) ~ ifelse(time > onset, exp(onset - time), 0)", data)
    pr.fit("Surv(t, d) ~ ifelse(time > onset, time - onset, 0)", data)

    since = (data.t - data.onset).to_numpy()
    grid = (np.arange(2000) + 0.5) / 2000 * since[since > 0, None]
    x, y = np.append(np.exp(-grid), 0), np.append(np.repeat(since[since > 0] / 2000, 2000), 0)
    y[-1], observed = data.t.sum() - y.sum(), (np.exp(-since) * (since > 0))[data.d == 1].mean()
    slope = optimize.brentq(lambda b: np.average(x, weights=y * np.exp(b * x)) - observed, -3, 3)
    fit = pr.fit("Surv(t, d) ~ as.numeric(time > onset):exp(onset - time)", data)
    within_a_tenth(fit, [np.log(data.d.sum() / (y @ np.exp(slope * x))), slope])


@pytest.fixture
def dated():
    data = weibull(1.0, 300).assign(days=lambda d: np.ceil(d.t * 200), doe=pd.Timestamp("1995-01-01"))
    return data.assign(dox=data.doe + pd.to_timedelta(data.days, unit="D"))


@pytest.mark.parametrize(
    ("term", "breaks"),
    [
        ("band(time)", [0, 365, 5000]),
        ("band(time, [0, 7, 365, Inf])", None),
        ("I(time / 365.25)", None),
        ("cut(time, c(0, 5, 90, Inf))", None),
    ],
)
def test_days_beside_a_difference_of_dates_are_warned_of(dated, term, breaks):
    with pytest.warns(pr.DataWarning, match=r"For days, write as.numeric\(dox - doe\)"):
        pr.fit(f"Surv(dox - doe, d) ~ {term}", dated, breaks=breaks)
    in_days = (
        pr.fit(f"Surv({t}, d) ~ {term}", dated, breaks=breaks) for t in ("as.numeric(dox - doe)", "days")
    )
    np.testing.assert_allclose(*(fit.params for fit in in_days))


@pytest.mark.parametrize(
    "term", ["band(time, [0, 1, 5, 30])", "poly(time, 2)", "ns(time, df=3) + I(x * 365)"]
)
def test_years_beside_a_difference_of_dates_are_not(dated, term):
    assert pr.fit(f"Surv(dox - doe, d) ~ {term}", dated).person_time == pytest.approx(
        dated.days.sum() / 365.25
    )


def test_a_time_in_days_is_warned_of_even_where_nobody_would_be_left(dated):
    hazard = pr.fit("Surv(dox - doe, d) ~ 1", dated).hazard()
    with pytest.warns(pr.FitWarning, match="far past"):
        hazard.risk(365)
    rate = dated.d.sum() / dated.days.sum() * 365.25
    assert hazard.life_expectancy().estimate.item() == pytest.approx(1 / rate)
    assert hazard.risk(20).estimate.item() == pytest.approx(1 - np.exp(-20 * rate))


def test_new_years_day_lies_on_the_first_break(dated):
    cohort = pr.FollowUp(dated, entry="doe", exit="dox", event="d").split(period=[1995, 1997, 2010])
    fit, day = pr.fit("~ band(period)", cohort), {"period": pd.to_datetime(["1995-01-01"])}
    rate = np.exp(fit.params["Intercept"])
    assert fit.predict_rate(day).estimate.item() == pytest.approx(rate)
    assert fit.hazard(day).risk(1996).estimate.item() == pytest.approx(1 - np.exp(-rate))
    with pytest.raises(pr.DataError, match="outside its breaks"):
        fit.hazard({"period": pd.to_datetime(["1994-12-31"])})


def test_rounded_times_need_no_great_number_of_bands():
    data = weibull(0.9, 4000).assign(t=lambda d: np.ceil(d.t * 12) / 12)
    fit = pr.fit("Surv(t, d) ~ log(time + 0.1)", data)
    t, d = data.t.to_numpy(), data.d.to_numpy()

    def integral(k):
        return ((t + 0.1) ** k - 0.1**k).sum() / k

    k = optimize.minimize_scalar(
        lambda k: d.sum() * np.log(integral(k)) - k * d @ np.log(t + 0.1), bounds=(0.1, 3), method="bounded"
    ).x
    within_a_tenth(fit, [np.log(d.sum() / integral(k)), k - 1])
    assert int(re.search(r"into ([\d,]+) bands", str(fit.summary()))[1].replace(",", "")) < 500


@pytest.fixture(params=[0, 3])
def born(request):
    """Births in whole years, and to the day."""
    rng = np.random.default_rng(3)
    data = weibull(1.0).assign(year=rng.uniform(1990, 2000, 3000).round(3))
    return data.assign(born=rng.uniform(1920, 1950, 3000).round(request.param)).eval("left = year + t")


def lexis(data, width=None):
    cohort = pr.FollowUp(data, entry="year", exit="left", event="d", axis="period", since={"age": "born"})
    return cohort.split(age=range(40, 106, width), period=range(1990, 2026, width)) if width else cohort


@pytest.mark.parametrize("term", ["s(period - age)", "ns(floor(period - age + 1e-6), df=3)"])
def test_a_curve_in_birth_cohort_draws_no_warning(born, term):
    pr.fit(f"~ age + {term}", lexis(born, 1))


def test_the_diagonals_of_the_lexis_squares_are_the_classical_cohorts(born):
    cohort = lexis(born, 5)
    fit = pr.fit("~ factor(period - age)", cohort)
    assert len(fit.params) < 10


def test_groups_of_birth_cohorts_are_warned_of_where_bands_mix_them(born):
    with pytest.warns(pr.DataWarning, match="in the wrong group"):
        pr.fit("~ I(period - age > 1932.7)", lexis(born, 5))
    np.testing.assert_allclose(
        pr.fit("~ I(period - age > 1932.7)", lexis(born)).params,
        two_rates(born, born.born > 1932.7, born.t * (born.born > 1932.7)),
    )
