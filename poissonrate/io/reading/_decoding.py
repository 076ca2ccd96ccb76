"""From the bytes of a text file to its text in UTF-8."""

import codecs
import io
import re
from typing import IO

import numpy as np

from poissonrate._core.memory import check_size
from poissonrate._core.messages import warn
from poissonrate.errors import DataError

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    'encoding="cp1252" (Western), "cp1250" (Central European), "cp1251" (Cyrillic), "mac_roman", "cp932" '
    '(Japanese) or "gbk" (Chinese)'
)
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]


def as_utf8(file: IO[bytes], encoding: str | None) -> IO[bytes]:
    """The file itself if it is sound UTF-8, so that it need not be held in memory; else a copy that is."""
    if codecs.lookup(encoding or "utf-8").name in ("utf-8", "utf-8-sig") and _is_utf8(file):
        return file
    check_size(3 * file.seek(0, io.SEEK_END), "Decoding the file", "Save it as UTF-8.")
    file.seek(0)
    return io.BytesIO(_decode(file.read(), encoding).encode())


def _is_utf8(file: IO[bytes]) -> bool:
    file.seek(0)
    file.seek(3 if file.read(3) == codecs.BOM_UTF8 else 0)
    while block := file.read(2**18):
        codes = np.frombuffer(block, np.uint8)
        if codes.min() < 0x09 or (codes - np.uint8(0x0E)).min() <= 0x1A - 0x0E:
            return False
        try:
            # The rest of the line holds the rest of a character that was cut.
            if codes.max() > 0x7F and "\ufeff" in (block + file.readline(2**20)).decode():
                return False
        except UnicodeError:
            return False
    return True


def _decode(content: bytes, encoding: str | None) -> str:
    """Decode by the file's byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    if not known and b"\0" in content:
        raise _not_text()
    try:
        text = content.decode(known or "utf-8")
        if encoding:
            text.encode()  # Some codecs let through halves of characters, which nothing else accepts.
    except UnicodeError as error:
        position = getattr(error, "start", 0)
        line = content.count(b"\n", 0, position) + 1
        if known:
            remedy = "The file is damaged or mixes encodings" if marked else f"Try another: {_CODE_PAGES}"
            raise DataError(f"Line {line} is not valid {known}. {remedy}.") from None
        text = _western(content, position, line)
    parts = (text[start : start + 2**17] for start in range(0, len(text), 2**17))  # Each fits in the cache.
    if any(control in part for part in parts for control in _CONTROLS):
        raise _not_text()
    # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _not_text() -> DataError:
    return DataError(
        "This is not a text file, nor an Excel, Parquet, R, Stata, SAS or SPSS file. Save it as one of "
        "those; if it is text, name its encoding with encoding=."
    )


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators have a zero for every other byte in UTF-16."""
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= max(len(head) / 8, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _western(content: bytes, position: int, line: int) -> str:
    """Decode as Windows-1252, which can garble only the spelling of labels, and say so."""
    codes = np.frombuffer(content, np.uint8)
    high = np.flatnonzero(codes > 0x7F)
    # From 0xA0 on it is Latin-1, which decodes at the speed of a copy.
    text = content.decode("latin-1" if codes[high].min() >= 0xA0 else "cp1252", errors="replace")
    nearby = text[max(position - 15, 0) : position + 15]
    example = next(part for part in re.split("[\r\n]", nearby) if not part.isascii())
    # Western words have lone accents. Runs of them are another script, or UTF-8 mixed with a code page.
    pairs = high[:-1][np.diff(high) == 1]
    utf8 = (codes[pairs] == 0xC3) & (codes[pairs + 1] < 0xC0)
    if "\ufffd" in text or (high[3:] - high[:-3] == 3).any() or utf8.any():
        raise DataError(
            f"The file is not UTF-8, and its encoding is unknown: line {line} has {example!r}. Save it as "
            f"UTF-8, or give one such as {_CODE_PAGES}."
        )
    warn(
        f"The file is not UTF-8 and was read as Windows-1252, so line {line} has {example!r}. Confirm or "
        f"correct that with {_CODE_PAGES}."
    )
    return text
