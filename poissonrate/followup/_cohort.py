"""`Cohort`: all that the other packages may ask of a `FollowUp`."""

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.band_names import band_labels, shown
from poissonrate._core.frames import column
from poissonrate._core.messages import first_few, suggest
from poissonrate._core.notes import Note, merge_notes, warn_of
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, refine, with_zero_band
from poissonrate.followup._partitions import delay_partitions
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._reading import Roles
from poissonrate.followup._records import Records, clip
from poissonrate.followup._slivers import moved_breaks, survey, whole_years
from poissonrate.followup._sources import Source, Totals
from poissonrate.followup._times import Breaks, read_breaks
from poissonrate.followup.history._history import History
from poissonrate.followup.history._step import Clock, Step
from poissonrate.followup.person_time._tabulate import Cells, add_tables, tabulate

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Cohort:
    """Checked follow-up, with the history and the breaks that are applied whenever its lines are read.

    `dates` has the text of the calendar's breaks that were given as dates. The scales in `admitted` are
    known to be meant to be negative.
    """

    source: Source
    breaks: Mapping[str, Floats] = field(default_factory=dict)
    history: History = field(default_factory=History)
    dates: Mapping[float, str] = field(default_factory=dict)
    admitted: frozenset[str] = frozenset()

    @property
    def roles(self) -> Roles:
        return self.source.roles

    @property
    def scales(self) -> tuple[str, ...]:
        """The axis first."""
        return (self.source.axis, *self.roles.since, *self.roles.at_entry, *self.clocks)

    @property
    def clocks(self) -> Mapping[str, Clock]:
        """The scales that stand still or restart. Read their values with `Records.at` and `Records.end`."""
        return self.history.clocks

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
        return self.history.causes(self.source.causes)

    @property
    def recurrent(self) -> tuple[Hashable, ...]:
        """The causes that do not end follow-up."""
        return self.history.recurrent

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states in which people are followed, the initial one first; none without `states()`."""
        return () if self.history.states is None else self.history.states.names

    @property
    def final_states(self) -> tuple[Hashable, ...]:
        causes, states = self.source.causes, self.history.states
        return causes if states is None else states.finals(causes)

    def leads_to(self, origin: Hashable, target: Hashable) -> Hashable:
        """The state that `target` stands for on leaving `origin`, which differs for a split cause."""
        states = self.history.states
        return states.final(target, origin) if states and target in self.source.causes else target

    @property
    def columns(self) -> list[str]:
        return [
            *(stored := self.source.table.columns),
            *(name for name in self.history.columns if name not in stored),
        ]

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was said when the tables were read."""
        return (*self.source.notes, *(note for part in self.history.parts for note in part.notes))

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
        """Whether both are the same follow-up, from one reading of a table."""
        a, b = ((c.source.roles, c.source.records) for c in (self, other))
        ours, theirs = ([s for s in c.history.steps if s.selects or s.causes] for c in (self, other))
        return all(map(operator.is_, a, b)) and ours == theirs and self.history.moves == other.history.moves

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
        limits, dates = read_breaks(values, scale, calendar=scale == self.calendar)
        can_stand = scale in self.clocks and self.clocks[scale].can_stand
        return Breaks(with_zero_band(limits) if can_stand else limits, dates)

    def split(self, breaks: Mapping[str, Iterable[Any]]) -> "Cohort":
        """With these breaks too, over the range that old and new share."""
        merged, dates = dict(self.breaks), dict(self.dates)
        for scale, values in breaks.items():
            limits, texts = self._read_breaks(scale, values)
            dates |= texts
            merged[scale] = refine(merged[scale], limits, scale) if scale in merged else limits
        signed = [scale for scale, limits in merged.items() if limits[0] < 0]
        return replace(self, breaks=merged, dates=dates).admitting(signed)

    def admitting(self, scales: Iterable[str]) -> "Cohort":
        """With the knowledge that these scales are meant to be negative before their origin."""
        meant = self.admitted | (set(scales) & set(self.source.late))
        return self if meant == self.admitted else replace(self, admitted=meant)

    def adding(self, step: Step[Any], table: Any = None) -> "Cohort":
        """With one more step of history; `table` is its long table."""
        source = self.source
        if not self.in_memory and table is None:
            source = replace(source, table=source.table.with_dates(step.moments))
        return replace(self, source=source, history=self.history.add(source, step, table))

    def joined(self, other: "Cohort") -> "Cohort":
        """With the breaks and the history of both, which must share their rows."""
        taken = {*self.history.columns, *self.clocks}
        more = [
            p
            for p in other.history.parts
            if p.step.columns and taken.isdisjoint([*p.step.columns, *p.step.clocks])
        ]
        history = replace(
            self.history,
            parts=(*self.history.parts, *more),
            people=self.history.people or other.history.people,
        )
        return replace(self, history=history).admitting(other.admitted).split(other.breaks)

    def meaning(self, name: str) -> object:
        """What a column or clock is made of: it is the same wherever this and the rows are the same."""
        return next((step for step in self.history.steps if name in (*step.columns, *step.clocks)), None)

    def with_lines(self, lines: Records, breaks: Mapping[str, Floats]) -> "Cohort":
        """Other lines on the same scales, which are cut already."""
        if unknown := [*self.clocks, *self.recurrent]:
            raise DataError(
                f"This model carries follow-up on past exit, where {first_few(unknown)} cannot be known. "
                "Leave that out of the follow-up, or fit the causes' own rates with fit_causes."
            )
        source = replace(self.source, table=lines.data, records=replace(lines, moved={}))
        return replace(self, source=source, breaks={**self.breaks, **breaks}, history=History())

    def map(
        self, function: Callable[[Records], T], columns: Sequence[str] | None, *, whole: bool = True
    ) -> tuple[list[T], list[Note]]:
        """Apply `function` to each partition's lines, cut and clipped, with `columns` (None: all) as data.

        Follow-up in memory is one partition; unless it must be `whole`, a long history makes it several.
        Also returns notes on any follow-up that is left out.
        """
        results = self.history.map(self.source, self._clipping(function, columns), columns, whole=whole)
        return [result for result, _ in results], merge_notes(note for _, notes in results for note in notes)

    def tasks(self, function: Callable[[Records], Any], columns: Sequence[str]) -> list[Any]:
        """As `map` on Dask, but delayed, and without the notes."""
        apply = self._clipping(function, columns)
        return self.history.map(
            self.source, lambda *given: apply(*given)[0], columns, whole=True, on_dask=delay_partitions
        )

    def _clipping(
        self, function: Callable[[Records], T], columns: Sequence[str] | None
    ) -> Callable[[Records, list[Note]], tuple[T, list[Note]]]:
        for name in columns or ():
            if name in self.scales:
                raise DataError(f"{name!r} is a time scale. Split it to group by it: .split({name}=[...]).")
            if name not in self.columns:
                raise DataError(f"There is no column {name!r}. {suggest(name, self.columns)}")
        if self.roles.event is None and not (self.recurrent or self.states[1:]):
            raise DataError(
                "The follow-up has no events. Name their column with event=, or add them with add_events() "
                "or states()."
            )
        self._check_origins()
        breaks, moved = self.breaks, self._moved
        window = ", ".join(f"{scale} {shown(b)[0]:g} to {b[-1]:g}" for scale, b in breaks.items())
        sentence = f"Left out {{amounts}} outside the breaks ({window}), from {{rows}}."
        sentence += " Widen the breaks to keep them."

        def apply(records: Records, notes: list[Note]) -> tuple[T, list[Note]]:
            records, lost = clip(replace(records, moved=moved), breaks)
            return function(records), [*notes, Note(sentence, lost)]

        return apply

    def _check_origins(self) -> None:
        for scale, rows in self.source.late.items():
            if scale not in self.admitted:
                name = self.roles.since[scale]
                late = Note(f"{name!r}, the origin of {scale!r}, is after entry in {{rows}}.", rows)
                raise DataError(
                    f"{late} Correct those rows. If {scale!r} is meant to be negative until then, give it a "
                    f"negative break: .split({scale}=[-10, 0, 10]). For a clock that is 0 until then, use "
                    f'.cut({name!r}, "after", scale={scale!r}) in place of since=.'
                )

    @cached_property
    def _moved(self) -> dict[str, dict[float, float]]:
        """The breaks that give way to slivers, as all partitions together decide."""
        breaks, calendar, since = self.breaks, self.calendar, list(self.roles.since)
        if self.kind == "numbers" or not any(whole_years(b, s == calendar).any() for s, b in breaks.items()):
            return {}
        parts = self.history.map(
            self.source, lambda lines, _: survey(lines, breaks, calendar, since), [], whole=False
        )
        return moved_breaks(parts, breaks)

    def cells(self, by: Sequence[str], grid: Grid) -> tuple[Cells, list[Note]]:
        """Events and person-time by some columns, on a grid of split scales."""
        parts, notes = self.map(partial(_tabulate_all, grid=grid, causes=len(self.causes)), by, whole=False)
        return add_tables(parts, grid), notes

    def lines(self, columns: Sequence[str] | None) -> tuple[Records, list[Note]]:
        """As `map`, for follow-up in memory: the lines themselves."""
        (records,), notes = self.map(lambda records: records, columns)
        return records, notes

    def complete_lines(self, columns: Sequence[str], along: str | None = None) -> Records:
        """The lines within the breaks that have all of `columns`; warns of the rest.

        For a curve `along` a clock, they are those on which it runs.
        """
        self.require_memory("This estimate")
        records, notes = self.lines(columns)
        if along is not None and along in records.speed:
            if self.clocks[along].dose is not None:
                raise DataError(f"{along!r} is a dose and not a time, so a curve cannot run along it.")
            others = {scale: speed for scale, speed in records.speed.items() if scale != along}
            records = replace(records, speed=others).take(records.speed[along] > 0)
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
        parts, notes = self.map(partial(Totals.of, causes=len(self.causes)), [], whole=False)
        return reduce(operator.add, parts), notes


def needs_memory(task: str) -> DataError:
    return DataError(
        f"{task} needs the follow-up in memory, but this is a Dask DataFrame. Select the rows and columns "
        "that you need and call .compute() on it first."
    )


def _tabulate_all(records: Records, grid: Grid, causes: int) -> Cells:
    pattern, example = find_patterns((records.data[name] for name in records.data), len(records))
    return tabulate(records, grid, pattern, example, causes)
