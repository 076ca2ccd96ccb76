import numpy as np
import pytest

import poissonrate as pr

Z = 1.959963984540054


@pytest.fixture
def arms(toy):
    """Rates of 0.1, 0.05, 0.09 and 0.2 from 1000 years each."""
    fit = toy.fit(np.eye(4), [100, 50, 90, 200], [1000] * 4)
    labels = {"arm": ["control", "good", "unsure", "bad"]}
    return pr.Hazard._from_grid(toy.grid(fit, [0, 5], np.eye(4), np.zeros((1, 4)), labels=labels))


def test_ratio_limits_are_on_the_log_scale(arms):
    table = arms.contrast("cumulative_hazard", [3], measure="ratio", reference=1)
    assert table.arm.tolist() == ["control", "unsure", "bad"]
    expected = 2 * np.exp(np.array([0, -Z, Z]) * np.sqrt(1 / 100 + 1 / 50))
    assert table[["estimate", "conf_low", "conf_high"]].iloc[0].tolist() == pytest.approx(expected)


def test_number_needed_to_treat(arms):
    gain, table = arms.contrast("survival", 2), arms.contrast("risk", 2, measure="nnt")
    np.testing.assert_allclose(
        table[["estimate", "conf_low", "conf_high"]], 1 / gain[["estimate", "conf_high", "conf_low"]]
    )
    np.testing.assert_allclose(arms.contrast("survival", 2, measure="nnt").conf_low, table.conf_low)
    assert table.interval.tolist() == [
        "NNTB 7.88 to NNTB 22.0",
        "NNTB 16.3 to infinity to NNTH 35.6",
        "NNTH 5.06 to NNTH 10.1",
    ]


def test_an_arm_without_events_is_not_taken_as_known_in_silence(toy):
    fit = toy.fit([[1, 0], [1, 1]], [9, 0], [100, 80], recession=[-1])
    curves = pr.Hazard._from_grid(toy.grid(fit, [0, 10], [[1, 0], [1, 1]], [[0, 0]]))
    with pytest.warns(pr.FitWarning, match="too narrow"):
        curves.contrast("risk", 5)
    with pytest.warns(pr.FitWarning, match="NaN"):
        assert np.isnan(curves.contrast("risk", 5, measure="ratio").conf_high.item())


def test_quantiles(arms):
    with pytest.warns(pr.DataWarning, match="does not reach"):
        table = arms.contrast("quantile", 0.3)
    np.testing.assert_allclose(table.estimate, -np.log(0.7) * (np.array([np.nan, 1 / 0.09, 5]) - 10))
    with pytest.raises(pr.DataError, match='method="simulate"'):
        arms.contrast("quantile", 0.1, method="profile")


def test_refusals(arms):
    with pytest.raises(pr.DataError, match="position of a curve, 0 to 3"):
        arms.contrast("risk", 1, reference="control")
    with pytest.raises(pr.DataError, match="quantity must be one of"):
        arms.contrast("odds", 1)
    with pytest.raises(pr.DataError, match="two curves"):
        pr.Hazard([0, 1], 1).contrast("risk", 1)
