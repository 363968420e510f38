"""Each fast path gives the bits of the plain one."""

import datetime as dt
import decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow._archive import station_archive, with_polars
from stageflow._run import flows
from stageflow._series import rated
from tests.project import CRUMP, IDENTITY, assert_same_results, readings, station

SHIFTS = "".join(
    f"[[station.control.shift]]\nfrom = {year}-03-01\npoints = [[0.2, 0.0{year % 3}], [1.0, 0.0]]\n"
    for year in (2018, 2019)
)
RATING = IDENTITY.replace("exponent = 1", "exponent = 1.7") + "uncertainty = { rating = 3 }\n"


@pytest.mark.parametrize("decimals", [2, 15], ids=["quantised", "unquantised"])
def test_years_rated_together_by_distinct_stage_equal_each_record_rated_alone(
    project, tmp_path_factory, monkeypatch, decimals
):
    random = np.random.default_rng(decimals)
    project.register(
        station(
            "weir",
            f"{CRUMP}{CRUMP}from = 2018-07-01T07:00:00Z\nzero = 0.1\n",
            "screening = { spike = 0.3, exclude = true }",
        ),
        station("rating", RATING + SHIFTS, 'day_start = "09:00"'),
    )
    for name in ("weir", "rating"):
        for year in range(2016, 2020):
            stage = np.round(random.uniform(-0.05, 0.8, 8760), decimals)
            stage[random.integers(0, 8760, 20)] = random.choice([np.nan, -9999, 500], 20)
            project.store(
                readings(f"{year}-01-01", stage, 60).filter(random.random(8760) > 0.01),
                f"{name}/{year}.parquet",
            )
    project.run()
    monkeypatch.setattr(flows, "BATCH_ROWS", 1)
    monkeypatch.setattr(rated, "indexed", lambda *_: (None, np.empty(0)))
    project.run(output=(plain := tmp_path_factory.mktemp("plain")))
    assert_same_results(project.output, plain)
    flow = project.table(station="weir").head(5000).filter(pl.col("flags") & sf.Flag.EXCLUDED.value == 0)
    np.testing.assert_array_equal(
        flow["discharge"], sf.Crump(width=5.0, height=0.6).flow(flow["stage"]).discharge
    )


def table(time=pa.timestamp("us", "UTC"), stage=pa.float64(), **others):  # noqa: B008
    times = [dt.datetime(2020, 10, 24) + dt.timedelta(hours=6 * n) for n in (0, 1, 3, 2, 4, 5, 6, 7, 8, 9, 9)]
    levels = [1, 2, None, 4, -9999, 6, 7, 8, 9, None, 11]
    levels = [one and decimal.Decimal(one) / 8 for one in levels] if pa.types.is_decimal(stage) else levels
    return pa.table({"Time": pa.array(times, time), "stage": pa.array(levels, stage), **others})


CODES = ["G", None, "", "é", "G", "G", "E", "E", None, None, "G"]


@pytest.mark.parametrize(
    ("content", "options", "by_polars"),
    [
        (table(), {"write_page_checksum": True, "row_group_size": 3}, True),
        (table(pa.timestamp("s", "+05:30"), pa.int16()), {"data_page_version": "2.0"}, None),
        (table(pa.timestamp("ms"), pa.float32(), quality=CODES), {"store_schema": False}, True),
        (table(pa.timestamp("ns", "Asia/Tokyo"), quality=pa.array(CODES).dictionary_encode()), {}, True),
        (table(quality=[1, None, *range(9)], station=[7] * 11, note=CODES), {"compression": "gzip"}, True),
        (table(quality=pa.nulls(11, pa.string()), tailwater=pa.nulls(11, pa.float64())), {}, True),
        (table(quality=[1.0, None, *range(9)]), {}, False),
        (table(stage=pa.decimal128(9, 3)), {}, False),
        (table(pa.timestamp("ns")), {"use_deprecated_int96_timestamps": True}, False),
        (table(extra=[[1]] * 11), {}, False),
    ],
)
def test_polars_and_pyarrow_read_alike(project, tmp_path_factory, monkeypatch, content, options, by_polars):
    project.configure('timezone = "America/Halifax"\nunits = "ft"')
    project.register(station("007", IDENTITY))
    (project.archive / "007").mkdir(parents=True)
    for number, rows in enumerate([content[:6], content[6:]]):
        pq.write_table(rows, project.archive / f"007/{number}.parquet", **options)
    calls, scan = [], pl.scan_parquet
    with monkeypatch.context() as patch:
        patch.setattr(
            pl, "scan_parquet", lambda files, **more: calls.append(len(files)) or scan(files, **more)
        )
        if by_polars:
            patch.setattr(station_archive, "ArchiveFile", None)
        assert project.run().records == 10
    assert by_polars is None or calls == [2] * by_polars
    monkeypatch.setattr(with_polars, "decode", lambda *_: ())
    project.run(output=(other := tmp_path_factory.mktemp("pyarrow")))
    assert_same_results(project.output, other)


def test_the_command_s_worker_processes_give_what_threads_give(project, cli):
    names = [f"s{number}" for number in range(40)]
    project.register(*map(station, names))
    for number, name in enumerate(names):
        project.store(readings("2020-01-01", np.linspace(0.1, 0.2 + number / 50, 200)), f"{name}.parquet")
    assert cli("run", project.pipeline, "--workers", 2).returncode == 0
    project.assert_as_if_fresh()


@pytest.mark.parametrize("hour", [0, 30])
@pytest.mark.slow
def test_a_revision_just_after_new_year_reaches_the_year_before(project, hour):
    project.register(station("007", IDENTITY, 'max_gap = "2d"'))
    project.store(readings("2019-12-30", [1.0] * 3, 360), "007/2019.parquet")
    stage = np.ones(200)
    for revised in (None, 150, hour):
        stage[revised or 0] += revised is not None
        project.store(readings("2020-01-01", stage, 60), "007/2020.parquet")
        assert project.run().computed_records == (200 if revised == 150 else 203)
        project.assert_as_if_fresh()
