"""What every part of a history can do, and how its tables are read."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Real
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate._core.frames import column
from poissonrate._core.notes import Note, Tally
from poissonrate.errors import DataError, DataWarning
from poissonrate.followup._doubts import placeholder_dates
from poissonrate.followup._reading import Findings, check_same_kind
from poissonrate.followup._records import Records
from poissonrate.followup._times import position, read_times
from poissonrate.followup.history._timeline import People

Plan = TypeVar("Plan")


@dataclass(frozen=True)
class Clock:
    """How a time scale of the history moves, in plain data.

    Attributes
    ----------
    column, runs_at
        It runs while `column` has the value `runs_at`, and otherwise stands. None means that it always runs.
    needs
        A 0/1 column that must be 1 as well.
    restarts
        Whether it goes back to 0 whenever `column` changes. If not, it keeps its value while it stands.
    dose
        The column of the spells whose sum is its speed. Without one it runs at 1.
    """

    column: str
    runs_at: int | None = 1
    needs: str | None = None
    restarts: bool = False
    dose: str | None = None

    @property
    def can_stand(self) -> bool:
        return self.runs_at is not None


class Step(ABC, Generic[Plan]):
    """One addition to the history."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it gives the lines."""
        return ()

    @property
    def clocks(self) -> Mapping[str, Clock]:
        return {}

    @property
    def causes(self) -> tuple[Hashable, ...]:
        return ()

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns of the lines that `apply` needs."""
        return ()

    @property
    def moments(self) -> tuple[str, ...]:
        """The columns of times that `plan` needs: of the long table if there is one, else of the people."""
        return ()

    @property
    def selects(self) -> bool:
        """Whether it leaves follow-up out."""
        return False

    @abstractmethod
    def describe(self) -> tuple[str, str]:
        """A heading and a line for the summary."""

    @abstractmethod
    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> Plan:
        """Check `table`, which is the long table or the people's own, and work out what happens when."""

    def settled(self, found: Findings) -> "Step[Plan]":
        """The step, with whatever it must learn from the plans of all the partitions together."""
        return self

    @abstractmethod
    def apply(self, lines: Records, people: People, plan: Plan) -> Records:
        """Cut any lines of these people, and give them the columns and clocks."""


def extended(
    lines: Records,
    columns: Mapping[str, Any],
    start: Mapping[str, Floats] | None = None,
    speed: Mapping[str, Floats] | None = None,
) -> Records:
    data = lines.data.copy(deep=False)
    for name, values in columns.items():
        data[name] = values
    return replace(
        lines, data=data, start={**lines.start, **(start or {})}, speed={**lines.speed, **(speed or {})}
    )


def read_moments(table: pd.DataFrame, name: str, role: str, people: People, found: Findings) -> Floats:
    """A column as positions on the axis, NaN where missing."""
    times = read_times(column(table, name, role), name)
    check_same_kind(name, times.kind, people.exit_name, people.kind)
    if times.kind == "dates":
        # A late placeholder means "never", which is how it is read; so only the early ones are looked for.
        found.doubts += placeholder_dates(np.minimum(times.values, 75 * DAYS_PER_YEAR), name, table.index)
    return position(times.values, people.kind)


def read_long(
    table: pd.DataFrame, name: str, role: str, what: str, people: People, found: Findings
) -> tuple[Ints, Floats, Bools]:
    """Each record's person and moment, and which records can bear on the follow-up. The rest are counted."""
    ids, moment = column(table, people.id, "id"), read_moments(table, name, role, people, found)
    lacking = f"is missing or infinite in {{rows}} of {what}. Fill in those values or remove the rows."
    absent, finite = ids.isna().to_numpy(), np.isfinite(moment)
    found.check(table, absent, f"{people.id!r} {lacking}")
    found.check(table, ~finite, f"{name!r} {lacking}")
    person = people.ids.get_indexer(pd.Index(ids.to_numpy())) if not absent.any() else np.full(len(ids), -1)
    known = person >= 0
    found.rows, found.matched = len(table), int(known.sum())
    stranger = f"Left out {{rows}} of {what} whose {people.id!r} is not in the follow-up."
    count(found, table, ~known, stranger, warn=True)
    late = known & finite
    late[late] = people.after_exit(person[late], moment[late])
    count(found, table, late, f"Left out {{rows}} of {what} that come after exit.")
    return person, moment, known & finite & ~late


def count(
    found: Findings, table: pd.DataFrame, rows: Bools | Ints, sentence: str, warn: bool = False
) -> None:
    found.notes.append(Note(sentence, Tally.named(table.index[rows]), DataWarning if warn else None))


def read_period(value: Any, name: str, kind: str) -> float:
    """`lag` or `grace` in the unit of person-time."""
    if isinstance(value, timedelta | np.timedelta64):
        if kind == "numbers":
            raise DataError(f"{name} is a timedelta, but the follow-up is in numbers. Give a number too.")
        value = pd.Timedelta(value) / pd.Timedelta(days=DAYS_PER_YEAR)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise DataError(f"{name} must be a number or a timedelta, 0 or more; got {value!r:.80}.")
    return float(value)


def check_name(value: Any, argument: str) -> None:
    if not isinstance(value, str) or not value:
        raise DataError(f"{argument} must be a name; got {value!r:.80}.")
