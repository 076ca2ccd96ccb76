"""Checking the arrays of counts and person-time that the model-free functions take."""

from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, as_floats
from poissonrate._core.messages import first_few
from poissonrate._core.pairing import paired
from poissonrate.errors import DataError


def positions(mask: Bools) -> str:
    """Say where `mask` holds, as in ``position 0, 3``."""
    return f"position {first_few(np.flatnonzero(mask))}"


def amount(values: Any, name: str) -> Floats:
    """Finite numbers that are not negative, of any shape."""
    numbers = as_floats(values, name)
    if (wrong := (numbers < 0) | np.isinf(numbers)).any():
        raise DataError(
            f"{name} must be finite and not negative; got {first_few(numbers[wrong])} at {positions(wrong)}. "
            "Correct or remove those values."
        )
    return numbers


def amounts(**named: Any) -> list[Floats]:
    """Several `amount`s as 1-d arrays of one length, paired by band or position; a scalar serves all."""
    arrays = {name: amount(values, name) for name, values in paired(named).items()}
    for name, array in arrays.items():
        if array.ndim > 1 or array.size == 0:
            raise DataError(f"{name} must be a number or a list of numbers; its shape is {array.shape}.")
    if len({len(array) for array in arrays.values() if array.ndim}) > 1:
        sizes = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items() if array.ndim)
        raise DataError(f"The arguments differ in length: {sizes}. Give one number, or one per row.")
    return [np.array(array) for array in np.broadcast_arrays(*map(np.atleast_1d, arrays.values()))]


def check_person_time(events: Floats, person_time: Floats, name: str = "person_time") -> None:
    """Refuse events that have no person-time."""
    if (wrong := (events > 0) & (person_time == 0)).any():
        raise DataError(
            f"There are events where {name} is 0, at {positions(wrong)}. Correct those rows, or pool them "
            "with their neighbours."
        )


def check_whole(events: Floats, name: str, remedy: str) -> None:
    """Refuse fractional counts, which exact methods cannot take and swapped arguments produce."""
    if (wrong := np.abs(events - np.round(events)) > 1e-7).any():
        raise DataError(
            f"{name} must be whole numbers; got {first_few(events[wrong])} at {positions(wrong)}. "
            f"Check the order of the arguments, or {remedy}."
        )


def like_rows(table: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Give a row-by-row result the index of the Series it came from, so that it joins back correctly."""
    if isinstance(source, pd.Series):
        table.index = source.index
    return table
