"""Net survival as a product-limit in continuous time, without a grid of days.

With weights w, and W their sum over those at risk, the excess hazard is Σ w dN / W − Σ w λ* dt / W. Ederer II
has w = 1. Pohar Perme has w = exp(Λ*), one over the person's expected survival; then Σ w λ* is the derivative
of W, so between entries and exits the second term integrates to the rise in log W.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import name_rows
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.errors import DataError
from poissonrate.followup._records import Records
from poissonrate.reference._lookup import Reference

# Terms of the series for exp(x) with |x| ≤ ½, which leave an error of 1e-11.
_TERMS = 11
# The greatest Λ* that is taken as a weight: expected survival is then 2e-9.
_HEAVIEST = 20.0


class NetCurve(NamedTuple):
    """Net survival and its variance at some times."""

    value: Floats
    variance: Floats


class _Pieces(NamedTuple):
    """Parts of lines with one rate. Each holds the points from `first` to before `stop`.

    At time t on a piece, the line's Λ* is ``hazard + rate · (t − start)``.
    """

    first: Ints
    stop: Ints
    start: Floats
    rate: Floats
    hazard: Floats


def net_curve(
    lines: Records, sets: RiskSets, reference: Reference, along: str, times: Floats, *, weighted: bool
) -> NetCurve:
    """The estimate at `times`, which is 1 before the first moment and stays level after the last."""
    moments = sets.moments.time
    rank, on = sets.moments.locate(times)
    times = np.where(on, moments[rank], times).clip(max=moments[-1])
    points = np.union1d(moments, times[rank >= 0])
    place = np.searchsorted(points, moments)
    entry, exit = place[sets.entry // 2], place[sets.exit // 2]
    at_entry = _hazard_at_entry(lines, reference, along) if weighted else np.zeros(len(lines))
    pieces, at_exit = _pieces(lines, reference, along, points, entry, exit, at_entry)

    def total(point: Ints, values: Floats) -> Floats:
        return np.bincount(point, values, len(points)).astype(float)

    lasting, failed = exit > entry, lines.cause > 0
    # Between one point and the next: the number at risk.
    number = np.cumsum(total(entry, 1.0 * lasting) - total(exit, 1.0 * lasting))
    if weighted:
        _check_weights(lines, at_exit)
        weight, before = np.exp(at_exit), _sum_of_exponentials(pieces, points)
        after = before + total(entry, np.exp(at_entry) * lasting) - total(exit, weight * lasting)
        rise = np.log(np.where(number[:-1] > 0, before[1:], 1) / np.where(number > 0, after, 1)[:-1])
    else:
        weight, before, after = np.ones(len(lines)), np.append(0, number[:-1]), number
        accrued = _sum_of_lines(pieces, points) + np.cumsum(np.append(0, total(exit, at_exit * lasting)[:-1]))
        rise = np.diff(accrued) / np.maximum(number[:-1], 1)
    value, relative = np.exp(np.append(0, rise)), np.zeros(len(points))
    # The events of a moment come in two instants, as in `RiskSets`.
    instant = ~lasting
    for ending, at_risk, people in (
        (failed & lasting, before, np.append(0, number[:-1])),
        (failed & instant, after + total(exit, weight * instant), number + total(exit, 1.0 * instant)),
    ):
        share = weight[ending] / at_risk[exit[ending]]
        nobody_left = (people > 0) & (total(exit, 1.0 * ending) == people)
        value *= np.where(nobody_left, 0, 1 - total(exit[ending], share))
        relative += total(exit[ending], share**2)
    read = np.searchsorted(points, times)
    value = np.where(rank < 0, 1, np.cumprod(value)[read])
    return NetCurve(value, np.where(rank < 0, 0, value**2 * np.cumsum(relative)[read]))


def _hazard_at_entry(lines: Records, reference: Reference, along: str) -> Floats:
    """Λ* from 0 on `along` to each line's entry: a late entrant has survived the population's rates too."""
    entry = lines.start[along]
    if (entry <= lines.tolerance).all():
        return np.zeros(len(lines))
    person = pd.factorize(lines.person)[0]
    order = np.lexsort((lines.duration, entry, person))
    lines, entry, person = lines.take(order), entry[order], person[order]
    first = np.diff(person, prepend=-1) != 0
    gap = entry - np.where(first, 0, np.roll(entry + lines.duration, 1))
    late, continued = gap > lines.tolerance, ~np.roll(first, -1)
    added, own = np.zeros(len(lines)), np.zeros(len(lines))
    waits = lines.take(late).between(-gap[late], np.full(late.sum(), np.inf))
    try:
        added[late] = reference.expected(replace(waits, duration=gap[late], cause=0 * waits.cause))
    except DataError as error:
        raise DataError(
            f"Pohar Perme weights need the reference's rates from {along} 0, before a late entry too; "
            f'method="ederer2" does not. {error}'
        ) from None
    own[continued] = reference.expected(lines.take(continued))
    hazard = np.empty(len(lines))
    hazard[order] = pd.Series(added + own).groupby(person).cumsum().to_numpy() - own
    return hazard


def _check_weights(lines: Records, hazard: Floats) -> None:
    if (heavy := hazard > _HEAVIEST).any():
        raise DataError(
            f"In {name_rows(lines.data.index[heavy])}, people are still followed when their expected "
            f"survival is below {np.exp(-_HEAVIEST):.0e}, so their weights would decide the estimate. Check "
            "per=, the units and those rows' dates, or ask for earlier times."
        )


def _pieces(
    lines: Records,
    reference: Reference,
    along: str,
    points: Floats,
    entry: Ints,
    exit: Ints,
    at_entry: Floats,
) -> tuple[_Pieces, Floats]:
    """The pieces that hold any point, and each line's Λ* at exit."""
    hazard, reached, parts = at_entry.copy(), entry + 1, []
    for (line, _, begin, end), rate in reference.stretches(lines):
        origin, last = lines.start[along][line], exit[line] + 1
        stop = np.searchsorted(points, origin + end, side="right").clip(reached[line], last)
        stop = np.where(end == lines.duration[line], last, stop)
        held = stop > reached[line]
        parts.append([x[held] for x in (reached[line], stop, origin + begin, rate, hazard[line])])
        reached[line] = stop
        hazard[line] += rate * (end - begin)
    return _Pieces(*map(np.concatenate, zip(*parts, strict=True))), hazard


def _over(first: Ints, stop: Ints, values: Floats, points: int) -> Floats:
    """At each point, the sum of the values whose range holds it."""
    return np.cumsum(np.bincount(first, values, points + 1) - np.bincount(stop, values, points + 1))[:-1]


def _sum_of_lines(pieces: _Pieces, points: Floats) -> Floats:
    """Σ Λ* over those at risk at each point."""
    first, stop, start, rate, hazard = pieces
    level = _over(first, stop, hazard + rate * (points[0] - start), len(points))
    return np.asarray(level + _over(first, stop, rate, len(points)) * (points - points[0]))


def _sum_of_exponentials(pieces: _Pieces, points: Floats) -> Floats:
    """Σ exp(Λ*) over those at risk at each point, at a cost of pieces + points and not their product.

    Within a window that is narrow for its rate, a piece's exp(Λ*) is a short power series in time, and the
    coefficients of pieces add. Pieces with higher rates get narrower windows.
    """
    span = float(points[-1] - points[0]) or 1.0
    level = np.ceil(np.log2(np.maximum(pieces.rate * span, 1)) / 2).astype(np.int64)
    total = np.zeros(len(points))
    for own in np.flatnonzero(np.bincount(level)):
        chosen = level == own
        total += _in_windows(_Pieces(*(values[chosen] for values in pieces)), points, span / 4.0**own)
    return total


def _in_windows(pieces: _Pieces, points: Floats, width: float) -> Floats:
    numbers, starts, window = np.unique((points - points[0]) // width, return_index=True, return_inverse=True)
    centre, edges = points[0] + (numbers + 0.5) * width, np.append(starts, len(points))
    opening = window[pieces.first]
    copies = window[pieces.stop - 1] - opening + 1
    piece = np.repeat(np.arange(len(copies)), copies)
    own = (opening + copies - np.cumsum(copies))[piece] + np.arange(len(piece))
    first, stop = np.maximum(pieces.first[piece], edges[own]), np.minimum(pieces.stop[piece], edges[own + 1])
    rate = pieces.rate[piece]
    coefficient = np.exp(pieces.hazard[piece] + rate * (centre[own] - pieces.start[piece]))
    growth, offset = rate * width, (points - centre[window]) / width
    total, power = np.zeros(len(points)), np.ones(len(points))
    for term in range(1, _TERMS + 1):
        total += power * _over(first, stop, coefficient, len(points))
        coefficient *= growth
        power *= offset / term
    return total
