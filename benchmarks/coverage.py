"""How often the 95% limits cover known true values.

    python benchmarks/coverage.py [--replicates 2000] [--jobs 1] [--save limits.csv] [--plain] [--smooth]

Half of each cohort is exposed. People die or meet a competing event at rates that step up after five years,
and are censored at a uniform time from 4 to 16 years, or at 10. The cohort's size sets the expected deaths.
Both causes are fitted with the true model, and the curves are those of the unexposed, who have about four
in ten of the deaths. Each replicate has its own seed, so the result does not depend on --jobs.

With --smooth, the rate of death falls from a peak at entry and then rises, and is fitted with s(time). The
limits are those of the rate at 1, 3, 5, 7 and 9 years, and of the risk at 5 and 10.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid, quad, trapezoid
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

import poissonrate as pr

SEED = 1
SIZES = (10, 50, 1000)
STEP, END, CENSORING = 5.0, 10.0, (4.0, 16.0)
# For each cause: the unexposed's rates before and after the step, and the rate ratio of exposure.
RATES = {"death": ((0.02, 0.04), 2.0), "other": ((0.03, 0.05), 1.0)}
FORMULA = "Surv(years, cause) ~ band(time, [0, 5, 10]) + exposed"
METHODS = {
    "rate ratio": ("wald", "profile"),
    "risk": ("delta", "profile"),
    "cumulative incidence": ("delta", "profile"),
    "life expectancy": ("delta", "profile"),
}
SMOOTH_SIZES, RATE_TIMES, RISK_TIMES = (100, 1000), (1, 3, 5, 7, 9), (5, 10)


def rate(cause, t, exposed):
    (early, late), ratio = RATES[cause]
    return np.where(t <= STEP, early, late) * ratio**exposed


def smooth_rate(t):
    return 0.06 * np.exp(-t / 1.5) + 0.015 * np.exp(t / 7)


def survival(causes, t, exposed):
    before, after = (sum(rate(cause, at, exposed) for cause in causes) for at in (0, END))
    return np.exp(-before * min(t, STEP) - after * max(t - STEP, 0))


def integral(function):
    return quad(function, 0, END, points=(CENSORING[0], STEP))[0]


@cache
def true_values():
    """By quadrature, which shares no code with the package's closed forms."""
    return {
        **{f"smooth rate at {t}": smooth_rate(t) for t in RATE_TIMES},
        **{f"smooth risk at {t}": 1 - np.exp(-quad(smooth_rate, 0, t)[0]) for t in RISK_TIMES},
        "rate ratio": RATES["death"][1],
        "risk": 1 - survival(["death"], END, 0),
        "cumulative incidence": integral(lambda t: rate("death", t, 0) * survival(RATES, t, 0)),
        "life expectancy": integral(lambda t: survival(["death"], t, 0)),
    }


@cache
def people_per_group(deaths):
    def density(t):
        followed = np.interp(t, CENSORING, (1, 0))
        return followed * sum(rate("death", t, exposed) * survival(RATES, t, exposed) for exposed in (0, 1))

    return round(deaths / integral(density))


def simulate(deaths, replicate):
    rng = np.random.default_rng([SEED, deaths, replicate])
    exposed = np.repeat([0, 1], people_per_group(deaths))
    times = {}
    for cause in RATES:
        early, late = rate(cause, 0, exposed), rate(cause, END, exposed)
        needed = rng.exponential(size=len(exposed))
        times[cause] = np.where(needed < early * STEP, needed / early, STEP + (needed - early * STEP) / late)
    times["none"] = np.minimum(rng.uniform(*CENSORING, len(exposed)), END)
    causes, times = np.array(list(times)), np.array(list(times.values()))
    return {"exposed": exposed, "years": times.min(axis=0), "cause": causes[times.argmin(axis=0)]}


def questions(people):
    """For each quantity, a function from the method to a table whose first row answers it."""
    fits, unexposed = pr.fit_causes(FORMULA, people, censored="none"), {"exposed": 0}
    hazards = {cause: fit.hazard(unexposed) for cause, fit in fits.items()}
    hazard, risks = hazards["death"], pr.CompetingRisks(hazards)
    return {
        "rate ratio": lambda method: fits["death"].rate_ratio({"exposed": 1}, unexposed, method=method),
        "risk": lambda method: hazard.risk(END, method=method),
        "cumulative incidence": lambda method: risks.cumulative_incidence(END, method=method),
        "life expectancy": lambda method: hazard.life_expectancy(END, method=method),
    }


def run_replicate(job):
    """A row for every quantity and method, whatever goes wrong: no replicate is left out."""
    people, rows = simulate(*job), []
    died = people["exposed"][people["cause"] == "death"]
    facts = {"size": job[0], "replicate": job[1], "deaths": len(died), "unexposed": (died == 0).sum()}
    ask = cache(lambda: questions(people))
    with warnings.catch_warnings():
        # Empty cells are expected at 10 events. Any other warning counts as an error.
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", pr.FitWarning)
        for quantity, methods in METHODS.items():
            for method in methods:
                try:
                    found = dict(ask()[quantity](method).iloc[0][["estimate", "conf_low", "conf_high"]])
                except Exception as error:
                    found = {"error": f"{type(error).__name__}: {error}"}
                rows.append(facts | {"quantity": quantity, "method": method, "error": ""} | found)
    return rows


def simulate_smooth(deaths, replicate):
    rng, grid = np.random.default_rng([SEED, deaths, replicate, 1]), np.linspace(0, END, 10_001)
    cumulative = cumulative_trapezoid(smooth_rate(grid), grid, initial=0)
    share = trapezoid(smooth_rate(grid) * np.exp(-cumulative) * np.interp(grid, CENSORING, (1, 0)), grid)
    people = round(deaths / share)
    death = np.interp(rng.exponential(size=people), cumulative, grid, right=np.inf)
    watched = np.minimum(rng.uniform(*CENSORING, people), END)
    return {"years": np.minimum(death, watched), "died": (death <= watched).astype(int)}


def run_smooth_replicate(job):
    """As `run_replicate`. A warning that the basis looks too small is counted, and the limits stand."""
    people = simulate_smooth(*job)
    names = [f"smooth rate at {t}" for t in RATE_TIMES] + [f"smooth risk at {t}" for t in RISK_TIMES]
    facts = {"size": job[0], "replicate": job[1], "deaths": people["died"].sum(), "error": ""}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            fit = pr.fit("Surv(years, died) ~ s(time)", people, breaks={"time": np.linspace(0, END, 101)})
            found = pd.concat([fit.predict_rate({"time": RATE_TIMES}), fit.hazard().risk(RISK_TIMES)])
            found = found[["estimate", "conf_low", "conf_high"]].to_dict("records")
        except Exception as error:
            found = [{"error": f"{type(error).__name__}: {error}"}] * len(names)
    facts |= {"method": "bayesian", "warned": bool(said)}
    return [facts | {"quantity": name} | row for name, row in zip(names, found, strict=True)]


def plainly_covers(deaths, replicate):
    """Whether the likelihood-ratio test accepts the true rate ratio, worked out without the package.

    With the baseline maximised away, the log-likelihood of b is b·D₁ − Σ D_band·log(Y_band,0 + eᵇ·Y_band,1).
    """
    people = simulate(deaths, replicate)
    exposed, years, died = people["exposed"], people["years"], people["cause"] == "death"
    exposure = np.array([np.bincount(exposed, y) for y in (years.clip(0, STEP), (years - STEP).clip(0))])
    by_band, in_exposed = np.bincount(years[died] > STEP, minlength=2), exposed[died].sum()

    def deviance(b):
        return 2 * (by_band @ np.log(exposure @ [1, np.exp(b)]) - b * in_exposed)

    least = minimize_scalar(deviance, bounds=(-30, 30)).fun
    return deviance(np.log(RATES["death"][1])) - least <= chdtri(1, 0.05)


def report_plainly(sizes, replicates):
    for size in sizes:
        covers = 100 * np.mean([plainly_covers(size, replicate) for replicate in range(replicates)])
        print(f"{size} deaths: {covers:.2f} ± {np.sqrt(covers * (100 - covers) / replicates):.2f}")


def summarize(limits):
    """Per cent of all replicates. One without both limits, or with an error, does not cover."""
    truth, failed = limits.quantity.map(true_values()), limits.error != ""
    exists = limits.conf_low.notna() & limits.conf_high.notna()
    outcomes = pd.DataFrame(
        {
            "covers": (limits.conf_low <= truth) & (truth <= limits.conf_high),
            "too_low": exists & (limits.conf_high < truth),
            "too_high": exists & (limits.conf_low > truth),
            "no_limit": ~exists & ~failed,
            "errors": failed,
        }
    ).groupby([limits["size"], limits.quantity, limits.method], sort=False)
    table = 100 * outcomes[["covers", "too_low", "too_high"]].mean()
    table.insert(1, "mc_error", np.sqrt(table.covers * (100 - table.covers) / outcomes.size()))
    return table.round(2).join(outcomes[["no_limit", "errors"]].sum())


def main():
    parser = argparse.ArgumentParser(description="Coverage of 95% limits, by simulation.")
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--sizes", type=int, nargs="+", help="expected deaths")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--save", help="a CSV file for every replicate's limits")
    parser.add_argument("--plain", action="store_true", help="the profile rate ratio, without the package")
    parser.add_argument("--smooth", action="store_true", help="a smooth rate, and a risk from it")
    options, began = parser.parse_args(), time.perf_counter()
    options.sizes = options.sizes or (SMOOTH_SIZES if options.smooth else SIZES)
    run = run_smooth_replicate if options.smooth else run_replicate
    if options.plain:
        report_plainly(options.sizes, options.replicates)
        return
    jobs = [(size, replicate) for size in options.sizes for replicate in range(options.replicates)]
    if options.jobs == 1:
        results = list(map(run, jobs))
    else:
        with ProcessPoolExecutor(options.jobs) as pool:
            results = list(pool.map(run, jobs, chunksize=20))
    limits = pd.DataFrame([row for rows in results for row in rows])
    if options.save:
        limits.to_csv(options.save, index=False)
    print("True values:", {name: round(float(true_values()[name]), 6) for name in limits.quantity.unique()})
    for size, deaths in limits.groupby("size").deaths.mean().items():
        people = len(simulate_smooth(size, 0)["died"]) if options.smooth else 2 * people_per_group(size)
        print(f"{people:,} people: {deaths:.1f} deaths on average")
    if options.smooth:
        print(f"{limits.groupby(['size', 'replicate']).warned.any().sum()} replicates drew a warning")
    print(summarize(limits).to_string())
    for error, number in limits.error[limits.error != ""].value_counts().items():
        print(f"{number} × {error}")
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
