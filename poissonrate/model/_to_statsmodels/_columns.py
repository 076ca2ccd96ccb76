"""The columns of the GLM, on the fit's rows and on new ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from poissonrate._core.arrays import Bools, Floats
from poissonrate._core.matrices import Matrix
from poissonrate._core.messages import name_rows
from poissonrate.errors import UnavailableError
from poissonrate.formula._design import Design, evaluate_variables
from poissonrate.formula._matrix import matrix_positions
from poissonrate.model._model import Model
from poissonrate.model._prediction import check_estimable, log_rates, needed_columns, on_scales, read_newdata
from poissonrate.study._coding import term_columns, undefined_rows


@dataclass(frozen=True, eq=False)
class Columns:
    """The coefficients that a GLM can hold: none that is aliased, and one fewer for each rate of 0.

    Attributes
    ----------
    model
        Without its data, so that it can be pickled.
    kept
        Which of the fit's coefficients have a column.
    from_free
        Maps the fit's free parameters to the GLM's coefficients.
    """

    model: Model
    kept: Bools
    names: list[str]
    from_free: Floats

    def own(self, covariates: pd.DataFrame) -> tuple[pd.DataFrame, Bools]:
        """The design on those of the fit's rows whose rate is not 0, and which rows they are."""
        matrix, estimate = _matrix(self.model.as_fitted.design, covariates), self.model.estimate
        live = np.asarray(~self.excess(matrix)[:, : estimate.boundary].any(axis=1))
        return pd.DataFrame(matrix[np.ix_(live, self.kept)], covariates.index[live], self.names), live

    def excess(self, combinations: Floats) -> Floats:
        """What each combination of the fit's coefficients owes to rates of 0, then to aliased columns."""
        if self.kept.all():
            return np.zeros((len(combinations), 0))
        return self.model.estimate.locate(Matrix(combinations, None), np.arange(len(self.kept))).real_excess

    def code(self, newdata: Any) -> pd.DataFrame:
        """The design on new rows. As in statsmodels, a missing covariate makes its row NaN."""
        model = self.model
        frame = needed_columns(read_newdata(newdata), model.design.columns)
        known = ~self._missing(frame)
        matrix, rows = np.full((len(frame), len(self.names)), np.nan), frame[known]
        if known.any():
            linear = log_rates(model, rows)
            check_estimable(model, linear, rows.index)
            if (zero := linear.real_excess.any(axis=1)).any():
                raise UnavailableError(
                    f"The fitted rate is 0 in {name_rows(rows.index[zero])}, which a GLM cannot hold. Give "
                    "other rows as new data, or use the fit's own predict_rate()."
                )
            matrix[known] = _matrix(model.design, on_scales(model, rows))[:, self.kept]
        return pd.DataFrame(matrix, frame.index, self.names)

    def __call__(self, newdata: Any) -> tuple[None, Floats]:
        """The response and the design, as marginaleffects asks them of a callable `design_info`."""
        return None, self.code(newdata).to_numpy()

    def _missing(self, frame: pd.DataFrame) -> Bools:
        """A term such as is.na(x) has a value where its column has none."""
        blank, missing = frame.isna(), np.zeros(len(frame), dtype=bool)
        if blank.any(axis=None):
            rows = on_scales(self.model, frame).reset_index(drop=True)
            for variable, value in evaluate_variables(self.model.design.terms, rows).items():
                lacking = blank[list(variable.columns)].any(axis=1).to_numpy()
                missing |= undefined_rows(variable, value) & lacking
        return missing


def _matrix(design: Design, rows: pd.DataFrame) -> Floats:
    coded = term_columns(design.terms, rows.reset_index(drop=True)).to_array()
    return np.asarray(coded[:, np.argsort(matrix_positions(design, design.terms))])


def choose_columns(model: Model) -> Columns:
    """Each boundary parameter lets one coefficient go without changing the rates that remain.

    Other infinite coefficients then turn into finite contrasts with those that went, and are named so.
    """
    estimate, names = model.estimate, model.design.names
    free, outward = np.hsplit(estimate.to_coefficients, [len(estimate.point)])
    gone, shares = np.zeros(0, dtype=int), outward
    if estimate.boundary:
        gone = linalg.qr(outward.T, mode="r", pivoting=True)[1][: estimate.boundary]
        shares = np.linalg.solve(outward[gone].T, outward.T).T
    kept = ~estimate.aliased & ~np.isin(np.arange(len(names)), gone)
    labels = [
        names[k] + "".join(_less(share, names[other]) for share, other in zip(shares[k], gone, strict=True))
        for k in np.flatnonzero(kept)
    ]
    bare = replace(model, notes=(), call=None, study=None, maximum=None)
    return Columns(bare, kept, labels, (free - shares @ free[gone])[kept])


def _less(share: float, name: str) -> str:
    if abs(share) < 1e-12:
        return ""
    times = f"{abs(share):.6g} * ".removeprefix("1 * ")
    return f" {'-' if share > 0 else '+'} {times}{name}"
