"""`review` beside `run`, on a synthetic archive that `ingest` laid out, as whole processes."""

import json
import shutil

import polars as pl
import pytest

from benchmarks.archives import ingest, write_quarters
from benchmarks.processes import best_of, measure, run, run_afresh
from harness.synthetic.network import LAST_YEAR, record

ROUNDS = 2


def with_faults(frame, station):
    """A spike a year at every station, and a gap of four days in the last autumn at one station in ten."""
    row = pl.int_range(pl.len())
    frame = frame.with_columns(pl.col("stage") + 0.3 * (row % 35_000 == 20_000))
    gap = pl.col("time").dt.date().is_between(pl.date(LAST_YEAR, 10, 3), pl.date(LAST_YEAR, 10, 6))
    return frame.remove(gap) if station % 10 == 0 else frame


@pytest.mark.parametrize(("stations", "years"), [(24, 30), (100, 3)])
def test_review_against_run(scratch, figure, stations, years):
    pipeline = write_quarters(scratch, stations, years, extra='[inbox]\nfiles = "incoming/*.csv"')
    (scratch / "incoming").mkdir()
    archived, tails = pl.col("time").dt.date() < pl.date(LAST_YEAR, 12, 20), []
    for station in range(stations):
        frame = with_faults(record(station, years), station)
        ingest(frame.filter(archived), scratch, station)
        named = pl.lit(f"{station:05d}").alias("station"), "time", pl.col("stage").alias("stage (m)")
        tails.append(frame.remove(archived).select(named))
    days = iter(range(20, 32))

    def review():
        measured = measure("stageflow", "review", pipeline, "--workers", 2, "--json")
        assert len(json.loads(measured.printed)["findings"]) >= 0.9 * stations * years
        return measured

    def first_review():
        shutil.rmtree(scratch / "results/.stageflow/review", ignore_errors=True)
        return review()

    def night():
        day = next(days)
        for station, tail in enumerate(tails):
            tail.filter(pl.col("time").dt.day() == day).write_csv(scratch / f"incoming/{station:05d}.csv")
        return run(pipeline)

    for name, contenders in (
        ("a first review, in a full run's time", (lambda: run_afresh(pipeline), first_review)),
        ("a night's review, in that run's time", (night, review)),
    ):
        ran, reviewed = (one.seconds for one in best_of(ROUNDS, *contenders))
        measured = f"{reviewed / ran:.2f}x ({reviewed:.1f} s against {ran:.1f} s)"
        figure(f"{stations} stations by {years} years: {name}", measured, "1x at most")
