"""The ``poissonrate`` command: read a file, fit a formula, print the result.

`_arguments` reads the command line and `_files` the tables; `_analysis` fits, and `_risks` answers --risk.
`_command` prints the results, and `_messages` the warnings and errors. Start at `_command.main`.
"""

from poissonrate.cli._command import main

__all__ = ["main"]
