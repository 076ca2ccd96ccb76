"""Rates that are not log-linear: here they add, and one of them is exactly 0."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import poissonrate as pr
from poissonrate.curves.rates._grid import Gradient, Parameters

COVARIANCE = np.array([[4e-4, -1e-4], [-1e-4, 9e-4]])
BANDS = np.array([[1.0, 0], [1, 1], [1, -1]])


@dataclass
class Additive:
    def __len__(self):
        return 1

    def evaluate(self, point, rows, band):
        cell = BANDS[band]
        return (cell @ point[..., None])[..., 0], Gradient(np.ones((1, 1)), np.zeros((1, 2)), cell)


@pytest.fixture
def hazard(toy):
    fit = Parameters("additive", np.array([0.1, 0.1]), COVARIANCE, pytest.fail)
    return pr.Hazard._from_grid(replace(toy.grid(fit, [0, 1, 3, 7], [[0, 0]], BANDS), rates=Additive()))


def test_the_cumulative_hazard_is_linear_in_the_parameters(hazard):
    slope = np.array([1, 2, 4]) @ BANDS
    found = hazard.cumulative_hazard(7).iloc[0]
    assert (found.estimate, found.std_error) == pytest.approx((0.5, np.sqrt(slope @ COVARIANCE @ slope)))
    assert hazard.rate(5).std_error.item() == pytest.approx(np.sqrt(BANDS[2] @ COVARIANCE @ BANDS[2]))


def test_states_and_causes_carry_the_same_gradient(hazard):
    slope = np.exp(-0.5) * np.array([1, 2, 4]) @ BANDS
    expected = 1 - np.exp(-0.5), np.sqrt(slope @ COVARIANCE @ slope)
    dead = pr.MultiState({("alive", "dead"): hazard}).probabilities(7).iloc[1]
    incidence = pr.CompetingRisks({"dead": hazard}).cumulative_incidence(7).iloc[0]
    assert (dead.estimate, dead.std_error) == pytest.approx(expected)
    assert (incidence.estimate, incidence.std_error) == pytest.approx(expected)
