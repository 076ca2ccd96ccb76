"""A long table as events and person-time by group and stratum of age."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints, as_breaks
from poissonrate._core.frames import as_frame, column, numbers, select
from poissonrate._core.labels import read_bands
from poissonrate._core.messages import count, first_few, name_rows, warn
from poissonrate.classical._counts import amount
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.reference._limits import read_limits


class Groups(NamedTuple):
    """Events and person-time, of shape (groups, strata). `strata` labels those, youngest first."""

    keys: pd.DataFrame
    strata: pd.Index
    events: Floats
    person_time: Floats


def read_groups(
    data: Any, events: Any, person_time: Any, age: str, by: Sequence[str], standard: Any, breaks: Any
) -> Groups:
    """Add up the rows of each group and stratum."""
    frame = as_frame(data)
    if levels := [name for name in frame.index.names if name in (age, *by) and name not in frame]:
        frame = frame.reset_index(levels)
    if frame.empty:
        raise DataError("data has no rows.")
    if age in by:
        raise DataError(f"The rate is averaged over {age!r}, so leave that out of by.")
    counts = [
        amount(numbers(column(frame, name, role), name), repr(name))
        for role, name in (("events", events), ("person_time", person_time))
    ]
    stratum, strata = _strata(frame, age, standard, breaks)
    if (outside := stratum < 0).any():
        warn(
            f"Left out {name_rows(frame.index[outside])} with {count(counts[0][outside].sum(), 'event')}, "
            f"whose {age!r} is outside the breaks. Widen the breaks to keep them."
        )
    keys = select(frame, by, "by")
    group, example = find_patterns((keys[name] for name in by), len(frame))
    cell, shape = (group * len(strata) + stratum)[~outside], (len(example), len(strata))
    observed, time = (
        np.bincount(cell, x[~outside], np.prod(shape)).reshape(shape).astype(float) for x in counts
    )
    return Groups(keys.iloc[example], strata, observed, time)


def _strata(frame: pd.DataFrame, age: str, standard: Any, breaks: Any) -> tuple[Ints, pd.Index]:
    """Each row's stratum, or -1; and the strata's labels."""
    if f"{age}_from" not in frame and not isinstance(standard, str):
        values = column(frame, age, "age")
        stratum, example = find_patterns([values], len(frame))
        levels = pd.Index(values.iloc[example].tolist(), name="age")
        labels = pd.Series(standard).index if isinstance(standard, Mapping | pd.Series) else pd.RangeIndex(0)
        if not isinstance(labels, pd.RangeIndex) and labels.is_unique and levels.isin(labels).all():
            return labels.get_indexer(levels)[stratum], labels
        if isinstance(values.dtype, pd.CategoricalDtype) and not levels.hasnans and not read_bands(levels):
            return stratum, levels
    low, high, _ = read_limits(frame, age, "table", dates=False)
    if breaks is not None:
        return _pooled(np.maximum(low, 0), high, as_breaks(breaks), age)
    stratum, example = find_patterns([low, high], len(frame))
    low, high = low[example], high[example]
    if np.isnan(high).all() and f"{age}_from" not in frame:
        return stratum, pd.Index(low, name="age")
    high = np.where(np.isnan(high), np.append(low[1:], np.inf), high)
    if (shared := high[:-1] > low[1:]).any():
        raise DataError(
            f"The table's bands of {age!r} overlap at {first_few(low[1:][shared])}. Remove rows of totals, "
            "or pool the rows to common bands."
        )
    return stratum, pd.IntervalIndex.from_arrays(low, high, closed="left")


def _pooled(low: Floats, high: Floats, breaks: Floats, age: str) -> tuple[Ints, pd.Index]:
    band = np.searchsorted(breaks, low, side="right") - 1
    following = np.append(breaks, np.inf)[band + 1]
    # An open band may be closed at any age.
    if (across := (high > following) & ~(np.isinf(high) & (band == len(breaks) - 2))).any():
        raise DataError(
            f"The table's band of {age!r} from {first_few(np.unique(low[across]))} crosses a break. Give "
            "breaks that are limits of its bands, or leave them out."
        )
    return np.where(band < len(breaks) - 1, band, -1), pd.IntervalIndex.from_breaks(breaks, closed="left")
