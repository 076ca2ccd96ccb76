"""`Hazard`: rates over one time scale, and everything that follows from them."""

from typing import Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from poissonrate._core.arrays import as_positive
from poissonrate._core.messages import check_choice
from poissonrate._core.results import ResultTable
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.integrals._people import People
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.limits._request import Options, Request
from poissonrate.curves.questions._contrast import contrast
from poissonrate.curves.questions._life_table import life_table
from poissonrate.curves.questions._posing import pose
from poissonrate.curves.questions._quantiles import answer_quantile
from poissonrate.curves.rates._arguments import read_breaks, read_counts, read_function, read_rates
from poissonrate.curves.rates._from_counts import grid_of_counts
from poissonrate.curves.rates._from_function import Function, SmoothRates
from poissonrate.curves.rates._grid import RateGrid
from poissonrate.curves.rates._sources import FittedRates, KnownRates, Source
from poissonrate.errors import DataError

_QUANTITIES = [
    "rate", "cumulative_hazard", "survival", "risk", "density", "life_expectancy", "quantile", "average_rate"
]  # fmt: skip


class Hazard:
    """One or more curves of rates over a time scale, to be converted to risks and lifetimes.

    `RateFit.hazard` and `RateFit.standardize` make one from a fit; this constructor takes known rates.

    Parameters
    ----------
    breaks
        The limits of the bands, which are (from, to]. The last may be ``inf``.
    rates
        One for each band; or a row of them for each curve.
    per
        The person-time that the rates refer to, such as 100_000. Results are always per unit.

    Notes
    -----
    Every method returns a table with a row for each curve and time, and ``estimate``, ``std_error``,
    ``conf_low`` and ``conf_high``. Times are positions on the scale, in any order; left out, they are a grid
    for the table's ``plot()``. Every method takes these keywords:

    start
        Condition on being event-free here; one number, or one per curve. By default the first break.
    alpha
        0.05, the default, gives 95% limits.
    method
        ``"delta"`` (the default) forms limits on log Λ; ``"profile"`` takes the extremes over the likelihood
        region, and suits few or no events; ``"simulate"`` takes percentiles over draws of the parameters.
    seed, draws
        For ``"simulate"``; by default a fresh seed and 2000 draws.
    extrapolate
        Allow times past the last break, by carrying the last rate on.

    Examples
    --------
    >>> import poissonrate as pr
    >>> hazard = pr.Hazard([0, 15, 25, 45, 65, 85], [4.7, 35.9, 20.1, 18.4, 21.7], per=100_000)
    >>> hazard.risk([25, 85])[["time", "estimate"]].round(4)
       time  estimate
    0  25.0    0.0043
    1  85.0    0.0162
    """

    __slots__ = ("_curves",)
    _curves: Curves

    def __init__(self, breaks: ArrayLike, rates: ArrayLike, *, per: float = 1) -> None:
        limits = read_breaks(breaks)
        values = read_rates(rates, limits) / as_positive(per, "per")
        self._curves = Curves((KnownRates(limits, values),), _numbered(len(values)), "time")

    @classmethod
    def from_counts(cls, breaks: ArrayLike, events: ArrayLike, person_time: ArrayLike) -> "Hazard":
        """Estimate each band's rate as its events over its person-time.

        Examples
        --------
        >>> hazard = Hazard.from_counts([0, 1, 2], events=[5, 7], person_time=[105, 93])
        >>> hazard.survival(2).round(4)
           time  estimate  std_error  conf_low  conf_high
        0   2.0    0.8844     0.0314    0.8053     0.9327
        """
        limits = read_breaks(breaks)
        return cls._from_grid(grid_of_counts(limits, *read_counts(events, person_time, limits)))

    @classmethod
    def from_function(
        cls, start: float, stop: float, *, hazard: Function | None = None, survival: Function | None = None
    ) -> "Hazard":
        """A known curve, from a smooth function of time: either its `hazard` or its `survival`.

        The hazard may be unbounded at either end. Results are accurate to about 1e-6 or better. A peak
        narrower than a thousandth of the range can be missed; give steps as ``Hazard(breaks, rates)``.

        Examples
        --------
        >>> uniform = Hazard.from_function(90, 100, survival=lambda age: (100 - age) / 10)
        >>> uniform.life_expectancy().estimate.round(5).item(), uniform.rate(96).estimate.round(5).item()
        (5.0, 0.25)
        """
        with np.errstate(all="ignore"):
            source = SmoothRates(*read_function(start, stop, hazard, survival))
        return cls._from_source(source, _numbered(1), "time")

    @classmethod
    def _from_grid(cls, grid: RateGrid) -> "Hazard":
        """One curve per row of the grid."""
        labels = grid.labels if grid.labels.shape[1] else pd.DataFrame(index=range(len(grid.rates)))
        return cls._from_source(FittedRates(grid), Roster.of(labels), grid.scale)

    @classmethod
    def _from_source(
        cls, source: Source, roster: Roster, scale: str, people: People | None = None
    ) -> "Hazard":
        """One curve per complete row of `roster`; with `people`, the source has their members for each."""
        hazard, people = cls.__new__(cls), None if roster.blank else people
        hazard._curves = Curves((source,), roster, scale, people.weights if people else None, people=people)
        return hazard

    def __repr__(self) -> str:
        return f"<Hazard: {self._curves.describe()}>"

    def _answer(self, name: str, times: ArrayLike | None, options: Options) -> ResultTable:
        request = Request.read(options)
        return pose(self._curves, name, times, request).answer(request)

    def rate(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """The rate λ(t). On a break it is that of the band that ends there; at `start`, of the one ahead.

        Examples
        --------
        >>> Hazard([0, 5, 10], [0.1, 0.2]).rate([0, 5, 6]).estimate.tolist()
        [0.1, 0.1, 0.2]
        """
        return self._answer("rate", times, options)

    def cumulative_hazard(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """Λ(t), the integral of the rate from `start`. It is not a risk, and can exceed 1.

        Examples
        --------
        >>> Hazard([0, 5, 10], [0.1, 0.2]).cumulative_hazard(10).estimate.item()
        1.5
        """
        return self._answer("cumulative_hazard", times, options)

    def survival(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """S(t) = exp(−Λ(t)), the probability of no event by t.

        Examples
        --------
        >>> Hazard([0, 50], [0.04]).survival(20).estimate.round(3).item()
        0.449
        """
        return self._answer("survival", times, options)

    def risk(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """1 − S(t), the probability of the event by t if nothing competes with it (see `CompetingRisks`).

        Examples
        --------
        >>> Hazard([0, 12], [0.0975]).risk(12).estimate.round(4).item()
        0.6896
        """
        return self._answer("risk", times, options)

    def density(self, times: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """f(t) = λ(t)·S(t), the density of the time of the event.

        Examples
        --------
        >>> Hazard([0, 50], [0.04]).density(20).estimate.round(4).item()
        0.018
        """
        return self._answer("density", times, options)

    def life_expectancy(self, until: ArrayLike | None = np.inf, **options: Unpack[Options]) -> ResultTable:
        """The expected time free of the event between `start` and `until`, which is a position on the scale.

        ``until=inf`` needs an open last band, or ``extrapolate=True``.

        Examples
        --------
        >>> hazard = Hazard([0, float("inf")], [0.04])
        >>> hazard.life_expectancy([30, float("inf")], start=20).estimate.round(3).tolist()
        [8.242, 25.0]
        """
        return self._answer("life_expectancy", until, options)

    def average_rate(self, until: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """Expected events over expected person-time between `start` and `until`: the fall in S over its area.

        Examples
        --------
        >>> Hazard([0, 5, 10], [0.1, 0.2]).average_rate(10).estimate.round(4).item()
        0.1328
        """
        return self._answer("average_rate", until, options)

    def quantile(self, p: ArrayLike = 0.5, **options: Unpack[Options]) -> ResultTable:
        """The position on the scale at which the risk reaches `p`; NaN, with a warning, past the last break.

        Examples
        --------
        >>> Hazard([0, 50], [0.04]).quantile(0.5).estimate.round(3).item()
        17.329
        """
        return answer_quantile(self._curves, p, Request.read(options))

    def life_table(self, *, breaks: ArrayLike | None = None, **options: Unpack[Options]) -> ResultTable:
        """A row for each band, or for each band of `breaks`. A curve from a function gets ten equal bands.

        Returns
        -------
        DataFrame
            The band's limits; its average ``rate``; the ``risk`` in it for those who enter it;
            ``cumulative_hazard`` to its end; ``years_lived`` in it per person at the start; and
            ``life_expectancy`` from its beginning to the table's end. ``estimate`` is
            **survival** to the band's end.

        Examples
        --------
        >>> table = Hazard([0, 5, float("inf")], [0.1, 0.2]).life_table()
        >>> table[["time_from", "time_to", "risk", "life_expectancy", "estimate"]].round(3)
           time_from  time_to   risk  life_expectancy  estimate
        0        0.0      5.0  0.393            6.967     0.607
        1        5.0      inf  1.000            5.000     0.000
        """
        self._curves.refuse_subdistribution("A life table")
        return life_table(self._curves, breaks, Request.read(options))

    def contrast(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        *,
        reference: int = 0,
        measure: Literal["difference", "ratio", "nnt"] = "difference",
        **options: Unpack[Options],
    ) -> ResultTable:
        """Compare each other curve with the reference, using their joint covariance.

        Parameters
        ----------
        quantity
            The name of a method, such as ``"risk"`` or ``"life_expectancy"``.
        times
            That method's first argument: times, `until` or `p`.
        reference
            The position of the reference curve.
        measure
            ``"difference"`` is the curve minus the reference. ``"ratio"`` has limits on the log scale.
            ``"nnt"`` is the number needed to treat: positive where the curve is better off than the
            reference, negative for harm. If the difference's interval covers 0, ``conf_low`` is positive,
            ``conf_high`` is negative and the interval is what lies outside them, as ``interval`` spells out.

        Examples
        --------
        >>> arms = Hazard([0, 5], [[0.04], [0.03]])
        >>> arms.contrast("risk", 5, measure="nnt")[["row", "time", "estimate"]].round(1)
           row  time  estimate
        0    1   5.0      23.8
        """
        check_choice(quantity, "quantity", _QUANTITIES)
        return contrast(self._curves, quantity, times, reference, measure, Request.read(options))


def _numbered(curves: int) -> Roster:
    return Roster.of(pd.DataFrame(index=range(curves)))


def curves_of(hazard: object, name: object) -> Curves:
    """The curves of an argument that must be a `Hazard`."""
    if not isinstance(hazard, Hazard):
        raise DataError(
            f"The value for {name!r} must be a Hazard; got {type(hazard).__name__}. Make one with "
            "fit.hazard(...) or pr.Hazard(breaks, rates)."
        )
    return hazard._curves
