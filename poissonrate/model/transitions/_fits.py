"""`TransitionFits`: the fits of a multi-state model, together."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from poissonrate.curves._hazard import Hazard
from poissonrate.curves._multistate import MultiState
from poissonrate.curves.questions._state_clocks import Move
from poissonrate.errors import DataError, UnavailableError
from poissonrate.followup.history._states import STATE
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit_mapping import Fits, joined_tidy
from poissonrate.model._model import Model
from poissonrate.model._prediction import read_newdata
from poissonrate.model._ratefit import RateFit
from poissonrate.model.hazards._hazards import hazards, standardize
from poissonrate.model.transitions._curves import common_scale, in_states


def title(moves: Sequence[Move]) -> str:
    """Words for the transitions of one fit."""
    return f"from {_side(moves, 0)} to {_side(moves, 1)}"


def _side(moves: Sequence[Move], end: int) -> Hashable:
    """The state at one end of the transitions, or words for several."""
    states = list(dict.fromkeys(move[end] for move in moves))
    return states[0] if len(states) == 1 else " or ".join(map(str, states))


class TransitionFits(Fits[Move]):
    """What `fit_transitions` returns: the `RateFit` of each transition, in the order of the states.

    Transitions that share coefficients have one and the same fit.
    """

    _noun = "Transition"

    def __init__(
        self, fits: Mapping[Move, RateFit], states: Sequence[Hashable], tied: frozenset[str]
    ) -> None:
        """`tied` names the scales and columns that start when a state is entered, and so give no curves."""
        super().__init__(
            {move: fits[move] for move in sorted(fits, key=lambda m: tuple(map(states.index, m)))}
        )
        self._states, self._tied = states, tied

    def _titled(self) -> dict[str, RateFit]:
        return by_title(self)

    def _distinct(self) -> list[tuple[list[Move], RateFit]]:
        fits = {id(fit): fit for fit in self.values()}.values()
        return [([move for move in self if self[move] is fit], fit) for fit in fits]

    def tidy(self, exponentiate: bool = False, method: str = "wald", alpha: float = 0.05) -> pd.DataFrame:
        """`RateFit.tidy` of each fit, after the columns ``from`` and ``to``. A shared fit is listed once."""
        rows = [((_side(moves, 0), _side(moves, 1)), fit) for moves, fit in self._distinct()]
        return joined_tidy(["from", "to"], rows, exponentiate, method, alpha)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits to one file, as `RateFit.save` does one. `load` reads it."""
        from poissonrate.io._saving import save_transitions

        models = [(moves, model_of(fit)) for moves, fit in self._distinct()]
        save_transitions(models, self._states, self._tied, path)

    def hazards(
        self,
        newdata: Any = None,
        *,
        along: str | None = None,
        hold: str | Sequence[str] = (),
        history: Mapping[str, Any] | None = None,
    ) -> MultiState:
        """The multi-state model for each row of `newdata`. See `RateFit.hazard`.

        ``sojourn`` restarts at each transition. In `newdata` it is the time already spent in the initial
        state, and may be left out for 0.
        """
        frame, (models, along) = read_newdata(newdata), self._for_curves(along, hold, history)
        return self._together(
            hazards(in_states(models, along, frame), frame, along, None, hold, history=history)
        )

    def standardize(
        self,
        over: Any,
        at: Any = None,
        *,
        along: str | None = None,
        weights: Any = None,
        hold: str | Sequence[str] = (),
        history: Mapping[str, Any] | None = None,
    ) -> MultiState:
        """State probabilities averaged over the people in `over`. See `RateFit.standardize`."""
        people, settings = read_newdata(over, "over"), read_newdata(at, "at")
        fitted, along = self._for_curves(along, hold, history)
        models = in_states(fitted, along, settings, people)
        return self._together(
            standardize(models, people, settings, along, weights, None, hold, history=history)
        )

    def _together(self, curves: Sequence[Hazard]) -> MultiState:
        return MultiState._in_order(dict(zip(self, curves, strict=True)), self._states)

    def _for_curves(
        self, along: str | None, hold: str | Sequence[str], history: object
    ) -> tuple[dict[Move, Model], str]:
        if isinstance(history, Mapping) and STATE in history:
            raise DataError(
                f"history cannot plan {STATE!r}, which the rates decide. Give the first as initial=."
            )
        models = {move: model_of(fit) for move, fit in self.items()}
        for move, model in models.items():
            if tied := [name for name in (along, *model.design.columns) if name in self._tied]:
                raise UnavailableError(
                    f"{tied[0]!r} starts when a state is entered, so the rate {title([move])} cannot be "
                    "followed from a starting point. Write the model with state and sojourn, the time in the "
                    "present state; time since an earlier state is not supported."
                )
        return models, common_scale(list(models.values()), along, hold)


def by_title(fits: TransitionFits) -> dict[str, RateFit]:
    """Each distinct fit, under words for its transitions."""
    return {title(moves): fit for moves, fit in fits._distinct()}
