"""What is to be said of some rows, held as data until it is shown."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from poissonrate._core.messages import amount, count, first_few, warn
from poissonrate.errors import DataError, DataWarning

# One more than a message shows, so that it can end with "...".
LABELS = 6


@dataclass(frozen=True)
class Tally:
    """Rows of some kind, with their events, person-time and first labels. Tallies of partitions add."""

    rows: int = 0
    events: float = 0
    person_time: float = 0.0
    labels: tuple[Hashable, ...] = field(default=(), compare=False)

    @classmethod
    def named(cls, labels: Sequence[Hashable] | pd.Index, events: float = 0, time: float = 0.0) -> "Tally":
        """The rows that have these labels."""
        return cls(len(labels), float(events), float(time), tuple(labels[:LABELS]))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows + other.rows,
            self.events + other.events,
            self.person_time + other.person_time,
            (self.labels + other.labels)[:LABELS],
        )


@dataclass(frozen=True)
class Note:
    """A sentence whose `{rows}` and `{amounts}` are filled in from `tally`, if it has one.

    Every note is shown in a summary. It is also warned of, unless its `warning` is None.
    """

    sentence: str
    tally: Tally | None = None
    warning: type[Warning] | None = DataWarning

    def text(self, *, labels: bool = True) -> str:
        """Row labels may identify people, so whatever is made for sharing leaves them out."""
        if (tally := self.tally) is None:
            return self.sentence
        rows = count(tally.rows, "row") + (f" ({first_few(tally.labels)})" if labels and tally.labels else "")
        amounts = f"{count(tally.events, 'event')} and {amount(tally.person_time)} of person-time"
        return self.sentence.replace("{amounts}", amounts).replace("{rows}", rows)

    def __str__(self) -> str:
        return self.text()


class RowsError(DataError):
    """A refusal that keeps its `Note`, for a caller that must repeat it without the labels."""

    @property
    def note(self) -> Note:
        note: Note = self.args[0]
        return note


def merge_notes(notes: Iterable[Note]) -> list[Note]:
    """Add up the notes that say the same, and leave out those that apply to no row."""
    merged: dict[str, Note] = {}
    for note in notes:
        earlier = merged.get(note.sentence)
        if earlier and earlier.tally and note.tally:
            note = replace(note, tally=earlier.tally + note.tally)
        merged[note.sentence] = note
    return [note for note in merged.values() if note.tally is None or note.tally.rows]


def remark(sentence: str) -> Note:
    """A note for the summary alone."""
    return Note(sentence, warning=None)


def warn_of(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.warning:
            warn(note.text(), note.warning)
