"""What a table's offsets are made of, and so what they mean."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate.formula._format_1 import MARK
from poissonrate.formula._syntax import Node
from poissonrate.formula._variables import Variable

_DAYS_TO_YEARS = (DAYS_PER_YEAR, 365, 365.24, 365.241, 365.2422, 365.2425)
# A shorter unit of time in a longer one: seconds and hours, days, weeks and months.
_UNITS = (
    *_DAYS_TO_YEARS,
    60,
    3600,
    86_400,
    24,
    7,
    30,
    30.4,
    30.44,
    30.4375,
    52,
    52.18,
    DAYS_PER_YEAR / 7,
    12,
)

_TIME = (
    r"y|t|n|.*(py|year|yr|time|day|month|week|hour|dur|expos|risk|follow|fu|width|length).*"
    r"|.*(pop|person|people|size).*"
)
_EXPECTED = r"(?!.*(unexpect|expectancy)).*expect.*"
_PERHAPS_EXPECTED = r"(.*[._ ])?(e|exp)([._ ].*|\d*)|e[dni]|exp(d|cases|deaths|events)"
_RATE = r".*(rate|ref|haz|mort|incid|lambda).*|m_?x|mu"
# Names such as reference_pop, which only seem to be those of rates.
_COUNT = r"(?!.*rate).*(pop|population|people|persons|refugees)"


class Factor(NamedTuple):
    """One of the numbers whose product is the denominator: a variable, raised to 1 or −1."""

    variable: Variable
    power: int
    logged: bool

    def is_named(self, pattern: str) -> bool:
        """Logged columns are often named for it, which does not count."""
        names = (str(name).casefold() for name in self.variable.columns)
        return any(re.fullmatch(pattern, re.sub("^(log|ln)[._ ]?" * self.logged, "", name)) for name in names)


def factorise(variables: Sequence[Variable], logged: bool) -> tuple[list[Factor], list[float]]:
    """The factors that vary, and the constants."""
    factors, constants = [], []
    for variable in variables:
        for node, power, is_log in _parts(variable.node, 1, logged):
            if node.kind != "constant":
                factors.append(Factor(Variable(variable.label, node, variable.functions), power, is_log))
            elif np.size(node.value) == 1:
                value = np.ravel(node.value).astype(float)[0]
                with np.errstate(all="ignore"):
                    constants.append(float((np.exp(value) if is_log else value) ** power))
    return factors, constants


def _parts(node: Node, power: int, logged: bool) -> Iterator[tuple[Node, int, bool]]:
    (times, over), given = "+-" if logged else "*/", len(node.args) - (MARK in node.keys)
    if node.kind == "operator" and node.value in (times, over) and given == 2:
        yield from _parts(node.args[0], power, logged)
        yield from _parts(node.args[1], power if node.value == times else -power, logged)
    elif logged and node.kind == "call" and node.value in ("log", "np.log") and given == 1:
        yield from _parts(node.args[0], power, False)
    elif node.is_call("I") and given == 1:
        yield from _parts(node.args[0], power, logged)
    else:
        yield node, power, logged


def split_constants(constants: Sequence[float]) -> tuple[float, float]:
    """Their product as unit / per. Dividing by a power of ten gives `per`; all else changes the unit."""
    per = 1.0
    for constant in (value for value in constants if 0 < value < 1):
        powers = np.log10(1 / constant / np.array([1, *_UNITS]))
        whole = powers[(np.abs(powers - powers.round()) < 1e-9) & (powers > -0.5)]
        per *= 10.0 ** round(whole.min()) if len(whole) else 1
    return float(np.prod(constants)) * per, per


def turns_days_to_years(unit: float) -> bool:
    return any(math.isclose(1 / unit, days, rel_tol=1e-9) for days in _DAYS_TO_YEARS)


def classify(factors: Sequence[Factor], logged: bool, per: float, ratio: float) -> str:
    """Whether the product is "person-time", "expected" events, or "doubtful". `ratio` is events over it.

    Expected events are about as many as the events. So may person-time be, and then the names must tell.
    """
    others = [factor for factor in factors if not factor.is_named(_TIME)]
    if any(factor.is_named(_EXPECTED) for factor in factors):
        return "expected"
    if not logged:
        alike = 0.1 < ratio < 10 and all(factor.is_named(_PERHAPS_EXPECTED) for factor in others)
        return "doubtful" if others and alike else "person-time"
    rates = [factor for factor in factors if factor.is_named(_RATE)]
    if len(factors) > 1 and rates and (0.1 < ratio < 10 or not all(rate.is_named(_COUNT) for rate in rates)):
        return "expected"
    if not others or (len(factors) == 1 and per != 1) or not 0.1 < ratio < 10:
        return "person-time"
    return "expected" if any(factor.is_named(_PERHAPS_EXPECTED) for factor in others) else "doubtful"


def time_factors(factors: Sequence[Factor]) -> list[Factor]:
    """Among the factors of expected events, those that are person-time."""
    rest = [factor for factor in factors if not factor.is_named(f"{_EXPECTED}|{_RATE}|{_PERHAPS_EXPECTED}")]
    return [factor for factor in rest if factor.power == 1 and factor.is_named(_TIME)]
