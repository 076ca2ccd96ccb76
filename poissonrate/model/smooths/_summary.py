"""Each smooth's effective degrees of freedom, its test, and a random effect's standard deviation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from poissonrate._core.arrays import Floats, Ints
from poissonrate.estimation._estimate import Estimate
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.smoothing._fitting import Smoothed
from poissonrate.estimation.smoothing._grouped_estimate import GroupedEstimate
from poissonrate.estimation.smoothing._tests import smooth_test
from poissonrate.formula._design import Design, Term
from poissonrate.formula.smooths._smooth import Piece, Smooth
from poissonrate.model.smooths._fitting import penalties_of


@dataclass(frozen=True)
class SmoothFacts:
    """Of one smooth, or of one level of its `by`. All are fit for JSON.

    `max_df` is what `edf` would be without a penalty, and `sp` holds the weight of each penalty.
    """

    term: str
    edf: float
    max_df: int
    statistic: float
    p_value: float
    std_dev: float
    sp: list[float]


def pieces_of(design: Design) -> Iterator[tuple[Term, Smooth, int, Piece]]:
    for term in design.terms:
        if smooth := term.smooth:
            yield from ((term, smooth, k, piece) for k, piece in enumerate(smooth.pieces))


def summarise_smooths(
    design: Design, maximum: Maximum, estimate: Estimate, residual_df: float
) -> tuple[SmoothFacts, ...]:
    """`estimate` has the chosen covariance; `residual_df` is infinite unless a dispersion is part of that."""
    if not any(term.smooth for term in design.terms):
        return ()
    penalised = maximum if isinstance(maximum, Smoothed) else None
    number = {key: k for k, key in enumerate(penalties_of(design))}
    edf = penalised.edf if penalised else ~estimate.aliased * 1.0
    ranks, information, found = _ranks(maximum), _information(maximum), []
    for term, smooth, k, piece in pieces_of(design):
        at = np.array(design.positions[term])[piece.columns]
        own = [number.get((term, k, margin)) for margin in range(len(smooth.sp))]
        weights = [float(penalised.weights[j]) if penalised and j is not None else 0.0 for j in own]
        if smooth.is_random and penalised:
            statistic = np.nan if smooth.sp[0] else penalised.evidence(number[term, k, 0])
            # A variance of 0 is on the edge, so half of the statistics are 0.
            p_value = 1.0 if statistic < 1e-4 else float(special.chdtrc(1, statistic)) / 2
            std_dev = float(np.sqrt(penalised.dispersion / weights[0])) if _has_events(maximum) else np.nan
        else:
            (statistic, p_value), std_dev = (
                _test(estimate, _untied(estimate, at), information, ranks, residual_df),
                np.nan,
            )
        name = term.label if piece.level is None else f"{term.label}[{piece.level}]"
        size = len(smooth.groups) or smooth.size
        found.append(SmoothFacts(name, float(edf[at].sum()), size, statistic, p_value, std_dev, weights))
    return tuple(found)


def _has_events(maximum: Maximum) -> bool:
    return any(block.events.any() for block in maximum.parametrisation.live)


def _ranks(maximum: Maximum) -> Floats:
    """The diagonal of 2F − F², where that of F = 1 − V·S is the effective degrees of freedom."""
    estimate = maximum.estimate
    free = estimate.coefficients().free
    if not isinstance(maximum, Smoothed):
        return np.ones(len(free))
    through = free @ estimate.covariance
    squares = (through @ free.T) ** 2 @ maximum.shrinkage
    if isinstance(estimate, GroupedEstimate):
        # The groups have no coefficients, but share in the sum. Their penalty is the last.
        loadings, weight = estimate.groups.weights, maximum.weights[maximum.problem.order[-1]]
        squares += weight * np.einsum("ij,ij->i", through @ (loadings.T @ loadings), through)
    return np.asarray(1 - maximum.shrinkage * squares)


def _information(maximum: Maximum) -> Floats:
    """On the coefficients, each with the others known."""
    working = maximum.parametrisation
    through = working.conditioning.from_coefficients
    own = maximum.family.information(working.live, maximum.parameters)
    if own is None:
        whole = maximum.family.likelihood(working.live, np.eye(len(maximum.parameters)))
        own = whole.expand(maximum.parameters).information
    return np.asarray(through.T @ own[: len(through), : len(through)] @ through)


def _test(estimate: Estimate, at: Ints, information: Floats, ranks: Floats, df: float) -> tuple[float, float]:
    """There is none if some of the coefficients have no finite estimate."""
    linear = estimate.coefficients().take(at)
    if not len(at) or linear.real_excess.any() or estimate.on_edge:
        return np.nan, np.nan
    covariance = linear.free @ estimate.covariance @ linear.free.T
    return smooth_test(estimate.values(linear), covariance, information[np.ix_(at, at)], ranks[at].sum(), df)


def term_test(
    design: Design, estimate: Estimate, facts: Sequence[SmoothFacts], term: Term, df: float
) -> tuple[float, float]:
    """A term's degrees of freedom in a penalised fit, and the p-value for leaving it out."""
    if term.smooth:
        own = [fact for fact, piece in zip(facts, pieces_of(design), strict=True) if piece[0] is term]
        # The smooths of several levels are tested one by one, so the least p-value is Bonferroni's.
        least = np.min([fact.p_value for fact in own])
        return sum(fact.edf for fact in own), float(np.minimum(len(own) * least, 1))
    at, errors = (
        _untied(estimate, np.array(design.positions[term], dtype=np.int64)),
        estimate.std_errors(estimate.coefficients()),
    )
    scales = np.diag(np.nan_to_num(errors).clip(1e-100) ** -2.0)
    return len(at), _test(estimate, at, scales, np.ones(len(errors)), df)[1]


def _untied(estimate: Estimate, at: Ints) -> Ints:
    """Without the coefficients that other terms can stand in for, such as the slope of s(x) beside x."""
    return np.asarray(at[~estimate.aliasing[at].any(axis=1)])
