"""Formats that store their columns' types: Parquet, R, Stata, SAS and SPSS."""

import importlib
import re
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from poissonrate._core.dates import DATETIME, SECONDS, dates_from_counts, looks_like_date, parse_dates
from poissonrate._core.frames import plain
from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._archives import TOO_LARGE
from poissonrate.io.reading._columns import convert_columns
from poissonrate.io.reading._layout import trim, unique_names
from poissonrate.io.reading._libraries import reading_with
from poissonrate.io.reading._number_columns import EXACT_IN_FLOAT, numeric_markers
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._rdata import ValueLabels, read_r
from poissonrate.io.reading._readstat import read_apart

_DAY = SECONDS["days"]
# A format that shows a part of a date, such as its weekday, is still on a whole date.
_SAS_DATES = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYDDMM|([BE]|IS|ND)8601DA|MONYY|YYMON|JULIAN|JULDAY|"
    r"PDJUL[GI]|WEEKDAT[EX]|WORDDAT[EX]|(YY)?WEEK[UVW]|NLDATE[A-Z]*|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|WDX|WKX)|YEAR|"
    r"QTRR?|MONTH|MONNAME|DAY|WEEKDAY|DOWNAME|NENGO|MINGUO|HDATE|HEBDATE"
)
_SAS_TIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS|ND)8601D[NTXZ]|[BE]8601LX|"
    r"NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
# Dates are numbers with a display format: its pattern, day zero, and seconds per unit. pyreadstat's own
# conversion goes by a list of whole formats, and leaves one such as %tdDD/NN/CCYY as a count of days.
_CALENDARS = {
    "Stata": ((r"%-?t?d.*", "1960-01-01", _DAY), (r"%-?tc.*", "1960-01-01", 0.001)),
    "SAS": (
        (rf"(?i)({_SAS_DATES})[\d.]*", "1960-01-01", _DAY),
        (rf"(?i)({_SAS_TIMES})[\d.]*", "1960-01-01", 1),
    ),
    "SPSS": ((r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", "1582-10-14", 1),),
}


def read_parquet(file: IO[bytes], options: Options) -> dict[str, pd.Series]:
    """The columns of a Parquet file, with those of a named pandas index."""
    with reading_with("pyarrow", "Parquet"):
        from pyarrow import parquet

        # Spark and Hive write INT96, which as nanoseconds would wrap round outside 1677 to 2262.
        stored = parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")
        check_size(8 * stored.metadata.num_rows * stored.metadata.num_columns, "The table", TOO_LARGE)
        table = stored.read()
        table.validate(full=True)
        columns = {
            name: values.to_pandas(date_as_object=False, integer_object_nulls=True)
            for name, values in zip(unique_names(table.column_names), table.columns, strict=True)
            if not re.fullmatch(r"__index_level_\d+__|__null_dask_index__", name)
        }
        # pandas stores an evenly spaced index, such as ids 1, 2, 3, as its range alone.
        for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(index, dict) and index["name"] is not None:
                steps = pd.RangeIndex(index["start"], index["stop"], index["step"])
                if len(steps) == table.num_rows:
                    columns.setdefault(str(index["name"]), pd.Series(steps))
    return _finish(pd.DataFrame(columns), {}, options)


def read_r_data(content: bytes, options: Options) -> dict[str, pd.Series]:
    """The columns of a data frame saved by R."""
    return _finish(*read_r(content, options), options)


def read_statistical(path: Path, kind: str, reader: str, options: Options) -> dict[str, pd.Series]:
    """The columns of a Stata, SAS or SPSS file; `reader` names pyreadstat's function for it."""
    # A transport file stores no count of rows; only its 80-byte records can show that some are lost.
    if reader == "read_xport" and path.stat().st_size % 80:
        raise DataError("The file is cut short, or is not a SAS transport file. Copy or export it again.")
    with reading_with("pyreadstat", kind):
        importlib.import_module("pyreadstat")
        variables = read_apart(path, reader, options.encoding)
        columns = {
            name: _decode(pd.Series(about["values"], name=name), kind, about["storage"], about["display"])
            for name, about in variables.items()
        }
        frame = pd.DataFrame(columns)
    return _finish(frame, {name: about["labels"] for name, about in variables.items()}, options)


def _decode(values: pd.Series, kind: str, storage: str, display: str) -> pd.Series:
    """Make a stored number the date, integer or float that it stands for."""
    if storage == "string":
        return values
    for pattern, origin, seconds in _CALENDARS[kind]:
        if re.fullmatch(pattern, display):
            return dates_from_counts(values, origin, seconds)
    if kind == "Stata" and re.match(r"%-?t[Cwmqhb]", display):
        warn(
            f"{values.name!r} has the Stata format {display} and was kept as a count of its units since "
            "1960. To get dates, convert it to %td in Stata."
        )
    if (values.abs() < EXACT_IN_FLOAT).all() and (values == values.round()).all():
        return values.astype(np.int64)
    # Single precision stays visible, so that a time of 0.1 is known to be on a break at 0.1.
    return values.astype(np.float32) if storage == "float" else values


def _finish(frame: pd.DataFrame, labels: ValueLabels, options: Options) -> dict[str, pd.Series]:
    """Apply the options and value labels; text follows the rules of a CSV file, but stays text."""
    if frame.columns.empty:
        raise DataError("There is no table: the file has no columns.")
    options.check_columns(frame.columns)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    columns, texts = {}, {}
    for name, stored in frame.items():
        values = _without_markers(_plain(stored), options)
        if labels.get(name) and values.dtype.kind != "M":
            values = _labelled(values, labels[name], options)
        columns[name] = values
        is_text = pd.api.types.infer_dtype(values, skipna=True) == "string"
        is_text |= values.dtype == "category" and name in options.numbers
        if is_text or (values.dtype.kind in "iuf" and name in (*options.text, *options.dates)):
            texts[name] = values.map(_as_text, na_action="ignore").astype(object)
    return columns | convert_columns(pd.DataFrame(texts, dtype=object), options, None)


def _plain(values: pd.Series) -> pd.Series:
    """Plain dtypes, but text for long identifiers that gaps would turn into rounded floats."""
    if values.dtype != object:
        return values
    present = values.dropna()
    if (
        pd.api.types.infer_dtype(present) in ("integer", "decimal")
        and (present.abs() >= EXACT_IN_FLOAT).any()
    ):
        return values.map(str, na_action="ignore")
    return plain(values)


def _as_text(value: Any) -> str:
    return trim(value) if isinstance(value, str) else str(value).removesuffix(".0")


def _without_markers(values: pd.Series, options: Options) -> pd.Series:
    name = values.name
    markers = options.markers(name)
    if not markers:
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories([c for c in values.cat.categories if _as_text(c) in markers])
    if values.dtype.kind == "M":
        dates = pd.Series([marker for marker in markers if looks_like_date(marker)], dtype=object)
        moments = parse_dates(dates, "missing", dayfirst=options.dayfirst, latest_year=options.latest_year)
        return values.mask(values.dt.tz_localize(None).astype(DATETIME).isin(moments))
    if values.dtype.kind in "iuf":
        numbers = numeric_markers(name, options)
        marked = values.isin(numbers.astype(values.dtype) if values.dtype.kind == "f" else numbers)
        if marked.any():
            return (
                _plain(values.astype(object).mask(marked))
                if values.dtype.kind != "f"
                else values.mask(marked)
            )
    return values


def _labelled(values: pd.Series, labels: dict[Any, str], options: Options) -> pd.Series:
    """A categorical in the order of the codes, provided that the labels describe the whole column."""
    name = values.name
    markers = options.markers(name)
    values = values.mask(values.isin([code for code, label in labels.items() if trim(label) in markers]))
    if values.dtype.kind not in "iuf":
        values = values.mask(values.isin(["", *markers]))
    codes = sorted(values.dropna().unique().tolist())
    labelled = [code for code in codes if labels.get(code)]
    if not labelled:
        return values
    if len(labelled) < len(codes) and name not in options.text:
        warn(
            f"{name!r} has labels for only some values, so its codes were kept; "
            f"{first_few(f'{_as_text(code)} = {labels[code]}' for code in labelled)}. Make such codes "
            f"missing with missing={{{name!r}: [...]}}, or get categories with text=[{name!r}]."
        )
        return values
    names = [trim(labels.get(code) or _as_text(code)) for code in codes]
    if shared := [label for label, uses in Counter(names).items() if uses > 1]:
        warn(f"{name!r} has several codes labelled {first_few(shared)}, so each label now ends in its code.")
        names = [f"{label} ({_as_text(code)})" for label, code in zip(names, codes, strict=True)]
    categories = pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), names)
    return pd.Series(categories, index=values.index, name=name)
