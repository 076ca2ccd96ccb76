"""Profiled rates written out as coefficients, which gives an ordinary model of them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import linalg

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate.estimation._estimate import Estimate
from poissonrate.formula._design import Design
from poissonrate.model._model import Model
from poissonrate.model.profiled._model import ProfiledModel


def with_intercepts(model: ProfiledModel, sets: Ints, offset: Floats | float = 0.0) -> Estimate:
    """The log rates at x = 0 of `sets`, plus `offset`, come before the model's coefficients.

    A set numbered -1 has no events, and so a rate of 0.
    """
    old, live = model.estimate, sets >= 0
    rates, group = model.rates.take(sets[live]), np.full(len(model.rates.log_rate), -1)
    group[sets[live]] = np.arange(live.sum())
    free, own, count = len(old.point), np.eye(len(sets)), len(old.aliased)

    def stacked(by_set: Floats, by_coefficient: Floats) -> Floats:
        return np.vstack([own[:, live] @ -by_set, by_coefficient])

    def alone(chosen: Bools) -> Floats:
        return np.vstack([own[:, chosen], np.zeros((count, int(chosen.sum())))])

    boundary, aliasing = np.split(rates.centre.real_excess, [old.boundary], axis=1)
    to_coefficients = [
        stacked(rates.centre.free, old.to_coefficients[:, :free]),
        alone(live),
        stacked(boundary, old.to_coefficients[:, free:]),
        alone(~live),
    ]
    return Estimate(
        np.hstack(to_coefficients),
        np.append(np.zeros(len(sets), dtype=bool), old.aliased),
        stacked(aliasing, old.aliasing),
        np.hstack([old.cone, np.zeros((len(old.cone), int((~live).sum())))]),
        np.append(old.point, rates.log_rate + np.broadcast_to(offset, len(sets))[live]),
        model.joint_covariance(group, np.ones(len(group)))
        if live.any()
        else linalg.block_diag(old.covariance),
    )


def as_ordinary(model: ProfiledModel, design: Design, estimate: Estimate, **changes: Any) -> Model:
    """Without the maximum, whose parameters are not these."""
    own = {field.name: getattr(model, field.name) for field in fields(Model)}
    return replace(Model(**own), design=design, estimate=estimate, maximum=None, **changes)
