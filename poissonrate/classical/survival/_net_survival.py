"""Net survival: what survival would be if people died of their disease alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import check_choice, first_few
from poissonrate._core.results import estimate_table, with_step_curves
from poissonrate._core.step_curves import StepCurve
from poissonrate.classical.survival._age_weights import Standard
from poissonrate.classical.survival._net_steps import net_curve
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.classical.survival._step_tables import (
    Doubts,
    check_groups,
    choose_scale,
    groups_of,
    limits_of,
    read_moments,
)
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._followup import FollowUp, cohort_of
from poissonrate.followup._records import Records
from poissonrate.reference._lookup import Reference
from poissonrate.reference._matching import match_cohort
from poissonrate.reference._plausibility import check_level
from poissonrate.reference._reference_rates import ReferenceRates, published_of


def net_survival(
    followup: FollowUp,
    rates: ReferenceRates,
    times: Any = None,
    by: str | Sequence[str] = (),
    *,
    along: str | None = None,
    method: str = "pohar-perme",
    standard: Any = None,
    extrapolate: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Survival from the deaths in excess of the population's, as ``rs.surv`` in R's relsurv.

    Parameters
    ----------
    followup
        Every cause counts as a death. Late entry, gaps and start-stop rows are honoured. If it is split, only
        the follow-up within the breaks is used, so a window of the calendar gives a period estimate.
    rates
        The population's death rates.
    times, by, extrapolate, alpha
        As in `kaplan_meier`.
    along
        The time since diagnosis. By default, the one time scale that is not the calendar or the reference's.
    method
        ``"pohar-perme"`` weights people by one over their expected survival. ``"ederer2"`` does not, so it is
        steadier, but biased towards those who live longest.
    standard
        Average over bands of age at diagnosis, with the weights ``"icss1"``, ``"icss2"`` or ``"icss3"``, or
        your own: ``{"15-64": 0.4, "65+": 0.6}``. For another column, ``{"stage": {1: 0.3, 2: 0.7}}``.

    Returns
    -------
    DataFrame
        The columns of `kaplan_meier`, with limits formed on the log scale. Estimates can exceed 1.

    Examples
    --------
    >>> import poissonrate as pr
    >>> people = {"age0": [62, 65, 71, 78], "years": [5, 1, 4, 2], "died": [0, 1, 0, 1]}
    >>> cohort = pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})
    >>> rates = pr.ReferenceRates({"age": ["60-69", "70+"], "mx": [0.02, 0.05]}, rate="mx")
    >>> pr.net_survival(cohort, rates, [1])[["time", "estimate", "at_risk", "events"]].round(4)
       time  estimate  at_risk  events
    0   1.0    0.7807        4       1
    """
    check_choice(method, "method", ["pohar-perme", "ederer2"])
    cohort, table, names, alpha = cohort_of(followup), published_of(rates), as_names(by), check_alpha(alpha)
    cohort.require_memory("net_survival")
    check_groups(cohort, names, ())
    reference = match_cohort(table, cohort)
    scale = _since_diagnosis(cohort, reference, along)
    asked = None if times is None else read_moments(cohort, scale, times, "times")
    weights = None if standard is None else Standard.read(standard, cohort)
    strata = [weights.name] if weights and weights.name not in cohort.scales else []
    lines = cohort.complete_lines(list(dict.fromkeys([*names, *reference.covariates, *strata])), scale)
    _check_lines(lines, scale)
    stratum = weights.stratum_of(lines, cohort, scale) if weights else np.zeros(len(lines), dtype=np.int64)
    lines, stratum = lines.take(stratum >= 0), stratum[stratum >= 0]
    _check_rates(_until(lines, scale, asked), reference, cohort)
    doubts = Doubts(scale, True, f"Use .split({scale}=[start, inf]) to begin")
    estimator = _Estimator(reference, scale, method == "pohar-perme", extrapolate, weights, doubts)
    parts, examples, whole = [], [], {}
    for example, label, rows in groups_of(lines.data[names]):
        sets = RiskSets.along(own := lines.take(rows), scale)
        whole[tuple(lines.data[n].iloc[example] for n in names)] = StepCurve(
            sets.default_times, sets.head_count
        )
        parts.append(
            estimator.group(own, stratum[rows], sets.default_times if asked is None else asked, label)
        )
        examples.append(np.full(parts[-1].shape[1], example))
    doubts.emit()
    time, value, variance, at_risk, events = np.hstack(parts)
    keys = lines.data[names].iloc[np.concatenate(examples)].assign(**{scale: time})
    error = np.where(value > 0, np.sqrt(variance), np.nan)
    about = {
        "quantity": "net_survival",
        "time": scale,
        "groups": names,
        "observed": True,
        "estimator": method,
    }
    about |= {"shape": "jumps" if times is None else "line", "method": "log", "alpha": alpha}
    result = estimate_table(keys, value, error, *limits_of(value, error, "log", alpha), kind="curve", **about)
    result["at_risk"], result["events"] = at_risk.astype(np.int64), events.astype(np.int64)
    return with_step_curves(result, whole)


def _since_diagnosis(cohort: Cohort, reference: Reference, along: str | None) -> str:
    own = [scale for scale in cohort.scales if scale not in (*reference.breaks, cohort.calendar)]
    scale = own[0] if along is None and len(own) == 1 else choose_scale(cohort, along)
    if scale == cohort.calendar:
        raise DataError(
            f"Net survival runs from diagnosis, but {scale!r} is the calendar. Add the time since diagnosis "
            'to the FollowUp, as in since={"duration": "diagnosed"}, and name it in along=.'
        )
    return scale


def _check_lines(lines: Records, scale: str) -> None:
    if not len(lines):
        raise DataError("No follow-up is left to estimate from. Check the breaks and missing values.")
    if (early := lines.start[scale] < -lines.tolerance).any():
        raise DataError(
            f"Net survival runs from {scale} 0, but some follow-up starts at "
            f"{first_few(lines.start[scale][early])}. Leave that part out with .split({scale}=[0, inf])."
        )


def _check_rates(lines: Records, reference: Reference, cohort: Cohort) -> None:
    """Refuse strata without rates, all at once, and doubt rates in another unit."""
    deaths, expected = int(np.count_nonzero(lines.cause)), reference.expected(lines).sum()
    check_level(deaths, expected, lines.duration.sum(), reference.rates, cohort.kind != "numbers")


def _until(lines: Records, scale: str, times: Floats | None) -> Records:
    """The follow-up that matters at these times, and a moment more, so that rates are needed no further."""
    if times is None:
        return lines
    entry = lines.start[scale]
    horizon = (
        max(times.max(), entry.min()) + 1e-6 * (entry + lines.duration).max() + 8 * lines.tolerance.max()
    )
    kept = entry <= horizon
    return lines.take(kept).between(np.zeros(kept.sum()), horizon - entry[kept])


@dataclass(frozen=True, eq=False)
class _Estimator:
    """Gives rows of time, estimate, variance, number at risk and events so far."""

    reference: Reference
    scale: str
    weighted: bool
    extrapolate: bool
    standard: Standard | None
    doubts: Doubts

    def group(self, lines: Records, stratum: Ints, times: Floats, label: str) -> Floats:
        """One group's curve. Its strata are independent, so their variances add with squared weights."""
        total = np.zeros((4, len(times)))
        for weight, rows, place in self._strata(stratum, label):
            if len(rows):
                total += self._curve(lines.take(rows), times, place) * [[weight], [weight**2], [1], [1]]
            else:
                total[:2] = np.nan
                self.doubts.add(
                    "No one is in {}, so the standardised estimate is NaN. Use wider strata.", place, ""
                )
        return np.vstack([times, total])

    def _strata(self, stratum: Ints, label: str) -> Iterator[tuple[float, Ints, str]]:
        if self.standard is None:
            yield 1.0, np.arange(len(stratum)), label
            return
        for k in np.flatnonzero(self.standard.weights):
            place = f"{label}{', ' * bool(label)}{self.standard.name} {self.standard.labels[k]}"
            yield self.standard.weights[k], np.flatnonzero(stratum == k), place

    def _curve(self, lines: Records, times: Floats, label: str) -> Floats:
        lines = _until(lines, self.scale, times)
        sets = RiskSets.along(lines, self.scale)
        rank = sets.moments.locate(times)[0]
        self.doubts.inspect(sets, rank, label)
        value, variance = net_curve(lines, sets, self.reference, self.scale, times, weighted=self.weighted)
        unknown = (times > sets.moments.latest[-1]) & (value > 0) & (not self.extrapolate)
        if unknown.any():
            self.doubts.add_end(sets, label)
        events = np.cumsum(sets.events(sets.cause > 0))[np.where(rank < 0, 0, sets.step[2 * rank + 1])]
        return np.vstack([np.where(unknown, np.nan, [value, variance]), sets.head_count(times), events])
