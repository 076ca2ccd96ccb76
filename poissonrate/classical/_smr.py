"""Observed events against those expected at reference rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, as_positive
from poissonrate._core.frames import as_names
from poissonrate._core.messages import count, first_few, warn
from poissonrate._core.results import estimate_table
from poissonrate.classical._cohort import chosen_causes, count_events
from poissonrate.classical._counts import positions
from poissonrate.classical._rates import count_ratio
from poissonrate.classical._reference import Reference, band_of, read_reference
from poissonrate.errors import DataError
from poissonrate.followup._bands import midpoints
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.followup._patterns import find_patterns


def smr(
    followup: FollowUp,
    reference: Any,
    *,
    rate: str,
    per: float = 1,
    by: str | Sequence[str] = (),
    cause: Any = None,
    on: str | Sequence[str] | None = None,
    extrapolate: str | Sequence[str] = (),
    method: str = "exact",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The standardised mortality or incidence ratio: observed events over those expected.

    Parameters
    ----------
    followup
        It is split at the reference's limits here. Split it yourself to restrict its range, or to group
        by a time scale.
    reference
        A table with one row per stratum. A column named after a time scale (``age``, or ``age_from``)
        holds the bands' lower limits, and ``age_to``, if present, their upper ones. Otherwise a band ends
        where the next starts, and the last is as wide as the one before, except that the last band of
        ``age`` is open. Follow-up in a stratum without a rate is refused.
    rate
        The reference's column of rates.
    per
        The amount of person-time that those rates are stated for.
    by
        Columns, or split time scales, with one ratio for each group.
    cause
        Count only this cause, or these. By default every cause counts.
    on
        The time scales and columns to match on. By default, all that the two share.
    extrapolate
        Time scales whose last band has no end, such as ``"period"`` to carry the latest rates on.
    method, alpha
        As in `rate`. The reference rates are taken as known.

    Returns
    -------
    DataFrame
        `by`, ``observed``, ``expected``, ``person_time``, ``estimate``, ``std_error``, ``conf_low`` and
        ``conf_high``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"age0": [58, 61], "years": [6, 4], "died": [1, 0]}
    >>> cohort = pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})
    >>> pr.smr(cohort, {"age": [50, 60], "deaths": [10, 60]}, rate="deaths", per=1000).round(2)
       observed  expected  person_time  estimate  std_error  conf_low  conf_high
    0         1       0.5         10.0       2.0        2.0      0.05      11.14
    """
    cohort = cohort_of(followup)
    names, per, causes = as_names(by), as_positive(per, "per"), chosen_causes(cohort, cause)
    if unsplit := [name for name in names if name in cohort.scales and name not in cohort.breaks]:
        raise DataError(
            f"{unsplit[0]!r} is a time scale. Split it to group by it: .split({unsplit[0]}=[...])."
        )
    if clash := [name for name in names if name in ("observed", "expected")]:
        raise DataError(f"The result has a column {clash[0]!r} of its own. Rename yours to group by it.")
    strata = read_reference(cohort, reference, rate, on, extrapolate)
    ends = {scale: [-np.inf, end, np.inf] for scale, end in strata.assumed_ends.items()}
    cells = pd.DataFrame(followup.split(**strata.breaks).split(**ends).tabulate([*names, *strata.covariates]))
    if cells.empty:
        raise DataError("No follow-up lies within the breaks. Widen them.")
    rates = strata.look_up(cells)
    if (missing := np.isnan(rates)).any():
        raise DataError(_describe_missing(cells, missing, strata))
    _warn_of_open_bands(cells, strata)

    keys = _group_keys(cohort, cells, names)
    group, example = find_patterns((keys[name] for name in keys), len(cells))
    events, time = count_events(cohort, cells, causes), cells["person_time"].to_numpy()
    observed, expected, total = (
        np.bincount(group, values).astype(float) for values in (events, time * rates / per, time)
    )
    if (none := expected == 0).any():
        warn(f"No events are expected in {count(none.sum(), 'group')} ({positions(none)}): the ratio is NaN.")
    return estimate_table(
        keys.iloc[example].assign(observed=observed.astype(np.int64), expected=expected, person_time=total),
        *count_ratio(observed, expected, method, alpha),
        kind="estimates",
        quantity="smr",
        groups=names,
        method=method,
        alpha=float(alpha),
    )


def _group_keys(cohort: Cohort, cells: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Each cell's group. A scale goes back to the user's own bands."""
    keys = pd.DataFrame(index=cells.index)
    for name in names:
        if name in cohort.breaks:
            limits = cohort.breaks[name]
            band = band_of(cells, name, limits)
            keys[name] = midpoints(limits)[band]
            keys[f"{name}_from"], keys[f"{name}_to"] = limits[band], limits[band + 1]
        else:
            keys[name] = cells[name]
    return keys


def _describe_missing(cells: pd.DataFrame, missing: Bools, strata: Reference) -> str:
    lost = cells[missing]
    bands = strata.bands(lost)
    keys = [*(lost[name] for name in strata.covariates), *bands.values()]
    stratum, example = find_patterns(keys, len(lost))
    time = np.bincount(stratum, lost["person_time"])

    def describe(k: int) -> str:
        words = [f"{name}={first_few([lost[name].iloc[example[k]]])}" for name in strata.covariates]
        for scale, band in bands.items():
            low, high = strata.breaks[scale][band[example[k]] :][:2]
            words.append(f"{scale} {low:g} to {high:g}")
        return f"{', '.join(words)} (person-time {time[k]:,.6g})"

    largest = "; ".join(map(describe, np.argsort(-time, kind="stable")[:5].tolist()))
    return (
        f"The reference has no rate for {count(len(time), 'stratum', 'strata')} with "
        f"{count(lost['events'].sum(), 'event')} and {time.sum():,.6g} of person-time: {largest}"
        f"{'; ...' if len(time) > 5 else ''}. Add the rates, restrict the follow-up with .split(), or name a "
        "time scale in extrapolate= to carry its last rates on."
    )


def _warn_of_open_bands(cells: pd.DataFrame, strata: Reference) -> None:
    """Say how much follow-up relies on the custom that the oldest band is open."""
    for scale, end in strata.assumed_ends.items():
        beyond = band_of(cells, scale, np.array([-np.inf, end, np.inf])) > 0
        if beyond.any():
            warn(
                f"The reference's last band, {scale} from {strata.breaks[scale][-2]:g}, is taken to be open, "
                f"which covers {cells['person_time'][beyond].sum():,.6g} of person-time above {end:g}. "
                f"Confirm that with extrapolate={scale!r}, or give the bands' ends in '{scale}_to'."
            )
