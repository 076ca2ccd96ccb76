"""The fits behind the files in format_2/, and what is asked of each.

The release that introduced the format wrote them, with `python tests/io/format_2.py`. Never run that again: a
later format gets a folder of its own. The answers are those that the fits gave before they were saved.
"""

import json
from pathlib import Path

import numpy as np

import poissonrate as pr

FOLDER = Path(__file__).with_suffix("")
WOMAN = {"sex": "F", "age": 60}
TIME = "band(time, [0, 2, 10])"

QUESTIONS = {
    "history": lambda fit: fit.hazard(WOMAN, along="time", history={"on": 1}).risk(5),
    "smooth": lambda fit: fit.hazard(WOMAN | {"clinic": 3}, along="time").risk(5),
    "groups": lambda fit: fit.predict_rate({"family": 7}),
    "excess": lambda fit: fit.hazards(WOMAN).cumulative_incidence(5),
    "identity": lambda fit: fit.predict_rate({"smoker": 1, "age": 60}),
    "err": lambda fit: fit.hazard({"smoker": 1}).risk(70),
    "cox": lambda fit: fit.hazard(WOMAN).risk(5),
    "absorbed": lambda fit: fit.rate_ratio({"sex": "M"}, {"sex": "F"}),
    "fine_gray": lambda fit: fit.hazard(WOMAN).risk(5),
    "causes": lambda fits: fits.hazards({"sex": "F"}).cumulative_incidence(5),
    "transitions": lambda fits: fits.hazards().probabilities(5, initial="well"),
}


def answer(name, fit):
    return QUESTIONS[name](fit)[["estimate", "conf_low", "conf_high"]].to_numpy().tolist()


def follow(n):
    rng = np.random.default_rng(2)
    frailty = rng.normal(0, 0.7, n // 3).repeat(3)
    years = rng.exponential(5 * np.exp(frailty)).round(1) + 0.1
    people = {
        "t": np.minimum(years, 10),
        "cause": np.where(years < 10, rng.choice(["a", "b"], n), "none"),
        "sex": rng.choice(["F", "M"], n),
        "age0": rng.integers(50, 70, n),
        "clinic": np.argsort(np.argsort(frailty)) * 6 // n,
        "family": np.arange(n) // 3,
        "start": rng.exponential(6, n),
    }
    return pr.FollowUp(people, exit="t", event="cause", censored="none", at_entry={"age": "age0"})


def fits():
    cohort, doctors = follow(150), pr.datasets.doctors()
    rates = pr.ReferenceRates({"age": ["0-64", "65+"], "rate": [0.01, 0.03]}, rate="rate")
    clocked, banded = cohort.cut("start", "on", scale="since"), cohort.split(age=range(50, 81, 2))
    staged = cohort.states({"ill": "start"}, initial="well")
    return {
        "history": pr.fit("~ band(since, [0, 2, 10]) + sex", clocked, cause="a"),
        "smooth": pr.fit('~ s(age, bs="cr", k=4) + sex + (1 | clinic)', banded, cause="a"),
        "groups": pr.fit("~ (1 | family)", follow(930), cause=["a", "b"]),
        "excess": pr.fit(f"~ {TIME} + sex", cohort, cause=["a", "b"], expected=rates, excess=True),
        "identity": pr.fit("deaths ~ factor(age) + smoker", doctors, person_time="pyears", link="identity"),
        "err": pr.fit("deaths ~ factor(age)", doctors, person_time="pyears", err="smoker"),
        "cox": pr.cox("~ age + strata(sex)", cohort, along="time", cause="a"),
        "absorbed": pr.fit("~ sex", cohort, cause="a", absorb="clinic"),
        "fine_gray": pr.fine_gray("~ sex", follow(30), cause="a", along="time"),
        "causes": pr.fit_causes(f"~ {TIME} + sex", cohort, variance="robust"),
        "transitions": pr.fit_transitions("~ band(sojourn, [0, 2, 10])", staged),
    }


if __name__ == "__main__":
    FOLDER.mkdir()
    answers = {}
    for name, fit in fits().items():
        answers[name] = answer(name, fit)
        fit.save(FOLDER / f"{name}.json")
    (FOLDER / "answers.json").write_text(json.dumps(answers) + "\n", encoding="utf-8")
