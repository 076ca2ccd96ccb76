"""Whatever a file holds, read_table gives a table or a DataError; and what was written is read back."""

import csv
import io
import warnings
from datetime import date

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import poissonrate as pr

quick = settings(derandomize=True, database=None, max_examples=150, deadline=10_000)

CELLS = st.sampled_from(
    [
        *("", " ", "NA", ".", "null", "a", "A", "Total", "# note", '"', '"a,b"', "é", "TRUE", "sep=;"),
        *("1", "2", "3", "-9", "007", "1.5", "1,5", "1,234", "1.234", "1e999", "-Inf", "9" * 19, "9" * 400),
        *("2010-12-31", "03/04/2010", "31/12/10", "9999-12-31T23:59-05", "20101231", "0000-00-00"),
    ]
) | st.text(max_size=3)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "decimal": st.sampled_from(".,"),
        "dayfirst": st.booleans(),
        "latest_year": st.sampled_from([1000, 2020]),
        "header": st.integers(1, 2),
        "missing": st.lists(CELLS, max_size=2),
        "merge_labels": st.booleans(),
    },
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def check_table_or_error(path, content, **options):
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.DataWarning)
        try:
            table = pr.read_table(path, **options)
        except pr.DataError as error:
            assert path.name in str(error)
        else:
            assert type(table) is pd.DataFrame
            assert table.columns.is_unique


@quick
@given(
    st.sampled_from(
        [b"", b"a,b\n", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"]
    ),
    st.binary(max_size=200),
)
def test_any_bytes(folder, start, rest):
    check_table_or_error(folder / "a.csv", start + rest)


@quick
@given(st.lists(st.lists(CELLS, max_size=4), max_size=6), st.sampled_from(",;\t"), OPTIONS)
def test_any_ragged_cells(folder, rows, separator, options):
    text = "\n".join(separator.join(row) for row in rows)
    check_table_or_error(folder / "a.csv", text.encode(), **options)


@quick
@given(st.lists(st.tuples(CELLS, CELLS), max_size=5), OPTIONS)
def test_any_cells_under_a_header(folder, rows, options):
    text = "\n".join(["x\ty", *map("\t".join, rows)])
    check_table_or_error(folder / "a.tsv", text.encode(), **options)


@pytest.fixture(scope="module")
def sound_files(folder):
    frame = pd.DataFrame({"x": [1, 2], "y": [0.5, None], "sex": ["F", "M"], "exit": [date(2010, 1, 2)] * 2})
    frame.to_excel(folder / "sound.xlsx")
    frame.to_parquet(folder / "sound.parquet")
    pyreadstat.write_xport(frame, str(folder / "sound.xpt"))
    for suffix, write in (("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav)):
        write(frame, str(folder / f"sound.{suffix}"), variable_value_labels={"x": {1: "no", 2: "yes"}})
    return {path.suffix: path.read_bytes() for path in folder.glob("sound.*")}


def damage(content, per_mille, patch):
    """Overwrite some bytes, or with an empty patch cut the file short."""
    at = per_mille * len(content) // 1000
    return content[:at] + patch + (content[at + len(patch) :] if patch else b"")


@quick
@given(st.sampled_from([".xlsx", ".parquet"]), st.integers(0, 999), st.binary(max_size=4))
def test_damaged_files(folder, sound_files, suffix, per_mille, patch):
    check_table_or_error(folder / f"damaged{suffix}", damage(sound_files[suffix], per_mille, patch))


@settings(quick, max_examples=10, deadline=None)  # Each starts a process.
@given(st.sampled_from([".sav", ".dta", ".xpt"]), st.integers(0, 999), st.binary(max_size=4))
def test_damaged_statistical_files(folder, sound_files, suffix, per_mille, patch):
    check_table_or_error(folder / f"damaged{suffix}", damage(sound_files[suffix], per_mille, patch))


@pytest.mark.parametrize("unit", ['"', '" ', ",", " ", "1", "1 ", "1,", "\n", "a\n", "# a\n"])
def test_long_repeats_do_not_hang(folder, unit):
    check_table_or_error(folder / "a.csv", ("x;y\n1;" + unit * 20_000 + "z").encode())


@quick
@given(
    st.lists(
        st.tuples(
            st.integers(-(10**6), 10**6),
            st.floats(allow_nan=False, allow_infinity=False),
            st.dates(min_value=date(1000, 1, 1)),
            st.sampled_from(["a", "b, c", "d;e", 'f "g"', "Århus"]),
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_is_written_is_read_back(folder, rows, marks, encoding):
    separator, decimal = marks
    text = io.StringIO()
    written = [(n, repr(x).replace(".", decimal), f"{day:%d/%m/%Y}", label) for n, x, day, label in rows]
    csv.writer(text, delimiter=separator).writerows([("n", "x", "day", "label"), *written])
    (folder / "a.csv").write_bytes(text.getvalue().encode(encoding))
    table = pr.read_table(folder / "a.csv", decimal=decimal, dayfirst=True)
    assert [(n, x, day.date(), label) for n, x, day, label in table.itertuples(index=False)] == rows
