"""The times at which the risk reaches given probabilities, on curves that grow smoothly or jump."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.messages import warn
from poissonrate._core.results import ResultTable
from poissonrate.curves.integrals._bands import ROUNDING
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.limits._methods import Estimates, estimate
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._posing import (
    KINDS,
    Question,
    check_support,
    pose,
    quantity_of,
    read_probabilities,
)
from poissonrate.curves.questions._times import read_start

# Of more jumps than this, only so many are looked at first, and then those around each crossing.
COARSE = 400


def quantile_reach(curves: Curves, start: Floats, request: Request) -> Floats:
    """(curves | 1, 1, 1): the time up to which a quantile rests on rates that are given."""
    endless = request.extrapolate or any(source.extinction < np.inf for source in curves.sources)
    end = np.minimum(curves.first_unknown(start), np.inf if endless else curves.last)[:, None, None]
    return np.asarray(end + ROUNDING * np.abs(end))


def warn_unreached(scale: str) -> None:
    warn(
        f"The risk does not reach p within the range of {scale} that the rates cover, so some quantiles or "
        "limits are NaN. Ask for a smaller p, or pass extrapolate=True to carry the last rate on."
    )


def _answer_step_quantile(curves: Curves, jumps: Floats, p: Floats, request: Request) -> ResultTable:
    start, kind = read_start(curves, request), KINDS["cumulative_hazard"]

    def cumulative(times: Floats) -> Estimates:
        within = np.clip(times, start, curves.last[:, None])
        return estimate(quantity_of(curves, kind, start, within), request, curves.scale)

    found = _step_quantiles(cumulative, np.append(jumps, curves.last.max()), p[0])
    if np.isnan(found.estimate).any():
        warn("The risk does not reach p while anyone is followed, so some quantiles are NaN.")
    quantity = quantity_of(curves, kind, start, start)
    return Question("quantile", quantity, curves.roster, curves.scale, start, p).table(found, request)


def answer_quantile(curves: Curves, p: ArrayLike | None, request: Request) -> ResultTable:
    """Quantiles, blank where they lie beyond the rates."""
    if curves.jump_times is not None:
        return _answer_step_quantile(curves, curves.jump_times, read_probabilities(p), request)
    question = pose(curves, "quantile", p, request)
    found, reach = (
        estimate(question.quantity, request, curves.scale),
        quantile_reach(curves, question.start, request),
    )
    beyond = found.estimate > reach
    check_support(
        curves, question.start, np.where(beyond, -np.inf, found.estimate)[:, 0], request, at_risk=False
    )
    # Delta limits come from the rates up to the estimate; the others, from those up to the limit.
    lost = [beyond if request.method == "delta" else limit > reach for limit in found[2:]]
    masks = (beyond, beyond, *lost)
    if any(mask.any() for mask in masks) and not curves.roster.blank:
        warn_unreached(curves.scale)
    blanked = (np.where(mask, np.nan, part) for mask, part in zip(masks, found, strict=True))
    return question.table(Estimates(*blanked), request)


def _step_quantiles(cumulative: Callable[[Floats], Estimates], jumps: Floats, p: Floats) -> Estimates:
    """The first of `jumps` at which Λ, or a limit of it, reaches −log(1 − p); NaN if none does.

    These are the limits that the pointwise ones imply, as in R's survfit.
    """
    target, stride = -np.log1p(-p) * (1 - 1e-12), -(-len(jumps) // COARSE)

    def crossings(chosen: Ints) -> tuple[Ints, Bools]:
        found = cumulative(jumps[chosen][None])
        reached = np.stack([found.estimate, found.conf_high, found.conf_low])[..., None] >= target
        return chosen[reached.argmax(axis=3)], np.asarray(reached.any(axis=3))

    first, reached = crossings(np.union1d(np.arange(0, len(jumps), stride), len(jumps) - 1))
    if stride > 1 and reached.any():
        first, reached = crossings(np.unique((first[reached][:, None] - np.arange(stride)).clip(0)))
    times, low, high = np.where(reached, jumps[first], np.nan)
    return Estimates(times, np.full(times.shape, np.nan), low, high)
