"""Follow-up with states, seen as the transitions between them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few, suggest
from poissonrate._core.notes import Note
from poissonrate.errors import DataError
from poissonrate.followup._bands import Grid
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._frames import cause_frame, transition_frame
from poissonrate.followup.history._history import Moves
from poissonrate.followup.history._selection import Selection
from poissonrate.followup.history._stacking import TO, Stack
from poissonrate.followup.history._states import STATE


def with_transitions(cohort: Cohort) -> Cohort:
    """With the state that a line leads to as its cause; the column "state" has the one that it is in.

    The causes are then `states` followed by `final_states`.
    """
    if not cohort.states:
        raise DataError(
            'The follow-up has no states. Add them with .states({"ill": "column"}, initial="well").'
        )
    return replace(cohort, history=replace(cohort.history, moves=Moves()))


def transition(cohort: Cohort, origin: Hashable, target: Hashable) -> Cohort:
    """The follow-up in state `origin`, whose one cause is the transition to `target`."""
    targets = [state for state in with_transitions(cohort).causes if state != origin]
    for state, known, side in ((origin, cohort.states, "from"), (target, targets, "to")):
        if state not in known:
            raise DataError(f"There is no transition {side} {state!r} here. {suggest(state, known)}")
    return replace(cohort, history=replace(cohort.history, moves=Moves((origin, target))))


def in_states(cohort: Cohort, origins: Sequence[Hashable]) -> Cohort:
    """The follow-up in these states, with the causes of `with_transitions`."""
    text = f"{STATE} is one of {first_few(origins, 12)}"
    return with_transitions(cohort.adding(Selection.by_values(text, (STATE,), partial(_in_states, origins))))


def stacked(cohort: Cohort, moves: Sequence[tuple[Hashable, Hashable]]) -> Cohort:
    """The follow-up at risk of each of these transitions in turn, with no other as an event."""
    if set((step := Stack(tuple(moves))).columns) & {*cohort.columns, *cohort.scales}:
        raise DataError(
            f"There is a column or time scale {TO!r} already. Rename it: transitions out of one state "
            "that share a fit are told apart by a column of that name."
        )
    return with_transitions(cohort.adding(step))


def is_state(cohort: Cohort, cause: object) -> bool:
    """Whether `cause` is a state, and not one of the causes that the follow-up came with."""
    states = (*cohort.states, *cohort.final_states)
    return isinstance(cause, str | Real) and cause in states and cause not in cohort.source.causes


def at_risk_of(cohort: Cohort, cause: object) -> Cohort:
    """The follow-up that is at risk of `cause`: if it `is_state`, that in the states which lead to it."""
    if cohort.history.moves:
        return cohort
    if cause is None and cohort.states[1:] and cohort.roles.event is None and not cohort.causes:
        raise DataError(
            "The only events of this follow-up are changes of state. Say which one is entered, as in "
            f"cause={cohort.states[-1]!r}, or use fit_transitions or aalen_johansen."
        )
    wanted = [] if cause is None else as_names(cause)
    if not (states := list(filter(partial(is_state, cohort), wanted))):
        return cohort
    if len(wanted) > 1:
        raise DataError(
            f"{states[0]!r} is a state, with people of its own at risk, so it cannot be counted with "
            "other causes. Give it alone, or let several transitions share a fit in fit_transitions."
        )
    every = (*cohort.states, *cohort.final_states)
    cause = every[every.index(states[0])]
    if not (origins := [origin for origin, target in transitions(cohort) if target == cause]):
        raise DataError(f"Nobody enters {cause!r} during this follow-up, so there is no rate to fit.")
    return transition(cohort, origins[0], cause) if len(origins) == 1 else in_states(cohort, origins)


def transition_table(cohort: Cohort) -> tuple[pd.DataFrame, list[Note]]:
    """The transitions within the breaks, in the order of the states; without any, to the causes."""
    if not cohort.states:
        cells, notes = cohort.cells([], Grid({}))
        return cause_frame(cells, cohort.causes, cohort.final_states), notes
    cohort = with_transitions(cohort)
    cells, notes = cohort.cells([STATE], Grid({}))
    return transition_frame(cells, cohort.causes), notes


def transitions(cohort: Cohort) -> list[tuple[Hashable, Hashable]]:
    """Each from-state and to-state between which anyone moves."""
    table = transition_table(with_transitions(cohort))[0]
    return list(zip(table["from"], table["to"], strict=True))


def _in_states(states: Sequence[Hashable], lines: pd.DataFrame) -> pd.Series:
    return lines[STATE].isin(states)
