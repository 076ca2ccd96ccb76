"""Running pyreadstat in a process of its own, since a damaged file can crash its C parser.

That process runs this file as a script, so the file imports nothing from the package and starts quickly.
"""

import codecs
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

# Far slower than any sound file is read.
_SECONDS, _SECONDS_PER_BYTE = 60, 1e-5


def read_apart(path: Path, reader: str, encoding: str | None) -> dict[str, dict[str, Any]]:
    """`read_variables` in a child process; its failure, of whatever kind, is a RuntimeError here."""
    child = subprocess.run(
        [sys.executable, "-P", __file__, str(path), reader, encoding or ""],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        timeout=_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size,
        check=False,
    )
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().splitlines()
        raise RuntimeError(said[-1] if said and child.returncode == 1 else "pyreadstat crashed")
    return dict(pickle.loads(child.stdout))


def read_variables(path: Path, reader: str, encoding: str | None) -> dict[str, dict[str, Any]]:
    """Each variable's raw `values`, `storage` type, `display` format and value `labels`."""
    import pyreadstat

    given = {"encoding": _iconv_name(encoding)} if encoding else {}
    read = getattr(pyreadstat, reader)
    data, about = read(str(path), disable_datetime_conversion=True, output_format="dict", **given)
    labels = about.variable_value_labels
    catalogs = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if reader == "read_sas7bdat" and (catalog := next(filter(Path.is_file, catalogs), None)):
        formats = pyreadstat.read_sas7bcat(str(catalog), output_format="dict", **given)[1].value_labels
        by_name = {_format_name(display): codes for display, codes in formats.items()}
        labels = {name: by_name.get(_format_name(shown)) for name, shown in about.variable_to_label.items()}
    storage = about.readstat_variable_types
    return {
        name: {
            "values": np.array(values, dtype=object if storage[name] == "string" else float),
            "storage": storage[name],
            "display": about.original_variable_types.get(name) or "",
            "labels": labels.get(name) or {},
        }
        for name, values in data.items()
    }


def _format_name(display: str) -> str:
    """A column's format has a width, and a catalog's has a point or none by the version of pyreadstat."""
    return display.rstrip(".0123456789").upper()


def _iconv_name(encoding: str) -> str:
    """pyreadstat hands the name to iconv, which knows few of Python's spellings."""
    name = codecs.lookup(encoding).name.replace("_", "-").removesuffix("-sig")
    name = re.sub(r"^iso(?=\d)", "iso-", re.sub(r"^cp(?=125\d)", "windows-", name))
    return {"mac-roman": "macintosh", "mac-cyrillic": "maccyrillic", "shift-jis": "sjis"}.get(
        name, name
    ).upper()


if __name__ == "__main__":
    # The parser prints its remarks to standard output, which must hold the result alone.
    with os.fdopen(os.dup(1), "wb") as result:
        os.dup2(2, 1)
        pickle.dump(read_variables(Path(sys.argv[1]), sys.argv[2], sys.argv[3] or None), result)
