"""Follow-up, made ready for a fit: split as the formula needs, with transforms learnt from the events."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note, merge_notes, remark
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, midpoints, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._events import choose_causes
from poissonrate.followup._records import Records
from poissonrate.followup._sources import Totals
from poissonrate.followup._tabulate import add_tables, stack_frames
from poissonrate.formula._freeze import Freezer, columns_in
from poissonrate.formula._terms import Formula
from poissonrate.formula._variables import freeze_variable
from poissonrate.study._dask_study import DaskStudy, collapse_partition
from poissonrate.study._denominator import Denominator
from poissonrate.study._followup_study import FollowUpStudy
from poissonrate.study._memory_study import MemoryStudy, collapse_if_few
from poissonrate.study._options import Options
from poissonrate.study._screening import read_weights
from poissonrate.study._splitting import split_at_bands, split_at_thresholds, split_roundly
from poissonrate.study._study import Scale, Size
from poissonrate.study._surv import surv_notes
from poissonrate.study._tabulation import Tabulation, with_times


def _cause_notes(causes: Sequence[Any], cause: Any) -> list[Note]:
    if cause is not None or len(causes) < 2:
        return []
    sentence = (
        f"All of the causes {first_few(causes, 8)} count as events. Pick one with cause=, list them all to "
        "mean that, or use fit_causes."
    )
    return [Note(sentence)]


def followup_study(
    formula: Formula,
    cohort: Cohort,
    options: Options,
    namespace: Mapping[str, Any],
    time_weight: tuple[str, str, Callable[[Floats], Floats]] | None = None,
) -> FollowUpStudy:
    _check_options(formula, cohort, options)
    causes, notes = (
        choose_causes(cohort.causes, options.cause),
        _cause_notes(cohort.causes, options.cause),
    )
    known = [*cohort.scales, *cohort.columns]
    used = list(dict.fromkeys(name for node in formula.variables for name in columns_in(node, known)))
    extra = [*options.extra_columns, *([time_weight[0]] if time_weight else [])]
    columns = list(dict.fromkeys([*(name for name in used if name not in cohort.scales), *extra]))

    def freezer_for(cohort: Cohort) -> Freezer:
        events = cache(partial(_event_sample, cohort, columns, causes, options))
        return Freezer(formula.text, known, namespace, events, False, cohort.breaks)

    if options.breaks is not None:
        given = options.breaks if isinstance(options.breaks, Mapping) else {cohort.scales[0]: options.breaks}
        cohort = cohort.split(given)
    nodes, cohort = split_at_bands(formula.variables, cohort, freezer_for(cohort))
    scales, remarks = (
        [scale for scale in cohort.scales if scale in used],
        [replace(note, warning=None) for note in cohort.notes],
    )
    if automatic := [scale for scale in scales if scale not in cohort.breaks]:
        cohort, said = split_roundly(cohort, automatic, _some_left(*cohort.totals()))
        remarks += said
    freezer = freezer_for(cohort)
    variables = [
        freeze_variable(n, formula.label(o), freezer) for n, o in zip(nodes, formula.variables, strict=True)
    ]
    cohort, misplaced = split_at_thresholds(cohort, variables, automatic)
    if others := [label for k, label in enumerate(cohort.causes) if k + 1 not in causes]:
        remarks.append(remark(f"Follow-up also ends at the other causes: {first_few(others, 12)}."))
    timed = [term for term in formula.terms if any(c in scales for k in term for c in variables[k].columns)]
    joined = tuple(variables[k] for k in sorted({k for term in timed for k in term}))
    grid = Grid({scale: cohort.breaks[scale] for scale in scales})
    tabulation = Tabulation(grid, tuple(variables), joined, causes, options, time_weight)
    build, totals, left_out = _gather(cohort, tabulation, columns)
    return build(
        formula,
        tuple(variables),
        options,
        {scale: _scale(scale, cohort.breaks.get(scale), totals) for scale in cohort.scales},
        Denominator.of_followup(dated=cohort.kind != "numbers"),
        Size(totals.people, totals.events[0], totals.person_time),
        (*remarks, *notes, *surv_notes(formula, cohort, options, scales), *misplaced, *left_out),
        cohort,
        tuple(columns),
        tabulation,
    )


def _check_options(formula: Formula, cohort: Cohort, options: Options) -> None:
    if formula.offsets or options.person_time is not None:
        raise DataError("Follow-up brings its own person-time, so leave out offset() and person_time=.")
    if options.variance == "quasi" or options.family == "negbin":
        raise DataError(
            "A dispersion cannot be estimated on follow-up: its counts are not Poisson, and the estimate "
            'would depend on the splitting. Use variance="robust", and goodness_of_fit() for observed '
            "against expected events; or fit to a table from tabulate()."
        )
    if options.variance_kind == "robust":
        cohort.require_memory("Robust variance does not collapse to cells, so it")


def _event_sample(
    cohort: Cohort, columns: Sequence[str], causes: Sequence[int], options: Options
) -> pd.DataFrame:
    """The complete rows at the moments of the events. Whole weights repeat a row, as its copies would."""

    def at_events(records: Records) -> pd.DataFrame:
        ended = records.take(np.isin(records.cause, causes))
        return with_times(ended.data, {scale: start + ended.duration for scale, start in ended.start.items()})

    sample = stack_frames(cohort.map(at_events, columns)[0]).dropna()
    weights = read_weights(sample, options)
    whole = (weights == np.round(weights)).all() and weights.sum() < 2e7
    return sample.iloc[
        np.repeat(np.arange(len(sample)), (weights if whole else weights > 0).astype(int))
    ].reset_index(drop=True)


def _gather(
    cohort: Cohort, tabulation: Tabulation, columns: Sequence[str]
) -> tuple[Callable[..., FollowUpStudy], Totals, list[Note]]:
    """Read the lines: the kind of study that holds them, their totals, and what was left out."""
    if cohort.in_memory:
        ((records, keys, left_out),), notes = cohort.map(tabulation.screen, columns)
        notes = merge_notes([*notes, *left_out])
        totals = _some_left(Totals.of(records, 1), notes)
        return (
            partial(MemoryStudy, records=records, cells=collapse_if_few(tabulation, records, keys)),
            totals,
            notes,
        )
    parts, notes = cohort.map(partial(collapse_partition, tabulation=tabulation), columns)
    notes = merge_notes([*notes, *(note for _, _, left_out in parts for note in left_out)])
    totals = _some_left(reduce(operator.add, (totals for _, totals, _ in parts)), notes)
    cells = add_tables([cells for cells, _, _ in parts], tabulation.grid)
    return partial(DaskStudy, cells=cells, lines=totals.rows), totals, notes


def _some_left(totals: Totals, notes: Sequence[Note]) -> Totals:
    if not totals.person_time > 0:
        raise DataError(" ".join(["No person-time is left to fit.", *map(str, notes)]))
    return totals


def _scale(name: str, breaks: Floats | None, totals: Totals) -> Scale:
    """A scale that was never split plays no part in the rate, so it has one open band."""
    low, high = totals.ranges[name]
    breaks = np.array([round_breaks(low, high)[0], np.inf]) if breaks is None else breaks
    return Scale(breaks, {name: midpoints(breaks)}, high, low)
