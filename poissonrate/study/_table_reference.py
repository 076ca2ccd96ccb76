"""A table beside reference rates, or beside a column of the events that they predict."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import numbers
from poissonrate._core.messages import name_rows
from poissonrate.errors import DataError
from poissonrate.study._study import Comparison, KnownRates
from poissonrate.study._table_study import TableStudy

# From rows, their events and person-time, and the columns that are no keys: the reference and each row's
# rate.
LookUp: TypeAlias = Callable[[pd.DataFrame, Floats, Floats, Collection[str]], tuple[KnownRates, Floats]]


def with_reference(study: TableStudy, look_up: LookUp | None) -> TableStudy:
    counts, name, denominator, reference = study.used, study.options.expected, study.denominator, None
    if denominator.columns == [name] and not denominator.logged and study.options.person_time is None:
        size = study.size._replace(person_time=np.nan)
        study = replace(study, denominator=replace(denominator, kind="expected"), size=size)
    elif denominator.kind == "expected":
        raise DataError(
            f"{denominator.label} holds expected events already. Give person-time beside expected=."
        )
    if look_up:
        time = counts.person_time * denominator.per
        reference, rates = look_up(study.source.iloc[study.positions], counts.events, time, study.outcome)
        expected = rates * time
    else:
        expected = numbers(counts.frame[name], name)
    if (wrong := ~((expected >= 0) & (expected < np.inf))).any():
        raise DataError(
            f"The expected events are negative, infinite or missing in "
            f"{name_rows(counts.frame.index[wrong])}. "
            "Correct or remove them."
        )
    study = replace(study, comparison=Comparison(reference, float(counts.weights @ expected)))
    if study.options.excess:
        return replace(study, used=replace(counts, reference=expected / counts.person_time))
    if (wrong := (counts.events > 0) & (expected == 0)).any():
        raise DataError(
            f"There are events where none are expected, in {name_rows(counts.frame.index[wrong])}, so the "
            "ratio is infinite there. Merge those rows with their neighbours, or use excess=True."
        )
    return replace(study, used=replace(counts, person_time=expected)).subset(expected > 0)
