"""The curves of a fit with one of its scales set by hand, for a clock that restarts in each state."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import as_names
from poissonrate.curves.rates._grid import Parameters
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import DataWarning, FitWarning, UnavailableError
from poissonrate.model._model import Model
from poissonrate.model._prediction import scale_values
from poissonrate.model.hazards._curve_checks import data_end
from poissonrate.model.history._clocks import clocks_of
from poissonrate.model.history._plan import Plan
from poissonrate.study._study import Scale


@dataclass(frozen=True, eq=False)
class ScaleTimer:
    """A `Timer` for the scale `name`. `build` gives the rates for a `frame` and the scales to `hold`."""

    model: Model
    name: str
    frame: pd.DataFrame
    frozen: Sequence[str]
    build: Callable[..., Source]
    parameters: Parameters | None

    @property
    def breaks(self) -> Floats:
        return self.model.scales[self.name].breaks

    @property
    def start(self) -> Floats:
        given = self.name in self.frame.columns
        return scale_values(self.frame[self.name], self.name) if given else np.zeros(1)

    @property
    def far(self) -> float:
        ends = data_end(self.model, self.name, self.model.scales[self.name])
        return np.inf if ends is None else ends[1]

    @property
    def has_zero(self) -> bool:
        return self.model.estimate.boundary > 0

    def hold(self, rows: Ints, values: Floats) -> Source:
        for variable in self.model.design.variables:
            if variable.label in self.model.held and self.name in variable.columns:
                raise UnavailableError(
                    f"{variable.label} jumps at a {self.name} that is not the same for everyone, which a "
                    f"multi-state model cannot follow. Use band({self.name}, [...]) or a smooth term, alone "
                    "or in an interaction."
                )
        frame = self.frame.iloc[rows.repeat(len(values))].assign(**{self.name: np.tile(values, len(rows))})
        held = [*self.frozen, self.name]
        with warnings.catch_warnings():
            # These were given when the curves were first made.
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", FitWarning)
            source = self.build(frame=frame, hold=held)
            if source.parameters and self.parameters and source.parameters.key != self.parameters.key:
                # Groups have parameters only if the rows name them, so the other rows must come along.
                others = self.frame.assign(**{self.name: values[0]})
                source = self.build(frame=pd.concat([frame, others]), hold=held)
        return source


def timed_source(
    model: Model,
    frame: pd.DataFrame,
    scales: Mapping[str, Scale],
    hold: str | Sequence[str],
    part: str,
    plan: Plan,
) -> Source:
    """`Model.curve_source`, with a timer for each other scale that advances."""
    source, frozen = model.curve_source(frame, scales, hold, part, plan), as_names(hold)
    build = partial(model.curve_source, scales=scales, part=part, plan=plan)
    doses = [name for name, clock in clocks_of(scales).items() if clock.dose]
    names = [name for name in list(scales)[1:] if name not in (*frozen, *doses)]
    timers = {name: ScaleTimer(model, name, frame, frozen, build, source.parameters) for name in names}
    source.caveats = replace(source.caveats, timers=timers)
    return source
