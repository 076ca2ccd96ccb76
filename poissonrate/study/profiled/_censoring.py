"""Fine and Gray's risk sets.

Whoever fails from another cause at T stays at risk, with the weight K(t) / K(T), where K(t) is the chance of
being under observation at t. That is a line's part times an event time's part, so no row is expanded.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.messages import first_few
from poissonrate.errors import DataError
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._records import Records
from poissonrate.study.profiled._cox_study import CoxStudy
from poissonrate.study.profiled._risk_sets import Fading, RiskSets


@dataclass(frozen=True, eq=False)
class Observation:
    """One group's distinct `ranks`, with those at risk and censored at each, and K up to each and after."""

    ranks: Ints
    at_risk: Floats
    censored: Floats
    chance: Floats

    def at(self, ranks: Ints) -> Floats:
        return np.asarray(self.chance[np.searchsorted(self.ranks, ranks)])


def observe(
    entry: Ints, exit: Ints, failed: Bools, span: tuple[int, int], moments: Floats, late: bool
) -> Observation:
    """The product-limit estimate of not being censored, grown by any `late` entries (Geskus).

    Without late entry, whoever fails at a moment could have been censored then, as in crr. With it, failures
    come first, as in survival's finegray. K changes only within `span`, where the weights are used.
    """
    ranks, at = np.unique(np.concatenate([entry, exit]), return_inverse=True)
    entries, exits = (np.bincount(part, minlength=len(ranks)) for part in np.split(at, 2))
    failures = np.bincount(at[len(entry) :], failed, len(ranks))
    at_risk, net = np.append(0, np.cumsum(entries - exits)[:-1]), entries - exits + failures
    needed = (ranks >= span[0]) & (ranks < span[1])
    if (empty := (needed & ((at_risk <= failures) | (at_risk + net <= failures)))[:-1]).any():
        raise DataError(
            f"Nobody is left at risk at {moments[ranks[:-1][empty][0] // 2]:g}, so the cumulative incidence "
            "cannot be followed past it. Start the follow-up later, by splitting it from there on."
        )
    change = np.divide(net, at_risk - late * failures, out=np.zeros(len(net)), where=needed & (net != 0))
    return Observation(ranks, at_risk.astype(float), -net, np.cumprod(np.append(1, 1 + change)))


@dataclass(frozen=True, eq=False)
class Censoring:
    """Each line's `group`, whether it is `carried` on or ends `censored`, and each group's `Observation`.

    A line that is carried on has the rank of its `failure`.
    """

    group: Ints
    carried: Bools
    censored: Bools
    failure: Ints
    late: bool
    observed: tuple[Observation, ...]

    def log_chance(self, fading: Ints, ranks: Ints) -> Floats:
        """`fading` is 1 + the group, or 0 for a weight of 1."""
        chance = np.ones(len(ranks))
        for group, observation in enumerate(self.observed, start=1):
            chance[fading == group] = observation.at(ranks[fading == group])
        return np.log(chance)


@dataclass(frozen=True, eq=False, kw_only=True)
class FineGrayStudy(CoxStudy):
    """`competing` marks the rows that end in another cause."""

    competing: Bools

    @property
    def risk_sets(self) -> RiskSets:
        return self._weighted[0]

    @property
    def censoring(self) -> Censoring:
        return self._weighted[1]

    @cached_property
    def _weighted(self) -> tuple[RiskSets, Censoring]:
        records, ends = self.records, self.records.end(self.along)
        others = np.flatnonzero(self.competing & (ends.max() - ends > records.tolerance))
        origin = np.concatenate([np.arange(self.length), others])
        sets = self._risk_sets(
            _carried_on(records, origin, ends.max() - ends[others]), np.arange(len(origin))
        )
        carried, origin = sets.origin >= self.length, origin[sets.origin]
        leaves = np.zeros(self.length, dtype=np.int64)
        np.maximum.at(leaves, origin[~carried], sets.exit[~carried])
        failed = (sets.lines.cause > 0) | (self.competing[origin] & (sets.exit == leaves[origin]))
        censoring = self._censoring(sets, carried, failed, leaves[origin])
        fading = np.where(carried, censoring.group + 1, 0)
        # A group's weight is 0 once the last of it is censored.
        last = np.array([o.ranks[-1] if o.chance[-1] <= 0 else sets.exit.max() for o in censoring.observed])
        weighted = replace(
            sets,
            origin=origin,
            entry=np.where(carried, np.maximum(sets.entry, leaves[origin]), sets.entry),
            exit=np.where(carried, np.minimum(sets.exit, last[censoring.group]), sets.exit),
            log_weight=-censoring.log_chance(fading, leaves[origin]),
            fading=Fading(fading, censoring.log_chance),
        )
        return weighted, censoring

    def _censoring(self, sets: RiskSets, carried: Bools, failed: Bools, failure: Ints) -> Censoring:
        name, own = self.options.censoring_by, ~carried
        group = find_patterns([sets.lines.data[name]] if name else [], len(carried))[0]
        if group.max() >= 200:
            raise DataError(
                f"censoring_by={name!r} makes {group.max() + 1:,} groups, too many to estimate the chance of "
                "being censored in each. Group its values."
            )
        censored, enters = own & ~failed, own.copy()
        if sets.lines.people() < np.count_nonzero(own):
            person = pd.factorize(sets.lines.person)[0] * (2 * len(sets.moments))
            censored &= ~np.isin(person + sets.exit, (person + sets.entry)[own])
            enters &= ~np.isin(person + sets.entry, (person + sets.exit)[own])
        late, observed = bool((sets.entry[enters] > sets.entry.min()).any()), []
        for k in range(group.max() + 1):
            chosen = own & (group == k)
            needed = failure[carried & (group == k)].min(initial=2 * len(sets.moments))
            times = sets.entry[chosen], sets.exit[chosen]
            observed.append(
                observe(*times, failed[chosen], (needed, sets.set_rank.max()), sets.moments, late)
            )
        return Censoring(group, carried, censored, failure, late, tuple(observed))


def _carried_on(records: Records, origin: Ints, durations: Floats) -> Records:
    """The lines, followed by those of `origin` that start at an exit and last so long."""
    lines, more = records.take(origin), np.arange(len(origin)) >= len(records)
    return replace(
        lines,
        start={scale: lines.at(scale, lines.duration * more) for scale in lines.start},
        duration=np.concatenate([records.duration, durations]),
    )


def competing_rows(study: CoxStudy) -> Bools:
    """Which of the study's rows end in another cause."""
    cohort, tabulation = study.cohort, study.tabulation
    used = {name for variable in study.variables for name in variable.columns} | {study.along}
    if unknown := [*(name for name in cohort.clocks if name in used), *cohort.recurrent]:
        raise DataError(
            f"This model carries follow-up on past exit, where {first_few(unknown)} cannot be known. Use "
            "cox() or fit_causes() for the rates of the causes."
        )
    records = cohort.lines(study.columns)[0]
    cause = records.cause
    if len(records) > study.length:
        cause = cause[~tabulation.missing(records, tabulation.keys(records.data))[0]]
    return np.asarray((cause > 0) & ~np.isin(cause, tabulation.causes))
