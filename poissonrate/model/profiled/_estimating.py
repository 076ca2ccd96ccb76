"""From a study of sets to a model: maximise, choose the variance, and say what needs care."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.messages import first_few
from poissonrate._core.notes import Note, warn_of
from poissonrate.errors import DataError, FitError, FitWarning
from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._influence import expected_by_line, scores_by_line
from poissonrate.estimation.profiled._likelihood import add_up
from poissonrate.formula._design import Design
from poissonrate.formula._terms import Formula
from poissonrate.model._call import Call
from poissonrate.model._cautions import overdispersed_people, repeated_rows, single_levels, too_few_clusters
from poissonrate.model._estimating import pearson_dispersion, specify
from poissonrate.model._statistics import Statistics
from poissonrate.model.forms._form import Form
from poissonrate.model.profiled._model import ProfiledModel, line_clusters
from poissonrate.study._options import Options
from poissonrate.study._screening import read_weights
from poissonrate.study._study import Study
from poissonrate.study.profiled._absorbing import row_events

M = TypeVar("M", bound=ProfiledModel)


def refuse_other_forms(formula: Formula, options: Options, task: str) -> None:
    """Only a rate that multiplies can be profiled out."""
    given = {"excess=": options.excess, "link=": options.link != "log", "err=": options.err}
    for name in (name for name, value in given.items() if value):
        remedy = f"Write factor({options.absorb}) in the formula" if task == "absorb=" else "Use fit()"
        raise DataError(f"{task} is for log-linear rates, so it cannot be combined with {name}. {remedy}.")
    if options.family == "negbin":
        raise DataError(
            f'{task} rests on the Poisson likelihood, so it cannot have family="negbin". '
            'Use variance="robust".'
        )


def refuse_penalties(study: Study, task: str) -> None:
    for variable in study.variables:
        if variable.smooth:
            raise DataError(
                f"{task} cannot choose the smoothness of {variable.label}, which needs the full likelihood. "
                "Use a spline of fixed size, as in ns(x, df=4), or fit() with the baseline in the formula."
            )


def expected_by_row(study: Study, maximum: Maximum, origin: Ints | slice) -> Floats:
    """Unweighted."""
    rows = np.arange(study.length)[origin]
    weighted = add_up(rows, expected_by_line(maximum, len(rows)), study.length)
    return np.asarray(weighted / read_weights(study.row_frame()[0], study.options))


def assemble(
    make: Callable[..., M],
    kind: str,
    call: Call,
    study: Study,
    fitted: tuple[Maximum, Statistics],
    origin: Ints | slice,
    *,
    quiet: bool,
    cautions: Sequence[str] = (),
    adjust: Callable[[Floats], Floats] | None = None,
) -> M:
    """`origin` has the study's row for each line. `adjust` changes the lines' scores before the sandwich."""
    (maximum, statistics), options, spec = fitted, call.options, specify(study, call, kind)
    design, estimate, pulls = study.written_design, maximum.estimate, None
    cautions = [*cautions, *_odd_estimates(design, estimate, options.absorb, spec.without_wald)]
    if options.variance == "quasi":
        statistics = replace(statistics, dispersion=pearson_dispersion(statistics))
        estimate = replace(estimate, covariance=statistics.dispersion * estimate.covariance)
        cautions += repeated_rows(study)
    elif options.variance_kind == "robust":
        cluster = line_clusters(study, origin)
        scores = scores_by_line(maximum, len(cluster))
        pulls = _pulls(adjust(scores) if adjust else scores, cluster, estimate.covariance)
        estimate = replace(estimate, covariance=pulls.T @ pulls)
        cautions += too_few_clusters(study, fixed=kind == "fine-gray")
    elif (name := study.recurring) is not None:
        person = np.unique(study.people(name).astype(str), return_inverse=True)[1]
        both = row_events(study), expected_by_row(study, maximum, origin)
        cautions += overdispersed_people(
            study, name, *(add_up(person, part, person.max() + 1) for part in both)
        )
    said = [Note(sentence, warning=FitWarning) for sentence in cautions]
    warn_of(() if quiet else said)
    notes = (*study.band_notes, *study.notes, *said)
    described = design, estimate, study.scales, study.denominator, study.held
    return make(spec, statistics, notes, *described, call, study, maximum, form=Form.of(study), pulls=pulls)


def _pulls(scores: Floats, cluster: Ints, covariance: Floats) -> Floats:
    pulls = add_up(cluster, scores, int(cluster.max()) + 1) @ covariance
    if len(covariance) and (len(pulls) < 2 or np.sum(pulls**2) < 1e-12 * np.trace(covariance)):
        raise FitError(
            "The robust variance is 0: there is one cluster, or the model fits each cluster exactly. Leave "
            "out cluster= and variance=."
        )
    return np.asarray(pulls)


def _odd_estimates(design: Design, estimate: Estimate, absorbed: str | None, remedy: str) -> list[str]:
    names, notes = np.array(design.names, dtype=object), []
    sets = "each risk set" if absorbed is None else f"each level of {absorbed!r} that has events"
    if estimate.aliased.any():
        notes.append(
            f"Constant within {sets}, or aliased there with earlier columns, and so NaN: "
            f"{first_few(names[estimate.aliased], 8)}. All else is unaffected. Remove those terms."
        )
    if (lost := estimate.infinite).any():
        notes.append(
            f"These coefficients have no finite estimate: {first_few(names[lost], 8)}. Within {sets}, "
            "the events all lie at one extreme of them, as when a level has no events. All else is exact. "
            f"They have no Wald limits; {remedy}."
        )
    return notes + single_levels(design)
