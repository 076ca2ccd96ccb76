"""`Reference`: known rates by stratum and band, and what life lines meet of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints, blocks
from poissonrate._core.messages import count, first_few
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, count_below
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import GIVE, Records
from poissonrate.followup.person_time._tabulate import tabulate
from poissonrate.followup.person_time._walk import Stretch, walk

_BLOCK = 32_768
# A table pays only for many lines, and if it is not too large.
_FEW_LINES, _MOST_CELLS = 500, 2**22

Stratum = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Reference:
    """Rates per unit of person-time.

    Attributes
    ----------
    covariates, strata
        The columns that are matched by value, and the combinations of their values that have rates.
    breaks
        For each time scale, from -inf to inf, so that all follow-up falls in some band.
    rates
        Of shape (strata, bands of the first scale, bands of the second, ...); NaN where there is none.
    """

    covariates: tuple[str, ...]
    strata: tuple[Stratum, ...]
    breaks: Mapping[str, Floats]
    rates: Floats

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.breaks)

    def stratum_of(self, data: pd.DataFrame) -> Ints:
        """Each row's position among the strata; -1 if its covariates have no rates."""
        found, distinct = find_strata(data, self.covariates)
        known = {stratum: k for k, stratum in enumerate(self.strata)}
        return np.array([known.get(stratum, -1) for stratum in distinct], dtype=np.int64)[found]

    def cell_of(self, positions: Mapping[str, Floats], rows: int) -> Ints:
        """The cells of `grid` that hold these points. A point on a break is in the band that starts there."""
        cell = np.zeros(rows, dtype=np.int64)
        for (scale, limits), stride in zip(self.breaks.items(), self.grid.strides, strict=True):
            cell += stride * count_below(limits[1:-1], positions[scale], or_equal=True)
        return cell

    def look_up(self, stratum: Ints, cell: Ints) -> Floats:
        """The rates of these strata and cells; NaN where there is none."""
        return np.where(stratum < 0, np.nan, self.rates.reshape(len(self.strata), -1)[stratum, cell])

    def rate_at(
        self, data: pd.DataFrame, positions: Mapping[str, Floats], events: Floats, person_time: Floats
    ) -> Floats:
        """The rate on each row. A row without one is refused, with a count of its events and person-time."""
        return self._required(data, self.cell_of(positions, len(data)), events, person_time)

    def rate_at_exit(self, lines: Records) -> Floats:
        """The rate in the band that holds each line's exit, which is the one that applies to its event."""
        return self._required(
            lines.data,
            self.grid.exit_cells(replace(lines, moved={})),
            1.0 * (lines.cause > 0),
            lines.duration,
        )

    def expected(self, lines: Records) -> Floats:
        """The integral of the rate along each line."""
        total = np.zeros(len(lines))
        for stretch, rate in self.stretches(lines):
            total[stretch.line] += rate * (stretch.end - stretch.begin)
        return total

    def total(self, lines: Records, weights: Floats) -> float:
        """The weighted sum of `expected`."""
        group = np.zeros(len(lines), dtype=np.int64)
        return float(self.totals(lines, group, None if (weights == 1).all() else weights).sum())

    def totals(self, lines: Records, group: Ints, weights: Floats | None = None) -> Floats:
        """The sum of `expected` in each group, from a table of the person-time and so much faster."""
        groups, data, size = int(group.max(initial=-1)) + 1, lines.data[list(self.covariates)], self.grid.size
        keys = [pd.Categorical.from_codes(group, range(groups))] if groups > 1 else []
        pattern, example = find_patterns([*keys, *(data[name] for name in data)], len(data))
        if len(lines) < _FEW_LINES or len(example) * size > _MOST_CELLS:
            return np.bincount(group, self.expected(lines) * (1 if weights is None else weights)).astype(
                float
            )
        bare = replace(lines, data=data, moved={})
        # The events are tabulated only to be counted in the error.
        for cause in (np.zeros_like(lines.cause), lines.cause):
            cells = tabulate(replace(bare, cause=cause.clip(max=1)), self.grid, pattern, example, 1, weights)
            own, cell = np.divmod(cells.key, size)
            rate = self.look_up(self.stratum_of(cells.patterns)[own], cell)
            if not (gap := np.isnan(rate)).any():
                return np.bincount(group[example][own], rate * cells.person_time, groups).astype(float)
        rows = cells.patterns.iloc[own[gap]]
        raise self._no_rate(rows, cell[gap], cells.events[gap, 0], cells.person_time[gap])

    def stretches(self, lines: Records) -> Iterator[tuple[Stretch, Floats]]:
        """The parts of the lines on which the rate is constant, with that rate.

        A batch holds at most one part of a line, and a line's parts come in order.
        """
        stratum, lost = self.stratum_of(lines.data), []
        # The breaks that gave way to slivers are the user's; the reference has its margins.
        bare = replace(lines, data=lines.data[[]], moved={})
        for block in blocks(len(lines), _BLOCK):
            for part in walk(bare.take(block), self.grid):
                stretch = part._replace(line=part.line + block.start)
                rate = self.look_up(stratum[stretch.line], stretch.cell)
                if (missing := np.isnan(rate)).any():
                    lost.append([values[missing] for values in stretch])
                yield stretch, rate
        if lost:
            line, cell, begin, end = map(np.concatenate, zip(*lost, strict=True))
            events = (lines.cause[line] > 0) & (end == lines.duration[line])
            raise self._no_rate(lines.data.iloc[line], cell, 1.0 * events, end - begin)

    def _required(self, data: pd.DataFrame, cell: Ints, events: Floats, time: Floats) -> Floats:
        rate = self.look_up(self.stratum_of(data), cell)
        if (missing := np.isnan(rate)).any():
            raise self._no_rate(data[missing], cell[missing], events[missing], time[missing])
        return rate

    def describe(self, data: pd.DataFrame, row: int, cell: Ints) -> str:
        """A row's stratum and cell, in words."""
        words = [f"{name}={first_few([data[name].iloc[row]])}" for name in self.covariates]
        for scale, band in self.grid.bands(cell[[row]]).items():
            limits = self.breaks[scale][band[0] :][:2]
            low, high = (
                np.where(np.isclose(limits, limits.round(), 0, 1.01 * GIVE), limits.round(), limits) + 0
            )
            words.append(f"{scale} {low:g} to {high:g}")
        return ", ".join(words)

    def _no_rate(self, data: pd.DataFrame, cell: Ints, events: Floats, person_time: Floats) -> DataError:
        group, example = find_patterns([*(data[name] for name in self.covariates), cell], len(data))
        time = np.bincount(group, person_time)
        largest = "; ".join(
            f"{self.describe(data, example[k], cell)} (person-time {time[k]:,.6g})"
            for k in np.argsort(-time, kind="stable")[:5]
        )
        return DataError(
            f"The reference has no rate for {count(len(time), 'stratum', 'strata')} with "
            f"{count(events.sum(), 'event')} and {time.sum():,.6g} of person-time: {largest}"
            f"{'; ...' if len(time) > 5 else ''}. {self.remedy(data, cell)}"
        )

    def remedy(self, data: pd.DataFrame, cell: Ints) -> str:
        """What would give these rows a rate."""
        if (self.stratum_of(data) < 0).any():
            levels = "; ".join(
                f"{name} {first_few(dict.fromkeys(stratum[k] for stratum in self.strata))}"
                for k, name in enumerate(self.covariates)
            )
            return f"It has {levels}. Code both alike, add the rates, or leave those rows out."
        advice = "Add the rates, or leave that time out: restrict follow-up with .split()."
        for scale, band in self.grid.bands(cell).items():
            limits = self.breaks[scale]
            if len(limits) > 2 and (band == len(limits) - 2).any():
                advice += f" extrapolate={scale!r} carries that scale's last rates on."
            if (np.diff(limits)[band].round(1) == 1).all() and np.diff(limits[1:-1]).max(initial=0) > 3:
                advice += f" If '{scale}_to' counts completed years, add 1: 60 to 64 ends at 65."
        return advice

    def with_margins(self) -> "Reference":
        """With each rate reaching two days into a neighbouring band that has none.

        In years of 365.25 days, New Year and birthdays miss the whole number by less than that.
        """
        rates, breaks = self.rates, dict(self.breaks)
        for axis, (scale, limits) in enumerate(self.breaks.items(), 1):
            absent = np.moveaxis(np.isnan(rates), axis, 0).reshape(len(limits) - 1, -1)
            opens, closes = (absent[:-1] > absent[1:]).any(axis=1), (absent[:-1] < absent[1:]).any(axis=1)
            inner = limits[1:-1]
            breaks[scale] = np.union1d(limits, np.append(inner[opens] - GIVE, inner[closes] + GIVE))
            starts, ends = breaks[scale][:-1], breaks[scale][1:]
            own = np.searchsorted(inner, starts, side="right")
            after = np.where(starts >= limits[own + 1] - GIVE, own + 1, own)
            before = np.where(ends <= limits[own] + GIVE, own - 1, own)
            first, *others = (rates.take(band, axis, mode="clip") for band in (own, after, before))
            for other in others:
                first = np.where(np.isnan(first), other, first)
            rates = first
        return replace(self, breaks=breaks, rates=rates)

    def to_plain(self) -> dict[str, Any]:
        """As strict JSON: the infinite outer breaks are left out, and a missing rate is None."""
        return {
            "covariates": list(self.covariates),
            "strata": [list(stratum) for stratum in self.strata],
            "breaks": [[scale, limits[1:-1].tolist()] for scale, limits in self.breaks.items()],
            "rates": [None if np.isnan(rate) else rate for rate in self.rates.ravel().tolist()],
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Reference":
        """The inverse of `to_plain`."""
        breaks = {scale: np.array([-np.inf, *inner, np.inf]) for scale, inner in plain["breaks"]}
        rates = np.array(plain["rates"], dtype=float).reshape(len(plain["strata"]), *Grid(breaks).shape)
        return cls(tuple(plain["covariates"]), tuple(map(tuple, plain["strata"])), breaks, rates)


def find_strata(data: pd.DataFrame, covariates: tuple[str, ...]) -> tuple[Ints, tuple[Stratum, ...]]:
    """Each row's stratum, and the strata as plain values, among which 1 equals 1.0 and True."""

    def value(level: Any) -> Any:
        if pd.isna(level):
            return None
        return level if isinstance(level, str | int | float) else str(level)

    found, example = find_patterns((data[name] for name in covariates), len(data))
    columns = [[value(level) for level in data[name].iloc[example].tolist()] for name in covariates]
    return found, tuple(tuple(levels[k] for levels in columns) for k in range(len(example)))
