"""Each quantity of a set of curves, as value and gradient of shape (cases, series, times).

A standardised curve is a mixture. Probabilities and times are averaged over its members, weighted by their
share of those event-free at `start`; rates, by their share of those event-free at the time.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate.curves.integrals._bands import Bands
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.rates._dual import ENDLESS, FAR, Dual, join, where
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import FitError


def to_survival(cumulative: Dual) -> Dual:
    """S = exp(−Λ)."""
    return (-cumulative).exp()


def to_risk(cumulative: Dual) -> Dual:
    """F = 1 − exp(−Λ)."""
    return cumulative.chain(-np.expm1(-cumulative.value), np.exp(-cumulative.value))


@dataclass(frozen=True, eq=False)
class Converter:
    """Some curves followed from `start` to `times`, each of which has a row per case or one for all."""

    curves: Curves
    case: Case
    start: Floats
    times: Floats

    def cumulative_hazard(self) -> Dual:
        """Λ(t); for a mixture, −log Σ wⱼ·exp(−Λⱼ(t))."""
        if self.curves.members == 1:
            return self._member_hazards[:, 0]
        risk = self._average(to_risk(self._member_hazards))
        small = risk.chain(-np.log1p(-risk.value), 1 / (1 - risk.value))
        if (risk.value < 0.5).all():
            return small
        large = -(self._log_shares - self._member_hazards).log_sum_exp(axis=1)[:, 0]
        return where(risk.value < 0.5, small, large)

    def rate(self) -> Dual:
        """λ_c(t) for each cause."""
        rates = self.curves.measure(Bands.point_rates, self.case, self.start, self.times)
        if self.curves.members > 1:
            rates = ((self._log_shares - self._member_hazards).softmax(axis=1) * rates).sum(axis=1)
        return rates[:, 0]

    def density(self) -> Dual:
        """f = λ·S. Where the rate turns infinite it is the limit from the left."""
        end = min(source.extinction for source in self.curves.sources)
        last = np.min([source.last.min() for source in self.curves.sources])
        held = replace(self, times=np.where(self.times > last, self.times, np.minimum(self.times, end)))
        return held.rate() * to_survival(held.cumulative_hazard())

    def life_expectancy(self) -> Dual:
        """∫ S(u) du."""
        return self._average(self.curves.measure(Bands.time_lived, self.case, self.start, self.times))

    def average_rate(self) -> Dual:
        """F(t) / ∫ S(u) du, which tends to the rate as t comes down to `start`."""
        lived = self.life_expectancy().with_infinities()
        average = to_risk(self.cumulative_hazard()) / lived
        return average if lived.value.all() else where(lived.value > 0, average, self.rate())

    def cumulative_incidence(self) -> Dual:
        """F_c(t) = ∫ λ_c·S du."""
        return self._average(self.curves.measure(Bands.incidence, self.case, self.start, self.times))

    def time_lost(self) -> Dual:
        """∫ F_c(u) du."""
        return self._average(self.curves.measure(Bands.time_lost, self.case, self.start, self.times))

    def subdistribution_hazard(self) -> Dual:
        """λ_c·S / (1 − F_c) = λ_c / (1 + F_others / S), a form that holds up when F_c is nearly 1."""
        incidence, cumulative = self.cumulative_incidence(), self.cumulative_hazard()
        causes = np.arange(incidence.value.shape[1])
        others = join([incidence[:, causes != cause].sum(axis=1) for cause in causes], axis=1)
        odds = others * Dual(np.minimum(cumulative.value, 500), cumulative.gradient).exp()
        return self.rate() / Dual(1 + odds.value, odds.gradient)

    def quantile(self) -> Dual:
        """The t at which Λ(t) = −log(1 − p), where `times` holds p. Its gradient is −∇Λ(t)/λ(t)."""
        target = -np.log1p(-self.times[:1])

        def invert(bands: Bands) -> Dual:
            return Dual.constant(bands.time_at(target)[:, None])

        plain = replace(self, case=replace(self.case, columns={}))
        members = self.curves.measure(invert, plain.case, self.start, np.full((1, 1), FAR)).value[:, :, 0]
        source, times = self.curves.sources[0], members[:, 0]
        if self.curves.members > 1:
            times = plain._root(target, members.min(1), members.max(1))
        elif not source.stepwise:
            band = np.diff(source.breaks[0, :-1]).max()
            times = plain._root(target, np.maximum(times - band, self.start), times + band)
        if not self.case.parameters:
            return Dual.constant(times[:, None])
        there = replace(self, times=times)
        slope = np.where(times[:, None] < ENDLESS, -1 / there.rate().value, 0)
        return there.cumulative_hazard().chain(times[:, None], slope)

    def _root(self, target: Floats, low: Floats, high: Floats) -> Floats:
        """Newton's method within a bracket, for a curve whose Λ is not straight between breaks."""
        never = replace(self, times=high).cumulative_hazard().value[:, 0] < target * (1 - 1e-9)
        times = low = np.where(never, FAR, low)
        for attempt in range(200):
            there = replace(self, times=times)
            excess = there.cumulative_hazard().value[:, 0] - target
            low, high = np.where(excess < 0, times, low), np.where(excess < 0, high, times)
            newton = times - excess / there.rate().value[:, 0]
            slack = 1e-10 * np.maximum(np.abs(times), times - self.start) + 1e-100
            close = np.abs(newton - times) <= slack
            if (close | never | (high - low <= slack)).all():
                return np.where(close, newton, times)
            # The geometric mean, because the upper end may stand for infinity.
            middle = self.start + np.sqrt(np.maximum(low - self.start, slack) * (high - self.start))
            trusted = (newton > low) & (newton < high) & (attempt % 4 < 3)
            times = np.where(close, times, np.where(trusted, newton, middle))
        raise FitError("The quantile could not be found.")

    @cached_property
    def _member_hazards(self) -> Dual:
        return self.curves.measure(Bands.cumulative_hazard, self.case, self.start, self.times)

    @cached_property
    def _before(self) -> Dual | None:
        """Each member's Λ before `start`, if that changes their shares."""
        # A rate that all members share removes the same part of each, so it leaves the shares alone.
        own = replace(self.curves, sources=tuple(s for s in self.curves.sources if s.size > 1))
        origin = own.first[self.case.rows if len(own.first) > 1 else [0], None]
        later = (self.start > origin).any()
        return own.measure(Bands.cumulative_hazard, self.case, origin, self.start) if later else None

    @cached_property
    def _log_shares(self) -> Dual:
        """log(wⱼ·Sⱼ(start) / Σ w·S(start)), of shape (cases | 1, members, 1, 1)."""
        logs = Dual.constant(np.log(self._weights), self.case.parameters)
        if self._before is None:
            return logs
        logs = logs - self._before
        return logs - logs.log_sum_exp(axis=1)

    @property
    def _weights(self) -> Floats:
        assert self.curves.weights is not None
        return np.asarray(self.curves.weights / self.curves.weights.sum())[None, :, None, None]

    def _average(self, members: Dual) -> Dual:
        if self.curves.members > 1:
            shares = Dual.constant(self._weights) if self._before is None else self._log_shares.exp()
            members = members.weighted_sum(shares)
        return members[:, 0]
