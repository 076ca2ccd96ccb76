"""A clock's band of 0, and the time during which it stands, in tables, curves and splines."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {"t": RNG.uniform(1, 9, 400), "d": RNG.integers(0, 2, 400), "at": RNG.uniform(0, 20, 400)}
)
COHORT = pr.FollowUp(PEOPLE, exit="t", event="d").cut("at", "on", scale="tfi")
EXPOSED = PEOPLE[PEOPLE["at"] < PEOPLE.t].assign(since=lambda rows: rows.t - rows["at"])


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_the_band_of_zero_is_a_level_of_its_own(variance):
    cohort = COHORT.split(tfi=[0, 2, 9])
    events = [PEOPLE.d.sum() - EXPOSED.d.sum(), *EXPOSED.groupby(EXPOSED.since > 2).d.sum()]
    table = pr.rate_table(cohort, "tfi", variance=variance)
    assert (table.level.tolist(), table.events.tolist()) == (["0", "(0, 2]", "(2, 9]"], events)
    ratios = pr.smr(cohort, {"time": [0, 5], "rate": 0.1}, rate="rate", by="tfi", variance=variance)
    assert (ratios.tfi_from.tolist(), ratios.observed.tolist()) == ([0, 0, 2], events)
    assert (ratios.std_error / ratios.estimate).tolist() == pytest.approx(table.std_error / table.estimate)


def test_a_curve_along_a_clock_follows_the_exposed():
    alone = pr.kaplan_meier(pr.FollowUp(EXPOSED, exit="since", event="d"), [1, 3])
    along = pr.kaplan_meier(COHORT, [1, 3], along="tfi")
    np.testing.assert_allclose(along[["estimate", "std_error"]], alone[["estimate", "std_error"]])


def test_knots_go_where_the_clock_has_run():
    times = np.append(0, EXPOSED.since[EXPOSED.d == 1])
    given = f"ns(tfi, knots={np.quantile(times, [1 / 3, 2 / 3]).tolist()}, Boundary.knots=[0, {times.max()}])"
    learnt, fixed = (pr.fit(f"~ on + {term}", COHORT).params for term in ("ns(tfi, df=3)", given))
    np.testing.assert_allclose(learnt, fixed, rtol=1e-6)
