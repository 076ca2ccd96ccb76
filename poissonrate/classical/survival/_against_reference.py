"""From follow-up and reference rates to a table of curves since diagnosis, by group and standardised."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import first_few
from poissonrate._core.results import estimate_table, with_step_curves
from poissonrate._core.step_curves import StepCurve
from poissonrate.classical.survival._age_weights import Standard
from poissonrate.classical.survival._doubts import Doubts
from poissonrate.classical.survival._request import (
    Request,
    check_groups,
    choose_scale,
    groups_of,
    read_moments,
)
from poissonrate.classical.survival._risk_sets import RiskSets
from poissonrate.classical.survival._step_tables import limits_of
from poissonrate.errors import DataError
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._records import Records
from poissonrate.followup.history._states import SOJOURN
from poissonrate.reference._lookup import Reference
from poissonrate.reference._matching import CohortMatch, match_cohort
from poissonrate.reference._plausibility import check_level
from poissonrate.reference._reference_rates import ReferenceRates, published_of

# From lines, their risk sets, the reference, the scale and times, to values and variances by curve and time.
Curves = Callable[[Records, RiskSets, Reference, str, Floats], tuple[Floats, Floats]]


def reference_table(
    request: Request,
    rates: ReferenceRates,
    standard: Any,
    curves: Curves,
    causes: Sequence[str] = (),
    **about: Any,
) -> pd.DataFrame:
    """There is one curve, or one for each of the `causes`."""
    cohort, table, names, alpha = (
        request.cohort,
        published_of(rates),
        as_names(request.by),
        check_alpha(request.alpha),
    )
    check_groups(cohort, names, series := ["cause"] * bool(causes))
    matched = match_cohort(table, cohort)
    reference = matched.reference
    scale = _since_diagnosis(cohort, reference, request.along)
    asked = None if request.times is None else read_moments(request.times, "times", dated=False)
    weights = None if standard is None else Standard.read(standard, cohort)
    strata = [weights.name] if weights and weights.name not in cohort.scales else []
    lines = _deaths(cohort, list(dict.fromkeys([*names, *reference.covariates, *strata])), scale)
    stratum = weights.stratum_of(lines, cohort, scale) if weights else np.zeros(len(lines), dtype=np.int64)
    lines, stratum = lines.take(stratum >= 0), stratum[stratum >= 0]
    _check_rates(_until(lines, scale, asked), matched)
    doubts = Doubts(scale, True, f"Use .split({scale}=[start, inf]) to begin")
    estimator = _Estimator(reference, scale, curves, len(causes) or 1, request.extrapolate, weights, doubts)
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
    curve, time, value, variance, at_risk, events = np.hstack(parts)
    keys = lines.data[names].iloc[np.concatenate(examples)]
    keys = keys.assign(**{name: np.take(causes, curve.astype(int)) for name in series}, **{scale: time})
    error = np.where((value > 0) | bool(causes), np.sqrt(variance), np.nan)
    about |= {"time": scale, "groups": [*names, *series], "observed": True, "method": request.method}
    about |= {"shape": "jumps" if asked is None else "line", "alpha": alpha}
    limits = limits_of(value, error, request.method, alpha)
    result = estimate_table(keys, value, error, *limits, kind="curve", **about)
    result["at_risk"], result["events"] = at_risk.astype(np.int64), events.astype(np.int64)
    return with_step_curves(result, whole)


def _since_diagnosis(cohort: Cohort, reference: Reference, along: str | None) -> str:
    others = *reference.breaks, cohort.calendar, *[SOJOURN] * bool(cohort.states)
    own = [scale for scale in cohort.scales if scale not in others]
    scale = own[0] if along is None and len(own) == 1 else choose_scale(cohort, along)
    if scale == cohort.calendar:
        raise DataError(
            f"The curve runs from diagnosis, but {scale!r} is the calendar. Add the time since diagnosis "
            'to the FollowUp, as in since={"duration": "diagnosed"}, and name it in along=.'
        )
    return scale


def _deaths(cohort: Cohort, columns: list[str], scale: str) -> Records:
    """The follow-up from diagnosis on. Recurrent events are no deaths, unless there is no other cause."""
    lines = cohort.complete_lines(columns, scale)
    if not len(lines):
        raise DataError("No follow-up is left to estimate from. Check the breaks and missing values.")
    if (early := lines.start[scale] < -lines.tolerance).any():
        raise DataError(
            f"The curve runs from {scale} 0, but some follow-up starts at "
            f"{first_few(lines.start[scale][early])}. Leave that part out with .split({scale}=[0, inf])."
        )
    final = [code for code, cause in enumerate(cohort.causes, 1) if cause not in cohort.recurrent]
    return replace(lines, cause=lines.cause * np.isin(lines.cause, final)) if final else lines


def _check_rates(lines: Records, matched: CohortMatch) -> None:
    """Refuse strata without rates, all at once, and doubt rates in another unit."""
    matched.check(lambda function: [function(lines)])
    reference = matched.reference
    deaths, expected = int(np.count_nonzero(lines.cause)), reference.expected(lines).sum()
    check_level(deaths, expected, lines.duration.sum(), reference.rates, matched.in_years)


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
    """Gives rows of curve, time, estimate, variance, number at risk and events so far."""

    reference: Reference
    scale: str
    curves: Curves
    width: int
    extrapolate: bool
    standard: Standard | None
    doubts: Doubts

    def group(self, lines: Records, stratum: Ints, times: Floats, label: str) -> Floats:
        """One group's curve. Its strata are independent, so their variances add with squared weights."""
        total = np.zeros((4, self.width * len(times)))
        for weight, rows, place in self._strata(stratum, label):
            if len(rows):
                total += self._curve(lines.take(rows), times, place) * [[weight], [weight**2], [1], [1]]
            else:
                total[:2] = np.nan
                self.doubts.add(
                    "No one is in {}, so the standardised estimate is NaN. Use wider strata.", place, ""
                )
        return np.vstack([np.arange(self.width).repeat(len(times)), np.tile(times, self.width), total])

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
        self.doubts.inspect(sets, sets.moments.locate(times)[0], label)
        found, step = self.curves(lines, sets, self.reference, self.scale, times), sets.step_at(times)
        events = sets.events(sets.cause > 0)
        lasting = self.extrapolate or (events == sets.at_risk).any()
        if (unknown := (times > sets.moments.latest[-1]) & (not lasting)).any():
            self.doubts.add_end(sets, label)
        counts = np.tile([sets.head_count(times), np.cumsum(events)[step]], self.width)
        return np.vstack([np.where(unknown, np.nan, found).reshape(2, -1), counts])
