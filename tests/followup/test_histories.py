"""Histories against day-by-day brute force, in any order, on any axis, in memory and on Dask."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.followup._followup import cohort_of

pytestmark = pytest.mark.filterwarnings("ignore::poissonrate.DataWarning")

BREAKS = {
    "age": [0, 110, 125, 400],
    "tfi": [0, 3, 10, 200],
    "drug_total": [0, 4, 10, 5000],
    "drug_since": [0, 2, 7, 200],
    "sojourn": [0, 5, 12, 200],
}
COLUMNS = ["sex", "on", "level", "drug", "drug_ever", "fall_count", "state"]
CAUSES = ["burn", "dead", "fall"]


def draw(rng, n=25):
    """Whole days, so that moments tie with each other, with entry and exit, and with the breaks."""

    def days(size, missing=0.0):
        return np.where(rng.random(size) < missing, np.nan, rng.integers(-5, 45, size))

    people = pd.DataFrame({"id": rng.permutation(n), "came": rng.integers(0, 10, n), "level": 9.0})
    people["left"], people["born"] = people.came + rng.integers(1, 30, n), -rng.integers(80, 120, n)
    people["end"], people["sex"] = rng.choice(["alive", "dead"], n), rng.choice(["F", "M"], n)
    people["began"], people["ill"], people["worse"] = days(n, 0.3), days(n, 0.3), days(n, 0.3)
    again = people[:8].assign(came=people.left[:8] + rng.integers(0, 3, 8), left=people.left[:8] + 9)
    people.loc[:7, "end"] = "alive"
    labs = pd.DataFrame({"id": rng.integers(0, n + 2, 80), "day": days(80)}).drop_duplicates()
    labs["level"] = rng.choice([1, 2, np.nan], len(labs))
    spells = pd.DataFrame(
        {"id": rng.integers(0, n, 60), "a": days(60), "dose": rng.choice([0, 0.5, 1, 2], 60)}
    )
    spells["b"] = (spells.a + rng.integers(0, 9, 60)).mask(rng.random(60) < 0.05)
    events = {
        name: pd.DataFrame({"id": rng.integers(0, n, 90), "day": days(90)}) for name in ("fall", "burn")
    }
    options = {
        "lag": rng.integers(3),
        "grace": rng.integers(3),
        "dose": "dose" if rng.random() < 0.5 else None,
    }
    return pd.concat([people, again], ignore_index=True), labs, spells, events, options


def half_days(people, labs, spells, events, options):
    """A row for each half day, with everything read at its middle. Doses cross breaks on half days."""
    rows, lag = [], options["lag"]
    for p in people.itertuples():
        lab = labs[labs.id == p.id].dropna().sort_values("day").to_numpy()
        own = spells[spells.id == p.id].fillna(np.inf).to_numpy()
        when = {name: table.day[table.id == p.id].to_numpy() for name, table in events.items()}
        moves = sorted((at, k) for k, at in enumerate([p.ill, p.worse], 1) if not np.isnan(at))
        total, stopped, ever = 0.0, None, False
        for t in np.arange(-5.75, p.left, 0.5):
            doses = [d for _, a, d, b in own if a + lag < t < b + options["grace"] + lag]
            rate = sum(doses) if options["dose"] else float(len(doses) > 0)
            before, total = total, total + rate / 2
            if rate:
                stopped, ever = t + 0.25, True
            if t < p.came:
                continue
            entered, state = max([move for move in moves if move[0] < t], default=(None, 0))
            entered = people.came[people.id == p.id].min() if entered is None else entered
            last = t + 0.25 == p.left and p.end == "dead"
            row = {"id": p.id, "sex": p.sex, "age": t - p.born, "on": int(t > p.began), "y": 0.5}
            row |= {"level": [p.level, *(value for _, day, value in lab if day + lag < t)][-1]}
            row |= {"tfi": t - p.began if t > p.began else 0, "drug": int(rate > 0), "drug_ever": int(ever)}
            row |= {
                "drug_total": total,
                "before": before,
                "drug_since": t - stopped if ever and not rate else 0,
            }
            row |= {"fall_count": (when["fall"] < t).sum(), "dead": int(last), "sojourn": t - entered}
            row |= {name: (days == t + 0.25).sum() for name, days in when.items()}
            into = max([k for at, k in moves if at == t + 0.25], default=0)
            row |= {
                "state": ["well", "ill", "worse"][state],
                "to": "dead" if last else [None, "ill", "worse"][into],
            }
            rows += _at_dose_breaks(row)
    return pd.DataFrame(rows)


def _at_dose_breaks(row):
    low, high = row["before"], row["drug_total"]
    if not (inside := [b for b in BREAKS["drug_total"] if low < b < high]):
        return [row]
    share, nothing = (inside[0] - low) / (high - low), dict.fromkeys(CAUSES, 0) | {"to": None}
    return [row | nothing | {"drug_total": inside[0], "y": share / 2}, row | {"y": (1 - share) / 2}]


AXES = {
    "days": (lambda days: days, 1.0),
    "decimal years": (lambda days: 2001.3 + days / 365.25, 1 / 365.25),
    "dates": (lambda days: pd.Timestamp("2001-04-05") + pd.to_timedelta(days, unit="D"), 1 / 365.25),
}


def build(tables, rng, axis="days", partitions=0):
    (people, labs, spells, events, options), (place, unit) = tables, AXES[axis]

    def given(table):
        times = {"came", "left", "born", "began", "ill", "worse", "day", "a", "b"} & set(table)
        table = table.assign(**{name: place(table[name]) for name in times})
        return dd.from_pandas(table, partitions) if partitions else table

    lag, grace = options["lag"] * unit, options["grace"] * unit
    spell = {"start": "a", "stop": "b", "name": "drug", "dose": options["dose"], "lag": lag, "grace": grace}
    steps = [
        lambda c: c.cut("began", "on", scale="tfi"),
        lambda c: c.add_measurements(given(labs), at="day", lag=lag),
        lambda c: c.add_spells(given(spells), **spell),
        lambda c: c.add_events(given(events["fall"]), at="day", name="fall"),
        lambda c: c.add_events(given(events["burn"]), at="day", name="burn"),
        lambda c: c.states({"ill": "ill", "worse": "worse"}, initial="well"),
        lambda c: c.where("id != 3"),
    ]
    roles = {"entry": "came", "exit": "left", "event": "end", "censored": "alive", "id": "id"}
    cohort = pr.FollowUp(given(people), since={"age": "born"}, **roles)
    for k in rng.permutation(len(steps)):
        cohort = steps[k](cohort)
    return cohort, unit


def check(cohort, unit, rows, by, breaks):
    table = cohort.split(**{s: np.multiply(b, unit) for s, b in breaks.items()}).tabulate(by)
    for scale, limits in breaks.items():
        edges = [-1, *limits] if limits[0] == 0 else limits
        rows = rows.assign(**{scale: pd.cut(rows[scale], edges, labels=edges[1:]).astype(float)})
        table[scale] = (table[f"{scale}_to"] / unit).round(6)
    keys, table = [*by, *breaks], pd.DataFrame(table).astype({name: rows[name].dtype for name in by})
    want = rows.groupby(keys)[[*CAUSES, "y"]].sum()
    got = table.set_index(keys).sort_index()
    assert got.index.tolist() == want.index.tolist()
    assert (
        got[[f"events_{cause}" for cause in CAUSES]].to_numpy().tolist() == want[CAUSES].to_numpy().tolist()
    )
    np.testing.assert_allclose(got.person_time / unit, want.y, rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_tables_equal_brute_force(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 2:
        monkeypatch.setattr("poissonrate.followup.history._history.BLOCK", 150)
        monkeypatch.setattr("poissonrate.followup.history._spells.BLOCK", 7)
    tables = draw(rng)
    rows, (cohort, unit) = half_days(*tables).query("id != 3"), build(tables, rng, list(AXES)[seed % 3])
    check(cohort, unit, rows, COLUMNS, BREAKS)
    for scale, limits in BREAKS.items():
        check(cohort, unit, rows, [], {scale: limits})
        check(cohort, unit, rows, ["sex"], {scale: limits[1:3]})
    check(cohort.where("drug == 1 & level < 9"), unit, rows.query("drug == 1 and level < 9"), ["on"], {})
    moves = cohort.transitions().set_index(["from", "to"])
    assert moves.events.to_dict() == rows.groupby(["state", "to"]).size().to_dict()
    time = rows.groupby("state").y.sum()[moves.index.get_level_values(0)]
    np.testing.assert_allclose(moves.person_time / unit, time, rtol=1e-7)


def test_dask_equals_brute_force():
    rng = np.random.default_rng(10)
    tables = draw(rng)
    cohort, unit = build(tables, rng, "dates", partitions=3)
    check(cohort, unit, half_days(*tables).query("id != 3"), COLUMNS, BREAKS)
    assert set(cohort_of(cohort).notes) == set(cohort_of(build(tables, rng, "dates")[0]).notes)


@pytest.mark.filterwarnings("ignore:Robust variance rests on")
@pytest.mark.parametrize("dose", [None, "dose"])
@pytest.mark.parametrize(
    "right", ["factor(drug_total)", "factor(drug_total) + x", "drug_total + drug_since + x"]
)
def test_fits_equal_those_to_the_half_days(dose, right):
    rng = np.random.default_rng(20)
    people, *rest, options = draw(rng)
    tables = people.assign(x=np.sin(people.id)), *rest, options | {"dose": dose}
    rows, breaks = half_days(*tables).query("id != 3"), {s: BREAKS[s] for s in ("drug_total", "drug_since")}
    for scale, limits in breaks.items():
        middles = [0, *np.convolve(limits, [0.5, 0.5], "valid")]
        rows[scale] = pd.cut(rows[scale], [-1, *limits], labels=middles).astype(float)
    cohort = build(tables, rng)[0].split(**breaks)
    ours = pr.fit(f"~ {right}", cohort, cause="fall", variance="robust")
    theirs = pr.fit(f"fall ~ {right}", rows.assign(x=np.sin(rows.id)), person_time="y", cluster="id")
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-6)
