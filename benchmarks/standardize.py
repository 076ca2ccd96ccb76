"""Time a standardised risk on two scales in this checkout and in another version, taking turns.

    pip install --no-deps --target other <a checkout or wheel of the other version>
    python benchmarks/standardize.py other [--people 100000] [--runs 5]

The job is run.py's "standardize": `standardize()` and the risks asked of it, without the fit. Each run is a
fresh process on one thread, and gives the median CPU time of three repeats.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def measure(people):
    import jobs
    from register import register

    import poissonrate as pr

    data, seconds = register(people), []
    fit = jobs.fit_two_scales(data)
    for _ in range(3):
        start = time.process_time()
        risks = jobs.standardize(fit, data)
        seconds.append(time.process_time() - start)
    return {"seconds": np.median(seconds), "risks": risks.tolist(), "package": pr.__file__}


def in_process(folder, people):
    settings = {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--people", str(people)]
    found = json.loads(subprocess.check_output(command, env=os.environ | settings))
    if Path(found["package"]).parents[1] != folder:
        raise SystemExit(f"There is no poissonrate in {folder}.")
    return found


def compare(other, people, runs):
    folders = Path(__file__).resolve().parents[1], other.resolve()
    found = [[in_process(folder, people) for folder in folders] for _ in range(runs)]
    ours, theirs = np.transpose([[one["seconds"] for one in pair] for pair in found])
    gap = np.abs(np.subtract(*(one["risks"] for one in found[0]))).max()
    if not gap <= 1e-10:
        raise SystemExit(f"The risks differ by {gap:.2g}")
    cells = [
        "{:.2f}{unit} ({:.2f} to {:.2f})".format(*np.quantile(values, [0.5, 0, 1]), unit=unit)
        for values, unit in ((ours, " s"), (theirs, " s"), (theirs / ours, "×"))
    ]
    print("| People | This checkout | Other version | Ratio | Largest difference |\n|---|---|---|---|---|")
    print(f"| {people:,} | {' | '.join(cells)} | {gap:.0e} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, nargs="?", help="a folder that holds another poissonrate")
    parser.add_argument("--people", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.other:
        compare(arguments.other, arguments.people, arguments.runs)
    else:
        print(json.dumps(measure(arguments.people)))
