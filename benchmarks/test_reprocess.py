"""Reprocessing 100 million synthetic records, beside a Polars copy of the same files."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

from benchmarks.archives import ingested_network
from benchmarks.processes import best_of, clear, copy_afresh, run, run_afresh
from harness.synthetic.network import record, write_network, write_pipeline

STATIONS, YEARS, ROUNDS = 96, 30, 3


def beside_the_copy(figure, name, copy, ours, folder, target):
    records = json.loads(ours.printed)["computed_records"]
    size = sum(file.stat().st_size for file in folder.glob("results/flow/*/*.parquet"))
    figure(
        f"{name}: the copy",
        f"{copy.seconds / ours.seconds:.2f}x ({ours.seconds:.1f} s against {copy.seconds:.1f} s)",
        target,
    )
    figure(
        f"{name}: size and memory",
        f"{size / records:.2f} bytes a record, {ours.megabytes:.0f} MB",
        "under 1 GB",
    )


def test_as_ingest_lays_it_out(scratch, figure):
    name, pipeline = "a file per station-year, four controls", ingested_network(scratch, STATIONS, YEARS)
    copy, alone, ours = best_of(
        ROUNDS, lambda: copy_afresh(pipeline), lambda: run_afresh(pipeline, 1), lambda: run_afresh(pipeline)
    )
    beside_the_copy(figure, name, copy, ours, scratch, "2.2x")
    figure(
        f"{name}: one worker", f"{alone.seconds / ours.seconds:.2f}x (against {alone.seconds:.1f} s)", "1.7x"
    )


def test_what_the_machine_s_second_core_is_worth(scratch, figure):
    """Two runs of one worker, on archives of their own, share nothing but the machine."""
    one, other = (ingested_network(scratch / name, 16, YEARS) for name in "ab")

    def both():
        clear(one)
        clear(other)
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda pipeline: run(pipeline, 1), (one, other)))

    alone, together = best_of(5, lambda: run_afresh(one, 1), both)
    figure("two separate runs at once, against one", f"{2 * alone.seconds / together.seconds:.2f}x the work")


def test_a_file_per_station(scratch, figure):
    pipeline, small = write_network(scratch, STATIONS, YEARS), write_network(scratch / "small", 10, YEARS)
    tenth, copy, ours = best_of(
        ROUNDS, lambda: run_afresh(small), lambda: copy_afresh(pipeline), lambda: run_afresh(pipeline)
    )
    beside_the_copy(figure, "a file per station, all Crump", copy, ours, scratch, "1.15x")
    figure("peak memory, 100 over 10 million records", f"{ours.megabytes / tenth.megabytes:.2f}x", "flat")


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_fifty_million_rows_in_one_file(scratch, figure, order):
    """One-minute stage, in a single row group."""
    stage = pl.concat([record(number, YEARS)["stage"] for number in range(48)]).head(50_000_000)
    time = pl.Series(np.datetime64("1930-01-01", "us") + np.arange(stage.len()) * np.timedelta64(1, "m"))
    frame = pl.DataFrame({"time": time.dt.replace_time_zone("UTC"), "stage": stage})
    frame = frame.sample(fraction=1, shuffle=order == "shuffled", seed=0) if order == "shuffled" else frame
    frame.write_parquet(scratch / "archive/00000.parquet", mkdir=True, row_group_size=frame.height)
    pipeline = write_pipeline(scratch, 1, YEARS)
    (measured,) = best_of(2, lambda: run_afresh(pipeline))
    assert json.loads(measured.printed)["records"] == 50_000_000
    figure(
        f"50 million rows in one file, {order}",
        f"{measured.seconds:.1f} s, {measured.megabytes:.0f} MB",
        "under 1 GB",
    )
