"""The search for the peaks of an excess rate's likelihood.

Few rows are searched as they are. Many are merged into a coarse table, whose peaks are then climbed again on
the data themselves, so every height that comes back is a true one.
"""

from typing import NamedTuple

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate._core.newton import Expansion
from poissonrate.errors import FitError
from poissonrate.estimation.additive._climbing import climb
from poissonrate.estimation.additive._landscape import Landscape
from poissonrate.estimation.additive._listing import Listing
from poissonrate.estimation.additive._parts import Part, weak_parts
from poissonrate.estimation.additive._starts import Starts

# So many peaks of the coarse table are climbed again.
_PROPOSALS = 5
# A rival lies within the 95% region; or it is the peak that was left, for a gain that one event can bring.
_NEAR, _LEFT = 1.92, 10


class Peaks(NamedTuple):
    """A `higher` peak than the one given, and a `rival` that is unlike the highest but nearly as high."""

    higher: Floats | None
    rival: Floats | None


def find_peaks(land: Landscape, point: Floats, top: Expansion) -> Peaks:
    """What there is besides the peak at `point`."""
    if not land.is_few and land.is_plain(point, top.information):
        return Peaks(None, None)
    best, height = point, top.value
    for turn in range(20 + len(point)):
        points, heights = search(land, best[None], None, height - _NEAR * land.weight, effort=2, seed=turn)
        if (gain := heights[0] - height) > 1e-7 + 1e-11 * abs(height):
            best, height = points[0], heights[0]
        if not gain > 1e-4:
            near = points[(heights > height - _NEAR * land.weight) & land.finest.heaps(points, best)]
            left = [point] * bool(1e-4 < height - top.value < _LEFT * land.weight)
            return Peaks(None if best is point else best, next(iter([*near, *left]), None))
    raise FitError("The search keeps finding higher peaks.")


def search(
    land: Landscape, bases: Floats, held: Floats | None, floor: float, *, effort: float = 1, seed: int = 0
) -> tuple[Floats, Floats]:
    """Tops and their heights, highest first, from `bases` and from new starts on their planes."""
    draw, rows = np.random.default_rng(seed), land.searched
    weak = weak_parts(rows, bases[0]) if land.fine else []
    found = [_in_parts(land, rows, [*land.parts, *weak], bases[0], held, effort, draw)]
    starts = bases[:0]
    if land.listing and land.fine:  # Merging hides a spike on a few rows.
        starts = Starts(land.listing, land.constant, land.units, held).around(bases, effort, draw)
    if not land.is_few:
        whole = Starts(rows, land.constant, land.units, held)
        found.append(_rivals(land, whole, bases, whole.around(bases, effort, draw)))
        if land.listing:
            found.append(_in_parts(land, land.listing, weak, bases[0], held, effort, draw))
    rivals = land.distinct(_ranked(*map(np.concatenate, zip(*found, strict=True)))[0])[:_PROPOSALS]
    return _ranked(*climb(land.expand, np.vstack([bases, starts, rivals]), land.moves(held), floor))


def _in_parts(
    land: Landscape,
    rows: Listing,
    parts: list[Part],
    base: Floats,
    held: Floats | None,
    effort: float,
    draw: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Rivals of `base` and their gains. What one part gains is kept while the next is searched."""
    rivals: Floats = np.zeros((0, len(base)))
    totals, gained = rivals[:, 0], 0.0
    for part in parts:
        if held is None or np.linalg.norm(held @ part.steps) > 1e-9 * land.unit(held):
            points, gains = _within(land, rows, part, base, held, effort, draw)
            rivals, totals = np.vstack([rivals, points]), np.append(totals, gained + gains)
            if gains.max(initial=0) > 1e-4:
                base, gained = points[0], gained + gains[0]
    return rivals, totals


def _within(
    land: Landscape,
    rows: Listing,
    part: Part,
    base: Floats,
    held: Floats | None,
    effort: float,
    draw: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The rivals of `base` that differ from it in one part alone."""
    place = part.places @ base
    origin, own = base - part.steps @ place, None if held is None else held @ part.steps
    starts = Starts(rows.along(origin, part.steps), part.constant, np.ones(len(place)), own)
    points, gains = _rivals(land, starts, place[None], starts.around(place[None], effort, draw))
    return origin + points @ part.steps.T, gains


def _rivals(land: Landscape, maker: Starts, bases: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """The peaks to which `starts` lead and `bases` do not, if they are about as high; and how much higher."""
    if not len(starts):
        return starts, np.zeros(0)
    rows = maker.rows
    own, own_heights = climb(rows.expand, bases, maker.moves)
    level, margin = own_heights.max(), 3 * land.weight
    points, heights = _ranked(*climb(rows.expand, starts, maker.moves, level - margin))
    unlike = ~np.isin(rows.signatures(points), rows.signatures(own))
    new = heights > level + np.where(unlike, -margin, 1e-4)
    return points[new], heights[new] - level


def _ranked(points: Floats, heights: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(-heights, kind="stable")
    return points[order], heights[order]
