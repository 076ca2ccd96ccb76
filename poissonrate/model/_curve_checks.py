"""Whether a fit's rates can make the curve that is asked for."""

from collections.abc import Sequence

import numpy as np

from poissonrate._core.messages import warn
from poissonrate.errors import FitWarning, UnavailableError
from poissonrate.model._model import Model
from poissonrate.study._study import Scale


def refuse_ratios(models: Sequence[Model]) -> None:
    for denominator in (model.denominator for model in models if model.denominator.kind == "expected"):
        raise UnavailableError(
            f"{denominator.label} holds expected events, so this fit gives ratios to a reference, and no "
            f"risk. "
            "For a risk, fit the rates themselves. If it is person-time after all, put it in a column named "
            '"person_time" and give that as person_time=.'
        )


def check_denominator(model: Model, scale: Scale, along: str) -> None:
    """The rates must be per unit of the scale that they are added up along."""
    denominator, breaks = model.denominator, scale.breaks[np.isfinite(scale.breaks)]
    if denominator.kind == "doubtful":
        warn(
            f"{denominator.label} adds up to about the number of events, as expected events would, and those "
            "give no risk. If it is person-time, give its column as person_time= instead.",
            FitWarning,
        )
    on_calendar = breaks.min() > 1500 and breaks.max() < 2300
    if model.spec.kind == "table" and denominator.unit == "years" and breaks.max() > 200 and not on_calendar:
        raise UnavailableError(
            f"{denominator.label} makes the rates per year, but {along!r} runs to {breaks.max():g}, so it is "
            f"not in years. Give {along!r} and its breaks in years too."
        )
