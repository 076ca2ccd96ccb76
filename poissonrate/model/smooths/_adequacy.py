"""Whether a smooth's basis is large enough, judged by what the fit leaves unexplained along its covariate."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from poissonrate._core.arrays import Floats
from poissonrate._core.notes import Note, remark
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation._products import factors, linear, margins
from poissonrate.formula._design import Design
from poissonrate.formula._variables import Variable
from poissonrate.formula.smooths._smooth import Smooth
from poissonrate.model._statistics import Statistics
from poissonrate.model.smooths._summary import SmoothFacts, pieces_of
from poissonrate.study._study import Study

# The share of its degrees of freedom at which a smooth is pressed against its basis.
PRESSED = 0.9
SIGNIFICANT = 1e-4
_BINS = 1000


def smaller_bases(design: Design) -> list[Note]:
    return [
        remark(f"{term.label} has k = {size}, not {k}, since a covariate has so few distinct values.")
        for term in design.terms
        if (smooth := term.smooth) and not smooth.is_random
        for k, size in zip(smooth.k, smooth.sizes, strict=True)
        if size < k
    ]


def too_small(
    study: Study, maximum: Maximum, statistics: Statistics, facts: Sequence[SmoothFacts]
) -> list[str]:
    """Only where the smoothness was left to REML, and a larger basis is to be had."""
    options, said, sums = study.options, {}, {}
    by_counts = not options.excess and options.variance_kind != "robust"
    for (term, smooth, k, _), fact in zip(pieces_of(study.design), facts, strict=True):
        if smooth.is_random or None not in smooth.sp or not any(np.less(smooth.sizes, smooth.distinct)):
            continue
        small = pressed = fact.edf > PRESSED * fact.max_df
        misfit = False
        if by_counts and smooth.kind != "ti":
            if term not in sums:
                sums[term] = _residuals(study, maximum, statistics.theta, term.variables[0], smooth)
            # Unless the basis is used up, counts that vary too much everywhere explain the misfit better.
            spread = statistics.pearson / statistics.df_resid if statistics.df_resid > 0 else 1.0
            dispersion = statistics.dispersion if pressed else max(spread, statistics.dispersion)
            misfit = any(
                _misfits(part[0, k], part[1, k], size, dispersion)
                for part, size in zip(sums[term], smooth.sizes, strict=True)
            )
            small = misfit or (pressed and len(smooth.bs) > 1)
        if small:
            larger = ", ".join(str(min(2 * a, b)) for a, b in zip(smooth.sizes, smooth.distinct, strict=True))
            advice = f"k={larger}" if len(smooth.bs) == 1 else f"k=c({larger})"
            said[term] = (
                f"The basis of {fact.term} looks too small: it uses {fact.edf:.1f} of its {fact.max_df} "
                f"degrees of freedom{', and the events depart from it' * misfit}. Fit again with {advice}, "
                "and see if the fit changes."
            )
    return list(said.values())


def _residuals(study: Study, maximum: Maximum, theta: float, variable: Variable, smooth: Smooth) -> Floats:
    """Observed less expected events and its variance, by covariate, then by piece and narrow bin."""
    timed = any(name in study.time_columns for name in variable.columns)
    sums = np.zeros((len(smooth.bs), 2, len(smooth.pieces) * _BINS))
    for frames, block in zip(study.blocks, maximum.parametrisation.live, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.nan_to_num(
                margins(block.exposure, *factors(block, *linear(block, maximum.parameters)))[timed]
            )
        events, frame = (
            (block.events_by_cell, frames.cells) if timed else (block.events_by_unit, frames.units)
        )
        damping = 1 if timed else 1 + mean / theta / np.exp(block.unit_offset).clip(1e-300)
        piece, by = smooth.by([argument.raw(frame) for argument in variable.arguments])
        by = np.nan_to_num(by)
        for total, argument, spline in zip(sums, variable.arguments, smooth.splines, strict=False):
            place = np.interp(
                argument.numbers(frame), spline["knots"], np.linspace(0, _BINS - 1, len(spline["knots"]))
            )
            at = piece * _BINS + np.nan_to_num(place).astype(np.int64)
            total += [
                np.bincount(at, x / damping, total.shape[1]) for x in (by * (events - mean), by**2 * mean)
            ]
    return sums.reshape(len(smooth.bs), 2, -1, _BINS)


def _misfits(residual: Floats, variance: Floats, k: int, dispersion: float) -> bool:
    """A chi-square over 3k stretches of equal information, or fewer where events are few."""
    total = variance.sum()
    if (stretches := int(min(3 * k, total / 10))) <= k:
        return False
    stretch = (
        ((np.cumsum(variance) - variance / 2) / total * stretches).astype(np.int64).clip(0, stretches - 1)
    )
    residual, variance = (np.bincount(stretch, x).astype(float) for x in (residual, variance))
    used = variance > 1e-3 * total / stretches
    statistic = np.sum(residual[used] ** 2 / variance[used]) / dispersion
    # A penalty may leave all but one degree of freedom unspent, so none more are taken off.
    return bool(used.sum() > k and special.chdtrc(used.sum() - 1, statistic) < SIGNIFICANT)
