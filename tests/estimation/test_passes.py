"""Threads and starting points change how soon the maximum is found, and nothing else."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import poissonrate as pr
from poissonrate._core import threads
from poissonrate.estimation import _starting
from poissonrate.estimation._parametrisation import parametrise
from poissonrate.model._coefficients import model_of
from poissonrate.study import _coding
from poissonrate.study.cohorts import _memory_study

FORMULAS = {
    "many people": "~ age + site + bmi",
    "many cells": "~ ns(age, df=2) + time + sex",
}
BREAKS = {"time": np.arange(0, 14, 0.25), "age": np.arange(40, 80, 0.5)}


@pytest.fixture
def cohort(make_people, follow, monkeypatch):
    monkeypatch.setattr(_memory_study, "BLOCK", 3000)
    return follow(make_people(12_000).sort_values("site")).split(**BREAKS)


def test_the_number_of_threads_changes_no_digit(cohort, monkeypatch):
    fits = []
    monkeypatch.setattr("poissonrate.study._blocks.FEWEST_FOR_THREADS", 2)
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        fit = pr.fit(FORMULAS["many people"], cohort)
        fits.append([*fit.params, *fit.bse])
    assert fits[0] == fits[1]


def test_threads_keep_to_the_users_limit(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.thread_count() == 1


def test_blas_gets_its_threads_back(monkeypatch):
    def counts(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def interrupted():
        return next(threads.in_threads(lambda _: 1 / 0, range(9)))

    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    with threadpool_limits(2, "blas"):
        before = counts()
        first, second = (threads.in_threads(counts, range(9)) for _ in range(2))
        assert next(first) | next(second) <= {1}
        list(first), list(second)
        with pytest.raises(ZeroDivisionError):
            interrupted()
        assert counts() == before


@pytest.mark.parametrize("name", FORMULAS)
def test_a_samples_fit_starts_near_the_maximum_and_leads_to_it(cohort, monkeypatch, name):
    monkeypatch.setattr(_coding, "MANY_CELLS", np.inf)
    plain = pr.fit(FORMULAS[name], cohort, weights="w")
    monkeypatch.setattr(_coding, "MANY_CELLS", 0)
    monkeypatch.setattr(_starting, "MANY_ROWS", 0)
    quick = pr.fit(FORMULAS[name], cohort, weights="w")
    np.testing.assert_allclose(
        [*quick.params, *quick.bse], [*plain.params, *plain.bse], rtol=1e-8, atol=1e-10
    )
    study, maximum = model_of(quick).data("The test")
    working = parametrise(study.model_matrix(study.design))
    error = _starting.sample_point(working, *_starting.crude_point(working)) - maximum.estimate.point
    # A tenth of the data, with weights of about 2, lies some 20 squared errors away for each parameter.
    assert error @ np.linalg.solve(maximum.estimate.covariance, error) < 100 * working.free
