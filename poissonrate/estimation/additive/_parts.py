"""Parts of a model, such as a group with slopes of its own, whose peaks can be sought one part at a time.

With several such groups, a start that suits one seldom suits all the others too.
"""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate.estimation.additive._listing import Listing


@dataclass(frozen=True, eq=False)
class Part:
    """The columns of `steps` change the log excess of some rows by about 1, and leave the rest nearly alone.

    `places` finds how far a point has gone along each, and a step of `constant` raises all those rows by 1.
    """

    steps: Floats
    places: Floats
    constant: Floats


def find_parts(rows: Listing) -> list[Part]:
    """Those of two or more parameters but not all; along one indicator there is only one peak."""
    time = np.exp(rows.log_time)
    sizes, axes = np.linalg.eigh(rows.x.T * time @ rows.x)
    real = sizes > 1e-13 * sizes[-1]
    whiten, restore = axes[:, real] / np.sqrt(sizes[real]), (axes[:, real] * np.sqrt(sizes[real])).T
    x = rows.x @ whiten
    lengths = (x**2).sum(axis=1)
    parts, left = [], lengths * time > 0
    for _ in range(2 * len(sizes)):
        if not left.any():
            break
        focus = int((lengths * time * left).argmax())
        span, near = _around(x, time, x[focus])
        left &= ~near
        left[focus] = False
        if 1 < span.shape[1] < x.shape[1]:
            scale = np.sqrt(time[near].sum())
            parts.append(Part(whiten @ span * scale, span.T @ restore / scale, time @ x @ span / scale))
    return parts


def _around(x: Floats, time: Floats, row: Floats) -> tuple[Floats, Bools]:
    """In turn, the rows that lie partly in a span, and the directions that move mainly those rows."""
    span, lengths = row[:, None] / np.linalg.norm(row), (x**2).sum(axis=1)
    for _ in range(4):
        near = ((x @ span) ** 2).sum(axis=1) > 0.02 * lengths
        shares, axes = _axes(x[near] * np.sqrt(time[near])[:, None])
        span = axes[:, shares > min(0.3, shares.max() / 2)]
    return span, near


def _axes(x: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of x'x and their vectors, leaving out zeros where that saves time."""
    if len(x) >= x.shape[1]:
        return np.linalg.eigh(x.T @ x)
    _, sizes, axes = np.linalg.svd(x, full_matrices=False)
    return sizes**2, axes.T
