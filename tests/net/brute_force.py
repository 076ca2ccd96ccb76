"""The answers, from rows split in plain Python and Newton's method. Nothing here uses the package."""

from bisect import bisect_left
from itertools import pairwise, product
from math import prod

import numpy as np
import pandas as pd

from .analyses import BREAKS, PROFILES, TIMES, VARIABLES

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
# Short stretches near 0, where the logarithm of time bends most.
NEAR_ZERO = [0.1, 0.5]


class UndeterminedError(Exception):
    """The draw has an aliased column or too few events for some coefficient."""


def stretches(person, start, stop, more=()):
    cuts = {*BREAKS["time"], *(age + person["born"] for age in BREAKS["age"]), person["onset"], *more}
    inside = {round(cut, 12) for cut in cuts if start + 1e-9 < cut < stop - 1e-9}
    return list(pairwise([start, *sorted(inside), stop]))


def moment(person, time):
    return {**person, "time": time, "age": time - person["born"]}


def band_of(at, scale):
    k = bisect_left(BREAKS[scale], at[scale])
    return BREAKS[scale][k - 1], BREAKS[scale][k]


def design_row(analysis, at):
    """By (term, position within it), with the first variable of an interaction changing fastest."""
    middle = {} if analysis.continuous else {scale: sum(band_of(at, scale)) / 2 for scale in BREAKS}
    values = {k: VARIABLES[k].columns(at | middle if VARIABLES[k].smooth else at) for k in analysis.keys}
    row = {"Intercept": 1.0}
    for term in analysis.terms:
        for positions in product(*(range(len(values[key])) for key in term)):
            row[term, positions] = prod(values[key][k] for key, k in zip(term, positions, strict=True))
    return row


def pieces(analysis, person, start, stop):
    """Moments, each with the time that it stands for."""
    if not analysis.continuous:
        return [(moment(person, (a + b) / 2), b - a) for a, b in stretches(person, start, stop)]
    return [
        (moment(person, (a + b + node * (b - a)) / 2), weight * (b - a) / 2)
        for a, b in stretches(person, start, stop, NEAR_ZERO)
        for node, weight in zip(NODES, WEIGHTS, strict=True)
    ]


def split_rows(analysis):
    rows = []
    for person in analysis.people.to_dict("records"):
        own = pieces(analysis, person, person["entry"], person["exit"])
        if analysis.continuous:
            own.append((moment(person, person["exit"] - 1e-10), 0.0))
        rows += [{**at, "y": y, "status": "alive"} for at, y in own]
        rows[-1]["status"] = person["status"]
    return rows


def newton(x, events, y, w):
    """The maximum of Σ w·(d·x'β − y·exp(x'β)), and the inverse of the information."""
    if np.linalg.matrix_rank(x[events > 0]) < x.shape[1]:
        raise UndeterminedError
    beta = np.append(np.log((w @ events) / (w @ y)), np.zeros(x.shape[1] - 1))
    for _ in range(60):
        mu = y * np.exp(x @ beta)
        inverse = np.linalg.inv(x.T @ (x * (w * mu)[:, None]))
        step = inverse @ (x.T @ (w * (events - mu)))
        beta = beta + step / max(1, np.abs(x @ step).max())
        if np.abs(x @ step).max() < 1e-11:
            return beta, inverse
    raise UndeterminedError


def estimate(analysis, rows):
    """The coefficients' keys, values by cause and joint covariance, and each cause's log-likelihood."""
    design, table = [design_row(analysis, row) for row in rows], pd.DataFrame(rows)
    x, y = np.array([list(row.values()) for row in design]), table.y.to_numpy()
    w = table.w.to_numpy(float) if analysis.weighted else np.ones(len(y))
    groups = table.family if analysis.variance == "cluster" else table.id
    size = x.shape[1]
    betas, influences, llf, covariance = [], [], [], np.zeros([size * len(analysis.causes)] * 2)
    for k, cause in enumerate(analysis.causes):
        events = (table.status == cause).to_numpy(float)
        beta, inverse = newton(x, events, y, w)
        mu = y * np.exp(x @ beta)
        betas.append(beta)
        llf.append(w @ (events * (x @ beta) - mu))
        covariance[k * size : (k + 1) * size, k * size : (k + 1) * size] = inverse
        influences.append(pd.DataFrame(x * (w * (events - mu))[:, None]).groupby(groups).sum() @ inverse)
    if analysis.variance != "model":
        covariance = np.hstack(influences).T @ np.hstack(influences)
    return list(design[0]), np.array(betas), covariance, llf


def with_error(function, betas, covariance):
    """By the delta method, with the derivative taken by a complex step."""
    steps = np.eye(betas.size).reshape(-1, *betas.shape)
    gradient = np.array([function(betas + 1e-30j * step).imag / 1e-30 for step in steps])
    return function(betas), np.sqrt(gradient @ covariance @ gradient)


def incidence(x, y, causes, wanted):
    """The probability of cause `wanted`, if only `causes` act."""

    def function(betas):
        hazards = np.exp(betas @ x.T) * y
        total = hazards[causes].sum(axis=0)
        return (np.exp(total - total.cumsum()) * (1 - np.exp(-total)) * hazards[wanted] / total).sum()

    return function


def answers(analysis, rows):
    """Each result's estimate and standard error, by name."""
    keys, betas, covariance, llf = estimate(analysis, rows)
    errors, found = np.sqrt(np.diag(covariance)).reshape(betas.shape), {}
    every = list(range(len(betas)))
    for k, cause in enumerate(analysis.causes):
        found |= {("coefficient", cause, key): (betas[k, j], errors[k, j]) for j, key in enumerate(keys)}
        if not analysis.continuous:
            found["llf", cause] = llf[k], 0
    for (number, profile), time in product(enumerate(PROFILES), TIMES):
        path = pieces(analysis, {**profile, "born": -profile["age"]}, 0, time)
        x, y = np.array([list(design_row(analysis, at).values()) for at, _ in path]), [y for _, y in path]
        for k, cause in enumerate(analysis.causes):
            found["risk", cause, number, time] = with_error(incidence(x, y, [k], k), betas, covariance)
            if len(every) > 1:
                function = incidence(x, y, every, k)
                found["incidence", cause, number, time] = with_error(function, betas, covariance)
    return found
