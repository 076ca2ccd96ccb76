"""A hazard for each transition, all from the same starting points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few
from poissonrate.curves._hazard import Hazard
from poissonrate.curves.questions._state_clocks import Move
from poissonrate.curves.rates._grid import RateGrid
from poissonrate.errors import DataError
from poissonrate.followup.history._states import SOJOURN, STATE
from poissonrate.model._curve_checks import refuse_ratios
from poissonrate.model._curve_scales import choose_along, curve_scales, scales_in_use
from poissonrate.model._hazards import crossed
from poissonrate.model._model import Model
from poissonrate.model._prediction import labels_of, read_newdata
from poissonrate.model._rate_grid import inputs, rate_grid
from poissonrate.model._timers import with_timers
from poissonrate.model.history._clocks import optional_columns


@dataclass(frozen=True, eq=False)
class Transitions:
    """Models whose curves run `along` one scale, with the scales in `hold` standing still."""

    models: Mapping[Move, Model]
    along: str
    hold: Sequence[str]

    @classmethod
    def of(cls, models: Mapping[Move, Model], along: str | None, hold: str | Sequence[str]) -> "Transitions":
        refuse_ratios(list(models.values()))
        first = next(iter(models.values()))
        used = list(
            dict.fromkeys(s for m in models.values() for s in scales_in_use(m) if not m.scales[s].clock)
        )
        if along is None and len(used) > 1:
            raise DataError(f"Say with along= which of the time scales {first_few(used)} to follow.")
        along = choose_along(first, along or next(iter([*used, *first.scales])))
        if SOJOURN in (along, *as_names(hold)):
            raise DataError(
                f"{SOJOURN!r} restarts at each transition, so it can be neither along= nor held. Follow a "
                f"scale that runs on, such as {next(iter(first.scales))!r}."
            )
        return cls(models, along, as_names(hold))

    def hazards(self, newdata: Any) -> dict[Move, Hazard]:
        frame = read_newdata(newdata)
        return {move: Hazard._from_grid(grid) for move, grid in self._grids(frame, labels_of(frame)).items()}

    def standardize(self, over: Any, at: Any, weights: Any) -> dict[Move, Hazard]:
        population, settings = read_newdata(over, "over"), read_newdata(at, "at")
        needed = [name for name in self._inputs() if name != STATE]
        optional = [SOJOURN, *optional_columns(next(iter(self.models.values())).scales, needed)]
        frame, shares = crossed(population, settings, needed, optional, weights)
        grids = self._grids(frame, pd.DataFrame(index=pd.RangeIndex(len(frame))))
        return {move: Hazard._standardized(grid, labels_of(settings), shares) for move, grid in grids.items()}

    def _inputs(self) -> list[str]:
        names = (name for m in self.models.values() for name in inputs(m, curve_scales(m, self.along, None)))
        return list(dict.fromkeys(names))

    def _grids(self, frame: pd.DataFrame, labels: pd.DataFrame) -> dict[Move, RateGrid]:
        if STATE in frame.columns:
            raise DataError(
                f"Leave {STATE!r} out of the starting points. Give it as initial= when you ask for "
                "probabilities or times."
            )
        firsts = {model.scales[self.along].breaks[0] for model in self.models.values()}
        defaults = {SOJOURN: 0.0} | ({self.along: max(firsts)} if len(firsts) > 1 else {})
        frame = frame.assign(**{name: value for name, value in defaults.items() if name not in frame.columns})
        grids = {}
        for move, model in self.models.items():
            own, scales = (
                frame.assign(**{STATE: [move[0]] * len(frame)}),
                curve_scales(model, self.along, None),
            )
            grids[move] = with_timers(
                rate_grid(model, own, labels, scales, self.hold), model, own, scales, self.hold
            )
        return grids
