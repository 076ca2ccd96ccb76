"""Time cox beside R's coxph, and fine_gray beside cmprsk's crr, on the simulated register.

    python benchmarks/cox.py [--people 1000000] [--competing 4000] [--repeats 3]

Each program starts from a table in memory and ends with the coefficients and their standard errors. For
fine_gray those include the baseline's, and crr's term for the censoring weights. The peer needs R with
survival and cmprsk.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measuring import timed
from register import register

import poissonrate as pr

TERMS = "sex + smoke + region + age0 + bmi"
PEER = f"""
suppressMessages({{library(survival); library(cmprsk)}})
given <- commandArgs(TRUE)
names <- strsplit(given[4], ",")[[1]]
d <- readBin(given[1], "double", file.size(given[1]) / 8)
d <- setNames(as.data.frame(matrix(d, ncol = length(names), byrow = TRUE)), names)
for (name in c("sex", "smoke", "region")) d[[name]] <- factor(as.integer(d[[name]]))
fit <- switch(given[2],
  coxph = function() {{
    m <- coxph(Surv(t, dead) ~ {TERMS}, d)
    cbind(coef(m), diag(vcov(m)))
  }},
  crr = function() {{
    m <- crr(d$t, d$cause, model.matrix(~ {TERMS}, d)[, -1])
    cbind(m$coef, diag(m$var))
  }})
seconds <- numeric(as.integer(given[3]))
for (k in seq_along(seconds)) seconds[k] <- system.time(found <- fit())[["elapsed"]]
cat(median(seconds), found[nrow(found), 1], sqrt(found[nrow(found), 2]))
"""


def with_causes(people):
    data = register(people)
    return data.assign(cause=data.dead * np.random.default_rng(2).integers(1, 3, people))


def cox(data):
    return pr.cox(f"Surv(t, dead) ~ {TERMS}", data)


def fine_gray(data):
    return pr.fine_gray(f"Surv(t, cause) ~ {TERMS}", data, cause=1, censoring_variance=True)


def ours(function, data, repeats):
    def job():
        fit = function(data)
        return fit.params["bmi"], fit.bse["bmi"]

    seconds, found = timed(job, repeats)
    return seconds, *found


def peer(name, data, repeats):
    coded = data.apply(lambda column: column.cat.codes if column.dtype == "category" else column)
    with tempfile.TemporaryDirectory() as folder:
        coded.to_numpy(float).tofile(rows := Path(folder, "people"))
        (script := Path(folder, "peer.R")).write_text(PEER)
        command = ["Rscript", script, rows, name, str(repeats), ",".join(coded.columns)]
        return tuple(map(float, subprocess.check_output(command, text=True).split()[-3:]))


def show(name, people, result):
    (seconds, estimate, error), each = result, 1e6 * result[0] / people
    print(f"| {name} | {people:,} | {seconds:.3f} | {each:.1f} | {estimate:.6f} | {error:.6f} |")
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=1_000_000)
    parser.add_argument("--competing", type=int, default=4000, help="people for the comparison with crr")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    large, small, repeats = with_causes(options.people), with_causes(options.competing), options.repeats
    cox(small)  # Loads the libraries, as library() does for R.
    print(f"Medians of {repeats} runs each\n")
    print("| Program | People | Seconds | µs per person | bmi | Standard error |\n|---|---|---|---|---|---|")
    ratios = []
    for function, name, data in ((cox, "coxph", large), (fine_gray, "crr", small)):
        seconds = show(function.__name__, len(data), ours(function, data, repeats))
        ratios.append(f"{name} takes {show(name, len(data), peer(name, data, repeats)) / seconds:.1f} times")
    for people in (options.people // 10, options.people):
        show("fine_gray", people, ours(fine_gray, large[:people], repeats))
    print(f"\n{' and '.join(ratios)} as long.")


if __name__ == "__main__":
    main()
