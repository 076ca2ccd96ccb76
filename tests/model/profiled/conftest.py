import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def r():
    return json.loads((Path(__file__).parents[2] / "reference" / "cox.json").read_text())


@pytest.fixture
def d(r):
    return pd.DataFrame(r["data"])
