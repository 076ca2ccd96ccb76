"""`Cohort`: all that the other packages may ask of a `FollowUp`."""

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.band_names import band_labels
from poissonrate._core.frames import column, select
from poissonrate._core.messages import first_few, suggest
from poissonrate._core.notes import Note, Tally, merge_notes, warn_of
from poissonrate.errors import DataError
from poissonrate.followup._bands import refine
from poissonrate.followup._reading import Roles, check_same_kind
from poissonrate.followup._records import Records, clip, cut
from poissonrate.followup._slivers import moved_breaks, survey, whole_years
from poissonrate.followup._sources import Source, Totals
from poissonrate.followup._times import Breaks, position, read_breaks, read_times

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Cohort:
    """Checked follow-up, with the breaks and cuts that are applied whenever its lines are read.

    `cuts` maps each 0/1 column to the column of the moments at which it turns 1. `dates` has the text of the
    calendar's breaks that were given as dates.
    """

    source: Source
    breaks: Mapping[str, Floats] = field(default_factory=dict)
    cuts: Mapping[str, str] = field(default_factory=dict)
    dates: Mapping[float, str] = field(default_factory=dict)

    @property
    def roles(self) -> Roles:
        return self.source.roles

    @property
    def scales(self) -> tuple[str, ...]:
        """The axis first."""
        return (self.source.axis, *self.roles.since, *self.roles.at_entry)

    @property
    def kind(self) -> str:
        """What entry and exit were given as: "numbers", "dates" or "durations"."""
        return self.source.kind

    @property
    def calendar(self) -> str | None:
        """The scale on which dates lie, if there is one."""
        return self.source.axis if self.source.kind == "dates" else None

    @property
    def causes(self) -> tuple[Hashable, ...]:
        return self.source.causes

    @property
    def columns(self) -> list[str]:
        return [*self.source.table.columns, *self.cuts]

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was said when the table was read."""
        return self.source.notes

    @property
    def in_memory(self) -> bool:
        return self.source.records is not None

    def require_memory(self, task: str) -> None:
        if not self.in_memory:
            raise needs_memory(task)

    def stored(self, name: str) -> pd.Series:
        """A column of the user's table, with every row; for follow-up in memory."""
        return column(self.source.table, name)

    def shares_rows(self, other: "Cohort") -> bool:
        """Whether both come from one reading of a table."""
        return self.source.roles is other.source.roles and self.source.records is other.source.records

    def read_breaks(self, scale: str, values: Iterable[Any]) -> Floats:
        return self._read_breaks(scale, values).limits

    def band_labels(self, scale: str) -> list[str]:
        """The labels of a split scale's bands; by dates where the breaks were given as dates."""
        return band_labels(self.breaks[scale], self.dates if scale == self.calendar else None)

    def _read_breaks(self, scale: str, values: Iterable[Any]) -> Breaks:
        if scale not in self.scales:
            raise DataError(
                f"There is no time scale {scale!r}. {suggest(scale, self.scales)} "
                "Add scales with since= or at_entry=."
            )
        return read_breaks(values, scale, calendar=scale == self.calendar)

    def split(self, breaks: Mapping[str, Iterable[Any]]) -> "Cohort":
        """With these breaks too, over the range that old and new share."""
        merged, dates = dict(self.breaks), dict(self.dates)
        for scale, values in breaks.items():
            limits, texts = self._read_breaks(scale, values)
            dates |= texts
            merged[scale] = refine(merged[scale], limits, scale) if scale in merged else limits
        return replace(self, breaks=merged, dates=dates)

    def cut(self, at: str, name: str) -> "Cohort":
        if name in self.columns or name in self.scales:
            raise DataError(f"There is a column or time scale {name!r} already. Choose another name.")
        if self.in_memory:
            _moments(self.source.table, at, self.roles.exit, self.source.kind)
        elif at not in self.source.table.columns:
            raise DataError(f"at: there is no column {at!r}. {suggest(at, self.source.table.columns)}")
        source = (
            self.source if self.in_memory else replace(self.source, table=self.source.table.with_dates([at]))
        )
        return replace(self, source=source, cuts={**self.cuts, name: at})

    def joined(self, other: "Cohort") -> "Cohort":
        """With the breaks and cuts of both, which must share their rows."""
        return replace(self.split(other.breaks), cuts={**other.cuts, **self.cuts})

    def meaning(self, name: str) -> object:
        """What a column is made of: it is the same column wherever this and the rows are the same."""
        return self.cuts.get(name)

    def with_lines(self, lines: Records, breaks: Mapping[str, Floats]) -> "Cohort":
        """Other lines on the same scales, which are cut already."""
        source = replace(self.source, table=lines.data, records=lines)
        return Cohort(source, {**self.breaks, **breaks}, dates=self.dates)

    def map(
        self, function: Callable[[Records], T], columns: Sequence[str] | None
    ) -> tuple[list[T], list[Note]]:
        """Apply `function` to each partition's lines, cut and clipped, with `columns` (None: all) as data.

        Also returns a note on any follow-up outside the breaks.
        """
        for name in columns or ():
            if name in self.scales:
                raise DataError(f"{name!r} is a time scale. Split it to group by it: .split({name}=[...]).")
            if name not in self.columns:
                raise DataError(f"There is no column {name!r}. {suggest(name, self.columns)}")
        cuts = {name: at for name, at in self.cuts.items() if columns is None or name in columns}
        stored = list(dict.fromkeys([*(c for c in columns or () if c not in cuts), *cuts.values()]))
        breaks, exit, kind, moved = self.breaks, self.roles.exit, self.source.kind, self._moved

        def apply(records: Records) -> tuple[T, Tally]:
            if columns is not None:
                records = replace(records, data=select(records.data, stored))
            records, lost = clip(replace(records, moved=moved), breaks)
            for name, at in cuts.items():
                records = cut(records, _moments(records.data, at, exit, kind), name)
            return function(
                records if columns is None else replace(records, data=records.data[list(columns)])
            ), lost

        results = self.source.map(apply, stored)
        window = ", ".join(f"{scale} {limits[0]:g} to {limits[-1]:g}" for scale, limits in breaks.items())
        sentence = f"Left out {{amounts}} outside the breaks ({window}), from {{rows}}."
        sentence += " Widen the breaks to keep them."
        return [result for result, _ in results], merge_notes(Note(sentence, lost) for _, lost in results)

    @cached_property
    def _moved(self) -> dict[str, dict[float, float]]:
        """The breaks that give way to slivers, as all partitions together decide."""
        breaks, calendar = self.breaks, self.calendar
        if self.kind == "numbers" or not any(whole_years(b, s == calendar).any() for s, b in breaks.items()):
            return {}
        look = partial(survey, breaks=breaks, calendar=calendar, since=list(self.roles.since))
        return moved_breaks(self.source.map(look, []), breaks)

    def lines(self, columns: Sequence[str] | None) -> tuple[Records, list[Note]]:
        """As `map`, for follow-up in memory: the lines themselves."""
        (records,), notes = self.map(lambda records: records, columns)
        return records, notes

    def complete_lines(self, columns: Sequence[str]) -> Records:
        """The lines within the breaks that have all of `columns`; warns of the rest."""
        self.require_memory("This estimate")
        records, notes = self.lines(columns)
        gaps = records.data.isna()
        if (missing := gaps.any(axis=1).to_numpy()).any():
            names = first_few(gaps.columns[gaps.any()])
            notes.append(
                Note(f"Left out {{rows}} missing {names}, with {{amounts}}.", records.tally(missing))
            )
            records = records.take(~missing)
        warn_of(notes)
        return records

    def totals(self) -> tuple[Totals, list[Note]]:
        """The follow-up within the breaks, and a note on any outside them."""
        parts, notes = self.map(partial(Totals.of, causes=len(self.causes)), [])
        return reduce(operator.add, parts), notes


def needs_memory(task: str) -> DataError:
    return DataError(
        f"{task} needs the follow-up in memory, but this is a Dask DataFrame. Select the rows and columns "
        "that you need and call .compute() on it first."
    )


def _moments(frame: pd.DataFrame, at: str, exit: str, kind: str) -> Floats:
    times = read_times(column(frame, at, "at"), at)
    check_same_kind(at, times.kind, exit, kind)
    return position(times.values, kind)
