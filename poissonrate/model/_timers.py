"""The curves of a fit with one of its scales set by hand, for a clock that restarts in each state."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._grid import RateGrid
from poissonrate.errors import DataWarning, FitWarning, UnavailableError
from poissonrate.model._curve_checks import _data_end
from poissonrate.model._model import Model
from poissonrate.model._prediction import scale_values
from poissonrate.model._rate_grid import rate_grid
from poissonrate.study._study import Scale


@dataclass(frozen=True, eq=False)
class ScaleTimer:
    """A `Timer` for the scale `name`. `build` makes a grid from starting points, labels and held scales."""

    model: Model
    name: str
    frame: pd.DataFrame
    frozen: Sequence[str]
    build: Callable[..., RateGrid]

    @property
    def breaks(self) -> Floats:
        return self.model.scales[self.name].breaks

    @property
    def start(self) -> Floats:
        given = self.name in self.frame.columns
        return scale_values(self.frame[self.name], self.name) if given else np.zeros(1)

    @property
    def far(self) -> float:
        ends = _data_end(self.model, self.name, self.model.scales[self.name])
        return np.inf if ends is None else ends[1]

    @property
    def has_zero(self) -> bool:
        return self.model.estimate.boundary > 0

    def hold(self, rows: Ints, values: Floats) -> RateGrid:
        for variable in self.model.design.variables:
            if variable.label in self.model.held and self.name in variable.columns:
                raise UnavailableError(
                    f"{variable.label} jumps at a {self.name} that is not the same for everyone, which a "
                    f"multi-state model cannot follow. Use band({self.name}, [...]) or a smooth term, alone "
                    "or in an interaction."
                )
        frame = self.frame.iloc[rows.repeat(len(values))].assign(**{self.name: np.tile(values, len(rows))})
        with warnings.catch_warnings():
            # These were given when the curves were first made.
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", FitWarning)
            return self.build(frame=frame, labels=frame[[]], hold=[*self.frozen, self.name])


def with_timers(
    grid: RateGrid, model: Model, frame: pd.DataFrame, scales: Mapping[str, Scale], frozen: Sequence[str]
) -> RateGrid:
    build = partial(rate_grid, model, scales=scales)
    names = [name for name in list(scales)[1:] if name not in frozen]
    timers = {name: ScaleTimer(model, name, frame, frozen, build) for name in names}
    return replace(grid, caveats=replace(grid.caveats, timers=timers))
