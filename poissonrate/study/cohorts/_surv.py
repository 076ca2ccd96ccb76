"""The left side of a formula on follow-up."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.frames import as_frame, is_dask, select
from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.formula._freeze import Freezer, columns_in
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._values import unwrap
from poissonrate.formula._variables import Variable, freeze_variable
from poissonrate.study._options import Options
from poissonrate.study._screening import id_columns

_SHOWS_SIGN = ("<", "<=", ">", ">=", "pmin", "pmax", "abs", "np.minimum", "np.maximum", "np.abs")
_KEEP_KIND = ("+", "-", "I", "abs", "pmin", "pmax", "ifelse", "np.minimum", "np.maximum", "np.where")


def has_surv(formula: Formula) -> bool:
    return formula.response is not None and formula.response.is_call("Surv")


def read_surv(formula: Formula, table: Any, censored: Any, namespace: Mapping[str, Any]) -> Cohort:
    """The follow-up that `Surv(exit, event)` or `Surv(entry, exit, event)` describes."""
    call = formula.response
    assert call is not None
    order = {"time": 0, "time2": 1, "event": 2, "entry": 0, "exit": 1}
    if len(call.args) not in (2, 3) or not set(call.keys) <= set(order):
        raise formula.fault(call, "Write Surv(exit, event), or Surv(entry, exit, event) for late entry.")
    unnamed = len(call.args) - len(call.keys)
    named = sorted(zip(call.keys, call.args[unnamed:], strict=True), key=lambda pair: order[pair[0]])
    nodes = [*call.args[:unnamed], *(node for _, node in named)]
    names = [formula.label(node) for node in nodes]
    used = list(dict.fromkeys(name for node in nodes for name in columns_in(node, table.columns)))
    computed = {
        name: node
        for name, node in zip(names, nodes, strict=True)
        if node.kind != "name" or node.value not in table.columns
    }
    if computed:
        rows = cache(lambda: select(as_frame(table[used]), used).reset_index(drop=True))
        freezer = Freezer(formula.text, list(table.columns), namespace, rows)
        variables = [freeze_variable(node, name, freezer) for name, node in computed.items()]
        sample = select(table[used]._meta if is_dask(table) else table, used)
        kinds = {name: _kind(node, sample, namespace) for name, node in zip(names[:-1], nodes, strict=False)}
        # Beside a time that is a plain number of days, a difference of dates is one too.
        kinds = kinds if list(kinds.values()) in (["m"], ["m", "m"], ["M", "M"]) else {}
        if is_dask(table):
            empty = _with_values(sample, variables, kinds)
            for variable in variables:
                table = table.assign(**{variable.label: _lazy_values(table[used], variable, kinds, empty)})
        else:
            table = _with_values(table, variables, kinds)
    entry = names[0] if len(names) == 3 else None
    return cohort_of(
        FollowUp(table, entry=entry, exit=names[-2], event=names[-1], censored=censored, axis="time")
    )


def _kind(node: Node, rows: pd.DataFrame, namespace: Mapping[str, Any]) -> str:
    """Whether an expression is a date ("M"), a duration ("m") or a number (""), as it would be in R.

    The formula language computes with days. Scaling or converting a duration makes a number of it.
    """
    if node.kind == "name" and node.value in rows:
        kind: str = rows[node.value].dtype.kind
        return kind if kind in ("m", "M") else ""
    if node.kind == "name":
        value = namespace.get(node.value)
        return (
            "M"
            if isinstance(value, date | np.datetime64)
            else "m" * isinstance(value, timedelta | np.timedelta64)
        )
    if node.kind == "call" and node.value in ("as.Date", "pd.Timestamp", "pd.to_datetime", "np.datetime64"):
        return "M"
    kinds = [_kind(arg, rows, namespace) for arg in node.args]
    if node.kind == "operator" and node.value == "-" and kinds == ["M", "M"]:
        return "m"
    if node.kind == "group" or (node.kind in ("operator", "call") and node.value in _KEEP_KIND):
        return "M" if "M" in kinds else "m" if "m" in kinds else ""
    return ""


def _values(rows: pd.DataFrame, variable: Variable, kinds: Mapping[str, str]) -> pd.Series:
    values = pd.Series(unwrap(variable.raw(select(rows, variable.columns).reset_index(drop=True))))
    if (kind := kinds.get(variable.label)) and values.dtype.kind in "fiu":
        days = values.to_numpy(dtype=float, na_value=np.nan)
        micro = np.rint(np.where(np.isfinite(days), days, 0) * 86_400e6).astype(np.int64)
        values = pd.Series(micro.astype(f"{kind}8[us]")).where(np.isfinite(days))
    return values.set_axis(rows.index).rename(variable.label)


def _with_values(
    table: pd.DataFrame, variables: Sequence[Variable], kinds: Mapping[str, str]
) -> pd.DataFrame:
    table = table.copy(deep=False)
    for variable in variables:
        table[variable.label] = _values(table, variable, kinds).array
    return table


def _lazy_values(table: Any, variable: Variable, kinds: Mapping[str, str], empty: pd.DataFrame) -> Any:
    return table.map_partitions(
        lambda rows: _values(rows, variable, kinds), meta=empty[variable.label], enforce_metadata=False
    )


def check_followup_formula(formula: Formula, cohort: Cohort, options: Options) -> None:
    """For a FollowUp given as the data."""
    event = cohort.roles.event or "events"
    if formula.response not in (None, Node("name", event), Node("name", "events")):
        assert formula.response is not None
        raise formula.fault(
            formula.response, f"With a FollowUp as the data, the left side is empty or {event!r}."
        )
    if options.censored is not None:
        raise DataError("The FollowUp knows which values are censored already. Give censored= to FollowUp.")


def signed_names(formula: Formula) -> set[str]:
    """The names that a formula compares, bounds or gives negative knots, and so knows may be negative."""

    def negative(node: Node) -> bool:
        if node.kind == "constant":
            return isinstance(node.value, int | float) and node.value < 0
        return node.kind == "operator" and node.value == "-" and len(node.args) == 1

    names: set[str] = set()
    for part in (part for node in formula.variables for part in node.walk()):
        if part.kind in ("call", "operator") and part.value in _SHOWS_SIGN:
            names.update(part.names())
        elif part.kind == "call" and any(negative(inner) for arg in part.args[1:] for inner in arg.walk()):
            names.update(part.args[0].names())
    return names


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
    ids = id_columns(cohort.columns)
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
