"""The table of a fit's smooths. It carries the curve of each for its plot, as plain lists."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from poissonrate._core.arrays import Floats, Ints
from poissonrate._core.intervals import check_alpha, wald_limits
from poissonrate._core.matrices import Matrix
from poissonrate._core.results import described
from poissonrate.estimation._estimate import Linear
from poissonrate.formula.smooths._smooth import Smooth
from poissonrate.model._model import Model
from poissonrate.model.smooths._summary import SmoothFacts, pieces_of

POINTS, SIDE, GROUPS = 101, 41, 200


def smooth_table(model: Model, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    rows = [asdict(fact) | {"sp": _weights(fact.sp)} for fact in model.smooths]
    panels = {}
    for (term, smooth, _, piece), fact in zip(pieces_of(model.design), model.smooths, strict=True):
        at = np.array(model.design.positions[term])[piece.columns]
        draw = _groups if smooth.is_random else {1: _curve, 2: _surface}.get(len(smooth.bs))
        if draw:
            panels[fact.term] = _names(model, smooth) | draw(model, smooth, at, alpha)
    frame = pd.DataFrame(rows, columns=[part.name for part in fields(SmoothFacts)])
    return described(frame, "smooths", quantity=model.ratio, alpha=alpha, panels=panels)


def _weights(weights: list[float]) -> float | tuple[float, ...]:
    """To the digits that the search settles."""
    short = tuple(float(f"{weight:.5g}") for weight in weights)
    return short[0] if len(short) == 1 else short


def _names(model: Model, smooth: Smooth) -> dict[str, Any]:
    """The covariates' names, their places among the time scales, and any number in `by`."""
    names = list(smooth.written)
    scales = [list(model.scales).index(name) if name in model.scales else None for name in names]
    own = len(smooth.bs)
    return {
        "names": names[:own],
        "scales": scales[:own],
        "per": names[-1] if smooth.has_by and not smooth.levels else None,
    }


def _limits(model: Model, linear: Linear, alpha: float) -> Floats:
    """Estimates and limits, in rows."""
    values, errors = model.estimate.values(linear), model.estimate.std_errors(linear)
    return np.array([values, *wald_limits(values, errors, alpha)])


def _plain(values: Floats) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _curve(model: Model, smooth: Smooth, at: Ints, alpha: float) -> dict[str, Any]:
    """Where other terms hold the curve's level or its line as well, it is what remains without that."""
    x = np.linspace(smooth.ranges[0][0], smooth.ranges[0][1], POINTS)
    basis, tied, less = smooth.basis([x]), model.estimate.aliasing[at].any(axis=1), None
    for degree, name in enumerate(("its average", "its straight line") if tied.any() else ()):
        trend = np.linalg.qr(np.vander(np.linspace(-1, 1, POINTS), degree + 1))[0]
        rest = basis - trend @ (trend.T @ basis)
        if np.abs(rest[:, tied]).max() < 1e-6 * np.abs(basis[:, tied]).max():
            basis, less = rest * ~tied, name
            break
    values = _limits(model, model.estimate.locate(Matrix(basis), at), alpha)
    return {"shape": "curve", "at": [x.tolist()], "values": _plain(values), "less": less}


def _surface(model: Model, smooth: Smooth, at: Ints, alpha: float) -> dict[str, Any]:
    sides = [np.linspace(low, high, SIDE) for low, high in smooth.ranges]
    grid = [part.ravel() for part in np.meshgrid(*sides, indexing="ij")]
    values = model.estimate.values(model.estimate.locate(Matrix(smooth.basis(grid)), at))
    values[(smooth.reach(grid) > np.array(smooth.outline) + 0.02).any(axis=1)] = np.nan
    return {
        "shape": "surface",
        "at": [side.tolist() for side in sides],
        "values": _plain(values.reshape(SIDE, SIDE)),
    }


def _groups(model: Model, smooth: Smooth, at: Ints, alpha: float) -> dict[str, Any]:
    """In order of effect, and evenly thinned."""
    many = len(smooth.groups)
    design = sparse.csr_array(
        np.arange(1.0, many + 1)[:, None] if smooth.eliminated else sparse.identity(many)
    )
    values = _limits(model, model.estimate.locate(Matrix(np.zeros((many, 0)), design), at), alpha)
    ranks = np.linspace(0, many - 1, min(many, GROUPS)).round().astype(np.int64)
    return {
        "shape": "groups",
        "at": [(ranks + 1).tolist()],
        "values": _plain(values[:, np.argsort(values[0])[ranks]]),
    }
