"""The command's options, and how their values are written."""

import argparse
import csv
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from poissonrate import __version__
from poissonrate._core.dates import ISO
from poissonrate._core.messages import warn

_EXAMPLES = """examples:
  poissonrate fit doctors.csv "deaths ~ smoker + factor(age)" --person-time pyears --profile
  poissonrate fit cohort.xlsx "Surv(years, status) ~ band(time, c(0, 1, 5, 20)) + sex" \\
      --censored alive --cause cancer --report cancer.html
  poissonrate fit register.csv "~ ns(age, df=4) + band(duration) + sex" \\
      --entry diagnosed --exit left --event died --since age=born --since duration=diagnosed \\
      --split duration=0,1,5,30 --risk 1,5 --along duration --at sex=F,M --at age=60

A formula is code: run only formulas that you trust."""

_MOST_TIMES = 100_000


def times(text: str) -> list[float | str]:
    """Numbers, ISO dates, and runs written first:last:step."""
    found: list[float | str] = []
    try:
        for part in map(str.strip, text.split(",")):
            if ISO.fullmatch(part):
                found.append(part)
            elif ":" in part:
                first, last, step = map(float, part.split(":"))
                steps = (last - first) / step
                if not (0 < steps <= _MOST_TIMES and abs(steps - round(steps)) < 1e-9):
                    raise argparse.ArgumentTypeError(
                        f"{part!r} must reach its end in 1 to {_MOST_TIMES:,} steps"
                    )
                found += np.linspace(first, last, round(steps) + 1).tolist()
            else:
                found.append(float(part))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers such as 0,1,5,inf or 30:90:5, or of dates such as 2010-07-01"
        ) from None
    return found


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} must be written NAME=VALUE")
    return name, value


def _named_times(text: str) -> tuple[str, list[float | str]]:
    name, value = _pair(text)
    return name, times(value)


def _named_values(text: str) -> tuple[str, list[str]]:
    """As in CSV, quotes protect a comma within a value."""
    name, value = _pair(text)
    return name, next(csv.reader([value], skipinitialspace=True))


def _definition(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"\s*([^=<>!]*[^=<>!\s])\s*=(?!=)\s*(\S.*)", text, re.DOTALL)):
        raise argparse.ArgumentTypeError(f"{text!r} must be written NAME=EXPRESSION")
    return found[1], found[2]


class _Once(argparse.Action):
    """Keep the last value, as is usual, but not in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, flag: Any = None
    ) -> None:
        if namespace.given.setdefault(self.dest, values) != values:
            warn(f"{flag} is given more than once, and only the last counts.")
        setattr(namespace, self.dest, values)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _repeatable(metavar: str, text: str, kind: Any = str) -> dict[str, Any]:
    return {
        "metavar": metavar,
        "type": kind,
        "action": "append",
        "default": [],
        "help": f"{text}; repeatable",
    }


_FOLLOW_UP: dict[str, dict[str, Any]] = {
    "entry": {"metavar": "COLUMN", "help": "the date or time of entry (default: 0)"},
    "exit": {"metavar": "COLUMN", "help": "the date or time of exit"},
    "event": {"metavar": "COLUMN", "help": "the status at exit"},
    "id": {"metavar": "COLUMN", "help": "the person, if one has several rows"},
    "axis": {"metavar": "SCALE", "help": "a name for the scale of entry and exit"},
    "zero_length": {"choices": ["keep", "drop"], "help": "events at entry (default: keep)"},
    "since": _repeatable("SCALE=COLUMN", "a time scale and its origin, as age=born", _pair),
    "at_entry": _repeatable("SCALE=COLUMN", "a time scale and its value at entry", _pair),
    "split": _repeatable("SCALE=BREAKS", "as age=30:90:5 or duration=0,1,5,inf", _named_times),
}
_REFERENCE: dict[str, dict[str, Any]] = {
    "reference": {"metavar": "FILE", "help": "a table of population rates; the model is then of the SMR"},
    "rate": _repeatable("COLUMN", "its column of rates; or one for each sex, as F=Female"),
    "per": {"metavar": "NUMBER", "type": float, "help": "the person-time that they are for (default: 1)"},
    "on": _repeatable("NAME[=COLUMN]", "what to match on, if not all that the two files share"),
    "extrapolate": _repeatable("SCALE", "carry the reference's last band on"),
    "excess": {"action": "store_true", "help": "model the excess rate, and not the SMR"},
}
_RISKS: dict[str, dict[str, Any]] = {
    "risk": {"metavar": "1,5,10", "type": times, "help": "also give the risk by these times or dates"},
    "at": _repeatable("NAME=VALUES", "a covariate or a starting point, as sex=F,M", _named_values),
    "along": {"metavar": "SCALE", "help": "the scale of those times, if there are several"},
    "hold": _repeatable("SCALE", "a scale that stands still"),
    "part": {"choices": ["total", "excess", "population"], "help": "of an excess model (default: total)"},
}
_NEEDS = (
    dict.fromkeys(("entry", "event", "id", "axis", "zero_length", "since", "at_entry"), "exit")
    | dict.fromkeys(("rate", "per", "on", "extrapolate", "excess"), "reference")
    | dict.fromkeys(("at", "along", "hold", "part"), "risk")
    | {"exit": "event", "reference": "rate"}
)
MODEL: dict[str, dict[str, Any]] = {
    "person_time": {"metavar": "COLUMN", "help": "a table's person-time, unless the formula has an offset"},
    "censored": {"metavar": "VALUE", "action": "append", "help": "a status that means no event; repeatable"},
    "cause": {"metavar": "VALUE", "action": "append", "help": "a status to count as the event; repeatable"},
    "weights": {"metavar": "COLUMN", "help": "weights of the rows"},
    "variance": {"choices": ["model", "quasi", "robust"], "help": "the kind of variance (default: model)"},
    "cluster": {"metavar": "COLUMN", "help": "independent clusters, for robust variance"},
    "family": {"choices": ["poisson", "negbin"], "help": "the counts' distribution (default: poisson)"},
}
READING: dict[str, dict[str, Any]] = {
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
SPELLINGS = {
    name: f"{_flag(name)} {about.get('metavar') or '|'.join(about.get('choices', ()))}".strip()
    for name, about in (MODEL | READING | _FOLLOW_UP | _REFERENCE | _RISKS).items()
} | {
    "dayfirst": "--dayfirst or --no-dayfirst",
    "missing": "--missing VALUE or --missing-in COLUMN [VALUE ...]",
    "breaks": "--breaks 0,1,5 or --split SCALE=BREAKS",
    "expected": "--reference FILE",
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
    command.register("action", None, _Once)
    command.set_defaults(given={})
    kinds = "CSV, TSV, Excel, Parquet, R, Stata, SAS or SPSS; - for standard input"
    command.add_argument("file", metavar="FILE", help=kinds)
    command.add_argument("formula", metavar="FORMULA", help="as in R, in quotes")
    titles = ("model", "follow-up on several time scales", "reference rates", "risks", "output")
    model, *groups, output = map(command.add_argument_group, titles)
    reading = command.add_argument_group("reading, if a message asks")
    for group, options in zip(
        (model, *groups, reading), (MODEL, _FOLLOW_UP, _REFERENCE, _RISKS, READING), strict=True
    ):
        for name, about in options.items():
            group.add_argument(_flag(name), **about)
    model.add_argument("--define", **_repeatable("NAME=EXPRESSION", "a new column, as in R", _definition))
    model.add_argument("--breaks", metavar="0,1,5", type=times, help="where to split the time of Surv()")
    output.add_argument("--profile", action="store_true", help="profile likelihood limits, not Wald limits")
    output.add_argument("--alpha", type=float, default=0.05, help="0.05, the default, gives 95%% limits")
    output.add_argument("--format", choices=["text", "csv", "json"], default="text", help="default: text")
    output.add_argument("--log-scale", action="store_true", help="in CSV and JSON, do not exponentiate")
    output.add_argument("--bom", action="store_true", help="begin CSV with a byte-order mark, for Excel")
    output.add_argument("--report", metavar="OUT.html", help="also write a self-contained HTML report")
    missing = reading.add_mutually_exclusive_group()
    missing.add_argument("--missing", metavar="VALUE", action="append", help="means missing; repeatable")
    missing.add_argument(
        "--missing-in", metavar=("COLUMN", "VALUE"), nargs="+", action="append", help="the same in one column"
    )
    return parser


def read_arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Exits with the status 2 if an option is mistyped, or would have no effect."""
    parser = _parser()
    options = parser.parse_args(arguments)
    for name, needed in _NEEDS.items():
        if (name in options.given or getattr(options, name)) and not getattr(options, needed):
            parser.error(f"{_flag(name)} needs {_flag(needed)}")
    if options.part and not options.excess:
        parser.error("--part needs --excess")
    if options.log_scale and options.risk and options.format == "csv":
        parser.error(
            "--log-scale is for coefficients, and with --risk the CSV holds risks. Use --format json"
        )
    if options.log_scale and options.format == "text":
        parser.error("--log-scale needs --format csv or --format json")
    if options.bom and options.format != "csv":
        parser.error("--bom needs --format csv")
    if options.cluster and options.variance == "model":
        warn("--cluster makes the variance robust, so --variance model has no effect.")
    pairs = {name: getattr(options, name) for name in ("since", "at_entry", "split", "at")}
    pairs["split"] = [*options.split, *[("time", None)] * bool(options.breaks)]
    for name in ("on", "rate"):
        pairs[name] = [text.partition("=")[::2] for text in dict.fromkeys(getattr(options, name))]
    for name, given in pairs.items():
        keys = [key for key, _ in given]
        if twice := [key for key in keys if keys.count(key) > 1]:
            parser.error(f"{_flag(name)} gives {twice[0]} twice")
    return options
