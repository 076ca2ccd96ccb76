"""The coarse table keeps all the events and person-time, and about the same likelihood."""

import numpy as np
import pytest

from poissonrate._core.matrices import Matrix, from_entries
from poissonrate.estimation.additive import _coarsening
from poissonrate.estimation.additive._listing import list_rows
from poissonrate.study._blocks import Block, Blocks


def block(seed, units=1500, cells=6):
    """The first five units are a group of their own."""
    draw = np.random.default_rng(seed)
    unit, cell = np.nonzero(draw.random((units, cells)) < 0.7)
    x, rare = draw.normal(size=units), (np.arange(units) < 5) * 20.0
    ended = np.flatnonzero(draw.random(len(unit)) < 0.3)
    return Block(
        Matrix(np.column_stack([np.ones(units), x, rare * x])),
        Matrix(np.linspace(-1, 1, cells)[:, None]),
        from_entries(unit, cell, draw.random(len(unit)), (units, cells)),
        unit[ended],
        cell[ended],
        draw.integers(1, 3, len(ended)) * 1.0,
        draw.normal(0, 0.2, units),
        draw.normal(0, 0.2, cells),
        draw.choice([0, 0.1, 0.15, 2], len(ended)),
    )


def log_likelihood(rows, points):
    """Heights leave out the events' log reference rates."""
    return rows.heights(points) + rows.events @ np.nan_to_num(rows.log_reference, neginf=0)


@pytest.mark.parametrize("waiting", [100, 50_000])
@pytest.mark.parametrize("seed", range(3))
def test_totals_and_heights(seed, waiting, monkeypatch):
    monkeypatch.setattr(_coarsening, "_WAITING", waiting)
    data, same, none = Blocks(block, range(seed, seed + 3), 3), np.eye(4), np.zeros((4, 4))
    whole, coarse = list_rows(data, same, none), _coarsening.coarsen(data, same, none, np.ones(4), 200)
    assert len(coarse.x) <= 200
    assert np.exp(coarse.log_time).sum() == pytest.approx(np.exp(whole.log_time).sum())
    assert coarse.events.sum() == whole.events.sum()
    assert coarse.events @ np.isinf(coarse.log_reference) == whole.events @ np.isinf(whole.log_reference)
    points = np.random.default_rng(0).normal(0, 0.3, (5, 4)) * [1, 1, 0.1, 1]
    np.testing.assert_allclose(log_likelihood(coarse, points), log_likelihood(whole, points), rtol=0.02)
