"""The speed of 100,000 synthetic gaugings against a NumPy loop, and of the first call."""

import os
import subprocess
import sys
import timeit

import numpy as np
import polars as pl
import pytest

import stageflow as sf

COUNT, VERTICALS = 100_000, 25


def _write(path, count, points=(0.2, 0.8)):
    """Two edges, and these points in each vertical."""
    generator = np.random.default_rng(748)
    across = np.linspace(0, 1, VERTICALS + 2)
    shape = (4 * across * (1 - across))[None, :]
    size = (count, VERTICALS + 2)
    distance = across * generator.uniform(5, 60, (count, 1))
    depth = shape * generator.uniform(0.5, 3, (count, 1)) * generator.normal(1, 0.04, size)
    mean = shape**0.5 * generator.uniform(0.2, 1.5, (count, 1)) * generator.normal(1, 0.05, size)
    vertical = np.repeat(np.arange(VERTICALS + 2), [1, *[len(points)] * VERTICALS, 1])
    point = np.array([np.nan, *points * VERTICALS, np.nan])
    columns = {
        "distance": distance[:, vertical].round(2).ravel(),
        "depth": depth[:, vertical].round(3).ravel(),
        "point": np.tile(point, count),
        "velocity": (mean[:, vertical] * (1.25 - point / 2)).round(3).ravel(),
    }
    ids = pl.int_range(count, eager=True).cast(pl.String).gather(np.repeat(np.arange(count), len(point)))
    pl.DataFrame(columns, nan_to_null=True).insert_column(0, ids.alias("gauging")).write_parquet(path)
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gaugings")
    return {count: _write(folder / f"{count}.parquet", count) for count in (100, COUNT // 4, COUNT)}


def _one(distance, depth, point, velocity):
    """Mid-section discharge, formula 19 and IVE, as a careful script has them. It checks no input."""
    x, first, vertical = np.unique(distance, return_index=True, return_inverse=True)
    d, seen = depth[first], ~np.isnan(velocity)
    speed, where = velocity[seen], vertical[seen]
    n = np.bincount(where, minlength=len(x))
    each = np.maximum(n, 1)
    v = np.bincount(where, speed, len(x)) / each
    b = np.diff(np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]]))
    q = b * d * v
    total = q.sum()

    speeds = [0.05, 0.1, 0.2, 0.3, 0.4]
    upper, lower = np.interp(speed, speeds, [25, 14, 8, 5, 4]), np.interp(speed, speeds, [40, 17, 9, 5, 4])
    exposure = np.bincount(where, np.where(point[seen] > 0.7, lower, upper) ** 2, len(x))
    meter = np.interp(speed, [0.03, 0.1, 0.12, 0.25, 0.5], [10, 2.5, 1.25, 1, 0.5])
    meter = np.bincount(where, meter**2, len(x)) / each
    own = 0.25 + np.where(d <= 0.3, 2.25, 0.25) + np.where(n == 2, 3.5, 7.5) ** 2 + (meter + exposure) / each
    count = np.interp(np.count_nonzero(n), [5, 10, 15, 20, 25, 30, 35], [7.5, 4.5, 3, 2.5, 2, 1.5, 1])
    iso = 2 * np.sqrt(count**2 + 1 + np.sum(q**2 * own) / total**2)

    w = (x[3:-1] - x[2:-2]) / (x[3:-1] - x[1:-3])
    depths, velocities = (
        np.sum((y[2:-2] - w * y[1:-3] - (1 - w) * y[3:-1]) ** 2 / (2 * (1 - w + w**2))) / (len(x) - 5)
        for y in (d, v)
    )
    parts = (0.005 * q) ** 2 + (b * v) ** 2 * depths + (b * d) ** 2 * velocities
    return total, iso, 200 * np.sqrt(0.01**2 + parts.sum() / total**2)


def _loop(path):
    """The rows are sliced from whole columns, which is several times faster than a loop over groups."""
    table = pl.read_parquet(path)
    columns = [table[name].to_numpy() for name in ("distance", "depth", "point", "velocity")]
    ends = table["gauging"].rle().struct.field("len").cum_sum().to_list()
    return [
        _one(*(column[start:end] for column in columns)) for start, end in zip([0, *ends], ends, strict=False)
    ]


@pytest.mark.parametrize("points", [(0.6,), (0.2, 0.8)], ids=["one_point", "two_point"])
def test_against_a_numpy_loop(points, tmp_path, speedup):
    few, many = (_write(tmp_path / f"{count}.parquet", count, points) for count in (100, COUNT))
    ours = sf.gauge(few).select("discharge", "uncertainty_iso", "uncertainty_ive")
    np.testing.assert_allclose(ours.to_numpy(), _loop(few), rtol=1e-9)
    name = f"100,000 {len(points)}-point gaugings from Parquet, against a NumPy loop"
    speedup(name, lambda: sf.gauge(many), lambda: _loop(many), "30x", baseline_rounds=1)


def _peak_megabytes(path):
    script = (
        "import sys, stageflow; stageflow.gauge(sys.argv[1]);"
        "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    )
    return int(subprocess.check_output([sys.executable, "-c", script, path])) / 1024


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_growth_with_the_count(files, figure):
    assert sf.gauge(files[COUNT])["discharge"].count() == COUNT
    quarter, whole = (
        min(timeit.repeat(lambda count=count: sf.gauge(files[count]), number=1, repeat=5))
        for count in (COUNT // 4, COUNT)
    )
    figure("gaugings: time for four times as many", f"{whole / quarter:.1f}x", "about 4x")
    idle, quarter, whole = map(_peak_megabytes, files.values())
    growth = f"{(whole - idle) / (quarter - idle):.1f}x ({whole - idle:.0f} MB above start-up)"
    figure("gaugings: memory for four times as many", growth, "about 4x")


def test_the_first_call(files, tmp_path, figure):
    """Processor time with an empty cache of compiled code, and then with it filled."""
    script = "import sys, time, stageflow; stageflow.gauge(sys.argv[1]); print(time.process_time())"
    environment = os.environ | {"STAGEFLOW_CACHE_DIR": str(tmp_path)}
    first, second = (
        float(subprocess.check_output([sys.executable, "-c", script, files[100]], env=environment))
        for _ in range(2)
    )
    figure("gaugings: compiling on the first call", f"{first - second:.1f} s of processor time")
    assert first > second
