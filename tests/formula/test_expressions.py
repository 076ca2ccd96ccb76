"""Random expressions give R's columns and leave out R's rows, or are refused for a reason in the manual."""

import json
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.formula._design import evaluate_variables
from poissonrate.formula._terms import read_formula
from poissonrate.formula.calls._functions import FUNCTIONS, OPERATORS, SUMMARIES, YIELDING
from poissonrate.formula.calls._transforms import TRANSFORMS
from poissonrate.study._from_table import table_study
from poissonrate.study._options import Options

PATH = os.environ.get("EXPRESSIONS", Path(__file__).parents[1] / "reference" / "expressions.json")
R = json.loads(Path(PATH).read_text())
COLUMNS = R["data"]
DATA = pd.DataFrame(COLUMNS).assign(
    d=1,
    y=1.0,
    m=pd.array(COLUMNS["m"], dtype="Int64"),
    dose=np.array(COLUMNS["dose"], dtype=np.float32),
    maybe=pd.array(COLUMNS["maybe"], dtype="boolean"),
    f=pd.Categorical(COLUMNS["f"], ["unused", "q", "p", "r"]),
    o=pd.Categorical(COLUMNS["o"], ["low", "mid", "never", "high"], ordered=True),
    k=pd.Categorical([level and int(level) for level in COLUMNS["k"]], [3, 1, 4, 2]),
    mixed=pd.Categorical(COLUMNS["mixed"]),
    day=np.array(COLUMNS["day"], dtype="M8[ns]"),
    until=np.array(COLUMNS["until"], dtype="M8[us]"),
    wait=pd.to_timedelta(np.array(COLUMNS["wait"], dtype=float), unit="D"),
)

REFUSALS = (
    "ifelse would turn the factor",
    "R would number the factor's levels",
    "is not a level in use",
    "must lie strictly between",
    "df must be a whole number",
    "no value lies between the boundary knots",
    "nothing is left of this spline",
    "numbers are positions among",
    "is compared with one of its levels",
    "breaks must increase",
    "is infinite in",
    "nothing to estimate",
)


def columns(design, rows):
    values = evaluate_variables(design.terms, rows.reset_index(drop=True))
    return np.hstack([term.dense(values, len(rows)) for term in design.terms])


def check(right, left_out=None, sums=None, engine="formulaic"):
    """Where R has no answer, ours must still be a function of each row alone."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pr.DataWarning)
            formula = read_formula(f"d ~ {right}", engine)
            study = table_study(formula, DATA, Options(person_time="y", engine=engine), {})
            design, used = study.design, study.positions
    except (pr.FormulaError, pr.DataError) as error:
        assert sums is None or any(reason in str(error) for reason in REFUSALS), str(error)
        return

    found = columns(design, DATA.iloc[used])
    scale = np.abs(found).sum(axis=0) + 1
    for part in (slice(None, None, -7), slice(len(right) % len(used), len(right) % len(used) + 1)):
        alone = columns(design, DATA.iloc[used[part]])
        assert np.allclose(alone / scale, found[part] / scale, rtol=0, atol=1e-12), (
            "rows depend on each other"
        )
    if sums is None:
        return
    assert sorted({*range(len(DATA))} - {*used.tolist()}) == left_out, "other rows are left out"
    if any(variable.logical and len(variable.levels) == 1 for variable in design.variables):
        return  # R keeps a column for a condition that never varies, and then finds it aliased.
    assert len(sums) == found.shape[1], design.names
    # R has the decimals that float32 rounds.
    tolerance = 1e-5 if "dose" in right else 1e-8
    assert (np.abs((2 + np.sin(used + 1)) @ found - sums) <= tolerance * scale).all(), "the columns differ"


@pytest.mark.parametrize("batch", range(10))
def test_each_expression_gives_rs_columns_or_is_refused(batch):
    failures = []
    for at, answer in enumerate(R["answers"][batch::10]):
        try:
            check(*answer, engine=("formulaic", "patsy")[at % 2])
        except Exception as error:
            failures.append(f"{answer[0]}  ->  {type(error).__name__}: {str(error).splitlines()[0]}")
    assert not failures, "\n".join(failures)


def test_r_has_answered_for_every_function_and_operator():
    answered = " ".join(answer[0] for answer in R["answers"] if len(answer) > 1)
    words = set(re.findall(r"[\w.]+|%[^%\s]*%|[<>=!]=|\S", answered))
    names = [*FUNCTIONS, *SUMMARIES, *TRANSFORMS, *(symbol for symbol, _ in OPERATORS)]
    # Treatment() takes a label, as nothing in R does, and only frozen expressions call timestamp().
    assert {name.removeprefix(YIELDING) for name in names} - words == {"Treatment", "span", "timestamp"}
