"""Time poissonrate beside the peers that are installed, and print the tables of docs/performance.md.

    python benchmarks/run.py [--jobs yearly three ...] [--people 1000000] [--runs 3] [--repeats 3]

In each run we and the peer do a job the same number of times, and the median is that run's time. The table
gives the median of the runs, and their range. The peers are R with survival, Epi and jsonlite, statsmodels
and the Python package glum. Memory is read as on Linux.
"""

import argparse
import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import jobs
import numpy as np
from measuring import in_fresh_process, peak_gib, timed
from register import register

import poissonrate as pr


class Job(NamedTuple):
    """`ours` and `theirs` prepare what is not timed, and return the function to time.

    A `peer` without `theirs` is in peers.R. `allowed` is the largest difference between the results, if they
    are to agree. A job whose peer is `slow` is done once in a run, by both.
    """

    title: str
    ours: Callable
    peer: str | None = None
    allowed: float | None = None
    theirs: Callable | None = None
    slow: bool = False


def catalogue(people):
    data, small = cache(partial(register, people)), cache(partial(register, people // 10))

    def call(function, *sources):
        return cache(lambda: partial(function, *(source() for source in sources)))

    def table(name, title, slow=False):
        ours = call(partial(jobs.tabulate, breaks=jobs.GRIDS[name]), data)
        return Job(f"Table, {title}", ours, "pyears", 1e-6, slow=slow)

    def continuous(terms, title):
        ours = call(lambda rows: jobs.fit_people(rows, terms).params, small)
        theirs = cache(lambda: glum_job(jobs.fit_people(small(), terms)))
        return Job(f"Fit with {title} and bmi, a tenth of the people", ours, "glum", 1e-5, theirs)

    fit = call(lambda rows: jobs.fit_cells(rows).params, data)
    profile = call(lambda fitted: fitted.conf_int(method="profile").T, lambda: jobs.fit_cells(data()))
    incidence = call(jobs.incidence, lambda: jobs.fit_causes(small()))
    ten, glm = (call(job, pr.datasets.doctors) for job in (jobs.fit_ten_rows, jobs.glm_ten_rows))
    excess, plain = call(jobs.fit_excess, data, jobs.population_rates), call(jobs.fit_since_entry, data)
    averaged = call(jobs.standardize, lambda: jobs.fit_two_scales(small()), small)
    return (
        data,
        small,
        {
            "yearly": table("yearly", "yearly age × period"),
            "three": table("three", "yearly age × period × time since entry", slow=True),
            "irregular": table("irregular", "10 × 6 irregular bands"),
            "strips": table("strips", "27 × 27 irregular bands"),
            "fit": Job("Table and spline fit", fit, "pyears + glm", 1e-6, slow=True),
            "continuous": continuous(jobs.ON_PEOPLE, "ns(age)"),
            "bs": continuous(jobs.B_SPLINE, "bs(age)"),
            # confint interpolates, and ci.Crisk draws at random.
            "profile": Job("Profile limits, 16 coefficients", profile, "confint", 1e-4, slow=True),
            "incidence": Job("Cumulative incidence, 2 × 361", incidence, "ci.Crisk", 1e-3, slow=True),
            "ten": Job("20 fits to a table of ten rows", ten, "smf.glm", 1e-6, glm),
            "excess": Job("Excess mortality model", excess, "our plain fit", None, plain),
            "smr": Job("SMR by yearly age × period", call(jobs.smr, data, jobs.population_rates)),
            "automatic": Job(
                "Three automatic scales, a tenth of the people", call(jobs.fit_automatic, small)
            ),
            "standardize": Job("Standardized risk on two scales, over a tenth of the people", averaged),
        },
    )


def glum_job(fit):
    """glum gets the rows already split and the design already built."""
    if not importlib.util.find_spec("glum"):
        return None
    from glum import GeneralizedLinearRegressor

    rows = fit.to_statsmodels().model
    design = np.ascontiguousarray(rows.exog[:, 1:])

    def job():
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, gradient_tol=1e-8)
        model.fit(design, rows.endog, offset=rows.offset)
        return [model.intercept_, *model.coef_]

    return job


def prepare_r(folder, data, small, repeats):
    """Write what peers.R reads; False if there is no R to read it."""
    probe = ["Rscript", "-e", "library(Epi); library(survival); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return False
    grids = {name: {scale: list(b) for scale, b in grid.items()} for name, grid in jobs.GRIDS.items()}
    spec = {"grids": grids, "on_cells": jobs.ON_CELLS, "by_cause": jobs.BY_CAUSE, "repeats": repeats}
    causes = pr.FollowUp(jobs.with_causes(small), exit="t", event="cause").split(time=jobs.MONTHS)
    data.drop(columns="bmi").to_csv(folder / "people.csv", index=False)
    causes.tabulate("sex").to_csv(folder / "causes.csv", index=False)
    (folder / "spec.json").write_text(json.dumps(spec))
    return True


def run_r(folder, repeats):
    subprocess.run(["Rscript", Path(__file__).with_name("peers.R"), folder], check=True)
    found = {name: np.split(np.fromfile(folder / f"{name}.bin"), [times]) for name, times in repeats.items()}
    return {name: (np.median(seconds), value) for name, (seconds, value) in found.items()}


def one_run(job, repeats, in_r):
    """Our seconds, the peer's, and the largest difference; NaN for what there is not."""
    ours, value = timed(job.ours(), repeats)
    peer = timed(job.theirs(), repeats) if job.theirs and job.theirs() else in_r
    if peer is None or job.allowed is None:
        return ours, np.nan if peer is None else peer[0], np.nan
    if not (gap := np.abs(np.ravel(value) - np.ravel(peer[1])).max()) <= job.allowed:
        raise SystemExit(f"{job.title}: the results differ from {job.peer}'s by {gap:.2g}")
    return ours, peer[0], gap


def table_row(job, runs):
    def spread(values, unit):
        middle, low, high = (f"{float(f'{x:.3g}'):g}" for x in np.quantile(values, [0.5, 0, 1]))
        return f"{middle}{unit} ({low} to {high})"

    ours, theirs, gaps = np.transpose(runs)
    peer = [f"{job.peer} is not installed" if job.peer else "", ""]
    if np.isfinite(theirs).all():
        peer = [f"{job.peer} {spread(theirs, ' s')}", spread(theirs / ours, "×")]
    gap = f"{gaps.max():.0e}".replace("nan", "")
    return f"| {' | '.join([job.title, spread(ours, ' s'), *peer, gap])} |"


def against_peers(chosen, data, small, runs, repeats):
    times = {name: 1 if job.slow else repeats for name, job in chosen.items()}
    for_r = {name: times[name] for name, job in chosen.items() if job.peer and not job.theirs}
    found = {name: [] for name in chosen}
    jobs.fit_people(register(1000))  # Imports are not timed,
    jobs.glm_ten_rows(pr.datasets.doctors(), 1)  # on either side.
    with tempfile.TemporaryDirectory() as folder:
        has_r = for_r and prepare_r(Path(folder), data(), small(), for_r)
        for run in range(runs):
            print(f"Run {run + 1} of {runs}", file=sys.stderr)
            in_r = run_r(Path(folder), for_r) if has_r else {}
            for name, job in chosen.items():
                found[name].append(one_run(job, times[name], in_r.get(name)))
    print("| Job | poissonrate | Peer | Ratio | Largest difference |\n|---|---|---|---|---|")
    print(*(table_row(job, found[name]) for name, job in chosen.items()), sep="\n", flush=True)


def alone(job, people):
    """Seconds and peak GiB of a process that makes the data and does one job."""
    warnings.simplefilter("ignore", pr.FitWarning)
    jobs.fit_people(register(1000))
    seconds = timed(partial(job, register(people)), 1)[0]
    return seconds, peak_gib()


def growth(people):
    table = {
        "Table, yearly age × period": partial(jobs.tabulate, breaks=jobs.YEARLY),
        "Table and spline fit": jobs.fit_cells,
        "Fit with continuous bmi": jobs.fit_people,
        "The same with robust variance": partial(jobs.fit_people, variance="robust"),
        "Fit with 1,000 bands and bmi": jobs.fit_bands,
    }
    print(
        f"\n| Job | {people:,} people | {10 * people:,} people | Growth of time, memory |\n|---|---|---|---|"
    )
    for name, job in table.items():
        few, many = (in_fresh_process(alone, job, size) for size in (people, 10 * people))
        cells = " | ".join(f"{seconds:.3g} s, {peak:.2f} GiB" for seconds, peak in (few, many))
        print(f"| {name} | {cells} | {many[0] / few[0]:.1f}×, {many[1] / few[1]:.1f}× |", flush=True)


if __name__ == "__main__":
    names = [*catalogue(0)[2], "growth"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--jobs", nargs="+", choices=names, default=names, metavar="JOB", help=" ".join(names)
    )
    parser.add_argument("--people", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=3, help="within a run; once where the peer is slow")
    arguments = parser.parse_args()
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    print(f"{os.cpu_count()} cores, {platform.machine()}, {versions}\n")
    data, small, known = catalogue(arguments.people)
    if chosen := {name: job for name, job in known.items() if name in arguments.jobs}:
        against_peers(chosen, data, small, arguments.runs, arguments.repeats)
    if "growth" in arguments.jobs and platform.system() == "Linux":
        growth(arguments.people)
