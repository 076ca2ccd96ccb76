"""The life table of a set of curves."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats, as_breaks
from poissonrate._core.messages import first_few, warn
from poissonrate._core.results import ResultTable, estimate_table
from poissonrate.curves.integrals._bands import ROUNDING
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.limits._methods import estimate
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._posing import KINDS, check_support, labelled, quantity_of
from poissonrate.curves.questions._times import break_times, known_end, positions, read_start, read_times
from poissonrate.curves.rates._dual import with_infinities
from poissonrate.errors import DataError


def life_table(curves: Curves, breaks: ArrayLike | None, request: Request) -> ResultTable:
    """One row per curve and band; the estimate is survival to the band's end."""
    edges = _edges(curves, breaks, request)
    check_support(curves, edges[:, :1], edges, request)
    survival = quantity_of(curves, KINDS["survival"], edges[:, :1], edges[:, 1:])
    found = estimate(survival, request, curves.scale)
    roster = curves.roster
    lows, highs = roster.spread_times(edges[:, :-1]), roster.spread_times(edges[:, 1:])
    with np.errstate(all="ignore"):
        columns = _columns(curves, edges) | {"cumulative_hazard": with_infinities(survival.values()[:, 0])}
        entering = np.hstack([np.ones((len(curves), 1)), found.estimate[:, 0, :-1]])
        columns["years_lived"] = np.where(entering > 0, entering * columns["years_lived"], 0)
        real = highs - lows > ROUNDING * np.abs(lows)
    real[:, 0] |= ~roster.complete & ~real.any(axis=1)
    own = {f"{curves.scale}_from": lows[real], f"{curves.scale}_to": highs[real]}
    order = ("rate", "risk", "cumulative_hazard", "years_lived", "life_expectancy")
    own |= {name: roster.spread(columns[name])[real] for name in order}
    keys = labelled(roster.frame, np.nonzero(real)[0], own, curves.scale)
    return estimate_table(
        keys,
        *(roster.spread(part[:, 0])[real] for part in found),
        kind="curve",
        quantity="survival",
        time=f"{curves.scale}_to",
        groups=[str(name) for name in keys.columns[: roster.frame.shape[1]]],
        shape="line",
        alpha=request.alpha,
        method=request.method,
    )


def _edges(curves: Curves, breaks: ArrayLike | None, request: Request) -> Floats:
    if breaks is None:
        if curves.jump_times is not None:
            raise DataError("A Cox curve has no bands of its own. Give the life table's as breaks=.")
        start = read_start(curves, request)
        end = known_end(curves, start)
        if not (end > start).all():
            raise DataError("No band lies after start. Start earlier, or give breaks and extrapolate=True.")
        if (short := end < curves.last[:, None]).any():
            warn(
                f"The life table stops at {curves.scale} {first_few(np.unique(end[short]))}, because the "
                "data say nothing of the next band's rate. Use wider bands, or choose the rows with breaks=."
            )
        if curves.sources[0].stepwise:
            return break_times(curves, start, end)
        return np.linspace(start[:, 0], end[:, 0], 11, axis=1)
    if request.start is not None:
        raise DataError("Give breaks or start, not both: the table starts at its first break.")
    edges = as_breaks(positions(curves, breaks, "breaks"))
    return read_times(curves, edges, "breaks", read_start(curves, replace(request, start=edges[0])), request)


def _columns(curves: Curves, edges: Floats) -> dict[str, Floats]:
    """For those who enter each band: its rate, risk and time lived, and e = lived + (1 − risk)·next e."""

    def each_band(name: str) -> Floats:
        bands = (quantity_of(curves, KINDS[name], edges[:, [b]], edges[:, [b + 1]]) for b in range(count))
        return np.hstack([band.values()[:, 0] for band in bands])

    count = edges.shape[1] - 1
    cumulative, lived = each_band("cumulative_hazard"), each_band("life_expectancy")
    risk, ahead = -np.expm1(-cumulative), lived.copy()
    for band in range(count - 2, -1, -1):
        ahead[:, band] += np.exp(-cumulative[:, band]) * ahead[:, band + 1]
    lived, ahead = with_infinities(lived), with_infinities(ahead)
    return {"rate": risk / lived, "risk": risk, "years_lived": lived, "life_expectancy": ahead}
