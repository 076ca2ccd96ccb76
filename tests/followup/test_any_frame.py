"""The same table gives the same fit from every library, whatever its columns' types."""

import datetime as dt
import decimal
import gc

import dask
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import poissonrate as pr

LEVELS = ["never", "ex", "current"]


def people(rng, n=120):
    came = pd.Timestamp("2001-02-03") + pd.to_timedelta(rng.integers(0, 900, n), unit="D")
    stay = pd.to_timedelta(rng.integers(1, 3000, n), unit="D")
    columns = {"came": came, "left": came + stay, "stay": stay, "died": rng.integers(0, 2, n)}
    columns |= {
        "dose": rng.integers(0, 4, n),
        "sex": rng.choice(["F", "M"], n),
        "y": rng.integers(1, 9, n) / 4,
    }
    return pd.DataFrame(columns).assign(smoke=pd.Categorical(rng.choice(LEVELS, n), LEVELS))


def retyped(frame, rng):
    """As Arrow, with a random type for each column and some columns that nothing could use."""
    dates = [pa.date32(), pa.date64(), pa.timestamp("s"), pa.timestamp("ns"), pa.timestamp("ms", "UTC")]
    types = {
        "came": dates,
        "left": dates,
        "stay": [pa.duration(unit) for unit in ("s", "ms", "us", "ns")],
        "died": [pa.bool_(), pa.int8(), pa.uint64(), pa.float32()],
        "dose": [pa.int16(), pa.uint8(), pa.float64(), pa.decimal128(21, 1)],
        "sex": [pa.string(), pa.large_string()],
        "y": [pa.float64(), pa.decimal128(6, 2)],
    }
    table = pa.Table.from_pandas(frame)
    columns = {name: table[name].cast(kinds[rng.integers(len(kinds))]) for name, kinds in types.items()}
    unused = {
        "address": {"zip": 1, "n": 2},
        "codes": [1, 2],
        "blob": b"\xff",
        "hour": dt.time(3),
        "until": dt.date(9999, 12, 31),
        "price": decimal.Decimal("1.5"),
        "nothing": None,
    }
    return pa.table(columns | {"smoke": table["smoke"]} | {k: [v] * len(frame) for k, v in unused.items()})


def in_duckdb(table):
    enum = f"smoke::ENUM{tuple(LEVELS)} AS smoke"
    return duckdb.from_arrow(table).project(f"* REPLACE ({enum})")


LIBRARIES = {
    "arrow": lambda table: pa.concat_tables([table[:50], table[50:]]),
    "record batch": lambda table: table.combine_chunks().to_batches()[0],
    "pandas": lambda table: table.to_pandas(),
    "pandas on arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda table: pl.from_arrow(table).with_columns(
        pl.col("smoke").cast(str).cast(pl.Enum(LEVELS))
    ),
    "duckdb": in_duckdb,
    "dask": lambda table: dd.from_pandas(table.to_pandas(types_mapper=pd.ArrowDtype), npartitions=2),
}


def fits(data):
    right = "dose + sex + smoke"
    surv = ["Surv(came, left, died)", "Surv(stay, died)", "Surv(left - came, died)"]
    params = [pr.fit(f"{left} ~ {right}", data).params for left in surv]
    return pd.concat([*params, pr.fit("dose ~ sex + smoke", data, person_time="y").params])


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("seed", range(2))
def test_every_library_and_type_gives_the_same_fit(library, seed):
    rng = np.random.default_rng([seed, list(LIBRARIES).index(library)])
    frame = people(rng)
    pd.testing.assert_series_equal(fits(LIBRARIES[library](retyped(frame, rng))), fits(frame), rtol=1e-8)


def test_dates_past_2262():
    data = pd.DataFrame({"a": [dt.date(2000, 1, 1)], "b": [dt.date(2400, 1, 1)], "d": [0]})
    for table in (data, pa.Table.from_pandas(data), pl.from_pandas(data)):
        with pytest.warns(pr.DataWarning):
            cohort = pr.FollowUp(table, entry="a", exit="b", event="d")
        assert cohort.tabulate().person_time.item() == pytest.approx(146_097 / 365.25)


@pytest.mark.parametrize(
    ("times", "total"),
    [
        ("dox - doe", 12),
        ("I(dox - doe)", 12),
        ("pmin(dox - doe, 1461)", 8),
        ("doe - doe, dox - doe", 12),
        ("doe, doe + fu", 12),
        ("(dox - doe) / 365.25", 12),
        ("as.numeric(dox - doe)", 4383),
        ("zero, dox - doe", 4383),
    ],
)
def test_a_duration_is_in_years_unless_it_is_made_a_number(times, total):
    data = pd.DataFrame({"doe": "2000-01-01", "dox": ["2004-01-01", "2008-01-01"]}).apply(pd.to_datetime)
    data = data.assign(fu=data.dox - data.doe, zero=0, chd=1)
    assert pr.fit(f"Surv({times}, chd) ~ 1", data).person_time == pytest.approx(total)


def test_a_dask_table_is_snapshotted():
    table = dd.from_pandas(pd.DataFrame({"t": [1.0, 2.0], "d": [1, 0]}), npartitions=2)
    cohort, fit = pr.FollowUp(table, exit="t", event="d"), pr.fit("Surv(t, d) ~ 1", table)
    table["t"] = table["t"] * 365
    assert cohort.tabulate().person_time.item() == fit.update("Surv(t, d) ~ 1").person_time == 3


def test_the_order_of_day_and_month_is_read_from_all_partitions():
    data = pd.DataFrame({"a": "2000-01-01", "b": ["03/04/2000", "25/04/2000"], "d": 1})
    cohort = pr.FollowUp(dd.from_pandas(data, npartitions=2), entry="a", exit="b", event="d")
    assert cohort.tabulate().person_time.item() * 365.25 == pytest.approx(93 + 115)
    with pytest.raises(pr.DataError, match="mixes two orders"):
        mixed = dd.from_pandas(data.assign(b=["04/25/2000", "25/04/2000"]), npartitions=2)
        pr.FollowUp(mixed, entry="a", exit="b", event="d")


READS = []


def test_the_shuffle_runs_once_and_leaves_no_files(monkeypatch, tmp_path):
    def part(k):
        READS.append(k)
        return people(np.random.default_rng(k), 10).assign(id=range(10 * k, 10 * k + 10))

    monkeypatch.setattr("poissonrate.followup._partitions.BATCH", 2)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        table = dd.from_map(part, range(6))
        READS.clear()
        cohort = pr.FollowUp(table, exit="stay", event="died", id="id")
    cells = cohort.tabulate("smoke")
    assert sorted(READS) == list(range(6))
    assert cells.events.tolist() == table.compute().groupby("smoke", observed=True).died.sum().tolist()
    del cohort
    gc.collect()
    assert not list(tmp_path.glob("poissonrate-*"))


def test_a_duration_is_years_of_person_time_in_a_rate_table_too():
    table = pd.DataFrame({"g": "a", "dead": [1, 2], "lived": pd.to_timedelta([365.25, 1826.25], unit="D")})
    rates = pr.rate_table(table, "g", events="dead", person_time="lived")
    assert rates["person_time"].tolist() == [6]
