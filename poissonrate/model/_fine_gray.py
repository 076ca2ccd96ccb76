"""Fine and Gray's model for the subdistribution hazard: on risk sets, or as a weighted rate model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few
from poissonrate._core.notes import remark, warn_of
from poissonrate.errors import DataError
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._influence import all_sums, part_of_score, set_totals
from poissonrate.estimation.profiled._likelihood import add_up
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._transitions import is_state
from poissonrate.formula._freeze import caller_namespace, columns_in
from poissonrate.formula._syntax import Node
from poissonrate.formula._terms import Formula, read_formula
from poissonrate.model._call import Call, record_call
from poissonrate.model._estimating import estimate_model
from poissonrate.model._ratefit import RateFit
from poissonrate.model.profiled._cox import check_risk_set_options, maximise_risk_sets
from poissonrate.model.profiled._estimating import assemble, refuse_penalties
from poissonrate.model.profiled._subdistribution import FineGrayFit, FineGrayModel
from poissonrate.study._options import Options
from poissonrate.study._subdistribution import MEANING, subdistribution_study
from poissonrate.study.profiled._censoring import FineGrayStudy, competing_rows
from poissonrate.study.profiled._cox_study import cox_study, recast

_BASES = ("band", "cut", "ns", "Ns", "bs", "poly", "s")


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any,
    censored: Any = None,
    breaks: Mapping[str, Iterable[Any]] | Iterable[Any] | None = None,
    along: str | None = None,
    cluster: str | None = None,
    censoring_by: str | None = None,
    censoring_variance: bool = False,
) -> RateFit:
    """Fit Fine and Gray's model, whose ``hazard().risk()`` is the cumulative incidence of `cause`.

    Parameters
    ----------
    formula : str
        ``"Surv(years, cause) ~ sex + age"``, or ``"~ sex + age"`` with a `FollowUp`. The baseline
        ``band(time)`` is added, unless the formula gives one of its own, such as ``ns(time, df=3)``. Terms
        such as ``age:log(time)`` are read at the event times.
    data : table or FollowUp
    cause, censored
        The cause of interest, and the values that mean no event.
    breaks : array, optional
        Bands for the baseline. By default there is one for each event time, which gives the coefficients
        of R's ``cmprsk::crr``.
    along : str, optional
        The time scale of the incidence. Needless if only one scale exists, is split or is in the formula.
    cluster : str, optional
        A column whose values are independent clusters, for the robust variance. By default, people.
    censoring_by : str, optional
        A column within whose groups censoring is estimated, as ``cengroup`` in ``crr``.
    censoring_variance : bool
        Add the term of ``crr`` for having estimated the censoring weights. By default they count as known.

    Notes
    -----
    Within the groups of `censoring_by`, censoring must be independent of the covariates. The hazard is a
    subdistribution hazard: it cannot enter `CompetingRisks` or give a lifetime.

    Examples
    --------
    >>> import poissonrate as pr
    >>> register = pr.datasets.simulate_register(300).assign(years=lambda d: d.left - d.diagnosed)
    >>> model = pr.fine_gray("Surv(years, cause) ~ sex", register, cause="cancer", censored="alive")
    >>> list(model.params.index)[-1]
    'sex[T.M]'
    """
    options = Options(breaks=breaks, cause=cause, censored=censored, variance="robust", cluster=cluster)
    options = replace(options, along=along, censoring_by=censoring_by, censoring_variance=censoring_variance)
    return _fit(record_call(_fit, formula, data, options, caller_namespace()))


def _fit(call: Call, *, quiet: bool = False, on_rows: bool = False) -> RateFit:
    """`on_rows` asks for the weighted rate model even where risk sets would do."""
    cohort, options = call.cohort(), call.options
    if cohort is None or options.cause is None:
        raise DataError(
            "fine_gray needs a cause, and Surv(years, cause) on the left or a FollowUp as the data."
        )
    if states := list(filter(partial(is_state, cohort), as_names(options.cause))):
        raise DataError(
            f"{states[0]!r} is a state, and no cause of the follow-up. For its cumulative incidence, "
            "make a FollowUp that ends at the first event, with that among the causes."
        )
    if options.weights is not None or options.variance != "robust" or options.ties is not None:
        raise DataError("A Fine-Gray fit has its own weights, ties and robust variance. Leave them out.")
    check_risk_set_options(call, cohort, "fine_gray")
    call.refuse_strata()
    axis = _choose_scale(cohort, call)
    formula = _with_baseline(call.formula, axis, cohort, options.engine)
    call = replace(call, formula=formula, options=replace(options, along=axis))
    if not isinstance(options.breaks, Mapping | None):
        options = replace(options, breaks={axis: options.breaks})
    band = Node("call", "band", (Node("name", axis),))
    uses = [term for term in formula.terms if any(formula.variables[k] == band for k in term)]
    at_events = bool(uses) and axis not in {**cohort.breaks, **(options.breaks or {})}
    if at_events and list(map(len, uses)) == [1] and not on_rows:
        return _on_risk_sets(call, cohort, options, formula.terms.index(uses[0]), quiet)
    if options.censoring_by or options.censoring_variance:
        raise DataError(
            "censoring_by= and censoring_variance= need the default baseline, with a band for each event "
            f"time. Leave {axis!r} unsplit, without breaks= or a baseline in the formula."
        )
    if at_events and not on_rows and sum(axis in node.names() for node in formula.variables) > 1:
        raise DataError(
            f"With band({axis}) in an interaction, other terms in {axis!r} cannot be read at the event "
            f"times. Give that band its breaks, as in x:band({axis}, [0, 5, 30])."
        )
    study = subdistribution_study(formula, cohort, options, call.namespace, axis, at_events)
    return RateFit(estimate_model(study, call, kind="fine-gray", quiet=quiet))


def _choose_scale(cohort: Cohort, call: Call) -> str:
    scales, breaks, along = cohort.scales, call.options.breaks, call.options.along
    named = [name for node in call.formula.variables for name in node.names()]
    named += [*cohort.breaks, *(breaks if isinstance(breaks, Mapping) else ())]
    candidates = [along] if along else [scale for scale in scales if scale in named] or scales
    if len(candidates) > 1 or candidates[0] not in scales:
        raise DataError(
            f"Say with along= on which of the time scales {first_few(scales)} incidence accumulates."
        )
    return candidates[0]


def _with_baseline(formula: Formula, axis: str, cohort: Cohort, engine: str) -> Formula:
    """A term in the axis alone is the user's baseline, unless it merely came along with ``x * log(time)``."""
    crossed, known = (
        {k for term in formula.terms if len(term) > 1 for k in term},
        [*cohort.scales, *cohort.columns],
    )
    for k, node in enumerate(formula.variables):
        alone = (k,) in formula.terms and set(columns_in(node, known)) == {axis}
        if alone and (k not in crossed or (node.kind == "call" and node.value in _BASES)):
            return formula
    name = axis if axis.isidentifier() else f"`{axis}`"
    return read_formula(formula.rewrite([f"band({name})", *formula.term_sources()]), engine)


def _on_risk_sets(call: Call, cohort: Cohort, options: Options, at: int, quiet: bool) -> RateFit:
    """`at` is the position of the baseline among the terms."""
    formula, sources = call.formula, call.formula.term_sources()
    rest = read_formula(formula.rewrite(sources[:at] + sources[at + 1 :]), options.engine)
    plain = cox_study(rest, cohort, replace(options, ties="breslow"), call.namespace, str(call.options.along))
    refuse_penalties(plain, "fine_gray")
    study = recast(
        plain, FineGrayStudy, competing=competing_rows(plain), notes=(remark(MEANING), *plain.notes)
    )
    if options.censoring_variance and study.censoring.late:
        raise DataError(
            "censoring_variance= is for follow-up that everyone enters at the start. With late entry, leave "
            "it out."
        )
    warn_of(() if quiet else study.notes)
    fitted = maximum, statistics = maximise_risk_sets(study, study.design)
    adjust = partial(_with_censoring_term, study, maximum) if options.censoring_variance else None
    origin, cautions = study.risk_sets.origin, _heavy_ties(maximum)
    model = assemble(
        FineGrayModel, "fine-gray", call, study, fitted, origin, quiet=quiet, cautions=cautions, adjust=adjust
    )
    model = replace(
        model, label=sources[at], before=sum(term not in study.within for term in rest.terms[:at])
    )
    # The likelihood is that of the rate model with these bands.
    events, widths = set_totals(maximum), np.diff(model.breaks)
    value = maximum.value + float(np.sum(special.xlogy(events, events / widths[: len(events)]) - events))
    statistics = replace(statistics, log_likelihood=value, parameters=statistics.parameters + len(widths))
    return FineGrayFit(replace(model, statistics=statistics))


def _heavy_ties(maximum: Maximum) -> list[str]:
    """A jump h takes 1 − exp(−h) of those left, where ties took h: Λ falls short by about h²/2."""
    parts = []
    for sums in all_sums(maximum):
        block = sums.block
        weights = np.exp(block.cell_offset) * block.exposure.transposed_dot(np.exp(block.unit_offset))
        parts.append((sums.events, add_up(block.sets, weights, sums.count)))
    events, at_risk = map(np.concatenate, zip(*parts, strict=True))
    bias, error = np.cumsum(events * (events - 1) / at_risk**2) / 2, np.cumsum(events / at_risk**2) ** 0.5
    if (bias < error / 2).all():
        return []
    return [
        f"The times are heavily tied: up to {(events / at_risk).max():.0%} of those at risk fail at one "
        "time. The model is for continuous time, so its incidence is too low, and its ratios are too near 1. "
        "Use finer times if you have them; aalen_johansen() gives the incidence in groups with ties."
    ]


def _with_censoring_term(study: FineGrayStudy, maximum: Maximum, scores: Floats) -> Floats:
    """Adds ∫ q(u) / at risk(u) dM(u) over the martingale of being censored (Fine and Gray, 1999).

    q(u) is minus what those who failed from other causes before u add to the score from u on. As in crr,
    each group of censoring counts its own events only.
    """
    sets, censoring, found = study.risk_sets, study.censoring, scores.copy()
    ended = sets.lines.cause > 0
    event_set = sets.spans[1][ended] - 1
    for group, observed in enumerate(censoring.observed):
        member, ranks = censoring.group == group, observed.ranks
        carried, own = member & censoring.carried, member & ~censoring.carried
        share = np.bincount(event_set, member[ended]) / np.bincount(event_set)
        by_line, by_set = part_of_score(maximum, carried.astype(float), share)
        left = np.searchsorted(ranks, censoring.failure[carried], "right")
        passed = np.searchsorted(ranks, sets.set_rank, "right")
        q = (add_up(passed, by_set, len(ranks) + 1) - add_up(left, by_line[carried], len(ranks) + 1)).cumsum(
            0
        )
        jump = q[:-1] / observed.at_risk.clip(1)[:, None]
        drift = np.cumsum(jump * (observed.censored.clip(0) / observed.at_risk.clip(1))[:, None], axis=0)
        entry, exit = (np.searchsorted(ranks, times[own]) for times in (sets.entry, sets.exit))
        found[own] += jump[exit] * censoring.censored[own, None] - drift[exit] + drift[entry]
    return found
