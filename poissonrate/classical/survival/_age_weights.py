"""The strata over which net survival is standardised, and their weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.labels import read_bands
from poissonrate._core.messages import check_choice, first_few, warn
from poissonrate._core.notes import Note
from poissonrate.classical._counts import amount
from poissonrate.classical._standards import breaks_of
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._records import Records
from poissonrate.followup._times import days_of

# The International Cancer Survival Standards (Corazziari, Quinn and Capocaccia, 2004), in per cent.
_ICSS_AGES = ("15-44", "45-54", "55-64", "65-74", "75+")
_ICSS = {"icss1": (7, 12, 23, 29, 29), "icss2": (28, 17, 21, 20, 14), "icss3": (60, 10, 10, 10, 10)}


@dataclass(frozen=True, eq=False)
class Standard:
    """Weights that sum to 1, for the values of a column; or, with `breaks`, for bands of it at time 0."""

    name: str
    labels: list[Any]
    weights: Floats
    breaks: Floats | None

    @classmethod
    def read(cls, standard: Any, cohort: Cohort) -> "Standard":
        name, given = _name_and_weights(standard)
        if name not in (*cohort.scales, *cohort.columns):
            raise DataError(
                f"standard needs {name!r}, which is no time scale or column of the follow-up. Add it with "
                'since= or at_entry=, or name what the weights are for: {"column": {level: weight}}.'
            )
        weights, labels = amount(given.to_numpy(), "standard"), list(given.index)
        if not weights.any() or given.index.has_duplicates:
            raise DataError("standard must give one weight for each stratum, not all of them 0.")
        bands, breaks = read_bands(labels), None
        numeric = name in cohort.scales or cohort.stored(name).dtype.kind in "iuf"
        if bands and numeric and (name in cohort.scales or name == "age" or not bands.bare):
            order = np.argsort(bands.low)
            labels, weights = [labels[k] for k in order], weights[order]
            breaks = breaks_of(bands.low, bands.ends(), "The bands of standard")
        elif name in cohort.scales:
            raise DataError(
                f'standard must name bands of {name!r}, such as "55-64"; got {first_few(labels)}.'
            )
        return cls(name, labels, weights / weights.sum(), breaks)

    def stratum_of(self, lines: Records, cohort: Cohort, along: str) -> Ints:
        """Each line's stratum; -1, with a warning, if it has none."""
        if self.breaks is None:
            found = pd.Index(self.labels, dtype=object).get_indexer(lines.data[self.name].astype(object))
        else:
            found = np.searchsorted(self.breaks, self._at_origin(lines, cohort, along), side="right") - 1
            found[found == len(self.labels)] = -1
        strata = f"{self.name} {first_few(self.labels, 8)}"
        if (outside := found < 0).all():
            raise DataError(f"No one is in any stratum of the standard ({strata}). Code both alike.")
        if outside.any():
            sentence = f"Left out {{rows}} in no stratum of the standard ({strata}), with {{amounts}}."
            warn(Note(sentence, lines.tally(outside)).text())
        return np.asarray(found)

    def _at_origin(self, lines: Records, cohort: Cohort, along: str) -> Floats:
        if self.name not in cohort.scales:
            return np.asarray(lines.data[self.name], dtype=float)
        value = lines.start[self.name] - lines.start[along] + lines.tolerance
        if cohort.calendar and self.name in cohort.roles.since:
            # In years of 365.25 days a birthday can fall short of the whole number, and its eve can reach it.
            born, origin = (
                _day_in_year(lines.start[cohort.calendar] - lines.start[x]) for x in (self.name, along)
            )
            whole = value.round()
            near = np.abs(value - whole) < 0.01
            early = (origin - born + 600) % 1200 < 600
            value = np.where(near, whole - 1e-3 * early, value)
        return np.asarray(value)


def _day_in_year(positions: Floats) -> Ints:
    """Dates as 100 · month + day."""
    days = np.floor(days_of(positions) + 1e-6).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return np.asarray(100 * (months.astype(np.int64) % 12) + (days - months).astype(np.int64))


def _name_and_weights(standard: Any) -> tuple[str, pd.Series]:
    if isinstance(standard, str):
        key = standard.casefold().replace(" ", "")
        check_choice("icss1" if key == "icss" else key, "standard", list(_ICSS))
        return "age", pd.Series(_ICSS.get(key, _ICSS["icss1"]), _ICSS_AGES)
    if isinstance(standard, pd.DataFrame) and {"age_from", "age_to", "weight"} <= set(standard):
        bands = pd.IntervalIndex.from_arrays(standard["age_from"], standard["age_to"], closed="left")
        return "age", standard["weight"].set_axis(bands)
    if isinstance(standard, Mapping) and len(standard) == 1:
        ((name, weights),) = standard.items()
        if isinstance(weights, Mapping | pd.Series):
            return name, pd.Series(weights)
    if isinstance(standard, Mapping) or (
        isinstance(standard, pd.Series) and not isinstance(standard.index, pd.RangeIndex)
    ):
        return "age", pd.Series(standard)
    raise DataError(
        'standard must be "icss1", "icss2" or "icss3", or weights with their bands of age, as in '
        '{"15-64": 0.4, "65+": 0.6}.'
    )
