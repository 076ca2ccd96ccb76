"""Constants: vectors that are written out, and summaries that reduce a column to one."""

from typing import Any

import numpy as np

from poissonrate._core.arrays import Floats
from poissonrate.formula._values import Function, has_rows, is_factor, is_na, is_text, numeric
from poissonrate.formula.calls._dates import from_days, is_date
from poissonrate.formula.calls._spans import as_span, in_one_unit, unit_of

MAX_SEQUENCE = 100_000


def combine(*parts: Any) -> list[Any]:
    if any(map(has_rows, parts)):
        raise TypeError("only constants can be listed here, not columns")
    return [
        v for part in parts for v in (part if np.iterable(part) and not isinstance(part, str) else [part])
    ]


def single(value: Any) -> Any:
    """R does not tell a vector of one value from that value."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _count(size: Any) -> int:
    if not 1 <= size <= MAX_SEQUENCE:
        raise ValueError(
            f"a sequence must have 1 to {MAX_SEQUENCE:,} values; check the sign and size of the step"
        )
    return int(np.ceil(size))


def sequence(from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None) -> Any:
    """R's seq, to the last bit, since a value may lie on a break."""
    start, stop, by, size = map(single, (from_, to, by, length_out))
    if any(map(has_rows, (start, stop, by, size))):
        raise TypeError("a sequence is made from constants, not columns")
    if stop is None and size is None:
        if by is None:
            start, stop = 1, len(start) if isinstance(start, list) else start
        else:
            stop = 1
    if size is None:
        start = 1 if start is None else start
        step = (1 if stop >= start else -1) if by is None else by
        size = 1 if start == stop else np.floor((stop - start) / step + 1e-10) + 1
        values = start + np.arange(_count(size)) * step
        return values if by is None else (np.minimum if step > 0 else np.maximum)(values, stop)
    steps = np.arange(_count(size))
    if start is None and stop is not None:
        return stop - steps[::-1] * (1 if by is None else by)
    if stop is None:
        return (1 if start is None else start) + steps * (1 if by is None else by)
    if by is not None:
        raise ValueError("give only three of from, to, by and length.out")
    return np.linspace(start, stop, len(steps))


def arange(*args: Any) -> Any:
    start, stop, step = (0, args[0], 1) if len(args) == 1 else (*args, 1)[:3]
    return sequence(start, by=step, length_out=np.ceil((stop - start) / step))


def repeat(x: Any, times: Any = 1, *, each: Any = 1) -> list[Any]:
    values = combine(x)
    _count(len(values) * each * max(combine(times)))
    values = [value for value in values for _ in range(int(each))]
    if not isinstance(single(times), list):
        return values * int(single(times))
    return [value for value, count in zip(values, times, strict=True) for _ in range(int(count))]


def sort(x: Any, decreasing: bool = False) -> list[Any]:
    return sorted((value for value in combine(x) if not is_na(value)), reverse=bool(decreasing))


def _present(x: Any, na_rm: Any) -> Floats:
    """Missing values are left out unless `na.rm` forbids it, since a missing summary would lose every row."""
    if is_factor(x) and is_text(x):
        raise TypeError("a factor is not a number")
    values = np.ravel(numeric(x))
    if not na_rm and np.isnan(values).any():
        raise ValueError("there are missing values, so this is missing too. Write na.rm=TRUE")
    return np.asarray(values[~np.isnan(values)])


def _like(x: Any, summary: Any) -> Any:
    return from_days(summary) if is_date(x) else as_span(summary, unit_of(x))


def mean(x: Any, trim: float = 0, na_rm: Any = True) -> Any:
    values = _present(x, na_rm)
    if trim >= 0.5:
        return median(x)
    if trim > 0:
        cut = int(len(values) * trim)
        values = np.sort(values)[cut : len(values) - cut]
    # R sums in extended precision, which decides on which side of the mean an equal value falls.
    rough = values.mean(dtype=np.longdouble)
    return _like(x, float(rough + (values - rough).mean() if np.isfinite(rough) else rough))


def median(x: Any, na_rm: Any = True) -> Any:
    return _like(x, np.median(_present(x, na_rm)))


def quantile(
    x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True, names: Any = False, type: Any = 7
) -> Any:
    """At rank 1 + (n − 1)·p, rounded as R rounds it, since a quantile is often a break with values on it."""
    values, shares = np.sort(_present(x, na_rm)), numeric(probs)
    if type != 7:
        raise ValueError("only R's default, type=7, is offered; write out the quantiles of another type")
    if not ((shares >= 0) & (shares <= 1 + 1e-14)).all():
        raise ValueError("the probabilities must be from 0 to 1")
    rank = 1 + (len(values) - 1) * np.minimum(shares, 1)
    low, high, part = values[np.floor(rank).astype(int) - 1], values[np.ceil(rank).astype(int) - 1], rank % 1
    return _like(x, np.where(low == high, low, (1 - part) * low + part * high))


def variance(x: Any, *, na_rm: Any = True) -> Any:
    return np.var(_present(x, na_rm), ddof=1)


def extreme(function: Function) -> Function:
    """A summary that pools all its arguments, as R's min, max and range do."""

    def apply(x: Any, *others: Any, na_rm: Any = True) -> Any:
        parts, _ = in_one_unit(x, *others)
        return _like(parts[0], function(np.concatenate([_present(part, na_rm) for part in parts])))

    return apply


def numpy_summary(function: Function) -> Function:
    return lambda x, *args, na_rm=True, **options: function(_present(x, na_rm), *args, **options)
