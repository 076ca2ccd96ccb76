"""`ReferenceRates`: the rates of a population, to compare with."""

from collections.abc import Mapping, Sequence
from typing import Any

from poissonrate._core.frames import as_frame, as_names
from poissonrate._core.messages import count, first_few
from poissonrate.curves._hazard import Hazard
from poissonrate.errors import DataError
from poissonrate.reference._paths import hazard_of
from poissonrate.reference._published import Published


class ReferenceRates:
    """A population's rates by time scales, such as age and period, and by covariates, such as sex.

    They are taken as known, without error.

    Parameters
    ----------
    table
        One row for each stratum. A column named after a time scale holds its bands, as lower limits or as
        labels such as ``"60-64"`` and ``"110+"``; or ``age_from`` and ``age_to`` hold their limits. Other
        columns are matched by value.
    rate
        The column of rates. For a column for each sex, map the data's values of ``sex`` to the columns:
        ``{"F": "Female", "M": "Male"}``. Name any other covariate: ``{"area": {1: "north", 2: "south"}}``.
    per
        The amount of person-time that the rates are stated for.
    on
        The time scales and columns to match on; by default, all that the table shares with the data. A
        mapping pairs the data's names with the table's: ``{"age": "Age", "period": "Year"}``.
    extrapolate
        Time scales whose last band has no end, such as ``"period"`` to carry the latest rates on.

    Examples
    --------
    >>> import poissonrate as pr
    >>> table = {"age": ["60-69", "70-79", "80+"], "women": [8, 24, 110], "men": [14, 38, 140]}
    >>> pr.ReferenceRates(table, rate={"F": "women", "M": "men"}, per=1000)
    <ReferenceRates: 6 rates by 'age', 'sex'>
    """

    __slots__ = ("_table",)

    def __init__(
        self,
        table: Any,
        *,
        rate: str | Sequence[str] | Mapping[Any, Any],
        per: float = 1,
        on: str | Sequence[str] | Mapping[str, str] | None = None,
        extrapolate: str | Sequence[str] = (),
    ) -> None:
        self._table = Published.read(table, rate, per, on, extrapolate)

    def hazard(
        self, newdata: Any, *, along: str, hold: str | Sequence[str] = (), advance: str | Sequence[str] = ()
    ) -> Hazard:
        """The rates that someone meets as all time scales advance, for expected survival and life expectancy.

        Parameters
        ----------
        newdata
            One starting point in each row: the covariates, and a value on each time scale.
        along
            The scale of the curve. It starts at its value in `newdata`, or else at its first band. A name
            that the table lacks, such as ``"time"``, counts from 0.
        hold
            Time scales that stand still. ``hold="period"`` gives a period life table.
        advance
            Columns that are time scales, beside those named ``age``, ``period``, ``year``, ``time``,
            ``duration``, ``calendar`` or ``date``, and those with ``_from``.

        Examples
        --------
        >>> rates = ReferenceRates({"age": ["60-69", "70+"], "deaths": [10, 50]}, rate="deaths", per=1000)
        >>> rates.hazard({"age": 70}, along="age").life_expectancy().estimate.round(1).item()
        20.0
        """
        frame = as_frame(newdata, "newdata")
        if not len(frame):
            raise DataError("newdata has no rows.")
        if not isinstance(along, str):
            raise DataError(f'along must name one time scale, such as "age"; got {along!r:.80}.')
        return hazard_of(self._table, frame, along, as_names(hold), as_names(advance))

    def __repr__(self) -> str:
        table = self._table
        return f"<ReferenceRates: {count(len(table.rates), 'rate')} by {first_few(table.on or table.names)}>"


def published_of(rates: object, name: str = "rates") -> Published:
    """The one door to what a `ReferenceRates` holds."""
    if not isinstance(rates, ReferenceRates):
        raise DataError(
            f"{name} must be a ReferenceRates; got {type(rates).__name__}. Make one with "
            'pr.ReferenceRates(table, rate="column").'
        )
    return rates._table
