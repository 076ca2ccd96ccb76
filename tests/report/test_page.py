import base64
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import poissonrate as pr
from poissonrate.report._page import report
from poissonrate.report.plots._figures import _ratio_curve, _span


@pytest.fixture
def page(tmp_path):
    def write(fits, **options):
        report(fits, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_bytes().decode()

    return write


def figure_texts(text):
    """The words in each figure, which must be well-formed."""
    sources = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', text)
    return ["".join(ElementTree.fromstring(base64.b64decode(s)).itertext()) for s in sources]


def test_a_report_has_everything_and_needs_nothing(model, page):
    fits = {"Age": model.update("~ ns(age, df=2)"), "Both": model}
    text = page(fits, results={"Risk": model.hazard({"smoker": 1}).risk([60, 70]), "Terms": model.drop1()})
    for part in (model.formula, "181,467", "1.43 (1.15 to 1.76)", "79.20", "11.86", "statsmodels"):
        assert part in text
    assert model._model.fingerprint in text
    assert len(figure_texts(text)) == 3
    assert not re.search(r"https?:|<script|<link|href=", re.sub(r"base64,[^\"]+", "", text))


def test_the_same_input_gives_the_same_bytes(model, doctors, page):
    first = page(model)
    with matplotlib.rc_context({"font.size": 30, "svg.hashsalt": "other"}):
        assert page(model.update()) == first
        assert matplotlib.rcParams["font.size"] == 30
    doctors.loc[0, "pyears"] += 1
    assert model._model.fingerprint not in page(model.update(data=doctors))


def test_a_loaded_fit_gives_the_same_page(model, page, tmp_path):
    fit = model.update("~ smoker + ns(age, df=2)")
    fit.save(tmp_path / "fit.json")
    assert page(pr.load(tmp_path / "fit.json")) == page(fit)


def test_text_stays_text(model, page):
    markup = "<b>女 $^$ & {x}</b>"
    text = page({markup: model}, title=markup, labels={"smoker": markup})
    assert "<b>" not in text
    assert markup in figure_texts(text)[0]


def test_fits_that_cannot_be_compared_say_why(model, empty_level, page):
    text = page([model, empty_level])
    assert "The likelihoods are not compared" in text
    assert "no Wald limits" in figure_texts(text)[1]


@pytest.mark.parametrize("term", ["ns(bmi, df=3)", "band(time, c(0, seq(3, 9, 0.25), 12))"])
def test_a_drawn_curve_is_the_fits_rate_ratio(make_people, term):
    fit = pr.fit(f"Surv(exit, died) ~ {term} + sex", make_people(2000))
    model = fit._model
    values, middle = _span(model, model.design.terms[1])
    drawn = _ratio_curve(model, model.design.terms[1], values, middle, 0.05)
    column = drawn.columns[0]
    np.testing.assert_allclose(drawn, fit.rate_ratio({column: values}, {column: middle})[drawn.columns])


def test_bad_arguments_write_nothing(model, tmp_path):
    with pytest.raises(pr.DataError, match="as a list"):
        report(model, model)
    with pytest.raises(pr.DataError, match="results must map"):
        report(model, tmp_path / "x.html", results=model.tidy())
    assert not list(tmp_path.iterdir())


def test_what_is_shared_names_no_row(doctors, tmp_path):
    data = doctors.assign(age=doctors.age.mask(doctors.index == 3)).rename(index=lambda k: f"(patient {k}).")
    with pytest.warns(pr.DataWarning, match="patient 3"):
        fits = [pr.fit(f"deaths ~ {terms}", data, person_time="pyears") for terms in ("age", "smoker")]
    assert "patient 3" in str(fits[0].summary())
    report(fits, tmp_path / "page.html")
    fits[0].save(tmp_path / "fit.json")
    page, saved = ((tmp_path / name).read_text(encoding="utf-8") for name in ("page.html", "fit.json"))
    assert "Left out 1 row missing" in page and "Left out 1 row missing" in saved
    assert "1 row entered only one" in page
    assert "patient" not in page + saved
