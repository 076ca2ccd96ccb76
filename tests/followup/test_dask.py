import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import poissonrate as pr

BREAKS = {"time": range(14), "age": range(40, 80, 5)}


@pytest.fixture(scope="module", autouse=True)
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(processes=True, **options) as workers, Client(workers) as client:
        yield client


@pytest.fixture
def people(make_people):
    return make_people(2000).sort_values("site", ignore_index=True).assign(began=lambda d: d.entry + d.w)


@pytest.fixture
def folder(people, tmp_path):
    """Parquet files of which one is empty, and each lacks a level."""
    for k, part in enumerate([people[:500], people[:0], people[500:1200], people[1200:]]):
        part.to_parquet(tmp_path / f"{k}.parquet", index=False)
    return dd.read_parquet(tmp_path)


def test_the_table_equals_pandas(people, folder, follow, cluster):
    assert len(cluster.nthreads()) == 2
    tables = [follow(d).cut("began", "on").split(**BREAKS).tabulate(["site", "on"]) for d in (folder, people)]
    pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-10)


def test_fits_and_their_comparison_equal_pandas(people, folder, follow):
    results = []
    for data in (folder, people):
        large = pr.fit(
            "~ ns(age, df=3) + band(time, [0, 2, 5, 13]) + site + cut(bmi, [0, 25, 60])",
            follow(data),
            weights="w",
        )
        small = large.update("~ band(time, [0, 5, 13]) + site")
        risk = large.hazard({"age": 50, "site": "a", "bmi": 22}, along="time").risk([4])
        test, ratios = pr.compare(small, large).lr_statistic[1], large.goodness_of_fit("sex").estimate
        results.append([*large.params, *large.bse, large.llf, large.nobs, risk.conf_high[0], test, *ratios])
    assert np.isfinite(results).all()
    np.testing.assert_allclose(*results, rtol=1e-8)


def test_checks_and_exclusions_are_summed_over_partitions(people, follow):
    people.loc[[3, 1500], "sex"] = None
    with pytest.warns(pr.DataWarning, match=r"Left out 2 rows \(3, 1500\) missing 'sex'"):
        assert pr.fit("~ sex", follow(dd.from_pandas(people, npartitions=3))).nobs == 1998
    people.loc[[5, 1900], "exit"] = 0
    with pytest.raises(pr.DataError, match=r"before 'entry' in 2 rows \(5, 1900\)"):
        follow(dd.from_pandas(people, npartitions=3))
    people.loc[[5, 1900], ["entry", "exit"]] = [0, 2]
    with pytest.raises(pr.DataError, match="overlaps .* 1 row"):
        follow(
            dd.from_pandas(people.assign(id=np.where(people.index == 1900, 5, people.index)), npartitions=3),
            id="id",
        )


def test_what_works_person_by_person_is_refused(folder, follow):
    cohort = follow(folder)
    with pytest.raises(pr.DataError, match="residuals.*compute"):
        pr.fit("~ sex + bmi", cohort).residuals()
    with pytest.raises(pr.DataError, match="to_frame.*compute"):
        cohort.to_frame()


def numbers(fit):
    return [*fit.params, *fit.bse, fit.llf, fit.nobs]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("~ band(time) + band(age) + site + bmi", {"weights": "w"}),
        ("~ band(time, [0, 4, 13]) * bmi + site", {"variance": "robust"}),
        ("~ band(age) + site", {"variance": "robust", "weights": "w"}),
        ("~ site + bmi", {"cluster": "town"}),
    ],
)
def test_continuous_covariates_and_robust_variance_equal_pandas(people, folder, follow, formula, options):
    fits = [
        pr.fit(formula, follow(data.assign(town=data.exit * 1e4 // 1 % 60)).split(**BREAKS), **options)
        for data in (folder, people)
    ]
    np.testing.assert_allclose(*map(numbers, fits), rtol=1e-8)


def test_what_follows_from_a_continuous_fit_equals_pandas(people, folder, follow):
    results = []
    for data in (folder, people):
        large = pr.fit("~ band(time, [0, 2, 5, 13]) + bmi", follow(data))
        risk = large.hazard({"bmi": 22}).risk([4]).conf_high[0]
        test, ratios = pr.compare(large.update("~ bmi"), large), large.goodness_of_fit("site")
        results.append([risk, test.lr_statistic[1], *ratios.estimate])
    np.testing.assert_allclose(*results, rtol=1e-8)


def test_a_persons_rows_in_several_partitions_are_one_cluster(people, follow):
    people = people.assign(id=people.index, half=(people.entry + people.exit) / 2)
    early = people.assign(exit=people.half, died=0)
    late = people.assign(entry=people.half, age0=people.age0 + people.half - people.entry)
    rows = dd.from_pandas(pd.concat([early, late], ignore_index=True), npartitions=3)
    fits = [pr.fit("~ sex + bmi", follow(data, id="id"), variance="robust") for data in (rows, people)]
    np.testing.assert_allclose(*map(numbers, fits), rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options", "said"),
    [
        ("~ bmi + rare", {"variance": "robust"}, "4 people where rare is 1"),
        ("~ bmi + rare", {"cluster": "town"}, "2 clusters where rare is 1"),
        ("~ bmi", {"cluster": "site"}, "3 clusters, which is too few"),
        ("~ bmi + idle", {}, "no finite estimate: 'idle'"),
    ],
)
def test_cautions_rest_on_all_partitions(people, follow, formula, options, said):
    rare = people.index[people.died == 1][[0, 1, -2, -1]]
    people = people.assign(town=people.index % 50, rare=0, idle=(people.index < 90) * (1 - people.died))
    people.loc[rare, ["rare", "town"]] = [[1, 0], [1, 1], [1, 0], [1, 1]]
    fits = []
    for data in (dd.from_pandas(people, npartitions=3), people):
        with pytest.warns(pr.FitWarning, match=said):
            fits.append(pr.fit(formula, follow(data), **options))
    np.testing.assert_allclose(*map(numbers, fits), rtol=1e-8)


@pytest.mark.parametrize("kept", [0, 10**6])
@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_without_a_cluster_blocks_are_kept_or_made_anew(people, folder, follow, monkeypatch, kept):
    on_cluster = pr.fit("~ bmi", follow(folder))
    monkeypatch.setattr("poissonrate.study.cohorts._dask_blocks.current_client", lambda: None)
    monkeypatch.setattr("poissonrate.study.cohorts._dask_study.KEPT_LINES", kept)
    expected = pr.fit("~ bmi", follow(people))
    with dask.config.set(scheduler="threads"):
        np.testing.assert_allclose(numbers(pr.fit("~ bmi", follow(folder))), numbers(expected), rtol=1e-8)
        if kept:  # A fit outlives its cluster.
            np.testing.assert_allclose(*(fit.conf_int(method="profile") for fit in (on_cluster, expected)))


def test_dates_as_text_categories_summaries_and_smr():
    register = pr.datasets.simulate_register(600).astype(
        {"born": str, "diagnosed": str, "left": str, "sex": "category"}
    )
    reference = pd.DataFrame({"age": [0, 60], "age_to": [60, 120], "rate": [0.01, 0.04]})
    results = []
    for data in (dd.from_pandas(register, npartitions=3), register):
        cohort = pr.FollowUp(
            data,
            entry="diagnosed",
            exit="left",
            event="cause",
            censored="alive",
            since={"age": "born"},
            id="id",
        )
        incidence = (
            pr.fit_causes("~ age + sex", cohort).hazards({"age": 60, "sex": "F"}).cumulative_incidence(70)
        )
        ratios = pr.smr(cohort, reference, rate="rate", cause="cancer", by="sex")
        results.append((str(cohort.summary()), [*incidence.conf_low, *ratios.conf_low]))
    assert results[0][0] == results[1][0]
    np.testing.assert_allclose(results[0][1], results[1][1], rtol=1e-8)
