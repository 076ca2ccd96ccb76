"""Parts of a model, such as a group with slopes of its own, whose peaks can be sought one part at a time.

With several such groups, a start that suits one seldom suits all the others too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from poissonrate._core.arrays import Bools, Floats
from poissonrate.estimation.additive._listing import Listing

# The most parts that are searched, by the design and by their weakness.
_MOST, _WEAKEST = 100, 3


@dataclass(frozen=True, eq=False)
class Part:
    """The columns of `steps` change the log excess of some rows by about 1, and leave the rest nearly alone.

    `places` finds how far a point has gone along each, and a step of `constant` raises all those rows by 1.
    """

    steps: Floats
    places: Floats
    constant: Floats


def find_parts(rows: Listing) -> list[Part]:
    """The parts that the design sets apart."""
    time = np.exp(rows.log_time)
    return list(islice(_parts(rows.x, time, time, time), _MOST))


def weak_parts(rows: Listing, point: Floats) -> list[Part]:
    """Those about the rows whose excess is least known. Shared terms do not tie them to the rest."""
    time, known = np.exp(rows.log_time), rows.information(point)
    weights = known + 1e-5 * (known.sum() + 1e-3) * time / time.sum()
    return list(islice(_parts(rows.x, time, weights, 1.0 * (time > 0)), _WEAKEST))


def _parts(design: Floats, time: Floats, weights: Floats, priority: Floats) -> Iterator[Part]:
    """Those of two or more parameters but not all; along one indicator there is only one peak."""
    sizes, axes = np.linalg.eigh(design.T * weights @ design)
    real = sizes > 1e-13 * sizes[-1]
    x = design @ (whiten := axes[:, real] / np.sqrt(sizes[real]))
    lengths = (x**2).sum(axis=1)
    left = lengths * priority
    for _ in range(min(2 * len(sizes), 2 * _MOST)):
        if not left[focus := int(left.argmax())] > 0:
            break
        span, near = _around(x, lengths, weights, focus)
        left[near], left[focus] = 0, 0
        if 1 < span.shape[1] < x.shape[1]:
            # Orthonormal over the person-time.
            moved, scale = x @ span, np.sqrt(time[near].sum())
            change = np.linalg.inv(np.linalg.qr(moved * np.sqrt(time)[:, None], mode="r"))
            across = (moved @ change).T * time / scale
            yield Part(whiten @ span @ change * scale, across @ design, across.sum(axis=1))


def _around(x: Floats, lengths: Floats, weights: Floats, focus: int) -> tuple[Floats, Bools]:
    """In turn, the rows that lie partly in a span, and the directions that move mainly those rows."""
    span = x[focus, :, None] / np.sqrt(lengths[focus])
    for _ in range(4):
        near = ((x @ span) ** 2).sum(axis=1) > 0.02 * lengths
        shares, axes = _axes(x[near] * np.sqrt(weights[near])[:, None])
        before, span = span.shape[1], axes[:, shares > min(0.3, shares.max() / 2)]
        if span.shape[1] == before:
            break
    return span, near


def _axes(x: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of x'x and their vectors, leaving out zeros where that saves time."""
    if len(x) >= x.shape[1]:
        return np.linalg.eigh(x.T @ x)
    _, sizes, axes = np.linalg.svd(x, full_matrices=False)
    return sizes**2, axes.T
