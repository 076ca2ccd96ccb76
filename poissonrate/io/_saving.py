"""Fits as versioned JSON files, which hold no row of the data. docs/saving.md gives the format."""

import json
import os
from pathlib import Path

from poissonrate._core.memory import check_file_size
from poissonrate._version import __version__
from poissonrate.errors import DataError, FormulaError
from poissonrate.formula._freeze import caller_namespace
from poissonrate.io._migration import from_format_1
from poissonrate.io._saved_format import decode_model, encode_model
from poissonrate.io._writing import write_atomically
from poissonrate.model._model import Model
from poissonrate.model._ratefit import RateFit

KIND = "poissonrate fit"
VERSION = 2


def save(model: Model, path: str | os.PathLike[str]) -> None:
    document = {"kind": KIND, "format": VERSION, "written_by": __version__, **encode_model(model)}
    write_atomically(path, json.dumps(document, allow_nan=False, ensure_ascii=False) + "\n")


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> RateFit:
    """Read a fit that `RateFit.save` wrote.

    It gives the same predictions, curves and delta limits. Profiles, residuals and comparisons need the
    data, and say so.

    Parameters
    ----------
    path : str or path
    trusted : bool
        A formula may call functions that are not this package's own. Loading such a fit is refused unless
        `trusted` is true; the functions are then looked up by name among the caller's variables.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import poissonrate as pr
    >>> model = pr.fit("deaths ~ smoker + ns(age, df=2)", pr.datasets.doctors(), person_time="pyears")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(path := pathlib.Path(folder, "doctors.json"))
    ...     pr.load(path).params.equals(model.params)
    True
    """
    check_file_size(Path(path).expanduser(), "A saved fit is far smaller; check the path.")
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is not a saved fit, or is cut short: it is not valid JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise DataError(f"{path} is not a fit that poissonrate saved.")
    if document.get("format") not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format {document.get('format')!r}, and this release reads formats up to {VERSION}. "
            "Upgrade poissonrate to open it."
        )
    try:
        if document["format"] == 1:
            document = from_format_1(document)
        return RateFit(decode_model(document, caller_namespace() if trusted else None))
    except FormulaError:
        raise
    except (
        AttributeError,
        IndexError,
        KeyError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise DataError(f"{path} is damaged ({type(error).__name__}: {error}). Save the fit again.") from None
