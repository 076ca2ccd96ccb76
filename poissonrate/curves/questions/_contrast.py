"""Differences, ratios and numbers needed to treat between the curves of one set."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from poissonrate._core.arrays import Floats
from poissonrate._core.messages import check_choice
from poissonrate._core.results import ResultTable
from poissonrate.curves.integrals._curves import Curves
from poissonrate.curves.limits._methods import Estimates, estimate
from poissonrate.curves.limits._quantity import Quantity
from poissonrate.curves.limits._request import Request
from poissonrate.curves.questions._posing import Kind, Series, pose
from poissonrate.curves.questions._quantiles import quantile_reach, warn_unreached
from poissonrate.curves.rates._dual import Dual
from poissonrate.curves.rates._indexing import pick
from poissonrate.curves.rates._sources import Case
from poissonrate.errors import DataError

_MORE_IS_BETTER = ("survival", "life_expectancy", "quantile")


def contrast(
    curves: Curves,
    name: str,
    times: ArrayLike | None,
    reference: int,
    measure: str,
    request: Request,
    series: Series | None = None,
    kind: Kind | None = None,
) -> ResultTable:
    """Compare every other curve with the one at position `reference`."""
    check_choice(measure, "measure", ["difference", "ratio", "nnt"])
    if name == "quantile" and request.method == "profile":
        raise DataError(
            "A contrast of quantiles has a corner at every break, and so many local extremes that its "
            'profile limits cannot be trusted. Use method="simulate".'
        )
    size = curves.roster.size
    if size < 2:
        raise DataError("A contrast needs two curves or more. Give newdata a row for each group to compare.")
    if not isinstance(reference, Integral) or not -size <= reference < size:
        raise DataError(f"reference must be the position of a curve, 0 to {size - 1}; got {reference!r}.")
    reference = int(reference) % size
    question = pose(curves, name, times, request, series, kind=kind, aligned=True)
    others = curves.roster.compared_with(reference)
    if others.blank:
        found = Estimates(*np.full((4, 1, *question.quantity.shape[1:]), np.nan))
    else:
        reach = (
            quantile_reach(curves, question.start, request)
            if name == "quantile"
            else np.full((1, 1, 1), np.inf)
        )
        base = int(np.searchsorted(curves.roster.positions, reference))
        found = estimate(_compared(question.quantity, base, measure, reach), request, curves.scale)
        if np.isfinite(reach).any() and np.isnan([found.estimate, *found[2:]]).any():
            warn_unreached(curves.scale)
    if measure == "nnt":
        found = number_needed(found, 1 if name in _MORE_IS_BETTER else -1)
    table = replace(question, roster=others).table(found, request, measure=measure, reference=reference)
    if measure == "nnt":
        table["interval"] = [
            _altman(*ends) for ends in zip(table["conf_low"], table["conf_high"], strict=True)
        ]
    return table


def _compared(each: Quantity, reference: int, measure: str, reach: Floats) -> Quantity:
    """The difference or ratio; NaN where either side is past its `reach`."""
    others = np.delete(np.arange(each.shape[0]), reference)

    def side(case: Case, when: slice) -> Dual:
        found = each.reported(case, when)
        return Dual(np.where(found.value > pick(reach, case.rows), np.nan, found.value), found.gradient)

    def function(case: Case, when: slice) -> Dual:
        copies = max((len(point) for point in case.points.values()), default=1)
        one = side(replace(case, rows=others[case.rows]), when)
        base = side(case.as_reference(np.full(copies, reference)), when)
        return one / base if measure == "ratio" else one - base

    return Quantity(
        function,
        (len(others), *each.shape[1:]),
        each.joint,
        lambda row: each.rows_of(int(others[row])) + each.rows_of(reference),
        each.members,
        top=np.inf if measure == "ratio" else None,
        sides=(each,),
    )


def number_needed(difference: Estimates, sign: int) -> Estimates:
    """1/benefit, where benefit = sign × difference, with the reciprocals of its limits.

    Where the benefit's interval covers 0, the first limit is positive and the second negative, and the
    interval is all that lies *outside* them.
    """
    least, most = difference[2:] if sign > 0 else (-difference.conf_high, -difference.conf_low)
    with np.errstate(all="ignore"):
        # Adding 0 turns −0.0 into 0.0, so that no benefit at all is +inf.
        benefit = sign * difference.estimate + 0.0
        return Estimates(1 / benefit, difference.std_error / benefit**2, 1 / (most + 0.0), 1 / (least + 0.0))


def _altman(low: float, high: float) -> str:
    """The interval in words: NNTB is the number needed to treat for one to benefit, NNTH to be harmed."""
    if np.isnan(low) or np.isnan(high):
        return ""
    ends = [
        "infinity" if np.isinf(end) else f"NNT{'B' if end > 0 else 'H'} {_rounded(abs(end))}"
        for end in (low, high)
    ]
    if high < 0 < low < np.inf:
        ends.insert(1, "infinity")
    return " to ".join(reversed(ends) if low < 0 else ends)


def _rounded(number: float) -> str:
    return f"{number:#.3g}" if number < 99.9 else f"{number:,.0f}"
