import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.cli import main

DOCTORS = ("deaths ~ smoker + factor(age)", "--person-time", "pyears")


@pytest.fixture
def run(tmp_path, capsys):
    """Run the command on a table or on a file's text; give its status, output and errors."""

    def command(data, *arguments):
        path = tmp_path / "data.csv"
        path.write_text(data if isinstance(data, str) else data.to_csv(index=False), encoding="utf-8")
        return main(["fit", str(path), *arguments]), *capsys.readouterr()

    return command


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_text_and_report(run, doctors, tmp_path):
    status, out, err = run(doctors, *DOCTORS, "--profile", "--report", str(tmp_path / "out.html"))
    assert (status, err) == (0, "")
    assert "1.43 (1.16 to 1.77)" in out
    assert "1.43 (1.16 to 1.77)" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", [(), ("--log-scale",)])
def test_csv_is_unrounded(run, doctors, flags):
    out = run(doctors, *DOCTORS, "--format", "csv", "--alpha", "0.1", "--variance", "quasi", *flags)[1]
    fit = pr.fit(DOCTORS[0], doctors, person_time="pyears", variance="quasi")
    expected = fit.tidy(exponentiate=not flags, alpha=0.1)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-10)


def test_csv_holds_no_spreadsheet_formula(run, doctors):
    data = doctors.rename(columns={"smoker": "=A1"})
    out = run(data, "deaths ~ `=A1`", *DOCTORS[1:], "--format", "csv")[1]
    assert not out.splitlines()[2].startswith("=")


def test_json_is_valid_with_infinite_estimates_and_warnings_go_aside(run, doctors):
    doctors.loc[doctors.age == 50, "deaths"] = 0
    status, out, err = run(doctors, *DOCTORS, "--format", "json", "--log-scale")
    result = strict_json(out)
    assert (status, result["events"], result["exponentiated"]) == (0, 615, False)
    assert (result["terms"][2]["estimate"], result["terms"][2]["std_error"]) == ("-Infinity", None)
    assert err.startswith(f"poissonrate: warning: {result['notes'][0]}")
    assert err.count("\n") == 1
    assert "--profile" in err


@pytest.mark.parametrize(
    ("statuses", "flags"),
    [
        ([1, 2, 2, 1], "--censored 1"),
        ([0, 1, 1, 2], "--cause 1"),
        (["alive", "a", "b", "lost"], "--censored alive --censored lost --cause a --cause b"),
        (["alive", "1", "1", "2"], "--censored alive --cause 1"),
        ([True, False, False, True], "--censored TRUE"),
    ],
)
def test_statuses_of_every_type(run, statuses, flags):
    people = pd.DataFrame({"years": [1.0, 2, 3, 4], "status": statuses})
    reading = ["--text", "status"] if "1" in statuses else []
    out = run(people, "Surv(years, status) ~ 1", *flags.split(), *reading, "--format", "json")[1]
    assert strict_json(out)["terms"][0]["estimate"] == pytest.approx(2 / 10)


def test_breaks(run):
    people = pd.DataFrame({"years": [1.0, 2, 3, 4], "died": [1, 0, 1, 1]})
    out = run(people, "Surv(years, died) ~ band(time) - 1", "--breaks", "0,2,inf", "--format", "json")[1]
    assert [row["estimate"] for row in strict_json(out)["terms"]] == pytest.approx([1 / 7, 2 / 3])


def test_an_ambiguous_file_names_the_flag_that_settles_it(run):
    text = "entry,exit,died\n01/02/2010,01/03/2010,1\n01/02/2010,01/03/2010,0\n"
    arguments = ("Surv(entry, exit, died) ~ 1", "--format", "json", "--breaks", "2000,2020")
    status, out, err = run(text, *arguments)
    assert (status, out) == (1, "")
    assert "--dayfirst or --no-dayfirst" in err
    for flag, days in (("--dayfirst", 56), ("--no-dayfirst", 2)):
        assert strict_json(run(text, *arguments, flag)[1])["person_time"] == pytest.approx(days / 365.25)


@pytest.mark.parametrize("flags", ["--missing -9", "--missing-in x -9"])
def test_missing_markers(run, flags):
    text = "d\ty\tx\n1\t10\t0\n4\t10\t1\n7\t10\t-9\n"
    arguments = ("d ~ x", "--person-time", "y", "--separator", "tab", "--format", "json", *flags.split())
    assert strict_json(run(text, *arguments)[1])["terms"][1]["estimate"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("deaths ~ smokr", *DOCTORS[1:]), "Did you mean 'smoker'"),
        (("deaths ~ smoker",), "--person-time COLUMN"),
        ((*DOCTORS, "--alpha", "0.95"), "alpha"),
        ((*DOCTORS, "--variance", "robust", "--profile"), "robust"),
        ((*DOCTORS, "--report", "{}/no/out.html"), "out.html"),
        ((*DOCTORS, "--report", "{}/data.csv"), "overwrite"),
    ],
)
def test_errors_are_one_message(run, doctors, tmp_path, arguments, message):
    status, out, err = run(doctors, *(argument.format(tmp_path) for argument in arguments))
    assert (status, out, err.count("poissonrate: error:")) == (1, "", 1)
    assert message in err


def test_help_and_the_manual_list_the_same_options(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--help"])
    manual = (Path(__file__).parents[1] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = re.compile(r"--[a-z][a-z-]+")
    assert set(flags.findall(capsys.readouterr().out)) == {"--help", *flags.findall(manual)}
    with pytest.raises(SystemExit, match="2"):
        main([])


def test_a_terminal_that_cannot_show_a_label(tmp_path):
    (tmp_path / "data.csv").write_text("d,y,place\n1,10,Łódź\n4,10,Oslo\n", encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "poissonrate.cli", "fit", "data.csv", "d ~ place", "--person-time", "y"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert r"\u0141" in done.stdout


@pytest.mark.parametrize("value", ["oops", "-5", "NA"])
def test_rows_are_named_by_their_line(run, value):
    content = f"Deaths by group\ng,d,py\na,1,10\nb,2,10\n\na,3,10\nb,4,{value}\n"
    assert "1 row (7)" in run(content, "d ~ g", "--person-time", "py")[2]


def test_rows_of_follow_up_are_named_by_their_line(run):
    assert "1 row (3)" in run("t,d\n1,1\n-2,0\n3,1\n", "Surv(t, d) ~ 1")[2]


PEOPLE = """born,entered,left,status,sex
1940-01-01,2000-01-01,2004-01-01,cancer,F
1940-01-01,2000-01-01,2008-01-01,other,F
1944-01-01,2000-01-01,2008-01-01,alive,F
1940-01-01,2000-01-01,2004-01-01,cancer,M
1944-01-01,2000-01-01,2004-01-01,other,M
"""
DATED = ("--entry", "entered", "--exit", "left", "--event", "status", "--censored", "alive")
DATED += ("--since", "age=born", "--since", "duration=entered")
ANY_DEATH = ("--cause", "cancer", "--cause", "other")


def frame(run, *arguments):
    status, out, err = run(PEOPLE, *arguments, "--format", "csv")
    assert (status, err) == (0, "")
    return pd.read_csv(io.StringIO(out))


def test_dates_and_several_scales(run):
    """Every stretch is a multiple of four years, which have 1461 days."""
    splits = ("--split", "age=50:70:10", "--split", "period=2000-01-01,2004-01-01,2008-01-01")
    rates = frame(run, "~ band(period) - 1", *DATED, *ANY_DEATH, *splits)
    np.testing.assert_allclose(rates.estimate, [3 / 20, 1 / 8])


def test_risks_allow_for_competing_causes(run, tmp_path):
    asked = ("~ sex", *DATED, "--risk", "1,5", "--along", "duration", "--at", "sex=F,M")
    total = -np.expm1(-np.outer([2 / 20, 2 / 8], [1, 5]))
    np.testing.assert_allclose(frame(run, *asked, *ANY_DEATH).estimate, total.ravel())
    found = frame(run, *asked, "--cause", "cancer")
    np.testing.assert_allclose(found[found.cause == "cancer"].estimate, total.ravel() / 2)
    assert len(strict_json(run(PEOPLE, *asked, *ANY_DEATH, "--format", "json")[1])["risks"]) == 4
    assert "Risk (95% CI)" in run(PEOPLE, *asked, *ANY_DEATH, "--report", str(tmp_path / "r.html"))[1]
    assert "Risks" in (tmp_path / "r.html").read_text(encoding="utf-8")
    dated = ("--risk", "2006-01-01", "--along", "period", "--at", "period=2002-01-01")
    assert frame(run, "~ 1", *DATED, *ANY_DEATH, *dated).estimate.item() == pytest.approx(
        -np.expm1(-4 * 4 / 28)
    )
    assert "--at NAME=VALUES" in run(PEOPLE, *asked[:-2], *ANY_DEATH)[2]
    assert "Did you mean 'sex'" in run(PEOPLE, *asked, *ANY_DEATH, "--at", "sexx=F")[2]


def test_reference_rates(run, tmp_path):
    (path := tmp_path / "rates.csv").write_text("Age,women,men\n50-59,10,20\n60+,30,60\n")
    given = (*DATED, *ANY_DEATH, "--reference", str(path), "--per", "1000", "--on", "age=Age")
    given += ("--rate", "F=women", "--rate", "M=men")
    expected = np.array([4 * 0.01 + 16 * 0.03, 4 * 0.02 + 4 * 0.06])
    np.testing.assert_allclose(frame(run, "~ sex - 1", *given).estimate, 2 / expected, rtol=1e-6)
    # Both women die at the reference rate 0.03, so that their total rate is 2 / 20.
    assert frame(run, "~ sex - 1", *given, "--excess").estimate[0] == pytest.approx(0.07)
    risk = frame(
        run, "~ sex - 1", *given, "--risk", "65", "--along", "age", "--at", "age=60", "--at", "sex=F"
    )
    assert risk.estimate.item() == pytest.approx(-np.expm1(-5 * 0.03 * 2 / expected[0]))
    assert "overwrite" in run(PEOPLE, "~ 1", *given, "--report", str(path))[2]


@pytest.mark.parametrize(
    "arguments",
    [
        "--at sex=F",
        "--since age=born",
        "--excess",
        "--bom",
        "--split age",
        "--split age=0:10:3",
        "--risk 1:2:0",
        "--per 0",
        "--risk 1 --part excess",
        "--risk 1 --format csv --log-scale",
        "--reference r.csv --rate F=a --rate F=b",
        "--reference r.csv --rate r --on age=a --on age=b",
        "--define x==1",
    ],
)
def test_an_option_that_is_mistyped_or_would_do_nothing(run, arguments):
    with pytest.raises(SystemExit, match="2"):
        run(PEOPLE, "~ 1", *arguments.split())


def test_a_byte_order_mark_on_request(run, doctors):
    assert run(doctors, *DOCTORS, "--format", "csv", "--bom")[1].startswith("\ufeffterm,")


def test_a_tables_other_causes_compete(run):
    cells = "events_a,events_b,events_c,years,age_from,age_to\n10,20,10,100,60,70\n"
    asked = (cells, "~ 1", "--person-time", "years", "--cause", "a", "--risk", "65", "--along", "age")
    found = pd.read_csv(io.StringIO(run(*asked, "--format", "csv")[1]))
    assert found.cause.tolist() == ["a", "b, c"]
    np.testing.assert_allclose(found.estimate, -np.expm1(-5 * 0.4) * np.array([0.25, 0.75]))
    assert "incidence from age 60" in run(*asked)[1]


@pytest.mark.parametrize("bands", ["--split age=50:70:10", "--along age --breaks 50,60,70"])
def test_a_table_takes_the_bands_of_its_risks(run, bands):
    asked = ("d ~ age", "--person-time", "y", "--risk", "70", "--format", "json", *bands.split())
    (risk,) = strict_json(run("d,y,age\n1,100,55\n3,100,65\n", *asked)[1])["risks"]
    assert risk["estimate"] == pytest.approx(-np.expm1(-0.4))


def test_defined_columns_a_named_axis_and_events_at_entry(run):
    text = "born,start,stop,died\n1900,40,50,1950\n1910,45,60,\n1920,50,50,1970\n"
    asked = ("~ band(period) - 1", "--entry", "start", "--exit", "stop", "--event", "dead", "--axis", "age")
    asked += ("--define", "dead = !is.na(died)", "--define", "year=born + start", "--at-entry", "period=year")
    asked += ("--split", "period=1940,1980", "--breaks", "45,60", "--format", "json")
    for flags, events in (((), 2), (("--zero-length", "drop"), 1)):
        assert strict_json(run(text, *asked, *flags)[1])["terms"][0]["estimate"] == pytest.approx(events / 20)


@pytest.mark.parametrize("expression", ["relevel(factor(age), '50')", "C(age, contr.sum)", "ns(age, 2)"])
def test_a_defined_column_loses_no_coding(run, doctors, expression):
    status, _, err = run(doctors, "deaths ~ g", *DOCTORS[1:], "--define", f"g={expression}")
    assert status == 1
    assert "Put that in the formula" in err


def test_the_remedy_for_dates_as_days_works(run):
    text = "a,b,d\n14610,16071,1\n14611,17533,0\n"
    asked = ("~ 1", "--entry", "a", "--exit", "b", "--event", "d", "--format", "json")
    remedy = re.search(r'--define "(.*?)"', run(text, *asked)[2])[1]
    _, out, err = run(text, *asked, *(f"--define={remedy.replace('COLUMN', name)}" for name in "ab"))
    assert (strict_json(out)["person_time"], err) == (pytest.approx(12), "")


@pytest.fixture
def reference(tmp_path):
    (path := tmp_path / "rates.csv").write_text("Age,rate\n50-59,0.01\n60+,0.03\n")
    return "--reference", str(path), "--rate", "rate", "--on", "age=Age"


def test_the_parts_of_an_excess_model_are_named(run, reference):
    Path(reference[1]).write_text("Age,rate\n50+,0.03\n")
    asked = ("~ 1", *DATED, *ANY_DEATH, *reference, "--excess", "--risk", "1", "--along", "duration")
    for part, rate in (("total", 4 / 28), ("excess", 4 / 28 - 0.03), ("population", 0.03)):
        found = strict_json(run(PEOPLE, *asked, "--at", "age=60:70:5", "--part", part, "--format", "json")[1])
        assert (found["reference"], found["part"]) == ("excess", part)
        assert [row["estimate"] for row in found["risks"]] == pytest.approx([-np.expm1(-rate)] * 3)
    assert "excess and the population's rates together" in run(PEOPLE, *asked, "--at", "age=60")[1]


def test_an_age_that_does_not_advance_is_doubted(run, reference):
    text = "years,died,age\n10,1,55\n"
    doubt = run(text, "Surv(years, died) ~ 1", *reference)[2].splitlines()[0]
    assert "'age' is a column of the follow-up, not a time scale" in doubt
    assert "--at-entry" in doubt
    ageing = ("~ 1", "--exit", "years", "--event", "died", "--at-entry", "age=age", "--format", "json")
    _, out, err = run(text, *ageing, *reference)
    assert (strict_json(out)["expected"], err) == (pytest.approx(5 * 0.01 + 5 * 0.03), "")
    assert run(text, "died ~ 1", "--person-time", "years", *reference)[2] == ""


def test_rows_of_the_reference_and_of_at_are_named_truly(run, reference):
    Path(reference[1]).write_text("Age,rate\n50-59,0.01\n60+,-1\n")
    assert "1 row (3)" in run(PEOPLE, "~ 1", *DATED, *ANY_DEATH, *reference)[2]
    err = run(PEOPLE, "~ sex", *DATED, *ANY_DEATH, "--risk", "1", "--along", "duration", "--at", "sex=X")[2]
    assert "--at sex=X" in err
    assert "file" not in err


def test_a_date_as_a_covariate(run):
    asked = ("~ born", *DATED, *ANY_DEATH, "--risk", "1", "--along", "duration", "--at", "born=1940-01-01")
    (risk,) = strict_json(run(PEOPLE, *asked, "--format", "json")[1])["risks"]
    assert (risk["born"], risk["estimate"]) == ("1940-01-01", pytest.approx(-np.expm1(-3 / 16)))


def test_warnings_of_the_competing_fit_say_so_and_none_is_repeated(run):
    text = "t,why,g\n1,a,x\n2,a,y\n3,b,x\n0,a,y\n"
    asked = ("Surv(t, why) ~ g", "--censored", "b", "--cause", "a")
    assert "competing" not in run(text, *asked)[2]
    err = run(text + "4,0,y\n", asked[0], "--censored", "0", *asked[3:], "--risk", "1", "--at", "g=x")[2]
    assert "warning: the competing causes: " in err
    assert err.count("Kept the event") == 1


@pytest.mark.parametrize(
    ("flags", "doubted"),
    [
        ("--alpha 0.1 --alpha 0.2", True),
        ("--alpha 0.1 --alpha 0.1", False),
        ("--cluster i --variance model", True),
        ("--cluster i --variance robust", False),
    ],
)
def test_an_option_that_is_overruled_draws_a_warning(run, flags, doubted):
    cells = pd.DataFrame({"i": range(60), "d": [1, 2, 3] * 20, "y": 10})
    status, _, err = run(cells, "d ~ 1", "--person-time", "y", *flags.split())
    assert (status, bool(err)) == (0, doubted)


def test_the_data_are_not_overwritten_under_another_spelling(run, doctors, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    assert "overwrite" in run(doctors, *DOCTORS, "--report=~/data.csv")[2]


def test_standard_input(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("d;y\n3;1,5\n".encode("utf-16"))))
    assert main(["fit", "-", "d ~ 1", "--person-time", "y", "--format", "json"]) == 0
    assert strict_json(capsys.readouterr().out)["terms"][0]["estimate"] == pytest.approx(2)
