"""What a table of step curves remembers, so that it can give their restricted means."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import wald_limits
from poissonrate._core.messages import first_few
from poissonrate._core.results import ResultTable, estimate_table
from poissonrate.classical.survival._doubts import Doubts
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.errors import DataError

# From one group's risk sets and the widths of their steps, to each curve's area and its variance.
Areas = Callable[[RiskSets, Floats], tuple[Floats, Floats]]

_QUANTITIES = {"survival": "restricted_mean", "probabilities": "time_in_state"}


class Group(NamedTuple):
    """`values` has each curve at each step. If `lasting`, the last of them holds for ever."""

    label: str
    sets: RiskSets
    values: Sequence[Floats]
    areas: Areas
    lasting: bool


@dataclass(frozen=True, eq=False)
class RestrictedMeans:
    """The `groups` by their values of `by`. `curves` names the causes or states, and `read` reads times."""

    groups: Mapping[tuple[Hashable, ...], Group]
    by: Sequence[str]
    curves: Sequence[Hashable] | None
    origin: float
    read: Callable[[Any, str], Floats]

    def __call__(self, table: ResultTable, until: Any) -> ResultTable:
        about, ends = table.attrs, self.read(until, "until")
        scale, names = about["time"], about["groups"]
        if (wrong := (ends < self.origin) | np.isinf(ends)).any():
            raise DataError(
                f"until must be finite, and not before the curves start at {scale} {self.origin:g}; got "
                f"{first_few(ends[wrong])}. It is a position on the scale, not a length of time."
            )
        frame, doubts, found, parts = pd.DataFrame(table), Doubts(scale, False), {}, []
        if frame.empty or not {*names, scale, "estimate"} <= set(frame.columns):
            raise _changed()
        for _, rows in frame.groupby(names, sort=False, observed=True) if names else [((), frame)]:
            group, curve = self._find(rows, about)
            if id(group) not in found:
                found[id(group)] = self._areas(group, ends, doubts)
            parts.append((rows[names].iloc[[0] * len(ends)], found[id(group)][:, :, curve]))
        doubts.emit()
        keys = pd.concat([part[0] for part in parts], ignore_index=True)
        keys = keys.assign(**{f"{scale}_from": self.origin, scale: np.tile(ends, len(parts))})
        (value, variance), span = (
            np.vstack([part[1] for part in parts]).T,
            keys[scale].to_numpy() - self.origin,
        )
        value, error = span - value if about["quantity"] == "risk" else value, np.sqrt(variance)
        low, high = np.clip(wald_limits(value, error, about["alpha"]), 0, span)
        facts = {"quantity": _QUANTITIES.get(about["quantity"], "time_lost"), "time": scale, "groups": names}
        facts |= {"shape": "line", "observed": True, "method": "plain", "alpha": about["alpha"]}
        return estimate_table(keys, value, error, low, high, kind="curve", **facts)

    def _find(self, rows: pd.DataFrame, about: Mapping[str, Any]) -> tuple[Group, int]:
        """The curve that these rows were read from, which they must still agree with."""
        group, curve = self.groups.get(tuple(rows[name].iloc[0] for name in self.by)), 0
        if self.curves is not None:
            curve = pd.Index(self.curves, dtype=object).get_indexer([rows[about["groups"][-1]].iloc[0]])[0]
        if group is None or curve < 0:
            raise _changed()
        value = group.values[curve][group.sets.step_at(rows[about["time"]].to_numpy(dtype=float))]
        if (np.abs(rows["estimate"] - (1 - value if about["quantity"] == "risk" else value)) > 1e-12).any():
            raise _changed()
        return group, int(curve)

    def _areas(self, group: Group, ends: Floats, doubts: Doubts) -> Floats:
        """By end, then value and variance, then curve."""
        sets = group.sets
        edges = np.concatenate([[self.origin], sets.moments.time[sets.step_instants // 2], [np.inf]])
        found = np.array([group.areas(sets, np.diff(edges.clip(self.origin, end))) for end in ends])
        doubts.inspect(sets, sets.moments.locate(ends)[0], group.label)
        if (unknown := (ends > sets.moments.latest[-1]) & (not group.lasting)).any():
            doubts.add_end(sets, group.label)
            found[unknown] = np.nan
        return found


def _changed() -> DataError:
    return DataError(
        "The table no longer shows the curves that were estimated. Call restricted_mean() before you round, "
        "rescale or relabel it. Rows may be selected."
    )
