"""States as boxes with their person-time, and transitions as arrows with their events and rates."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import ConnectionStyle, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.transforms import Transform

from poissonrate._core.arrays import Floats, as_positive
from poissonrate.errors import DataError
from poissonrate.report._labels import Labels
from poissonrate.report.plots._axes import COLOURS, add_note, drawing, literal
from poissonrate.report.text._numbers import amount, number

Move = tuple[Hashable, Hashable]

# Where on an arrow its label may stand, and how far an arrow may bend, in order of preference.
_ALONG = (0.5, 0.4, 0.6, 0.32, 0.68)
_BENDS = (0.0, 0.2, -0.2, 0.35, -0.35, 0.5, -0.5)
_WHOLE = np.linspace(0, 1, 41)
_MARGIN = np.array([0.4, 0.28])
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}
_BACKING = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none"}


class Diagram(NamedTuple):
    """The lines of text under each state's name, and the text on each transition's arrow."""

    boxes: Mapping[Hashable, Sequence[str]]
    arrows: Mapping[Move, str]
    note: str = ""


def plot_boxes(table: pd.DataFrame, ax: Axes | None, options: dict[str, Any], labels: Labels) -> Axes:
    per = as_positive(options.pop("per", _round_unit(table["rate"])), "per")
    rows = table[["from", "to", "events", "rate"]].itertuples(index=False)
    arrows = {(origin, to): f"{amount(events)}\n({number(rate * per)})" for origin, to, events, rate in rows}
    time = table.attrs["unleft"] | dict(zip(table["from"], table["person_time"], strict=True))
    shown = {*table.attrs["apart"], *table["from"], *table["to"]}
    states = [state for state in table.attrs["states"] if state in shown]
    boxes, note = {state: [amount(time[state])] if state in time else [] for state in states}, "person-time"
    if options.pop("people", False):
        note += "; people at start → at end"
        for state, lines in boxes.items():
            lines.append(" → ".join(map(amount, table.attrs["people"][state])))
    note = f"Boxes: {note}. Arrows: events (rate per {per:,g})"
    return _draw(Diagram(boxes, arrows, note), ax, options, labels)


def plot_model(
    states: Sequence[Hashable], moves: Sequence[Move], ax: Axes | None, options: dict[str, Any]
) -> Axes:
    """The states and transitions alone, with any words that the user has for the arrows."""
    words = options.pop("arrows", {})
    if not isinstance(words, Mapping) or not all(m in moves and isinstance(w, str) for m, w in words.items()):
        raise DataError(f"arrows must map transitions to text, as in {{{moves[0]!r}: 'incidence'}}.")
    diagram = Diagram(dict.fromkeys(states, ()), {move: words.get(move, "") for move in moves})
    return _draw(diagram, ax, options, Labels.read(options.pop("labels", None)))


def _draw(diagram: Diagram, ax: Axes | None, options: dict[str, Any], labels: Labels) -> Axes:
    states, moves = list(diagram.boxes), list(diagram.arrows)
    places = _layout(states, moves) | _read_positions(options.pop("positions", {}), states)
    bends = {move: _bend(move, places, moves) for move in moves}
    paths = {move: _path(places, move, bend, _WHOLE) for move, bend in bends.items()}
    corners = np.vstack(list(paths.values()))
    low, high = corners.min(0) - _MARGIN, corners.max(0) + _MARGIN
    with drawing(ax, options, tuple(np.clip((high - low) * (2.9, 2.3), (4, 1.8), 14))) as ax:
        if options:
            raise DataError(f"There is no option {next(iter(options))!r} for the plot of transitions.")
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.set_axis_off()
        boxes = {}
        for state, (x, y) in places.items():
            words = "\n".join([labels.level("state", state), *diagram.boxes[state]])
            colours = ("#E3F0F8", COLOURS[0]) if state in dict(moves) else ("0.93", "0.3")
            style = {"boxstyle": "round,pad=0.7", "facecolor": colours[0], "edgecolor": colours[1]}
            boxes[state] = ax.text(x, y, literal(words), bbox=style, zorder=3, **_CENTRED)
        taken = list(places.values())
        for move, words in diagram.arrows.items():
            _arrow(ax, _corners(places, move, bends[move]), [boxes[state].get_bbox_patch() for state in move])
            spots = _path(places, move, bends[move], _ALONG)
            crossed = _room(spots, [point for other in moves if other != move for point in paths[other]])
            taken.append(spot := spots[np.argmax(_room(spots, taken).clip(max=0.2) + crossed.clip(max=0.1))])
            ax.text(spot[0], spot[1], literal(words), size="small", bbox=_BACKING, zorder=5, **_CENTRED)
        if diagram.note:
            add_note(ax, diagram.note)
    return ax


class _Through(ConnectionStyle.Arc3):
    """An arc whose control point is fixed among the boxes, so that it meets its label at any figure size."""

    def __init__(self, control: Floats, to_pixels: Transform) -> None:
        super().__init__()
        self._control, self._to_pixels = control, to_pixels

    def connect(self, posA: tuple[float, float], posB: tuple[float, float]) -> Path:
        corners = np.array([posA, self._to_pixels.transform(self._control), posB])
        return Path(corners, [Path.MOVETO, Path.CURVE3, Path.CURVE3])


def _arrow(ax: Axes, corners: Floats, boxes: Sequence[Any]) -> None:
    """It is drawn after the boxes, since only then are their edges known."""
    start, control, end = corners
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 16, "color": "0.2", "zorder": 4}
    style |= {"patchA": boxes[0], "patchB": boxes[1], "connectionstyle": _Through(control, ax.transData)}
    ax.add_patch(FancyArrowPatch(tuple(start), tuple(end), **style))


def _round_unit(rates: pd.Series) -> float:
    """The power of ten at which a middling rate is 10 or more."""
    return float(10 ** max(np.ceil(1 - np.log10(rates.median())), 0)) if rates.median() > 0 else 1.0


def _read_positions(given: Any, states: Sequence[Hashable]) -> dict[Hashable, Floats]:
    try:
        places = {state: np.array(place, dtype=float).reshape(2) for state, place in given.items()}
    except (AttributeError, TypeError, ValueError):
        places = {None: np.zeros(2)}
    if any(state not in states or not np.isfinite(place).all() for state, place in places.items()):
        raise DataError(f"positions must map states to (x, y), as in {{{states[0]!r}: (0, 1)}}.")
    return places


def _layout(states: Sequence[Hashable], moves: Sequence[Move]) -> dict[Hashable, Floats]:
    """States that can be left run from left to right as people pass through them; final ones lie below."""
    living = [state for state in states if state in dict(moves)]
    depth: dict[Hashable, int] = {}
    while waiting := [state for state in living if state not in depth]:
        # In a cycle every state waits for another, and the first that is listed goes ahead.
        ready = [s for s in waiting if not any((other, s) in moves for other in waiting)] or waiting[:1]
        for state in ready:
            depth[state] = 1 + max((d for other, d in depth.items() if (other, state) in moves), default=-1)
    places = {}
    for column in set(depth.values()):
        stacked = [state for state in living if depth[state] == column]
        for row, state in enumerate(stacked):
            places[state] = np.array([column, (len(stacked) - 1) / 2 - row])
    final, (right, bottom) = [s for s in states if s not in depth], np.abs(list(places.values())).max(0)
    final.sort(
        key=lambda state: np.mean([places[origin][0] for origin, to in moves if to == state] or [np.inf])
    )
    for column, state in enumerate(final):
        places[state] = np.array([right / 2 + column - (len(final) - 1) / 2, -bottom - 1])
    return places


def _corners(places: Mapping[Hashable, Floats], move: Move, bend: float) -> Floats:
    """The start, control point and end of an arrow. A unit across is usually 1.26 times a unit up."""
    a, b = places[move[0]], places[move[1]]
    return np.array([a, (a + b) / 2 + bend * (b - a)[::-1] * (1 / 1.26, -1.26), b])


def _path(places: Mapping[Hashable, Floats], move: Move, bend: float, shares: Any) -> Floats:
    """Points on an arrow, which is a quadratic Bézier curve."""
    (a, control, b), t = _corners(places, move, bend), np.asarray(shares)[:, None]
    return np.asarray((1 - t) ** 2 * a + 2 * t * (1 - t) * control + t**2 * b)


def _room(points: Floats, others: Sequence[Floats]) -> Floats:
    """How far each point is from the nearest of `others`."""
    apart = points[:, None] - np.reshape(others, (-1, 2))
    return np.asarray(np.abs(apart).max(2).min(1, initial=np.inf))


def _bend(move: Move, places: Mapping[Hashable, Floats], moves: Sequence[Move]) -> float:
    """The least that keeps clear of the other boxes, and of an arrow that comes back; outwards if it may."""
    others = [place for state, place in places.items() if state not in move]

    def merit(bend: float) -> tuple[float, float, float]:
        path = _path(places, move, bend, _WHOLE)
        outwards = np.linalg.norm(path.mean(0) - np.mean(list(places.values()), axis=0))
        return min(_room(path, others).min(), 0.27), -abs(bend), float(outwards)

    return max((bend for bend in _BENDS if bend > 0 or move[::-1] not in moves), key=merit)
