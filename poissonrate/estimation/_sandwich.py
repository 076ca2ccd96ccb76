"""Sandwich variance: each cluster's score, taken through the model's covariance."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.matrices import Matrix
from poissonrate.errors import FitError
from poissonrate.estimation._family import Family
from poissonrate.estimation._maximum import Maximum
from poissonrate.study._blocks import Block, Blocks

# Blocks of rows, each with its rows' clusters, which are numbered 0, 1, ... and come in that order.
ClusteredRows: TypeAlias = Iterable[tuple[Block[Matrix], Ints]]


class Scoring(NamedTuple):
    """What the scores of rows need of a maximum. It holds no data, so it can be sent to where they are."""

    family: Family
    parameters: Floats
    condition: Callable[[Block[Matrix]], Block[Matrix]]

    @classmethod
    def of(cls, maximum: Maximum) -> "Scoring":
        bare = replace(maximum.parametrisation, blocks=Blocks(lambda block: block, [], 0))
        return cls(maximum.family, maximum.parameters, bare.condition)


def cluster_scores(scoring: Scoring, rows: ClusteredRows) -> Iterator[Floats]:
    """The clusters' scores for the blocks' parameters, some at a time."""
    parameters, last = scoring.parameters, 0
    unfinished: Floats = np.zeros((1, len(parameters)))
    for block, cluster in rows:
        scores = scoring.family.scores(scoring.condition(block), parameters)
        starts = np.flatnonzero(np.diff(cluster, prepend=-1))
        scores = scores if len(starts) == len(cluster) else np.add.reduceat(scores, starts)
        if cluster[0] == last:
            scores[:1] += unfinished
        else:
            yield unfinished
        yield scores[:-1]
        unfinished, last = scores[-1:], cluster[-1]
    yield unfinished


def robust_covariance(maximum: Maximum, rows: ClusteredRows) -> Floats:
    size = len(maximum.parameters)
    meat, clusters = np.zeros((size, size)), 0
    for scores in cluster_scores(Scoring.of(maximum), rows):
        meat += scores.T @ scores
        clusters += len(scores)
    return sandwich(maximum, meat, clusters)


def sandwich(maximum: Maximum, meat: Floats, clusters: int) -> Floats:
    """V · Σ s·s' · V, with no small-sample factor."""
    model = maximum.estimate.covariance
    through = maximum.parametrisation.embedding @ model
    robust = through.T @ meat @ through
    if clusters < 2 or (len(model) and np.trace(robust) < 1e-12 * np.trace(model)):
        raise FitError(
            "The robust variance is 0: there is one cluster, or the model fits each cluster exactly. "
            'Use variance="model".'
        )
    return np.asarray(robust + maximum.smoothing_variance)


def cluster_influence(maximum: Maximum, rows: ClusteredRows) -> Floats:
    """Each cluster's pull on the free parameters."""
    through = maximum.parametrisation.embedding @ maximum.estimate.covariance
    return np.vstack([scores @ through for scores in cluster_scores(Scoring.of(maximum), rows)])
