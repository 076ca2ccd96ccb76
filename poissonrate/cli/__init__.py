"""The ``poissonrate`` command: read a file, fit a formula, print the result.

`_arguments` reads the command line, `_analysis` acts on it, and `_command` prints. Start at `_command.main`.
"""

from poissonrate.cli._command import main

__all__ = ["main"]
