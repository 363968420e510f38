"""What a reprocessing is measured against, as whole programs: `python -m benchmarks.rivals NAME FOLDER`."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl

SCRIPT_STATIONS = 10


def _target(file: Path, table: str) -> Path:
    return file.parents[2] / "results" / table / file.parent.name / file.name


def copy(folder: Path) -> None:
    """Each file read and written back with Polars' defaults and three trivial columns, on two threads."""

    def one(file: Path) -> None:
        stage = pl.col("stage")
        extra = {"discharge": stage * 2, "uncertainty": stage.cast(pl.Float32), "flags": pl.lit(0, pl.UInt32)}
        pl.read_parquet(file, hive_partitioning=False).with_columns(**extra).write_parquet(
            _target(file, "flow"), mkdir=True
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(one, sorted(folder.glob("archive/*/*.parquet"))))


def script(folder: Path) -> None:
    """Polars and NumPy, serial, on the first few stations. Prints the seconds that the work itself took."""
    import tomllib

    started = time.perf_counter()
    for station in tomllib.loads((folder / "stations.toml").read_text())["station"][:SCRIPT_STATIONS]:
        for file in sorted(folder.glob(f"archive/station={station['id']}/*.parquet")):
            frame = pl.read_parquet(file, hive_partitioning=False).drop_nulls("stage")
            results = dict(
                zip(("discharge", "uncertainty", "flags"), _rate(frame, **station["control"][0]), strict=True)
            )
            flow = frame.with_columns(**results)
            flow.write_parquet(_target(file, "flow"), mkdir=True)
            for table, every in (("daily", "1d"), ("annual", "1y")):
                q = pl.col("discharge")
                sums = flow.group_by_dynamic("time", every=every).agg(mean=q.mean(), min=q.min(), max=q.max())
                sums.write_parquet(_target(file, table), mkdir=True)
    print(time.perf_counter() - started)


def _rate(frame: pl.DataFrame, method: str, second_gauge=None, shift=(), uncertainty=None, **size):
    import numpy as np

    from benchmarks import baselines

    stage = frame["stage"].to_numpy()
    if shift:  # all shifts here have the same stages, so only the first amount varies
        (low, _), (high, _) = shift[0]["points"]
        starts = [np.datetime64(one["from"], "us").astype(np.int64) for one in shift]
        amount = np.interp(
            frame["time"].to_physical(), starts, [one["points"][0][1] for one in shift], left=0
        )
        stage = stage + amount * np.interp(stage, [low, high], [1, 0])
    if method == "rating_power":
        return baselines.rating_power(stage, [list(row.values()) for row in size["segments"]], **uncertainty)
    if method == "rating_table":
        return baselines.rating_table(stage, size["points"], 0.0, **uncertainty)
    results = getattr(baselines, method)(stage, **size)
    if second_gauge:
        tailwater = frame[second_gauge].to_numpy()
        high = tailwater > 0.6 * stage
        for column, drowned in zip(
            results, baselines.crump_drowned(stage[high], tailwater[high], **size), strict=True
        ):
            column[high] = drowned
    return results


if __name__ == "__main__":
    {"copy": copy, "script": script}[sys.argv[1]](Path(sys.argv[2]))
