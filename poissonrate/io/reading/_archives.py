"""Compressed files and zip archives."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, Any

from poissonrate._core.memory import check_size
from poissonrate._core.messages import first_few, warn
from poissonrate.errors import DataError

TOO_LARGE = "Save fewer rows or columns, or read it with Dask, which FollowUp accepts."
_CODECS: dict[bytes, Any] = {b"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, b"\xfd7zXZ": lzma}
_ASIDE = re.compile(r"readme|licen[cs]e|metadata|\.(pdf|html?|docx?|md)$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(file: IO[bytes]) -> IO[bytes]:
    """The file that a compressed file or an archive holds; any other file as it is."""
    start = file.read(8)
    file.seek(0)
    try:
        for magic, codec in _CODECS.items():
            if re.match(magic, start):
                return _in_memory(codec.open(file))
        return _from_zip(file) if start.startswith(b"PK\x03\x04") else file
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"The compressed file or workbook is damaged or has a password ({error}). Copy or save it again."
        ) from None


def _in_memory(packed: IO[bytes]) -> IO[bytes]:
    """The size that a file states may be false or wrap round, so count what comes out."""
    content = io.BytesIO()
    with packed:
        while content.write(packed.read(2**22)):
            check_size(2 * content.tell(), "The part unpacked so far", TOO_LARGE)
    content.seek(0)
    return content


def _from_zip(file: IO[bytes]) -> IO[bytes]:
    with zipfile.ZipFile(file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}
        if "mimetype" in sizes:
            raise DataError("This is an OpenDocument file. Save the table as .xlsx or as CSV.")
        if "[Content_Types].xml" in sizes:
            check_size(8 * sum(sizes.values()), "The workbook", "Save the table as CSV.")
            file.seek(0)
            return file
        # macOS adds a hidden twin of each file.
        names = [name for name in sizes if not PurePosixPath(name).name.startswith(".")]
        tables = [name for name in names if not _ASIDE.search(PurePosixPath(name).name)] or names
        if len(tables) != 1:
            raise DataError(
                f"The zip archive holds {first_few(tables) or 'no file'}. Unpack it, and give one file."
            )
        if others := [name for name in names if name not in tables]:
            warn(f"Read {tables[0]!r} from the zip archive and left out {first_few(others)}.")
        check_size(2 * sizes[tables[0]], f"Reading {tables[0]!r}", TOO_LARGE)
        return unpacked(_in_memory(archive.open(tables[0])))
