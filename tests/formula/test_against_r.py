import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from poissonrate.formula._design import evaluate_variables
from poissonrate.formula._terms import read_formula
from poissonrate.study._from_table import table_study
from poissonrate.study._options import Options

R = json.loads((Path(__file__).parents[1] / "reference" / "formulas.json").read_text())
DATA = pd.DataFrame(R["data"]).assign(d=1, y=1.0)


def columns(right, rows=DATA, engine="formulaic", **variables):
    formula = read_formula(f"d ~ {right}", engine)
    design = table_study(formula, DATA, Options(person_time="y", engine=engine), variables).design
    values = evaluate_variables(design.terms, rows)
    return np.hstack([term.dense(values, len(rows)) for term in design.terms])


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("right", R["matrices"])
def test_columns_are_rs(right, engine):
    np.testing.assert_allclose(columns(right, engine=engine), R["matrices"][right], rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("right", R["matrices"])
def test_a_single_new_row_gets_the_columns_that_it_had_in_the_fit(right):
    row = DATA.iloc[[7]].reset_index(drop=True)
    np.testing.assert_allclose(columns(right, row)[0], R["matrices"][right][7], rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("C(a) * C(b)", "a * b"),
        ("(a + b + x) ** 2", "(a + b + x)^2"),
        ("I(n ** 2) + {x ** -1} + I(-np.square(n))", "I(n^2) + I(x^-1) + I(-n^2)"),
        ("I((x > 40) & (z < 3) | (n == 2))", "I(x > 40 & z < 3 | n == 2)"),
        ("I(~flag)", "I(!flag)"),
        ("a.isin(['p', 'r'])", "I(a %in% c('p', 'r'))"),
        ("I(n % 2) + I(n // 4)", "I(n %% 2) + I(n %/% 4)"),
        ("np.where(x > 40, z, 0)", "ifelse(x > 40, z, 0)"),
        ("Q('lex.dur')", "lex.dur"),
        ("C(a, Treatment('q'))", "relevel(factor(a), ref = 'q')"),
        ("C(a, contr.treatment(base='q'))", "relevel(factor(a), ref = 'q')"),
        ("C(a, levels=['r', 'p', 'q'])", "factor(a, levels = c('r', 'p', 'q'))"),
        ("C(a, Sum) * x", "C(factor(a), contr.sum) * x"),
        ("ns(np.log(x), df=2)", "ns(log(x), 2)"),
        ("ns(x, knots=kn[1:-1], boundary_knots=[kn[0], kn[-1]])", "Ns(x, knots = c(30, 40, 50, 60))"),
        ("ns(x, knots=range(35, 56, 10))", "ns(x, knots = seq(35, 55, length.out = 3))"),
        (
            "bs(x, knots=[45], lower_bound=30, upper_bound=60)",
            "bs(x, knots = 45, Boundary.knots = c(30, 60))",
        ),
        (
            "center(x) + I(z / z.std()) + I(n - np.median(n))",
            "I(x - mean(x)) + I(z / sd(z)) + I(n - median(n))",
        ),
        ("cap(x) + np.maximum(z - 2, 0)", "pmin(x, 50) + pmax(z - 2, 0)"),
        ("pd.cut(x, [0, 35, 50, np.inf])", "cut(x, c(0, 35, 50, Inf))"),
    ],
)
def test_python_spellings_give_the_same_columns(python, r):
    found = columns(python, kn=np.array([30, 40, 50, 60]), cap=lambda x: x.clip(upper=50))
    np.testing.assert_allclose(found, R["matrices"][r], rtol=1e-10, atol=1e-11)
