"""Running the command, and printing its results, warnings and errors."""

import argparse
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from poissonrate.cli._analysis import fit_model
from poissonrate.cli._arguments import read_arguments
from poissonrate.cli._files import read_data, refuse_overwriting
from poissonrate.cli._messages import Messages
from poissonrate.cli._risks import fit_competing, risks
from poissonrate.errors import DataError, FitError, FormulaError
from poissonrate.model._coefficients import model_of
from poissonrate.model._ratefit import RateFit
from poissonrate.report._labels import value_text
from poissonrate.report._page import report
from poissonrate.report._table import table
from poissonrate.report.text._writers import BYTE_ORDER_MARK, inert

_PARTS = {
    "total": "Risks from the excess and the population's rates together",
    "excess": "Net risks, from the excess rate alone",
    "population": "Expected risks, from the population's rates alone",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 if the analysis failed, or 2 if the command was mistyped."""
    messages = Messages()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            warnings.showwarning = lambda message, *_, **__: messages.tell("warning", str(message))
            options = read_arguments(arguments)
            _print(_run(options, messages), for_people=options.format == "text")
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (DataError, FormulaError, FitError, ImportError, OSError) as error:
        messages.tell("error", str(error))
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _print(text: str, *, for_people: bool) -> None:
    """Programs get UTF-8; a terminal gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if for_people else "utf-8", errors="backslashreplace")
    print(text, flush=True)


def _run(options: argparse.Namespace, messages: Messages) -> str:
    refuse_overwriting(options)
    data = read_data(options)
    model = fit_model(options, data)
    risk, part = None, (options.part or "total") if options.excess else None
    if options.risk:
        with messages.about("the competing causes"):
            fits = fit_competing(options, data, model)
        risk = risks(options, data, fits)
    heading = _PARTS[part] if part else "Risks"
    limits: dict[str, Any] = {"method": "profile" if options.profile else "wald", "alpha": options.alpha}
    if options.report:
        report(model, options.report, results={} if risk is None else {heading: risk}, **limits)
    if options.format == "text":
        below = [] if risk is None else [*[heading] * bool(part), table(risk)]
        return "\n\n".join(map(str, [model.summary(**limits), *below]))
    terms = model.tidy(exponentiate=not options.log_scale, **limits)
    if options.format == "csv":
        return BYTE_ORDER_MARK * bool(options.bom) + _as_csv(terms if risk is None else risk)
    reading = limits | {"exponentiated": not options.log_scale}
    return _as_json(model, terms, risk, reading | ({"part": part} if part and options.risk else {}))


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
        **({"reference": fitted.form.role, "expected": fitted.form.expected} if fitted.form.role else {}),
        **limits,
        **valid(model.glance().to_dict("records")[0]),
        "notes": list(map(str, fitted.notes)),
        "terms": [valid(row) for row in terms.to_dict("records")],
    }
    if risk is not None:
        document["risks"] = [valid(row) for row in risk.to_dict("records")]
    return json.dumps(document, indent=2, allow_nan=False, default=value_text)
