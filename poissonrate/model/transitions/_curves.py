"""Each transition's fit as curves see it: in its state, and from the same starting point as the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate.curves.questions._state_clocks import Move
from poissonrate.curves.rates._sources import Source
from poissonrate.errors import DataError
from poissonrate.followup.history._stacking import TO, has_fork
from poissonrate.followup.history._states import SOJOURN, STATE
from poissonrate.model._model import Model
from poissonrate.model.hazards._curve_scales import scales_in_use, shared_along
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.history._clocks import clocks_of
from poissonrate.study._study import Scale


@dataclass(frozen=True, eq=False)
class _InState(Model):
    """The model `fitted`, whose curves take the columns of `given` in place of the user's."""

    fitted: Model | None = None
    given: Mapping[str, Any] = field(default_factory=dict)

    def curve_inputs(self, scales: Mapping[str, Scale], part: str) -> list[str]:
        assert self.fitted is not None
        return [name for name in self.fitted.curve_inputs(scales, part) if name not in self.given]

    def curve_source(self, request: CurveRequest) -> Source:
        assert self.fitted is not None
        frame = request.frame
        own = {name: [value] * len(frame) for name, value in self.given.items() if name not in request.hold}
        return self.fitted.curve_source(replace(request, frame=frame.assign(**own)))


def common_scale(models: Sequence[Model], along: str | None, hold: str | Sequence[str]) -> str:
    """The scale that the curves run along: the one in the formulas beside any clocks, or else the axis."""
    axis, used = next(iter(models[0].scales)), {name for model in models for name in scales_in_use(model)}
    along = shared_along(models, along or (None if used - clocks_of(models[0].scales).keys() else axis))
    if SOJOURN in (along, *as_names(hold)):
        raise DataError(
            f"{SOJOURN!r} restarts at each transition, so it can be neither along= nor held. Follow a scale "
            f"that runs on, such as {axis!r}."
        )
    return along


def in_states(
    models: Mapping[Move, Model], along: str, settings: pd.DataFrame, people: pd.DataFrame | None = None
) -> list[Model]:
    """`settings` are the user's starting points, or those that all `people` of a population share."""
    if STATE in settings.columns:
        raise DataError(
            f"Leave {STATE!r} out of the starting points. Give it as initial= when you ask for probabilities "
            "or times."
        )
    shared: dict[str, Any] = {}
    if SOJOURN not in settings.columns and (people is None or SOJOURN not in people.columns):
        shared[SOJOURN] = 0.0
    firsts = {model.scales[along].breaks[0] for model in models.values()}
    if along not in settings.columns and len(firsts) > 1:
        shared[along] = max(firsts)

    def forks(model: Model) -> bool:
        return has_fork([move for move in models if models[move] is model])

    return [
        _InState(
            **{part.name: getattr(model, part.name) for part in fields(Model)},
            fitted=model,
            given={STATE: origin, **shared} | ({TO: target} if forks(model) else {}),
        )
        for (origin, target), model in models.items()
    ]
