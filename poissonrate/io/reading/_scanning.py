"""Telling, at the speed of counting bytes, which parts of a text file are nothing but records."""

import csv
import re
from collections import Counter
from typing import IO, Any, NamedTuple

import numpy as np

from poissonrate._core.arrays import Bools
from poissonrate.io.reading._delimited import csv_rows

# A block is a little less than pandas reads at once, and so is passed on without a copy.
BLOCK_BYTES, END_BYTES, END_LINES = 250_000, 2**13, 250
_NEWLINE, _RETURN, _QUOTE, _ZERO = b'\n\r"0'
_COMMENT = re.compile(rb'\n[ ",;\t|]*#(?!N/A)')


class Block(NamedTuple):
    """Whole lines of a file. In a plain block each is a record of the usual width, quoted by the rules."""

    start: int
    size: int
    line: int
    lines: int
    plain: bool

    def read(self, file: IO[bytes]) -> bytes:
        file.seek(self.start)
        return file.read(self.size)

    def text(self, file: IO[bytes]) -> str:
        return self.read(file).decode("utf-8-sig")


def scan(file: IO[bytes], end: int, separator: str) -> tuple[list[Block], int, set[int]]:
    """The blocks up to byte `end`, the usual number of fields, and the columns with leading zeros."""
    blocks: list[Block] = []
    padded: set[int] = set()
    file.seek(0)
    content = b"".join(file.readline(2**20) for _ in range(END_LINES))[:end]
    try:
        widths = Counter(map(len, csv_rows(content.decode(errors="ignore"), separator, strict=False)))
    except csv.Error:
        return [], 0, padded
    width = max(widths, key=widths.__getitem__, default=0)
    if width < 2 or not separator.isascii() or separator.isalnum() or not content.endswith(b"\n"):
        return [], width, padded
    start, line, tail = 0, 1, end - END_BYTES
    while content:
        inner = 0 < start < tail and start + len(content) < end
        lines, plain = _inspect(content, ord(separator), width, padded)
        blocks.append(Block(start, len(content), line, lines, inner and plain))
        start, line = start + len(content), line + lines
        content = file.read(min(BLOCK_BYTES, (tail if start < tail else end) - start))
        content += file.readline(end - start - len(content))
    return blocks, width, padded


def _inspect(content: bytes, separator: int, width: int, padded: set[int]) -> tuple[int, bool]:
    """The number of lines and whether they are plain; adds to `padded`."""
    codes = np.frombuffer(b"\n" + content, np.uint8)
    breaks, dividers = codes == _NEWLINE, codes == separator
    starts = np.flatnonzero(breaks)
    lines = len(starts) - 1
    if b"\r" in content and (lone := np.count_nonzero((codes[:-1] == _RETURN) & ~breaks[1:])):
        return lines + int(lone), False
    if not content.endswith(b"\n") or (b"#" in content and _COMMENT.search(b"\n" + content)):
        return lines, False
    if separator == ord(" "):
        dividers[1:] &= ~(dividers[:-1] | breaks[:-1])
    if b'"' in content:
        inside = _inside_quotes(codes, separator)
        if inside is None or inside[starts].any():
            return lines, False
        dividers &= ~inside
    # Sums of bytes are fast but wrap round, which the grand total would show.
    counts = np.add.reduceat(dividers.view(np.uint8), starts[:-1], dtype=np.uint8)
    if (counts != (width - 1) % 256).any() or np.count_nonzero(dividers) != lines * (width - 1):
        return lines, False
    opens = (codes[:-2] <= _QUOTE) | dividers[:-2]
    zeros = opens & (codes[1:-1] == _ZERO) & (codes[2:] - np.uint8(_ZERO) < 10)
    if 0 in padded:  # Identifiers come first, and need not be found again in each block.
        zeros &= ~breaks[:-2]
    if zeros.any():
        before = np.searchsorted(np.flatnonzero(dividers | breaks), np.flatnonzero(zeros), "right") - 1
        padded.update(np.flatnonzero(np.bincount(before % width)).tolist())
    return lines, True


def _inside_quotes(codes: Any, separator: int) -> Bools | None:
    """Which bytes are quoted; None unless each quotation mark opens a value, closes one, or is doubled."""
    quotes = np.flatnonzero(codes == _QUOTE)
    edge = np.zeros(256, dtype=bool)
    edge[[separator, _NEWLINE, _RETURN, _QUOTE]] = True
    if len(quotes) % 2 or not (edge[codes[quotes[::2] - 1]].all() and edge[codes[quotes[1::2] + 1]].all()):
        return None
    alternating = np.zeros(len(quotes) + 1, dtype=bool)
    alternating[1::2] = True
    return np.repeat(alternating, np.diff(quotes, prepend=0, append=len(codes)))
