"""A fit in; statsmodels' GLMResults, with the fit's own estimates, covariance and formula, out.

`_rows` lists the rows of the GLM, `_columns` chooses its columns and codes new rows, and `_glm` and
`_terms` put those in the place of statsmodels' formula engines, which know neither R's spellings nor the
fit's knots.
"""

from typing import Any

from poissonrate.errors import UnavailableError
from poissonrate.model._model import Model
from poissonrate.model._to_statsmodels._columns import choose_columns
from poissonrate.model._to_statsmodels._rows import list_rows


def to_statsmodels(model: Model) -> Any:
    from poissonrate.model._to_statsmodels._glm import build_results  # statsmodels is slow to load.

    study = model.data("to_statsmodels()")[0]
    model.form.require_log_linear("to_statsmodels()", "Use the fit's own methods.")
    if model.design.is_penalised:
        raise UnavailableError(
            "statsmodels' GLM has no penalty, so its tests and degrees of freedom would be wrong for this "
            "fit. Fit with s(x, k=5, fx=TRUE) or ns(x, df=4), and factor(g), for a model that it can hold."
        )
    if not len(model.estimate.point):
        raise UnavailableError("Every fitted rate is 0, which leaves nothing for a GLM.")
    return build_results(model, list_rows(model, study), choose_columns(model))
