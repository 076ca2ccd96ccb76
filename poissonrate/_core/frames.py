"""The one door through which users' tables come in."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats, built
from poissonrate._core.messages import first_few, name_rows, suggest
from poissonrate.errors import DataError


def is_dask(data: Any) -> bool:
    return _is(data, "dask.dataframe", "DataFrame")


def _is(data: Any, module: str, *classes: str) -> bool:
    """isinstance, without importing a library that the user has not."""
    library = sys.modules.get(module)
    return library is not None and isinstance(data, tuple(getattr(library, name) for name in classes))


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """View a pandas, polars, Arrow, DuckDB or Dask table, or a dict (scalars broadcast), as a DataFrame.

    The result may share memory with `data`, so never write to it. No column's type is refused here, so
    that one which is not used cannot matter.
    """
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        return _from_mapping(data, name)
    if isinstance(data, pd.DataFrame):
        return data
    if is_dask(data):
        return data.compute()
    if _is(data, "duckdb", "DuckDBPyRelation"):
        return _from_duckdb(data)
    if _is(data, "pyarrow", "RecordBatchReader"):
        data = data.read_all()
    if _is(data, "pyarrow", "Table", "RecordBatch"):
        columns = dict(enumerate(map(_from_arrow, data.columns)))
        return pd.DataFrame(columns, index=pd.RangeIndex(data.num_rows)).set_axis(data.schema.names, axis=1)
    table = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(table, nw.DataFrame):
        raise DataError(
            f"{name} must be a pandas, polars, Arrow, DuckDB or Dask table, or a dict of columns; got "
            f"{type(data).__name__}. A lazy polars table must be collected."
        )
    return pd.DataFrame({label: _from_narwhals(table[label]) for label in table.columns})


def _from_duckdb(relation: Any) -> pd.DataFrame:
    frame = relation.df()
    # DuckDB calls every ENUM ordered.
    for label in frame.select_dtypes("category"):
        frame[label] = frame[label].cat.as_unordered()
    return frame


def _from_arrow(values: Any) -> pd.Series:
    """One column. Types that numpy has no match for stay in Arrow's form until they are used."""
    import pyarrow as pa

    kind = values.type
    if pa.types.is_dictionary(kind):
        with suppress(pa.ArrowException, ValueError):
            return values.to_pandas()
        values, kind = values.cast(kind.value_type), kind.value_type
    if pa.types.is_integer(kind) and values.null_count:
        return pd.Series(values.to_pylist(), dtype="UInt64" if kind == pa.uint64() else "Int64")
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return values.cast(pa.timestamp("us"), safe=False).to_pandas()
    if pa.types.is_duration(kind):
        return values.cast(pa.duration("us"), safe=False).to_pandas()
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or "string" in str(kind).partition("<")[0]:
        with suppress(pa.ArrowException):
            return values.to_pandas()
    return pd.Series(pd.arrays.ArrowExtensionArray(values))


def _from_mapping(data: Mapping[Any, Any], name: str) -> pd.DataFrame:
    columns = {label: _as_column(values, f"The column {label!r} of {name}") for label, values in data.items()}
    lengths = {len(values) for values in columns.values()} - {1}
    if len(lengths) > 1:
        sizes = ", ".join(f"{label!r} has {len(values)}" for label, values in columns.items())
        raise DataError(f"The columns of {name} differ in length: {sizes}. Give one value, or one per row.")
    rows = lengths.pop() if lengths else 1
    return pd.DataFrame(
        {k: (v if len(v) == rows else v.repeat(rows)).reset_index(drop=True) for k, v in columns.items()},
        index=pd.RangeIndex(rows),
    )


def _as_column(values: Any, name: str) -> pd.Series:
    if isinstance(values, range):
        return pd.Series(built(values, name, most=sys.maxsize // 8))  # As long as the memory allows.
    return pd.Series(values if np.iterable(values) and not isinstance(values, str) else [values])


def _from_narwhals(values: Any) -> pd.Series:
    """Convert one column without pyarrow, which polars users may not have."""
    if values.dtype == nw.Enum:
        return pd.Series(pd.Categorical(values.to_list(), categories=values.cat.get_categories().to_list()))
    if isinstance(values.dtype, nw.Struct | nw.List | nw.Array | nw.Object | nw.Unknown | nw.Int128):
        return pd.Series(values.to_list(), dtype=object)
    if values.dtype.is_integer() and values.null_count():
        return pd.Series(values.to_list(), dtype="UInt64" if values.dtype == nw.UInt64 else "Int64")
    if getattr(values.dtype, "time_zone", None):
        in_utc = pd.Series(values.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
        return in_utc.dt.tz_localize("UTC").dt.tz_convert(values.dtype.time_zone)
    if values.dtype == nw.Categorical:
        return pd.Series(values.to_list())
    return pd.Series(values.to_numpy())


def column(frame: pd.DataFrame, label: Any, role: str = "column") -> pd.Series:
    """Fetch a column by name, in a plain dtype; `role` says in an error what it was wanted for."""
    if not isinstance(label, str | int):
        raise DataError(f"{role} must be the name of a column; got {type(label).__name__}.")
    if label not in frame.columns:
        raise DataError(f"{role}: there is no column {label!r}. {suggest(label, frame.columns)}")
    values = frame[label]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"{role}: {values.shape[1]} columns are named {label!r}. Rename or drop all but one.")
    return plain(values)


def select(frame: pd.DataFrame, labels: Iterable[Any], role: str = "data") -> pd.DataFrame:
    """Some columns, each once and in a plain dtype."""
    columns = {label: column(frame, label, role).array for label in dict.fromkeys(labels)}
    return pd.DataFrame(columns, index=frame.index, copy=False)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """With its rows labelled 0, 1, 2, ...; the very same frame if they are already."""
    index = frame.index
    in_order = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return frame if in_order else frame.reset_index(drop=True)


def plain(values: pd.Series) -> pd.Series:
    """Reduce nullable, Arrow-backed and object columns to numpy numbers, booleans, dates or labels.

    Booleans with missing values become pandas' nullable booleans; categoricals and text stay as they are.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype | pd.DatetimeTZDtype):
        return values
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return values
    if isinstance(dtype, pd.ArrowDtype) and (dtype.kind in "mM" or str(dtype).startswith("dictionary")):
        return _from_arrow(values.array.__arrow_array__()).set_axis(values.index).rename(values.name)
    kind = pd.api.types.infer_dtype(values, skipna=True) if dtype.kind == "O" else dtype.kind
    if kind in ("b", "boolean"):
        return values.astype("boolean" if values.hasnans else bool)
    if kind in ("i", "u", "integer") and not values.hasnans and values.astype(float).abs().lt(2.0**63).all():
        return values.astype(np.int64)
    if kind in ("i", "u", "f", "integer", "floating", "mixed-integer-float", "decimal"):
        width = np.float32 if kind == "f" and getattr(dtype, "itemsize", 8) == 4 else float
        return pd.Series(values.to_numpy(dtype=width, na_value=np.nan), values.index, name=values.name)
    if kind in ("M", "date", "datetime", "datetime64"):
        return _as_dates(values.astype(object))
    if kind in ("timedelta", "timedelta64"):
        return values.where(values.notna(), pd.NaT).astype("timedelta64[us]")
    return values.astype(object)


def _as_dates(values: pd.Series) -> pd.Series:
    """Date objects as naive UTC. pandas 2 would take nanoseconds, which end in 2262."""
    with suppress(pd.errors.OutOfBoundsDatetime):
        return pd.to_datetime(values, utc=True).dt.tz_localize(None)
    codes, distinct = pd.factorize(values.to_numpy())
    moments = [pd.Timestamp(value).as_unit("us").asm8 for value in distinct]
    known = np.array([*moments, "NaT"], dtype="datetime64[us]")
    return pd.Series(known[codes], values.index, name=values.name)


def numbers(values: pd.Series, name: object) -> Floats:
    """A plain column as floats, NaN where missing; text and dates are refused by value."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = plain(values.astype(object))
    if values.dtype.kind in "biuf":
        if isinstance(values.dtype, np.dtype):
            return np.asarray(values.values, dtype=float)
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    present = values.dropna()
    if present.empty:
        return np.full(len(values), np.nan)
    if values.dtype.kind in "mM":
        raise DataError(f"{name!r} holds dates or durations, but numbers are needed. Convert it first.")
    odd = present[pd.to_numeric(present.astype(object), errors="coerce").isna()]
    if odd.empty:
        raise DataError(
            f"{name!r} holds numbers stored as text ({first_few(present)}). Convert it with pd.to_numeric."
        )
    raise DataError(
        f"{name!r} must hold numbers, but has text such as {first_few(odd.unique())} in "
        f"{name_rows(odd.index)}. Correct those values, then convert it with pd.to_numeric."
    )


def as_names(names: Any) -> list[str]:
    """Read an argument such as `by`, which takes one name or several."""
    if names is None:
        return []
    listed = built(names, "The list of names or labels")
    names = listed.tolist() if isinstance(names, range) else listed
    return list(dict.fromkeys(names)) if np.iterable(names) and not isinstance(names, str) else [names]
