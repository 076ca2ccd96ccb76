"""Blocks as text, HTML, Markdown, LaTeX and CSV. Whatever a user named stays text in each."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from poissonrate.report.text._blocks import Block, Grid, Notes, Pairs, Row, Title

BYTE_ORDER_MARK = "\ufeff"

_LINE = 100
# Control characters, and those that reorder text, which could disguise a neighbouring number.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\symbol{34}}"}
    | {"≤": r"$\leq$", "≥": r"$\geq$", "∞": r"$\infty$", "−": "$-$", "×": r"$\times$"}
)


def one_line(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def to_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join("\n".join(line.rstrip() for line in _text_lines(block)) for block in blocks)


def _text_lines(block: Block) -> list[str]:
    match block:
        case Title(text):
            return [one_line(text)]
        case Pairs(items):
            width = max(_width(one_line(name)) for name, _ in items)
            return [f"{_pad(one_line(name), width)}  {one_line(value)}" for name, value in items]
        case Notes(items):
            wrapper = textwrap.TextWrapper(_LINE, "- ", "  ", break_on_hyphens=False, break_long_words=False)
            return [wrapper.fill(one_line(note)) for note in items]
    body = [("  " * row.nested + row.cells[0], *row.cells[1:]) for row in block.rows]
    columns = [
        _aligned([one_line(cell) for cell in column], numbers=k >= block.stubs)
        for k, column in enumerate(zip(block.header, *body, strict=True))
    ]
    head, *lines = ("  ".join(cells) for cells in zip(*columns, strict=True))
    rule = "-" * _width(head)
    ruled = ([rule, line] if row.ruled else [line] for row, line in zip(block.rows, lines, strict=True))
    return [head, rule, *(line for group in ruled for line in group)]


def _aligned(cells: list[str], *, numbers: bool) -> list[str]:
    """Pad a column, header first. Estimates line up where their intervals begin."""
    if numbers:
        parts = [re.split(r"(?= \()", cell, maxsplit=1) for cell in cells[1:]]
        tail = max((_width(part[1]) for part in parts if len(part) > 1), default=0)
        body = [part[0] + _pad(part[1], tail) if len(part) > 1 else part[0] for part in parts]
        cells = [cells[0], *body]
    width = max(map(_width, cells))
    return [_pad(cell, width, right=numbers) for cell in cells]


def _width(text: str) -> int:
    """Columns on a terminal: none for an accent, two for an ideograph."""
    return sum(
        0 if unicodedata.combining(mark) else 1 + (unicodedata.east_asian_width(mark) in "WF")
        for mark in text
    )


def _pad(text: str, width: int, *, right: bool = False) -> str:
    spaces = " " * (width - _width(text))
    return spaces + text if right else text + spaces


def escape_html(text: str) -> str:
    """Notebooks typeset what lies between two dollar signs, unless an element parts them."""
    return html.escape(one_line(text)).replace("$", "<span>$</span>")


def to_html(blocks: Sequence[Block]) -> str:
    """A fragment. Alignment is set inline, since notebooks strip style sheets."""
    return "\n".join(['<div class="poissonrate">', *map(_html_block, blocks), "</div>"])


def _html_block(block: Block) -> str:
    match block:
        case Title(text):
            return f"<h3>{escape_html(text)}</h3>"
        case Pairs(items):
            rows = "\n".join(_html_row(Row(item), 2) for item in items)
            return f'<table class="facts">\n{rows}\n</table>'
        case Notes(items):
            return "\n".join(["<ul>", *(f"<li>{escape_html(note)}</li>" for note in items), "</ul>"])
    head = _html_row(Row(block.header), block.stubs, "th", ' scope="col"')
    rows = "\n".join(_html_row(row, block.stubs) for row in block.rows)
    return f'<table class="results">\n<thead>{head}</thead>\n<tbody>\n{rows}\n</tbody>\n</table>'


def _html_row(row: Row, stubs: int, tag: str = "td", scope: str = "") -> str:
    cells = []
    for k, cell in enumerate(row.cells):
        style = "text-align:left" if k < stubs else "text-align:right"
        style += ";padding-left:2em" * (row.nested and not k) + ";border-top:1px solid #888" * row.ruled
        cells.append(f'<{tag}{scope} style="{style}">{escape_html(cell)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


def _escape_markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]<>|&~$#^@]|:(?=//)|(?<=www)\.", r"\\\g<0>", one_line(text).strip())
    # At the start of a line these would open a list.
    return re.sub(r"^(\d*)([-+.)])(?= |$|--)", r"\1\\\2", text)


def to_markdown(blocks: Sequence[Block]) -> str:
    """GitHub's and Pandoc's dialect, with pipe tables."""
    return "\n\n".join("\n".join(_markdown_lines(block)) for block in blocks) + "\n"


def _markdown_lines(block: Block) -> list[str]:
    match block:
        case Title(text):
            return [f"### {_escape_markdown(text)}"]
        case Pairs(items):
            return [f"- {_escape_markdown(name)}: {_escape_markdown(value)}" for name, value in items]
        case Notes(items):
            return [f"- {_escape_markdown(note)}" for note in items]
    head, *body = (
        "| " + "&emsp;" * row.nested + " | ".join(map(_escape_markdown, row.cells)) + " |"
        for row in (Row(block.header), *block.rows)
    )
    return [head, "|" + ":--|" * block.stubs + "--:|" * (len(block.header) - block.stubs), *body]


def _escape_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))


def to_latex(blocks: Sequence[Block]) -> str:
    """A fragment that needs no package."""
    return "\n\n\\medskip\n".join("\n".join(_latex_lines(block)) for block in blocks) + "\n"


def _latex_lines(block: Block) -> list[str]:
    match block:
        case Title(text):
            return [rf"\noindent\textbf{{{_escape_latex(text)}}}"]
        case Pairs(items):
            rows = [_latex_row(Row(item)) for item in items]
            return [r"\noindent\begin{tabular}{lp{0.65\linewidth}}", *rows, r"\end{tabular}"]
        case Notes(items):
            return [r"{\footnotesize", *(rf"\noindent {_escape_latex(note)}\par" for note in items), "}"]
    columns = "l" * block.stubs + "r" * (len(block.header) - block.stubs)
    lines = [r"\hline", _latex_row(Row(block.header)), r"\hline", *map(_latex_row, block.rows), r"\hline"]
    return [rf"\noindent\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"]


def _latex_row(row: Row) -> str:
    return (
        "\\hline\n" * row.ruled + r"\quad " * row.nested + " & ".join(map(_escape_latex, row.cells)) + r" \\"
    )


def inert(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe makes it text."""
    cell = one_line(cell)
    runs = cell.lstrip().startswith(tuple("=+-@＝＋－＠")) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


def to_csv(blocks: Sequence[Block]) -> str:
    """The blocks in turn, with an empty line between them."""
    parts = []
    for block in blocks:
        rows: Sequence[Sequence[str]]
        match block:
            case Title(text):
                rows = [[text]]
            case Pairs(items):
                rows = items
            case Notes(notes):
                rows = [[note] for note in notes]
            case Grid(header, body):
                rows = [header, *(row.cells for row in body)]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
        parts.append(buffer.getvalue())
    return "\n".join(parts)
