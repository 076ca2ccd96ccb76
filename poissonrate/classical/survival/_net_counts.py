"""Net survival from a table of deaths, expected deaths and person-time in bands since diagnosis."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, Ints, as_breaks
from poissonrate._core.frames import as_frame, as_names, column, numbers
from poissonrate._core.intervals import check_alpha
from poissonrate._core.messages import first_few, name_rows
from poissonrate._core.results import estimate_table
from poissonrate.classical.survival._doubts import Doubts
from poissonrate.classical.survival._request import groups_of
from poissonrate.classical.survival._step_tables import limits_of
from poissonrate.errors import DataError
from poissonrate.reference._limits import read_limits


def net_survival_from_counts(
    data: Any,
    along: str,
    breaks: Any = None,
    *,
    by: str | Sequence[str] = (),
    events: str = "events",
    expected: str = "expected",
    person_time: str = "person_time",
    squares: str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Net survival at the end of each band, exp(−Σ width · (deaths − expected) / person-time).

    This is ``survtab_ag`` in R's popEpi. Plain counts give the Ederer II estimate.

    Parameters
    ----------
    data
        A table, whose rows are added up by group and band.
    along, breaks
        The column of time since diagnosis, with each band's lower limit or midpoint, and the bands' limits,
        in the unit of the person-time. Labels such as "1-2", or columns such as ``duration_from`` and
        ``duration_to``, make `breaks` needless.
    by, alpha
        As in `kaplan_meier`.
    events, expected, person_time
        The columns of deaths, of the deaths that the population's rates predict, and of person-time.
    squares
        For Pohar Perme's estimate, in which those three are weighted: the deaths' sums of squared weights.

    Returns
    -------
    DataFrame
        `by`, `along`, ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``, formed on the log scale.

    Examples
    --------
    >>> import poissonrate as pr
    >>> bands = {"years": [0, 1], "events": [30, 12], "expected": [10, 8], "person_time": [200, 160]}
    >>> pr.net_survival_from_counts(bands, "years", [0, 1, 2])[["years", "estimate", "std_error"]].round(4)
       years  estimate  std_error
    0    1.0    0.9048     0.0248
    1    2.0    0.8825     0.0308
    """
    frame, names, alpha = as_frame(data), as_names(by), check_alpha(alpha)
    if frame.empty or along in names:
        raise DataError(f"The table needs rows, and by must leave out {along!r}, along which the curves run.")
    roles = {"events": events, "expected": expected, "person_time": person_time, "squares": squares or events}
    amounts = np.array([_amounts(frame, name, role) for role, name in roles.items()])
    _check(frame, names, amounts, roles, weighted=squares is not None)
    limits, band = _bands(frame, along, breaks)
    width, parts, examples, doubts = np.diff(limits), [], [], Doubts(along, False)
    for example, label, rows in groups_of(frame[names]):
        deaths, predicted, time, spread = (np.bincount(band[rows], x[rows], len(width)) for x in amounts)
        if (empty := time == 0).any():
            sentence = (
                "There is no person-time in {}, so the estimates from there on are NaN. Use wider breaks."
            )
            doubts.add(
                sentence, f"{along} {limits[empty.argmax()]:g} to {limits[empty.argmax() + 1]:g}", label
            )
        share = width / np.where(empty, np.nan, time)
        value = np.exp(-np.cumsum(share * (deaths - predicted)))
        parts.append([value, value * np.sqrt(np.cumsum(share**2 * spread))])
        examples.append(example)
    doubts.emit()
    keys = (
        frame[names].iloc[np.repeat(examples, len(width))].assign(**{along: np.tile(limits[1:], len(parts))})
    )
    value, error = np.hstack(parts)
    about = {"quantity": "net_survival", "time": along, "groups": names, "shape": "line", "observed": True}
    about |= {"estimator": "pohar-perme" if squares else "ederer2", "method": "log", "alpha": alpha}
    about["continuous"] = True
    return estimate_table(keys, value, error, *limits_of(value, error, "log", alpha), kind="curve", **about)


def _amounts(frame: pd.DataFrame, name: str, role: str) -> Floats:
    values = numbers(column(frame, name, role), name)
    if (wrong := ~np.isfinite(values) | (values < 0)).any():
        raise DataError(
            f"{name!r} is missing, negative or infinite in {name_rows(frame.index[wrong])}. Correct or "
            "remove those rows."
        )
    return values


def _check(
    frame: pd.DataFrame, by: list[str], amounts: Floats, roles: dict[str, str], *, weighted: bool
) -> None:
    deaths, expected, time, squares = amounts
    faults = {
        f"{roles['events']!r} is not a count in {{}}. If the deaths are weighted, give squares= too.": (
            (deaths % 1 > 0) & (not weighted)
        ),
        "Deaths are expected without person-time in {}. Correct those rows.": (expected > 0) & (time == 0),
        "Only one of the deaths and their squares is 0 in {}. Check squares=.": (deaths > 0) != (squares > 0),
    }
    for name in by:
        faults[f"{name!r} is missing in {{}}. Fill in or remove those rows."] = column(
            frame, name, "by"
        ).isna()
    for sentence, wrong in faults.items():
        if wrong.any():
            raise DataError(sentence.replace("{}", name_rows(frame.index[wrong])))


def _bands(frame: pd.DataFrame, along: str, breaks: Any) -> tuple[Floats, Ints]:
    """The limits, and each row's band."""
    low, high, _ = read_limits(frame, along, "table", dates=False)
    low, points = np.where(low == -np.inf, 0, low), np.isnan(high)
    if breaks is None and points.any():
        raise DataError(f"Give the limits of the bands of {along!r} as breaks, such as [0, 1, 2, 5].")
    limits = as_breaks(np.union1d(low, high) if breaks is None else breaks)
    if np.isinf(limits).any():
        raise DataError("An open band has no end to read the curve at. Leave out its rows and its break.")
    slack = 1e-3 * np.diff(limits).min()  # A month may have been written as 0.08333.
    band = np.searchsorted(limits, low + slack) - 1
    if (outside := (band < 0) | (np.fmax(low, high) - slack > np.append(limits[1:], -np.inf)[band])).any():
        raise DataError(
            f"{along} {first_few(np.unique(low[outside]))} in {name_rows(frame.index[outside])} is not "
            "within one band of the breaks. Change the breaks, or remove those rows."
        )
    if points.all() and not _keep_to_bands(low, band, limits):
        raise DataError(
            f"The values of {along!r} ({first_few(np.unique(low))}) are neither lower limits nor midpoints "
            f"of bands that fit within the breaks. Change the breaks, or give each row's limits as "
            f"'{along}_from' and '{along}_to'."
        )
    return limits, band


def _keep_to_bands(values: Floats, band: Ints, limits: Floats) -> bool:
    """Whether the rows' own bands start at each break, if all `values` are lower limits or all midpoints."""
    as_limits = as_midpoints = True
    for k in np.unique(band):
        own, (low, high) = np.unique(values[band == k]), limits[k : k + 2]
        as_limits &= own[0] - low < 0.05 * np.diff([*own, high]).min()
        edges = np.array(list(accumulate(own, lambda edge, middle: 2 * middle - edge, initial=low)))
        slack, beyond = 0.1 * np.diff(edges).min(), edges[-1] - high
        # Follow-up may end within the last band.
        as_midpoints &= slack > 0 and beyond < slack and (beyond > -slack or k == band.max())
    return bool(as_limits or as_midpoints)
