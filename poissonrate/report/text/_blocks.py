"""What a summary is made of. All strings are plain text; the writers escape them."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias


class Row(NamedTuple):
    """A line of a table. It is `nested` under the heading before it, or `ruled` off from the rows above."""

    cells: tuple[str, ...]
    nested: bool = False
    ruled: bool = False


@dataclass(frozen=True)
class Grid:
    """A table whose first `stubs` columns name the rows; the others hold numbers."""

    header: tuple[str, ...]
    rows: tuple[Row, ...]
    stubs: int = 1


@dataclass(frozen=True)
class Pairs:
    """Named facts, one to a line."""

    items: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Notes:
    """Sentences to read with the table before them."""

    items: tuple[str, ...]


@dataclass(frozen=True)
class Title:
    text: str


Block: TypeAlias = Title | Pairs | Grid | Notes
