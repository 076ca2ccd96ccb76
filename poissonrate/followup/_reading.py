"""From the user's table to checked life lines. What is found in one partition adds to the others'."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import column
from poissonrate._core.notes import Note, Tally, merge_notes
from poissonrate.errors import DataError
from poissonrate.followup._doubts import Doubt, coded_dates, is_age, long_lives, placeholder_dates
from poissonrate.followup._events import cause_codes, distinct_labels
from poissonrate.followup._records import Records
from poissonrate.followup._rows import Repeats, Succession, advance_baseline
from poissonrate.followup._times import Times, length, position, read_times

# Rounding error grows with the size of the numbers. A duration gets more room, because it is often the
# difference of two calendar years.
POSITION_TOLERANCE = 1e-12
DURATION_TOLERANCE = 1e-10

# Stands for the axis until its name is settled, which may depend on what the columns hold.
AXIS = ""

_BIRTH = re.compile(r"born|birth|(?<![a-z])dob", re.IGNORECASE)


@dataclass(frozen=True)
class Roles:
    """Which column plays which part."""

    exit: str
    event: str | None
    entry: str | None
    id: str | None
    since: Mapping[str, str]
    at_entry: Mapping[str, str]
    axis: str | None = None

    @property
    def times(self) -> list[str]:
        """The columns that lie on the axis."""
        return [name for name in (self.exit, self.entry, *self.since.values()) if name is not None]

    @property
    def columns(self) -> list[str]:
        named = [self.exit, self.event, self.entry, self.id, *self.since.values(), *self.at_entry.values()]
        return list(dict.fromkeys(name for name in named if name is not None))


@dataclass
class Findings:
    """What reading has found: `faults` stop the analysis, and `notes` are warned of.

    `doubts` and `repeats` are evidence, on which only the whole table can decide. `late` has the rows where
    an origin is after entry, and `matched` counts the rows of a long table whose person is known.
    """

    faults: list[Note] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)
    labels: list[Any] = field(default_factory=list)
    rows: int = 0
    matched: int = 0
    late: dict[str, Tally] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    repeats: dict[str, Repeats] = field(default_factory=dict)

    @classmethod
    def merge(cls, parts: Iterable["Findings"]) -> "Findings":
        whole = cls()
        for part in parts:
            whole.faults += part.faults
            whole.notes += part.notes
            whole.kinds |= part.kinds
            whole.labels = list(dict.fromkeys([*whole.labels, *part.labels]))
            whole.rows += part.rows
            whole.matched += part.matched
            for scale, rows in part.late.items():
                whole.late[scale] = whole.late.get(scale, Tally()) + rows
            whole.doubts += part.doubts
            for scale, repeats in part.repeats.items():
                whole.repeats[scale] = whole.repeats.get(scale, Repeats()) + repeats
        return whole

    def check(self, frame: pd.DataFrame, wrong: Bools, sentence: str) -> None:
        if wrong.any():
            self.faults.append(Note(sentence, Tally.named(frame.index[wrong])))

    def refuse_faults(self) -> None:
        if self.faults:
            raise DataError("\n".join(map(str, merge_notes(self.faults))))


def read_lines(
    frame: pd.DataFrame, roles: Roles, baselines: Collection[str] = ()
) -> tuple[Records, Findings]:
    """Life lines whose events are not coded yet; they are meaningless if any fault is found.

    `baselines` are the scales whose `at_entry` column is known to hold each person's first value.
    """
    found = Findings(rows=len(frame))
    start, duration, tolerance = _read_scales(frame, roles, found)
    if roles.event is not None:
        events = column(frame, roles.event, "event")
        found.check(frame, events.isna().to_numpy(), _missing(roles.event))
        found.labels = distinct_labels(events)
    person = np.arange(len(frame))
    if roles.id is not None:
        ids = column(frame, roles.id, "id")
        found.check(frame, ids.isna().to_numpy(), _missing(roles.id))
        person = ids.to_numpy()
    records = Records(frame, start, duration, np.zeros(len(frame), np.int32), person, tolerance)
    if roles.id is not None and not found.faults and records.people() < len(records):
        records = _join_rows(records, roles, baselines, found)
    return records, found


def _missing(name: str) -> str:
    return f"{name!r} is missing or infinite in {{rows}}. Fill in those values or remove the rows."


def _read_column(
    frame: pd.DataFrame, name: str, role: str, found: Findings, *, signed: bool = False
) -> Times:
    times = read_times(column(frame, name, role), name)
    values = times.values
    if times.kind == "dates":
        found.doubts += placeholder_dates(values, name, frame.index)
    if len(values) and not (values.min() >= 0 and values.max() < np.inf):
        finite = np.isfinite(values)
        found.check(frame, ~finite, _missing(name))
        if times.kind != "dates" and not signed:
            negative = f"{name!r} is negative in {{rows}}. Correct those times"
            negative += ", or give entry= if follow-up starts before 0." if role == "exit" else "."
            found.check(frame, finite & (values < 0), negative)
        return times._replace(values=np.where(finite, values, np.nan))
    return times


def check_same_kind(name: str, kind: str | None, axis_name: str, axis_kind: str | None) -> None:
    if kind and axis_kind and kind != axis_kind:
        raise DataError(
            f"{name!r} holds {kind} but {axis_name!r} holds {axis_kind}. They lie on one axis, so give both "
            "as dates or both as numbers. For a scale's value at entry, such as an age, use at_entry=."
        )


def _read_scales(
    frame: pd.DataFrame, roles: Roles, found: Findings
) -> tuple[dict[str, Floats], Floats, Floats]:
    exit = _read_column(frame, roles.exit, "exit", found, signed=roles.entry is not None)
    kind = exit.kind
    found.kinds = {kind} if kind else set()
    if roles.entry is not None:
        entry = _read_column(frame, roles.entry, "entry", found, signed=True)
        check_same_kind(roles.entry, entry.kind, roles.exit, kind)
    elif kind == "dates":
        raise DataError(f"{roles.exit!r} holds dates, so entry= must name the column of entry dates.")
    else:
        entry = Times(np.zeros(len(frame)), kind)
    start, precision = {AXIS: position(entry.values, kind)}, max(entry.precision, exit.precision)
    for scale, name in roles.since.items():
        origin = _read_column(frame, name, f"since[{scale!r}]", found, signed=True)
        check_same_kind(name, origin.kind, roles.exit, kind)
        start[scale], precision = length(entry.values - origin.values, kind), max(precision, origin.precision)
    for scale, name in roles.at_entry.items():
        value = _read_column(frame, name, f"at_entry[{scale!r}]", found)
        if value.kind == "dates":
            raise DataError(f"at_entry[{scale!r}]: {name!r} holds dates. For a scale's origin, use since=.")
        start[scale], precision = length(value.values, value.kind), max(precision, value.precision)
    duration = length(exit.values - entry.values, kind)
    tolerance = np.asarray((POSITION_TOLERANCE + precision) * sum(map(np.abs, start.values())))
    tolerance += (DURATION_TOLERANCE + precision) * np.abs(duration)
    if roles.entry is not None:
        backwards = f"{roles.exit!r} is before {roles.entry!r} in {{rows}}. Correct or remove those rows."
        found.check(frame, duration < -np.abs(tolerance), backwards)
    for scale, name in roles.since.items():
        unborn = (
            f"{name!r}, the origin of {scale!r}, is after entry in {{rows}}. Correct or remove those rows."
        )
        early = start[scale] < -np.abs(tolerance)
        if is_age(scale) or _BIRTH.search(str(name)):
            found.check(frame, early, unborn)
        elif early.any():
            found.late[scale] = Tally.named(frame.index[early])
    duration[duration <= tolerance] = 0
    given = {roles.exit: exit} if roles.entry is None else {roles.entry: entry, roles.exit: exit}
    found.doubts += _doubts(frame.index, roles, given, start, duration)
    return start, duration, tolerance


def _doubts(
    index: pd.Index, roles: Roles, given: Mapping[str, Times], start: Mapping[str, Floats], duration: Floats
) -> list[Doubt]:
    others = {scale: values for scale, values in start.items() if scale != AXIS}
    if (kind := given[roles.exit].kind) != "numbers":
        return list(long_lives(others, duration, True, index)) if kind else []
    for scale in roles.since:
        # A scale that starts on the axis has the axis' unit, which only calendar years give away.
        others[scale] = np.where((start[AXIS] >= 1800) & (start[AXIS] <= 2200), start[scale], np.nan)
    return [*long_lives(others, duration, False, index), *coded_dates(given, roles.axis, index)]


def _join_rows(records: Records, roles: Roles, baselines: Collection[str], found: Findings) -> Records:
    rows, start = Succession(records), dict(records.start)
    found.check(
        records.data,
        rows.overlaps(),
        f"Follow-up overlaps an earlier row of the same {roles.id!r} in {{rows}}. Remove duplicates, and let "
        "each of a person's rows start no earlier than the one before stops.",
    )
    for scale, name in roles.at_entry.items():
        start[scale], found.repeats[scale], notes = advance_baseline(rows, scale, name, baselines)
        found.notes += notes
    return replace(records, start=start)


def finish_lines(
    records: Records, roles: Roles, causes: tuple[Any, ...], axis: str, zero_length: str
) -> tuple[Records, list[Note]]:
    """Code the events, name the axis, and apply the rule for follow-up of no length."""
    records = replace(
        records,
        start={scale or axis: values for scale, values in records.start.items()},
        cause=records.cause
        if roles.event is None
        else cause_codes(column(records.data, roles.event), causes),
    )
    instant = records.duration == 0
    if not instant.any():
        return records, []
    records = replace(records, source_row=records.rows)
    if zero_length == "drop":
        note = 'Left out {rows} whose exit equals entry, with {amounts}, as zero_length="drop" asks.'
        return records.take(~instant), [Note(note, records.tally(instant))]
    empty = instant & (records.cause == 0)
    kept = (
        "Kept the event of {rows} whose exit equals entry, without person-time, in the band of entry. "
        'FollowUp(..., zero_length="drop") leaves them out.'
    )
    return records.take(~empty), [
        Note(kept, records.tally(instant & ~empty)),
        Note("Left out {rows} with neither person-time nor an event.", records.tally(empty)),
    ]
