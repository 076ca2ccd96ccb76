"""From a fit and starting points to the rates that people meet as all their time scales advance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints, as_floats
from poissonrate._core.frames import as_names, column, numbers, plain
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate.curves._hazard import Hazard
from poissonrate.curves.rates._grid import RateGrid
from poissonrate.curves.rates._log_linear import LogLinear
from poissonrate.errors import DataError
from poissonrate.estimation._estimate import Linear
from poissonrate.followup._bands import Grid
from poissonrate.followup._paths import follow_paths
from poissonrate.followup._patterns import find_patterns
from poissonrate.followup._reading import POSITION_TOLERANCE
from poissonrate.model._curve_checks import check_denominator, refuse_ratios
from poissonrate.model._curve_scales import choose_along, curve_scales, scales_in_use
from poissonrate.model._model import Model
from poissonrate.model._prediction import labels_of, locate, needed_columns, read_newdata, scale_values
from poissonrate.study._coding import split_terms
from poissonrate.study._study import Scale
from poissonrate.study._tabulation import with_times


def hazards(models: Sequence[Model], newdata: Any, along: str | None, breaks: Any, hold: Any) -> list[Hazard]:
    """A hazard for each model, from the same starting points."""
    refuse_ratios(models)
    frame, along = read_newdata(newdata), choose_along(models[0], along, breaks)
    if _are_records(models[0], frame) and models[0].spec.raw_columns[0] == along:
        # In the records themselves this column is the exit, and not a starting point.
        frame = frame.drop(columns=along, errors="ignore")
    scales = [curve_scales(model, along, breaks) for model in models]
    used = [name for name in (along, *_all_inputs(models, scales)) if name in frame.columns]
    unused = [name for name in frame.columns if name not in used]
    if along not in used and (
        slips := [name for name in unused if str(name).strip().casefold() == along.casefold()]
    ):
        raise DataError(f"newdata gives {slips[0]!r}, which the model does not use. Did you mean {along!r}?")
    grids = [rate_grid(m, frame, labels_of(frame), own, hold) for m, own in zip(models, scales, strict=True)]
    if (
        len(frame) > 1
        and unused
        and not _are_records(models[0], frame)
        and (frame[used].nunique() == 1).all()
    ):
        warn(f"The model does not use {first_few(unused)}, so the curves of newdata's rows are all the same.")
    return [Hazard._from_grid(grid) for grid in grids]


def _are_records(model: Model, frame: pd.DataFrame) -> bool:
    return bool(model.spec.raw_columns) and model.spec.raw_columns[1] in frame.columns


def _all_inputs(models: Sequence[Model], scales: Sequence[Mapping[str, Scale]]) -> list[str]:
    return list(dict.fromkeys(name for m, s in zip(models, scales, strict=True) for name in _inputs(m, s)))


def standardize(
    models: Sequence[Model], over: Any, at: Any, along: str | None, weights: Any, breaks: Any, hold: Any
) -> list[Hazard]:
    """A hazard for each model, all averaged over the same distinct members of the population."""
    refuse_ratios(models)
    population, settings = read_newdata(over, "over"), read_newdata(at, "at")
    along = choose_along(models[0], along, breaks)
    scales = [curve_scales(model, along, breaks) for model in models]
    needed = _all_inputs(models, scales)
    own_starts = (
        along in population.columns and along not in settings.columns and models[0].spec.kind != "table"
    )
    if own_starts and not _are_records(models[0], population):
        warn(f"Averaged curves share one start, so over's {along!r} plays no part. Give the start in at.")
    if stray := [name for name in settings.columns if name not in (*needed, along)]:
        raise DataError(f"at gives {stray[0]!r}, which the model does not use. {suggest(stray[0], needed)}")
    members = needed_columns(population, [name for name in needed if name not in settings.columns], "over")
    pattern, example = find_patterns((members[name] for name in members), len(members))
    shares = np.bincount(pattern, _read_shares(population, weights))
    members, shares = members.iloc[example[shares > 0]], shares[shares > 0] / shares.sum()
    crossed = members.iloc[np.tile(np.arange(len(members)), len(settings))]
    fixed = settings.iloc[np.repeat(np.arange(len(settings)), len(members))].set_axis(crossed.index)
    frame, labels = pd.concat([crossed, fixed], axis=1), labels_of(settings)
    unlabelled = pd.DataFrame(index=pd.RangeIndex(len(frame)))
    return [
        Hazard._standardized(rate_grid(model, frame, unlabelled, own, hold), labels, shares)
        for model, own in zip(models, scales, strict=True)
    ]


def _inputs(model: Model, scales: Mapping[str, Scale]) -> list[str]:
    """What a starting point must give."""
    return [*_covariates(model, scales), *list(scales)[1:]]


def _read_shares(population: pd.DataFrame, weights: Any) -> Floats:
    if weights is None:
        return np.ones(len(population))
    given = numbers(column(population, weights, "weights"), weights) if isinstance(weights, str) else weights
    shares = as_floats(given, "weights")
    if shares.shape != (len(population),) or (shares < 0).any() or not 0 < shares.sum() < np.inf:
        raise DataError(
            f"weights must be {len(population):,} numbers, one per row of over: none negative, not all 0."
        )
    return shares


def _covariates(model: Model, scales: Mapping[str, Scale]) -> list[str]:
    return [name for name in model.design.columns if not any(name in s.values for s in scales.values())]


def rate_grid(
    model: Model, frame: pd.DataFrame, labels: pd.DataFrame, scales: Mapping[str, Scale], hold: Any
) -> RateGrid:
    along, held = next(iter(scales)), as_names(hold)
    check_denominator(model, scales[along], along)
    if wrong := [
        name for name in held if name == along or name not in (*model.scales, *model.design.columns)
    ]:
        raise DataError(f"hold takes time scales other than {along!r}; got {first_few(wrong)}.")
    time_columns = [name for scale in scales.values() for name in scale.values]
    row_terms, cell_terms = split_terms(model.design, time_columns)
    given = needed_columns(frame, _inputs(model, scales))
    starts = {name: _starting_points(frame, name, scale) for name, scale in scales.items()}
    joined = given[[n for n in _covariates(model, scales) if any(n in term.columns for term in cell_terms)]]
    # Rows that start together and agree on what interacts with time share one path through the cells.
    path, example = find_patterns([*starts.values(), *(joined[name] for name in joined)], len(frame))
    grid = Grid({name: scale.breaks for name, scale in scales.items()})
    breaks, cell = follow_paths(
        {name: start[example] for name, start in starts.items()},
        grid,
        held,
        len(frame) if len(example) > 1 else 1,
    )
    group, groups = find_patterns((joined[name].iloc[example] for name in joined), len(example))
    index, pairs = pd.factorize((group[:, None] * grid.size + cell).ravel())
    times = {
        name: plain(pd.Series(values, dtype=object)).array.take(band)
        for scale, band in zip(scales.values(), grid.bands(pairs % grid.size).values(), strict=True)
        for name, values in scale.values.items()
    }
    cells = joined.iloc[example[groups[pairs // grid.size]]]
    by_cell, undefined = locate(
        model, cell_terms, with_times(cells, times).set_axis(cells.index), time_columns
    )
    by_row = locate(model, row_terms, given)[0]
    index, spread = index.reshape(cell.shape), path if len(example) > 1 else path[:1]
    zero, unknown = _limits(model, by_row, by_cell, index, path)
    row_design, cell_design = model.estimate.working(by_row), model.estimate.working(by_cell)
    unknown = unknown | undefined[index[spread]]
    return RateGrid(
        labels,
        along,
        breaks[spread],
        model.parameters,
        LogLinear(row_design, cell_design, index[spread], -np.log(model.denominator.per)),
        zero & ~unknown,
        unknown,
        scales[along].horizon,
        model.spec.kind == "fine-gray",
        *_hints(model, frame, scales, held),
    )


def _hints(
    model: Model, frame: pd.DataFrame, scales: Mapping[str, Scale], held: Sequence[str]
) -> tuple[str, str]:
    """The grid's `start_caution` and `end_hint`."""
    along, scale = next(iter(scales.items()))
    advancing, caution, hint = first_few(name for name in list(scales)[1:] if name not in held), "", ""
    if along not in frame.columns and along in scales_in_use(model) and scale.earliest and scale.horizon:
        first = scale.breaks[0]
        if scale.earliest >= max(scale.breaks[1], first + (scale.horizon - first) / 20):
            caution = (
                f"The curve starts at the first break, {along} = {first:g}, but nobody is followed before "
                f"{scale.earliest:.6g}. Give {along!r} in newdata to start later."
            )
    if advancing:
        hint = f" The curve ends as soon as {advancing} runs out of breaks too; hold= keeps a scale still."
    if advancing and caution:
        # start= would not help, for the other scales have been advancing since the first break.
        warn(f"{caution} The value of {advancing} holds at that start.")
    return "" if advancing else caution, hint


def _starting_points(frame: pd.DataFrame, name: str, scale: Scale) -> Floats:
    low, high = scale.breaks[[0, -1]]
    if name not in frame.columns:
        if np.isinf(low):
            raise DataError(
                f"The first break of {name!r} is infinite, so give its starting value in newdata."
            )
        return np.full(len(frame), low)
    start = scale_values(column(frame, name), name)
    if (
        outside := ~((start >= low - POSITION_TOLERANCE * abs(low)) & (start <= high) & np.isfinite(start))
    ).any():
        raise DataError(
            f"{name!r} starts at {first_few(start[outside])} in {name_rows(frame.index[outside])}, outside "
            f"its breaks, {low:g} to {high:g}. Give a starting point within them."
        )
    return start


def _limits(model: Model, by_row: Linear, by_cell: Linear, index: Ints, path: Ints) -> tuple[Bools, Bools]:
    """Which rates are 0 and which the data leave open, worked out once for rows that are alike."""
    if not by_row.excess.shape[1]:
        nowhere = np.zeros((1, index.shape[1]), dtype=bool)
        return nowhere, nowhere
    kind, example = find_patterns([path, *by_row.excess.T], len(path))
    by_row, by_cell = (Linear(x.free[:, :0], x.excess, x.size) for x in (by_row.take(example), by_cell))
    excess = (by_row.plus(by_cell.take(cells)).real_excess for cells in index[path[example]].T)
    limits = np.column_stack([model.estimate.limits(part) for part in excess])[
        kind if len(example) > 1 else [0]
    ]
    return limits == -np.inf, ~(limits <= 0)
