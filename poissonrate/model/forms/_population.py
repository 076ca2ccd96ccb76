"""Curves of a fit with reference rates, which change along a path at breaks of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats
from poissonrate._core.frames import column
from poissonrate._core.messages import check_choice
from poissonrate.curves.rates._grid import Caveats, RateGrid
from poissonrate.curves.rates._indexing import along
from poissonrate.curves.rates._other_forms import Rebanded
from poissonrate.errors import DataError, UnavailableError
from poissonrate.model._model import Model
from poissonrate.model._prediction import needed_columns, scale_values
from poissonrate.reference._lookup import Reference
from poissonrate.reference._paths import follow


def reference_for(model: Model, part: str) -> Reference | None:
    """The reference rates that this part of a curve needs."""
    form = model.form
    check_choice(part, "part", ("total", "excess", "population"))
    if part != "total" and form.role != "excess":
        raise DataError(f'part="{part}" is for a fit with excess=True.')
    if form.role is None or part == "excess":
        return None
    if form.reference is None:
        net = ' part="excess" gives net survival.' * (form.role == "excess")
        raise UnavailableError(
            f"The column {form.column!r} holds expected events, which do not say what rates a new person "
            f"would meet.{net} For a risk, fit with expected=pr.ReferenceRates(...)."
        )
    return form.reference


def with_population(
    grid: RateGrid,
    model: Model,
    frame: pd.DataFrame,
    starts: Mapping[str, Floats],
    frozen: Sequence[str],
    part: str,
) -> RateGrid:
    """Past the fit's last break its last rate carries on, if asked, while the population goes on ageing."""
    if (reference := reference_for(model, part)) is None:
        return grid
    needed = [name for name in (*reference.covariates, *reference.breaks) if name not in starts]
    given = needed_columns(frame, list(dict.fromkeys([*needed, *reference.covariates])))
    starts = {**starts, **{s: scale_values(column(given, s), s) for s in reference.breaks if s not in starts}}
    theirs, known = follow(reference, given, starts, frozen)
    own = np.broadcast_to(grid.breaks, (len(theirs), grid.breaks.shape[1]))
    both = np.hstack([own, theirs[:, 1:]])
    order = np.argsort(both, axis=1, kind="stable")
    breaks = np.minimum(np.take_along_axis(both, order, axis=1), theirs[:, -1:])
    last = (own < own[:, -1:]).sum(axis=1, keepdims=True) - 1
    band = np.minimum(np.cumsum(order < own.shape[1], axis=1)[:, :-1] - 1, last)
    rates = along(known, np.cumsum(order >= own.shape[1], axis=1)[:, :-1].clip(0, known.shape[1] - 1))
    zero, unknown = along(grid.zero, band), along(grid.unknown, band)
    grid = replace(grid, breaks=breaks, zero=zero, unknown=unknown, end=own[:, -1])
    if model.form.role == "ratio":
        return replace(grid, rates=Rebanded(grid.rates, band, rates))
    if part == "total":
        return replace(grid, rates=Rebanded(grid.rates, band), added=rates)
    nowhere = np.zeros_like(zero)
    return replace(
        grid,
        rates=Rebanded(grid.rates, band, 0 * rates),
        added=rates,
        zero=nowhere,
        unknown=nowhere,
        end=None,
        caveats=Caveats(),
    )
