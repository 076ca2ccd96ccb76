"""The command's tables. Messages name rows by their index, which is here their line in the file."""

import argparse
import os
import shutil
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from poissonrate._core.frames import select
from poissonrate.cli._arguments import READING
from poissonrate.errors import DataError
from poissonrate.formula._freeze import Freezer, columns_in
from poissonrate.formula._syntax import parse
from poissonrate.formula._values import Factor, unwrap
from poissonrate.formula._variables import freeze_variable
from poissonrate.io.reading._options import Options
from poissonrate.io.reading._reading import read_numbered


def refuse_overwriting(options: argparse.Namespace) -> None:
    if not options.report or not os.path.isfile(target := os.path.expanduser(options.report)):
        return
    for path in map(os.path.expanduser, filter(None, (options.file, options.reference))):
        source = "/dev/stdin" if path == "-" else path
        if os.path.exists(source) and os.path.samefile(target, source):
            raise DataError("--report names the data file, which it would overwrite. Choose another name.")


def read_data(options: argparse.Namespace) -> pd.DataFrame:
    given = {name: value for name, value in vars(options).items() if value is not None}
    reading = {name: given[name] for name in (*READING, "missing") if name in given}
    if options.separator in ("tab", r"\t"):
        reading["separator"] = "\t"
    for column, *markers in options.missing_in or ():
        reading.setdefault("missing", {}).setdefault(column, []).extend(markers)
    data = _read(options.file, Options(**reading))
    for name, expression in options.define:
        data[name] = _computed(expression, data)
    return data


def read_reference(path: str) -> pd.DataFrame:
    try:
        return _read(path, Options())
    except DataError as error:
        raise DataError(f"--reference: {error} Reading options apply to FILE alone.") from None


def _read(path: str, options: Options) -> pd.DataFrame:
    """The readers go back and forth in a file, so a pipe is copied to one first."""
    piped = path == "-" and not os.path.isfile(path)
    if not (piped or Path(path).is_fifo()):
        return read_numbered(path, options)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input" if piped else Path(path).name)
        with nullcontext(sys.stdin.buffer) if piped else open(path, "rb") as source, copy.open("wb") as file:
            shutil.copyfileobj(source, file)
        return read_numbered(copy, options)


def _computed(expression: str, data: pd.DataFrame) -> pd.Series:
    text, known = f"~ {expression}", list(data.columns)
    node = parse(text)[1]
    rows = select(data, columns_in(node, known))
    value = freeze_variable(node, expression, Freezer(text, known, {}, lambda: rows)).raw(rows)
    coded = isinstance(value, Factor) and (value.first, value.base, value.contrast) != (
        None,
        None,
        "Treatment",
    )
    if coded or unwrap(value).ndim != 1:
        raise DataError(
            f"--define makes one plain column, which cannot hold the coding or basis of {expression}. "
            "Put that in the formula."
        )
    return pd.Series(unwrap(value), index=data.index)
