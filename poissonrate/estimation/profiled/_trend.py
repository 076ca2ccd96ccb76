"""The score test for coefficients that move with a function g of time: β(t) = β + γ·g(t), at γ = 0.

Each risk set adds its own part to the score and the information. Those of γ are the same sums with each set's
part multiplied by g or g², which is what multiplying the set's events does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Floats, Ints
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._influence import all_sums, scores_by_line
from poissonrate.estimation.profiled._likelihood import Partial, SetSums, add_up
from poissonrate.study._blocks import SetBlock

# The share of a direction's information below which the model is taken to hold that direction already.
_NOTHING_NEW = 1e-9


@dataclass(frozen=True, eq=False)
class Trend:
    """In the free parameters: the `score` of γ, and its information `alone` and once β is `allowed` for.

    `information` is that of β. Under robust variance, `parts` has each cluster's part of the score.
    """

    information: Floats
    score: Floats
    alone: Floats
    allowed: Floats
    parts: Floats | None

    @classmethod
    def of(cls, maximum: Maximum, g: Floats, cluster: Ints | None) -> "Trend":
        """`g` is given for each set, and `cluster` for each line."""
        g = 1 + (g - g.min()) / g.std()  # Events must stay positive, and the test sees no origin or unit.
        embedding, moments, scores = maximum.parametrisation.embedding, [], []
        for power in range(3):
            pairs = [(sums.information(), sums.score()) for sums in _multiplied(maximum, g**power)]
            moments.append(embedding.T @ sum(pair[0] for pair in pairs) @ embedding)
            scores.append(sum(pair[1] for pair in pairs) @ embedding)
        slope, parts = np.linalg.solve(moments[0], moments[1]), None
        if cluster is not None:
            by_line = -scores_by_line(maximum, len(cluster)) @ slope
            for sums in _multiplied(maximum, g):
                by_line[sums.block.line] += sums.scores() @ embedding
            parts = add_up(cluster, by_line, int(cluster.max()) + 1)
        allowed = moments[2] - moments[1] @ slope
        return cls(moments[0], scores[1] - scores[0] @ slope, moments[2], allowed, parts)

    def test(self, directions: Floats) -> tuple[float, int]:
        """The statistic and its degrees of freedom, for γ along these columns.

        It is NaN if the model holds all of them already, or if the clusters are too few.
        """
        basis = linalg.qr(directions, mode="economic")[0]
        shares, vectors = linalg.eigh(basis.T @ self.allowed @ basis, basis.T @ self.alone @ basis)
        new = shares > _NOTHING_NEW
        basis, df = basis @ vectors[:, new] / np.sqrt(shares[new]), int(new.sum())
        score, variance = self.score @ basis, np.eye(df)
        if self.parts is not None:
            variance = (self.parts @ basis).T @ (self.parts @ basis)
        if not df or (self.parts is not None and len(self.parts) <= df) or np.linalg.cond(variance) > 1e10:
            return np.nan, df
        return float(score @ np.linalg.solve(variance, score)), df


def _multiplied(maximum: Maximum, by_set: Floats) -> Iterator[SetSums]:
    family = maximum.family
    assert isinstance(family, Partial)
    for block in maximum.parametrisation.live:
        assert isinstance(block, SetBlock)
        events = block.events * by_set[block.set_numbers[block.event_set]]
        yield family.sums(replace(block, events=events), maximum.parameters)


def schoenfeld_residuals(maximum: Maximum) -> tuple[Floats, Ints, Floats]:
    """For each event, set by set: its residual in the free parameters, its set and its weight."""
    embedding = maximum.parametrisation.embedding
    parts = [
        (sums.schoenfeld() @ embedding, sums.block.set_numbers[sums.event_set], sums.block.events)
        for sums in all_sums(maximum)
    ]
    values, number, weight = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(number, kind="stable")
    return values[order], number[order], weight[order]
