"""Wald and profile limits for any linear function of the coefficients."""

import numpy as np
import pandas as pd
from scipy import special

from poissonrate._core.arrays import Floats
from poissonrate._core.intervals import check_alpha, wald_limits
from poissonrate._core.memory import check_size
from poissonrate._core.messages import check_choice
from poissonrate._core.results import described
from poissonrate.errors import DataError
from poissonrate.estimation._estimate import Linear
from poissonrate.estimation._profile import profile_limits, trace_profile
from poissonrate.model._model import Model


def infer(model: Model, linear: Linear, method: str, alpha: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Estimates, standard errors and limits, on the log scale."""
    check_choice(method, "method", ("wald", "profile"))
    check_alpha(alpha)
    values, errors = model.estimate.values(linear), model.estimate.std_errors(linear)
    if method == "wald":
        return values, errors, *wald_limits(values, errors, alpha)
    return values, errors, *profile_limits(model.region(), model.estimate, linear, alpha)


def exponentiated(values: Floats, errors: Floats, low: Floats, high: Floats) -> tuple[Floats, ...]:
    """The standard error follows the estimate to its new scale, by the delta method."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.exp(values), np.exp(values) * errors, np.exp(low), np.exp(high)


def wald_tests(model: Model) -> tuple[Floats, Floats]:
    """Each coefficient's statistic and p-value; under quasi-likelihood from Student's t, as in R."""
    values, errors, _, _ = infer(model, model.estimate.coefficients(), "wald", 0.05)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = values / errors
    if model.spec.variance == "quasi":
        return statistic, 2 * special.stdtr(model.statistics.df_resid, -np.abs(statistic))
    return statistic, 2 * special.ndtr(-np.abs(statistic))


def profile_curve(model: Model, term: str, points: int, alpha: float) -> pd.DataFrame:
    """A coefficient's profile log-likelihood, to somewhat beyond its limits."""
    if not isinstance(points, int) or points < 3:
        raise DataError(f"points must be a whole number of 3 or more; got {points!r}.")
    check_size(64 * points, "The profile", "Give fewer points.")
    at, region = model.design.find_coefficient(term), model.region()
    name, linear = model.design.names[at], model.estimate.coefficients().take(np.array([at]))
    if (traced := trace_profile(region, model.estimate, linear, points, alpha)) is None:
        raise DataError(f"The data say nothing of {name!r}: its profile likelihood is flat.")
    frame = pd.DataFrame({"term": name, "value": traced[0], "log_likelihood_ratio": traced[1]})
    return described(frame, "profile", term=name, cutoff=-region.fall(alpha) / region.dispersion, alpha=alpha)
