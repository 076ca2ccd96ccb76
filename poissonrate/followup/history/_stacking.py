"""Several transitions as the events of one fit: a stay counts once for each way out of its state."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from poissonrate._core.notes import remark
from poissonrate.followup._reading import Findings
from poissonrate.followup._records import Records
from poissonrate.followup.history._states import STATE
from poissonrate.followup.history._step import Step, extended
from poissonrate.followup.history._timeline import People

TO = "to"


def has_fork(moves: Sequence[tuple[Hashable, Hashable]]) -> bool:
    """Whether two of the transitions leave one state, so that it takes the column `TO` to tell them apart."""
    return len(dict(moves)) < len(moves)


@dataclass(frozen=True)
class Stack(Step[None]):
    """It acts in `spread`, once the lines have their transitions."""

    moves: tuple[tuple[Hashable, Hashable], ...]

    @property
    def forks(self) -> bool:
        return has_fork(self.moves)

    @property
    def columns(self) -> tuple[str, ...]:
        return (TO,) if self.forks else ()

    @property
    def cause(self) -> str:
        """The name of the one event, which is any of the transitions."""
        return " or ".join(map(str, dict.fromkeys(target for _, target in self.moves)))

    @property
    def selects(self) -> bool:
        return True

    def describe(self) -> tuple[str, str]:
        return "Transitions", ", ".join(f"{origin} to {target}" for origin, target in self.moves)

    def plan(self, people: People, table: pd.DataFrame, found: Findings) -> None:
        if self.forks:
            found.notes.append(
                remark("In a state with several of the transitions, person-time counts for each.")
            )

    def apply(self, lines: Records, people: People, plan: None) -> Records:
        return lines

    def spread(self, lines: Records, causes: Sequence[Hashable]) -> Records:
        """A copy of each line for each transition out of its state, with no event but that transition."""
        origin, target = np.array([[causes.index(state) for state in move] for move in self.moves]).T
        line, move = np.nonzero(lines.data[STATE].cat.codes.to_numpy()[:, None] == origin)
        lines = lines.take(line)
        lines = replace(lines, cause=(lines.cause == target[move] + 1).astype(np.int32))
        codes, levels = pd.factorize(target)
        to = pd.Categorical.from_codes(codes[move], pd.Index([causes[level] for level in levels]))
        return extended(lines, dict.fromkeys(self.columns, to))
