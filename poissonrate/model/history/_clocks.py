"""The state of a person's clocks, from what `newdata` says of the exposures."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import column, numbers
from poissonrate._core.messages import name_rows
from poissonrate.errors import DataError
from poissonrate.followup.history._step import Clock
from poissonrate.study._study import Scale


def clocks_of(scales: Mapping[str, Scale]) -> dict[str, Clock]:
    return {name: scale.clock for name, scale in scales.items() if scale.clock}


def _exposures(scales: Mapping[str, Scale], used: Collection[str]) -> dict[str, dict[str, Clock]]:
    """The clocks that can stand, by their exposure, for the exposures whose past bears on `used`."""
    found: dict[str, dict[str, Clock]] = {}
    for name, clock in clocks_of(scales).items():
        if clock.can_stand:
            found.setdefault(clock.column, {})[name] = clock
    return {
        exposure: own
        for exposure, own in found.items()
        if any(name in used or clock.needs in used for name, clock in own.items())
    }


def optional_columns(scales: Mapping[str, Scale], used: Collection[str]) -> list[str]:
    """What bears on the clocks, and may be left out for someone who was never exposed."""
    clocks = (pair for own in _exposures(scales, used).values() for pair in own.items())
    return list(dict.fromkeys(n for name, c in clocks for n in (name, c.column, c.needs, c.dose) if n))


def complete(
    frame: pd.DataFrame, scales: Mapping[str, Scale], used: Collection[str], along: str | None
) -> pd.DataFrame:
    """`frame` with the exposures and clocks that follow from the rest, for those that bear on `used`."""
    for exposure, clocks in _exposures(scales, used).items():
        frame = frame.assign(**_Exposure(frame, exposure, clocks).state(used, along))
    return frame


def implied(frame: pd.DataFrame, scales: Mapping[str, Scale], used: Collection[str]) -> dict[str, Floats]:
    """The exposures and clocks that `frame` leaves out, where the rest settles them; elsewhere NaN."""
    exposures = (_Exposure(frame, *pair) for pair in _exposures(scales, used).items())
    return {n: v for one in exposures for n, v in one.implied().items() if n in used and n not in frame}


def check_possible(frame: pd.DataFrame, scales: Mapping[str, Scale], used: Collection[str]) -> None:
    """Refuse rows that describe nobody, such as time since exposure in someone who was never exposed."""
    for pair in _exposures(scales, used).items():
        _Exposure(frame, *pair).check_possible()


def with_implied(frame: pd.DataFrame, scales: Mapping[str, Scale], used: Collection[str]) -> pd.DataFrame:
    """`frame`, checked, with the exposures and clocks that are settled on every row."""
    check_possible(frame, scales, used)
    return frame.assign(**{n: v for n, v in implied(frame, scales, used).items() if not np.isnan(v).any()})


class _Past(NamedTuple):
    """What is told of an exposure; NaN where nothing is. `stopped`: the curve runs along the time since."""

    on: Floats
    ever: Floats
    total: Floats
    since: Floats
    stopped: bool = False

    @property
    def begun(self) -> Bools:
        return np.asarray((self.on == 1) | (self.total > 0) | (self.since > 0) | self.stopped)


class _Exposure:
    """A 0/1 column, the clock of the time exposed and, if the exposure can end, of the time since."""

    def __init__(self, frame: pd.DataFrame, name: str, clocks: Mapping[str, Clock]) -> None:
        self.frame, self.name = frame, name
        self.total = next(name for name, clock in clocks.items() if clock.runs_at == 1)
        self.since = next((name for name, clock in clocks.items() if clock.runs_at == 0), "")
        self.ever = clocks[self.since].needs or "" if self.since else ""

    def state(self, used: Collection[str], along: str | None) -> dict[str, Floats]:
        """What `implied` settles, once it is known who is exposed. A clock that is still open starts at 0."""
        total, since = self._read(self.total), self._read(self.since)
        on = self._switch(self.name) if self.name in self.frame else self._infer(used, along, total, since)
        if self.ever in self.frame:
            self._switch(self.ever)
        past = self._stated()._replace(on=on, stopped=along == self.since)
        self._check(past)
        known = self._settled(past)
        if self.since and self.total in used:
            ended = np.isnan(known[self.total]) & (on == 0)
            self._refuse(ended, f"The exposure has ended, but {self.total!r} is not given")
        return {name: np.where(np.isnan(values), 0.0, values) for name, values in known.items()}

    def implied(self) -> dict[str, Floats]:
        return self._settled(self._stated())

    def check_possible(self) -> None:
        self._check(self._stated())

    def _stated(self) -> _Past:
        on, ever, total, since = (
            numbers(column(self.frame, name), name)
            if name in self.frame
            else np.full(len(self.frame), np.nan)
            for name in (self.name, self.ever, self.total, self.since)
        )
        return _Past(on, ever, total, since)

    def _settled(self, past: _Past) -> dict[str, Floats]:
        """What is stated, or else follows. Someone unexposed, of whom no exposure is told, never was."""
        on, ever, begun = past.on, past.ever, past.begun
        never = np.where(((on == 0) | (ever == 0)) & ~begun & (ever != 1), 0.0, np.nan)
        both = {self.name: (on, never), self.total: (past.total, never)}
        if self.since:
            both[self.ever] = ever, np.where(begun, 1.0, never)
            both[self.since] = past.since, np.where(on == 1, 0.0, never)
        return {name: np.where(np.isnan(stated), follows, stated) for name, (stated, follows) in both.items()}

    def _check(self, past: _Past) -> None:
        if not self.since:
            self._refuse(past.begun & (past.on == 0), f"{self.total!r} is above 0 while {self.name!r} is 0")
        self._refuse(past.begun & (past.ever == 0), f"{self.ever!r} is 0 for someone who has been exposed")
        self._refuse((past.on == 1) & (past.since > 0), f"{self.since!r} is above 0 while {self.name!r} is 1")

    def _infer(self, used: Collection[str], along: str | None, total: Floats, since: Floats) -> Floats:
        if along in (self.total, self.since):
            return np.full(len(total), float(along == self.total))
        if self.name in used:
            raise DataError(f"newdata must give {self.name!r}, which the model uses.")
        if not self.since:
            certain = (total > 0) | (self.total not in self.frame)
        elif self.ever in self.frame:
            certain = (since > 0) | (self._switch(self.ever) == 0)
        else:
            certain = (since > 0) | (self.total not in self.frame and self.since not in self.frame)
        if not certain.all():
            raise DataError(
                f"It is not known whether the clocks of {self.name!r} run in "
                f"{name_rows(self.frame.index[~certain].unique())}. Give {self.name!r} too: 1 for someone "
                "who is exposed, and 0 for someone who is not."
            )
        return np.asarray((total > 0) * float(not self.since))

    def _read(self, name: str) -> Floats:
        if name not in self.frame:
            return np.zeros(len(self.frame))
        values = numbers(column(self.frame, name), name)
        self._refuse(~(values >= 0), f"{name!r} is missing or negative")
        return values

    def _switch(self, name: str) -> Floats:
        values = self._read(name)
        self._refuse(~np.isin(values, (0, 1)), f"{name!r} is neither 0 nor 1")
        return values

    def _refuse(self, wrong: Bools, fault: str) -> None:
        if wrong.any():
            raise DataError(f"{fault} in {name_rows(self.frame.index[wrong].unique())} of newdata.")


def speeds(frame: pd.DataFrame, scales: Mapping[str, Scale], frozen: Collection[str]) -> dict[str, Floats]:
    """How fast each clock that can stand runs, on rows that `complete` has seen."""
    found = {}
    for name, clock in clocks_of(scales).items():
        if clock.can_stand and clock.column in frame:
            runs = numbers(frame[clock.column], clock.column) == clock.runs_at
            runs &= numbers(frame[clock.needs], clock.needs) == 1 if clock.needs else True
            found[name] = np.where(runs, 1.0 if name in frozen else _dose(frame, name, clock, runs), 0.0)
    return found


def _dose(frame: pd.DataFrame, name: str, clock: Clock, runs: Bools) -> Floats | float:
    if clock.dose is None or not runs.any():
        return 1.0
    if clock.dose not in frame:
        raise DataError(f"{name!r} adds up {clock.dose!r}, so give {clock.dose!r} for those who are exposed.")
    dose = numbers(column(frame, clock.dose), clock.dose)
    if (wrong := runs & ~((dose > 0) & np.isfinite(dose))).any():
        raise DataError(
            f"{clock.dose!r} must be above 0 while {clock.column!r} is 1, and is not in "
            f"{name_rows(frame.index[wrong].unique())}."
        )
    return dose
