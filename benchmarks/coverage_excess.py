"""How often the 95% limits of an excess model cover a known excess rate.

    python benchmarks/coverage_excess.py [--replicates 2000]

Each cohort has 2,000 patients, diagnosed at ages from 50 to 80 and followed for up to five years. They die at
the population's rate, which is Gompertz in single years of age, plus an excess of 0.10 in the first year and
0.04 later, times 1.5 in the exposed half. Each replicate has its own seed.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import warnings

import numpy as np
import pandas as pd

import poissonrate as pr

PEOPLE, END, EARLY, LATE, RATIO = 2000, 5, 0.10, 0.04, 1.5
AGES = np.arange(50, 90)
POPULATION = 0.005 * np.exp(0.09 * (AGES - 50))
RATES = pr.ReferenceRates({"age_from": AGES, "age_to": AGES + 1, "rate": POPULATION}, rate="rate")


def true_values():
    """For an unexposed patient of 70, year by year."""
    excess, population = np.array([EARLY, *[LATE] * (END - 1)]), POPULATION[20 : 20 + END]

    def years_lived(rate):
        return np.exp(rate - np.cumsum(rate)) * -np.expm1(-rate) / rate

    lived = years_lived(excess + population)
    return {
        "excess rate": EARLY,
        "excess rate ratio": RATIO,
        "net survival": np.exp(-excess.sum()),
        "crude probability": lived @ excess,
        "years lost": years_lived(population).sum() - lived.sum(),
    }


def simulate(replicate):
    rng = np.random.default_rng([2, replicate])
    age, exposed = rng.uniform(50, 80, PEOPLE), np.arange(PEOPLE) % 2
    limits, cumulative = np.append(AGES, 90), np.append(0, np.cumsum(POPULATION))
    natural = np.interp(np.interp(age, limits, cumulative) + rng.exponential(size=PEOPLE), cumulative, limits)
    needed = rng.exponential(size=PEOPLE) / RATIO**exposed
    death = np.minimum(natural - age, np.where(needed < EARLY, needed / EARLY, 1 + (needed - EARLY) / LATE))
    seen = np.minimum(rng.uniform(2, 10, PEOPLE), END)
    people = {"years": np.minimum(death, seen), "died": death <= seen, "age0": age, "exposed": exposed}
    return pr.FollowUp(people, exit="years", event="died", at_entry={"age": "age0"})


def answers(cohort):
    fit = pr.fit("~ band(time, [0, 1, 5]) + exposed", cohort, expected=RATES, excess=True)
    patient = {"exposed": 0, "age": 70}
    total, expected = fit.hazard(patient), RATES.hazard({"age": 70}, along="time")
    found = {}
    for method in ("wald", "profile"):
        found["excess rate", method] = fit.predict_rate({"exposed": 0, "time": 0.5}, method=method)
        found["excess rate ratio", method] = fit.rate_ratio({"exposed": 1}, {"exposed": 0}, method=method)
    found["net survival", "delta"] = fit.hazard(patient, part="excess").survival(END)
    found["crude probability", "delta"] = fit.hazards(patient).cumulative_incidence(END)
    found["years lost", "delta"] = pr.lifetime_lost(total, expected, start=0, until=END)
    return {key: table.iloc[0] for key, table in found.items()}


def main():
    parser = argparse.ArgumentParser(description="Coverage of an excess model's 95% limits, by simulation.")
    parser.add_argument("--replicates", type=int, default=2000)
    replicates, truth = parser.parse_args().replicates, true_values()
    warnings.simplefilter("error")
    rows = [
        (*key, row.conf_high < truth[key[0]], row.conf_low <= truth[key[0]] <= row.conf_high)
        for replicate in range(replicates)
        for key, row in answers(simulate(replicate)).items()
    ]
    found = pd.DataFrame(rows, columns=["quantity", "method", "too_low", "covers"])
    table = 100 * found.groupby(["quantity", "method"], sort=False)[["covers", "too_low"]].mean()
    print(table.assign(mc_error=np.sqrt(table.covers * (100 - table.covers) / replicates)).round(2))


if __name__ == "__main__":
    main()
