"""Newton's method with step halving."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from poissonrate._core.arrays import Floats
from poissonrate._core.progress import progress
from poissonrate.errors import FitError

MAX_STEPS = 200
RIDGES = (0.0, *np.logspace(-15, -1, 8))


class Expansion(NamedTuple):
    """A log-likelihood at one point, with its gradient and minus its Hessian."""

    value: float
    score: Floats
    information: Floats


class Likelihood(Protocol):
    """A log-likelihood. Where it overflows or has no meaning, its value is -inf and it does not warn."""

    def value_and_score(self, point: Floats) -> tuple[float, Floats]: ...

    def expand(self, point: Floats) -> Expansion: ...


def solve(information: Floats, right: Floats) -> Floats:
    """information⁻¹ · right, with the least ridge that makes the matrix positive definite."""
    size = len(information)
    if not right.size:
        return np.zeros_like(right)
    scale = max(float(information.diagonal().max()), 1e-300)
    for ridge in RIDGES:
        if (found := _by_cholesky(information + ridge * scale * np.eye(size), right)) is not None:
            return found
    raise FitError("The likelihood is not concave here, so its maximum cannot be trusted.")


def _by_cholesky(information: Floats, right: Floats) -> Floats | None:
    """None unless the matrix is positive definite. scipy's wrappers take longer than a small system does."""
    _, found, failed = lapack.dposv(information, right)
    return None if failed else np.asarray(found)


def uphill(information: Floats) -> Floats:
    """Where a likelihood curves upward, its curvature is reversed, so that Newton's step still climbs."""
    try:
        np.linalg.cholesky(
            information + 1e-12 * np.abs(information.diagonal()).max(initial=0) * np.eye(len(information))
        )
    except np.linalg.LinAlgError:
        sizes, axes = np.linalg.eigh(information)
        return np.asarray(axes * np.abs(sizes) @ axes.T)
    return information


def maximise(
    likelihood: Likelihood,
    start: Floats,
    *,
    fixed: Floats | None = None,
    ridge: float = 0.0,
    tolerance: float = 1e-18,
) -> tuple[Floats, Expansion]:
    """Climb from `start`, keeping ``fixed @ point`` as it is there.

    Stops when score' · information⁻¹ · score, the squared distance from the top in standard errors, is
    below `tolerance` or has reached rounding error. A `ridge`, relative to the information, steadies the
    steps where the top lies at infinity.
    """
    point, here, previous = start, likelihood.expand(start), np.inf
    if not np.isfinite(here.value):
        raise FitError("The likelihood overflows at the starting values. Check the data for extreme values.")
    for _ in progress(iter(range(MAX_STEPS)), "Newton steps"):
        step = _newton_step(here, fixed, ridge)
        distance = float(here.score @ step)
        # Rounding grows with the data. With a ridge, rates may overflow just short of the top.
        noise = max(1e-8 if ridge else 1e-11, 1e-12 * abs(here.value))
        if distance < tolerance or previous / 2 < distance < noise:
            return point, here
        previous = distance
        point, here = _line_search(likelihood, point, here, step)
    raise FitError(
        f"The fit did not converge in {MAX_STEPS} steps. Simplify the model, or look for extreme covariate "
        "values and for events without person-time."
    )


def _newton_step(here: Expansion, fixed: Floats | None, ridge: float) -> Floats:
    plain = fixed is None and not ridge and len(here.score) > 0
    # One factorisation does where the likelihood is concave.
    if plain and (found := _by_cholesky(here.information, here.score)) is not None:
        return found
    information = uphill(here.information)
    scale = information.diagonal().max(initial=0.0)
    if ridge:
        information = information + ridge * max(scale, 1e-6) * np.eye(len(information))
    if fixed is None:
        return solve(information, here.score)
    # Curvature added along `fixed` leaves the constrained step alone and keeps the matrix regular.
    unit = fixed / np.linalg.norm(fixed)
    score = here.score - unit * (unit @ here.score)
    free, along = solve(information + scale * np.outer(unit, unit), np.column_stack([score, unit])).T
    step: Floats = free - along * (unit @ free) / (unit @ along)
    return np.asarray(step - unit * (unit @ step))


def _line_search(
    likelihood: Likelihood, point: Floats, here: Expansion, step: Floats
) -> tuple[Floats, Expansion]:
    floor = here.value - 1e-12 * (1 + abs(here.value))
    there = likelihood.expand(point + step)
    if there.value >= floor:
        return point + step, there
    for _ in range(100):
        step = step / 2
        if likelihood.value_and_score(point + step)[0] >= floor:
            return point + step, likelihood.expand(point + step)
    raise FitError("The fit did not converge: no step improves the likelihood. Simplify the model.")
