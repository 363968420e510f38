"""`sf.rate` on 10 million synthetic rows of 100 stations, beside a Polars join with one power law."""

import functools

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from benchmarks.archives import write_quarters
from harness.synthetic.network import record

STATIONS, YEARS, ROWS_EACH = 100, 3, 100_000
ORDERS = {
    "by station": lambda frame: frame,
    "by time": lambda frame: frame.sort("time", "station"),
    "shuffled": lambda frame: frame.sample(fraction=1, shuffle=True, seed=0),
}


@functools.cache
def readings():
    records = (
        record(number, YEARS).head(ROWS_EACH).with_columns(station=pl.lit(f"{number:05d}"))
        for number in range(STATIONS)
    )
    return pl.concat(records, rechunk=True)


def power_law(frame):
    """What a user would write by hand. It gives no uncertainty or flags, and knows nothing of dates."""
    laws = pl.LazyFrame(
        {
            "station": [f"{number:05d}" for number in range(STATIONS)],
            "coefficient": np.linspace(5, 12, STATIONS),
            "offset": np.linspace(-0.02, 0.0, STATIONS),
            "exponent": np.linspace(1.5, 2, STATIONS),
        }
    )
    discharge = pl.col("coefficient") * (pl.col("stage") - pl.col("offset")) ** pl.col("exponent")
    joined = frame.lazy().join(laws, on="station", how="left", maintain_order="left")
    return joined.select(*frame.columns, discharge=discharge).collect()


@pytest.mark.parametrize("kind", ["DataFrame", "LazyFrame"])
@pytest.mark.parametrize("order", ORDERS)
def test_rate(scratch, speedup, order, kind):
    register, frame = write_quarters(scratch, STATIONS, YEARS).with_name("stations.toml"), readings()
    frame = ORDERS[order](frame)

    def rate():
        return sf.rate(frame, register) if kind == "DataFrame" else sf.rate(frame.lazy(), register).collect()

    assert rate()["discharge"].null_count() == frame["stage"].null_count()
    target = "0.67x as fast at least" if order == "by station" else ""
    speedup(f"sf.rate, a {kind} {order}: the join", rate, lambda: power_law(frame), target, 3)
