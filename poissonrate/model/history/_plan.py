"""`history=`: the changes that are planned, and the stages that they cut a life into."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.frames import column, numbers, plain
from poissonrate._core.messages import name_rows, suggest
from poissonrate.errors import DataError, UnavailableError
from poissonrate.followup._times import read_times
from poissonrate.model._prediction import scale_values
from poissonrate.model.history._clocks import clocks_of, complete, optional_columns, speeds
from poissonrate.study._study import Scale

_FORMS = (
    "history maps a column to the moment at which it becomes 1, to a tuple (start, stop), or to "
    "{moment: new value}. A moment is a number, a date, or the name of a column of newdata."
)
# A scale that stands below this is not the calendar.
_EARLIEST_YEAR = 1000


class Change(NamedTuple):
    column: str
    moment: Any
    value: Any


@dataclass(frozen=True)
class Plan:
    """`off` names the columns that are 0 until their first change, unless `newdata` says otherwise."""

    changes: tuple[Change, ...] = ()
    off: tuple[str, ...] = ()

    @classmethod
    def read(cls, history: Any, scales: Mapping[str, Scale], used: Collection[str]) -> "Plan":
        """`used` names what the rates depend on."""
        if history is None:
            return cls()
        if not isinstance(history, Mapping):
            raise DataError(f"{_FORMS} Got {history!r:.80}.")
        clocks = clocks_of(scales)
        governing = [part for name in used if (c := clocks.get(name)) for part in (c.column, c.dose)]
        governing += [c.column for c in clocks.values() if c.needs in used]
        derived = [*scales, *(clock.needs for clock in clocks.values())]
        known = [name for name in (*used, *governing) if name and name not in derived]
        changes: list[Change] = []
        for name, when in history.items():
            if name in derived:
                raise DataError(f"history: {name!r} follows from time and the exposures. Plan those instead.")
            if name not in known:
                raise DataError(
                    f"history names {name!r}, which the model does not use. {suggest(name, known)}"
                )
            if isinstance(when, Mapping):
                steps = list(when.items())
            else:
                steps = list(zip(when, (1, 0), strict=False)) if isinstance(when, tuple) else [(when, 1)]
            if not all(pd.api.types.is_scalar(part) for step in steps for part in step) or (
                isinstance(when, tuple) and len(when) != 2
            ):
                raise DataError(f"{_FORMS} Got {when!r:.80} for {name!r}.")
            changes += [Change(name, *step) for step in steps]
        return cls(tuple(changes), tuple(n for n, when in history.items() if not isinstance(when, Mapping)))

    def refuse(self, kind: str) -> None:
        if self.changes:
            raise UnavailableError(
                f"The curves of a {kind} model cannot follow a history. Take them from fit()."
            )

    def optional(self, scales: Mapping[str, Scale], used: Collection[str]) -> list[str]:
        """The columns of `newdata` that are read if they are there: of the plan, and of the clocks in use."""
        own = [name for c in self.changes for name in (c.column, c.moment) if isinstance(name, str)]
        return list(dict.fromkeys([*own, *optional_columns(scales, used)]))

    def moments(self, frame: pd.DataFrame, along: str, time: Floats) -> Floats:
        """(rows, changes), infinite for a change that never comes. The rows are at `time` on `along`."""
        found = np.column_stack([_moment(frame, change, along, time) for change in self.changes])
        for k, change in enumerate(self.changes):
            for j, earlier in enumerate(self.changes[:k]):
                if earlier.column != change.column:
                    continue
                if change.column in self.off:
                    wrong, fault = (found[:, k] <= found[:, j]), "stops before it has started"
                else:
                    wrong, fault = found[:, k] == found[:, j], "takes two values at one moment"
                if (wrong := wrong & np.isfinite(found[:, k])).any():
                    raise DataError(f"history: {change.column!r} {fault} in {_rows(frame, wrong)}.")
        return found


def _moment(frame: pd.DataFrame, change: Change, along: str, time: Floats) -> Floats:
    given, name = change.moment, f"history[{change.column!r}]"
    if isinstance(given, str) and given not in frame.columns and not given[:1].isdigit():
        raise DataError(f"{name}: newdata has no column {given!r}. {suggest(given, frame.columns)}")
    values = column(frame, given) if isinstance(given, str) and given in frame.columns else pd.Series([given])
    found = scale_values(values, name) if values.notna().any() else np.full(len(values), np.nan)
    dated = values.notna().any() and read_times(values, name).kind == "dates"
    if dated and (time < _EARLIEST_YEAR).any():
        raise DataError(
            f"{name} is a date, but its moments lie on {along!r}, which is not the calendar. Give the "
            f"moment's {along!r}, or name the calendar's scale in along=."
        )
    if (found == -np.inf).any():
        raise DataError(f"{name} is minus infinity. Give a moment, or the column's value in newdata.")
    return np.broadcast_to(np.where(np.isnan(found), np.inf, found), len(frame))


def _rows(frame: pd.DataFrame, which: Bools) -> str:
    return name_rows(frame.index[which].unique())


@dataclass(frozen=True, eq=False)
class Life:
    """The rows of `newdata` as they live through a plan.

    Attributes
    ----------
    scales
        All those of the fit.
    used
        The columns and scales that the rates depend on.
    advancing
        The scales that are no clocks and move on with time.
    """

    plan: Plan
    scales: Mapping[str, Scale]
    used: Collection[str]
    along: str
    advancing: Collection[str] = ()
    frozen: Collection[str] = ()

    def at(self, frame: pd.DataFrame, time: Floats, *, inclusive: bool) -> pd.DataFrame:
        """The rows at `time`, after the changes before it, and with `inclusive` those at that moment."""
        first = frame.assign(**{name: 0 for name in self.plan.off if name not in frame.columns})
        if not self.plan.changes:
            return complete(first, self.scales, self.used, self.along)
        moments = self.plan.moments(frame, self.along, time)
        past = np.where(moments <= time[:, None] if inclusive else moments < time[:, None], moments, np.inf)
        for name in dict.fromkeys(c.column for c in self.plan.changes if c.column not in first.columns):
            first = first.assign(**{name: self._unstated(frame, name, past)})
        self._check_past(first, past < time[:, None])
        state, now = complete(first, self.scales, self.used, self.along), np.minimum(past.min(axis=1), time)
        for moment, which in _in_order(past):
            later = np.minimum(moment, time)
            state, now = self._changed(self._aged(state, later - now, ()), which), later
        # The time in a state that is not planned is given as it stands at `time`.
        planned, clocks = {c.column for c in self.plan.changes}, clocks_of(self.scales).items()
        stated = [n for n, c in clocks if not c.can_stand and c.column not in planned and n in frame.columns]
        return self._aged(state, time - now, ()).assign(**{name: frame[name] for name in stated})

    def stages(self, frame: pd.DataFrame, start: Floats) -> Iterator[tuple[Floats, pd.DataFrame]]:
        """When each stage begins, which is infinite for one that never does, and the rows at that time."""
        state, now = self.at(frame, start, inclusive=True), start
        yield start, state
        if self.plan.changes:
            moments = self.plan.moments(frame, self.along, start)
            for moment, which in _in_order(np.where(moments > start[:, None], moments, np.inf)):
                later = np.where(np.isfinite(moment), moment, now)
                state = self._changed(self._aged(state, later - now, self.advancing), which)
                state, now = state.assign(**{self.along: later}), later
                yield moment, state

    def _can_end(self, name: str) -> bool:
        return any(clock.restarts for clock in clocks_of(self.scales).values() if clock.column == name)

    def _unstated(self, frame: pd.DataFrame, name: str, past: Floats) -> Any:
        """What a column holds before its first change."""
        if name in optional_columns(self.scales, self.scales):
            return 0
        own = [k for k, change in enumerate(self.plan.changes) if change.column == name]
        if (lacking := np.asarray(np.isinf(past[:, own]).all(axis=1))).any():
            raise DataError(
                f"newdata must give {name!r}, for the time before it changes in {_rows(frame, lacking)}."
            )
        return self.plan.changes[own[0]].value

    def _check_past(self, frame: pd.DataFrame, earlier: Bools) -> None:
        """Clocks can be wound forward through changes before the start only from a life without exposure."""
        for name, clock in clocks_of(self.scales).items():
            own = [c.column in (clock.column, clock.dose) for c in self.plan.changes]
            if name not in self.used:
                continue
            stated = np.full(len(frame), name in frame.columns)
            for switch in (clock.column, clock.needs) if clock.can_stand else ():
                stated |= numbers(frame[switch], switch) == 1 if switch in frame.columns else False
            if (wrong := earlier[:, own].any(axis=1) & stated).any():
                raise DataError(
                    f"In {_rows(frame, wrong)}, history changes {clock.column!r} before the time asked for, "
                    f"and newdata also says where {name!r} stands. Give the whole past in history, or none."
                )

    def _aged(self, state: pd.DataFrame, elapsed: Floats, others: Collection[str]) -> pd.DataFrame:
        clocks = {n: s for n, s in self.scales.items() if s.clock and n in self.used and n in state.columns}
        pace: dict[str, Any] = dict.fromkeys([*others, *clocks], 1.0) | speeds(state, clocks, self.frozen)
        moved = {
            name: scale_values(column(state, name), name) + speed * elapsed
            for name, speed in pace.items()
            if name in state.columns and name not in self.frozen and name != self.along
        }
        return state.assign(**moved)

    def _changed(self, state: pd.DataFrame, which: Bools) -> pd.DataFrame:
        """`which` is (rows, changes)."""
        for change, now in zip(self.plan.changes, which.T, strict=True):
            if not now.any():
                continue
            before = plain(column(state, change.column)).astype(object)
            after, differs = before.mask(now, change.value), now & (before != change.value).to_numpy()
            new: dict[str, Any] = {change.column: after.infer_objects()}
            for name, clock in clocks_of(self.scales).items():
                if clock.column != change.column:
                    continue
                if clock.can_stand and change.value not in (0, 1):
                    raise DataError(f"history: {change.column!r} is 0 or 1; got {change.value!r}.")
                if change.value == 0 and differs.any() and not self._can_end(change.column):
                    raise DataError(f"history: {change.column!r} comes from cut(), so it cannot end.")
                if clock.restarts and name == self.along and differs.any():
                    raise DataError(f"A curve cannot run along {name!r} while history restarts that clock.")
                if clock.restarts and (name in state.columns or differs.all()):
                    new[name] = np.where(differs, 0.0, state.get(name, 0.0))
                if clock.needs and clock.needs in state.columns and change.value == 1:
                    new[clock.needs] = np.where(now, 1.0, state[clock.needs])
            state = state.assign(**new)
        return state


def _in_order(moments: Floats) -> Iterator[tuple[Floats, Bools]]:
    """Each row's next moment, infinite if it has none, and the changes that fall on it."""
    while np.isfinite(moment := moments.min(axis=1)).any():
        which = (moments == moment[:, None]) & np.isfinite(moments)
        yield moment, which
        moments = np.where(which, np.inf, moments)
