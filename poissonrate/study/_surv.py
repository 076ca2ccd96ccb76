"""The left side of a formula on follow-up."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from poissonrate._core.frames import select
from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.formula._freeze import Freezer, columns_in
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._values import unwrap
from poissonrate.formula._variables import freeze_variable
from poissonrate.study._options import Options

_ID = r"(.*[._])?id|patient|person|subject"


def has_surv(formula: Formula) -> bool:
    return formula.response is not None and formula.response.is_call("Surv")


def read_surv(formula: Formula, table: pd.DataFrame, censored: Any, namespace: Mapping[str, Any]) -> Cohort:
    """The follow-up that `Surv(exit, event)` or `Surv(entry, exit, event)` describes."""
    call = formula.response
    assert call is not None
    order = {"time": 0, "time2": 1, "event": 2, "entry": 0, "exit": 1}
    if len(call.args) not in (2, 3) or not set(call.keys) <= set(order):
        raise formula.fault(call, "Write Surv(exit, event), or Surv(entry, exit, event) for late entry.")
    unnamed = len(call.args) - len(call.keys)
    named = sorted(zip(call.keys, call.args[unnamed:], strict=True), key=lambda pair: order[pair[0]])
    names, table = [], table.copy(deep=False)
    for node in (*call.args[:unnamed], *(node for _, node in named)):
        names.append(formula.label(node))
        if node.kind != "name" or node.value not in table.columns:
            rows = select(table, columns_in(node, table.columns)).reset_index(drop=True)
            freezer = Freezer(formula.text, list(table.columns), namespace, rows.copy)
            value = freeze_variable(node, names[-1], freezer).raw(rows)
            table[names[-1]] = pd.Series(unwrap(value)).array
    entry = names[0] if len(names) == 3 else None
    return cohort_of(
        FollowUp(table, entry=entry, exit=names[-2], event=names[-1], censored=censored, axis="time")
    )


def check_followup_formula(formula: Formula, cohort: Cohort, options: Options) -> None:
    """For a FollowUp given as the data."""
    event = cohort.roles.event
    if formula.response not in (None, Node("name", event), Node("name", "events")):
        assert formula.response is not None
        raise formula.fault(
            formula.response, f"With a FollowUp as the data, the left side is empty or {event!r}."
        )
    if options.censored is not None:
        raise DataError("The FollowUp knows which values are censored already. Give censored= to FollowUp.")


def surv_notes(formula: Formula, cohort: Cohort, options: Options, scales: Sequence[str]) -> list[Note]:
    """What Surv() cannot know, and the user may have assumed."""
    notes = []
    if not has_surv(formula):
        return []
    if cohort.kind == "dates" and scales:
        notes.append(
            "Surv() was given dates, so `time` is the calendar year and not the time since entry. For that, "
            'use FollowUp(..., since={"duration": "entry column"}).'
        )
    ids = [name for name in cohort.columns if re.fullmatch(_ID, str(name), re.IGNORECASE)]
    if (
        options.variance == "robust"
        and not options.cluster
        and ids
        and cohort.stored(ids[0]).duplicated().any()
    ):
        notes.append(
            f"Surv() takes each row for a person, but {ids[0]!r} repeats. If people have several rows, the "
            f"robust variance needs cluster={ids[0]!r}."
        )
    return list(map(Note, notes))
