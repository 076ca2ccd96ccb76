"""A model whose coefficients leave out the rates of its sets."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import linalg

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.memory import check_size
from poissonrate.curves.rates._grid import Influence
from poissonrate.errors import UnavailableError
from poissonrate.estimation.profiled._influence import SetRates, rate_influence, set_rates
from poissonrate.estimation.profiled._likelihood import add_up
from poissonrate.model._model import Model
from poissonrate.study._study import Study


def line_clusters(study: Study, origin: Ints | slice) -> Ints:
    """Numbered in order of appearance among the study's rows."""
    return np.asarray(pd.factorize(study.clusters())[0][origin])


@dataclass(frozen=True, eq=False)
class ProfiledModel(Model):
    """Under robust variance, `pulls` has each cluster's pull on the free parameters."""

    pulls: Floats | None = None

    @property
    def origin(self) -> Ints | slice:
        """The study's row for each line of the blocks."""
        return slice(None)

    @cached_property
    def rates(self) -> SetRates:
        study, maximum = self.data("A rate or a curve")
        return set_rates(maximum, study.model_matrix(study.design))

    def influence(self) -> Influence:
        study = self.data("The covariance between two fits with robust variance")[0]
        assert self.pulls is not None
        return Influence(study.sample(), self.pulls)

    def joint_covariance(self, group: Ints, share: Floats) -> Floats:
        """Of the free parameters, then of Σ share · log rate over each group of sets; group -1 is none."""
        groups = int(group.max()) + 1
        if self.pulls is None:
            own = add_up(group + 1, share**2 * self.rates.variance, groups + 1)[1:]
            return np.asarray(
                linalg.block_diag(self.estimate.covariance, np.diag(own * self.statistics.dispersion))
            )
        what = f"The influence of {len(self.pulls):,} clusters on {groups:,} rates"
        check_size(16 * groups * (len(self.pulls) + groups), what, "Ask for fewer times or rows at once.")
        study, maximum = self.data("A rate or a curve")
        own = rate_influence(maximum, line_clusters(study, self.origin), group, share)
        cross = self.pulls.T @ own
        return np.block([[self.estimate.covariance, cross], [cross.T, own.T @ own]])


def no_profile() -> NoReturn:
    raise UnavailableError(
        'This curve rests on a baseline that is profiled out, so it has no method="profile". Leave out '
        "method=, or take the curve from fit() with the baseline in the formula."
    )
