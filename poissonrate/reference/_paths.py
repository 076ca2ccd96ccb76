"""The reference rates that someone meets from a starting point, as a `Hazard`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.calendar import could_be_years
from poissonrate._core.frames import column, select
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate._core.results import ESTIMATE_COLUMNS
from poissonrate.curves._hazard import Hazard
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.rates._grid import Caveats
from poissonrate.curves.rates._indexing import along as in_bands
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._sources import Case, NoRates, Rates, Source
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._paths import follow_paths
from poissonrate.followup._times import position, read_times
from poissonrate.reference._lookup import Reference
from poissonrate.reference._matching import Match, choose_keys, match
from poissonrate.reference._plausibility import OLDEST, is_age
from poissonrate.reference._published import Published

# A last band of age that starts earlier is not taken to be open unless the table says so.
_OLD_AGE = 80


class PathRates(Source):
    """Rates without error, on breaks that differ between curves."""

    caveats = Caveats(
        end_hint=" The reference has no rate from there. ReferenceRates(extrapolate=) carries a scale's last "
        "rates on while the others advance, and hold= keeps a scale still."
    )

    def __init__(self, breaks: Floats, rates: Floats) -> None:
        first, last = float(breaks.min()), float(breaks.max(where=np.isfinite(breaks), initial=-np.inf))
        super().__init__(breaks, len(rates), last if last > first else first + 3 / (rates.max() or 3))
        self._rates = rates

    def at(self, case: Case, band: Ints, times: Floats) -> Rates:
        value = in_bands(pick(self._rates, case.rows), band)
        return Rates(np.broadcast_to(value, (len(case.rows), band.shape[1])))


def hazard_of(
    table: Published, frame: pd.DataFrame, along: str, held: Sequence[str], advancing: Sequence[str]
) -> Hazard:
    """One curve for each row of `frame`."""
    if stray := [name for name in (*held, *advancing) if name == along or name not in table.names]:
        others = [name for name in table.names if name != along]
        raise DataError(
            f"hold and advance take the reference's other time scales. {suggest(stray[0], others)}"
        )
    timed = [n for n in table.names if n in (along, *held, *advancing) or table.looks_like_scale(n)]
    if along not in timed and (hint := suggest(along, timed)).endswith("?"):
        raise DataError(f"along: the reference has no time scale {along!r}. {hint}")
    _check_given(table, frame, along, timed)
    scales, covariates = choose_keys(
        table, [n for n in timed if n == along or n in frame], list(frame), "newdata"
    )
    _check_fixed(table, covariates)
    found = match(table, scales, covariates, scales)
    complete = frame.loc[:, frame.columns.isin([along, *scales, *covariates])].notna().to_numpy().all(axis=1)
    roster, frame = Roster.of(frame.loc[:, ~frame.columns.isin(ESTIMATE_COLUMNS)], complete), frame[complete]
    if roster.blank:
        return Hazard._from_source(
            NoRates(np.array([_first(along, found), np.inf]), Caveats()), roster, along
        )
    starts, dated = _starting_points(frame, along, found)
    found.check_units({scale: float(starts[scale].max()) for scale in scales}, in_years=dated)
    reference = _closed(found).with_margins() if dated else _closed(found)
    if (
        any(is_age(s) and found.limits[s].low.max() <= OLDEST for s in scales)
        and np.nanmedian(table.rates) > 1
    ):
        warn("Most reference rates exceed 1 a year. If they are per 1,000 or 100,000, say so with per=.")
    source = PathRates(*follow(reference, select(frame, covariates, "newdata"), starts, held))
    return Hazard._from_source(source, roster, along)


def follow(
    reference: Reference, data: pd.DataFrame, starts: dict[str, Floats], held: Sequence[str] = ()
) -> tuple[Floats, Floats]:
    """Each row's breaks on the first scale of `starts`, and its rates between them, while it has any.

    That scale need not be one of the reference's. Shorter paths are padded with bands of no width.
    """
    along = next(iter(starts))
    grid = Grid({along: np.array([-np.inf, np.inf]), **reference.breaks})
    breaks, cells = follow_paths({scale: starts[scale] for scale in grid.breaks}, grid, held, len(data))
    bands, own = grid.bands(cells), np.zeros_like(cells)
    for scale, stride in zip(reference.breaks, reference.grid.strides, strict=True):
        own += stride * bands[scale]
    rates = reference.look_up(reference.stratum_of(data)[:, None], own)
    absent = np.logical_or.accumulate(np.isnan(rates), axis=1)
    if (none := absent[:, 0]).any():
        raise DataError(
            f"The reference has no rate where {name_rows(data.index[none])} of newdata would start: "
            f"{reference.describe(data, int(none.argmax()), own[:, 0])}. Start within it, code the "
            "covariates as it does, or name a scale in extrapolate= to carry its last rates on."
        )
    end = breaks[np.arange(len(data)), (~absent).sum(axis=1)]
    return np.minimum(breaks, end[:, None]), np.where(absent, 0, rates)


def _check_given(table: Published, frame: pd.DataFrame, along: str, timed: Sequence[str]) -> None:
    """A time scale with several bands needs a starting point, whether or not the rates would be ambiguous."""
    for name in timed:
        values = table.keys[name if name in table.keys else f"{name}_from"]
        if name != along and name not in frame and values.nunique() > 1 and name in (table.on or [name]):
            raise DataError(f"newdata must give {name!r}, by which the reference is keyed.")


def _check_fixed(table: Published, covariates: Sequence[str]) -> None:
    """Refuse to guess whether a column of many numbers stands still."""
    for name in covariates:
        values = column(table.keys, name, "reference")
        if values.dtype.kind not in "iuf" or re.search("birth|born|cohort", str(name), re.IGNORECASE):
            continue
        if could_be_years(values.to_numpy(dtype=float)) or re.search(
            "(?<![a-z])age", str(name), re.IGNORECASE
        ):
            raise DataError(
                f"The reference's {name!r} ({first_few(values.unique())}) may be a time scale. Name it in "
                "advance= if it moves with time, or in hold= if it does not."
            )


def _first(along: str, found: Match) -> float:
    first = float(found.limits[along].low.min()) if along in found.limits else 0.0
    return first if np.isfinite(first) else 0.0


def _starting_points(frame: pd.DataFrame, along: str, found: Match) -> tuple[dict[str, Floats], bool]:
    """Each scale's values, with `along` first; and whether any were dates."""
    starts, dated = {along: np.full(len(frame), _first(along, found))}, False
    for name in (name for name in (along, *found.limits) if name in frame):
        times = read_times(column(frame, name, "newdata"), name)
        starts[name], dated = position(times.values, times.kind), dated or times.kind == "dates"
        if (unknown := ~np.isfinite(starts[name])).any():
            raise DataError(
                f"{name!r} is missing or infinite in {name_rows(frame.index[unknown])}. Fill it in."
            )
    return starts, dated


def _closed(found: Match) -> Reference:
    """A table that stops in middle age says nothing of old age, and a curve has no follow-up to warn of."""
    reference = found.reference
    rates, breaks = reference.rates, dict(reference.breaks)
    for scale, end in found.assumed_ends.items():
        if found.limits[scale].low.max() < _OLD_AGE:
            axis = 1 + list(breaks).index(scale)
            rates = np.insert(rates, rates.shape[axis], np.nan, axis)
            breaks[scale] = np.insert(breaks[scale], -1, end)
    return Reference(reference.covariates, reference.strata, breaks, rates)
