"""`MultiState`: movement between states, such as well, ill and dead."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.messages import first_few, suggest, warn
from poissonrate._core.results import ResultTable
from poissonrate.curves._hazard import Hazard, curves_of
from poissonrate.curves.integrals._converters import Converter
from poissonrate.curves.integrals._curves import combine
from poissonrate.curves.integrals._markov import Chain
from poissonrate.curves.limits._request import Options, Request
from poissonrate.curves.questions._posing import Kind, pose
from poissonrate.curves.rates._dual import Dual
from poissonrate.curves.rates._grid import Caveats
from poissonrate.errors import DataError


class MultiState:
    """A Markov model: each rate depends on the state and on one time scale, not on the time spent there.

    Parameters
    ----------
    transitions
        A `Hazard` for each ``(from_state, to_state)``, all along the same scale. Their breaks may differ.
        Their curves are paired row by row, and a hazard with one curve goes with every row. States are
        reported in the order in which they are first named.

    Notes
    -----
    Every method takes the keywords that `Hazard` describes, and `initial`: the state at `start`. It may be
    left out when exactly one state has no way in.

    Examples
    --------
    >>> import poissonrate as pr
    >>> rates = {("well", "ill"): 0.02, ("well", "dead"): 0.01, ("ill", "dead"): 0.1}
    >>> model = pr.MultiState({move: pr.Hazard([0, 50], rate) for move, rate in rates.items()})
    >>> model.probabilities(10, initial="well")[["state", "time", "estimate"]].round(4)
      state  time  estimate
    0  well  10.0    0.7408
    1   ill  10.0    0.1066
    2  dead  10.0    0.1526
    """

    __slots__ = ("_curves", "_moves", "_states")

    def __init__(self, transitions: Mapping[tuple[Any, Any], Hazard]) -> None:
        if not isinstance(transitions, Mapping) or not transitions:
            raise DataError('Give a Hazard for each transition, as in MultiState({("well", "ill"): hazard}).')
        parts = {}
        for move, hazard in transitions.items():
            if not isinstance(move, tuple) or len(move) != 2 or move[0] == move[1]:
                raise DataError(
                    f"A transition is (from_state, to_state), two different states; got {move!r}."
                )
            parts[move] = curves_of(hazard, move)
            if parts[move].weights is not None:
                raise DataError(
                    f"The hazard of {move!r} is standardised, and a mixture of people is not Markov. Use "
                    "fit.hazard(people) for each transition, and average the results."
                )
        _check_markov({move: part.sources[0].caveats for move, part in parts.items()})
        self._moves = tuple(transitions)
        self._states: tuple[Hashable, ...] = tuple(dict.fromkeys(s for move in self._moves for s in move))
        self._curves = combine(parts)

    def __repr__(self) -> str:
        return f"<MultiState of {first_few(self._states)}: {self._curves.describe()}>"

    def _kind(self, name: str, initial: Hashable | None) -> Kind:
        """The quantity `name`, for people who begin in the state `initial`."""
        if initial is None:
            entries = [state for state in self._states if all(state != to for _, to in self._moves)]
            if len(entries) != 1:
                raise DataError(
                    f"Say where people begin, with initial=: one of {first_few(self._states, 12)}."
                )
            initial = entries[0]
        if not isinstance(initial, Hashable) or initial not in self._states:
            raise DataError(f"initial: there is no state {initial!r}. {suggest(initial, self._states)}")
        origins, targets = np.array([[self._states.index(state) for state in move] for move in self._moves]).T
        chain = Chain(origins, targets, len(self._states), self._states.index(initial))
        falling = (np.arange(chain.states) == chain.initial)[:, None]
        if name == "probabilities":
            return Kind(partial(_convert, chain, False), probability=True, falling=falling)
        return Kind(partial(_convert, chain, True), "until", duration=True, falling=falling)

    def _answer(self, name: str, times: ArrayLike | None, initial: Any, options: Options) -> ResultTable:
        request, kind = Request.read(options), self._kind(name, initial)
        return pose(self._curves, name, times, request, ("state", self._states), kind=kind).answer(request)

    def probabilities(
        self, times: ArrayLike | None = None, *, initial: Hashable | None = None, **options: Unpack[Options]
    ) -> ResultTable:
        """The probability of being in each state at each time.

        Examples
        --------
        >>> model = MultiState({("off", "on"): Hazard([0, 99], 0.1), ("on", "off"): Hazard([0, 99], 0.3)})
        >>> model.probabilities(99, initial="on").estimate.round(4).tolist()
        [0.75, 0.25]
        """
        return self._answer("probabilities", times, initial, options)

    def time_in_state(
        self, until: ArrayLike | None = None, *, initial: Hashable | None = None, **options: Unpack[Options]
    ) -> ResultTable:
        """The expected time in each state between `start` and `until`, which may be ``inf``.

        Examples
        --------
        >>> ever = [0, float("inf")]
        >>> model = MultiState({("well", "ill"): Hazard(ever, 0.05), ("ill", "dead"): Hazard(ever, 0.25)})
        >>> model.time_in_state(float("inf")).estimate.round(4).tolist()
        [20.0, 4.0, inf]
        """
        return self._answer("time_in_state", until, initial, options)


def _check_markov(caveats: Mapping[tuple[Any, Any], Caveats]) -> None:
    """A clock that starts at 0, and is unknown before its state is entered, is the time in that state."""
    for move, own in caveats.items():
        before = [other.scales for (_, to), other in caveats.items() if to == move[0]]
        for clock, share in own.clocks.items():
            if before and not any(clock in scales for scales in before):
                message = (
                    f"The rate of {move!r} depends on {clock!r}, which looks like the time since entering "
                    f"{move[0]!r}, but a Markov model starts it at the same moment for everyone. Leave "
                    f"{clock!r} out of that fit; or, if it does run from the start, add it to the other "
                    f"fits' FollowUp."
                )
                if share is not None and share >= 0.5:
                    raise DataError(message)
                warn(message)


def _convert(chain: Chain, integrated: bool, at: Converter) -> Dual:
    convert = chain.time_in_state if integrated else chain.probabilities
    cost = max(chain.states**2 * len(chain.origins), chain.states * at.case.parameters // 2)
    return at.curves.measure(convert, at.case, at.start, at.times, cost)[:, 0]
