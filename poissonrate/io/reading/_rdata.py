"""Data frames in R's .rds and .RData files.

The library parses the file. Its conversion is not used: it knows no dates, and stumbles on the functions
and models that a workspace holds beside its data.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from poissonrate._core.dates import SECONDS, dates_from_counts
from poissonrate._core.messages import first_few, name_rows, suggest, warn
from poissonrate.errors import DataError
from poissonrate.io.reading._layout import unique_names
from poissonrate.io.reading._libraries import reading_with
from poissonrate.io.reading._options import Options

ValueLabels = dict[str, dict[Any, str]]

_LATIN1, _UTF8 = 4, 8  # Flags of a string.
# The base namespace and the unbound value are stored like the global environment, a package like a namespace.
_STORED_ALIKE = {250: 253, 252: 253, 248: 249}
_READ_ALREADY = (2, 6, 21, 239, 240, 243, 244)  # In byte code, these types are not written a second time.


def read_r(content: bytes, options: Options) -> tuple[pd.DataFrame, ValueLabels]:
    """The file's data frame, and the value labels that haven put on its columns."""
    with reading_with("rdata", "R"), np.errstate(invalid="ignore"):
        parsed = _parse(content)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        frame = _choose(parsed.object, options.sheet, encoding)
        columns, labels, nested = {}, {}, []
        for name, node in zip(unique_names(_attribute(frame, "names", encoding)), frame.value, strict=True):
            about = dict(_pairs(node.attributes))
            if node.info.type.name not in ("LGL", "INT", "REAL", "STR") or _is_matrix(about):
                nested.append(name)
                continue
            columns[name] = _column(node, name, encoding)
            if "labels" in about:
                texts = _attribute(about["labels"], "names", encoding)
                labels[name] = dict(zip(_attribute(node, "labels", encoding), texts, strict=False))
        row_names = _attribute(frame, "row.names", encoding)
    if nested:
        warn(f"Left out the list or matrix columns {first_few(nested)}. Make them plain columns in R.")
    if row_names and isinstance(row_names[0], str) and "column_1" not in columns:
        columns = {"column_1": pd.Series(row_names)} | columns
    return pd.DataFrame(columns), labels


def _parse(content: bytes) -> Any:
    from rdata import parser

    try:
        return parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
    except ValueError as error:
        binary = re.match(rb"(RDX[23]\n)?X\n", content)
        if not binary or "RObjectType" not in str(error):
            raise
        return _parse_with_code(memoryview(content)[binary.end() :])


def _parse_with_code(content: memoryview) -> Any:
    """Parse a file that holds models or functions, whose environments the library has no types for."""
    from rdata.parser import DEFAULT_ALTREP_MAP
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):  # type: ignore[misc]
        at_type = False

        def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: Any = None) -> Any:
            self.at_type = info_int not in _READ_ALREADY
            return super().parse_R_object(references, repeats, info_int)

        def parse_int(self) -> int:
            value, at_type, self.at_type = int(super().parse_int()), self.at_type, False
            return _STORED_ALIKE.get(value, value) if at_type else value

    return Parser(content, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP).parse_all()


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pair list, which is how attributes and workspaces are stored."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        value, node = node.value
        yield symbol.value.value.decode(errors="replace"), value


def _vector(node: Any, encoding: str) -> Any:
    if node.info.type.name != "STR":
        return node.value
    return [
        None
        if text.value is None
        else text.value.decode(
            "cp1252" if text.info.gp & _LATIN1 else "utf-8" if text.info.gp & _UTF8 else encoding
        )
        for text in node.value
    ]


def _attribute(node: Any, name: str, encoding: str) -> list[Any]:
    found = dict(_pairs(node.attributes)).get(name)
    return [] if found is None else list(_vector(found, encoding))


def _is_matrix(about: dict[str, Any]) -> bool:
    """`scale()` and `tapply()` leave dimensions on what is still one column."""
    return "dim" in about and bool(np.prod(about["dim"].value[1:]) != 1)


def _choose(top: Any, sheet: str | None, encoding: str) -> Any:
    """The data frame that the file is, or that its workspace or named list holds."""
    objects = dict(_pairs(top))
    if "data.frame" in _attribute(top, "class", encoding):
        objects = {"": top}
    elif top.info.type.name == "VEC":
        objects = dict(zip(_attribute(top, "names", encoding), top.value, strict=False))
    frames = [name for name, node in objects.items() if "data.frame" in _attribute(node, "class", encoding)]
    if not frames:
        raise DataError("R's file holds no data frame. In R, save one made with as.data.frame().")
    if sheet is not None and sheet not in frames:
        remedy = "The file is one data frame; leave sheet= out." if "" in frames else suggest(sheet, frames)
        raise DataError(f"There is no data frame {sheet!r}. {remedy}")
    if sheet is None and len(frames) > 1:
        raise DataError(f"There are several data frames: {first_few(frames, 12)}. Choose one with sheet=.")
    return objects[frames[0] if sheet is None else sheet]


def _column(node: Any, name: str, encoding: str) -> pd.Series:
    stored, classes = _vector(node, encoding), _attribute(node, "class", encoding)
    if node.info.type.name == "STR":
        return pd.Series(stored, dtype=object)
    if "integer64" in classes:
        stored = np.ma.masked_equal(np.asarray(stored, dtype=float).view(np.int64), -(2**63))
        return pd.Series(stored.tolist(), dtype=object)
    absent, values = np.ma.getmaskarray(stored), np.ma.getdata(stored)
    if node.info.type.name == "LGL":
        return pd.Series(pd.arrays.BooleanArray(values, absent) if absent.any() else values)
    if "factor" in classes:
        levels = ["NA" if level is None else level for level in _attribute(node, "levels", encoding)]
        codes = np.where(absent, 0, values) - 1
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes))
    if node.info.type.name == "INT" and not absent.any():
        numbers = pd.Series(values.astype(np.int64), name=name)
    else:
        # R's NA is a signalling NaN, at which numpy warns in any arithmetic.
        numbers = pd.Series(np.where(absent | np.isnan(values), np.nan, values), name=name, dtype=float)
    if {"Date", "POSIXct"}.intersection(classes) and (endless := np.isinf(numbers)).any():
        warn(
            f"{name!r} has infinite dates in {name_rows(numbers.index[endless] + 1)}, now missing. R gives "
            "those as the min() or max() of no dates."
        )
        numbers = numbers.mask(endless)
    if "Date" in classes:
        return dates_from_counts(numbers, "1970-01-01", SECONDS["days"])
    if "POSIXct" in classes:
        moments = dates_from_counts(numbers, "1970-01-01", 1)
        if zone := next(iter(_attribute(node, "tzone", encoding)), ""):
            return moments.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        return moments
    if "difftime" in classes:
        return pd.to_timedelta(numbers * SECONDS[_attribute(node, "units", encoding)[0]], unit="s")
    return numbers
