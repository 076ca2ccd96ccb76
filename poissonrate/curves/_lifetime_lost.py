"""`lifetime_lost`: how much shorter the lives of the diseased are than those of a reference."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, TypeAlias, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few
from poissonrate._core.results import ResultTable
from poissonrate.curves._competing import CompetingRisks
from poissonrate.curves._hazard import Hazard
from poissonrate.curves._multistate import MultiState
from poissonrate.curves.integrals._combining import match_scales
from poissonrate.curves.integrals._converters import Converter
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.integrals._roster import Roster, match_rows
from poissonrate.curves.limits._quantity import Quantity
from poissonrate.curves.limits._request import IntervalOptions, Request
from poissonrate.curves.questions._posing import Question, check_support
from poissonrate.curves.questions._times import as_row, positions, read_start, read_times
from poissonrate.curves.rates._dual import FAR, Dual, join
from poissonrate.curves.rates._joint import Joint
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import DataError

Convert = Callable[[Converter], Dual]
Model: TypeAlias = Hazard | CompetingRisks | MultiState


def lifetime_lost(
    diseased: Hazard | CompetingRisks | Hashable,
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
        Mortality with the disease. Or a state of a `MultiState` reference, for those who enter it at `start`.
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
    if not isinstance(reference, Model):
        raise DataError(
            f"reference must be a Hazard, CompetingRisks or MultiState; got {type(reference).__name__}."
        )
    sick, state = _read_diseased(diseased, reference)
    if initial is not None and not isinstance(reference, MultiState):
        raise DataError("initial names a state, so it applies only when reference is a MultiState.")
    request = Request.read(options)
    starts, end = (
        as_row(positions(sick._curves, given, name), name)
        for name, given in (("start", start), ("until", until))
    )
    if end.size > 1:
        raise DataError(f"until must be one number; got {until!r:.80}. start may list several.")
    causes = _common_causes(sick, reference)
    if causes and np.isinf(end).any():
        raise DataError("Lifetime lost by cause needs a finite until=: without one, the parts are infinite.")
    parts = {"diseased": sick._curves, "reference": reference._curves}
    for part in parts.values():
        part.refuse_subdistribution("Lifetime lost")
    roster, scale = match_rows({name: part.roster for name, part in parts.items()}), match_scales(parts)
    ill, well = (
        _side(_paired(model, roster), begin, causes, starts, end, request)
        for model, begin in ((sick, state), (reference, initial))
    )

    def function(case: Case, when: slice) -> Dual:
        gap = ill.reported(case, when) - well.reported(case.as_reference(case.rows), when)
        return gap if causes else -gap

    quantity = Quantity(
        function,
        (len(roster.positions), *ill.shape[1:]),
        Joint(ill.joint.sources + well.joint.sources),
        lambda row: ill.rows_of(row) + well.rows_of(row),
        max(ill.members, well.members),
        top=None,
        sides=(ill, well),
    )
    series = ("cause", causes) if causes else None
    return Question("lifetime_lost", quantity, roster, scale, starts, starts, series).answer(request)


def _read_diseased(diseased: object, reference: Model) -> tuple[Model, Hashable | None]:
    """The model of the diseased, and their state in it."""
    if isinstance(diseased, Hazard | CompetingRisks):
        return diseased, None
    living = list(dict(reference._curves.moves)) if isinstance(reference, MultiState) else []
    if not isinstance(diseased, Hashable) or diseased not in living:
        states = f", or one of the states {first_few(living, 12)}" if living else ""
        got = repr(diseased) if living and isinstance(diseased, str) else type(diseased).__name__
        raise DataError(f"diseased must be a Hazard or CompetingRisks{states}; got {got}.")
    return reference, diseased


def _paired(model: Model, roster: Roster) -> Model:
    paired: Any = copy(model)
    paired._curves = model._curves.paired(roster)
    return cast(Model, paired)


def _deaths(model: Model) -> Sequence[Hashable]:
    """The kinds of death that a model tells apart."""
    if isinstance(model, MultiState):
        final = [state for state in model._curves.states if state not in dict(model._curves.moves)]
        if not final:
            raise DataError("Every state of reference has a way out, so none is death. Add that transition.")
        return final
    return model._causes if isinstance(model, CompetingRisks) else ()


def _common_causes(diseased: Model, reference: Model) -> Sequence[Hashable]:
    """The causes to report; none for the total."""
    ill, well = _deaths(diseased), _deaths(reference)
    if set(ill) == set(well):
        return () if isinstance(diseased, MultiState) and len(ill) == 1 else ill
    if ill and (len(well) > 1 or isinstance(reference, CompetingRisks)):
        raise DataError(
            f"diseased has the causes {first_few(ill)}, but reference has {first_few(well)}. Give both the "
            "same; a cause that the well cannot die of has a Hazard with rate 0."
        )
    return ()


def _converter(
    model: Model, causes: Sequence[Hashable], initial: Hashable | None, request: Request
) -> tuple[Curves, Convert]:
    """The curves from one start, and their time lost to each of `causes`, or time alive if there are none."""
    if isinstance(model, MultiState):
        curves, kind = model._curves.asked("time_in_state", initial, request)
        if causes:
            return curves, lambda at: kind.convert(at)[:, [curves.states.index(cause) for cause in causes]]
        return curves, lambda at: kind.convert(at)[:, [s not in _deaths(model) for s in curves.states]].sum(1)
    if causes:
        return model._curves, lambda at: at.time_lost()[:, [_deaths(model).index(cause) for cause in causes]]
    return model._curves, Converter.life_expectancy


def _side(
    model: Model,
    initial: Hashable | None,
    causes: Sequence[Hashable],
    starts: Floats,
    until: Floats,
    request: Request,
) -> Quantity:
    """One side of the difference, with the starts in the place of times."""
    converters = []
    for start in starts[0]:
        own = replace(request, start=start)
        curves, convert = _converter(model, causes, initial, own)
        read_times(curves, until[0], "until", read_start(curves, own), request)
        converters.append((curves, convert, start.reshape(1, 1)))
    curves = converters[int(starts.argmax())][0]
    check_support(curves, starts.max(keepdims=True), until, request)

    def function(case: Case, when: slice) -> Dual:
        end = np.minimum(until, FAR)
        return join(
            [convert(Converter(own, case, start, end)) for own, convert, start in converters[when]], 2
        )

    shape = (len(curves), len(causes) or 1, starts.size)
    return Quantity(function, shape, curves.joint, curves.rows_of, curves.members, roster=curves.roster)
