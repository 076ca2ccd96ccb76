"""Whatever is written, the answer is a fit or one of our own errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import poissonrate as pr

DATA = pd.DataFrame(
    {
        "d": [3, 1, 4, 1, 5, 9, 2, 6],
        "y": 10.0,
        "x": [1, 2, 3, 4, 5, 6, 7, 9],
        "g": list("abababcc"),
        "smoker": [0, 1] * 4,
    }
)


def fit(right, **options):
    return pr.fit(f"d ~ {right}", DATA, person_time="y", **options)


def test_a_misspelt_column_is_underlined_with_the_nearest_name():
    with pytest.raises(pr.FormulaError) as caught:
        fit("x + log(smokr)")
    assert str(caught.value).splitlines() == [
        "There is no column 'smokr'. Did you mean 'smoker'?",
        "    d ~ x + log(smokr)",
        "                ^^^^^",
    ]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x +", "Expected a name"),
        ("log(x", r"Expected ',' or '\)'"),
        ("x smoker", "backticks"),
        ("x^2", r"Write I\(x\^2\)"),
        ("x / 10", "constant is not a term"),
        ("x > 3", r"in I\(\)"),
        ("(x | g)", "Random effects are written"),
        ("ns(x, knots=c(2, 4, 6)[-1])", "R counts subscripts from 1"),
        (".", "List the terms"),
        ("DATA$x", "column's name alone"),
        ("lgo(x)", "no function 'lgo' here. Did you mean 'log'"),
        ("ns(x, dof=3)", "unexpected keyword argument 'dof'"),
        ("ns(smoker, df=4)", "strictly between"),
        ("poly(smoker, 2)", "distinct values"),
        ("band(x)", "not a time scale"),
        ("relevel(factor(g), ref='z')", "not a level in use"),
        ("as.numeric(factor(x))", "number the factor's levels"),
        ("pd.qcut(x, 2)", "depends on the other rows"),
        ("x.rank()", "depends on the other rows"),
        ("x + cluster(g)", "cluster="),
        ("x * offset(y)", "interaction"),
        ("0", "nothing to estimate"),
        ("pi", "does not vary"),
        ("(" * 60 + "x" + ")" * 60, "nested more than 50"),
        ("I(" + "+".join("x" * 60) + ")", "nested more than 50"),
        ("*".join(f"I(x + {k})" for k in range(20)), "more than 5,000 terms"),
        ("x + " * 6000 + "x", "the limit is 20,000"),
    ],
    ids=lambda value: value[:24],
)
def test_a_faulty_formula_says_what_is_wrong(right, message):
    with pytest.raises(pr.FormulaError, match=message):
        fit(right)


def test_a_number_as_relevels_reference_is_a_position_as_in_r():
    with pytest.warns(pr.DataWarning, match="position 1, which is '0'. Write ref=\"1\""):
        assert fit("relevel(factor(smoker), ref=1)").params.index[1].endswith("[T.1]")
    assert fit("relevel(factor(x), ref=9)").params.index[1].endswith("[T.1]")


def test_coefficients_carry_formulaics_names_in_rs_order():
    names = fit("g:x + x + I(x > 4) + C(g) + poly(smoker, 1) - C(g)").params.index
    assert list(names) == ["Intercept", "x", "I(x > 4)", "poly(smoker, 1)[1]", "g[T.b]:x", "g[T.c]:x"]


def test_the_callers_variables_are_read_once():
    knots, dose = [4.0], np.sqrt(DATA.x.to_numpy())
    model = pr.fit("d ~ ns(x, knots=knots) + dose", DATA, person_time="y")
    np.testing.assert_allclose(model.params, fit("ns(x, knots=4) + sqrt(x)").params)
    before = model.predict_rate({"x": 5, "dose": dose[4]}).estimate[0]
    knots[0] = 6.0
    assert model.predict_rate({"x": 5, "dose": dose[4]}).estimate[0] == before


@pytest.mark.parametrize(
    "term", ["I(x > 4)", "ifelse(x > 4, 1, 0)", "np.where(x > 4, 1, 0)", "x.gt(4)", "I(!(x <= 4))"]
)
def test_a_condition_on_a_missing_value_is_missing(term):
    with pytest.warns(pr.DataWarning, match=r"Left out 1 row \(0\) missing"):
        model = pr.fit(f"d ~ {term}", DATA.assign(x=DATA.x.mask(DATA.x == 1)), person_time="y")
    assert model.params.iloc[1] == pytest.approx(np.log(22 / 4 / 2))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("~ . + log(x)", "d ~ x + g + log(x) + x:g + offset(log(y))"),
        (". ~ . - x:g", "d ~ x + g + offset(log(y))"),
        ("~ . - 1", "d ~ x + g + x:g + offset(log(y)) - 1"),
        ("smoker ~ 1", "smoker ~ offset(log(y))"),
    ],
)
def test_update(change, expected):
    assert pr.fit("d ~ x * g + offset(log(y))", DATA).update(change).formula == expected


def gives_a_fit_or_our_error(right, engine):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.DataWarning)
        warnings.simplefilter("ignore", pr.FitWarning)
        try:
            model = fit(right, engine=engine)
        except (pr.FormulaError, pr.DataError, pr.FitError) as error:
            assert str(error)
        else:
            assert model.deviance >= 0


ATOMS = ["x", "g", "smoker", "0", "1", "2", "-1", "1e308", "'a'", "TRUE", "NULL", "NA", "Inf", "nope", "."]
CALLS = (
    "I log ns bs poly cut factor C relevel c seq scale band ifelse offset mean quantile range interaction Ns"
)
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", ":", "^", "%in%", ">", "==", "&"]), inner).map(
            " ".join
        ),
        st.builds(
            lambda f, args: f"{f}({', '.join(args)})",
            st.sampled_from(["", *CALLS.split()]),
            st.lists(inner, max_size=3),
        ),
        st.builds("{}[{}]".format, inner, inner),
    ),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(EXPRESSIONS, st.sampled_from(["formulaic", "patsy"]))
def test_any_expression(right, engine):
    gives_a_fit_or_our_error(right, engine)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text("xg01 .,_+-*/:^%~!=<()[]{}'\"`\\\né²"))
def test_any_text(right):
    gives_a_fit_or_our_error(right, "formulaic")


def test_offsets_are_neither_lost_nor_kept_unsaid():
    table = {"y": [2, 4], "t": [1, 2], "r": [4, 4]}
    with pytest.raises(pr.FormulaError, match="no such offset"):
        pr.fit("y ~ offset(log(t)) - offset(log(r))", table)
    assert np.exp(pr.fit("y ~ offset(log(t)) + offset(-log(r))", table).params.iloc[0]) == pytest.approx(8)
    fit = pr.fit("y ~ offset(log(t))", table)
    with pytest.warns(pr.DataWarning, match=r"replaces offset\(log\(t\)\)"):
        replaced = fit.update("~ . + offset(log(r))")
    both = fit.update("~ . + offset(log(r)) + offset(log(t))")
    fits = (
        replaced,
        fit.update("~ . + offset(log(r)) - offset(log(t))"),
        both,
        both.update("~ . - offset(log(r))"),
    )
    assert [np.exp(each.params.iloc[0]) for each in fits] == pytest.approx([6 / 8, 6 / 8, 6 / 12, 6 / 3])


def test_millions_of_bands_are_refused_before_they_are_labelled():
    breaks = np.linspace(0, 3, 1_000_002)  # noqa: F841
    with pytest.raises(pr.FormulaError, match="more than 1,000,000 bands"):
        pr.fit("y ~ cut(t, breaks)", {"y": [2, 4], "t": [1, 2]}, person_time="t")
