"""From a study to a model: maximise, choose the variance, and say what needs care."""

from dataclasses import replace

import numpy as np

from poissonrate._core.frames import as_names
from poissonrate._core.notes import Note, warn_of
from poissonrate.errors import FitError, FitWarning
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._negative_binomial import estimate_theta
from poissonrate.estimation._parametrisation import parametrise
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation._sandwich import robust_covariance
from poissonrate.formula._design import Design
from poissonrate.model._call import Call
from poissonrate.model._cautions import odd_estimates, vanished_errors
from poissonrate.model._model import Model, Specification
from poissonrate.model._statistics import Statistics, fit_statistics
from poissonrate.study._study import Study


def maximise_study(study: Study, design: Design) -> tuple[Maximum, Statistics]:
    """`design` is the study's own, or some of its terms, or that of the study of which this is a subset."""
    maximum, theta = find_maximum(parametrise(study.model_matrix(design)), Poisson()), np.inf
    if study.options.family == "negbin":
        maximum, theta = estimate_theta(maximum)
    return maximum, fit_statistics(study, maximum, theta)


def estimate_model(study: Study, call: Call, *, kind: str | None = None, quiet: bool = False) -> Model:
    """`quiet` keeps the notes for the summary, without warning of them."""
    design, options = study.design, call.options
    warn_of(() if quiet else study.notes)
    maximum, statistics = maximise_study(study, design)
    estimate = maximum.estimate
    cautions = odd_estimates(design, estimate, expected_zero=kind == "fine-gray")
    if options.variance == "quasi":
        statistics = replace(statistics, dispersion=_dispersion(statistics))
        estimate = replace(estimate, covariance=statistics.dispersion * estimate.covariance)
    elif options.variance_kind == "robust":
        rows = study.by_row(study.clusters(), len(maximum.parameters))
        estimate = replace(estimate, covariance=robust_covariance(maximum, rows))
        cautions += vanished_errors(design, estimate, maximum.estimate)
    if options.family == "negbin" and np.isinf(statistics.theta):
        cautions.append(
            "The counts vary no more than Poisson counts, so theta is infinite: this is the Poisson fit."
        )
    said = [Note(sentence, warning=FitWarning) for sentence in cautions]
    warn_of(() if quiet else said)
    spec, notes = _specify(study, call, kind or study.kind), (*study.notes, *said)
    return Model(
        spec, statistics, notes, design, estimate, study.scales, study.denominator, call, study, maximum
    )


def _dispersion(statistics: Statistics) -> float:
    if not (statistics.df_resid > 0 and statistics.pearson > 1e-12):
        raise FitError('The model fits the table exactly, which leaves no dispersion. Use variance="model".')
    return statistics.pearson / statistics.df_resid


def _specify(study: Study, call: Call, kind: str) -> Specification:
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
        raw_columns=() if roles is None else (roles.exit, roles.event),
    )
