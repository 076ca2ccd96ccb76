"""A table of results that is too wide for the screen, printed so that what matters stays in view."""

import html
import shutil
import textwrap
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

# Beyond so many columns the rest are only named.
_MOST_COLUMNS = 20
# The room that pandas keeps for the mark at the end of a line that goes on below.
_CONTINUATION = 5


class Layout(NamedTuple):
    """The columns to print, in order; those with one value throughout; and those left out."""

    shown: list[Hashable]
    constant: list[Hashable]
    omitted: list[Hashable]

    def footer(self, frame: pd.DataFrame) -> list[str]:
        settings = ", ".join(f"{name}={frame[name].iloc[0]}" for name in self.constant)
        lines = [f"In every row: {settings}"] * bool(self.constant)
        return lines + [f"Also has: {', '.join(map(str, self.omitted))}"] * bool(self.omitted)


def _screen_width() -> int:
    fits_terminal = pd.get_option("display.max_columns") == 0
    return (None if fits_terminal else pd.get_option("display.width")) or shutil.get_terminal_size().columns


def _rows_shown(frame: pd.DataFrame) -> int | None:
    most, least = pd.get_option("display.max_rows"), pd.get_option("display.min_rows")
    return min(least or most, most) if most and len(frame) > most else None


def _width(frame: pd.DataFrame) -> int:
    text = frame.to_string(max_rows=_rows_shown(frame), max_colwidth=pd.get_option("display.max_colwidth"))
    return max(map(len, text.splitlines()))


def loses_columns(frame: pd.DataFrame) -> bool:
    """Whether pandas would print "..." in place of some columns."""
    most = pd.get_option("display.max_columns")
    if most == 0:
        return frame.shape[1] > _MOST_COLUMNS or _width(frame) >= _screen_width()
    return most is not None and frame.shape[1] > most


def _varies(values: pd.Series) -> bool:
    try:
        return bool(values.nunique(dropna=False) > 1)
    except TypeError:
        return True


def arrange(
    frame: pd.DataFrame, keys: Sequence[Hashable], essential: Sequence[Hashable], width: float
) -> Layout:
    """The `keys` that vary, as many as leave room in `width` for the `essential` columns; then the rest."""
    constant = [name for name in keys if name not in essential and not _varies(frame[name])]
    leading: list[Hashable] = []
    for name in [name for name in keys if name not in (*constant, *essential)][: _MOST_COLUMNS // 2]:
        if leading and _width(frame[[*leading, name, *essential]]) + _CONTINUATION > width:
            break
        leading.append(name)
    order = list(dict.fromkeys([*leading, *essential, *(name for name in frame if name not in constant)]))
    return Layout(order[:_MOST_COLUMNS], constant, order[_MOST_COLUMNS:])


def as_text(frame: pd.DataFrame, keys: Sequence[Hashable], essential: Sequence[Hashable]) -> str:
    """Columns that do not fit go on below."""
    width, rows = _screen_width(), _rows_shown(frame)
    layout = arrange(frame, keys, essential, width)
    body = frame[layout.shown].to_string(
        max_rows=rows, line_width=width, max_colwidth=pd.get_option("display.max_colwidth")
    )
    footer = [textwrap.fill(line, width, subsequent_indent="  ") for line in layout.footer(frame)]
    footer += [f"[{len(frame)} rows x {frame.shape[1]} columns]"] * (rows is not None)
    return "\n\n".join([body, "\n".join(footer)]) if footer else str(body)


def as_html(frame: pd.DataFrame, keys: Sequence[Hashable], essential: Sequence[Hashable]) -> str:
    layout = arrange(frame, keys, essential, float("inf"))
    body = frame[layout.shown].to_html(max_rows=_rows_shown(frame), notebook=True)
    lines = [*layout.footer(frame), f"{len(frame)} rows x {frame.shape[1]} columns"]
    return "\n".join([body, *(f"<p>{html.escape(line)}</p>" for line in lines)])
