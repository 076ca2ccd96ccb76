"""Cox's baseline, and from it the jumps that the rows of `newdata` meet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.frames import as_names
from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few, name_rows
from poissonrate.curves.rates._jumps import JumpGrid, Jumps, jump_width
from poissonrate.errors import DataError
from poissonrate.estimation._estimate import Linear
from poissonrate.estimation.profiled._influence import SetRates
from poissonrate.followup._patterns import find_patterns
from poissonrate.formula._design import Term
from poissonrate.formula._values import as_factor, level_label
from poissonrate.formula._variables import Variable
from poissonrate.model._model import Model
from poissonrate.model._prediction import locate, needed_columns
from poissonrate.model.hazards._curve_checks import curve_caveats, wait
from poissonrate.model.hazards._paths import starting_points
from poissonrate.model.history._clocks import complete, speeds
from poissonrate.study._coding import split_terms
from poissonrate.study._study import Scale
from poissonrate.study.profiled._cox_study import CoxStudy
from poissonrate.study.profiled._risk_sets import tidied


@dataclass(frozen=True, eq=False)
class Baseline:
    """The risk sets' rates, with each one's `stratum` and `time`.

    `labels` has each stratum's values of the `strata`, and `ends` its last exit. Under robust variance,
    `inflation` is about how many times its model variance the baseline's own error is, if that is clearly
    more than 1.
    """

    strata: tuple[Variable, ...]
    labels: tuple[tuple[str, ...], ...]
    ends: Floats
    stratum: Ints
    time: Floats
    rates: SetRates
    inflation: float = 1.0

    @classmethod
    def of(cls, study: CoxStudy, rates: SetRates) -> "Baseline":
        sets = study.risk_sets
        example = find_patterns([sets.stratum], len(sets.stratum))[1]
        last, time = sets.exit[example], set_times(study)
        np.maximum.at(last, sets.stratum, sets.exit)
        labels = tuple(_labels(study.strata, sets.lines.data.iloc[example]))
        return cls(study.strata, labels, sets.moments[last // 2], sets.set_stratum, time, rates)

    @property
    def columns(self) -> list[str]:
        return [name for variable in self.strata for name in variable.columns]

    def find_strata(self, frame: pd.DataFrame) -> Ints:
        number = {_as_numbers(label): k for k, label in enumerate(self.labels)}
        given = _labels(self.strata, frame)
        found = np.array([number.get(_as_numbers(label), -1) for label in given])
        if (unseen := found < 0).any():
            names = " and ".join(variable.label for variable in self.strata)
            raise DataError(
                f"{names} is {' and '.join(given[unseen.argmax()])} in {name_rows(frame.index[unseen])}, a "
                f"stratum that the fit has not seen. Its strata are "
                f"{first_few(map(', '.join, self.labels), 12)}."
            )
        return found


def set_times(study: CoxStudy) -> Floats:
    """An event without follow-up comes just after its entry."""
    sets, time = study.risk_sets, study.risk_sets.set_time
    return np.asarray(time + sets.set_rank % 2 * 2 * jump_width(time, float(np.ptp(sets.moments))))


def _as_numbers(label: tuple[str, ...]) -> tuple[str, ...]:
    return tuple({"False": "0", "True": "1"}.get(part, part) for part in label)


def _labels(strata: Sequence[Variable], frame: pd.DataFrame) -> list[tuple[str, ...]]:
    rows = frame.reset_index(drop=True)
    columns = [map(level_label, as_factor(variable.raw(rows)).values) for variable in strata]
    return list(zip(*columns, strict=True)) if strata else [()] * len(rows)


@dataclass(frozen=True, eq=False)
class _TermsInTime:
    """Their part of the design at the event `times`, for rows that set out from `starts` at a `pace`."""

    model: Model
    terms: Sequence[Term]
    joined: pd.DataFrame
    starts: Mapping[str, Floats]
    pace: Mapping[str, Floats]
    times: Floats

    def linear(self, rows: Ints, jump: Ints) -> tuple[Linear, Bools]:
        """Row by row and jump by jump; and where a term is undefined."""
        time = np.broadcast_to(self.times[jump], (len(rows), jump.shape[1])).ravel()
        row, (along, *others) = rows.repeat(jump.shape[1]), self.starts
        elapsed = (time - self.starts[along][row]).clip(0)
        scales = {s: tidied(self.starts[s][row] + elapsed * self.pace[s][row]) for s in others}
        frame = self.joined.iloc[row].assign(**scales, **{along: time})
        return locate(self.model, self.terms, frame, list(self.starts))

    def __call__(self, path: Ints, example: Ints, rows: Ints, jump: Ints) -> Floats:
        """Rows on one `path` are worked out once, on its `example`."""
        distinct, kind = np.unique(path[rows], return_inverse=True)
        if len(jump) > 1:
            return self.linear(rows, jump)[0].free.reshape(len(rows), jump.shape[1], -1)
        free = self.linear(example[distinct], jump)[0].free
        found = free.reshape(len(distinct), jump.shape[1], free.shape[1])
        return found if len(distinct) == 1 else found[kind]


def jump_grid(
    model: Model,
    baseline: Baseline,
    frame: pd.DataFrame,
    scales: Mapping[str, Scale],
    hold: str | Sequence[str],
) -> JumpGrid:
    """The first of `scales` is the one that the model was fitted along."""
    along, held, rates = next(iter(scales)), as_names(hold), baseline.rates
    if wrong := [name for name in held if name == along or name not in model.scales]:
        raise DataError(f"hold takes time scales other than {along!r}; got {first_few(wrong)}.")
    frame = complete(frame, model.scales, [along, *model.design.columns, *baseline.columns], along)
    clocks = speeds(frame, scales, held)
    pace = {name: clocks.get(name, np.ones(len(frame))) * (name not in held) for name in list(scales)[1:]}
    given = needed_columns(frame, [n for n in (*model.design.columns, *baseline.columns) if n != along])
    stratum, (by_row, in_time) = baseline.find_strata(given), split_terms(model.design, scales)
    starts = {name: starting_points(frame, name, scale) for name, scale in scales.items()}
    last = np.min([baseline.ends[stratum], *_ends(scales, starts, pace)], axis=0)
    if (last <= starts[along]).any():
        raise DataError(f"A curve starts where its follow-up ends, which leaves no {along} to follow.")
    joined = given[[n for n in given if n not in scales and any(n in term.columns for term in in_time)]]
    terms = _TermsInTime(model, in_time, joined, starts, pace, baseline.time)
    path, example = find_patterns(
        [*starts.values(), *pace.values(), *(joined[name] for name in joined)], len(frame)
    )
    fixed, caveats = (
        locate(model, by_row, given)[0],
        curve_caveats(model, frame, scales, starts, held, clocks),
    )
    hint = " Past the last exit a Cox curve can only stay flat." * (model.spec.kind == "cox")
    return JumpGrid(
        Jumps(baseline.stratum, baseline.time, rates.log_rate, rates.centre.free, rates.variance),
        model.parameters,
        stratum,
        starts[along],
        last,
        fixed.free,
        partial(terms, path, example) if in_time else None,
        *_limits(model, rates.centre, fixed, terms, path),
        replace(caveats, end_hint=caveats.end_hint + hint),
    )


def _ends(
    scales: Mapping[str, Scale], starts: Mapping[str, Floats], pace: Mapping[str, Floats]
) -> list[Floats]:
    """Where each of the other scales runs out of breaks."""
    along, *others = scales
    return [starts[along] + wait(scales[s].breaks[-1] - starts[s], pace[s]) for s in others]


def _limits(
    model: Model, centre: Linear, fixed: Linear, terms: _TermsInTime, path: Ints
) -> tuple[Bools, Bools]:
    """Which jumps are 0 and which the data leave open, worked out once for rows that are alike."""
    if not terms.terms and (centre.excess == centre.excess[:1]).all():
        limits = model.estimate.limits(fixed.plus(centre.take(np.zeros(1, dtype=int)), -1).real_excess)[
            :, None
        ]
        return limits == -np.inf, ~(limits <= 0)
    kind, example = find_patterns([path, *fixed.excess.T], len(path))
    what = f"A grid of {len(path):,} curves by {len(centre):,} event times"
    check_size((8 * len(example) + 8 * len(path)) * len(centre), what, "Take fewer rows at a time.")
    found = []
    for row in example[:, None]:
        changing, undefined = terms.linear(row, np.arange(len(centre))[None])
        excess = fixed.take(row).plus(changing).plus(centre, -1).real_excess
        found.append(np.where(undefined, np.nan, model.estimate.limits(excess)))
    limits = np.array(found)
    zero, unknown = (mask[kind] if mask.any() else mask[:1] for mask in (limits == -np.inf, ~(limits <= 0)))
    return zero, unknown
