"""`MultiState`: movement between states, such as well, ill and dead."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.messages import check_choice, first_few
from poissonrate._core.results import ResultTable
from poissonrate.curves._hazard import Hazard, curves_of
from poissonrate.curves.limits._request import Options, Request
from poissonrate.curves.questions._contrast import contrast
from poissonrate.curves.questions._draws import draws_of
from poissonrate.curves.questions._posing import Question, pose
from poissonrate.curves.questions._simulation import simulate
from poissonrate.curves.questions._state_clocks import with_clocks
from poissonrate.curves.questions._states import Groups, StateCurves
from poissonrate.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MultiState:
    """Rates of moving between states, which may depend on the time since the state was entered.

    `fit_transitions` makes one from follow-up; this constructor takes a hazard for each transition.

    Parameters
    ----------
    transitions
        A `Hazard` for each ``(from_state, to_state)``, all along the same scale. Their breaks may differ.
        Their curves are paired row by row, and a hazard with one curve goes with every row. States are
        reported in the order in which they are first named. A fit's scale named ``sojourn`` restarts whenever
        its state is entered.
    sojourn
        The transitions whose hazards run along the time in their state, and not along the common scale.

    Notes
    -----
    Every estimate takes the keywords that `Hazard` describes, and `initial`: the state at `start`. It may be
    left out when exactly one state has no way in. People in such a state have been there since the curves
    began. Any other is entered at `start`, or as long before it as the ``sojourn`` of `newdata` says.

    With `groups`, such as ``{"alive": ["well", "ill"]}``, they report those sums in place of the states.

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

    __slots__ = ("_curves",)

    def __init__(
        self, transitions: Mapping[tuple[Any, Any], Hazard], *, sojourn: Collection[tuple[Any, Any]] = ()
    ) -> None:
        if not isinstance(transitions, Mapping) or not transitions:
            raise DataError('Give a Hazard for each transition, as in MultiState({("well", "ill"): hazard}).')
        for move in transitions:
            if not isinstance(move, tuple) or len(move) != 2 or move[0] == move[1]:
                raise DataError(
                    f"A transition is (from_state, to_state), two different states; got {move!r}."
                )
        if not isinstance(sojourn, Collection) or any(move not in list(transitions) for move in sojourn):
            raise DataError(
                f"sojourn must be a list of some of the transitions, such as {list(transitions)[-1:]}; got "
                f"{sojourn!r:.80}."
            )
        parts = {move: curves_of(hazard, move) for move, hazard in transitions.items()}
        self._curves = StateCurves.of(with_clocks(parts, sojourn))

    @classmethod
    def _in_order(
        cls, transitions: Mapping[tuple[Any, Any], Hazard], order: Sequence[Hashable]
    ) -> "MultiState":
        """With the states reported in this order."""
        model = cls(transitions)
        model._curves = replace(model._curves, states=tuple(sorted(model._curves.states, key=order.index)))
        return model

    def __repr__(self) -> str:
        return f"<MultiState of {first_few(self._curves.states)}: {self._curves.describe()}>"

    def _question(
        self, name: str, times: ArrayLike | None, initial: Any, groups: Groups | None, request: Request
    ) -> Question:
        if name == "rates":
            self._curves.check_rates()
            moves = [f"{origin} to {target}" for origin, target in self._curves.moves]
            return pose(self._curves, "rate", times, request, ("transition", moves))
        curves, kind = self._curves.asked(name, initial, request, groups)
        return pose(curves, name, times, request, ("state", tuple(groups or curves.states)), kind=kind)

    def _answer(
        self, name: str, times: ArrayLike | None, initial: Any, groups: Groups | None, options: Options
    ) -> ResultTable:
        request = Request.read(options)
        return self._question(name, times, initial, groups, request).answer(request)

    def rates(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """The rate of each ``transition`` at each time. None may depend on the time in its state.

        Examples
        --------
        >>> model = MultiState({("off", "on"): Hazard([0, 9], 0.1), ("on", "off"): Hazard([0, 9], 0.3)})
        >>> model.rates(5)[["transition", "estimate"]]
          transition  estimate
        0  off to on       0.1
        1  on to off       0.3
        """
        return self._answer("rates", times, None, None, options)

    def probabilities(
        self,
        times: ArrayLike | None = None,
        *,
        initial: Hashable | None = None,
        groups: Groups | None = None,
        **options: Unpack[Options],
    ) -> ResultTable:
        """The probability of being in each state at each time.

        Examples
        --------
        >>> model = MultiState({("off", "on"): Hazard([0, 99], 0.1), ("on", "off"): Hazard([0, 99], 0.3)})
        >>> model.probabilities(99, initial="on").estimate.round(4).tolist()
        [0.75, 0.25]
        """
        return self._answer("probabilities", times, initial, groups, options)

    def time_in_state(
        self,
        until: ArrayLike | None = None,
        *,
        initial: Hashable | None = None,
        groups: Groups | None = None,
        **options: Unpack[Options],
    ) -> ResultTable:
        """The expected time in each state between `start` and `until`, which may be ``inf``.

        Examples
        --------
        >>> ever = [0, float("inf")]
        >>> model = MultiState({("well", "ill"): Hazard(ever, 0.05), ("ill", "dead"): Hazard(ever, 0.25)})
        >>> model.time_in_state(float("inf")).estimate.round(4).tolist()
        [20.0, 4.0, inf]
        """
        return self._answer("time_in_state", until, initial, groups, options)

    def contrast(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        *,
        initial: Hashable | None = None,
        reference: int = 0,
        measure: Literal["difference", "ratio"] = "difference",
        groups: Groups | None = None,
        **options: Unpack[Options],
    ) -> ResultTable:
        """Compare each other curve with the reference, state by state, as `Hazard.contrast` does.

        `quantity` is ``"probabilities"`` or ``"time_in_state"``.

        Examples
        --------
        >>> onset, death = Hazard([0, 9], [[0.1], [0.2]]), Hazard([0, 9], 0.3)
        >>> model = MultiState({("well", "ill"): onset, ("ill", "dead"): death})
        >>> model.contrast("probabilities", 5).estimate.round(4).tolist()
        [-0.2387, 0.0978, 0.1409]
        """
        check_choice(quantity, "quantity", ["probabilities", "time_in_state"])
        check_choice(measure, "measure", ["difference", "ratio"])
        request = Request.read(options)
        curves, kind = self._curves.asked(quantity, initial, request, groups)
        return contrast(
            curves,
            quantity,
            times,
            reference,
            measure,
            request,
            ("state", tuple(groups or curves.states)),
            kind,
        )

    def draws(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        *,
        initial: Hashable | None = None,
        groups: Groups | None = None,
        start: ArrayLike | None = None,
        draws: int = 2000,
        seed: int | np.random.Generator | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """The ``value`` of a quantity at each normal ``draw`` of the parameters, for limits of your own.

        `quantity` is ``"probabilities"``, ``"time_in_state"`` or ``"rates"``. With the same `seed` these are
        the draws behind ``method="simulate"``.

        Examples
        --------
        >>> model = MultiState({("well", "dead"): Hazard.from_counts([0, 9], [400], [4000])})
        >>> drawn = model.draws("probabilities", 5, seed=1)
        >>> drawn = drawn.pivot(index="draw", columns="state", values="value")
        >>> (drawn.dead / drawn.well).quantile([0.025, 0.975]).round(1).tolist()
        [0.6, 0.7]
        """
        check_choice(quantity, "quantity", ["probabilities", "time_in_state", "rates"])
        if quantity == "rates" and not (initial is None and groups is None):
            raise DataError("The rates are those of all the transitions, so leave out initial= and groups=.")
        request = Request.read(Options(start=start, draws=draws, seed=seed, extrapolate=extrapolate))
        return draws_of(self._question(quantity, times, initial, groups, request), request)

    def simulate(
        self,
        people: int,
        *,
        until: ArrayLike,
        initial: Hashable | None = None,
        start: ArrayLike | None = None,
        seed: int | np.random.Generator | None = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """The life histories of so many `people` for each curve, at the estimated rates.

        Returns
        -------
        DataFrame
            A row for each stay in a state: the curve's labels, ``id``, ``state``, ``entry``, ``exit``, and
            the state that it leads ``to``, which is ``"censored"`` at `until`.

        Examples
        --------
        >>> model = MultiState({("well", "ill"): Hazard([0, 9], 0.1), ("ill", "dead"): Hazard([0, 9], 0.3)})
        >>> lives = model.simulate(20000, until=5, seed=1)
        >>> round(lives.to.tolist().count("ill") / 20000, 1)
        0.4
        """
        request = Request.read(Options(start=start, seed=seed, extrapolate=extrapolate))
        return simulate(self._curves, people, until, initial, request)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the states as boxes and the transitions as arrows, and return the Axes.

        ``arrows`` maps transitions to their words, and ``positions`` states to their places.

        Examples
        --------
        >>> axes = MultiState({("well", "ill"): Hazard([0, 9], 0.1)}).plot(arrows={("well", "ill"): "onset"})
        >>> [text.get_text() for text in axes.texts]
        ['well', 'ill', 'onset']
        """
        from poissonrate.report.plots._boxes import plot_model

        return plot_model(self._curves.states, self._curves.moves, ax, options)
