"""Time read_table beside pandas.read_csv that is told the layout and the dates.

    python benchmarks/reading.py [--rows 1000000] [--repeats 5]

The two take turns, each run in a fresh process, and the figures are medians. Memory is the rise of the
process's peak while it reads, as Linux reports it.
"""

import argparse
import multiprocessing
import re
import statistics
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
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


def mebibytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(reader, path, title_lines):
    warnings.simplefilter("ignore", pr.DataWarning)
    before, start = mebibytes("VmRSS"), time.perf_counter()
    table = (
        pr.read_table(path)
        if reader == "ours"
        else pd.read_csv(path, skiprows=title_lines, parse_dates=DATES)
    )
    seconds, memory = time.perf_counter() - start, mebibytes("VmHWM") - before
    return seconds, memory, (table.shape, table["exit"].max(), round(table["dose"].mean(), 9))


def compare(path, title_lines, repeats):
    """Median seconds and MiB of read_table, then those of pandas."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["poissonrate"])
    runs = {"ours": [], "pandas": []}
    for reader in list(runs) * repeats:
        with ProcessPoolExecutor(1, mp_context=context) as pool:
            runs[reader].append(pool.submit(measure, reader, path, title_lines).result())
    assert runs["ours"][0][2] == runs["pandas"][0][2], "The tables differ."
    return [statistics.median(run[i] for run in done) for done in runs.values() for i in (0, 1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    table = cohort(options.rows)
    plain = table.to_csv(index=False)
    files = {
        "Names and records": (plain, 0),
        "With a title line": ("Cohort of the register\n" + plain, 1),
        "Labels in quotes": (re.sub(r",([FM]),(\w+),", r',"\1","\2",', plain), 0),
    }
    print(f"{options.rows:,} rows, {len(plain) / 2**20:.0f} MiB; pandas {pd.__version__}\n")
    print("| File | `read_table` | `read_csv` | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (text, title_lines) in files.items():
            (path := Path(folder, "cohort.csv")).write_text(text)
            seconds, memory, their_seconds, their_memory = compare(path, title_lines, options.repeats)
            print(
                f"| {name} | {seconds:.2f} s, {memory:.0f} MiB | {their_seconds:.2f} s, "
                f"{their_memory:.0f} MiB | {seconds / their_seconds:.1f} | {memory / their_memory:.1f} |"
            )


if __name__ == "__main__":
    main()
