"""What a run is measured against, as whole programs: `python -m benchmarks.rivals NAME FOLDER`."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl


def _target(file: Path, table: str) -> Path:
    return file.parents[2] / "rival" / table / file.parent.name / file.name


def _with_flow(frame: pl.DataFrame) -> pl.DataFrame:
    stage = pl.col("stage")
    return frame.with_columns(
        discharge=stage * 2, uncertainty=stage.cast(pl.Float32), flags=pl.lit(0, pl.UInt32)
    )


def copy(folder: Path) -> None:
    """Each file read and written back with Polars' defaults and three trivial columns, on two threads."""

    def one(file: Path) -> None:
        _with_flow(pl.read_parquet(file, hive_partitioning=False)).write_parquet(
            _target(file, "flow"), mkdir=True
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(one, sorted(folder.glob("archive/*/*.parquet"))))


def night(folder: Path) -> None:
    """Each CSV appended to its station's year, and that year's archive and flow files rewritten."""

    def one(delivery: Path) -> None:
        file = max(folder.glob(f"archive/station={delivery.stem}/*.parquet"))
        year = pl.read_parquet(file, hive_partitioning=False)
        new = pl.read_csv(delivery, try_parse_dates=True).select("time", stage="stage (m)")
        whole = pl.concat([year, new.cast(year.schema)])
        whole.write_parquet(_target(file, "archive"), mkdir=True)
        _with_flow(whole).write_parquet(_target(file, "flow"), mkdir=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(one, sorted(folder.glob("incoming/*.csv"))))


if __name__ == "__main__":
    {"copy": copy, "night": night}[sys.argv[1]](Path(sys.argv[2]))
