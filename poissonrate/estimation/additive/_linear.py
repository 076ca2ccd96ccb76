"""The maximum of a rate with a linear factor, among the rates that are valid."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import maximise
from poissonrate.errors import FitError
from poissonrate.estimation._maximum import Maximum, find_maximum
from poissonrate.estimation._parametrisation import Parametrisation, parametrise
from poissonrate.estimation._poisson import Poisson
from poissonrate.estimation.additive._dose_rays import Survey
from poissonrate.estimation.additive._linear_factor import ExcessRelative, Identity, pairs_of
from poissonrate.estimation.additive._open_region import OpenRegion
from poissonrate.study._blocks import ModelMatrix

# With more pairs than this, a ray of the survey is given up once the likelihood has fallen so far.
_MANY_PAIRS, _DEEP = 10_000, 20.0
# A linear factor below this share of its typical value is 0, but for the barrier.
EDGE = 1e-6


def identity_maximum(matrix: ModelMatrix) -> Maximum:
    working = parametrise(matrix, log_linear=False)
    events, time = np.sum(
        [[p.events.sum(), p.time.sum()] for block in working.blocks for p in pairs_of(block)], axis=0
    )
    start = working.basis.constant * max(events, 0.5) / time
    if not np.isfinite(
        Identity(1e-3).likelihood(working.blocks, working.embedding).value_and_score(start)[0]
    ):
        raise FitError('link="identity" needs a start at which every rate is positive. Add an intercept.')
    family = Identity(_least(working))
    return _within_valid_rates(working, family, _near_top(working, family, start), max(events, 0.5) / time)


def _with_doses(matrix: ModelMatrix) -> tuple[Parametrisation, Floats]:
    """The parameters, and a start at γ = 0."""
    plain = parametrise(matrix)
    start, (basis, free), size = (
        find_maximum(plain, Poisson()).estimate.point,
        (plain.basis, plain.free),
        len(matrix.aside),
    )
    z = np.vstack([np.linalg.qr(pairs.z, mode="r") for block in plain.live for pairs in pairs_of(block)])
    lengths = np.linalg.norm(z, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(z / lengths, tol=1e-8) < size:
        raise FitError("A column of err= is 0 throughout, or follows from the others. Leave it out.")
    to_z = linalg.inv(np.linalg.qr(z, mode="r"))

    def widened(old: Floats, new: Floats) -> Floats:
        """γ joins the free parameters."""
        both = linalg.block_diag(old, new)
        return np.asarray(both[:, np.r_[:free, old.shape[1] : both.shape[1], free : old.shape[1]]])

    basis = replace(
        basis,
        to_blocks=widened(basis.to_blocks, to_z),
        to_coefficients=widened(basis.to_coefficients, to_z[np.argsort(matrix.aside)]),
        aliased=np.append(basis.aliased, np.zeros(size, dtype=bool)),
        aliasing=np.vstack([basis.aliasing, np.zeros((size, basis.aliasing.shape[1]))]),
    )
    working = replace(plain, basis=basis, boundary=replace(plain.boundary, free=free + size))
    return working, np.append(start, np.zeros(size))


def err_maximum(matrix: ModelMatrix) -> Maximum:
    working, start = _with_doses(matrix)
    z = np.vstack([_distinct(pairs.z) for block in working.blocks for pairs in pairs_of(block)])
    family = ExcessRelative(_least(working), z if len(working.boundary.recession) else None)
    if _is_absorbed(working, family, z):
        raise FitError(
            "The excess relative rate has no finite estimate of its own: the formula explains the same "
            "differences, so every value fits equally well. Take the dose out of the formula, or out of err=."
        )
    with suppress(FitError):
        point, survey = _highest_hill(working, family, start, z)
        maximum = _within_valid_rates(working, family, point, 1.0, survey)
        information = maximum.region.top.information
        spread = np.sqrt(information.diagonal())
        if np.linalg.cond(information / np.outer(spread, spread)) < 1e13 or maximum.estimate.on_edge:
            return maximum
    raise FitError(
        "The excess relative rate has no finite estimate: the unexposed have too few events, or the formula "
        "explains the same differences. Put the dose in the formula instead, or take it out of there."
    )


def _is_absorbed(working: Parametrisation, family: ExcessRelative, z: Floats) -> bool:
    """Whether β can make up for a change in γ: at a γ that is not special, z / (1 + zγ) follows from x.

    The information cannot tell, since the barrier gives it some curvature.
    """
    size, embedding = z.shape[1], working.embedding
    gamma = np.sqrt(np.arange(2, size + 2)) / np.abs(z).max(axis=0)
    parameters = np.append(np.zeros(len(embedding) - size), gamma / (2 * np.abs(z @ gamma).max()))
    root: Floats = np.zeros((working.free, working.free))
    for pairs in (pairs for block in working.live for pairs in pairs_of(block)):
        slopes = family.rates(pairs, parameters)[1] @ embedding
        root = np.asarray(np.linalg.qr(np.vstack([root, slopes]), mode="r"))
    own = root[-size:, -size:] / np.linalg.norm(root[:, -size:], axis=0)
    return bool(np.linalg.matrix_rank(own, tol=1e-10) < size)


def _distinct(z: Floats) -> Floats:
    return z[np.unique(z @ np.sqrt(np.arange(2, z.shape[1] + 2)) ** np.pi, return_index=True)[1]]


def _highest_hill(
    working: Parametrisation, family: ExcessRelative, start: Floats, z: Floats
) -> tuple[Floats, Survey]:
    """A point near the highest peak, which may be at infinity, and the rays from it."""
    size, likelihood = z.shape[1], family.likelihood(working.live, working.embedding)
    split, z = working.free - size, z @ working.embedding[-size:, -size:]
    point, survey = _near_top(working, family, start), Survey(z, working.basis.constant[:split])
    if split < 2:  # With a constant alone for x, the rate is linear in other parameters.
        return point, survey
    deep = _DEEP if sum(block.count_pairs() for block in working.live) > _MANY_PAIRS else np.inf
    for _ in range(5):
        height = likelihood.value_and_score(point)[0]
        # From far out all rays look level, so they then leave from γ = 0.
        survey = survey.around(likelihood, point if survey.largest(point) < 1e4 else start, height - deep)
        best = point, height + 1e-3
        for hill in survey.hills:
            with suppress(FitError):
                found = _near_top(working, family, hill.point)
                best = max(best, (found, likelihood.value_and_score(found)[0]), key=lambda pair: pair[1])
        if best[0] is point:
            break
        point = best[0]
    return point, survey


def _least(working: Parametrisation) -> float:
    """A barrier that moves the likelihood by nothing to speak of."""
    return min(1e-8, 1e-5 / sum(block.count_pairs() for block in working.live))


def _near_top(working: Parametrisation, family: Identity | ExcessRelative, start: Floats) -> Floats:
    """Lower the barrier by stages, so that Newton's steps are not jammed against the edge."""
    for barrier in (family.barrier * 1e6, family.barrier * 1e3):
        likelihood = replace(family, barrier=barrier).likelihood(working.live, working.embedding)
        start = maximise(likelihood, start, tolerance=barrier / 10)[0]
    return start


def _within_valid_rates(
    working: Parametrisation,
    family: Identity | ExcessRelative,
    near: Floats,
    typical: float,
    survey: Survey | None = None,
) -> Maximum:
    maximum = find_maximum(working, family, start=near)
    # The lowest factor among the pairs without events, which nothing but the barrier holds up.
    lowest = min(
        family.factor(part, maximum.parameters).min(initial=np.inf, where=part.events == 0)
        for block in working.blocks
        for part in pairs_of(block)
    )
    estimate, region = replace(maximum.estimate, on_edge=bool(lowest < EDGE * typical)), maximum.region
    return replace(
        maximum,
        estimate=estimate,
        region=OpenRegion(region.limit, region.estimate, region.full, region.recession, survey=survey),
    )
