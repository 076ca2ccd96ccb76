"""Time the building of histories, from raw tables to the table that is asked for.

    python benchmarks/histories.py [--people 1000000] [--repeats 3]

Prescriptions are timed at two sizes, to show how the time grows. Measurements are timed beside R's
survival::tmerge, if that is installed. Each figure is the median of the runs. Memory is read as on Linux.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_fresh_process, peak_gib, timed
from register import register

import poissonrate as pr

RECORDS_EACH = 10

TMERGE = """
suppressMessages(library(survival))
arguments <- commandArgs(TRUE)
people <- read.csv(file.path(arguments[1], "people.csv"))
labs <- read.csv(file.path(arguments[1], "labs.csv"))
seconds <- c()
for (run in seq_len(as.integer(arguments[2]))) seconds[run] <- system.time({
  rows <- tmerge(people, people, id = id, died = event(t, dead))
  rows <- tmerge(rows, labs, id = id, level = tdc(at, level))
})[["elapsed"]]
cat(median(seconds), sprintf("%.15g", tapply(rows$tstop - rows$tstart, addNA(rows$level), sum)))
"""


def tables(size):
    """People, and records at random moments of their follow-up, in no order."""
    draw = np.random.default_rng(2)
    people = register(size)[["age0", "t", "dead"]].assign(id=np.arange(size))
    owner = draw.integers(0, size, RECORDS_EACH * size)
    records = pd.DataFrame({"id": owner, "at": people["t"].to_numpy()[owner] * draw.random(len(owner))})
    return people, records, draw


def prescriptions(size, repeats):
    """The seconds and the peak GiB of this process, raw tables included."""
    people, spells, draw = tables(size)
    spells["stop"] = spells["at"] + draw.choice([30, 90, 180], len(spells)) / 365.25
    spells["dose"] = draw.choice([10.0, 20.0, 40.0], len(spells))

    def job():
        cohort = pr.FollowUp(people, exit="t", event="dead", id="id", at_entry={"age": "age0"})
        cohort = cohort.add_spells(spells, start="at", stop="stop", name="drug", dose="dose")
        return cohort.split(age=range(40, 111), drug_total=[0, 5, 10, 20, 40, 80, np.inf]).tabulate()

    seconds, cells = timed(job, repeats)
    assert cells.events.sum() == people.dead.sum()
    np.testing.assert_allclose(cells.person_time.sum(), people.t.sum(), rtol=1e-9)
    return seconds, peak_gib()


def measurements(size, repeats):
    """Our seconds and tmerge's. Ours include the table by level, which tmerge's do not."""
    people, labs, draw = tables(size)
    labs["level"] = draw.integers(0, 5, len(labs))

    def job():
        cohort = pr.FollowUp(people, exit="t", event="dead", id="id")
        return cohort.add_measurements(labs, at="at").tabulate("level")

    seconds, cells = timed(job, repeats)
    if not shutil.which("Rscript"):
        return seconds, None
    with tempfile.TemporaryDirectory() as folder:
        people.to_csv(Path(folder, "people.csv"), index=False)
        labs.to_csv(Path(folder, "labs.csv"), index=False)
        Path(folder, "tmerge.R").write_text(TMERGE)
        output = subprocess.check_output(
            ["Rscript", Path(folder, "tmerge.R"), folder, str(repeats)], text=True
        )
    peer, *person_time = map(float, output.split())
    np.testing.assert_allclose(cells.person_time, person_time, rtol=1e-9)
    return seconds, peer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| Job | People | Records | Seconds | |\n|---|--:|--:|--:|---|")
    for size in (options.people // 10, options.people):
        seconds, peak = in_fresh_process(prescriptions, size, options.repeats)
        job = "Prescriptions, by age and cumulative dose"
        print(
            f"| {job} | {size:,} | {RECORDS_EACH * size:,} | {seconds:.2f} | peak {peak:.2f} GiB |",
            flush=True,
        )
    size = options.people // 10
    seconds, peer = measurements(size, options.repeats)
    beside = (
        "R is not installed" if peer is None else f"tmerge {peer:.2f} s, {peer / seconds:.1f} times as long"
    )
    print(f"| Measurements | {size:,} | {RECORDS_EACH * size:,} | {seconds:.2f} | {beside} |")


if __name__ == "__main__":
    main()
