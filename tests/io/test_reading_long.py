"""Long text files, whose middle pandas parses, give what short ones give."""

import random
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr
from poissonrate.io.reading import _parsing, _records, _scanning

KINDS = {
    "count": lambda r, i: str(r.randrange(50)),
    "gaps": lambda r, i: r.choice(["", "NA", "3", "14", "15"]),
    "float": lambda r, i: repr(r.gauss(0, 1)),
    "comma": lambda r, i: f"{r.random():.2f}".replace(".", ","),
    "three": lambda r, i: f"{r.uniform(1, 99):.3f}",
    "label": lambda r, i: r.choice(["a", "b ", "Århus", '"c, d"', '"e ""f"""', ""]),
    "word": lambda r, i: r.choice(["a", "other"]),
    "id": lambda r, i: f"P{i:04}",
    "hash": lambda r, i: f"{r.getrandbits(48):012x}",
    "personal": lambda r, i: f"{r.randrange(10**6):06}-{i:04}",
    "padded": lambda r, i: f"{i:05}",
    "date": lambda r, i: r.choice([f"19{r.randrange(10, 99)}-03-{r.randrange(10, 28)}"] * 5 + [""]),
    "time": lambda r, i: f"2010-01-02 0{r.randrange(10)}:30:00",
    "spelled": lambda r, i: f"{r.randrange(13, 28)}/03/2010",
    "flag": lambda r, i: r.choice(["TRUE", "FALSE"]),
}
ODD_CELLS = [
    *("", " ", "NA", " NA ", "null", ".", "-9", "007", "+5", "1.000", "1.5", '"1,234"', "Inf", "1e999"),
    *("2010", "2010-12", "20101231", "today", "2010-02-30", "9999-12-31", "2010-12-31T10:00Z", "12%", "true"),
    *("p0001", "A", "a b", "#N/A", "# note", "Total", '"', "5'10\"", '"a"b', '"two\nlines"', "é", "\xa01"),
    *("9" * 19, "\r", "-9.0", "0x10", "NAN", "1e-30", "0.000000000000000012", '"007"', " 007", "N/A"),
]
OPTIONS = [{}] * 6 + [{"missing": [-9, "a"]}, {"text": "c0"}, {"decimal": ","}, {"missing": {"c1": []}}]


def made_up(seed):
    r = random.Random(seed)
    separator, kinds = r.choice(",,,;\t "), r.choices(list(KINDS), k=r.randrange(2, 5))
    names = [f"c{i}" for i in range(len(kinds))]
    rows = [[KINDS[kind](r, i) for kind in kinds] for i in range(60)]
    for _ in range(r.choice([0, 1, 1, 1])):
        r.choice(rows)[r.randrange(len(kinds))] = r.choice(ODD_CELLS)
    empty = [""] * len(kinds)
    odd_rows = [[], empty, [" "] * len(kinds), names, ["# c", *empty[1:]], rows[0][1:], [*rows[0], "1"]]
    for _ in range(r.choice([0, 0, 1])):
        rows.insert(r.randrange(60), r.choice(odd_rows))
    top = r.choice([[], [], [["Title"]], [["Title", *empty[1:]], []]])
    end = r.choice([[], [], [["Source: us"]], [empty] * 40, [["Total", *rows[0][1:]]]])
    newline = r.choice(["\n", "\r\n"])
    quoted = [
        [f'"{c}"' if separator in c.strip('"') == c or separator == " " > c else c for c in row]
        for row in rows
    ]
    text = newline.join(map(separator.join, [*top, names, *quoted, *end])) + r.choice([newline, ""])
    return text, {"separator": separator} | r.choice(OPTIONS)


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = pr.read_table(path, **options)
        except pr.DataError as error:
            return str(error)
    # In a long file, this warning goes by the first rows alone.
    said = [str(warning.message) for warning in caught if "read as decimals" not in str(warning.message)]
    return table.to_csv(), str(table.dtypes), said


def test_a_parsed_middle_changes_nothing(tmp_path, monkeypatch, seeds=range(150)):
    path, taken, parse = tmp_path / "a.csv", set(), _records.parse
    monkeypatch.setattr(_records, "parse", lambda *args: taken.add(seed) or parse(*args))
    for seed in seeds:
        text, options = made_up(seed)
        path.write_bytes(text.encode())
        general = outcome(path, options)
        with monkeypatch.context() as patch:
            for name, size in {"BLOCK_BYTES": 150, "END_BYTES": 60, "END_LINES": 12}.items():
                patch.setattr(_scanning, name, size)
            patch.setattr(_records, "PART_BLOCKS", 8)
            assert outcome(path, options) == general, seed
    assert len(taken) > len(seeds) / 2


@pytest.fixture(scope="module")
def register():
    rng, size = np.random.default_rng(1), 20_000
    born = np.datetime64("1930-01-01", "us") + rng.integers(0, 20_000, size).astype("timedelta64[D]")
    columns = {"id": np.arange(size), "born": born, "sex": rng.choice(["F", "M"], size).tolist()}
    return pd.DataFrame(columns | {"years": rng.lognormal(0, 3, size)})


@pytest.mark.parametrize(
    "written", [{}, {"sep": ";", "decimal": ","}, {"quoting": 2, "lineterminator": "\r\n"}]
)
def test_only_the_ends_of_a_long_file_are_cut_into_cells(tmp_path, monkeypatch, register, written):
    (tmp_path / "a.csv").write_bytes(
        f"\ufeffCohort\n{register.to_csv(index=False, **written)}Source: us".encode()
    )
    monkeypatch.delattr(_records.Grid, "records")
    with pytest.warns(pr.DataWarning, match=r"\(1: 'Cohort'\)|\(20003: 'Source: us'\)"):
        pd.testing.assert_frame_equal(pr.read_table(tmp_path / "a.csv"), register, check_exact=True)


def test_a_closing_total(tmp_path, register):
    (tmp_path / "a.csv").write_text(register.to_csv(index=False) + f"Total,,,{register['years'].sum():.1f}")
    with pytest.warns(pr.DataWarning, match=r"\(20002: 'Total.*as the total"):
        pd.testing.assert_frame_equal(pr.read_table(tmp_path / "a.csv"), register, check_exact=True)


def test_a_fault_in_the_middle_is_named_by_its_line(tmp_path, register):
    (tmp_path / "a.csv").write_text(register.to_csv(index=False).replace("\n9000,", "\n\n?,"))
    with pytest.raises(pr.DataError, match=r"'id' holds mostly numbers, but also '\?' in 1 row \(9003\)"):
        pr.read_table(tmp_path / "a.csv")


@pytest.mark.parametrize("row", [1000, 65_536])
def test_a_long_row_does_not_make_up_for_a_short_one(tmp_path, row):
    lines = ["1,2,3,4,5,6,7,8\n"] * (row + 2000)
    lines[row - 1 : row + 1] = ["1,2,3,4,5,6,7\n", "1,2,3,4,5,6,7,8,9\n"]
    (tmp_path / "a.csv").write_text("a,b,c,d,e,f,g,h\n" + "".join(lines))
    with pytest.raises(pr.DataError, match=rf"more values on 1 line \({row + 2}"):
        pr.read_table(tmp_path / "a.csv")


@pytest.mark.parametrize("digits", [".4f", ".14g", ".17g", ".3e", ".25f"])
def test_numbers_are_exact_without_pyarrow(tmp_path, monkeypatch, digits):
    monkeypatch.setattr(_parsing, "_numbers_by_pyarrow", lambda *args: {})
    written = [format(value, digits) for value in np.random.default_rng(1).lognormal(-4, 6, 5000)]
    (tmp_path / "a.csv").write_text("\n".join(["x", *written]))
    assert pr.read_table(tmp_path / "a.csv")["x"].tolist() == list(map(float, written))


def test_names_far_down_the_file(tmp_path):
    (tmp_path / "a.csv").write_text("setting,1\n" * 1000 + "a,b\n" + "1,2\n" * 5000)
    assert pr.read_table(tmp_path / "a.csv", header=1001).sum().to_dict() == {"a": 5000, "b": 10_000}


def test_an_impossible_first_date_does_not_swap_day_and_month(tmp_path):
    (tmp_path / "a.csv").write_text("day,n\n2010-13-01,1\n" + "2010-03-01,1\n" * 5000)
    with pytest.raises(pr.DataError, match="do not exist: '2010-13-01'"):
        pr.read_table(tmp_path / "a.csv")


def test_threads_neither_lose_warnings_nor_leave_them_silenced(tmp_path, register):
    (tmp_path / "a.csv").write_text("Cohort\n" + register.to_csv(index=False))
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        tables = list(pool.map(pr.read_table, [tmp_path / "a.csv"] * 12))
        warnings.warn("Still heard", pr.DataWarning, stacklevel=1)
    assert [warning.category for warning in caught] == [pr.DataWarning] * 13
    for table in tables:
        pd.testing.assert_frame_equal(table, register, check_exact=True)


@pytest.mark.parametrize("first", ["2010-02-30", "2010-00-10", "2010-01-01 25:00"])
def test_a_first_date_without_a_format_draws_no_warning_from_pandas(tmp_path, first):
    (tmp_path / "a.csv").write_text(f"day,n\n{first},1\n" + "2010-03-01,1\n" * 5000)
    with warnings.catch_warnings(action="error"), pytest.raises(pr.DataError, match=first):
        pr.read_table(tmp_path / "a.csv")


@pytest.mark.parametrize("line", [20, 3000])
@pytest.mark.parametrize(("row", "fault"), [('"x" 1', "fewer"), ('"x" 1 2 3', "more")])
def test_a_faulty_row_among_r_row_names_is_named_by_its_line(tmp_path, line, row, fault):
    lines = ['"a" "b"', *(f'"{i}" 1 2' for i in range(1, 6000))]
    lines[line - 1] = row
    (tmp_path / "a.txt").write_text("\n".join(lines))
    with pytest.raises(pr.DataError, match=rf"{fault} values on 1 line \({line}:"):
        pr.read_table(tmp_path / "a.txt")


def test_a_doubtful_total_under_text_identifiers(tmp_path):
    rows = "".join(f"F,P{i:05},{i % 7}\n" for i in range(5000))
    (tmp_path / "a.csv").write_text(f"sex,id,n\n{rows}Total,,3\n")
    with pytest.warns(pr.DataWarning, match=r"Kept 1 line \(5002: 'Total, 3'\)"):
        assert len(pr.read_table(tmp_path / "a.csv")) == 5001


def with_one(path, usual, odd, at, separator=","):
    cells = [odd if i == at else usual(i) for i in range(60_000)]
    path.write_text("\n".join(f"{a}{separator}{code}" for a, code in [("a", "code"), *enumerate(cells)]))
    return path


@pytest.mark.parametrize("at", [5, 300, 30_000, 59_500, 59_999])
def test_zeros_that_a_number_would_lose_are_seen_anywhere(tmp_path, at):
    path = tmp_path / "codes.csv"
    assert pr.read_table(with_one(path, lambda i: i % 9, "007", at)).code[at] == "007"
    for usual, odd, separator in [("2.1", "2.10", ","), ("2.10", '"2.1"', ","), ("4,25", "4,250", ";")]:
        with pytest.warns(pr.DataWarning, match="equal as numbers"):
            pr.read_table(with_one(path, lambda i, usual=usual: usual, odd, at, separator))


def test_closing_zeros_that_fill_a_place_draw_no_warning(tmp_path):
    table = pr.read_table(with_one(tmp_path / "doses.csv", lambda i: f"{i % 977 / 100:.2f}", "2.10", 30_000))
    assert table.code[30_000] == 2.1
