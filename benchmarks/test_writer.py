"""The project's own Parquet writer beside the libraries', each at the settings that make it fastest."""

import io
import itertools
import time

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from harness.synthetic.network import record
from stageflow._results.result_file import table_content


def with_pyarrow(table, compression, dictionary):
    content = pa.BufferOutputStream()
    pq.write_table(
        table,
        content,
        compression=compression,
        use_dictionary=dictionary,
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=["station", "time", "discharge", "flags"],
        write_batch_size=1 << 16,
        store_schema=False,
    )
    return content.getvalue().size


def with_polars(frame, compression):
    frame.write_parquet(content := io.BytesIO(), compression=compression)
    return content.tell()


def timed(write):
    """The least processor time, in seconds, and the file's size."""
    times = []
    for _ in range(30):
        start, size = time.process_time(), write()
        times.append(time.process_time() - start)
    return min(times), size


@pytest.mark.parametrize("years", [1, 30])
def test_beside_the_fastest_library_whose_file_is_at_most_a_quarter_larger(figure, years):
    stage = record(0, years)
    flow = sf.Crump(width=5.0, height=0.6).flow(stage["stage"])
    columns = {
        "time": stage["time"].dt.epoch("us").to_numpy(),
        "stage": stage["stage"].to_numpy(),
        **vars(flow),
        "quality": None,
    }
    ours, size = timed(lambda: len(table_content("flow", "007", columns, {})))
    frame = pl.read_parquet(table_content("flow", "007", columns, {}))
    table = frame.cast({"station": pl.Categorical}).to_arrow()
    dictionaries = [
        ["station"],
        ["station", "stage", "flags"],
        [name for name in frame.columns if name != "time"],
    ]
    rivals = {
        f"PyArrow, {codec}, {len(names)} dictionaries": timed(
            lambda it=(codec, names): with_pyarrow(table, *it)
        )
        for codec, names in itertools.product(["none", "lz4", "zstd"], dictionaries)
    }
    rivals |= {
        f"Polars, {codec}": timed(lambda it=codec: with_polars(frame, it)) for codec in ("lz4", "zstd")
    }
    name = min((name for name in rivals if rivals[name][1] <= 1.25 * size), key=rivals.get)
    seconds, theirs = rivals[name]
    measured = (
        f"{seconds / ours:.1f}x ({ours / frame.height * 1e9:.0f} ns a record), {size / theirs:.2f}x the size"
    )
    figure(f"writing {years} years of flows: {name}", measured)
