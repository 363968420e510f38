"""The stored results, as other programs see them."""

import hashlib
import json
import urllib.parse

import dask.dataframe
import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from harness.synthetic.network import write_network
from tests.project import CRUMP, TABLES, readings, station

TIME = pl.Datetime("us", "UTC")
TOTALS = dict.fromkeys(["mean", "min", "max", "volume"], pl.Float64) | {
    "uncertainty": pl.Float32,
    "coverage": pl.Float64,
    "flags": pl.UInt32,
}
LONGER = {"start": pl.Date, **TOTALS, "max_time": TIME, "runoff_mm": pl.Float64, "estimated": pl.Float64}
SCHEMAS = {
    "flow": {
        "time": TIME,
        "stage": pl.Float64,
        "discharge": pl.Float64,
        "uncertainty": pl.Float32,
        "flags": pl.UInt32,
        "quality": pl.String,
    },
    "daily": {"date": pl.Date, **TOTALS, "estimated": pl.Float64},
    "monthly": LONGER,
    "annual": LONGER,
    "balance": {
        "date": pl.Date,
        **dict.fromkeys(["inflow", "outflow", "gain", "gain_uncertainty"], pl.Float64),
    },
}


@pytest.fixture
def done(project):
    project.register(
        station("007", CRUMP + "[[station.correction]]\noffset = 0.1", 'downstream = "012"'), station("012")
    )
    project.store(readings("2020-01-01", [0.5, None, -1.0] * 70, quality=["G", None, "=1"] * 70))
    project.store(readings("2020-01-01", [0.6] * 210), "012.parquet")
    project.summary = project.run()
    return project


@pytest.mark.parametrize("table", TABLES)
def test_every_reader_sees_plain_types_and_the_id_as_text(done, table):
    folder, ids = done.output / table, {"012"} if table == "balance" else {"007", "012"}
    frame = pl.read_parquet(folder)
    assert list(frame.schema.items()) == [("station", pl.String), *SCHEMAS[table].items()]
    assert frame.equals(done.table(table))
    assert not any(column.is_nan().any() for column in frame if column.dtype.is_float())
    queried = duckdb.sql(f"select * from read_parquet('{folder}/**/*.parquet')")
    assert (queried.types[0], {row[0] for row in queried.select("station").fetchall()}) == ("VARCHAR", ids)
    for other in (pd.read_parquet(folder), dask.dataframe.read_parquet(folder).compute()):
        assert set(other["station"]) == ids and len(other) == frame.height
        assert "category" not in set(map(str, other.dtypes))


def test_a_crump_record_takes_under_four_and_a_half_bytes_and_loses_nothing(tmp_path):
    summary = sf.run(write_network(tmp_path, stations=1, years=10))
    (file,) = (tmp_path / "results/flow").rglob("*.parquet")
    assert file.stat().st_size / summary.records <= 4.5
    stage = pl.read_parquet(tmp_path / "archive/station=00000/all.parquet")["stage"]
    exact = pl.Series(sf.Crump(width=5.0, height=0.6).flow(stage).discharge, nan_to_null=True)
    assert pq.read_table(file)["discharge"].to_pylist() == exact.to_list()


def test_awkward_ids_stay_in_their_folders(project):
    ids = ["../up", "a/b", "a b", "Rhône", ".hidden", "_x", "a=b", "50%", "[1]*", "CON"]
    project.register(*map(station, ids))
    for name in ids:
        project.store(readings("2020-01-01", [0.5]), f"station={urllib.parse.quote(name, safe='')}/a.parquet")
    assert project.computed()["station"].to_list() == sorted(ids)
    assert (
        len(list((project.output / "flow").glob("*/*.parquet")))
        == len(pd.read_parquet(project.output / "flow"))
        == 10
    )
    assert project.run().computed_records == 0
    assert project.table("daily", "a/b")["station"].to_list() == ["a/b"]


@pytest.mark.parametrize("name", ["flow/007/from-2020", "daily/007/daily", "annual/007/annual"])
def test_a_file_says_what_made_it(done, name):
    found = sf.provenance(done.output / f"{name}.parquet")
    source = done.archive / "station=007/a.parquet"
    assert found["inputs"] == [
        {"file": "station=007/a.parquet", "sha256": hashlib.sha256(source.read_bytes()).hexdigest()}
    ]
    assert found["controls"] == [{"method": "crump", "width": 5.0, "height": 0.6}]
    assert found["corrections"] == [{"offset": [0.1, 0.1]}]
    assert (found["format"], found["version"], found["run"]) == (2, sf.__version__, done.summary.run)
    record = json.loads((done.output / found["run_record"]).read_text())
    assert (record["status"], record["pipeline"], record["records"]) == ("finished", str(done.pipeline), 420)


def test_provenance_of_a_balance_and_of_a_stranger(done, cli):
    found = json.loads(cli("provenance", done.output / "balance/012/balance.parquet").stdout)
    assert [one["file"] for one in found["inputs"]] == ["daily/012/daily.parquet", "daily/007/daily.parquet"]
    with pytest.raises(sf.DataError, match="did not write this file"):
        sf.provenance(done.archive / "012.parquet")


def test_scan_refuses_what_is_not_there(done):
    with pytest.raises(sf.ConfigError, match="did you mean 'daily'"):
        sf.scan(done.output, "dialy")
    with pytest.raises(sf.ConfigError, match="holds no results"):
        sf.scan(done.archive, "flow")
