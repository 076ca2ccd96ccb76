"""The fit behind `Hazard.from_counts`: a rate of its own for every band."""

import uuid
from dataclasses import dataclass

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.memory import check_size
from poissonrate._core.newton import Expansion
from poissonrate._core.region import Region
from poissonrate.curves.rates._grid import Parameters, RateGrid
from poissonrate.curves.rates._log_linear import LogLinear


@dataclass(frozen=True, eq=False)
class _Counts:
    """The log-likelihood Σ d·θ − y·exp(θ) of log rates θ. Bands with events come first."""

    events: Floats
    person_time: Floats

    def expand(self, point: Floats) -> Expansion:
        value, score = self.value_and_score(point)
        with np.errstate(over="ignore"):
            return Expansion(value, score, np.diag(self.person_time * np.exp(point)))

    def value_and_score(self, point: Floats) -> tuple[float, Floats]:
        with np.errstate(over="ignore"):
            expected = self.person_time * np.exp(point)
            return float(self.events @ point - expected.sum()), self.events - expected

    def region(self) -> Region:
        free = np.count_nonzero(self.events)
        limit = _Counts(self.events[:free], self.person_time[:free])
        recession = -np.ones(len(self.events) - free)
        return Region(
            limit, np.log(limit.events / limit.person_time), self if recession.size else limit, recession
        )


def grid_of_counts(breaks: Floats, events: Floats, person_time: Floats) -> RateGrid:
    """The rates d/y, whose logarithms are independent with variances 1/d."""
    bands = len(events)
    check_size(24.0 * bands**2, f"The covariance of {bands:,} rates", "Merge bands.")
    seen, unknown = events > 0, person_time == 0
    zero = ~seen & ~unknown
    order = np.concatenate([np.flatnonzero(seen), np.flatnonzero(zero)])
    parameters = Parameters(
        key=uuid.uuid4().hex,
        estimate=np.log(events[seen] / person_time[seen]),
        covariance=np.diag(1 / events[seen]),
        region=_Counts(events[order], person_time[order]).region,
    )
    return RateGrid(
        labels=pd.DataFrame(index=range(1)),
        scale="time",
        breaks=breaks[None],
        parameters=parameters,
        rates=LogLinear(
            np.zeros((1, len(order))), np.ascontiguousarray(np.eye(bands)[:, order]), np.arange(bands)[None]
        ),
        zero=zero[None],
        unknown=unknown[None],
    )
