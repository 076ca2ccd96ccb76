"""The table that goes into the paper: rates, and crude and adjusted rate ratios, by level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha, normal_quantile
from poissonrate._core.messages import check_choice, first_few, suggest, warn
from poissonrate._core.results import estimate_table
from poissonrate.classical import _strata
from poissonrate.classical._cohort import (
    check_arguments,
    chosen_causes,
    count_events,
    read_counts,
)
from poissonrate.classical._levels import Levels, levels_of_cells, levels_of_rows
from poissonrate.classical._rates import count_ratio
from poissonrate.classical._recurrence import Sandwich, caution, needs_sandwich, robust_limits, sandwich
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of, with_cohort
from poissonrate.formula._design import Term
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit

_REFERENCE_ROW = (1.0, np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class _Margin:
    """One variable's totals. A label is None for the missing values, which come last."""

    name: str
    levels: Levels
    events: Floats
    person_time: Floats
    reference: int
    term: str

    @property
    def labels(self) -> list[str | None]:
        return self.levels.labels

    @property
    def compared(self) -> list[int]:
        """The levels that get a ratio."""
        return [k for k, label in enumerate(self.labels) if label is not None and k != self.reference]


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
        data = with_cohort(data, cohort_of(data).at_risk_of(cause))
    source = _Source.read(data, names, events or "events", person_time or "person_time", cause)
    margins = [_margin(source, name, (reference or {}).get(name)) for name in names]
    robust = _by_person(source.cohort, margins, cause, variance)
    crude = np.vstack([_crude(margin, method, alpha, robust.get(margin.name)) for margin in margins])
    alone = len(names) == 1 and not adjust
    adjusted = crude if alone else _adjusted(source, margins, adjust, method, alpha, variance)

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


@dataclass(frozen=True, eq=False)
class _Source:
    """Rows to add up, the follow-up that they come from if any, and how to fit a model to the same data."""

    rows: pd.DataFrame
    events: Floats
    person_time: Floats
    cohort: Cohort | None
    response: str
    fit_options: dict[str, Any]

    @classmethod
    def read(cls, data: Any, names: list[str], events: str, time: str, cause: Any) -> "_Source":
        if not isinstance(data, FollowUp):
            return cls(*read_counts(data, events, time), None, f"`{events}`", {"person_time": time})
        causes, cells = chosen_causes(cohort_of(data), cause), data.tabulate(names)
        observed = count_events(cohort_of(data), cells, causes)
        options = {"data": data, "cause": causes or None}
        return cls(cells, observed, cells["person_time"].to_numpy(), cohort_of(data), "", options)


def _margin(source: _Source, name: str, reference: Any) -> _Margin:
    cohort = source.cohort
    found = levels_of_cells(cohort, source.rows, name) if cohort else levels_of_rows(source.rows, name)
    level, levels = found.of_row, found.labels
    if not any(label is not None for label in levels):
        raise DataError(f"{name!r} has no values in the rows that have person-time.")
    first = 0 if reference is None else found.find(reference, name)
    events, time = (np.bincount(level, x).astype(float) for x in (source.events, source.person_time))
    if (instant := time == 0).any():
        raise DataError(
            f"Level {first_few(np.array(levels)[instant])} of {name!r} has events but no person-time. Merge "
            'it with another, or pass zero_length="drop" to FollowUp.'
        )
    term = f"relevel({_factor(cohort, name)}, ref={levels[first]!r})"
    return _Margin(name, found, events, time, first, term)


def _factor(cohort: Cohort | None, name: str) -> str:
    """The variable in a formula, with the levels that the table shows."""
    if cohort is None or name not in cohort.breaks:
        return f"factor(`{name}`)"
    if name != cohort.calendar or not cohort.dates:
        return f"band(`{name}`)"
    breaks = str(cohort.breaks[name].tolist()).replace("inf", "Inf")
    return f"band(`{name}`, {breaks}, labels={cohort.band_labels(name)})"


def _by_person(
    cohort: Cohort | None, margins: list[_Margin], cause: Any, variance: Any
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


def _blank(margin: _Margin) -> Floats:
    ratios = np.full((len(margin.labels), 3), np.nan)
    ratios[margin.reference] = _REFERENCE_ROW
    return ratios


def _crude(margin: _Margin, method: str, alpha: float, robust: Sandwich | None) -> Floats:
    """Each level's ratio and limits against the reference."""
    ratios, base, d, y = _blank(margin), [margin.reference], margin.events, margin.person_time
    for k in margin.compared:
        pair = _strata.Strata(d[[k]], y[[k]], d[base], y[base])
        if pair.d1.any() or pair.d0.any():
            wald = method == "wald" and pair.d1.any() and pair.d0.any()
            found = (_strata.wald if wald else _strata.profile)(pair, alpha)
            ratios[k] = found.estimate, found.low, found.high
            if robust and wald:
                reach = normal_quantile(alpha) * robust.log_ratio_error(k, margin.reference)
                ratios[k, 1:] = found.estimate * np.exp([-reach, reach])
        else:
            ratios[k] = np.nan, 0, np.inf
    empty = [
        label for label, events in zip(margin.labels, d, strict=True) if label is not None and not events
    ]
    if empty and margin.compared and method == "wald":
        warn(f"No events where {margin.name!r} is {first_few(empty)}, so those ratios get profile limits.")
    return ratios


def _adjusted(
    source: _Source,
    margins: list[_Margin],
    adjust: str | None,
    method: str,
    alpha: float,
    variance: str | None,
) -> Floats:
    """The same from one model with all the variables."""
    terms = [margin.term for margin in margins if margin.compared]
    blocks = [_blank(margin) for margin in margins]
    if not terms:
        return np.vstack(blocks)
    formula = f"{source.response} ~ {' + '.join([*terms, adjust.lstrip(' ~')] if adjust else terms)}"
    options = dict(source.fit_options)
    if source.cohort is None:
        banded = {margin.name: margin.levels.as_column() for margin in margins if margin.levels.relabelled}
        options["data"] = source.rows.assign(**banded)
    model = fit(formula, **options, variance=variance or "model")
    limits = np.array(model.conf_int(alpha=alpha, method=method))
    if (infinite := ~np.isfinite(model.params.to_numpy())).any() and method == "wald":
        # A rate of 0 has no residuals to form a sandwich from, so its one limit is the likelihood's.
        poisson = fit(formula, **options) if variance == "robust" else model
        limits[infinite] = np.asarray(poisson.conf_int(alpha=alpha, method="profile"))[infinite]
    with np.errstate(over="ignore"):
        found = pd.DataFrame(np.exp(np.column_stack([model.params, limits])), model.params.index)
    # Dropping an aliased column leaves numbers on the columns it was tied to, but they are not adjusted.
    found.loc[model_of(model).estimate.aliasing.any(axis=1)] = np.nan
    for margin, ratios in zip(margins, blocks, strict=True):
        # A level is absent from the model if all its rows miss another variable.
        ratios[margin.compared] = found.reindex(
            [f"{margin.term}[T.{margin.labels[k]}]" for k in margin.compared]
        )
        if not np.isnan(ratios[margin.compared]).all() and _is_modified(margin, model_of(model).design.terms):
            ratios[margin.compared] = np.nan
    return np.vstack(blocks)


def _is_modified(margin: _Margin, terms: Sequence[Term]) -> bool:
    """Whether other terms use the variable, so that its coefficients are ratios only where those are 0."""
    own = {margin.name, f"{margin.name}_from", f"{margin.name}_to"}
    others = [term.label for term in terms if own & set(term.columns) and term.label != margin.term]
    if others:
        warn(
            f"adjust uses {margin.name!r} in {first_few(others)}, so there is no one ratio for each "
            "level, and the adjusted ratios are NaN. Take that out of adjust; or fit() the interaction, and "
            "ask its rate_ratio() for the ratios at values of your choice."
        )
    return bool(others)
