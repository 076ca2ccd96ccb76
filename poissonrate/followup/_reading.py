"""From the user's table to checked life lines. What is found in one partition adds to the others'."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import column
from poissonrate._core.notes import Note, Tally
from poissonrate.errors import DataError
from poissonrate.followup._events import cause_codes, distinct_labels
from poissonrate.followup._records import Records
from poissonrate.followup._times import Times, length, position, read_times

# Rounding error grows with the size of the numbers. A duration gets more room, because it is often the
# difference of two calendar years.
POSITION_TOLERANCE = 1e-12
DURATION_TOLERANCE = 1e-10

# Stands for the axis until its name is settled, which may depend on what the columns hold.
AXIS = ""


@dataclass(frozen=True)
class Roles:
    """Which column plays which part."""

    exit: str
    event: str
    entry: str | None
    id: str | None
    since: Mapping[str, str]
    at_entry: Mapping[str, str]

    @property
    def columns(self) -> list[str]:
        named = [self.exit, self.event, self.entry, self.id, *self.since.values(), *self.at_entry.values()]
        return list(dict.fromkeys(name for name in named if name is not None))


@dataclass
class Findings:
    """What reading has found: `faults` stop the analysis, and `notes` are warned of."""

    faults: list[Note] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)
    labels: list[Any] = field(default_factory=list)
    rows: int = 0

    @classmethod
    def merge(cls, parts: Iterable["Findings"]) -> "Findings":
        whole = cls()
        for part in parts:
            whole.faults += part.faults
            whole.notes += part.notes
            whole.kinds |= part.kinds
            whole.labels = list(dict.fromkeys([*whole.labels, *part.labels]))
            whole.rows += part.rows
        return whole

    def check(self, frame: pd.DataFrame, wrong: Bools, sentence: str) -> None:
        if wrong.any():
            self.faults.append(Note(sentence, Tally.named(frame.index[wrong])))


def read_lines(frame: pd.DataFrame, roles: Roles) -> tuple[Records, Findings]:
    """Life lines whose events are not coded yet; they are meaningless if any fault is found."""
    found = Findings(rows=len(frame))
    start, duration, tolerance = _read_scales(frame, roles, found)
    if "age" in roles.at_entry:
        _check_age(frame, start["age"], duration, found)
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
        records = _join_spells(records, roles, found)
    return records, found


def _check_age(frame: pd.DataFrame, age: Floats, duration: Floats, found: Findings) -> None:
    """Adults' ages in years beside follow-up in days or months would pass every other check."""
    if len(age) and age.max() < 120 and age.mean() > 18 and (ancient := age + duration > 150).any():
        note = "'age' passes 150 in {rows}. If the ages are in years, give entry and exit in years too."
        found.notes.append(Note(note, Tally.named(frame.index[ancient])))


def _missing(name: str) -> str:
    return f"{name!r} is missing or infinite in {{rows}}. Fill in those values or remove the rows."


def _read_column(
    frame: pd.DataFrame, name: str, role: str, found: Findings, *, signed: bool = False
) -> Times:
    times = read_times(column(frame, name, role), name)
    values = times.values
    if len(values) and not (values.min() >= 0 and values.max() < np.inf):
        finite = np.isfinite(values)
        found.check(frame, ~finite, _missing(name))
        if times.kind != "dates" and not signed:
            negative = f"{name!r} is negative in {{rows}}. Correct those times, or move the scale's origin."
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
    exit = _read_column(frame, roles.exit, "exit", found)
    kind = exit.kind
    found.kinds = {kind} if kind else set()
    if roles.entry is not None:
        entry = _read_column(frame, roles.entry, "entry", found)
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
    tolerance = (POSITION_TOLERANCE + precision) * sum(start.values())
    tolerance += (DURATION_TOLERANCE + precision) * np.abs(duration)
    if roles.entry is not None:
        backwards = f"{roles.exit!r} is before {roles.entry!r} in {{rows}}. Correct or remove those rows."
        found.check(frame, duration < -np.abs(tolerance), backwards)
    for scale, name in roles.since.items():
        unborn = (
            f"{name!r}, the origin of {scale!r}, is after entry in {{rows}}. Correct or remove those rows."
        )
        found.check(frame, start[scale] < -np.abs(tolerance), unborn)
    duration[duration <= tolerance] = 0
    return start, duration, np.asarray(tolerance)


def _join_spells(records: Records, roles: Roles, found: Findings) -> Records:
    """Check start-stop rows against each other."""
    person, entry = pd.factorize(records.person)[0], records.start[AXIS]
    order = np.lexsort((records.duration, entry, person))
    same = person[order[1:]] == person[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    overlaps = np.zeros(len(records), dtype=bool)
    slack = records.tolerance[earlier] + records.tolerance[later]
    overlaps[later] = entry[later] < entry[earlier] + records.duration[earlier] - slack
    repeated = (records.duration[later] == 0) & (records.duration[earlier] == 0)
    overlaps[later] |= repeated & (entry[later] <= entry[earlier] + slack)
    found.check(
        records.data,
        overlaps,
        f"Follow-up overlaps an earlier row of the same {roles.id!r} in {{rows}}. Remove duplicates, and let "
        "each of a person's rows start no earlier than the one before stops.",
    )
    start, moved = dict(records.start), entry[later] > entry[earlier]
    for scale, name in roles.at_entry.items():
        if moved.any() and (start[scale][later] == start[scale][earlier]).all():
            since_first = entry - pd.Series(entry).groupby(person).transform("min").to_numpy()
            start[scale] = start[scale] + since_first
            note = (
                f"{name!r} is the same on all of a person's rows, so it is read as {scale!r} at the first "
                "entry and advanced for {rows}. For a clock that restarts on each row, use since=."
            )
            found.notes.append(Note(note, records.tally(since_first > 0)))
    return replace(records, start=start)


def finish_lines(
    records: Records, roles: Roles, causes: tuple[Any, ...], axis: str, zero_length: str
) -> tuple[Records, list[Note]]:
    """Code the events, name the axis, and apply the rule for follow-up of no length."""
    records = replace(
        records,
        start={scale or axis: values for scale, values in records.start.items()},
        cause=cause_codes(column(records.data, roles.event), causes),
    )
    instant = records.duration == 0
    if not instant.any():
        return records, []
    if zero_length == "drop":
        note = 'Left out {rows} whose exit equals entry, with {amounts}, as zero_length="drop" asks.'
        return records.take(~instant), [Note(note, records.tally(instant))]
    empty = instant & (records.cause == 0)
    kept = (
        "Kept the event of {rows} whose exit equals entry, without person-time, in the band of entry. "
        'zero_length="drop" leaves them out.'
    )
    return records.take(~empty), [
        Note(kept, records.tally(instant & ~empty)),
        Note("Left out {rows} with neither person-time nor an event.", records.tally(empty)),
    ]
