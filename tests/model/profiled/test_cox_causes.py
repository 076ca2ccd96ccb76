"""Cox fits of competing causes. tests/reference/cox_causes.R wrote the values."""

import json
from pathlib import Path

from numpy.testing import assert_allclose

import poissonrate as pr

R = json.loads((Path(__file__).parents[2] / "reference" / "cox_causes.json").read_text())
NEW = {"x": 0.5, "z": 1}


def test_incidence_with_efrons_ties(d):
    hazards = {k: pr.cox("Surv(t, cause) ~ x + z", d, cause=k).hazard(NEW) for k in (1, 2)}
    assert_allclose(pr.CompetingRisks(hazards).cumulative_incidence(40).estimate, R["efron_incidence"], 1e-6)


def test_a_coefficient_that_the_causes_share(d):
    fit = pr.cox("Surv(t, cause == to) ~ x + z:strata(to)", pr.grid(d, to=[1, 2]), ties="breslow")
    assert_allclose(
        [fit.params, fit.update(cluster="id").bse], [R["shared"]["params"], R["shared"]["bse"]], 1e-7
    )
    risks = pr.CompetingRisks({to: fit.hazard({**NEW, "to": to}) for to in (1, 2)})
    assert_allclose(risks.cumulative_incidence(40).estimate, R["shared"]["incidence"], 1e-6)
    assert_allclose(risks.survival(40)[["estimate", "std_error"]], [R["shared"]["survival"]], 1e-6)
