"""Fitting a design that has penalised terms."""

import numpy as np
from scipy import special

from poissonrate.errors import DataError
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.additive._excess_maximum import smoothed_excess
from poissonrate.estimation.smoothing._fitting import Diagonal, Dispersed, Smoothed, fit_smoothed
from poissonrate.formula._design import Design, Term
from poissonrate.model._statistics import expected_counts
from poissonrate.study._study import Counts, Study

# Random effects that keep a column for each level cost the cube of their number.
MAX_DENSE_GROUPS = 1500


def penalties_of(design: Design) -> dict[tuple[Term, int, int], Diagonal]:
    """By term, piece and margin."""
    found = {}
    for term in design.terms:
        if smooth := term.smooth:
            positions, levels = np.array(design.positions[term]), len(smooth.groups) * smooth.eliminated
            for k, piece in enumerate(smooth.pieces):
                for margin, (values, weight) in enumerate(zip(smooth.penalties, smooth.sp, strict=True)):
                    if weight != 0 and any(values):
                        found[term, k, margin] = Diagonal(
                            positions[piece.columns], np.array(values), weight, levels
                        )
    return found


def smoothed_maximum(study: Study, design: Design) -> Smoothed:
    _check(study, design)
    options, matrix, counts = study.options, study.model_matrix(design), study.counts
    penalties = list(penalties_of(design).values())
    dispersed = _dispersed(counts) if counts and options.variance == "quasi" else None
    if options.excess:
        return smoothed_excess(matrix, penalties, dispersed)
    return fit_smoothed(matrix, penalties, negative_binomial=options.family == "negbin", dispersed=dispersed)


def _dispersed(counts: Counts) -> Dispersed:
    """A perfect fit, on the scale of the likelihood that is maximised."""
    events, time = counts.events, counts.person_time
    if counts.reference is None:
        return Dispersed(float(counts.weights @ (special.xlogy(events, events / time) - events)), len(events))
    known = counts.reference * time
    each = special.xlogy(events, events / np.where(known > 0, known, time)) - events + known
    return Dispersed(float(counts.weights @ each), len(events))


def _check(study: Study, design: Design) -> None:
    options = study.options
    if options.link == "identity" or options.err:
        raise DataError(
            'A penalty cannot be combined with link="identity" or err=: their estimates may lie on the edge '
            "of the valid rates, where REML does not hold. Write s(x, k=5, fx=TRUE) or ns(x, df=4), and "
            "factor(g)."
        )
    random = [term for term in design.terms if term.smooth and term.smooth.is_random]
    if random and options.variance_kind == "robust":
        raise DataError(
            f"{random[0].label} and robust variance each allow for likeness within groups, and the sandwich "
            "does not hold for predicted effects. Leave out either the term, or variance= and cluster=."
        )
    if (width := sum(term.width for term in random)) > MAX_DENSE_GROUPS:
        raise DataError(
            f"The random effects need {width:,} columns; the limit is {MAX_DENSE_GROUPS:,}. Only one random "
            "intercept, without by= or excess=True, may have any number of levels. Merge levels or drop a "
            "term."
        )


def fletcher_correction(study: Study, maximum: Maximum) -> float:
    """What mgcv divides Pearson's dispersion by, which steadies it on small counts (Fletcher 2012)."""
    if not (isinstance(maximum, Smoothed) and (counts := study.counts)):
        return 1.0
    expected = expected_counts(counts, maximum)
    relative = np.divide(counts.events, expected, out=np.zeros(len(expected)), where=expected > 0)
    return max(float(relative.mean()), 0.1)
