"""Telling, at the speed of counting bytes, which parts of a text file are nothing but records."""

import re
from typing import IO, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from poissonrate._core.arrays import Bools
from poissonrate.io.reading._delimited import usual_width

# A flag for each byte, 64 to a word, on which logic is many times faster than on booleans.
Bits: TypeAlias = NDArray[np.uint64]

BLOCK_BYTES, END_BYTES, END_LINES = 2**19, 2**13, 250
_NEWLINE, _RETURN, _QUOTE, _SPACE, _MINUS, _ZERO = b'\n\r" -0'


class Block(NamedTuple):
    """Whole lines of a file. In a plain block each is a record, quoted by the rules.

    Its records have the usual width on average. So if one is too short, the parser refuses another.
    """

    start: int
    size: int
    line: int
    lines: int
    plain: bool


class Zeros(NamedTuple):
    """The columns with zeros that a number would lose: `leading` as in 007, and `trailing` as in 2.10."""

    leading: set[int]
    trailing: set[int]


def scan(file: IO[bytes], end: int, separator: str) -> tuple[list[Block], int, Zeros]:
    """The blocks up to byte `end`, the usual number of fields, and the zeros in the plain blocks.

    The first and the last block are never called plain, since the layout is read from them.
    """
    file.seek(0)
    content = b"".join(file.readline(2**20) for _ in range(END_LINES))[:end]
    width, zeros = usual_width(content.decode(errors="ignore"), separator), Zeros(set(), set())
    if not (width and separator.isascii() and not separator.isalnum() and content.endswith(b"\n")):
        return [Block(0, end, 1, 0, plain=False)], width, zeros
    # Once glibc has freed a large array it keeps smaller ones for reuse. Otherwise it returns each block's
    # arrays to the system, and fetching them again takes longer than the work.
    np.empty(min(end, 2**24), np.uint8)
    start, tail = len(content), end - END_BYTES
    blocks = [Block(0, start, 1, len(content.splitlines()), plain=False)]
    while start < tail:
        file.seek(min(start + BLOCK_BYTES, tail))
        if (stop := file.tell() + len(file.readline())) >= end:
            break
        file.seek(start - 1)
        content = file.read(stop - start + 1)
        lines = _plain_lines(content, separator.encode(), width, zeros)
        line = blocks[-1].line + blocks[-1].lines
        blocks.append(Block(start, stop - start, line, lines or len(content.splitlines()) - 1, bool(lines)))
        start = stop
    return [*blocks, Block(start, end - start, blocks[-1].line + blocks[-1].lines, 0, False)], width, zeros


def _plain_lines(content: bytes, separator: bytes, width: int, zeros: Zeros) -> int:
    """The number of lines after an opening line break, or 0 unless they are plain; adds to `zeros`."""
    codes = np.frombuffer(content + bytes(-len(content) % 64), np.int8)  # Beyond ASCII is below 0.
    breaks, dividers = _bits(codes == _NEWLINE), _bits(codes == ord(separator))
    edges, starts = breaks | dividers, _next(breaks)
    if b"\r" in content:
        edges |= (returns := _bits(codes == _RETURN))
        if (_next(returns) & ~breaks).any():
            return 0
    if separator == b" ":
        dividers &= ~_next(edges)
    if b'"' in content:
        quotes = _bits(codes == _QUOTE)
        inside, edges = _odd_so_far(quotes), edges | quotes
        # Each quotation mark must open a value, close one, or be doubled.
        bare = ~(inside | edges)
        if (inside & breaks | bare & _next(quotes) | quotes & _next(bare)).any():
            return 0
        dividers, starts = dividers & ~inside, starts & ~quotes | _next(starts & quotes)
    lines = _count(breaks) - 1
    if _count(dividers) != lines * (width - 1):
        return 0
    # Letters count as digits, since pyarrow would read 0x10 as a number.
    digits = _bits(codes >= _ZERO) & ~edges
    # The search for empty rows and comments is slow, and needless where each line opens with a value.
    starts[len(content) // 64 :] &= np.uint64(2 ** (len(content) % 64) - 1)
    doubt = (starts & ~digits).any() and (starts & (edges | _bits(codes < _MINUS))).any()
    if doubt and re.search(rb'\n[\t-\r\x1c- "\x80-\xff%s]*?(\n|#(?!N/A))' % re.escape(separator), content):
        return 0
    if b" " in content or b"\t" in content:
        edges |= _bits(codes <= _SPACE)
    marks = _bits(codes == ord(".") if separator == b"," else codes | 2 == ord("."))  # Or a comma.
    noughts, second = _bits(codes == _ZERO), _next(_next(marks) & digits) & digits
    # Identifiers come first, and need not be found again in each block.
    leading = _next(_next(edges & ~breaks if 0 in zeros.leading else edges) & noughts) & digits
    trailing = _next((second | _next(second)) & noughts) & edges
    if leading.any() or trailing.any():
        cuts = np.flatnonzero(_flags(dividers | breaks))
        for columns, found in zip(zeros, (leading, trailing), strict=True):
            fields = np.searchsorted(cuts, np.flatnonzero(_flags(found))) - 1
            columns.update(np.flatnonzero(np.bincount(fields % width)).tolist())
    return lines


def _bits(flags: Bools) -> Bits:
    return np.packbits(flags, bitorder="little").view("<u8")


def _flags(bits: Bits) -> Bools:
    return np.unpackbits(bits.view(np.uint8), bitorder="little").view(bool)


def _count(bits: Bits) -> int:
    return int(
        np.bitwise_count(bits).sum() if hasattr(np, "bitwise_count") else np.count_nonzero(_flags(bits))
    )


def _next(bits: Bits) -> Bits:
    """The bytes that follow those flagged."""
    moved = bits << np.uint64(1)
    moved[1:] |= bits[:-1] >> np.uint64(63)
    return moved


def _odd_so_far(bits: Bits) -> Bits:
    """The bytes up to which an odd number are flagged."""
    for shift in (1, 2, 4, 8, 16, 32):
        bits = bits ^ bits << np.uint64(shift)
    bits[1:] ^= -np.bitwise_xor.accumulate(bits[:-1] >> np.uint64(63))
    return bits
