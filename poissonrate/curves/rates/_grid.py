"""What a model hands to the converters: rates on a grid, as a function of estimated parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.region import Region
from poissonrate.curves.rates._indexing import along

if TYPE_CHECKING:
    from poissonrate.curves.rates._sources import Source


class Clusters(Protocol):
    def match(self, other: Self) -> Ints:
        """For each cluster, its position among those of another fit, or -1."""


@dataclass(frozen=True, eq=False)
class Influence:
    """Each cluster's pull on the free parameters: the robust covariance is ``values.T @ values``.

    The covariance between two fits is the product of their `values` over the clusters that they share.
    """

    clusters: Clusters
    values: Floats

    def covariance_with(self, other: "Influence") -> Floats:
        match = self.clusters.match(other.clusters)
        return np.asarray(self.values[match >= 0].T @ other.values[match[match >= 0]])


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of one fit. Curves whose parameters have the same `key` share them.

    Attributes
    ----------
    key
        Identifies the fit; it survives pickling and saving. After any "/" it tells apart sets of
        parameters of one fit, which cannot be combined.
    estimate, covariance
        Of the free parameters (see `Region`). Any that `covariance` does not reach are independent of all
        others, with variance 1.
    region
        Returns the likelihood region, or raises an error that says why there is none.
    influence
        For a fit with robust variance, returns its `Influence`, or raises if the data are gone.
    remedy
        How to get limits for what rests on bands without events.
    saved_with
        The covariance with the robust fits that came before it in a file, by their keys.
    """

    key: str
    estimate: Floats
    covariance: Floats
    region: Callable[[], Region]
    influence: Callable[[], Influence] | None = None
    remedy: str = 'use method="profile"'
    saved_with: Mapping[str, Floats] = field(default_factory=dict)

    def saved_covariance(self, other: "Parameters") -> Floats | None:
        if self.key in other.saved_with:
            return other.saved_with[self.key].T
        return self.saved_with.get(other.key)


class Gradient(NamedTuple):
    """∂λ[r, b]/∂θ = factor[r, b] · (row[r] + cell[r, b]); each may have a single row for all.

    A linear predictor's gradient has this form, and need never be spread out. Any other goes in `cell`.
    """

    factor: Floats
    row: Floats
    cell: Floats

    def unscaled(self) -> Floats:
        return self.row[:, None] + self.cell

    def summed(self, weight: Floats, reached: Ints) -> Floats:
        """Σ weight · `unscaled` over the first `reached` bands: (rows, times, parameters)."""
        if reached.shape[1] > self.cell.shape[2]:
            sums = np.zeros((len(weight), weight.shape[1] + 1, self.cell.shape[2]))
            np.cumsum(weight[..., None] * self.unscaled(), axis=1, out=sums[:, 1:])
            return along(sums, reached)
        # The row part of the design is the same on every piece, so it never needs to be spread out.
        weight = weight[:, None] * (np.arange(weight.shape[1]) < reached[..., None])
        found = weight.sum(2, keepdims=True) * self.row[:, None]
        if len(self.cell) == 1:
            return np.asarray(
                found + (weight.reshape(-1, weight.shape[2]) @ self.cell[0]).reshape(found.shape)
            )
        return np.asarray(found + weight @ self.cell)


class RateFunction(Protocol):
    """The rates of n curves in B bands, at any value of the parameters."""

    def __len__(self) -> int: ...

    def evaluate(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Gradient]:
        """The rates of the curves `rows` in the bands `band` (len(rows) | 1, any), with their gradient.

        `point` is (len(rows) | 1, k): the free parameters, or those and then the boundary parameters.
        """


class Timer(Protocol):
    """A scale that advances beside the curves' own, and can be set to any value instead.

    `start` is each curve's value at its first break, and `far` the value that is far past the data.
    `has_zero` says whether the estimate of a rate may be 0.
    """

    @property
    def breaks(self) -> Floats: ...
    @property
    def start(self) -> Floats: ...
    @property
    def far(self) -> float: ...
    @property
    def has_zero(self) -> bool: ...

    def hold(self, rows: Ints, values: Floats) -> "Source":
        """For each of `rows` in turn, a curve with this scale standing at each of `values`."""


@dataclass(frozen=True, eq=False)
class Caveats:
    """What must be known of some rates so as not to misuse them.

    Attributes
    ----------
    subdistribution
        The rates are Fine and Gray's, among people who include those dead of other causes.
    start_caution, end_hint
        A warning for whoever leaves `start` out, and an addition to the refusal of times past the end.
    reach, data_end
        (n | 1,): the time from which a curve is far past the data; and where those end, in words.
    scales
        All the time scales of the fit.
    clocks
        The scales in use that start at 0, each with the share of the fit's lines that do, if it is known.
    timers
        The other scales that advance along the curves.
    """

    subdistribution: bool = False
    start_caution: str = ""
    end_hint: str = ""
    reach: Floats = field(default_factory=lambda: np.full(1, np.inf))
    data_end: str = ""
    scales: frozenset[str] = frozenset()
    clocks: Mapping[str, float | None] = field(default_factory=dict)
    timers: Mapping[str, Timer] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RateGrid:
    """Piecewise-constant rates for n curves of B bands each.

    At the estimate the boundary parameters play no part: a rate is 0 where `zero` says so, and otherwise
    follows from the free ones. Arrays shown as (n | 1, ...) have a single row when all curves share it.

    Attributes
    ----------
    labels
        (n, any) columns that identify the curves in results; there may be none.
    scale
        The name of the time column.
    breaks
        (n | 1, B + 1), non-decreasing. A curve runs from its first break, which is finite, to its last,
        which may be infinite. Bands of no width pad a row, anywhere; their rates mean nothing.
    zero
        (n | 1, B): the estimate of this rate is exactly 0.
    unknown
        (n | 1, B): the data say nothing of this rate. Whatever depends on it must be refused.
    horizon
        Where the data end, for default times when the last break is infinite.
    added
        (n | 1, B): known rates, which are added to the estimated ones.
    end
        (n | 1,): where the curves end, if their bands go on for those who extrapolate.
    """

    labels: pd.DataFrame
    scale: str
    breaks: Floats
    parameters: Parameters
    rates: RateFunction
    zero: Bools
    unknown: Bools
    horizon: float | None = None
    caveats: Caveats = field(default_factory=Caveats)
    added: Floats | None = None
    end: Floats | None = None
