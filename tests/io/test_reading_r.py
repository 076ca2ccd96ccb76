"""Files that R wrote; see tests/reference/files.R."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import poissonrate as pr

FILES = Path(__file__).parents[1] / "reference" / "files"
COHORT = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "town": ["Köln", 'the "old", town', np.nan],
        "exit": np.array(["2010-12-31", "NaT", "9999-12-31"], dtype="datetime64[us]"),
        "years": [5.081, np.nan, 7.915],
        "died": pd.array([True, False, None]),
    }
)


@pytest.mark.parametrize("name", ["spaces.txt", "commas.txt"])
def test_row_names_are_a_first_column(name):
    assert_frame_equal(pr.read_table(FILES / name), COHORT.assign(column_1=[1, 2, 3])[["column_1", *COHORT]])


def test_tabs():
    table = pr.read_table(FILES / "tabs.txt", decimal=".")
    assert_frame_equal(table.drop(columns="column_1"), COHORT)


@pytest.mark.parametrize("name", ["no_row_names.txt", "gzip.rds", "xz.rds", "ascii.rds"])
def test_each_form_gives_the_data_frame(name):
    assert_frame_equal(pr.read_table(FILES / name), COHORT)


def test_a_workspace():
    with pytest.raises(pr.DataError, match="'cohort', 'typed', 'lexis', 'nested'.*sheet="):
        pr.read_table(FILES / "workspace.RData")
    with pytest.raises(pr.DataError, match="Did you mean 'cohort'"):
        pr.read_table(FILES / "workspace.RData", sheet="Cohort")
    assert_frame_equal(pr.read_table(FILES / "workspace.RData", sheet="cohort"), COHORT)
    assert pr.read_table(FILES / "workspace.RData", sheet="lexis")["lex.dur"].tolist() == [2, 3]
    with pytest.warns(pr.DataWarning, match="matrix columns 'outcome'"):
        assert list(pr.read_table(FILES / "workspace.RData", sheet="nested")) == ["id"]


def test_classes_of_columns():
    table = pr.read_table(FILES / "workspace.RData", sheet="typed")
    seen, stay = pd.Timestamp("2010-07-01 00:30"), pd.Timedelta(days=10.5)
    assert table.iloc[0].dropna().tolist() == ["first", "low", "2.1", "Köln", seen, stay, -1, "current"]
    assert table.iloc[1].dropna().tolist() == ["second", "2.10", "Malmö", 4, 1, "never"]
    assert table["stage"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)


def test_refusals(tmp_path, monkeypatch):
    with pytest.raises(pr.DataError, match="no data frame"):
        pr.read_table(FILES / "vector.rds")
    (tmp_path / "cut.rds").write_bytes((FILES / "ascii.rds").read_bytes()[:100])
    with pytest.raises(pr.DataError, match="could not be read as R"):
        pr.read_table(tmp_path / "cut.rds")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="pip install rdata"):
        pr.read_table(FILES / "gzip.rds")


def test_a_workspace_with_a_model_and_an_infinite_date():
    with pytest.warns(pr.DataWarning, match=r"infinite dates in 1 row \(2\)"):
        seen = pr.read_table(FILES / "model.RData")["seen"]
    assert seen.tolist() == [pd.Timestamp("2010-12-31"), pd.NaT]
