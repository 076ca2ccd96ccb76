"""Refusing what cannot fit in memory, before it is built."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from poissonrate.errors import DataError

GIB = 2**30
_SETTING = "POISSONRATE_MEMORY_GIB"


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control groups and of those above them, in either version."""
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except (OSError, ValueError):
        groups = []
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(next((path for _, kinds, path in groups if controller in kinds.split(",")), "").strip("/"))
        # A container may see its own group at the top, under none of the names that lead to it.
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controller / group / name).read_text())


@cache
def _machine_bytes(root: Path = Path("/")) -> int:
    return min([int(psutil.virtual_memory().total), *_cgroup_limits(root)])


def _usable_bytes() -> float:
    """The machine's or container's memory, or what ``ulimit -v`` leaves if that is less."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
            return float(min(_machine_bytes(), max(cap - process.memory_info().vms, 0)))
    return _machine_bytes()


def check_size(size: float, what: str, remedy: str) -> None:
    """Refuse to build `what`, of `size` bytes, if it needs more than half of the memory."""
    setting = os.environ.get(_SETTING)
    if not setting and size < 2**20:
        return
    try:
        limit = float(setting) * GIB if setting else _usable_bytes() / 2
    except ValueError:
        raise DataError(f"{_SETTING} must be a number of GiB; it is {setting!r}.") from None
    if size > limit:
        raise DataError(
            f"{what} would need about {size / GIB:,.1f} GiB, and the limit is {limit / GIB:,.1f} GiB "
            f"(set by {_SETTING}, or half of the memory that this process may use). {remedy}"
        )


def check_file_size(path: str | os.PathLike[str], remedy: str, growth: float = 4) -> None:
    """Refuse a file too large to read, given the bytes of memory that each of its bytes will take."""
    check_size(growth * os.path.getsize(path), "Reading the file", remedy)
