"""Robust variance, with what is to be said of its clusters; on Dask, from sums over the partitions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.memory import check_size
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation._sandwich import Scoring, cluster_scores, robust_covariance, sandwich
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.formula._design import evaluate_variables
from poissonrate.model._cautions import THIN_LEVEL, Census, level_keys, too_few_clusters
from poissonrate.study._coding import split_terms
from poissonrate.study._study import Study
from poissonrate.study.cohorts._dask_study import DaskStudy


def robust_variance(study: Study, maximum: Maximum, *, fixed: bool) -> tuple[Floats, list[str]]:
    """`fixed` says that the user has no other variance to choose."""
    if not isinstance(study, DaskStudy):
        rows = study.by_row(study.clusters(), len(maximum.parameters))
        return robust_covariance(maximum, rows), too_few_clusters(study, fixed=fixed)
    # A person's rows share a partition; those of any other cluster need not.
    whole = study.options.cluster in (None, study.roles.id)
    squares, census = _add_up(study.in_parts(partial(_part, Scoring.of(maximum), whole)))
    return sandwich(maximum, squares, census.many), too_few_clusters(study, fixed=fixed, census=census)


@dataclass(frozen=True, eq=False)
class _Part:
    """Of one partition, in which a cluster has a row of scores, then its weighted person-time, then 1.

    `products` has the cross-products of the clusters that are complete, and `open` the rows of the others,
    by name. `witnesses` are rows of the data, and `names` their clusters.
    """

    products: Floats
    open: pd.DataFrame | None
    witnesses: pd.DataFrame
    names: pd.Index


def _part(scoring: Scoring, whole: bool, study: Study) -> _Part:
    (cluster, names), (frame, time) = pd.factorize(study.clusters()), study.row_frame()
    size, shares = len(scoring.parameters), np.bincount(cluster, time)
    products, rows, done = np.zeros((size + 2, size + 2)), [], 0
    for scores in cluster_scores(scoring, study.by_row(cluster, size)):
        sums = np.column_stack([scores, shares[done : done + len(scores)], np.ones(len(scores))])
        done += len(scores)
        if whole:
            products += sums.T @ sums
        else:
            rows.append(sums[:, :-1])
    chosen = _witnesses(study, frame, cluster)
    unfinished = None if whole else pd.DataFrame(np.vstack(rows), names)
    return _Part(products, unfinished, frame.iloc[chosen], pd.Index(names[cluster[chosen]]))


def _witnesses(study: Study, frame: pd.DataFrame, cluster: Ints) -> Ints:
    """Rows that show a thin level as all rows do.

    They are a few clusters of each level, and up to three values of each number, which tell an indicator.
    """
    chosen, many = [np.zeros(1, dtype=np.int64)], int(cluster.max()) + 1
    for term in split_terms(study.design, study.time_columns)[0]:
        values = evaluate_variables([term], frame)
        for x in (x for variable, x in values.items() if variable.levels is None and x.ndim == 1):
            chosen.append(np.array([x.argmin(), x.argmax(), ((x > x.min()) & (x < x.max())).argmax()]))
        if keys := level_keys(values):
            level = find_patterns(keys.values(), len(frame))[0]
            firsts = np.flatnonzero(~pd.Series(level * many + cluster).duplicated())
            chosen.append(pd.Series(firsts).groupby(level[firsts]).head(THIN_LEVEL).to_numpy())
    return np.unique(np.concatenate(chosen))


def _add_up(parts: Iterable[_Part]) -> tuple[Floats, Census]:
    """Σ s·s' over the clusters, and their census."""
    products: Floats = np.zeros(())
    unfinished: list[pd.DataFrame] = []
    witnesses, names = [], []
    for number, part in enumerate(parts):
        products = products + part.products
        witnesses.append(part.witnesses)
        names += [(number if part.open is None else 0, name) for name in part.names]
        if part.open is not None:
            unfinished.append(part.open)
            # Merging only when the new rows outnumber the old keeps the whole cost near linear.
            if sum(map(len, unfinished[1:])) > len(unfinished[0]):
                unfinished = [_merged(unfinished)]
    if unfinished:
        sums = _merged(unfinished).assign(one=1.0).to_numpy()
        products = sums.T @ sums
    weighty = products[-2, -1] ** 2 / products[-2, -2]
    cluster = pd.factorize(pd.Series(names))[0]
    return products[:-2, :-2], Census(round(products[-1, -1]), weighty, stack_frames(witnesses), cluster)


def _merged(parts: list[pd.DataFrame]) -> pd.DataFrame:
    rows = sum(map(len, parts))
    remedy = "Give that column as id= if it names people, or use larger clusters."
    check_size(24 * rows * parts[0].shape[1], f"The scores of about {rows:,} clusters", remedy)
    return pd.concat(parts).groupby(level=0, sort=False).sum()
