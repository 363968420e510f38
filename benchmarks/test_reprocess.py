"""Reprocessing 100 million synthetic records, beside a Polars copy and a hydrologist's script."""

import json

import numpy as np
import polars as pl
import pytest

from benchmarks.chart import draw
from benchmarks.processes import ROOT, best_of, rival, run_afresh
from benchmarks.rivals import SCRIPT_STATIONS
from benchmarks.synthetic.network import record, write_network, write_pipeline

STATIONS, YEARS, ROUNDS = 95, 30, 3


@pytest.fixture(scope="module")
def chart():
    speeds = {}
    yield speeds
    if speeds:
        draw(speeds, ROOT / "results" / "speed.png")


@pytest.mark.parametrize("layout", ["station", "year"])
@pytest.mark.parametrize("mixed", [False, True], ids=["crump", "mixed"])
def test_beside_the_copy_and_the_script(scratch, figure, chart, mixed, layout):
    pipeline = write_network(scratch, STATIONS, YEARS, layout, mixed)
    copy, ours = best_of(ROUNDS, lambda: rival("copy", pipeline, 2), lambda: run_afresh(pipeline))
    records = json.loads(ours.printed)["computed_records"]
    size = sum(file.stat().st_size for file in scratch.glob("results/flow/*/*.parquet"))
    part = rival("script", pipeline, 1)
    script = part.seconds + float(part.printed) * (STATIONS / SCRIPT_STATIONS - 1)

    whole = layout == "station"
    name = f"{'mixed' if mixed else 'all Crump'}, a file per {'station' if whole else 'station-year'}"
    figure(
        f"{name}: the copy",
        f"{copy.seconds / ours.seconds:.2f}x ({ours.seconds:.1f} s against {copy.seconds:.1f} s)",
        "1.0x" if whole else "0.8x",
    )
    figure(
        f"{name}: the script", f"{script / ours.seconds:.1f}x (against {script:.0f} s)", "8x" if whole else ""
    )
    figure(
        f"{name}: size and memory",
        f"{size / records:.2f} bytes a record, {ours.megabytes:.0f} MB",
        "4.5 bytes" if whole and not mixed else "",
    )
    chart[name] = {
        key: records / time / 1e6
        for key, time in {
            "stageflow": ours.seconds,
            "Polars copy": copy.seconds,
            "NumPy script": script,
        }.items()
    }


def test_scaling_with_records_and_workers(scratch, figure):
    small, half, large = (write_network(scratch / str(count), count, YEARS) for count in (10, 48, STATIONS))
    *sizes, alone = best_of(
        ROUNDS,
        *(lambda one=one: run_afresh(one) for one in (small, half, large)),
        lambda: run_afresh(large, 1),
    )
    for measured in sizes:
        millions = json.loads(measured.printed)["computed_records"] / 1e6
        figure(
            f"{millions:.0f} million records",
            f"{measured.seconds:.2f} s, {measured.megabytes:.0f} MB",
            "linear; under 1 GB",
        )
    figure(
        "peak memory, 100 over 10 million records",
        f"{sizes[2].megabytes / sizes[0].megabytes:.2f}x",
        "1.2x at most",
    )
    figure(
        "two workers against one",
        f"{alone.seconds / sizes[2].seconds:.2f}x (against {alone.seconds:.1f} s)",
        "1.6x",
    )


def test_workers_on_files_of_one_year(scratch, figure):
    pipeline = write_network(scratch, STATIONS, YEARS, "year")
    one, two = best_of(2, lambda: run_afresh(pipeline, 1), lambda: run_afresh(pipeline, 2))
    measured = f"{one.seconds / two.seconds:.2f}x (against {one.seconds:.1f} s, {one.megabytes:.0f} MB)"
    figure("two workers against one, a file per station-year", measured)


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
