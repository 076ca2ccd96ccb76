"""Narrower bands, where the midpoints move an estimate by a tenth of its standard error.

With x the design, Δ its exact value less that at the midpoints, and θ the coefficients, the score in
continuous time differs from the score on bands by about

    Σ Δ − Σ x·(1 − exp(−Δ'θ))

over the events. The first sum is mostly chance; the second is the bias, which grows with the events. Both
come from the events alone, so bands can be tried without tabulating the person-time on them. Few events say
little of a narrow band; the second sum is then ∫ x·λ less the same at the midpoints, over a sample of
moments.

Rounded times fall on the breaks, always at the end of a band, so their Δ do not cancel however narrow the
bands are. A sliver of a band below each such break reads them exactly.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, blocks
from poissonrate._core.matrices import Matrix
from poissonrate.formula._design import Design, Term, evaluate_variables
from poissonrate.formula._matrix import build_matrix, matrix_positions
from poissonrate.study._coding import undefined_rows
from poissonrate.study.time_terms._midpoints import Moments
from poissonrate.study.time_terms._splitting import is_banded

# In standard errors: the shift of a coefficient that calls for narrower bands, and what those aim at.
SUSPECT, AIM = 0.08, 0.04
# A first fit stands if it is this near to one on narrower bands, and so within a tenth of continuous time.
TOLERATED = 0.1 - AIM
# The share by which a standard error may be off, which moves a limit by a tenth of that error.
BLURRED = 0.05
MOST_BANDS = 20_000
FEW_EVENTS = 1000


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """How far a fit on bands lies from that in continuous time.

    Attributes
    ----------
    breaks, automatic
        Those of all the scales in the design, and the scales whose bands are ours to choose.
    spread, spread_time
        Where events are few or tied: moments of the person-time, and the weighted time that each stands for.
    root
        Maps independent errors of variance 1 to the coefficients' errors.
    ties
        On each scale, the times that several events share, which get a sliver if they lie on a break.
    """

    design: Design
    breaks: Mapping[str, Floats]
    automatic: Collection[str]
    events: Moments
    weights: Floats
    coefficients: Floats
    root: Floats
    dispersion: float
    spread: Moments | None
    spread_time: Floats
    ties: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def _with_slivers(self) -> dict[str, Floats]:
        return {
            scale: _slivered(limits, self.ties[scale]) if scale in self.ties else limits
            for scale, limits in self.breaks.items()
        }

    @cached_property
    def _loose(self) -> list[Term]:
        """The terms that may change within a band of ours."""
        return [t for t in self.design.terms if varies_within(t, self.automatic)]

    def _change(self, exact: pd.DataFrame, moved: pd.DataFrame) -> Floats:
        """Δ of the loose terms; 0 where either value is undefined."""
        (one, known), (other, also) = (_columns(self._loose, frame) for frame in (exact, moved))
        return (one.to_array() - other.to_array()) * (known * also)[:, None]

    def _at_midpoints(self, events: Moments) -> tuple[pd.DataFrame, pd.DataFrame]:
        """With the user's scales at their midpoints, and then with ours too."""
        given = {scale: limits for scale, limits in self.breaks.items() if scale not in self.automatic}
        return events.moved(given), events.moved(self._with_slivers)

    @cached_property
    def shifts(self) -> tuple[Floats, Floats]:
        """The two sums, as errors of variance 1."""
        terms = self.design.terms
        loose, every = matrix_positions(self.design, self._loose), matrix_positions(self.design, terms)
        chance, bias = np.zeros(self.root.shape[1]), np.zeros(self.root.shape[1])
        for part in blocks(len(self.events), 2**22 // max(len(loose), 64)):
            exact, moved = self._at_midpoints(self.events.take(part))
            change, weights = self._change(exact, moved), self.weights[part]
            excess = -np.expm1(-(change @ self.coefficients[loose]).clip(-5))
            chance += weights @ change @ self.root[loose]
            bias += _columns(terms, moved)[0].transposed_dot(weights * excess) @ self.root[every]
        if self.spread:
            exact, moved = (_columns(terms, frame)[0] for frame in self._at_midpoints(self.spread))
            sums = (x.transposed_dot(self._expected(x)) for x in (exact, moved))
            bias = np.subtract(*sums) @ self.root[every]
        return chance / np.sqrt(self.dispersion), bias / np.sqrt(self.dispersion)

    def beside(self, reference: Floats) -> "Discrepancy":
        """For an excess over these rates at the events: each counts by its chance of being an excess one."""
        terms, chances = self.design.terms, np.ones(len(self.events))
        coefficients = self.coefficients[matrix_positions(self.design, terms)]
        for part in blocks(len(self.events), 2**22 // max(len(coefficients), 64)):
            log_rates = _columns(terms, self.events.take(part).frame)[0].dot(coefficients)
            excess = np.exp(log_rates.clip(-50, 50))
            chances[part] = excess / (excess + reference[part])
        return replace(self, weights=self.weights * chances)

    def _expected(self, columns: Matrix) -> Floats:
        """The events at the moments of `spread`, given the design there."""
        log_rates = columns.dot(self._effects[matrix_positions(self.design, self.design.terms)])
        return np.asarray(self.spread_time * np.exp(log_rates.clip(max=50)))

    @cached_property
    def _effects(self) -> Floats:
        """The coefficients for a typical group, where groups are so many that one column numbers them."""
        numbered = [term for term in self.design.terms if term.smooth and term.smooth.eliminated]
        effects = self.coefficients.copy()
        effects[matrix_positions(self.design, numbered)] = 0
        return effects

    def _blurring(self) -> float:
        """The greatest share by which a standard error is off, for the information that midpoints hide."""
        terms = self.design.terms
        loose = matrix_positions(self.design, self._loose)
        step = -(-len(self.events) // min(5000, 2**22 // len(self.root)))
        exact, moved = self._at_midpoints(self.events.take(slice(None, None, step)))
        covariance = self.root @ self.root[loose].T
        coarse = _columns(terms, moved)[0].dot(covariance[matrix_positions(self.design, terms)])
        change = self._change(exact, moved) @ covariance[loose]
        hidden = step * self.weights[::step] @ (change * (change + 2 * coarse))
        variance = np.diag(covariance[loose])
        return float(np.abs(hidden[variance > 0] / variance[variance > 0]).max(initial=0)) / 2

    def matters(self) -> bool:
        """Whether a coefficient or its error moves too far, or any combination may move far more."""
        chance, bias = self.shifts
        errors = np.linalg.norm(self.root, axis=1)
        moved = np.abs(self.root @ (chance - bias))[errors > 0] / errors[errors > 0]
        far = moved.max(initial=0) > SUSPECT or _length(bias) > 0.1 or _length(chance) > 0.25
        return bool(far or self._blurring() > BLURRED)

    def refined(self) -> "Discrepancy":
        """On bands narrow enough to be within `AIM` in every direction, as far as bands can be."""
        # Events in slivers say nothing of the person-time between them, so there must be a sample of that.
        ties = {scale: self.events.ties(scale) for scale in self.automatic} if self.spread else {}
        best, allowed = replace(self, ties=ties), AIM**2
        for _ in range(8):
            best = best._equalised(allowed)
            if sum(map(_length, best.shifts)) < AIM:
                break
            allowed /= 4
        return replace(best, breaks=best._with_slivers, ties={})

    def _equalised(self, allowed: float) -> "Discrepancy":
        """Divide the bands that add most to the variance of Σ Δ, until that is below `allowed`."""
        step = -(-len(self.events) // 20_000)
        events, weights = self.events.take(slice(None, None, step)), step * self.weights[::step]
        if self.spread:
            expected = self._expected(_columns(self.design.terms, self._at_midpoints(self.spread)[1])[0])
            events, weights = Moments.stack([events, self.spread]), np.append(weights, expected) / 2
        squares = weights / self.dispersion
        root, current = self.root[matrix_positions(self.design, self._loose)], self
        covariance = root @ root.T
        for _ in range(60):
            exact, breaks = current._at_midpoints(events)[0], dict(current.breaks)
            for scale in self.automatic:
                change = self._change(exact, Moments(exact).moved({scale: current._with_slivers[scale]}))
                each = squares * np.einsum("ij,ij->i", change @ covariance, change)
                by_band = np.bincount(
                    events.bands(scale, breaks[scale]), each, len(breaks[scale]) - 1
                ).astype(float)
                breaks[scale] = _divided(breaks[scale], by_band, allowed / len(self.automatic), self._most)
            if all(len(breaks[scale]) == len(current.breaks[scale]) for scale in breaks):
                break
            current = replace(current, breaks=breaks)
        return current

    @property
    def _most(self) -> int:
        return MOST_BANDS // 10 if len(self.breaks) > 1 else MOST_BANDS


def varies_within(term: Term, scales: Collection[str]) -> bool:
    return any(not is_banded(v) and any(name in scales for name in v.columns) for v in term.variables)


def _length(vector: Floats) -> float:
    return float(np.linalg.norm(vector))


def _columns(terms: Sequence[Term], rows: pd.DataFrame) -> tuple[Matrix, Floats]:
    """With 0 for undefined values, and 1 for each row that has none."""
    values, known = evaluate_variables(terms, rows), np.ones(len(rows))
    for variable, value in values.items():
        undefined = undefined_rows(variable, value)
        values[variable] = np.where(undefined if value.ndim == 1 else undefined[:, None], 0, value)
        known *= ~undefined
    return build_matrix(terms, values, len(rows)), known


def _slivered(breaks: Floats, ties: Floats) -> Floats:
    """With one more break just below each of those on which tied events lie."""
    band = np.searchsorted(breaks[1:-1], ties)
    end, sliver = breaks[band + 1], np.diff(breaks)[band] / 1000
    wanted = (end - ties < sliver / 2) & (sliver > _narrowest(breaks)[band])
    return np.union1d(breaks, (end - sliver)[wanted])


def _narrowest(breaks: Floats) -> Floats:
    """In each band, the width below which a part would be lost in the rounding of the times."""
    return np.asarray(1e-8 * (breaks[-1] - breaks[0]) + 1e-10 * np.abs(breaks[1:]))


def _divided(breaks: Floats, variance: Floats, allowed: float, most: int) -> Floats:
    """In k parts a band's variance falls to 1/k², so k goes with its cube root; by four at most at a time."""
    if variance.sum() <= allowed:
        return breaks
    roots, widths = np.cbrt(variance.clip(0)), np.diff(breaks)
    parts = np.ceil(roots * np.sqrt(roots.sum() / allowed) - 0.25).clip(1, 4).astype(np.int64)
    parts[widths < _narrowest(breaks)] = 1
    order = np.argsort(-variance)
    parts[order[np.cumsum(parts[order] - 1) > most - len(widths)]] = 1
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(np.repeat(breaks[:-1], parts) + np.repeat(widths / parts, parts) * within, breaks[-1])
