"""A place for the legend where it hides nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.legend import Legend
from matplotlib.path import Path
from matplotlib.transforms import Bbox

_INSIDE: tuple[Any, ...] = (
    "upper left", "upper right", "lower right", "lower left", "center right", "center left", "upper center",
    "lower center",
)  # fmt: skip


def place_legend(ax: Axes, legend: Legend, *, inside: bool) -> None:
    """In the first corner or side that is free of data, if it may be `inside`; otherwise to the right."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    legend.set_loc(_INSIDE[0])
    if engine := figure.get_layout_engine():
        legend.set_in_layout(False)
        engine.execute(figure)
        legend.set_in_layout(True)
    outlines, texts = list(_outlines(ax)), [text.get_window_extent() for text in ax.texts]
    for place in _INSIDE if inside else ():
        legend.set_loc(place)
        box = legend.get_window_extent()
        within = ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
        if (
            within
            and not box.count_overlaps(texts)
            and not any(p.intersects_bbox(box, f) for p, f in outlines)
        ):
            return
    legend.set_loc("upper left")
    legend.set_bbox_to_anchor((1, 1))
    if engine is None and (cell := ax.get_subplotspec()):
        # Nothing else will make room, and a legend beyond the figure's edge is cut off.
        left, bottom, _, height = ax.get_position().bounds
        whole = cell.get_position(figure).width
        width = max(whole - legend.get_window_extent().width / figure.bbox.width, whole / 2)
        ax.set_position(Bbox.from_bounds(left, bottom, width, height))
        ax.set_in_layout(True)


def _outlines(ax: Axes) -> Iterator[tuple[Path, bool]]:
    """What is drawn, in pixels, and whether it is filled."""
    drawn = [(line.get_path(), line.get_transform(), False) for line in ax.lines]
    drawn += [
        (path, shapes.get_transform(), isinstance(shapes, PolyCollection))
        for shapes in ax.collections
        if isinstance(shapes, PolyCollection | LineCollection)
        for path in shapes.get_paths()
    ]
    for path, transform, filled in drawn:
        points = transform.transform(path.vertices)
        if len(points := points[np.isfinite(points).all(axis=1)]):
            yield Path(points), filled
