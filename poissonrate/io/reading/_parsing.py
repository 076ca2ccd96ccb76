"""Handing records to pandas' parser, and checking what comes back.

A sample of each column says what to ask for. A column in which the parser may have read something otherwise
than `convert_columns` would, is read again as text and left to that.
"""

import io
import os
import re
import string
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from poissonrate._core.dates import ISO, looks_like_date
from poissonrate.io.reading._distinct import MISSING, MISSING_UNLESS_LABELS
from poissonrate.io.reading._layout import Cells, trim
from poissonrate.io.reading._number_columns import parsed_mark
from poissonrate.io.reading._numbers import is_number, split_attached, to_floats
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._published import holds_codes

# Gives the plan's model row and then some of the records, in UTF-8.
Part: TypeAlias = Callable[[], bytes]

_MOST_THREADS = 4
_FLAGS = {"true", "false"}
_WORDS = re.compile(r"[A-Za-z]+(?:[-_ ][A-Za-z]+)*")
_IDENTIFIER = re.compile(r"[A-Za-z]+[-_]?\d+[A-Za-z]?|0\d+")
# Before 3.1 its default parser can be wrong in the last digit, and parse_dates= beside dtype= is slow.
_OLD_PANDAS = pd.__version__.startswith(("2.", "3.0."))


@dataclass(frozen=True)
class Plan:
    """What the parser is to make of the columns, by position; `numbers` says where floats may be trusted.

    `labels` is text that may need no more work. The columns that are not named become cells.
    """

    separator: str
    decimal: str
    numbers: dict[int, bool]
    dates: list[int]
    labels: list[int]
    markers: list[frozenset[str]]
    samples: list[list[str]]

    @classmethod
    def of(cls, rows: Cells, names: list[str], padded: set[int], separator: str, options: Options) -> "Plan":
        """The plan for records that begin with `rows`; the `padded` columns have leading zeros somewhere."""
        width = rows.shape[1]
        names = [
            " ".join(n.split()) or f"column_{i + 1}" for i, n in enumerate([*names, *[""] * width][:width])
        ]
        markers = [MISSING | MISSING_UNLESS_LABELS | {"", *options.markers(name)} for name in names]
        samples = [
            [text for text in dict.fromkeys(rows[:, i]) if text not in markers[i]] for i in range(width)
        ]
        decimal, numeric = parsed_mark(samples, separator, options)
        # Options name the columns as they will be called, and repeated names are yet to be numbered.
        free = [
            i
            for i, name in enumerate(names)
            if samples[i]
            and not options.settles(name)
            and not holds_codes(name, names)
            and names.count(name) == 1
        ]
        whole = [i for i in free if markers[i].isdisjoint(rows[:, i])]
        # Floats from a column that seemed all integers are looked into, unless its gaps explain them.
        numbers = {
            i: marked and not (i in whole and all(map(str.isdigit, samples[i])))
            for i, marked in numeric.items()
            if i in (free if marked else whole) and i not in padded
        }
        dates = [i for i in free if all(map(ISO.fullmatch, samples[i]))]
        labels = [i for i in free if i not in numbers and i not in dates]
        return cls(separator, decimal, numbers, dates, labels, markers, samples)

    def model_row(self) -> list[str]:
        """A row from which the parser takes the number of columns, their types and the spelling of dates."""
        return [sample[0] if sample else "" for sample in self.samples]

    def written_numbers(self) -> list[str]:
        """Some of the numbers that the parser reads, as they are written."""
        return [text for i in self.numbers for text in self.samples[i]]

    def check(self, position: int, values: pd.Series) -> pd.Series | None:
        """A column in its final type or as cells, or None if it must be read again."""
        if position in self.numbers:
            return _checked_numbers(values, marked=self.numbers[position])
        if position in self.dates:
            return _checked_dates(values)
        if position not in self.labels:
            return _as_cells(values)
        if pd.api.types.infer_dtype(values) != "string":
            return None
        sample, markers = self.samples[position], self.markers[position]
        if _are_words(values, sample, markers) or _are_identifiers(values, sample, markers):
            return values.astype("string") if values.dtype == object else values
        return _as_cells(values.fillna(""))


def parse(parts: list[Part], plan: Plan) -> pd.DataFrame | None:
    """The records, with columns by position; None if the parser refuses them."""
    positions, typed = range(len(plan.samples)), [*plan.numbers, *plan.dates]
    # Left to itself pandas builds text faster, but only words are sure to stay as they are.
    words = [
        i for i in plan.labels if not (is_number(plan.samples[i][0]) or plan.samples[i][0].lower() in _FLAGS)
    ]
    columns = _numbers_by_pyarrow(parts, plan) if _OLD_PANDAS else {}
    try:
        if rest := [i for i in positions if i not in columns]:
            columns |= _read_csv(
                parts,
                plan,
                usecols=rest if columns else None,
                dtype={i: str if i in plan.labels else object for i in rest if i not in typed + words},
                na_values={i: list(plan.markers[i]) for i in typed}
                | {i: ["", *MISSING] for i in plan.labels},
                parse_dates=[] if _OLD_PANDAS else plan.dates,
            )
        columns = {i: plan.check(i, columns.pop(i)) for i in positions}
        if again := [i for i in positions if columns[i] is None]:
            columns |= {
                i: _as_cells(v) for i, v in _read_csv(parts, plan, usecols=again, dtype=object).items()
            }
    except ValueError:
        return None
    return pd.DataFrame(columns, copy=False)


def _read_csv(parts: list[Part], plan: Plan, **settings: Any) -> dict[int, pd.Series]:
    """Each part is parsed at one go, since pandas overlooks a row that is too long where it resumes."""

    def read(part: Part) -> dict[int, pd.Series]:
        content = part()
        exact = _OLD_PANDAS and not settings["usecols"] and _may_round(content, plan.decimal)
        table = pd.read_csv(
            _Bytes(content),
            sep=plan.separator,
            decimal=plan.decimal,
            header=None,
            skipinitialspace=plan.separator == " " or f"{plan.separator} ".encode() in content[: 2**16],
            keep_default_na=False,
            low_memory=False,
            **settings,
            **({"float_precision": "round_trip"} if exact else {}),
        )
        return dict(table.iloc[1:].items())

    threads = 1 if _OLD_PANDAS else min(os.cpu_count() or 1, _MOST_THREADS)
    # It warns of dates that it cannot read, which are then read again.
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(threads) as pool:
        tables = list((pool.map if threads > 1 else map)(read, parts))
        return {i: pd.concat([table.pop(i) for table in tables], ignore_index=True) for i in list(tables[0])}


class _Bytes:
    """A file that pandas does not know to be binary, and so parses without decoding it first."""

    def __init__(self, content: bytes) -> None:
        self.read = io.BytesIO(content).read

    def __iter__(self) -> None: ...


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


def _checked_numbers(values: pd.Series, *, marked: bool) -> pd.Series | None:
    """Floats stand only if their decimal mark is known, and they may not be rounded identifiers."""
    if values.dtype == np.float64 and marked:
        floats = values.to_numpy()
        return None if max(np.fmax.reduce(floats), -np.fmin.reduce(floats)) >= 2**53 else values
    return values if values.dtype == np.int64 else None


def _checked_dates(values: pd.Series) -> pd.Series | None:
    """pandas takes "today" and "now" for dates."""
    if _OLD_PANDAS:
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            values = pd.to_datetime(values) if values.dtype.kind == "O" else values
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind != "M":
        return None
    moments, now = values.dt.as_unit("us"), pd.Timestamp.now().as_unit("us").asm8.view(np.int64)
    ticks = moments.to_numpy().view(np.int64)
    return None if (ticks[(now - 3600 * 10**6 < ticks) & (ticks <= now)] % 10**6).any() else moments


def _are_words(values: pd.Series, sample: list[str], markers: frozenset[str]) -> bool:
    """Labels that differ in more than case. Objects are no faster checked than made anew."""
    if values.dtype == object or not all(map(_WORDS.fullmatch, sample)):
        return False
    words = values.unique().dropna().tolist()
    folded = {word.lower().replace(" ", "") for word in words if _WORDS.fullmatch(word)}
    return len(folded - _FLAGS - {"inf", "infinity"}) == len(words) and markers.isdisjoint(words)


def _are_identifiers(values: pd.Series, sample: list[str], markers: frozenset[str]) -> bool:
    """Codes with each letter in one case only, so that no two can differ in case alone."""
    spread = values.iloc[:: len(values) // 300 + 1].dropna().tolist()
    if len(set(spread)) < len(spread) / 2 or not (
        all(map(_IDENTIFIER.fullmatch, sample)) or _are_codes(spread)
    ):
        return False
    if getattr(values.dtype, "storage", "") == "pyarrow":
        joined = b"".join(chunk.buffers()[2] for chunk in values.array.__arrow_array__().chunks)
    else:
        joined = "".join(values.dropna().tolist()).encode()
    others = joined.translate(None, b"-_./0123456789")
    letters = {letter for letter in string.ascii_letters if letter.encode() in others}
    if (others and not others.isalpha()) or any(letter.swapcase() in letters for letter in letters):
        return False
    possible = [text for text in markers - MISSING if text and letters >= set(filter(str.isalpha, text))]
    return not (possible and values.isin(possible).any())


def _are_codes(texts: list[str]) -> bool:
    """Whether texts such as hashes and personal numbers are distinct, and far from passing for a quantity."""
    units = [part[1] for part in map(split_attached, texts) if part]  # A bare number's is empty.
    typed = len(units) - len(set(units)) + sum(map(looks_like_date, texts))
    return len(set(texts)) > 0.95 * len(texts) and typed < 0.1 * len(texts)


def _as_cells(values: pd.Series) -> pd.Series:
    """Trimmed text, as a categorical."""
    codes, distinct = pd.factorize(values)
    texts = distinct.tolist()
    if (trimmed := list(map(str.strip if "".join(texts).isascii() else trim, texts))) != texts:
        merged, texts = pd.factorize(np.array(trimmed, dtype=object))
        codes = merged[codes]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object), validate=False))
