"""Directly standardised rates, and their ratios."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha, exact_limits, normal_quantile
from poissonrate._core.messages import check_choice, count, first_few, warn
from poissonrate._core.pairing import in_band_order, index_bands
from poissonrate._core.results import check_names, estimate_table
from poissonrate.classical._comparisons import one_row
from poissonrate.classical._counts import amounts, check_person_time, positions
from poissonrate.classical._limits import WeightedSum
from poissonrate.classical._standardize_groups import Groups, read_groups
from poissonrate.classical._standards import age_breaks, named_weights
from poissonrate.errors import DataError


def standardized_rate(
    events: Any,
    person_time: Any,
    standard: Any,
    *,
    breaks: Any = None,
    per: float = 1,
    method: str = "gamma",
    alpha: float = 0.05,
    data: Any = None,
    age: str = "age",
    by: str | Sequence[str] = (),
) -> pd.DataFrame:
    """The average of the strata's rates, weighted by a standard population.

    Parameters
    ----------
    events, person_time
        One element per stratum; youngest first, for a named standard. Series indexed by bands, such as
        "5-14", may be in any order, and need no `breaks`. With `data`, the names of its columns.
    standard
        One weight per stratum, on any scale; or ``"who"``, ``"esp2013"``, ``"segi"`` or ``"us2000"``.
    breaks
        For a named standard, the limits of the age bands: see `standard_population`. Eighteen rows
        without `breaks` are 0-4, 5-9, ..., 85 and over.
    per
        The amount of person-time that the rate is stated for.
    method
        ``"gamma"`` (Fay and Feuer's limits, as ``epitools::ageadjust.direct``) or ``"dobson"``.
    alpha
        0.05 gives 95% limits.
    data
        A long table, whose rows are added up by group and band of age; with `breaks`, to those bands.
    age
        Its column of age bands, as labels or lower limits; or the stem of ``age_from`` and ``age_to``.
    by
        Its columns that define groups. A group with no person-time in a band gets NaN, with a warning.

    Returns
    -------
    DataFrame
        One row: ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. With `data`, a row for each
        group, with `by`, ``events`` and ``person_time`` first.

    Examples
    --------
    >>> import poissonrate as pr
    >>> smokers = pr.datasets.doctors().query("smoker == 1")
    >>> ages = [35, 45, 55, 65, 75, 85]
    >>> pr.standardized_rate(smokers.deaths, smokers.pyears, "esp2013", breaks=ages, per=1000).round(2)
       estimate  std_error  conf_low  conf_high
    0      7.15       0.32      6.54       7.81
    """
    check_choice(method, "method", ["gamma", "dobson"])
    alpha, per = check_alpha(alpha), as_positive(per, "per")
    about: dict[str, Any] = {"quantity": "standardized_rate", "per": per, "method": method, "alpha": alpha}
    if data is not None:
        groups = read_groups(data, events, person_time, age, as_names(by), standard, breaks)
        return _by_group(groups, standard, breaks, about)
    if as_names(by) or isinstance(events, str | pd.DataFrame):
        raise DataError(
            "For a long table, name its columns and pass it as data=, as in "
            'standardized_rate("events", "person_time", "esp2013", data=table, by="sex").'
        )
    (observed, time), weights = _read(standard, breaks, events=events, person_time=person_time)
    row = _estimate(observed, time, weights * per, method, alpha)
    if method == "dobson" and not row[0]:
        warn("There are no events, so there are no Dobson limits and the gamma ones are given.")
        about["method"] = "gamma"
    return one_row(*row, **about)


def _estimate(
    events: Floats, person_time: Floats, weights: Floats, method: str, alpha: float
) -> tuple[float, float, float, float]:
    rate = _average(events, person_time, weights, "person_time")
    dobson = method == "dobson" and rate.value
    low, high = _dobson(rate, events[weights > 0], alpha) if dobson else rate.gamma_limits(alpha)
    return rate.value, np.sqrt(rate.variance), low, high


def _by_group(groups: Groups, standard: Any, breaks: Any, about: dict[str, Any]) -> pd.DataFrame:
    keys, strata, events, time = groups
    weights = _read(standard, breaks, events=pd.Series(events.sum(axis=0), strata))[1] * about["per"]
    gaps = (time == 0) & (weights > 0)
    rows = np.full((len(keys), 4), np.nan)
    for k in np.flatnonzero(~gaps.any(axis=1)):
        rows[k] = _estimate(events[k], time[k], weights, about["method"], about["alpha"])
    if (empty := np.flatnonzero(gaps.any(axis=1))).size:
        places = (
            ", ".join([*(f"{name}={keys[name].iloc[k]}" for name in keys), f"age {strata[gaps[k].argmax()]}"])
            for k in empty[:5]
        )
        warn(
            f"The rate is NaN in {count(len(empty), 'group')} with no person-time in a band that the "
            f"standard gives weight: {'; '.join(places)}{'; ...' * (len(empty) > 5)}. Use wider bands, or a "
            "narrower range of ages."
        )
    if about["method"] == "dobson" and (none := rows[:, 0] == 0).any():
        warn(f"There are no events in {count(none.sum(), 'group')}, so the gamma limits are given there.")
    check_names(keys, ("events", "person_time"))
    totals = keys.assign(events=events.sum(axis=1), person_time=time.sum(axis=1))
    return estimate_table(totals, *rows.T, kind="estimates", groups=list(keys), **about)


def _dobson(rate: WeightedSum, events: Floats, alpha: float) -> tuple[float, float]:
    """R + √(V/D) (L − D), for each exact limit L of the total count D."""
    total = events.sum(keepdims=True)
    low, high = (
        rate.value + np.sqrt(rate.variance / total) * (x - total) for x in exact_limits(total, alpha)
    )
    return max(float(low[0]), 0.0), float(high[0])


def standardized_rate_ratio(
    events: Any,
    person_time: Any,
    ref_events: Any,
    ref_person_time: Any,
    standard: Any,
    *,
    breaks: Any = None,
    method: str = "f",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The ratio of two independent populations' rates, each standardised to the same weights.

    Parameters
    ----------
    events, person_time, ref_events, ref_person_time
        One element per stratum. The reference must not contain the other population.
    standard, breaks
        As in `standardized_rate`.
    method
        ``"f"`` (the counterpart of the gamma limits; exact for one stratum) or ``"wald"`` (on the log
        scale).
    alpha
        0.05 gives 95% limits.

    Returns
    -------
    DataFrame
        One row: ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.standardized_rate_ratio([12, 40], [900, 1100], [5, 20], [1000, 800], [3, 1]).round(2)
       estimate  std_error  conf_low  conf_high
    0      1.91       0.53      1.05        3.5
    """
    check_choice(method, "method", ["f", "wald"])
    alpha = check_alpha(alpha)
    given = {"events": events, "person_time": person_time}
    given |= {"ref_events": ref_events, "ref_person_time": ref_person_time}
    (d1, y1, d0, y0), weights = _read(standard, breaks, **given)
    top, bottom = _average(d1, y1, weights, "person_time"), _average(d0, y0, weights, "ref_person_time")
    if top.value and bottom.value:
        estimate, log_error = top.value / bottom.value, np.sqrt(1 / top.shape + 1 / bottom.shape)
    else:
        estimate, log_error = np.inf if top.value else 0.0 if bottom.value else np.nan, np.nan
        if np.isnan(estimate):
            warn("Neither population has events, so the ratio is NaN, with limits of 0 and infinity.")
        elif method == "wald":
            warn("One population has no events, so there are no Wald limits and the F ones are given.")
        method = "f"
    if method == "wald":
        low, high = estimate * np.exp(normal_quantile(alpha) * log_error * np.array([-1, 1]))
    else:
        low = _f_limit(top, bottom, alpha) if top.value else 0.0
        high = 1 / _f_limit(bottom, top, alpha) if bottom.value else np.inf
    about = {"quantity": "standardized_rate_ratio", "method": method, "alpha": alpha}
    return one_row(estimate, estimate * log_error, low, high, **about)


def _f_limit(top: WeightedSum, bottom: WeightedSum, alpha: float) -> float:
    """The lower limit: the α/2 quantile of a ratio of two gammas, with one more event in the denominator."""
    more = bottom.plus_one()
    return float(top.value / more.value * special.fdtri(2 * top.shape, 2 * more.shape, alpha / 2))


def _read(standard: Any, breaks: Any, **named: Any) -> tuple[list[Floats], Floats]:
    """The data's arrays, and weights that sum to 1."""
    strata = len(
        amounts(**{name: np.asarray(x) if isinstance(x, pd.Series) else x for name, x in named.items()})[0]
    )
    if isinstance(standard, str):
        limits = age_breaks(standard, breaks, list(named.values()), strata)
        return amounts(**in_band_order(named, limits)), named_weights(standard, limits, strata)
    if breaks is not None:
        raise DataError("breaks regroups a named standard. With weights of your own, leave it out.")
    standard = pd.Series(standard) if isinstance(standard, Mapping) else standard
    *arrays, weights = amounts(**named, standard=standard)
    _check_unlabelled_weights(named["events"], standard)
    if np.size(standard) != strata or not weights.any():
        raise DataError(f"standard must give one weight for each of the {strata} strata, not all of them 0.")
    return arrays, weights / weights.sum()


def _check_unlabelled_weights(events: Any, standard: Any) -> None:
    """Weights are written youngest first, whereas groupby() sorts labels as text."""
    bands = index_bands(events)
    if bands is None or (isinstance(standard, pd.Series) and not isinstance(standard.index, pd.RangeIndex)):
        return
    if len(set(bands.low)) == len(bands.low) and (np.diff(bands.low) < 0).any():
        warn(
            f"The bands of events are not in order of age ({first_few(events.index)}), and the weights are "
            "paired with them by position. Give standard as a Series indexed by the same bands."
        )


def _average(events: Floats, person_time: Floats, weights: Floats, name: str) -> WeightedSum:
    check_person_time(events, person_time, name)
    used = weights > 0
    if (unknown := used & (person_time == 0)).any():
        raise DataError(
            f"{name} is 0 at {positions(unknown)}, so the rate there is unknown, yet the standard gives it "
            "weight. Pool those strata with their neighbours, or standardise over a narrower range."
        )
    return WeightedSum.of(events[used], weights[used] / person_time[used])
