"""Bands (from, to] on each scale, and the grid of cells that they form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.band_names import BEFORE_START, shown
from poissonrate.errors import DataError
from poissonrate.followup._records import Records


def midpoints(breaks: Floats) -> Floats:
    """The middle of each band; infinite for an open band."""
    with np.errstate(invalid="ignore"):
        middle = (shown(breaks[:-1]) + breaks[1:]) / 2
    return np.where(np.isnan(middle), np.inf, middle)


def round_breaks(low: float, high: float, bands: int = 100) -> Floats:
    """About `bands` bands that cover low to high, 1, 2, 2.5 or 5 times a power of ten wide."""
    ideal = (high - low) / bands or 1.0
    power = math.floor(math.log10(ideal))
    step = min((1, 2, 2.5, 5, 10), key=lambda m: abs(math.log(m * 10.0**power / ideal)))
    width = step * 10.0**power
    first = math.floor(low / width + 1e-13)
    multiples = step * np.arange(first, max(math.ceil(high / width - 1e-13), first + 1) + 1, dtype=float)
    # Dividing by a whole power of ten gives 0.3 where multiplying by 0.1 would not.
    return multiples * 10.0**power if power >= 0 else multiples / 10.0**-power


def with_zero_band(breaks: Floats) -> Floats:
    """For a clock that can stand at 0, and is never below it."""
    return np.concatenate([[BEFORE_START, 0], breaks[breaks > 0]]) if breaks[0] <= 0 <= breaks[-1] else breaks


def refine(first: Floats, second: Floats, scale: str) -> Floats:
    """The breaks of both, over the range that they share."""
    low, high = max(first[0], second[0]), min(first[-1], second[-1])
    both = np.union1d(first, second)
    both = both[(both >= low) & (both <= high)]
    distinct = np.concatenate([[True], ~np.isclose(both[1:], both[:-1], rtol=1e-13, atol=0)])[: len(both)]
    if distinct.sum() < 2:
        raise DataError(
            f"{scale!r} is split from {first[0]:g} to {first[-1]:g} and again from {second[0]:g} to "
            f"{second[-1]:g}, which leaves no follow-up. Give breaks that overlap."
        )
    return np.asarray(both[distinct])


def count_below(limits: Floats, values: Floats, *, or_equal: bool) -> Ints:
    """numpy's searchsorted, several times faster on many values: look up a slot, then compare once."""
    if len(limits) > 1 and len(values) > 2000 and np.isfinite(limits[[0, -1]]).all():
        per_unit = 2 / np.diff(limits).min()
        if (slots := (limits[-1] - limits[0]) * per_unit + 1) < len(values):

            def slot(x: Floats) -> Ints:
                places = np.subtract(x, limits[0], dtype=float)
                places *= per_unit
                return np.asarray(places.clip(0, slots, out=places), dtype=np.intp)

            # A slot is half the narrowest band wide, so it holds one limit at most.
            below = np.searchsorted(slot(limits), np.arange(int(slots) + 1)).take(slot(values))
            following = np.append(limits, np.nan).take(below)
            below += values >= following if or_equal else values > following
            return np.asarray(below)
    return np.searchsorted(limits, values, side="right" if or_equal else "left")


class Reach(NamedTuple):
    """What some lines cover of a scale: from `low`, in band `first`, across the breaks `inner`, to `high`."""

    low: float
    high: float
    first: int
    inner: Floats

    @property
    def bands(self) -> slice:
        return slice(self.first, self.first + len(self.inner) + 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of the split scales, numbered with the last scale running fastest."""

    breaks: Mapping[str, Floats]

    def __post_init__(self) -> None:
        if self.size > 2**40:
            raise DataError(
                f"The breaks form a grid of {self.size:,} cells. Use wider bands or fewer scales."
            )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(limits) - 1 for limits in self.breaks.values())

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> list[int]:
        return [math.prod(self.shape[k + 1 :]) for k in range(len(self.shape))]

    def bands(self, cells: Ints) -> dict[str, Ints]:
        """Each scale's band in each cell."""
        return {
            scale: cells // stride % bands
            for scale, stride, bands in zip(self.breaks, self.strides, self.shape, strict=True)
        }

    def midpoints(self, cells: Ints) -> dict[str, Floats]:
        return {scale: midpoints(self.breaks[scale])[band] for scale, band in self.bands(cells).items()}

    def span(self, records: Records) -> list[tuple[Ints, Ints]]:
        """Per scale, the band that each line enters and the band that holds its exit.

        A clock that stands on a break is in the band that ends there.
        """
        spans: list[tuple[Ints, Ints]] = []
        for scale, limits in self.breaks.items():
            start, inner, slack = (
                records.start[scale],
                records.limits(scale, limits[1:-1]),
                records.slack(scale),
            )
            first = count_below(inner, start + slack, or_equal=True)
            last = count_below(inner, records.end(scale) - slack, or_equal=False)
            if scale in records.speed:
                first = np.where(records.speed[scale] == 0, last, first)
            spans.append((first, np.maximum(first, last)))
        return spans

    def reaches(self, records: Records) -> list[Reach]:
        """Per scale, with room for rounding error. There must be lines, and no clocks among the scales."""
        found, room = [], 2 * float(records.tolerance.max())
        for scale, limits in self.breaks.items():
            low, high = float(records.start[scale].min()) - room, float(records.end(scale).max()) + room
            inner = limits[1:-1]
            found.append(Reach(low, high, int((inner < low).sum()), inner[(inner >= low) & (inner <= high)]))
        return found

    def exit_cells(self, records: Records, rows: Ints | slice = slice(None)) -> Ints:
        """The cells that hold the exits of the lines, or of those at `rows`."""
        duration, tolerance = records.duration[rows], records.tolerance[rows]
        cells, short = np.zeros(len(duration), dtype=np.int64), np.flatnonzero(duration <= 3 * tolerance)
        for (scale, limits), stride in zip(self.breaks.items(), self.strides, strict=True):
            if scale in records.speed:
                cells += stride * Grid({scale: limits}).span(records)[0][1][rows]
                continue
            start, inner = records.start[scale][rows], records.limits(scale, limits[1:-1])
            band = count_below(inner, start + duration - tolerance, or_equal=False)
            # As in `span`, a line of no length on a break is in the band that it enters.
            entered = count_below(inner, start[short] + tolerance[short], or_equal=True)
            band[short] = np.maximum(band[short], entered)
            cells += stride * band
        return cells

    def pieces_per_line(self, records: Records) -> float:
        """About how many cells a line passes through, from an even sample of the lines."""
        sample = records.take(slice(None, None, max(len(records) // 5000, 1)))
        return 1 + sum(float((last - first).sum()) for first, last in self.span(sample)) / max(len(sample), 1)
