import os
import re
import warnings

import numpy as np
import pytest

from . import brute_force, forms
from .analyses import draw_analysis

SEEDS = range(*map(int, os.environ.get("NET_SEEDS", "20").split(":")))
# What a drawn analysis may rightly be told. Any other warning fails.
FAIR_WARNINGS = ["changes too fast inside the bands of", "the curves of newdata's rows are all the same"]


def determined_analysis(rng):
    while True:
        analysis = draw_analysis(rng)
        rows = brute_force.split_rows(analysis)
        try:
            return analysis, rows, brute_force.answers(analysis, rows)
        except brute_force.UndeterminedError:
            continue


def assert_agree(found, expected, analysis):
    """To rounding, unless the bands are automatic.

    Those hold a coefficient to a tenth of its standard error, and a combination of them to a quarter.
    """
    for name in found.keys() & expected.keys():
        (value, error), (right, right_error) = found[name], expected[name]
        if analysis.continuous:
            assert abs(value - right) <= (0.1 if name[0] == "coefficient" else 0.25) * right_error, name
            assert error == pytest.approx(right_error, rel=0.1), name
        else:
            assert abs(value - right) <= 1e-6 * right_error + 1e-9 * abs(right), name
            assert error == pytest.approx(right_error, rel=1e-6), name


@pytest.mark.parametrize("seed", SEEDS)
def test_any_form_of_an_analysis_gives_the_answers_of_brute_force(seed, tmp_path):
    """The second form differs in one feature, which may therefore change nothing."""
    rng = np.random.default_rng(seed)
    analysis, rows, expected = determined_analysis(rng)
    first = forms.draw_form(rng, analysis)
    for form in first, forms.draw_form(rng, analysis, like=first):
        print(analysis, form, forms.spell(form, analysis)[0], sep="\n")
        with warnings.catch_warnings():
            for fair in FAIR_WARNINGS:
                warnings.filterwarnings("ignore", f".*{re.escape(fair)}")
            found = forms.answers(form, analysis, rows, tmp_path)
        assert {name for name in expected if name[0] == "coefficient"} <= found.keys() <= expected.keys()
        assert_agree(found, expected, analysis)
