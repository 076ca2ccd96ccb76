from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import poissonrate as pr

RATES = pr.ReferenceRates({"time": [0, 2], "time_to": [2, 5], "r": [0.5, 1.5]}, rate="r")


def episodes(spread, people=200):
    g, rows = np.random.default_rng(1), []
    for i in range(people):
        frailty = g.gamma(1 / spread, spread) if spread else 1
        moments = np.r_[0, np.sort(g.uniform(0, 5, g.poisson(5 * frailty))), 5]
        rows += [(i, i % 2, a, b, int(b < 5)) for a, b in pairwise(moments)]
    return pd.DataFrame(rows, columns=["id", "x", "t0", "t1", "d"])


def follow(rows):
    return pr.FollowUp(rows, entry="t0", exit="t1", event="d", id="id").split(time=[0, 2, 5])


def clustered(formula, rows, denominator):
    model = smf.glm(formula, rows, family=sm.families.Poisson(), exposure=denominator)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": rows.id, "use_correction": False}, tol=1e-12)
    return np.exp(fit.conf_int().to_numpy())


def test_rate_table_by_person_as_statsmodels():
    cohort = follow(episodes(2))
    rows = cohort.to_frame().reset_index(drop=True)
    found = pr.rate_table(cohort, ["x", "time"], variance="robust")
    for name, part in (("x", found.iloc[:2]), ("time", found.iloc[2:])):
        rates, crude = (clustered(f"events ~ {k} + C({name})", rows, rows.person_time) for k in (0, 1))
        assert_allclose(part[["conf_low", "conf_high"]], rates, rtol=1e-6)
        assert_allclose(part[["crude_low", "crude_high"]].iloc[1], crude[1], rtol=1e-6)
    adjusted = clustered("events ~ C(x) + C(time)", rows, rows.person_time)
    assert_allclose(found[["adjusted_low", "adjusted_high"]].iloc[[1, 3]], adjusted[1:], rtol=1e-6)


def test_smr_by_person_as_statsmodels():
    people = episodes(2)
    rows = follow(people).to_frame().reset_index(drop=True)
    right = clustered("events ~ 0 + C(x)", rows, rows.person_time * np.where(rows.time < 2, 0.5, 1.5))
    for table in (people, dd.from_pandas(people, 2)):
        found = pr.smr(follow(table), RATES, by="x", variance="robust")
        assert_allclose(found[["conf_low", "conf_high"]], right, rtol=1e-6)


@pytest.mark.parametrize(
    "call", [lambda c, **k: pr.rate_table(c, "x", **k), lambda c, **k: pr.smr(c, RATES, **k)]
)
def test_poisson_limits_are_doubted_only_where_people_differ(call):
    with pytest.warns(pr.DataWarning, match='variance="robust"'):
        found = call(follow(episodes(2)))
    assert found.equals(call(follow(episodes(2)), variance="model"))
    assert call(follow(episodes(0))).attrs["method"] == "exact"
    with pytest.warns(pr.DataWarning, match="fewer than 15 people"):
        call(follow(episodes(2, 8)), variance="robust")
    with pytest.raises(pr.DataError, match="FollowUp with id="):
        call(follow(episodes(2)).tabulate("x"), variance="robust")
