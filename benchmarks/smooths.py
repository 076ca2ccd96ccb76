"""Time smooths beside mgcv's bam, and measure how they grow with people and with groups.

    python benchmarks/smooths.py [--people 100000] [--repeats 3] [--only peer memory groups]

We start from one row per person. bam is handed the rows already split, and that is not timed. Memory is the
peak of a process of its own, the data included. The peer needs R with mgcv.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_fresh_process, peak_gib, timed
from register import register

import poissonrate as pr

TERMS = 's(age, bs="cr") + s(bmi, bs="cr") + sex + smoke + region'
ASKED = {"age": 70.5, "bmi": 30, "sex": "M", "smoke": "a", "region": "V"}
PEER = f"""
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
d <- read.csv(given[1], stringsAsFactors = TRUE)
bands <- ceiling(d$age0 + d$t) - floor(d$age0)
rows <- d[rep(seq_len(nrow(d)), bands), ]
from <- floor(rows$age0) + sequence(bands) - 1
rows$age <- from + 0.5
rows$y <- pmin(from + 1, rows$age0 + rows$t) - pmax(from, rows$age0)
rows$dead <- rows$dead * (sequence(bands) == rep(bands, bands))
seconds <- numeric(as.integer(given[2]))
for (k in seq_along(seconds)) seconds[k] <- system.time(
  m <- bam(dead ~ {TERMS} + offset(log(y)), poisson, rows, discrete = TRUE)
)[["elapsed"]]
asked <- data.frame({", ".join(f"{name} = {value!r}" for name, value in ASKED.items())}, y = 1)
cat(nrow(rows), median(seconds), sum(m$edf), exp(predict(m, asked)))
"""


def smooth_fit(people):
    cohort = pr.FollowUp(people, exit="t", event="dead", at_entry={"age": "age0"})
    return pr.fit(f"~ {TERMS}", cohort.split(age=range(40, 107)))


def beside_peer(size, repeats):
    people = register(size)
    smooth_fit(register(2000))  # Loads the libraries, as library() does for R.
    seconds, fit = timed(lambda: smooth_fit(people), repeats)
    with tempfile.TemporaryDirectory() as folder:
        people.to_csv(data := Path(folder, "people.csv"), index=False)
        Path(folder, "peer.R").write_text(PEER)
        said = subprocess.check_output(["Rscript", Path(folder, "peer.R"), data, str(repeats)], text=True)
    rows, theirs, edf, rate = map(float, said.split()[-4:])
    print(f"{size:,} people, {rows:,.0f} rows once split; medians of {repeats} runs each\n")
    print("| Program | Seconds | edf | A rate |\n|---|---|---|---|")
    print(f"| fit | {seconds:.2f} | {fit.edf:.2f} | {fit.predict_rate(ASKED).estimate[0]:.6f} |")
    print(f"| bam(discrete=TRUE) | {theirs:.2f} | {edf:.2f} | {rate:.6f} |")
    print(f"\nbam takes {theirs / seconds:.1f} times as long.\n")


def peak(size):
    people = register(size)
    seconds = timed(lambda: smooth_fit(people), 1)[0]
    return seconds, peak_gib()


def memory(size):
    seconds, gibibytes = in_fresh_process(peak, size)
    print(f"{size:,} people, one run: {seconds:.1f} s, and {gibibytes:.2f} GiB at the peak.\n")


def by_groups(most, repeats):
    """Four rows to a group, whose log rates have a standard deviation of 0.5."""
    print("| Groups | Seconds | Microseconds a group | std_dev |\n|---|---|---|---|")
    for groups in (most // 100, most // 10, most):
        draw = np.random.default_rng(1)
        rows = pd.DataFrame({"g": np.arange(groups).repeat(4), "x": draw.normal(size=4 * groups), "y": 2.0})
        rows["d"] = draw.poisson(rows.y * np.exp(0.3 * rows.x + draw.normal(0, 0.5, groups)[rows.g]))
        seconds, fit = timed(lambda rows=rows: pr.fit("d ~ x + (1 | g)", rows, person_time="y"), repeats)
        print(
            f"| {groups:,} | {seconds:.2f} | {1e6 * seconds / groups:.0f} | {fit.smooths().std_dev[0]:.3f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=["memory", "peer", "groups"])
    options = parser.parse_args()
    if "memory" in options.only:
        memory(10 * options.people)
    if "peer" in options.only:
        beside_peer(options.people, options.repeats)
    if "groups" in options.only:
        by_groups(options.people, options.repeats)


if __name__ == "__main__":
    main()
