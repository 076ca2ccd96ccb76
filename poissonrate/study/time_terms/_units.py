"""With dates, the time scales are in years, but a formula counts dates and durations in days.

In `dur / 7` the constant may change the unit or take a part of the duration, and nothing says which. So an
expression has a set of units that it may be in, and two clash if they have none in common.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations
from typing import Any

from poissonrate._core.calendar import DAYS_PER_YEAR
from poissonrate._core.notes import Note
from poissonrate.errors import FormulaError
from poissonrate.formula._evaluate import evaluate, is_foreign
from poissonrate.formula._freeze import Freezer, columns_in, is_own, look_up
from poissonrate.formula._syntax import Node, fault
from poissonrate.formula._values import numeric
from poissonrate.formula.calls._calendar import unit_seconds
from poissonrate.formula.calls._dates import is_date
from poissonrate.formula.calls._functions import COMPARISONS, SUMMARIES, YIELDING
from poissonrate.formula.calls._spans import DAY, unit_of
from poissonrate.formula.calls._transforms import TRANSFORMS

_TO_NUMBER = ("as.numeric", "as.double", "as.integer", "ifelse", "np.where")
# The arguments of these share a unit, which the result keeps.
_KEEP = {
    *("+", "-", "%%", "I", "c", "abs", "pmin", "pmax", "center"),
    *("round", "signif", "floor", "ceiling", "trunc", "IQR", *_TO_NUMBER),
    *(f"np.{name}" for name in ("abs", "minimum", "maximum", "clip")),
    *(f"np.{name}" for name in ("round", "floor", "ceil", "trunc")),
    *SUMMARIES,
}
# The arguments of these share a unit, and the result has none.
_COMPARE = {*COMPARISONS, "%in%", "%/%", "np.isin", *(name.removeprefix(YIELDING) for name in TRANSFORMS)}
_LOGS = ("log", "log2", "log10", "log1p", "np.log", "np.log2", "np.log10", "np.log1p")
_ROOTS, _POWERS = ("sqrt", "np.sqrt"), ("^", "np.power")
# Sizes are logarithms in thousandths, which keeps their sets small. Within 2%, a year may have 360 days.
_STEPS, _SLACK = 1000, 20


def _size(days: float) -> int:
    return round(_STEPS * math.log(days))


@dataclass(frozen=True)
class _Unit:
    """Time to some `power`, in a unit of one of these `sizes`; `years` and `days` say what it was made of.

    A length of time still carries the unit `carried`, whatever it was divided by, and is converted by that.
    It is `loose` after a factor that may hide a conversion: a column, or a constant such as 365.25 / 2.
    """

    sizes: frozenset[int]
    power: float = 1
    years: bool = False
    days: bool = False
    carried: int | None = None
    loose: bool = False

    @classmethod
    def of_days(cls, days: float) -> "_Unit":
        return cls(frozenset([_size(days)]), days=True, carried=_size(days))

    @classmethod
    def of_factor(cls, number: float) -> "_Unit":
        """What multiplying by it may do. Nobody means 365 times a length; 730 may be 2 and a year."""
        size, ratio = -_size(number), max(number, 1 / number)
        year = _size(DAYS_PER_YEAR) if size > 0 else -_size(DAYS_PER_YEAR)
        if abs(size - year) <= _SLACK:
            return cls(frozenset([size]), 0)
        whole = any(math.isclose(ratio / days, round(ratio / days)) for days in (DAYS_PER_YEAR, 365))
        return cls(frozenset([0, size, *[year] * whole]), 0, loose=60 < ratio < 3600)

    def __mul__(self, other: "_Unit") -> "_Unit":
        sizes = frozenset(a + b for a in self.sizes for b in other.sizes)
        return replace(self._with(other), sizes=sizes, power=self.power + other.power)

    def __pow__(self, power: float) -> "_Unit":
        return replace(self, sizes=frozenset(round(a * power) for a in self.sizes), power=self.power * power)

    def __and__(self, other: "_Unit") -> "_Unit":
        """Of their sum. Without a unit in common it has none, and clashes with any scale."""
        return replace(self._with(other), sizes=self.shared(other))

    def _with(self, other: "_Unit") -> "_Unit":
        carried = other.carried if self.carried is None else self.carried
        years, days, loose = self.years or other.years, self.days or other.days, self.loose or other.loose
        return replace(self, years=years, days=days, carried=carried, loose=loose)

    def as_number(self, days: float | None = None) -> "_Unit":
        """As a plain number, of units of so many `days` if they are given."""
        if days is None or self.carried is None:
            return replace(self, carried=None)
        sizes = (a - self.carried + _size(days) for a in self.sizes or [self.carried])
        return replace(self, sizes=frozenset(sizes), carried=None)

    def shared(self, other: "_Unit") -> frozenset[int]:
        if len({self.carried, other.carried} - {None}) > 1:
            return frozenset()
        near = range(-_SLACK, _SLACK + 1)
        return frozenset(a for a in self.sizes if any(a + step in other.sizes for step in near))

    def clashes(self, other: "_Unit") -> bool:
        mixed = (self.years or other.years) and (self.days or other.days)
        return mixed and self.power == other.power and not self.shared(other)


_YEARS, _NUMBER = _Unit(frozenset([_size(DAYS_PER_YEAR)]), years=True), _Unit(frozenset([0]), 0)


def check_years_beside_days(nodes: Sequence[Node], scales: Collection[str], freezer: Freezer) -> list[Note]:
    """Refuse a time scale in years beside a date or a duration that was not brought to its unit.

    Where that may be meant, as in days per year, there is a note instead.
    """
    notes = []
    for node in nodes:
        if used := columns_in(node, scales):
            (reader := _Reader(freezer, scales, used[0])).settled(node)
            for start, end in reader.doubts[:1]:
                written = freezer.text[start:end]
                notes.append(Note(f"{written} may mix units. {reader.remedy} If it is meant, ignore this."))
    return notes


@dataclass(frozen=True)
class _Reader:
    """Finds the units within one variable, which uses the time scale `scale`. None is no known unit."""

    freezer: Freezer
    scales: Collection[str]
    scale: str
    doubts: list[tuple[int, int]] = field(default_factory=list)

    def settled(self, node: Node) -> _Unit | None:
        """The unit where no further constant can change it, so that a ratio of times should have none."""
        unit = self._unit(node)
        if unit and unit.clashes(_NUMBER):
            self.doubts.append(node.span)
        return unit if unit and unit.power else None

    def _unit(self, node: Node) -> _Unit | None:
        name, args = self._function(node), node.args
        if self._is_constant(node) and name != "cal.yr":
            return _unit_of(self._constant(node))
        if node.kind == "name":
            return _YEARS if node.value in self.scales else _unit_of(self.freezer.sample()[node.value])
        if node.kind == "group" or name == "I":
            return self._unit(args[0]) if args else None
        if name in ("*", "/"):
            return self._product(*args) if name == "*" else self._quotient(*args)
        if (
            name in (*_ROOTS, *_POWERS)
            and args
            and (power := 0.5 if name in _ROOTS else self._number(args[-1]))
        ):
            return (unit := self.settled(args[0])) and unit**power
        if name in COMPARISONS and args[0].value == args[1].value and self._function(args[0]) in _LOGS:
            args = args[0].args[:1] + args[1].args[:1]
        units = list(filter(None, map(self.settled, args)))
        for a, b in combinations(units, 2) if name in _KEEP | _COMPARE else ():
            if a.clashes(b):
                # With constants on both sides, one may hold a conversion and a scaling, as 24 is 2 × 12.
                if min(len(a.sizes), len(b.sizes)) < 2 and not (a.loose or b.loose):
                    raise fault(self.freezer.text, node.span, self.remedy)
                self.doubts.append(node.span)
        unit = reduce(_Unit.__and__, units) if units and name in _KEEP else None
        return self._converted(node, unit)

    def _converted(self, node: Node, unit: _Unit | None) -> _Unit | None:
        """The unit of a call that makes a date, a length of time or a number of what has `unit`."""
        name = self._function(node)
        if name == "cal.yr":
            return _YEARS
        if name in ("as.Date", "timestamp"):
            return _Unit.of_days(1)
        if node.kind in ("call", "method") and node.value.endswith("dt.total_seconds"):
            return _Unit.of_days(1 / DAY).as_number()
        if name not in ("difftime", *_TO_NUMBER):
            return unit if name in _KEEP else _unit_of(self._foreign(node))
        named = zip(node.keys[::-1], node.args[::-1], strict=False)
        seconds = next(
            (unit_seconds(self._constant(arg)) for key, arg in named if "units".startswith(key)), 0
        )
        if name == "difftime":
            return _Unit.of_days(seconds / DAY) if seconds else None
        return unit and unit.as_number(seconds / DAY if seconds else None)

    def _quotient(self, left: Node, right: Node) -> _Unit:
        """One length of time is converted to the unit of another before it is divided by it."""
        first, second = self._factor(left), self._factor(right)
        if first.days and (days := self._days(right)):
            return first.as_number(1) * _Unit.of_factor(1 / days)
        if first.carried is not None and second.carried is not None:
            first, second = first.as_number(1), second.as_number(1)
        return first * second**-1

    def _product(self, left: Node, right: Node) -> _Unit:
        """In `t * year` a fixed length of time is its number of days."""
        for other, length in ((left, right), (right, left)):
            if days := self._days(length):
                unit = self._factor(other)
                in_days = replace(_Unit.of_factor(days), days=True, carried=0)
                return unit * (in_days if unit.years else self._factor(length))
        return self._factor(left) * self._factor(right)

    def _factor(self, node: Node) -> _Unit:
        """A column of plain numbers is taken to change no unit."""
        if (unit := self._unit(node)) or not self._is_constant(node):
            return unit or replace(_NUMBER, loose=True)
        return reduce(_Unit.__mul__, map(_Unit.of_factor, self._numbers(node)), _NUMBER)

    def _numbers(self, node: Node) -> Iterator[float]:
        """The factors of a constant, as they were written."""
        if node.kind == "group":
            yield from self._numbers(node.args[0])
        elif self._function(node) in ("*", "/") and all(map(self._number, node.args)):
            yield from self._numbers(node.args[0])
            yield from (x if node.value == "*" else 1 / x for x in self._numbers(node.args[1]))
        elif 1e-100 < (number := abs(self._number(node))) < 1e100:
            yield number

    def _number(self, node: Node) -> float:
        """The value of a constant that is one plain number; otherwise 0."""
        value = self._constant(node)
        plain = isinstance(value, int | float) and not unit_of(value) and math.isfinite(value)
        return float(value) if plain else 0.0

    def _days(self, node: Node) -> float:
        """The days in a constant that is one length of time; otherwise 0."""
        value = self._constant(node)
        seconds = None if isinstance(value, list) else unit_of(value)
        days = abs(float(numeric(value))) * seconds / DAY if seconds else 0.0
        return days if math.isfinite(days) else 0.0

    def _is_constant(self, node: Node) -> bool:
        return not columns_in(node, self.freezer.columns)

    def _constant(self, node: Node) -> Any:
        """None unless it has a value by itself. A fault is reported when the whole variable is frozen."""
        try:
            return self.freezer.freeze(node).value if self._is_constant(node) else None
        except FormulaError:
            return None

    def _foreign(self, node: Node) -> Any:
        """What a method or the caller's function makes of columns; None for any other expression."""
        if node.kind == "operator" or columns_in(node, self.scales):
            return None
        try:
            frozen = self.freezer.freeze(node)
        except FormulaError:
            return None
        return evaluate(frozen, self.freezer.sample(), self.freezer.functions) if is_foreign(frozen) else None

    def _function(self, node: Node) -> str | None:
        """The name of an operator or of a function of ours. The caller's functions may do anything."""
        if node.kind == "operator" or (node.kind == "call" and is_own(node.value)):
            return str(node.value).replace("numpy.", "np.", 1)
        ours = node.kind == "call" and not callable(look_up(node.value, self.freezer.namespace))
        return node.value if ours else None

    @property
    def remedy(self) -> str:
        return (
            f"The time scale {self.scale!r} is in years, but dates and durations count in days. Write "
            "cal.yr(date) for a date on the calendar, or divide a duration in days by 365.25."
        )


def _unit_of(value: Any) -> _Unit | None:
    seconds = DAY if is_date(value) else unit_of(value)
    return _Unit.of_days(seconds / DAY) if seconds else None
