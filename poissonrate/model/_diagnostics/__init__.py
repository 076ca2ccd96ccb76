"""A model with its data in; observed against expected, out.

`_residuals` works row by row and `_observed_expected` in groups. `_table_tests` has the deviance and Pearson
tests, and `_null_distribution` what they are referred to where the counts are sparse.
"""

from collections.abc import Sequence

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.intervals import check_alpha
from poissonrate.model._diagnostics._observed_expected import observed_against_expected
from poissonrate.model._diagnostics._residuals import NO_EXPECTED, own_counts, residuals, residuals_from
from poissonrate.model._diagnostics._table_tests import table_tests
from poissonrate.model._model import Model

__all__ = ["NO_EXPECTED", "goodness_of_fit", "own_counts", "residuals", "residuals_from"]


def goodness_of_fit(model: Model, by: str | Sequence[str], alpha: float) -> pd.DataFrame:
    if (names := as_names(by)) or model.spec.kind != "table":
        return observed_against_expected(model, names, check_alpha(alpha))
    return table_tests(model)
