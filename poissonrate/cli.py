"""The ``poissonrate`` command: read a file, fit a formula, print the result."""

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

from poissonrate import __version__
from poissonrate.errors import DataError, FitError, FormulaError
from poissonrate.io._options import Options
from poissonrate.io._reading import read_numbered
from poissonrate.model._coefficients import model_of
from poissonrate.model._fit import fit
from poissonrate.model._ratefit import RateFit
from poissonrate.report._page import report
from poissonrate.report._writers import inert, one_line

_EXAMPLES = """examples:
  poissonrate fit doctors.csv "deaths ~ smoker + factor(age)" --person-time pyears --profile
  poissonrate fit cohort.xlsx "Surv(years, status) ~ band(time, c(0, 1, 5, 20)) + sex" \\
      --censored alive --cause cancer --report cancer.html

A formula is code: run only formulas that you trust."""

_MODEL: dict[str, dict[str, Any]] = {
    "person_time": {"metavar": "COLUMN", "help": "a table's person-time, unless the formula has an offset"},
    "censored": {"metavar": "VALUE", "action": "append", "help": "a status that means no event; repeatable"},
    "cause": {"metavar": "VALUE", "action": "append", "help": "a status to count as the event; repeatable"},
    "weights": {"metavar": "COLUMN", "help": "weights of the rows"},
    "variance": {"choices": ["model", "quasi", "robust"], "help": "the kind of variance (default: model)"},
    "cluster": {"metavar": "COLUMN", "help": "independent clusters, for robust variance"},
    "family": {"choices": ["poisson", "negbin"], "help": "the counts' distribution (default: poisson)"},
}
_READING: dict[str, dict[str, Any]] = {
    "encoding": {"metavar": "NAME", "help": "such as cp1250"},
    "separator": {"metavar": "CHARACTER", "help": "between the columns; 'tab' for a tab"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, or a data frame in R's file"},
    "header": {"metavar": "LINE", "type": int, "help": "the line with the column names, counted from 1"},
    "decimal": {"metavar": "MARK", "choices": [".", ","], "help": "the decimal mark: . or ,"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 03/04/2010 is 3 April"},
    "latest_year": {"metavar": "YEAR", "type": int, "help": "the latest that a two-digit year can mean"},
    "text": {"metavar": "COLUMN", "action": "append", "help": "keep this column as text; repeatable"},
    "dates": {"metavar": "COLUMN", "action": "append", "help": "read 20101231 here as a date; repeatable"},
    "numbers": {"metavar": "COLUMN", "action": "append", "help": "read 5 mg here as a number; repeatable"},
    "merge_labels": {"action": "store_true", "help": "join labels that differ only in case or spaces"},
}
_SPELLINGS = {
    name: f"--{name.replace('_', '-')} {about.get('metavar') or '|'.join(about.get('choices', ()))}".strip()
    for name, about in (_MODEL | _READING).items()
} | {
    "dayfirst": "--dayfirst or --no-dayfirst",
    "missing": "--missing VALUE or --missing-in COLUMN [VALUE ...]",
    "breaks": "--breaks 0,1,5",
    "method": "--profile",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="poissonrate", description="Poisson rate regression.")
    parser.add_argument("--version", action="version", version=f"poissonrate {__version__}")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a rate model to a file",
        description="Fit a rate model to a file, and print the rate ratios with their limits.",
        usage="%(prog)s FILE FORMULA [options]",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, R, Stata, SAS or SPSS")
    command.add_argument("formula", metavar="FORMULA", help="as in R, in quotes")
    model, output, reading = map(
        command.add_argument_group, ("model", "output", "reading, if a message asks")
    )
    for group, options in ((model, _MODEL), (reading, _READING)):
        for name, about in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", **about)
    model.add_argument("--breaks", metavar="0,1,5", type=_breaks, help="where to split the time of Surv()")
    output.add_argument("--profile", action="store_true", help="profile likelihood limits, not Wald limits")
    output.add_argument("--alpha", type=float, default=0.05, help="0.05, the default, gives 95%% limits")
    output.add_argument("--format", choices=["text", "csv", "json"], default="text", help="default: text")
    output.add_argument("--log-scale", action="store_true", help="in CSV and JSON, do not exponentiate")
    output.add_argument("--report", metavar="OUT.html", help="also write a self-contained HTML report")
    missing = reading.add_mutually_exclusive_group()
    missing.add_argument("--missing", metavar="VALUE", action="append", help="means missing; repeatable")
    missing.add_argument(
        "--missing-in", metavar=("COLUMN", "VALUE"), nargs="+", action="append", help="the same in one column"
    )
    return parser


def _breaks(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 0,1,5,inf") from None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 if the analysis failed, or 2 if the command was mistyped."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.log_scale and options.format == "text":
        parser.error("--log-scale needs --format csv or --format json")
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
    flags = [flag for name, flag in _SPELLINGS.items() if re.search(rf"\b{name}=", message)]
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
    given = {name: value for name, value in vars(options).items() if value is not None}
    reading = {name: given[name] for name in (*_READING, "missing") if name in given}
    if options.separator in ("tab", r"\t"):
        reading["separator"] = "\t"
    for column, *markers in options.missing_in or ():
        reading.setdefault("missing", {}).setdefault(column, []).extend(markers)
    # Messages name rows by their index, which is here their line in the file.
    data = read_numbered(options.file, Options(**reading))
    if options.report and os.path.exists(options.report) and os.path.samefile(options.report, options.file):
        raise DataError("--report names the data file, which it would overwrite. Choose another name.")
    settings = {name: given[name] for name in _MODEL if name in given}
    for name in settings.keys() & {"censored", "cause"}:
        values = [_status(text, data, options.formula) for text in settings[name]]
        settings[name] = values[0] if len(values) == 1 else values
    model = fit(options.formula, data, breaks=options.breaks and {"time": options.breaks}, **settings)
    limits: dict[str, Any] = {"method": "profile" if options.profile else "wald", "alpha": options.alpha}
    if options.report:
        report(model, options.report, **limits)
    if options.format == "text":
        return str(model.summary(**limits))
    table = model.tidy(exponentiate=not options.log_scale, **limits)
    if options.format == "csv":
        return str(table.assign(term=table["term"].map(inert)).to_csv(index=False, lineterminator="\n")[:-1])
    return _as_json(model, table, limits | {"exponentiated": not options.log_scale})


def _status(text: str, data: pd.DataFrame, formula: str) -> Any:
    """Arguments are all text, so look for the value that is written so among the response's labels."""
    response = formula.partition("~")[0]
    for name in data.columns:
        if data[name].dtype.kind in "Ob" and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", response):
            for label in data[name].dropna().unique().tolist():
                if str(label) == text or (isinstance(label, bool) and str(label).upper() == text.upper()):
                    return label
    return int(text) if re.fullmatch(r"-?[0-9]+", text) else text


def _as_json(model: RateFit, table: pd.DataFrame, limits: dict[str, Any]) -> str:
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
        "terms": [valid(row) for row in table.to_dict("records")],
    }
    return json.dumps(document, indent=2, allow_nan=False)


if __name__ == "__main__":
    sys.exit(main())
