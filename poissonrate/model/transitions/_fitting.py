"""`fit_transitions`: which transitions each formula serves, and their fits."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from poissonrate._core.messages import first_few, warn
from poissonrate._core.notes import warn_of
from poissonrate.curves.questions._state_clocks import Move
from poissonrate.errors import DataError, FitError, FitWarning, FormulaError
from poissonrate.followup._bands import Grid, midpoints, round_breaks
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.followup._transitions import in_states, stacked, transition, transitions
from poissonrate.followup.history._stacking import has_fork
from poissonrate.followup.history._states import SOJOURN, STATE
from poissonrate.formula._freeze import caller_namespace
from poissonrate.model._call import record_call
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit_call
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.transitions._fits import TransitionFits, title
from poissonrate.study._options import Options
from poissonrate.study.cohorts._followup_study import FollowUpStudy


class _Group(NamedTuple):
    """The transitions of one fit, and the key under which the user gave them."""

    key: Any
    origins: tuple[Hashable, ...]
    targets: tuple[Hashable, ...]
    formula: str

    @property
    def moves(self) -> list[Move]:
        return list(zip(self.origins, self.targets, strict=True))


def fit_transitions(
    formula: str | Mapping[tuple[Any, Any], str], followup: FollowUp, **options: Any
) -> TransitionFits:
    """Fit the rate of each transition, on the follow-up in the state that it leaves.

    Parameters
    ----------
    formula : str or dict
        One formula, which is fitted to each transition that occurs; or one for each ``(from_state,
        to_state)``. A key such as ``(("well", "ill"), "dead")`` makes one fit of the transitions from several
        states: they share its coefficients, and the column ``state`` tells them apart. In
        ``(("well", "ill"), ("dead", "dead when ill"))`` each leads to a state of its own. In
        ``("well", ("ill", "dead"))`` both leave one state, and the column ``to`` tells them apart. The scale
        ``sojourn`` is the time since the present state was entered.
    followup : FollowUp
        With `FollowUp.states`.
    **options
        Those of `fit`. ``breaks`` and ``expected`` may map keys of `formula` to values of their own.

    Returns
    -------
    mapping of (from_state, to_state) to RateFit
        With ``hazards()`` and ``standardize()``, which return `MultiState`; and ``summary()``, ``tidy()`` and
        ``save()``.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"t": [5, 3, 4], "end": ["dead", "alive", "dead"], "fell_ill": [1, None, None]}
    >>> cohort = pr.FollowUp(people, exit="t", event="end", censored="alive")
    >>> fits = pr.fit_transitions("~ 1", cohort.states({"ill": "fell_ill"}, initial="well"))
    >>> fits.hazards().probabilities(4).estimate.round(4).tolist()
    [0.3679, 0.1839, 0.4482]
    """
    if "cause" in options:
        raise DataError("fit_transitions fits every transition, so leave out cause=.")
    shared, namespace, cohort = Options().changed(options), caller_namespace(), cohort_of(followup)
    if shared.absorb is not None:
        raise DataError(f"fit_transitions has no absorb=. Write factor({shared.absorb}) in the formula.")
    seen = transitions(cohort)
    groups = _groups(formula, cohort, seen)
    totals, fits = cohort.totals()[0], dict[Move, RateFit]()
    for group, own in zip(groups, _options(shared, groups, cohort), strict=True):
        fit = _fit(group, followup, seen, own, namespace)
        fits |= dict.fromkeys(group.moves, type(fit)(_over_whole_range(model_of(fit), totals.ranges)))
    _check_ways_out(list(fits), cohort)
    return TransitionFits(fits, (*cohort.states, *cohort.final_states), _tied_to_states(cohort))


def _listed(moves: Sequence[Any]) -> str:
    return ", ".join(map(repr, moves))


def _groups(formula: str | Mapping[Any, str], cohort: Cohort, seen: Sequence[Move]) -> list[_Group]:
    if not seen:
        raise DataError("Nobody moves from one state to another, so there is no transition to fit.")
    if not isinstance(formula, Mapping):
        return [_Group(move, move[:1], move[1:], formula) for move in seen]
    groups = [_read_key(key, text, cohort) for key, text in formula.items()]
    moves = [move for group in groups for move in group.moves]
    if twice := [move for move in moves if moves.count(move) > 1]:
        raise DataError(f"The transition {twice[0]!r} is given more than once. Give each one formula.")
    if absent := [move for move in seen if move not in moves]:
        raise DataError(
            f"There is no formula for {_listed(absent)}. The probabilities of the states need every "
            'transition that occurs; "~ 1" gives one a constant rate.'
        )
    return groups


def _read_key(key: Any, formula: str, cohort: Cohort) -> _Group:
    sides = [side if isinstance(side, tuple) else (side,) for side in key] if isinstance(key, tuple) else []
    origins, targets = sides if len(sides) == 2 else ((), ())
    targets = targets * len(origins) if len(targets) == 1 else targets
    origins = origins * len(targets) if len(origins) == 1 else origins
    final = (*cohort.final_states, *cohort.source.causes)
    if not 0 < len(origins) == len(targets) or any(origin in final for origin in origins[1:]):
        raise DataError(
            f"A key of formula is (from_state, to_state); got {key!r}. Transitions can share a fit if they "
            'lead to the same state, as in (("well", "ill"), "dead"); each to its own, as in '
            '(("well", "ill"), ("dead", "dead when ill")); or out of one, as in ("well", ("ill", "dead")).'
        )
    group = _Group(key, origins, tuple(map(cohort.leads_to, origins, targets)), formula)
    for move in group.moves:
        transition(cohort, *move)
    return group


def _options(shared: Options, groups: Sequence[_Group], cohort: Cohort) -> list[Options]:
    """Each fit's options: `breaks` and `expected` may be given by transition."""
    keys, own = [group.key for group in groups], {}
    for name in ("breaks", "expected"):
        given = getattr(shared, name)
        if isinstance(given, Mapping) and any(isinstance(key, tuple) for key in given):
            if stray := [key for key in given if key not in keys]:
                raise DataError(f"{name} has {stray[0]!r}, but the fits are of {_listed(keys)}.")
            own[name] = given
    targets = {frozenset(group.targets) for group in groups}
    if shared.expected is not None and "expected" not in own and len(targets) > 1:
        example = next((group.key for group in groups if group.targets[0] in cohort.final_states), keys[0])
        raise DataError(
            "One set of reference rates cannot serve transitions to different states. Say which it is for, "
            f"as in expected={{{example!r}: rates}}."
        )
    given = own.get("expected", {}) if shared.excess else {}
    ways = [(state, id(given[g.key])) for g in groups if given.get(g.key) is not None for state in g.origins]
    if twice := [way[0] for way in ways if ways.count(way) > 1]:
        raise DataError(
            f"With excess=True the same reference rate would count several times for those in {twice[0]!r}. "
            "Give it to one transition out of each state, or give each cause of death its own rates."
        )
    changes: list[dict[str, Any]] = [{name: given.get(key) for name, given in own.items()} for key in keys]
    return [
        replace(shared, **change, excess=shared.excess and change.get("expected", True) is not None)
        for change in changes
    ]


def _fit(
    group: _Group, followup: FollowUp, seen: Sequence[Move], options: Options, namespace: Mapping[str, Any]
) -> RateFit:
    """Errors and warnings say which transition they concern."""
    cohort = cohort_of(followup)
    if len(group.origins) == 1:
        cohort = transition(cohort, *group.moves[0])
    elif has_fork(group.moves) or _is_crossed(group, seen):
        cohort = stacked(cohort, group.moves)
    else:
        cohort, options = (
            in_states(cohort, group.origins),
            replace(options, cause=[*dict.fromkeys(group.targets)]),
        )
    try:
        call = record_call(fit_call, group.formula, followup._with(cohort), options, namespace)
        fit = fit_call(call, quiet=True)
    except (DataError, FormulaError, FitError) as error:
        error.add_note(f"This concerns the transition {title(group.moves)}.")
        raise
    warn_of(
        replace(note, sentence=f"Transition {title(group.moves)}: {note.sentence}")
        for note in model_of(fit).notes
    )
    return fit


def _is_crossed(group: _Group, seen: Sequence[Move]) -> bool:
    """Whether people also move from one of the origins to another's target, which is no event of this fit."""
    others = {(origin, target) for origin in group.origins for target in group.targets} - set(group.moves)
    return not others.isdisjoint(seen)


def _over_whole_range(model: Model, ranges: Mapping[str, tuple[float, float]]) -> Model:
    """With the bands that were ours to choose carried on over the whole cohort's range.

    A state may be empty at first, or at last, but curves need every rate from the start to the end.
    """
    assert isinstance(model.study, FollowUpStudy)
    scales = dict(model.scales)
    for name, scale in model.scales.items():
        if name in model.study.automatic or name not in model.study.cohort.breaks:
            low, high = scale.breaks[[0, -1]]
            whole = np.zeros(1) if name == SOJOURN else round_breaks(*ranges[name])
            breaks = np.concatenate([whole[whole < low], scale.breaks, whole[whole > high]])
            if name not in model.study.automatic:
                breaks = breaks[[0, -1]]
            scale = replace(scale, breaks=breaks, values={name: midpoints(breaks)})
        scales[name] = scale if name == SOJOURN else replace(scale, earliest=ranges[name][0])
    return replace(model, scales=scales)


def _check_ways_out(moves: Sequence[Move], cohort: Cohort) -> None:
    """A state whose follow-up was left out by a condition on the state is meant to be final."""
    left, entered = ({move[side] for move in moves} for side in (0, 1))
    stuck = [state for state in cohort.states if state in entered - left]
    if stuck and any(step.selects and STATE in step.reads for step in cohort.history.steps):
        followed = set(cohort.cells([STATE], Grid({}))[0].patterns[STATE])
        stuck = [state for state in stuck if state in followed]
    if stuck:
        warn(
            f"Nobody is seen to leave {first_few(stuck)}, so curves take it as a final state, like death. If "
            "it is one, make it a cause of the follow-up; if not, merge it with another state.",
            FitWarning,
        )


def _tied_to_states(cohort: Cohort) -> frozenset[str]:
    """The other scales and columns that start from a moment at which a state is entered."""
    assert cohort.history.states is not None
    moments = set(cohort.history.states.moments)
    tied = {scale for scale, origin in cohort.roles.since.items() if origin in moments}
    for step in cohort.history.steps:
        if step is not cohort.history.states and not step.reads and moments & set(step.moments):
            tied |= {*step.columns, *step.clocks}
    return frozenset(tied)
