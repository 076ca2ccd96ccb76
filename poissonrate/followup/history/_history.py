"""`History`: the steps in order, each with its table, and the lines that they make."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from poissonrate._core.frames import as_frame, is_dask, select
from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note, merge_notes
from poissonrate._core.progress import progress
from poissonrate.errors import DataError
from poissonrate.followup._doubts import upheld
from poissonrate.followup._events import sort_labels
from poissonrate.followup._partitions import Partitions, by_person, map_partitions
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup._sources import Source
from poissonrate.followup.history._recurrent import Events, place_events
from poissonrate.followup.history._selection import keep_chosen
from poissonrate.followup.history._stacking import Stack
from poissonrate.followup.history._states import STATE, States
from poissonrate.followup.history._step import Clock, Step
from poissonrate.followup.history._timeline import People

T = TypeVar("T")

# About as many lines as are made at once, where the caller can add up parts.
BLOCK = 2**19


@dataclass(frozen=True, eq=False)
class Part:
    """A step with its `plan` if the follow-up is in memory, and otherwise with its long `table`, if any.

    `size` counts the records of the long table.
    """

    step: Step[Any]
    notes: tuple[Note, ...]
    plan: Any = None
    table: Partitions | None = None
    size: int = 0


@dataclass(frozen=True)
class Moves:
    """Asks for transitions as the events: all of them, or those from one state to another."""

    only: tuple[Hashable, Hashable] | None = None


@dataclass(frozen=True, eq=False)
class History:
    """`people` is kept for follow-up in memory."""

    parts: tuple[Part, ...] = ()
    people: People | None = None
    moves: Moves | None = None

    @property
    def steps(self) -> list[Step[Any]]:
        return [part.step for part in self.parts]

    @property
    def columns(self) -> dict[str, Step[Any]]:
        """Each column that the history gives, and the step that does."""
        return {name: step for step in self.steps for name in step.columns}

    @property
    def clocks(self) -> dict[str, Clock]:
        return {name: clock for step in self.steps for name, clock in step.clocks.items()}

    @property
    def recurrent(self) -> tuple[Hashable, ...]:
        return () if self.moves else tuple(cause for step in self.steps for cause in step.causes)

    @property
    def states(self) -> States | None:
        return next((step for step in self.steps if isinstance(step, States)), None)

    @property
    def stack(self) -> Stack | None:
        return next((step for step in self.steps if isinstance(step, Stack)), None)

    def causes(self, final: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """All causes, given those that end follow-up."""
        if self.stack:
            return (self.stack.cause,)
        if self.moves and self.states:
            return (
                self.moves.only[1:] if self.moves.only else (*self.states.names, *self.states.finals(final))
            )
        return tuple(sort_labels([*final, *self.recurrent])) if self.recurrent else final

    def add(self, source: Source, step: Step[Any], table: Any = None) -> "History":
        """Check a step on all its records. `table` is its long table, with just the columns that it needs."""
        people, plan, parts = self.people, None, None
        if source.records is not None:
            people = people or _people(source, source.table, source.records)
            found = Findings()
            plan = step.plan(people, people.frame if table is None else as_frame(table), found)
        else:
            parts = None if table is None else _beside(source, table).with_dates(step.moments)
            bare = replace(source, table=None)

            def check(frame: pd.DataFrame, long: pd.DataFrame | None = None) -> Findings:
                step.plan(_people(bare, frame), frame if long is None else long, found := Findings())
                return found

            own = source.table.delayed([*source.roles.columns, *(step.reads if parts else step.moments)])
            found = Findings.merge(
                map_partitions(check, own, *([parts.delayed(parts.columns)] if parts else []))
            )
        _refuse_faults(found, source)
        settled = step.settled(found)
        if settled is not step and people is not None:
            plan = settled.plan(people, people.frame if table is None else as_frame(table), Findings())
        part = Part(settled, (*upheld(found.doubts), *merge_notes(found.notes)), plan, parts, found.matched)
        return replace(self, parts=(*self.parts, part), people=people)

    def map(
        self,
        source: Source,
        function: Callable[[Records, list[Note]], T],
        columns: Sequence[str] | None,
        *,
        whole: bool,
        on_dask: Callable[..., list[Any]] = map_partitions,
    ) -> list[T]:
        """Call `function` on lines with `columns` (None: all), and on notes of what was left out.

        A person's lines come in one call; in memory and if `whole`, everyone's do.
        """
        parts, stored = self._needed(source, columns)
        bare = History(tuple(Part(part.step, ()) for part in parts), None, self.moves)
        run = partial(bare._run, function, source.causes, columns)
        if source.records is not None:
            lines = (
                source.records
                if stored is None
                else source.records.with_data(select(source.records.data, stored))
            )
            if not parts or self.people is None:
                return [function(lines, [])]
            records = sum(part.size for part in parts)
            if whole:
                check_size(
                    (len(lines) + records) * 16 * (8 + 2 * len(self.clocks) + lines.data.shape[1]),
                    f"Follow-up that is cut at {records:,} records",
                    "Call tabulate(), which takes some people at a time, and fit to its table.",
                )
            blocks = [lines] if whole else _blocks(lines, self.people, records)
            return [run(block, self.people, [part.plan for part in parts]) for block in blocks]
        assert stored is not None
        reader, has_table = replace(source, table=None), [part.table is not None for part in parts]

        def on_partition(frame: pd.DataFrame, *tables: pd.DataFrame) -> T:
            people, long = _people(reader, frame), iter(tables)
            plans = [
                step.plan(people, next(long) if has else frame, Findings())
                for step, has in zip(bare.steps, has_table, strict=True)
            ]
            return run(people.lines.with_data(select(people.lines.data, stored)), people, plans)

        moments = [name for part in parts if part.table is None for name in part.step.moments]
        tables = [part.table.delayed(part.table.columns) for part in parts if part.table is not None]
        return on_dask(
            on_partition, source.table.delayed([*source.roles.columns, *stored, *moments]), *tables
        )

    def _needed(self, source: Source, columns: Sequence[str] | None) -> tuple[list[Part], list[str] | None]:
        """The parts that bear on `columns`, clocks or events; and the stored columns that they read."""
        if columns is None:
            return list(self.parts), None
        wanted, parts = dict.fromkeys(columns), []
        for part in reversed(self.parts):
            step = part.step
            if step.clocks or step.causes or step.selects or any(name in wanted for name in step.columns):
                parts.append(part)
                wanted = dict.fromkeys([*(name for name in wanted if name not in step.columns), *step.reads])
        return parts[::-1], list(wanted)

    def _run(
        self,
        function: Callable[[Records, list[Note]], T],
        final: tuple[Hashable, ...],
        columns: Sequence[str] | None,
        lines: Records,
        people: People,
        plans: Sequence[Any],
    ) -> T:
        if self.parts:
            lines = replace(lines, source_row=lines.rows)
        planned = list(zip(self.steps, plans, strict=True))
        for step, plan in planned:
            lines = step.apply(lines, people, plan)
        if self.recurrent:
            code = {cause: k for k, cause in enumerate(self.causes(final), 1)}
            lines = replace(lines, cause=np.array([0, *(code[cause] for cause in final)])[lines.cause])
            kinds = [(code[step.name], plan) for step, plan in planned if isinstance(step, Events)]
            lines = place_events(lines, people, sorted(kinds, key=lambda kind: kind[0]))
        if self.moves and (states := self.states):
            lines = states.as_transitions(lines, people, plans[self.steps.index(states)])
            every = (*states.names, *states.finals(final))
            if self.stack:
                lines = self.stack.spread(lines, every)
            elif self.moves.only is not None:
                origin, target = self.moves.only
                chosen = lines.cause == 1 + every.index(target)
                lines = replace(lines, cause=chosen.astype(np.int32))
                lines = lines.take((lines.data[STATE] == origin).to_numpy())
        lines, notes = keep_chosen(lines)
        return function(lines if columns is None else lines.with_data(lines.data[list(columns)]), notes)


def _people(source: Source, frame: pd.DataFrame, lines: Records | None = None) -> People:
    lines = source.read(frame)[0] if lines is None else lines
    return People(frame, lines, source.roles.id, source.roles.exit, source.kind)


def _beside(source: Source, table: Any) -> Partitions:
    """A long table with each person's records in the partition that matches the follow-up's."""
    import dask.dataframe as dd

    assert source.roles.id is not None
    lazy = table if is_dask(table) else dd.from_pandas(table, npartitions=1, sort=False)
    return by_person(lazy, source.roles.id, len(source.table))


def _refuse_faults(found: Findings, source: Source) -> None:
    found.refuse_faults()
    if found.rows and not found.matched:
        rows = first_few(next(note.tally.labels for note in merge_notes(found.notes) if note.tally))
        raise DataError(
            f"No {source.roles.id!r} of the table (rows {rows}) is in the follow-up. Check that both hold "
            "the same people, written alike: 7 is not '7' or '007'."
        )


def _blocks(lines: Records, people: People, records: int) -> Iterator[Records]:
    """The lines, some people at a time."""
    count = 2 * records // BLOCK + 1
    if count == 1:
        yield lines
        return
    block = people.of(lines).astype(np.int64) * count // len(people)
    lines = replace(lines, source_row=lines.rows)
    order = np.argsort(block, kind="stable")
    for rows in progress(np.split(order, np.searchsorted(block[order], np.arange(1, count))), "Histories"):
        yield lines.take(rows)
