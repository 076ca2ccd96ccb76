"""The phrases that errors and warnings share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from poissonrate.errors import DataError, DataWarning


def first_few(values: Iterable[Any], limit: int = 5) -> str:
    """List the first values, as in ``3, 'a', ...``."""
    head = [v.item() if isinstance(v, np.generic) else v for v in islice(values, limit + 1)]
    shown = [repr(v) if isinstance(v, str) else f"{v:.10g}" if isinstance(v, float) else str(v) for v in head]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def amount(number: float) -> str:
    """Six significant digits, or more rather than an exponent."""
    return f"{number:,.0f}" if number == round(number) or number >= 1e5 else f"{number:,.6g}"


def count(number: float, noun: str, plural: str | None = None) -> str:
    """Say ``1 row`` or ``1,200 rows``."""
    return f"{amount(number)} {noun if number == 1 else plural or noun + 's'}"


def name_rows(labels: Sequence[Any]) -> str:
    """Count rows and name the first by their index labels, as in ``2 rows (4, 17)``."""
    return f"{count(len(labels), 'row')} ({first_few(labels)})"


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists the known names."""
    names = [str(k) for k in known]
    folded = {k.casefold(): k for k in names}
    if close := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"The choices are {first_few(names, 12)}." if names else ""


def check_choice(value: object, name: str, choices: Sequence[str]) -> None:
    """Refuse an option's value unless it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {first_few(choices, 20)}; got {value!r:.80}.")


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the user's line however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("poissonrate.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
