"""The difference between two predicted rates, and the ratio between two fits' rates, by the delta method."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import check_alpha, wald_limits
from poissonrate._core.messages import name_rows, warn
from poissonrate.errors import DataError, FitError, FitWarning, UnavailableError
from poissonrate.model._inference import exponentiated
from poissonrate.model._model import Model
from poissonrate.model._predicted_rates import paired_rows, rate_parts, rate_unit, with_gaps
from poissonrate.model._prediction import check_estimable, incomplete_rows, read_newdata
from poissonrate.model.history._clocks import with_implied
from poissonrate.model.smooths._groups import naming_groups, with_typical_groups
from poissonrate.study.cohorts._memory_study import MemoryStudy


class Side(NamedTuple):
    """Rates with their gradient, which is NaN where it gives no limits; and what they are rates of."""

    value: Floats
    gradient: Floats
    quantity: str
    per: float


def _side(model: Model, frame: pd.DataFrame, per: float) -> Side:
    (exponent, factors), estimate = rate_parts(model, frame), model.estimate
    check_estimable(model, exponent, frame.index)
    quantity, times, per = rate_unit(model, frame, per)
    value = times * np.exp(estimate.values(exponent))
    gradient = value[:, None] * exponent.free
    for factor in factors:
        own = factor.value(estimate.point)
        value, gradient = value * own, gradient * own[:, None] + value[:, None] * factor.linear.free
    lacking = np.asarray(exponent.real_excess.any(axis=1) | estimate.on_edge)
    return Side(value, np.where(lacking[:, None], np.nan, gradient), quantity, per)


def _form(left: Floats, covariance: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left @ covariance, right))


def _count_other_causes(first: Model, second: Model) -> bool:
    chosen: list[Any] = [model.call.options.cause if model.call else None for model in (first, second)]
    if any(cause is None for cause in chosen):
        return False
    mine, theirs = (set(cause if pd.api.types.is_list_like(cause) else [cause]) for cause in chosen)
    return not mine & theirs


def _count_other_events(first: Model, second: Model) -> bool:
    """Whether both are fits to one follow-up that share no event, as for two states or two transitions."""
    one, other = first.study, second.study
    if not (isinstance(one, MemoryStudy) and isinstance(other, MemoryStudy)):
        return False
    if one.cohort.source.records is not other.cohort.source.records:
        return False
    mine, theirs = (
        pd.DataFrame({"row": lines.rows, "exit": lines.entry + lines.duration, "slack": lines.tolerance})[
            lines.cause > 0
        ]
        for lines in (one.records, other.records)
    )
    pairs = mine.merge(theirs, on="row")
    return bool(((pairs["exit_x"] - pairs["exit_y"]).abs() > pairs["slack_x"] + pairs["slack_y"]).all())


def _share_people(first: Model, second: Model) -> bool:
    """As far as can be told: neither a loaded fit nor one on Dask has its rows at hand."""
    if first.fingerprint == second.fingerprint:
        return True
    if first.study is None or second.study is None:
        return False
    try:
        one, other = first.study.sample(), second.study.sample()
    except (DataError, FitError):
        return False
    try:
        return bool((one.match(other) >= 0).any())
    except UnavailableError:
        return True  # The same rows, clustered in two ways.


def _covariance_between(first: Model, second: Model) -> Floats | None:
    """Of two fits' free parameters; None if they are independent."""
    if first.parameters.key == second.parameters.key:
        return first.estimate.covariance
    if first.spec.variance == second.spec.variance == "robust":
        if any(model.study and not model.maximum for model in (first, second)):
            if not _share_people(first, second):
                return None
            raise UnavailableError(
                "The covariance of these fits needs absorb='s column as a factor in the formula."
            )
        saved = first.parameters.saved_covariance(second.parameters)
        return first.influence().covariance_with(second.influence()) if saved is None else saved
    if _count_other_causes(first, second) or _count_other_events(first, second):
        return None
    remedy = 'Fit both with variance="robust", which gives their covariance.'
    if (first.fingerprint, first.spec.cause) == (second.fingerprint, second.spec.cause):
        raise UnavailableError(f"Both fits are to the same events, so they are not independent. {remedy}")
    if _share_people(first, second):
        warn(
            "The fits share people or rows. The limits treat them as independent, which holds only if no "
            f"event counts in both. {remedy}",
            FitWarning,
        )
    return None


def _contrast(
    models: tuple[Model, Model],
    rows: tuple[pd.DataFrame, pd.DataFrame],
    ratio: bool,
    per: float,
    alpha: float,
) -> tuple[tuple[Floats, ...], dict[str, Any]]:
    """The four columns of the result, and what it holds."""
    top = _side(models[0], rows[0], per)
    bottom = _side(models[1], rows[1], top.per)
    if top.quantity != bottom.quantity:
        raise UnavailableError(
            f"One fit predicts the {top.quantity} and the other the {bottom.quantity}. Fit both in one way."
        )
    with np.errstate(all="ignore"):
        above, below = (side.gradient / (side.value[:, None] if ratio else 1) for side in (top, bottom))
        value = np.log(top.value / bottom.value) if ratio else top.value - bottom.value
    covariances = [model.estimate.covariance for model in models]
    if (between := _covariance_between(*models)) is covariances[0]:
        variance = _form(above - below, covariances[0], above - below)
    else:
        variance = _form(above, covariances[0], above) + _form(below, covariances[1], below)
        variance -= 0 if between is None else 2 * _form(above, between, below)
    if (lacking := np.isnan(variance)).any():
        warn(
            f"The estimate for {name_rows(rows[0].index[lacking])} rests on cells whose rate is 0, so it has "
            "no Wald limits. Merge bands or levels.",
            FitWarning,
        )
    error = np.sqrt(variance.clip(0))
    columns = value, error, *wald_limits(value, error, alpha)
    if ratio:
        return exponentiated(*columns), {"quantity": f"{top.quantity}_ratio"}
    return columns, {"quantity": top.quantity, "measure": "difference", "per": top.per}


def rate_contrast(
    model: Model, newdata: Any, reference: Any, *, ratio: bool, per: float, alpha: float
) -> pd.DataFrame:
    """`reference` is another fit's `Model`, to be read on the same rows, or other rows of this one."""
    check_alpha(alpha)
    if isinstance(reference, Model):
        frame = with_typical_groups([model, reference], read_newdata(newdata))
        top, bottom = (with_implied(frame, one.scales, one.design.columns) for one in (model, reference))
        known = ~(incomplete_rows(model, top) | incomplete_rows(reference, bottom))
        rows = top[known], bottom[known]
        models = naming_groups(model, rows[0]), naming_groups(reference, rows[1])
    else:
        frame = with_typical_groups(
            [model], read_newdata(newdata), read_newdata(reference, "reference").columns
        )
        frame, top, bottom, _ = paired_rows(model, frame, reference)
        top, bottom = (with_implied(side, model.scales, model.design.columns) for side in (top, bottom))
        known = ~(incomplete_rows(model, top) | incomplete_rows(model, bottom))
        rows = top[known], bottom[known]
        named = naming_groups(model, pd.concat(rows))
        models = named, named
    columns, about = _contrast(models, rows, ratio, per, alpha)
    return with_gaps(frame, known, columns, alpha=alpha, method="wald", **about)
