"""What is asked. All times here are in years."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import log

import numpy as np
import pandas as pd

BREAKS = {"time": [0, 2, 4, 7, 13], "age": [40, 50, 55, 60, 80]}
TIMES = [0.5, 2, 6.25]
PROFILES = [
    {"sex": "F", "site": "b", "bmi": 24.0, "onset": 3.0, "age": 47.5},
    {"sex": "M", "site": "c", "bmi": 29.0, "onset": 1.25, "age": 53.0},
]


@dataclass(frozen=True)
class Variable:
    """Its value at a moment of follow-up, and the ways to write it.

    In a spelling, `{year}` is a year in the unit of time, and `{time}` and `{age}` are the breaks.
    `levels` gives a factor's labels from the length of a year. A `smooth` variable changes within bands.
    """

    value: Callable
    spellings: tuple
    levels: Callable | None = None
    scale: str | None = None
    smooth: bool = False

    def columns(self, moment):
        if self.levels is None:
            return [float(self.value(moment))]
        return [float(self.value(moment) == level) for level in range(1, len(self.levels(1)))]

    def names(self, spelling, year):
        return [f"{spelling}[T.{level}]" for level in self.levels(year)[1:]] if self.levels else [spelling]


def _factor(name, levels):
    spellings = name, f"C({name})", f"factor({name})", f"relevel({name}, ref='{levels[0]}')"
    return Variable(lambda at: levels.index(at[name]), spellings, lambda year: levels)


def _bands(scale):
    return Variable(
        lambda at: bisect_left(BREAKS[scale], at[scale]) - 1,
        (f"band({scale}, {{{scale}}})", f"cut({scale}, {{{scale}}}, dig.lab=10)"),
        lambda year: [f"({a * year:.10g}, {b * year:.10g}]" for a, b in pairwise(BREAKS[scale])],
        scale,
    )


def _smooth(scale, function, *spellings):
    return Variable(lambda at: function(at[scale]), spellings, scale=scale, smooth=True)


VARIABLES = {
    "sex": _factor("sex", ["F", "M"]),
    "site": _factor("site", ["a", "b", "c"]),
    "bmi": Variable(lambda at: at["bmi"], ("bmi", "I(bmi)", "I(2 * bmi / 2)", "exp(log(bmi))")),
    "time bands": _bands("time"),
    "age bands": _bands("age"),
    "late": Variable(
        lambda at: at["time"] > 4,
        ("I(time > 4 * {year})", "ifelse(time / {year} <= 4, 0, 1)", "I(sqrt(time / {year}) > 2)"),
        scale="time",
    ),
    "treated": Variable(
        lambda at: at["time"] > at["onset"],
        ("I(time > onset)", "I(time - onset > 0)", "ifelse(onset < time, 1, 0)"),
        scale="time",
    ),
    "age": _smooth("age", lambda age: age, "I(age / {year})", "I(age * (1 / {year}))"),
    "log time": _smooth(
        "time", lambda time: log(time + 0.05), "log(time / {year} + 0.05)", "np.log(0.05 + time / {year})"
    ),
}


@dataclass(frozen=True, eq=False)
class Analysis:
    """`terms` are tuples of keys of VARIABLES. If `continuous`, smooth ones are not read at midpoints."""

    people: pd.DataFrame
    terms: list
    causes: list
    weighted: bool
    variance: str
    continuous: bool

    @property
    def keys(self):
        return [term[0] for term in self.terms if len(term) == 1]

    @property
    def scales(self):
        return {VARIABLES[key].scale for key in self.keys} - {None}

    @property
    def smooth_scales(self):
        return {VARIABLES[key].scale for key in self.keys if VARIABLES[key].smooth}

    def __repr__(self):
        shown = {name: value for name, value in vars(self).items() if name != "people"}
        return f"{len(self.people)} people, {shown}"


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def draw_people(rng, causes):
    """On a grid of quarters, times tie and fall on the breaks."""
    n, grid = rng.integers(150, 300), pick(rng, [1 / 4, 1 / 1461])

    def times(low, high):
        return np.ceil(rng.uniform(low, high, n) / grid) * grid

    entry = times(0, 3) * (rng.random(n) < pick(rng, [0, 0.5]))
    return pd.DataFrame(
        {
            "id": rng.permutation(n) + 100,
            "entry": entry,
            "exit": entry + times(0, 9),
            "born": -times(40, 60),
            "onset": times(0, 8),
            "status": np.where(rng.random(n) < 0.7, rng.choice(causes, n), "alive"),
            "sex": rng.choice(["F", "M"], n),
            "site": rng.choice(list("abc"), n),
            "bmi": rng.normal(26, 3, n),
            "w": rng.integers(1, 4, n),
            "family": rng.integers(0, 70, n),
        }
    )


def draw_analysis(rng):
    keys = [str(key) for key in rng.choice(list(VARIABLES), rng.integers(1, 5), replace=False)]
    terms = [(key,) for key in keys]
    if len(keys) > 1 and rng.random() < 0.4:
        terms.append(tuple(keys[:2]))
    causes = pick(rng, [["cancer"], ["cancer", "other"]])
    variance = pick(rng, ["model", "model", "robust", "cluster"])
    # A band() splits its scale, and the user's bands stand.
    smooth = {VARIABLES[key].scale for key in keys if VARIABLES[key].smooth}
    continuous = bool(smooth) and not any(f"{scale} bands" in keys for scale in smooth) and rng.random() < 0.5
    return Analysis(draw_people(rng, causes), terms, causes, rng.random() < 0.4, variance, continuous)
