"""The causes that an estimator is asked for, and the events and person-time of follow-up or a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import as_frame, column, numbers
from poissonrate._core.messages import count, name_rows, warn
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._events import choose_causes
from poissonrate.followup._followup import FollowUp
from poissonrate.followup._records import Records
from poissonrate.followup._times import length, read_times
from poissonrate.followup.person_time._walk import walk
from poissonrate.reference._lookup import Reference


def chosen_causes(cohort: Cohort, cause: Any) -> list[Any]:
    """The follow-up's own labels for one cause or several; all of them if `cause` is None."""
    return [cohort.causes[code - 1] for code in choose_causes(cohort.causes, cause)]


def count_events(cohort: Cohort, cells: pd.DataFrame, causes: list[Any]) -> Floats:
    """The events of these causes in each cell of the follow-up's table."""
    columns = [f"events_{label}" for label in causes] if len(cohort.causes) > 1 else ["events"]
    return np.asarray(cells[columns].sum(axis=1), dtype=float)


def in_bands(cohort: Cohort, lines: Records, names: Sequence[str]) -> Iterator[Records]:
    """The lines in parts that keep to one band of each split scale in `names`.

    The parts' data hold that band's lower limit, under the scale's name.
    """
    grid = Grid({name: cohort.breaks[name] for name in names if name in cohort.breaks})
    if not grid.shape and len(lines) and lines.duration.all():
        yield lines
        return
    for line, cell, begin, end in walk(lines, grid):
        parts = lines.take(line).between(begin, end)
        limits = {scale: grid.breaks[scale][band] for scale, band in grid.bands(cell).items()}
        yield replace(parts, data=parts.data.assign(**limits)).take((parts.duration > 0) | (parts.cause > 0))


def columns_for(cohort: Cohort, names: Sequence[str], reference: Reference | None) -> list[str]:
    """The columns that are needed to group by `names`, and to look up reference rates."""
    own = [name for name in names if name not in cohort.breaks]
    return list(dict.fromkeys([*own, *(reference.covariates if reference else ())]))


def check_arguments(
    data: Any, events: str | None, person_time: str | None, cause: Any, variance: Any
) -> None:
    """Refuse the arguments that are for the other kind of data."""
    if isinstance(data, FollowUp):
        if events is not None or person_time is not None:
            raise DataError(
                "A FollowUp knows its events and person-time. Leave out events= and person_time=."
            )
    elif cause is not None:
        raise DataError("cause applies to a FollowUp. For a table, name that cause's column in events=.")
    elif variance == "robust":
        raise DataError('variance="robust" needs to know whose events are whose. Pass a FollowUp with id=.')


def read_counts(
    data: Any, events: str, person_time: str, *, instant: bool = False
) -> tuple[pd.DataFrame, Floats, Floats]:
    """A table's usable rows, with their events and person-time. `instant` allows events without any."""
    frame = as_frame(data)
    observed = numbers(column(frame, events, "events"), events)
    lived = column(frame, person_time, "person_time")
    if lived.dtype.kind == "m":
        time = length(read_times(lived, person_time).values, "durations")
    else:
        time = numbers(lived, person_time)
    faults = {
        f"{events!r} is not a count": (observed < 0) | np.isinf(observed) | (np.floor(observed) < observed),
        f"{person_time!r} is negative or infinite": (time < 0) | np.isinf(time),
        f"There are events but no {person_time!r}": (observed > 0) & (time == 0) & (not instant),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise DataError(f"{fault} in {name_rows(frame.index[wrong])}. Correct or remove those rows.")
    if not (kept := (time + observed > 0)).all():
        lost = count(float(np.nansum(observed[~kept])), "event")
        warn(
            f"Left out {name_rows(frame.index[~kept])} with {lost}, "
            f"where {person_time!r} is 0 or missing, or {events!r} is missing."
        )
    return frame[kept], observed[kept], time[kept]
