"""Running the command, and printing its results, warnings and errors."""

import argparse
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from poissonrate.cli._analysis import fit_model, read_data, risks
from poissonrate.cli._arguments import SPELLINGS, read_arguments
from poissonrate.errors import DataError, FitError, FormulaError
from poissonrate.model._coefficients import model_of
from poissonrate.model._ratefit import RateFit
from poissonrate.report._page import report
from poissonrate.report._table import table
from poissonrate.report.text._writers import BYTE_ORDER_MARK, inert, one_line


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 if the analysis failed, or 2 if the command was mistyped."""
    options = read_arguments(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            warnings.showwarning = lambda message, *_, **__: _tell("warning", str(message))
            _print(_run(options), for_people=options.format == "text")
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (DataError, FormulaError, FitError, ImportError, OSError) as error:
        _tell("error", str(error))
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _tell(kind: str, message: str) -> None:
    """Messages name Python's options, so add how this command spells them."""
    flags = [flag for name, flag in SPELLINGS.items() if re.search(rf"\b{name}=", message)]
    if "newdata" in message:
        flags.append("newdata is --at NAME=VALUES")
    hint = f" (On the command line: {'; '.join(flags)}.)" if flags else ""
    if re.search(r"\d rows? \(", message) and "numbered as in the file" not in message:
        message += " (Rows are numbered as in the file, from 1.)"
    lines = [one_line(line) for line in message.splitlines()]
    print(
        f"poissonrate: {kind}: " + "\n".join(lines) + hint.replace(" ", "\n", len(lines) > 1), file=sys.stderr
    )


def _print(text: str, *, for_people: bool) -> None:
    """Programs get UTF-8; a terminal gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if for_people else "utf-8", errors="backslashreplace")
    print(text, flush=True)


def _run(options: argparse.Namespace) -> str:
    for path in filter(None, (options.file, options.reference)):
        if options.report and os.path.exists(options.report) and os.path.samefile(options.report, path):
            raise DataError("--report names the data file, which it would overwrite. Choose another name.")
    data = read_data(options)
    model = fit_model(options, data)
    risk = risks(options, data, model) if options.risk else None
    limits: dict[str, Any] = {"method": "profile" if options.profile else "wald", "alpha": options.alpha}
    if options.report:
        report(model, options.report, results={} if risk is None else {"Risks": risk}, **limits)
    if options.format == "text":
        return str(model.summary(**limits)) + ("" if risk is None else f"\n\n{table(risk)}")
    terms = model.tidy(exponentiate=not options.log_scale, **limits)
    if options.format == "csv":
        return BYTE_ORDER_MARK * bool(options.bom) + _as_csv(terms if risk is None else risk)
    return _as_json(model, terms, risk, limits | {"exponentiated": not options.log_scale})


def _as_csv(results: pd.DataFrame) -> str:
    safe = results.map(lambda cell: inert(cell) if isinstance(cell, str) else cell).rename(columns=inert)
    return str(safe.to_csv(index=False, lineterminator="\n")[:-1])


def _as_json(model: RateFit, terms: pd.DataFrame, risk: pd.DataFrame | None, limits: dict[str, Any]) -> str:
    def valid(row: dict[str, Any]) -> dict[str, Any]:
        """JSON has no NaN and no infinity."""
        odd = {math.inf: "Infinity", -math.inf: "-Infinity"}
        return {name: None if pd.isna(value) else odd.get(value, value) for name, value in row.items()}

    fitted = model_of(model)
    document = {
        **{name: getattr(fitted.spec, name) for name in ("formula", "cause", "family", "variance")},
        **limits,
        **valid(model.glance().to_dict("records")[0]),
        "notes": list(map(str, fitted.notes)),
        "terms": [valid(row) for row in terms.to_dict("records")],
    }
    if risk is not None:
        document["risks"] = [valid(row) for row in risk.to_dict("records")]
    return json.dumps(document, indent=2, allow_nan=False)
