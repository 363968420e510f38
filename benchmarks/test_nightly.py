"""Incremental runs on synthetic archives that `ingest` laid out, as whole processes."""

import itertools
import json
import shutil

import polars as pl

import stageflow as sf
from benchmarks.processes import best_of, measure, run, run_afresh
from benchmarks.synthetic.network import LAST_YEAR, record, write_pipeline

STATIONS, ROUNDS = 200, 5


class Agency:
    """Its archive ends in late December, when the year that a night must redo is at its longest."""

    def __init__(self, folder, years):
        self.folder, self.days, self.tails = folder, itertools.count(20), []
        self.pipeline = write_pipeline(folder, STATIONS, years, extra='[inbox]\nfiles = "incoming/*.csv"')
        archived = pl.col("time").dt.date() < pl.date(LAST_YEAR, 12, 20)
        for station in range(STATIONS):
            frame = record(station, years).select(
                pl.lit(f"{station:05d}").alias("station"), "time", pl.col("stage").alias("stage (m)")
            )
            frame.filter(archived).drop("station").write_parquet(folder / "source.parquet")
            sf.ingest(folder / "source.parquet", folder / "archive", station=f"{station:05d}")
            self.tails.append(frame.filter(~archived))
        (folder / "incoming").mkdir()

    def night(self):
        """A new day arrives, as a file for each station."""
        day = next(self.days)
        for station, tail in enumerate(self.tails):
            tail.filter(pl.col("time").dt.day() == day).write_csv(self.folder / f"incoming/{station}.csv")
        measured = run(self.pipeline)
        assert json.loads(measured.printed)["inbox"]["added"] == STATIONS * 96
        return measured


def test_a_night(scratch, figure):
    long, short = Agency(scratch / "long", 30), Agency(scratch / "short", 3)
    run(short.pipeline)
    full, idle = best_of(2, lambda: run_afresh(long.pipeline), lambda: run(long.pipeline))
    still, night, short_night = best_of(ROUNDS, lambda: run(long.pipeline), long.night, short.night)
    idle = min(idle, still)
    assert json.loads(idle.printed)["computed_records"] == 0
    figure("200 stations by 30 years: the full run", f"{full.seconds:.1f} s")
    figure("nothing to do", f"{idle.seconds / full.seconds:.1%} ({idle.seconds:.2f} s)", "under 5 %")
    figure(
        "one new day, ingest included",
        f"{night.seconds / full.seconds:.1%} ({night.seconds:.2f} s)",
        "under 25 %",
    )
    figure(
        "that night against one on a 3-year archive",
        f"{night.seconds / short_night.seconds:.2f}x",
        "1.5x at most",
    )


def test_planning(scratch, figure):
    record(0, 1).head(96).write_parquet(scratch / "day.parquet")
    for stations in (1000, 3000, 10_000):
        pipeline = write_pipeline(scratch / str(stations), stations, 1)
        (pipeline.parent / "archive").mkdir()
        for station in range(stations):
            shutil.copy(scratch / "day.parquet", pipeline.parent / f"archive/{station:05d}.parquet")
        planned = measure("stageflow", "run", pipeline, "--dry-run", "--workers", 2)
        run(pipeline)
        (idle,) = best_of(3, lambda pipeline=pipeline: run(pipeline))
        assert json.loads(idle.printed)["computed_records"] == 0
        figure(
            f"planning {stations:,} stations",
            f"{idle.seconds:.2f} s with none stale, {planned.seconds:.1f} s with all",
            "linear",
        )
