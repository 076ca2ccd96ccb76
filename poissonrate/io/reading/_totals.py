"""Rows that are sums of other rows, and would count events twice."""

import re
from collections.abc import Callable, Collection, Iterator
from functools import cache

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Bools, Floats, Ints
from poissonrate._core.messages import first_few, name_rows, warn
from poissonrate.io.reading._layout import Cells, is_blank, quote_rows
from poissonrate.io.reading._numbers import is_number, to_floats

_TOTAL = re.compile(
    r"(((grand|sub)[- ]?)?(total(s|e|t|es)?|sum(me|ma)?|(ins)?gesamt|totaal|i alt|合计|合計|итого):?|overall|"
    r"all( ages| causes| races)?|both( sexes)?|(all )?(persons|people)|males? and females?)( \(.*\))?",
    re.IGNORECASE,
)
# These may as well be a total hip replacement, or the treated.
_PERHAPS_TOTAL = re.compile(r"(sub-?)?total\b.*|.*\btotal|all\b.*|t", re.IGNORECASE)
_ROUNDING = 1e-3
_SAMPLE_ROWS, _MOST_COLUMNS, _MOST_LEVELS = 3000, 30, 300


def without_total(cells: pd.DataFrame) -> pd.DataFrame:
    """Leave out a last row of cells that is called a total and is one."""
    if len(cells) < 3:
        return cells
    last, above = np.array([values.iloc[-1] for _, values in cells.items()], dtype=object), cells.iloc[:-1]
    if is_total(last, above):
        warn(total_note(cells.index[-1], last))
        return above
    blank = np.flatnonzero(is_blank(pd.Series(last, dtype=object)))
    if any(not is_blank(above.iloc[:, i]).any() for i in blank) and (
        _is_named(last, above) or ((sums := list(_sums(last, above))) and all(sums))
    ):
        row = quote_rows(cells.index[-1:], last)
        warn(f"Kept {row}, which may be a total of the rows above. If it is, delete it.")
    return cells


def names_total(cell: object) -> bool:
    return bool(_TOTAL.fullmatch(str(cell)))


def is_total(row: Cells, above: pd.DataFrame) -> bool:
    """Whether a row alone is called a total, and has the sum of some column."""
    return _is_named(row, above) and any(_sums(row, above))


def total_note(line: int, row: Cells) -> str:
    return f"Left out {quote_rows([line], row)} as the total of the rows above. Delete it if that is right."


def _is_named(row: Cells, above: pd.DataFrame) -> bool:
    return any(names_total(cell) and not (above.iloc[:, i] == cell).any() for i, cell in enumerate(row))


def _sums(row: Cells, above: pd.DataFrame) -> Iterator[bool]:
    """Whether each number in a row is its column's sum, give or take rounding, under either decimal mark."""

    def adds_up(total: str, cells: pd.Series, mark: str) -> bool:
        if cells.dtype.kind in "if":
            values = cells.to_numpy(dtype=float)
        else:
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            values = to_floats([str(cell) for cell in distinct.tolist()], mark)[codes]
        parts = values[np.isfinite(values) & (values != 0)]
        with np.errstate(over="ignore", invalid="ignore"):
            error = abs(parts.sum() - to_floats([total], mark)[0])
            return len(parts) > 1 and bool(error < _ROUNDING * abs(parts.sum()))

    for i, cell in enumerate(map(str, row)):
        if is_number(cell):
            yield any(adds_up(cell, above.iloc[:, i], mark) for mark in ".,")


def warn_of_margins(table: pd.DataFrame, confirmed: Collection[str]) -> None:
    """Warn of the levels of a column, under any name, whose rows are sums of the rows of other levels."""
    sample = table
    if len(table) > _SAMPLE_ROWS:
        sample = table.iloc[np.sort(np.random.default_rng(0).choice(len(table), _SAMPLE_ROWS, replace=False))]
    numbers = [name for name, values in sample.items() if values.dtype.kind in "iuf"]
    amounts = [name for name in numbers if sample[name].min() >= 0 and 0 < sample[name].max() < 1e15]
    labels = [name for name, values in sample.items() if _holds_labels(values)]
    keys, amounts = (labels + numbers)[:_MOST_COLUMNS], amounts[-_MOST_COLUMNS:]
    known = np.zeros(len(table), dtype=bool)

    @cache
    def strata() -> dict[str, Ints]:
        """The codes of the columns whose values recur, and so may make strata."""
        names = (labels + numbers)[: 2 * _MOST_COLUMNS]
        recurring = [name for name in names if sample[name].nunique() < 0.95 * len(sample)]
        return {name: pd.factorize(table[name], use_na_sentinel=False)[0] for name in recurring}

    for key in keys:
        others = [name for name in amounts if name != key]
        if not others or (sample is not table and not _is_worth_a_look(sample, key, others)):
            continue
        # Agreement must be this many digits long, so that chance gives it in one table of a thousand.
        rows = _margin_rows(table, key, others, strata, digits=2 + max(np.log10(len(keys) * len(others)), 1))
        # `without_total` has spoken of a last row without a label.
        known[-1:] |= table[key].iloc[-1:].isna().to_numpy()
        if (rows & ~known).any() and key not in confirmed:
            warn(
                f"{key!r} has {first_few(table[key][rows].unique())} in {name_rows(table.index[rows])}, "
                "which seem to be sums of other rows and were kept. Remove them, or events count twice. If "
                f"they are not, confirm that with text=[{key!r}]."
            )
        known |= rows


def _holds_labels(values: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    return kind in ("string", "categorical")


def _margin_rows(
    table: pd.DataFrame, key: str, amounts: list[str], strata: Callable[[], dict[str, Ints]], digits: float
) -> Bools:
    codes, levels = pd.factorize(table[key], use_na_sentinel=False)
    is_text, few = table[key].dtype.kind == "O", len(levels) <= _MOST_LEVELS
    if not (is_text or few):
        return np.zeros(len(table), dtype=bool)
    totals = _level_totals(table, codes, amounts)
    found = _named_margins([str(level) for level in levels.tolist()], np.bincount(codes), totals)
    values = {name: table[name].to_numpy() for name in amounts}
    for margin, parts in _candidates(totals, runs=is_text and few):
        needed = digits + np.log10(len(levels)) * (len(parts) < len(levels) - 1)
        top, below = codes == margin, np.isin(codes, parts)
        if margin not in found and 3 * top.sum() <= 2 * below.sum():
            shared = {name: c for name, c in strata().items() if name != key and _alike(c, top, below)}
            sums = [column for name, column in values.items() if name not in shared]
            found += [margin] * _add_up(top, below, list(shared.values()), sums, needed)
    return np.isin(codes, found)


def _level_totals(table: pd.DataFrame, codes: Ints, amounts: list[str]) -> Floats:
    """A row for each level and a column for each amount."""
    columns = (np.nan_to_num(table[name].to_numpy(dtype=float), posinf=0, neginf=0) for name in amounts)
    return np.column_stack([np.bincount(codes, values) for values in columns])


def _is_worth_a_look(sample: pd.DataFrame, key: str, amounts: list[str]) -> bool:
    """Whether in a sample some level has a total's name, or much more than its share of some amount."""
    codes, levels = pd.factorize(sample[key], use_na_sentinel=False)
    if len(levels) > _MOST_LEVELS:
        return False
    totals, rows = _level_totals(sample, codes, amounts), np.bincount(codes)[:, None] / len(codes)
    large = (totals > np.maximum(0.3, 1.25 * rows) * totals.sum(axis=0)) & (rows < 0.4)
    named = any(
        _TOTAL.fullmatch(text) or _PERHAPS_TOTAL.fullmatch(text) for text in map(str, levels.tolist())
    )
    return bool(named or (len(levels) > 2 and large.any()))


def _named_margins(labels: list[str], rows: Ints, totals: Floats) -> list[int]:
    """Levels called totals that hold as much of some amount as the others together."""
    sure = np.array([bool(_TOTAL.fullmatch(label)) for label in labels], dtype=bool)
    likely = sure | [bool(_PERHAPS_TOTAL.fullmatch(label)) for label in labels]
    for named, share, slack in ((likely, 0.4, 0.03), (sure, 0.5, 0.5)):
        inside, outside = totals[named].sum(axis=0), totals[~named].sum(axis=0)
        times = inside[outside > 0] / outside[outside > 0]
        if rows[named].sum() < share * rows.sum() and any(
            (times >= 0.99) & (abs(times - times.round()) <= slack)
        ):
            return [int(level) for level in np.flatnonzero(named)]
    return []


def _candidates(totals: Floats, *, runs: bool) -> Iterator[tuple[int, list[int]]]:
    """Levels that may be the sum of all the others or, with `runs`, of some just before or after them."""
    size, seen = len(totals), 0
    if size < 3:
        return
    # Suppressed cells make the parts fall short.
    near = (0.49 * totals.sum(axis=0) < totals) & (totals < 0.65 * totals.sum(axis=0))
    for margin in np.flatnonzero(near.any(axis=1)).tolist():
        yield margin, [level for level in range(size) if level != margin]
    for margin in range(size * runs):
        for side in (list(range(margin + 1, size)), list(range(margin - 1, -1, -1))):
            agree = abs(totals[side].cumsum(axis=0) - totals[margin]) < 1e-5 * totals[margin]
            for last in set(agree.argmax(axis=0).tolist()) - {0, size - 2} if side else ():
                # Row numbers and band limits add up so too, but not for long.
                if (seen := seen + 1) <= _MOST_LEVELS:
                    yield margin, side[: last + 1]


def _alike(codes: Ints, margin: Bools, parts: Bools) -> bool:
    """Whether both sets of rows have much the same values in a column."""
    one, other = (np.bincount(codes[rows], minlength=codes.max() + 1) for rows in (margin, parts))
    return bool(one[other > 0].sum() > 0.95 * one.sum() and other[one > 0].sum() > 0.95 * other.sum())


def _add_up(margin: Bools, parts: Bools, keys: list[Ints], amounts: list[Floats], digits: float) -> bool:
    """Whether in nearly every stratum one margin row is the sum of the parts, to so many digits in all."""
    strata = np.zeros(len(margin), dtype=np.int64)
    for codes in keys:
        strata = pd.factorize(strata * len(codes) + codes)[0]
    if np.bincount(strata[margin]).max() > 1:
        return False
    exact, close, failed = set[float](), 0.0, False
    for column in amounts:
        stated, values = column[margin].astype(float), column[parts].astype(float)
        sums, terms = (
            np.bincount(strata[parts], w, len(margin))[strata[margin]] for w in (values, values > 0)
        )
        known = np.isfinite(stated) & np.isfinite(sums) & (stated > 0)
        stated, error, several = stated[known], abs(stated[known] - sums[known]), terms[known] > 1
        if not several.any() or np.mean(error <= _ROUNDING * stated) < 0.8:
            failed = True
            continue
        # Each distinct count that agrees is new evidence; near agreement may be one coincidence repeated.
        whole = several & (error == 0) & (stated == stated.round())
        exact.update(stated[whole].tolist())
        unit = next((10.0**-places for places in range(6) if (stated == stated.round(places)).all()), 1e-6)
        close = max(close, np.log10(stated / (2 * error + unit))[several & ~whole].max(initial=0))
    # Where every amount adds up, as in a table of counts alone, less will do.
    return bool(np.log10(list(exact)).sum() + close >= (digits if failed else digits - 1.5))
