"""Limits that hold when people have several events: the sandwich, with the person as the unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import normal_quantile
from poissonrate._core.messages import check_choice, count, warn
from poissonrate.classical._cohort import columns_for, in_bands
from poissonrate.followup._cohort import Cohort
from poissonrate.followup._events import choose_causes
from poissonrate.followup._records import Records
from poissonrate.reference._lookup import Reference, find_strata

# Poisson limits are doubted where the variance between people is this many times theirs.
_EXCESS = 1.2
_FEW_PEOPLE = 15


def needs_sandwich(cohort: Cohort | None, cause: Any, variance: str | None) -> bool:
    """Whether it was asked for, or nothing was and someone has several events."""
    if variance is not None:
        check_choice(variance, "variance", ["model", "robust"])
        return variance == "robust"
    if cohort is None or cohort.roles.id is None:
        return False
    codes = choose_causes(cohort.causes, cause)
    parts, _ = cohort.map(lambda x: pd.Index(x.person[np.isin(x.cause, codes)]).has_duplicates, [])
    return any(parts)


@dataclass(frozen=True, eq=False)
class Sandwich:
    """For each group: its events D, its people, and sums over people of products of their residuals.

    A person's residual is r = d − y·D/Y, from their events d and their part y of the group's denominator Y.
    `squares` is Σ r², and `products` is Σ r·r₀ with the residual r₀ in the group of reference.
    """

    events: Floats
    people: Floats
    squares: Floats
    products: Floats

    @property
    def log_errors(self) -> Floats:
        """The standard error of log D/Y; NaN without events, or with a single person."""
        return np.asarray(
            np.sqrt(self.squares) / np.where((self.events > 0) & (self.people > 1), self.events, np.nan)
        )

    def log_ratio_error(self, group: int, base: int) -> float:
        """That of the log ratio to the group of reference, which may hold the same people."""
        own, other = self.log_errors[[group, base]]
        shared = self.products[group] / (self.events[group] * self.events[base])
        return float(np.sqrt(np.maximum(own**2 + other**2 - 2 * shared, 0)))

    def inflation(self) -> float:
        """The variance over Poisson's: that of all groups together, or of the worst with ten events."""
        each = (self.squares / np.maximum(self.events, 1))[self.events >= 10]
        return float(each.max(initial=self.squares.sum() / max(self.events.sum(), 1)))


def sandwich(
    cohort: Cohort,
    cause: Any,
    keys: pd.DataFrame,
    ratios: Floats,
    *,
    base: int = 0,
    reference: Reference | None = None,
) -> Sandwich:
    """Sum over people, for the groups in the rows of `keys`, whose estimates are `ratios`.

    A split scale's column in `keys` holds the lower limit. The denominator is person-time, or with a
    `reference` the expected events.
    """
    names, codes = tuple(keys), choose_causes(cohort.causes, cause)
    row, strata = find_strata(keys, names)
    known = {strata[k]: group for group, k in enumerate(row)}

    def sums(lines: Records) -> Floats:
        numbered = replace(lines, person=pd.factorize(lines.person)[0])
        shape, events = (len(lines), len(keys)), np.zeros(len(keys))
        residuals, present = sparse.csc_array(shape), sparse.csc_array(shape)
        for parts in in_bands(cohort, numbered, names):
            found, distinct = find_strata(parts.data, names)
            group = np.array([known[stratum] for stratum in distinct], dtype=np.int64)[found]
            ended, amount = (
                np.isin(parts.cause, codes),
                reference.expected(parts) if reference else parts.duration,
            )
            place = parts.person, group
            residuals += sparse.csc_array((ended - np.nan_to_num(ratios)[group] * amount, place), shape)
            present += sparse.csc_array((np.ones(len(group)), place), shape)
            events += np.bincount(group, ended, len(keys))
        products = (residuals.T @ residuals[:, [base]]).toarray().ravel()
        return np.array(
            [events, np.diff(present.indptr), residuals.multiply(residuals).sum(axis=0), products]
        )

    return Sandwich(*np.sum(cohort.map(sums, columns_for(cohort, names, reference))[0], axis=0))


def caution(found: Sequence[Sandwich], variance: str | None) -> None:
    """Warn of Poisson limits that are too narrow, or of robust ones that rest on few people."""
    if variance == "robust":
        if few := sum(int(((part.people < _FEW_PEOPLE) & (part.events > 0)).sum()) for part in found):
            warn(
                f"The robust limits of {count(few, 'group')} rest on fewer than {_FEW_PEOPLE} people, so "
                "they are too narrow; for one person there are none. Merge small groups."
            )
    elif (inflation := max(part.inflation() for part in found)) > _EXCESS:
        warn(
            "Some people have several events, and differ more than Poisson limits allow: standard errors "
            f'should be up to {np.sqrt(inflation):.2g} times as large. Pass variance="robust" for limits by '
            'person, or variance="model" to keep these.'
        )


def robust_limits(
    poisson: Sequence[Floats], log_errors: Floats, alpha: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Estimates, errors and limits on the log scale. Without events, those of `poisson` stay."""
    estimate, factor = poisson[0], np.exp(normal_quantile(alpha) * log_errors)
    robust = estimate * log_errors, estimate / factor, estimate * factor
    error, low, high = (
        np.where(estimate > 0, new, old) for new, old in zip(robust, poisson[1:], strict=True)
    )
    return estimate, error, low, high
