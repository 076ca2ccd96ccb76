"""A table of rates as it was given, before it is known what it will be matched with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, as_positive
from poissonrate._core.frames import as_frame, as_names, column, numbers
from poissonrate._core.labels import read_bands
from poissonrate._core.messages import name_rows
from poissonrate.errors import DataError
from poissonrate.reference._plausibility import check_rate_name

_TIME_NAMES = ("age", "period", "year", "time", "duration", "calendar", "date")


@dataclass(frozen=True, eq=False)
class Published:
    """One row for each rate. `keys` has the other columns, and `rates` is per unit of person-time.

    `renamed` has the name that a key had in the user's table, where `on` gave it another.
    """

    keys: pd.DataFrame
    rates: Floats
    per: float
    on: list[str] | None
    extrapolate: list[str]
    renamed: Mapping[str, str]

    @classmethod
    def read(cls, table: Any, rate: Any, per: float, on: Any, extrapolate: Any) -> "Published":
        frame, per = as_frame(table, "reference"), as_positive(per, "per")
        covariate, columns = _rate_columns(rate)
        rates = np.concatenate([_read_rates(frame, name) for name in columns.values()])
        if frame.empty:
            raise DataError("The reference has no rows.")
        keys = frame.drop(columns=list(columns.values()))
        if isinstance(on, Mapping):
            keys = _renamed(keys, on)
        if covariate in keys:
            raise DataError(f"The reference has a column {covariate!r} already, so name one column in rate=.")
        keys = pd.concat([keys.assign(**{covariate: x}) for x in columns]) if covariate else keys.copy()
        names = None if on is None else as_names([*as_names(on), *[covariate] * bool(covariate)])
        pairs = on.items() if isinstance(on, Mapping) else ()
        renamed = {ours: theirs for ours, theirs in pairs if ours != theirs}
        return cls(keys, rates / per, per, names, as_names(extrapolate), renamed)

    @property
    def names(self) -> list[str]:
        """The columns that could be matched, with ``age_from`` and ``age_to`` as ``age``."""
        return list(dict.fromkeys(stem(name) for name in self.keys))

    def looks_like_scale(self, name: str) -> bool:
        """For data that do not declare their time scales."""
        if f"{name}_from" in self.keys or name in self.extrapolate:
            return True
        if name not in self.keys or name.casefold() not in _TIME_NAMES:
            return False
        values = column(self.keys, name, "reference")
        return values.dtype.kind != "O" or any(read_bands([label]) for label in values.unique())


def stem(name: object) -> str:
    return str(name).removesuffix("_from").removesuffix("_to")


def _renamed(keys: pd.DataFrame, on: Mapping[str, str]) -> pd.DataFrame:
    for theirs in on.values():
        if f"{theirs}_from" not in keys:
            column(keys, theirs, "on")
    names = {f"{theirs}{end}": f"{ours}{end}" for ours, theirs in on.items() for end in ("", "_from", "_to")}
    return keys[[name for name in keys if name in names]].rename(columns=names)


def _rate_columns(rate: Any) -> tuple[str, dict[Any, Any]]:
    """The covariate that tells several columns of rates apart, and the column for each of its levels."""
    covariate = "sex"
    if isinstance(rate, Mapping) and len(rate) == 1 and isinstance(next(iter(rate.values())), Mapping | list):
        ((covariate, rate),) = rate.items()
    if isinstance(rate, list | tuple):
        rate = {name: name for name in rate}
    if not isinstance(rate, Mapping):
        return "", {None: rate}
    if not rate:
        raise DataError('rate must name a column, or one for each sex, as in {"F": "Female", "M": "Male"}.')
    return covariate, dict(rate)


def _read_rates(frame: pd.DataFrame, name: Any) -> Floats:
    rates = numbers(column(frame, name, "rate"), name)
    if (wrong := (rates < 0) | np.isinf(rates)).any():
        raise DataError(
            f"The rate {name!r} is negative or infinite in {name_rows(frame.index[wrong])}. Correct those "
            "rows, or make them missing."
        )
    check_rate_name(name)
    return rates
