"""A synthetic lake in monthly files against the same records by station, as whole processes.

Set `LAKE_STATIONS` for another size than 1,000 stations; the test of scale goes from a tenth of it up to it.
"""

import json
import os

import polars as pl

from benchmarks.processes import best_of, run, run_afresh
from harness.synthetic.network import LAST_YEAR, write_network, write_pipeline

STATIONS, YEARS = int(os.environ.get("LAKE_STATIONS", "1000")), 3


def write_lake(folder, by_station, stations):
    """A file for each month, in order of time, as a loader of telemetry leaves it."""
    for year in range(LAST_YEAR + 1 - YEARS, LAST_YEAR + 1):
        rows = pl.concat(
            pl.read_parquet(by_station / f"archive/station={station:05d}/{year}.parquet").with_columns(
                station=pl.lit(f"{station:05d}", pl.Categorical)
            )
            for station in range(stations)
        )
        for month in range(1, 13):
            of_month = rows.filter(pl.col("time").dt.month() == month).sort("time", maintain_order=True)
            of_month.select(pl.col("station").cast(pl.String), "time", "stage").write_parquet(
                folder / f"archive/year={year}/month={month:02d}/part-0.parquet", mkdir=True
            )
    return write_pipeline(folder, stations, YEARS)


def test_a_lake(scratch, figure):
    by_station = write_network(scratch / "stations", STATIONS, YEARS, layout="year")
    lake = write_lake(scratch / "lake", by_station.parent, STATIONS)
    tenth = write_lake(scratch / "tenth", by_station.parent, STATIONS // 10)
    plain, long, small = best_of(3, *(lambda one=one: run_afresh(one) for one in (by_station, lake, tenth)))
    assert json.loads(long.printed)["computed_records"] == json.loads(plain.printed)["computed_records"]
    figure(
        f"a lake of {STATIONS:,} stations by {YEARS} years, against by station",
        f"{long.seconds / plain.seconds:.2f}x ({long.seconds:.1f} s, {long.megabytes:.0f} MB)",
        "3x at most",
    )
    figure(
        "that lake against one a tenth of its size",
        f"{long.seconds / small.seconds:.1f}x ({small.seconds:.1f} s, {small.megabytes:.0f} MB)",
        "10x at most",
    )

    december = lake.parent / f"archive/year={LAST_YEAR}/month=12/part-0.parquet"
    december.rename(scratch / "december.parquet")
    run(lake)
    (scratch / "december.parquet").rename(december)
    month = run(lake)
    figure(
        "its last month arrives",
        f"{month.seconds / long.seconds:.0%} of the full run ({month.seconds:.1f} s)",
    )
