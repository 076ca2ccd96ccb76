"""Random penalised models, and a few chosen ones, beside mgcv's gam(method = "REML").

Run as a script, this has smooths.R fit them and writes its answers to smooths.json. The tests make the same
cases from their seeds, so no data are kept.
"""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import poissonrate as pr

HERE = Path(__file__).parent
RANDOM = 50
CHOSEN = {
    "sp-tp": ("s(x, sp=0.3) + s(z, k=6, sp=2)", "poisson"),
    "sp-splines": ('s(x, bs="cr", sp=30) + s(z, bs="cc", sp=5) + s(v, bs="ps", sp=8)', "quasi"),
    "sp-tensor": ("te(x, z, sp=c(3, 20))", "poisson"),
    "sp-interaction": ('s(x, bs="cr") + s(z, bs="cr") + ti(x, z, sp=c(3, 20))', "poisson"),
    "sp-random": ('x + s(g, bs="re", sp=3)', "poisson"),
    "knots": ('s(x, bs="ps", knots=c(-1, 12)) + s(z, bs="cc", k=7, knots=c(-0.1, 1.1))', "poisson"),
    "slope": ('x + v + (1 | g) + s(g, by=v, bs="re")', "poisson"),
    "three-margins": ("te(x, z, v, k=3)", "poisson"),
    "many-groups": ('f + s(x, bs="cr", k=5) + (1 | h)', "poisson"),
    "many-groups-quasi": ("v + (1 | g) + (1 | h)", "quasi"),
    "many-groups-negbin": ("v + (1 | h)", "negbin"),
}


class Case(NamedTuple):
    name: str
    terms: str
    family: str
    rows: pd.DataFrame

    @property
    def new(self):
        """Rows of the data that have every level of the factors, and one beyond its range."""
        rows = self.rows.iloc[:6]
        return rows.assign(x=[*rows.x[:5], 10.5])

    def fit(self):
        options = {"quasi": {"variance": "quasi"}, "negbin": {"family": "negbin"}}.get(self.family, {})
        return pr.fit(f"d ~ {self.terms}", self.rows, person_time="y", weights="w", **options)

    def for_r(self):
        terms = re.sub(r"\(1 \| (\w)\)", r's(\1, bs="re")', self.terms)
        given = r", knots=c\((.*?)\)"
        knots = {x: json.loads(f"[{at}]") for x, at in re.findall(r"s\((\w)[^()]*" + given, terms)}
        return {"name": self.name, "r": re.sub(given, "", terms), "family": self.family, "knots": knots}


def _rows(rng, n, family, groups=0):
    """RandomState, because its streams are the same in every release of numpy."""
    x, z, v = (
        rng.uniform(0, 10, n).round(rng.choice([1, 3])),
        rng.rand(n).round(3),
        rng.normal(size=n).round(2),
    )
    f, g, h = np.arange(n) % 3, rng.randint(12, size=n), np.arange(n) % max(groups, 2)
    size = rng.choice([0, 0.3, 0.6], 4)
    log_rate = size[0] * np.sin(x / 2 + f / 2) + size[1] * np.cos(2 * np.pi * z) + 0.05 * x + 0.1 * f
    log_rate += (
        size[2] * (v * np.cos(x / 3) / 2 + (z - 0.5) * (x - 5) / 3) + size[3] * rng.normal(size=12)[g] / 2
    )
    log_rate += 0.4 * rng.normal(size=max(groups, 2))[h] * bool(groups)
    y = (rng.uniform(0.5, 2, n) * rng.choice([0.5, 3, 10])).round(2)
    frailty = 1 if family == "poisson" else rng.gamma(4, 1 / 4, n)
    weights = rng.choice([0.5, 1, 2], n) if rng.rand() < 0.3 else np.ones(n)
    labels = np.array(list("abc"))[f]
    columns = {"x": x, "z": z, "v": v, "f": labels, "o": pd.Categorical(labels, ordered=True), "g": g, "h": h}
    return pd.DataFrame(columns | {"d": rng.poisson(np.exp(log_rate) * y * frailty), "y": y, "w": weights})


def _terms(rng):
    def smooth(x, more="", bases=("tp", "cr", "cc", "ps")):
        return f's({x}, bs="{rng.choice(bases)}", k={rng.randint(5, 13)}{more})'

    def margins():
        return f'bs=c("{rng.choice(["cr", "tp", "ps"])}", "{rng.choice(["cr", "cc"])}"), k=c(5, 4)'

    main = [
        f"{smooth('x')} + {smooth('z')}",
        f"f + {smooth('x', ', by=f')}",
        f"f + {smooth('x')} + {smooth('x', ', by=o', ['cr', 'tp'])}",
        f"{smooth('z')} + {smooth('x', ', by=v')}",
        f"te(x, z, {margins()})",
        f"{smooth('x')} + {smooth('z')} + ti(x, z, {margins()})",
        f"{smooth('x', ', fx=TRUE')} + {smooth('z')}",
        "f + te(x, z, k=3, by=f)",
    ]
    return rng.choice(main) + rng.choice(["", " + (1 | g)", " + I(v > 0)"])


def case(name):
    if name in CHOSEN:
        (terms, family), many = CHOSEN[name], name.startswith("many")
        rng = np.random.RandomState(1000 + list(CHOSEN).index(name))
        return Case(name, terms, family, _rows(rng, 1280 if many else 400, family, 320 * many))
    rng = np.random.RandomState(int(name))
    family = rng.choice(["poisson", "poisson", "quasi", "negbin"])
    return Case(name, _terms(rng), str(family), _rows(rng, rng.randint(150, 700), family))


NAMES = [*map(str, range(RANDOM)), *CHOSEN]


def main():
    with tempfile.TemporaryDirectory() as folder:
        cases = list(map(case, NAMES))
        for each in cases:
            each.rows.to_csv(Path(folder, f"{each.name}.csv"), index=False)
            each.new.to_csv(Path(folder, f"{each.name}-new.csv"), index=False)
        Path(folder, "cases.json").write_text(json.dumps([each.for_r() for each in cases]))
        subprocess.run(["Rscript", HERE / "smooths.R", folder], check=True)
        shutil.copy(Path(folder, "answers.json"), HERE / "smooths.json")


if __name__ == "__main__":
    main()
