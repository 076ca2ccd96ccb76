"""The customs of those who publish rates: CDC WONDER, the Human Mortality Database and Eurostat.

Each function takes a table of cells and returns one that `convert_columns` can read, with the options that
the publisher's format settles. What the caller has settled stands.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from poissonrate._core.messages import count, first_few, name_rows, warn
from poissonrate.io.reading._numbers import is_number
from poissonrate.io.reading._options import Options

# The first name in a Eurostat table, such as unit,sex,geo\time.
EUROSTAT_KEY = re.compile(r"(\w+(?:,\w+)*)\\\w+")
WONDER_FOOTER = re.compile(rb'(?<=[\r\n])"?---"?[\t,;]*[\r\n]+"?Dataset:')

_WONDER_MARKERS = ("Suppressed", "Unreliable", "Not Applicable", "Not Available", "Missing")
_WONDER_REMARK = re.compile(r"([\d.,]+) ?(%|\(Unreliable\))")
_WONDER_HIDDEN = re.compile(
    r"Show (?:Suppressed|Zero Values): (?:False|Disabled)|Rows with \w+ \w+ are hidden"
)
_EUROSTAT_CELL = re.compile(r"(?::|(-?[\d.,]+(?:[eE][-+]?\d+)?))\s*([a-z]*(?:@[A-Z])?)")
_EUROSTAT_GROUP = re.compile(
    r"((EU|EA|EEA|EFTA)(\d\d\w*)?|\w\w_TOT)(:.*)?|Euro(pean (Union|Economic|Free Trade)| area).*"
)
_HMD_NAMES = re.compile(r"(PopName )?(Year|Cohort) (Age |Female Male Total$)")
_HMD_BAND = re.compile(r"(\d+)(?:\+|-\d*)")


def as_published(cells: pd.DataFrame, options: Options, separator: str) -> tuple[pd.DataFrame, Options]:
    """Recognise a publisher by the column names."""
    names = list(cells.columns)
    if (key := EUROSTAT_KEY.fullmatch(names[0])) and options.header is None:
        cells, options = _eurostat(cells, key[1].split(","), options)
    elif keys := _sdmx_keys(names):
        cells, options = _sdmx(cells, keys, options)
    elif (names[0] == "Notes" or "Crude Rate" in names) and any(f"{name} Code" in names for name in names):
        cells, options = _wonder(cells, options)
    elif separator == " " and _HMD_NAMES.match(" ".join(names)):
        cells = _hmd(cells, options)
    else:
        return cells, options
    # They all write a decimal point, but a spreadsheet that saves semicolons does not.
    return cells, replace(options, decimal=options.decimal or ("." if separator != ";" else None))


def holds_codes(name: str, names: list[str]) -> bool:
    """Whether a column is named as CDC WONDER or Eurostat name their codes, whose spelling matters."""
    return name.endswith(" Code") or name in _sdmx_keys(names)


def _sdmx_keys(names: list[str]) -> list[str]:
    """The columns of an SDMX-CSV file that come before its periods and figures."""
    if "OBS_VALUE" not in names or {"DATAFLOW", "STRUCTURE", "LAST UPDATE"}.isdisjoint(names):
        return []
    return names[: names.index("TIME_PERIOD" if "TIME_PERIOD" in names else "OBS_VALUE")]


def warn_of_wonder_footer(footer: str) -> None:
    """Say that the notes were left out, and pass on the one that changes what the rows mean."""
    lines = [line.strip('"\t,; ') for line in footer.splitlines()]
    hidden = _WONDER_HIDDEN.findall(footer)
    caution = (
        f" They say {first_few(hidden)}, so any rows with few or no events are absent, with their population."
    )
    warn(
        f"Left out {count(len(lines), 'line')} of CDC WONDER's notes at the end ({lines[1][:80]!r})."
        + caution * bool(hidden)
    )


def _keeping(options: Options, names: Iterable[str]) -> Options:
    settled = (*options.dates, *options.numbers)
    return replace(options, text=[*options.text, *(name for name in names if name not in settled)])


def _texts(cells: pd.Series) -> list[str]:
    return [cell for cell in cells.unique().tolist() if isinstance(cell, str) and cell]


def _replaced(cells: pd.Series, new: dict[str, str]) -> pd.Series:
    if not new:
        return cells
    cells = cells.astype(object)
    return cells.mask(cells.isin(list(new)), cells.map(new))


def _wonder(cells: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    if (totals := cells.iloc[:, 0].isin(["Total"]) & (cells.columns[0] == "Notes")).any():
        warn(f"Left out {name_rows(cells.index[totals])} marked 'Total', which would count events twice.")
    cells, labels, said = cells[~totals].copy(), [], []
    for name in cells.columns.difference(["Notes", *options.text], sort=False):
        words = [text for text in _texts(cells[name]) if not is_number(text)]
        words = [text for text in words if text not in options.markers(name)]
        if f"{name} Code" in cells or name.endswith(" Code"):
            # Among ages in years, NS is "not stated". Codes such as 250.0 and 1-4 are no numbers.
            if words != ["NS"] or not any(text.isdigit() for text in _texts(cells[name])):
                labels += [name] * bool(words or any("." in text for text in _texts(cells[name])))
                continue
            new = {"NS": ""}
        else:
            new = {text: "" for text in words if text in _WONDER_MARKERS}
            new |= {text: found[1] for text in words if (found := _WONDER_REMARK.fullmatch(text))}
        for text in (text for text in new if not new[text]):
            said.append(f"{text!r} in {name_rows(cells.index[cells[name] == text])} of {name!r}")
        if flagged := [text for text in new if text.endswith(")")]:
            rows = name_rows(cells.index[cells[name].isin(flagged)])
            warn(f"{name!r} is marked '(Unreliable)' in {rows}. The numbers were kept.")
        cells[name] = _replaced(cells[name], new)
    if said:
        warn(
            f"Made missing: {'; '.join(said)}."
            + " Suppressed counts are the smallest, so rates from the other rows are too high; export "
            "wider groups to avoid that." * any("'Suppressed'" in part for part in said)
        )
    return cells, _keeping(options, labels)


def _hmd(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Ages and years become the lower limits of their bands."""
    for name in cells.columns.intersection(["Year", "Cohort", "Age"]).difference(options.text):
        texts = [text for text in _texts(cells[name]) if text not in options.markers(name)]
        # With separator=, a column that is mostly bands is a column of labels, as in any other file.
        if options.separator and 2 * sum(map(is_number, texts)) < len(texts):
            continue
        if name == "Year" and (old := cells[name].isin([t for t in texts if t.endswith("-")])).any():
            warn(
                f"Left out {name_rows(cells.index[old])} whose year ends in '-': they count the territory "
                "before a change of borders, and those in '+' after it. Keep both with text=['Year']."
            )
            cells = cells[~old]
        if new := {
            t: found[1] for t in _texts(cells[name]) if t in texts and (found := _HMD_BAND.fullmatch(t))
        }:
            warn(
                f"{name!r} has {first_few(new)}, read as the lower limit: "
                f"{first_few(map(int, new.values()))}. Keep the labels with text=[{name!r}]."
            )
            cells = cells.assign(**{name: _replaced(cells[name], new)})
    return cells


def _eurostat(cells: pd.DataFrame, keys: list[str], options: Options) -> tuple[pd.DataFrame, Options]:
    """The first column becomes one for each key, and flags move to columns of their own."""
    codes = cells.iloc[:, 0].astype(object).str.split(",", n=len(keys) - 1, expand=True)
    columns = {key: codes.reindex(columns=[i])[i].astype(object) for i, key in enumerate(keys)}
    absent, flags = 0, Counter[str]()
    for name, values in cells.iloc[:, 1:].items():
        parts = {text: found for text in _texts(values) if (found := _EUROSTAT_CELL.fullmatch(text))}
        parts = {
            text: found for text, found in parts.items() if text != found[1] and name not in options.text
        }
        columns[name] = _replaced(values, {text: found[1] or "" for text, found in parts.items()})
        absent += values.isin([text for text, found in parts.items() if not found[1]]).sum()
        if flagged := {text: found[2] for text, found in parts.items() if found[2]}:
            columns[f"{name}_flag"] = values.astype(object).map(flagged).astype(object)
            flags.update(columns[f"{name}_flag"].value_counts().to_dict())
    if flags:
        added = [name for name in columns if name not in cells and name not in keys]
        warn(
            f"Eurostat flags {count(flags.total(), 'value')} with {first_few(flags)}; see {first_few(added)}."
        )
    _warn_of_eurostat(absent, columns.get("geo"), options)
    options = _keeping(options, [name for name in columns if name not in cells])
    return pd.DataFrame(columns), replace(options, literal=keys)


def _sdmx(cells: pd.DataFrame, keys: list[str], options: Options) -> tuple[pd.DataFrame, Options]:
    """Eurostat's long form. Its keys are codes or their labels, such as NA and "5 years"."""
    settled = "OBS_VALUE" in options.text or ":" in options.markers("OBS_VALUE")
    if absent := 0 if settled else cells["OBS_VALUE"].isin([":"]).sum():
        cells = cells.assign(OBS_VALUE=_replaced(cells["OBS_VALUE"], {":": ""}))
    _warn_of_eurostat(absent, cells.get("geo"), options)
    # The time of the last update has a two-digit year.
    dated = ["LAST UPDATE"] * (options.latest_year is not None)
    labels = [key for key in keys if key not in dated and not all(map(is_number, _texts(cells[key])))]
    return cells, replace(_keeping(options, labels), literal=labels)


def _warn_of_eurostat(absent: int, geo: pd.Series | None, options: Options) -> None:
    if absent:
        warn(f"Eurostat gives ':', not available, for {count(absent, 'value')}, now missing.")
    places = [] if geo is None or "geo" in options.text else _texts(geo)
    if len(places) > 1 and (groups := list(filter(_EUROSTAT_GROUP.fullmatch, places))):
        warn(f"'geo' has {first_few(groups)}, which hold other places. Remove them, or events count twice.")
