"""A fit as statsmodels' own GLMResults."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from poissonrate._core.memory import check_size
from poissonrate.errors import UnavailableError
from poissonrate.formula._matrix import matrix_positions
from poissonrate.model._model import Model
from poissonrate.study._coding import code_block, split_terms


def to_statsmodels(model: Model) -> Any:
    from poissonrate.estimation._statsmodels import fit_glm

    (study, maximum), design, estimate = model.data("to_statsmodels()"), model.design, model.estimate
    by_row = study.counts or model.spec.variance == "robust"
    blocks = [study.row_block(slice(None))] if by_row else study.blocks
    cells, terms = sum(block.count_pairs() for block in blocks), split_terms(design, study.time_columns)
    what = f"statsmodels' design of {cells:,.0f} rows and {len(design.names):,} columns"
    check_size(6 * 8 * cells * len(design.names), what, "Use wider bands, or this fit's own methods.")
    parts = []
    for block in (code_block(block, *terms) for block in blocks):
        unit, cell, events, time = maximum.parametrisation.condition(block).list_pairs()
        matrix = np.zeros((len(unit), len(design.names)))
        for side, columns, at in zip(terms, (block.units, block.cells), (unit, cell), strict=True):
            matrix[:, matrix_positions(design, side)] = columns.take(at).to_array()
        parts.append((unit, events, time, matrix))
    unit, events, time, matrix = map(np.concatenate, zip(*parts, strict=True))
    if not len(estimate.point):
        raise UnavailableError("Every fitted rate is 0, which leaves nothing for a GLM.")
    # Each boundary parameter lets one more coefficient go without changing the rates that remain.
    outward = estimate.to_coefficients[:, len(estimate.point) :]
    order = linalg.qr(outward.T, mode="r", pivoting=True)[1] if estimate.boundary else np.zeros(0, dtype=int)
    gone = order[: estimate.boundary]
    start = estimate.to_coefficients[:, : len(estimate.point)] @ estimate.point
    start = start - outward @ np.linalg.solve(outward[gone], start[gone])
    kept = ~estimate.aliased & ~np.isin(np.arange(len(start)), gone)
    weights = study.counts.weights[unit] if study.counts else np.ones(len(unit))
    options: dict[str, Any] = {"scale": model.statistics.dispersion} if model.spec.variance == "quasi" else {}
    if model.spec.variance == "robust":
        groups = pd.factorize(study.clusters())[0][unit]
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
    # A GLM has no place for an event without person-time, so it gets an amount too small to matter.
    time = np.where(time > 0, time, 1e-12 * time[time > 0].min())
    exog = pd.DataFrame(matrix, columns=design.names).loc[:, kept]
    return fit_glm(
        events / weights,
        exog,
        time / weights,
        weights=weights,
        theta=model.statistics.theta,
        start_params=start[kept],
        **options,
    )
