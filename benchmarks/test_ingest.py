"""Ingesting, beside Polars' own read and write. All data is synthetic."""

import datetime as dt
import itertools
import shutil
import time

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow._readers.stage import StageFile
from stageflow._register.reading import Reading
from stageflow._storage.location import Location

STATIONS = 200
ISO = "%Y-%m-%dT%H:%M:%SZ"


def record(start, rows, minutes):
    """A river that wanders, read to the millimetre."""
    steps = np.random.default_rng(rows).normal(0, 0.002, rows)
    times = np.datetime64(start, "us") + np.arange(rows) * np.timedelta64(minutes, "m")
    return pl.DataFrame({"time": times, "stage (m)": (1 + np.abs(steps.cumsum()) % 3).round(3)}).with_columns(
        pl.col("time").dt.replace_time_zone("UTC")
    )


@pytest.mark.parametrize("times", ["parsed", "left as text"])
def test_ten_million_rows(tmp_path, speedup, times):
    rows, source, runs = 10_000_000, tmp_path / "logger.csv", itertools.count()
    record("2000-01-01", rows, 1).write_csv(source, datetime_format=ISO)

    def ours():
        assert sf.ingest(source, tmp_path / f"archive{next(runs)}", station="007").added == rows

    def polars():
        kind = pl.Datetime("us", "UTC") if times == "parsed" else pl.String
        pl.read_csv(source, schema_overrides={"time": kind}).write_parquet(tmp_path / "polars.parquet")

    speedup(f"Ingest 10 million CSV rows, against Polars, times {times}", ours, polars, ">= 0.5x", rounds=3)
    shutil.rmtree(tmp_path)


def test_small_files(tmp_path, speedup):
    """The fixed cost of finding a file's layout and checking it, which a night pays for every station."""
    source = tmp_path / "day.csv"
    record("2024-01-01", 96, 15).with_columns(station=pl.lit("007")).write_csv(source, datetime_format=ISO)
    place, reading = Location.of(source), Reading()

    def ours():
        for _ in range(STATIONS):
            assert sum(frame.height for frame in StageFile(place, reading)) == 96

    def polars():
        for _ in range(STATIONS):
            pl.read_csv(source, schema_overrides={"time": pl.Datetime("us", "UTC"), "station": pl.String})

    speedup("Read a CSV of 96 rows, against Polars given the types", ours, polars, "", rounds=3)


@pytest.mark.parametrize("form", ["one long table", "a file a station"])
@pytest.mark.parametrize("years", [1, 30])
def test_one_new_day(tmp_path, figure, benchmark, years, form):
    """The year in hand is nearly full. Earlier years hold a day each: only their number could matter."""
    archive, first = tmp_path / "archive", tmp_path / "first.parquet"
    earlier = [record(f"{2024 - back}-06-01", 96, 15) for back in range(years - 1, 0, -1)]
    pl.concat([*earlier, record("2024-01-01", 350 * 96, 15)]).write_parquet(first)
    sf.ingest(first, archive, station="000")
    for number in range(1, STATIONS):
        shutil.copytree(archive / "station=000", archive / f"station={number:03}")
    days, spent = itertools.count(350), []

    def deliver():
        day = record(dt.date(2024, 1, 1) + dt.timedelta(next(days)), 96, 15)
        tables = [day.with_columns(station=pl.lit(f"{number:03}")) for number in range(STATIONS)]
        for number, table in enumerate([pl.concat(tables)] if form == "one long table" else tables):
            table.write_csv(tmp_path / f"{number}.csv", datetime_format=ISO)

    def night():
        start = time.perf_counter()
        assert sf.ingest(tmp_path / "*.csv", archive).added == 96 * STATIONS
        spent.append(time.perf_counter() - start)

    benchmark.pedantic(night, setup=deliver, rounds=3)
    name = f"Ingest a day, {form}, archive of {years} year{'s' * (years > 1)}"
    figure(name, f"{min(spent) / STATIONS * 1e3:.1f} ms a station", "a few ms")
