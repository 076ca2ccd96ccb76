"""Made-up figures in the layouts of CDC WONDER, the Human Mortality Database and Eurostat."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

WONDER = """\
"Notes"\t"State"\t"State Code"\t"Age Groups"\t"Age Groups Code"\tDeaths\tPopulation\tCrude Rate
\t"Alabama"\t"01"\t"< 1 year"\t"1"\t30\t60000\t50.0
\t"Alabama"\t"01"\t"1-4 years"\t"1-4"\t12\t240000\tUnreliable
\t"Alabama"\t"01"\t"Not Stated"\t"NS"\tSuppressed\tNot Applicable\tNot Applicable
"Total"\t"Alabama"\t"01"\t\t\t45\t300000\t15.0
\t"Alaska"\t"02"\t"< 1 year"\t"1"\t11\t10000\t110.0 (Unreliable)
"Total"\t"Alaska"\t"02"\t\t\t11\t10000\tUnreliable
"Total"\t\t\t\t\t56\t310000\t18.1
"""
FOOTER = """\
"---"
"Dataset: Deaths, 1999-2020"
"Query Parameters:"
"Group By: State; Ten-Year Age Groups"
"Show Zero Values: False"
"---"
Caveats:
"1. Some figures, in the years"
"2019"
"""


def resaved(text, separator):
    """As a spreadsheet saves it: few quotes, and every row of full width."""
    rows = [row + [""] * (8 - len(row)) for row in csv.reader(io.StringIO(text), delimiter="\t")]
    if separator:
        csv.writer(saved := io.StringIO(), delimiter=separator).writerows(rows)
        return saved.getvalue()
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        WONDER + FOOTER,
        (WONDER + FOOTER + '"Ages "Not Stated" are counted."').replace("\n", "\r\n"),
        (WONDER + FOOTER).replace("\t", ","),
        *(resaved(WONDER + FOOTER, separator) for separator in ("\t", ",", None)),
    ],
    ids=["tabs", "stray quotes", "commas", "saved with tabs", "saved with commas", "workbook"],
)
def test_wonder(read_and_listen, content):
    table, said = read_and_listen(content)
    assert table["State Code"].tolist() == ["01", "01", "01", "02"]
    assert table["Age Groups Code"].tolist() == ["1", "1-4", "NS", "1"]
    assert_array_equal(table["Deaths"], [30, 12, np.nan, 11])
    assert_array_equal(table["Population"], [60000, 240000, np.nan, 10000])
    assert_array_equal(table["Crude Rate"], [50, np.nan, np.nan, 110])
    for part in ("3 rows (5, 7, 8) marked 'Total'", "'Suppressed' in 1 row (4) of 'Deaths'", "notes", "(6)"):
        assert part in said


def test_wonder_without_its_column_of_notes(read_and_listen):
    content = "".join(line.partition("\t")[2] + "\n" for line in WONDER.splitlines()[:4])
    assert_array_equal(read_and_listen(content)[0]["Deaths"], [30, 12, np.nan])


def test_wonder_says_when_the_query_hid_rows(read_and_listen):
    assert "rows with few or no events are absent" in read_and_listen(WONDER + FOOTER)[1]
    message = '"2. Rows with suppressed Deaths are hidden."'
    assert "are absent" in read_and_listen(WONDER + FOOTER.replace("False", "True") + message)[1]
    assert "absent" not in read_and_listen(WONDER + FOOTER.replace("False", "True"))[1]


@pytest.mark.parametrize("copies", [1, 3000])
def test_wonder_codes_and_percentages(read_and_listen, copies):
    names = "Notes\tAge\tAge Code\tCause\tCause Code\tDeaths\t% of Total Deaths\n"
    rows = "\t1 year\t1\tOne\t250.1\t30\t75.0%\n\tNot Stated\tNS\tOther\t410\t10\t25.0%\n"
    table = read_and_listen(names + rows * copies + FOOTER)[0].tail(2)
    assert_array_equal(table["Age Code"], [1, np.nan])
    assert table["Cause Code"].tolist() == ["250.1", "410"]
    assert table["% of Total Deaths"].tolist() == [75, 25]


def hmd(*rows):
    title = "Utopia, Deaths (period 1x1), \tLast modified: 03 Feb 2025;  Methods Protocol: v6 (2017)\n\n"
    rows = ["Year Age Female Male Total", *rows]
    return title + "".join("".join(f"{cell:>14}" for cell in row.split()) + "\n" for row in rows)


@pytest.mark.parametrize("options", [{}, {"separator": " "}, {"header": 3}])
def test_hmd_open_age(read_and_listen, options):
    content = hmd("2022 108 1.250 2.150 3.400", "2022 109 . . .", "2022 110+ 1.330 2.000 3.330")
    table, said = read_and_listen(content, **options)
    assert table["Age"].tolist() == [108, 109, 110]
    assert_array_equal(table["Female"], [1.25, np.nan, 1.33])
    assert "'110+', read as the lower limit: 110" in said
    assert read_and_listen(content, text="Age", **options)[0]["Age"].tolist() == ["108", "109", "110+"]


def test_hmd_bands(read_and_listen):
    content = hmd("1950-1954 0 7 2 9", "1950-1954 1-4 3 2 5", "1955-1959 5-9 1 1 2")
    assert read_and_listen(content)[0][["Year", "Age"]].to_numpy().tolist() == [
        [1950, 0],
        [1950, 1],
        [1955, 5],
    ]
    assert read_and_listen(content, separator=" ")[0]["Age"].tolist() == ["0", "1-4", "5-9"]


def test_hmd_life_expectancy(read_and_listen):
    content = hmd("1950-1954 70.1 66.2 68.3", "1955-1959 71.1 67.2 69.3").replace("Age", "")
    assert read_and_listen(content)[0]["Year"].tolist() == [1950, 1955]


def test_hmd_change_of_territory(read_and_listen):
    content = hmd("1958 0 7 2 9", "1959- 0 8 2 10", "1959+ 0 9 4 13")
    table, said = read_and_listen(content)
    assert table[["Year", "Total"]].to_numpy().tolist() == [[1958, 9], [1959, 13]]
    assert "Left out 1 row (5)" in said
    assert len(read_and_listen(content, text="Year")[0]) == 3


EUROSTAT = "unit,sex,geo\\time\t2020 \t2019 \nNR,F,AT\t1.125 \t13 bp\nNR,F,NA\t: \t: c\nNR,M,AT\t17 \t15 \n"


@pytest.mark.parametrize(
    "content", [EUROSTAT, gzip.compress(EUROSTAT.replace("time", "TIME_PERIOD").encode())], ids=["old", "new"]
)
def test_eurostat(read_and_listen, content):
    table, said = read_and_listen(content)
    assert list(table) == ["unit", "sex", "geo", "2020", "2019", "2019_flag"]
    assert table["geo"].tolist() == ["AT", "NA", "AT"]
    assert_array_equal(table[["2020", "2019"]], [[1.125, 13], [np.nan, np.nan], [17, 15]])
    assert table["2019_flag"].fillna("").tolist() == ["bp", "c", ""]
    assert "not available, for 2 values" in said and "flags 2 values" in said


def test_eurostat_saved_with_semicolons(read_and_listen):
    table = read_and_listen("sex,geo\\time;2020\nF,AT;1,5 p\nM,AT;:\n")[0]
    assert_array_equal(table["2020"], [1.5, np.nan])


def test_eurostat_sums(read_and_listen):
    rows = [
        f"{sex},{geo}\t{n} \n" for geo in ("AT", "EU27_2020") for sex, n in (("F", 3), ("M", 4), ("T", 7))
    ]
    said = read_and_listen("sex,geo\\time\t2020 \n" + "".join(rows))[1]
    assert "'sex' has 'T'" in said and "'geo' has 'EU27_2020'" in said


def test_eurostat_with_a_given_header_is_as_written(read):
    assert list(read("sex,geo\\time\t2020 \nF,AT\t3 \n", header=1)) == ["sex,geo\\time", "2020"]


def test_eurostat_csv(read):
    names = "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    table = read(names + "ESTAT:DEMO(1.0),14/03/24 23:00:00,AT,2020,12,p\n")
    assert table.iloc[0].tolist()[1:] == ["14/03/24 23:00:00", "AT", 2020, 12, "p"]


@pytest.mark.parametrize("years", [1, 400])
@pytest.mark.parametrize("opening", ["DATAFLOW,LAST UPDATE", "STRUCTURE,STRUCTURE_ID"])
@pytest.mark.parametrize("union", ["EU27_2020", "EU27_2020:European Union", "European Union - 27 countries"])
def test_eurostat_csv_with_gaps_and_labels(read_and_listen, opening, union, years):
    rows = [("1 year", "NA", "1.125,"), ("2 years", "AT", ":,c"), ("3 years", union, ",")]
    content = f"{opening},age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n" + "".join(
        f"a,b,{age},{geo},{1700 + year},{value}\n" for year in range(years) for age, geo, value in rows
    )
    table, said = read_and_listen(content)
    assert table[["age", "geo"]].to_numpy().tolist() == [list(row[:2]) for row in rows] * years
    assert_array_equal(table["OBS_VALUE"], [1.125, np.nan, np.nan] * years)
    assert f"not available, for {years} value" in said and f"'geo' has '{union}'" in said
    assert len(said.splitlines()) == 2
    assert read_and_listen(content, missing=":", text="geo")[1] == ""


def test_hmd_lexis_triangles_at_full_length(read_and_listen):
    rows = [
        f"{year} {age} {year - age - older} {age}.25" if age < 110 else f"{year} 110+ . 0.00"
        for year in range(1950, 1960)
        for age in range(111)
        for older in range(1 + (age < 110))
    ]
    content = "Utopia,  Deaths (Lexis triangle)\tLast modified: 26 Sep 2018;  Methods Protocol: v6 (2017)\n\n"
    content += "".join(" " + row.replace(" ", "   ") + "\n" for row in ["Year Age Cohort Total", *rows])
    table = read_and_listen(content)[0]
    assert_array_equal(table.tail(2), [[1959, 109, 1849, 109.25], [1959, 110, np.nan, 0]])
    assert len(table) == 2210
