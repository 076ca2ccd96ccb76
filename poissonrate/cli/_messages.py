"""Warnings and errors, in the command's own terms."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from poissonrate.cli._arguments import SPELLINGS
from poissonrate.report.text._writers import one_line

# Remedies that name no argument of Python's, or one that means something else here.
_REMEDIES = {
    r"\bnewdata\b": "newdata is --at NAME=VALUES",
    r"\bextrapolate=True": "ask for earlier times, or end the breaks at inf",
    r"the name of a time scale or column": SPELLINGS["on"],
    r'unit="D", origin="1960': '--define "COLUMN = 1960 + COLUMN / 365.25", or 1970 for R',
}


class Messages:
    """Tells each thing once, on standard error."""

    def __init__(self) -> None:
        self._told: set[str] = set()
        self._subject = ""

    @contextmanager
    def about(self, subject: str) -> Iterator[None]:
        """An error keeps the subject, since it is told after the block is left."""
        self._subject = f"{subject}: "
        yield
        self._subject = ""

    def tell(self, kind: str, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            lines = [one_line(line).rstrip() for line in message.splitlines()]
            text = ("\n" if len(lines) > 1 else " ").join([*lines, *_asides(message)])
            print(f"poissonrate: {kind}: {self._subject}{text}", file=sys.stderr)


def _asides(message: str) -> Iterator[str]:
    """Messages name Python's options, so add how this command spells them."""
    if re.search(r"\d rows? \(\d", message) and "numbered as in the file" not in message:
        yield "(Rows are numbered as in the file, from 1.)"
    named = message.replace("extrapolate=True", "")
    flags = [flag for name, flag in SPELLINGS.items() if re.search(rf"\b{name}=", named)]
    flags += [remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, message)]
    if flags:
        yield f"(On the command line: {'; '.join(flags)}.)"
