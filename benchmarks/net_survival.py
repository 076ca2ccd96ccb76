"""Time Pohar Perme's estimator beside relsurv's rs.surv, on one simulated register and one life table.

    python benchmarks/net_survival.py [--people 100000] [--repeats 3]

Both give the whole curve with its errors, from a table in memory. The peer needs R with relsurv.
"""

import argparse
import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import timed

import poissonrate as pr

YEAR = 365.241
FOLLOWED = 1826  # days: five-year survival
PEER = """
suppressMessages(library(relsurv))
given <- commandArgs(TRUE)
d <- read.csv(file.path(given[1], "people.csv"))
d$diagnosed <- as.Date(d$diagnosed, origin = "1970-01-01")
mx <- read.csv(file.path(given[1], "rates.csv"))
p <- function(sex) matrix(exp(-mx$mx[mx$sex == sex]), 110, byrow = TRUE)
table <- transrate(p(1), p(2), yearlim = range(mx$period), int.length = 1)
seconds <- numeric(as.integer(given[2]))
for (k in seq_along(seconds)) seconds[k] <- system.time(
  fit <- rs.surv(Surv(days, died) ~ 1, d, table, rmap = list(age = age, sex = sex, year = diagnosed))
)[["elapsed"]]
cat(median(seconds), tail(fit$surv, 1))
"""


def death_rate(sex, age, period):
    return np.exp(-10 + 0.095 * age - 0.02 * (period - 2000) + 0.4 * (sex == 1))


def simulate(size):
    """Ages, dates and follow-up in whole days, as registers and R's rate tables have them."""
    g = np.random.default_rng(1)
    sex, age = g.integers(1, 3, size), g.uniform(40, 90, size)
    death = np.ceil(YEAR * g.exponential(1 / (0.12 + death_rate(sex, age, 2005))))
    end = g.integers(365, 4 * FOLLOWED, size).clip(max=FOLLOWED)
    people = {"sex": sex, "age": (age * YEAR).round(), "diagnosed": g.integers(10_957, 14_610, size)}
    return pd.DataFrame(people | {"days": np.minimum(death, end), "died": (death <= end).astype(int)})


def ours(people, table):
    years = people.assign(age=people.age / YEAR, year=1970 + people.diagnosed / YEAR, t=people.days / YEAR)
    cohort = pr.FollowUp(years, exit="t", event="died", at_entry={"age": "age", "period": "year"})
    return pr.net_survival(cohort, pr.ReferenceRates(table, rate="mx")).estimate.iloc[-1]


def peer(people, table, repeats):
    with tempfile.TemporaryDirectory() as folder:
        people.to_csv(Path(folder, "people.csv"), index=False)
        table.to_csv(Path(folder, "rates.csv"), index=False)
        Path(folder, "peer.R").write_text(PEER)
        said = subprocess.check_output(["Rscript", Path(folder, "peer.R"), folder, str(repeats)], text=True)
    return map(float, said.split()[-2:])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    strata = itertools.product([1, 2], range(110), range(1995, 2021))
    table = pd.DataFrame(strata, columns=["sex", "age", "period"])
    table["mx"] = death_rate(table.sex, table.age, table.period)
    people = simulate(options.people)
    seconds, estimate = timed(lambda: ours(people, table), options.repeats)
    theirs, value = peer(people, table, options.repeats)
    print(f"{options.people:,} people; medians of {options.repeats} runs each\n")
    print("| Program | Seconds | Net survival at 5 years |\n|---|---|---|")
    print(f"| net_survival | {seconds:.2f} | {estimate:.5f} |\n| rs.surv | {theirs:.2f} | {value:.5f} |")
    print(f"\nrs.surv takes {theirs / seconds:.0f} times as long.")


if __name__ == "__main__":
    main()
