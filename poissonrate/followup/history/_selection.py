"""Keeping the follow-up that meets a condition."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import plain, select
from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._step import Step, extended
from poissonrate.followup.history._timeline import People

# Lines are only marked until all steps have run, so that the later ones see the whole of each life.
VERDICT = "(verdict)"
FAILED, UNKNOWN, MET = 0.0, 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Selection(Step[None]):
    """`test` gives a verdict on each line from its columns `names`, and the position of its row."""

    text: str
    names: tuple[str, ...]
    test: Callable[[pd.DataFrame, Records], Floats]

    @classmethod
    def by_values(
        cls, text: str, names: tuple[str, ...], value: Callable[[pd.DataFrame], object]
    ) -> "Selection":
        return cls(text, names, partial(_of_values, value, text))

    @classmethod
    def by_rows(cls, chosen: Any, index: pd.Index) -> "Selection":
        """`chosen` has a value for each row of the table, whose index is given."""
        if np.ndim(chosen) != 1 or np.shape(chosen) != (len(index),):
            raise DataError(
                f"condition must be text, such as 'sex == \"M\"', or True or False for each of the "
                f"{len(index):,} rows of the data that the FollowUp was made from."
            )
        if isinstance(chosen, pd.Series) and not chosen.index.equals(index):
            raise DataError("condition is a Series whose index differs from the data's. Reindex it to match.")
        return cls("the rows chosen", (), partial(_of_rows, verdicts(chosen, "condition")))

    @property
    def reads(self) -> tuple[str, ...]:
        return self.names

    @property
    def selects(self) -> bool:
        return True

    def describe(self) -> tuple[str, str]:
        return "Where", self.text

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> None:
        return None

    def apply(self, lines: Records, people: People, plan: None) -> Records:
        data = select(lines.data, self.names).reset_index(drop=True)
        verdict = self.test(data, lines) if len(lines) else np.zeros(0)
        earlier = lines.data[VERDICT].to_numpy() if VERDICT in lines.data else MET
        return extended(lines, {VERDICT: np.minimum(earlier, verdict)})


def _of_values(value: Callable[[pd.DataFrame], object], text: str, data: pd.DataFrame, _: Records) -> Floats:
    return verdicts(value(data), text)


def _of_rows(by_row: Floats, _: pd.DataFrame, lines: Records) -> Floats:
    return by_row[lines.rows]


def verdicts(values: object, what: str) -> Floats:
    series = plain(pd.Series(values))
    if series.dtype.kind != "b" and series.notna().any():
        raise DataError(f"where: {what} must be True or False on each row. Compare it with a value: x == 1.")
    return np.where(series.isna(), UNKNOWN, series.astype("boolean").to_numpy(dtype=bool, na_value=False))


def keep_chosen(lines: Records) -> tuple[Records, list[Note]]:
    if VERDICT not in lines.data:
        return lines, []
    verdict = lines.data[VERDICT].to_numpy()
    notes = [
        Note("where() left out {amounts}, from {rows}.", lines.tally(verdict == FAILED), None),
        Note(
            "Left out {amounts} on which the condition of where() is missing, from {rows}.",
            lines.tally(verdict == UNKNOWN),
        ),
    ]
    kept = lines.take(verdict == MET)
    return kept.with_data(kept.data.drop(columns=VERDICT)), notes
