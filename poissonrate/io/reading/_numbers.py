"""Numbers written as text, with either decimal mark and with thousands separators."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from poissonrate._core.arrays import Floats

_GROUPING = " '’\xa0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?"
    return re.compile(rf"[-+−–]?(?:{digits}|[Ii]nf(?:inity)?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN_FORMS = {
    decimal: str.maketrans({decimal: ".", "−": "-", "–": "-"} | dict.fromkeys(thousands + _GROUPING, ""))
    for decimal, thousands in (".,", ",.")
}
PADDED = re.compile(r"\n0[0-9]+\n")
# A sign or currency before a number, or a sign or unit after it. 1st, 2a, 50-, 6pm and 1987 Jan are labels.
_ATTACHED = re.compile(
    r"(?P<before>[<>≤≥~≈]=?|-?[A-Z]{0,2}[$€£¥₹]|EUR|USD|GBP|CHF|[DNS][EKO]K|[Kk]r\.?|ca?\.|['(])?\s?"
    rf"(?P<number>[-+−]?[\d.,]*\d(?:[{_GROUPING}]\d{{3}}(?:[.,]\d+)?)*)\s?"
    r"(?P<after>[+*†‡%‰€£$°)]+|(?<=[.,]\d)-|(?<=[.,]\d\d)-|(?:±|\+/-) ?[\d.,]+|"
    r"(?:/|per )10[0,. ]*0|[x×] ?10\^?\d+/\w+|"
    r"[°/]?[^\W\d_][\w/°.^-]*(?: old| per [\w ,]+| ?/ ?\w+)?)?"
)
_NO_UNIT = re.compile(
    r"st|nd|rd|th|[a-f]|[ap]m|q\d|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*", re.I
)
_PLAIN = b"-+.eE0123456789"


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return bool(_PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text))


def shown_marks(texts: Iterable[str]) -> list[str]:
    """The decimal mark of each text that is a number under one mark only: 1.5 and 1,234.5, but not 1,234."""
    fits = ([mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)] for text in texts)
    return [marks[0] for marks in fits if len(marks) == 1]


def proves_decimals(text: str) -> bool:
    """Whether a number with a mark could not be a code, as 410.1, 01.2020 and 1,2 could."""
    return bool(re.match(r"[-+−–]|0?[.,]|.*[eE]|.*\d\D\d{3}[.,]|.*[.,]\d{5}", text))


def look_grouped(texts: list[str]) -> bool:
    """987 beside 11.870: as decimals they would be written 987.000 and 11.870, or 987 and 11.87."""
    bare = any(text.isdigit() and text != "0" for text in texts)
    return bare and any(text.endswith("0") and not text.isdigit() for text in texts)


def split_attached(text: str) -> tuple[str, str] | None:
    """A number and what is attached to it, as ("5", "mg"); None if `text` is no such thing."""
    if is_number(text):
        return text, ""
    found = _ATTACHED.fullmatch(text)
    if not found or not is_number(found["number"]) or _NO_UNIT.fullmatch(found["after"] or ""):
        return None
    after = re.sub(r"(?<=\w\w)s(?= old$|$)", "", re.sub(r"(±|\+/-).*", "±", found["after"] or ""))
    before, number = found["before"] or "", found["number"]
    if before.startswith("-") and number[0].isdigit():
        before, number = before[1:], f"-{number}"
    return number, before + after


def plain_form(text: str, decimal: str) -> str:
    """Respell a number as Python reads it."""
    return text.translate(_PLAIN_FORMS[decimal])


def to_floats(texts: list[str], decimal: str) -> Floats:
    """Read texts under one decimal mark; NaN where a text is not a number."""
    if decimal == "." and not "".join(texts).encode().translate(None, _PLAIN):
        with suppress(ValueError):
            return np.fromiter(map(float, texts), float, len(texts))
    matches = _PATTERNS[decimal].fullmatch
    return np.array([float(plain_form(text, decimal)) if matches(text) else np.nan for text in texts])
