"""Expressions as format 1 holds them give the values that their coefficients were fitted to."""

import numpy as np
import pandas as pd
import pytest

from poissonrate.formula._evaluate import evaluate
from poissonrate.formula._format_1 import from_format_1
from poissonrate.formula._syntax import Node, parse
from poissonrate.formula._values import labels_of

ROWS = pd.DataFrame(
    {
        "g": ["a", None],
        "flag": [True, False],
        "dose": np.float32([0.3, 0.1]),
        "x": [0.15, 1000],
        "day": pd.to_datetime(["1970-01-02", "1970-01-03"]),
    }
)


def saved(node):
    if node == Node("name", "NA"):
        return Node("constant", np.nan)
    return Node(node.kind, node.value, tuple(map(saved, node.args)), node.keys)


# Release 0.1.0 gave these values.
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ifelse(flag, NA, 'b')", ["nan", "b"]),
        ("ifelse(flag, factor(g), flag)", ["a", "False"]),
        ("g %in% NA", ["False", "False"]),
        ("flag %in% 1", ["False", "False"]),
        ("flag == 'TRUE'", ["False", "False"]),
        ("dose > 0.3", ["True", "False"]),
        ("factor(dose)", ["0.300000011920929", "0.100000001490116"]),
        ("factor(day + 1)", ["2", "3"]),
        ("round(x, 1)", ["0.2", "1000"]),
    ],
)
def test_an_old_expression_keeps_its_meaning(text, expected):
    node = from_format_1(saved(parse(f"~ {text}")[1]))
    assert labels_of(evaluate(node, ROWS, {})).tolist() == expected
