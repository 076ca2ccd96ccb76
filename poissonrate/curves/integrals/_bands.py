"""Exact integrals of piecewise-constant rates, with their gradients, for one block of rows.

The breaks of all the rates and the times asked for are merged into *pieces*, on each of which every rate is
constant. Every integral is then a running sum over pieces. Results have shape (rows, series, times).
"""

from collections.abc import Sequence
from functools import cached_property
from math import factorial

import numpy as np
from scipy import special

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._dual import FAR, Dual, join
from poissonrate.curves.rates._indexing import along, pick
from poissonrate.curves.rates._sources import Case, Rates, Source

# Times this close to a break, relative to their size, are on it.
ROUNDING = 1e-11


def moments(x: Floats, highest: int) -> list[Floats]:
    """mₙ(x) = ∫₀¹ uⁿ·exp(−xu) du for n = 0, ..., highest. Note that mₙ' = −mₙ₊₁.

    The recurrence mₙ = (n·mₙ₋₁ − exp(−x))/x cancels for small x, where the series Σ (−x)ʲ/(j!(n + j + 1))
    takes over.
    """
    found = [special.exprel(-x)]
    for n in range(1, highest + 1):
        near = np.minimum(x, 0.05)
        series = np.zeros_like(x)
        for j in range(7, -1, -1):
            series *= near
            series += (-1) ** j / (factorial(j) * (n + j + 1))
        found.append(np.where(x < 0.05, series, (n * found[-1] - np.exp(-x)) / np.maximum(x, 0.05)))
    return found


def count_below(breaks: Floats, times: Floats) -> Ints:
    """How many of its row's breaks lie strictly below each time."""
    if len(breaks) == 1:
        return np.searchsorted(breaks[0], times)
    below = breaks[:, None] < times[..., None]
    # The breaks are in order, and finding the first that is not below is quicker than counting.
    return np.asarray(np.where(below[..., -1], breaks.shape[1], below.argmin(2)))


def running_sum(terms: Floats) -> Floats:
    """Sums of the first 0, 1, 2, ... terms along the second axis."""
    sums = np.zeros((len(terms), terms.shape[1] + 1, *terms.shape[2:]))
    np.cumsum(terms, axis=1, out=sums[:, 1:])
    return sums


def _snap(breaks: Floats, times: Floats) -> Floats:
    slack = ROUNDING * np.abs(times)
    nearest = along(breaks, np.minimum(count_below(breaks, times - slack), breaks.shape[1] - 1))
    return np.where(np.abs(nearest - times) <= slack, nearest, times)


class Bands:
    """Several rates that act together on the same rows, from `start` (rows | 1, 1) to `times`."""

    def __init__(self, sources: Sequence[Source], case: Case, start: Floats, times: Floats) -> None:
        self.sources, self.case, self.parameters = sources, case, case.parameters
        self._breaks = [pick(source.breaks, case.rows) for source in sources]
        for source, breaks in zip(sources, self._breaks, strict=True):
            if source.stepwise:
                both = _snap(breaks, _side_by_side([start, times]))
                start, times = both[:, :1], both[:, 1:]
        self.start, self.times = start, np.maximum(times, start)

    @cached_property
    def _pieces(self) -> tuple[Floats, Ints, list[Ints]]:
        """The pieces' edges, the number of pieces up to each time, and each source's band on each piece."""
        # Breaks that lie beyond the last time in every row make no piece.
        needed = [int(np.count_nonzero(b.min(axis=0) <= self.times.max())) + 1 for b in self._breaks]
        lists = [self.times, *(breaks[:, :count] for breaks, count in zip(self._breaks, needed, strict=True))]
        merged = _side_by_side(lists)
        order = np.argsort(merged, axis=1, kind="stable")
        edges = np.clip(along(merged, order), self.start, self.times.max(1, keepdims=True))
        used = np.flatnonzero((edges[:, 1:] > edges[:, :-1]).any(0))
        low, high = (used[0], used[-1] + 1) if used.size else (0, 1)
        owner = np.repeat(np.arange(len(lists)), [part.shape[1] for part in lists])[order[:, :high]]
        bands = [
            np.clip(np.cumsum(owner == number, axis=1)[:, low:] - 1, 0, breaks.shape[1] - 2)
            for number, breaks in enumerate(self._breaks, start=1)
        ]
        edges = edges[:, low : high + 1]
        return edges, count_below(edges, self.times), bands

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self._pieces[0], axis=1)

    @property
    def reached(self) -> Ints:
        """The number of pieces up to each time."""
        return self._pieces[1]

    @cached_property
    def rates(self) -> list[Rates]:
        """Each source's rate on each piece."""
        edges, _, bands = self._pieces
        return [s.over(self.case, band, edges) for s, band in zip(self.sources, bands, strict=True)]

    @cached_property
    def _total(self) -> Floats:
        return sum((rates.value for rates in self.rates[1:]), self.rates[0].value)

    def point_rates(self) -> Dual:
        """λ_c(t) for each source c. Bands are (from, to], but at `start` the band ahead applies."""
        inside = np.maximum(
            self.times * (1 - ROUNDING * np.sign(self.times)),
            np.nextafter(self.start + ROUNDING * np.abs(self.start), np.inf),
        )
        parts = []
        for source, breaks in zip(self.sources, self._breaks, strict=True):
            band = np.clip(count_below(breaks, inside) - 1, 0, breaks.shape[1] - 2)
            value, gradient, columns = source.at(self.case, band, self.times)
            part = Dual.constant(value, self.parameters)
            if gradient:
                part.gradient[..., columns] = gradient.factor[..., None] * gradient.unscaled()
            parts.append(part[:, None])
        return join(parts, axis=1)

    def cumulative_hazard(self) -> Dual:
        """Λ(t) = Σ λ·width, over all sources."""
        value = along(running_sum(self._total * self.widths), self.reached)
        return Dual(value, self._gradient([self.widths] * len(self.rates)))[:, None]

    def time_at(self, cumulative: Floats) -> Floats:
        """The first time at which Λ reaches each value, or FAR if it does not by the last time."""
        sums = running_sum(self._total * self.widths)
        piece = count_below(sums, cumulative * (1 - 1e-14)) - 1
        held = np.minimum(piece, sums.shape[1] - 2)
        times = along(self._pieces[0], held) + (cumulative - along(sums, held)) / along(self._total, held)
        return np.where(piece == held, times, FAR)

    def time_lived(self) -> Dual:
        """∫ S(u) du."""
        return self._integrals([None], moment=False)

    def incidence(self) -> Dual:
        """F_c(t) = ∫ λ_c(u)·S(u) du for each source c."""
        return self._integrals(range(len(self.rates)), moment=False)

    def time_lost(self) -> Dual:
        """∫ F_c(u) du = (t − start)·F_c(t) − ∫ (u − start)·λ_c(u)·S(u) du."""
        elapsed = (self.times - self.start)[:, None]
        return self.incidence().scaled(elapsed) - self._integrals(range(len(self.rates)), moment=True)

    def _integrals(self, causes: Sequence[int | None], *, moment: bool) -> Dual:
        """V(t) = ∫ λ_c·S du, without λ_c where c is None, and times (u − start) if `moment`.

        A piece of width h entered with survival S adds λ_c·S·h·m₀(λh). Raising any rate on it changes that
        term, and takes the share h off all the later ones: −h·(V(t) − V(the piece's end)).
        """
        h, wanted = self.widths, bool(self.parameters)
        x = self._total * h
        entering = np.exp(-running_sum(x)[:, :-1])
        terms = [entering * h ** (n + 1) * m for n, m in enumerate(moments(x, moment + wanted))]
        if moment:
            offset = self._pieces[0][:, :-1] - self.start
            terms = [offset * terms[n] + terms[n + 1] for n in range(len(terms) - 1)]
        # Nothing follows a piece that nobody outlives, and its huge h would magnify rounding error.
        outlived = h * (x < 700)
        decline = self._gradient([outlived] * len(self.rates))
        parts = []
        for cause in causes:
            factor = 1.0 if cause is None else self.rates[cause].value
            sums = running_sum(factor * terms[0])
            part = Dual.constant(along(sums, self.reached))
            if wanted:
                shared = outlived * sums[:, 1:] - factor * terms[1]
                slopes = [shared + terms[0] if c == cause else shared for c in range(len(self.rates))]
                part = Dual(part.value, self._gradient(slopes) - part.value[..., None] * decline)
            parts.append(part[:, None])
        return join(parts, axis=1)

    def _gradient(self, slopes: Sequence[Floats]) -> Floats:
        """Σ slope·∂λ/∂θ over the sources, and over the pieces up to each time: (rows, times, parameters)."""
        times = self.times.shape[1]
        gradient = np.zeros((len(self.case.rows), times, self.parameters))
        for slope, (rate, design, columns) in zip(slopes, self.rates, strict=True):
            if design is None:
                continue
            weight = np.broadcast_to(slope * design.factor, rate.shape)
            gradient[..., columns] += design.summed(weight, self.reached)
        return gradient


def _side_by_side(parts: Sequence[Floats]) -> Floats:
    rows = max(len(part) for part in parts)
    return np.concatenate([p if len(p) == rows else p.repeat(rows, axis=0) for p in parts], axis=1)
