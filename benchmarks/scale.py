"""A register in Parquet files on a Dask cluster of two workers: its table, and a fit.

    python benchmarks/scale.py [--people 100000000] [--continuous]

The files go to a temporary folder, about 33 bytes to a person, and writing them is not timed. Each job starts
from the files, and so includes every check of the input. Memory is read as on Linux.
"""

import argparse
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import jobs
import numpy as np
from dask.distributed import Client, LocalCluster
from measuring import peak_gib
from register import register

PEOPLE_PER_FILE = 1_000_000


def write(path, people, seed):
    """Returns the events and person-time written."""
    data = register(people, seed)
    data.to_parquet(path, index=False, use_dictionary=jobs.FACTORS)
    return data.dead.sum(), data.t.sum()


def table(files):
    cells = jobs.follow(files, **jobs.YEARLY).tabulate(jobs.FACTORS)
    return cells.events.sum(), cells.person_time.sum()


def totals(fit):
    return fit.events, fit.person_time


def measure(client, folder, people, continuous):
    sizes = np.diff([*range(0, people, PEOPLE_PER_FILE), people])
    paths = [Path(folder, f"{k:05}.parquet") for k in range(len(sizes))]
    written = np.sum(client.gather(client.map(write, paths, sizes, range(len(sizes)))), axis=0)
    # So that no import is timed.
    client.run(lambda: jobs.fit_cells(register(20_000)).events)
    jobs.fit_cells(register(20_000))
    chosen = {
        "Table, yearly age × period": table,
        "Table and spline fit": lambda f: totals(jobs.fit_cells(f)),
    }
    if continuous:
        chosen["Fit with bmi and robust variance"] = lambda f: totals(jobs.fit_people(f, variance="robust"))
    print(f"| Job on {people:,} people | Time | A worker's peak so far | The client's |\n|---|---|---|---|")
    for name, job in chosen.items():
        start = time.perf_counter()
        found = job(dd.read_parquet(folder))
        seconds = time.perf_counter() - start
        np.testing.assert_allclose(found, written, rtol=1e-10)
        worker = max(client.run(peak_gib).values())
        print(f"| {name} | {seconds:.3g} s | {worker:.2f} GiB | {peak_gib():.2f} GiB |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=100_000_000)
    parser.add_argument("--continuous", action="store_true", help="also a fit that does not collapse")
    arguments = parser.parse_args()
    # By default a worker hands freed memory back to Linux at once, and numpy must then ask for it again.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="4GiB", **local) as cluster,
        Client(cluster) as client,
    ):
        measure(client, folder, arguments.people, arguments.continuous)
