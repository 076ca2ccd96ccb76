"""The named quantities of a set of curves: which converter gives each, at which times, on what scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few, warn
from poissonrate._core.results import ResultTable, estimate_table
from poissonrate.curves.integrals._converters import Converter, to_risk, to_survival
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.limits._methods import Estimates, estimate
from poissonrate.curves.limits._quantity import Quantity
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._times import (
    as_row,
    break_times,
    plotting_end,
    plotting_times,
    read_start,
    read_times,
    step_times,
)
from poissonrate.curves.rates._dual import FAR, Dual
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import DataError, FitWarning


class Kind(NamedTuple):
    """A quantity: its converter, the name of its argument, and its range (see `Quantity`)."""

    convert: Callable[[Converter], Dual]
    argument: str = "times"
    probability: bool = False
    duration: bool = False
    falling: Any = False
    shown: Callable[[Dual], Dual] | None = None


KINDS = {
    "rate": Kind(Converter.rate),
    "cumulative_hazard": Kind(Converter.cumulative_hazard),
    "survival": Kind(Converter.cumulative_hazard, shown=to_survival),
    "risk": Kind(Converter.cumulative_hazard, shown=to_risk),
    "density": Kind(Converter.density),
    "life_expectancy": Kind(Converter.life_expectancy, "until", duration=True, falling=True),
    "average_rate": Kind(Converter.average_rate, "until"),
    "quantile": Kind(Converter.quantile, "p"),
    "cumulative_incidence": Kind(Converter.cumulative_incidence, probability=True),
    "subdistribution_hazard": Kind(Converter.subdistribution_hazard),
    "time_lost": Kind(Converter.time_lost, "until", duration=True),
}

_STEPS = ("cumulative_hazard", "survival", "risk", "cumulative_incidence", "probabilities")

Series = tuple[str, Sequence[Any]]


def quantity_of(curves: Curves, kind: Kind, start: Floats, times: Floats, series: int = 1) -> Quantity:
    """The quantity for `start` (curves | 1, 1) and `times` (curves | 1, times)."""
    finite, timeless = np.minimum(times, FAR), kind.argument == "p"
    asked = np.append(start, FAR if timeless else finite)
    curves = curves.resolved(asked, sums_only=kind.convert is Converter.cumulative_hazard)

    def function(case: Case, when: slice) -> Dual:
        begin = pick(start, case.rows)
        found = kind.convert(Converter(curves, case, begin, pick(finite, case.rows)[:, when]))
        return Dual(found.value - begin[..., None], found.gradient) if timeless else found

    top = np.maximum(times - start, 0)[:, None] if kind.duration else 1.0 if kind.probability else np.inf
    shape, origin = (len(curves), series, times.shape[1]), start[..., None] if timeless else 0.0
    return Quantity(
        function,
        shape,
        curves.joint,
        curves.rows_of,
        curves.members,
        top,
        kind.falling,
        origin,
        kind.shown,
        roster=curves.roster,
    )


@dataclass(frozen=True, eq=False)
class Question:
    """A quantity, with what its table needs."""

    name: str
    quantity: Quantity
    roster: Roster
    scale: str
    start: Floats
    times: Floats
    series: Series | None = None
    shape: str = "line"
    # Default times may repeat where rows are padded.
    distinct: bool = False

    def table(self, found: Estimates, request: Request, **about: Any) -> ResultTable:
        """Rows by curve, then cause or state, then time."""
        found = Estimates(*map(self.roster.spread, found))
        row, series, time = np.indices(found.estimate.shape).reshape(3, -1)
        times = self.roster.spread_times(self.times)
        keep: Any = slice(None)
        if self.distinct:
            keep = (time == 0) | (times[row, time] > times[row, time - 1])
        own: dict[str, Any] = {}
        if self.series:
            own[self.series[0]] = pd.Index(self.series[1], tupleize_cols=False).take(series[keep])
        column = "p" if self.name == "quantile" else self.scale
        column += "_time" if column in own else ""
        own[column] = times[row, time][keep]
        keys = labelled(self.roster.frame, row[keep], own, self.scale)
        about = {"time": column, "groups": [str(c) for c in keys.columns[:-1]], "shape": self.shape} | about
        if request.start is not None and np.ptp(self.start) == 0:
            about["since"] = f"{self.scale} {self.start.flat[0]:g}"
        values = (part.ravel()[keep] for part in found)
        return estimate_table(
            keys,
            *values,
            kind="curve",
            quantity=self.name,
            alpha=request.alpha,
            method=request.method,
            **about,
        )

    def answer(self, request: Request) -> ResultTable:
        return self.table(estimate(self.quantity, request, self.scale), request)


def labelled(labels: pd.DataFrame, rows: Any, own: Mapping[str, Any], scale: str) -> pd.DataFrame:
    """The labels of `rows`, then the result's `own` columns, which keep their names in a clash."""
    taken, names = {*own, *labels.columns}, {}
    for label in labels.columns:
        if label in own or label == scale:
            names[label] = f"{label}_{'start' if label == scale else 'covariate'}"
            while names[label] in taken:
                names[label] += "_"
    columns = {names.get(label, label): values.array.take(rows) for label, values in labels.items()}
    return pd.DataFrame({**columns, **own})


def pose(
    curves: Curves,
    name: str,
    times: ArrayLike | None,
    request: Request,
    series: Series | None = None,
    *,
    kind: Kind | None = None,
    aligned: bool = False,
) -> Question:
    """Check the times, or choose them: the same for every curve if `aligned`."""
    if name == "life_expectancy":
        curves.refuse_subdistribution("Life expectancy")
    if (
        name != "rate"
        and request.start is None
        and (caution := max(s.caveats.start_caution for s in curves.sources))
    ):
        warn(caution)
    _check_meaning(curves, name, request)
    kind, start, shape = kind or KINDS[name], read_start(curves, request), "line"
    if name == "quantile":
        grid = read_probabilities(times)
    elif times is not None:
        grid = read_times(curves, times, kind.argument, start, request)
    else:
        begin, end = start, plotting_end(curves, start)
        if aligned:
            begin, end = begin.max(keepdims=True), end.min(keepdims=True)
            read_times(curves, end[0], "The end of one curve", begin, request)
        grid = plotting_times(curves, begin, end)
        if name in _STEPS and all(source.jump_times is not None for source in curves.sources):
            grid, shape = step_times(curves, begin, end), "jumps"
        if name == "rate" and curves.members == 1 and curves.sources[0].stepwise:
            steps = break_times(curves, begin, end)
            grid, shape = np.unique(steps)[None] if aligned else steps, "bands"
    if name in ("time_lost", "probabilities") and np.isinf(grid).any():
        raise DataError(f"{name} needs a finite {kind.argument}=. Give the last {curves.scale} of interest.")
    if name != "quantile":
        check_support(curves, start, grid, request)
    quantity = quantity_of(curves, kind, start, grid, len(series[1]) if series else 1)
    return Question(name, quantity, curves.roster, curves.scale, start, grid, series, shape, times is None)


def _check_meaning(curves: Curves, name: str, request: Request) -> None:
    if curves.jump_times is not None and name in ("rate", "density", "subdistribution_hazard", "quantile"):
        instead = (
            "contrast the risks or the life expectancies" if name == "quantile" else "use average_rate()"
        )
        raise DataError(
            f"A Cox curve only jumps at the event times, so it has no smooth {name.replace('_', ' ')}. "
            f"Instead, {instead}, or take the curve from fit() with a spline in time."
        )
    if request.start is not None and any(source.caveats.subdistribution for source in curves.sources):
        later = (read_start(curves, request) > curves.first[:, None]).any()
        if later and name != "rate":
            warn(
                "On a Fine-Gray curve, start= conditions on not having had this cause, and so keeps those "
                "who failed from other causes. For people who are free of every event, use fit_causes()."
            )


def check_support(
    curves: Curves, start: Floats, times: Floats, request: Request, *, at_risk: bool = True
) -> None:
    """Warn of times far past the data; with `at_risk`, only if more than a few people get that far."""
    reach = curves.reach[:, None]
    if request.extrapolate or not (far := times.max(axis=1, keepdims=True) > reach).any():
        return
    far = far & (
        times.max(axis=1, keepdims=True) <= curves.first_unknown(start)[:, None]
    )  # The rest is refused.
    if at_risk:
        with np.errstate(all="ignore"):
            edge = np.maximum(np.minimum(reach, curves.last[:, None]), start)
            left = quantity_of(
                curves, Kind(curves.alive or Converter.cumulative_hazard), start, edge
            ).values()
            some_left = left[:, 0] > np.exp(-3) if curves.alive else left[:, 0] < 3
            # Even with nobody left, a time of another order suggests another unit, such as days for years.
            last = np.where(np.isfinite(times), times, -np.inf).max(axis=1, keepdims=True)
            far = far & (some_left | (last - start > 5 * (reach - start)))
    if far.any():
        warn(
            f"The data end at {max(source.caveats.data_end for source in curves.sources)}, and this result "
            "reaches far past that, where it rests on the model's form alone and its limits do not hold. Ask "
            "for earlier times, or pass extrapolate=True if that is meant.",
            FitWarning,
        )


def read_probabilities(p: ArrayLike | None) -> Floats:
    row = as_row(0.5 if p is None else p, "p")
    if (wrong := (row <= 0) | (row >= 1)).any():
        raise DataError(
            f"p must lie strictly between 0 and 1; got {first_few(row[wrong])}. 0.5 is the median."
        )
    return row
