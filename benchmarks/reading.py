"""Time read_table beside pandas.read_csv that is told the layout and the dates.

    python benchmarks/reading.py [--rows 1000000] [--repeats 5] [--cpu]

The two take turns, each run in a fresh process that has read a small file, and the figures are medians.
Memory is the rise of the process's peak while it reads, as Linux reports it. --cpu counts processor time,
which other work on the machine disturbs less. Before pandas 3.1, read_csv's default can be wrong in a
number's last digit; it is timed as it is.
"""

import argparse
import multiprocessing
import re
import statistics
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import poissonrate as pr

DATES = ["born", "entry", "exit"]


def cohort(rows):
    rng = np.random.default_rng(1)
    born = np.datetime64("1920-01-01") + rng.integers(0, 20_000, rows)
    entry = np.datetime64("1995-01-01") + rng.integers(0, 5_000, rows)
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "born": born,
            "entry": entry,
            "exit": entry + rng.integers(1, 5_000, rows),
            "sex": rng.choice(["F", "M"], rows),
            "status": rng.choice(["alive", "cancer", "other"], rows, p=[0.7, 0.1, 0.2]),
            "bmi": np.where(rng.random(rows) < 0.05, np.nan, rng.normal(26, 4, rows).round(1)),
            "dose": rng.lognormal(size=rows),
        }
    )


def files(rows):
    """The name and text of each file, and what pandas is told of it."""
    table, dated = cohort(rows), {"parse_dates": DATES}
    plain = table.to_csv(index=False)
    yield "Names and records", plain, dated
    yield "With a title line", "Cohort of the register\n" + plain, dated | {"skiprows": 1}
    yield "Labels in quotes", re.sub(r",([FM]),(\w+),", r',"\1","\2",', plain), dated
    yield "Text identifiers", table.assign(id=table["id"].map("P{:07}".format)).to_csv(index=False), dated
    years = {name: (1970 + (table[name] - pd.Timestamp(0)).dt.days / 365.25).round(4) for name in DATES}
    codes = {name: pd.factorize(table[name])[0] for name in ("sex", "status")}
    yield "All numeric", table.assign(**years, **codes).to_csv(index=False), {}
    yield "All numeric, rounded", table.assign(**years, **codes).round(4).to_csv(index=False), {}
    european = {"sep": ";", "decimal": ","}
    yield "Semicolons, decimal commas", table.to_csv(index=False, **european), dated | european


def mebibytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(read, path, clock):
    warnings.simplefilter("ignore", pr.DataWarning)
    read(path.with_stem("small"))  # Both import modules on first use.
    before, start = mebibytes("VmRSS"), clock()
    table = read(path)
    seconds, memory = clock() - start, mebibytes("VmHWM") - before
    return seconds, memory, (table.shape, table["exit"].max(), round(table["dose"].mean(), 9))


def compare(path, told, repeats, clock):
    """Median seconds and MiB of read_table, then those of pandas."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["poissonrate"])
    readers, ours, theirs = (pr.read_table, partial(pd.read_csv, **told)), [], []
    for read, runs in [*zip(readers, (ours, theirs), strict=True)] * repeats:
        with ProcessPoolExecutor(1, mp_context=context) as pool:
            runs.append(pool.submit(measure, read, path, clock).result())
    assert ours[0][2] == theirs[0][2], "The tables differ."
    return [statistics.median(run[i] for run in runs) for runs in (ours, theirs) for i in (0, 1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cpu", action="store_true")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    arrow = "with" if find_spec("pyarrow") else "without"
    print(f"{options.rows:,} rows; pandas {pd.__version__} {arrow} pyarrow\n")
    print("| File | `read_table` | `read_csv` | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, text, told in files(options.rows):
            (path := Path(folder, "cohort.csv")).write_text(text)
            path.with_stem("small").write_text(text[: text.rindex("\n", 0, 5000)])
            seconds, memory, their_seconds, their_memory = compare(path, told, options.repeats, clock)
            print(
                f"| {name} | {seconds:.2f} s, {memory:.0f} MiB | {their_seconds:.2f} s, "
                f"{their_memory:.0f} MiB | {seconds / their_seconds:.2f} | {memory / their_memory:.2f} |"
            )


if __name__ == "__main__":
    main()
