"""Which values of the event column are causes, and which mean no event."""

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest
from poissonrate.errors import DataError

_NO_EVENT = re.compile(r"alive|cens|living|^(no|none|false)$", re.IGNORECASE)


def distinct_labels(events: pd.Series) -> list[Any]:
    """The values that occur, as Python objects; whole floats count as integers."""
    labels = pd.Series(events.unique()).dropna().tolist()
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]


def find_causes(labels: Sequence[Any], censored: Any, name: str) -> tuple[Any, ...]:
    """The sorted labels that are events."""
    if fractions := [label for label in labels if isinstance(label, float)]:
        raise DataError(
            f"The event column {name!r} holds {first_few(fractions)}, but it must be 0/1, True/False or "
            "cause labels. Are the arguments in order?"
        )
    if censored is None:
        if 0 not in labels and any(label != 1 for label in labels):
            likely = next((label for label in labels if _NO_EVENT.search(str(label))), sort_labels(labels)[0])
            raise DataError(
                f"Which value of {name!r} means censored? It holds {first_few(sort_labels(labels), 8)}, and "
                f"no 0 or False. Say so with censored=, such as censored={likely!r}; or censored=[] if "
                "nobody is censored."
            )
        censored = 0
    markers: list[Any] = as_names(censored)
    causes = sort_labels([label for label in labels if label not in markers])
    if not (markers == [0] and causes == [1]):
        _check_markers(markers, labels, causes, name)
    return tuple(causes)


def _check_markers(markers: list[Any], labels: Sequence[Any], causes: list[Any], name: str) -> None:
    """A marker that matches nothing is most likely a slip, which would turn censorings into events."""
    absent = [marker for marker in markers if marker not in labels]
    spellings = [str(cause).strip().casefold() for cause in causes]
    mistyped = [m for m in absent if difflib.get_close_matches(str(m).casefold(), spellings, cutoff=0.8)]
    if mistyped or (absent and len(absent) == len(markers)):
        raise DataError(
            f"censored={first_few(mistyped or absent)} does not occur in {name!r}, which holds "
            f"{first_few(sort_labels(labels), 8)}. Correct it, or give censored=[] if nobody is censored."
        )


def sort_labels(labels: Sequence[Any]) -> list[Any]:
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def cause_codes(events: pd.Series, causes: Sequence[Any]) -> Ints:
    """0 for no event, otherwise 1 + the position in `causes`."""
    if len(causes) == 1 and events.dtype.kind in "biuf":
        return np.asarray(events == causes[0], dtype=np.int32)
    codes, labels = pd.factorize(events)
    number = {cause: k + 1 for k, cause in enumerate(causes)}
    return np.asarray(np.take([number.get(label, 0) for label in labels], codes), dtype=np.int32)


def choose_causes(causes: Sequence[Any], cause: Any) -> tuple[int, ...]:
    """The codes of one cause or several; of all the `causes` if `cause` is None."""
    if cause is None:
        return tuple(range(1, len(causes) + 1))
    if not causes:
        raise DataError(f"There are no events of any cause, so cause={cause!r} picks nothing.")
    wanted = as_names(cause)
    for label in wanted or [cause]:
        if label not in causes:
            raise DataError(
                f"There is no cause {label!r} among {first_few(causes, 12)}. {suggest(label, causes)}"
            )
    return tuple(code for code, label in enumerate(causes, 1) if label in wanted)
