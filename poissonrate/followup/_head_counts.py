"""How many people begin their follow-up in each state, and how many end in it."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Ints
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._frames import EVENT_FREE
from poissonrate.followup._records import Records
from poissonrate.followup._transitions import with_transitions
from poissonrate.followup.history._states import STATE
from poissonrate.followup.history._timeline import firsts


def head_counts(cohort: Cohort) -> dict[Hashable, tuple[int, int]]:
    """Within the breaks. Without states, everyone begins event-free and the causes are the final states."""
    if cohort.states:
        cohort = with_transitions(cohort)
    states = cohort.causes if cohort.states else (EVENT_FREE, *cohort.final_states)
    codes = np.array([-1, *(states.index(cause) if cause in states else -1 for cause in cohort.causes)])
    count = partial(_first_and_last, codes=codes, states=len(states))
    counts = np.sum(cohort.map(count, [STATE] if cohort.states else [], whole=False)[0], axis=0)
    return {state: (int(first), int(last)) for state, first, last in zip(states, *counts, strict=True)}


def _first_and_last(lines: Records, codes: Ints, states: int) -> Ints:
    """(2, states): how many people begin in each state, and how many end in it.

    `codes` has the state that each cause leads to, or -1. Lines without the column are in state 0.
    """
    state = lines.data[STATE].cat.codes.to_numpy() if STATE in lines.data else np.zeros(len(lines), int)
    person = pd.factorize(lines.person)[0]
    order = np.lexsort((lines.duration, lines.entry, person))
    first, after = firsts(person[order]), np.where(codes[lines.cause] < 0, state, codes[lines.cause])
    ends = state[order[first]], after[order[np.roll(first, -1)]]
    return np.array([np.bincount(end, minlength=states) for end in ends])
