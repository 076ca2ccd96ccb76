"""Handing records to pandas' parser, or their numbers to pyarrow's where pandas is old."""

import io
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from poissonrate.io.reading._distinct import MISSING
from poissonrate.io.reading._numbers import to_floats
from poissonrate.io.reading._plan import OLD_PANDAS, Plan, as_cells

# Gives the plan's model row and then some of the records, in UTF-8.
Part: TypeAlias = Callable[[], bytes]

_MOST_THREADS = 4


def parse(parts: list[Part], plan: Plan, size: int) -> pd.DataFrame | None:
    """The `size` records, with columns by position; None if the parser refuses them."""
    positions, typed = range(len(plan.samples)), [*plan.numbers, *plan.dates]
    columns = _numbers_by_pyarrow(parts, plan) if OLD_PANDAS else {}
    try:
        if rest := [i for i in positions if i not in columns]:
            columns |= _read_csv(
                parts,
                plan,
                size,
                usecols=rest if columns else None,
                na_values={i: list(plan.markers[i]) for i in typed}
                | {i: ["", *MISSING] for i in plan.labels},
                parse_dates=[] if OLD_PANDAS else plan.dates,
            )
        columns = {i: plan.check(i, columns.pop(i)) for i in positions}
        if again := [i for i in positions if columns[i] is None]:
            columns |= {
                i: as_cells(v) for i, v in _read_csv(parts, plan, size, usecols=again, dtype=object).items()
            }
    except ValueError:
        return None
    return pd.DataFrame(columns, copy=False)


def _read_csv(parts: list[Part], plan: Plan, size: int, **settings: Any) -> dict[int, pd.Series]:
    """Each part is parsed at one go, since pandas overlooks a row that is too long where it resumes."""

    def read(part: Part) -> pd.DataFrame:
        content = part()
        exact = OLD_PANDAS and not settings["usecols"] and _may_round(content, plan.decimal)
        table = pd.read_csv(
            io.BytesIO(content),
            sep=plan.separator,
            decimal=plan.decimal,
            header=None,
            skipinitialspace=plan.separator == " " or f"{plan.separator} ".encode() in content[: 2**16],
            keep_default_na=False,
            low_memory=False,
            **settings,
            **({"float_precision": "round_trip"} if exact else {}),
        )
        return table.iloc[1:]

    threads = 1 if OLD_PANDAS else min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        return _joined((pool.map if threads > 1 else map)(read, parts), plan, size)


def _joined(tables: Iterable[pd.DataFrame], plan: Plan, size: int) -> dict[int, pd.Series]:
    """Numbers go straight to their places, so that each part's memory serves the next."""
    numbers: dict[int, Any] = {}
    others, start = defaultdict(list), 0
    for table in tables:
        for i, values in table.items():
            if i not in plan.numbers:
                others[i].append(values)
                continue
            part = values.to_numpy()
            column = numbers[i] if start else np.empty(size, part.dtype)
            numbers[i] = column.astype(np.result_type(column, part), copy=False)
            numbers[i][start : start + len(part)] = part
        start += len(table)
    if start != size:
        raise ValueError("The parser counts the lines otherwise.")
    columns = {i: pd.Series(column, dtype=column.dtype, copy=False) for i, column in numbers.items()}
    return columns | {i: pd.concat(others.pop(i), ignore_index=True) for i in list(others)}


def _numbers_by_pyarrow(parts: list[Part], plan: Plan) -> dict[int, Any]:
    """The columns of numbers, if pyarrow is there and reads them: it is both exact and fast."""
    markers = {plan.markers[i] for i in plan.numbers}
    if not any(plan.numbers.values()) or len(markers) > 1:
        return {}
    with suppress(ImportError, ValueError, TypeError):
        import pyarrow as pa
        from pyarrow import csv

        whole = {i: all(text.lstrip("-").isdigit() for text in plan.samples[i]) for i in plan.numbers}
        types = {f"f{i}": pa.int64() if whole[i] else pa.float64() for i in plan.numbers}
        settings = (
            csv.ReadOptions(use_threads=False, autogenerate_column_names=True),
            csv.ParseOptions(delimiter=plan.separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=(missing := list(markers.pop())),
                decimal_point=plan.decimal,
            ),
        )
        table = pa.concat_tables(csv.read_csv(pa.py_buffer(part()), *settings)[1:] for part in parts)
        columns = {i: table[f"f{i}"].to_pandas() for i in plan.numbers}
        # It takes any spelling of NaN for a number, and does not know -9.0 for the marker -9.
        codes = to_floats(missing, ".")
        codes = codes[~np.isnan(codes)]
        if all(values.isna().sum() == table[f"f{i}"].null_count for i, values in columns.items()):
            return {
                i: values.mask(values.isin(codes)) if codes.size else values for i, values in columns.items()
            }
    return {}


def _may_round(content: bytes, decimal: str) -> bool:
    """Whether a number may have over 15 digits or an exponent; old pandas reads all others exactly."""
    codes = np.frombuffer(content, np.uint8)
    run = (codes - np.uint8(ord("0")) < 10) | (codes == ord(decimal))
    if (b"e" in content or b"E" in content) and (run[:-1] & (codes[1:] | 32 == ord("e"))).any():
        return True
    for length in (1, 2, 4, 8):
        run = run[length:] & run[:-length]
    return bool(run.any())
