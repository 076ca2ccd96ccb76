"""What a transform learns from."""

from collections.abc import Callable
from typing import Any, NamedTuple

from poissonrate._core.arrays import Floats
from poissonrate.formula._values import numeric
from poissonrate.formula.calls._dates import as_dates, is_date
from poissonrate.formula.calls._spans import in_unit, unit_of
from poissonrate.formula.calls._vectors import combine, single

State = dict[str, Any]

MAX_COLUMNS = 1000


class Sample(NamedTuple):
    """`values` returns the finite values to learn from; `complete` says that they span all the data.

    `column` returns the values as they are, dates and missing ones included.
    """

    values: Callable[[], Floats]
    complete: bool
    column: Callable[[], Any] = lambda: None

    def places(self, given: Any) -> Any:
        """Knots or breaks as numbers. Dates will do for a column of dates."""
        if unit_of(given):
            return numeric(in_unit(given, unit_of(self.column())))
        if not is_date(given) and not any(isinstance(item, str) for item in combine(given)):
            return given
        column = self.column()
        if not is_date(column) or column.dt.tz is not None:
            raise ValueError(
                "dates can only divide a column of dates without a time zone. Convert the column with "
                "as.Date(), or for a calendar time scale the dates with cal.yr()"
            )
        return numeric(as_dates(combine(given)))


def whole(value: Any, name: str, least: int, most: int = MAX_COLUMNS) -> int:
    value = single(value)
    if not isinstance(value, int | float) or not least <= value <= most or value != int(value):
        raise ValueError(f"{name} must be a whole number from {least} to {most}")
    return int(value)
