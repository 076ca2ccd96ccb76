"""`lifetime_lost`: how much shorter the lives of the diseased are than those of a reference."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate._core.results import ResultTable
from poissonrate.curves._competing import CompetingRisks
from poissonrate.curves._hazard import Hazard
from poissonrate.curves._multistate import MultiState
from poissonrate.curves.integrals._converters import Converter
from poissonrate.curves.integrals._curves import Curves, match_labels, match_scales
from poissonrate.curves.limits._quantity import Quantity
from poissonrate.curves.limits._request import IntervalOptions, Request
from poissonrate.curves.questions._posing import Question, check_support
from poissonrate.curves.questions._times import as_row, read_start, read_times
from poissonrate.curves.rates._dual import FAR, Dual, join
from poissonrate.curves.rates._joint import Joint
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import DataError

Convert = Callable[[Converter], Dual]


def lifetime_lost(
    diseased: Hazard | CompetingRisks,
    reference: Hazard | CompetingRisks | MultiState,
    *,
    start: ArrayLike,
    until: float = np.inf,
    initial: Hashable | None = None,
    **options: Unpack[IntervalOptions],
) -> ResultTable:
    """The reference's life expectancy minus that of the diseased, from each `start` to `until`.

    Parameters
    ----------
    diseased
        Mortality with the disease.
    reference
        Mortality without it. A `Hazard` or `CompetingRisks` takes the well to be immune. A `MultiState` lets
        them fall ill; its states with no way out are death.
    start
        One position on the scale, or several, at which people are alive.
    until
        Where counting stops. ``inf`` needs open last bands, or ``extrapolate=True``.
    initial
        The well state of a `MultiState`, if it is not the only one with no way in.
    **options
        `alpha`, `method`, `seed`, `draws` and `extrapolate`, as for `Hazard`.

    Returns
    -------
    DataFrame
        A row for each curve and `start`. If `diseased` is a `CompetingRisks` and `reference` has the same
        causes (or states of death), there is a row for each ``cause``: ∫ (F_c diseased − F_c reference).
        These sum to the total, and need a finite `until`.

    Examples
    --------
    >>> import poissonrate as pr
    >>> ill, well = pr.Hazard([50, float("inf")], 0.05), pr.Hazard([50, float("inf")], 0.04)
    >>> pr.lifetime_lost(ill, well, start=60).estimate.round(4).item()
    5.0
    """
    if not isinstance(diseased, Hazard | CompetingRisks):
        raise DataError(f"diseased must be a Hazard or CompetingRisks; got {type(diseased).__name__}.")
    if not isinstance(reference, Hazard | CompetingRisks | MultiState):
        raise DataError(
            f"reference must be a Hazard, CompetingRisks or MultiState; got {type(reference).__name__}."
        )
    if initial is not None and not isinstance(reference, MultiState):
        raise DataError("initial names a state, so it applies only when reference is a MultiState.")
    request, starts, end = Request.read(options), as_row(start, "start"), as_row(until, "until")
    if end.size > 1:
        raise DataError(f"until must be one number; got {until!r:.80}. start may list several.")
    causes = _common_causes(diseased, reference)
    if causes and np.isinf(end).any():
        raise DataError("Lifetime lost by cause needs a finite until=: without one, the parts are infinite.")
    parts = {"diseased": diseased._curves, "reference": reference._curves}
    for part in parts.values():
        part.refuse_subdistribution("Lifetime lost")
    labels, scale = match_labels(parts), match_scales(parts)
    ill, well = (
        _side(model._curves, _converter(model, causes, initial), starts, end, len(causes) or 1, request)
        for model in (diseased, reference)
    )

    def function(case: Case, when: slice) -> Dual:
        gap = ill.reported(case, when) - well.reported(case.as_reference(case.rows), when)
        return gap if causes else -gap

    quantity = Quantity(
        function,
        (len(labels), *ill.shape[1:]),
        Joint(ill.joint.sources + well.joint.sources),
        lambda row: ill.rows_of(row) + well.rows_of(row),
        max(ill.members, well.members),
        top=None,
        sides=(ill, well),
    )
    series = ("cause", causes) if causes else None
    return Question("lifetime_lost", quantity, labels, scale, starts, starts, series).answer(request)


def _deaths(model: Hazard | CompetingRisks | MultiState) -> Sequence[Hashable]:
    """The kinds of death that a model tells apart."""
    if isinstance(model, MultiState):
        final = [state for state in model._states if all(state != origin for origin, _ in model._moves)]
        if not final:
            raise DataError("Every state of reference has a way out, so none is death. Add that transition.")
        return final
    return model._causes if isinstance(model, CompetingRisks) else ()


def _common_causes(
    diseased: Hazard | CompetingRisks, reference: Hazard | CompetingRisks | MultiState
) -> Sequence[Hashable]:
    """The causes to report; none for the total."""
    ill, well = _deaths(diseased), _deaths(reference)
    if set(ill) == set(well):
        return ill
    if ill and (len(well) > 1 or isinstance(reference, CompetingRisks)):
        raise DataError(
            f"diseased has the causes {first_few(ill)}, but reference has {first_few(well)}. Give both the "
            "same; a cause that the well cannot die of has a Hazard with rate 0."
        )
    return ()


def _converter(
    model: Hazard | CompetingRisks | MultiState, causes: Sequence[Hashable], initial: Hashable | None
) -> Convert:
    """Time lost to each of `causes`, or time alive if there are none."""
    if isinstance(model, MultiState):
        in_state, states = model._kind("time_in_state", initial).convert, model._states
        if causes:
            return lambda at: in_state(at)[:, [states.index(cause) for cause in causes]]
        return lambda at: in_state(at)[:, [state not in _deaths(model) for state in states]].sum(axis=1)
    if causes:
        return lambda at: at.time_lost()[:, [_deaths(model).index(cause) for cause in causes]]
    return Converter.life_expectancy


def _side(
    curves: Curves, convert: Convert, starts: Floats, until: Floats, series: int, request: Request
) -> Quantity:
    """One side of the difference, with the starts in the place of times."""
    for start in starts[0]:
        read_times(curves, until[0], "until", read_start(curves, replace(request, start=start)), request)
    check_support(curves, starts.max(keepdims=True), until, request)

    def function(case: Case, when: slice) -> Dual:
        each = (
            Converter(curves, case, start.reshape(1, 1), np.minimum(until, FAR)) for start in starts[0, when]
        )
        return join([convert(at) for at in each], axis=2)

    return Quantity(
        function, (len(curves), series, starts.size), curves.joint, curves.rows_of, curves.members
    )
