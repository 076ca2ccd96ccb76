"""Bands as people write them: "5-14", "85+", "<1", "(0, 5]", "1,000 to 1,999", "-10 to -5"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poissonrate._core.arrays import Floats

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−~", "-") | {"≤": "<=", "≥": ">=", "∞": "inf", "_": " "})
_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2}(?:[,' ]\d{3})+(?!\d)")
_NUMBER = r"-?(?:(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]\d+)?|inf)"
_LOW, _HIGH = f"(?P<low>{_NUMBER})", f"(?P<high>{_NUMBER})"
# Words become signs, in this order. Those left over are the label's unit.
_WORDS = {
    r"(?:and|or|&) ?(?:over|above|older|more|up|later|higher|greater)|plus": "+",
    r"(?:and|or|&) ?(?:under|below|younger|less|earlier|lower|fewer)": "!",
    r"up to|at most|le": "<=",
    r"(?:less|younger|fewer) than|under|below|before|lt": "<",
    r"at least|ge": ">=",
    r"(?:more|older|greater) than|over|above|after|gt": ">",
    r"to|through": "-",
    r"aged?|ages|from|old|of": "",
}
# Each spelling, and which of its limits may be a step short of the band's: "5-14" ends at 15.
_SPELLINGS = {
    rf"\[ ?{_LOW} ?[,;-] ?{_HIGH} ?\]": "high",
    rf"[(\[\]] ?{_LOW} ?[,;-] ?{_HIGH} ?[)\]\[]": "",
    rf"(?:>=?)? ?{_LOW} ?[-,]? ?< ?{_HIGH}": "",
    rf"> ?{_LOW} ?[-,] ?(?:<=)? ?{_HIGH}": "",
    rf"{_LOW} ?[- ] ?(?:<=)? ?{_HIGH}": "high",
    rf"< ?{_HIGH}": "",
    rf"<= ?{_HIGH}": "high",
    rf"{_HIGH} ?!": "high",
    rf"(?:>=|\+) ?{_LOW}(?P<open>)": "",
    rf"{_LOW} ?(?P<open>\+)": "",
    rf"> ?{_LOW}(?P<open>)": "low",
    rf"{_LOW} ?(?P<onward>-)": "",
    _LOW: "",
}


class _Label(NamedTuple):
    """One label's limits as written. `high` is NaN if it gives none, and `step` is its last digit's worth."""

    low: float
    high: float
    loose: str = ""
    step: float = 1.0
    unit: str = ""
    bare: bool = False


@dataclass(frozen=True, eq=False)
class Bands:
    """The limits that labels stand for, in the labels' order.

    Attributes
    ----------
    low, high
        An open end is infinite. `high` is NaN where the label gives one number: the band runs to the next.
    steps
        The worth of each label's last digit, if it counts in whole steps as "5-14" does; otherwise 0.
    bare
        Whether every label is just a number, which might be a limit, a midpoint or a code.
    unit
        The word that goes with the numbers, in the singular, such as "month"; often empty.
    """

    low: Floats
    high: Floats
    steps: Floats
    bare: bool
    unit: str

    def ends(self) -> Floats:
        """`high`, or else the next band's start; NaN if there is neither."""
        starts = np.append(np.unique(self.low), np.nan)
        following = starts[np.searchsorted(starts[:-1], self.low, side="right")]
        return np.where(np.isnan(self.high), following, self.high)


def read_bands(labels: Iterable[Any]) -> Bands | None:
    """The bands of a set of labels; None unless all can be read, and in one unit.

    The neighbours tell whether "5-10" ends at 10 or, counting completed units, at 11.

    Examples
    --------
    >>> bands = read_bands(["<1", "1-4 years", "85+", "5 to 84"])
    >>> bands.low.tolist(), bands.high.tolist()
    ([-inf, 1.0, 85.0, 5.0], [1.0, 5.0, inf, 85.0])
    """
    found = []
    for label in labels:
        if (one := _read(label)) is None:
            return None
        found.append(one)
    if not found or len({label.unit for label in found} - {""}) > 1:
        return None
    below = [k for k, label in enumerate(found) if label.low < 0]
    if len(below) == 1 and found[below[0]].bare and any(label.loose for label in found):
        # Among ranges that are not negative, "-4" is the band up to 4.
        found[below[0]] = _Label(-np.inf, -found[below[0]].low, "high")
    low, high, step = (np.array([getattr(x, name) for x in found]) for name in ("low", "high", "step"))
    loose = np.array([label.loose for label in found])
    ranges = loose == "high"
    completed = _counts_completed(np.where(loose == "low", np.nan, low), high, step, ranges)
    high = np.where(ranges & completed, np.round(high + step, 10), high)
    # After "80-84", both ">84" and ">85" are found for the band that starts at 85.
    low = np.where((loose == "low") & np.isin(low + step, high) & ~np.isin(low, high), low + step, low)
    return Bands(low, high, step * completed, all(label.bare for label in found), max(x.unit for x in found))


def _counts_completed(low: Floats, high: Floats, step: Floats, ranges: Any) -> bool:
    """Whether ranges stop a step short of the next band, as in "0-4", "5-9"."""
    touching = (ranges & (high > low) & np.isin(high, low)).sum()
    short = (ranges & np.isin(np.round(high + step, 10), low)).sum()
    if touching or short:
        return bool(short > touching)
    return bool(((high - low)[ranges & np.isfinite(high - low)] % 5 != 0).any())


def _read(label: Any) -> _Label | None:
    if isinstance(label, pd.Interval):
        return _Label(float(label.left), float(label.right)) if isinstance(label.left, Real) else None
    if isinstance(label, Real) and not isinstance(label, bool):
        return None if np.isnan(float(label)) else _Label(float(label), np.nan, bare=True)
    if not isinstance(label, str):
        return None
    text, unit = _signs_and_unit(label)
    # In "[100,200)" the comma parts two limits, so separators of thousands are the second guess there.
    joined = _THOUSANDS.sub(lambda found: re.sub(r"\D", "", found[0]), text)
    bracketed = text.startswith(("(", "[", "]"))
    for version in (text, joined) if bracketed else (re.sub(r"(?<=\d),(?=\d)", ".", joined),):
        for spelling, loose in _SPELLINGS.items():
            if found := re.fullmatch(spelling, version):
                return _limits(found.groupdict(), loose, unit)
    return None


def _signs_and_unit(label: str) -> tuple[str, str]:
    text = re.sub(r"(?<=\d)_(?=\d)", "-", label.casefold())
    text = " ".join(text.translate(_DASHES).replace("’", "'").split())
    for words, sign in _WORDS.items():
        text = re.sub(rf"(?<![a-z])(?:{words})(?![a-z])", sign, text)
    word = r"(?!inf\b|e[-+]\d)(?<![^\W\d])[^\W\d]+\.?(?!\d*\.\d)|(?<![^\W\d])(?!inf\b|e[-+]\d)[^\W\d]+|%"
    units = {
        re.sub(r"^(y|yr|year)$", "year", w.rstrip(".").removesuffix("s")) for w in re.findall(word, text)
    }
    if len(units) > 1 and re.search(r"\d.*[^\W\d].*\d", text):
        return "", ""  # "6 months to 2 years"
    text = " ".join(re.sub(r"\( *\)", "", re.sub(word, " ", text)).split())
    return text, " ".join(sorted(units))


def _limits(parts: dict[str, str], loose: str, unit: str) -> _Label | None:
    first, last = parts.get("low"), parts.get("high")
    if first and last and re.fullmatch(r"[12]\d{3} \d\d", f"{first} {last}"):
        # "1995-99" is five years, but "2007-01" may be a month.
        if int(last) <= 12 and (int(last) - int(first)) % 100 not in (2, 4, 9):
            return None
        last = str(int(first) + (int(last) - int(first)) % 100)
    low = float(first) if first else -np.inf
    high = float(last) if last else np.inf if "open" in parts else np.nan
    if high < low:
        return None
    digits = len((last or first or "").partition(".")[2])
    return _Label(low, high, loose, 10.0**-digits, unit, list(parts) == ["low"])
