"""Follow-up, made ready for a fit: split as the formula needs, and read."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note, merge_notes, remark
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid, midpoints, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._events import choose_causes
from poissonrate.followup._sources import Totals
from poissonrate.formula._freeze import columns_in
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula
from poissonrate.formula._variables import Variable
from poissonrate.study._denominator import Denominator
from poissonrate.study._options import Options
from poissonrate.study._study import MatchedRates, Scale, Size
from poissonrate.study.cohorts._dask_study import DaskStudy, collapse_partition, map_usable, whole_table
from poissonrate.study.cohorts._followup_study import FollowUpStudy
from poissonrate.study.cohorts._learning import Learner
from poissonrate.study.cohorts._memory_study import MemoryStudy, collapse_if_few
from poissonrate.study.cohorts._referenced import ExcessTabulation, RatioTabulation, Referenced, compared
from poissonrate.study.cohorts._surv import surv_notes
from poissonrate.study.cohorts._tabulation import Tabulation
from poissonrate.study.time_terms._days import meant_as_days
from poissonrate.study.time_terms._holding import hold
from poissonrate.study.time_terms._splitting import (
    glimpse,
    needs_care,
    split_at_bands,
    split_for_terms,
    split_roundly,
)


def followup_study(
    formula: Formula,
    cohort: Cohort,
    options: Options,
    namespace: Mapping[str, Any],
    time_weight: tuple[str, str, Callable[[Floats], Floats]] | None = None,
    *,
    continuous: bool = True,
    matched: MatchedRates | None = None,
) -> FollowUpStudy:
    """Without `continuous`, the caller answers for how the terms in time are read."""
    _check_options(formula, cohort, options)
    causes, known = choose_causes(cohort.causes, options.cause), [*cohort.scales, *cohort.columns]
    used = list(dict.fromkeys(name for node in formula.variables for name in columns_in(node, known)))
    extra = [
        *options.extra_columns,
        *([time_weight[0]] if time_weight else []),
        *(matched.reference.covariates if matched else ()),
    ]
    columns = list(dict.fromkeys([*(name for name in used if name not in cohort.scales), *extra]))
    scales = [scale for scale in cohort.scales if scale in used]
    learner = Learner(formula, namespace, columns, causes, options)
    nodes, cohort, automatic = _split(cohort, scales, learner)
    variables, misread = learner.freeze(nodes, cohort)
    held: list[Variable] = []
    breaks = {scale: cohort.breaks[scale] for scale in scales}
    delicate = [variable for variable in variables if continuous and needs_care(variable, breaks)]
    if delicate and (seen := glimpse(cohort, columns, causes)):
        cohort, held, jumps = split_for_terms(cohort, delicate, automatic, seen)
        misread += jumps
    variables = [hold(variable, scales) if variable in held else variable for variable in variables]
    banded = [scale for scale in scales if any(scale in variable.columns for variable in variables)]
    timed = [term for term in formula.terms if any(c in banded for k in term for c in variables[k].columns)]
    joined = tuple(variables[k] for k in sorted({k for term in timed for k in term}))
    grid = Grid({scale: cohort.breaks[scale] for scale in banded})
    tabulation = Tabulation(grid, tuple(variables), joined, causes, options, time_weight, tuple(held))
    if matched:
        kind = ExcessTabulation if options.excess else RatioTabulation
        tabulation = kind(**vars(tabulation), reference=matched.reference)
    build, totals, left_out = _gather(cohort, tabulation, columns, matched)
    misread += meant_as_days(formula, cohort, variables, totals.ranges[cohort.scales[0]][1])
    at_zero = _entering_at_zero(cohort, scales)
    notes = *_cause_notes(cohort, causes, options), *surv_notes(formula, cohort, options, scales), *misread
    study = build(
        formula,
        tuple(variables),
        options,
        {scale: _scale(scale, cohort, totals, at_zero) for scale in cohort.scales},
        Denominator.of_followup(dated=cohort.kind != "numbers"),
        Size(totals.people, totals.events[0], totals.person_time),
        (*(replace(note, warning=None) for note in cohort.notes), *notes, *left_out),
        cohort,
        tuple(columns),
        tabulation,
        tuple(automatic),
    )
    return compared(study, tabulation) if isinstance(tabulation, Referenced) else study


def _split(cohort: Cohort, scales: Sequence[str], learner: Learner) -> tuple[list[Node], Cohort, list[str]]:
    """The variables with their bands written out, the split cohort, and the scales whose bands are ours."""
    given = learner.options.breaks
    if given is not None:
        cohort = cohort.split(given if isinstance(given, Mapping) else {cohort.scales[0]: given})
    nodes, cohort = split_at_bands(learner.formula.variables, cohort, learner.freezer(cohort))
    if automatic := [s for s in scales if s not in cohort.breaks or s in learner.options.automatic]:
        cohort = split_roundly(cohort, automatic, _some_left(*cohort.totals()))
    return nodes, cohort, automatic


def _cause_notes(cohort: Cohort, causes: Sequence[int], options: Options) -> list[Note]:
    others = [label for k, label in enumerate(cohort.causes) if k + 1 not in causes]
    if others := [label for label in others if label not in cohort.recurrent]:
        return [remark(f"Follow-up also ends at the other causes: {first_few(others, 12)}.")]
    sentence = (
        f"All of the causes {first_few(cohort.causes, 8)} count as events. Pick one with cause=, list them "
        "all to mean that, or use fit_causes."
    )
    return [Note(sentence)] if options.cause is None and len(causes) > 1 else []


def _check_options(formula: Formula, cohort: Cohort, options: Options) -> None:
    if formula.offsets or options.person_time is not None:
        raise DataError("Follow-up brings its own person-time, so leave out offset() and person_time=.")
    if options.variance == "quasi" or options.family == "negbin":
        raise DataError(
            "A dispersion cannot be estimated on follow-up: its counts are not Poisson, and the estimate "
            'would depend on the splitting. Use variance="robust", and goodness_of_fit() for observed '
            "against expected events; or fit to a table from tabulate()."
        )


def _gather(
    cohort: Cohort, tabulation: Tabulation, columns: Sequence[str], matched: MatchedRates | None
) -> tuple[Callable[..., FollowUpStudy], Totals, list[Note]]:
    """Read the lines: the kind of study that holds them, their totals, and what was left out.

    Reference rates are checked before any is looked up, since a wrong unit explains why one is missing.
    """
    if cohort.in_memory:
        ((records, keys, left_out),), notes = cohort.map(tabulation.screen, columns)
        notes = merge_notes([*notes, *left_out])
        totals = _some_left(Totals.of(records, 1), notes)
        if matched:
            matched.check(lambda function: [function(records)])
        return (
            partial(MemoryStudy, records=records, cells=collapse_if_few(tabulation, records, keys)),
            totals,
            notes,
        )
    if matched:
        matched.check(partial(map_usable, cohort, tabulation, columns))
    parts, notes = cohort.map(partial(collapse_partition, tabulation=tabulation), columns)
    notes = merge_notes([*notes, *(note for _, _, left_out in parts for note in left_out)])
    totals = _some_left(reduce(operator.add, (totals for _, totals, _ in parts)), notes)
    cells = whole_table(parts, tabulation.grid)
    return partial(DaskStudy, cells=cells, lines=totals.rows), totals, notes


def _some_left(totals: Totals, notes: Sequence[Note]) -> Totals:
    if not totals.person_time > 0:
        raise DataError(" ".join(["No person-time is left to fit.", *map(str, notes)]))
    return totals


def _scale(name: str, cohort: Cohort, totals: Totals, at_zero: Mapping[str, float]) -> Scale:
    """A scale that was never split plays no part in the rate, so it has one open band."""
    low, high = totals.ranges[name]
    breaks = cohort.breaks[name] if name in cohort.breaks else np.array([round_breaks(low, high)[0], np.inf])
    return Scale(breaks, {name: midpoints(breaks)}, high, low, at_zero.get(name), cohort.clocks.get(name))


def _entering_at_zero(cohort: Cohort, scales: Sequence[str]) -> dict[str, float]:
    """The share of the lines that start at 0, on the scales beside the axis."""
    if not cohort.in_memory or not (others := [scale for scale in scales if scale != cohort.scales[0]]):
        return {}
    lines = replace(cohort, breaks={}).lines([])[0]
    return {scale: float(np.mean(np.abs(lines.start[scale]) <= lines.tolerance)) for scale in others}
