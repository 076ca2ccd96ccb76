import json
from pathlib import Path

import pandas as pd
import pytest

import poissonrate as pr


@pytest.fixture(scope="session")
def r():
    return json.loads((Path(__file__).parents[1] / "reference" / "states.json").read_text())


@pytest.fixture(scope="session")
def recovering(r):
    """The cohort of states.R, with late entry, ties and recovery."""
    cohort = pr.FollowUp(
        pd.DataFrame(r["people"]), id="id", entry="entry", exit="exit", event="end", censored="alive"
    )
    return cohort.states({"ill": "ill", "well": "well"}, initial="well")
