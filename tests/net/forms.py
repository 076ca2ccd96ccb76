"""The ways of putting one analysis to the package."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

from .analyses import BREAKS, PROFILES, TIMES, VARIABLES, pick
from .brute_force import band_of

# Each offset, with the units of person-time in one of its own.
OFFSETS = {
    "person_time='y'": ("", 1),
    "log": (" + offset(log(y))", 1),
    "per 1,000": (" + offset(log(y / 1000))", 1000),
    "per 100,000, subtracted": (" + offset(log(y) - log(1e5))", 1e5),
    "logged before": (" + offset(log_y)", 1),
    "in another unit": (" + offset(log(weeks / 52.18))", 1),
}
FEATURES = {
    "source": ["follow-up", "follow-up", "start-stop", "Surv", "table"],
    "clock": ["numbers", "numbers", "dates", "durations"],
    "year": [1, 1, 12, 365.25],
    "age": ["since", "at_entry"],
    "offset": list(OFFSETS),
    "storage": ["pandas", "nullable", "categorical", "polars", "arrow", "dict", "dask"],
    "order": [0, 1, 2],
    "unused": [False, True],
    "breaks": ["needed", "given", "finer"],
    "spelling": list(range(12)),
    "cut": [False, True],
    "engine": ["formulaic", "patsy"],
    "causes": ["together", "apart"],
    "kept": ["in memory", "saved"],
}


def is_possible(form, analysis):
    return not (
        (form.clock != "numbers" and form.year != 1)
        or (form.source == "Surv" and ("age" in analysis.scales or form.clock == "dates"))
        or (form.source == "table" and (analysis.continuous or form.clock == "dates"))
        or (form.source == "Surv" and is_cut(form, analysis))
        or (form.storage == "dask" and analysis.variance != "model")
        or (form.storage == "dask" and (form.source in ("table", "start-stop") or "bmi" in analysis.keys))
    )


def draw_form(rng, analysis, like=None):
    """With `like`, a form that differs from it in one feature."""
    while True:
        drawn = {name: pick(rng, choices) for name, choices in FEATURES.items()}
        if like:
            name = pick(rng, list(FEATURES))
            drawn = vars(like) | {name: drawn[name]}
        if is_possible(form := SimpleNamespace(**drawn), analysis) and form != like:
            return form


def is_cut(form, analysis):
    """Whether `treated` must be a column: bands of the user's own cannot follow a person's own threshold."""
    banded = form.source == "table" or "time" in own_breaks(form, analysis) or "time bands" in analysis.keys
    return "treated" in analysis.keys and (form.cut or banded)


def own_breaks(form, analysis):
    breaks = {}
    for scale in sorted(analysis.scales):
        if scale in analysis.smooth_scales:
            breaks |= {} if analysis.continuous else {scale: BREAKS[scale]}
        elif form.breaks != "needed":
            finer = np.linspace(BREAKS[scale][0], BREAKS[scale][-1], 24 * (form.breaks == "finer"))
            breaks[scale] = np.union1d(BREAKS[scale], finer)
    return {scale: [float(limit * form.year) for limit in limits] for scale, limits in breaks.items()}


def spell(form, analysis):
    """The right side, and the key of each coefficient's name."""
    numbers = {scale: [float(limit * form.year) for limit in limits] for scale, limits in BREAKS.items()}
    text = {}
    for key in analysis.keys:
        spellings = VARIABLES[key].spellings
        text[key] = spellings[form.spelling % len(spellings)].format(year=form.year, **numbers)
    if is_cut(form, analysis):
        text["treated"] = "treated"
    keys = {"Intercept": "Intercept"}
    for term in analysis.terms:
        for names in product(*(enumerate(VARIABLES[key].names(text[key], form.year)) for key in term)):
            keys[":".join(name for _, name in names).replace(" ", "")] = term, tuple(k for k, _ in names)
    return " + ".join(":".join(text[key] for key in term) for term in analysis.terms), keys


def as_durations(years):
    return pd.to_timedelta((years * 365.25 * 86_400).round().astype("int64"), unit="s")


def lines(form, analysis):
    """The people, with times on the form's clock."""
    data = analysis.people
    if form.source == "start-stop":
        half = (data.entry + data.exit) / 2
        data = pd.concat([data.assign(exit=half, status="alive"), data.assign(entry=half)], ignore_index=True)
    data = data.assign(age0=(data.entry - data.born) * form.year, origin=0.0, treatment=data.onset)
    times = data[["entry", "exit", "born", "origin", "treatment"]]
    times = times * form.year if form.clock == "numbers" else times.apply(as_durations)
    if form.clock == "dates":
        origin = pd.Timestamp("1995-01-01") + pd.to_timedelta(data.id * 11, unit="D")
        times = times.apply(lambda column: origin + column)
    return data.assign(**times, onset=data.onset * form.year)


def table(form, analysis, rows):
    data = pd.DataFrame(rows).drop(columns=["entry", "exit", "born", "onset"])
    data["treated"] = [int(row["time"] > row["onset"]) for row in rows]
    for scale in BREAKS:
        limits = np.array([band_of(row, scale) for row in rows], dtype=float) * form.year
        data[[f"{scale}_from", f"{scale}_to"]], data[scale] = limits, limits.mean(axis=1)
    y = data.y * form.year
    data = data.assign(y=y, log_y=np.log(y), weeks=y * 52.18)
    if form.clock == "durations":
        data["y"] = as_durations(y)
    return data.assign(**{cause: (data.status == cause).astype(int) for cause in analysis.causes})


def store(form, data):
    if form.unused:
        data = data.assign(C=np.nan, note=["x", None] * (len(data) // 2) + ["x"] * (len(data) % 2))
    if form.order:
        data = data.sample(frac=1, random_state=form.order)
    return {
        "pandas": lambda: data,
        "nullable": lambda: data.convert_dtypes(),
        "categorical": lambda: data.astype({"sex": "category", "site": "category", "status": "category"}),
        "polars": lambda: pytest.importorskip("polars").from_pandas(data),
        "arrow": lambda: pytest.importorskip("pyarrow").Table.from_pandas(data, preserve_index=False),
        "dict": lambda: {name: column.to_numpy() for name, column in data.items()},
        "dask": lambda: pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2),
    }[form.storage]()


def follow(form, analysis):
    since = {"time": "origin"} if form.clock == "dates" else {}
    cohort = pr.FollowUp(
        store(form, lines(form, analysis)),
        entry="entry",
        exit="exit",
        event="status",
        censored="alive",
        id="id" if form.source == "start-stop" else None,
        since=since | ({"age": "born"} if form.age == "since" else {}),
        at_entry={"age": "age0"} if form.age == "at_entry" else None,
    ).split(**own_breaks(form, analysis))
    return cohort.cut("treatment", "treated") if is_cut(form, analysis) else cohort


def fit(form, analysis, rows):
    """A fit for each cause."""
    right = spell(form, analysis)[0]
    options = {"engine": form.engine, "weights": "w" if analysis.weighted else None}
    if analysis.variance == "cluster":
        options["cluster"] = "family"
    elif analysis.variance == "robust":
        options |= {"cluster": "id"} if form.source == "table" else {"variance": "robust"}
    if form.source == "table":
        data, offset = store(form, table(form, analysis, rows)), OFFSETS[form.offset][0]
        options["person_time"] = None if offset else "y"
        return {cause: pr.fit(f"{cause} ~ {right}{offset}", data, **options) for cause in analysis.causes}
    if form.source == "Surv":
        formula, data = f"Surv(entry, exit, status) ~ {right}", store(form, lines(form, analysis))
        options |= {"censored": "alive", "breaks": own_breaks(form, analysis) or None}
    else:
        formula, data = f"~ {right}", follow(form, analysis)
    if form.causes == "together" and len(analysis.causes) > 1:
        fits = pr.fit_causes(formula, data, **options)
        return {cause: fits[cause] for cause in analysis.causes}
    return {cause: pr.fit(formula, data, cause=cause, **options) for cause in analysis.causes}


def answers(form, analysis, rows, folder):
    """Each result's estimate and standard error, in years, under the names that brute force gives them."""
    fits, keys, found = fit(form, analysis, rows), spell(form, analysis)[1], {}
    if form.kept == "saved":
        for cause in fits:
            fits[cause].save(folder / "fit.json")
            fits[cause] = pr.load(folder / "fit.json")
    per = OFFSETS[form.offset][1] if form.source == "table" else 1
    for cause, model in fits.items():
        for name, value in model.params.items():
            shift = np.log(form.year / per) * (name == "Intercept")
            found["coefficient", cause, keys[name.replace(" ", "")]] = value + shift, model.bse[name]
        if form.source != "table" and not analysis.continuous:
            ended = analysis.people.query("status == @cause")
            events = ended.w.sum() if analysis.weighted else len(ended)
            found["llf", cause] = model.llf + events * np.log(form.year), 0
    return found if is_cut(form, analysis) else found | curves(form, analysis, fits)


def curves(form, analysis, fits):
    new, times, found = pd.DataFrame(PROFILES), np.multiply(TIMES, form.year), {}
    new = new.assign(onset=new.onset * form.year, age=new.age * form.year, time=0.0)
    hazards = {cause: model.hazard(new, along="time") for cause, model in fits.items()}
    results = [("risk", hazard.risk(times).assign(cause=cause)) for cause, hazard in hazards.items()]
    # A saved fit holds no people, and so no covariance with another.
    if len(fits) > 1 and (form.kept != "saved" or analysis.variance == "model"):
        results.append(("incidence", pr.CompetingRisks(hazards).cumulative_incidence(times)))
    for name, result in results:
        for row in result.itertuples():
            profile = [profile["sex"] for profile in PROFILES].index(row.sex)
            found[name, row.cause, profile, round(row.time / form.year, 9)] = row.estimate, row.std_error
    return found
