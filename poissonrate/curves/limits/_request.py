"""The options that every converter takes."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import check_choice, suggest
from poissonrate.errors import DataError


class IntervalOptions(TypedDict, total=False):
    """The keywords of every converter but `start`; `Hazard` describes them."""

    alpha: float
    method: Literal["delta", "profile", "simulate"]
    seed: int | np.random.Generator | None
    draws: int
    extrapolate: bool


class Options(IntervalOptions, total=False):
    """The keywords of every converter."""

    start: ArrayLike | None


@dataclass(frozen=True)
class Request:
    """Checked options."""

    start: ArrayLike | None = None
    alpha: float = 0.05
    method: str = "delta"
    seed: int | np.random.Generator | None = None
    draws: int = 2000
    extrapolate: bool = False

    @classmethod
    def read(cls, options: IntervalOptions) -> "Request":
        given: dict[str, Any] = dict(options)
        for name in given.keys() - cls.__dataclass_fields__.keys():
            raise TypeError(f"There is no option {name!r}. {suggest(name, cls.__dataclass_fields__)}")
        request = cls(**given)
        check_alpha(request.alpha)
        check_choice(request.method, "method", ["delta", "profile", "simulate"])
        if not isinstance(request.draws, Integral) or request.draws < 2:
            raise DataError(f"draws must be a whole number, 2 or more; got {request.draws!r}.")
        seed: object = request.seed
        if not (seed is None or isinstance(seed, np.random.Generator) or _is_count(seed)):
            raise DataError(f"seed must be a whole number, 0 or more, or a numpy Generator; got {seed!r}.")
        if request.method == "simulate" and request.draws * request.alpha < 2:
            raise DataError(
                f"draws={request.draws} is too few for alpha={request.alpha:g}: no draw would lie outside "
                f"the limits. Use at least {np.ceil(2 / request.alpha):.0f}, and better thousands."
            )
        return request


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and int(value) >= 0
