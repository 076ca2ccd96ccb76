"""A variable's levels in a table for reading: their order, their labels and the names that choose one."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.band_names import band_labels, shown
from poissonrate._core.dates import looks_like_date
from poissonrate._core.frames import column, plain
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._times import position, read_breaks, read_times
from poissonrate.formula._values import level_label


@dataclass(frozen=True, eq=False)
class Levels:
    """Each row's level, and each level's label, which is None for missing values.

    `keys` holds each level's value in the data, and `starts` its lower limit if it is a band. A table is
    `relabelled` if the labels come from its ``_from`` and ``_to`` columns.
    """

    of_row: Ints
    labels: list[str | None]
    keys: pd.Series
    starts: Floats | None = None
    relabelled: bool = False

    def as_column(self) -> pd.Categorical:
        known = [label for label in self.labels if label is not None]
        return pd.Categorical(np.array(self.labels, dtype=object)[self.of_row], known)

    def find(self, level: Any, name: str) -> int:
        """The level with this label or value; or the band that starts at this number or date."""
        for names in (self.labels, [level_label(key) for key in self.keys]):
            if level_label(level) in names:
                return names.index(level_label(level))
        if self.starts is not None:
            # A band that starts on 1 January also goes by its year, which it misses by hours.
            distance = np.abs(self.starts - _position(level))
            near = 1 / 365.25 if _position(level) > 1500 else 1e-9
            if (distance < near).any():
                return int(np.nanargmin(distance))
        known = [label for label in self.labels if label is not None]
        raise DataError(f"reference: {name!r} has no level {level!r}. The levels are {first_few(known, 12)}.")


def _position(level: Any) -> float:
    if isinstance(level, date | np.datetime64) or (isinstance(level, str) and looks_like_date(level)):
        times = read_times(plain(pd.Series([level])), "reference")
        return float(position(times.values, times.kind)[0])
    with suppress(TypeError, ValueError):
        return float(level) if np.isfinite(float(level)) else np.nan
    return np.nan


def levels_of_cells(cohort: Cohort, cells: pd.DataFrame, name: str) -> Levels:
    """Those of a column or a split scale, in the follow-up's own table."""
    if name not in cohort.breaks:
        return _by_value(column(cells, name, "by"))
    # By the upper limits, since a clock's band of 0 starts where the next one does.
    found, limits = _by_value(cells[f"{name}_to"]), cohort.breaks[name]
    band = np.searchsorted(limits, found.keys.to_numpy()) - 1
    labels, starts = np.take(cohort.band_labels(name), band).tolist(), limits[band]
    return Levels(found.of_row, labels, pd.Series(starts), shown(starts))


def levels_of_rows(frame: pd.DataFrame, name: str) -> Levels:
    """Those of a table's column. Where it has ``_from`` and ``_to``, they decide a row's band."""
    limits = [column(frame, x, "by") for x in (f"{name}_from", f"{name}_to") if x in frame]
    if len(limits) < 2 or any(values.dtype.kind not in "iuf" or values.hasnans for values in limits):
        return _by_value(column(frame, name, "by"))
    band, example = find_patterns(limits, len(frame))
    low, high = (values.iloc[example] for values in limits)
    labels: list[Any] = date_labels(low, high)
    keys = low
    if name in frame:
        own = _by_value(column(frame, name, "by"))
        alike = len(example) == len(own.labels) == len(find_patterns([band, own.of_row], len(frame))[1])
        if alike and not labels:
            return own
        keys = frame[name].iloc[example] if alike else low
    labels = labels or [band_labels(np.array(pair, dtype=float))[0] for pair in zip(low, high, strict=True)]
    return Levels(band, labels, keys, low.to_numpy(dtype=float), relabelled=True)


def date_labels(low: pd.Series, high: pd.Series) -> list[str]:
    """The label of each row's band, if the limits were made from dates; otherwise nothing."""
    if any(values.dtype.kind != "f" or values.hasnans for values in (low, high)):
        return []
    limits = np.union1d(low, high)
    dates = read_breaks(limits, "period", calendar=True).dates if len(limits) > 1 else {}
    if not dates or min(dates) < 1500:
        return []
    band, example = find_patterns([low, high], len(low))
    labels = [band_labels(np.array([low.iloc[k], high.iloc[k]]), dates)[0] for k in example]
    return [labels[k] for k in band]


def _by_value(values: pd.Series) -> Levels:
    level, example = find_patterns([values], len(values))
    keys = values.iloc[example]
    return Levels(level, [None if pd.isna(value) else level_label(value) for value in keys], keys)
