"""From a published table and the data that it is to meet, to a `Reference`."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.calendar import could_be_years
from poissonrate._core.frames import select
from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._records import GIVE, MapLines, Records
from poissonrate.reference import _plausibility
from poissonrate.reference._limits import Limits, read_limits, upper_limits
from poissonrate.reference._lookup import Reference, find_strata
from poissonrate.reference._plausibility import is_age
from poissonrate.reference._published import Published, stem


class Match(NamedTuple):
    """A reference, each scale's limits, and where a band open by custom would have ended."""

    reference: Reference
    limits: dict[str, Limits]
    assumed_ends: dict[str, float]

    def check_units(self, reach: Mapping[str, float], *, in_years: bool) -> None:
        for scale, limits in self.limits.items():
            _plausibility.check_unit(limits, scale, reach[scale], in_years=in_years)

    def warn_of_open_band(self, scale: str, person_time: float) -> None:
        """Say how much follow-up relies on the custom that the oldest band is open."""
        warn(
            f"The reference's last band, {scale} from {self.limits[scale].low.max():g}, is taken to be open, "
            f"which covers {person_time:,.6g} of person-time above {self.assumed_ends[scale]:g}. "
            f"Confirm that with extrapolate={scale!r}, or give the bands' ends in '{scale}_to'."
        )


class CohortMatch(NamedTuple):
    """The rates for some follow-up. Whoever uses them must `check` the lines that need them."""

    reference: Reference
    found: Match
    in_years: bool

    def check(self, map_lines: MapLines) -> None:
        """Doubt the units, and the custom that the oldest band is open, as far as these lines reach."""
        found = self.found
        if not (parts := [part for part in map_lines(partial(_extent, ends=found.assumed_ends)) if part]):
            raise DataError("No follow-up is left. Check the breaks and missing values.")
        reach = {scale: max(part[scale][0] for part in parts) for scale in found.limits}
        found.check_units(reach, in_years=self.in_years)
        for scale, end in found.assumed_ends.items():
            if reach[scale] > end + GIVE:
                found.warn_of_open_band(scale, sum(part[scale][1] for part in parts))


def match_cohort(table: Published, cohort: Cohort) -> CohortMatch:
    """The rates for this follow-up, keyed by the time scales and columns that the two share."""
    columns = [name for name in cohort.columns if name not in (cohort.roles.event, cohort.roles.exit)]
    scales, covariates = choose_keys(table, cohort.scales, columns, "follow-up")
    _warn_of_standing_time(table, covariates)
    found = match(table, scales, covariates, [cohort.calendar] if cohort.calendar else [])
    # Decimal years that were made from dates have the same slivers.
    dated = cohort.kind == "dates" or any(
        could_be_years(end) for _, end in cohort.totals()[0].ranges.values()
    )
    reference = found.reference.with_margins() if dated else found.reference
    return CohortMatch(reference, found, cohort.kind != "numbers")


def _warn_of_standing_time(table: Published, covariates: Sequence[str]) -> None:
    """Listing a key shows that it is meant. Pairing two names, which the files may force, does not."""
    for key in covariates:
        names = {str(name).casefold() for name in (key, table.renamed.get(key))}
        if names & {"age", "period", "year"} and (table.on is None or key in table.renamed):
            renaming = f"call it {key!r} in the reference too and " * (key in table.renamed)
            warn(
                f"{key!r} is a column of the follow-up, not a time scale, so people keep one value of it "
                f"throughout. Make it a scale with since= or at_entry=, or {renaming}confirm the keys with "
                f"on=."
            )


def _extent(lines: Records, ends: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """On each scale, the greatest value, and the person-time past its end in `ends`; empty without lines."""
    extent = {}
    for scale in lines.start if len(lines) else ():
        exit = lines.end(scale)
        beyond = (exit - ends[scale]).clip(0, lines.duration).sum() if scale in ends else 0.0
        extent[scale] = float(exit.max()), float(beyond)
    return extent


def choose_keys(
    table: Published, scales: Sequence[str], columns: Collection[str], owner: str
) -> tuple[list[str], list[str]]:
    """Those of the data's time scales, and of its other columns, by which the reference is keyed."""
    timed = [scale for scale in scales if scale in table.keys or f"{scale}_from" in table.keys]
    shared = [name for name in table.keys if name in columns and stem(name) not in scales]
    keys = [*shared, *timed] if table.on is None else table.on
    if unknown := [key for key in keys if key not in (*shared, *timed)]:
        hint = suggest(unknown[0], [*shared, *timed])
        raise DataError(f"on: {unknown[0]!r} is not in both the reference and the {owner}. {hint}")
    if not keys:
        raise DataError(
            f"The reference's columns ({first_few(table.keys.columns, 8)}) name no column or time scale "
            f"of the {owner} ({first_few([*scales, *columns], 8)}). Rename them to match, or pair the "
            'names as in on={"age": "Age"}.'
        )
    return [key for key in keys if key in timed], [key for key in keys if key not in timed]


def match(
    table: Published, scales: Sequence[str], covariates: Sequence[str], dated: Collection[str]
) -> Match:
    """Read the bands of `scales`, of which those in `dated` may be written as dates."""
    if unknown := [name for name in table.extrapolate if name not in scales]:
        raise DataError(f"extrapolate names time scales of the reference. {suggest(unknown[0], scales)}")
    limits, ends = {}, {}
    for scale in scales:
        given = read_limits(table.keys, scale, "reference", dates=scale in dated)
        starts, unsaid = np.unique(given.low), np.isnan(given.high)
        if f"{scale}_from" not in table.keys and (unsaid.all() or f"{scale}_to" in table.keys):
            _plausibility.check_lower_limits(given.low, scale)
        if is_age(scale):
            _plausibility.check_rates_by_age(table.rates, given.low)
        assumed = is_age(scale) and scale not in table.extrapolate and bool(unsaid[given.low.argmax()])
        if assumed and len(starts) > 1:
            ends[scale] = float(2 * starts[-1] - starts[-2])
        high = upper_limits(given, scale, is_open=assumed or scale in table.extrapolate)
        limits[scale] = given._replace(high=high)
    return Match(_spread(table, limits, tuple(covariates)), limits, ends)


def _spread(table: Published, limits: Mapping[str, Limits], covariates: tuple[str, ...]) -> Reference:
    """Put each row's rate in all the cells that it covers."""
    place, strata = find_strata(select(table.keys, covariates, "reference"), covariates)
    rows: Ints = np.arange(len(place))
    breaks: dict[str, Floats] = {}
    for scale, (low, high, _) in limits.items():
        breaks[scale] = np.unique(np.concatenate([[-np.inf, np.inf], low, high]))
        first, last = np.searchsorted(breaks[scale], [low[rows], high[rows]])
        copies = np.repeat(np.arange(len(rows)), last - first)
        band = first[copies] + np.arange(len(copies)) - np.searchsorted(copies, copies)
        rows, place = rows[copies], place[copies] * (len(breaks[scale]) - 1) + band
    size = len(strata) * Grid(breaks).size
    check_size(16 * size, f"A reference of {size:,} cells", "Give its strata the same bands.")
    if (repeated := np.bincount(place)[place] > 1).any():
        keys = [*covariates, *limits]
        spare = [name for name in table.keys if stem(name) not in keys]
        other = f", or give {first_few(spare)} the name of a time scale or column of the data" * bool(spare)
        raise DataError(
            f"The reference has several rates for one stratum of {first_few(keys)}, in "
            f"{name_rows(table.keys.index[np.unique(rows[repeated])].unique())}. Remove repeated or "
            f"overlapping rows{other}."
        )
    rates = np.full(size, np.nan)
    rates[place] = table.rates[rows]
    return Reference(covariates, strata, breaks, rates.reshape(len(strata), *Grid(breaks).shape))
