"""From a study to a model: maximise, choose the variance, and say what needs care."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import as_names
from poissonrate._core.messages import first_few
from poissonrate._core.newton import solve
from poissonrate._core.notes import Note, warn_of
from poissonrate.errors import FitError, FitWarning
from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._negative_binomial import estimate_theta
from poissonrate.estimation._parametrisation import parametrise
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation.additive._excess_maximum import HeapedError, excess_maximum
from poissonrate.estimation.additive._linear import err_maximum, identity_maximum
from poissonrate.formula._design import Design
from poissonrate.model._call import Call
from poissonrate.model._cautions import (
    check_comparison,
    odd_estimates,
    recurrent_events,
    repeated_rows,
    rival_peak,
    too_little_excess,
)
from poissonrate.model._model import Model, Specification
from poissonrate.model._robust import robust_variance
from poissonrate.model._statistics import Statistics, fit_statistics
from poissonrate.model.forms._form import Form
from poissonrate.model.smooths._adequacy import smaller_bases, too_small
from poissonrate.model.smooths._fitting import fletcher_correction, smoothed_maximum
from poissonrate.model.smooths._summary import summarise_smooths
from poissonrate.study._blocks import ModelMatrix
from poissonrate.study._study import Study
from poissonrate.study.time_terms._refining import BLURRED, TOLERATED


def maximise_study(study: Study, design: Design) -> tuple[Maximum, Statistics]:
    """`design` is the study's own, or some of its terms, or that of the study of which this is a subset."""
    try:
        if design.is_penalised:
            smoothed = smoothed_maximum(study, design)
            return smoothed, fit_statistics(study, smoothed, smoothed.theta)
        maximum, theta = _maximum(study, study.model_matrix(design)), np.inf
    except HeapedError as error:
        raise too_little_excess(design, error.columns) from error
    if study.options.family == "negbin":
        maximum, theta = estimate_theta(maximum)
    return maximum, fit_statistics(study, maximum, theta)


def _maximum(study: Study, matrix: ModelMatrix) -> Maximum:
    if study.options.link == "identity":
        return identity_maximum(matrix)
    if study.options.excess:
        return excess_maximum(matrix)
    return err_maximum(matrix) if len(matrix.aside) else find_maximum(parametrise(matrix), Poisson())


def estimate_model(
    study: Study, call: Call, *, kind: str | None = None, quiet: bool = False, refine: bool = True
) -> Model:
    """`quiet` keeps the notes for the summary, without warning of them. Without `refine`, the bands stand."""
    design, options = study.design, call.options
    warn_of(() if quiet else study.notes)
    maximum, statistics = maximise_study(study, design)
    cautions: list[str] = []
    if refine:
        study, maximum, statistics, cautions = on_fine_enough_bands(study, maximum, statistics)
    spec = specify(study, call, kind or study.kind)
    design, estimate = study.written_design, maximum.estimate
    form = Form.of(study)
    check_comparison(study, form)
    cautions += odd_estimates(
        design, estimate, form, expected_zero=kind == "fine-gray", remedy=spec.without_wald
    )
    cautions += rival_peak(design, maximum)
    if options.variance == "quasi":
        statistics = replace(
            statistics, dispersion=pearson_dispersion(statistics) / fletcher_correction(study, maximum)
        )
        estimate = estimate.scaled(statistics.dispersion)
        cautions += repeated_rows(study)
    elif options.variance_kind == "robust":
        covariance, few = robust_variance(study, maximum, fixed=kind == "fine-gray")
        estimate, cautions = replace(estimate, covariance=covariance), cautions + few
    else:
        cautions += recurrent_events(study, maximum)
    if options.family == "negbin" and np.isinf(statistics.theta):
        cautions.append(
            "The counts vary no more than Poisson counts, so theta is infinite: this is the Poisson fit."
        )
    smooths = summarise_smooths(
        design, maximum, estimate, statistics.df_resid if options.variance == "quasi" else np.inf
    )
    cautions += too_small(study, maximum, statistics, smooths)
    said = [Note(sentence, warning=FitWarning) for sentence in cautions]
    warn_of(() if quiet else said)
    notes = (*study.band_notes, *study.notes, *smaller_bases(design), *said)
    return Model(
        spec,
        statistics,
        notes,
        design,
        estimate,
        study.scales,
        study.denominator,
        study.held,
        call,
        study,
        maximum,
        form=form,
        smooths=smooths,
    )


def on_fine_enough_bands(
    study: Study,
    maximum: Maximum,
    statistics: Statistics,
    maximise: Callable[[Study, Design], tuple[Maximum, Statistics]] = maximise_study,
) -> tuple[Study, Maximum, Statistics, list[str]]:
    """Fit again on narrower bands while they move the estimate. The first fit stands if they do not."""
    first, cautions = (study, maximum, statistics), []
    for attempt in range(3 if study.automatic_breaks else 0):
        # Coefficients on another scale say nothing of the log rate, so a log-linear fit stands in for them.
        linear = study.options.link == "identity" or study.options.err
        estimate = (
            find_maximum(parametrise(study.model_matrix(study.design, apart=False)), Poisson())
            if linear
            else maximum
        ).estimate
        free, (sizes, axes) = estimate.coefficients().free, np.linalg.eigh(estimate.covariance)
        root = free @ axes * np.sqrt(sizes.clip(0))
        if not (
            found := study.finer_breaks(
                free @ estimate.point, root, estimate.boundary > 0 or bool(study.comparison)
            )
        ):
            break
        breaks, enough = found
        if refined := (finer := study.split_at(breaks)) is not study:
            study = finer
            maximum, statistics = maximise(study, study.design)
        # The first coefficients may be so far off that no bands seem enough.
        if not enough and (attempt or not refined):
            cautions.append(
                f"The terms in {first_few(breaks)} change too fast for any bands, so the estimates are "
                "biased. Use terms that are bounded, as log(time + 0.01) is, or bands of your own with "
                "band()."
            )
            return study, maximum, statistics, cautions
    if maximum is not first[1] and _agree(first[1].estimate, maximum.estimate):
        return *first, cautions
    return study, maximum, statistics, cautions


def _errors(estimate: Estimate) -> Floats:
    free = estimate.coefficients().free
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", free @ estimate.covariance, free)))


def _agree(coarse: Estimate, fine: Estimate) -> bool:
    """Whether each coefficient and its error are as near as is tolerated, and the whole not far off."""
    if coarse.to_coefficients.shape != fine.to_coefficients.shape or coarse.boundary != fine.boundary:
        return False
    free = fine.coefficients().free
    shift = coarse.coefficients().free @ coarse.point - free @ fine.point
    errors = _errors(fine)
    if (np.abs(_errors(coarse) - errors) > BLURRED * errors).any():
        return False
    working = np.linalg.lstsq(free, shift, rcond=None)[0]
    return bool(
        (np.abs(shift) <= TOLERATED * errors).all() and working @ solve(fine.covariance, working) < 0.25**2
    )


def pearson_dispersion(statistics: Statistics) -> float:
    if not (statistics.df_resid > 0 and statistics.pearson > 1e-12):
        raise FitError('The model fits the table exactly, which leaves no dispersion. Use variance="model".')
    return statistics.pearson / statistics.df_resid


def specify(study: Study, call: Call, kind: str) -> Specification:
    options, roles = call.options, study.roles
    return Specification(
        formula=call.formula.text,
        kind=kind,
        engine=options.engine,
        family=options.family,
        variance=options.variance_kind,
        cause=None if options.cause is None else ", ".join(map(str, as_names(options.cause))),
        weights=options.weights,
        cluster=options.cluster or (roles.id if roles and options.variance_kind == "robust" else None),
        raw_columns=() if roles is None else (roles.exit, roles.event or roles.id or ""),
    )
