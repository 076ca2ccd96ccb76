"""Signs that a reference's numbers are not what they are taken for: rates, and lower limits, in one unit."""

import re

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.calendar import DAYS_PER_YEAR, could_be_years
from poissonrate._core.intervals import exact_limits
from poissonrate._core.messages import amount, count, first_few, warn
from poissonrate.errors import DataError
from poissonrate.reference._limits import Limits

OLDEST = 150
_CONVERT = "Convert a probability q of dying in a band with pr.convert.risk_to_rate(q, width)"
_LIFE_TABLE_COLUMNS = r"n?[qpld]\W?x\W?|e\W?x\W?"
_PROBABILITIES = r"(.*[\W_])?(q|n?[qp]x|prob|probability|risk|surv|survival)([\W_].*)?"


def is_age(scale: str) -> bool:
    return scale.casefold() == "age"


def check_rate_name(name: object) -> None:
    """A life table has several columns, and only m(x) holds rates."""
    if re.fullmatch(_LIFE_TABLE_COLUMNS, str(name), re.IGNORECASE):
        raise DataError(
            f"In a life table, {name!r} is not a rate; the rates are in 'mx'. {_CONVERT}. If the column does "
            "hold rates, rename it."
        )
    if re.fullmatch(_PROBABILITIES, str(name), re.IGNORECASE):
        warn(
            f"{name!r} is taken as a rate, but is named like a probability. {_CONVERT}, or rename the column."
        )


def check_rates_by_age(rates: Floats, ages: Floats) -> None:
    """Probabilities of dying reach exactly 1 in the last band; those of surviving start near 1 and fall."""
    known = ~np.isnan(rates)
    rates, ages = rates[known], ages[known]
    if len(set(ages)) < 3 or rates.max() > 1:
        return
    oldest = ages == ages.max()
    if (rates[oldest] == 1).all() and (rates[~oldest] < 1).all() and rates.min() < 0.1:
        warn(
            "The reference's rates end at exactly 1, as a life table's probabilities of dying do. Use its "
            f"death rates, m(x). {_CONVERT}."
        )
    elif (rates[ages == ages.min()] > 0.8).all() and rates[oldest].max() < rates[ages == ages.min()].min():
        warn(
            "The reference's rates start near 1 and fall with age, as probabilities of surviving do. Convert "
            "such a probability p with pr.convert.risk_to_rate(1 - p, width)."
        )


def check_lower_limits(low: Floats, scale: str) -> None:
    """Doubt a column that is only assumed to hold lower limits."""
    values = np.unique(low[np.isfinite(low)])
    if len(values) < 2:
        return
    width = float(np.median(np.diff(values)))

    def mostly(remainder: float, modulus: float) -> bool:
        return bool(np.isclose(values % modulus, remainder).mean() > 0.6)

    remedy = f"Give the lower limits; if these are they, name the column '{scale}_from'."
    opening = (
        f"The reference's {scale!r} ({first_few(values)}) is taken as the bands' lower limits, but looks"
    )
    if width >= 1 and mostly(0.5, 1):
        if is_age(scale):
            raise DataError(f"{opening} like their midpoints. {remedy}")
        warn(f"{opening} like their midpoints. {remedy}")
    elif width % 5 == 0 and mostly(4, 5):
        warn(f"{opening} like their last years. {remedy}")
    elif is_age(scale) and width == 5 and mostly(2, 5):
        warn(f"{opening} like their midpoints. {remedy}")


def check_unit(limits: Limits, scale: str, reach: float, *, in_years: bool) -> None:
    """Compare a scale's bands with `reach`, the greatest value on it that rates are wanted for."""
    top = float(limits.low.max())
    remedy = f"Convert the reference's {scale!r} to years, and its rates to rates per year."
    if in_years and limits.unit in ("day", "week", "month"):
        raise DataError(f"The reference's {scale!r} is in {limits.unit}s, but time is in years. {remedy}")
    if reach <= OLDEST < top and not could_be_years(limits.low):
        clash = f"The reference's {scale!r} runs to {amount(top)}, as if in days or months, but"
        if in_years:
            raise DataError(f"{clash} time is in years. {remedy}")
        if top > 4 * OLDEST and is_age(scale):
            warn(f"{clash} the data's only to {amount(reach)}. Use one unit, or drop later bands.")
    elif is_age(scale) and 0 < top <= OLDEST < reach / 2:
        warn(
            f"The data's {scale!r} runs to {amount(reach)}, as if in days or months, but the reference's "
            f"last band starts at {amount(top)}. Put both in one unit, and the rates too."
        )


def check_level(observed: float, expected: float, person_time: float, rates: Floats, in_years: bool) -> None:
    """Doubt the unit of the rates where the events are out of all proportion to those expected."""
    low, high = (float(limit[0]) for limit in exact_limits(np.array([float(observed)]), 0.05))
    totals = f"The reference predicts {count(expected, 'event')} where there were {amount(observed)}."
    factor = 10 if in_years and expected > 2 * person_time else 20 if observed >= 10 else 50
    # The highest rate of a human life table, if stated per day.
    daily = 0.05 < np.nanmax(rates) * DAYS_PER_YEAR < 5
    if expected > factor * high:
        warn(
            f"{totals} If its rates are per 1,000 or 100,000, say so with per=. They must also be for the "
            "same event, and in the data's unit of time."
        )
    elif expected and low > (100 if daily else 800) * expected:
        warn(
            f"{totals} Check that per= is the person-time that its rates are stated for, in the data's unit "
            "of time: for rates per day and time in years, per=1 / 365.25."
        )
