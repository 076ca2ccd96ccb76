"""`CompetingRisks`: the first of several kinds of event."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.messages import check_choice, first_few
from poissonrate._core.results import ResultTable
from poissonrate.curves._hazard import Hazard, curves_of
from poissonrate.curves.integrals._combining import combine
from poissonrate.curves.limits._request import Options, Request
from poissonrate.curves.questions._contrast import contrast
from poissonrate.curves.questions._posing import Series, pose
from poissonrate.errors import DataError

_BY_CAUSE = ["cumulative_incidence", "subdistribution_hazard", "time_lost"]


class CompetingRisks:
    """Cause-specific hazards that act together, so that each person has at most one of the events.

    Parameters
    ----------
    hazards
        A `Hazard` for each cause. Their breaks may differ; the result covers the stretch that they share.
        Their curves are paired row by row, and a hazard with one curve goes with every row. Standardised
        hazards must be standardised alike; the result is then the average over the population.

    Notes
    -----
    Every method takes the keywords that `Hazard` describes.

    Examples
    --------
    >>> import poissonrate as pr
    >>> risks = pr.CompetingRisks({"cancer": pr.Hazard([0, 20], 0.02), "other": pr.Hazard([0, 20], 0.08)})
    >>> risks.cumulative_incidence(10)[["cause", "time", "estimate"]].round(4)
        cause  time  estimate
    0  cancer  10.0    0.1264
    1   other  10.0    0.5057
    """

    __slots__ = ("_causes", "_curves")

    def __init__(self, hazards: Mapping[Any, Hazard]) -> None:
        if not isinstance(hazards, Mapping) or not hazards:
            raise DataError(
                'Give a Hazard for each cause, as in CompetingRisks({"cancer": h1, "other": h2}).'
            )
        self._causes: tuple[Hashable, ...] = tuple(hazards)
        self._curves = combine({cause: curves_of(hazard, cause) for cause, hazard in hazards.items()})

    def __repr__(self) -> str:
        return f"<CompetingRisks of {first_few(self._causes)}: {self._curves.describe()}>"

    def _series(self, name: str) -> Series | None:
        return ("cause", self._causes) if name in _BY_CAUSE else None

    def _answer(self, name: str, times: ArrayLike | None, options: Options) -> ResultTable:
        request = Request.read(options)
        return pose(self._curves, name, times, request, self._series(name)).answer(request)

    def cumulative_incidence(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """F_c(t) = ∫ λ_c·S, the probability of each cause by t. Delta limits are formed on log(−log(1 − F)).

        Examples
        --------
        >>> risks = CompetingRisks({"a": Hazard([0, 9], 0.1), "b": Hazard([0, 9], 0.3)})
        >>> risks.cumulative_incidence(5).estimate.round(4).tolist()
        [0.2162, 0.6485]
        """
        return self._answer("cumulative_incidence", times, options)

    def survival(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """S(t), the probability of no event of any cause by t.

        Examples
        --------
        >>> risks = CompetingRisks({"a": Hazard([0, 9], 0.1), "b": Hazard([0, 9], 0.3)})
        >>> risks.survival(5).estimate.round(4).item()
        0.1353
        """
        return self._answer("survival", times, options)

    def life_expectancy(self, until: ArrayLike | None = np.inf, **options: Unpack[Options]) -> ResultTable:
        """∫ S, the expected time free of every cause between `start` and `until`.

        With each cause's `time_lost` it adds up to the whole stretch. ``until=inf`` needs open last bands, or
        ``extrapolate=True``.

        Examples
        --------
        >>> risks = CompetingRisks({"a": Hazard([0, 9], 0.1), "b": Hazard([0, 9], 0.3)})
        >>> risks.life_expectancy(5).estimate.round(4).item()
        2.1617
        """
        return self._answer("life_expectancy", until, options)

    def subdistribution_hazard(
        self, times: ArrayLike | None = None, **options: Unpack[Options]
    ) -> ResultTable:
        """λ_c·S / (1 − F_c): the rate among all who have not had that cause, Fine and Gray's hazard.

        Examples
        --------
        >>> risks = CompetingRisks({"a": Hazard([0, 9], 0.1), "b": Hazard([0, 9], 0.3)})
        >>> risks.subdistribution_hazard(5).estimate.round(4).tolist()
        [0.0173, 0.1155]
        """
        return self._answer("subdistribution_hazard", times, options)

    def time_lost(self, until: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """∫ F_c, the expected time between `start` and `until` that is lost to each cause.

        Examples
        --------
        >>> risks = CompetingRisks({"a": Hazard([0, 9], 0.1), "b": Hazard([0, 9], 0.3)})
        >>> risks.time_lost(5).estimate.round(4).tolist()
        [0.7096, 2.1288]
        """
        return self._answer("time_lost", until, options)

    def contrast(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        *,
        reference: int = 0,
        measure: Literal["difference", "ratio", "nnt"] = "difference",
        **options: Unpack[Options],
    ) -> ResultTable:
        """Compare each other curve with the reference, cause by cause, as `Hazard.contrast` does.

        Examples
        --------
        >>> risks = CompetingRisks({"a": Hazard([0, 9], [[0.1], [0.2]]), "b": Hazard([0, 9], 0.3)})
        >>> risks.contrast("cumulative_incidence", 5, measure="ratio").estimate.round(3).tolist()
        [1.699, 0.849]
        """
        check_choice(quantity, "quantity", [*_BY_CAUSE, "survival", "life_expectancy"])
        request, series = Request.read(options), self._series(quantity)
        return contrast(self._curves, quantity, times, reference, measure, request, series)
