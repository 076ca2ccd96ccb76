"""Follow-up beside reference rates λ*, which multiply the fitted rate or add to it.

Neither splits a line by the reference's grid for the fit. A ratio to λ* has expected events in the place of
person-time. An excess over λ* needs it only at the events, and as one total.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.matrices import from_entries
from poissonrate._core.messages import count
from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns, number_keys
from poissonrate.followup._records import Records
from poissonrate.followup.person_time._tabulate import Cells
from poissonrate.followup.person_time._walk import all_stretches
from poissonrate.study._blocks import Block
from poissonrate.study._screening import read_weights
from poissonrate.study._study import Comparison, KnownRates, Rows
from poissonrate.study.cohorts._followup_study import FollowUpStudy
from poissonrate.study.cohorts._tabulation import Tabulation, with_times

_RATE = "(reference rate)"


@dataclass(frozen=True, eq=False)
class Referenced(Tabulation):
    reference: KnownRates = field(kw_only=True)

    def missing(self, records: Records, keys: Mapping[str, pd.Series]) -> tuple[Bools, str]:
        strata = {f"{name} of expected=": records.data[name] for name in self.reference.covariates}
        return super().missing(records, {**keys, **{k: v for k, v in strata.items() if v.name not in keys}})

    def expected(self, lines: Records) -> float:
        """The weighted expected events."""
        return self.reference.total(lines, read_weights(lines.data, self.options))

    def totals(self, lines: Records) -> Floats:
        """`expected`, followed by `_log_rates`."""
        expected, ended = self.expected(lines), lines.take(lines.cause > 0)
        weights = read_weights(ended.data, self.options)
        return np.append(expected, _log_rates(self.reference.rate_at_exit(ended), weights))


def _log_rates(rates: Floats, events: Floats) -> Floats:
    """Σ log λ* over the events, and the events at which λ* is 0."""
    return np.array(
        [events @ np.log(rates, out=np.zeros(len(rates)), where=rates > 0), events @ (rates == 0)]
    )


@dataclass(frozen=True, eq=False)
class RatioTabulation(Referenced):
    """Its person-time is the events expected in it."""

    def _expected(self, records: Records) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """The line, cell, expected events and beginning of each stretch of both grids, some at a time."""
        bare = replace(records, data=records.data[[]])
        for stretch, rate in self.reference.stretches(records):
            part, cell, begin, end = all_stretches(
                bare.take(stretch.line).between(stretch.begin, stretch.end), self.grid
            )
            yield stretch.line[part], cell, rate[part] * (end - begin), stretch.begin[part] + begin

    def collapse(self, records: Records, pattern: Ints, example: Ints) -> Cells:
        cells, weights = super().collapse(records, pattern, example), read_weights(records.data, self.options)
        expected = np.zeros(len(cells.key))
        for line, cell, amount, _ in self._expected(records):
            at = np.searchsorted(cells.key, pattern[line] * self.grid.size + cell)
            np.add.at(expected, at.clip(0, len(expected) - 1), amount * weights[line])
        return replace(cells, person_time=expected)

    def person_block(self, records: Records) -> Block[pd.DataFrame]:
        units = records.data.reset_index(drop=True)
        group, example = find_patterns(self.keys(units, joined=True).values(), len(units))
        line, cell, amount, _ = map(np.concatenate, zip(*self._expected(records), strict=True))
        ended = np.flatnonzero(records.cause)
        cells = np.append(cell, self.grid.exit_cells(records)[ended])
        column, pairs = pd.factorize(group[np.append(line, ended)] * self.grid.size + cells)
        exposure = from_entries(line, column[: len(line)], amount, (len(units), len(pairs)))
        (frame, offset), weights = (
            self._cell_frame(units.iloc[example], pairs),
            read_weights(units, self.options),
        )
        return Block(
            units, frame, exposure, ended, column[len(line) :], weights[ended], np.log(weights), offset
        )

    def stretch_rows(self, records: Records) -> Rows:
        line, cell, amount, begin = map(np.concatenate, zip(*self._expected(records), strict=True))
        weights, last = read_weights(records.data, self.options)[line], np.zeros(len(records), dtype=np.int64)
        order = np.argsort(begin, kind="stable")
        last[line[order]] = order
        events = np.bincount(last, records.cause, len(line))
        frame = with_times(records.data.iloc[line], self.grid.midpoints(cell))
        return Rows(
            frame, weights * events, weights * amount, records.person[line], records.entry[line] + begin
        )


@dataclass(frozen=True, eq=False)
class ExcessTabulation(Referenced):
    """Its events know their reference rate."""

    def collapse(self, records: Records, pattern: Ints, example: Ints) -> Cells:
        """The events get patterns of their own, without person-time, told apart by the reference rate."""
        time = super().collapse(replace(records, cause=0 * records.cause), pattern, example)
        died = np.flatnonzero(records.cause > 0)
        ended = records.take(died)
        rates = self.reference.rate_at_exit(ended)
        own, first = find_patterns([pattern[died], rates], len(ended))
        size = self.grid.size
        at, key = number_keys(own * size + self.grid.exit_cells(ended), len(first) * size)
        events = np.bincount(at, read_weights(ended.data, self.options), len(key)).astype(float)
        rows = np.append(example, died[first])
        return Cells(
            records.data.iloc[rows].assign(**{_RATE: np.append(np.full(len(example), -1.0), rates[first])}),
            np.append(time.key, len(example) * size + key),
            np.append(time.person_time, np.zeros(len(key))),
            np.append(np.zeros(len(time.key)), events)[:, None],
        )

    def cell_block(self, cells: Cells) -> Block[pd.DataFrame]:
        """The events' patterns are merged with the others again, since an event brings its own rate."""
        block = super().cell_block(cells)
        unit, example = find_patterns(self.keys(block.units).values(), len(block.units))
        old, cell, time = next(block.exposure.entries())
        return replace(
            block,
            units=block.units.iloc[example].reset_index(drop=True),
            exposure=from_entries(unit[old], cell, time, (len(example), block.shape[1])),
            event_unit=unit[block.event_unit],
            unit_offset=np.zeros(len(example)),
            event_reference=block.units[_RATE].to_numpy()[block.event_unit],
        )

    def person_block(self, records: Records) -> Block[pd.DataFrame]:
        rates = self.reference.rate_at_exit(records.take(records.cause > 0))
        return replace(super().person_block(records), event_reference=rates)


def compared(study: FollowUpStudy, tabulation: Referenced) -> FollowUpStudy:
    """With its totals, for which every stretch of its follow-up must have a reference rate."""
    if study.options.excess and (cells := study.cells) is not None:
        rates = cells.patterns[_RATE].to_numpy()[cells.key // tabulation.grid.size]
        totals = np.append(sum(study.map_lines(tabulation.expected)), _log_rates(rates, cells.events[:, 0]))
    else:
        totals = sum(study.map_lines(tabulation.totals), np.zeros(3))
    expected, log_rates, unexpected = map(float, totals)
    notes = study.notes
    if not expected > 0:
        raise DataError("The reference rates are 0 throughout this follow-up. Fit it without expected=.")
    if unexpected and not study.options.excess:
        sentence = (
            f"The reference rate is 0 at {count(unexpected, 'event')}, where no ratio can explain one. They "
            "count as in smr(), but this likelihood compares only with those of other fits to the same "
            "reference."
        )
        notes = (*notes, Note(sentence))
    return replace(study, comparison=Comparison(tabulation.reference, expected, log_rates), notes=notes)
