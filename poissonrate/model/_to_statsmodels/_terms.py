"""Tests of whole terms, which statsmodels would look up in its own formula engine."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import first_few, suggest, warn
from poissonrate.errors import DataError, FitWarning, UnavailableError
from poissonrate.model._to_statsmodels._columns import Columns


def term_constraints(
    columns: Columns, skip_single: bool, combine: Sequence[str]
) -> list[tuple[str, Floats | None]]:
    """Each term's coefficients, then those of the terms whose labels hold each text in `combine`.

    Aliased coefficients are left out, as in R. There is no test if none is left, or if one is infinite.
    """
    design, infinite = columns.model.design, columns.model.estimate.infinite
    groups = [(t.label, list(design.positions[t])) for t in design.terms if t.width > skip_single]
    for text in combine:
        if not (found := [k for t in design.terms if text in t.label for k in design.positions[t]]):
            raise DataError(f"No term contains {text!r}. {suggest(text, [t.label for t in design.terms])}")
        groups.append((text, found))
    identity = np.eye(len(columns.kept))[:, columns.kept]
    constraints: list[tuple[str, Floats | None]] = []
    for label, at in groups:
        present = [k for k in at if columns.kept[k]]
        constraints.append((label, identity[present] if present and not infinite[at].any() else None))
    return constraints


def wald_table(results: Any, constraints: Sequence[tuple[str, Floats | None]], scalar: bool) -> Any:
    if lost := [label for label, matrix in constraints if matrix is None]:
        warn(
            f"There is no Wald test of {first_few(lost)}, whose coefficients are aliased or infinite.",
            FitWarning,
        )
    names, rows = ["statistic", "pvalue", "df_constraint", *["df_denom"] * results.use_t], []
    for _, matrix in constraints:
        if matrix is None:
            rows.append([np.nan, np.nan, 0, np.nan][: len(names)])
            continue
        test = results.wald_test(matrix, scalar=scalar)
        # A chi-squared test keeps its degrees of freedom in `df_denom`.
        df = [int(test.df_num), test.df_denom] if results.use_t else [int(test.df_denom)]
        rows.append([test.statistic, test.pvalue, *df])
    table = pd.DataFrame(rows, [label for label, _ in constraints], names)
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def pairwise(
    results: Any, columns: Columns, label: str, method: Any, alpha: float, levels: Sequence[str] | None
) -> Any:
    design = columns.model.design
    if (term := design.find_term(label)) is None:
        raise DataError(f"There is no term {label!r}. {suggest(label, [t.label for t in design.terms])}")
    if len(term.variables) != 1 or len(own := term.variables[0].levels or ()) < 2:
        raise DataError(f"Pairwise tests are of one factor's levels, and {label!r} is not such a term.")
    if levels is not None and len(levels) != len(own):
        raise DataError(f"factor_labels must name the {len(own)} levels of {label!r}; got {len(levels)}.")
    shown = own if levels is None else levels
    coding = term.dense({term.variables[0]: np.arange(len(own))}, len(own))
    pairs = list(combinations(range(len(own)), 2))
    names = [f"{shown[second]}-{shown[first]}" for first, second in pairs]
    whole = np.zeros((len(pairs), len(columns.kept)))
    whole[:, design.positions[term]] = [coding[second] - coding[first] for first, second in pairs]
    if (lost := columns.excess(whole).any(axis=1)).any():
        raise UnavailableError(
            f"There is no finite estimate of {first_few(np.array(names, dtype=object)[lost])}, because of "
            "aliased columns or rates of 0. Use the fit's own rate_ratio() for the other pairs."
        )
    contrasts = whole[:, columns.kept]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame, contrasts=contrasts, term=term, contrast_labels=names, term_encoding_matrix=coding
    )
