"""Time state probabilities on three time scales beside Epi's simLexis, and check them by simulation.

    python benchmarks/states.py [--people 10000] [--repeats 3] [--simulated 4000000]

The model is that of Epi's vignette on simLexis: diabetes, insulin and death, with splines in age, duration
and time on insulin. The data are Epi's DMlate, so R with Epi is needed. Each program goes from its own fitted
rates to the probabilities of a man diagnosed at 60, at 60 times over 12 years; only ours gives limits. Two
checks use nothing of ours but predict_rate: a far larger simulation by thinning, and a sum over a lattice.
"""

import argparse
import io
import subprocess
import warnings

import numpy as np
import pandas as pd
from measuring import timed

import poissonrate as pr

AGE, PERIOD, YEARS = 60.4, 1996.3, 12
TIMES = np.arange(1, 61) / 5
STATES = ["diabetes", "insulin", "dead"]
WIDTHS = {"age": 0.5, "period": 0.5, "duration": 0.125, "sojourn": 0.125}
STAYS = np.arange(0.5, YEARS / WIDTHS["sojourn"]) * WIDTHS["sojourn"]
DATA = "data(DMlate, package = 'Epi'); write.csv(DMlate, stdout(), row.names = FALSE)"
PEER = """
suppressMessages(library(Epi)); data(DMlate); set.seed(1)
given <- as.numeric(commandArgs(TRUE))
whole <- Lexis(entry = list(period = dodm, age = dodm - dobth, duration = 0), exit = list(period = dox),
  exit.status = factor(is.na(dodth), c(TRUE, FALSE), c("diabetes", "dead")), notes = FALSE,
  data = subset(DMlate, dox > dodm))
staged <- cutLexis(whole, whole$doins, "period", "insulin", "sojourn", precursor.states = "diabetes")
rows <- splitLexis(staged, seq(0, 15, 1 / 4), "duration")
rate <- function(from, to, extra = NULL) {
  terms <- c("splines::ns(age, 4)", "splines::ns(duration, 4)", "I(period - 2000)", "sex", extra)
  own <- as.data.frame(rows)[rows$lex.Cst == from, ]; own$event <- own$lex.Xst == to
  suppressWarnings(glm(reformulate(c(terms, "offset(log(lex.dur))"), "event"), poisson, own))
}
rates <- list(diabetes = list(insulin = rate("diabetes", "insulin"), dead = rate("diabetes", "dead")),
              insulin = list(dead = rate("insulin", "dead", "splines::ns(sojourn, 4)")))
man <- rows[rows$lex.Cst == "diabetes" & rows$sex == "M", ][1, ]
man$age <- given[3]; man$period <- given[4]; man$duration <- 0
seconds <- numeric(given[2])
for (k in seq_along(seconds)) seconds[k] <- system.time({
  lives <- simLexis(rates, man, N = given[1], t.range = 12)
  counts <- nState(lives, at = 1:60 / 5 - 1e-6, from = 0, time.scale = "duration")
})[["elapsed"]]
cat("\\n", median(seconds), counts[60, c("diabetes", "insulin", "dead")] / given[1])
"""


def run_r(script, *arguments):
    command = ["Rscript", "-", *map(str, arguments)]
    return subprocess.run(command, input=script, text=True, stdout=subprocess.PIPE, check=True).stdout


def fit_rates():
    people = pd.read_csv(io.StringIO(run_r(DATA))).query("dox > dodm")
    people["end"] = np.where(people.dodth.isna(), "alive", "dead")
    scales = {"axis": "period", "since": {"age": "dobth", "duration": "dodm"}}
    cohort = pr.FollowUp(people, entry="dodm", exit="dox", event="end", censored="alive", **scales)
    ranges = {"age": (0, 110), "period": (1995, 2010), "duration": (0, 15), "sojourn": (0, 15)}
    breaks = {name: np.arange(low, high + 0.01, WIDTHS[name]) for name, (low, high) in ranges.items()}
    cohort = cohort.states({"insulin": "doins"}, initial="diabetes").split(**breaks)
    terms = "~ ns(age, df=4) + ns(duration, df=4) + I(period - 2000) + sex"
    formulas = dict.fromkeys([("diabetes", "insulin"), ("diabetes", "dead")], terms)
    return pr.fit_transitions(formulas | {("insulin", "dead"): terms + " + ns(sojourn, df=4)"}, cohort)


def ours(fits):
    man = {"sex": "M", "age": AGE, "period": PERIOD, "duration": 0}
    return fits.hazards(man, along="duration").probabilities(TIMES)


def rate_table(fit, stays):
    """Rates by band of sojourn and by fortieth of a year, within which no other scale has a break."""
    elapsed, stay = (part.ravel() for part in np.meshgrid((np.arange(40 * YEARS) + 0.5) / 40, stays))
    exact = {"age": AGE + elapsed, "period": PERIOD + elapsed, "duration": elapsed, "sojourn": stay}
    middles = {name: (np.floor(exact[name] / width) + 0.5) * width for name, width in WIDTHS.items()}
    return fit.predict_rate(middles | {"sex": "M"}).estimate.to_numpy().reshape(len(stays), -1)


def next_event(rng, rates, entry):
    """Candidates come at the highest rate of the present band of sojourn, and are kept in proportion."""
    found, ceiling, width = np.full(len(entry), np.inf), rates.max(1), YEARS / len(rates)
    for band, top in enumerate(ceiling):
        waiting = np.flatnonzero(np.isinf(found) & (entry + band * width < YEARS))
        stay = np.full(len(waiting), band * width)
        while len(waiting):
            stay = stay + rng.exponential(1 / top, len(waiting))
            inside = (stay < (band + 1) * width) & (entry[waiting] + stay < YEARS)
            waiting, stay = waiting[inside], stay[inside]
            now = entry[waiting] + stay
            kept = rng.uniform(0, top, len(now)) < rates[band, (40 * now).astype(int)]
            found[waiting[kept]] = now[kept]
            waiting, stay = waiting[~kept], stay[~kept]
    return found


def simulate(fits, size):
    rng = np.random.default_rng(1)
    onset, death = (
        next_event(rng, rate_table(fits["diabetes", to], [0]), np.zeros(size)) for to in STATES[1:]
    )
    treated = onset < death
    death[treated] = next_event(rng, rate_table(fits["insulin", "dead"], STAYS), onset[treated])
    left, dead = (np.searchsorted(np.sort(ends), TIMES) / size for ends in (np.minimum(onset, death), death))
    return np.array([1 - left, left - dead, dead])


def on_a_lattice(fits, parts=8):
    """The probability of being on insulin, by the midpoint rule on steps that hold every break."""
    onset, death = (rate_table(fits["diabetes", to], [0])[0].repeat(parts) for to in STATES[1:])
    step, treated = 1 / (40 * parts), rate_table(fits["insulin", "dead"], STAYS)
    entering = -np.diff(np.exp(-step * np.cumsum(np.append(0, onset + death)))) * onset / (onset + death)
    found, per_band = np.zeros(len(onset)), round(WIDTHS["sojourn"] / step)
    for entry, share in enumerate(entering):
        since = np.arange(len(onset) - entry)
        # Entry is in the middle of a step, so a later step has half in each of two steps of sojourn.
        late, early = (treated[k // per_band, (entry + since) // parts] for k in (since, since - 1))
        found[entry:] += share * np.exp(-step / 2 * np.cumsum(late + early * (since > 0)))
    return found[np.round(TIMES / step).astype(int) - 1]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--simulated", type=int, default=4_000_000)
    options = parser.parse_args()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.DataWarning)
        fits = fit_rates()
    seconds, table = timed(lambda: ours(fits), options.repeats)
    exact = table.estimate.to_numpy().reshape(3, -1)
    theirs, *values = map(float, run_r(PEER, options.people, options.repeats, AGE, PERIOD).split()[-4:])
    simulated = simulate(fits, options.simulated)
    print(f"Probabilities at {YEARS} years; medians of {options.repeats} runs each\n")
    print(f"| Program | Seconds | {' | '.join(STATES)} |\n|---|---|---|---|---|")
    for name, taken, found in [
        ("MultiState, with limits", f"{seconds:.3f}", exact[:, -1]),
        (f"simLexis, {options.people:,} people", f"{theirs:.2f}", values),
        (f"{options.simulated:,} people simulated from our rates", "", simulated[:, -1]),
    ]:
        print(f"| {name} | {taken} | {' | '.join(f'{p:.4f}' for p in found)} |")
    gap, error = np.abs(simulated - exact), np.sqrt(exact * (1 - exact) / options.simulated)
    print(f"\nsimLexis takes {theirs / seconds:.0f} times as long.")
    print(
        f"Over all states and times, the large simulation differs by at most {gap.max():.5f}, and by at most "
        f"{(gap / error).max():.1f} of its standard errors. A sum over a fine lattice differs by at most "
        f"{np.abs(on_a_lattice(fits) - exact[1]).max():.1e}."
    )


if __name__ == "__main__":
    main()
