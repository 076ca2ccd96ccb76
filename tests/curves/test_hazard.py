"""Tables, times, options and refusals."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

ESTIMATES = ["estimate", "std_error", "conf_low", "conf_high"]
QUANTITIES = ["rate", "cumulative_hazard", "survival", "risk", "density", "life_expectancy", "average_rate"]
Z = 1.959963984540054


@pytest.fixture
def counted():
    return pr.Hazard.from_counts([0, 2, 5], [10, 20], [100, 100])


@pytest.fixture
def late(toy):
    """Two people who start at ages 50 and 60, the second with padded bands."""
    fit = toy.fit([[1, 0], [1, 1]], [10, 20], [1000, 1000])
    labels = {"sex": pd.Categorical(["M", "F"]), "age": [50, 60]}
    breaks, cell = [[50, 60, 70, 80], [60, 60, 70, 70]], [[0, 1, 1], [0, 1, 0]]
    grid = toy.grid(fit, breaks, [[1, 0]] * 2, [[0, 0], [0, 1]], cell=cell, labels=labels, scale="age")
    return pr.Hazard._from_grid(replace(grid, unknown=np.array([[0, 0, 0], [1, 0, 1]], dtype=bool)))


def test_delta_limits_are_formed_on_log_cumulative_hazard(counted):
    error = np.sqrt(0.2**2 / 10 + 0.4**2 / 20)
    cumulative = 0.6 * np.exp(np.array([0, -Z, Z]) * error / 0.6)
    expected = [np.exp(-0.6), np.exp(-0.6) * error, *np.exp(-cumulative[:0:-1])]
    assert counted.survival(4)[ESTIMATES].iloc[0].tolist() == pytest.approx(expected)
    assert counted.risk(4)[ESTIMATES[2:]].iloc[0].tolist() == pytest.approx(1 - np.exp(-cumulative[1:]))
    assert pr.Hazard.from_counts([0, 5], 1, 900).life_expectancy(5).conf_high.item() < 5


@pytest.mark.parametrize("name", QUANTITIES)
def test_times_in_any_order(counted, name):
    times = [4, 0, 2, 4, 5, 0.3]
    table = getattr(counted, name)(times)
    assert list(table.columns) == ["time", *ESTIMATES]
    np.testing.assert_allclose(table, pd.concat([getattr(counted, name)(time) for time in times]), rtol=1e-13)
    assert table.attrs["quantity"] == name


@pytest.mark.parametrize("method", ["delta", "profile", "simulate"])
def test_known_rates_have_no_error(method):
    table = pr.Hazard([0, 1, np.inf], [0.1, 0]).life_expectancy([0, 1, np.inf], method=method)
    assert table.estimate.tolist() == pytest.approx([0, 10 * (1 - np.exp(-0.1)), np.inf])
    assert (table.std_error == 0).all()
    assert table.conf_low.tolist() == table.estimate.tolist() == table.conf_high.tolist()


def test_rounding_error_at_breaks():
    curve = pr.Hazard([0.1 + 0.2, 0.6, 0.7 + 0.1], [1, 2])
    assert curve.rate([0.3, 0.2 + 0.4, 0.8]).estimate.tolist() == [1, 1, 2]
    assert curve.rate(0.6, start=0.6 - 1e-16).estimate.item() == 2
    assert curve.risk(0.3, start=0.3).estimate.item() == 0


def test_rows_with_their_own_start(late):
    table = late.cumulative_hazard([70, 60])
    assert list(table.columns[:3]) == ["sex", "age_start", "age"]
    assert table.sex.tolist() == ["M", "M", "F", "F"]
    assert table.estimate.tolist() == pytest.approx([0.3, 0.1, 0.2, 0])
    assert table.attrs["groups"] == ["sex", "age_start"]
    assert late.rate(60).estimate.tolist() == pytest.approx([0.01, 0.02])
    assert late.risk().groupby("age_start").age.agg(["min", "max"]).to_numpy().tolist() == [
        [50, 80],
        [60, 70],
    ]
    assert late.rate().age.tolist() == [50, 60, 70, 80, 60, 70]
    assert late.contrast("risk").age.agg(["min", "max"]).tolist() == [60, 70]
    assert late.life_table().age_to.tolist() == [60, 70, 80, 70]
    found = late.cumulative_hazard(80, start=[55, 65], extrapolate=True)
    assert found.estimate.tolist() == pytest.approx([0.45, 0.3])
    with pytest.raises(pr.DataError, match="got 55, but the curve starts at 60 in row 1"):
        late.risk(55)
    with pytest.raises(pr.DataError, match="got 75, but age ends at 70 in row 1"):
        late.risk(75)


def test_default_times_of_an_open_band():
    assert pr.Hazard([0, np.inf], 0.1).risk().time.max() == pytest.approx(30)
    assert pr.Hazard([0, 8, np.inf], [0.1, 0.2]).rate().time.tolist() == [0, 8, 10]
    assert pr.Hazard([0, 8, np.inf], [0.1, 0.2]).risk(start=50).time.max() == 60


def test_unknown_rates_are_refused_only_where_they_matter():
    curve = pr.Hazard.from_counts([0, 1, 2, 3, 4], [5, 0, 5, 0], [10, 0, 10, 0])
    assert curve.risk().time.max() == 1
    with pytest.warns(pr.DataWarning, match="stops at time 3"):
        assert curve.life_table(start=2).time_to.tolist() == [3]
    assert curve.rate([1, 2.5]).estimate.tolist() == pytest.approx([0.5, 0.5])
    assert curve.cumulative_hazard(3 + 4e-16, start=2).estimate.item() == pytest.approx(0.5)
    assert curve.quantile(0.1).estimate.item() == pytest.approx(-2 * np.log(0.9))
    for ask in (lambda: curve.risk(4), lambda: curve.quantile(0.5), lambda: curve.risk(start=1)):
        with pytest.raises(pr.DataError, match=r"time in \(1, 2\].*start="):
            ask()
    with pytest.raises(pr.DataError, match=r"time in \(3, 4\]"):
        curve.rate(4)
    with pytest.warns(pr.DataWarning, match="does not reach"):
        assert np.isnan(curve.quantile(0.3, method="profile").conf_high.item())


def test_unknown_rates_before_the_start_of_a_mixture(toy):
    grid = replace(toy.random_grid(0, rows=2), unknown=np.arange(5)[None] == 0)
    assert np.isfinite(pr.Hazard._from_grid(grid).risk(10, start=9).estimate).all()
    with pytest.raises(pr.DataError, match="say nothing"):
        toy.standardized(grid, pd.DataFrame(index=[0]), np.full(2, 0.5)).risk(10, start=9)


@pytest.mark.parametrize("method", ["delta", "simulate"])
def test_no_events_give_no_false_limit(method):
    curve = pr.Hazard.from_counts([0, 1, 2, np.inf], [0, 3, 0], [10, 10, 10])
    assert curve.risk([0, 2], method=method).conf_high.notna().all()
    expected = {
        ("risk", 1): [0, 0, np.nan],
        ("rate", 3): [0, 0, np.nan],
        ("survival", 1): [1, np.nan, 1],
        ("life_expectancy", 1): [1, np.nan, 1],
        ("life_expectancy", np.inf): [np.inf, np.nan, np.inf],
    }
    for (name, time), row in expected.items():
        with pytest.warns(pr.FitWarning, match='method="profile"'):
            table = getattr(curve, name)(time, method=method)
        np.testing.assert_array_equal(table[["estimate", "conf_low", "conf_high"]], [row])


def test_a_quantile_that_is_not_reached(counted):
    with pytest.warns(pr.DataWarning, match="extrapolate=True"):
        table = counted.quantile([0.1, 0.9])
    assert table[ESTIMATES].isna().sum(axis=1).tolist() == [0, 4]
    assert counted.quantile(0.9, extrapolate=True).estimate.item() == pytest.approx(
        2 + (np.log(10) - 0.2) / 0.2
    )
    assert pr.Hazard([0, 1, 2, np.inf], [np.log(2), 0, 0]).quantile([0.5, 0.6]).estimate.tolist() == [
        1,
        np.inf,
    ]


def test_simulation(counted):
    table = counted.rate([1, 4], method="simulate", seed=1, draws=40_000)
    np.testing.assert_allclose(table[ESTIMATES[2:]], counted.rate([1, 4])[ESTIMATES[2:]], rtol=0.015)
    assert table.std_error[0] == pytest.approx(0.1 * np.sqrt(np.exp(0.1) * np.expm1(0.1)), rel=0.02)
    again = counted.rate(4, method="simulate", seed=1, draws=40_000)
    assert again.iloc[0].tolist() == pytest.approx(table.iloc[1].tolist(), rel=1e-12)


@pytest.mark.parametrize("name", [*QUANTITIES, "quantile"])
@pytest.mark.parametrize("mixed", [False, True])
def test_the_methods_agree_with_much_data(toy, name, mixed):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(9), rng.normal(0, 0.5, (9, 3))])
    fit = toy.fit(design, rng.poisson(1e7, 9), np.full(9, 1e8))
    grid = replace(toy.random_grid(0, ragged=True), parameters=fit)
    curve = toy.standardized(grid, pd.DataFrame(index=[0, 1]), np.full(2, 0.5)) if mixed else None
    curve, time = curve or pr.Hazard._from_grid(grid), 0.3 if name == "quantile" else 6.5
    delta = getattr(curve, name)(time)
    for method, slack in {"profile": 0.01, "simulate": 0.3}.items():
        gap = getattr(curve, name)(time, method=method, seed=0, draws=1000) - delta
        assert (gap[ESTIMATES[2:]].abs().max(axis=1) < slack * delta.std_error).all()


def test_life_table_of_a_mixture(toy):
    grid = toy.random_grid(1, end=np.inf)
    curve = toy.standardized(grid, pd.DataFrame(index=[0]), np.full(4, 0.25))
    table = curve.life_table(breaks=[1, 3, 8, np.inf])
    expected = [curve.life_expectancy(start=start).estimate.item() for start in (1, 3, 8)]
    assert table.life_expectancy.tolist() == pytest.approx(expected)
    assert table.years_lived.sum() == pytest.approx(expected[0])
    assert table.rate[1] == pytest.approx(curve.average_rate(8, start=3).estimate.item())
    assert table.risk[1] == pytest.approx(curve.risk(8, start=3).estimate.item())


def test_pickles_and_leaves_its_input_alone(counted):
    copy = pickle.loads(pickle.dumps(counted))
    pd.testing.assert_frame_equal(copy.risk(3, method="profile"), counted.risk(3, method="profile"))
    assert pr.lifetime_lost(copy, counted, start=0, until=5).std_error.item() == 0
    rates = np.array([0.1])
    curve = pr.Hazard([0, 1], rates)
    rates[0] = 9
    assert curve.rate(1).estimate.item() == 0.1
    assert repr(curve) == "<Hazard: 1 known curve, time 0 to 1>"


def test_many_rows_in_bounded_memory(toy):
    rng, fit = np.random.default_rng(0), toy.random_grid(0).parameters
    rows, cells = (
        np.column_stack([np.ones(50_000), rng.normal(0, 1, (50_000, 3))]),
        rng.normal(0, 0.1, (200, 4)),
    )
    curve = pr.Hazard._from_grid(toy.grid(fit, np.arange(201), rows, cells))
    tracemalloc.start()
    table = curve.cumulative_hazard([200])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 50_000 * 200 / 3
    np.testing.assert_allclose(
        table.estimate, np.exp(rows @ fit.estimate) * np.exp(cells @ fit.estimate).sum()
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda h: h.risk(6), "extrapolate=True"),
        (lambda h: h.life_expectancy(), "until goes past the last break"),
        (lambda h: h.risk(1, start=2), "not time since the start"),
        (lambda h: h.risk(1, start=-1), "begins at 0"),
        (lambda h: h.risk(1, start=[0, 1]), "one per curve"),
        (lambda h: h.risk([1, np.nan]), "missing"),
        (lambda h: h.risk([]), "one or more"),
        (lambda h: h.risk(1, alpha=0.95), "0.05 gives 95%"),
        (lambda h: h.risk(1, method="wald"), "'delta', 'profile', 'simulate'"),
        (lambda h: h.risk(1, method="simulate", draws=10), "too few"),
        (lambda h: h.risk(1, method="simulate", seed=0.5), "seed must be"),
        (lambda h: h.quantile(50), "0.5 is the median"),
        (lambda h: h.life_table(breaks=[1, 2], start=1), "not both"),
        (lambda h: pr.Hazard([0, 1], [1, 2]), "one more break"),
        (lambda h: pr.Hazard([0, 1], -1), "not negative"),
        (lambda h: pr.Hazard([-np.inf, 1], 1), "must be finite"),
        (lambda h: pr.Hazard.from_counts([0, 1], 1, 0), "no person-time"),
    ],
)
def test_refusals(counted, ask, message):
    with pytest.raises(pr.DataError, match=message):
        ask(counted)


def test_a_misspelt_option(counted):
    with pytest.raises(TypeError, match="Did you mean 'start'"):
        counted.risk(1, strat=0)
