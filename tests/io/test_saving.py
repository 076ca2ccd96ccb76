import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr

FORMAT_1 = Path(__file__).with_name("format_1.json")
FORMAT_2 = runpy.run_path(str(FORMAT_1.with_name("format_2.py")))


def doubled(x):
    return 2 * x


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def test_a_file_of_format_1_opens_and_gives_rs_numbers():
    """The fixture is the doctors' fit, saved by the release that introduced the format. Never rewrite it."""
    model = pr.load(FORMAT_1)
    assert (model.params["smoker"], model.bse["smoker"]) == pytest.approx((0.354535637253, 0.107374118189))
    assert (model.llf, model.deviance) == pytest.approx((-33.6001534405, 12.1323663963))
    risk = model.hazard({"smoker": 1}).risk([70]).iloc[0]
    assert (risk.estimate, risk.std_error) == pytest.approx((0.159452442972, 0.00643713564319))
    assert model.predict_count({"smoker": 0, "age": 60, "pyears": 1000}).estimate[0] == pytest.approx(
        5.03258961496
    )


@pytest.mark.parametrize("name", FORMAT_2["QUESTIONS"])
def test_the_files_of_format_2_give_the_answers_of_the_fits_that_were_saved(name):
    expected = json.loads((FORMAT_2["FOLDER"] / "answers.json").read_text(encoding="utf-8"))[name]
    loaded = pr.load(FORMAT_2["FOLDER"] / f"{name}.json")
    np.testing.assert_allclose(FORMAT_2["answer"](name, loaded), expected, rtol=1e-7)
    assert "Events" in str(loaded.summary())


def test_a_file_of_format_1_with_an_offset_per_1000_gives_the_true_risk():
    """Saved by that same release, from ``deaths ~ factor(age) + offset(log(y/1000))`` on the doctors."""
    sums = pr.datasets.doctors().groupby("age").sum()
    expected = -np.expm1(-(sums.deaths / sums.pyears).iloc[:3] @ [10, 10, 5])
    model = pr.load(FORMAT_1.with_name("format_1_per_1000.json"))
    assert model.hazard().risk(60).estimate[0] == pytest.approx(expected)
    assert model.person_time == pytest.approx(sums.pyears.sum())


@pytest.mark.filterwarnings("ignore::poissonrate.FitWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "ns(age, df=3) + band(time, [0, 0.01, 5, Inf]) * relevel(factor(sex), ref='M') + I(bmi - "
        "mean(bmi)) + I(2 * bmi)",
        "poly(age, 2) + bs(time, df=4) + C(site, Sum) + cut(bmi, 3) + scale(bmi) + ifelse(sex %in% "
        "c('F'), 1, 0)",
    ],
)
def test_a_loaded_fit_predicts_the_same(make_people, follow, path, terms):
    model = pr.fit(f"~ {terms}", follow(make_people(2000)), variance="robust")
    model.save(path)
    loaded, rows = pr.load(path), {"age": [50, 55], "time": 0.5, "sex": "F", "site": "b", "bmi": 24.0}
    for result in (
        lambda m: m.tidy(),
        lambda m: m.glance(),
        lambda m: m.predict_rate(rows),
        lambda m: m.hazard(rows, along="time").contrast("risk", [4]),
    ):
        pd.testing.assert_frame_equal(result(loaded), result(model), rtol=1e-12)
    assert str(loaded.summary()) == str(model.summary())
    text = path.read_text()
    loaded.save(path)
    assert json.loads(path.read_text())["estimate"] == json.loads(text)["estimate"]


def test_the_file_holds_no_rows_and_says_what_needs_them(make_people, follow, path):
    people = make_people(2000).rename(index="patient-{}".format)
    people.iloc[0, people.columns.get_loc("bmi")] = np.nan
    with pytest.warns(pr.DataWarning, match="patient-0"):
        pr.fit("~ time + bmi", follow(people)).save(path)
    assert path.stat().st_size < 8000
    assert "patient-" not in path.read_text()
    loaded = pr.load(path)
    assert "Left out 1 row" in str(loaded.summary())
    for call in (
        loaded.residuals,
        loaded.drop1,
        loaded.update,
        loaded.to_statsmodels,
        lambda: loaded.profile("bmi"),
    ):
        with pytest.raises(pr.FitError, match="needs the data"):
            call()


@pytest.mark.parametrize("term", ["doubled(age)", "age.mul(2)"])
def test_other_code_runs_only_if_trusted(doctors, path, term):
    model = pr.fit(f"deaths ~ {term}", doctors, person_time="pyears")
    model.save(path)
    with pytest.raises(pr.FormulaError, match="trusted=True"):
        pr.load(path)
    assert pr.load(path, trusted=True).predict_rate({"age": 50}).equals(model.predict_rate({"age": 50}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "not a fit"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "Upgrade"),
        (lambda text: text.replace('"terms"', '"other"'), "damaged"),
        (lambda text: text.replace('"smoker": 0.35', '"smoker": 0.45'), "damaged"),
        (lambda text: text.replace('"value": "factor"', '"value": "print"'), "trusted=True"),
    ],
)
def test_a_changed_file_is_refused(path, change, message):
    path.write_text(change(FORMAT_1.read_text()))
    with pytest.raises(ValueError, match=message):
        pr.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="fit.json"):
        pr.load(FORMAT_1).save(path)
    assert ([p.name for p in path.parent.iterdir()], path.read_text()) == (["fit.json"], "old")
