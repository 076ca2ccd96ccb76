"""What every fit with a profiled baseline answers alike."""

from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn

import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate.errors import UnavailableError
from poissonrate.estimation._maximum import Maximum
from poissonrate.estimation.profiled._likelihood import add_up
from poissonrate.model._diagnostics import residuals_from
from poissonrate.model._model import Model
from poissonrate.model._prediction import read_newdata
from poissonrate.model._ratefit import RateFit
from poissonrate.model.profiled._estimating import expected_by_row
from poissonrate.model.profiled._model import ProfiledModel
from poissonrate.study._study import Study


class ProfiledFit(RateFit):
    """`_instead` says how to get a fit that has every rate as a coefficient."""

    _model: ProfiledModel
    _instead: ClassVar[str]

    def _refuse(self, task: str) -> NoReturn:
        raise UnavailableError(
            f"{task} needs the baseline's rates as coefficients, and here they are profiled out. "
            f"{self._instead}"
        )

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """See `RateFit.residuals`."""
        return residuals_from(self._model, kind, self._expected)

    def _expected(self, study: Study, maximum: Maximum) -> Floats:
        subject, distinct = pd.factorize(study.subjects())
        return add_up(subject, expected_by_row(study, maximum, self._model.origin), len(distinct))

    def goodness_of_fit(self, by: Any = (), *, alpha: float = 0.05) -> pd.DataFrame:
        self._refuse("goodness_of_fit()")

    def cross_validate(self, folds: int = 10, *, seed: int = 0) -> float:
        self._refuse("Cross-validation")

    def to_statsmodels(self) -> Any:
        self._refuse("to_statsmodels()")

    def _with_rates(self, *tables: Any) -> Model:
        self._refuse("A rate difference, or a ratio between two fits,")

    def _ratio_within(
        self, shared: Sequence[str], newdata: Any, reference: Any, method: str, alpha: float
    ) -> pd.DataFrame:
        """A ratio in which the profiled rate cancels, because both sides agree on the `shared` columns."""
        frame, base = read_newdata(newdata), read_newdata(reference, "reference")
        if name := differing_column(shared, frame, base):
            raise UnavailableError(
                f"newdata and reference differ in {name!r}, whose effect is part of the baseline. Give it "
                "the same value in both, or in only one; contrast() compares whole curves."
            )
        unused = [name for name in shared if name in base and name not in self._model.design.columns]
        return RateFit._ratio_of_rows(self, frame, base.drop(columns=unused), method, alpha)


def differing_column(names: Sequence[str], frame: pd.DataFrame, base: pd.DataFrame) -> str | None:
    """The first of `names` in which the two sides of a ratio differ."""
    for name in (name for name in names if name in frame and name in base):
        one, other = (side[name].to_numpy(dtype=object) for side in (frame, base))
        if (len(one) == len(other) or 1 in (len(one), len(other))) and (one != other).any():
            return name
    return None
