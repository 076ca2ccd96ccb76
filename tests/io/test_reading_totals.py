"""Rows that are sums of others are found under any name, and tables without them are left in peace."""

import numpy as np
import pandas as pd
import pytest

import poissonrate as pr


def counts(seed, regions=4, ages=5):
    rng = np.random.default_rng(seed)
    keys = {"region": [f"r{i}" for i in range(regions)], "sex": ["F", "M"], "age": range(0, 5 * ages, 5)}
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    table["py"] = rng.uniform(1e3, 1e5, len(table)).round(1)
    return table.assign(deaths=rng.poisson(table["py"] / 1000))


def with_margin(table, key, label, parts=None):
    rows = table if parts is None else table[table[key].isin(parts)]
    sums = rows.groupby([name for name in ("region", "sex", "age") if name != key])[["py", "deaths"]].sum()
    both = pd.concat([sums.reset_index().assign(**{key: label}), table])[table.columns]
    return both.assign(rate=(1000 * both["deaths"] / both["py"]).round(2))


@pytest.mark.parametrize(
    ("key", "label", "parts", "regions"),
    [
        ("sex", "Begge", None, 4),
        ("sex", "Begge", None, 500),
        ("sex", None, None, 4),
        ("age", 999, None, 4),
        ("region", "Utopia", None, 4),
        ("region", "North", ["r0", "r1"], 5),
    ],
)
def test_margins_are_found_by_their_sums(read, key, label, parts, regions):
    content = with_margin(counts(1, regions), key, label, parts).to_csv(index=False)
    with pytest.warns(pr.DataWarning, match=f"'{key}' has '?{label or 'nan'}.*count twice"):
        read(content)
    assert len(read(content, text=key)) == content.count("\n") - 1


def test_margins_of_counts_with_suppressed_cells(read):
    table = with_margin(counts(2), "sex", "Begge").drop(columns="py")
    table["deaths"] = table["deaths"].mask(table["deaths"] < 10)
    with pytest.warns(pr.DataWarning, match="'Begge'"):
        read(table.to_csv(index=False))


def test_margins_in_a_typed_file(tmp_path):
    with_margin(counts(3), "sex", "Begge").astype({"sex": "category"}).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(pr.DataWarning, match="'Begge'"):
        pr.read_table(tmp_path / "a.parquet")


def test_one_row_of_totals(read):
    content = "age,deaths,py\nyoung,10,2000\nmiddle,30,1500\nold,60,1000\n{},100,4500\n"
    with pytest.warns(pr.DataWarning, match="as the total"):
        assert len(read(content.format("Total (all ages)"))) == 3
    with pytest.warns(pr.DataWarning, match="'Everyone' in 1 row"):
        assert len(read(content.format("Everyone"))) == 4


@pytest.mark.parametrize("seed", range(15))
def test_tables_without_margins_draw_no_warning(read, seed):
    rng, size = np.random.default_rng(seed), 20 * (seed + 1)
    people = {
        "id": range(1, size + 1),
        "arm": rng.choice(["T", "A", "B"], size, p=[0.5, 0.25, 0.25]),
        "stage": rng.integers(1, 4, size),
        "age": rng.integers(40, 90, size),
        "died": rng.integers(0, 2, size),
    }
    for table in (counts(seed, 3 + seed, 1 + seed % 4), pd.DataFrame(people)):
        assert len(read(table.to_csv(index=False))) == len(table)
