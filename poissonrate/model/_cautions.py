"""What a user must be told of the estimates."""

import numpy as np

from poissonrate._core.messages import first_few
from poissonrate.estimation._estimate import Estimate
from poissonrate.formula._design import Design


def odd_estimates(design: Design, estimate: Estimate, *, expected_zero: bool) -> list[str]:
    """`expected_zero` excuses one rate of 0: that of the band after the last event."""
    names, notes = np.array(design.names, dtype=object), []
    values = estimate.values(estimate.coefficients())
    if estimate.aliased.any():
        notes.append(
            f"Aliased with earlier columns, and so NaN: {first_few(names[estimate.aliased], 8)}. The fitted "
            "rates are unaffected. Remove a term or merge levels to estimate every coefficient."
        )
    boundary = ~np.isfinite(values) & ~estimate.aliased
    if boundary.any() and not (
        expected_zero and boundary.sum() == 1 and names[boundary][0].startswith("band(")
    ):
        empty = [
            f" The reference level {v.levels[v.base]!r} of {v.label} may have no events."
            for term in design.terms[1:]
            for v in term.variables[: len(term.variables) == 1]
            if v.levels
            and term.width
            and values[0] == -np.inf
            and (values[design.positions[term]] == np.inf).any()
        ]
        notes.append(
            "Some cells have no events, so their rate is 0 and these coefficients have no finite estimate: "
            f"{first_few(names[boundary], 8)}.{''.join(empty)} All else is exact. They have no Wald limits; "
            'use method="profile", or merge bands or levels.'
        )
    notes += [
        f"{v.label} has the single level {v.levels[0]!r} in the rows used, so it has no coefficient."
        for v in design.variables
        if v.levels and len(v.levels) == 1 and not (v.node.kind == "transform" and v.node.value == "band")
    ]
    return notes


def vanished_errors(design: Design, robust: Estimate, model_based: Estimate) -> list[str]:
    linear = robust.coefficients()
    vanished = robust.std_errors(linear) < 1e-5 * model_based.std_errors(linear)
    if not vanished.any():
        return []
    return [
        f"The robust standard error of {first_few(np.array(design.names, dtype=object)[vanished])} is 0, "
        "because its levels hold a single cluster each. Its limits and p-value mean nothing; merge levels."
    ]
