"""`read_table`: from a file as people save it to a DataFrame."""

import io
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

import pandas as pd

from poissonrate._core.frames import as_names
from poissonrate._core.memory import check_file_size
from poissonrate.errors import DataError
from poissonrate.io.reading._archives import TOO_LARGE, unpacked
from poissonrate.io.reading._columns import convert_columns
from poissonrate.io.reading._decoding import as_utf8
from poissonrate.io.reading._delimited import settle_separator
from poissonrate.io.reading._layout import find_layout, name_columns
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._published import WONDER_FOOTER, as_published, warn_of_wonder_footer
from poissonrate.io.reading._records import read_records
from poissonrate.io.reading._totals import warn_of_margins, without_total
from poissonrate.io.reading._typed import read_parquet, read_r_data, read_statistical
from poissonrate.io.reading._workbooks import read_xls, read_xlsx

_XLSX, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"
_R = re.compile(rb"RD[XA][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_END_BYTES = 2**17
# The program, pyreadstat's reader, how such a file begins, and its suffixes.
_STATISTICAL = (
    ("Stata", "read_dta", (b"<stata_dta>",), (".dta",)),
    ("SAS", "read_sas7bdat", (bytes(12) + b"\xc2\xea\x81\x60",), (".sas7bdat",)),
    ("SAS", "read_xport", (b"HEADER RECORD*******LIB",), (".xpt",)),
    ("SPSS", "read_sav", (b"$FL2", b"$FL3"), (".sav", ".zsav")),
    ("SPSS", "read_por", (), (".por",)),
)


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    latest_year: int | None = None,
    missing: str | float | Iterable[str | float] | Mapping[str, Iterable[str | float]] | None = None,
    text: str | Iterable[str] = (),
    dates: str | Iterable[str] = (),
    merge_labels: bool = False,
    numbers: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a local CSV, TSV, Excel, Parquet, R, Stata, SAS or SPSS file.

    Most files need no option, those of CDC WONDER, the Human Mortality Database and Eurostat among them.
    Where a file can be read in two ways, the error names the option that settles it.
    Lines that are left out, such as a title or a total, are quoted in a `DataWarning`.

    Parameters
    ----------
    path
        The file, which may be compressed or zipped. Formats other than text need the extra ``files``.
    encoding
        The encoding of a file without a byte-order mark, such as ``"cp1250"``.
    separator
        The character between the columns of a text file; ``" "`` stands for any run of spaces.
    sheet
        The name of a workbook's sheet or of a data frame in R's file, where there are several.
    header
        The line or sheet row that holds the column names, counted from 1.
    decimal
        The decimal mark, ``"."`` or ``","``. The other one then separates thousands.
    dayfirst
        Whether 03/04/2010 is 3 April (True) or 4 March (False).
    latest_year
        The latest year that a two-digit year can mean: with 2020, 20 is 2020 and 21 is 1921.
    missing
        Markers of a missing value besides blanks, ``NA`` and ``.``: a list for all columns, or a dict of
        lists by column. An empty list in the dict makes ``NA`` an ordinary label in that column.
    text
        Columns to keep as text, whatever they look like.
    dates
        Columns of dates written as eight digits, such as 20101231.
    merge_labels
        Join labels that differ only in case or spaces, under their commonest spelling.
    numbers
        Columns to read as numbers although they have a unit or leading zeros, or are stored as text.

    Returns
    -------
    pandas.DataFrame
        Numbers, dates, booleans and text. Value labels become categoricals in the order of their codes.
        Identifiers with leading zeros, or too long to be held exactly, stay text.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.
    ImportError
        If the library for its format is not installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cohort.csv")
    ...     _ = path.write_text("id;entry;years\\n007;31.12.2010;2,5\\n008;03.04.2011;NA\\n")
    ...     cohort = read_table(path)
    >>> cohort
        id      entry  years
    0  007 2010-12-31    2.5
    1  008 2011-04-03    NaN
    """
    options = Options(
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        header=header,
        decimal=decimal,
        dayfirst=dayfirst,
        latest_year=latest_year,
        missing=missing if isinstance(missing, Mapping) else as_names(missing),
        text=as_names(text),
        dates=as_names(dates),
        numbers=as_names(numbers),
        merge_labels=merge_labels,
    )
    table = read_numbered(path, options)
    table.index = pd.RangeIndex(len(table))
    return table


def read_numbered(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """The table, indexed by line in a text file, by row in a sheet, and otherwise from 1."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file; got {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    if not os.path.isfile(file):
        raise DataError(f"There is no file {os.fspath(path)!r}. Give the path of one file on this computer.")
    try:
        check_file_size(file, TOO_LARGE, growth=1)
        with file.open("rb") as opened:
            table = pd.DataFrame(_read_columns(file, unpacked(opened), options), copy=False)
        warn_of_margins(table, options.text)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
    except OSError as error:
        raise DataError(f"{file.name} cannot be opened: {error.strerror}.") from error
    except MemoryError:
        raise DataError(f"{file.name} does not fit in memory. {TOO_LARGE}") from None
    return table


def _read_columns(path: Path, file: IO[bytes], options: Options) -> dict[str, pd.Series]:
    """Go by the content before the suffix: many a file named .xls is text."""
    start = file.read(32)
    file.seek(0)
    if start.startswith(_PARQUET):
        _refuse_unused(options, "Parquet", "encoding", "separator", "sheet", "header")
        return read_parquet(file, options)
    if _R.match(start):
        _refuse_unused(options, "R's", "separator", "header")
        return read_r_data(file.read(), options)
    for kind, reader, starts, suffixes in _STATISTICAL:
        if start.startswith(starts) or path.suffix.lower() in suffixes:
            _refuse_unused(
                options, kind, "separator", "sheet", "header", *["encoding"] * (reader == "read_por")
            )
            if isinstance(file, io.BytesIO):
                raise DataError(f"This is a compressed {kind} file. Unpack it first.")
            return read_statistical(path, kind, reader, options)
    if start.startswith((_XLSX, _XLS)):
        _refuse_unused(options, "Excel", "separator")
        content, sheet, separator = file.read(), options.sheet, ""
        grid = (
            read_xlsx(content, sheet)
            if start.startswith(_XLSX)
            else read_xls(content, sheet, options.encoding)
        )
        cells = grid.records(layout := find_layout(grid, options.header))
    else:
        _refuse_unused(options, "text", "sheet")
        end = _end_of_table(file := as_utf8(file, options.encoding))
        file.seek(0)
        head = file.read(min(end, _END_BYTES)).decode("utf-8-sig", "ignore")
        separator = settle_separator(head, options.separator)
        layout, cells = read_records(file, end, separator, options)
    cells, options = as_published(name_columns(layout, cells), options, separator)
    options.check_columns(cells.columns)
    return convert_columns(without_total(cells), options, separator, layout.numbers)


def _end_of_table(file: IO[bytes]) -> int:
    """Where the file ends, or CDC WONDER's notes begin: they are prose, which need not be valid CSV."""
    start = file.seek(max(file.seek(0, io.SEEK_END) - _END_BYTES, 0))
    tail = file.read()
    found = WONDER_FOOTER.search(tail)
    # Records start with a separator, and may follow the notes in joined files.
    if not found or re.search(rb'[\r\n][\t,;]"?\w', tail[found.start() :]):
        return start + len(tail)
    warn_of_wonder_footer(tail[found.start() :].decode())
    return start + found.start()


def _refuse_unused(options: Options, kind: str, *names: str) -> None:
    if given := [name for name in names if getattr(options, name) is not None]:
        raise DataError(f"{given[0]}= does not apply to {kind} files. Leave it out.")
