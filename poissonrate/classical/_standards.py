"""The standard populations, and their regrouping to other age bands."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_breaks
from poissonrate._core.messages import check_choice, first_few, warn
from poissonrate._core.pairing import index_bands
from poissonrate.errors import DataError


class _Standard(NamedTuple):
    """The lower limits of the bands, the last of which is open, and the people in each."""

    ages: tuple[int, ...]
    people: tuple[int, ...]


# fmt: off
_STANDARDS = {
    # The published percentages sum to 100.035.
    "who": _Standard(
        tuple(range(0, 101, 5)),
        (8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210, 1520, 910,
         440, 150, 40, 5),
    ),
    "esp2013": _Standard(
        (0, 1, *range(5, 96, 5)),
        (1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000,
         2500, 1500, 800, 200),
    ),
    "segi": _Standard(
        tuple(range(0, 86, 5)),
        (12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000, 6000, 5000, 4000, 4000, 3000, 2000, 1000,
         500, 500),
    ),
    "us2000": _Standard(
        (0, 1, *range(5, 86, 5)),
        (13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454, 38793,
         34264, 31773, 26999, 17842, 15508),
    ),
}
# fmt: on
_USUAL_AGES = tuple(range(0, 86, 5))
_END_OF_LIFE = 100


def standard_population(name: str, *, breaks: Any = None) -> pd.DataFrame:
    """A standard population, in its own age bands or regrouped to yours.

    Parameters
    ----------
    name
        ``"who"`` (world, 2000-2025), ``"esp2013"`` (European), ``"segi"`` (world, 1960) or ``"us2000"``
        (the standard million).
    breaks
        The limits of your bands, each a limit of the standard's; end with ``inf`` for an open band. Ages
        outside them are left out, which gives a truncated standard.

    Returns
    -------
    DataFrame
        ``age_from``, ``age_to``, ``population`` and ``weight``, which sums to 1.

    Examples
    --------
    >>> import poissonrate as pr
    >>> pr.standard_population("esp2013", breaks=[0, 15, 65, float("inf")])
       age_from  age_to  population  weight
    0       0.0    15.0       16000   0.160
    1      15.0    65.0       64500   0.645
    2      65.0     inf       19500   0.195
    """
    check_choice(name, "The standard", list(_STANDARDS))
    ages, people = _STANDARDS[name]
    own = np.array([*ages, np.inf])
    limits = own if breaks is None else as_breaks(breaks)
    # Follow-up is often split up to an age, such as 110, that stands for the end of life.
    closes = limits[-1] > ages[-1] and limits[-1] >= _END_OF_LIFE
    wanted = np.append(limits[:-1], np.inf) if closes else limits
    if (inside := ~np.isin(wanted, own)).any():
        raise DataError(
            f"The {name} standard cannot be divided at age {first_few(wanted[inside])}: its bands start at "
            f"{first_few(ages, 3)}, {ages[-1]}, and the last is open. Pool your bands to those limits, or "
            "pass weights of your own."
        )
    population = np.diff(np.cumsum([0, *people])[np.searchsorted(own, wanted)])
    return pd.DataFrame(
        {
            "age_from": limits[:-1],
            "age_to": limits[1:],
            "population": population,
            "weight": population / population.sum(),
        }
    )


def age_breaks(name: str, breaks: Any, arguments: Sequence[Any], bands: int) -> Floats:
    """The limits of the data's bands: those given, those in an argument's index, or the customary ones."""
    check_choice(name, "standard", list(_STANDARDS))
    if breaks is not None:
        return as_breaks(breaks)
    for values in arguments:
        if (labelled := index_bands(values)) and (not labelled.bare or _are_lower_limits(labelled.low)):
            return breaks_of(labelled.low, labelled.ends(), "The bands in the index")
    return np.array([*_assumed_ages(name, bands), np.inf])


def _are_lower_limits(ages: Floats) -> bool:
    """Ages that run from birth to an open band; others might be midpoints, or stop anywhere."""
    return bool(ages.min() == 0 and ages.max() >= 75 and (ages[ages != 1] % 5 == 0).all())


def breaks_of(low: Floats, high: Floats, name: str) -> Floats:
    """The breaks of age bands that follow each other. A last band without an end is open."""
    order = np.argsort(low)
    low, high = np.maximum(low[order], 0), np.nan_to_num(high[order], nan=np.inf, posinf=np.inf)
    if (apart := high[:-1] != low[1:]).any():
        at = apart.argmax()
        raise DataError(
            f"{name} leave a gap or overlap: one ends at {high[at]:g}, and the next starts at "
            f"{low[at + 1]:g}. Give each age one band. Ages 0 to 4 are the band from 0 to 5."
        )
    return np.append(low, high[-1])


def named_weights(name: str, breaks: Floats, bands: int) -> Floats:
    """A named standard's weights for data with this many bands."""
    weights: Floats = standard_population(name, breaks=breaks)["weight"].to_numpy()
    if len(weights) != bands:
        raise DataError(
            f"breaks gives {len(weights)} age bands, but the data have {bands} rows. Give one row per band, "
            "youngest first, and one more break than rows; end with inf for an open band."
        )
    return weights


def _assumed_ages(name: str, bands: int) -> tuple[int, ...]:
    if bands == len(_USUAL_AGES):
        return _USUAL_AGES
    # The European standard is mostly used in a shortened form that ends at 90.
    layouts = [_STANDARDS[name].ages, *([tuple(range(0, 91, 5))] if name == "esp2013" else [])]
    for ages in layouts:
        if len(ages) == bands:
            warn(
                f"The {bands} rows are taken to be the age bands that start at {first_few(ages, 3)}, "
                f"{ages[-1]}. Pass breaks= to confirm or correct that."
            )
            return ages
    raise DataError(
        f"The ages of the {bands} rows are needed to apply the {name} standard. Pass their limits, as in "
        "breaks=[35, 45, 55, 65]."
    )
