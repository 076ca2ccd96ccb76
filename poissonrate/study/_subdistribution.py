"""Fine and Gray's model as a weighted rate model, for a baseline with bands or a shape of its own.

Whoever fails from another cause at T stays at risk, with the weight K(t) / K(T), where K(t) is the chance
of being under observation at t. That weight is a person's part times a band's part, so the rate still
factors and no row is expanded.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.notes import remark
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._reading import POSITION_TOLERANCE
from poissonrate.followup._records import Records
from poissonrate.followup._ties import merge_ties
from poissonrate.formula._terms import Formula
from poissonrate.study._options import Options
from poissonrate.study.cohorts._followup_study import FollowUpStudy
from poissonrate.study.cohorts._from_followup import followup_study
from poissonrate.study.cohorts._memory_study import MemoryStudy

MEANING = "Fine-Gray model: the ratios are of subdistribution hazards, and risk is cumulative incidence."
_CARRIED, _WEIGHT = "(carried on)", "(censoring weight)"


def subdistribution_study(
    formula: Formula,
    cohort: Cohort,
    options: Options,
    namespace: Mapping[str, Any],
    axis: str,
    at_events: bool,
) -> FollowUpStudy:
    """`axis` is the scale on which incidence accumulates; it comes first among the study's scales.

    With `at_events`, a band ends at each event time.
    """
    # The ordinary study settles the breaks, the rows in use and what is to be said of them.
    plain = followup_study(formula, cohort, options, namespace, continuous=False)
    extended, observed = _extend(plain, axis, at_events)
    internal, time_weight = (
        replace(options, breaks=None, weights=_WEIGHT),
        (_CARRIED, axis, observed.band_averages),
    )
    weighted = followup_study(formula, extended, internal, namespace, time_weight, continuous=False)
    notes = (
        remark(MEANING),
        *(note for note in plain.notes if not note.warning),
        *(() if at_events else plain.band_notes),
        *(note for note in plain.notes if note.warning),
    )
    scales = {axis: weighted.scales[axis], **weighted.scales}
    assert isinstance(weighted, MemoryStudy)
    return replace(
        weighted,
        table=cohort.source.table,
        options=options,
        scales=scales,
        size=plain.size,
        automatic=(),
        notes=notes,
    )


@dataclass(frozen=True, eq=False)
class Steps:
    """A function that is `values[k]` on (times[k], times[k + 1]], and keeps its first and last values."""

    times: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        return np.asarray(self.values.take(np.searchsorted(self.times, times) - 1, mode="clip"))

    def average(self, begin: Floats, end: Floats) -> Floats:
        limits = np.clip([begin, end], self.times[0], self.times[-1])
        areas = np.interp(limits, self.times, np.append(0, np.cumsum(self.values * np.diff(self.times))))
        width = limits[1] - limits[0]
        return np.asarray(np.divide(areas[1] - areas[0], width, out=self.at(limits[1]), where=width > 0))

    def band_averages(self, breaks: Floats) -> Floats:
        return self.average(breaks[:-1], breaks[1:])


def _extend(study: FollowUpStudy, axis: str, at_events: bool) -> tuple[Cohort, Steps]:
    """Follow-up in which the other causes' failures are carried on to the end, and its K."""
    cohort, tabulation = study.cohort, study.tabulation
    records = cohort.lines(study.columns)[0]
    records = records.take(~tabulation.missing(records, tabulation.keys(records.data))[0])
    chosen = np.isin(records.cause, tabulation.causes)
    others = np.flatnonzero((records.cause > 0) & ~chosen)
    entry, exit = _distinct_times(records, axis)
    observed = _under_observation(entry, exit, records.cause > 0, exit[others].min(initial=np.inf))
    at_failure, end, grid = observed.at(exit[others]), exit.max(), cohort.breaks[axis]
    if at_events:
        grid = np.unique(np.concatenate([[entry.min()], exit[chosen], [end]]))
        observed = Steps(grid, observed.at(grid[1:]))
        # A partial likelihood counts whoever is at risk at an event, and nobody else: so whole bands or none.
        entry, exit = (grid[np.searchsorted(grid, times, side="right") - 1] for times in (entry, exit))
    # The rest of the band of failure gets its own average of K; the whole bands after it share theirs.
    failure = exit[others]
    next_break = grid.take(np.searchsorted(grid, failure), mode="clip").clip(failure, end)
    parts: list[tuple[Any, ...]] = [
        (np.arange(len(records)), entry, exit, 1.0, False),
        (others, failure, next_break, observed.average(failure, next_break) / at_failure, False),
        (others, next_break, end, 1 / at_failure, True),
    ]
    rows, begin, finish, weight, carried = map(
        np.concatenate, zip(*(np.broadcast_arrays(*p) for p in parts), strict=True)
    )
    lines = records.take(rows)
    extra = pd.DataFrame({_CARRIED: carried, _WEIGHT: weight}, index=lines.data.index)
    lines = replace(
        lines,
        data=pd.concat([lines.data, extra], axis=1),
        start={s: start + (begin - lines.start[axis]) for s, start in lines.start.items()} | {axis: begin},
        duration=finish - begin,
        cause=lines.cause * chosen[rows],
        tolerance=np.maximum(lines.tolerance, POSITION_TOLERANCE * end),
    )
    lines = lines.take((lines.duration > lines.tolerance) | (lines.cause > 0))
    return cohort.with_lines(lines, {axis: grid}), observed


def _distinct_times(records: Records, axis: str) -> tuple[Floats, Floats]:
    """Entries and exits, with those that differ only by rounding made equal."""
    times = np.concatenate([records.start[axis], records.start[axis] + records.duration])
    moments, rank = merge_ties(times, np.tile(records.tolerance, 2))
    return moments.time[rank[: len(records)]], moments.time[rank[len(records) :]]


def _under_observation(entry: Floats, exit: Floats, failed: Bools, needed_from: float) -> Steps:
    """K: the product-limit estimate of not being censored, as in crr, grown by late entries (Geskus)."""
    times, at = np.unique(np.concatenate([entry, exit]), return_inverse=True)
    entries, exits = (np.bincount(part, minlength=len(times)) for part in np.split(at, 2))
    failures = np.bincount(at[len(entry) :], failed, len(times))[1:-1]
    at_risk, net = np.cumsum(entries - exits)[:-2], (entries - exits)[1:-1] + failures
    needed = times[1:-1] >= needed_from
    if (empty := needed & ((at_risk <= failures) | (at_risk + net <= failures))).any():
        raise DataError(
            f"Nobody is left at risk at {times[1:-1][empty][0]:g}, so the cumulative incidence cannot be "
            "followed past it. Start the follow-up later, with breaks=."
        )
    change = np.divide(
        net, np.where(net < 0, at_risk, at_risk - failures), out=np.zeros(len(net)), where=needed
    )
    return Steps(times, np.cumprod(np.append(1, 1 + change)))
