"""Observed events against those expected at reference rates."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.band_names import shown
from poissonrate._core.frames import as_names, select
from poissonrate._core.messages import count, warn
from poissonrate._core.notes import warn_of
from poissonrate._core.results import check_names, estimate_table
from poissonrate.classical._cohort import check_arguments, columns_for, in_bands, read_counts
from poissonrate.classical._counts import positions
from poissonrate.classical._levels import date_labels
from poissonrate.classical._rates import count_ratio
from poissonrate.classical._recurrence import caution, needs_sandwich, robust_limits, sandwich
from poissonrate.errors import DataError
from poissonrate.followup._bands import midpoints
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._events import choose_causes
from poissonrate.followup._followup import FollowUp, cohort_of, with_cohort
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.followup._transitions import at_risk_of
from poissonrate.followup.person_time._tabulate import stack_frames
from poissonrate.reference._lookup import Reference
from poissonrate.reference._matching import match_cohort
from poissonrate.reference._plausibility import check_level
from poissonrate.reference._published import Published
from poissonrate.reference._reference_rates import ReferenceRates, published_of
from poissonrate.reference._rows import rates_of_rows

_FAR = np.finfo(float).max
_OWN = ("observed", "expected", "person_time", "excess_rate", "excess_low", "excess_high")


class _Cells(NamedTuple):
    """Amounts, with the columns that tell their group."""

    keys: pd.DataFrame
    observed: Floats
    expected: Floats
    person_time: Floats


def smr(
    followup: Any,
    reference: Any,
    *,
    rate: str | Sequence[str] | Mapping[Any, Any] | None = None,
    per: float = 1,
    by: str | Sequence[str] = (),
    cause: Any = None,
    on: str | Sequence[str] | Mapping[str, str] | None = None,
    extrapolate: str | Sequence[str] = (),
    method: str = "exact",
    alpha: float = 0.05,
    events: str | None = None,
    person_time: str | None = None,
    variance: str | None = None,
) -> pd.DataFrame:
    """The standardised mortality or incidence ratio: observed events over those expected.

    Parameters
    ----------
    followup
        A `FollowUp`, which is split at the reference's limits here; split it yourself to restrict its range,
        or to group by a time scale. Or a table of events and person-time, whose bands lie within the
        reference's.
    reference
        A `ReferenceRates`, or a table to make one from. Follow-up in a stratum without a rate is refused.
    rate, per, on, extrapolate
        For a table of reference rates: as in `ReferenceRates`.
    by
        Columns, or split time scales, with one ratio for each group.
    cause
        For follow-up, count only this cause, or these; or the entries to a state. By default every cause
        counts.
    method, alpha
        As in `rate`. The reference rates are taken as known.
    events, person_time
        A table's columns; by default ``"events"`` and ``"person_time"``, as `FollowUp.tabulate` names them.
    variance
        ``"robust"`` forms the limits by person, for recurrent events. ``"model"`` keeps the Poisson limits,
        as the default does, without its warning where they are too narrow.

    Returns
    -------
    DataFrame
        `by`, ``observed``, ``expected``, ``person_time``; the ratio as ``estimate``, ``std_error``,
        ``conf_low`` and ``conf_high``; and (observed − expected) / person-time as ``excess_rate``,
        ``excess_low`` and ``excess_high``, for the reference's `per`.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"age0": [58, 61], "years": [6, 4], "died": [1, 0]}
    >>> cohort = pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})
    >>> found = pr.smr(cohort, {"age": ["50-59", "60-69"], "deaths": [10, 60]}, rate="deaths", per=1000)
    >>> found[["observed", "expected", "estimate", "conf_low", "conf_high", "excess_rate"]].round(2)
       observed  expected  estimate  conf_low  conf_high  excess_rate
    0         1       0.5       2.0      0.05      11.14         50.0
    """
    names, table = as_names(by), _read_reference(reference, rate, per, on, extrapolate)
    check_arguments(followup, events, person_time, cause, variance)
    check_names(names, _OWN)
    if isinstance(followup, FollowUp):
        followup = with_cohort(followup, at_risk_of(cohort_of(followup), cause))
    cohort = cohort_of(followup) if isinstance(followup, FollowUp) else None
    by_person = needs_sandwich(cohort, cause, variance)
    if cohort:
        matched = match_cohort(table, cohort)
        matched.check(lambda function: cohort.map(function, [])[0])
        rates = matched.reference
        cells = _of_followup(followup, rates, names, cause)
    else:
        cells = _of_table(followup, table, names, events or "events", person_time or "person_time")
    keys, observed, expected, time = cells
    if (none := expected == 0).any():
        warn(f"No events are expected in {count(none.sum(), 'group')} ({positions(none)}): the ratio is NaN.")
    check_level(
        observed.sum(), expected.sum(), time.sum(), table.rates, bool(cohort and cohort.kind != "numbers")
    )
    ratio = count_ratio(observed, expected, method, alpha)
    if cohort and by_person:
        groups = keys[names].copy()
        for name in (name for name in names if name in cohort.breaks):
            groups[name] = cohort.breaks[name][np.searchsorted(cohort.breaks[name], keys[f"{name}_to"]) - 1]
        found = sandwich(cohort, cause, groups, ratio[0], reference=rates)
        caution([found], variance)
        if variance == "robust":
            ratio, method = robust_limits(ratio, found.log_errors, alpha), "robust"
    totals = keys.assign(observed=observed.astype(np.int64), expected=expected, person_time=time)
    about = {"quantity": "smr", "groups": names, "method": method, "alpha": float(alpha)}
    result = estimate_table(totals, *ratio, kind="estimates", excess_per=table.per, **about)
    unit = table.per / np.where(time > 0, time, np.nan)
    result["excess_rate"] = (observed - expected) * unit
    result["excess_low"], result["excess_high"] = ((limit - 1) * expected * unit for limit in ratio[2:])
    return result


def _read_reference(reference: Any, rate: Any, per: float, on: Any, extrapolate: Any) -> Published:
    if not isinstance(reference, ReferenceRates):
        if rate is None:
            raise DataError('Name the reference\'s column of rates, as in rate="mx".')
        return Published.read(reference, rate, per, on, extrapolate)
    if rate is not None or per != 1 or on is not None or as_names(extrapolate):
        raise DataError("Give rate=, per=, on= and extrapolate= to ReferenceRates, and leave them out here.")
    return published_of(reference)


def _pooled(cells: _Cells) -> _Cells:
    """One row for each group, in sorted order."""
    keys, *amounts = cells
    group, example = find_patterns((keys[name] for name in keys), len(keys))
    return _Cells(keys.iloc[example], *(np.bincount(group, values).astype(float) for values in amounts))


def _of_followup(followup: FollowUp, rates: Reference, names: Sequence[str], cause: Any) -> _Cells:
    cohort = cohort_of(followup)
    if unsplit := [name for name in names if name in cohort.scales and name not in cohort.breaks]:
        raise DataError(
            f"{unsplit[0]!r} is a time scale. Split it to group by it: .split({unsplit[0]}=[...])."
        )
    codes = choose_causes(cohort.causes, cause)

    def pooled(lines: Records) -> _Cells:
        keys = lines.data[list(names)]
        group, example = find_patterns((keys[name] for name in keys), len(keys))
        observed, time = (
            np.bincount(group, x).astype(float) for x in (np.isin(lines.cause, codes), lines.duration)
        )
        return _Cells(keys.iloc[example], observed, rates.totals(lines, group), time)

    def add_up(lines: Records) -> list[_Cells]:
        return [pooled(part) for part in in_bands(cohort, lines, names)]

    try:
        partitions, notes = cohort.map(add_up, columns_for(cohort, names, rates))
    except DataError:
        _refuse_missing_strata(followup, rates)
        raise
    warn_of(notes)
    keys, *amounts = zip(*chain.from_iterable(partitions), strict=True)
    cells = _pooled(_Cells(stack_frames(keys), *map(np.concatenate, amounts)))
    return cells._replace(keys=_with_bands(cohort, cells.keys))


def _refuse_missing_strata(followup: FollowUp, rates: Reference) -> None:
    """Name the strata without a rate, with their totals over all the follow-up and not just one part."""
    cells = pd.DataFrame(followup.split(**rates.breaks).tabulate(rates.covariates))
    # A point inside each cell, whose limits may differ from the breaks by rounding.
    inside = {
        scale: cells[f"{scale}_from"].to_numpy().clip(-_FAR) / 2
        + cells[f"{scale}_to"].to_numpy().clip(max=_FAR) / 2
        for scale in rates.breaks
    }
    try:
        rates.rate_at(cells, inside, cells["events"].to_numpy(), cells["person_time"].to_numpy())
    except DataError as whole:
        raise whole from None


def _with_bands(cohort: Cohort, starts: pd.DataFrame) -> pd.DataFrame:
    """Replace each scale's lower limits by the columns that `tabulate` gives it."""
    keys = pd.DataFrame(index=starts.index)
    for name in starts:
        if name not in cohort.breaks:
            keys[name] = starts[name]
            continue
        limits = cohort.breaks[name]
        band = np.searchsorted(limits, starts[name])
        keys[name], keys[f"{name}_from"] = midpoints(limits)[band], shown(limits)[band]
        keys[f"{name}_to"] = limits[band + 1]
        if name == cohort.calendar and any(limit in cohort.dates for limit in limits):
            keys[f"{name}_band"] = np.take(cohort.band_labels(name), band)
    return keys


def _of_table(data: Any, table: Published, names: Sequence[str], events: str, person_time: str) -> _Cells:
    frame, observed, time = read_counts(data, events, person_time, instant=True)
    if frame.empty:
        raise DataError("The table has no rows with person-time.")
    parts = []
    for name in names:
        limits = [f"{name}_from", f"{name}_to"] if {f"{name}_from", f"{name}_to"} <= set(frame) else []
        part = select(frame, [name, *limits] if name in frame or not limits else limits, "by")
        if limits and name in frame and len(part.drop_duplicates()) > len(part[limits].drop_duplicates()):
            part = part[limits]
        if limits and (labels := date_labels(*(part[limit] for limit in limits))):
            part = part.assign(**{f"{name}_band": labels})
        parts.append(part.reset_index(drop=True))
    keys = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=pd.RangeIndex(len(frame)))
    _, rates = rates_of_rows(table, frame, observed, time, (events, person_time))
    return _pooled(_Cells(keys.loc[:, ~keys.columns.duplicated()], observed, time * rates, time))
