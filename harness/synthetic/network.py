"""Benchmark archives: any number of unrelated stations, with their register and pipeline."""

from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from harness.synthetic.runoff import as_logged, clock, rain, runoff

Layout = Literal["station", "year"]
LAST_YEAR = 2024

CRUMP = {"method": "crump", "width": 5.0, "height": 0.6}
# One station in five has a tailwater gauge, and three have ratings.
MIXED = [
    CRUMP | {"second_gauge": "tailwater"},
    {"method": "rating_power", "segments": [(0.5, 9.0, 0.0, 1.6), (3.0, 11.0, 0.02, 1.785)]},
    {"method": "broad_crested", "width": 4.0, "height": 0.9, "length": 1.2},
    {
        "method": "rating_table",
        "points": [[h, round(10 * h**1.7, 4)] for h in np.geomspace(0.02, 4, 24).round(3).tolist()],
    },
    {"method": "rating_power", "segments": [(4.0, 12.0, 0.0, 1.8)]},
]


def control_of(station: int, mixed: bool) -> dict:
    return MIXED[station % len(MIXED)] if mixed else CRUMP


def shifts(years: int) -> list[tuple[str, list[list[float]]]]:
    """Two a year, each blending into the next."""
    starts = [
        f"{year}-{month}-01" for year in range(LAST_YEAR + 1 - years, LAST_YEAR + 1) for month in ("03", "09")
    ]
    return [(start, [[0.2, 0.02 * (-1) ** n], [1.0, 0.0]]) for n, start in enumerate(starts)]


def _register_entry(station: int, control: dict, years: int) -> str:
    lines = ["[[station]]", f'id = "{station:05d}"', "area_km2 = 100.0", "[[station.control]]"]
    for key, value in control.items():
        if key == "segments":
            template = "{{ up_to = {}, coefficient = {}, offset = {}, exponent = {} }}"
            lines.append(f"segments = [{', '.join(template.format(*segment) for segment in value)}]")
        else:
            lines.append(f"{key} = {value!r}")
    if control["method"].startswith("rating"):
        lines.append("uncertainty = { rating = 3.0 }")
        lines += [
            f"[[station.control.shift]]\nfrom = {start}\npoints = {points}" for start, points in shifts(years)
        ]
    return "\n".join(lines) + "\n"


def record(station: int, years: int, tailwater: bool = False, seed: int = 0) -> pl.DataFrame:
    """Stage to the millimetre. With a tailwater, the weir drowns in floods."""
    generator = np.random.default_rng([seed, station])
    time = clock(f"{LAST_YEAR + 1 - years:04d}-01-01", f"{LAST_YEAR + 1}-01-01")
    head = 0.3 * runoff(rain(generator, time.size)) ** 0.62
    columns = {"stage": as_logged(generator, head)}
    columns["stage"][generator.integers(0, time.size, time.size // 5000)] = np.nan
    if tailwater:
        columns["tailwater"] = as_logged(generator, np.minimum(1.25 * head - 0.3, 0.93 * head))
    frame = pl.DataFrame({"time": time, **columns}, nan_to_null=True)
    return frame.with_columns(pl.col("time").dt.replace_time_zone("UTC"))


def write_pipeline(folder: Path, stations: int, years: int, mixed: bool = False, extra: str = "") -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    entries = (_register_entry(station, control_of(station, mixed), years) for station in range(stations))
    (folder / "stations.toml").write_text("\n".join(entries))
    pipeline = folder / "pipeline.toml"
    pipeline.write_text(
        f'stations = "stations.toml"\noutput = "results"\n[archive]\npath = "archive"\n{extra}'
    )
    return pipeline


def write_network(
    folder: Path, stations: int, years: int, layout: Layout = "station", mixed: bool = False, seed: int = 0
) -> Path:
    """A file for each station, or for each station and year. Returns the pipeline file."""
    for station in range(stations):
        frame = record(station, years, "second_gauge" in control_of(station, mixed), seed)
        home = folder / "archive" / f"station={station:05d}"
        if layout == "station":
            frame.write_parquet(home / "all.parquet", mkdir=True)
            continue
        for (year,), rows in frame.group_by(pl.col("time").dt.year().alias("year")):
            rows.write_parquet(home / f"{year}.parquet", mkdir=True)
    return write_pipeline(folder, stations, years, mixed)
