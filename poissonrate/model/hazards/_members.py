"""The distinct members of the population that a standardised curve averages over."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, as_floats
from poissonrate._core.frames import column, numbers
from poissonrate._core.messages import first_few, name_rows, warn
from poissonrate.curves.integrals._people import People
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.model._prediction import needed_columns


def read_people(population: pd.DataFrame, names: Sequence[str], weights: Any) -> People:
    """Rows that agree on `names` are one member, and those of no weight are none."""
    values, shares = needed_columns(population, names, "over"), _read_shares(population, weights)
    pattern, example = find_patterns((values[name] for name in values), len(values))
    every = People(values.iloc[example], np.where(shares > 0, pattern, -1), shares, population.index)
    return every.only(every.weights > 0)


def under(people: People, settings: pd.DataFrame) -> pd.DataFrame:
    """The members under each of the settings in turn."""
    size = len(people.values)
    repeated = people.values.iloc[np.tile(np.arange(size), len(settings))]
    fixed = settings.iloc[np.repeat(np.arange(len(settings)), size)].set_axis(repeated.index)
    return pd.concat([repeated, fixed], axis=1)


def without(people: People, lacking: pd.DataFrame) -> People:
    """Leave out, and count, those who lack a value in any of these columns, as a fit does."""
    if not (lost := lacking.to_numpy().any(axis=1)).any():
        return people
    columns = first_few(lacking.columns[lacking.any()])
    if lost.all():
        raise DataError(
            f"Every row of over lacks one of {columns}, so there is nobody to average over. Fill in the "
            "values, or give them in at."
        )
    rows, share = people.index[lost[people.member] & (people.member >= 0)], 100 * people.weights[lost].sum()
    warn(
        f"Left out {name_rows(rows)} of over with missing {columns}, {share:.3g}% of the population. The "
        "curves are averages over the rest. To keep those people, fill in the values."
    )
    return people.only(~lost)


def blame(lacking: pd.DataFrame, settings: pd.DataFrame) -> tuple[Bools, pd.DataFrame]:
    """Which settings are complete; and, by member and column, what is lacking under any of those.

    `lacking` has the rows of `under`. All settings keep the same members, so that they compare.
    """
    gaps = lacking.to_numpy(dtype=bool).reshape(
        len(settings), len(lacking) // len(settings), lacking.shape[1]
    )
    is_set = lacking.columns.isin(settings.columns)
    of_setting, of_member = gaps[..., is_set].any(axis=2), gaps[..., ~is_set].any(axis=2)
    complete = ~((of_setting & ~of_member).any(axis=1) | of_setting.all(axis=1))
    return complete, pd.DataFrame(gaps[complete].any(axis=0), columns=lacking.columns).loc[:, ~is_set]


def _read_shares(population: pd.DataFrame, weights: Any) -> Floats:
    if weights is None:
        return np.ones(len(population))
    given = numbers(column(population, weights, "weights"), weights) if isinstance(weights, str) else weights
    shares = as_floats(given, "weights")
    if shares.shape != (len(population),) or (shares < 0).any() or not 0 < shares.sum() < np.inf:
        raise DataError(
            f"weights must be {len(population):,} numbers, one per row of over: none negative, not all 0."
        )
    return shares.copy()
