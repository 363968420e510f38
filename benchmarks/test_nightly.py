"""Incremental runs on synthetic archives that `ingest` laid out, as whole processes."""

import itertools
import json
import os
import shutil

import pytest

from benchmarks.archives import deliver, ingest_until_december, write_quarters
from benchmarks.processes import best_of, measure, rival, run
from harness.synthetic.network import record, write_pipeline

STATIONS, ROUNDS = 300, 5


class Agency:
    """Its archive ends in late December, when the year that a night must redo is at its longest."""

    def __init__(self, folder, years):
        self.folder, self.days = folder, itertools.count(20)
        self.pipeline = write_quarters(folder, STATIONS, years, extra='[inbox]\nfiles = "incoming/*.csv"')
        self.later = ingest_until_december(folder, STATIONS, years)

    def deliver(self):
        """A new day arrives, as a file for each station."""
        deliver(self.folder, self.later, next(self.days))

    def bare_night(self):
        """The rival writes beside the archive, not into it."""
        self.deliver()
        os.sync()
        return rival("night", self.pipeline)

    def night(self):
        os.sync()
        measured = run(self.pipeline)
        assert json.loads(measured.printed)["inbox"]["added"] == STATIONS * 96
        return measured


@pytest.mark.parametrize("years", [3, 30])
def test_a_night(scratch, figure, years):
    agency, name = Agency(scratch, years), f"{STATIONS} stations by {years} years"
    full = run(agency.pipeline)
    idle, bare, night = best_of(ROUNDS, lambda: run(agency.pipeline), agency.bare_night, agency.night)
    assert json.loads(idle.printed)["computed_records"] == 0
    figure(f"{name}: in full, and with nothing to do", f"{full.seconds:.1f} s and {idle.seconds:.2f} s")
    measured = f"{night.seconds / bare.seconds:.2f}x ({night.seconds:.2f} s against {bare.seconds:.2f} s)"
    figure(f"{name}: a night, in bare Polars' time", measured, "1.4x at most")


def test_a_night_with_a_year_of_old_files_in_the_inbox(scratch, figure):
    """The old files are copies of one day's under other names, so that taking them first is quick."""
    tidy, cluttered = (Agency(scratch / name, 2) for name in ("tidy", "cluttered"))
    for agency in (tidy, cluttered):
        agency.deliver()
        run(agency.pipeline)
    for file in list((cluttered.folder / "incoming").iterdir()):
        for day in range(365):
            shutil.copyfile(file, file.with_name(f"{file.stem}-{day:03d}.csv"))
    run(cluttered.pipeline)

    def night_of(agency):
        agency.deliver()
        return agency.night()

    empty, full = best_of(ROUNDS, lambda: night_of(tidy), lambda: night_of(cluttered))
    measured = f"{full.seconds / empty.seconds:.2f}x ({full.seconds:.2f} s against {empty.seconds:.2f} s)"
    figure(f"a night with {365 * STATIONS:,} old files in the inbox, against none", measured, "no slower")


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
