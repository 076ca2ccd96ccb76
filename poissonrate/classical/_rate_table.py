"""The table that goes into the paper: rates, and crude and adjusted rate ratios, by level."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import as_positive
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import check_choice, suggest
from poissonrate._core.results import estimate_table
from poissonrate.classical._cohort import (
    check_arguments,
)
from poissonrate.classical._margin_ratios import adjusted_ratios, crude_ratios
from poissonrate.classical._margins import Margin, Source, margin_of
from poissonrate.classical._rates import count_ratio
from poissonrate.classical._recurrence import Sandwich, caution, needs_sandwich, robust_limits, sandwich
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of, with_cohort
from poissonrate.followup._transitions import at_risk_of


def rate_table(
    data: Any,
    by: str | Sequence[str],
    *,
    events: str | None = None,
    person_time: str | None = None,
    cause: Any = None,
    adjust: str | None = None,
    reference: Mapping[str, Any] | None = None,
    per: float = 1,
    method: str = "wald",
    alpha: float = 0.05,
    variance: str | None = None,
) -> pd.DataFrame:
    """Events, person-time, the rate, and crude and adjusted rate ratios, for each level of each variable.

    Parameters
    ----------
    data
        A `FollowUp`, or a table of events and person-time.
    by
        Columns, or split time scales. Each is taken as a factor, and adjusted for all the others.
    events, person_time
        A table's columns; by default ``"events"`` and ``"person_time"``, as `FollowUp.tabulate` names them.
    cause
        For follow-up, count only this cause, or these; or the entries to a state. By default every cause
        counts.
    adjust
        More terms to adjust for, as in a formula: ``"ns(age, df=4) + bmi"``. A variable of `by` that
        these terms use has no one adjusted ratio, so it gets NaN.
    reference
        The reference level of any variable, by default its first. A band is named by its label or its lower
        limit, which may be a date.
    per
        The amount of person-time that rates are stated for.
    method
        The limits of the ratios: ``"wald"`` or ``"profile"``. Rates have exact limits.
    alpha
        0.05 gives 95% limits.
    variance
        ``"robust"`` forms all limits by person, for recurrent events. ``"model"`` keeps the Poisson limits,
        as the default does, without its warning where they are too narrow.

    Returns
    -------
    DataFrame
        ``variable``, ``level`` (as text), ``events``, ``person_time``; the rate as ``estimate``,
        ``std_error``, ``conf_low`` and ``conf_high``; ``crude_ratio``, ``crude_low``, ``crude_high``;
        ``adjusted_ratio``, ``adjusted_low`` and ``adjusted_high``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> table = pr.rate_table(pr.datasets.doctors(), "smoker", events="deaths", person_time="pyears",
    ...                       adjust="factor(age)", per=1000)
    >>> table[["level", "events", "estimate", "crude_ratio", "adjusted_ratio"]].round(2)
      level  events  estimate  crude_ratio  adjusted_ratio
    0     0     101      2.58         1.00            1.00
    1     1     630      4.43         1.72            1.43
    """
    check_choice(method, "method", ["wald", "profile"])
    names, alpha, per = as_names(by), check_alpha(alpha), as_positive(per, "per")
    _check_options(names, adjust, reference)
    check_arguments(data, events, person_time, cause, variance)
    if variance == "robust" and method == "profile":
        raise DataError(
            'Profile limits rest on the Poisson variance. With variance="robust", use method="wald".'
        )
    if isinstance(data, FollowUp):
        data = with_cohort(data, at_risk_of(cohort_of(data), cause))
    source = Source.read(data, names, events or "events", person_time or "person_time", cause)
    margins = [margin_of(source, name, (reference or {}).get(name)) for name in names]
    robust = _by_person(source.cohort, margins, cause, variance)
    crude = np.vstack([crude_ratios(margin, method, alpha, robust.get(margin.name)) for margin in margins])
    alone = len(names) == 1 and not adjust
    adjusted = crude if alone else adjusted_ratios(source, margins, adjust, method, alpha, variance)

    observed = np.concatenate([margin.events for margin in margins])
    time = np.concatenate([margin.person_time for margin in margins])
    rates = count_ratio(observed, time / per, "exact", alpha)
    if robust:
        rates = robust_limits(rates, np.concatenate([part.log_errors for part in robust.values()]), alpha)
    keys = {
        "variable": [margin.name for margin in margins for _ in margin.labels],
        "level": [label for margin in margins for label in margin.labels],
        "events": observed.round().astype(np.int64),
        "person_time": time,
    }
    about = {
        "quantity": "rate",
        "groups": ["variable", "level"],
        "per": per,
        "ratio_method": "robust" if robust else method,
    }
    table = estimate_table(
        keys, *rates, kind="estimates", method="robust" if robust else "exact", alpha=alpha, **about
    )
    for prefix, ratios in (("crude", crude), ("adjusted", adjusted)):
        table[[f"{prefix}_ratio", f"{prefix}_low", f"{prefix}_high"]] = ratios
    return table


def _check_options(names: list[str], adjust: Any, reference: Any) -> None:
    if not names:
        raise DataError("by must name at least one variable. For an overall rate, use rate().")
    if not isinstance(adjust, str | None):
        raise DataError('adjust must be the terms of a formula, such as "factor(region) + ns(age, df=4)".')
    if not isinstance(reference, Mapping | None):
        raise DataError('reference must map variables to their levels, as in {"sex": "M"}.')
    if unknown := [name for name in reference or () if name not in names]:
        raise DataError(f"reference: {unknown[0]!r} is not in by. {suggest(unknown[0], names)}")


def _by_person(
    cohort: Cohort | None, margins: list[Margin], cause: Any, variance: Any
) -> dict[str, Sandwich]:
    """Each variable's sandwich, if robust limits are wanted. Otherwise, warn if they should be."""
    if not needs_sandwich(cohort, cause, variance) or cohort is None:
        return {}
    found = {
        m.name: sandwich(
            cohort, cause, m.levels.keys.to_frame(m.name), m.events / m.person_time, base=m.reference
        )
        for m in margins
    }
    caution(list(found.values()), variance)
    return found if variance == "robust" else {}
