"""Excel, Parquet, Stata, SAS and SPSS files."""

import sys
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlrd
from pandas.testing import assert_frame_equal
from pyarrow import parquet

import poissonrate as pr
from poissonrate.io.reading import _readstat, _typed

COHORT = pd.DataFrame(
    {
        "id": ["007", "008", "009"],
        "sex": ["F", "M", np.nan],
        "exit": np.array(["2010-12-31", "NaT", "1949-04-03"], dtype="datetime64[us]"),
        "years": [1.234, np.nan, 2.125],
        "died": [1, 0, 1],
    }
)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "sas7bdat": getattr(pyreadstat, "write_sas7bdat", None),
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
}


def written(folder, suffix, frame=None, **options):
    if frame is None:
        # Older pyreadstat writes only nanoseconds correctly.
        frame = COHORT if suffix == "parquet" else COHORT.astype({"exit": "datetime64[ns]"})
    if WRITERS[suffix] is None:
        pytest.skip(f"This pyreadstat cannot write {suffix}.")
    WRITERS[suffix](frame, str(folder / f"cohort.{suffix}"), **options)
    return folder / f"cohort.{suffix}"


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, suffix):
    assert_frame_equal(pr.read_table(written(tmp_path, suffix)).rename(columns=str.lower), COHORT)


@pytest.mark.parametrize(
    ("suffix", "package"), [("xlsx", "openpyxl"), ("parquet", "pyarrow"), ("sav", "pyreadstat")]
)
def test_a_missing_library_says_how_to_install_it(tmp_path, monkeypatch, suffix, package):
    path = written(tmp_path, suffix)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf'pip install {package}.*pip install "\.\[files\]"'):
        pr.read_table(path)


def test_content_counts_before_the_suffix(tmp_path):
    (tmp_path / "text.xls").write_text("a\tb\n1\t2\n")
    assert pr.read_table(tmp_path / "text.xls").to_dict("list") == {"a": [1], "b": [2]}
    assert_frame_equal(pr.read_table(written(tmp_path, "sav").rename(tmp_path / "a.csv")), COHORT)


def workbook(folder, merge=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    if merge:
        page.merge_cells(merge)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_choosing_a_sheet(tmp_path):
    men, women = [["a", "b"], [1, 2]], [["a", "b"], [3, 4]]
    with pytest.warns(pr.DataWarning, match="'men' and left out 'notes'"):
        assert pr.read_table(workbook(tmp_path, notes=[["Read me"]], men=men))["a"][0] == 1
    path = workbook(tmp_path, men=men, women=women)
    assert pr.read_table(path, sheet="women")["a"][0] == 3
    with pytest.raises(pr.DataError, match="'men', 'women'.*sheet="):
        pr.read_table(path)
    with pytest.raises(pr.DataError, match="Did you mean 'women'"):
        pr.read_table(path, sheet="Women")


def test_number_cells_ignore_the_decimal_mark_of_text_cells(tmp_path):
    path = workbook(tmp_path, data=[["x", "flag"], [1.234, True], ["2,5", False], [1, True]])
    assert pr.read_table(path).to_dict("list") == {"x": [1.234, 2.5, 1], "flag": [True, False, True]}


def test_a_merged_label_is_repeated(tmp_path):
    path = workbook(tmp_path, merge="A2:A3", data=[["sex", "deaths"], ["F", 1], [None, 2], ["M", 5]])
    with pytest.warns(pr.DataWarning, match="merged down the rows, from row 2"):
        assert pr.read_table(path)["sex"].tolist() == ["F", "F", "M"]


def test_dates_that_excel_may_have_swapped(tmp_path):
    path = workbook(tmp_path, data=[["exit"], [datetime(2010, 3, 4)], ["31/12/2010"]])
    with pytest.warns(pr.DataWarning, match="swaps day and month"):
        assert pr.read_table(path)["exit"].dt.day.tolist() == [4, 31]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, "=A2*2"], "'A3' have no saved result"),
        ([1, 2, "#DIV/0!"], "'#DIV/0!' in 1 row"),
        (["0-4", datetime(2024, 5, 9), "15-19"], "cannot be read as dates: '0-4'"),
    ],
)
def test_spoilt_cells_are_refused(tmp_path, cells, message):
    with pytest.raises(pr.DataError, match=message):
        pr.read_table(workbook(tmp_path, data=[["x"], *([cell] for cell in cells)]))


def test_cells_of_an_old_workbook(tmp_path, monkeypatch):
    # No maintained library writes .xls, so the workbook is given as xlrd returns it.
    rows = [
        [xlrd.sheet.Cell(xlrd.XL_CELL_TEXT, name) for name in ("exit", "age", "died", "dose")],
        [
            xlrd.sheet.Cell(xlrd.XL_CELL_DATE, 40543.0),
            xlrd.sheet.Cell(xlrd.XL_CELL_NUMBER, 61.0),
            xlrd.sheet.Cell(xlrd.XL_CELL_BOOLEAN, 1),
            xlrd.sheet.Cell(xlrd.XL_CELL_ERROR, 0x2A),
        ],
    ]
    page = SimpleNamespace(name="data", nrows=2, visibility=0, merged_cells=[], get_rows=lambda: rows)
    page.row_values = lambda i: [cell.value for cell in rows[i]]
    book = SimpleNamespace(datemode=0, sheets=lambda: [page], sheet_names=lambda: ["data"])
    book.sheet_by_name = {"data": page}.get
    monkeypatch.setattr(xlrd, "open_workbook", lambda **_: book)
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    row = pr.read_table(tmp_path / "old.xls").iloc[0]
    assert row.tolist()[:3] == [datetime(2010, 12, 31), 61, True]
    assert np.isnan(row["dose"])


def test_parquet_types(tmp_path):
    columns = {
        "id": [2**53 + 1, None],
        "count": [3, None],
        "exit": [date(9999, 12, 31), date(1600, 1, 1)],
        "entry": ["31.12.2010", "03.04.2010"],
        "dose": [Decimal("1.5"), Decimal("-9")],
        "stage": pa.array(pd.Categorical(["low", "high"], categories=["low", "high"])),
    }
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    table = pr.read_table(tmp_path / "a.parquet")
    first = [str(2**53 + 1), 3, datetime(9999, 12, 31), datetime(2010, 12, 31), 1.5, "low"]
    assert table.iloc[0].tolist() == first
    assert table["stage"].cat.categories.tolist() == ["low", "high"]
    table = pr.read_table(tmp_path / "a.parquet", missing=[-9, 3, "9999-12-31", "high"])
    assert table.isna().sum().to_dict() == {"id": 1, "count": 2, "exit": 1, "entry": 0, "dose": 1, "stage": 1}


def test_a_named_index_is_a_column(tmp_path):
    path = written(tmp_path, "parquet", COHORT.set_index("id"))
    assert pr.read_table(path)["id"].tolist() == ["007", "008", "009"]
    path = written(tmp_path, "parquet", pd.DataFrame({"id": [1, 2], "x": [5, 6]}).set_index("id"))
    assert pr.read_table(path).to_dict("list") == {"id": [1, 2], "x": [5, 6]}


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def read(codes, labels, **options):
        path = written(
            tmp_path, request.param, pd.DataFrame({"x": codes}), variable_value_labels={"x": labels}
        )
        return pr.read_table(path, **options)["x"]

    return read


def test_value_labels_keep_the_order_of_their_codes(labelled):
    smoking = labelled([10, 1, None, 2], {10: "current", 1: "never", 2: "former", 5: "unused"})
    assert smoking.cat.categories.tolist() == ["never", "former", "current"]
    assert smoking.cat.codes.tolist() == [2, 0, -1, 1]


def test_labels_for_only_some_values(labelled):
    ages, labels = [50, 61, 99], {99: "unknown"}
    with pytest.warns(pr.DataWarning, match="only some values.*99 = unknown"):
        assert labelled(ages, labels).tolist() == ages
    for marker in (99, "unknown"):
        np.testing.assert_array_equal(labelled(ages, labels, missing={"x": [marker]}), [50, 61, np.nan])
    assert labelled(ages, labels, text="x").tolist() == ["50", "61", "unknown"]


def test_codes_with_one_label_stay_apart(labelled):
    with pytest.warns(pr.DataWarning, match="several codes labelled 'other'"):
        assert labelled([1, 2], {1: "other", 2: "other"}).tolist() == ["other (1)", "other (2)"]


@pytest.mark.parametrize("name", ["SEX", "SEX."])
@pytest.mark.parametrize("beside", ["cohort.sas7bcat", "formats.sas7bcat"])
def test_a_sas_catalog_gives_labels(tmp_path, monkeypatch, name, beside):
    path = written(tmp_path, "sas7bdat", pd.DataFrame({"x": [2.0, 1.0]}), variable_format={"x": "SEX"})
    # Only SAS writes catalogs. From a real one, pyreadstat 1.2.7 gives names without a point, 1.3.8 with one.
    (tmp_path / beside).touch()
    catalog = SimpleNamespace(value_labels={name: {1.0: "male", 2.0: "female"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalog))
    monkeypatch.setattr(_typed, "read_apart", _readstat.read_variables)
    assert pr.read_table(path)["x"].tolist() == ["female", "male"]


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252", "iso8859_15"])
def test_python_names_of_encodings(tmp_path, encoding):
    pd.DataFrame({"town": ["Köln"]}).to_stata(tmp_path / "a.dta", version=114, write_index=False)
    assert pr.read_table(tmp_path / "a.dta", encoding=encoding)["town"].tolist() == ["Köln"]


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_declared_text_stays_text(tmp_path, suffix):
    path = written(tmp_path, suffix, pd.DataFrame({"cause": ["2.1", "2.10"], "age": ["50", "61"]}))
    assert pr.read_table(path).to_dict("list") == {"cause": ["2.1", "2.10"], "age": ["50", "61"]}
    assert pr.read_table(path, numbers="age")["age"].tolist() == [50, 61]


@pytest.mark.parametrize("int96", [True, False])
@pytest.mark.parametrize("kind", [pa.timestamp("us"), pa.timestamp("s"), pa.date64(), pa.date32()], ids=str)
def test_parquet_dates_far_from_today(tmp_path, kind, int96):
    dates = [datetime(9999, 12, 31), datetime(1650, 1, 1)]
    table = pa.table({"exit": pa.array(dates).cast(kind)})
    parquet.write_table(
        table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=int96, store_schema=False
    )
    assert pr.read_table(tmp_path / "a.parquet")["exit"].tolist() == dates


def test_a_crash_of_the_parser_is_an_error(tmp_path, monkeypatch):
    path = written(tmp_path, "sav")
    (tmp_path / "pyreadstat.py").write_text("import os\nos._exit(139)\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(pr.DataError, match="as SPSS.*crashed.*damaged"):
        pr.read_table(path)


def test_a_transport_file_that_is_cut_short(tmp_path):
    path = written(tmp_path, "xpt")
    path.write_bytes(path.read_bytes()[:-90])
    with pytest.raises(pr.DataError, match="cut short"):
        pr.read_table(path)


def test_spss_missing_codes(tmp_path):
    path = written(tmp_path, "sav", pd.DataFrame({"x": [1, 9]}), missing_ranges={"x": [9]})
    assert pr.read_table(path)["x"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("suffix", "display", "number"),
    [
        ("dta", "%tdDD/NN/CCYY", 18627),
        ("dta", "%tc", 18627 * 86_400_000),
        ("xpt", "DDMMYYP10.", 18627),
        ("xpt", "WEEKDAY1.", 18627),
        ("xpt", "DTMONYY7.", 18627 * 86_400),
        ("xpt", "DATETIME20.", 18627 * 86_400),
        ("sav", "EDATE10", (date(2010, 12, 31) - date(1582, 10, 14)).days * 86_400),
    ],
)
def test_date_formats(tmp_path, suffix, display, number):
    path = written(tmp_path, suffix, pd.DataFrame({"x": [float(number)]}), variable_format={"x": display})
    assert pr.read_table(path)["x"].tolist() == [datetime(2010, 12, 31)]


def test_stata_months_and_single_precision(tmp_path):
    frame = pd.DataFrame({"month": pd.to_datetime(["1961-01-01"]), "years": np.float32([0.1])})
    frame.to_stata(tmp_path / "a.dta", convert_dates={"month": "tm"}, write_index=False)
    with pytest.warns(pr.DataWarning, match="'month' has the Stata format %tm"):
        table = pr.read_table(tmp_path / "a.dta")
    assert table["month"][0] == 12
    assert table["years"].dtype == np.float32
