"""Calling the optional libraries that read binary formats."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from poissonrate.errors import DataError


@contextmanager
def reading_with(package: str, kind: str) -> Iterator[None]:
    """Around the import and use of `package`: say how to install it, and make its failures ours."""
    try:
        with warnings.catch_warnings():
            # They remark on styles, tags and other features that do not affect values. Filters are shared
            # between threads, so this one must not match anything else.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl|rdata")
            yield
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} files needs {package}. Install it with `pip install {package}`, or all the "
            'readers with `pip install ".[files]"` in the checkout of poissonrate.'
        ) from error
    except (DataError, MemoryError):
        raise
    except Exception as error:  # On a damaged file these libraries raise errors of every type.
        cause = str(error)[:200] or type(error).__name__
        hint = (
            ' If its text is at fault, try encoding="cp1252".' if re.search("codec|encoding", cause) else ""
        )
        raise DataError(
            f"The file could not be read as {kind} ({cause}). It may be damaged, protected by a password, "
            f"or of another kind. Save it again, or as CSV.{hint}"
        ) from error
