"""The curves of a fit with one of its scales set by hand, for a clock that restarts in each state."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._grid import Parameters
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import DataWarning, FitWarning, UnavailableError
from poissonrate.model._model import Model
from poissonrate.model._prediction import scale_values
from poissonrate.model.hazards._curve_checks import data_end
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.history._clocks import clocks_of


@dataclass(frozen=True, eq=False)
class ScaleTimer:
    """A `Timer` for the scale `name`."""

    model: Model
    name: str
    request: CurveRequest
    parameters: Parameters | None

    @property
    def breaks(self) -> Floats:
        return self.model.scales[self.name].breaks

    @property
    def start(self) -> Floats:
        given = self.name in self.request.frame.columns
        return scale_values(self.request.frame[self.name], self.name) if given else np.zeros(1)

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
        frame = self.request.frame.iloc[rows.repeat(len(values))].assign(
            **{self.name: np.tile(values, len(rows))}
        )
        held = replace(self.request, frame=frame, hold=[*self.request.hold, self.name], averaged=False)
        with warnings.catch_warnings():
            # These were given when the curves were first made.
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", FitWarning)
            source = self.model.curve_source(held)
            if source.parameters and self.parameters and source.parameters.key != self.parameters.key:
                # Groups have parameters only if the rows name them, so the other rows must come along.
                others = self.request.frame.assign(**{self.name: values[0]})
                source = self.model.curve_source(replace(held, frame=pd.concat([frame, others])))
        return source


def timed_source(model: Model, request: CurveRequest) -> Source:
    """`Model.curve_source`, with a timer for each other scale that advances."""
    source = model.curve_source(request)
    doses = [name for name, clock in clocks_of(request.scales).items() if clock.dose]
    names = [name for name in list(request.scales)[1:] if name not in (*request.hold, *doses)]
    timers = {name: ScaleTimer(model, name, request, source.parameters) for name in names}
    source.caveats = replace(source.caveats, timers=timers)
    return source
