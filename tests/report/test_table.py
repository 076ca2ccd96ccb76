import csv
import io
import math
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import poissonrate as pr
from poissonrate.report.text._numbers import exponentiated, interval


def cells(summary):
    return list(csv.reader(io.StringIO(summary.to_csv())))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def named(text):
    return pr.table(pd.DataFrame({"name": [text], "n": [1]}))


def test_fits_side_by_side(model):
    crude = model.update("~ factor(smoker)")
    labels = {"smoker": "Smoker", ("smoker", 0): "no", ("smoker", 1): "yes", "unused": "x"}
    rows = cells(pr.table({"Crude": crude, "Adjusted": model}, labels=labels))
    assert rows[:4] == [
        ["Rate ratio (95% CI)", "Crude", "Adjusted"],
        ["Smoker", "", ""],
        ["no", "reference", "reference"],
        ["yes", "1.72 (1.39 to 2.12)", "1.43 (1.15 to 1.76)"],
    ]
    assert ["40", "", "reference"] in rows
    assert ["Events", "731", "731"] in rows
    assert cells(pr.table([crude, model]))[0][1:] == ["Model 1", "Model 2"]


def test_a_term_that_one_fit_lacks_is_blank_there(model):
    rows = cells(pr.table([model.update("~ factor(smoker)"), model], terms="age", method="profile"))
    assert rows[3] == ["50", "", "4.41 (3.05 to 6.56)"]
    assert cells(pr.table(model, terms="Intercept"))[0] == ["", "Rate (95% CI)"]


def test_levels_given_one_label_keep_their_rows(model):
    rows = cells(pr.table(model, labels={("age", 70): "old", ("age", 80): "old"}))
    assert [row[1][:4] for row in rows if row[:1] == ["old"]] == ["28.5", "40.5"]


def test_rate_table_and_comparison(doctors, model):
    rates = pr.rate_table(doctors, "smoker", events="deaths", person_time="pyears", per=1000)
    rows = cells(pr.table(rates))
    assert rows[0][3] == "Rate per 1,000 (95% CI)"
    assert rows[2] == ["0", "101", "39,220", "2.58 (2.10 to 3.13)", "reference", "reference"]
    rows = cells(pr.table(pr.compare(age=model.update("~ factor(age)"), both=model)))
    assert rows[1][-3:] == ["", "", ""]
    assert rows[2][-3:] == ["11.86", "1", "<0.001"]


def test_a_number_needed_to_treat_keeps_its_way_through_infinity(make_people):
    fit = pr.fit("Surv(exit, died) ~ sex", make_people())
    result = fit.hazard({"sex": ["F", "M"]}).contrast("risk", [5], measure="nnt")
    assert result.conf_high[0] < 0 < result.conf_low[0]
    assert "to infinity to" in str(pr.table(result))


def test_an_index_with_a_meaning_is_kept(model):
    assert cells(pr.table(model.conf_int()))[1][0] == "Intercept"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pr.table(m, terms="smokr"), "Did you mean 'smoker'"),
        (lambda m: pr.table(m.tidy(), alpha=0.1), "apply to fits"),
        (lambda m: pr.table(m, alpha=0.95), "alpha=0.05 gives"),
        (lambda m: pr.table(m, method="exact"), "method must be"),
        (lambda m: pr.table(m, labels=["a"]), "labels must map"),
        (lambda m: pr.table(m, digits=0), "digits"),
        (lambda m: pr.table([]), "Give a fit"),
        (lambda m: pr.table(m.tidy()[:0]), "empty"),
    ],
)
def test_bad_arguments(model, call, message):
    with pytest.raises(pr.DataError, match=message):
        call(model)


def test_exports_are_written_in_utf8(tmp_path):
    for export in ("to_html", "to_markdown", "to_latex", "to_csv"):
        text = getattr(named("Århus"), export)(tmp_path / export)
        assert "Århus" in text
        assert (tmp_path / export).read_bytes() == text.encode()


MARKUP = st.text("<>&\"'`*_[]()|\\{}$%#^~=+-@!:/ ab1.", min_size=1, max_size=15)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(MARKUP)
def test_any_text_stays_text(text):
    table = named(text)
    page = Page(table.to_html())
    assert page.tags <= {"div", "table", "thead", "tbody", "tr", "th", "td", "span"}
    assert text in page.text

    row = table.to_markdown().splitlines()[2][2:-6]
    assert re.sub(r"\\(.)", r"\1", row) == text.strip()
    assert not set(re.sub(r"\\.", "", row)) & set("<>&`*_[]|$~\\")

    row = table.to_latex().splitlines()[4].removesuffix(r" & 1 \\")
    bare = re.sub(r"\\texttt\{\\symbol\{34\}\}|\\text[a-z]+\{\}|\\[&%$#_{}]|\{[][*`]?\}", "", row)
    assert not set(bare) & set("\\{}&%$#_^~[<>|")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_a_spreadsheet_will_not_run_a_cell(text):
    assert cells(named(text))[1][0].startswith("'")


def test_negative_numbers_stay_numbers_in_csv():
    assert cells(pr.table(pd.DataFrame({"x": [-1.5]})))[1] == ["-1.50"]


def test_text_columns_line_up_and_control_characters_are_inert():
    table = pr.table(pd.DataFrame({"name": ["女性", "a\x1b\nb"], "n": [1, 2]}))
    assert str(table).splitlines()[2:] == ["女性  1", "a b   2"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-20, 20), st.floats(1e-6, 3), st.booleans())
def test_rounding_is_close_and_keeps_the_limits_apart(log, margin, ratio):
    values = [math.exp(log + shift) for shift in (0, -margin, margin)]
    text = interval(*values, ratio=ratio).replace(",", "")
    printed = [float(part) for part in re.fullmatch(r"(\S+) \((\S+) to (\S+)\)", text).groups()]
    assert printed == pytest.approx(values, rel=0.05, abs=0)
    assert printed[1] < printed[2]


def test_what_overflows_is_not_called_infinite():
    assert exponentiated(900, 800, 1000, 3, ratio=False) == "exp(900) (exp(800) to exp(1000))"
