"""Writing a file so that a failure cannot leave half of it."""

import os
import stat
import sys
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Leave either the old file or the whole new one. A pipe, device or open stream is written to instead."""
    target = Path(path).expanduser()
    try:
        if _is_stream(target):
            if sys.stdout:
                sys.stdout.flush()
            with target.open("a", encoding="utf-8", newline="\n") as stream:
                stream.write(text)
        else:
            _replace(Path(os.path.realpath(target)), text)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def _is_stream(path: Path) -> bool:
    """/dev/stdout may stand for an ordinary file, whose writer would lose it if it were replaced."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return False
    names = [path, path.parent / path.readlink()] if path.is_symlink() else [path]
    descriptors = os.path.realpath("/dev/fd")
    return not stat.S_ISREG(mode) or any(os.path.realpath(name.parent) == descriptors for name in names)


def _replace(target: Path, text: str) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()
