"""Text files as people save them."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import poissonrate as pr

CLEAN = (
    "id,town,exit,years,died\n1,Århus,2010-12-31,1234.5,1\n2,Malmö,2011-04-03,0.25,0\n3,Århus,2009-01-02,,1\n"
)
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "town": ["Århus", "Malmö", "Århus"],
        "exit": np.array(["2010-12-31", "2011-04-03", "2009-01-02"], dtype="datetime64[us]"),
        "years": [1234.5, 0.25, np.nan],
        "died": [1, 0, 1],
    }
)


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"data/a.csv": CLEAN, "__MACOSX/data/._a.csv": "x"}),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thin spaces": CLEAN.replace("1234", "1\u202f234"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "spaces round quotes": CLEAN.replace("Malmö", ' "Malmö" '),
    "decomposed accent": CLEAN.replace("Å", "A\u030a", 1),
    "dates": CLEAN.replace("2010-12-31", "31/12/2010").replace("2011-04-03", "3/4/2011"),
    **{f"missing {marker}": CLEAN.replace(",,", f",{marker},") for marker in ("NA", ".", "n/a", "NULL")},
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_same_table(read, form):
    assert_frame_equal(read(SAME[form]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Table 1, deaths\n\n" + CLEAN, r"1 line \(1: 'Table 1, deaths'\).*header=3"),
        ("Cohort,,,,\nExported:,2020-01-01,,,\n" + CLEAN, "2 lines.*header=3"),
        ("# a, b, c, d, e, f\n" + CLEAN, "header=2"),
        (CLEAN + "Source: the register,,,,\n", "'Source: the register'.*as notes"),
        (CLEAN + "\nProvisional\n", "as notes"),
        (CLEAN.replace("\n2,", "\n# moved, twice\n2,"), "as notes"),
        (CLEAN + "Total,,,1234.75,2\n\n* rounded\n", "as the total|as notes"),
        (CLEAN.replace("\n2,", "\nid,town,exit,years,died\n2,"), "names are repeated"),
        pytest.param(zipped({"a.csv": CLEAN, "README.txt": "x"}), "left out 'README.txt'", id="zip"),
        (CLEAN.encode("cp1252"), "Windows-1252, so line 2 has '1,Århus.*encoding="),
    ],
)
def test_what_is_left_out_or_assumed_is_said(read, content, message):
    with pytest.warns(pr.DataWarning, match=message):
        assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ('x,y\n"1,234",2.5\n12,1\n', r"'1,234' in 1 row \(2\).*decimal=", {"decimal": "."}, [1234, 12]),
        ("x;y\n1,234;1\n12;1\n", "decimal=", {"decimal": ","}, [1.234, 12]),
        ("x;y\n1.234;2,5\n12;1\n", "decimal=", {"decimal": ","}, [1234, 12]),
        ("x,y\n1,1\n2,1\n?,1\n", r"'\?' in 1 row \(4\).*missing=", {"missing": "?"}, [1, 2, None]),
        ("x,y\n1,1\n2,1\n3+,1\n", r"text=\['x'\]", {"text": "x"}, ["1", "2", "3+"]),
        ("x,y\nm,1\nM,1\nM,1\n", "'m', 'M'.*merge_labels=", {"merge_labels": True}, ["M", "M", "M"]),
        ("x,y\na b,1\na  b,1\n", "case or spaces.*text=", {"text": ["x"]}, ["a b", "a  b"]),
        ("x,y\n03/04/2010,1\n", "dayfirst=", {"dayfirst": True}, [pd.Timestamp("2010-04-03")]),
        ("x,y\n31/12/49,1\n", "latest_year=", {"latest_year": 2020}, [pd.Timestamp("1949-12-31")]),
        ("x,y\n20101231,1\n", r"dates=\['x'\]", {"dates": ["x"]}, [pd.Timestamp("2010-12-31")]),
        ("x,2010\n5,1\n", "header=1", {"header": 1}, [5]),
        ("x;y,z\na;b,c\n", "separator=", {"separator": ";"}, ["a"]),
        ("x,y\nМосква,1\n".encode("cp1251"), "line 2.*encoding=", {"encoding": "cp1251"}, ["Москва"]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, message, options, values):
    with pytest.raises(pr.DataError, match=message):
        read(content)
    assert [None if pd.isna(value) else value for value in read(content, **options)["x"]] == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", r"more values on 1 line \(3: '3, 4, 5'\)"),
        ("a,b\n1,2,5\n3,4,5\n", "more values on 2 lines"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", r"fewer values on 1 line \(3"),
        ("a,b,c\n1,2,3\n4", r"fewer values on 1 line \(3"),
        ('a,b\n1,"x\n2,y\n', "line 2.*not closed"),
        ("a;b\n1.5;1\n2.5;1\n3,5;1\n", "decimal mark '.', which does not fit '3,5'"),
        ("a,b\nyears,kg\n1,2\n3,4\n", "(?s)'a' holds.*heading.*'b' holds"),
        ("a,b\n2010-01-01,1\n2010-01-02,1\nalive,1\n", r"'alive' in 1 row \(4\)"),
        ("1,2\n3,4\n", "add a line of names"),
        (" \n,,\n", "empty"),
        ("<html><table>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\x1f\x8b\x08", "damaged"),
        pytest.param(zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "'a.csv', 'b.csv'. Unpack", id="zip"),
        pytest.param(zipped({"mimetype": "", "content.xml": ""}), "OpenDocument", id="ods"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(pr.DataError, match=message):
        read(content)


def test_three_decimals_need_no_option_where_the_file_uses_that_mark(read):
    assert read("x,y\n1.234,1\n")["x"].tolist() == [1.234]
    assert read("x;y\n1,234;0,5\n")["x"].tolist() == [1.234]


@pytest.mark.parametrize(
    ("content", "decimal"),
    [
        ("month;py\n01.2020;12.345\n02.2020;987\n10.2020;11.870\n", ","),
        ("icd9;py\n410.1;12.345\n162.9;987\n174.9;11.870\n", ","),
        ('drugs,py\n"1,2","12,345"\n1,987\n"2,3","11,870"\n', "."),
    ],
)
def test_codes_do_not_vouch_for_the_decimal_mark(read, content, decimal):
    with pytest.raises(pr.DataError, match="'py'.*decimal="):
        read(content)
    assert read(content, decimal=decimal, text=content[: content.index("py") - 1])["py"].tolist() == [
        12345,
        987,
        11870,
    ]


@pytest.mark.parametrize(
    "content",
    ["code\tpy\n410.1\t12.345\n", "drugs;py\n1,2;12,345\n1;987\n", "g,py\na,12.345\nb,987\nc,11.870\n"],
)
def test_decimals_that_may_be_thousands_are_said(read, content):
    with pytest.warns(pr.DataWarning, match="'py'.*read as decimals"):
        assert read(content)["py"][0] == 12.345


def test_codes_that_are_equal_as_numbers(read):
    content = "icd9,n\n250.0,1\n250.00,2\n"
    with pytest.warns(pr.DataWarning, match="'250.0', '250.00'.*equal as numbers"):
        read(content)
    assert read(content, text="icd9")["icd9"].tolist() == ["250.0", "250.00"]
    assert read(content, numbers="icd9")["icd9"].tolist() == [250, 250]


@pytest.mark.parametrize("form", ["{}%", "{} %", "${}", "€ {}", "{} kg", "{}mg/dl", "{} years", "{}*", "~{}"])
def test_numbers_with_a_unit(read, form):
    def column(size):
        return "x,y\n" + "".join(f"{form.format(i + 0.5)},1\n" for i in range(size))

    with pytest.warns(pr.DataWarning, match="without the unit"):
        assert read(column(30))["x"].sum() == 450
    with pytest.warns(pr.DataWarning, match="kept as labels.*numbers="):
        assert read(column(3))["x"][0] == form.format(0.5)
    assert read(column(3), numbers="x")["x"].tolist() == [0.5, 1.5, 2.5]
    assert read(column(30), text="x")["x"][0] == form.format(0.5)


@pytest.mark.parametrize("values", [["<1", "<2", "<5"], ["5 mg", "7 mg", "1 g", "2 g"]])
def test_signs_and_units_that_change_the_number_are_not_dropped(read, values):
    content = "\n".join(["x", *values])
    with pytest.warns(pr.DataWarning, match="Correct them"):
        assert read(content)["x"].tolist() == values
    with pytest.raises(pr.DataError, match="but also"):
        read(content, numbers="x")


@pytest.mark.parametrize(
    "labels",
    [
        ["<50", "50+"],
        ["50-", "55-"],
        ["1987 Jan", "1988 Jan"],
        ["<50", "50-59", "60+"],
        ["1a", "2a", "3b"],
        ["1st", "4th", "5th"],
        ["1 Male", "2 Female"],
    ],
)
def test_labels_that_start_with_a_number(read, labels):
    assert read("\n".join(["x", *labels]))["x"].tolist() == labels


def test_unquoted_row_names_are_said(read):
    with pytest.warns(pr.DataWarning, match="taken for row names"):
        assert read("sex time\n1 F 0.5\n2 M 2.5\n")["time"].tolist() == [0.5, 2.5]


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_a_small_file_that_unpacks_to_a_huge_one(read, monkeypatch, pack):
    monkeypatch.setenv("POISSONRATE_MEMORY_GIB", "0.001")
    with pytest.raises(pr.DataError, match="would need about"):
        read(pack(b"1,2\n" * 10**6))


def test_numbers_are_read_to_the_last_bit(read):
    values = np.random.default_rng(1).lognormal(0, 20, 200)
    assert read("x\n" + "\n".join(map(repr, values.tolist())))["x"].tolist() == values.tolist()


def test_identifiers_stay_distinct(read):
    big = 2**53
    table = read(f"padded,long,gaps,longer\n007,{big},{big + 1},{10**20}\n7,{big + 1},,{10**20 + 1}\n")
    assert table["padded"].tolist() == ["007", "7"]
    assert table["long"].tolist() == [big, big + 1]
    assert table["gaps"][0] == str(big + 1)
    assert table["longer"].tolist() == [str(10**20), str(10**20 + 1)]


def test_booleans_and_infinite_limits(read):
    table = read("a,b,sex,age_to\nTRUE,true,F,85\nFALSE,,F,Inf\n")
    assert [str(dtype) for dtype in table.dtypes[["a", "b"]]] == ["bool", "boolean"]
    assert table.iloc[0].tolist() == [True, True, "F", 85]
    assert table["age_to"][1] == np.inf


def test_missing_markers(read):
    content = "country,dose,weight\nNA,-9.0,-9\nNone,2.5,70\n"
    assert read(content, missing=[-9]).isna().to_numpy().tolist() == [[True] * 3, [False] * 3]
    table = read(content, missing={"country": [], "dose": [-9]})
    assert table["country"].tolist() == ["NA", "None"]
    assert table.iloc[0].isna().tolist() == [False, True, False]


def test_a_label_that_may_mean_missing_is_kept_and_said(read):
    with pytest.warns(pr.DataWarning, match="'null' in 1 row.*kept as a label"):
        assert read("gene,y\nnull,1\npresent,0\n")["gene"].tolist() == ["null", "present"]


def test_repeated_and_absent_names(read):
    with pytest.warns(pr.DataWarning, match="same name.*'a_3'"):
        assert read("a,a,a_2\n1,2,3\n").iloc[0].to_dict() == {"a": 1, "a_3": 2, "a_2": 3}
    with pytest.warns(pr.DataWarning, match="Column 2 has values but no name"):
        assert list(read("a,,b\n1,2,3\n")) == ["a", "column_2", "b"]
    assert read('"","a","b"\n"x","u","v"\n').iloc[0].to_dict() == {"column_1": "x", "a": "u", "b": "v"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sex,deaths\nTotal,7\nF,3\nM,4\n", "'Total' in 1 row.*count twice"),
        ("sex,deaths\nF,3\nM,4\n,7\n", "may be a total"),
        ('a,b\n1,"x\n2,y\n3,z"\n4,u\n5,v\n', "line 2.*swallowed"),
    ],
)
def test_doubtful_rows_are_kept_and_said(read, content, message):
    with pytest.warns(pr.DataWarning, match=message):
        assert len(read(content)) == 3


def test_a_record_of_missing_values_is_not_the_header(read):
    assert list(read(",y,z\nNA,,NA\nNA,NA,NA\n1,a,2\n2,b,3\n")) == ["column_1", "y", "z"]


def test_records_that_resemble_totals_or_notes_are_kept(read):
    assert len(read("surgery,age\npartial,50\nnone,61\ntotal,55\n")) == 3
    assert len(read("id,age\nP1,50\nP2,61\nP3,\n")) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": ["twon"]}, "Did you mean 'town'"),
        ({"missing": {"yeras": [1]}}, "Did you mean 'years'"),
        ({"text": "id", "dates": "id"}, "both"),
        ({"encoding": "hex"}, "encoding must be"),
        ({"encoding": "ascii"}, "Line 2 is not valid ascii"),
        ({"separator": ", "}, "one character"),
        ({"decimal": ";"}, "decimal must be"),
        ({"decimal": ","}, "does not fit '1234.5'"),
        ({"dayfirst": "no"}, "True or False"),
        ({"header": 0}, "counted from 1"),
        ({"header": 9}, "no row starts"),
        ({"latest_year": 20}, "four-digit"),
        ({"sheet": "Data"}, "does not apply"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(pr.DataError, match=message):
        read(CLEAN, **options)


def test_only_a_file_is_read(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", "a\0b"):
        with pytest.raises(pr.DataError, match="There is no file"):
            pr.read_table(path)
    with pytest.raises(pr.DataError, match="name of a file"):
        pr.read_table(io.StringIO(CLEAN))


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("1 year old;61 years old", [1, 61]),
        ("25.1 kg/m^2;27 kg/m^2", [25.1, 27]),
        ("25.1°;-3°", [25.1, -3]),
        ("kr. 250;kr. 30", [250, 30]),
        ("-$5;$7", [-5, 7]),
        ("1 250 €;12\xa0120\xa0€", [1250, 12120]),
        ("5 per 1000;6.5 per 1000", [5, 6.5]),
        ("'12.5;'14", [12.5, 14]),
        ("5.1 ± 0.2;6.3 ± 0.4", None),
        ("1.5-;2.25-", None),
        ("ca. 50;ca. 60", None),
        ("5 x10^9/L;6 x10^9/L", None),
    ],
)
def test_more_signs_and_units(read, written, values):
    content = "id\tx\n" + "".join(f"{i}\t{cell}\n" for i, cell in enumerate(written.split(";")))
    with pytest.warns(pr.DataWarning, match="sign or unit.*" + ("numbers=" if values else "Correct them")):
        assert read(content)["x"].tolist() == written.split(";")
    if values:
        assert read(content, numbers="x")["x"].tolist() == values


@pytest.mark.parametrize(
    "written", ["40-;50-", "1 or more;2 or more", "1/2;3/4", "2x2;3x3", "10 Oak St;12 Oak St"]
)
def test_labels_that_start_with_a_number_are_left_in_peace(read_and_listen, written):
    table, said = read_and_listen("id\tx\n1\t{}\n2\t{}\n".format(*written.split(";")))
    assert (table["x"].tolist(), said) == (written.split(";"), "")
