"""Small hand-built fits and grids, so that the converters are tested apart from the model."""

import uuid
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate._core.newton import Expansion, maximise
from poissonrate._core.region import Region
from poissonrate.curves.integrals._people import People
from poissonrate.curves.integrals._roster import Roster
from poissonrate.curves.rates._grid import Parameters, RateGrid
from poissonrate.curves.rates._log_linear import LogLinear
from poissonrate.curves.rates._sources import FittedRates


@dataclass(frozen=True)
class Table:
    design: np.ndarray
    events: np.ndarray
    person_time: np.ndarray

    def value_and_score(self, point):
        return self.expand(point)[:2]

    def expand(self, point):
        with np.errstate(all="ignore"):
            log_rate = self.design @ point
            expected = self.person_time * np.exp(log_rate)
            return Expansion(
                float(self.events @ log_rate - expected.sum()),
                self.design.T @ (self.events - expected),
                self.design.T @ (expected[:, None] * self.design),
            )


class Toy:
    @staticmethod
    def fit(design, events, person_time, *, recession=(), dispersion=1.0):
        """A Poisson fit. The last len(recession) columns are boundary parameters."""
        full = Table(*(np.asarray(part, dtype=float) for part in (design, events, person_time)))
        free = full.design.shape[1] - len(recession)
        kept = ~full.design[:, free:].any(1)
        limit = Table(full.design[kept, :free], full.events[kept], full.person_time[kept])
        estimate, top = maximise(limit, np.zeros(free))
        region = Region(limit, estimate, full, np.asarray(recession, dtype=float), dispersion)
        covariance = dispersion * np.linalg.inv(top.information)
        return Parameters(uuid.uuid4().hex, estimate, covariance, lambda: region)

    @staticmethod
    def grid(parameters, breaks, rows, cells, *, cell=None, unknown=None, labels=None, scale="time"):
        rows, cells = np.asarray(rows, dtype=float), np.asarray(cells, dtype=float)
        cell = np.arange(len(cells))[None] if cell is None else np.asarray(cell)
        free = len(parameters.estimate)
        zero = (rows[:, None, free:] + cells[:, free:][cell]).any(2)
        unknown = np.zeros(cell.shape, dtype=bool) if unknown is None else np.atleast_2d(unknown).astype(bool)
        breaks = np.atleast_2d(np.asarray(breaks, dtype=float))
        return RateGrid(
            pd.DataFrame(labels), scale, breaks, parameters, LogLinear(rows, cells, cell), zero, unknown
        )

    @staticmethod
    def standardized(grid, labels, weights):
        """One mixture per row of `labels`, each of ``len(weights)`` consecutive rows of the grid."""
        rows = pd.RangeIndex(len(weights))
        people = People(rows.to_frame(name="member"), rows.to_numpy(), np.asarray(weights), rows)
        return pr.Hazard._from_source(FittedRates(grid), Roster.of(labels), grid.scale, people)

    @classmethod
    def random_grid(cls, seed, rows=4, *, ragged=False, end=10.0):
        """Rates near 0.1 on five bands from 0 to `end`; if `ragged`, each row has its own, with padding."""
        rng = np.random.default_rng(seed)
        design = np.column_stack([np.ones(30), rng.normal(0, 0.5, (30, 3))])
        parameters = cls.fit(design, rng.poisson(3, 30), np.full(30, 30))
        shifted = replace(parameters, estimate=parameters.estimate + np.array([0, 0.7, -0.6, 0.5]))
        count = rows if ragged else 1
        inner = np.sort(rng.uniform(0, 9, (count, 4)).round(0 if ragged else 2), axis=1)
        breaks = np.column_stack([np.zeros(count), inner, np.full(count, end)])
        row_design = np.column_stack([np.ones(rows), rng.normal(0, 0.7, (rows, 3))])
        cells = rng.normal(0, 0.7, (7, 4)) * [0, 1, 1, 1]
        return cls.grid(shifted, breaks, row_design, cells, cell=rng.integers(0, 7, (count, 5)))


@pytest.fixture(scope="session")
def toy():
    return Toy
