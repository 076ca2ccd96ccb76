"""From a fit and starting points to the rates that those people meet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Ints
from poissonrate._core.band_names import shown
from poissonrate._core.messages import first_few
from poissonrate.curves.rates._deferred import DeferredRates, PathGrid
from poissonrate.curves.rates._grid import Caveats, RateFunction, RateGrid
from poissonrate.curves.rates._log_linear import LogLinear
from poissonrate.curves.rates._other_forms import Additive, ExcessRelative
from poissonrate.curves.rates._sources import FittedRates, Source
from poissonrate.curves.rates._stitched import next_start, stitch
from poissonrate.errors import DataError
from poissonrate.estimation._estimate import Linear
from poissonrate.followup._patterns import find_patterns
from poissonrate.formula._design import Term
from poissonrate.model._model import Model
from poissonrate.model._prediction import locate, needed_columns
from poissonrate.model.forms._population import reference_for, with_population
from poissonrate.model.hazards._curve_checks import check_denominator, curve_caveats
from poissonrate.model.hazards._paths import (
    Departures,
    cell_frame,
    cut_short,
    has_room,
    starting_points,
    trace_paths,
)
from poissonrate.model.hazards._request import CurveRequest
from poissonrate.model.history._clocks import clocks_of, speeds
from poissonrate.model.history._plan import Life
from poissonrate.model.smooths._groups import naming_groups
from poissonrate.study._coding import split_terms
from poissonrate.study._study import Scale
from poissonrate.study.time_terms._holding import within_piece

# Fewer paths than this are quickly followed to their ends.
FEWEST_DEFERRED = 500


def inputs(model: Model, scales: Mapping[str, Scale], part: str = "total") -> list[str]:
    """What a starting point must give."""
    reference = reference_for(model, part)
    keys = [*reference.covariates, *(s for s in reference.breaks if s not in scales)] if reference else []
    return list(dict.fromkeys([*_covariates(model, scales), *list(scales)[1:], *keys]))


def _covariates(model: Model, scales: Mapping[str, Scale]) -> list[str]:
    return [name for name in model.design.columns if not any(name in s.values for s in scales.values())]


def rate_source(model: Model, request: CurveRequest) -> Source:
    """The rates of a model whose baseline is among its coefficients."""
    frame, scales, along = request.frame, request.scales, request.along
    frozen, part = request.hold, request.part
    check_denominator(model, scales[along], along)
    if wrong := [
        name for name in frozen if name == along or name not in (*model.scales, *inputs(model, scales, part))
    ]:
        raise DataError(f"hold takes time scales other than {along!r}; got {first_few(wrong)}.")
    reference, used = reference_for(model, part), [along, *inputs(model, scales, part)]
    moving = [name for name in (*scales, *(reference.breaks if reference else ())) if name in used]
    advancing = [name for name in moving if name not in clocks_of(scales)]
    life = Life(request.plan, model.scales, used, along, advancing, frozen)
    (start, first), *later = life.stages(frame, shown(starting_points(frame, along, scales[along])))
    model = naming_groups(model, pd.concat([first, *(rows for _, rows in later)]) if later else first)
    people = _Unchanging.of(model, replace(request, frame=first))
    if not later:
        return people.source()
    starts, grids = [start], [people.grid()]
    for moment, rows in later:
        moment = next_start(
            grids, starts, moment, has_room(rows, scales, speeds(rows, scales, frozen), frozen)
        )
        if (reached := np.isfinite(moment)).any():
            # Those who do not get this far borrow the stage of another, and have no time in it.
            rows = rows.iloc[np.where(reached, np.arange(len(rows)), reached.argmax())]
            starts, grids = (
                [*starts, moment],
                [*grids, _Unchanging.of(model, replace(request, frame=rows)).grid()],
            )
    return FittedRates(stitch(grids, starts))


@dataclass(frozen=True, eq=False)
class _Unchanging:
    """People whose covariates stay as they are. `by_row` and `dose` are their parts of the predictors."""

    model: Model
    request: CurveRequest
    departures: Departures
    timed: Sequence[str]
    cell_terms: Sequence[Term]
    by_row: Linear
    dose: Linear | None
    caveats: Caveats

    @classmethod
    def of(cls, model: Model, request: CurveRequest) -> "_Unchanging":
        frame, scales, fitted, form = request.frame, request.scales, model.as_fitted, model.form
        pace = speeds(frame, scales, request.hold)
        timed = [*(name for scale in scales.values() for name in scale.values), *map(within_piece, scales)]
        row_terms, cell_terms = split_terms(fitted.design, timed)
        given = needed_columns(frame, inputs(model, scales, request.part))
        joined = given[
            [n for n in _covariates(model, scales) if any(n in term.columns for term in cell_terms)]
        ]
        departures = Departures.of(frame, joined, scales, pace)
        by_row = locate(fitted, form.main_terms(row_terms), given)[0]
        dose = locate(fitted, form.err_terms(row_terms), given)[0] if form.err else None
        caveats = curve_caveats(model, frame, scales, departures.starts, request.hold, pace)
        return cls(model, request, departures, timed, cell_terms, by_row, dose, caveats)

    def grid(self) -> RateGrid:
        request, own = self.request, self.lay_out(np.inf).by_row()
        return with_population(
            own, self.model, request.frame, self.departures.starts, request.hold, request.part
        )

    def source(self) -> Source:
        """The paths of a large population are left until a question says how far they are needed."""
        model, request, departures = self.model, self.request, self.departures
        first, horizon = departures.starts[request.along], request.scales[request.along].horizon
        many = request.averaged and len(departures.example) >= FEWEST_DEFERRED
        simple = not model.held and reference_for(model, request.part) is None
        if not (many and simple and horizon is not None and horizon > first.min()):
            return FittedRates(self.grid())
        # What is wrong with a row is still refused now.
        joined = departures.joined
        joined = joined.iloc[find_patterns((joined[name] for name in joined), len(joined))[1]]
        bands = dict.fromkeys(request.scales, np.zeros(len(joined), dtype=np.int64))
        locate(model, self.cell_terms, cell_frame(joined, request.scales, bands, {}), self.timed)
        last = departures.ends(request.scales, request.hold)
        return DeferredRates(self.lay_out, first, last, horizon, model.parameters, self.caveats)

    def lay_out(self, until: float) -> PathGrid:
        """The model's own rates, up to `until` at least."""
        model, request, departures = self.model, self.request, self.departures
        fitted, form, working, path = model.as_fitted, model.form, model.estimate.working, departures.by_row
        held = [variable for variable in model.design.variables if variable.label in model.held]
        scales = request.scales if np.isinf(until) else cut_short(request.scales, until)
        breaks, cell, cells = trace_paths(departures, scales, request.hold, held)
        by_cell, undefined = locate(fitted, form.main_terms(self.cell_terms), cells, self.timed)
        zero, unknown = _limits(model, self.by_row, by_cell, cell, departures.path)
        offset = -np.log(model.denominator.per) * (form.role != "ratio")
        main = LogLinear(working(self.by_row), working(by_cell), cell, offset, path)
        rates: RateFunction = main
        if form.link == "identity":
            rates = Additive(replace(main, offset=0.0), 1 / model.denominator.per)
            unknown = unknown | _negative(model, rates.predictor, 0)
        elif self.dose is not None:
            dose, missing = locate(fitted, form.err_terms(self.cell_terms), cells, self.timed)
            rates = ExcessRelative(main, LogLinear(working(self.dose), working(dose), cell, path=path))
            unknown, undefined = unknown | _negative(model, rates.dose, 1), undefined | missing
        if undefined.any():
            unknown = unknown | undefined[cell][path]
        labels, horizon = pd.DataFrame(index=range(len(main))), scales[request.along].horizon
        grid = RateGrid(
            labels, request.along, breaks, model.parameters, rates, zero & ~unknown, unknown, horizon
        )
        return PathGrid(replace(grid, caveats=self.caveats), path)


def _negative(model: Model, predictor: LogLinear, constant: float) -> Bools:
    """Where a linear factor of the rate would be negative, the model says nothing."""
    rows, bands = np.arange(len(predictor)), np.arange(predictor.cell.shape[1])[None]
    return constant + predictor.linear(model.estimate.point[None], rows, bands)[0] < 0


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
