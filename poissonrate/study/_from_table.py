"""A table of events and person-time, made ready for a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import column, numbered, select
from poissonrate._core.messages import first_few, name_rows, warn
from poissonrate._core.notes import Note, Tally
from poissonrate.errors import DataError, FormulaError
from poissonrate.followup._patterns import find_patterns
from poissonrate.formula._freeze import Freezer, columns_in
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._variables import Variable, freeze_variable
from poissonrate.study._denominator import Denominator
from poissonrate.study._options import Options
from poissonrate.study._screening import FEW_ROWS, find_missing, pattern_keys, read_weights
from poissonrate.study._study import Counts, Size
from poissonrate.study._table_bands import by_own_bands, close_bands, find_scales
from poissonrate.study._table_reference import LookUp, with_reference
from poissonrate.study._table_study import TableStudy

_BOTH_WAYS = 'Either pass person_time="pyears", or add + offset(log(pyears)) to the formula.'


def table_study(
    formula: Formula,
    table: pd.DataFrame,
    options: Options,
    namespace: Mapping[str, Any],
    look_up: LookUp | None = None,
) -> TableStudy:
    """`look_up` finds the reference rates of ``expected=``, unless that names a column."""
    response, exposures = _find_outcome(formula, table, options)
    scales = find_scales(table)
    terms = [by_own_bands(node, scales) for node in formula.variables]
    names = [name for node in (*terms, response, *exposures) for name in columns_in(node, table.columns)]
    names += [*options.extra_columns, *([options.expected] if isinstance(options.expected, str) else [])]
    frame = select(table, names)
    rows = numbered(frame)
    # As in R, knots are learnt before any row is left out.
    freezer = Freezer(formula.text, list(table.columns), namespace, lambda: rows)
    freezer.breaks = {name: scale.breaks for name, scale in scales.items()}
    variables = [freeze_variable(node, formula.label(node), freezer) for node in terms]
    variables = [replace(variable, node=close_bands(variable.node, scales)) for variable in variables]
    counted = freeze_variable(response, formula.label(response), freezer)
    timed = tuple(freeze_variable(node, formula.label(node), freezer) for node in exposures)
    denominator = Denominator.of_table(timed, bool(formula.offsets), frame)
    if scales and denominator.columns == ["person_time"]:  # As tabulate() has it.
        denominator = denominator.in_own_unit()
    events = _read_events(counted, rows, frame.index, options)
    time = denominator.read(frame)
    if (wrong := (events > 0) & (time == 0)).any():
        raise DataError(
            f"There are events without person-time in {name_rows(frame.index[wrong])}. Correct them, or "
            "merge those rows with their neighbours."
        )
    # Few rows are quicker to keep apart than to collapse, and then each variable is worked out only once.
    few = len(frame) <= FEW_ROWS
    known = {v.label: v.value(rows) for v in variables if not v.smooth} if few else None
    weights, keys = read_weights(frame, options), pattern_keys(variables, frame, (), known)
    missing, lacking = find_missing({**keys, counted.label: pd.Series(events)}, frame, options)
    reasons = {f"missing {lacking}": missing, "of weight 0": weights == 0, "without person-time": time == 0}
    used, notes = _usable(reasons, frame.index, events, time * denominator.per)
    # The rows of a negative binomial do not add up, nor do those of an excess rate.
    apart = few or options.family == "negbin" or options.excess
    unit = np.arange(len(frame)) if apart else find_patterns(keys.values(), len(frame))[0]
    counts = Counts(frame, events, time, weights, unit, known=known)
    denominator = denominator.classified(events[used].sum(), time[used].sum())
    size = Size(
        int(used.sum()), float(events[used].sum()), float(denominator.person_time(frame, time)[used].sum())
    )
    common = formula, tuple(variables), options, scales, denominator, size, tuple(notes)
    outcome = *counted.columns, *denominator.columns
    study = TableStudy(*common, table, outcome, np.arange(len(frame)), counts)
    study = study if used.all() else study.subset(used)
    return study if options.expected is None else with_reference(study, look_up)


def _usable(
    reasons: Mapping[str, Bools], labels: pd.Index, events: Floats, time: Floats
) -> tuple[Bools, list[Note]]:
    """The rows that no reason rules out, and a note on the others under the first reason that does."""
    used, notes = np.ones(len(labels), dtype=bool), []
    for reason, rows in reasons.items():
        if (rows := rows & used).any():
            lost = Tally.named(labels[rows], float(np.nansum(events[rows])), time[rows].sum())
            notes.append(Note(f"Left out {{rows}} {reason}, with {{amounts}}.", lost))
            used &= ~rows
    if not used.any():
        raise DataError(" ".join(["No rows are left to fit.", *map(str, notes)]))
    return used, notes


def _find_outcome(formula: Formula, table: pd.DataFrame, options: Options) -> tuple[Node, list[Node]]:
    """The expression of the events, and those of the person-time."""
    if options.breaks is not None or options.censored is not None:
        raise DataError(
            "breaks= and censored= are for follow-up, as in Surv(years, died) ~ ...; a table is banded "
            "already. To draw curves from a table, give the breaks to hazard()."
        )
    if options.person_time is not None and formula.offsets:
        raise DataError(f"Person-time is given twice, as person_time= and as an offset. {_BOTH_WAYS}")
    response = formula.response
    by_expected = isinstance(options.expected, str) and not options.excess
    if options.person_time is None and not formula.offsets and not by_expected:
        if response is not None and response.is_call("cbind") and len(response.args) == 2:
            return response.args[0], [response.args[1]]  # As Epi's poisreg family has it.
        if response is not None and any(
            part.kind == "operator" and part.value == "/" for part in response.walk()
        ):
            raise DataError(f"The response must be a count of events, not a rate. {_BOTH_WAYS}")
        raise DataError(
            f"A rate needs person-time. {_BOTH_WAYS} With one row per person, write Surv(years, died) ~ ..."
        )
    if options.cause is not None:
        if response not in (None, Node("name", "events")):
            raise DataError("On a table, cause= picks the column events_<cause>; leave the left side empty.")
        response = Node("name", str(column(table, f"events_{options.cause}", "cause").name))
    if response is None:
        raise FormulaError('A table needs its column of events on the left, as in "deaths ~ sex".')
    if options.person_time is None and not formula.offsets:
        return response, [Node("name", column(table, options.expected, "expected").name)]
    if options.person_time is None:
        return response, [offset.args[0] for offset in formula.offsets]
    return response, [Node("name", column(table, options.person_time, "person_time").name)]


def _read_events(variable: Variable, rows: pd.DataFrame, labels: pd.Index, options: Options) -> Floats:
    events = variable.numbers(rows)
    if events.ndim != 1:
        raise FormulaError(f"The response {variable.label} must be one column of events.")
    if (wrong := (events < 0) | np.isinf(events)).any():
        raise DataError(
            f"{variable.label!r} is negative or infinite in {name_rows(labels[wrong])}. Correct them."
        )
    if (wrong := np.abs(events - np.round(events)) > 1e-7).any():
        message = (
            f"The response must be a count of events, not a rate, but {variable.label!r} is "
            f"{first_few(events[wrong], 3)} in {name_rows(labels[wrong])}. Put the events on the left and "
            f"the person-time beside them. {_BOTH_WAYS}"
        )
        if options.variance_kind == "model":
            raise DataError(
                f'{message} Counts that are fractional by design need variance="quasi" or "robust".'
            )
        warn(message)
    return np.asarray(events)
