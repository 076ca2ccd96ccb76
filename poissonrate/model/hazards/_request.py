"""What a model is asked for when its rates are to make curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from poissonrate.model.history._plan import Plan
from poissonrate.study._study import Scale


@dataclass(frozen=True, eq=False)
class CurveRequest:
    """The rates that the rows of `frame` meet along the first of `scales`.

    Attributes
    ----------
    hold
        The scales that stand still.
    part
        Of an excess model: "total", "excess" or "population".
    averaged
        The rows are the members of a population, so only their average will be asked about.
    """

    frame: pd.DataFrame
    scales: Mapping[str, Scale]
    hold: Sequence[str]
    part: str
    plan: Plan
    averaged: bool = False

    @property
    def along(self) -> str:
        return next(iter(self.scales))
