"""The distribution of the deviance and of Pearson's statistic on Poisson counts, however small.

Either is a sum of terms s(y, μ). Given the estimates it differs by a constant from the sum of
r = s − g·(y − μ), where g·(y − μ) is the regression of the statistic on the score. With q the variance of a
row's fitted log rate and h = q·μ its leverage, the cumulants given the estimates are about

    Σ E(r) − q·κ(r, y, y) / 2,    Σ (1 − h)·κ₂(r),    Σ (1 − h)·κ₃(r).

As the counts grow these become the cumulants of chi-squared on the residual degrees of freedom.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from poissonrate._core.arrays import Floats, blocks

# From this mean on, the deviance's cumulants come from their series in 1 / μ.
LARGE = 100


class Null(NamedTuple):
    """A distribution known by three cumulants, and taken to be a shifted and scaled chi-squared."""

    mean: float
    variance: float
    third: float

    @property
    def skewness(self) -> float:
        return self.third / self.variance**1.5 if self.variance > 0 else np.inf

    def tail(self, statistic: float) -> float:
        z, skewness = (statistic - self.mean) / np.sqrt(self.variance), self.skewness
        if skewness < 1e-4:
            return float(special.ndtr(-z))
        df = 8 / skewness**2
        return float(special.chdtrc(df, max(df + z * np.sqrt(2 * df), 0)))


def pearson_cumulants(mu: Floats) -> Floats:
    """Rows of κ(s), κ(s, y), κ(s, y, y), κ(s, s), κ(s, s, y) and κ(s, s, s), for s = (y − μ)² / μ."""
    one = np.ones(len(mu))
    return np.array([one, one, 2 * mu + 1, 2 + 1 / mu, 8 + 1 / mu, 8 + 22 / mu + 1 / mu**2])


def deviance_cumulants(mu: Floats) -> Floats:
    """The same for s = 2·(y·log(y / μ) − y + μ), by summing over y."""
    means, where = np.unique(mu, return_inverse=True)
    small = 1 / (6 * means)
    found = np.array([1 + small + 6 * small**2, -small, 2 * means, 2 + 4 * small, -4 * small, 8 + 24 * small])
    for part in blocks(int(np.searchsorted(means, LARGE)), 4096):
        m = means[: np.searchsorted(means, LARGE)][part, None]
        y = np.arange(int(m.max() + 8 * np.sqrt(m.max())) + 8)
        kernel = y * np.log(m) - m
        chance, s = np.exp(kernel - special.gammaln(y + 1)), 2 * (special.xlogy(y, y) - y - kernel)
        mean = (chance * s).sum(axis=1)
        s, d = s - mean[:, None], y - m
        weighted = chance * s
        products = d, d * d, s, s * d, s * s
        found[:, part.start : part.start + len(m)] = [mean, *((weighted * x).sum(axis=1) for x in products)]
    return found[:, where]


def null_distributions(
    mu: Floats, weights: Floats, designs: Callable[[], Iterator[Floats]], covariance: Floats
) -> list[Null]:
    """Of the deviance and of Pearson's statistic. `designs` gives the rows' design in blocks, in order."""
    live = mu > 0
    both = [
        cumulants(np.where(live, mu, 1).clip(1e-100)) for cumulants in (deviance_cumulants, pearson_cumulants)
    ]
    with_counts = np.column_stack([weights * live * cumulants[1] for cumulants in both])
    with_score, variances, done = np.zeros((len(covariance), 2)), [], 0
    for x in designs():
        with_score += x.T @ with_counts[done : done + len(x)]
        variances.append(np.einsum("ij,ij->i", x @ covariance, x))
        done += len(x)
    slopes, q = np.vstack([x @ (covariance @ with_score) for x in designs()]), np.concatenate(variances)
    # A row with a parameter to itself, or with a rate of 0, is fitted exactly and adds nothing.
    counted = weights * (live & (q * mu < 1 - 1e-8))
    free, nulls = counted * (1 - q * mu), []
    for (s, sy, syy, ss, ssy, sss), g in zip(both, slopes.T, strict=True):
        second, third = ss - 2 * g * sy + g**2 * mu, sss - 3 * g * ssy + 3 * g**2 * syy - g**3 * mu
        nulls.append(
            Null(float(counted @ (s - q * (syy - g * mu) / 2)), float(free @ second), float(free @ third))
        )
    # Each parameter's error is of the order of one over its events. Where there are many on few events, that
    # adds up in the deviance's mean and in the variance of Pearson's statistic.
    error, unknown = float(counted @ (q * mu * q.clip(0, 1))), Null(np.nan, np.nan, np.nan)
    sound = error**2 <= nulls[0].variance, error <= 0.3 * len(covariance)
    return [null if holds else unknown for null, holds in zip(nulls, sound, strict=True)]
