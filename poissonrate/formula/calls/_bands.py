"""Numbers to bands: R's cut, and band, which follows the rules of follow-up."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_breaks, as_floats
from poissonrate._core.band_names import band_labels
from poissonrate.formula._sample import Sample, State, whole
from poissonrate.formula._values import Factor, level_label
from poissonrate.formula.calls._calendar import calendar_breaks
from poissonrate.formula.calls._dates import date_text, from_days, is_date
from poissonrate.formula.calls._vectors import combine, single

_MOST_BANDS = 1_000_000


def learn_cut(
    sample: Sample,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: Any = None,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> State:
    """As in R, bands of dates are closed on the left unless `right` is given, and go by their first day."""
    if isinstance(breaks, str):
        if right or not sample.complete:
            raise ValueError("with right=TRUE, or on follow-up, give the dates of the breaks")
        breaks, dated, by_date = calendar_breaks(sample.column(), breaks), True, True
    elif np.size(breaks) == 1:
        low, high = sample.values().min(), sample.values().max()
        breaks = np.linspace(low, high, whole(np.ravel(breaks).tolist()[0], "the number of bands", 2) + 1)
        # The events need not reach as far as the other rows do.
        margin = (high - low) / 1000 if sample.complete else np.inf
        breaks[[0, -1]] += [-margin, margin]
        dated, by_date = is_date(sample.column()), False
    else:
        given, breaks = breaks, sample.places(breaks)
        dated = by_date = breaks is not given and is_date(sample.column())
    limits = _limits(np.sort(as_floats(breaks, "breaks")))
    right = not dated if right is None else bool(right)
    if labels is None:
        starts = map(date_text, from_days(limits[:-1])) if by_date else None
        labels = starts or _cut_labels(limits, right, include_lowest, int(dig_lab))
    labels = False if single(labels) is False else _checked(labels, limits)
    state = {"breaks": limits.tolist(), "labels": labels, "right": right, "closed": bool(include_lowest)}
    return state | {"ordered": True} if ordered_result else state


def _limits(breaks: Any) -> Floats:
    """Each band gets a label before the empty ones are dropped, and millions would take minutes."""
    limits = as_breaks(breaks)
    if len(limits) > _MOST_BANDS + 1:
        raise ValueError(f"there are more than {_MOST_BANDS:,} bands; use wider ones")
    return limits


def _cut_labels(limits: Floats, right: bool, closed: bool, least: int) -> list[str]:
    digits = next((d for d in range(least, 17) if len({f"{b:.{d}g}" for b in limits}) == len(limits)), 17)
    texts = [_r_number(limit, digits) for limit in limits]
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if closed:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return labels


def _checked(labels: Any, limits: Floats) -> list[str]:
    texts = [level_label(label) for label in combine(labels)]
    if not len(texts) == len(set(texts)) == len(limits) - 1:
        raise ValueError(f"{len(limits) - 1} bands need as many different labels")
    return texts


def _r_number(value: float, digits: int) -> str:
    """As R labels a break, except that a whole number such as a year is written out."""
    return level_label(value) if value.is_integer() else f"{value:.{digits}g}".replace("inf", "Inf")


def learn_band(sample: Sample, breaks: Any, labels: Any = None) -> State:
    places = sample.places(breaks)
    limits = _limits(places)
    if labels is None and places is not breaks and is_date(sample.column()):
        labels = [f"({a}, {b}]" for a, b in pairwise(map(date_text, from_days(limits)))]
    labels = _checked(band_labels(limits) if labels is None else labels, limits)
    return {"breaks": limits.tolist(), "labels": labels, "right": True, "closed": True, "slack": 1e-13}


def banded(
    x: pd.Series,
    breaks: list[float],
    labels: Any,
    right: bool,
    closed: bool,
    slack: float = 0,
    ordered: bool = False,
) -> Any:
    """The band of each value; `closed` takes in the outermost break, and `slack` is a relative tolerance."""
    values, limits = x.to_numpy(), np.asarray(breaks)
    room = slack * np.abs(np.where(np.isfinite(limits), limits, 0))
    band = np.searchsorted(limits + room, values, side="left" if right else "right") - 1
    if closed and right:
        band[(band < 0) & (values >= limits[0] - room[0])] = 0
    elif closed:
        band[values == limits[-1]] = len(limits) - 2
    band[band >= len(limits) - 1] = -1
    if labels is False:
        return pd.Series(np.where(band < 0, np.nan, band + 1), index=x.index)
    bands = pd.Series(pd.Categorical.from_codes(band, labels, ordered), index=x.index)
    return Factor(bands, contrast="Poly" if ordered else "Treatment", ranked=ordered)


def learn_interval(
    sample: Sample, vec: Any, rightmost_closed: Any = False, all_inside: Any = False, left_open: Any = False
) -> State:
    """R's findInterval, whose breaks may repeat."""
    limits = np.atleast_1d(as_floats(sample.places(vec), "breaks"))
    if np.isnan(limits).any() or (limits[1:] < limits[:-1]).any():
        raise ValueError("breaks must increase")
    flags = {"closed": bool(rightmost_closed), "inside": bool(all_inside), "right": bool(left_open)}
    return {"breaks": limits.tolist(), **flags}


def interval(x: pd.Series, breaks: list[float], closed: bool, inside: bool, right: bool) -> pd.Series:
    """How many breaks each value has reached or, with `right`, passed."""
    values, last = x.to_numpy(), len(breaks) - 1
    found = np.searchsorted(breaks, values, side="left" if right else "right")
    if closed:
        found[values == breaks[0 if right else last]] = 1 if right else last
    if inside:
        found = np.where(found == 0, 1, np.minimum(found, last))
    return pd.Series(np.where(np.isnan(values), np.nan, found), index=x.index)
