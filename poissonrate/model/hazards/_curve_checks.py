"""Whether a fit's rates can make the curve that is asked for."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few, warn
from poissonrate.curves.rates._grid import Caveats
from poissonrate.errors import FitWarning, UnavailableError
from poissonrate.model._model import Model
from poissonrate.model.hazards._curve_scales import scales_in_use
from poissonrate.study._study import Scale

# A curve is far past the data once it has gone on for this share of their range.
FAR_PAST = 0.25


def refuse_ratios(models: Sequence[Model]) -> None:
    for denominator in (model.denominator for model in models if model.denominator.kind == "expected"):
        raise UnavailableError(
            f"{denominator.label} holds expected events, so this fit gives ratios to a reference, and no "
            "risk. For a risk, fit with expected=pr.ReferenceRates(...). If it is person-time after all, put "
            'it in a column named "person_time" and give that as person_time=.'
        )


def check_denominator(model: Model, scale: Scale, along: str) -> None:
    """The rates must be per unit of the scale that they are added up along."""
    denominator, breaks = model.denominator, scale.breaks[np.isfinite(scale.breaks)]
    if model.estimate.on_edge:
        warn("The estimate lies on the edge of the valid rates, so its curves have no limits.", FitWarning)
    if denominator.kind == "doubtful" and not model.form.role:
        warn(
            f"{denominator.label} adds up to about the number of events, as expected events would, and those "
            'give no risk. If it is person-time, name its column "person_time" and give that as '
            "person_time=.",
            FitWarning,
        )
    on_calendar = breaks.min() > 1500 and breaks.max() < 2300
    if model.spec.kind == "table" and denominator.unit == "years" and breaks.max() > 200 and not on_calendar:
        raise UnavailableError(
            f"{denominator.label} makes the rates per year, but {along!r} runs to {breaks.max():g}, so it is "
            f"not in years. Give {along!r} and its breaks in years too."
        )


def curve_caveats(
    model: Model,
    frame: pd.DataFrame,
    scales: Mapping[str, Scale],
    starts: Mapping[str, Floats],
    held: Sequence[str],
    speeds: Mapping[str, Floats] | None = None,
) -> Caveats:
    speeds = speeds or {}
    held = [*held, *(name for name, speed in speeds.items() if not speed.any())]
    along, used = next(iter(scales)), scales_in_use(model)
    moving = [name for name in scales if name not in held and (name == along or name in used)]
    ends = {name: end for name in moving if (end := data_end(model, name, scales[name]))}
    reach = [
        starts[along] + wait(far - starts[name], speeds.get(name, 1.0)) for name, (_, far) in ends.items()
    ]
    clocks = {
        name: scale.entering_at_zero
        for name, scale in scales.items()
        if name in used and name != next(iter(model.scales), along) and model.spec.kind != "table"
        if scale.earliest is not None and abs(scale.earliest) < 1e-9
        if scale.entering_at_zero == 1 or not starts[name].any()
        if name not in speeds or speeds[name].all()
    }
    return Caveats(
        model.spec.kind == "fine-gray",
        *_hints(model, frame, scales, held),
        np.min(reach, axis=0) if reach else np.full(1, np.inf),
        " and ".join(f"{name} {end:.6g}" for name, (end, _) in ends.items()),
        frozenset(model.scales),
        clocks,
    )


def wait(distance: Floats, speed: Floats | float) -> Floats:
    return np.asarray(np.divide(distance, speed, out=np.full(len(distance), np.inf), where=speed > 0))


def data_end(model: Model, name: str, scale: Scale) -> tuple[float, float] | None:
    """Where the data end on a scale, and from where on a curve is far past them."""
    low, high = scale.earliest, scale.horizon
    counts = model.study.counts if model.study else None
    if counts and name in model.scales:
        low, high = model.scales[name].breaks[[0, -1]]
    elif counts and name in model.design.columns and counts.frame[name].dtype.kind in "iuf":
        values = np.unique(counts.frame[name])
        low, high = values[0], values[-1] + np.diff(values).max(initial=0)
    return None if low is None or high is None or high <= low else (high, high + FAR_PAST * (high - low))


def _hints(
    model: Model, frame: pd.DataFrame, scales: Mapping[str, Scale], held: Sequence[str]
) -> tuple[str, str]:
    """The `start_caution` and `end_hint` of `Caveats`."""
    along, scale = next(iter(scales.items()))
    advancing, caution, hint = first_few(name for name in list(scales)[1:] if name not in held), "", ""
    if along not in frame.columns and along in scales_in_use(model) and scale.earliest and scale.horizon:
        first = scale.breaks[0]
        if scale.earliest >= max(scale.breaks[1], first + (scale.horizon - first) / 20):
            caution = (
                f"The curve starts at the first break, {along} = {first:g}, but nobody is followed before "
                f"{scale.earliest:.6g}. Give {along!r} in newdata to start later."
            )
    if advancing:
        hint = f" The curve ends as soon as {advancing} runs out of breaks too; hold= keeps a scale still."
    if advancing and caution:
        # start= would not help, for the other scales have been advancing since the first break.
        warn(f"{caution} The value of {advancing} holds at that start.")
    return "" if advancing else caution, hint
