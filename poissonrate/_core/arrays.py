"""Array types, and the checks that array arguments share."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# Daily bands for a century are 36,525.
_MAX_UNBUILT = 10_000_000


def built(values: Any, name: str, most: int = _MAX_UNBUILT) -> Any:
    """A range or an iterator as its values, refused before they fill the memory; anything else as it is."""
    if isinstance(values, range):
        too_many = bool(values[most:])
    elif isinstance(values, Iterator):
        values = list(islice(values, most + 1))
        too_many = len(values) > most
    else:
        return values
    if too_many:
        raise DataError(f"{name}: there are more than {most:,} values. Check the end and the step.")
    check_size(8 * len(values), name, "Give fewer values.")
    return np.arange(values.start, values.stop, values.step) if isinstance(values, range) else values


def as_floats(values: Any, name: str) -> Floats:
    """Copy an argument into a float array of the same shape, refusing text, dates and missing values."""
    listed = built(values, name)
    try:
        raw = np.asarray(listed)
        if raw.dtype.kind not in "biufO":
            raise TypeError
        numbers = raw.astype(float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be numbers without missing values; got {values!r:.80}.") from None
    if np.isnan(numbers).any():
        positions = first_few(np.flatnonzero(np.isnan(numbers)))
        raise DataError(f"{name} is missing at position {positions}. Fill in or remove those values.")
    return numbers


def as_breaks(values: Any, name: str = "breaks") -> Floats:
    """Check band limits: at least two numbers, strictly increasing; the outer ones may be infinite."""
    breaks = as_floats(values, name)
    if breaks.ndim != 1 or len(breaks) < 2:
        raise DataError(f"{name} must list at least two band limits, such as [0, 5, 10]; got {values!r:.80}.")
    if (wrong := np.flatnonzero(breaks[1:] <= breaks[:-1])).size:
        raise DataError(
            f"{name} must increase, but {breaks[wrong[0] + 1]:g} follows {breaks[wrong[0]]:g}. "
            "Sort them and remove repeats."
        )
    return breaks


def as_positive(value: Any, name: str) -> float:
    """Check a single positive, finite number, such as `per`."""
    number = as_floats(value, name)
    if number.ndim or not 0 < number < np.inf:
        raise DataError(f"{name} must be one positive number; got {value!r:.80}.")
    return float(number)


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cover range(length) with slices of at most `size`."""
    size = max(size, 1)
    return (slice(first, min(first + size, length)) for first in range(0, length, size))
