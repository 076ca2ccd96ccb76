"""Rates whose logarithm is not linear in the parameters, made of the same designs as those that are."""

from dataclasses import dataclass

import numpy as np

from poissonrate._core.arrays import Floats, Ints
from poissonrate.curves.rates._grid import Gradient, RateFunction
from poissonrate.curves.rates._indexing import along, pick
from poissonrate.curves.rates._log_linear import LogLinear


@dataclass(frozen=True, eq=False)
class Additive:
    """λ = `scale` · xβ. Parameters that would make a rate negative, as a random draw may, make it 0."""

    predictor: LogLinear
    scale: float

    def __len__(self) -> int:
        return len(self.predictor)

    def evaluate(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Gradient]:
        value, row, cell = self.predictor.linear(point, rows, band)
        return self.scale * value.clip(0), Gradient(self.scale * (value > 0), row, cell)


@dataclass(frozen=True, eq=False)
class ExcessRelative:
    """λ = exp(xβ) · (1 + zγ), and 0 where that would be negative."""

    baseline: LogLinear
    dose: LogLinear

    def __len__(self) -> int:
        return len(self.baseline)

    def evaluate(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Gradient]:
        baseline, gradient = self.baseline.evaluate(point, rows, band)
        excess, row, cell = self.dose.linear(point, rows, band)
        factor = (1 + excess).clip(0)
        whole = factor[..., None] * gradient.unscaled() + (factor > 0)[..., None] * (row[:, None] + cell)
        return baseline * factor, Gradient(baseline, 0 * row[:1], whole)


@dataclass(frozen=True, eq=False)
class Rebanded:
    """Other rates on finer bands, times known factors. `band` and `times` are (n | 1, B)."""

    rates: RateFunction
    band: Ints
    times: Floats | None = None

    def __len__(self) -> int:
        return len(self.rates)

    def evaluate(self, point: Floats, rows: Ints, band: Ints) -> tuple[Floats, Gradient]:
        rates, gradient = self.rates.evaluate(point, rows, along(pick(self.band, rows), band))
        times = np.ones(1) if self.times is None else along(pick(self.times, rows), band)
        return rates * times, gradient._replace(factor=gradient.factor * times)
