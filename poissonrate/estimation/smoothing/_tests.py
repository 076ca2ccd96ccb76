"""The test that a smooth is 0 everywhere (Wood 2013, Biometrika 100, 221-228)."""

import numpy as np
from scipy import special

from poissonrate._core.arrays import Floats


def smooth_test(
    coefficients: Floats, covariance: Floats, information: Floats, rank: float, residual_df: float
) -> tuple[float, float]:
    """The statistic and its p-value.

    It is Wald's for the fitted values, with the inverse of their covariance cut off at `rank`, which need not
    be whole. `residual_df` is infinite unless the covariance carries an estimated dispersion.
    """
    lengths = np.sqrt(information.diagonal()).clip(1e-300)
    sizes, axes = np.linalg.eigh(information / np.outer(lengths, lengths))
    root = (axes * np.sqrt(sizes.clip(0))).T * lengths
    variances, directions = np.linalg.eigh(root @ covariance @ root.T)
    real = np.flatnonzero(variances > 1e-14 * variances[-1])[::-1]
    if not len(real):
        return np.nan, np.nan
    z = directions[:, real].T @ root @ coefficients / np.sqrt(variances[real])
    whole, part = divmod(float(np.clip(rank, 1, len(real))), 1)
    whole = int(whole)
    if part < 1e-9:
        statistic = float(z[:whole] @ z[:whole])
        return statistic, _tail(statistic, whole, residual_df)
    # The last two directions share the weight 1 + part. The sign of their product is arbitrary: take both.
    plain = z[:whole] @ z[:whole] + part * z[whole] ** 2
    cross = np.sqrt(2 * part * (1 - part)) * z[whole - 1] * z[whole]
    tails = [_mixed_tail(plain + sign * cross, whole, part, residual_df) for sign in (1, -1)]
    return float(plain), float(np.mean(tails))


def _tail(statistic: float | Floats, df: int, residual_df: float) -> float:
    """The mean over the statistics of the chance of a greater chi-square, or of the like F."""
    if np.isinf(residual_df):
        return float(np.mean(special.chdtrc(df, statistic)))
    return float(np.mean(special.fdtrc(df, residual_df, statistic / df)))


def _mixed_tail(statistic: float, whole: int, part: float, residual_df: float) -> float:
    """Of χ²(whole − 1) + a·χ²(1) + b·χ²(1), which is χ²(whole + 1) times a function of its direction."""
    larger = (1 + part + np.sqrt(1 - part**2)) / 2
    angles = (np.arange(64) + 0.5) * np.pi / 128
    pair = larger * np.cos(angles) ** 2 + (1 + part - larger) * np.sin(angles) ** 2
    if whole == 1:
        return _tail(statistic / pair, 2, residual_df)
    # The share of the squared length that is not in the last two directions has a beta distribution.
    nodes, weights = special.roots_jacobi(32, 0, (whole - 3) / 2)
    tails = [_tail(statistic / (s + (1 - s) * pair), whole + 1, residual_df) for s in (nodes + 1) / 2]
    return float(np.average(tails, weights=weights))
