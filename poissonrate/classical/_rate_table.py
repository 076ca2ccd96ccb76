"""The table that goes into the paper: rates, and crude and adjusted rate ratios, by level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.frames import as_frame, as_names, column, numbers
from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import check_choice, count, first_few, name_rows, suggest, warn
from poissonrate._core.results import estimate_table
from poissonrate.classical import _strata
from poissonrate.classical._cohort import chosen_causes, count_events
from poissonrate.classical._rates import count_ratio
from poissonrate.errors import DataError
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.followup._patterns import find_patterns
from poissonrate.formula._transforms import band_labels
from poissonrate.formula._values import level_label
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit

_REFERENCE_ROW = (1.0, np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class _Margin:
    """One variable's totals. A label is None for the missing values, which come last."""

    name: str
    labels: list[str | None]
    events: Floats
    person_time: Floats
    reference: int
    term: str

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
        For follow-up, count only this cause, or these. By default every cause counts.
    adjust
        More terms to adjust for, as in a formula: ``"ns(age, df=4) + bmi"``.
    reference
        The reference level of any variable, by default its first. A band is named by its lower limit.
    per
        The amount of person-time that rates are stated for.
    method
        The limits of the ratios: ``"wald"`` or ``"profile"``. Rates have exact limits.
    alpha
        0.05 gives 95% limits.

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
    source = _Source.read(data, names, events, person_time, cause)
    margins = [_margin(source, name, (reference or {}).get(name)) for name in names]
    crude = np.vstack([_crude(margin, method, alpha) for margin in margins])
    alone = len(names) == 1 and not adjust
    adjusted = crude if alone else _adjusted(source, margins, adjust, method, alpha)

    observed = np.concatenate([margin.events for margin in margins])
    time = np.concatenate([margin.person_time for margin in margins])
    rates = count_ratio(observed, time / per, "exact", alpha)
    keys = {
        "variable": [margin.name for margin in margins for _ in margin.labels],
        "level": [label for margin in margins for label in margin.labels],
        "events": observed.round().astype(np.int64),
        "person_time": time,
    }
    about = {"quantity": "rate", "groups": ["variable", "level"], "per": per, "ratio_method": method}
    table = estimate_table(keys, *rates, kind="estimates", method="exact", alpha=alpha, **about)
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
    """Rows to add up, the breaks of the scales among them, and how to fit a model to the same data."""

    rows: pd.DataFrame
    events: Floats
    person_time: Floats
    breaks: Mapping[str, Floats]
    response: str
    fit_options: dict[str, Any]

    @classmethod
    def read(cls, data: Any, names: list[str], events: str | None, time: str | None, cause: Any) -> "_Source":
        if not isinstance(data, FollowUp):
            if cause is not None:
                raise DataError(
                    "cause applies to a FollowUp. For a table, name that cause's column in events=."
                )
            return cls.of_table(as_frame(data), events or "events", time or "person_time")
        if events is not None or time is not None:
            raise DataError(
                "A FollowUp knows its events and person-time. Leave out events= and person_time=."
            )
        causes, cells = chosen_causes(cohort_of(data), cause), data.tabulate(names)
        observed = count_events(cohort_of(data), cells, causes)
        options = {"data": data, "cause": causes or None}
        return cls(cells, observed, cells["person_time"].to_numpy(), cohort_of(data).breaks, "", options)

    @classmethod
    def of_table(cls, frame: pd.DataFrame, events: str, person_time: str) -> "_Source":
        observed = numbers(column(frame, events, "events"), events)
        time = numbers(column(frame, person_time, "person_time"), person_time)
        faults = {
            f"{events!r} is not a count": (observed < 0)
            | np.isinf(observed)
            | (np.floor(observed) < observed),
            f"{person_time!r} is negative or infinite": (time < 0) | np.isinf(time),
            f"There are events but no {person_time!r}": (observed > 0) & (time == 0),
        }
        for fault, wrong in faults.items():
            if wrong.any():
                raise DataError(f"{fault} in {name_rows(frame.index[wrong])}. Correct or remove those rows.")
        if not (kept := (time > 0) & (observed >= 0)).all():
            lost = count(float(np.nansum(observed[~kept])), "event")
            warn(
                f"Left out {name_rows(frame.index[~kept])} with {lost}, "
                f"where {person_time!r} is 0 or missing, or {events!r} is missing."
            )
        options = {"data": frame[kept], "person_time": person_time}
        return cls(frame[kept], observed[kept], time[kept], {}, f"`{events}`", options)


def _margin(source: _Source, name: str, reference: Any) -> _Margin:
    banded = name in source.breaks
    values = column(source.rows, f"{name}_from" if banded else name, "by")
    level, example = find_patterns([values], len(values))
    levels = [None if pd.isna(value) else level_label(value) for value in values.iloc[example]]
    if not (known := [label for label in levels if label is not None]):
        raise DataError(f"{name!r} has no values in the rows that have person-time.")
    if reference is not None and level_label(reference) not in known:
        raise DataError(
            f"reference: {name!r} has no level {reference!r}. The levels are {first_few(known, 12)}."
        )
    first = 0 if reference is None else levels.index(level_label(reference))
    if banded:
        breaks = source.breaks[name]
        levels = np.take(band_labels(breaks), np.searchsorted(breaks, values.iloc[example])).tolist()
    events, time = (np.bincount(level, x).astype(float) for x in (source.events, source.person_time))
    if (instant := time == 0).any():
        raise DataError(
            f"Level {first_few(np.array(levels)[instant])} of {name!r} has events but no person-time. Merge "
            'it with another, or use zero_length="drop".'
        )
    term = f"relevel({'band' if banded else 'factor'}(`{name}`), ref={levels[first]!r})"
    return _Margin(name, levels, events, time, first, term)


def _blank(margin: _Margin) -> Floats:
    ratios = np.full((len(margin.labels), 3), np.nan)
    ratios[margin.reference] = _REFERENCE_ROW
    return ratios


def _crude(margin: _Margin, method: str, alpha: float) -> Floats:
    """Each level's ratio and limits against the reference."""
    ratios, base, d, y = _blank(margin), [margin.reference], margin.events, margin.person_time
    for k in margin.compared:
        pair = _strata.Strata(d[[k]], y[[k]], d[base], y[base])
        if pair.d1.any() or pair.d0.any():
            wald = method == "wald" and pair.d1.any() and pair.d0.any()
            found = (_strata.wald if wald else _strata.profile)(pair, alpha)
            ratios[k] = found.estimate, found.low, found.high
        else:
            ratios[k] = np.nan, 0, np.inf
    empty = [
        label for label, events in zip(margin.labels, d, strict=True) if label is not None and not events
    ]
    if empty and margin.compared and method == "wald":
        warn(f"No events where {margin.name!r} is {first_few(empty)}, so those ratios get profile limits.")
    return ratios


def _adjusted(
    source: _Source, margins: list[_Margin], adjust: str | None, method: str, alpha: float
) -> Floats:
    """The same from one model with all the variables."""
    terms = [margin.term for margin in margins if margin.compared]
    blocks = [_blank(margin) for margin in margins]
    if not terms:
        return np.vstack(blocks)
    model = fit(
        f"{source.response} ~ {' + '.join([*terms, adjust.lstrip(' ~')] if adjust else terms)}",
        **source.fit_options,
    )
    limits = np.array(model.conf_int(alpha=alpha, method=method))
    if (infinite := ~np.isfinite(model.params.to_numpy())).any() and method == "wald":
        limits[infinite] = np.asarray(model.conf_int(alpha=alpha, method="profile"))[infinite]
    with np.errstate(over="ignore"):
        found = pd.DataFrame(np.exp(np.column_stack([model.params, limits])), model.params.index)
    # Dropping an aliased column leaves numbers on the columns it was tied to, but they are not adjusted.
    found.loc[model_of(model).estimate.aliasing.any(axis=1)] = np.nan
    for margin, ratios in zip(margins, blocks, strict=True):
        # A level is absent from the model if all its rows miss another variable.
        ratios[margin.compared] = found.reindex(
            [f"{margin.term}[T.{margin.labels[k]}]" for k in margin.compared]
        )
    return np.vstack(blocks)
